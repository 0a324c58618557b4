"""Whether a table of observations holds surveys or consensus times.

Both may have columns named id, time and opinion. But surveys ask the same nodes at a few shared
times, once at each, while a run's consensus time has nothing to do with its label. So where the
names leave the matter open, the rows decide it: see `Panel`. If they leave it open too, the caller
is asked.
"""

import enum
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._network.degrees import Population
from ..text.delimiters import split_line
from ..text.source import Source, lines_of
from ..text.table import Table, read_table
from .consensus_times import DURATION_NAMES
from .surveys.columns import (
    NODE_NAMES,
    OPINION_NAMES,
    RUN_NAMES,
    TIME_NAMES,
    Sheet,
    survey_sheet,
)

# Names that speak for surveys, since a table of consensus times would hardly have them.
CLEAR_NODE_NAMES = set(NODE_NAMES) - {"label", "id", "name"}
_CLEAR_TIME_NAMES = {"wave", "survey"}
# The stems of columns that are named for nothing but a time, such as 2020, w1 or day7.
_WAVE_STEMS = {"", "w", *TIME_NAMES}

# The first three thresholds are rules of thumb, which trade needless questions against misreadings.
# A column whose average value fills fewer cells than this holds measurements, and not categories.
_MIN_CELLS_PER_VALUE = 2
# Runs seldom fill this share of all the pairs of label and time without a clash.
_FULL_PANEL = 0.75
# A study seldom fills a smaller share of them.
_SPARSE_PANEL = 0.25
# Where this many clashes are expected, chance gives none in under one table in a hundred: exp(-5).
_TELLING_CLASHES = 5
# A survey may have this share of the expected clashes, as rows that were entered twice.
_TOLERATED_CLASHES = 0.1


class _Verdict(enum.IntEnum):
    """What a table holds. Of several verdicts on one table, the greatest counts."""

    TIMES = 0
    DOUBT = 1
    SURVEYS = 2


class Panel(NamedTuple):
    """How the rows spread over labels and times. A clash is two rows that are alike in both.

    Attributes:
        num_labels: The number of different labels. A label counts anew in each run.
        num_times: The number of different times.
        labels_repeat: Whether some label has several rows.
        times_are_shared: Whether a time typically has several rows.
        fill: The share of all the pairs of label and time that occur.
        is_balanced: Whether the pairs that occur all do so equally often.
        clashes: The number of clashes.
        expected_clashes: The number to be expected if times had nothing to do with labels.
    """

    num_labels: int
    num_times: int
    labels_repeat: bool
    times_are_shared: bool
    fill: float
    is_balanced: bool
    clashes: int
    expected_clashes: float

    @property
    def is_full(self) -> bool:
        """Whether most labels come at most of the times, and none comes twice at one."""
        return self.fill >= _FULL_PANEL and not self.clashes

    @property
    def avoids_clashes(self) -> bool:
        """Whether there are far fewer clashes than chance would give."""
        expected = self.expected_clashes
        return expected >= _TELLING_CLASHES and self.clashes <= _TOLERATED_CLASHES * expected

    @property
    def is_survey(self) -> bool:
        """Whether the same labels come back at a few shared times, once at each."""
        is_regular = self.avoids_clashes or self.is_full
        return self.labels_repeat and self.times_are_shared and is_regular


def read_either_kind(source: Source, decimal: str | None, sheet: str | None) -> Table:
    """The table in `source`, split by the delimiter that a header of either kind has."""
    table = read_table(source, decimal=decimal, sheet=sheet, names=DURATION_NAMES)
    if source.is_workbook or _durations_sheet(table) is not None:
        return table
    # The names of nodes are tried second, since a title may have the word "name" in it too.
    return read_table(source, decimal=decimal, names=NODE_NAMES)


def ends_in_empty_column(source: Source, sheet: Sheet) -> bool:
    """Whether the header ends in an empty cell. Only the text shows it: a `Table` drops those."""
    if source.is_workbook:
        return False
    from_header_on = itertools.islice(lines_of(source.text), sheet.line - 1, None)
    cells = split_line(next(from_header_on, ""), sheet.body.delimiter)
    return cells[-1:] == [""]


