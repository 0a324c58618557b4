"""Cuts the contacts between two surveys into a few pieces of time, for `approximation.py`.

A step may span thousands of intervals, which are too many to integrate through one by one at every
turn of a search. Within a piece, a node's rate of change is taken as its mean over the intervals.
Each of those still has its own graph, so a rule sees the few sources that the node really had at
once. Only the order within a piece is lost, and the correction by the true process makes up for it.
"""

import itertools
from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import next_power_of_two, padded
from ..._network.adjacency import Adjacency
from ..._network.temporal.unfolded import Unfolded

_MOST_PIECES = 32  # a rule of thumb, which trades time for precision


class Pieces(NamedTuple):
    """Each array has a first axis by piece, unless one has been taken.

    A piece's graph has its slots for nodes. It begins with one more for each node, without arcs,
    which stands for the time that the node is alone. Slots that only pad it have no weight.
    """

    arcs: Adjacency
    arc: np.ndarray  # [arc]: its number in the whole unfolded graph
    node: np.ndarray  # [slot]: whose it is
    weight: np.ndarray  # [slot]: the share of the piece's time that it lasts
    length: np.ndarray  # the piece's share of the whole time


def cut_into_pieces(graphs: Unfolded) -> Pieces:
    """Pieces with about equally many arcs, padded so that many steps share their compiled code."""
    cuts = np.arange(graphs.num_intervals + 1)
    if graphs.num_intervals > _MOST_PIECES:
        inner = np.linspace(0, graphs.num_arcs, _MOST_PIECES + 1)[1:-1]
        cuts = np.unique([0, *np.searchsorted(graphs.first_arc, inner), graphs.num_intervals])

    slots = next_power_of_two(graphs.num_nodes + np.diff(graphs.first_slot[cuts]).max() + 1)
    arcs = next_power_of_two(np.diff(graphs.first_arc[cuts]).max() + 1)
    pieces = [_piece(graphs, *ends, slots, arcs) for ends in itertools.pairwise(cuts.tolist())]
    spare = pieces[-1]._replace(length=np.zeros(()))
    pieces += [spare] * (next_power_of_two(len(pieces)) - len(pieces))
    return jax.tree.map(lambda *values: np.stack(values), *pieces)


def _piece(graphs: Unfolded, first: int, stop: int, slots: int, arcs: int) -> Pieces:
    part = graphs.part(first, stop)
    num_nodes = graphs.num_nodes
    duration = part.durations.sum()
    node = part.node[: part.first_slot[-1]]
    weight = part.by_slot(part.durations / duration)[: len(node)]
    alone = np.maximum(1 - np.bincount(node, weight, num_nodes), 0)

    def by_arc(values: np.ndarray, fill: int) -> np.ndarray:
        return np.pad(values, (0, arcs - len(values)), constant_values=fill).astype(np.int32)

    used = slice(part.num_arcs)
    indptr = np.append(np.zeros(num_nodes, np.int32), part.arcs.indptr)
    adjacency = Adjacency(
        indptr=padded(indptr, slots + 1, "edge"),
        copier=by_arc(num_nodes + np.asarray(part.arcs.copier[used]), slots - 1),
        source=by_arc(num_nodes + np.asarray(part.arcs.source[used]), slots - 1),
        weight=None,
    )
    return Pieces(
        arcs=adjacency,
        arc=by_arc(graphs.first_arc[first] + np.arange(part.num_arcs), graphs.num_arcs),
        node=np.asarray(padded(np.append(np.arange(num_nodes, dtype=np.int32), node), slots)),
        weight=np.asarray(padded(np.append(alone, weight), slots)),
        length=np.asarray(duration / graphs.bounds[-1]),
    )
