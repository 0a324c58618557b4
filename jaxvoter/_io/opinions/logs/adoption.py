"""From a table with each node's time of adoption to the entries of a log.

Studies mark those who never adopted in many ways: with an empty cell, a word, no row at all, a
column of flags, or a number such as 99, 0 or the month after the last. A number that may be such a
code is asked about, since it would pass for a burst of adoptions, or for the seeds.
"""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._base.text import counted
from ...._network.network import Network
from ...text.table import Table
from ..consensus_times import TRUTH
from ..surveys.answers import BLANKS, Opinion, as_option, doubtful_answers, listed, parse_answer
from ..surveys.columns import (
    RUN_NAMES,
    TIME_NAMES,
    Sheet,
    check_rows,
    chosen_answer_columns,
    node_column,
)
from ..surveys.read import SurveyOptions, first_repeating_row, match_rows, run_of_each_row
from ..surveys.times import NotATimeError
from .entries import Entries, LogTable, Times, Window, refuse_mixed_zones, times_of_rows

# As `column_name` spells them: adopted, adoption_time, year of adoption, or toa for short.
ABOUT_ADOPTION = re.compile(r"[a-z]*adopt[a-z]*|toa")
# Flags that are true of those who adopted, and of those who did not.
_OF_ADOPTERS = re.compile(r"(is|has|ever)?adopt[a-z]*|event|status|observed")
_OF_THE_REST = re.compile(r"(is|right)?censored|never|(never|not|non)adopt[a-z]*")
# Any column of such a name says who adopted, even if it cannot be read. Authors differ on cens.
_ABOUT_ENDING = re.compile(r"[a-z]*cens(or[a-z]*)?|event|status")

# The one spreadsheet error here is #N/A, which a look-up among the adopters gives for the rest.
_NEVER = BLANKS | {"never", "inf", "infinity", "no", "none", "null", "#n/a", "-", "?", "."}
_BEFORE_AND_AFTER = (0, 1)  # the opinions, unless the caller names them
_TELLING_TIMES = 5  # fewer different times than this show no scale for a code to stand apart from

_HOW_TO_CHOOSE = (
    "Name that column toa, or choose it with kind='adoption' and answers= (--kind, --answers)."
)


class AdoptionColumns(NamedTuple):
    """Which columns of a table of adoption times are used, counted from 0."""

    time: int
    flag: int | None  # says whether the node adopted at that time, or was only last seen then


def adoption_columns(sheet: Sheet, answers: Sequence[str] | None = None) -> AdoptionColumns:
    """`answers` names the column of times, if the caller has chosen it."""
    flags = _flag_columns(sheet)
    chosen = [] if answers is None else chosen_answer_columns(sheet, answers)
    named_for_it = [column for column in _matching(sheet, ABOUT_ADOPTION) if column not in flags]
    named_toa = [column for column in named_for_it if sheet.names[column] == "toa"]
    times = chosen or named_toa or named_for_it or sheet.named(TIME_NAMES)
    if len(times) != 1:
        found = f"it has {[sheet.header[column] for column in times]}" if times else "it has none"
        raise ValueError(
            "it needs one column with each node's time of adoption, and not only with whether it "
            f"adopted, but {found}. {_HOW_TO_CHOOSE}"
        )

    (time,) = times
    named_as_flags = _matching(sheet, _OF_ADOPTERS, _OF_THE_REST)
    usable = [column for column in named_as_flags if column in flags and column != time]
    return AdoptionColumns(time, flag=usable[0] if usable else None)


def _flag_columns(sheet: Sheet) -> list[int]:
    """The columns that hold nothing but the like of 1 and 0, or yes and no."""
    return [
        column
        for column in range(len(sheet.header))
        if all(text.casefold() in TRUTH for text in sheet.values([column]))
    ]


def _matching(sheet: Sheet, *patterns: re.Pattern[str]) -> list[int]:
    names = enumerate(sheet.names)
    return [column for column, name in names if any(one.fullmatch(name) for one in patterns)]


