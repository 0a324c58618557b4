"""Turns a log on a temporal network into one on a static graph.

A *stint* is one node through a stretch of time in which its arcs do not change. On a static network
each node has a single stint. On a temporal one it has a stint for each of its slots, and one for
each time that it is alone between those. A stint hears only others that open and close with it. So
with the stints for nodes, the likelihood is the static one, if each counts only while it is open.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._base.arrays import padded
from ..._base.machine import require_memory
from ..._network.adjacency import Adjacency
from ..._network.network import Network
from ..._network.temporal.network import TemporalNetwork, unfolded
from ..._results.changes import Changes

_BYTES_A_HOLDER = 100  # about what a fit needs for each stint in each run


class Stints(NamedTuple):
    """A stint is open through `opens <= t < closes`."""

    arcs: Adjacency  # between the stints, in the order in which a process has their rates
    node: np.ndarray  # whose each is
    opens: np.ndarray
    closes: np.ndarray

    @classmethod
    def of(cls, net: Network | TemporalNetwork) -> "Stints":
        if isinstance(net, TemporalNetwork):
            return _of_contacts(net)
        nodes = np.arange(net.num_nodes, dtype=np.int32)
        return cls(net.adjacency, nodes, np.zeros(len(nodes)), np.full(len(nodes), np.inf))

    def between(self, since: float, until: float) -> "Stints":
        """The same stints within a stretch of time, counted from its start."""
        opens, closes = (np.clip(end, since, until) - since for end in (self.opens, self.closes))
        return self._replace(opens=opens, closes=closes)

    def watched_until(self, stints: np.ndarray, until: np.ndarray) -> np.ndarray:
        """When some `stints` were last watched, in runs that were watched `until` those times."""
        return np.clip(until, self.opens[stints], self.closes[stints])

    def log_of(self, log: Changes) -> Changes:
        """`log` with the stints for nodes. Each starts with the opinion that its node then held."""
        runs, num_nodes = log.initial.shape
        if len(self.node) == num_nodes and np.array_equal(self.node, np.arange(num_nodes)):
            return log
        remedy = "Use fewer runs or a shorter log, or round the contacts with grid= (--grid)."
        require_memory(_BYTES_A_HOLDER * runs * len(self.node), "This log", remedy)

        # NumPy orders complex numbers by their real part first, which here says whose a time is.
        openings = self.node + 1j * self.opens
        in_order = np.lexsort((self.closes, self.opens, self.node))
        stint = in_order[np.searchsorted(openings[in_order], log.node + 1j * log.time, "right") - 1]

        moments = log.run.astype(np.int64) * num_nodes + log.node + 1j * log.time
        changes = np.append([-1], np.argsort(moments, kind="stable"))
        asked = num_nodes * np.arange(runs)[:, None] + openings
        latest = changes[np.searchsorted(moments[changes[1:]], asked)]
        is_own = np.append(moments.real, [-1])[latest] == asked.real
        held = np.where(is_own, np.append(log.opinion, [0])[latest], log.initial[:, self.node])
        return dataclasses.replace(log, initial=held.astype(np.int32), node=stint.astype(np.int32))


def _of_contacts(net: TemporalNetwork) -> Stints:
    """The slots, and after them the stints of the nodes that are alone."""
    graphs = unfolded(net)
    opens = graphs.by_slot(graphs.bounds[:-1])
    closes = graphs.by_slot(graphs.bounds[1:]) if graphs.num_arcs else opens

    # A node is alone from 0 or from the end of a slot, until its next slot or the end.
    whose = np.append(graphs.node, np.arange(net.num_nodes, dtype=np.int32))
    since = np.append(closes, np.zeros(net.num_nodes))
    until = np.append(opens, np.full(net.num_nodes, net.period))
    since = since[np.lexsort((since, whose))]
    until = until[np.lexsort((until, whose))]
    is_gap = since < until

    node = np.append(graphs.node, np.sort(whose)[is_gap])
    indptr = padded(graphs.arcs.indptr, len(node) + 1, "edge")
    arcs = dataclasses.replace(graphs.arcs, indptr=indptr)
    return Stints(arcs, node, np.append(opens, since[is_gap]), np.append(closes, until[is_gap]))
