"""Starts in which all but a few nodes hold 0, and whose cost does not grow with the network.

A CPU runs one chain after another in the same arrays. If the last chain changed few nodes, the next
puts those back to 0 and then sets its own seeds, each as an ordinary change. The tallies and the
tree depend on the present state alone, so the result is that of counting everything afresh.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words, below, hashed
from ..._base.types import Values
from ..xla.indexing import CHUNK, ZERO, as_count, chunk_indices, put

MOST_SEEDS = CHUNK

_SEED_STREAM = 1  # the random stream, under the chain's own key


class AbstractSeeds(eqx.Module):
    """The nodes that start with an opinion other than 0, unless they are zealots.

    Attributes:
        count: How many there are.
        opinions: The opinion of each, in an array of `MOST_SEEDS` entries.
    """

    count: Values
    opinions: Values

    @abc.abstractmethod
    def nodes(self, key: Words, size: Values) -> Values:
        """One draw of the seeds, in an array of `MOST_SEEDS` entries."""


class GivenSeeds(AbstractSeeds):
    """The same `places` in every chain."""

    places: Values

    def nodes(self, key: Words, size: Values) -> Values:
        return self.places


class _Choice(NamedTuple):
    """The state of a draw without replacement."""

    nodes: Array
    chosen: Array  # how many of them are settled
    attempts: Array


class RandomSeeds(AbstractSeeds):
    """Distinct nodes, chosen uniformly. A node that comes up twice is drawn again."""

    def nodes(self, key: Words, size: Values) -> Values:
        def attempt(so_far: _Choice) -> _Choice:
            word, _ = hashed(key, so_far.attempts, jnp.uint32(_SEED_STREAM))
            node, accepted = below(word, size)
            nodes = put(so_far.nodes, so_far.chosen, node)
            is_earlier = chunk_indices(ZERO, MOST_SEEDS) < so_far.chosen
            repeats = jnp.sum((nodes == node) & is_earlier, dtype=jnp.uint32)
            is_new = accepted & (repeats == 0)
            return _Choice(nodes, so_far.chosen + as_count(is_new), so_far.attempts + 1)

        wanted = jnp.minimum(self.count, size)
        zero = jnp.uint32(0)
        start = _Choice(jnp.zeros(MOST_SEEDS, jnp.uint32), zero, zero)
        return lax.while_loop(lambda so_far: so_far.chosen < wanted, attempt, start).nodes
