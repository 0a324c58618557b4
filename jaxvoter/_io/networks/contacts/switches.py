"""Tables in which one row says that a link came up, and a later one that it went down."""

from typing import NamedTuple

import numpy as np

from ...._base.text import counted
from ...._network.temporal.contacts import link_keys
from .cells import Cells

_WORDS = (
    *(("+", "-"), ("up", "down"), ("on", "off"), ("start", "end")),
    *(("add", "remove"), ("connect", "disconnect")),
)
_REMEDY = "Correct the table, or take every row as a contact with weight=False (--no-weight)."
_FIRST_ROWS = 100  # a column is looked at further only if these have one of the words
_IN_TURN = 0.9  # the least share of rows that must alternate, since a trace may lose a few


class Switches(NamedTuple):
    """A column of two words, such as up and down."""

    column: int
    words: tuple[str, str]
    is_up: np.ndarray  # for each row


class Spans(NamedTuple):
    rows: np.ndarray  # those at which a contact starts
    end: np.ndarray  # of each such contact


def find_switches(cells: Cells, unused: list[int]) -> Switches | None:
    for column in unused:
        first = cells.table.texts_of(cells.table.column(column, slice(_FIRST_ROWS)))
        seen = {text.lower() for text in first}
        for up, down in (words for words in _WORDS if seen.intersection(words)):
            is_up = cells.holds(column, up)
            is_down = cells.holds(column, down)
            is_other = ~(is_up | is_down)
            if not (is_up.any() and is_down.any()):
                continue
            if is_other.any():
                raise ValueError(
                    f"column {column} says {up!r} or {down!r}, but has something else in "
                    f"{counted(int(is_other.sum()), 'row')}. {_REMEDY}"
                )
            return Switches(column, (up, down), is_up)
    return None


def ask_if_rows_switch_links(
    switches: Switches, pairs: np.ndarray, times: np.ndarray, directed: bool, notes: list[str]
) -> Spans:
    """Do the two words turn a link on and off, or do they tell friends from enemies?

    A link that never goes down lasts until the last row.

    Evidence: The rows of each link take turns, and each "down" follows an "up".
    Threshold: Both hold for a share `_IN_TURN` of the rows.
    Remedy: `weight=False` takes every row as a contact.
    """
    link = link_keys(pairs[:, 0], pairs[:, 1], directed)
    order = np.lexsort((times, link))  # at one time, the order is the table's
    is_up = switches.is_up[order]
    goes_on = np.diff(link[order]) == 0
    turns = goes_on & (is_up[1:] != is_up[:-1])
    downs = np.sum(~is_up)
    downs_after_up = np.sum(turns & is_up[:-1])
    up, down = switches.words
    if turns.sum() < _IN_TURN * goes_on.sum() or downs_after_up < _IN_TURN * downs:
        raise ValueError(
            f"column {switches.column} says {up!r} or {down!r}, but the rows of a pair do not take "
            f"turns, as they would if those started and ended a contact. {_REMEDY}"
        )

    start = times[order]
    # Each row holds until the next of its link.
    end = np.append(np.where(goes_on, start[1:], times.max()), [times.max()])
    lasts = is_up & (end > start)
    if not lasts.any():
        raise ValueError(f"no time passes between any {up!r} and its {down!r}.")
    notes.append(f"each contact taken to last from {up!r} to {down!r} in column {switches.column}")
    idle = int(np.sum(is_up & ~lasts) + downs - downs_after_up)
    if idle:
        notes.append(f"{counted(idle, 'row')} left out that started or ended nothing")
    return Spans(order[lasts], end[lasts])
