"""Edge lists and other tables: SNAP, KONECT, Gephi, Netzschleuder, contact lists, workbooks.

From top to bottom, this module asks the questions that the package's docstring lists, and acts on
their answers. `values.settle_values` then asks the last two.
"""

import numpy as np

from ...text.delimiters import SPACES
from ...text.source import Source
from ...text.table import Table, read_table
from ..edges import Edges, Request, two_modes
from ..fields import Field
from .adjlist import read_adjacency_list
from .columns import ChosenColumns, further_fields, keep_layer, resolve_columns
from .comments import ask_which_lines_are_comments
from .declared import declared_direction, konect_kind, note_missing_edges
from .dialects import mixes_spaces_with_tabs, plain_text
from .ends import (
    ask_if_rows_list_neighbours,
    ask_if_rows_list_nodes,
    ask_which_columns_are_nodes,
    usual_ends,
)
from .groups import ask_if_blank_cells_repeat, fill_groups, grouped_ends
from .header import (
    ask_if_first_row_is_a_header,
    commented_header,
    refuse_rows_beyond_header,
    take_header,
)
from .layouts import ask_if_table_is_a_matrix
from .market import ask_if_first_row_is_a_size, read_market
from .matrix import read_matrix
from .names import named_ends
from .nodes import number_nodes
from .ties import ask_if_zero_means_no_tie
from .titles import ask_which_rows_are_titles
from .weights import ask_which_column_is_the_weight, read_weights


def read_tabular(source: Source, request: Request, kind: str | None) -> tuple[Edges, str]:
    """The edges in a text file or a workbook, and the name of its format for the report.

    `kind` is "edgelist", "adjacency", "biadjacency", "adjlist", or None to find out.
    """
    table = load_table(source, request)
    if _kind_is_open(table, request, kind) and ask_if_first_row_is_a_size(table):
        return read_market(source, request, table), "Matrix Market"
    return edges_of_table(table, request, kind, source.notes)


def load_table(source: Source, request: Request) -> Table:
    """Split a file into rows and cells, with its comments set aside."""
    text, delimiter = plain_text(source, request)

    def split(markers: tuple[str, ...], delimiter: str | None = delimiter) -> Table:
        return read_table(
            source,
            text=text,
            comments=markers,
            decimal=request.decimal,
            sheet=request.sheet,
            delimiter=delimiter,
        )

    if request.comments is None:
        table, markers = ask_which_lines_are_comments(split, source.notes)
    else:
        markers = tuple(request.comments)
        table = split(markers)

    if not source.is_workbook and mixes_spaces_with_tabs(table):
        return split(markers, SPACES)
    return table


def _kind_is_open(table: Table, request: Request, kind: str | None) -> bool:
    """Whether neither the user nor the file has said what kind of table it is."""
    return kind is None and request.columns is None and not konect_kind(table)


def edges_of_table(
    table: Table, request: Request, kind: str | None, notes: list[str]
) -> tuple[Edges, str]:
    """Like `read_tabular`, for a table that is already split into cells."""
    if not len(table):
        raise ValueError("it has no edges: the network is empty.")
    if kind == "adjlist":
        return read_adjacency_list(table, request, notes), "adjacency list"

    if request.header is None:
        num_titles = ask_which_rows_are_titles(table, notes)
        table.keep(slice(num_titles, None))

    if kind in ("adjacency", "biadjacency") or _kind_is_open(table, request, kind):
        layout = ask_if_table_is_a_matrix(table, kind, request.header)
        if layout is not None:
            return read_matrix(table, layout, request, notes), "adjacency matrix"

    return _read_edge_list(table, request, notes), "edge list"


def _read_edge_list(table: Table, request: Request, notes: list[str]) -> Edges:
    """Read a table in which each row is an edge."""
    header = _find_header(table, request, notes)
    chosen = _choose_columns(table, header, request, notes)
    note_missing_edges(table, notes)
    layer_column = keep_layer(table, header, chosen, request.layer, notes)

    edges = join_nodes(table, chosen.ends, request)
    _note_negative_ids(edges, notes)
    edges.directed = declared_direction(table, header, konect_kind(table))

    fields = further_fields(table, header, chosen, layer_column)
    tie_column = chosen.weight
    if tie_column is None:
        tie_column = ask_which_column_is_the_weight(table, header, chosen.ends, fields, request)
    if tie_column is not None:
        _mark_tie(edges, table, fields, tie_column)
    edges.fields = list(fields.values())

    if konect_kind(table):  # its format says that every row is an edge
        request.zeros = request.zeros or "keep"
    absent = ask_if_zero_means_no_tie(table, chosen.ends, fields, request, notes)
    if absent is not None:
        edges = _drop_rows(edges, table, absent)

    if request.weight:
        edges.weight = read_weights(table, chosen.ends, tie_column, notes)
        if tie_column is not None:
            notes.append(f"weights from {fields[tie_column].title}")
    request.layer = None  # it has been picked here, so `read_network` must not look for it again
    return edges


