"""The `Network` type and its conversions."""

import dataclasses
import hashlib
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import gather, namespace, padded
from .._base.checks import is_concrete, renewed, warn
from .._base.machine import require_memory
from .._base.text import counted
from .._base.types import RealsLike, Values
from .._pickles import public
from .adjacency import Adjacency
from .graph import Graph, graph_weights
from .inputs import EdgesLike, align_frame, checked_weights, node_labels, number_nodes, sort_arcs
from .labels import Labels
from .search import reaches_all

if TYPE_CHECKING:
    import scipy.sparse

# Nodes and arcs are numbered in 32 bits, and the engine's tables need several words for each.
MAX_NODES = 2**27
MAX_ARCS = 2**29
# What building a network takes at its peak.
_BYTES_A_NODE = 4
_BYTES_AN_ARC = 32

AdjacencyMatrix: TypeAlias = "scipy.sparse.sparray | scipy.sparse.spmatrix | ArrayLike"


@public
class Network(eqx.Module):
    """A simple graph, directed or not, weighted or not, with any hashable labels.

    A directed edge u → v means that v copies u. The nodes are numbered from 0, and an array with
    one value for each node follows that order.

    Build one with `from_edges`, `from_networkx`, `from_scipy`, `jv.read_network` or `jv.ucm`.
    Building drops self-loops, and merges repeated edges by adding their weights.

    Attributes:
        directed: Whether the edges have a direction.

    Example:
        ```python
        net = jv.Network.from_edges([("a", "b"), ("b", "c"), ("d", "e")])
        print(net.largest_component().labels)
        ```
    """

    adjacency: Adjacency
    # The numbers of self-loops and repeats. As an array, they force no new compilation.
    _removed: Values
    _labels: Labels = eqx.field(static=True)
    directed: bool = eqx.field(static=True)

    @classmethod
    def from_edges(
        cls,
        edges: EdgesLike,
        *,
        weight: ArrayLike | None = None,
        directed: bool = False,
        nodes: int | Iterable[Hashable] | None = None,
    ) -> "Network":
        """Builds a network from a list of its edges.

        Args:
            edges: Pairs of labels, or an array with two columns.
            weight: One number for each edge. It must be zero, or from 1e-37 to 1e37.
            directed: Whether the pair (u, v) means only that v copies u.
            nodes: The labels of all the nodes, or their number if they are 0 to N - 1. This fixes
                their order, and adds any that have no edge. Without it, integers are sorted and
                other labels keep their order of appearance.

        Returns:
            The network. A warning counts any self-loops and repeated edges.
        """
        labels, ends = number_nodes(edges, nodes)
        return _warn_of_removals(build_network(labels, ends[:, 0], ends[:, 1], weight, directed))

    @classmethod
    def from_networkx(cls, graph: Graph, weight: str | bool | None = None) -> "Network":
        """Builds a network from a networkx graph, keeping the order of its nodes.

        Args:
            graph: A graph of any networkx class.
            weight: The attribute of the edges that holds their weights, or True for "weight". An
                edge that lacks it weighs 1. By default any weights are left out with a warning,
                and with False they are left out silently.

        Returns:
            The network, which is directed if the graph is.
        """
        if not isinstance(graph, Graph):
            raise TypeError(f"Expected a networkx graph, not {type(graph).__name__}.")
        return cls.from_edges(
            list(graph.edges()),
            weight=graph_weights(graph, weight),
            directed=graph.is_directed(),
            nodes=list(graph),
        )

    @classmethod
    def from_scipy(
        cls,
        matrix: AdjacencyMatrix,
        *,
        weight: bool = False,
        directed: bool | None = None,
        nodes: Iterable[Hashable] | None = None,
    ) -> "Network":
        """Builds a network from its adjacency matrix.

        Args:
            matrix: A sparse or dense square matrix, whose entry `[u, v]` is the edge u → v. A
                pandas DataFrame brings its labels, by which its columns are matched to its rows.
            weight: Whether to keep the entries as weights.
            directed: By default the network is undirected if the matrix is symmetric.
            nodes: A label for each row. The default is 0 to N - 1.

        Returns:
            The network.
        """
        if hasattr(matrix, "columns") and hasattr(matrix, "index"):
            matrix, nodes = align_frame(matrix, nodes)
        return _warn_of_removals(_network_from_matrix(matrix, weight, directed, nodes))

    @property
    def num_nodes(self) -> int:
        """The number of nodes. In a stack of networks, it is an array."""
        return self.adjacency.count  # type: ignore[return-value]

    @property
    def num_edges(self) -> int:
        """The number of edges. An undirected edge counts once."""
        return int(self.adjacency.indptr[-1]) // _arcs_an_edge(self.directed)

    @property
    def degrees(self) -> np.ndarray:
        """For each node, the number of nodes that it can copy: its in-degree, if directed."""
        return self.adjacency.degrees  # type: ignore[return-value]

    @property
    def labels(self) -> Sequence[Hashable]:
        """The name of each node: node i is `labels[i]`."""
        return self._labels.values

    @property
    def weighted(self) -> bool:
        """Whether the edges have weights."""
        return self.adjacency.weight is not None

    @property
    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """The node numbers `(copier, source)` of each arc. An undirected edge is two arcs."""
        used = int(self.adjacency.indptr[-1])
        return np.asarray(self.adjacency.copier)[:used], np.asarray(self.adjacency.source)[:used]

    @property
    def edges(self) -> np.ndarray:
        """The node numbers (u, v), one row for each edge: u → v if directed, and else u < v."""
        copier, source = self.arcs
        return np.column_stack([source, copier])[self.directed | (source < copier)]

    @property
    def self_loops(self) -> int:
        """How many self-loops were dropped when the network was built."""
        return int(self._removed[0])

    @property
    def repeats(self) -> int:
        """How many repeated edges were merged when the network was built."""
        return int(self._removed[1])

    def with_weights(self, weights: RealsLike) -> "Network":
        """The same nodes and edges, with other weights.

        Args:
            weights: One weight for each row of `edges`. They may be traced, so that a theory can
                be differentiated with respect to them.

        Returns:
            The weighted network.
        """
        if not is_concrete(self.adjacency.indptr):
            raise ValueError("with_weights needs the edges themselves: close over the network.")
        tail, head = self.edges.T
        if is_concrete(weights):
            values: Values = checked_weights(weights, self._labels, tail, head)
        else:
            values = jnp.asarray(weights, float)
        if values.shape != tail.shape:
            raise ValueError(f"weight has shape {values.shape}, but there are {len(tail)} edges.")

        if not self.directed:
            values = gather(values, _edge_of_each_arc(*self.arcs))
        # A bad traced weight cannot be refused here. As infinity it gives rates that are not run.
        values = namespace(values).where(values >= 0, values, np.inf)
        weight = padded(values, len(self.adjacency.source))
        adjacency = dataclasses.replace(self.adjacency, weight=weight)
        return dataclasses.replace(self, adjacency=adjacency)

    def index(self, labels: Iterable[Hashable]) -> np.ndarray:
        """Finds nodes by their labels.

        Args:
            labels: The labels of some nodes.

        Returns:
            The number of each.

        Raises:
            ValueError: If no node has one of the labels.
        """
        return self._labels.index(labels)

    def largest_component(self, *, strong: bool = False) -> "Network":
        """The largest connected part. An edge of weight zero does not connect.

        Args:
            strong: Whether each node of the part must reach every other along the directions of the
                edges. Consensus is then certain on a directed network too.

        Returns:
            That part, whose nodes keep their labels and their order.
        """
        number, component = components(self, strong)
        if number == 1:
            return self
        kept = component == np.argmax(np.bincount(component))
        new_number = np.cumsum(kept) - 1
        copier, source = self.arcs
        inside = kept[copier] & kept[source]
        weight = arc_weights(self)[inside] if self.weighted else None
        adjacency = Adjacency.from_sorted(
            int(kept.sum()), new_number[copier[inside]], new_number[source[inside]], weight
        )
        labels = Labels([self.labels[node] for node in np.flatnonzero(kept).tolist()])
        return Network(adjacency, self._removed, labels, self.directed)

    def reversed(self) -> "Network":
        """The network with every edge turned round.

        An edge u → v means that v copies u. In a survey, "i names j" usually means that i copies
        j, so a network that was read from such nominations needs to be reversed.

        Returns:
            A network with the same labels and weights. An undirected network returns itself.
        """
        if not self.directed:
            return self
        if not is_concrete(self):
            raise ValueError("reversed needs the edges themselves: reverse before tracing.")
        copier, source = as_network(self).arcs
        return with_arcs(self, self._labels, copier=source, source=copier)

    def to_networkx(self) -> Graph:
        """A networkx `Graph` or `DiGraph`. Any weights are in the attribute "weight"."""
        import networkx

        graph = networkx.DiGraph() if self.directed else networkx.Graph()
        graph.add_nodes_from(self.labels)
        copier, source = self.arcs
        tails = [self.labels[node] for node in source.tolist()]
        heads = [self.labels[node] for node in copier.tolist()]
        if self.weighted:
            graph.add_weighted_edges_from(zip(tails, heads, arc_weights(self).tolist()))
        else:
            graph.add_edges_from(zip(tails, heads))
        return graph

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """The sparse matrix whose entry `[u, v]` is the weight of the edge u → v."""
        return self.adjacency.matrix(arc_weights(self)).T.tocsr()

    def __repr__(self) -> str:
        if self.adjacency.nodes is not None:
            return f"Network(stacked, up to {self.adjacency.size:,} nodes)"
        if not is_concrete(self):
            return f"Network({self.num_nodes:,} nodes, traced)"
        return f"Network({describe(self)})"


