"""Which columns of a table without names hold the nodes, and which the times."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from ...text.cells import is_number
from ...text.table import Table
from ..fields import are_dates, never_falls, rises, rough_values
from ..tables.columns import count_values, overlap
from .times import PACKED_DATE, TIME_OF_DAY, is_time

_SAMPLE_ROWS = 200_000  # evenly spread; more would only take longer
# The overlap of two columns of nodes must be this many times that of any other two.
_CLEARLY = 2
# And at least this, unless the times are sorted or are dates.
_STRONG_OVERLAP = 0.3
_TOGETHER = 0.9  # the least correlation of a start with its end
# Times reach this many times as far as the numbers of nodes do, if they are told apart by that.
_FURTHER = 3
_LARGEST_YEAR = 2100  # four digits are as likely to be the number of a node as a year
_ROWS_FOR_ORDER = 10  # fewer are often in order by chance
_MOST_COLUMNS = 8  # that are looked at

_NO_TIMES = "it has no column of times. For a static network, use read_network (no --temporal)."
REMEDY = (
    "Name the two columns of nodes with columns= (--columns), and that of the time, or those of "
    "the start and the end, with time_columns= (--time-columns). They count from 0."
)


class Column:
    """What a sample of one column looks like."""

    def __init__(self, table: Table, number: int) -> None:
        self.number = number
        self.codes = table.column(number, slice(None, None, len(table) // _SAMPLE_ROWS + 1))
        self._table = table
        self._first = table.texts[self.codes[0]]

    @cached_property
    def values(self) -> np.ndarray:
        """Its numbers, with NaN for any other cell."""
        distinct, inverse = np.unique(self.codes, return_inverse=True)
        return rough_values(self._table.texts_of(distinct))[inverse]

    @property
    def may_be_time(self) -> bool:
        return is_time(self._first)

    @property
    def is_time_of_day(self) -> bool:
        return bool(TIME_OF_DAY.fullmatch(self._first))

    @property
    def is_dated(self) -> bool:
        """Whether it holds dates, or Unix times."""
        if not is_number(self._first):
            return self.may_be_time
        return bool(np.nanmedian(self.values) > _LARGEST_YEAR and are_dates(self._known))

    @property
    def is_written_out(self) -> bool:
        """Whether it holds words, or dates in any form but a count of time."""
        return not is_number(self._first) or bool(PACKED_DATE.fullmatch(self._first))

    @property
    def has_only_days(self) -> bool:
        return self.is_written_out and self.may_be_time and ":" not in self._first

    @property
    def is_sorted(self) -> bool:
        is_long = len(self.codes) >= _ROWS_FOR_ORDER
        return is_long and (never_falls(self.values) or rises(self.values))

    @property
    def _known(self) -> np.ndarray:
        return self.values[self.values > 0]

    def follows(self, times: "Column") -> bool:
        """Whether it never goes back while those `times` go on, and so adds nothing to them."""
        own = self.order[np.lexsort((self.order, times.order))]
        is_new = own[1:] != own[:-1]
        if np.isnan(self.values).any():  # dates as text, of which none may come a second time
            return int(is_new.sum()) < count_values(self.codes)
        return bool(np.all(own[1:] >= own[:-1]))

    @property
    def order(self) -> np.ndarray:
        """Its numbers; or else its codes, which are in order of first appearance."""
        return self.codes if np.isnan(self.values).any() else self.values

    def ends(self, start: "Column") -> bool:
        """Whether it could hold the ends of what starts in the other column."""
        if not (self.may_be_time and start.may_be_time) or self.is_dated != start.is_dated:
            return False
        return self.is_dated or bool(np.all(self.values >= start.values))


def ask_which_columns_are_times(
    table: Table,
    ends: tuple[int, int] | None,
    times: tuple[int, ...] | None,
    passed_over: Collection[int | None],
) -> tuple[tuple[int, int], tuple[int, ...]]:
    """Is a row "time node node", "node node time", or does it have a start and an end?

    Returns the columns of the nodes and of the times. Those that are given are kept, and those that
    are `passed_over` hold something else.

    Evidence: The nodes are two neighbouring columns that share many values, and the times come
        straight before or after them. Dates are times. Of two columns that could each be the time,
        the one that is in order is.
    Threshold: The nodes' overlap is `_CLEARLY` the largest. An end is never before its start, and
        their correlation is `_TOGETHER` or more.
    Remedy: `columns=` and `time_columns=`.
    """
    numbers = set(range(min(table.widths[0], _MOST_COLUMNS))) - {*passed_over, *(times or ())}
    columns = [Column(table, number) for number in sorted(numbers)]
    columns = [one for one in columns if not one.is_time_of_day]
    if times is None and len(columns) < 3:
        raise ValueError(_NO_TIMES)
    if ends is None:
        ends = _nodes_among(columns, has_times=times is not None)
    if times is not None:
        return ends, times

    before = [one for one in columns if one.number < min(ends) and one.may_be_time]
    after = [one for one in columns if one.number > max(ends) and one.may_be_time]
    dated = [one for one in before + after if one.is_dated]
    return ends, _times_among(dated or before or after[:2])


def _nodes_among(columns: list[Column], has_times: bool) -> tuple[int, int]:
    if has_times and len(columns) == 2:
        return columns[0].number, columns[1].number

    # The nodes come first, or after a time, or after a start and an end.
    scores = {}
    for place in range(min(len(columns) - 1, 3)):
        first, second = columns[place : place + 2]
        beside = columns[:place] or columns[place + 2 : place + 4]
        leaves_times = has_times or any(one.may_be_time for one in beside)
        if leaves_times and not _are_times(first, second, columns):
            scores[first.number, second.number] = (overlap(first.codes, second.codes), beside)

    ranked = sorted(scores, key=lambda pair: -scores[pair][0])
    if len(ranked) == 1:
        return ranked[0]
    if ranked:
        (best, beside), (rival, _) = (scores[pair] for pair in ranked[:2])
        is_supported = best >= _STRONG_OVERLAP or any(one.is_sorted for one in beside)
        if best > _CLEARLY * rival and is_supported:
            return ranked[0]
    raise ValueError(f"it is not clear which of its columns hold the nodes. {REMEDY}")


def _are_times(first: Column, second: Column, columns: list[Column]) -> bool:
    """Whether either holds dates, or the two hold a start and an end."""
    if any(one.is_dated for one in columns) and not all(one.is_dated for one in columns):
        return first.is_dated or second.is_dated
    others = [one for one in columns[:4] if one not in (first, second)]
    if len(others) < 2 or not _move_together(first, second):
        return False
    largest = np.nanmax([0, *(np.nanmax(one.values, initial=0) for one in others)])
    return bool(second.values.max() > _FURTHER * largest)


def _move_together(start: Column, end: Column) -> bool:
    if not end.ends(start):
        return False
    if start.is_dated:
        return True
    if min(count_values(start.codes), count_values(end.codes)) < 2:
        return False
    return bool(np.corrcoef(start.values, end.values)[0, 1] >= _TOGETHER)


def _times_among(columns: list[Column]) -> tuple[int, ...]:
    if not columns:
        raise ValueError(_NO_TIMES)
    if len(columns) == 2 and _move_together(*columns):
        return columns[0].number, columns[1].number

    varying = [one for one in columns if count_values(one.codes) > 1] or columns
    in_order = [one for one in varying if one.is_sorted]
    may_be_ends = len(varying) == 2 and varying[1].ends(varying[0]) and varying[0].is_sorted
    for likely in (varying, in_order):
        if len(likely) == 1 and not may_be_ends:
            return (likely[0].number,)
    numbers = " or ".join(str(one.number) for one in varying)
    raise ValueError(f"its times may be in column {numbers}, or be a start and an end. {REMEDY}")
