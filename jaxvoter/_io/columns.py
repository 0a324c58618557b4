"""What each column of an edge table is. Where that is in doubt, the user is asked."""

import itertools
import re

import numpy as np

from .cells import MISSING, column_name, is_zero
from .edges import LAYER_NAMES, WEIGHT_NAMES, Request
from .fields import MAX_FIELDS, TIME_NAMES, Field, rough_values
from .table import Table

# Columns that say when, where or which row, and never whether there is an edge.
BOOKKEEPING = re.compile(rf"{TIME_NAMES.pattern}|.*id|index|row|key|type|layer|")
_LEADING = ("", "t", "time", "timestamp", "date", *LAYER_NAMES)
_NODE_TABLE = ("id", "ids", "nodeid", "node", "vertex", "name", "label")
_TIES = (*WEIGHT_NAMES, "tie", "edge", "link", "connected", "present", "exists", "label")
_NO = MISSING | {"false", "no", "absent"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d:\d\d")
_SAMPLE = 200_000  # rows that are compared pair by pair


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


def guess_ends(table: Table, header: list[str] | None, request: Request) -> tuple[int, int]:
    """The two columns of nodes where no name marks them: the first two, if nothing rivals them."""
    width, names = int(table.widths.max()), [column_name(cell) for cell in header or ()]
    first = int(2 < width <= 5 and bool(names) and names[0] in _LEADING)
    ends = (first, first + 1)
    if width > first + 2:
        _check_shape(table, header)
        if rival := _rival(table, first, names, request):
            doubt, pair = rival
            if doubt and request.layer is None:
                raise ValueError(f"{doubt}. {_advice(ends, pair)}")
            return pair
    a, b = (table.column(j) for j in ends)
    if len(table) > 2 and _count(a) == len(a) and _count(b) > 1:
        unlike = header or table.numeric[a[0]] != table.numeric[b[0]]
        if (unlike and not _overlap(a, b)) or (not first and names and names[0] in _NODE_TABLE):
            raise ValueError(
                "it seems to list nodes and their attributes, one node a row. Give the file of "
                f"edges, or columns={ends} if these are edges."
            )
    return ends


def _advice(ends: tuple[int, int], pair: tuple[int, int]) -> str:
    return (
        f"Name the two columns of nodes, from 0: columns={ends} or {pair} "
        f"(--columns {pair[0]} {pair[1]}). layer= (--layer) picks one layer."
    )


def _rival(
    table: Table, first: int, names: list[str], request: Request
) -> tuple[str | None, tuple[int, int]] | None:
    """Why the third column may hold nodes (None if it surely does), and the likelier pair.

    Two columns of nodes share many values, seldom within a row, and make many distinct pairs.
    """
    a, b, c = (table.column(first + j) for j in range(3))
    later, outer = (first + 1, first + 2), (first, first + 2)
    near, next_, far = _overlap(a, b), _overlap(b, c), _overlap(a, c)
    numeric = [bool(table.numeric[x[x > 0]].all()) for x in (a, b, c)]
    ordered = _rises(table, a)
    contacts = ordered and next_ >= 0.5 and not np.any(b == c)
    if contacts and len(table) >= 50 and near <= 0.05:
        return None, later
    stems = [re.sub(r"\d+$", "#", name) for name in names[first : first + 3]]  # id, pick1, pick2
    picks = len(stems) == 3 and stems[0] != stems[1] == stems[2] and stems[1].endswith("#")
    # A list of neighbours has a row for each node, and no node twice in a row.
    inside = np.isin(c[c > 0], a).all() if _count(a) == len(a) > 3 else False
    listed = picks or (inside and min(_count(b), _count(c)) > 2 and not np.any((c == a) | (c == b)))
    if listed and (names or len(table) >= 8 or not request.weight):
        header = ", header=True" * bool(names)
        return f'the first column may be a row number, or it is format="adjlist"{header}', later
    # A handful of rows overlap by chance, and asking for weights says what the third is.
    if request.weight and numeric[2] and near > 0 and len(table) < 20 and table.widths.max() == 3:
        return None
    more = [_pairs(x, y) >= 1.3 * _pairs(a, b) for x, y in ((b, c), (a, c))]
    shared = np.isin(np.unique(b[:_SAMPLE]), c).mean() >= 0.5
    layered = more[0] and shared and _count(a) <= _count(c) and (ordered or next_ >= near)
    counted = len(table) >= 8 and (contacts or (next_ >= 0.25 and ordered and _count(a) == len(a)))
    unlike = numeric == [True, False, False] or _DATE.match(table.texts[a[0]])
    tags = _overlap(b, table.column(first + 3)) if table.widths.max() > first + 3 else 0
    if far >= max(near, 0.5) <= tags or (far and tags >= 0.25 and table.widths.max() > 4):
        return "each node may be followed by its layer", outer
    if next_ > 1.5 * near or layered or counted or unlike:
        return "the first column may be a time, a layer or a row number, not a node", later
    spaces = ", or labels may contain spaces and need quotes" * (table.delimiter is None)
    for j in range(first + 3, table.widths.max()) if not numeric[0] else ():
        if _overlap(np.append(a, b), table.column(j)):
            return f"column {j} holds nodes too{spaces}", (first, j)
    if numeric[2] and not numeric[0]:
        return None
    # Words in the third column are a kind of edge only if the first two are plainly the nodes.
    plain = (near or (_count(c) < _count(b) and not more[1])) and not max(next_, far)
    words = not numeric[2] and not plain and _count(c) > 1
    if (
        (words and not (names and numeric[1]))
        or (not numeric[2] and len(table) > 2 and _count(b) == 1)
        or (far > 1.5 * near and far >= 0.5 and (more[1] or not numeric[1]))
    ):
        return f"the nodes may be in the first and third columns{spaces}", outer
    return None


def _check_shape(table: Table, header: list[str] | None) -> None:
    """Rows may differ in length only by an optional weight, which no label resembles."""
    advice = 'For an adjacency list use format="adjlist"' + ", header=True" * bool(header)
    advice += ". Otherwise name the two columns of nodes, from 0, as in columns=(0, 1)."
    if (width := table.widths.max()) > 6:
        raise ValueError(f"it has up to {width} columns but is not a square matrix. {advice}")
    uneven = np.flatnonzero(table.widths != table.widths[0])
    if header is None and uneven.size and table.widths[uneven[0]] > 1:
        third = np.unique(table.column(2))[1:]
        whole = all(table.texts[code].isdigit() for code in third)
        labels = table.numeric[np.append(table.column(0), table.column(1))]
        if width > 3 or not table.numeric[third].all() or (whole and labels.any()):
            raise ValueError(
                f"line {table.lines[uneven[0]]} has {table.widths[uneven[0]]} fields and line "
                f"{table.lines[0]} has {table.widths[0]}. Quote labels that contain spaces. "
                f"{advice}"
            )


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
        inside &= (table.column(3) == code) | (_overlap(table.column(1), table.column(3)) < 0.5)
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
    nodes = _count(np.append(a, b))
    possible = min(nodes * (nodes - 1) / 2, _count(a) * _count(b))
    return possible > 3 and len(a) >= 0.9 * possible and _pairs(a, b) >= 0.75 * possible


def _rises(table: Table, column: np.ndarray) -> bool:
    """Whether a column starts with whole numbers in order, as times would."""
    stamps = [(len(text), text) for text in map(table.texts.__getitem__, column[:10_000])]
    whole = all(text.removesuffix(".0").isdecimal() for _, text in stamps)
    return whole and all(x <= y for x, y in itertools.pairwise(stamps))


def count_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many distinct ordered pairs two columns hold."""
    keys = np.sort(first.astype(np.int64) << 32 | second)
    return 1 + int(np.count_nonzero(keys[1:] != keys[:-1]))


def _count(column: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(column)[1:]))


def _pairs(first: np.ndarray, second: np.ndarray) -> float:
    """How many edges two columns would make, judged from the first rows of a long table."""
    x, y = first[:_SAMPLE].astype(np.int64), second[:_SAMPLE]
    return len(np.unique((x << 32 | y)[x != y])) * len(first) / len(x)


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The Jaccard index of the values in two columns."""
    size = max(first.max(), second.max()) + 1
    a, b = (np.bincount(column, minlength=size)[1:] > 0 for column in (first, second))
    return int(np.sum(a & b)) / max(int(np.sum(a | b)), 1)
