"""Finds the changes whose order a log's times leave open, as rounded times do.

Changes at one time are taken in the order in which they are listed. That is harmless unless one of
the nodes hears the other, for only then does the order decide what a node had heard.
"""

import numpy as np

from ..._base.arrays import ranges
from ..._network.network import Network
from ..._results.changes import Changes

# With a larger share of its changes tied, a log is biased by more than is negligible.
# `experiments/logs.py` measures by how much.
HARMLESS_TIES = 0.02


def tied_changes(log: Changes, net: Network) -> np.ndarray:
    """For each change, whether a source of its node, or the node itself, changed at that time."""
    is_new_moment = (np.diff(log.time, prepend=-1) != 0) | (np.diff(log.run, prepend=-1) != 0)
    moment = is_new_moment.cumsum()
    crowded = np.flatnonzero(np.bincount(moment)[moment] > 1)

    nodes = log.node[crowded]
    happened, which, repeats = np.unique(
        moment[crowded] * net.num_nodes + nodes, return_inverse=True, return_counts=True
    )
    degrees = np.asarray(net.degrees)[nodes]
    sources = net.adjacency.source[ranges(np.asarray(net.adjacency.indptr)[nodes], degrees)]
    listeners = np.repeat(crowded, degrees)

    is_tied = np.zeros(len(log), bool)
    is_tied[crowded] = repeats[which] > 1
    is_tied[listeners[np.isin(moment[listeners] * net.num_nodes + sources, happened)]] = True
    return is_tied


def tied_share(log: Changes, net: Network) -> float:
    return float(tied_changes(log, net).sum() / max(len(log), 1))
