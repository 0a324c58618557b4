"""Tables of consensus times, where a row is one run or the published mean of several.

A row may also name its network and its start. The runs that share both are gathered in one
`Sample`, and each mean is a `Sample` of its own. The files that a row names are not opened here.
"""

import re
from collections import defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np

from ..text.table import Table

# For each role that a column can have, its names as `column_name` spells them. Messages use the
# first.
_NAMES_OF_ROLE = {
    "time": ("time", "times", "consensustime", "fixationtime", "duration", "t"),
    "mean": ("mean", "meantime", "meanconsensustime"),
    "stderr": ("stderr", "se", "sem", "standarderror", "error"),
    "network": ("network", "networkfile", "net", "graph", "file"),
    "finished": ("finished", "completed", "event"),
    "censored": ("censored", "cutoff", "timedout"),
    "winner": ("winner",),
    "fraction": ("initial", "fraction", "initialfraction", "x"),
    "exactly": ("exactly",),
    "seeds": ("seeds", "seednodes"),
    "state_file": ("state", "statefile", "initialfile"),
}
_KNOWN_NAMES = frozenset().union(*_NAMES_OF_ROLE.values())
DURATION_NAMES = _NAMES_OF_ROLE["time"] + _NAMES_OF_ROLE["mean"]  # A header needs one of these.

# The roles that give a start. They are also its keys in `make_initial`.
_NUMERIC_STARTS = ("fraction", "exactly")
_STARTS = (*_NUMERIC_STARTS, "seeds", "state_file")

# The label of a row that sums up the others, as a spreadsheet may have at the bottom.
_FOOTER = re.compile(r"(total|sum|mean|average|median|sd|std|min|max)\W*", re.I)
# Names that may mean finished or censored. Authors differ on which, even for cens.
_ABOUT_ENDING = re.compile(
    r"(is|has)?(cens|converg|reached|absorbed|done|ended|timeout)\w*|status|consensus"
)
TRUTH = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux"), False),
}

_Start: TypeAlias = tuple[tuple[str, float | str], ...]  # the role and value of each filled cell


class Sample(NamedTuple):
    """The runs on one network from one start, or one published mean.

    A sample has either `times` and `finished`, or `mean` and `stderr`.

    Attributes:
        line: The line of its first row, for messages.
        network: The file of the network as the table spells it, or "" if the rows name none.
        start: What the rows say of their start, as `make_initial` takes it. It is empty if they
            say nothing, and has several keys if they give several starts.
        times: The time at which each run ended.
        finished: For each run, whether it reached consensus and was not cut off.
        winners: The winning opinion of each run, and 0 for one that was cut off. None if the table
            has no such column.
        mean: The mean consensus time.
        stderr: The standard error of `mean`.
    """

    line: int
    network: str
    start: dict[str, float | str | list[str]]
    times: np.ndarray | None = None
    finished: np.ndarray | None = None
    winners: np.ndarray | None = None
    mean: float | None = None
    stderr: float | None = None


class _Group(NamedTuple):
    """What the rows of one sample share.

    Attributes:
        network: As in `Sample`.
        start: The cells that give their start.
        mean_row: The row of a mean, which keeps it from sharing a sample. None for runs.
    """

    network: str
    start: _Start
    mean_row: int | None


class _Columns:
    """The columns of a table, by their roles. A role that has no column reads as empty cells."""

    def __init__(self, table: Table, header: list[str]) -> None:
        self.table = table
        self._codes: dict[str, np.ndarray] = {}
        for role, names in _NAMES_OF_ROLE.items():
            columns = [column for column, name in enumerate(header) if name in names]
            if len(columns) > 1:
                raise ValueError(
                    f"columns {columns[0] + 1} and {columns[1] + 1} both give the {names[0]}. "
                    "Rename one."
                )
            if columns:
                self._codes[role] = table.column(columns[0])

    def has(self, role: str) -> bool:
        return role in self._codes

    def codes(self, role: str) -> np.ndarray:
        """The code of each row's cell, which is 0 if the cell is empty."""
        return self._codes[role] if self.has(role) else np.zeros(len(self.table), np.int32)

    def is_filled(self, role: str) -> np.ndarray:
        return self.codes(role) != 0

    def texts(self, role: str) -> list[str]:
        return self.table.texts_of(self.codes(role))

    def numbers(self, role: str, is_needed: np.ndarray) -> np.ndarray:
        """The value in each row that needs one, and zero in the others."""
        table = self.table
        what = f"the {_NAMES_OF_ROLE[role][0]}"
        values = np.zeros(len(table))
        values[is_needed] = table.numbers(self.codes(role)[is_needed], what, table.lines[is_needed])

        bad_rows = np.flatnonzero((values < 0) | ~np.isfinite(values))
        if bad_rows.size:
            row = bad_rows[0]
            raise ValueError(
                f"line {table.lines[row]}: {what} is {values[row]:g}, but must be finite and not "
                "negative."
            )
        return values


def read_consensus_times(table: Table, notes: list[str]) -> list[Sample]:
    """The samples in `table`, in the order of their first rows. Its header is taken off."""
    header = _take_header(table)
    columns = _Columns(table, header)
    _refuse_footers(table, header)
    _check_censoring_column(columns, header)

    is_mean = _find_means(columns)
    is_run = ~is_mean
    times = columns.numbers("time", is_run)
    finished = _read_finished(columns, is_run)
    means = columns.numbers("mean", is_mean)
    errors = columns.numbers("stderr", is_mean)
    winners = columns.numbers("winner", is_run & finished) if columns.has("winner") else None

    groups = _group_rows(columns, is_mean)
    _note_defaults(table, groups, notes)
    _note_what_was_left(table, header, notes)

    samples = []
    for group, rows in groups.items():
        sample = Sample(int(table.lines[rows[0]]), group.network, _start_spec(group.start))
        if group.mean_row is None:
            sample = sample._replace(
                times=times[rows],
                finished=finished[rows],
                winners=None if winners is None else winners[rows],
            )
        else:
            sample = sample._replace(mean=means[group.mean_row], stderr=errors[group.mean_row])
        samples.append(sample)
    return samples


