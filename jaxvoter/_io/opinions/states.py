"""Initial states from tables, and the nodes that the labels in any table stand for."""

import os
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._network.degrees import Population, PopulationLike
from ..._network.temporal.network import TemporalNetwork, nodes_of
from ..._process.starts import MAX_OPINION
from ..text.cells import is_number, parse_labels
from ..text.source import Source, naming
from ..text.table import Table, read_table

# The names that each column may have. Of several in one header, the one listed first is used.
_OPINION_NAMES = ("opinion", "state", "value", "allele", "initial", "probability", "chance")
_LABEL_NAMES = ("label", "node", "id", "name", "vertex", "nodeid")


def read_state(
    path: str | os.PathLike[str],
    net: PopulationLike | TemporalNetwork,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read an initial state: an opinion for each node, or its chance of holding opinion 1.

    The table has the two columns `label` and `opinion`, with the rows in any order, or one column
    of opinions in the order of the nodes. The header is optional. With a header there may be
    further columns, and other usual names serve too, such as `node` and `probability`.

    Opinions are 0, 1, 2 and so on. If the numbers all lie in [0, 1] and some are not whole, each
    is that node's chance of holding 1.

    Args:
        path: A delimited text file, which may be compressed, or a workbook.
        net: The network whose nodes the table lists.
        encoding: The encoding of the text, if it is neither Unicode nor Windows-1252.
        sheet: The sheet to read, if a workbook has several.

    Returns:
        An array of shape `[node]` to pass as `initial`. Opinions are integers, and chances floats.

    Raises:
        ValueError: If a value is neither an opinion nor a chance, a label names no node, or a node
            is not listed exactly once.
        OSError: If the file cannot be opened.

    Example:
        ```python
        from pathlib import Path

        net = jv.Network.from_edges([("ann", "bo"), ("bo", "cy")])
        Path("start.csv").write_text("label,opinion\\ncy,1\\nann,0\\nbo,0\\n")
        initial = jv.read_state("start.csv", net)
        chance = jv.exact.exit_probability(net, jv.Voter(), initial)
        ```
    """
    net = nodes_of(net)
    with naming(path):
        state = state_table(path, encoding, sheet)
        return in_node_order(_opinions_or_chances(state.table, state.opinion_column), state, net)


class StateTable(NamedTuple):
    """The rows of a table of states, and which of its columns are used."""

    table: Table
    label_column: int | None
    opinion_column: int


def state_table(
    path: str | os.PathLike[str], encoding: str | None = None, sheet: str | None = None
) -> StateTable:
    table = read_table(Source(path, encoding), sheet=sheet, names=_OPINION_NAMES)
    return StateTable(table, *_take_columns(table))


def in_node_order(values: np.ndarray, state: StateTable, net: Population) -> np.ndarray:
    """`values`, which has an entry for each row, in the order of the nodes."""
    if state.label_column is not None:
        return values[_row_of_each_node(state.table, state.label_column, net)]
    _refuse_unnamed_labels(state.table, state.opinion_column, net)
    if len(values) != net.num_nodes:
        raise ValueError(f"it has {len(values):,} opinions for {net.num_nodes:,} nodes.")
    return values


def _take_columns(table: Table) -> tuple[int | None, int]:
    """Remove any header from `table`. Return its column of labels, if any, and that of opinions."""
    header = table.take_named_header(_OPINION_NAMES)
    if header is not None:
        opinion_column = next(header.index(name) for name in _OPINION_NAMES if name in header)
        for name in _LABEL_NAMES:
            if name in header:
                return header.index(name), opinion_column
        if len(header) == 2:  # The other column holds the labels, whatever its name.
            return 1 - opinion_column, opinion_column
        return None, opinion_column

    # A list of nodes, such as the zealots, must not pass for a column of opinions.
    if len(table) and table.widths.max() == 1 and table.find_named_header(_LABEL_NAMES) is not None:
        raise ValueError("its one column is headed as a list of nodes. Add a column named opinion.")

    # Skip titles, and a header with unknown names. A node that is lost here is reported as missing.
    while len(table) and not is_number(table.row(0)[-1]):
        table.keep(slice(1, None))

    if not len(table) or table.widths.max() > 2:
        raise ValueError("it needs the columns label and opinion, or one column of opinions.")
    if table.widths.max() == 1:
        return None, 0
    return 0, 1


def _refuse_unnamed_labels(table: Table, opinion_column: int, net: Population) -> None:
    """Refuse to take the rows in order, if a column of unknown name lists the nodes in another."""
    if len(table) != net.num_nodes:
        return
    for column in range(table.widths.max()):
        if column == opinion_column:
            continue
        listed = find_labels(net, table.texts_of(table.column(column)))
        if set(listed) == set(net.labels) and listed != list(net.labels):
            raise ValueError(
                f"column {column + 1} lists every node, but not in the network's order. Name it "
                "label to match the rows by it, or remove it to take the rows in order."
            )


def _opinions_or_chances(table: Table, column: int) -> np.ndarray:
    """The value in each row: integers for opinions, and floats for chances."""
    values = table.numbers(table.column(column), "the opinion")
    are_chances = values.max(initial=0) <= 1 and np.any(values % 1)
    is_opinion = (values == np.floor(values)) & (values < MAX_OPINION)

    bad_rows = np.flatnonzero((values < 0) | ~(is_opinion | are_chances))
    if bad_rows.size:
        row = bad_rows[0]
        raise ValueError(
            f"line {table.lines[row]}: {values[row]:g} is not one of the opinions 0, 1, "
            "... Chances must all lie in [0, 1]."
        )
    return values if are_chances else values.astype(np.int32)


def _row_of_each_node(table: Table, label_column: int, net: Population) -> np.ndarray:
    """The row that lists each node. Every node must have exactly one."""
    texts = table.texts_of(table.column(label_column))
    node_of_row = net.index(find_labels(net, texts))

    times_listed = np.bincount(node_of_row, minlength=net.num_nodes)
    bad_nodes = np.flatnonzero(times_listed != 1)
    if bad_nodes.size:
        node = bad_nodes[0]
        raise ValueError(
            f"node {net.labels[node]!r} is listed {times_listed[node]} times, not once."
        )
    return np.argsort(node_of_row)


def find_labels(net: Population, texts: Sequence[str]) -> list[Hashable]:
    """The labels of `net` that `texts` spell.

    A text that names no node is returned as it is, for the caller or `net.index` to refuse.
    """
    label_spelled = {str(label): label for label in net.labels}

    def find(text: str) -> Hashable:
        # An apostrophe in front keeps a spreadsheet from converting a label such as 007.
        for spelling in (text, text.removeprefix("'")):
            if spelling in label_spelled:
                return label_spelled[spelling]

        # The label 1 may be written as 1.0.
        (parsed,) = parse_labels([text])
        return label_spelled.get(str(parsed), text)

    return [find(text) for text in texts]
