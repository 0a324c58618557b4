"""The fixed point of pair theory, in terms of the escape probabilities 1 - q_ij."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.arrays import gather, logsumexp, namespace, opaque, quietly, safe_log
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._network.network import Network, NetworkLike, as_network
from .._process.models import AbstractModel
from .._process.process import Process

MAX_ROUNDS = 5000
_CLUSTERED = 0.07  # transitivity; uncorrelated networks of 1000 nodes or more stay well below
_FEW_LOOPS = 0.1  # independent loops for each node
INSTEAD = "Simulation (jaxvoter.dual.consensus_time) is right on any network."


class PairSystem:
    @quietly
    def __init__(self, net: NetworkLike, model: AbstractModel) -> None:
        net = as_network(net)
        if not is_concrete(net.adjacency.indptr):
            raise ValueError("Close over the network: pair theory cannot take a traced one.")
        self.net, arcs = net, net.adjacency
        reverse = _reverse_arcs(net)
        process = Process(net, model)
        process.require_one_source()
        rates, firing = (
            process.rates,
            process.firing
            if is_concrete(process.rates)
            else np.asarray(arcs.copier != arcs.source),
        )
        if np.sum(firing) // 2 <= net.num_nodes:
            raise ValueError(f"Pair theory degenerates on a tree or a single ring. {INSTEAD}")
        self.weights = process.conserved_weights()
        log_rate = process.with_checked_weights(rates.log_rate)
        size, escape, reversible, converged = _solve(arcs, reverse, log_rate, self.weights)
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
    copier, source = net.arcs
    keys = copier.astype(np.int64) * net.num_nodes + source
    wanted = ends[0].astype(np.int64) * net.num_nodes + ends[1]
    closed = float(np.mean(keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted))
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


def _solve(
    arcs: Adjacency, reverse: Values, log_rate: Values, weights: Values
) -> tuple[Values, ...]:
    xp = namespace(log_rate, weights)
    firing, rate = log_rate > -np.inf, xp.exp(log_rate)
    tolerance = 2e-6 if rate.dtype == np.float32 else 1e-12
    log_escape, change = (_iterated if xp is np else _traced_root)(arcs, reverse, rate, tolerance)
    log_weight = gather(safe_log(weights), arcs.copier)
    flux = log_weight + log_rate
    back = gather(flux, reverse)
    visible = xp.maximum(flux, back) > flux.max() - 20  # the rest may be rounding
    reversible = xp.all(~visible | (abs(flux - back) < 1e-3))
    size = xp.exp(-logsumexp(2 * log_weight + log_rate + log_escape))
    real = arcs.copier != arcs.source
    escape = xp.sum(xp.where(real, xp.exp(log_escape), 0)) / float(real.sum())
    converged = (change <= tolerance) & (xp.max(xp.where(firing, log_escape, -np.inf)) > -60)
    return size, escape, reversible, converged & xp.isfinite(size)


def _improver(arcs: Adjacency, reverse: Values, rate: Values) -> Callable[[Values], Values]:
    xp, meeting = namespace(rate), rate + rate[reverse]

    def improve(escape: Values) -> Values:
        totals: Values
        leaving = rate * escape
        if xp is np:
            totals = np.bincount(arcs.copier, leaving, arcs.size)
        else:
            totals = jax.ops.segment_sum(leaving, arcs.copier, arcs.size, True)
        elsewhere = totals[arcs.copier] - leaving
        away = elsewhere + elsewhere[reverse]
        better = xp.where(meeting > 0, away / xp.where(meeting > 0, meeting + away, 1), 1)
        return xp.maximum(better, 1e-30)

    return improve


def _iterated(
    arcs: Adjacency, reverse: Values, rate: Values, tolerance: float
) -> tuple[Values, float]:
    """The log of the fixed point, and the last relative change."""
    improve, escape, change = _improver(arcs, reverse, rate), np.ones(len(rate)), np.inf
    for _ in range(MAX_ROUNDS):
        # The iteration only falls, so a rise is rounding and must not keep it going.
        old, escape = escape, np.minimum(improve(escape), escape)
        if not (change := np.max(1 - escape / old)) > tolerance:
            break
    return np.log(escape), change


@jax.jit(static_argnums=3)
def _traced_root(
    arcs: Adjacency, reverse: Array, rate: Array, tolerance: float
) -> tuple[Array, Array]:
    """`_iterated` in JAX, differentiated through the fixed point."""
    arcs, reverse = opaque((arcs, reverse))
    improve = _improver(arcs, reverse, rate)

    def settle(
        step: Callable[[Array], Array], start: Array, change: Callable[..., Array]
    ) -> tuple[Array, Array]:
        def again(carry: Any) -> Any:
            new = step(carry[0])
            return new, change(new, carry[0]), carry[2] + 1

        first = (start, jnp.full((), jnp.inf, start.dtype), jnp.int32(0))
        return lax.while_loop(lambda c: (c[1] > tolerance) & (c[2] < MAX_ROUNDS), again, first)[:2]

    def find_root(_: Callable[[Array], Array], logs: Array) -> tuple[Array, Array]:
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

    return lax.custom_root(
        lambda logs: jnp.log(improve(jnp.exp(logs))) - logs,
        jnp.zeros_like(rate),
        find_root,
        lambda linear, b: lax.custom_linear_solve(linear, b, invert, invert),
        has_aux=True,
    )
