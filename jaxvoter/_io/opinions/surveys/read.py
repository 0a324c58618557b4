"""From a table of surveys, long or wide, to the opinion of each node at each time."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...._base.text import counted
from ...._network.network import Network
from ...text.table import Table
from ..respondents import DROPPED, Matching, Respondents, match_respondents
from .answers import NO_ANSWER, Answer, Opinion, read_answers
from .columns import Columns, Sheet, check_rows, find_columns
from .times import read_times

# The array of states may have this many entries for each answer in the table, and the spare ones
# besides. Beyond that nearly all of it is missing, and it may not fit in memory.
_MAX_ENTRIES_PER_ANSWER = 20
_SPARE_ENTRIES = 10**6
# If a smaller share of the answers is followed by one to the next survey, the likelier fault is
# that each interview has a time of its own. This is a rule of thumb.
_MIN_FOLLOWED_UP = 0.25
# A longest gap of more than this many times the shortest hints at misread times. Weeks 202052 and
# 202101, read as numbers, make it 49.
_MAX_GAP_RATIO = 20

_ONE_TIME_A_SURVEY = "Give all the answers to one survey the same time"


class Surveys(NamedTuple):
    """What a table of surveys holds.

    Attributes:
        states: The number of each opinion or `NO_ANSWER`, indexed `[run, survey, node]`.
        times: The time of each survey.
        opinions: The table's own code for each opinion.
        added: The labels of the strangers that follow the network's nodes in `states`.
    """

    states: np.ndarray
    times: np.ndarray
    opinions: tuple[Opinion, ...]
    added: list[Hashable]


class SurveyOptions(NamedTuple):
    """The options of these names that `read_observations` has, once they are checked."""

    answers: Sequence[str] | None
    dates: str | None
    missing: Collection[Answer] | None
    opinions: Sequence[Opinion] | None
    matching: Matching

    @property
    def imply_surveys(self) -> bool:
        return self.answers is not None or self.opinions is not None or self.matching.is_given


def read_surveys(sheet: Sheet, net: Network, notes: list[str], options: SurveyOptions) -> Surveys:
    """The answers in a table. What was assumed is added to `notes`."""
    table = sheet.body
    check_rows(sheet)
    columns = find_columns(sheet, options.matching.by_id(net), options.answers, notes)
    respondents = match_rows(table, columns.node, net, options.matching, notes)

    # These four broadcast to [row, column of answers], and say who answered what, and when.
    node = respondents.nodes[:, None]
    run = run_of_each_row(table, columns.run)[:, None]
    time = _time_of_each_answer(sheet, columns, options.dates, notes)
    cells = np.stack([table.column(column) for column in columns.answers], axis=1)
    opinion, codes = read_answers(table, cells, options.missing, options.opinions, notes)

    survey_times, survey = np.unique(time, return_inverse=True)
    shape = (run.max() + 1, len(survey_times), net.num_nodes + len(respondents.added))
    check_fill(shape, opinion.size)

    places = np.ravel_multi_index((run, survey.reshape(time.shape), node), shape)
    row = first_repeating_row(places)
    if row is not None:
        raise ValueError(
            f"line {table.lines[row]}: node {respondents.ids[row]!r} answers one survey "
            "twice. Remove a row, or tell separate studies apart in a column named run."
        )

    states = np.full(shape, NO_ANSWER)
    states.flat[places] = opinion
    _note_surveys(states, survey_times, notes)
    return Surveys(states, survey_times, codes, respondents.added)


def check_fill(shape: tuple[int, int, int], num_answers: int) -> None:
    """Refuse states of the shape `[run, survey, node]`, if the answers leave it nearly empty."""
    if np.prod(shape, dtype=float) > _SPARE_ENTRIES + _MAX_ENTRIES_PER_ANSWER * num_answers:
        raise ValueError(
            f"it has {shape[1]:,} different times, and few nodes answer at each. "
            f"{_ONE_TIME_A_SURVEY}."
        )


def match_rows(
    table: Table, column: int, net: Network, matching: Matching, notes: list[str]
) -> Respondents:
    """The node and the id of each row. The rows of strangers that are dropped leave `table`."""
    codes, first_row, id_of_row = np.unique(
        table.column(column), return_index=True, return_inverse=True
    )
    found = match_respondents(net, table.texts_of(codes), matching, table.lines[first_row])

    num_dropped = int(np.sum(found.nodes == DROPPED))
    if num_dropped:
        notes.append(f"{counted(num_dropped, 'stranger')} left out")
    if found.added:
        notes.append(f"{counted(len(found.added), 'stranger')} added without edges")

    is_kept = found.nodes[id_of_row] != DROPPED
    table.keep(is_kept)
    id_of_row = id_of_row[is_kept]
    ids = [found.ids[i] for i in id_of_row.tolist()]
    return Respondents(found.nodes[id_of_row], ids, found.added)


def run_of_each_row(table: Table, column: int | None) -> np.ndarray:
    """The runs, numbered from 0. Without a column for them there is one."""
    if column is None:
        return np.zeros(len(table), int)
    _, run = np.unique(table.column(column), return_inverse=True)
    return run


def _time_of_each_answer(
    sheet: Sheet, columns: Columns, dates: str | None, notes: list[str]
) -> np.ndarray:
    """The times, with shape `[1, column]` in a wide table and `[row, 1]` in a long one."""
    table = sheet.body
    if columns.time is None:
        texts = [sheet.header[column] for column in columns.answers]
        lines = [sheet.line] * len(texts)
        return read_times(table, texts, lines, dates, notes, in_header=True)[None]

    # Each different text is read once, in the order in which they first appear.
    code_of_row = table.column(columns.time)
    _, first_rows = np.unique(code_of_row, return_index=True)
    first_rows = np.sort(first_rows)
    codes = code_of_row[first_rows]
    texts = table.texts_of(codes)
    lines = table.lines[first_rows].tolist()

    time_of_code = np.zeros(len(table.texts))
    time_of_code[codes] = read_times(table, texts, lines, dates, notes, in_header=False)
    return time_of_code[code_of_row][:, None]


def first_repeating_row(places: np.ndarray) -> int | None:
    """The first row of `places` with an entry that has come before, if there is one."""
    _, first_uses = np.unique(places, return_index=True)
    if len(first_uses) == places.size:
        return None
    repeats = np.setdiff1d(np.arange(places.size), first_uses)
    return repeats[0] // places.shape[1]


def _note_surveys(states: np.ndarray, times: np.ndarray, notes: list[str]) -> None:
    """Say what was read, and point out the signs of misread times."""
    answered = states != NO_ANSWER
    notes.append(
        f"{len(times)} surveys from time {times[0]:.10g} to {times[-1]:.10g}, "
        f"{np.mean(~answered):.0%} of the answers missing"
    )

    gaps = np.diff(times)
    if gaps.size and gaps.max() > _MAX_GAP_RATIO * gaps.min():
        notes.append(f"the gaps between surveys are uneven, from {gaps.min():g} to {gaps.max():g}")

    answered_earlier = answered[:, :-1]
    followed_up = answered_earlier & answered[:, 1:]
    if followed_up.sum() < _MIN_FOLLOWED_UP * answered_earlier.sum():
        notes.append(f"few nodes answer two surveys in a row. {_ONE_TIME_A_SURVEY}")
