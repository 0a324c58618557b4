"""The compiled arithmetic that the models share. All rates are logarithms, one for each arc."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from .._network.adjacency import Adjacency, group_shares, safe_log


@jax.jit
def log_power(degrees: Array, exponent: Array) -> Array:
    at_zero = jnp.where(exponent == 0, 0, jnp.where(exponent > 0, -jnp.inf, jnp.inf))
    return jnp.where(
        degrees > 0, exponent * jnp.log(jnp.maximum(degrees, 1).astype(float)), at_zero
    )


def _log_weights(arcs: Adjacency) -> Array:
    if arcs.weight is None:
        return jnp.where(arcs.copier != arcs.source, jnp.zeros(()), -jnp.inf)
    return safe_log(jnp.asarray(arcs.weight, float))


def _normalised(logs: Array, group: Array, size: int) -> tuple[Array, Array]:
    total = group_shares(logs, group, size)[1]
    return jnp.where(logs == -jnp.inf, -jnp.inf, logs - total[group]), total


@jax.jit
def voter_rates(arcs: Adjacency, appeal: Array | None = None) -> tuple[Array, Array]:
    """Logs of the voter rates and of the nodes' strengths. `appeal` scales arcs by source."""
    logs = _log_weights(arcs := arcs.opaque())
    if appeal is None and arcs.weight is None:
        strength = safe_log(arcs.degrees.astype(float))
        return jnp.where(logs == 0, -strength[arcs.copier], -jnp.inf), strength
    if appeal is not None:
        logs = jnp.where(logs == -jnp.inf, -jnp.inf, logs + appeal[arcs.source])
    return _normalised(logs, arcs.copier, arcs.size)


@jax.jit
def invasion_rates(arcs: Adjacency) -> Array:
    return _normalised(_log_weights(arcs := arcs.opaque()), arcs.source, arcs.size)[0]


@jax.jit
def link_rates(arcs: Adjacency) -> Array:
    logs = _log_weights(arcs.opaque())
    return jnp.where(logs == -jnp.inf, -jnp.inf, logs - logsumexp(logs) + jnp.log(arcs.size))


@jax.jit
def scaled_voter(arcs: Adjacency, fitness: Array, factor: Any) -> Array:
    """The voter rates times exp(fitness_i) / its mean, times exp(`factor`) on each arc."""
    counted = (arcs.opaque().degrees > 0) | (fitness < jnp.inf)
    mean = logsumexp(jnp.where(counted, fitness, -jnp.inf)) - jnp.log(counted.sum(dtype=float))
    voter = voter_rates(arcs)[0]
    return jnp.where(voter == -jnp.inf, -jnp.inf, voter + fitness[arcs.copier] - mean + factor)
