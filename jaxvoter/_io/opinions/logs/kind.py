"""Whether a table is a log of changes, a table of adoption times, or neither.

A log has the same columns as a long table of surveys. But surveys ask everybody at a few times and
mostly get the same answer again, while each row of a log differs from that node's row before. A
table of adoption times has one row for each node, and so may pass for consensus times.

Where the rows fit more than one reading, the caller is asked. The exception is a table with a
consensus time in every row. Programs rely on its being read without a `kind`, so it only draws a
warning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._base.checks import warn
from ...._network.degrees import Annealed, Population
from ...text.cells import column_name
from ...text.delimiters import HEADER_SEARCH_LINES
from ...text.table import Table
from ..consensus_times import DURATION_NAMES
from ..kind import CLEAR_NODE_NAMES, holds_nodes, measure_panel
from ..surveys.columns import (
    NODE_NAMES,
    OPINION_NAMES,
    RUN_NAMES,
    TIME_NAMES,
    Columns,
    Sheet,
    find_columns,
    node_column,
    survey_sheet,
)
from ..surveys.read import SurveyOptions
from .adoption import ABOUT_ADOPTION, adoption_columns
from .entries import Window, times_of_rows

LOG_KINDS = ("log", "adoption")

# These are rules of thumb, which trade needless questions against misreadings.
_FULL_PANEL = 0.75  # a log seldom has a row for this share of all the pairs of node and time
_STRAY_REPEATS = 0.1  # a log may have this share of rows that change nothing
_TELLING_CHANGES = 8  # so many changes in a row hardly come by chance
_SHARED_TIMES = 2  # from this many rows to a time, those may be the times of surveys

_ADOPTION_OR_TIMES = (
    "it may hold each node's time of adoption, and not the consensus time of a run. Say which "
    "(--kind): kind='adoption' or kind='times'."
)


class LogSheet(NamedTuple):
    """A table that has been recognised.

    Attributes:
        sheet: The table, with its header.
        is_adoption: Whether it has a time of adoption for each node, and not a log of changes.
    """

    sheet: Sheet
    is_adoption: bool


def find_log(
    table: Table, net: Population | None, kind: str | None, options: SurveyOptions, is_implied: bool
) -> LogSheet | None:
    """The table as a log or as adoption times, or None if it is neither.

    Args:
        table: The table.
        net: The network, if one was given.
        kind: What the caller has said that it holds, or None.
        options: The caller's options on its cells.
        is_implied: Whether the caller has given options that only these two kinds take.
    """
    if kind not in (None, *LOG_KINDS):
        if is_implied:
            raise ValueError(
                f"since, until and resolution are for logs, and not for kind={kind!r}."
            )
        return None
    if kind is not None or is_implied:
        return _as_declared(table, kind, options)
    if net is None or isinstance(net, Annealed):
        return None

    by_id = options.matching.by_id(net)
    long = survey_sheet(table)
    if long is not None and _is_a_log(long, by_id, options):
        return LogSheet(long, is_adoption=False)
    short = _adoption_sheet(table)
    if short is not None and options.answers is None and _is_of_adoptions(short, by_id, options):
        return LogSheet(short, is_adoption=True)
    return None


def _as_declared(table: Table, kind: str | None, options: SurveyOptions) -> LogSheet:
    long = survey_sheet(table)
    has_opinions = long is not None and bool(long.named(OPINION_NAMES) or options.answers)
    if long is not None and has_opinions and kind != "adoption":
        return LogSheet(long, is_adoption=False)

    short = _adoption_sheet(table, options.answers or ())
    if short is not None and kind != "log":
        return LogSheet(short, is_adoption=True)
    raise ValueError(
        "a log needs the columns node, time and opinion, and a table of adoption times "
        "(kind='adoption') the columns node and adopted. Rename them so."
    )


def _is_a_log(sheet: Sheet, net: Population, options: SurveyOptions) -> bool:
    """Raises the question if it may be a log, but also something else."""
    try:
        columns = find_columns(sheet, net, options.answers, [])
        if columns.time is None or not len(sheet.body) or not holds_nodes(sheet, columns.node, net):
            return False
        time = times_of_rows(sheet.body, columns.time, Window(), options.dates, []).of_rows
    except ValueError:
        return False  # the reader of surveys says what is wrong

    is_called_node = sheet.names[columns.node] in CLEAR_NODE_NAMES
    is_repeat = _repeats(sheet, columns, time)
    is_full = measure_panel(sheet, columns.node, columns.time).fill >= _FULL_PANEL
    if is_full or is_repeat.sum() > _STRAY_REPEATS * len(is_repeat):
        return False

    later = time[time > time.min()]
    are_shared = len(later) >= _SHARED_TIMES * len(np.unique(later))
    is_telling = len(is_repeat) >= _TELLING_CHANGES
    if is_telling and not is_repeat.any() and not are_shared:
        return True
    if not is_telling and (are_shared or not is_called_node):
        return False
    raise ValueError(
        "it may be a log with a row for each change of opinion, surveys with most answers missing, "
        "or a consensus time in each row. Say which (--kind): kind='log' or kind='surveys' or "
        "kind='times'."
    )


def _repeats(sheet: Sheet, columns: Columns, time: np.ndarray) -> np.ndarray:
    """For each row that follows another of its node, whether it has the same opinion."""
    respondent = sheet.respondents(columns.node)
    order = np.lexsort((time, respondent))
    opinion = sheet.body.column(columns.answers[0])[order]
    return (np.diff(opinion) == 0)[np.diff(respondent[order]) == 0]


def _adoption_sheet(table: Table, chosen: Sequence[str] = ()) -> Sheet | None:
    """The table from the first row that names the nodes, and a time or a `chosen` column."""
    time_names = {*TIME_NAMES, *map(column_name, chosen)}
    for top in range(min(len(table), HEADER_SEARCH_LINES)):
        names = list(map(column_name, table.row(top)))
        has_time = any(name in time_names or ABOUT_ADOPTION.fullmatch(name) for name in names)
        if has_time and not set(names).isdisjoint(NODE_NAMES):
            return Sheet(table, top)
    return None


def _is_of_adoptions(sheet: Sheet, net: Population, options: SurveyOptions) -> bool:
    """Asks or warns if it may be, but the names of its columns do not say so."""
    if not len(sheet.body) or sheet.named(OPINION_NAMES) or sheet.families():
        return False
    try:
        node = node_column(sheet, net)
        columns = adoption_columns(sheet)
    except ValueError:
        return False
    has_a_row_each = sheet.respondents(node).max() + 1 == len(sheet.body)
    if not has_a_row_each or not holds_nodes(sheet, node, net):
        return False

    used = [column for column in columns if column is not None]
    is_named = any(ABOUT_ADOPTION.fullmatch(sheet.names[column]) for column in used)
    is_called_node = sheet.names[node] in CLEAR_NODE_NAMES

    durations = sheet.named(DURATION_NAMES)
    if is_named:  # a column that is said to be of adoptions cannot also hold consensus times
        durations = [column for column in durations if column != columns.time]
    if not options.imply_surveys and _has_a_number_in_every_row(sheet, durations):
        if is_named or is_called_node:
            warn(f"The table is read as consensus times, but {_ADOPTION_OR_TIMES}")
        return False
    if is_named:
        return True

    others = set(range(len(sheet.header))) - {node, *used, *sheet.named(RUN_NAMES)}
    has_gaps = not _has_a_number_in_every_row(sheet, [columns.time])
    if has_gaps or (is_called_node and not others):
        raise ValueError(_ADOPTION_OR_TIMES)
    return False


def _has_a_number_in_every_row(sheet: Sheet, columns: list[int]) -> bool:
    """Whether each row has a number in at least one of `columns`. False if there are none."""
    is_number = [sheet.body.numeric[sheet.body.column(column)] for column in columns]
    return bool(np.any(is_number, axis=0).all())
