"""The fixed point of pair theory, in terms of the escape probabilities 1 - q_ij."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from .._base.checks import is_concrete, require
from .._network.adjacency import Adjacency, safe_log
from .._network.network import Network, NetworkLike, as_network
from .._process.models import AbstractModel
from .._process.process import Process

MAX_ROUNDS = 5000
_CLUSTERED = 0.07  # transitivity; uncorrelated networks of 1000 nodes or more stay well below
_FEW_LOOPS = 0.1  # independent loops for each node
INSTEAD = "Simulation (jaxvoter.dual.consensus_time) is right on any network."


class PairSystem:
    def __init__(self, net: NetworkLike, model: AbstractModel) -> None:
        net = as_network(net)
        if not is_concrete(net):
            raise ValueError("Close over the network: pair theory cannot take a traced one.")
        self.net, arcs = net, net.adjacency
        reverse = _reverse_arcs(net)
        process = Process(net, model)
        process.require_one_source()
        rates, firing = (
            process.rates,
            process.firing if is_concrete(process.rates) else arcs.present,
        )
        if np.sum(firing) // 2 <= net.num_nodes:
            raise ValueError(f"Pair theory degenerates on a tree or a single ring. {INSTEAD}")
        self.weights = process.conserved_weights()
        size, escape, reversible, converged = _solve(arcs, reverse, rates.log_rate, self.weights)
        size = require(
            size, reversible, f"Pair theory needs reversible rates, and these are not. {INSTEAD}"
        )
        self.effective_size, self.mean_escape = require(
            (size, escape),
            converged,
            f"Pair theory did not converge: the network is too close to a tree or ring. {INSTEAD}",
        )


def doubts(net: Network) -> list[str]:
    """Reasons to distrust pair theory on this network."""
    arcs, rng = net.adjacency, np.random.default_rng(0)
    degrees = net.degrees.astype(np.int64)
    wedges = degrees * (degrees - 1)
    centre = rng.choice(net.num_nodes, 20_000, p=wedges / wedges.sum())
    first = rng.integers(degrees[centre])
    second = (first + rng.integers(1, degrees[centre])) % degrees[centre]
    ends = tuple(arcs.source[arcs.indptr[centre] + offset] for offset in (first, second))
    closed = float(np.mean(arcs.matrix(arcs.present)[ends]))
    found = []
    if closed > _CLUSTERED:
        found.append(
            f"The network is clustered (transitivity about {closed:.2f}), so pair theory may be "
            "several times too low."
        )
    if degrees.sum() / 2 < (1 + _FEW_LOOPS) * net.num_nodes:
        found.append("The network is nearly a tree, so pair theory may be far off.")
    return found


def _reverse_arcs(net: Network) -> np.ndarray:
    copier, source = net.arcs
    order = np.argsort(source, kind="stable")
    if not (np.array_equal(source[order], copier) and np.array_equal(copier[order], source)):
        raise ValueError(
            f"Pair theory needs reversible rates, but some edges are one-way. {INSTEAD}"
        )
    return np.append(order, np.arange(len(order), len(net.adjacency.source))).astype(np.int32)


@jax.jit
def _solve(arcs: Adjacency, reverse: Array, log_rate: Array, weights: Array) -> tuple[Array, ...]:
    firing, rate = log_rate > -jnp.inf, jnp.exp(log_rate)
    meeting = rate + rate[reverse]
    tolerance = 2e-6 if rate.dtype == jnp.float32 else 1e-12

    def improve(escape: Array) -> Array:
        leaving = rate * escape
        elsewhere = (
            jax.ops.segment_sum(leaving, arcs.copier, arcs.size, True)[arcs.copier] - leaving
        )
        away = elsewhere + elsewhere[reverse]
        return jnp.maximum(
            jnp.where(meeting > 0, away / jnp.where(meeting > 0, meeting + away, 1), 1), 1e-30
        )

    def settle(
        step: Callable[[Array], Array], start: Array, change: Callable[..., Array]
    ) -> tuple[Array, Array]:
        def again(carry: Any) -> Any:
            new = step(carry[0])
            return new, change(new, carry[0]), carry[2] + 1

        first = (start, jnp.full((), jnp.inf, start.dtype), jnp.int32(0))
        return lax.while_loop(lambda c: (c[1] > tolerance) & (c[2] < MAX_ROUNDS), again, first)[:2]

    def find_root(_: Callable[[Array], Array], logs: Array) -> tuple[Array, Array]:
        # The iteration only falls, so a rise is rounding and must not keep it going.
        escape, change = settle(
            lambda p: jnp.minimum(improve(p), p),
            jnp.exp(logs),
            lambda new, old: jnp.max(1 - new / old),
        )
        return jnp.log(escape), change

    def invert(linear: Callable[[Array], Array], b: Array) -> Array:
        def change(new: Array, old: Array) -> Array:
            return jnp.max(jnp.abs(new - old)) / (4 * jnp.max(jnp.abs(new)) + 1e-37)

        return settle(lambda x: x + linear(x) - b, -b, change)[0]

    log_escape, change = lax.custom_root(
        lambda logs: jnp.log(improve(jnp.exp(logs))) - logs,
        jnp.zeros_like(rate),
        find_root,
        lambda linear, b: lax.custom_linear_solve(linear, b, invert, invert),
        has_aux=True,
    )
    log_weight = safe_log(weights)[arcs.copier]
    flux = lax.stop_gradient(log_weight + log_rate)
    visible = jnp.maximum(flux, flux[reverse]) > flux.max() - 20  # the rest may be rounding
    reversible = jnp.all(~visible | (jnp.abs(flux - flux[reverse]) < 1e-3))
    size = jnp.exp(-logsumexp(2 * log_weight + log_rate + log_escape))
    real = arcs.copier != arcs.source
    escape = jnp.sum(jnp.where(real, jnp.exp(log_escape), 0)) / jnp.sum(real, dtype=float)
    converged = (change <= tolerance) & (jnp.max(jnp.where(firing, log_escape, -jnp.inf)) > -60)
    return size, escape, reversible, converged & jnp.isfinite(size)
