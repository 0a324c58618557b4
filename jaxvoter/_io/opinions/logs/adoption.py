"""From a table with each node's time of adoption to the entries of a log.

Studies mark those who never adopted in many ways: with an empty cell, a word, no row at all, or a
number such as 99, 0 or the month after the last. A number that may be such a code is asked about,
since it would pass for a burst of adoptions.
"""

import numpy as np

from ...._base.text import counted
from ...._network.network import Network
from ...text.table import Table
from ..consensus_times import TRUTH
from ..surveys.answers import as_option, doubtful_answers, is_blank, listed, parse_answer
from ..surveys.columns import RUN_NAMES, Sheet, check_rows, node_column
from ..surveys.read import SurveyOptions, first_repeating_row, match_rows, run_of_each_row
from .entries import Entries, LogTable, times_of_rows
from .kind import adoption_columns

_NEVER = frozenset({"never", "inf", "infinity", "no", "none", "null", "-", "?", "."})
_BEFORE_AND_AFTER = (0, 1)  # the opinions, unless the caller names them
_TELLING_TIMES = 5  # fewer different times than this show no scale for a code to stand apart from


def read_adoptions(
    sheet: Sheet, net: Network, options: SurveyOptions, until: float | str | None, notes: list[str]
) -> LogTable:
    """An entry for each node that adopted. What was assumed is added to `notes`."""
    table = sheet.body
    check_rows(sheet)
    columns = adoption_columns(sheet)
    node = node_column(sheet, options.matching.by_id(net))
    respondents = match_rows(table, node, net, options.matching, notes)
    size = net.num_nodes + len(respondents.added)
    run = run_of_each_row(table, next(iter(sheet.named(RUN_NAMES)), None))

    row = first_repeating_row((run * size + respondents.nodes)[:, None])
    if row is not None:
        raise ValueError(
            f"line {table.lines[row]}: node {respondents.ids[row]!r} has a second time of "
            "adoption. Remove a row, or tell separate studies apart in a column named run."
        )

    has_time = ~_is_never(table, columns.time, options)
    has_adopted = has_time & _has_event(table, columns.event)
    if not has_adopted.any():
        raise ValueError("nobody in it adopted, which says nothing about the model.")
    table.keep(has_time)
    time, end = times_of_rows(table, columns.time, until, options.dates, notes)
    if end is None:
        end = _end_of_the_watch(time, has_adopted[has_time], table.lines)

    codes = tuple(options.opinions or _BEFORE_AND_AFTER)
    if len(codes) != len(_BEFORE_AND_AFTER):
        raise ValueError("opinions= (--opinions) must list two here: before and after adopting.")
    ones = np.ones(len(time), int)
    entries = Entries(run[has_time], time, respondents.nodes[has_time], ones, codes)
    entries = entries.only(has_adopted[has_time])

    everybody = size * (run.max() + 1)
    if options.missing is None:
        _question_codes(entries.time, end, all_adopted=len(entries.time) == everybody)
    notes.append(f"column {sheet.header[columns.time]!r} taken as the times of adoption")
    _note_the_rest(everybody - len(run), notes)
    return LogTable(entries, end, respondents.added)


def _is_never(table: Table, column: int, options: SurveyOptions) -> np.ndarray:
    codes, text_of_row = np.unique(table.column(column), return_inverse=True)
    never = _NEVER | set(map(parse_answer, options.missing or ()))
    cells = map(parse_answer, table.texts_of(codes))
    return np.array([is_blank(cell) or cell in never for cell in cells])[text_of_row]


def _has_event(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table), bool)
    texts = table.texts_of(table.column(column))
    return np.array([TRUTH.get(text.casefold(), False) for text in texts])


def _end_of_the_watch(time: np.ndarray, has_adopted: np.ndarray, lines: np.ndarray) -> float | None:
    """The time at which those who had not adopted were last seen, if the table gives one."""
    if has_adopted.all():
        return None
    left_early = ~has_adopted & (time < time.max())
    if left_early.any():
        raise ValueError(
            f"line {lines[left_early.argmax()]}: this node was last seen before the end, but a log "
            "must follow every node throughout. Give an until= (--until) up to which all were "
            "watched, or write the data as surveys with missing answers."
        )
    return float(time.max())


def _question_codes(times: np.ndarray, until: float | None, all_adopted: bool) -> None:
    """Asks about a time that may be a code for never."""
    distinct, counts = np.unique(
        times[times <= (np.inf if until is None else until)], return_counts=True
    )
    doubtful = set()
    if len(distinct) >= _TELLING_TIMES:
        doubtful = doubtful_answers(distinct.tolist(), set())
        # A zero beside years lies further from them than they span.
        if distinct[0] == 0 and distinct[1] > distinct[-1] - distinct[1]:
            doubtful.add(0.0)
    if doubtful:
        raise ValueError(
            f"{listed(sorted(doubtful))} may be a time or a code for never. List such codes "
            f"(--missing-answers): {as_option(doubtful)}, or missing=[] if it is a time."
        )

    if until is None and all_adopted and counts[-1] > 1:
        raise ValueError(
            f"every node has a time, and {counts[-1]:,} have the last one, which may be a code for "
            "never. Say when the watching ended, with until= (--until). Any later time is never."
        )


def _note_the_rest(without_a_row: int, notes: list[str]) -> None:
    if without_a_row:
        notes.append(f"{counted(without_a_row, 'node')} without a row taken never to have adopted")
