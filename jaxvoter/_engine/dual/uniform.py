"""The hops of walkers on nodes that all act at one rate.

The hops of n such walkers form one Poisson process of n times that rate, and each belongs to a
uniformly chosen walker. So a block is a fixed number of hops, which are in order as they are made
and need no times of their own. The whole block lasts `Gamma(hops) / (n * rate)`. Walkers that
merge count among the n until the block ends, so the total rate does not change within it.

Hopping ahead of the meetings only serves a CPU's cache. In lockstep it would double the turns, so
there the log holds each hop's random words, and the search for meetings draws the target itself.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words, acceptance, below
from ..._base.types import Values
from ..draws.clock import block_span
from ..draws.tables import ARC_WORDS, ROW_WORDS, Sources
from ..xla.control import Arrays, Writes, in_chunks, in_shared_chunks, read_then_write
from ..xla.indexing import CHUNK, ONE, get, padded_length, read_chunk, take, write_chunk
from ..xla.kernels import unfused
from .hops import Hops, hop_words, subset, wanted_hops

# Up to about this many nodes a network stays in the cache of a core, and prefetching gains nothing.
_CACHED_NODES = 20_000
# Prefetching guesses that no walker hops twice in a chunk, which is a poor guess among few walkers.
_FEWEST_WALKERS_TO_PREFETCH = 2 * CHUNK


@dataclasses.dataclass(frozen=True)
class Uniform:
    """Makes a block of hops under equal rates.

    Its arrays are the log's "target", and "ahead": where each slot's walker stands if meetings are
    ignored. In lockstep it has the logs of random words instead.
    """

    sources: Sources
    capacity: int  # of nodes
    lockstep: bool

    @property
    def log_length(self) -> int:
        """The length of an array with one entry a hop."""
        return padded_length(self.capacity // 2)

    @property
    def _word_logs(self) -> list[str]:
        return [f"word {number}" for number in range(self.sources.words_needed)]

    def blank(self) -> Arrays:
        if self.lockstep:
            return {name: jnp.zeros(self.log_length, jnp.uint32) for name in self._word_logs}
        return {
            "target": jnp.zeros(self.log_length, jnp.uint32),
            "ahead": jnp.zeros(padded_length(self.capacity), jnp.uint32),
        }

    def hop(self, arrays: Arrays, count: Array, key: Words) -> Hops:
        """A whole number of chunks of hops by the walkers in the first `count` slots."""
        events = jnp.maximum(wanted_hops(count, self.sources.size) // CHUNK, ONE) * CHUNK
        make_log = self._log_words if self.lockstep else self._log_targets
        log = make_log(arrays, count, key, events)

        # A rejected choice of walker is a null event, so events come a little faster than hops.
        rate = count.astype(float) * self.sources.unit_rate / acceptance(count)
        return Hops(arrays | log, events, jnp.asarray(block_span(key, events) / rate))

    def target(self, arrays: Arrays, event: Array, node: Array) -> Array:
        """In lockstep, where a logged hop leads from `node`."""
        return self.sources.draw(node, [get(arrays[name], event) for name in self._word_logs])

    def _log_words(self, arrays: Arrays, count: Array, key: Words, events: Array) -> Arrays:
        names = ["slot", *self._word_logs]

        def log_chunk(offset: Values, width: int, log: Arrays) -> Arrays:
            slots, words = self._draw_chunk(count, key, offset, width)
            drawn = zip(names, [slots, *words])
            return {name: write_chunk(log[name], offset, values) for name, values in drawn}

        return in_shared_chunks(events, log_chunk, subset(arrays, *names), lockstep=True)

    def _log_targets(self, arrays: Arrays, count: Array, key: Words, events: Array) -> Arrays:
        def copy_positions(offset: Values, width: int, ahead: Array) -> Array:
            return write_chunk(ahead, offset, read_chunk(arrays["position"], offset, width))

        def hop_chunk(offset: Values, width: int, log: Arrays) -> Arrays:
            slots, words = self._draw_chunk(count, key, offset, width)
            pays = (count > _FEWEST_WALKERS_TO_PREFETCH) & (self.sources.size > _CACHED_NODES)
            prefetched = lax.cond(
                pays, lambda: self._prefetched(key, log["ahead"], slots, words), lambda: slots
            )
            return self._move(log, prefetched, words, offset)

        nodes_length = padded_length(self.capacity)
        ahead = in_chunks(count, copy_positions, arrays["ahead"], nodes_length, at_once=False)
        log = subset(arrays, "slot", "target") | {"ahead": ahead}
        return in_chunks(events, hop_chunk, log, self.log_length, at_once=False)

    def _draw_chunk(
        self, count: Array, key: Words, offset: Values, width: int
    ) -> tuple[Array, list[Values]]:
        """The slot of each hop in a chunk, and the random words that will choose its target."""
        spare = self.sources.size
        needed = self.sources.words_needed
        slot_words, *target_words = hop_words(key, 0, offset, width, needed, self.lockstep)

        def choose_slots() -> Array:
            slots, accepted = below(slot_words, count)
            return jnp.where(accepted, slots, spare)

        # The slots and words are written to memory before the prefetch or the scalar loop begins.
        return unfused(key, choose_slots), unfused(key, lambda: target_words)

    def _move(self, log: Arrays, slots: Array, words: list[Values], offset: Values) -> Arrays:
        """Move the walkers in a chunk of `slots`, and log that from entry `offset` on."""

        def find_target(i: Array, log: Arrays) -> Array:
            node = get(log["ahead"], get(slots, i))
            return self.sources.draw(node, [get(word, i) for word in words])

        def hop(i: Array, target: Array, _: None) -> tuple[Writes, None]:
            return {"ahead": [(get(slots, i), target)], "target": [(offset + i, target)]}, None

        written = subset(log, "ahead", "target")
        written, _ = read_then_write(
            CHUNK, find_target, hop, written, None, lockstep=False, logs=["target"]
        )
        return written | {"slot": write_chunk(log["slot"], offset, slots)}

    def _prefetched(self, key: Words, ahead: Array, slots: Array, words: list[Values]) -> Array:
        """`slots` unchanged, once the arcs that most of their hops will take are in the cache.

        Each look-up is a tight loop of its own, whose cache misses overlap.
        """
        sources = self.sources
        rows = unfused(key, lambda: sources.row_of(take(ahead, slots)))
        extents = unfused(key, lambda: take(sources.rows.reshape(-1, ROW_WORDS), rows))
        arcs = unfused(key, lambda: extents[:, 0] + below(words[0], extents[:, 1])[0])
        touched = unfused(
            key, lambda: take(sources.arcs, arcs if sources.impartial else ARC_WORDS * arcs)
        )
        # The condition always holds. XLA would delete the look-ups if nothing depended on them.
        return jnp.where((touched | ONE) > 0, slots, touched)
