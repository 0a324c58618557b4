"""The weights z of the conserved quantity: the chance that each node's opinion wins."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.checks import is_concrete, require
from .._network.degrees import Population
from .._network.network import Network
from .._network.reach import common_source, source_nodes
from .linear import invariant, iterated_invariant
from .models import AbstractModel, Generalized, PerNode
from .rates import Rates


def conserved_weights(net: Population, model: AbstractModel, rates: Rates) -> Array:
    """z, which sums to 1. The caller has checked that there is one source component."""
    if net.num_nodes == 1:
        return jnp.ones(1)
    if isinstance(net, Network) and not net.directed:
        logs = model.log_conserved(rates.arcs)
        if logs is not None and not is_concrete(logs):
            message = (
                "A node has a rate of zero, which is supported only outside jit, vmap and grad."
            )
            return jax.nn.softmax(require(logs, jnp.isfinite(logs), message))
        if logs is not None and np.all(np.isfinite(logs)):
            return jax.nn.softmax(logs)
    return _solved(rates, jnp.exp(rates.log_rate))


def traced_weights(net: Population, model: AbstractModel, rates: Rates) -> Array | None:
    """z for traced rates, without ever raising.

    It is None if the network has several source components, and NaN if only the rates do.
    """
    if not isinstance(net, Network):
        present = np.arange(len(rates.log_rate)) < rates.arcs.size**2
    else:
        present = net.adjacency.present
        if len(source_nodes(net.adjacency, present)) > 1:
            return None
        if not net.directed and not isinstance(model, Generalized | PerNode):
            logs = model.log_conserved(rates.arcs)
            return jnp.ones(1) if logs is None or net.num_nodes == 1 else jax.nn.softmax(logs)
    rate = jnp.exp(rates.log_rate)
    sound = common_source(rates.arcs, rate > 0)[1] & jnp.all(jnp.isfinite(rate))
    # Code for an accelerator must not call back to SciPy, or it could not be exported.
    weights = lax.platform_dependent(
        lax.stop_gradient(rates),
        lax.stop_gradient(jnp.where(sound, rate, present)),
        cpu=_solved,
        default=lambda rates, rate: _by_node(rates, iterated_invariant(rates.arcs, rate)),
    )
    return jnp.where(sound, weights, jnp.nan)


def _solved(rates: Rates, rate: Array) -> Array:
    if is_concrete(rates, rate):
        root = source_nodes(rates.arcs, np.asarray(rate) > 0)[0]
    else:
        root = common_source(rates.arcs, rate > 0)[0]
    return _by_node(rates, invariant(rates.arcs, rate, root))


def _by_node(rates: Rates, weights: Array) -> Array:
    if (members := rates.members) is not None:
        return (weights / members.sizes.astype(float))[members.node_class]
    return weights
