"""The graphs of all the intervals of a temporal network, side by side as one static graph.

An *interval* lasts from one moment at which a contact starts or ends to the next, so its graph is
fixed. A *slot* is one node in one interval in which it has a contact. The slots are the nodes of
the unfolded graph, in order of interval and then of node. Nodes that are alone have no slot, so the
size follows the contacts, and not the nodes times the intervals.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import ranges
from ..._base.machine import require_memory
from ..adjacency import Adjacency
from ..inputs import sort_arcs
from .contacts import Contacts

MAX_UNFOLDED_ARCS = 2**27
# What a simulation takes at its peak.
_BYTES_AN_ARC = 120
_BYTES_AN_INTERVAL = 70


class Unfolded(NamedTuple):
    """The intervals of one period, and their graphs."""

    arcs: Adjacency  # between the slots; without any contact, it has one slot that is not used
    node: np.ndarray  # [slot]: whose it is
    first_slot: np.ndarray  # [interval]: where its slots begin; one more entry gives their end
    bounds: np.ndarray  # [interval]: when it begins; one more entry gives the period
    num_nodes: int

    @property
    def num_intervals(self) -> int:
        return len(self.bounds) - 1

    @property
    def num_arcs(self) -> int:
        return int(self.arcs.indptr[-1])

    @property
    def durations(self) -> np.ndarray:
        return np.diff(self.bounds)

    @property
    def first_arc(self) -> np.ndarray:
        """Like `first_slot`, for the arcs."""
        return np.asarray(self.arcs.indptr)[self.first_slot]

    @property
    def interval_of_slot(self) -> np.ndarray:
        return self.by_slot(np.arange(self.num_intervals, dtype=np.int32))

    @property
    def interval_of_arc(self) -> np.ndarray:
        return np.repeat(np.arange(self.num_intervals, dtype=np.int32), np.diff(self.first_arc))

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes `(copier, source)` of each arc, without the padding."""
        used = slice(self.num_arcs)
        return self.node[self.arcs.copier[used]], self.node[self.arcs.source[used]]

    def places_in(self, aggregate: Adjacency) -> np.ndarray:
        """For each arc, the number of the one between the same nodes in the `aggregate`."""
        used = slice(int(aggregate.indptr[-1]))
        copier, source = self.ends
        keys = np.asarray(aggregate.copier[used], np.int64) << 32 | aggregate.source[used]
        return np.searchsorted(keys, copier.astype(np.int64) << 32 | source).astype(np.int32)

    def by_slot(self, by_interval: np.ndarray) -> np.ndarray:
        """For each slot, the value of its interval. A slot that is not used gets the first."""
        values = np.repeat(by_interval, np.diff(self.first_slot))
        return values if len(values) else by_interval[:1]

    def stacked(self, intervals: np.ndarray, length: int) -> tuple[Adjacency, np.ndarray]:
        """The graphs of some intervals on the true nodes, each padded to `length` arcs.

        Also gives the number here of each of their arcs. Their padding gets one of the padding.
        """
        first = np.asarray(self.arcs.indptr)[self.first_slot[intervals]]
        stop = np.asarray(self.arcs.indptr)[self.first_slot[intervals + 1]]
        arcs = first[:, None] + np.arange(length, dtype=np.int32)
        is_real = arcs < stop[:, None]
        arcs = np.where(is_real, arcs, self.num_arcs)

        ends = (self.arcs.copier, self.arcs.source)
        last = self.num_nodes - 1
        copier, source = (np.where(is_real, self.node[end[arcs]], last) for end in ends)
        row, _ = np.nonzero(is_real)
        degrees = np.zeros((len(intervals), self.num_nodes + 1), np.int32)
        np.add.at(degrees, (row, copier[is_real] + 1), 1)
        weight = None if self.arcs.weight is None else self.arcs.weight[arcs]
        return Adjacency(degrees.cumsum(axis=1, dtype=np.int32), copier, source, weight), arcs

    def part(self, first: int, stop: int) -> "Unfolded":
        """The intervals `first:stop` alone, with their slots numbered from 0."""
        low = self.first_slot[first]
        high = self.first_slot[stop]
        arcs = self.arcs
        chosen = slice(int(arcs.indptr[low]), int(arcs.indptr[high]))
        weight = None if arcs.weight is None else np.asarray(arcs.weight[chosen])
        copier = np.asarray(arcs.copier[chosen]) - low
        source = np.asarray(arcs.source[chosen]) - low
        return Unfolded(
            arcs=Adjacency.from_sorted(max(high - low, 1), copier, source, weight),
            node=self.node[low:high] if high > low else self.node[:1],
            first_slot=self.first_slot[first : stop + 1] - low,
            bounds=self.bounds[first : stop + 1],
            num_nodes=self.num_nodes,
        )

    def parts(self, arcs: int) -> Iterator["Unfolded"]:
        """Consecutive parts, each of one interval or else with at most so many `arcs`."""
        first_arc = self.first_arc
        first = 0
        while first < self.num_intervals:
            last_to_fit = np.searchsorted(first_arc, int(first_arc[first]) + arcs, "right") - 1
            stop = max(int(last_to_fit), first + 1)
            yield self.part(first, stop)
            first = stop


def unfold(contacts: Contacts, num_nodes: int, period: float, directed: bool) -> Unfolded:
    """The contacts in intervals. One that spans several has an edge in each."""
    bounds = np.unique(np.concatenate([[0, period], contacts.start, contacts.end]))
    first = np.searchsorted(bounds, contacts.start)
    spanned = np.searchsorted(bounds, contacts.end) - first
    _check_size(int(spanned.sum()) * (1 if directed else 2), len(bounds))

    # A slot's key is its interval in the high half of a number, and its node in the low half.
    intervals = ranges(first, spanned) << 32
    keys = [intervals | np.repeat(end, spanned) for end in (contacts.tail, contacts.head)]
    del intervals, first
    slots, tail, head = _numbered(*keys)
    del keys

    weight = None if contacts.weight is None else np.repeat(contacts.weight, spanned)
    arcs = sort_arcs(tail, head, weight, directed)
    first_keys = np.arange(len(bounds), dtype=np.int64) << 32
    return Unfolded(
        arcs=Adjacency.from_sorted(max(len(slots), 1), *arcs),
        node=slots.astype(np.int32) if len(slots) else np.zeros(1, np.int32),
        first_slot=np.searchsorted(slots, first_keys).astype(np.int32),
        bounds=bounds,
        num_nodes=num_nodes,
    )


def _numbered(tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys in order, and the places among them of the `tails` and the `heads`."""
    distinct, places = np.unique(np.append(tails, heads), return_inverse=True)
    of_tails, of_heads = places.astype(np.int32).reshape(2, -1)
    return distinct, of_tails, of_heads


def _check_size(arcs: int, intervals: int) -> None:
    remedy = (
        "Give the contacts a shorter duration, round their times with grid= (--grid), or take a "
        "window."
    )
    if arcs > MAX_UNFOLDED_ARCS:
        raise ValueError(
            f"The contacts are cut wherever any of them starts or ends, which gives {arcs:,} arcs "
            f"over all the intervals. The limit is {MAX_UNFOLDED_ARCS:,}. {remedy}"
        )
    needed = _BYTES_AN_ARC * arcs + _BYTES_AN_INTERVAL * intervals
    require_memory(needed, "This temporal network", remedy)
