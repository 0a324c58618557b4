"""The weights z of the conserved quantity: the chance that each node's opinion wins."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._checks import is_concrete, require
from ._degrees import Population
from ._models import AbstractModel
from ._network import Network
from ._rates import Rates
from ._reach import common_source, source_nodes
from ._solve import invariant


def conserved_weights(net: Population, model: AbstractModel, rates: Rates) -> Array:
    """z, which sums to 1. The caller has checked that there is one source component."""
    if net.num_nodes == 1:
        return jnp.ones(1)
    if isinstance(net, Network) and not net.directed:
        logs = model._log_conserved(rates.arcs)
        if logs is not None and not is_concrete(logs):
            message = (
                "A node has a rate of zero, which is supported only outside jit, vmap and grad."
            )
            return jax.nn.softmax(require(logs, jnp.isfinite(logs), message))
        if logs is not None and np.all(np.isfinite(logs)):
            return jax.nn.softmax(logs)
    firing = rates.log_rate > -jnp.inf
    if is_concrete(rates):
        root = source_nodes(rates.arcs, np.asarray(firing))[0]
    else:
        root = common_source(rates.arcs, firing)[0]
    weights = invariant(rates.arcs, jnp.exp(rates.log_rate), root)
    if (members := rates.members) is not None:
        return (weights / members.sizes.astype(float))[members.node_class]
    return weights