def find_surveys(
    table: Table, net: Population | None, kind: str | None, notes: list[str]
) -> Sheet | None:
    """The table as surveys, or None if it holds consensus times.

    `kind` is "surveys" or "times" if the caller has said which it holds, and None otherwise.
    """
    if kind == "times":
        return None

    surveys = survey_sheet(table)
    if kind == "surveys":
        if surveys is None:
            raise ValueError(
                "surveys need a column named node, and then either one named time or one for each "
                "survey with its time in the name, such as wave1. Rename the columns so."
            )
        return surveys

    if surveys is not None and surveys.named(DURATION_NAMES):
        runs: Sheet | None = surveys
    else:
        runs = _durations_sheet(table)
    if runs is None:
        return surveys

    verdict = _judge(surveys, runs, net)
    if verdict is _Verdict.SURVEYS:
        return surveys
    if verdict is _Verdict.DOUBT:
        raise ValueError(
            "it may hold surveys of the nodes, or a consensus time in each row. Say which "
            "(--kind): kind='surveys' or kind='times'. If each row is a change of opinion, the "
            "kind is 'log'."
        )

    if net is not None:
        _refuse_nodes_under_another_name(runs, net)
    if runs.named(NODE_NAMES) and _has_answer_columns(runs):
        notes.append("taken as consensus times, and not as surveys; kind= (--kind) says otherwise")
    return None


def _durations_sheet(table: Table) -> Sheet | None:
    """The table from the first row that could be the header of consensus times, if any could."""
    top = table.find_named_header(DURATION_NAMES)
    return None if top is None else Sheet(table, top)


def _judge(surveys: Sheet | None, runs: Sheet, net: Population | None) -> _Verdict:
    """Choose between the table seen as `surveys` and as `runs`. Most often they are one sheet."""
    if surveys is None or not len(surveys.body):
        return _Verdict.TIMES
    if surveys is not runs:
        return _judge_two_headers(surveys, runs, net)

    if not _has_numeric_durations(runs) and _has_answer_columns(surveys):
        return _Verdict.SURVEYS

    # Try each column that may hold the labels, with each that may hold the times.
    verdicts = []
    for label_column in surveys.named(NODE_NAMES):
        verdicts.append(_judge_as_wide(surveys, label_column, net))
        for time_column in surveys.named(TIME_NAMES):
            if surveys.names[time_column] in DURATION_NAMES:
                verdict = _judge_as_long(surveys, label_column, time_column, net)
            else:
                verdict = _judge_as_long_with_durations(surveys, label_column, time_column, net)
            verdicts.append(verdict)
    return max(verdicts)


def _judge_two_headers(surveys: Sheet, runs: Sheet, net: Population | None) -> _Verdict:
    """Judge a table with two possible headers, of which one is a line of details or of data.

    The lower one is the real header if the rows below it hold what it promises.
    """
    if runs.line > surveys.line:
        return _Verdict.TIMES if _has_numeric_durations(runs) else _Verdict.SURVEYS
    has_nodes = any(holds_nodes(surveys, column, net) for column in surveys.named(NODE_NAMES))
    return _Verdict.SURVEYS if has_nodes else _Verdict.TIMES


def _judge_as_long(
    sheet: Sheet, label_column: int, time_column: int, net: Population | None
) -> _Verdict:
    """Judge a column that may hold either the times of surveys or consensus times."""
    panel = measure_panel(sheet, label_column, time_column)
    has_opinions = bool(sheet.named(OPINION_NAMES))
    is_called_node = sheet.names[label_column] in CLEAR_NODE_NAMES

    if panel.is_survey:
        is_sure = has_opinions and (is_called_node or holds_nodes(sheet, label_column, net))
        return _Verdict.SURVEYS if is_sure else _Verdict.DOUBT
    if has_opinions and holds_nodes(sheet, label_column, net):
        return _judge_irregular_panel(panel, is_called_node)
    return _Verdict.TIMES


def _judge_irregular_panel(panel: Panel, is_called_node: bool) -> _Verdict:
    """Judge rows that have nodes and opinions, but do not spread as those of surveys usually do."""
    if not panel.labels_repeat:
        # At best this is a single survey, or one that asks other nodes each time.
        may_be_surveys = panel.times_are_shared and (is_called_node or panel.num_times == 1)
    elif not panel.times_are_shared:
        # At best this is a record of when each node changed.
        may_be_surveys = is_called_node or (panel.is_full and panel.num_labels > 1)
    elif panel.clashes:
        # At best these are several studies, with no column run to tell them apart.
        may_be_surveys = panel.fill >= _FULL_PANEL and (is_called_node or panel.is_balanced)
    else:
        # This is how surveys with many missing answers look, but so may a few runs by chance.
        if is_called_node and panel.fill >= _SPARSE_PANEL:
            return _Verdict.SURVEYS
        may_be_surveys = True
    return _Verdict.DOUBT if may_be_surveys else _Verdict.TIMES


