"""Which rows of an edge table are titles or a header, and which columns hold the nodes."""

from collections.abc import Sequence

import numpy as np

from .cells import column_name, is_number
from .edges import WEIGHT_NAMES, Request
from .table import Table, split_line

_STEMS = (
    "node",
    "nodeid",
    "id",
    "vertex",
    "v",
    "n",
    "user",
    "person",
    "gene",
    "protein",
    "actor",
    "character",
    "name",
    "individual",
)
_PAIRS = [
    *((f"source{s}", f"target{s}") for s in ("", "id", "node", "nodeid", "index", "name", "label")),
    *((f"from{s}", f"to{s}") for s in ("", "id", "node", "nodeid")),
    *(("src", "dst"), ("src", "dest"), ("src", "tgt"), ("src", "trg"), ("source", "destination")),
    *(("origin", "destination"), ("sender", "receiver"), ("sender", "recipient"), ("ego", "alter")),
    *((f"{stem}{a}", f"{stem}{b}") for stem in _STEMS for a, b in ("12", "ab")),
]
# These are as likely to be labels, so they count as a header only above numbers.
_WEAK_PAIRS = {("i", "j"), ("u", "v"), ("v1", "v2"), ("n1", "n2"), ("va", "vb"), ("na", "nb")}
_MAX_TITLE_ROWS = 20


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    names = [column_name(cell) for cell in header]
    for tail, head in (*_PAIRS, *sorted(_WEAK_PAIRS)):
        if tail in names and head in names:
            return names.index(tail), names.index(head)
    return None


def drop_titles(table: Table, notes: list[str]) -> None:
    """Remove the lines above the table proper."""
    top = min(len(table) - 1, _MAX_TITLE_ROWS)
    rows = [table.row(i) for i in range(top + 1)]
    filled = [sum(map(bool, row)) for row in rows]
    wordy = [not all(is_number(cell) for cell in row[:2]) for row in rows]
    skip = next((i for i, number in enumerate(filled) if number > 1), 0)
    headed = [i for i in range(top) if _is_plain_header(rows[i], rows[i + 1 :])]
    if (
        headed
        and all(wordy[: headed[0]])
        and not any(
            rows[headed[0]][0] in row[:2] for row in rows[headed[0] + 1 :] if row != rows[headed[0]]
        )
    ):
        skip = max(skip, headed[0])
    elif table.delimiter is None and False in wordy:
        # Prose above rows of numbers. Its last line is kept if it can be their header.
        first = wordy.index(False)
        if (
            first
            and not any(wordy[first:])
            and top - first >= 1
            and not any(len(r) == 2 and any(map(is_number, r)) for r in rows[:first])
        ):
            skip = first - (filled[first - 1] == filled[first])
    if skip:
        notes.append(f"{skip} title line{'s' * (skip > 1)} skipped")
        table.keep(slice(skip, None))


def _is_plain_header(row: list[str], below: list[list[str]]) -> bool:
    if (ends := named_ends(row)) is None:
        return False
    names = tuple(column_name(row[j]) for j in ends)
    return (names not in _WEAK_PAIRS and not names[0].endswith(("1", "a"))) or (
        not any(
            column_name(cell).startswith(names[0][:-1])
            for other in below
            if other != row
            for cell in other[:2]
        )
        and (
            names not in _WEAK_PAIRS
            or all(is_number(cell) for other in below for cell in other[:2])
        )
    )


def take_header(table: Table, request: Request) -> list[str] | None:
    """The names of the columns, if any. A row of them is removed from the table."""
    first = table.row(0)
    if request.header or (request.header is None and _starts_with_header(table, request)):
        table.keep(slice(1, None))
        table.drop_repeats_of(first)
        if len(table) and table.widths.min() == len(first) + 1 and named_ends(first):
            return ["", *first]  # R writes no name for its column of row numbers
        return first
    above = [text for line, text in table.comments if line < table.lines[0]]
    for text in above[::-1]:
        for delimiter in (table.delimiter, ",", None):
            names = split_line(text.lstrip("#% \t"), delimiter)
            wanted = [c for c in (*(request.columns or ()), request.weight) if isinstance(c, str)]
            asked = wanted and set(wanted) <= set(names)
            if (asked or named_ends(names)) and len(names) == table.widths.max():
                return names
    return None


