"""The header of a table of surveys, and what each of its columns holds.

A long table has a row for each answer, with the columns node, time and opinion. A wide table has
a row for each node, and a column for each survey that is named for its time, such as wave2.
"""

import copy
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...._network.degrees import Population
from ...text.cells import column_name
from ...text.delimiters import HEADER_SEARCH_LINES
from ...text.table import Table
from ..states import find_labels
from .times import stem

# The names that a column of each kind may have, as `column_name` spells them.
NODE_NAMES = ("node", "nodeid", "label", "id", "name", "vertex", "respondent", "person")
TIME_NAMES = ("time", "t", "wave", "survey", "date", "day", "week", "month", "year")
OPINION_NAMES = ("opinion", "state", "answer", "response", "vote", "allele", "value")
RUN_NAMES = ("run", "chain", "replicate")

# A long table needs node, time and opinion, and a wide one the node and two surveys.
_FEWEST_COLUMNS = 3


class Sheet:
    """A table seen with its row `top` as the header. The table itself is left as it is.

    Attributes:
        line: The line of the header in the file.
        header: The cells of the header, as they are written.
        names: The same without case, punctuation or units, to compare with known names.
        body: The rows below the header.
    """

    def __init__(self, table: Table, top: int) -> None:
        self.line = int(table.lines[top])
        self.header = table.row(top)
        self.names = [column_name(cell) for cell in self.header]

        self.body = copy.copy(table)
        self.body.keep(slice(top + 1, None))
        self.body.drop_repeats_of(self.header)

    def named(self, names: Collection[str]) -> list[int]:
        """The columns that have one of `names`."""
        return [column for column, name in enumerate(self.names) if name in names]

    def families(self) -> dict[str, list[int]]:
        """The groups of columns whose names differ only in a time, by the words that they share.

        The columns wave1 and wave2 are the family "wave". A family needs two columns and some data.
        """
        columns_by_stem = defaultdict(list)
        for column, cell in enumerate(self.header):
            words = stem(cell)
            if words is not None:
                columns_by_stem[words].append(column)
        return {
            words: columns
            for words, columns in columns_by_stem.items()
            if len(columns) > 1 and self.values(columns)
        }

    def values(self, columns: Sequence[int]) -> set[str]:
        """The different texts in `columns`, apart from the empty one."""
        codes = np.unique([self.body.column(column) for column in columns])
        return {self.body.texts[code] for code in codes if code}

    def count_nodes(self, column: int, net: Population) -> int:
        """How many of the different texts in `column` name a node."""
        known = set(net.labels)
        labels = find_labels(net, list(self.values([column])))
        return sum(label in known for label in labels)

    def respondents(self, label_column: int) -> np.ndarray:
        """The respondent of each row, numbered from 0. A respondent is one label in one run."""
        respondent = np.zeros(len(self.body), np.int64)
        for column in (label_column, *self.named(RUN_NAMES)):
            # Numbering afresh after each column keeps the product from overflowing.
            pairs = respondent * len(self.body.texts) + self.body.column(column)
            _, respondent = np.unique(pairs, return_inverse=True)
        return respondent


class Columns(NamedTuple):
    """Which columns of a sheet are used, counted from 0.

    Attributes:
        node: The column of labels.
        run: The column that tells independent runs apart, if there is one.
        time: The column of times in a long table, and None in a wide one.
        answers: The one column of opinions in a long table, or one for each survey in a wide one.
    """

    node: int
    run: int | None
    time: int | None
    answers: list[int]


def survey_sheet(table: Table) -> Sheet | None:
    """The table from the first row that could be the header of surveys, if any could."""
    for top in range(min(len(table), HEADER_SEARCH_LINES)):
        row = table.row(top)
        if not _could_be_header(row):
            continue

        # A line of details such as "Name, study 1, 2020" may stand right above the real header.
        below = table.row(top + 1) if top + 1 < len(table) else row
        if below == row or not _could_be_header(below):
            return Sheet(table, top)
    return None


def _could_be_header(row: list[str]) -> bool:
    names = set(map(column_name, row))
    if len(row) < _FEWEST_COLUMNS or names.isdisjoint(NODE_NAMES):
        return False
    if names & {*TIME_NAMES, *OPINION_NAMES}:
        return True
    named_for_a_time = [cell for cell in row if stem(cell) is not None]
    return len(named_for_a_time) > 1