def _take_header(table: Table) -> list[str]:
    header = table.take_named_header(DURATION_NAMES)
    if header is None:
        raise ValueError(
            "it needs a header with a column named time, or mean and stderr; or, for surveys, "
            "node and a column named for each time."
        )
    if not len(table):
        raise ValueError("it has a header but no rows.")
    return header


def _refuse_footers(table: Table, header: list[str]) -> None:
    """Refuse a row that is labelled "total" or "mean", whose time would pass for a run's."""
    for column, name in enumerate(header):
        if name in _KNOWN_NAMES:
            continue
        for row, code in enumerate(table.column(column).tolist()):
            if _FOOTER.fullmatch(table.texts[code]):
                raise ValueError(f"line {table.lines[row]} is a summary, not a run. Remove it.")


def _check_censoring_column(columns: _Columns, header: list[str]) -> None:
    """Make sure that no run which was cut off can pass for one that finished at that time."""
    if columns.has("finished") and columns.has("censored"):
        raise ValueError("it has both finished and censored. Keep one.")
    if columns.has("finished") or columns.has("censored"):
        return

    table = columns.table
    for column, name in enumerate(header):
        if not _ABOUT_ENDING.fullmatch(name):
            continue
        texts = table.texts_of(np.unique(table.column(column)))
        truths = {TRUTH.get(text.lower()) for text in texts}
        if truths == {True, False}:
            raise ValueError(
                f"column {name!r} may say which runs were cut off. If so, name it finished or "
                "censored, whichever its 1 or true means. If not, remove it."
            )


def _find_means(columns: _Columns) -> np.ndarray:
    """For each row, whether it gives a mean and not the time of one run."""
    lines = columns.table.lines
    if not columns.has("time"):
        return np.ones(len(lines), bool)
    is_mean = columns.is_filled("mean")

    with_both = lines[is_mean & columns.is_filled("time")]
    if with_both.size:
        raise ValueError(f"line {with_both[0]} has both a time and a mean.")

    with_stray_error = lines[~is_mean & columns.is_filled("stderr")]
    if with_stray_error.size:
        raise ValueError(
            f"line {with_stray_error[0]} has a stderr beside a single time. "
            "If that time is a mean, name its column mean."
        )
    return is_mean


def _read_finished(columns: _Columns, is_run: np.ndarray) -> np.ndarray:
    """For each row, whether it reached consensus. All did unless a column says otherwise."""
    finished = np.ones(len(is_run), bool)
    role = "censored" if columns.has("censored") else "finished"
    if not columns.has(role):
        return finished

    texts = columns.texts(role)
    for row in np.flatnonzero(is_run):
        truth = TRUTH.get(texts[row].lower())
        if truth is None:
            raise ValueError(
                f"line {columns.table.lines[row]}: {role} is {texts[row]!r:.40}, not 1 or 0 (or "
                "true or false)."
            )
        finished[row] = truth if role == "finished" else not truth
    return finished


def _group_rows(columns: _Columns, is_mean: np.ndarray) -> dict[_Group, list[int]]:
    """The rows of each sample."""
    groups = defaultdict(list)
    for row, (network, start) in enumerate(zip(columns.texts("network"), _read_starts(columns))):
        mean_row = row if is_mean[row] else None
        groups[_Group(network, start, mean_row)].append(row)
    return groups


def _read_starts(columns: _Columns) -> list[_Start]:
    """What each row says of its start. Numbers are parsed, so that 0.5 and 0.50 are one start."""
    starts: list[_Start] = [()] * len(columns.table)
    for role in _STARTS:
        is_filled = columns.is_filled(role)
        if role in _NUMERIC_STARTS:
            values = columns.numbers(role, is_filled).tolist()
        else:
            values = columns.texts(role)
        for row in np.flatnonzero(is_filled):
            starts[row] += ((role, values[row]),)
    return starts


def _start_spec(start: _Start) -> dict[str, float | str | list[str]]:
    spec: dict[str, float | str | list[str]] = dict(start)
    seeds = spec.get("seeds")
    if isinstance(seeds, str):
        spec["seeds"] = [label.strip() for label in seeds.split("|")]
    return spec


def _note_defaults(table: Table, groups: dict[_Group, list[int]], notes: list[str]) -> None:
    """Point out rows that lack a network or a start where others have one. It may be a slip."""
    first_rows_without = {
        "network": [rows[0] for group, rows in groups.items() if not group.network],
        "initial condition": [rows[0] for group, rows in groups.items() if not group.start],
    }
    for what, first_rows in first_rows_without.items():
        if 0 < len(first_rows) < len(groups):
            line = table.lines[first_rows[0]]
            notes.append(f"rows with no {what}, such as line {line}, take the default")


def _note_what_was_left(table: Table, header: list[str], notes: list[str]) -> None:
    for name in header:
        if name and name not in _KNOWN_NAMES:
            notes.append(f"column {name!r} not used")

    # In a table of one column, a time that was left out looks like an empty line.
    empty_lines = int(np.sum(np.diff(table.lines) - 1))
    if empty_lines and table.widths.max() == 1:
        notes.append(f"empty lines among the times skipped: {empty_lines}")