NetworkLike: TypeAlias = Network | Graph


def describe(net: Network) -> str:
    direction = "directed" if net.directed else "undirected"
    weights = ", weighted" if net.weighted else ""
    return f"{net.num_nodes:,} nodes, {net.num_edges:,} edges, {direction}{weights}"


def removals(net: Network) -> list[str]:
    """What building the network changed, in words."""
    changes = []
    if net.self_loops:
        changes.append(f"{counted(net.self_loops, 'self-loop')} dropped")
    if net.repeats:
        changes.append(f"{counted(net.repeats, 'repeated edge')} merged")
    return changes


def components(net: Network, strong: bool = False) -> tuple[int, np.ndarray]:
    """The number of components, and the component of each node."""
    present = np.asarray(net.adjacency.present)
    # One node that reaches all shows a single component, unless they must reach it in turn.
    search_suffices = not (strong and net.directed)
    if search_suffices and reaches_all(net.adjacency, present, symmetric=not net.directed):
        return 1, np.zeros(net.num_nodes, np.int32)
    from scipy.sparse.csgraph import connected_components

    # Both directions of an undirected edge are stored, and "strong" needs no transpose.
    connection = "weak" if net.directed and not strong else "strong"
    return connected_components(net.adjacency.matrix(present), connection=connection)


