"""The built-in models. Each gives c[i,j], the rate at which node i copies node j.

The paper (arXiv:1206.3037) writes its models in one general form, which is in `generalized`. Here
are the special cases that have names. Its steps of 1/N are replaced by Poisson clocks, which leave
the mean times and the exit probabilities as they are.

Old pickles look for every model in this module, so it also imports those defined elsewhere.
"""

import numpy as np

from .._base.arrays import floats, gather, safe_log
from .._base.checks import is_concrete, real
from .._base.types import RealLike, Values
from .._network.degrees import DegreeDistribution
from .._pickles import public
from .abstract_model import AbstractModel
from .arcs import Arcs, ByArc, ByNode
from .factors import MeanField, log_mean
from .generalized import Generalized as Generalized
from .generalized import PerNode, scaled_voter
from .shortcuts import check_unit_classes


@public
class Voter(AbstractModel):
    """The voter model: each node, at rate 1, copies a neighbour.

    The neighbour is chosen in proportion to the weight w of its edge, which is 1 without weights:

        c[i,j] = w_ij / sum_l w_il

    On an undirected network without weights, the opinion of a node wins with a chance in proportion
    to its degree.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, jv.Voter(), jv.Seeds([33]))
        ```
    """

    unit_rates = True
    impartial = True

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of each arc's share of its copier's weight."""
        return arcs.log_shares()

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = sum_l w_il`."""
        return arcs.log_strengths()

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = P(k'|k)`."""
        flat = np.zeros(classes.degrees.shape)
        return MeanField(copier=flat, source=flat)


@public
class Moran(AbstractModel):
    """The invasion process: each node, at rate 1, imposes its opinion on a node that listens to it.

    The listener is chosen in proportion to the weight w of its edge, which is 1 without weights:

        c[i,j] = w_ij / sum_l w_lj

    On an undirected network without weights, the opinion of a node wins with a chance in inverse
    proportion to its degree. With `selection=`, this is the birth-death process of evolutionary
    graph theory.

    Example:
        ```python
        star = jv.Network.from_edges([(0, leaf) for leaf in range(1, 6)])
        fixation = jv.exact.exit_probability(star, jv.Moran(), jv.Exactly(1), selection=1.5)
        ```
    """

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of each arc's share of its source's weight."""
        return arcs.log_shares(by="source")

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = 1 / sum_l w_il`."""
        return -arcs.log_strengths()

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = k P(k'|k) / k'`."""
        return MeanField(copier=safe_log(classes.degrees), source=-safe_log(classes.degrees))


@public
class LinkUpdate(AbstractModel):
    """Link dynamics: an arc is drawn N times a sweep, and its copier copies its source.

    The arc is drawn in proportion to its weight w, which is 1 without weights:

        c[i,j] = N w_ij / (the sum of w over all arcs)

    On an undirected network, the opinion of every node has the same chance to win.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, jv.LinkUpdate(), jv.Seeds([33]))
        ```
    """

    impartial = True

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of N times each arc's share of the network's weight."""
        return arcs.log_shares(by=None) + safe_log(arcs.num_nodes)

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = 1`."""
        return 0 * arcs.degrees

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = k P(k'|k) / <k>`, which are those of `Fitness(1)`."""
        return Fitness(1.0).mean_field(classes)


@public
class Exposure(AbstractModel):
    """Each contact is copied at a constant rate, however many others its nodes have.

    The rate is the weight w of the edge, or 1 without weights:

        c[i,j] = w_ij

    Nothing is normalised, so the rates are linear in the weights. On a temporal network, their mean
    over time is thus the rate on the `aggregate`. On an undirected network, the opinion of every
    node has the same chance to win.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, jv.Exposure(), jv.Seeds([33]))
        ```
    """

    impartial = True

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of each arc's weight."""
        return safe_log(arcs.weight)

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = 1`."""
        return 0 * arcs.degrees

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = k P(k'|k)`."""
        return MeanField(copier=safe_log(classes.degrees), source=np.zeros(classes.degrees.shape))


@public
class Fitness(AbstractModel):
    """The voter model in which a node updates at a rate that is a power of its degree k.

        c[i,j] = (k_i^alpha / mean(k^alpha)) (w_ij / sum_l w_il)

    Here w is the weight of an edge, or 1 without weights. This is the paper's model of variable
    opinion strengths. For alpha < 0, nodes that have no neighbour to copy are left out of the mean.

    Args:
        alpha: The exponent. Hubs change their minds more often than other nodes if it is positive,
            and less often if it is negative. At 0 this is `Voter`.

    Attributes:
        alpha: The exponent, as an array of no dimensions.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        time = jv.hmf.consensus_time(net, jv.Fitness(1.0))
        ```
    """

    alpha: Values
    impartial = True

    def __init__(self, alpha: RealLike) -> None:
        self.alpha = real(alpha, "alpha")

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of the voter's rate times `k_i^alpha / mean(k^alpha)`."""
        return scaled_voter(arcs, arcs.log_power(self.alpha))

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = sum_l w_il / k_i^alpha`."""
        return arcs.log_strengths() - arcs.log_power(self.alpha)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = k^alpha P(k'|k) / <k^alpha>`."""
        log_fitness = floats(self.alpha) * safe_log(classes.degrees)
        return MeanField(
            copier=log_fitness - log_mean(classes, log_fitness),
            source=np.zeros(log_fitness.shape),
        )


@public
class Weighted(AbstractModel):
    """The voter model in which each edge is weighted by a power of the degrees k at its ends.

    The weights are `w_ij (k_i k_j)^theta`, where w is the network's own weight, or 1 if it has
    none. Each node updates at rate 1, so its own degree cancels:

        c[i,j] = w_ij k_j^theta / sum_l w_il k_l^theta

    In a directed network a source may have k = 0. Nobody copies it for theta > 0, and theta < 0 is
    then refused.

    Args:
        theta: The exponent. Nodes prefer to copy hubs if it is positive, and avoid them if it is
            negative. At 0 this is `Voter`.

    Attributes:
        theta: The exponent, as an array of no dimensions.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        time = jv.hmf.consensus_time(net, jv.Weighted(1.0))
        ```
    """

    theta: Values
    unit_rates = True

    def __init__(self, theta: RealLike) -> None:
        self.theta = real(theta, "theta")

    def log_rates(self, arcs: Arcs) -> ByArc:
        """The log of each arc's share of `w_ij k_j^theta` among the arcs of its copier."""
        log_appeal = arcs.log_power(self.theta)
        return arcs.log_shares(gather(log_appeal, arcs.source))

    def log_conserved(self, arcs: Arcs) -> ByNode:
        """The log of `z_i = k_i^theta sum_l w_il k_l^theta`."""
        log_appeal = arcs.log_power(self.theta)
        return log_appeal + arcs.log_strengths(gather(log_appeal, arcs.source))

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        """The factors of `C(k,k') = P(k'|k) k'^theta <k> / <k^(1 + theta)>`."""
        log_degrees = safe_log(classes.degrees)
        theta = floats(self.theta)
        log_scale = log_mean(classes, log_degrees) - log_mean(classes, (1 + theta) * log_degrees)
        return MeanField(copier=np.zeros(log_degrees.shape), source=theta * log_degrees + log_scale)


def has_user_code(model: AbstractModel) -> bool:
    """Whether the rates may depend on more than the model's fields, such as a global variable.

    That is so of any subclass, and of `Generalized`, whose fields are the user's functions.
    """
    return type(model) not in (Voter, Moran, LinkUpdate, Exposure, Fitness, Weighted, PerNode)


def class_factors(model: AbstractModel, classes: DegreeDistribution) -> MeanField:
    """The model's `mean_field`, which must exist, and must agree with its `unit_rates`."""
    factors = model.mean_field(classes)
    if factors is None:
        raise ValueError(
            f"{type(model).__name__} needs a real network: degrees alone do not give its rates."
            " Use jaxvoter.pair, jaxvoter.dual or simulate, or give the class its own mean_field."
        )

    factors = MeanField(*factors)  # a user's model returns a plain tuple
    if model.unit_rates and has_user_code(model) and is_concrete(classes, factors):
        check_unit_classes(model, classes, factors)
    return factors
