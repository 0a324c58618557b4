"""What each column of a table of contacts holds, by the user's word, the header or its place."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ...text.cells import column_name, is_number
from ...text.table import Table
from ..edges import Request, find_weight
from ..fields import TIME_NAMES
from ..tables.columns import count_values, resolve_column
from ..tables.declared import konect_kind
from ..tables.header import HEADER_REMEDY, commented_header, refuse_rows_beyond_header, take_header
from ..tables.names import named_ends
from ..tables.titles import ask_which_rows_are_titles
from .positions import REMEDY, Column, ask_which_columns_are_times
from .times import is_time

# These are names as `column_name` spells them.
_WORDS_FOR_ENDS = (
    *(("start", "end"), ("start", "stop"), ("start", "finish"), ("begin", "end")),
    *(("onset", "terminus"), ("onset", "offset"), ("from", "to"), ("from", "until")),
)
_TIME_WORDS = ("", "t", "ts", "time", "timestamp", "date", "datetime", "at", "day")
_OTHER_TIME_NAMES = (
    "start",
    "onset",
    "begin",
    "when",
    "unixts",
    "epoch",
    "step",
    "snapshot",
    "frame",
)
_DURATION_NAMES = ("duration", "dur", "length", "dt")
_KONECT_WEIGHT = 2
_KONECT_TIME = 3


@dataclasses.dataclass
class ContactRequest(Request):
    """The options of `read_contacts` that say what the columns are. They are explained there."""

    time_columns: Sequence[int | str] | None = None
    duration: str | None = None  # only if it names a column


class Layout(NamedTuple):
    """The numbers of the columns."""

    nodes: tuple[int, int]
    times: tuple[int, ...]  # that of the time, or those of the start and the end
    duration: int | None
    weight: int | None  # even if the weights are not asked for

    @property
    def used(self) -> set[int | None]:
        return {*self.nodes, *self.times, self.duration, self.weight}


def find_header(table: Table, request: Request, notes: list[str]) -> list[str] | None:
    """The names of the columns, if any. They and any titles are removed from the table."""
    if not len(table):
        raise ValueError("it has no contacts.")
    if request.header is None:
        table.keep(slice(ask_which_rows_are_titles(table, notes), None))
    header = commented_header(table, request)
    is_header = ask_if_first_row_names_columns(table) if request.header is None else request.header
    if is_header:
        header = take_header(table, notes)
    if header:
        refuse_rows_beyond_header(table, header)
    return header


def ask_if_first_row_names_columns(table: Table) -> bool:
    """Is the first row a header, or a contact?

    Evidence: A contact has a time, and a header has none. But pandas writes 0,1,2 above columns
        that have no names, with an empty cell first if it writes its index too.
    Threshold: One number or date is enough.
    Remedy: `header=True` or `False`.
    """
    cells = table.row(0)
    numbered = [str(number) for number in range(len(cells))]
    if cells == ["", *numbered[:-1]]:
        return True
    if cells == numbered and table.delimiter is not None:
        raise ValueError(
            f"line {table.lines[0]} may be a contact, or the column numbers that pandas writes. "
            f"{HEADER_REMEDY}"
        )
    return not any(map(is_time, cells))


def find_layout(table: Table, header: list[str] | None, request: ContactRequest) -> Layout:
    width = int(table.widths.max())

    def given(columns: Sequence[int | str] | None) -> tuple[int, ...]:
        return tuple(resolve_column(column, header, width) for column in columns or ())

    chosen = given(request.columns)
    nodes = (chosen[0], chosen[1]) if chosen else _named_nodes(header or [])
    times = given(request.time_columns) or None
    weight = chosen[2] if len(chosen) > 2 else _weight_column(header, request)
    duration = _duration_column(header, request, width)

    if konect_kind(table) and not header:
        nodes = nodes or (0, 1)
        times = times or _konect_times(width)
        weight = _KONECT_WEIGHT if weight is None and _KONECT_WEIGHT not in times else weight
    if header:
        taken = {*(nodes or ()), *(times or ()), weight, duration}
        names = {j: column_name(cell) for j, cell in enumerate(header) if j not in taken}
        times = times or _named_times(table, names, has_durations=duration is not None)
        if duration is None and len(times or ()) < 2:
            duration = next((j for j in names if names[j] in _DURATION_NAMES), None)

    passed_over = {weight, duration} | ({0} if header and not header[0] else set())
    lacks_only_times = nodes is not None and times is None
    if nodes is None or times is None:
        nodes, times = ask_which_columns_are_times(table, nodes, times, passed_over)
    if header and lacks_only_times:
        ask_if_another_name_is_a_time(Column(table, times[0]), header)
    if len({*nodes, *times}) < len(nodes) + len(times):
        raise ValueError(f"one column cannot hold both nodes and times. {REMEDY}")
    in_konect_order = not header and (nodes, times) == ((0, 1), (_KONECT_TIME,))
    if weight is None and in_konect_order and is_number(table.row(0)[_KONECT_WEIGHT]):
        weight = _KONECT_WEIGHT
    return Layout(nodes, times, duration, weight)


def _named_nodes(header: list[str]) -> tuple[int, int] | None:
    names = [column_name(cell) for cell in header]
    # These are the names of R's networkDynamic. Elsewhere a head may be where an edge begins.
    if {"onset", "tail", "head"} <= set(names):
        return names.index("tail"), names.index("head")
    return named_ends(header)


def _named_times(
    table: Table, names: dict[int, str], has_durations: bool
) -> tuple[int, ...] | None:
    """Durations that the user named stand in for any column of ends."""
    times = ask_which_columns_are_named(table, names)
    return times[:1] if times and has_durations else times


def _duration_column(header: list[str] | None, request: ContactRequest, width: int) -> int | None:
    if request.duration is None:
        return None
    if header is None:
        raise ValueError(
            f"duration is {request.duration!r:.40}, but must be a number in the unit of the times, "
            "or the name of a column. To name one, give the table a header."
        )
    return resolve_column(request.duration, header, width)


def _weight_column(header: list[str] | None, request: Request) -> int | None:
    if header is None and isinstance(request.weight, str):
        raise ValueError(f"no column is named {request.weight!r}: there is no header.")
    name = find_weight(header or (), request.weight if isinstance(request.weight, str) else False)
    return None if name is None or header is None else header.index(name)


def _konect_times(width: int) -> tuple[int, ...]:
    if width <= _KONECT_TIME:
        raise ValueError("it has no fourth column, where KONECT keeps its times. Use read_network.")
    return (_KONECT_TIME,)


def ask_which_columns_are_named(table: Table, names: dict[int, str]) -> tuple[int, ...] | None:
    """Which of the columns with these `names` has the time? Returns it, or a start and an end.

    Evidence: Two names differ only as start_time and end_time do. Otherwise one name is that of a
        time. Among several, the finest counts, if the others tell the same order of events. A
        date and a time of day are one time.
    Threshold: One row in another order is enough for doubt, as when seconds count from each day.
    Remedy: `time_columns=`.
    """
    column_of = {name: column for column, name in reversed(names.items())}
    for (start, end), word in itertools.product(_WORDS_FOR_ENDS, _TIME_WORDS):
        for pair in ((start + word, end + word), (word + start, word + end)):
            if set(pair) <= set(column_of):
                return column_of[pair[0]], column_of[pair[1]]

    named = [
        Column(table, column)
        for column, name in names.items()
        if TIME_NAMES.fullmatch(name) or name in _OTHER_TIME_NAMES
    ]
    timed = [one for one in named if one.may_be_time]
    if len(timed) < 2:
        return next(((one.number,) for one in timed or named), None)

    best, *others = sorted(timed, key=lambda one: (-count_values(one.codes), one.is_written_out))
    if not all(one.follows(best) for one in others):
        listed = " or ".join(repr(names[one.number]) for one in timed)
        raise ValueError(
            f"its times may be in the column {listed}. Name one that runs through all the days "
            "with time_columns= (--time-columns), or name those of a start and an end."
        )
    return (best.number,)


def ask_if_another_name_is_a_time(column: Column, header: list[str]) -> None:
    """Does a column hold times, although its name does not say so, or is the network static?

    Evidence: The header names the nodes, and so would be expected to name a time.
    Threshold: Only dates and Unix times speak for themselves.
    Remedy: `time_columns=`.
    """
    if not column.is_dated:
        name = header[column.number]
        raise ValueError(
            f"no column is named as a time. If {name!r:.40} is one, say so with time_columns= "
            "(--time-columns). For a static network, use read_network (no --temporal)."
        )


def ask_if_unused_column_holds_lengths(header: list[str] | None, unused: list[int]) -> None:
    """Does a column such as duration_min say how long the contacts last, and in which unit?

    Evidence: Its name is like that of a duration, and nothing else gives the contacts a length.
    Threshold: One such name is enough.
    Remedy: `duration=`, with that name or a number.
    """
    for name in (header[column] for column in unused if header):
        if "duration" in column_name(name):
            raise ValueError(
                f"the column {name!r:.40} may say how long each contact lasts. If it is in the "
                f"unit of the times, which is seconds for dates, give duration={name!r:.40} "
                "(--duration). Otherwise convert it, or give one duration for all."
            )