def count_components(net: Network) -> tuple[int, int]:
    """How many components there are, and how many of them are isolated nodes."""
    if net.num_nodes <= 2 * net.num_edges:
        has_edge = np.asarray(net.degrees) > 0
        if net.directed:
            _, source = net.arcs
            has_edge[source] = True
        number, _ = components(net)
        return number, net.num_nodes - int(has_edge.sum())
    import scipy.sparse.csgraph

    # A file may claim very many nodes, so only those that have edges are visited.
    with_edges, renumbered = np.unique(np.stack(net.arcs), return_inverse=True)
    copier, source = renumbered.reshape(2, -1)
    shape = (len(with_edges), len(with_edges))
    links = scipy.sparse.csr_array((arc_weights(net) > 0, (copier, source)), shape=shape)
    links.eliminate_zeros()
    number, _ = scipy.sparse.csgraph.connected_components(links, connection="weak")
    isolated = net.num_nodes - len(with_edges)
    return number + isolated, isolated


def arc_weights(net: Network) -> np.ndarray:
    """The weight of each of `net.arcs`, which is 1 in an unweighted network."""
    used = int(net.adjacency.indptr[-1])
    weight = net.adjacency.weight
    return np.ones(used) if weight is None else np.asarray(weight[:used], float)


def with_arcs(net: Network, labels: Labels, copier: np.ndarray, source: np.ndarray) -> Network:
    """`net` with these nodes, and these ends for its arcs. Each arc keeps its weight."""
    order = np.lexsort((source, copier))
    weight = arc_weights(net)[order] if net.weighted else None
    adjacency = Adjacency.from_sorted(len(labels.values), copier[order], source[order], weight)
    return dataclasses.replace(net, adjacency=adjacency, _labels=labels)


def fingerprint(net: Network) -> str:
    """A digest of the arcs and weights, to tell whether two results share a network."""
    digest = hashlib.sha256(f"{net.num_nodes} {net.directed} {net.weighted}".encode())
    for end in net.arcs:
        digest.update(np.ascontiguousarray(end, "<i4").data)
    if net.weighted:
        digest.update(np.ascontiguousarray(arc_weights(net), "<f8").data)
    return digest.hexdigest()[:16]