def read_adoptions(
    sheet: Sheet, net: Network, options: SurveyOptions, window: Window, notes: list[str]
) -> LogTable:
    """An entry for each node that adopted. What was assumed is added to `notes`."""
    table = sheet.body
    check_rows(sheet)
    columns = adoption_columns(sheet, options.answers)
    if options.answers is None:
        _question_other_times(sheet, columns.time)
    node = node_column(sheet, options.matching.by_id(net))
    run_column = next(iter(sheet.named(RUN_NAMES)), None)
    _account_for_columns(sheet, columns, {node, run_column}, notes)

    respondents = match_rows(table, node, net, options.matching, notes)
    size = net.num_nodes + len(respondents.added)
    run = run_of_each_row(table, run_column)
    row = first_repeating_row((run * size + respondents.nodes)[:, None])
    if row is not None:
        raise ValueError(
            f"line {table.lines[row]}: node {respondents.ids[row]!r} has a second time of "
            "adoption. Remove a row, or tell separate studies apart in a column named run. If the "
            "table is a log of changes, name its column of new opinions opinion."
        )

    has_time = ~_is_never(table, columns.time, options)
    has_adopted = _is_flagged_as_adopter(sheet, columns.flag, has_time)[has_time]
    if not has_adopted.any():
        raise ValueError("nobody in it adopted, which says nothing about the model.")
    table.keep(has_time)
    times = _times(table, columns.time, window, options.dates, notes)
    if times.are_dates:
        refuse_mixed_zones(table, columns.time, window)
    times = _with_the_last_sighting(times, has_adopted, table.lines)

    everybody = size * (run.max() + 1)
    if options.missing is None:
        texts = np.array(table.texts_of(table.column(columns.time)[has_adopted]))
        _question_codes(times.of_rows[has_adopted], texts, times.until, everybody)
    if everybody > len(run):
        absent = counted(everybody - len(run), "node")
        notes.append(f"{absent} without a row taken never to have adopted")

    ones = np.ones(len(table), int)
    nodes = respondents.nodes[has_time]
    entries = Entries(run[has_time], times.of_rows, nodes, ones, _codes(options))
    return LogTable(entries.only(has_adopted), times, respondents.added)


def _question_other_times(sheet: Sheet, chosen: int) -> None:
    """Beside a plain column time, one such as adopter_category need not hold the times."""
    others = [column for column in sheet.named(TIME_NAMES) if column != chosen]
    if others and sheet.names[chosen] != "toa":
        raise ValueError(
            f"either {sheet.header[chosen]!r} or {sheet.header[others[0]]!r} may hold the times of "
            f"adoption. {_HOW_TO_CHOOSE}"
        )


def _account_for_columns(
    sheet: Sheet, columns: AdoptionColumns, also_used: set[int | None], notes: list[str]
) -> None:
    unread = [column for column in _matching(sheet, _ABOUT_ENDING) if column not in columns]
    if unread:
        raise ValueError(
            f"its column {sheet.header[unread[0]]!r} may say who adopted. If so, name it adopted "
            "or censored, fill it with 1 and 0, and have no other such column. If not, rename it."
        )

    if columns.flag is None and not ABOUT_ADOPTION.fullmatch(sheet.names[columns.time]):
        _question_other_flags(sheet, used={columns.time, *also_used})

    notes.append(f"column {sheet.header[columns.time]!r} taken as the times of adoption")
    if columns.flag is not None:
        notes.append(f"column {sheet.header[columns.flag]!r} taken to say who adopted")
    unused = [cell for i, cell in enumerate(sheet.header) if i not in {*columns, *also_used}]
    if unused:  # they may be covariates
        notes.append(f"{textwrap.shorten(listed(unused), width=200)} not read as adoptions")


def _question_other_flags(sheet: Sheet, used: set[int | None]) -> None:
    """Beside a plain column time, a flag of any name may mark those who were only last seen."""
    for column in _flag_columns(sheet):
        tells_rows_apart = len(sheet.values([column])) > 1
        if tells_rows_apart and column not in used:
            raise ValueError(
                f"its column {sheet.header[column]!r} may say who adopted. If so, name it "
                "adopted or censored. If not, name the column of times toa."
            )


