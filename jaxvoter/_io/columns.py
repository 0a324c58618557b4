"""Which columns of an edge table hold the nodes."""

import itertools
import re

import numpy as np

from .cells import column_name
from .edges import Request
from .table import Table

_NOT_NODES = ("", "t", "time", "timestamp", "date")
_ADVICE = "Name the two columns of nodes, from 0: columns=(0, 1) or (1, 2) (--columns 0 1)."
_FIRST_IN_DOUBT = f"the first column may be a time or a row number, not a node. {_ADVICE}"
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d:\d\d")


def resolve(column: int | str, header: list[str] | None, width: int) -> int:
    """The number of a column that the user gave by number or by name."""
    if not isinstance(column, str):
        if not 0 <= column < width:
            raise ValueError(f"there is no column {column}: they run from 0 to {width - 1}.")
        return int(column)
    for spelling in (str, column_name):
        if spelling(column) in (names := [spelling(cell) for cell in header or ()]):
            return names.index(spelling(column))
    raise ValueError(f"no column is named {column!r}. The header is {header!r:.200}.")


def guess_ends(table: Table, header: list[str] | None, request: Request) -> tuple[int, int]:
    """The two columns of nodes where no name marks them. An error if that is in doubt.

    The evidence is that two columns of nodes share many values, and other pairs share few.
    """
    width = table.widths.max()
    if width <= 2:
        return 0, 1
    if header is not None and width <= 5 and column_name(header[0]) in _NOT_NODES:
        return 1, 2
    _check_shape(table, header)
    a, b, c = (table.column(j) for j in range(3))
    first, second, outer = _overlap(a, b), _overlap(b, c), _overlap(a, c)
    numeric = [bool(table.numeric[column].all()) for column in (a, b, c)]
    contacts = _rises(table, a) and second >= 0.5 and not np.any(b == c)
    if contacts and len(table) >= 50 and first <= 0.05:
        return 1, 2
    # A handful of rows overlap by chance, and asking for weights says what the third is.
    if request.weight and numeric[2] and first > 0 and len(table) < 20:
        return 0, 1
    if second > 1.5 * first or numeric == [True, False, False] or _DATE.match(table.texts[a[0]]):
        raise ValueError(_FIRST_IN_DOUBT)
    if len(table) >= 8 and (contacts or (second >= 0.25 and _counts_rows(table, a))):
        raise ValueError(_FIRST_IN_DOUBT)
    relation = len(table) > 2 and not numeric[2] and np.all(b == b[0])
    if relation or (outer > 1.5 * first and outer >= 0.5 and not numeric[1]):
        raise ValueError(f"the nodes may be in the first and third columns. {_ADVICE}")
    return 0, 1


def _check_shape(table: Table, header: list[str] | None) -> None:
    if (width := table.widths.max()) > 6:
        raise ValueError(
            f"it has up to {width} columns but is not a square matrix. For an adjacency list use "
            f'format="adjlist". Otherwise: {_ADVICE}'
        )
    uneven = np.flatnonzero(table.widths != table.widths[0])
    if header is None and uneven.size and table.widths[uneven[0]] > 1:
        raise ValueError(
            f"line {table.lines[uneven[0]]} has {table.widths[uneven[0]]} fields and line "
            f"{table.lines[0]} has {table.widths[0]}. Quote labels that contain spaces. For an "
            f'adjacency list use format="adjlist". Otherwise: {_ADVICE}'
        )


def _rises(table: Table, column: np.ndarray) -> bool:
    """Whether a column starts with whole numbers in order, as times would."""
    stamps = [(len(text), text) for text in map(table.texts.__getitem__, column[:10_000])]
    whole = all(text.isdecimal() for _, text in stamps)
    return whole and all(x <= y for x, y in itertools.pairwise(stamps))


def _counts_rows(table: Table, column: np.ndarray) -> bool:
    return _rises(table, column) and len(np.unique(column)) == len(column)


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The Jaccard index of the values in two columns."""
    size = max(first.max(), second.max()) + 1
    a, b = (np.bincount(column, minlength=size) > 0 for column in (first, second))
    return float(np.sum(a & b) / np.sum(a | b))
