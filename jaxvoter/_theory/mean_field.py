"""A model coarse-grained to degree classes: the paper's mesoscopic rates C(k,k')."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from .._base.checks import choice, is_concrete, real, renewed, require
from .._base.types import Values
from .._network.adjacency import group_sum, safe_log
from .._network.degrees import DegreeDistribution, as_population, check_dense, degree_classes
from .._network.network import Network, components
from .._process.arcs import arcs_of
from .._process.models import (
    AbstractModel,
    MeanField,
    PerNode,
    as_model,
    class_factors,
    is_traced,
    log_mean,
)
from .._process.starts import AbstractStart, AllDifferent, Chances, as_mean_start
from .diffusion import opinion_weights


class ClassRates(eqx.Module):
    """C(k,k') = rate(k) choice(k,k'), where each row of `choice` sums to 1.

    If all rows are alike, as in the paper when s = 1, `log_choice` is that one row.
    """

    log_rate: Array
    log_choice: Array
    log_weights: Array  # the conserved weights z_k, which sum to 1


class MeanFieldSystem:
    def __init__(self, net: Any, model: AbstractModel, mixing: str = "uncorrelated") -> None:
        choice(mixing, "mixing", ("uncorrelated", "measured"))
        self.node_class: np.ndarray | None = None
        if isinstance(net, DegreeDistribution):
            self.net: Any = net
            self.classes = renewed(net)
        else:
            self.net = as_population(net)
            _check_network(self.net)
            self.classes, self.node_class = degree_classes(self.net)
        if isinstance(model := as_model(model), PerNode) and isinstance(self.net, Network):
            factors = self._class_averages(model)
        else:
            factors = class_factors(model, self.classes)
        measured = self._measured_mixing() if mixing == "measured" else None
        rates = _class_rates(self.classes, factors, measured, model.unit_rates)
        self.rates = require(
            rates,
            jnp.all(jnp.isfinite(rates.log_rate) & (rates.log_weights < jnp.inf)),
            "Mean-field theory needs finite rates that let every degree class reach every other.",
        )

    def effective_size(self) -> Array:
        """N / sum_k z_k^2 rate(k) / P(k), which is the paper's N_eff."""
        return _effective_size(self.classes, self.rates)

    def log_node_weights(self) -> Array:
        """For each class, the log of the weight of one of its nodes."""
        log_nodes = jnp.log(jnp.asarray(self.classes.num_nodes, float))
        return (
            self.rates.log_weights - jnp.asarray(self.classes.log_probabilities, float) - log_nodes
        )

    def omega(self, initial: Any) -> Array:
        start, by_class = self._start(initial)
        if by_class:
            return opinion_weights(start, jnp.exp(self.rates.log_weights), self.classes.num_nodes)
        weights = None
        if self.node_class is not None:
            weights = jnp.exp(self.log_node_weights())[self.node_class]
        return opinion_weights(start, weights, self.classes.num_nodes)

    def class_shares(self, initial: Any) -> Array:
        """x_k: the share of each class that holds opinion 1."""
        start, by_class = self._start(initial)
        size, number = self.classes.num_nodes, len(self.classes.degrees)
        mean = require(start.chance(size), start.valid(size), "initial must lie in [0, 1].")
        if by_class or mean.ndim == 0 or self.node_class is None:
            return jnp.broadcast_to(mean, (number,))
        return self._class_mean(mean)

    def _start(self, initial: Any) -> tuple[AbstractStart, bool]:
        """The initial condition, and whether it is given by class and not by node."""
        shape = () if isinstance(initial, eqx.Module) else np.shape(initial)
        number = len(self.classes.degrees)
        if shape == (number,) and (self.node_class is None or number != self.net.num_nodes):
            return Chances(real(initial, "initial", 1)), True
        if self.node_class is None and (shape or isinstance(initial, AllDifferent)):
            raise ValueError(
                "With a degree distribution, initial is a fraction, Exactly, Shares, or one share "
                f"for each of the {number} degree classes."
            )
        return as_mean_start(initial, self.net), False

    def _class_mean(self, values: Values) -> Array:
        assert self.node_class is not None
        sizes = np.bincount(self.node_class)
        return group_sum(values, jnp.asarray(self.node_class), len(sizes)) / jnp.asarray(
            sizes, float
        )

    def _arc_classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each arc's pair of classes as one number, and the matrix that counts them."""
        if not isinstance(self.net, Network) or self.node_class is None:
            raise ValueError('mixing="measured" needs a network, not degrees alone.')
        check_dense(number := len(self.classes.degrees))
        copier, source = self.net.arcs
        pair = self.node_class[copier] * number + self.node_class[source]
        return pair, np.bincount(pair, minlength=number**2).reshape(number, number)

    def _measured_mixing(self) -> Array:
        counts = self._arc_classes()[1]
        return safe_log(jnp.asarray(counts / counts.sum(axis=1, keepdims=True), float))

    def _class_averages(self, model: PerNode) -> MeanField:
        arcs = arcs_of(self.net.adjacency, is_traced(model))
        fitness = safe_log(self._class_mean(model.node_fitness(arcs)))
        pair = None
        if model.accept is not None:
            pairs, counts = self._arc_classes()
            sums = group_sum(arcs.per_arc(model.accept, "accept"), jnp.asarray(pairs), counts.size)
            pair = _completed(sums.reshape(counts.shape), jnp.asarray(counts, float))
        return MeanField(fitness - log_mean(self.classes, fitness), jnp.zeros_like(fitness), pair)