def _codes(options: SurveyOptions) -> tuple[Opinion, ...]:
    codes = tuple(options.opinions or _BEFORE_AND_AFTER)
    if len(codes) != len(_BEFORE_AND_AFTER):
        raise ValueError("opinions= (--opinions) must list two here: before and after adopting.")
    return codes


def _is_never(table: Table, column: int, options: SurveyOptions) -> np.ndarray:
    codes, text_of_row = np.unique(table.column(column), return_inverse=True)
    never = _NEVER | set(map(parse_answer, options.missing or ()))
    cells = map(parse_answer, table.texts_of(codes))
    return np.array([cell in never for cell in cells])[text_of_row]


def _is_flagged_as_adopter(sheet: Sheet, column: int | None, has_time: np.ndarray) -> np.ndarray:
    """An empty flag counts as false. A flag that says in so many words "adopted" needs a time."""
    if column is None:
        return np.ones(len(sheet.body), bool)
    texts = sheet.body.texts_of(sheet.body.column(column))
    flags = np.array([TRUTH.get(text.casefold(), False) for text in texts])
    is_adopter = ~flags if _OF_THE_REST.fullmatch(sheet.names[column]) else flags

    lacks_time = is_adopter & ~has_time & (np.array(texts) != "")
    if lacks_time.any():
        raise ValueError(
            f"line {sheet.body.lines[lacks_time.argmax()]}: by the column {sheet.header[column]!r} "
            "this node adopted, but it has no time. Fill that in, or write the data as surveys "
            "with missing answers."
        )
    return is_adopter


def _times(table: Table, column: int, window: Window, dates: str | None, notes: list[str]) -> Times:
    try:
        return times_of_rows(table, column, window, dates, notes)
    except NotATimeError as error:
        remedy = "If it means never, list it in missing= (--missing-answers)."
        raise ValueError(f"{error} {remedy}") from None


def _with_the_last_sighting(times: Times, has_adopted: np.ndarray, lines: np.ndarray) -> Times:
    """Those who had not adopted must have been seen to the end, which they give by default."""
    if has_adopted.all():
        return times
    until = float(times.of_rows.max()) if times.until is None else times.until
    left_early = ~has_adopted & (times.of_rows < until)
    if left_early.any():
        raise ValueError(
            f"line {lines[left_early.argmax()]}: this node was last seen before the end, but a log "
            "must follow every node throughout. Give an until= (--until) up to which all were "
            "watched, or write the data as surveys with missing answers."
        )
    return times._replace(until=until)


def _question_codes(
    times: np.ndarray, texts: np.ndarray, until: float | None, everybody: int
) -> None:
    """Asks about a time that may be a code for never. `texts` has each time as it is written."""
    doubtful = codes_for_never(times, np.inf if until is None else until, everybody)
    if doubtful:
        written = [parse_answer(str(texts[times == time][0])) for time in doubtful]
        raise ValueError(
            f"{listed(written)} may be a time or a code for never. List such codes "
            f"(--missing-answers): {as_option(written)}, or missing=[] if it is a time."
        )

    at_the_last = np.sum(times == times.max())
    if until is None and len(times) == everybody and at_the_last > 1:
        raise ValueError(
            f"every node has a time, and {at_the_last:,} have the last one, which may be a code "
            "for never. Say when the watching ended, with until= (--until). A later time is never."
        )


def codes_for_never(times: np.ndarray, until: float, everybody: int) -> list[float]:
    """Those of the `times` of adoption that may be codes, though they do not lie past `until`."""
    distinct, counts = np.unique(times[times <= until], return_counts=True)
    doubtful: set[float | str] = set()
    if len(distinct) >= _TELLING_TIMES:
        doubtful = doubtful_answers(distinct.tolist(), set())

    if len(distinct) > 1 and distinct[0] <= 0:
        first, second = distinct[:2]
        stands_apart = len(distinct) > 2 and second - first > distinct[-1] - second
        is_the_only_negative = first < 0 <= second
        # Where the table has no other way to say never, several zeros may well be its way.
        is_the_only_way = counts[0] > 1 and len(times) == everybody and times.max() <= until
        if stands_apart or is_the_only_negative or is_the_only_way:
            doubtful.add(float(first))
    return sorted(map(float, doubtful))
