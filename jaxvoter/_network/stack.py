"""Networks of different sizes as one pytree, to map over."""

from collections.abc import Iterable

import numpy as np

from .adjacency import Adjacency
from .labels import Labels
from .network import Network, NetworkLike, arc_weights, as_network


def stack(networks: Iterable[NetworkLike]) -> Network:
    """The networks along a leading axis, for `jax.vmap` or `jax.lax.map`.

    Each keeps its own number of nodes as a run-time value. Nodes go by their numbers, and an array
    with one entry a node is as long as the largest network; the entries past a network's own size
    are ignored.
    """
    nets = [as_network(net) for net in networks]
    if not nets:
        raise ValueError("stack needs at least one network.")
    size = max(net.adjacency.size for net in nets)
    slots = max(len(net.adjacency.source) for net in nets)

    def rows(parts: list[np.ndarray], length: int, fills: Iterable[int], dtype: type) -> np.ndarray:
        padded = (np.pad(p, (0, length - len(p)), constant_values=f) for p, f in zip(parts, fills))
        return np.array(list(padded), dtype)

    starts = [np.asarray(net.adjacency.indptr) for net in nets]
    ends = (
        rows([n.arcs[j] for n in nets], slots, [size - 1] * len(nets), np.int32) for j in (0, 1)
    )
    weighted = any(net.weighted for net in nets)
    adjacency = Adjacency(
        rows(starts, size + 1, [own[-1] for own in starts], np.int32),
        next(ends),
        next(ends),
        rows(list(map(arc_weights, nets)), slots, [0] * len(nets), float) if weighted else None,
        np.array([net.num_nodes for net in nets], np.int32),
    )
    removed = np.array([(net.self_loops, net.repeats) for net in nets], np.int32)
    return Network(adjacency, removed, Labels(range(size)), any(net.directed for net in nets))
