"""How many events a block of the forward loop has."""

import jax.numpy as jnp
from jax import Array

from ..._base.types import Values
from ..xla.indexing import CHUNK

# These are rules of thumb. A longer block spreads the fixed work of a step over more events, but
# wastes more of them after consensus and in the replay. Any change to these numbers changes the
# results for a key.
_USUAL_BLOCK = 4096
_MOST_EVENTS_PER_NODE = 4  # so that the block of a small network does not far outlast its chain
_MOST_NODES_PER_EVENT = 4  # so that copying the state at each step costs O(1) an event


def block_size(nodes: Values) -> Array:
    """The events in a block, a whole number of chunks, for a number of nodes that may be traced."""
    nodes = jnp.asarray(nodes, jnp.uint32)
    events = jnp.minimum(_MOST_EVENTS_PER_NODE * nodes, _USUAL_BLOCK)
    events = jnp.maximum(events, nodes // _MOST_NODES_PER_EVENT)
    return (events + (CHUNK - 1)) // CHUNK * CHUNK


def static_block_size(nodes: int) -> int:
    """`block_size` in Python's integers, for the shapes of arrays. The two must agree."""
    events = min(_MOST_EVENTS_PER_NODE * nodes, _USUAL_BLOCK)
    events = max(events, nodes // _MOST_NODES_PER_EVENT)
    return (events + (CHUNK - 1)) // CHUNK * CHUNK
