"""A quick search that shows most networks to be connected.

It spreads from the node of largest degree, breadth first, for a bounded number of rounds. That
settles most networks, faster than finding their components and without importing SciPy. Each round
takes the cheapest of three ways: through the arcs of the nodes last reached, through those of the
nodes not yet reached, or through all of them in one pass.
"""

import numpy as np

from .._base.arrays import ranges
from .adjacency import Adjacency

# The search gives up after about this many looks at an arc, when SciPy would have been quicker.
_BUDGET_IN_ARCS = 2e7
# A small world needs about a dozen rounds however large it is. Each round also has a fixed cost.
_FEWEST_ROUNDS = 12
_MOST_ROUNDS = 300
# Rules of thumb for which kind of round is cheapest. Picking out the arcs of some nodes costs a
# few times more for each arc than a pass over them all.
_UNREACHED_FOR_EACH_NEW_NODE = 3
_NODES_FOR_EACH_UNREACHED = 4


def reaches_all(arcs: Adjacency, firing: np.ndarray, symmetric: bool = False) -> bool:
    """Whether the node of largest degree is seen, in a few rounds, to influence every node.

    False proves nothing, since the search may have run out of rounds. `symmetric` promises that
    each `firing` arc has a reverse that fires.
    """
    copier = np.asarray(arcs.copier)
    source = np.asarray(arcs.source)
    indptr = np.asarray(arcs.indptr)
    first_arcs = indptr[:-1]
    degrees = np.diff(indptr)

    def firing_arcs_of(chosen: np.ndarray) -> np.ndarray:
        """The numbers of the firing arcs whose copier is `chosen`."""
        nodes = np.flatnonzero(chosen)
        numbers = ranges(first_arcs[nodes], degrees[nodes])
        return numbers[firing.take(numbers)]

    reached = np.arange(arcs.size) == np.argmax(degrees)
    newest = reached.copy()
    rounds = int(np.clip(_BUDGET_IN_ARCS / len(source), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for _ in range(rounds):
        before = reached.copy()
        unreached = arcs.size - np.count_nonzero(reached)
        if symmetric and _UNREACHED_FOR_EACH_NEW_NODE * np.count_nonzero(newest) < unreached:
            # By symmetry, those whom the newest nodes copy also copy them.
            reached[source.take(firing_arcs_of(newest))] = True
        elif symmetric or _NODES_FOR_EACH_UNREACHED * unreached <= arcs.size:
            candidates = firing_arcs_of(~reached)
            joining = candidates[reached.take(source.take(candidates))]
            reached[copier.take(joining)] = True
        else:
            hears_reached = np.logical_or.reduceat(reached.take(source) & firing, first_arcs)
            # For a node without arcs, reduceat gives the next node's first entry.
            reached |= hears_reached & (degrees > 0)

        if reached.all():
            return True
        newest = reached & ~before
        if not newest.any():
            return False
    return False