def _find_header(table: Table, request: Request, notes: list[str]) -> list[str] | None:
    """The names of the columns, if any. A row of them is removed from the table."""
    header = commented_header(table, request)
    first_row_is_header = request.header
    if first_row_is_header is None:
        first_row_is_header = ask_if_first_row_is_a_header(table, request, header, notes)

    return take_header(table, notes) if first_row_is_header else header


def _choose_columns(
    table: Table, header: list[str] | None, request: Request, notes: list[str]
) -> ChosenColumns:
    """The columns that the user, the header or the format names, or else the likeliest."""
    named = _named_columns(table, header, request)

    num_blank = ask_if_blank_cells_repeat(table)
    if num_blank and (named is None or min(named.ends) < num_blank):
        fill_groups(table, num_blank, notes)

    chosen = named
    if chosen is None:
        ends = grouped_ends(table, num_blank) or _guess_ends(table, header, request, notes)
        chosen = ChosenColumns(ends)

    if header and request.columns is None:
        refuse_rows_beyond_header(table, header)
    return chosen


def _named_columns(
    table: Table, header: list[str] | None, request: Request
) -> ChosenColumns | None:
    if request.columns is not None:
        return resolve_columns(request.columns, table, header)
    ends = named_ends(header or ())
    if ends is not None:
        return ChosenColumns(ends)
    return ChosenColumns((0, 1)) if konect_kind(table) else None


def _guess_ends(
    table: Table, header: list[str] | None, request: Request, notes: list[str]
) -> tuple[int, int]:
    """The two columns of nodes, where nothing names them."""
    ask_if_rows_list_neighbours(table, header)

    usual = usual_ends(table, header)
    ends = ask_which_columns_are_nodes(table, header, usual, request)
    if ends == usual:
        ask_if_rows_list_nodes(table, header, ends)

    if ends[0] == 1:
        notes.append("first column taken as a time, a layer or a row number")
    return ends


def join_nodes(table: Table, ends: tuple[int, int], request: Request) -> Edges:
    """An edge for each row. `number_nodes` asks if odd labels are nodes."""
    codes = np.stack([table.column(column) for column in ends], axis=1)
    if konect_kind(table) == "bip":
        left_labels, tails = number_nodes(table, codes[:, :1], request)
        right_labels, heads = number_nodes(table, codes[:, 1:], request)
        labels = two_modes(left_labels, right_labels, len(table))
        return Edges(labels, tails[:, 0], heads[:, 0] + len(left_labels))

    labels, nodes = number_nodes(table, codes, request)
    if request.columns is None and labels == [0, 1] and min(len(table), table.widths.max()) > 2:
        raise ValueError(
            "its nodes would be just 0 and 1, so it may be a matrix with faulty labels. Correct "
            f"them, or give columns={ends} if it is an edge list."
        )
    return Edges(labels, nodes[:, 0], nodes[:, 1])


def _note_negative_ids(edges: Edges, notes: list[str]) -> None:
    least = edges.labels[0]  # numbers are sorted
    if isinstance(least, int) and least < 0:
        notes.append(f"{least} is taken as a node, though a negative id may stand for nobody")


def _mark_tie(edges: Edges, table: Table, fields: dict[int, Field], column: int) -> None:
    """Record that a column holds the value of each tie."""
    may_hold_codes = konect_kind(table) is None
    fields[column] = fields[column]._replace(is_tie=True, may_hold_codes=may_hold_codes)
    edges.has_weights = bool(table.numeric[table.column(column)].any())


def _drop_rows(edges: Edges, table: Table, absent: np.ndarray) -> Edges:
    """Leave out the rows that deny a tie. Their nodes stay."""
    table.keep(~absent)
    if not len(table):
        raise ValueError("no row has a tie: the network is empty.")
    return edges.select(~absent)
