"""The times of contacts: from cells to numbers, and how long an instant is taken to last."""

import contextlib
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from ...._network.temporal.contacts import link_keys
from ...._network.temporal.inputs import FIRST_UNIX_TIME
from ...text.cells import is_number, parse_numbers
from ...text.dates import DAY_ORDERS, has_zone, is_day, read_date
from ..fields import are_dates

PLAIN_NUMBERS = "none"  # the value of `dates` for times that only look like dates
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?", re.I)

# The form that NumPy reads, a hundred times as fast as `read_date`. It has no time zone but UTC.
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
# A date as one number, down to the day, the hour, the minute or the second: 20240131 or longer.
PACKED_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?([0-5]\d)?")
_UNIX_EPOCH = 719_163  # its day, as `read_date` counts them
_SECONDS_A_DAY = 86_400
# From these sizes on, Unix times of our days are in these units.
_UNIX_UNITS = {1e17: "nanoseconds", 1e14: "microseconds", 1e11: "milliseconds", 1e8: "seconds"}

_SOCIOPATTERNS_STEP = 20
# Contacts were sampled at a regular step if this share of them go on at the very next step, or if
# there are contacts at this share of all the steps.
_CONTINUING = 0.1
_OCCUPIED = 0.5
_DIGITS = 9  # that steps are compared to, which hides the rounding of decimal times


def is_time(text: str) -> bool:
    return is_number(text) or is_day(text)


def parse_times(
    texts: Sequence[str],
    where: Callable[[int], str],
    dates: str | None,
    decimal: str | None,
    european: bool,
    notes: list[str],
) -> np.ndarray:
    """The times in some cells, with dates as seconds since 1970. It is like `parse_numbers`."""
    if "" in texts:
        raise ValueError(f"{where(texts.index(''))} is missing.")
    if dates in (None, "ymd") and all(map(PACKED_DATE.fullmatch, texts)):
        notes.append(f"times such as {texts[0]} read as dates, which dates='none' prevents")
        texts = [_unpacked(text) for text in texts]
    elif dates == PLAIN_NUMBERS or (dates is None and is_number(texts[0])):
        return parse_numbers(texts, where, decimal, european)

    if dates in (None, "ymd") and all(map(_ISO.fullmatch, texts)):
        with contextlib.suppress(ValueError):  # the slow way finds the day that does not exist
            moments = np.array([text.removesuffix("Z") for text in texts], "datetime64[us]")
            return moments.astype(np.int64) / 1e6
    if len(set(map(has_zone, texts))) > 1:
        notes.append("the dates without a time zone taken as UTC")
    return ask_how_dates_are_written(texts, where, dates, notes)


def _unpacked(text: str) -> str:
    fields = PACKED_DATE.fullmatch(text)
    assert fields is not None
    return "{}-{}-{} {}:{}:{}".format(*fields.groups("00"))


def ask_how_dates_are_written(
    texts: Sequence[str], where: Callable[[int], str], dates: str | None, notes: list[str]
) -> np.ndarray:
    """Does the day come before the month, or after it? Returns the seconds since 1970.

    Evidence: An order fits if every cell is a date in it.
    Threshold: All the orders that fit must give the same times.
    Remedy: `dates="dmy"` or the like.
    """
    readings = {}
    longest = 0
    for order in DAY_ORDERS if dates is None else (dates,):
        found = list(itertools.takewhile(bool, (read_date(text, order) for text in texts)))
        longest = max(longest, len(found))
        if len(found) == len(texts):
            readings[order] = np.array([date.elapsed for date in found if date], float)
    if not readings:
        raise ValueError(
            f"{where(longest)} is {texts[longest]!r:.40}. Write all the times as numbers, or all "
            "as dates in one form, such as 2024-01-31 09:30:00."
        )

    order, days = next(iter(readings.items()))
    if not all(np.array_equal(days, other) for other in readings.values()):
        options = " or ".join(f"dates={order!r}" for order in readings)
        raise ValueError(
            f"dates such as {texts[0]!r:.40} can be read in more than one way. Give the order of "
            f"day, month and year (--dates): {options}."
        )
    notes.append(f"dates such as {texts[0]!r:.40} read as {order}")
    # A count of days holds about five decimals of a second.
    return np.round((days - _UNIX_EPOCH) * _SECONDS_A_DAY, 3)


def unix_unit(times: np.ndarray) -> str | None:
    """The unit of times that look like Unix times, or None. Some of 0 among them are refused."""
    known = times[times > 0]
    if not known.size or known.min() < FIRST_UNIX_TIME or not are_dates(known):
        return None
    if len(known) < len(times) and times.max() - known.min() < known.min():
        raise ValueError(
            f"{len(times) - len(known):,} rows have a time of {times.min():g} among Unix times, "
            "which usually means that it is not known. Leave those rows out."
        )
    return next(unit for least, unit in _UNIX_UNITS.items() if known.min() >= least)


def ask_how_long_contacts_last(pairs: np.ndarray, times: np.ndarray) -> float:
    """How long does a contact last that has only a time? Returns the step of the sampling.

    Messages and calls were not sampled, and only the user can say how long they act.

    Evidence: Many contacts go on at the next step, which is the shortest between two contacts of
        one pair. Or all times are multiples of the shortest step between any two, and that is the
        20 seconds of SocioPatterns or else there are contacts at most steps.
    Threshold: `_CONTINUING` of the rows, or `_OCCUPIED` of the steps. Unix times that merely have
        whole seconds do not count.
    Remedy: `duration=` or `grid=`.
    """
    link = link_keys(pairs[:, 0], pairs[:, 1], directed=False)
    order = np.lexsort((times, link))
    waits = np.diff(times[order])[np.diff(link[order]) == 0].round(_DIGITS)
    waits = waits[waits > 0]
    if np.sum(waits == waits.min(initial=np.inf)) >= max(2, _CONTINUING * len(times)):
        return float(waits.min())

    moments = np.unique(times) - times.min()
    step = float(np.diff(moments).min(initial=np.inf).round(_DIGITS))
    steps = moments / (step or np.inf)  # a tiny step rounds to 0, and is refused below
    if 0 < step < np.inf and np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6):
        is_dense = len(moments) >= _OCCUPIED * (steps[-1] + 1)
        if step == _SOCIOPATTERNS_STEP or (is_dense and (step > 1 or not unix_unit(times))):
            return step
    raise ValueError(
        "its contacts have only a time each, and were not sampled at a regular step. Say how long "
        "each lasts with duration= (--duration), in the unit of the times, which is seconds for "
        "dates. Or gather them into snapshots with grid= (--grid)."
    )
