"""From the entries of a log, in any order, to its initial state and its changes."""

from typing import NamedTuple

import numpy as np

from ..._base.machine import require_memory
from ..._base.text import counted
from ..._io.opinions.logs.entries import Entries
from ..._io.opinions.surveys.answers import NO_ANSWER, Opinion
from ..._network.network import Network
from ..._results.changes import Changes, old_opinions

_BYTES_A_HOLDER = 64  # about what a fit keeps for each node in each run


class Timeline(NamedTuple):
    """A log, with what is needed to speak of it in the user's terms."""

    changes: Changes
    opinions: tuple[Opinion, ...]  # the code of each
    origin: float  # the user's time at which the changes' own is 0


def first_time(entries: Entries, until: float) -> float:
    """The earliest time of any entry, which must be the same in every run."""
    first = float(entries.time.min(initial=until))
    runs_begun = np.unique(entries.run[entries.time == first])
    if len(runs_begun) < len(np.unique(entries.run)):
        raise ValueError(
            "its runs have different first times, but the runs of a log share their beginning and "
            "their end. Give each run as a log of its own, or say when all began (--since): since=."
        )
    return first


def may_not_begin_at_zero(entries: Entries, until: float) -> bool:
    """Whether some time is negative, or the wait for the first is longer than all the rest."""
    first = entries.time.min(initial=until)
    return bool(first < 0 or (len(entries.time) > 1 and first > until - first))


def arrange(
    entries: Entries, net: Network, initial: np.ndarray | None, origin: float, until: float
) -> Timeline:
    """The entries as changes, some of which may leave an opinion as it was.

    Args:
        entries: What each node held from when on. None of them is later than `until`.
        net: The network.
        initial: The number of each node's opinion, or None if the entries must supply them all.
        origin: When the log begins. The entries up to that time make the initial state.
        until: When it ends.
    """
    if not origin < until:
        raise ValueError(f"it begins at time {origin:g}, so until must be later, not {until:g}.")

    runs = int(entries.run.max(initial=0)) + 1
    remedy = "Is its column run really one of independent runs?"
    require_memory(_BYTES_A_HOLDER * runs * net.num_nodes, "The log", remedy)
    state = np.full((runs, net.num_nodes), NO_ANSWER if initial is None else initial, np.int32)

    # Entries of one time keep their order. Of those up to the origin, the last of a node counts.
    order = np.lexsort((entries.time, entries.run))
    at_start = order[entries.time[order] <= origin]
    later = order[entries.time[order] > origin]
    holders = np.ravel_multi_index((entries.run, entries.node), state.shape)[at_start[::-1]]
    holders, last = np.unique(holders, return_index=True)
    state.flat[holders] = entries.opinion[at_start[::-1][last]]
    _check_complete(state, net, origin)

    changes = Changes(
        initial=state,
        until=np.full(runs, until - origin),
        run=entries.run[later].astype(np.int32),
        time=entries.time[later] - origin,
        node=entries.node[later].astype(np.int32),
        opinion=entries.opinion[later].astype(np.int32),
        num_opinions=len(entries.codes),
    )
    return Timeline(changes, entries.codes, origin)


def _check_complete(state: np.ndarray, net: Network, origin: float) -> None:
    is_unknown = (state == NO_ANSWER).any(axis=0)
    if is_unknown.any():
        label = net.labels[int(is_unknown.argmax())]
        raise ValueError(
            f"a log needs every node's opinion at its start, but at time {origin:g} it lacks that "
            f"of {counted(int(is_unknown.sum()), 'node')}, such as {label!r}. Add a row for each "
            "at the start, or give initial= (--initial-file or --seeds)."
        )


def repeats(changes: Changes) -> np.ndarray:
    """For each change, whether it gives its node the opinion that it held already."""
    return old_opinions(changes) == changes.opinion