def check_rows(sheet: Sheet) -> None:
    """Refuse a sheet without rows, or with a row that is longer than its header."""
    table = sheet.body
    if not len(table):
        raise ValueError("it has a header but no rows.")

    too_long = np.flatnonzero(table.widths > len(sheet.header))
    if too_long.size:
        raise ValueError(
            f"line {table.lines[too_long[0]]} has more fields than the header. Name every column, "
            "and quote values that contain the delimiter."
        )


def find_columns(
    sheet: Sheet, net: Population, answers: Sequence[str] | None, notes: list[str]
) -> Columns:
    """The role of each column. `answers` names those of opinions, if the caller has chosen."""
    node = node_column(sheet, net)
    run = _at_most_one(sheet, sheet.named(RUN_NAMES), "run")
    if answers is None:
        answer_columns = _guess_answer_columns(sheet, node)
    else:
        answer_columns = chosen_answer_columns(sheet, answers)

    time = None
    is_long = len(answer_columns) == 1
    if is_long:
        time = _at_most_one(sheet, sheet.named(TIME_NAMES), "time")
        if time is None:
            raise ValueError(
                f"its opinions are in the one column {sheet.header[answer_columns[0]]!r}, so it "
                "needs a column named time."
            )

    columns = Columns(node, run, time, answer_columns)
    _note_unused_columns(sheet, columns, notes)
    return columns


def _at_most_one(sheet: Sheet, columns: list[int], role: str) -> int | None:
    """The one column in `columns`, or None if there is none. Two for one `role` are refused."""
    if len(columns) > 1:
        first, second = (f"{column + 1} ({sheet.header[column]!r})" for column in columns[:2])
        raise ValueError(
            f"columns {first} and {second} both give the {role}. Rename the one not to be used."
        )
    return columns[0] if columns else None


def node_column(sheet: Sheet, net: Population) -> int:
    """Of columns such as id and name, the one that has the network's labels."""
    columns = sheet.named(NODE_NAMES)
    if len(columns) > 1:
        with_nodes = [column for column in columns if sheet.count_nodes(column, net)]
        columns = with_nodes or columns
    _at_most_one(sheet, columns, "node")
    return columns[0]


def chosen_answer_columns(sheet: Sheet, answers: Sequence[str]) -> list[int]:
    """The columns that `answers` names, in its order."""
    if not answers or not set(answers) <= set(sheet.header):
        raise ValueError(f"answers must name some of the columns {sheet.header}, not {answers}.")

    columns = []
    for name in answers:
        columns += [column for column, cell in enumerate(sheet.header) if cell == name]
    return columns


def _guess_answer_columns(sheet: Sheet, label_column: int) -> list[int]:
    """The one family of a wide table, or the one column of opinions in a long table."""
    candidates = list(sheet.families().values())

    # Either shape may have further columns that are named like those of the other. But only a
    # long table has several rows for a node.
    num_respondents = sheet.respondents(label_column).max() + 1
    looks_long = num_respondents < len(sheet.body) and sheet.named(TIME_NAMES)
    if looks_long or not candidates:
        candidates = [[column] for column in sheet.named(OPINION_NAMES)]

    if not candidates:
        raise ValueError(
            "it needs a column named opinion, or one for each survey with names that differ only "
            "in the time, such as wave1 and wave2. Rename them, or name the column of opinions "
            "with answers= (--answers)."
        )
    if len(candidates) > 1:
        options = " or ".join(_as_option(sheet, columns) for columns in candidates)
        raise ValueError(f"several columns may hold the opinions. Choose (--answers): {options}.")
    return candidates[0]


def _as_option(sheet: Sheet, columns: list[int]) -> str:
    """The argument that chooses `columns`, ready to be pasted."""
    return f"answers={[sheet.header[column] for column in columns]}"


def _note_unused_columns(sheet: Sheet, columns: Columns, notes: list[str]) -> None:
    used = {columns.node, columns.run, columns.time, *columns.answers}
    is_wide = columns.time is None
    answers = sheet.values(columns.answers)

    for column, cell in enumerate(sheet.header):
        if column in used:
            continue
        title = repr(cell) if cell else f"{column + 1}, which has no name,"
        note = f"column {title} not read as answers"  # it may still serve as a covariate

        # A survey is missed if its name holds no time, as with "baseline".
        values = sheet.values([column])
        if is_wide and values and values <= answers:
            note += ", though it looks like a survey"
        notes.append(note)
