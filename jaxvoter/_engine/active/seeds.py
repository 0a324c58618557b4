"""Starts in which all but a few nodes hold 0, and whose cost does not grow with the network.

A CPU runs one chain after another in the same arrays. If the last chain changed few nodes, the next
puts those back to 0 and then sets its own seeds, each as an ordinary change. The tallies and the
tree depend on the present state alone, so the result is that of counting everything afresh.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words, below, hashed
from ..._base.types import Values
from ..forward.counting import Change
from ..forward.flips import AbstractFlips
from ..xla.batch import NOWHERE, scattered
from ..xla.indexing import CHUNK, ZERO, as_count, chunk_indices, get, put, write_chunk
from .changes import Changes, Ledger, Trail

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

    def sown(self, state: Array, nodes: Array, flips: AbstractFlips) -> Array:
        """`state` with the seeds on a draw of their `nodes`, in one scatter."""
        is_seed = chunk_indices(ZERO, MOST_SEEDS) < self.count
        takes_root = is_seed & jax.vmap(flips.is_free)(nodes)
        return scattered(state, jnp.where(takes_root, nodes, NOWHERE), self.opinions)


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


class _Seeding(NamedTuple):
    """The state of the loop that sets a chain's first state."""

    ledger: Ledger
    holders: Array  # of each opinion
    pending: Change  # in neither of those yet


def reseeded(
    changes: Changes,
    ledger: Ledger,
    trail: Trail,
    undo: Array,
    seeds: AbstractSeeds,
    old: Array,
    new: Array,
) -> tuple[Ledger, Trail]:
    """The ledger with the `seeds` on the nodes `new`, and a trail with an empty journal.

    If `undo`, the nodes in the journal and the `old` seeds are first put back to 0. Otherwise the
    state must be all zeros already, and the caller must count the rest of the ledger afresh.
    """
    # The journal is made to list all that is to be undone, and then the new seeds.
    undone = jnp.where(undo, trail.entries + seeds.count, ZERO)
    journal = write_chunk(trail.journal, trail.entries, old)
    journal = write_chunk(journal, undone, new)

    # Each change waits for the next turn, so that its writes come before that turn's reads.
    def set_node(entry: Array, so_far: _Seeding) -> _Seeding:
        ledger = changes.applied(so_far.ledger, so_far.pending)
        holders = so_far.pending.moved(so_far.holders)
        node = get(journal, entry)
        held = get(ledger.state, node).astype(jnp.uint32)
        wanted = jnp.where(entry < undone, ZERO, get(seeds.opinions, entry - undone))
        taken = jnp.where(changes.flips.is_free(node), wanted, held)
        return _Seeding(ledger, holders, Change(node, held, taken))

    start = _Seeding(ledger, trail.holders, Change.none(changes.size))
    end = lax.fori_loop(ZERO, undone + seeds.count + 1, set_node, start)
    return end.ledger, Trail(journal, jnp.uint32(0), trail.moved, end.holders)