def as_network(net: object) -> Network:
    """A user's argument as one `Network`, which may be a member of a stack under `vmap`."""
    if isinstance(net, Graph):
        return Network.from_networkx(net)
    if hasattr(net, "random_start"):  # the module of that class imports this one
        raise ValueError(
            "This needs a static network, and not a TemporalNetwork. Pass its aggregate() "
            "(--aggregate) for the network of the mean weights, on which the answer may be very "
            "different. simulate, run_chain and jaxvoter.exact follow the contacts in time."
        )
    if not isinstance(net, Network):
        raise TypeError(
            f"Expected a Network or a networkx graph, not {type(net).__name__}. "
            "Build one with read_network(path), ucm(...) or Network.from_edges(...)."
        )
    if net.adjacency.nodes is not None and (is_concrete(net) or net.adjacency.indptr.ndim > 1):
        raise TypeError("A stack of networks must be mapped over, by jax.vmap or jax.lax.map.")
    return renewed(net)


def build_network(
    labels: Labels, tail: np.ndarray, head: np.ndarray, weight: ArrayLike | None, directed: bool
) -> Network:
    """The network with edges `tail` -> `head`, given as node numbers. It warns of nothing."""
    size = len(labels.values)
    check_size(size, len(tail) * _arcs_an_edge(directed))
    tail = np.asarray(tail)
    head = np.asarray(head)
    weights = None if weight is None else checked_weights(weight, labels, tail, head)

    is_loop = tail == head
    loops = int(is_loop.sum())
    if loops:
        tail = tail[~is_loop]
        head = head[~is_loop]
        weights = None if weights is None else weights[~is_loop]

    arcs = sort_arcs(tail, head, weights, directed)
    repeats = len(tail) - len(arcs.copier) // _arcs_an_edge(directed)
    adjacency = Adjacency.from_sorted(size, arcs.copier, arcs.source, arcs.weight)
    return Network(adjacency, np.array([loops, repeats], np.int32), labels, bool(directed))


def _network_from_matrix(
    matrix: AdjacencyMatrix, weight: bool, directed: bool | None, nodes: Iterable[Hashable] | None
) -> Network:
    import scipy.sparse

    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"An adjacency matrix must be square, but this one has shape {shape}.")
    size = shape[0]
    check_size(size, 0)
    sparse = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    sparse.eliminate_zeros()
    labels = node_labels(size if nodes is None else nodes)
    if len(labels.values) != size:
        raise ValueError(f"nodes has {len(labels.values)} labels for {size} rows.")

    entries = sparse.tocoo()
    # A NaN is refused even without weights, since it is neither an edge nor the lack of one.
    if weight or np.isnan(entries.data).any():
        checked_weights(entries.data, labels, entries.row, entries.col)

    symmetric = (sparse != sparse.T).nnz == 0
    if directed is None:
        directed = not symmetric
    if symmetric and not directed:
        entries = scipy.sparse.triu(sparse).tocoo()  # or each edge would count as repeated
    weights = entries.data if weight else None
    return build_network(labels, entries.row, entries.col, weights, directed)


def check_size(nodes: int, arcs: int) -> None:
    """Refuses a network that is empty, over the limits, or too large for this machine."""
    if nodes == 0:
        raise ValueError("The network is empty: it needs at least one node.")
    if nodes > MAX_NODES or arcs > MAX_ARCS:
        raise ValueError(
            f"The network is too large: the limits are {MAX_NODES:,} nodes and {MAX_ARCS:,} arcs."
        )
    needed = _BYTES_A_NODE * nodes + _BYTES_AN_ARC * arcs
    require_memory(needed, "Building this network", "Use a smaller one.")


def _arcs_an_edge(directed: bool) -> int:
    return 1 if directed else 2


def _edge_of_each_arc(copier: np.ndarray, source: np.ndarray) -> np.ndarray:
    """For each arc of an undirected network, its row in `Network.edges`."""
    # Both arcs of an edge get one key. The arcs that `edges` keeps are already in its order.
    keys = np.maximum(copier, source).astype(np.int64) << 32 | np.minimum(copier, source)
    return np.searchsorted(keys[source < copier], keys)


def _warn_of_removals(net: Network) -> Network:
    changes = removals(net)
    if changes:
        warn(f"While building the network: {', '.join(changes)}.")
    return net