def _judge_as_long_with_durations(
    sheet: Sheet, label_column: int, time_column: int, net: Population | None
) -> _Verdict:
    """Judge a column such as day beside one such as duration, which interviews have too."""
    panel = measure_panel(sheet, label_column, time_column)
    fits_surveys = panel.labels_repeat and panel.times_are_shared and not panel.clashes
    if not (fits_surveys and sheet.named(OPINION_NAMES)):
        return _Verdict.TIMES
    if sheet.names[time_column] in _CLEAR_TIME_NAMES and panel.is_survey:
        return _Verdict.SURVEYS
    return _Verdict.DOUBT if holds_nodes(sheet, label_column, net) else _Verdict.TIMES


def _judge_as_wide(sheet: Sheet, label_column: int, net: Population | None) -> _Verdict:
    """Judge columns such as wave1 and wave2 beside one such as duration."""
    is_called_node = sheet.names[label_column] in CLEAR_NODE_NAMES
    for stem, columns in sheet.families().items():
        num_cells = len(sheet.body) * len(columns)
        holds_categories = num_cells >= _MIN_CELLS_PER_VALUE * len(sheet.values(columns))
        is_named_like_surveys = is_called_node or stem in _WAVE_STEMS
        if holds_categories and is_named_like_surveys and holds_nodes(sheet, label_column, net):
            return _Verdict.DOUBT
    return _Verdict.TIMES


def _refuse_nodes_under_another_name(sheet: Sheet, net: Population) -> None:
    """Ask about a column such as pupil, which may hold the nodes of a survey."""
    known = sheet.named({*NODE_NAMES, *TIME_NAMES, *OPINION_NAMES, *RUN_NAMES})
    unknown = [column for column in range(len(sheet.header)) if column not in known]
    time_columns = sheet.named(set(TIME_NAMES) & set(DURATION_NAMES))

    for time_column, column in itertools.product(time_columns, unknown):
        # Any column of small numbers names a few of the nodes. That of a survey names most.
        could_name_most = 2 * len(sheet.values([column])) > net.num_nodes
        if (
            could_name_most
            and measure_panel(sheet, column, time_column).is_survey
            and holds_nodes(sheet, column, net)
        ):
            raise ValueError(
                f"it looks like surveys of the nodes in column {column + 1}. Name that column "
                "node, or say that each row has a consensus time: kind='times' (--kind)."
            )


def _has_answer_columns(sheet: Sheet) -> bool:
    """Whether some columns are named like the answers in a long table or in a wide one."""
    return bool(sheet.named(OPINION_NAMES) or sheet.families())


def _has_numeric_durations(sheet: Sheet) -> bool:
    """Whether there is any number in a column that is named like consensus times."""
    body = sheet.body
    return any(body.numeric[body.column(column)].any() for column in sheet.named(DURATION_NAMES))


def holds_nodes(sheet: Sheet, column: int, net: Population | None) -> bool:
    """Whether most labels in `column` name nodes. The rest are slips, for the reader to report."""
    if net is None:
        return False
    return 2 * sheet.count_nodes(column, net) > len(sheet.values([column]))


def measure_panel(sheet: Sheet, label_column: int, time_column: int) -> Panel:
    num_rows = len(sheet.body)
    label = sheet.respondents(label_column)
    _, time = np.unique(sheet.body.column(time_column), return_inverse=True)

    rows_per_label = np.bincount(label)
    rows_per_time = np.bincount(time)
    num_labels = len(rows_per_label)
    num_times = len(rows_per_time)
    _, rows_per_pair = np.unique(label * num_times + time, return_counts=True)

    # Two rows with one label clash by chance as often as any two rows have the same time.
    chance_of_same_time = _pairs_within(rows_per_time) / max(math.comb(num_rows, 2), 1)
    return Panel(
        num_labels=num_labels,
        num_times=num_times,
        labels_repeat=num_labels < num_rows,
        times_are_shared=num_rows >= _MIN_CELLS_PER_VALUE * num_times,
        fill=len(rows_per_pair) / (num_labels * num_times),
        is_balanced=rows_per_pair.min() == rows_per_pair.max(),
        clashes=_pairs_within(rows_per_pair),
        expected_clashes=_pairs_within(rows_per_label) * chance_of_same_time,
    )


def _pairs_within(group_sizes: np.ndarray) -> int:
    """The number of pairs of rows that are in the same group."""
    return int(np.sum(group_sizes * (group_sizes - 1) // 2))
