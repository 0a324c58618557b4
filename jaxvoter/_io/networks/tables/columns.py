"""The columns of an edge list: which were chosen, what the others hold, and how two compare."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...text.cells import MAX_NAME_LENGTH, MISSING, column_name, is_number
from ...text.dates import is_day
from ...text.table import Table
from ..edges import LAYER_NAMES
from ..fields import MANY_VALUES, MAX_FIELDS, Field, rough_values

# What stands for no entry in a matrix or in a list of neighbours. Stata and SPSS write a full stop.
NO_ENTRY = MISSING | {"."}

# Two columns of layers, one after each node, have at least this `overlap`. A weight has less.
_LAYERS_OVERLAP = 0.5
# The column of the second node's layer, in a row "node layer node layer".
_SECOND_LAYER = 3


class ChosenColumns(NamedTuple):
    """The columns that make the edges, numbered from 0.

    Attributes:
        ends: The columns of the tail and of the head.
        weight: The column of the weights, if the user named it in `columns=`.
    """

    ends: tuple[int, int]
    weight: int | None = None


def resolve_columns(
    columns: Sequence[int | str], table: Table, header: list[str] | None
) -> ChosenColumns:
    """The two or three columns that the user gave, by number or by name."""
    width = int(table.widths.max())
    tail, head, *weight = (resolve_column(column, header, width) for column in columns)
    return ChosenColumns((tail, head), *weight)


def resolve_column(column: int | str, header: list[str] | None, width: int) -> int:
    if not isinstance(column, str):
        if not 0 <= column < width:
            raise ValueError(f"there is no column {column}: they run from 0 to {width - 1}.")
        return int(column)

    # The exact name goes before one that differs in case or punctuation.
    for spelling in (str, column_name):
        names = [spelling(cell) for cell in header or ()]
        if spelling(column) in names:
            return names.index(spelling(column))
    raise ValueError(f"no column is named {column!r}. The header is {header!r:.200}.")


def further_fields(
    table: Table, header: list[str] | None, chosen: ChosenColumns, layer_column: int | None
) -> dict[int, Field]:
    """The columns besides the nodes, the layer and any row names, by their numbers."""
    names = dict(enumerate(header or ()))
    columns = set(range(min(table.widths.max(), MAX_FIELDS))) | set(names)
    columns -= {*chosen.ends, layer_column}
    if names.get(0) == "":
        columns.discard(0)
    if chosen.weight is not None:
        columns.add(chosen.weight)
    return {column: _as_field(table, column, names.get(column, "")) for column in sorted(columns)}


def _as_field(table: Table, column: int, name: str) -> Field:
    first = table.texts[table.column(column, slice(1))[0]][:MAX_NAME_LENGTH]
    return Field(
        title=f"column {name!r:.40}" if name else f"column {column}",
        values=column_values(table, column),
        name=column_name(name),
        words=_few_words(table, column),
        is_dated=not is_number(first) and is_day(first),
    )


def column_values(table: Table, column: int) -> np.ndarray:
    """The `rough_values` of a column. Each distinct cell is parsed once."""
    codes = table.column(column)
    distinct = np.flatnonzero(np.bincount(codes))
    value_of_code = np.zeros(distinct[-1] + 1)
    value_of_code[distinct] = rough_values(table.texts_of(distinct))
    return value_of_code[codes]


def _few_words(table: Table, column: int) -> tuple[str, ...]:
    """The distinct filled cells of a column, if they are few and none is a number."""
    codes = np.flatnonzero(np.bincount(table.column(column))[1:]) + 1
    if len(codes) > MANY_VALUES or table.numeric[codes].any():
        return ()
    return tuple(table.texts_of(codes))


def keep_layer(
    table: Table,
    header: list[str] | None,
    chosen: ChosenColumns,
    layer: str | None,
    notes: list[str],
) -> int | None:
    """Keep the rows of `layer`, and return the column that holds it.

    Without a layer every row stays, and the report says if layers are merged.
    """
    taken = (*chosen.ends, chosen.weight)
    spare = [column for column in range(table.widths.max()) if column not in taken]
    names = {column: column_name(cell) for column, cell in enumerate(header or ())}
    named = [column for column in spare if names.get(column) in LAYER_NAMES]
    if layer is None:
        if named:
            codes = np.unique(table.column(named[0]))
            notes += merged_layers(table.texts_of(codes))
        return None

    # Without a header, a layer usually stands before the second node.
    leading = [] if header else [column for column in spare if column < max(chosen.ends)]
    code = table.texts.index(layer) if layer in table.texts else -1
    holding = [column for column in named or leading or spare if code in table.column(column)]
    if len(holding) != 1:
        raise ValueError(
            f"{len(holding) or 'no'} columns besides the nodes' hold the layer {layer!r}. Check "
            "its name, or name the nodes and the weight with columns=."
        )

    (layer_column,) = holding
    in_layer = table.column(layer_column) == code
    follows_first_node = not header and chosen.ends == (0, 2) and layer_column == 1
    if follows_first_node and _second_node_has_a_layer(table):
        in_layer &= table.column(_SECOND_LAYER) == code
    if not in_layer.any():
        raise ValueError(f"no edge has both its nodes in the layer {layer!r}.")

    table.keep(in_layer)
    notes.append(f"layer {layer!r} of column {layer_column}")
    return layer_column


def _second_node_has_a_layer(table: Table) -> bool:
    """Whether rows that start "node layer node" go on with another layer."""
    if table.widths.max() <= _SECOND_LAYER:
        return False
    return overlap(table.column(1), table.column(_SECOND_LAYER)) >= _LAYERS_OVERLAP


def merged_layers(layers: list[str]) -> list[str]:
    """A note for the report if there are several distinct layers, and otherwise none."""
    distinct = list(dict.fromkeys(layers))
    if len(distinct) < 2:
        return []
    return [f"the layers or relations {distinct!r:.80} are merged (layer= picks one)"]


def codes_of_words(table: Table, codes: np.ndarray) -> list[int]:
    """The distinct codes in a column that are not numbers. The empty cell is one of them."""
    return np.unique(codes[~table.numeric[codes]]).tolist()


def count_values(codes: np.ndarray) -> int:
    """How many distinct values a column holds, besides the empty cell."""
    return int(np.count_nonzero(np.bincount(codes)[1:]))


def are_distinct(codes: np.ndarray) -> bool:
    """Whether every row of a column has a value of its own."""
    return count_values(codes) == len(codes)


def count_pairs(first: np.ndarray, second: np.ndarray) -> int:
    """How many distinct ordered pairs two columns hold."""
    # Two codes of 32 bits make one key, which sorts faster than a row of two.
    keys = np.sort(first.astype(np.int64) << 32 | second)
    return len(keys) - int(np.count_nonzero(keys[1:] == keys[:-1]))


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Of the values that either column holds, the share that both hold: the Jaccard index."""
    num_codes = max(first.max(), second.max()) + 1
    in_first = np.bincount(first, minlength=num_codes)[1:] > 0
    in_second = np.bincount(second, minlength=num_codes)[1:] > 0
    in_both = int(np.sum(in_first & in_second))
    in_either = int(np.sum(in_first | in_second))
    return in_both / max(in_either, 1)
