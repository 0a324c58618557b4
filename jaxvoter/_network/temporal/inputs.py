"""From the times and snapshots that a user gives to checked contacts."""

import datetime
import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import warn
from ..labels import Labels
from ..network import Network, arc_weights
from .contacts import Contacts

Moment: TypeAlias = float | datetime.datetime | np.datetime64  # a date is in Unix seconds
Length: TypeAlias = float | datetime.timedelta | np.timedelta64  # likewise in seconds

# Between these, which are in the years 1973 and 5138, a time may be a count of seconds since 1970.
FIRST_UNIX_TIME = 1e8
_LAST_UNIX_TIME = 1e11

_WHOLE_IN_FLOAT32 = 2**24  # beyond this, float32 skips whole numbers
# A time this close to a line of a grid, in cells, is taken to be on it.
_ROUNDING = 1e-9


class Stretches(NamedTuple):
    """When some contacts start and end, counted from the `origin` on the data's own clock."""

    start: np.ndarray
    end: np.ndarray
    origin: float


def as_times(values: ArrayLike | Moment | Length, name: str) -> np.ndarray:
    """Finite numbers in float64. Dates and durations become seconds."""
    try:
        array = _in_seconds(values)
    except (TypeError, ValueError, AttributeError):
        raise TypeError(
            f"{name} must be numbers, datetimes or timedeltas, not {values!r:.60}."
        ) from None

    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        place = f"[{bad[0]}]" if array.ndim else ""
        raise ValueError(f"{name}{place} is {array.flat[bad[0]]}, but must be a finite time.")
    is_coarse = getattr(values, "dtype", None) == np.float32
    if is_coarse and np.abs(array).max(initial=0) > _WHOLE_IN_FLOAT32:
        warn(f"{name} is in float32, which has rounded such large times. Give it in float64.")
    return array


def _in_seconds(values: ArrayLike | Moment | Length) -> np.ndarray:
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = np.asarray(values, "datetime64[ns]")  # pandas' dates with a zone, in UTC
    array = np.asarray(values)
    if array.dtype.kind == "O":
        return np.vectorize(_one_in_seconds, [float])(array)
    if array.dtype.kind == "M":
        array = array - np.datetime64("1970-01-01")
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"))
    if array.dtype.kind not in "iuf":
        raise TypeError
    return array.astype(float)


def _one_in_seconds(value: Moment | Length) -> float:
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=value.tzinfo or datetime.UTC).timestamp()
    return float(value)  # type: ignore[arg-type]


def one_time(value: Moment | Length, name: str) -> float:
    array = as_times(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be a single time, but has shape {array.shape}.")
    return float(array)


def is_in_seconds(values: ArrayLike | Moment | Length) -> bool:
    """Whether `as_times` takes these for dates or durations, and so decides their unit."""
    first = np.asarray(values).flat[0]
    return isinstance(first, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def _check_unit(lengths: ArrayLike | Length, name: str, origin: float) -> None:
    """Refuses a timedelta, unless a clock that begins at `origin` may be counting seconds."""
    if origin >= _LAST_UNIX_TIME and is_in_seconds(lengths):
        raise ValueError(
            f"{name} would be taken in seconds, but times such as {origin:.15g} count something "
            "finer. Give it as a number in their unit, or turn the times into dates."
        )


def positive_length(value: Length, name: str, origin: float) -> float:
    """A length on a clock that begins at `origin`."""
    length = one_time(value, name)
    _check_unit(value, name, origin)
    if length <= 0:
        raise ValueError(f"{name} must be positive, not {length:g}.")
    return length


def stretches(
    number: int,
    times: ArrayLike,
    ends: ArrayLike | None,
    duration: ArrayLike | Length | None,
    grid: Length | None,
) -> Stretches:
    """When each of `number` contacts lasts, from these arguments of `from_contacts`."""
    if ends is None and duration is None and grid is None:
        raise ValueError(
            "A contact needs a length: give duration=, in the unit of the times, or ends=."
        )
    start = _one_each(times, "times", number)
    end = start if ends is None else _one_each(ends, "ends", number)
    added = np.zeros(()) if duration is None else as_times(duration, "duration")
    if added.ndim:
        added = _one_each(added, "duration", number)
    _refuse_negative(end - start, "ends before it starts")
    _refuse_negative(np.atleast_1d(added), "has a negative duration")

    # The origin goes first, or a short duration could be lost in a large time.
    origin = float(start.min())
    _check_unit(0 if duration is None else duration, "duration", origin)
    start = start - origin
    end = end - origin + added
    if grid is not None:
        start, end = _on_grid(start, end, positive_length(grid, "grid", origin))

    instants = np.flatnonzero(end <= start)
    if instants.size:
        raise ValueError(
            f"Contact {instants[0]} lasts for no time, as {len(instants):,} do in all, so nobody "
            "could copy along it. Give a duration= (--duration), which is added to every end, or "
            "leave such contacts out."
        )
    return Stretches(start, end, origin)


def _one_each(values: ArrayLike, name: str, number: int) -> np.ndarray:
    array = as_times(values, name)
    if array.shape != (number,):
        raise ValueError(f"{name} has shape {array.shape}, but there are {number:,} contacts.")
    return array


def _refuse_negative(lengths: np.ndarray, fault: str) -> None:
    if np.any(lengths < 0):
        raise ValueError(f"Contact {np.argmax(lengths < 0)} {fault}. Correct it, or leave it out.")


def _on_grid(start: np.ndarray, end: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Each contact fills every cell that it touches."""
    first = np.floor(start / cell + _ROUNDING)
    stop = np.maximum(np.ceil(end / cell - _ROUNDING), first + 1)
    return first * cell, stop * cell


def snapshot_contacts(
    nets: Sequence[Network | None], bounds: np.ndarray, directed: bool
) -> tuple[Labels, Contacts]:
    """The nodes of all the snapshots, and a contact for each edge of each. None has no edges."""
    given = [net for net in nets if net is not None]
    labels = _all_labels(given)
    weighted = any(net.weighted for net in given)

    parts = []
    for net, start, end in zip(nets, bounds[:-1], bounds[1:]):
        if net is None:
            continue
        head, tail = net.arcs
        kept = directed | (tail < head)
        if net.labels != labels.values:
            numbers = labels.index(net.labels).astype(np.int32)
            head = numbers[head]
            tail = numbers[tail]
        times = (np.full(len(tail), start), np.full(len(tail), end))
        parts.append(Contacts(tail, head, *times, arc_weights(net)).select(kept))

    contacts = Contacts(*map(np.concatenate, zip(*parts)))
    return labels, contacts if weighted else contacts._replace(weight=None)


def _all_labels(nets: Sequence[Network]) -> Labels:
    """Those of the first network, if they are all. Otherwise integers are sorted."""
    first = nets[0].labels
    others = (net.labels for net in nets if net.labels != first)
    union: list[Hashable] = list(dict.fromkeys(itertools.chain(first, *others)))
    if len(union) == len(first):
        return Labels(first)

    numbers = [label for label in union if type(label) is int]
    twice = set(map(str, numbers)).intersection(union)
    if twice:
        raise ValueError(
            f"The snapshots are matched by label, but {twice.pop()} is a number in one and text in "
            "another. Give each node the same label in all of them."
        )
    return Labels(sorted(numbers) if len(numbers) == len(union) else union)
