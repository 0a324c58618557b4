"""The times of a log, and those of its two ends, as numbers on one scale.

A *moment* is one time as a user gives it: a number, a date or a duration, from Python, NumPy or
pandas, or as text. All the moments of one log must be of one kind, since a number beside dates has
no unit, and a date without a time zone has no place among those with one.
"""

import datetime
import enum
import numbers
from typing import NamedTuple, TypeAlias

import numpy as np

from .coding import as_cells, is_absent

TimeLike: TypeAlias = (
    float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
)

_EPOCH = np.datetime64(0, "us")
_MICROSECOND = np.timedelta64(1, "us")
_MICROSECONDS_A_SECOND = 1e6
_MICROSECONDS_A_DAY = 86_400e6


class _Kind(enum.Enum):
    NUMBER = "numbers"
    DURATION = "durations"
    DATE = "dates without a time zone"
    ZONED_DATE = "dates with a time zone"


class _Moments(NamedTuple):
    values: np.ndarray  # NaN if missing; for dates and durations, in microseconds
    kinds: set[_Kind]  # of those that are not missing


class Span(NamedTuple):
    """The arguments of `Observation` that say when a log begins and ends."""

    since: TimeLike | None
    until: TimeLike | None

    @property
    def is_given(self) -> bool:
        return self.since is not None or self.until is not None


class Clock(NamedTuple):
    """The times as numbers. Durations are in days, and dates in days from the earliest."""

    time: np.ndarray  # of each change; NaN if it is missing
    since: float | None
    until: float
    is_dated: bool


def on_one_scale(times: object, span: Span) -> Clock:
    if span.until is None:
        raise ValueError(
            "A log needs until: the time at which the watching ended. That nothing happened after "
            "the last change is part of the data."
        )
    changes = _moments(times)
    given_ends = {name: end for name, end in span._asdict().items() if end is not None}
    ends = _moments(list(given_ends.values()))
    if not np.isfinite(ends.values).all():
        raise ValueError("since and until must be finite times.")

    kind, *others = sorted(changes.kinds | ends.kinds, key=lambda kind: kind.value)
    if others:
        raise TypeError(
            f"The times of the changes, since and until mix {kind.value} and {others[0].value}. "
            "Give them all in one form."
        )

    is_dated = kind in (_Kind.DATE, _Kind.ZONED_DATE)
    zero = np.nanmin(np.append(changes.values, ends.values)) if is_dated else 0.0
    unit = 1.0 if kind is _Kind.NUMBER else _MICROSECONDS_A_DAY
    time_of = dict(zip(given_ends, ((ends.values - zero) / unit).tolist()))
    return Clock(
        time=(changes.values - zero) / unit,
        since=time_of.get("since"),
        until=time_of["until"],
        is_dated=is_dated,
    )


def _moments(given: object) -> _Moments:
    """An array of one type is converted at once, and any other a cell at a time."""
    if isinstance(given, np.ma.MaskedArray):
        moments = _moments(given.data)
        return moments._replace(values=np.where(given.mask, np.nan, moments.values))

    cells = as_cells(given)
    if cells.dtype.kind in "iuf":
        return _Moments(cells.astype(float), {_Kind.NUMBER} if len(cells) else set())
    if cells.dtype.kind == "M":
        return _Moments((cells - _EPOCH) / _MICROSECOND, {_Kind.DATE})
    if cells.dtype.kind == "m":
        return _Moments(cells / _MICROSECOND, {_Kind.DURATION})

    values = np.full(len(cells), np.nan)
    kinds = set()
    for i, cell in enumerate(cells):
        if not is_absent(cell):
            values[i], kind = _moment(cell)
            kinds.add(kind)
    return _Moments(values, kinds)


def _moment(cell: object) -> tuple[float, _Kind]:
    if isinstance(cell, str):
        cell = _parsed(cell)
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        return round(cell.timestamp() * _MICROSECONDS_A_SECOND), _Kind.ZONED_DATE
    if isinstance(cell, datetime.date | np.datetime64):
        return float((np.array(cell, _EPOCH.dtype) - _EPOCH) / _MICROSECOND), _Kind.DATE
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return np.timedelta64(cell, "us") / _MICROSECOND, _Kind.DURATION
    if isinstance(cell, numbers.Number) or getattr(cell, "shape", None) == ():
        return float(cell), _Kind.NUMBER  # type: ignore[arg-type]
    raise ValueError(
        f"{cell!r:.40} is not a time. Give numbers, durations, or dates such as 2020-01-31. Among "
        "times of adoption, None means never."
    )


def _parsed(text: str) -> float | datetime.datetime | np.datetime64 | str:
    """The number or the ISO date that `text` spells, or else `text`."""
    for parse in (float, datetime.datetime.fromisoformat, np.datetime64):  # the last reads 2020-01
        try:
            return parse(text)
        except ValueError:
            continue
    return text
