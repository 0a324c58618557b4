"""Dates in any common spelling, read in a given order of day, month and year.

A date such as 01/02/03 does not show its order. The caller therefore tries each of `ORDERS` on a
whole column, and sees which of them fit. These all fit "ymd" or "ym":

    2020-01-31    20200131    2020 Jan 31st    2020-01-31T09:30Z    2020m1    2020 Q1
"""

import datetime
import re
from typing import NamedTuple

# The letters stand for year, month and day. Where there is no day, the month may be a quarter.
DAY_ORDERS = ("ymd", "dmy", "mdy")
ORDERS = (*DAY_ORDERS, "ym", "my")

# The names that `strptime` knows depend on the locale, and a file must read alike everywhere.
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
}
# Patterns for the name of a month or of a weekday, in lower case: "sept", "tues" or "tuesday".
MONTH = rf"(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z])"
WEEKDAY = r"(?<![a-z])(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?(?![a-z])"

_YEARS = range(1800, 2100)  # four digits outside these are some other number
_FULL_YEAR_DIGITS = 4
# The time of day that ends a date, in lower case: " 9:30 pm" or "t09:30:15.5+01:00".
_CLOCK = re.compile(
    r"[t\s_,]+(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d(\.\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[+-]\d\d(:?\d\d)?)?$"
)
# The "st" in 31st, and the "m" in Stata's 2020m1.
_FILLER = re.compile(r"(?<=\d)((st|nd|rd|th)\b|m(?=\d))")
# A quarter, a number or a word: "q1", "31" or "jan".
_FIELD = re.compile(r"q[1-4]|[0-9]+|[^\W\d_]+")
_QUARTER = re.compile("q[1-4]")


class Date(NamedTuple):
    """A date as a number, so that two with the same unit can be subtracted."""

    elapsed: float  # in units, from an origin that all dates with this unit share
    unit: str  # the finest field that is written: "days", "months" or "quarters"
    full_year: bool  # whether the year has four digits


def read_date(text: str, order: str) -> Date | None:
    """The date that `text` spells with its fields in `order`, or None if it spells none."""
    text = _FILLER.sub(" ", text.casefold())
    clock = _CLOCK.search(text)
    fields = _fields(text[: clock.start()] if clock else text, order)
    if len(fields) != len(order):
        return None
    if clock and "d" not in order:
        return None

    try:
        return _date(dict(zip(order, fields)), clock)
    except (ValueError, OverflowError):
        return None


def is_day(text: str) -> bool:
    """Whether `text` is a date with a day, in any order."""
    return any(read_date(text, order) for order in DAY_ORDERS)


def has_zone(text: str) -> bool:
    """Whether a date ends in a time of day with a zone. `read_date` takes any other to be UTC."""
    clock = _CLOCK.search(text.casefold())
    return clock is not None and clock["zone"] is not None


def _date(fields: dict[str, str], clock: re.Match[str] | None) -> Date:
    """The date whose `fields` are given by their letters. A field out of range raises an error."""
    year = _year(fields["y"])
    full_year = len(fields["y"]) == _FULL_YEAR_DIGITS

    if "d" in fields:
        day = datetime.date(year, _month(fields["m"]), int(fields["d"]))
        part_of_day = _part_of_day(clock) if clock else 0
        return Date(day.toordinal() + part_of_day, "days", full_year)
    if _QUARTER.fullmatch(fields["m"]):
        quarter = int(fields["m"].removeprefix("q"))
        return Date(4 * year + quarter, "quarters", full_year)
    return Date(12 * year + _month(fields["m"]), "months", full_year)


def _fields(text: str, order: str) -> list[str]:
    """The numbers and words of a date whose time of day has been removed."""
    if ":" in text:  # a time of day that follows no date
        return []
    if not text.isdigit():
        return _FIELD.findall(text)

    # With no separators, as in 20200131, the year has the digits that the others leave.
    year_width = len(text) - 2 * (len(order) - 1)
    fields = []
    for letter in order:
        width = year_width if letter == "y" else 2
        fields.append(text[:width])
        text = text[width:]
    return fields


def _year(field: str) -> int:
    if len(field) == 2:
        return datetime.datetime.strptime(field, "%y").year
    if len(field) != _FULL_YEAR_DIGITS or int(field) not in _YEARS:
        raise ValueError(field)
    return int(field)


def _month(field: str) -> int:
    return _MONTHS.get(field) or datetime.datetime.strptime(field, "%m").month


def _part_of_day(clock: re.Match[str]) -> float:
    """Days since midnight, in UTC if a zone is written."""
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    second = clock["second"] or "00"
    zone = "Z" if clock["zone"] in (None, "z", "utc", "gmt") else clock["zone"]

    # Any day will do, since only the distance from its midnight is wanted.
    moment = datetime.datetime.fromisoformat(
        f"2000-01-01T{hour:02}:{clock['minute']}:{second}{zone}"
    )
    midnight = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)
    return (moment - midnight) / datetime.timedelta(days=1)
