"""The rows of a table of contacts once they are arrays, and those that do not count."""

import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...._base.text import counted

_FEW_CODES = 3  # more negative ids than this are a way to number nodes
_MISSED = -1  # the duration that logs of calls give one that was not answered
_BY_ROW = ("pairs", "start", "end", "duration", "weight")  # the arrays of `Rows`


class Rows(NamedTuple):
    """What the table says. The arrays have an entry for each row."""

    labels: Sequence[Hashable]
    directed: bool
    pairs: np.ndarray
    start: np.ndarray
    end: np.ndarray | None
    duration: np.ndarray | None
    weight: np.ndarray | None

    def select(self, kept: np.ndarray) -> "Rows":
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        return self._replace(**{name: one[kept] for name, one in arrays.items() if one is not None})


def ask_if_negative_ids_are_nodes(labels: Sequence[Hashable]) -> None:
    """Is an id such as -1 a node, or does it stand for nobody, as in an empty Bluetooth scan?

    Evidence: The ids are whole numbers, and a few are negative.
    Threshold: There are at most `_FEW_CODES` of those.
    Remedy: `missing=[-1]` leaves their rows out, and `missing=[]` keeps them.
    """
    first = labels[: _FEW_CODES + 1]  # numbers are sorted
    codes = [label for label in first if isinstance(label, int) and label < 0]
    if 0 < len(codes) <= _FEW_CODES:
        raise ValueError(
            f"the ids {codes} may stand for nobody. Leave their rows out with missing={codes} "
            "(--missing), or keep them as nodes with missing=[] (--no-missing)."
        )


def without_missing(rows: Rows, missing: Sequence[Hashable], notes: list[str]) -> Rows:
    if not len(missing):
        return rows
    is_node = np.array([label not in missing for label in rows.labels])
    kept = is_node[rows.pairs].all(axis=1)
    if not kept.any():
        raise ValueError("every row has an id that stands for nobody.")
    notes.append(f"{counted(int(np.sum(~kept)), 'row')} with an id for nobody left out")

    return rows.select(kept)._replace(
        labels=list(itertools.compress(rows.labels, is_node)),
        pairs=(np.cumsum(is_node) - 1)[rows.pairs[kept]],
    )


def without_missed_calls(rows: Rows, on_grid: bool, notes: list[str]) -> Rows:
    """Nobody can copy in a row that lasts for no time, unless a grid gives it a length."""
    if rows.duration is None or rows.end is not None:
        return rows
    is_missed = (rows.duration == _MISSED) | ((rows.duration == 0) & (not on_grid))
    if is_missed.all() or not is_missed.any():
        return rows
    notes.append(
        f"{counted(int(is_missed.sum()), 'row')} with a duration of 0 or {_MISSED} left out "
        "(a number for duration= keeps them)"
    )
    return rows.select(~is_missed)


def halved_if_mirrored(rows: Rows, notes: list[str]) -> Rows:
    """If both nodes of each contact report it, adding their weights would count it twice."""
    if rows.directed or rows.weight is None:
        return rows
    tail, head = rows.pairs.T
    forth = np.stack([rows.weight, rows.start, tail, head])
    back = forth[[0, 1, 3, 2]]
    if not np.array_equal(forth[:, np.lexsort(forth)], back[:, np.lexsort(back)]):
        return rows
    notes.append("every contact is listed both ways, and counts once")
    return rows._replace(weight=rows.weight / 2)
