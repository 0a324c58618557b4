"""`read_contacts`, which takes a table to a temporal network and says what it assumed."""

import os
import sys
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...._base.checks import choice
from ...._base.text import counted
from ...._network.labels import Labels
from ...._network.network import count_components
from ...._network.temporal.inputs import Length, stretches
from ...._network.temporal.network import TemporalNetwork, build_temporal, describe_temporal
from ...text.cells import lookalikes
from ...text.dates import DAY_ORDERS
from ...text.source import Source, naming
from ..edges import Request
from ..tables.columns import column_values
from ..tables.declared import declared_direction, konect_kind, note_missing_edges
from ..tables.edgelist import load_table
from .cells import Cells, FileCells, FrameCells
from .layout import (
    ContactRequest,
    Layout,
    ask_if_unused_column_holds_lengths,
    find_header,
    find_layout,
)
from .rows import (
    Rows,
    ask_if_negative_ids_are_nodes,
    halved_if_mirrored,
    without_missed_calls,
    without_missing,
)
from .switches import ask_if_rows_switch_links, find_switches
from .times import PLAIN_NUMBERS, ask_how_long_contacts_last, unix_unit

if TYPE_CHECKING:
    from pandas import DataFrame


def read_contacts(
    path: "str | os.PathLike[str] | DataFrame",
    *,
    duration: Length | str | None = None,
    grid: Length | None = None,
    period: Length | None = None,
    repeat: bool = True,
    directed: bool | None = None,
    weight: bool | str | None = None,
    columns: Sequence[int | str] | None = None,
    time_columns: Sequence[int | str] | int | str | None = None,
    dates: str | None = None,
    missing: Sequence[Hashable] | None = None,
    header: bool | None = None,
    comments: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> TemporalNetwork:
    """Read time-stamped contacts from a table, and say on stderr what was found and assumed.

    Each row has two nodes and a time, or a start and an end. Or one row says that a link came up,
    and another that it went down. The rows may be in any order, and may repeat. Without a header,
    the usual orders are recognised: `time node node` as in SocioPatterns, `node node time` as in
    SNAP, and `node node weight time` as in KONECT. A table that can be read in two ways gives an
    error that names the option that settles it.

    Times keep their own unit, and dates become seconds since 1970.

    Args:
        path: A delimited text file, which may be compressed; a workbook; or a pandas DataFrame.
        duration: How long each contact lasts from its time on, or the name of a column that says
            so. If the rows have an end, a number is added to that. By default it is the step at
            which the contacts were sampled, such as the 20 seconds of SocioPatterns, and the reader
            asks if there is none.
        grid: Round the times outwards to multiples of this length, which gathers the contacts into
            snapshots. They then need no `duration`.
        period: The time from the first contact to its next repeat. By default the repeat follows
            the end of the last contact at once.
        repeat: Whether the contacts repeat. If not, no run outlasts the period.
        directed: Whether a row u, v means only that v copies u. By default the file decides, and
            one that does not say is read as undirected.
        weight: True to use the weights, or the name of their column. If there is none, each row
            weighs 1, so that rows which overlap add up. False takes every row as a contact even if
            its weight is negative, or if it says "down".
        columns: The columns of the two nodes, by name or by number from 0. A third gives the
            weights, and implies `weight=True`.
        time_columns: The column of the time, or the two of the start and the end.
        dates: The order of day, month and year, where the table leaves it open: `"dmy"`, `"mdy"` or
            `"ymd"`; or `"none"` for numbers such as 20240131 that are no dates.
        missing: The ids that stand for nobody, whose rows are left out; or `[]` if every id is a
            node. By default the reader asks if a few ids are negative.
        header: Whether the first row names the columns. By default it does if it holds no time.
        comments: The characters that start a comment line, as in `read_network`.
        decimal: The decimal mark, `"."` or `","`, where the table leaves it open.
        encoding: The encoding of the text, if it is neither Unicode nor Windows-1252.
        sheet: The sheet to read, if a workbook has several.
        quiet: Whether to leave out the report.

    Returns:
        The network, which starts with its first contact.

    Raises:
        ValueError: If the table is damaged, too large, or open to two readings. The message names
            the file, and says what to do.
        OSError: If the file cannot be opened.

    Example:
        ```python
        from pathlib import Path

        Path("calls.csv").write_text("caller,callee,start,end\\nann,bo,0,90\\nbo,cy,400,430\\n")
        contacts = jv.read_contacts("calls.csv", period=3600)
        ```
    """
    choice(directed, "directed", (None, True, False))
    choice(dates, "dates", (None, *DAY_ORDERS, PLAIN_NUMBERS))
    request = ContactRequest(
        weight=weight or len(columns or ()) == 3,
        columns=_listed(columns, "columns", (2, 3)),
        header=header,
        comments=comments,
        decimal=decimal,
        sheet=sheet,
        time_columns=_listed(time_columns, "time_columns", (1, 2)),
        duration=duration if isinstance(duration, str) else None,
    )
    has_length = duration is not None or grid is not None
    options = _Options(dates, directed, missing, has_length, asks_about_signs=weight is not False)

    is_frame = isinstance(path, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    name = "DataFrame" if is_frame else os.fspath(path)
    notes: list[str] = []
    with naming(name):
        # The text and the table are let go before the network is built.
        rows = _read_rows(*_open(path, is_frame, encoding, request, notes), request, options, notes)
        if duration is None or isinstance(duration, str):
            rows = without_missed_calls(rows, grid is not None, notes)
        length = _duration(rows, duration, grid, notes)
        when = stretches(len(rows.pairs), rows.start, rows.end, length, grid)
        labels = Labels(rows.labels)
        net = build_temporal(labels, rows.pairs, when, rows.weight, rows.directed, period, repeat)

    if not quiet:
        if repeat and period is None:
            notes.append("taken to repeat as soon as it ends (period= or repeat= says otherwise)")
        print(_report(net, os.path.basename(name), rows, notes), file=sys.stderr)
    return net


class _Options(NamedTuple):
    dates: str | None
    directed: bool | None
    missing: Sequence[Hashable] | None
    has_length: bool  # whether the user has said how long the contacts last
    asks_about_signs: bool


def _listed(
    columns: Sequence[int | str] | int | str | None, name: str, lengths: tuple[int, int]
) -> list[int | str] | None:
    if columns is None:
        return None
    listed = [columns] if isinstance(columns, int | str) else list(columns)
    if len(listed) not in lengths:
        raise ValueError(f"{name} must list {lengths[0]} or {lengths[1]} columns, not {columns!r}.")
    return listed


def _open(
    path: "str | os.PathLike[str] | DataFrame",
    is_frame: bool,
    encoding: str | None,
    request: ContactRequest,
    notes: list[str],
) -> tuple[Cells, list[str] | None]:
    """The cells below any header, and that header."""
    if is_frame:
        frame = FrameCells(path)
        return frame, frame.header
    source = Source(path, encoding)
    if source.holds_arrays:
        raise ValueError("it holds arrays. Give those to TemporalNetwork.from_contacts.")
    table = load_table(source, request)
    notes += source.notes
    return FileCells(table, request), find_header(table, request, notes)


def _read_rows(
    cells: Cells,
    header: list[str] | None,
    request: ContactRequest,
    options: _Options,
    notes: list[str],
) -> Rows:
    layout = find_layout(cells.table, header, request)
    unused = cells.unused_columns(layout)
    has_instants = len(layout.times) == 1 and layout.duration is None
    switches = find_switches(cells, unused) if has_instants and options.asks_about_signs else None
    if switches is not None:
        unused.remove(switches.column)
    elif has_instants and not options.has_length:
        ask_if_unused_column_holds_lengths(header, unused)
    _note_columns(header, layout, unused, notes)
    note_missing_edges(cells.table, notes)

    start, *end = cells.times(layout.times, options.dates, notes)
    unit = unix_unit(start)
    if unit is not None:
        notes.append(f"the times count {unit} since 1970, and so do duration and time_unit")

    labels, pairs = cells.nodes(layout.nodes)
    rows = Rows(
        labels=labels,
        directed=_direction(cells, header, options.directed, notes),
        pairs=pairs,
        start=start,
        end=end[0] if end else None,
        duration=None
        if layout.duration is None
        else cells.numbers(layout.duration, "the duration"),
        weight=_weights(cells, layout, request, options, len(start), notes),
    )
    if switches is not None:
        spans = ask_if_rows_switch_links(switches, pairs, start, rows.directed, notes)
        rows = rows.select(spans.rows)._replace(end=spans.end)
    if options.missing is None:
        ask_if_negative_ids_are_nodes(labels)
    return halved_if_mirrored(without_missing(rows, options.missing or (), notes), notes)


def _note_columns(
    header: list[str] | None, layout: Layout, unused: list[int], notes: list[str]
) -> None:
    def titles(columns: Sequence[int]) -> str:
        named = (f"{header[column]!r:.30}" if header else str(column) for column in columns)
        return f"column{'s' * (len(columns) > 1)} {', '.join(named):.200}"

    times = "starts and ends" if len(layout.times) > 1 else "times"
    notes.append(f"nodes from {titles(layout.nodes)}, and {times} from {titles(layout.times)}")
    if layout.duration is not None:
        notes.append(f"durations from {titles([layout.duration])}")
    if unused:
        notes.append(f"not used: {titles(unused)}")


def _direction(
    cells: Cells, header: list[str] | None, directed: bool | None, notes: list[str]
) -> bool:
    if directed is not None:
        return directed
    declared = declared_direction(cells.table, header, konect_kind(cells.table))
    if declared is None:
        notes.append("direction not stated, so read as undirected")
    elif np.any(declared) != np.all(declared):
        raise ValueError(
            "only some of its rows are directed. Read them all alike, with directed=True or False "
            "(--directed, --undirected)."
        )
    return bool(np.any(declared))


def _weights(
    cells: Cells, layout: Layout, request: Request, options: _Options, rows: int, notes: list[str]
) -> np.ndarray | None:
    if layout.weight is not None and options.asks_about_signs:
        ask_if_negative_rows_count(cells, layout.weight)
    if not request.weight:
        if layout.weight is not None:
            notes.append("weights present but not used (weight=True or --weight uses them)")
        return None
    if layout.weight is not None:
        return cells.numbers(layout.weight, "the weight")

    if cells.unused_columns(layout):
        raise ValueError(
            "weights were asked for, but no column is marked as theirs. Name one with weight= "
            "(--weight), or third in columns= (--columns)."
        )
    notes.append("each row weighs 1, so that rows which overlap add up")
    return np.ones(rows)


def ask_if_negative_rows_count(cells: Cells, column: int) -> None:
    """Is a row of negative weight a contact, or does it mark an enemy or the removal of an edge?

    Evidence: The column of weights has a negative value, whether or not weights were asked for.
    Threshold: One row is enough.
    Remedy: `weight=False` takes every row as a contact.
    """
    if np.any(column_values(cells.table, column) < 0):
        raise ValueError(
            "some rows have a negative weight, which may mark an enemy or the end of a tie. Leave "
            "them out, or take every row as a contact with weight=False (--no-weight)."
        )


def _duration(
    rows: Rows, duration: Length | str | None, grid: Length | None, notes: list[str]
) -> np.ndarray | Length | None:
    """The `duration` of `from_contacts`. A number that the user gave goes before any column."""
    if duration is not None and not isinstance(duration, str):
        if rows.duration is not None:
            notes.append(f"those durations replaced by {duration}")
        if rows.end is not None:
            notes.append(f"{duration} added to each end")
        return duration
    if rows.duration is not None or rows.end is not None or grid is not None:
        return rows.duration
    step = ask_how_long_contacts_last(rows.pairs, rows.start)
    notes.append(f"each contact taken to last {step:.12g} (duration= says otherwise)")
    return step


def _report(net: TemporalNetwork, name: str, rows: Rows, notes: list[str]) -> str:
    """A line on what was read, and a second on what was removed or assumed."""
    loops = int(np.sum(rows.pairs[:, 0] == rows.pairs[:, 1]))
    merged = len(rows.pairs) - loops - net.num_contacts
    changes = [f"{counted(loops, 'self-loop')} dropped"] if loops else []
    if merged:
        changes.append(f"{counted(merged, 'repeated or overlapping row')} merged")
    alike = lookalikes(net.labels)
    if alike:
        changes.append(f"{alike[0]!r} and {alike[1]!r} look alike, but are kept as two nodes")

    components, _ = count_components(net.aggregate())
    connection = "connected" if components == 1 else f"{components:,} components"
    return f"{name}: {describe_temporal(net)}, {connection}\n  {'; '.join(changes + notes)}"
