"""Whether consensus is certain.

A source component is a set of nodes that all influence each other, and that copy nobody outside.
Two of them could hold different opinions for ever. So consensus is certain exactly when the arcs
that fire, those of positive rate, have one source component.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjacency import Adjacency
from .network import Network, count_components
from .search import reaches_all

if TYPE_CHECKING:
    import scipy.sparse


def source_nodes(
    arcs: Adjacency, firing: np.ndarray, zealots: np.ndarray | None = None, symmetric: bool = False
) -> np.ndarray:
    """One node from each set that nobody outside can influence. Zealots count as one set."""
    if zealots is None and reaches_all(arcs, firing, symmetric):
        return np.argmax(arcs.degrees, keepdims=True)
    from scipy.sparse.csgraph import connected_components

    links = arcs.matrix(firing)
    if zealots is not None:
        links = _with_zealots_as_one(links, zealots)
    number, component = connected_components(links, connection="strong")
    if number == 1:
        return np.zeros(1, int)

    of_copier = np.repeat(component, np.diff(links.indptr))
    of_source = component[links.indices]
    influenced = of_copier[of_copier != of_source]
    source_components = np.setdiff1d(np.arange(number), influenced)
    _, first_members = np.unique(component, return_index=True)
    return first_members[source_components]


def _with_zealots_as_one(
    links: "scipy.sparse.csr_array", zealots: np.ndarray
) -> "scipy.sparse.csr_array":
    """`links`, where the zealots copy nobody but each other, in a ring."""
    import scipy.sparse

    members = np.flatnonzero(zealots)
    ring_arcs = (members, np.roll(members, 1))
    ring = scipy.sparse.csr_array((np.ones(len(members), bool), ring_arcs), shape=links.shape)
    links = (links.multiply(~zealots[:, None]) + ring).tocsr()
    links.eliminate_zeros()
    return links


def period_of_source(arcs: Adjacency, firing: np.ndarray) -> int:
    """The greatest common divisor of the lengths of the circles in the one source component.

    Under synchronous copying its opinions can go round so many classes of nodes for ever. A lone
    node has no circle, and keeps its opinion, so its period is 1.

    No circle need be listed. An arc's detour is how much longer a path from one chosen node is for
    ending in that arc, and the detours have the same greatest common divisor as the circles.
    """
    from scipy.sparse.csgraph import dijkstra

    # The arcs lead from a copier to its sources, and so never out of a source component.
    links = arcs.matrix(firing)
    distance = dijkstra(links, indices=source_nodes(arcs, firing)[0], unweighted=True)
    copier, source = links.nonzero()
    inside = np.isfinite(distance[copier])
    detours = distance[copier[inside]] + 1 - distance[source[inside]]
    return max(int(np.gcd.reduce(detours.astype(np.int64))), 1)


def is_symmetric(net: object, firing: np.ndarray) -> bool:
    """Whether it is plain that the reverse of each `firing` arc fires too."""
    if not isinstance(net, Network) or net.directed:
        return False
    return np.count_nonzero(firing) == int(net.adjacency.indptr[-1])


def require_one_source(
    net: Network, firing: np.ndarray, zealots: np.ndarray | None = None, otherwise: str = ""
) -> None:
    """Raise an error that says why consensus is not certain. `otherwise` is a further remedy."""
    sources = source_nodes(net.adjacency, firing, zealots, is_symmetric(net, firing))
    if len(sources) == 1:
        return
    require_connected(net, otherwise)
    first, second = (net.labels[i] for i in sources[:2])
    remedy = "Give the arcs into them positive rates"
    sources_if_all_fired = source_nodes(net.adjacency, np.asarray(net.adjacency.present), zealots)
    if len(sources_if_all_fired) > 1:
        remedy = (
            "Take .largest_component(strong=True) (on the command line, --largest-strong-component)"
        )
    raise ValueError(
        f"Consensus is not certain: there are {len(sources):,} source components, sets of nodes "
        f"that copy nobody outside themselves (such as those of {first!r} and {second!r}). "
        f"{remedy}{otherwise}."
    )


def require_connected(net: Network, otherwise: str = "") -> None:
    """The part of `require_one_source` that needs no rates."""
    number, isolated = count_components(net)
    if number == 1:
        return
    cause = f"the network is disconnected, with {number:,} components"
    if isolated:
        # The first gap in the sorted list of nodes that have an edge; -1 makes one at its end.
        with_edges = np.append(np.unique(np.stack(net.arcs)), [-1])
        example = int(np.argmax(with_edges != np.arange(len(with_edges))))
        cause += f" ({isolated:,} of them isolated nodes, such as {net.labels[example]!r})"
    raise ValueError(
        f"Consensus is not certain: {cause}. Take .largest_component() (on the command line, "
        f"--largest-component){otherwise}."
    )


class _Spreading(NamedTuple):
    """The state of the search for the lowest mark upstream of each node."""

    marks: Array  # for each node, the number of a node upstream of it, or -1
    changed: Array  # whether the last round lowered any


@jax.jit
def common_source(
    arcs: Adjacency, firing: Array, zealots: Array | None = None
) -> tuple[Array, Array]:
    """For use under a trace: a node in a source component, and whether it reaches all others.

    With zealots, the second result is whether they reach all others between them.
    """
    nodes = jnp.arange(arcs.size, dtype=jnp.int32)

    def spread(state: _Spreading) -> _Spreading:
        heard = jnp.where(firing, state.marks[arcs.source], arcs.size)
        marks = state.marks.at[arcs.copier].min(heard)
        # A mark names an upstream node, whose own mark is upstream too. Jumping to that one lets a
        # mark cross a long path in few rounds.
        marks = jnp.where(marks < 0, marks, marks[marks])
        return _Spreading(marks, changed=jnp.any(marks != state.marks))

    def lowest_upstream(marks: Array) -> Array:
        start = _Spreading(marks, changed=jnp.array(True))
        return lax.while_loop(lambda state: state.changed, spread, start).marks

    # Everything upstream of the highest such minimum shares it, so it lies in a source.
    root = jnp.max(jnp.where(arcs.real, lowest_upstream(nodes), 0))
    origins = nodes == root if zealots is None else zealots
    reached = lowest_upstream(jnp.where(origins, -1, nodes)) < 0
    return root, jnp.all(reached | ~arcs.real)


class _Search(NamedTuple):
    """The state of a breadth-first search from a copier to its sources."""

    distance: Array  # for each node, or -1 until it is found
    depth: Array  # the distance of the nodes that were found last, if there were any


@jax.jit
def traced_period(arcs: Adjacency, firing: Array) -> Array:
    """`period_of_source`, for use under a trace. Its work is the arcs times the diameter."""

    def widen(search: _Search) -> _Search:
        leaves_front = firing & (search.distance[arcs.copier] == search.depth)
        is_heard = jnp.zeros(arcs.size, bool).at[arcs.source].max(leaves_front)
        is_new = is_heard & (search.distance < 0)
        depth = search.depth + 1
        return _Search(jnp.where(is_new, depth, search.distance), depth)

    def has_a_front(search: _Search) -> Array:
        return jnp.any(search.distance == search.depth)

    root, _ = common_source(arcs, firing)
    only_root = jnp.full(arcs.size, -1, jnp.int32).at[root].set(0)
    distance = lax.while_loop(has_a_front, widen, _Search(only_root, depth=jnp.int32(0))).distance

    inside = firing & (distance[arcs.copier] >= 0)
    detours = distance[arcs.copier] + 1 - distance[arcs.source]
    return _common_divisor(jnp.where(inside, detours, 0))


def _common_divisor(numbers: Array) -> Array:
    """The greatest common divisor of `numbers`, which are not negative; 1 if they are all zero.

    Every remainder is a multiple of the answer. So the guess stays one too, while it falls.
    """

    def leaves_a_remainder(divisor: Array) -> Array:
        return jnp.any(numbers % divisor > 0)

    def lowered(divisor: Array) -> Array:
        return jnp.gcd(divisor, jnp.max(numbers % divisor))

    return lax.while_loop(leaves_a_remainder, lowered, jnp.maximum(numbers.max(), 1))
