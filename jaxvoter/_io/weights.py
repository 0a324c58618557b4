"""Which column of an edge table holds the weights."""

import re

import numpy as np

from .cells import column_name
from .columns import BOOKKEEPING
from .edges import Request, find_weight
from .table import Table

_TIMES = re.compile(r"t|day|week|month|year|.*(time|date).*")
_UNIX_TIMES = (1e8, 1e13)  # from 1973 in seconds, or in milliseconds


def read_weights(
    table: Table,
    header: list[str] | None,
    chosen: list[int],
    layer: int | None,
    request: Request,
    notes: list[str],
) -> tuple[np.ndarray | None, bool]:
    """The weights if they are asked for, and whether a column has any.

    `chosen` are the columns of the nodes, and that of the weights if the user named it.
    `layer` is the column from which a layer was picked.
    """
    column = chosen[2] if len(chosen) > 2 else _find_column(table, header, chosen, layer, request)
    if column is None:
        if request.weight:
            pairs = table.column(chosen[0]).astype(np.int64) << 32 | table.column(chosen[1])
            if len(np.unique(pairs)) == len(pairs):
                raise ValueError("weights were asked for, but it has no column for them.")
            notes.append("each weight is the number of rows that list the edge")
        return np.ones(len(table)) if request.weight else None, False
    codes = table.column(column)
    if not request.weight:
        return None, bool(table.numeric[codes].any())
    weights = table.numbers(codes, "the weight")
    stamps = (
        (weights > _UNIX_TIMES[0]) & (weights < _UNIX_TIMES[1]) & (weights == np.floor(weights))
    )
    if header is None and len(chosen) == 2 and stamps.all() and weights.max() < 3 * weights.min():
        raise ValueError(
            "the third column may be a time, not a weight. Use it with columns=(0, 1, 2), or "
            "count the rows of each edge with columns=(0, 1)."
        )
    notes.append(f"weights from column {header[column] if header else column!r}")
    return weights, True


def _find_column(
    table: Table, header: list[str] | None, ends: list[int], layer: int | None, request: Request
) -> int | None:
    if header is None:
        if isinstance(request.weight, str) and request.weight != "weight":
            raise ValueError(f"no column is named {request.weight!r}: there is no header.")
        after = [j for j in range(max(ends) + 1, table.widths.max()) if j != layer]
        if layer is not None:
            return after[-1] if after else None
        if after and min(ends) > 0 and request.weight and request.columns is None:
            raise ValueError(
                f"column {after[0]} may hold the weights. Use it with columns={(*ends, after[0])}, "
                f"or count the rows of each edge with columns={tuple(ends)}."
            )
        third = sorted(ends) == [0, 1] and table.widths.max() > 2
        return 2 if third and (request.columns is None or not request.weight) else None
    others = [cell for j, cell in enumerate(header) if j not in (*ends, layer)]
    name = find_weight(others, isinstance(request.weight, str) and request.weight)
    if name is None and request.weight:
        possible = [cell for cell in others if not BOOKKEEPING.fullmatch(column_name(cell))]
        if len(others) == len(possible) == 1:
            name = possible[0]
        elif possible and not any(_TIMES.fullmatch(column_name(cell)) for cell in others):
            find_weight(others, True)
    return None if name is None else header.index(name)
