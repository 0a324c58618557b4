"""What each column of an edge table is. Where that is in doubt, the user is asked."""

import re

import numpy as np

from .cells import MISSING, column_name, is_zero
from .edges import LAYER_NAMES, WEIGHT_NAMES, Request
from .fields import MAX_FIELDS, TIME_NAMES, Field, rough_values
from .table import Table

# Columns that say when, where or which row, and never whether there is an edge.
BOOKKEEPING = re.compile(rf"{TIME_NAMES.pattern}|.*id|index|row|key|type|layer|")
_TIES = (*WEIGHT_NAMES, "tie", "edge", "link", "connected", "present", "exists", "label")
_NO = MISSING | {"false", "no", "absent"}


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


def column_values(table: Table, column: int) -> np.ndarray:
    """The `rough_values` of a column."""
    codes = table.column(column)
    used = np.flatnonzero(np.bincount(codes))
    values = np.zeros(used[-1] + 1)
    values[used] = rough_values([table.texts[code] for code in used.tolist()])
    return values[codes]


def further_fields(
    table: Table, header: list[str] | None, chosen: list[int], layer: int | None
) -> dict[int, Field]:
    """By their numbers, the columns besides those of the two nodes, the layer and row names."""
    names = dict(enumerate(header or ()))
    columns = {*range(min(table.widths.max(), MAX_FIELDS)), *names} - {*chosen[:2], layer}
    if names.get(0) == "":
        columns.discard(0)
    fields = {}
    for j in sorted({*columns, *chosen[2:]}):
        name = names.get(j, "")
        title = f"column {name!r:.40}" if name else f"column {j}"
        fields[j] = Field(title, column_values(table, j), column_name(name))
    return fields


def keep_layer(
    table: Table, header: list[str] | None, taken: list[int], layer: str | None, notes: list[str]
) -> int | None:
    """Keep the rows of one layer, and return the column that tells them apart."""
    others = [j for j in range(table.widths.max()) if j not in taken]
    named = [j for j in others if header and column_name("".join(header[j : j + 1])) in LAYER_NAMES]
    if layer is None:
        for j in named[:1]:
            notes += merged_layers([table.texts[code] for code in np.unique(table.column(j))])
        return None
    code = table.texts.index(layer) if layer in table.texts else -1
    before = [j for j in others if j < max(taken[:2]) and not header]
    holding = [j for j in named or before or others if code in table.column(j)]
    if len(holding) != 1:
        raise ValueError(
            f"{len(holding) or 'no'} columns besides the nodes' hold the layer {layer!r}. Check "
            "its name, or name the nodes and the weight with columns=."
        )
    inside = table.column(holding[0]) == code
    if not header and (taken[:2], holding) == ([0, 2], [1]) and table.widths.max() > 3:
        inside &= (table.column(3) == code) | (overlap(table.column(1), table.column(3)) < 0.5)
    table.keep(inside)
    notes.append(f"layer {layer!r} of column {holding[0]}")
    return holding[0]


def merged_layers(layers: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(layers))
    note = f"the layers or relations {distinct!r:.80} are merged (layer= picks one)"
    return [note] if len(distinct) > 1 else []


def absent_ties(
    table: Table, header: list[str] | None, chosen: list[int], request: Request, notes: list[str]
) -> np.ndarray | None:
    """The rows to drop because a further column says, by 0 or "no", that they are not edges.

    The signs are that such rows are common in a column of weights, or that all pairs are listed.
    """
    ends, names = chosen[:2], dict(enumerate(map(column_name, header or ())))
    others = list(range(0 if header else max(ends), min(table.widths.max(), 40)))
    others = [j for j in others if j not in ends and not BOOKKEEPING.fullmatch(names.get(j, "-"))]
    wanted = [column_name(request.weight)] if isinstance(request.weight, str) else _TIES
    weights = chosen[2:] or [j for j in others if names.get(j) in wanted][:1]
    weights = weights or (others[:1] if len(others) == 1 or not header else [])
    doubts = {}
    for j in () if request.zeros == "keep" else weights or others:
        codes = table.column(j)
        used = np.flatnonzero(np.bincount(codes)).tolist()
        noes = [c for c in used if is_zero(table.texts[c]) or table.texts[c].lower() in _NO]
        if not (absent := np.isin(codes, noes)).any():
            continue
        stated = np.sum(absent & (codes > 0)) if weights else 0
        common = stated > (0 if len(used) <= 2 else max(1, len(table) / 10))
        if common or request.zeros == "drop" or _lists_all_pairs(*map(table.column, ends)):
            doubts[f"column {j}" + f" ({names.get(j)})" * (j in names)] = absent
        elif stated:
            notes.append(f'{stated:,} rows of weight 0 count as edges (zeros="drop" drops them)')
    if not doubts:
        return None
    (where, absent), *more = doubts.items()
    if request.zeros == "drop" and not more:
        notes.append(f"{absent.sum():,} rows with no tie in {where} left out")
        return absent
    which = f", and name the tie with columns=({ends[0]}, {ends[1]}, COLUMN)" * bool(more)
    raise ValueError(
        f"some rows, such as line {table.lines[np.argmax(absent)]}, have 0 or the like in "
        f'{" or ".join(doubts):.200}. If that means no tie use zeros="drop"{which}. If they are '
        'edges use zeros="keep" (--zeros).'
    )


def _lists_all_pairs(a: np.ndarray, b: np.ndarray) -> bool:
    nodes = count_values(np.append(a, b))
    possible = min(nodes * (nodes - 1) / 2, count_values(a) * count_values(b))
    return (
        possible > 3
        and len(a) >= 0.9 * possible
        and count_pairs(a[a != b], b[a != b]) >= 0.75 * possible
    )


def count_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many distinct ordered pairs two columns hold."""
    keys = np.sort(first.astype(np.int64) << 32 | second)
    return len(keys) - int(np.count_nonzero(keys[1:] == keys[:-1]))


def count_values(column: np.ndarray) -> int:
    """How many distinct values a column holds, besides the empty cell."""
    return int(np.count_nonzero(np.bincount(column)[1:]))


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The Jaccard index of the values in two columns."""
    size = max(first.max(), second.max()) + 1
    a, b = (np.bincount(column, minlength=size)[1:] > 0 for column in (first, second))
    return int(np.sum(a & b)) / max(int(np.sum(a | b)), 1)
