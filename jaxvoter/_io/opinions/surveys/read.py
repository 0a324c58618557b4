"""From a table of surveys, long or wide, to the opinion of each node at each time."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...._network.degrees import Population
from ...text.table import Table
from ..states import find_labels
from .answers import NO_ANSWER, Answer, Opinion, read_answers
from .columns import Columns, Sheet, find_columns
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
    """

    states: np.ndarray
    times: np.ndarray
    opinions: tuple[Opinion, ...]


def read_surveys(
    sheet: Sheet,
    net: Population,
    notes: list[str],
    *,
    answers: Sequence[str] | None,
    dates: str | None,
    missing: Collection[Answer] | None,
) -> Surveys:
    """The answers in a table.

    The options are those of `read_observations`. What was assumed is added to `notes`.
    """
    table = sheet.body
    _check_rows(sheet)
    columns = find_columns(sheet, net, answers, notes)

    # These four broadcast to [row, column of answers], and say who answered what, and when.
    node = _node_of_each_row(table, columns.node, net)[:, None]
    run = _run_of_each_row(table, columns.run)[:, None]
    time = _time_of_each_answer(sheet, columns, dates, notes)
    cells = np.stack([table.column(column) for column in columns.answers], axis=1)
    opinion, opinions = read_answers(table, cells, missing, notes)

    survey_times, survey = np.unique(time, return_inverse=True)
    shape = (run.max() + 1, len(survey_times), net.num_nodes)
    if np.prod(shape, dtype=float) > _SPARE_ENTRIES + _MAX_ENTRIES_PER_ANSWER * opinion.size:
        raise ValueError(
            f"it has {len(survey_times):,} different times, and few nodes answer at each. "
            f"{_ONE_TIME_A_SURVEY}."
        )

    places = np.ravel_multi_index((run, survey.reshape(time.shape), node), shape)
    row = _first_repeating_row(places)
    if row is not None:
        raise ValueError(
            f"line {table.lines[row]}: node {net.labels[int(node[row, 0])]!r} answers one survey "
            "twice. Remove a row, or tell separate studies apart in a column named run."
        )

    states = np.full(shape, NO_ANSWER)
    states.flat[places] = opinion
    _note_surveys(states, survey_times, notes)
    return Surveys(states, survey_times, opinions)


def _check_rows(sheet: Sheet) -> None:
    table = sheet.body
    if not len(table):
        raise ValueError("it has a header but no rows.")

    too_long = np.flatnonzero(table.widths > len(sheet.header))
    if too_long.size:
        raise ValueError(
            f"line {table.lines[too_long[0]]} has more fields than the header. Name every column, "
            "and quote values that contain the delimiter."
        )


def _node_of_each_row(table: Table, column: int, net: Population) -> np.ndarray:
    codes, first_row, label_of_row = np.unique(
        table.column(column), return_index=True, return_inverse=True
    )
    labels = find_labels(net, table.texts_of(codes))

    known = set(net.labels)
    for label, line in zip(labels, table.lines[first_row]):
        if label not in known:
            raise ValueError(
                f"line {line}: the network has no node {label!r:.40}. Correct or remove the row."
            )
    return net.index(labels)[label_of_row]


def _run_of_each_row(table: Table, column: int | None) -> np.ndarray:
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


def _first_repeating_row(places: np.ndarray) -> int | None:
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
