"""What a file says of each edge besides its two nodes, and what those numbers look like.

Every parser hands such data over as `Field`s. The tests of a field's name and values that are kept
here are the evidence for the questions in `tables` and in `values`.
"""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._network.temporal.inputs import FIRST_UNIX_TIME
from ..text.cells import is_number

# Further fields are not looked at, since each costs a pass over the edges.
MAX_FIELDS = 40
# Ratings and small counts take at most this many distinct values, as a rule of thumb.
MANY_VALUES = 10

# These patterns are for names as `column_name` spells them.
TIME_NAMES = re.compile(r"t|ts|day|week|month|year|wave|.*(time|date).*")
SIGN_NAMES = re.compile(r"\w*(?:sign|rating|vote|trust|sentiment|polarity|valence|score|weight)s?")
_BOOKKEEPING_NAMES = re.compile(rf"{TIME_NAMES.pattern}|.*id|index|row|key|type|layer|")
_DURATION_NAMES = re.compile("duration|seconds|minutes")

_FRIENDLY = frozenset({"+", "positive", "pos", "friend", "ally", "like", "support", "trust"})
_HOSTILE = frozenset({"negative", "neg", "enemy", "foe", "dislike", "oppose", "distrust"})
_DASHES = frozenset({"-", "\u2212"})
# Negative numbers as accountants, old exports and typesetters write them: (1), 1- and with a dash.
_ODD_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-|[\u2013\u2014]([\d.,]+)")

# The ranges of years, and of dates that are written as one number.
_CALENDARS = ((1900, 2100), (1900_01_01, 2100_12_31))
# In any unit, real dates lie within this factor of each other. Weights that large do not.
_UNIX_SPREAD = 3
# Values in random order rise this many times in a row once in 360,000 files.
_MIN_RISES = 8
# The share of the changes that must be rises. Logs that were merged are only nearly in order.
_RISING_SHARE = 0.9


class Field(NamedTuple):
    """A column of a table, an attribute of the edges, or the entries of a matrix.

    Attributes:
        title: What messages call it, such as "column 2".
        values: A number for each edge, or NaN where the file has none.
        name: Its name as `column_name` spells it, or "" if the file gives none.
        is_tie: Whether it is the value of the tie itself, and so the weight if one is asked for.
        may_hold_codes: Whether surveys are kept in its format, with codes for no answer.
        words: Its distinct cells, if they are few and none is a number.
        is_dated: Whether its first cell is a date that is not just a number.
    """

    title: str
    values: np.ndarray
    name: str = ""
    is_tie: bool = False
    may_hold_codes: bool = False
    words: tuple[str, ...] = ()
    is_dated: bool = False


def is_bookkeeping(field: Field) -> bool:
    """Whether a field has no name, or one that only says when, where or which row."""
    return bool(_BOOKKEEPING_NAMES.fullmatch(field.name))


def is_duration(field: Field) -> bool:
    """Whether a field is named as the length of an event, which took place however short it was."""
    return bool(_DURATION_NAMES.search(field.name))


def is_named_measure(field: Field) -> bool:
    """Whether a field holds numbers, under a name that could be that of the strength of a tie."""
    return not is_bookkeeping(field) and not is_duration(field) and has_numbers(field.values)


def rough_values(texts: Sequence[str]) -> np.ndarray:
    """Numbers to judge a field by, with 1 and -1 for the words of a signed network.

    Nothing is refused, and a comma is always a decimal mark. Weights need `parse_numbers`.
    """
    with contextlib.suppress(ValueError):
        return np.array(texts, float)

    distinct = set(texts)
    signs = {}
    if len(distinct) <= MANY_VALUES:
        signs = _values_of_signs({text.lower() for text in distinct})
    values = {text: signs.get(text.lower()) or _rough_value(text) for text in distinct}
    return np.array([values[text] for text in texts])


def _values_of_signs(words: set[str]) -> dict[str, float]:
    """The values of the words for signs, if any of `words` marks an enemy."""
    # A dash is a blank, unless there is a plus as well.
    hostile = _HOSTILE | _DASHES if "+" in words else _HOSTILE
    if not words & hostile:
        return {}
    return dict.fromkeys(_FRIENDLY, 1.0) | dict.fromkeys(hostile, -1.0)


def _rough_value(text: str) -> float:
    """The number in a cell, in any spelling, or NaN."""
    negative = _ODD_NEGATIVE.fullmatch(text)
    if negative:
        magnitude = "".join(negative.groups(""))
        return -_rough_value(magnitude)
    if not is_number(text):
        return np.nan

    ungrouped = re.sub("[ '\u2019]", "", text)
    plain = ungrouped.replace("\u2212", "-").replace(",", ".")
    # Every mark but the last separates thousands.
    return float(plain.replace(".", "", plain.count(".") - 1))


def has_numbers(values: np.ndarray) -> bool:
    """Whether any of the values is not NaN."""
    return not np.isnan(values).all()


def are_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers."""
    return bool(np.all(values == np.floor(values)))


def are_dates(values: np.ndarray) -> bool:
    """Whether all values are years, dates such as 20240131, or Unix times."""
    least = float(values.min())
    most = float(values.max())
    if least > FIRST_UNIX_TIME:  # in seconds, and any finer unit gives larger numbers
        return most < _UNIX_SPREAD * least
    in_a_calendar = any(first <= least and most <= last for first, last in _CALENDARS)
    return in_a_calendar and are_whole(values)


def rises(values: np.ndarray) -> bool:
    """Whether the values rise too often for chance, and seldom fall."""
    ups = np.count_nonzero(values[1:] > values[:-1])
    downs = np.count_nonzero(values[1:] < values[:-1])
    return bool(ups >= max(_MIN_RISES, _RISING_SHARE * (ups + downs)))


def looks_like_time(values: np.ndarray) -> bool:
    """Whether the values are dates, or rise as the times in a log do."""
    return are_dates(values) or rises(values)


def never_falls(values: np.ndarray) -> bool:
    """Whether the values are in order and not all alike, as the numbers of a few waves are."""
    return bool(values[0] < values[-1] and np.all(values[1:] >= values[:-1]))
