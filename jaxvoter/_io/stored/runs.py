"""The CSV format of an ensemble: a version line, a line of JSON, then one row a chain.

    # jaxvoter runs, format 1
    # {"network": {...}, "model": {...}, "initial": {"fraction": 0.5}, "chains": 2, ...}
    chain,time,winner,finished
    0,12.5,1,1
    1,40.25,0,1

Format 2 has a last column frozen_at, and its times may be inf. It is written only if some chain
froze short of consensus, so that earlier releases can read all other runs.

The reader allows for the delimiters that a spreadsheet adds to the first two lines.
"""

import json
import os
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..text.source import Source, naming
from ..text.table import Table, read_table
from ..text.write import replacing

VERSION = 2
_PLAIN_VERSION = 1
_COLUMNS = ["chain", "time", "winner", "finished"]
_COLUMNS_WITH_FREEZING = [*_COLUMNS, "frozen_at"]

# "# jaxvoter runs, format 1", where a spreadsheet may have changed the comma.
_VERSION_LINE = re.compile(r"# jaxvoter runs\W+format (?P<version>\d+)")
# A string in JSON, with its quotes: "a \"b\" c".
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
# The sign that opens a formula, where a spreadsheet may start a cell: the = in "a, =b".
_FORMULA_SIGN = re.compile(r'(?<=[",;])(?P<spaces> *)(?P<sign>[=+@-])')

Record: TypeAlias = dict[str, Any]  # how the runs were made, as JSON data: `Ensemble.record`


class StoredRuns(NamedTuple):
    """What a CSV file keeps of an ensemble. Each array has one entry a chain."""

    record: Record
    time: np.ndarray  # when the chain stopped
    winner: np.ndarray  # the opinion that won, as on the `Ensemble`
    finished: np.ndarray  # whether the chain ended before it was cut off
    frozen_at: np.ndarray | None  # None in format 1


def write_runs(path: str | os.PathLike[str], runs: StoredRuns) -> None:
    """Write the file. Times get all their digits, so that they read back exactly."""
    names = _COLUMNS
    columns = [np.arange(len(runs.time)), runs.time, runs.winner, runs.finished.astype(int)]
    if runs.frozen_at is not None:
        names = _COLUMNS_WITH_FREEZING
        columns.append(runs.frozen_at)

    with replacing(path) as file:
        version = _PLAIN_VERSION if runs.frozen_at is None else VERSION
        file.write(f"# jaxvoter runs, format {version}\n")
        file.write(f"# {_json_without_formulas(runs.record)}\n")
        file.write(",".join(names) + "\n")
        for row in zip(*(column.tolist() for column in columns)):
            file.write(",".join(map(repr, row)) + "\n")


def _json_without_formulas(record: Record) -> str:
    """The record as JSON in which no piece of a string can open a formula.

    A spreadsheet splits this line at its commas like any other. So a sign that could then start a
    cell is written as an escape, which is the same string to a reader of JSON.
    """

    def escape_sign(formula: re.Match[str]) -> str:
        return f"{formula['spaces']}\\u{ord(formula['sign']):04x}"

    def escape_string(string: re.Match[str]) -> str:
        return _FORMULA_SIGN.sub(escape_sign, string[0])

    return _JSON_STRING.sub(escape_string, json.dumps(record))


def read_runs(path: str | os.PathLike[str]) -> StoredRuns:
    """Read what `write_runs` wrote."""
    with naming(path):
        table = read_table(Source(path), decimal=".")
        record = recorded(table)
        names = table.row(0) if len(table) else []
        if record is None or names not in (_COLUMNS, _COLUMNS_WITH_FREEZING):
            raise ValueError("it was not written by Ensemble.to_csv or jaxvoter simulate --out.")
        table.keep(slice(1, None))
        if len(table) != record["chains"]:
            raise ValueError(f"it should have {record['chains']} rows but has {len(table)}.")

        def column(name: str) -> np.ndarray:
            return table.numbers(table.column(names.index(name)), name)

        def times(name: str) -> np.ndarray:
            codes = table.column(names.index(name))
            is_finite = np.array(table.texts_of(codes)) != "inf"
            values = np.full(len(codes), np.inf)
            values[is_finite] = table.numbers(codes[is_finite], name, table.lines[is_finite])
            return values

        return StoredRuns(
            record=record,
            time=times("time"),
            winner=column("winner").astype(np.int32),
            finished=column("finished") != 0,
            frozen_at=times("frozen_at") if "frozen_at" in names else None,
        )


def recorded(table: Table) -> Record | None:
    """The record at the top of a table that `write_runs` wrote, or None for any other."""
    comments = [text for _, text in table.comments]
    version_line = _VERSION_LINE.match(comments[0]) if comments else None
    if version_line is None:
        return None
    version = version_line["version"]
    if int(version) > VERSION:
        raise ValueError(f"it has format {version}, from a later jaxvoter. Upgrade to read it.")

    record_line = comments[1] if len(comments) > 1 else ""
    return parse_record(record_line.lstrip("# ").rstrip(",;\t"), "the record on its second line")


def parse_record(text: str, where: str) -> Record:
    """The record in JSON `text`, if it has the parts that readers rely on. `where` names it."""
    try:
        record = json.loads(text)
        if not all(isinstance(record[name], dict) for name in ("network", "model", "initial")):
            raise TypeError
        int(record["chains"])  # raises unless it is a number
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError(f"{where} is damaged.") from None
    return record
