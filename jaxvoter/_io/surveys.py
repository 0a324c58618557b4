"""Surveys from a table: long (node, time, opinion), or wide (a column a survey)."""

from collections.abc import Collection

import numpy as np

from .._network.degrees import Population
from .cells import column_name
from .states import find_labels
from .survey_answers import Answer, read_answers
from .survey_times import read_times
from .table import Table

NODE = ("node", "nodeid", "label", "id", "name", "vertex", "respondent", "person")
_ROLES = {
    "node": NODE,
    "time": ("time", "t", "wave", "survey", "date", "day", "week", "month", "year"),
    "opinion": ("opinion", "state", "answer", "response", "vote", "allele", "value"),
    "run": ("run", "chain", "replicate"),
}
NAMES = tuple(name for names in _ROLES.values() for name in names)
_VAGUE = {"label", "id", "name", "state", "value"}  # which a table of consensus times may have too


def survey_header(table: Table, times: Collection[str]) -> list[str] | None:
    """The header as it is written, if it is that of surveys. `times` name consensus times."""
    for i in range(min(len(table), 20)):
        row = table.row(i)
        names = set(map(column_name, row))
        if len(row) < 3 or not names & set(NODE):
            continue
        if opinion := names & set(_ROLES["opinion"]):
            found = bool((opinion | names & set(NODE)) - _VAGUE)
        else:
            found = len(_dated(row)) > 1 and not names & set(times)
        if found:
            table.keep(slice(i, None))
            table.take_named_header(NODE)
            return row
    return None


def read_surveys(
    table: Table,
    header: list[str],
    net: Population,
    notes: list[str],
    dates: str | None,
    missing: Collection[Answer] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The states [run, time, node] and their times. What was assumed is added to `notes`."""
    if not len(table):
        raise ValueError("it has a header but no rows.")
    names, places = [column_name(cell) for cell in header], dict[str, int]()
    for role, known in _ROLES.items():
        found = [j for j, name in enumerate(names) if name in known]
        if len(found) > 1:
            raise ValueError(
                f"columns {found[0] + 1} and {found[1] + 1} both give the {role}. Rename one."
            )
        places |= {role: found[0]} if found else {}
    if "opinion" in places:
        if "time" not in places:
            raise ValueError("it has the columns node and opinion, and needs one named time.")
        columns = [places["opinion"]]
        codes, survey = np.unique(table.column(places["time"]), return_inverse=True)
        lines = table.lines[np.unique(survey, return_index=True)[1]]
        texts = [table.texts[code] for code in codes]
        times = read_times(table, texts, lines.tolist(), dates, notes, in_order=False)[survey][
            :, None
        ]
    else:
        columns = _dated(header)
        places.pop("time", None)
        texts = [header[j] for j in columns]
        above = [int(table.lines[0]) - 1] * len(columns)
        times = read_times(table, texts, above, dates, notes, in_order=True)[None]
    notes += [
        f"column {cell!r} not used"
        for j, cell in enumerate(header)
        if j not in (*columns, *places.values())
    ]
    opinions = read_answers(
        table, np.stack([table.column(j) for j in columns], axis=1), missing, notes
    )
    moments, survey = np.unique(times, return_inverse=True)
    runs = table.column(places["run"]) if "run" in places else np.zeros(len(table), int)
    run = np.unique(runs, return_inverse=True)[1]
    shape = (run.max() + 1, len(moments), net.num_nodes)
    if np.prod(shape, dtype=float) > 1e6 + 20 * opinions.size:
        raise ValueError(
            f"it has {len(moments):,} different times, and few nodes answer at each. Give all the "
            "answers to one survey the same time."
        )
    node = _nodes(table, places["node"], net)
    cells = np.ravel_multi_index((run[:, None], survey.reshape(times.shape), node[:, None]), shape)
    first = np.unique(cells, return_index=True)[1]
    if len(first) < cells.size:
        row = np.setdiff1d(np.arange(cells.size), first)[0] // len(columns)
        label = net.labels[int(node[row])]
        raise ValueError(f"line {table.lines[row]}: node {label!r} answers one survey twice.")
    states = np.full(shape, -1)
    states.flat[cells] = opinions
    notes.append(f"{len(moments)} surveys, {np.mean(states < 0):.0%} of the answers missing")
    return states, moments


def _dated(header: list[str]) -> list[int]:
    """The columns of a wide table that are meant as surveys."""
    return [j for j, cell in enumerate(header) if any(map(str.isdigit, cell))]


def _nodes(table: Table, column: int, net: Population) -> np.ndarray:
    codes, first, row = np.unique(table.column(column), return_index=True, return_inverse=True)
    labels, known = find_labels(net, [table.texts[code] for code in codes]), set(net.labels)
    for label, line in zip(labels, table.lines[first]):
        if label not in known:
            raise ValueError(
                f"line {line}: the network has no node {label!r:.40}. Correct or remove the row."
            )
    return net.index(labels)[row]