def _starts_with_header(table: Table, request: Request) -> bool:
    first = table.row(0)
    below = [table.row(i) for i in range(1, min(len(table), _MAX_TITLE_ROWS))]
    if _is_plain_header(first, below) or any(c in first for c in request.columns or ()):
        return True
    if len(table) == 1:
        return False
    columns = [table.column(j) for j in range(min(len(first), 8))]
    numbers_below = [bool(np.all(table.numeric[c[1:]] | (c[1:] == c[0]))) for c in columns]
    words = [not table.numeric[c[0]] for c in columns]
    if any(n and w for n, w in zip(numbers_below[2:], words[2:])) and all(words):
        return True
    if len(first) < 2:
        return False
    ends = np.concatenate([columns[0][1:], columns[1][1:]])
    if all(words[:2]) and not np.isin([columns[0][0], columns[1][0]], ends).any():
        if any(numbers_below[:2]) or column_name(first[-1]) in WEIGHT_NAMES:
            return True
        if all(words) and len(table) > 4 and len(np.unique(ends)) < len(ends):
            raise ValueError(
                f"line {table.lines[0]}, {first!r:.80}, may be a header or an edge. "
                "Say which with header=True or False (--header, --no-header)."
            )
    if (
        len(first) == 2
        and first[1] == str(len(table) - 1)
        and first[0] == str(len(np.unique(ends)))
    ):
        raise ValueError(
            f"line {table.lines[0]} may be an edge, or the numbers of nodes and edges. "
            "Skip it with header=True (--header) or keep it with header=False (--no-header)."
        )
    return False


def resolve(column: int | str, header: list[str] | None, width: int) -> int:
    if isinstance(column, str):
        names = [column_name(cell) for cell in header or ()]
        if column in (header or ()) or column_name(column) in names:
            return (
                header.index(column)
                if header and column in header
                else names.index(column_name(column))
            )
        raise ValueError(f"no column is named {column!r}. The header is {header!r:.200}.")
    if not 0 <= column < width:
        raise ValueError(f"there is no column {column}: they run from 0 to {width - 1}.")
    return int(column)


def guess_ends(table: Table, header: list[str] | None, request: Request) -> tuple[int, int]:
    """The two columns of nodes where no name marks them. An error if that is in doubt."""
    if (
        header is not None
        and len(header) > 2
        and column_name(header[0]) in ("", "t", "time", "timestamp", "date")
    ):
        if table.widths.max() <= 5:
            return 1, 2
    if table.widths.max() == 2:
        return 0, 1
    advice = "Name the columns of the two nodes, counted from 0: columns=(0, 1) or (1, 2) (--columns 0 1)."
    if table.widths.max() > 6:
        raise ValueError(
            f"it has {table.widths.max()} columns but is not a square matrix. {advice}"
        )
    if table.delimiter is None and header is None:
        uneven = np.flatnonzero(table.widths != table.widths[0])
        if uneven.size:
            raise ValueError(
                f"line {table.lines[uneven[0]]} has {table.widths[uneven[0]]} fields and line "
                f"{table.lines[0]} has {table.widths[0]}. Quote labels that contain spaces. For an "
                f'adjacency list use format="adjlist". Otherwise: {advice}'
            )
    a, b, c = (table.column(j) for j in range(3))
    first, second, outer = _overlap(a, b), _overlap(b, c), _overlap(a, c)
    stamps = [table.texts[code] for code in a[:10_000]]
    ordered = all(map(str.isdecimal, stamps)) and all(
        (len(x), x) <= (len(y), y) for x, y in zip(stamps, stamps[1:])
    )
    if ordered and len(table) >= 50 and first <= 0.05 and second >= 0.5 and not np.any(b == c):
        return 1, 2
    if request.weight and table.numeric[c].all() and table.widths.max() == 3:
        return 0, 1
    pairs = len(np.unique(b.astype(np.int64) << 32 | c))
    like_contacts = (
        ordered and second >= 0.5 and pairs < len(b) and not np.any(b == c) and np.any(a == b)
    )
    kinds = [bool(table.numeric[column].all()) for column in (a, b, c)]
    if second > 1.5 * first or like_contacts or (kinds[0] and not kinds[1] and not kinds[2]):
        raise ValueError(f"the first column may be a time or a row number, not a node. {advice}")
    if outer > 1.5 * first and not kinds[1]:
        raise ValueError(f"the nodes may be in the first and third columns. {advice}")
    return 0, 1


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The Jaccard index of the values in two columns."""
    size = max(first.max(), second.max()) + 1
    a, b = (np.bincount(column, minlength=size) > 0 for column in (first, second))
    return float(np.sum(a & b) / np.sum(a | b))
