"""Tests for a consensus that will last, as the forward loop does after every step.

One node that differs from node 0 proves that there is none, and is called a witness. The last
witness usually still differs, or one soon after it does. So a CPU searches onward from there, which
is faster than a pass over the whole state.

Agreement alone does not end a chain. Noise can break any consensus, and a rule may break some.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.types import Values
from ..xla.indexing import ONE, ZERO, chunk_indices, get


def lasting_consensus(
    state: Array,
    size: Values,
    witness: Array,
    noise: Values | None,
    lasts_under_rule: Values | None,
    lockstep: bool,
) -> tuple[Array, Array]:
    """Whether all nodes agree and will go on doing so, and the witness to try first next time.

    Args:
        state: The opinions, of which the first `size` are the nodes'.
        size: The number of nodes.
        witness: The node at which to begin the search. Any node gives the same answer.
        noise: The rate of noise, if there is any. A traced one may turn out to be zero.
        lasts_under_rule: For each opinion, whether its consensus lasts. None if all do.
        lockstep: Whether chains are vmapped.
    """
    opinion = state[0]
    would_last = np.True_ if noise is None else noise == 0
    if lasts_under_rule is not None:
        would_last &= get(lasts_under_rule, opinion)

    if lockstep:  # a search would keep every chain waiting for the longest
        agrees_or_is_padding = (state == opinion) | (chunk_indices(ZERO, len(state)) >= size)
        return would_last & jnp.all(agrees_or_is_padding), witness

    unanimous, witness = first_witness(lambda node: get(state, node) != opinion, size, witness)
    return would_last & unanimous, witness


def first_witness(
    holds: Callable[[Array], Array], count: Values, begin: Array
) -> tuple[Array, Array]:
    """Whether `holds` is true of no index under `count`; and else the first from `begin` on."""

    # The search runs through the positions `begin:begin + count`, wrapping round to index 0.
    def index_at(position: Array) -> Array:
        return jnp.where(position < count, position, position - count)

    def searching(position: Array) -> Array:
        return (position < begin + count) & ~holds(index_at(position))

    position = lax.while_loop(searching, lambda position: position + ONE, begin)
    is_none = position == begin + count
    return is_none, jnp.where(is_none, ZERO, index_at(position))
