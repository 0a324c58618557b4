"""Where the nodes of a network go in a picture: on the pixels of a lattice, or at points."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._network.degrees import Annealed, as_population
from .._network.network import Network, count_components
from .._network.temporal.network import TemporalNetwork
from .._process.temporal import AnyNetwork

Positions: TypeAlias = Mapping[Hashable, Sequence[float]] | ArrayLike

MAX_LAID_OUT = 3000  # nodes; a layout's time grows as their square
MAX_POINTS = 100_000  # nodes at given positions
MAX_EDGES = 200_000
MAX_PIXELS = 2**22
_MOST_NODES_BY_DISTANCES = 200  # Kamada and Kawai's layout is the clearer, but far slower
_LEAST_SIDE = 3


class Pixels(NamedTuple):
    """A lattice."""

    nodes: np.ndarray  # [row, column]


class Points(NamedTuple):
    """Any other network."""

    places: np.ndarray  # [node, 2]
    edges: np.ndarray  # [edge, 2]


def as_drawn(net: AnyNetwork) -> Network:
    """The static network that stands for `net` in a picture."""
    population = net.aggregate() if isinstance(net, TemporalNetwork) else as_population(net)
    if isinstance(population, Annealed):
        raise ValueError("An annealed network has no edges to draw. Use the network itself.")
    return population


def why_too_large(net: Network, has_positions: bool = False) -> str | None:
    """The reason, if `net` is beyond the limits of a picture."""
    if not has_positions and net.num_nodes <= MAX_PIXELS and _as_lattice(net) is not None:
        return None
    most = MAX_POINTS if has_positions else MAX_LAID_OUT
    if net.num_nodes <= most and net.num_edges <= MAX_EDGES:
        return None
    return (
        f"A network of {net.num_nodes:,} nodes and {net.num_edges:,} edges is too large to draw. "
        f"The limits are {MAX_EDGES:,} edges and {MAX_LAID_OUT:,} nodes, or {MAX_POINTS:,} nodes "
        f"whose positions you give, or {MAX_PIXELS:,} in a square lattice. Use a smaller network."
    )


def lay_out(net: Network, positions: Positions | None) -> Pixels | Points:
    reason = why_too_large(net, has_positions=positions is not None)
    if reason:
        raise ValueError(reason)
    if positions is not None:
        return Points(_checked_places(net, positions), net.edges)
    return _as_lattice(net) or Points(_found_places(net), net.edges)


def in_order_of_nodes(net: Network, values: object, name: str) -> np.ndarray:
    """An array that has one entry for each node, from such an array or from entries by label."""
    if not hasattr(values, "keys"):  # a mapping, or a pandas series
        return np.asarray(values)
    assert hasattr(values, "__getitem__")
    labels = set(values.keys())
    for label in net.labels:
        if label not in labels:
            raise ValueError(f"{name} has no entry for the node {label!r}.")
    return np.array([values[label] for label in net.labels])


def _checked_places(net: Network, positions: Positions) -> np.ndarray:
    places = in_order_of_nodes(net, positions, "positions")
    is_numeric = places.dtype.kind in "iuf"
    if places.shape != (net.num_nodes, 2) or not is_numeric or not np.isfinite(places).all():
        raise ValueError(
            f"positions must give two finite coordinates for each of the {net.num_nodes:,} nodes, "
            "as networkx's layouts do."
        )
    return places.astype(float)


def _found_places(net: Network) -> np.ndarray:
    """A layout that is the same each time. It ignores directions and weights."""
    import networkx

    graph = networkx.empty_graph(net.num_nodes)
    graph.add_edges_from(net.edges.tolist())
    parts, _ = count_components(net)
    if parts == 1 and net.num_nodes <= _MOST_NODES_BY_DISTANCES:
        places = networkx.kamada_kawai_layout(graph)
    else:
        places = networkx.spring_layout(graph, seed=0)
    return np.array([places[node] for node in range(net.num_nodes)])


def _as_lattice(net: Network) -> Pixels | None:
    """The lattice, if the labels are pairs (row, column) or number a square's cells row by row."""
    cells = _cells(net.labels)
    if cells is None:
        return None
    cells -= cells.min(axis=0)
    shape = cells.max(axis=0) + 1
    if shape.min() < _LEAST_SIDE or math.prod(shape.tolist()) != net.num_nodes:
        return None

    # Every edge must join cells that touch, perhaps across the border, and most such must be there.
    steps = np.abs(np.subtract(*cells[net.edges.T]))
    all_touch = np.all(np.minimum(steps, shape - steps) <= 1)
    # On the smallest lattices nearly all cells touch, so an edge may not cross a corner there.
    is_clear = shape.min() > 2 * _LEAST_SIDE or np.all(steps.min(axis=1, initial=1) == 0)
    if not (all_touch and is_clear) or net.num_edges < 2 * net.num_nodes - shape.sum():
        return None
    nodes = np.zeros(shape, int)
    nodes[tuple(cells.T)] = np.arange(net.num_nodes)
    return Pixels(nodes)


def _cells(labels: Sequence[Hashable]) -> np.ndarray | None:
    """The row and column that each label may stand for."""

    def is_whole(label: object) -> bool:
        return isinstance(label, numbers.Integral) and abs(int(label)) <= MAX_PIXELS

    if all(isinstance(one, tuple) and len(one) == 2 and all(map(is_whole, one)) for one in labels):
        return np.array(labels)
    side = math.isqrt(len(labels))
    if side**2 != len(labels) or not (isinstance(labels, range) or all(map(is_whole, labels))):
        return None
    places = np.array(labels)
    return np.column_stack(np.divmod(places - places.min(), side))