def _check_network(net: Any) -> None:
    if not isinstance(net, Network):
        return
    if net.directed or net.weighted:
        kind = "directed" if net.directed else "weighted"
        raise ValueError(
            f"Mean-field theory sees only undirected degrees, and this network is {kind}. "
            f"Load it without {'direction' if net.directed else 'weights, or use jaxvoter.pair'}."
        )
    if is_concrete(net) and (parts := components(net)[0]) > 1:
        raise ValueError(
            f"The network has {parts:,} components, so it never reaches consensus. "
            "Take .largest_component() (on the command line, --largest-component)."
        )


@jax.jit
def _completed(sums: Array, counts: Array) -> Array:
    """log Q(k,k'): the mean over arcs, or for classes that no arc joins, the best a(k) b(k')."""

    def refit(b: Array, _: None) -> tuple[Array, None]:
        return sums.sum(axis=0) / jnp.sum(counts * rows(b)[:, None], axis=0), None

    def rows(b: Array) -> Array:
        return sums.sum(axis=1) / jnp.sum(counts * b[None, :], axis=1)

    b = lax.scan(refit, jnp.ones(len(sums)), length=50)[0]
    return safe_log(jnp.where(counts > 0, sums / jnp.maximum(counts, 1), jnp.outer(rows(b), b)))


@jax.jit(static_argnums=3)
def _class_rates(
    classes: DegreeDistribution, factors: MeanField, mixing: Array | None, unit: bool
) -> ClassRates:
    if mixing is None:
        mixing = jax.nn.log_softmax(classes.log_probabilities + jnp.log(classes.degrees))[None, :]
    logs = mixing + factors.source[None, :] + (0 if factors.pair is None else factors.pair)
    total = logsumexp(logs, axis=1)
    log_rate = jnp.zeros_like(factors.copier) if unit else factors.copier + total
    log_choice = logs - total[:, None]
    visits = log_choice[0] if len(logs) == 1 else _log_visits(log_choice)
    return ClassRates(log_rate, log_choice, jax.nn.log_softmax(visits - log_rate))


def _log_visits(log_choice: Array) -> Array:
    """The stationary law of the hops between classes, for any s, symmetric or not."""
    size = len(log_choice)
    system = jnp.eye(size) - jnp.exp(log_choice).T + 1 / size
    visits = jnp.linalg.solve(system, jnp.full(size, 1 / size))
    logs = jnp.log(jnp.maximum(visits, 1e-37))
    # The solve is accurate in absolute terms only; these sums restore the small entries.
    for _ in range(4):
        logs = logsumexp(logs[:, None] + log_choice, axis=0)
    return logs


@jax.jit
def _effective_size(classes: DegreeDistribution, rates: ClassRates) -> Array:
    logs = 2 * rates.log_weights + rates.log_rate - classes.log_probabilities
    return jnp.exp(jnp.log(classes.num_nodes) - logsumexp(logs))
