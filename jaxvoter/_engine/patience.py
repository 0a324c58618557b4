"""Gives up on a chain that has no horizon within reach, and shows no sign of freezing.

That a rule can freeze does not mean that it will. Under a majority rule, a node whose sources are
split evenly for good goes on changing for ever. No quick test tells such a state from a slow one,
so the loops go by rules of thumb. The forward loop knows only its number of events. The active loop
reviews a chain each time that its number of changes has doubled.

Among m nodes, a boundary that wanders at random is gone after some m² changes. So a chain is given
up if it has made many times that number since the last review, with only m nodes taking part. It is
also given up after a number of changes that is large for the network, whoever made them.
Neither happens if, at its pace so far, the chain will reach its horizon. A horizon beyond the
forward loop's reach is likely to stand for none, so there the chain must be about to reach it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.types import Flag, RealLike, Values
from .draws.clock import Clock
from .xla.control import in_chunks
from .xla.indexing import chunk_indices, read_chunk, write_chunk

MAX_FORCED_EVENTS = 1e14  # in a chain that only its horizon can end: about a week of a core

FIRST_REVIEW = 2**19  # changes; that review only clears the record of who has moved
_LAST_REVIEW = np.uint32(2**31)  # since the changes are counted in 32 bits
_NEVER = np.uint32(2**32 - 1)

_MOST_CHANGES_PER_PAIR = 64
_MOST_CHANGES_PER_NODE = 1000
_MOST_EVENTS_PER_NODE = 1e5
_MOST_CHANGES_IN_REACH = 5e12  # about a week of a core
_MOST_CHANGES_TO_A_FAR_HORIZON = 1e9  # a few minutes
_ALWAYS_ALLOWED = 2**26  # events or changes, however few the nodes: at most some ten seconds


def is_far(horizon: RealLike, size: RealLike) -> Flag:
    """Whether a horizon is out of the forward loop's reach, at an event for each node and sweep."""
    return horizon > MAX_FORCED_EVENTS / size


def has_too_many_events(clock: Clock, size: Values) -> Array:
    """Whether the forward loop should give up."""
    return clock.events() > _allowance(_MOST_EVENTS_PER_NODE, size)


def next_review(last: Array) -> Array:
    """The number of changes at which a review is due, given that of the `last` one."""
    return jnp.where(last < _LAST_REVIEW, 2 * last, _NEVER)


def review(
    moved: Array, changes: Array, size: Values, now: Array, horizon: Values
) -> tuple[Array, Array]:
    """Whether to give up after so many `changes`, and `moved` with every entry cleared."""

    def count(offset: Values, width: int, movers: Array) -> Array:
        has_moved = (read_chunk(moved, offset, width) > 0) & (chunk_indices(offset, width) < size)
        return movers + has_moved.sum(dtype=jnp.uint32)

    movers = in_chunks(size, count, jnp.uint32(0), len(moved), at_once=False)

    def clear(offset: Values, width: int, moved: Array) -> Array:
        return write_chunk(moved, offset, jnp.zeros(width, moved.dtype))

    # The end depends on the count, so that XLA clears the array after reading it and not a copy.
    cleared = in_chunks(jnp.maximum(size, movers), clear, moved, len(moved), at_once=False)

    made = changes.astype(float)
    is_stuck = made / 2 > _MOST_CHANGES_PER_PAIR * movers.astype(float) ** 2
    is_too_long = (made > _allowance(_MOST_CHANGES_PER_NODE, size)) | (changes >= _LAST_REVIEW)
    horizon_is_far = is_far(horizon, size.astype(float))
    affordable = jnp.where(horizon_is_far, _MOST_CHANGES_TO_A_FAR_HORIZON, _MOST_CHANGES_IN_REACH)
    is_out_of_reach = made > affordable * (now / horizon)
    return (changes >= 2 * FIRST_REVIEW) & is_out_of_reach & (is_stuck | is_too_long), cleared


def _allowance(per_node: float, size: Values) -> Array:
    return jnp.maximum(_ALWAYS_ALLOWED, per_node * size.astype(float))
