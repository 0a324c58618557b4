"""Networks known by their degrees alone: distributions for theory, annealed ones to run."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import numpy as np

from .._base.arrays import floats, namespace, safe_log
from .._base.checks import count, is_concrete
from .._base.text import in_short
from .._base.types import RealLike, RealsLike, Values
from .._pickles import public
from .graph import Graph
from .labels import Labels
from .network import Network, NetworkLike, as_network, check_size

MAX_DENSE_CLASSES = 4096  # anything with one entry for each pair of degree classes
_EXACT_DEGREES = 1000
_BIN_RATIO = 1.01


@public
class DegreeDistribution(eqx.Module):
    """A table of P(k) and a number of nodes, which is all that mean-field theory needs.

    `probabilities` may be counts; they are normalised, and classes of zero are left out.
    """

    degrees: np.ndarray
    log_probabilities: np.ndarray
    num_nodes: Any

    def __init__(self, degrees: RealsLike, probabilities: RealsLike, num_nodes: float) -> None:
        degrees, weights = np.asarray(degrees, float), np.asarray(probabilities, float)
        if degrees.ndim != 1 or degrees.shape != weights.shape:
            raise ValueError("degrees and probabilities must be flat and of one length.")
        if not (np.all(np.isfinite(weights) & (weights >= 0)) and weights.sum() > 0):
            raise ValueError("probabilities must be finite, not negative, and not all zero.")
        degrees, weights = degrees[weights > 0], weights[weights > 0]
        if not np.all(np.isfinite(degrees) & (degrees > 0)):
            raise ValueError(
                "Degrees must be positive: an isolated node never joins a consensus. "
                "Leave such nodes out, for example with .largest_component()."
            )
        if len(np.unique(degrees)) != len(degrees):
            raise ValueError("degrees lists a degree twice; give each class once.")
        if not 1 <= num_nodes <= 1e30:
            raise ValueError(f"num_nodes must be from 1 to 1e30, not {num_nodes}.")
        order = np.argsort(degrees)
        self.degrees = degrees[order]
        self.log_probabilities = np.log(weights[order] / weights.sum())
        self.num_nodes = np.float64(num_nodes)

    @classmethod
    def power_law(
        cls, num_nodes: float, gamma: float, *, k_min: int = 3, k_max: float | None = None
    ) -> "DegreeDistribution":
        """P(k) ~ k^-gamma on k_min..k_max.

        `k_max` defaults to the paper's cutoff: sqrt(N) up to gamma = 3, and above that
        k_min N^(1/(gamma-1)) if it is lower. Degrees more than 1000 above k_min are grouped
        in classes 1% wide, which changes a moment of order up to 10 by less than 0.1%.
        """
        k_min = count(k_min, "k_min")
        if not (math.isfinite(gamma) and 1 <= num_nodes <= 1e30):
            raise ValueError("gamma must be finite, and num_nodes from 1 to 1e30.")
        if k_max is None:
            k_max = min(num_nodes**0.5, k_min * num_nodes ** (1 / max(gamma - 1, 2)))
        if not k_min <= k_max <= num_nodes:
            raise ValueError(f"Need k_min <= k_max <= N, not {k_min}, {k_max:g}, {num_nodes:g}.")
        end = math.floor(k_max) + 1.0
        edges = np.arange(k_min, min(end, k_min + _EXACT_DEGREES) + 1, dtype=float)
        if end > edges[-1]:
            bins = math.ceil(math.log(end / edges[-1], _BIN_RATIO))
            edges = np.union1d(edges, np.round(np.geomspace(edges[-1], end, bins + 1)))
        degrees = (edges[1:] + edges[:-1] - 1) / 2
        logs = np.log(np.diff(edges)) - gamma * np.log(degrees)
        return cls(degrees, np.exp(logs - logs.max()), num_nodes)

    @property
    def probabilities(self) -> np.ndarray:
        return np.exp(self.log_probabilities)

    def __repr__(self) -> str:
        degrees = in_short(self.degrees)
        return f"DegreeDistribution(degrees={degrees}, num_nodes={in_short(self.num_nodes)})"


@public
class Annealed(eqx.Module):
    """A network rewired at every event: a neighbour is drawn in proportion to its degree.

    Build it from a network or from one degree for each node. A node may draw itself, which
    changes nothing. This is the system that mean-field theory describes.
    """

    degrees: np.ndarray
    _labels: Labels = eqx.field(static=True)

    def __init__(self, degrees: NetworkLike | RealsLike) -> None:
        if isinstance(degrees, Network | Graph):
            net = as_network(degrees)
            if net.directed or net.weighted:
                raise ValueError("Only an undirected, unweighted network can be annealed.")
            self.degrees, self._labels = net.degrees, Labels(net.labels)
        else:
            self.degrees = np.array(degrees)
            if self.degrees.ndim != 1 or self.degrees.dtype.kind not in "iuf":
                raise ValueError("Annealed takes a network, or one degree for each node.")
            self._labels = Labels(range(len(self.degrees)))
        check_size(len(self.degrees), 0)
        check_dense(len(degree_classes(self)[0].degrees))

    @property
    def num_nodes(self) -> int:
        return len(self.degrees)

    @property
    def labels(self) -> Sequence[Hashable]:
        return self._labels.values

    def index(self, labels: Iterable[Hashable]) -> np.ndarray:
        """The node numbers of `labels`."""
        return self._labels.index(labels)

    def __repr__(self) -> str:
        return f"Annealed({self.num_nodes:,} nodes)"


Population: TypeAlias = Network | Annealed
PopulationLike: TypeAlias = NetworkLike | Annealed
DegreesLike: TypeAlias = PopulationLike | DegreeDistribution


def as_population(net: PopulationLike) -> Population:
    return net if isinstance(net, Annealed) else as_network(net)


def group_by_degree(net: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct degrees, each node's class, and the size of each class."""
    if not is_concrete(net.degrees):
        raise ValueError(
            "Degree classes cannot be found for a traced network. "
            "Close over the network instead of passing it as an argument of the jitted function."
        )
    return np.unique(np.asarray(net.degrees), return_inverse=True, return_counts=True)


def degree_classes(net: Population) -> tuple[DegreeDistribution, np.ndarray]:
    """The measured degree distribution, and each node's class in it."""
    degrees, node_class, sizes = group_by_degree(net)
    return DegreeDistribution(degrees, sizes, net.num_nodes), node_class


def traced_classes(degrees: Values, shares: Values, num_nodes: RealLike) -> DegreeDistribution:
    """A distribution from values that cannot be checked, and in which a degree may come twice."""
    table = DegreeDistribution([1], [1], 1)
    parts = (floats(degrees), safe_log(shares), floats(num_nodes))
    return eqx.tree_at(lambda t: (t.degrees, t.log_probabilities, t.num_nodes), table, parts)


def spare_classes(real: Values) -> tuple[Values, Values]:
    """Padding that no formula notices: the spare places become parts of the first class.

    Returns the class that each place stands for, and the fraction of it that the place holds.
    """
    xp = namespace(real)
    original = xp.where(real, xp.arange(len(real)), 0)
    return original, xp.where(original == 0, 1 / floats(xp.sum(original == 0)), 1)


def check_dense(classes: int) -> None:
    if classes > MAX_DENSE_CLASSES:
        raise ValueError(
            f"This needs a rate for each pair of degree classes, and {classes:,} classes is over "
            f"the limit of {MAX_DENSE_CLASSES:,}. Group the degrees into fewer classes."
        )
