"""Adjacency matrices in tables, with labels on both sides, on one, or on neither."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .cells import parse_labels
from .edges import Edges, Request
from .table import Table


class Layout(NamedTuple):
    top: int  # rows of labels: 0 or 1
    left: int  # columns of labels
    labels: list[str] | None
    order: Sequence[int]  # the column of each row's node


def find_layout(table: Table, forced: bool) -> Layout | None:
    """How the table is a square matrix, or None. Unless `forced`, small ones must look the part."""
    rows, width = len(table), int(table.widths.max())
    if rows > width + 1 and not (rows <= width + 2 and not table.row(0)[0]):
        return None
    first, side = table.row(0), [table.row(i)[0] for i in range(rows)]
    across = first[-(rows - 1) :] if rows > 1 and len(first) in (rows - 1, rows) else []
    if set(across) != set(side[1:]):  # a header may differ from the side in case alone
        spelt = {label.casefold(): label for label in side[1:]}
        across = [spelt.get(label.casefold(), label) for label in across]
    layouts = []
    if len(set(across)) == rows - 1 > 1 and "" not in across and set(across) == set(side[1:]):
        # A symmetric matrix of numbers also has equal first row and column.
        ids = parse_labels(across) in (list(range(rows - 1)), list(range(1, rows)))
        corner = len(first) == rows and table.numeric[table.column(0)[0]]
        whole = table.widths[1:].min() == rows or (
            len(first) == rows and table.delimiter is not None
        )
        if whole and (not corner or (ids and rows > 4)):
            column = {label: j for j, label in enumerate(across)}
            return Layout(1, 1, side[1:], [column[label] for label in side[1:]])
    if rows == width:
        layouts.append(Layout(0, 0, None, range(rows)))
    if rows == width + 1 and len(set(first)) == width:
        layouts.append(Layout(1, 0, first, range(width)))
    if rows == width - 1 and len(set(side)) == rows:
        layouts.append(Layout(0, 1, side, range(rows)))
    for layout in layouts:
        codes = _body(table, layout)
        if not np.all(table.numeric[codes] | (codes == 0)):
            continue
        hollow = all(_is_zero(table.texts[code]) for code in np.diag(codes))
        binary = all(table.texts[c] == "1" or _is_zero(table.texts[c]) for c in np.unique(codes))
        if forced or len(codes) >= 5 or (len(codes) >= 3 and (hollow or binary)):
            return layout
    return None


def resembles_matrix(table: Table) -> bool:
    """Whether the table is about square, with more zeros than an edge list would have."""
    width = int(table.widths.max())
    if width < 3 or not 3 <= len(table) <= width + 2:
        return False
    zeros = np.array([bool(text) and _is_zero(text) for text in table.texts])
    return sum(zeros[table.column(j)].sum() for j in range(width)) > len(table)


def _is_zero(text: str) -> bool:
    return not re.sub("[eE][+-]?[0-9]+$", "", text).strip("0.,+-")


def read_matrix(table: Table, layout: Layout, request: Request) -> Edges:
    codes = _body(table, layout)
    size = len(codes)
    if (long := np.flatnonzero(table.widths[layout.top :] > size + layout.left)).size:
        raise ValueError(f"line {table.lines[layout.top + long[0]]} has more than {size} entries.")
    if table.delimiter is None and (short := np.flatnonzero(codes[:, -1] == 0)).size:
        raise ValueError(
            f"line {table.lines[layout.top + short[0]]} has fewer than {size} entries."
        )
    dashes = [code for code in np.unique(np.diag(codes)) if not table.numeric[code]]
    codes[np.diag_indices(size)] *= ~np.isin(np.diag(codes), dashes)
    filled = np.nonzero(codes)
    matrix = np.zeros(codes.shape)
    matrix[filled] = table.numbers(codes[filled], "an entry", table.lines[layout.top + filled[0]])
    labels = range(size) if layout.labels is None else parse_labels(layout.labels)
    edges = edges_of_matrix(matrix[:, list(layout.order)], labels, request)
    if edges.directed and not (np.tril(codes, -1).any() and np.triu(codes, 1).any()):
        edges.directed = None  # one triangle is blank, which may stand for the other or for zeros
    return edges


def edges_of_matrix(matrix: np.ndarray, labels: Sequence[Hashable], request: Request) -> Edges:
    directed = not np.array_equal(matrix, matrix.T)
    tail, head = np.nonzero(matrix if directed else np.triu(matrix))
    values = matrix[tail, head]
    return Edges(
        labels,
        tail,
        head,
        values if request.weight else None,
        bool(np.any(values != 1)),
        directed,
        symmetric=not directed,
    )


def _body(table: Table, layout: Layout) -> np.ndarray:
    size = len(table) - layout.top
    return np.stack([table.column(layout.left + j)[layout.top :] for j in range(size)], axis=1)
