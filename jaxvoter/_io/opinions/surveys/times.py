"""The times of surveys, from cells such as 2.5, wave2, t-1 or 31/01/2020.

The words that all the cells share are stripped off, which leaves their bare times. Then every
reading that fits them all is worked out: as plain numbers, and as dates in each order of day, month
and year. If the plausible readings give the same gaps between surveys, any of them will do. If they
differ, the caller must choose one with the option `dates`.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...text.cells import is_number, parse_numbers
from ...text.dates import MONTH, ORDERS, WEEKDAY, has_zone, read_date
from ...text.table import Table

PLAIN_NUMBERS = "none"  # the value of `dates` for times that are not dates
DATE_OPTIONS = (*ORDERS, PLAIN_NUMBERS)

# One number among words, as in wave2 or w2_vote.
_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<time>[0-9]+([.,][0-9]+)?)(?P<after>\D*)")
# A date among words. It runs from the first digit to the last, and takes in the words on either
# side that belong to a date: a month or a quarter before, and a month, am, pm or a zone after.
_DATED = re.compile(
    rf"(?P<before>\D*?)({WEEKDAY}\W*)?"
    rf"(?P<time>({MONTH}[\W_]*|q(?=[1-4][\W_]+\d{{4}}))?\d(.*\d)?"
    rf"([\W_]*{MONTH}|\s*([ap]m|z|utc|gmt)\b)*)(?P<after>\D*)",
    re.I | re.S,
)
_DAY_DOT_MONTH = re.compile(r"(0[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])")  # as in 15.01
_YEAR_DOT_MONTH = re.compile(r"(19|20)\d\d\.(0?[1-9]|1[0-2])")  # as in 2020.01
_TWO_YEARS = re.compile(r"(?P<first>\d{4})\D(?P<second>\d\d)")  # as in 2009-10
# Unlike weeks or months, these never start again from 1, so their columns may come in any order.
_COUNTED = re.compile(r"(wave|survey|round)[ _]?[0-9]+", re.I)
# The symbols at either end of a cell, other than the sign and the point that a number may have.
_MARKS = re.compile(r"^[^\w\s.+\N{EN DASH}\N{MINUS SIGN}-]+|[^\w\s.]+$")
_DASHES = ("-", "\N{EN DASH}", "\N{MINUS SIGN}")


class NotATimeError(ValueError):
    """A cell is no time, or is not written like the others."""


class _Reading(NamedTuple):
    """One way to read all the cells.

    Attributes:
        times: The time of each cell. Dates count from the earliest.
        unit: "days", "months" or "quarters" for dates, and None for plain numbers.
        full_years: Whether they are dates whose years all have four digits.
    """

    times: np.ndarray
    unit: str | None
    full_years: bool


_Readings: TypeAlias = dict[str, _Reading]  # by the value of `dates` that chooses each


def stem(text: str) -> str | None:
    """The words around the time in a name: "wave" for Wave_2. None if the name has no digit."""
    if is_number(text):
        return ""
    match = _DATED.fullmatch(text)
    return _words_around(match) if match else None


def read_times(
    table: Table,
    texts: Sequence[str],
    lines: Sequence[int],
    dates: str | None,
    notes: list[str],
    *,
    in_header: bool,
    in_any_order: bool = False,
) -> np.ndarray:
    """The time that each of `texts` spells. Dates count from the earliest.

    Args:
        table: The table that they come from, which knows how its numbers are written.
        texts: The cells to read.
        lines: The line of each, for messages.
        dates: One of `DATE_OPTIONS` to choose the reading, or None to infer it.
        notes: Receives how the times were read.
        in_header: Whether the cells name the columns of a wide table. Their times must then
            differ, and must increase unless they are beyond doubt.
        in_any_order: Whether their order says nothing, so that it needs no note.
    """
    numbers = _bare_numbers(texts)
    are_plain = numbers == list(texts)
    if not in_header and not are_plain:
        _refuse_marked_times(texts, lines)
    bare = numbers or _bare_dates(texts, lines)
    readings = _date_readings(bare)
    if numbers and dates in (None, PLAIN_NUMBERS):
        readings[PLAIN_NUMBERS] = _number_reading(table, numbers, lines)
    if not readings and not numbers:
        raise _not_a_time(texts, lines, _first_misfit(bare))

    if dates is None:
        dates = _infer_dates(readings, bare, texts[0], in_header)
        if dates == PLAIN_NUMBERS and all(map(_YEAR_DOT_MONTH.fullmatch, bare)):
            notes.append("times taken as numbers; dates='ym' (--dates) makes them months")
    if dates not in readings:
        raise ValueError(
            f"line {lines[0]}: times such as {texts[0]!r:.40} do not all fit dates={dates!r}. "
            "Leave that out (--dates)."
        )

    reading = readings[dates]
    if reading.unit:
        notes.append(f"dates such as {texts[0]!r} read as {dates} and counted in {reading.unit}")
        if len(set(map(has_zone, bare))) > 1:
            notes.append("the dates without a time zone taken as UTC")
    elif not is_number(texts[0]):
        notes.append(
            f"the number in {texts[0]!r} and the like taken as the time, {reading.times[0]:.15g}"
        )
    if not in_any_order:
        _check_order(reading, texts, in_header, notes)
    return reading.times


def _refuse_marked_times(texts: Sequence[str], lines: Sequence[int]) -> None:
    """A mark that only some cells have, as in 10+ or <1, says that theirs is not the true time."""
    marks = ["".join(_MARKS.findall(text)) for text in texts]
    if len(set(marks)) > 1:
        i = max(range(len(marks)), key=lambda i: len(marks[i]))
        raise NotATimeError(
            f"line {lines[i]}: {texts[i]!r:.40} has a mark that other times lack, and so may be a "
            "bound or a guess. Write it as the others are."
        )


def _words_around(match: re.Match[str]) -> str:
    """The words around a time, without case, punctuation, or the endings in 1st and 2 weeks."""
    before = match["before"].casefold()
    after = re.sub(r"^(st|nd|rd|th)\b|s$", "", match["after"].casefold())
    return re.sub(r"[\W_]+", "", before + after)


def _bare_numbers(texts: Sequence[str]) -> list[str] | None:
    """The number in each text, if all have just one among the same words. Otherwise None."""
    if all(map(is_number, texts)):
        return list(texts)

    matches = [match for match in map(_NUMBERED.fullmatch, texts) if match]
    stems = set(map(_words_around, matches))
    if len(matches) < len(texts) or len(stems) > 1:
        return None

    # A dash in every name is a hyphen, as in wave-1 and wave-2. But t-1 is the time before t.
    numbers = [match["time"] for match in matches]
    dashed = [match["before"].rstrip().endswith(_DASHES) for match in matches]
    if all(dashed) and stems != {"t"}:
        return numbers
    return [f"-{number}" if has_dash else number for number, has_dash in zip(numbers, dashed)]


def _bare_dates(texts: Sequence[str], lines: Sequence[int]) -> list[str]:
    """Each text without the words that all share, such as the X that R puts before a date."""
    shared_words = stem(texts[0])
    bare = []
    for i, text in enumerate(texts):
        match = _DATED.fullmatch(text)
        if not match or _words_around(match) != shared_words:
            raise _not_a_time(texts, lines, i)
        bare.append(match["time"])
    return bare


def _number_reading(table: Table, numbers: list[str], lines: Sequence[int]) -> _Reading:
    european = table.delimiter == ";"
    times = parse_numbers(numbers, lambda i: f"line {lines[i]}: the time", table.decimal, european)
    return _Reading(times, unit=None, full_years=False)


def _date_readings(bare: list[str]) -> _Readings:
    """A reading for each order in which all the texts are dates, and have the same unit."""
    readings = {}
    for order in ORDERS:
        # A log may have a million times, and the first one mostly shows that they are no dates.
        attempts = (read_date(text, order) for text in bare)
        dates = [date for date in itertools.takewhile(bool, attempts) if date]
        units = {date.unit for date in dates}
        if len(dates) == len(bare) and len(units) == 1:
            elapsed = np.array([date.elapsed for date in dates], float)
            full_years = all(date.full_year for date in dates)
            readings[order] = _Reading(elapsed - elapsed.min(), dates[0].unit, full_years)
    return readings


def _first_misfit(bare: list[str]) -> int:
    """The index of the first text that fits no reading of those before it, or else 0."""
    shared_ways = _ways_to_read(bare[0])
    for i, text in enumerate(bare):
        shared_ways &= _ways_to_read(text)
        if not shared_ways:
            return i
    return 0


def _ways_to_read(text: str) -> set[tuple[str, str | None]]:
    """Each value of `dates` that fits `text`, with the unit that it gives."""
    ways: set[tuple[str, str | None]] = set()
    for order in ORDERS:
        date = read_date(text, order)
        if date:
            ways.add((order, date.unit))
    if is_number(text):
        ways.add((PLAIN_NUMBERS, None))
    return ways


def _not_a_time(texts: Sequence[str], lines: Sequence[int], i: int) -> NotATimeError:
    like_the_first = f" like {texts[0]!r:.40}" if i else ""
    return NotATimeError(
        f"line {lines[i]}: {texts[i]!r:.40} is not a time{like_the_first}. "
        "Write all the times as numbers, as wave1 and wave2, or as 2020-01-31."
    )


def _infer_dates(readings: _Readings, bare: list[str], example: str, in_header: bool) -> str:
    """The value of `dates` that the cells imply. If they leave it open, the error asks for it."""
    _refuse_days_without_a_year(readings, bare, example)
    _refuse_school_years(bare, example)

    plausible = _plausible(readings, bare)
    if _have_same_gaps(plausible):
        return next(iter(plausible))

    # The order of the columns settles nothing, since the newest may come first. But a reading
    # that would be refused for its order is not worth offering.
    rising = [order for order, reading in plausible.items() if np.all(np.diff(reading.times) > 0)]
    offered = rising if in_header and rising else list(plausible)

    message = f"times such as {example!r:.40} can be read in more than one way"
    if PLAIN_NUMBERS in plausible and PLAIN_NUMBERS not in offered:
        message += ", and as numbers they do not increase from left to right"
    raise ValueError(f"{message}. {_offer(offered)}. Or write them as 2020-01-31.")


def _refuse_days_without_a_year(readings: _Readings, bare: list[str], example: str) -> None:
    """Ask about Jan-20, which may be a day or a month, and 15.01, a day or a number."""
    if PLAIN_NUMBERS in readings:
        may_be_days = all(map(_DAY_DOT_MONTH.fullmatch, bare))
        alternatives = [PLAIN_NUMBERS]
    else:
        has_a_year = any(
            reading.full_years or reading.unit == "days" for reading in readings.values()
        )
        may_be_days = not has_a_year
        alternatives = list(readings)

    if may_be_days:
        raise ValueError(
            f"times such as {example!r:.40} may be days without a year. If so, write them as "
            f"2020-01-31. If not, say what they are. {_offer(alternatives)}."
        )


def _refuse_school_years(bare: list[str], example: str) -> None:
    """Ask about 2009-10 and 2010-11, which would pass for months."""
    if all(map(_is_school_year, bare)):
        raise ValueError(
            f"times such as {example!r:.40} may be school years. If so, write the first year "
            f"alone. If not, say what they are. {_offer(['ym'])}."
        )


def _is_school_year(text: str) -> bool:
    years = _TWO_YEARS.fullmatch(text)
    return years is not None and (int(years["first"]) + 1) % 100 == int(years["second"])


def _offer(orders: list[str]) -> str:
    """The sentence that offers these values of `dates`."""
    options = " or ".join(f"dates={order!r}" for order in orders)
    meaning = f", where {PLAIN_NUMBERS} means plain numbers" if PLAIN_NUMBERS in orders else ""
    return f"Give the order of day, month and year (--dates): {options}{meaning}"


def _plausible(readings: _Readings, bare: list[str]) -> _Readings:
    """The readings that a person could have meant."""
    full_dates = {order: reading for order, reading in readings.items() if reading.full_years}
    if PLAIN_NUMBERS not in readings:
        return full_dates or readings

    as_numbers = {PLAIN_NUMBERS: readings[PLAIN_NUMBERS]}
    are_whole = all(text.isdigit() for text in bare)
    if not are_whole:
        # The spacing takes long to judge in a large log, and matters only if they may be dates.
        has_rival = bool(full_dates) and not _spaced_like_months(bare)
        return as_numbers | full_dates if has_rival else as_numbers

    if not full_dates:
        # 200131 may be a day with a short year, but 1001 is just a number and not a month.
        return {order: reading for order, reading in readings.items() if reading.unit != "months"}

    # Numbers do not all look like 20200131 by chance, so these are dates. They may still be read as
    # numbers if that gives the same gaps, as it does within one month.
    return as_numbers if _have_same_gaps(as_numbers | full_dates) else full_dates


def _spaced_like_months(bare: list[str]) -> bool:
    """Whether decimals such as 2020.1 are spaced as they would be as months, but for the unit."""
    parts = [re.split("[.,]", text) for text in bare]
    same_whole = len({part[0] for part in parts}) == 1
    same_fraction = len({part[-1] for part in parts}) == 1
    same_length = len({len(text) for text in bare}) == 1
    return same_fraction or (same_whole and same_length)


def _have_same_gaps(readings: _Readings) -> bool:
    """Whether the readings differ only in where time starts, which a fit does not depend on."""
    gaps = [np.diff(reading.times) for reading in readings.values()]
    return all(np.array_equal(gaps[0], other) for other in gaps)


def _check_order(
    reading: _Reading, texts: Sequence[str], in_header: bool, notes: list[str]
) -> None:
    """Refuse or note times out of order, the usual sign of a misreading: week52 before week1."""
    times = reading.times
    if in_header and len(np.unique(times)) < len(times):
        raise ValueError("two columns are named for the same time. Rename or remove one.")

    falls = np.flatnonzero(np.diff(times) < 0)
    if not falls.size:
        return
    i = falls[0]
    fall = f"{texts[i + 1]!r:.40} is taken as earlier than {texts[i]!r:.40}"

    beyond_doubt = reading.full_years or all(map(_COUNTED.fullmatch, texts))
    if in_header and not beyond_doubt:
        raise ValueError(
            f"the times of its columns do not increase from left to right: {fall}. If that is "
            "right, put the columns in order, or list them in order as answers= (--answers). If "
            "not, rename them with their times."
        )
    notes.append(f"{fall}, which comes before it")
