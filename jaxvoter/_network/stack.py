"""Networks of different sizes as one pytree, to map over."""

from collections.abc import Iterable
from typing import TypeGuard

import jax.numpy as jnp
import numpy as np

from .._base.types import Values
from .adjacency import Adjacency
from .labels import Labels
from .network import Network, NetworkLike, arc_weights, as_network


def stack(networks: Iterable[NetworkLike]) -> Network:
    """The networks along a leading axis, for `jax.vmap` or `jax.lax.map`.

    Each keeps its own number of nodes as a run-time value. Nodes go by their numbers, and an array
    with one entry a node is as long as the largest network; the entries past a network's own size
    are ignored in arguments, and zero in results.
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


def is_stacked(net: object) -> TypeGuard[Network]:
    """Whether `net` is one network of a stack, and so may end in spare nodes."""
    return isinstance(net, Network) and net.adjacency.nodes is not None


def without_spares(values: Values, net: object, axis: int = 0) -> Values:
    """`values`, which have one entry a node along `axis`, with zeros for any spare nodes."""
    if not is_stacked(net):
        return values
    by_node = jnp.moveaxis(values, axis, -1)
    real = jnp.broadcast_to(net.adjacency.real, by_node.shape)
    return jnp.moveaxis(jnp.where(real, by_node, jnp.zeros_like(by_node)), -1, axis)
