"""Numbers that describe each node, such as its age, from a table with a row for each."""

import os
from collections.abc import Sequence

import numpy as np

from ..._network.network import Network, NetworkLike, as_network
from ..text.cells import MISSING, SPREADSHEET_ERROR, column_name
from ..text.delimiters import HEADER_SEARCH_LINES
from ..text.source import Source, naming
from ..text.table import Table, read_table
from .respondents import DROPPED, Matching, find_nodes, shift_of
from .surveys.columns import NODE_NAMES, Sheet, check_rows, node_column

_NODES_SHOWN = 5


def read_covariates(
    path: str | os.PathLike[str],
    net: NetworkLike,
    columns: Sequence[str],
    *,
    ids_from: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, np.ndarray]:
    """Read columns of numbers from a table of nodes, in the network's order.

    The table has a column named node or id, and may have any others, so a table of surveys serves
    too. Rows for people who are not in the network are ignored. A node may have several rows, if
    those that give a value agree on it.

    Args:
        path: A delimited text file, which may be compressed, or a workbook.
        net: The network whose nodes the table lists.
        columns: The names of the columns to read.
        ids_from: 0 or 1, if the ids are not labels but positions that count from that number.
        decimal: The decimal mark, `"."` or `","`, where the table leaves it open.
        encoding: The encoding of the text, if it is neither Unicode nor Windows-1252.
        sheet: The sheet to read, if a workbook has several.

    Returns:
        For each name in `columns`, an array of floats with shape `[node]`.

    Raises:
        ValueError: If a column is not there or holds words, or a node has no value or two.
    """
    matching = Matching(ids_from)
    matching.check()
    net = matching.by_id(as_network(net))
    names = [columns] if isinstance(columns, str) else list(columns)

    with naming(path):
        wanted = set(map(column_name, names))
        table = _read_table(Source(path, encoding), wanted, decimal, sheet)
        nodes = _sheet_of_nodes(table, wanted)
        places = {name: _find_column(nodes, name) for name in names}
        check_rows(nodes)
        node_of_row = _keep_rows_of_nodes(nodes, net, matching)
        return {
            name: _value_of_each_node(nodes.body, place, name, node_of_row, net)
            for name, place in places.items()
        }


def _read_table(source: Source, wanted: set[str], decimal: str | None, sheet: str | None) -> Table:
    """The table, split by the delimiter that a header with one of the `wanted` names has."""
    table = read_table(source, decimal=decimal, sheet=sheet, names=wanted)
    if table.find_named_header(wanted) is not None:
        return table
    return read_table(source, decimal=decimal, sheet=sheet, names=NODE_NAMES)


def _sheet_of_nodes(table: Table, wanted: set[str]) -> Sheet:
    """The table from its header on. A title may have a word such as "name" in it too."""
    top_rows = range(min(len(table), HEADER_SEARCH_LINES))
    names = {top: set(map(column_name, table.row(top))) for top in top_rows}
    headers = [top for top in top_rows if not names[top].isdisjoint(NODE_NAMES)]
    if not headers:
        raise ValueError("it needs a header, in which the column of labels is named node or id.")
    return Sheet(table, max(headers, key=lambda top: len(names[top] & wanted)))


def _find_column(sheet: Sheet, name: str) -> int:
    """The column that is called `name`, or else is called so but for case, punctuation or unit."""
    exact = [column for column, cell in enumerate(sheet.header) if cell == name]
    found = exact or sheet.named([column_name(name)])
    if not found:
        listed = ", ".join(map(repr, sheet.header))
        raise ValueError(f"it has no column {name!r}. Name one of {listed:.400}.")
    if len(found) > 1:
        raise ValueError(
            f"columns {found[0] + 1} and {found[1] + 1} may both be {name!r}. Rename one."
        )
    return found[0]


def _keep_rows_of_nodes(sheet: Sheet, net: Network, matching: Matching) -> np.ndarray:
    """Remove the rows of strangers, and return the node of each other row."""
    table = sheet.body
    codes, id_of_row = np.unique(table.column(node_column(sheet, net)), return_inverse=True)
    found = find_nodes(net, table.texts_of(codes))

    absent = np.setdiff1d(np.arange(net.num_nodes), found.nodes)
    if absent.size:
        shift = shift_of(net, found.ids) if matching.ids_from is None else None
        raise ValueError(
            shift
            or f"it has no row for {_some_nodes(net, absent)}. Give every node a row. If the ids "
            "are positions in the network's order, say where they start with ids_from=."
        )

    node_of_row = found.nodes[id_of_row]
    table.keep(node_of_row != DROPPED)
    return node_of_row[node_of_row != DROPPED]


def _value_of_each_node(
    table: Table, column: int, name: str, node_of_row: np.ndarray, net: Network
) -> np.ndarray:
    cells = table.column(column)
    blanks = [code for code in np.unique(cells) if _is_blank(table.texts[code])]
    is_filled = ~np.isin(cells, blanks)
    cells = cells[is_filled]
    lines = table.lines[is_filled]
    nodes = node_of_row[is_filled]

    words = np.flatnonzero(~table.numeric[cells])
    if words.size:
        raise ValueError(
            f"line {lines[words[0]]}: column {name!r} has {table.texts[cells[words[0]]]!r:.40}, "
            "which is not a number. Write it as numbers, such as 0 and 1 for two groups."
        )
    numbers = table.numbers(cells, f"the value of {name!r}", lines)
    if not np.isfinite(numbers).all():
        raise ValueError(f"column {name!r} has a number that is too large. Correct it.")

    answering, first_row = np.unique(nodes, return_index=True)
    if len(answering) < net.num_nodes:
        absent = np.setdiff1d(np.arange(net.num_nodes), answering)
        raise ValueError(
            f"column {name!r} has no value for {_some_nodes(net, absent)}. Every node needs one, "
            "so fill in an estimate such as the mean."
        )

    values = numbers[first_row]
    clashes = np.flatnonzero(numbers != values[nodes])
    if clashes.size:
        row = clashes[0]
        node = nodes[row]
        raise ValueError(
            f"line {lines[row]}: node {net.labels[node]!r} has {numbers[row]:.15g} in column "
            f"{name!r}, but {values[node]:.15g} in line {lines[first_row[node]]}. Give each node "
            "one value."
        )
    return values


def _is_blank(text: str) -> bool:
    return text.casefold() in {*MISSING, "."} or bool(SPREADSHEET_ERROR.fullmatch(text))


def _some_nodes(net: Network, nodes: np.ndarray) -> str:
    shown = ", ".join(f"{net.labels[node]!r:.40}" for node in nodes[:_NODES_SHOWN])
    return f"node {shown}" if len(nodes) == 1 else f"{len(nodes):,} nodes, such as {shown}"
