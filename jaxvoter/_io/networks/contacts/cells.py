"""The cells of a table of contacts, from a file or a DataFrame, behind one small interface."""

import abc
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...._network.inputs import number_nodes
from ...._network.temporal.inputs import as_times
from ...text.table import Table
from ..edges import Request
from ..tables.edgelist import join_nodes
from .layout import Layout
from .positions import Column
from .times import parse_times

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_SAMPLE_ROWS = 20_000  # of a DataFrame, which are turned into text to judge its columns


class Cells(abc.ABC):
    """The columns of a table, by their numbers.

    Attributes:
        table: All the rows as text, or a sample of them, without the header.
    """

    table: Table

    @abc.abstractmethod
    def nodes(self, columns: tuple[int, int]) -> tuple[Sequence[Hashable], np.ndarray]:
        """The labels, and the two node numbers of each row."""

    @abc.abstractmethod
    def numbers(self, column: int, what: str) -> np.ndarray:
        """The numbers in a column. `what` is what an error calls one."""

    @abc.abstractmethod
    def holds(self, column: int, word: str) -> np.ndarray:
        """Whether each cell of a column is this `word`, in any case."""

    @abc.abstractmethod
    def times(self, columns: Sequence[int], dates: str | None, notes: list[str]) -> np.ndarray:
        """The times [column, row]. Their dates are all read in one way."""

    def _time_of_day_beside(self, column: int) -> int | None:
        """The column that completes one of dates, if that has only days."""
        dates = Column(self.table, column)
        for other in (column + 1, column - 1):
            is_there = 0 <= other < self.table.widths.max()
            if is_there and dates.has_only_days and Column(self.table, other).is_time_of_day:
                return other
        return None

    def unused_columns(self, layout: Layout) -> list[int]:
        read = layout.used | set(map(self._time_of_day_beside, layout.times))
        return [column for column in range(self.table.widths.max()) if column not in read]


class FileCells(Cells):
    def __init__(self, table: Table, request: Request) -> None:
        self.table = table
        self._request = request

    def nodes(self, columns: tuple[int, int]) -> tuple[Sequence[Hashable], np.ndarray]:
        edges = join_nodes(self.table, columns, self._request)
        return edges.labels, np.column_stack([edges.tail, edges.head]).astype(np.int32)

    def numbers(self, column: int, what: str) -> np.ndarray:
        return self.table.numbers(self.table.column(column), what)

    def holds(self, column: int, word: str) -> np.ndarray:
        distinct, inverse = np.unique(self.table.column(column), return_inverse=True)
        return np.array([text.lower() == word for text in self.table.texts_of(distinct)])[inverse]

    def times(self, columns: Sequence[int], dates: str | None, notes: list[str]) -> np.ndarray:
        table = self.table
        # A cell and its time of day, or the empty cell, make one key. Each key is parsed once.
        keys = np.stack([table.column(column) for column in columns]).astype(np.int64) << 32
        for key, other in zip(keys, map(self._time_of_day_beside, columns)):
            key |= 0 if other is None else table.column(other)
        distinct, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)

        texts = table.texts_of(distinct >> 32)
        if np.any(distinct.astype(np.int32)):
            clocks = table.texts_of(distinct.astype(np.int32))
            texts = [f"{day} {clock}".strip() for day, clock in zip(texts, clocks)]

        def where(i: int) -> str:
            return f"line {table.lines[first[i] % len(table)]}: the time"

        times = parse_times(texts, where, dates, table.decimal, table.delimiter == ";", notes)
        return times[inverse].reshape(keys.shape)


class FrameCells(Cells):
    """Its labels and numbers keep their types, and only a sample is ever turned into text."""

    def __init__(self, frame: "DataFrame") -> None:
        if not len(frame):
            raise ValueError("it has no contacts.")
        # A named index, or one of dates, is a column like any other.
        has_index = any(frame.index.names) or frame.index.dtype.kind in "mM"
        self._frame = frame.reset_index() if has_index else frame
        sample = self._frame.iloc[:: len(frame) // _SAMPLE_ROWS + 1]
        columns = [self._as_text(sample.iloc[:, j]) for j in range(sample.shape[1])]
        self.table = Table(enumerate(map(list, zip(*columns))), [], "\t")

    @staticmethod
    def _as_text(column: "Series") -> list[str]:
        is_duration = column.dtype.kind == "m"
        return [str(cell) for cell in (column.dt.total_seconds() if is_duration else column)]

    @property
    def header(self) -> list[str] | None:
        names = [str(name) for name in self._frame.columns]
        return None if all(map(str.isdecimal, names)) else names

    def nodes(self, columns: tuple[int, int]) -> tuple[Sequence[Hashable], np.ndarray]:
        labels, pairs = number_nodes(self._frame.iloc[:, list(columns)], None)
        return labels.values, pairs

    def numbers(self, column: int, what: str) -> np.ndarray:
        return as_times(self._frame.iloc[:, column], what)

    def holds(self, column: int, word: str) -> np.ndarray:
        return np.asarray(self._frame.iloc[:, column].astype(str).str.lower() == word)

    def times(self, columns: Sequence[int], dates: str | None, notes: list[str]) -> np.ndarray:
        series = [self._frame.iloc[:, column] for column in columns]
        as_text = [Column(self.table, column).is_written_out for column in columns]
        if not any(text and one.dtype.kind != "M" for text, one in zip(as_text, series)):
            return np.stack([as_times(one, "the time") for one in series])

        for place, other in enumerate(map(self._time_of_day_beside, columns)):
            if other is not None:
                series[place] = series[place].map(str) + " " + self._frame.iloc[:, other].map(str)
        cells = np.array([one.map(str) for one in series], str)
        texts, first, inverse = np.unique(cells.ravel(), return_index=True, return_inverse=True)

        def where(i: int) -> str:
            return f"row {first[i] % cells.shape[1]}: the time"

        times = parse_times(texts.tolist(), where, dates, None, False, notes)
        return times[inverse].reshape(cells.shape)
