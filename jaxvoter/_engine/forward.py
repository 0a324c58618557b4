"""The forward event loop.

Which arc fires does not depend on the state, so a block of events is drawn at once and then
applied in a tiny scalar loop. Consensus is absorbing: it is tested once a block, and the last
block is replayed to find the event that brought it. All events together form one Poisson
process, so a block lasts Gamma(block size) / rate, and times inside it are drawn on demand.
"""

import functools
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.bits import Words, acceptance, below, categorical, uniform
from .._base.types import Values
from .._process.options import Options
from .._process.starts import AbstractStart
from .loop import AbstractLoop, Outcome
from .observe import Observer, Snapshot
from .primitives import (
    ONE,
    ZERO,
    Clock,
    both_words,
    choose,
    event_fractions,
    event_span,
    get,
    power_of_two,
    put,
    stage,
    take,
)
from .tables import Copiers, Sources

# The random streams of a block.
_ARC, _ALIAS, _MEMBER, _NOISE, _EXTRA, _SPAN, _GAPS = range(7)


class Events(NamedTuple):
    copier: Array
    source: Array
    resolve: Array | None  # the copy happens if this is at most its entry in the adoption table


class ForwardChain(eqx.Module):
    key: Words
    # N opinions, a spare for null events, and with noise one unchanging node for each opinion.
    state: Array
    previous: Array  # the state before the latest step
    clock: Clock  # at the start of the current block
    applied: Array  # events of the current block that are already in `state`
    reached: Array  # checkpoints passed
    snapshots: Snapshot | None
    agreed: Array
    witness: Array  # a node that last showed there was no consensus
    done: Array


class ForwardLoop(AbstractLoop):
    sources: Sources
    copiers: Copiers
    initial: AbstractStart
    options: Options
    checkpoints: Array  # the times to observe, then the time to stop
    observer: Observer | None
    runnable: Values
    keep_state: bool = eqx.field(static=True)
    events_per_call: ClassVar[int] = 2**23

    @property
    def size(self) -> int:
        return self.sources.size

    @property
    def block_size(self) -> int:
        # In proportion to N, so that the O(N) work of each block is O(1) an event.
        small = power_of_two(8 * self.size, 256, 4096)
        return power_of_two(self.size / 8, small, 2**20)

    def start(self, key: Words) -> ForwardChain:
        options = self.options
        opinions = self.initial.draw(key, self.size)
        if options.zealots is not None:
            opinions = jnp.where(options.zealots >= 0, options.zealots, opinions)
        extra = 0 if options.noise is None else len(options.noise_shares)
        small = options.num_opinions is not None and options.num_opinions <= 256
        state = jnp.concatenate(
            [opinions, jnp.zeros(1, jnp.int32), jnp.arange(extra, dtype=jnp.int32)]
        )
        state = state.astype(jnp.uint8 if small else jnp.uint32)
        snapshots = None
        if self.observer is not None:
            shapes = jax.eval_shape(self.observer, state[: self.size])
            rows = self.checkpoints.shape
            snapshots = jax.tree.map(lambda s: jnp.zeros(rows + s.shape, s.dtype), shapes)
        zero = jnp.uint32(0)
        agreed, witness = self._agreed(state, zero)
        done = agreed | ~self.runnable
        return ForwardChain(
            key, state, state, Clock.start(), zero, zero, snapshots, agreed, witness, done
        )

    def advance(self, chain: ForwardChain, blocks: Array) -> ForwardChain:
        def running(carry: tuple[ForwardChain, Array]) -> Array:
            return ~carry[0].done & (carry[1] > 0)

        def step(carry: tuple[ForwardChain, Array]) -> tuple[ForwardChain, Array]:
            return self._step(carry[0]), carry[1] - 1

        if (observer := self.observer) is None:
            return lax.while_loop(running, step, (chain, blocks))[0]

        def leg(carry: tuple[ForwardChain, Array]) -> tuple[ForwardChain, Array]:
            # The snapshots stay outside the inner loop, which vmap selects over at each turn.
            old, left = carry
            bare = eqx.tree_at(lambda c: c.snapshots, old, None)
            new, left = lax.while_loop(
                lambda c: running(c) & (c[0].reached == old.reached), step, (bare, left)
            )
            # If the leg was cut short, a later one overwrites this row.
            now = observer(new.state[: self.size])
            snapshots = jax.tree.map(lambda a, row: put(a, old.reached, row), old.snapshots, now)
            new = eqx.tree_at(lambda c: c.snapshots, new, snapshots, is_leaf=lambda x: x is None)
            return new, left - observer.cost // (4 * self.block_size)

        return lax.while_loop(running, leg, (chain, blocks))[0]

    def finish(self, chain: ForwardChain) -> Outcome:
        key = chain.clock.block_key(chain.key)
        events = self._draw(key, chain.applied, jnp.uint32(self.block_size))
        last = self._apply(chain.previous, events, track=True)[1]
        finished = chain.agreed & self.runnable
        elapsed = jnp.where(last > 0, self._span(key) * self._fractions(key)[last - 1], 0)
        limit = self.checkpoints[-1]
        time = jnp.where(finished, jnp.minimum(chain.clock.after(elapsed), limit), limit)
        count = jnp.where(finished, last, chain.applied).astype(float)
        state, snapshots = chain.state[: self.size], None
        if self.observer is not None:
            # Checkpoints after consensus all see the final state.
            late = jnp.arange(self.checkpoints.size - 1, dtype=jnp.uint32) >= chain.reached
            snapshots = jax.tree.map(
                lambda rows, row: jnp.where(
                    late.reshape(-1, *[1] * row.ndim), row[None], rows[:-1]
                ),
                chain.snapshots,
                self.observer(state),
            )
        return Outcome(
            jnp.where(self.runnable, time, jnp.inf),
            jnp.where(finished, state[0].astype(jnp.int32), -1),
            finished,
            chain.clock.events(self.block_size) + count,
            snapshots,
            state.astype(jnp.int32) if self.keep_state else None,
        )

    def _step(self, chain: ForwardChain) -> ForwardChain:
        """Apply the rest of the current block, or of it as much as precedes a checkpoint."""
        key = chain.clock.block_key(chain.key)
        span = self._span(key)
        remaining = chain.clock.until(get(self.checkpoints, chain.reached))
        pausing = remaining < span
        stop = lax.cond(
            pausing,
            lambda: jnp.sum(self._fractions(key)[:-1] <= remaining / span, dtype=jnp.uint32),
            lambda: jnp.uint32(self.block_size),
        )
        state = self._apply(chain.state, self._draw(key, chain.applied, stop))[0]
        agreed, witness = self._agreed(state, chain.witness)
        reached = chain.reached + (pausing & ~agreed).astype(jnp.uint32)
        return ForwardChain(
            chain.key,
            state,
            chain.state,
            choose(pausing | agreed, chain.clock, chain.clock.tick(span)),
            jnp.where(agreed, chain.applied, jnp.where(pausing, stop, ZERO)),
            reached,
            chain.snapshots,
            agreed,
            witness,
            agreed | (reached == self.checkpoints.size),
        )

    def _agreed(self, state: Array, witness: Array) -> tuple[Array, Array]:
        """Whether all nodes agree for good; if not, also a node whose opinion is not node 0's."""
        lasting = True if self.options.noise is None else self.options.noise == 0
        if self.lockstep:
            return lasting & jnp.all(state[: self.size] == state[0]), witness
        # The last witness usually still differs, so this scan beats a pass over the state.
        size, first = np.uint32(self.size), state[0]

        def unproven(step: Array) -> Array:
            return (step < witness + size) & (get(state, lax.rem(step, size)) == first)

        step = lax.while_loop(unproven, lambda step: step + ONE, witness)
        return lasting & (step == witness + size), lax.rem(step, size)

    def _rates(self) -> tuple[Array, Array]:
        """The rates of copying events and of noise events, null ones included."""
        adoption, noise = self.options.adoption, self.options.noise
        table = self.copiers.table
        copying = self.copiers.rate / acceptance(self.size if table is None else table.size // 2)
        if adoption is not None:
            copying *= jnp.max(adoption)
        return copying, (0 if noise is None else noise) * self.size / acceptance(self.size)

    def _span(self, key: Words) -> Array:
        copying, noise = self._rates()
        return event_span(key, _SPAN, self.block_size) / (copying + noise)

    def _fractions(self, key: Words) -> Array:
        return event_fractions(key, _GAPS, self.block_size)

    def _draw(self, key: Words, first: Array, stop: Array) -> Events:
        """The events of a block, all null outside `first:stop`."""
        sources, table, options = self.sources, self.copiers.table, self.options
        length, spare = self.block_size, np.uint32(self.size)
        choices = self.size if table is None else table.size // 2

        @functools.cache
        def both(number: int) -> Words:
            return both_words(key, number, length, self.lockstep)

        def words(number: int, half: int) -> Array:
            return both(number)[half]

        def due() -> Array:
            position = jnp.arange(length, dtype=jnp.uint32)
            return (position >= first) & (position < stop)

        def pick(word: Array, bound: int) -> Array:
            def compute() -> Array:
                value, fair = below(word, bound)
                return jnp.where(fair & due(), value, np.uint32(bound))

            return stage(key, compute)

        drawn = pick(words(_ARC, 0), choices)
        if table is None:
            copier, row = drawn, sources.row_of(drawn)
        else:
            coin = words(_ALIAS, 0)

            def resolve_alias() -> Array:
                entry = 2 * jnp.minimum(drawn, np.uint32(choices - 1))
                keep = (coin >> 1 < take(table, entry)) | (drawn == choices)
                return jnp.where(keep, drawn, take(table, entry + 1))

            row = stage(key, resolve_alias)
            copier = row if sources.members is None else sources.member(row, words(_MEMBER, 0))

        # As in Sources.draw, but a stage at a time, so that cache misses overlap.
        word = words(_ARC, 1)
        bounds = stage(key, lambda: take(sources.rows.reshape(-1, 2), row))
        arc = stage(key, lambda: bounds[:, 0] + below(word, bounds[:, 1])[0])
        if not sources.impartial:
            toss, entry = words(_ALIAS, 1), 3 * arc
            arc = stage(
                key, lambda: entry + jnp.where(toss >> 1 < take(sources.arcs, entry), ONE, 2 * ONE)
            )
        source = take(sources.arcs, arc)
        if sources.members is not None:
            source = sources.member(source, words(_MEMBER, 1))
        copier = jnp.where((bounds[:, 1] == 0) | (source == spare), spare, copier)

        resolve = None if options.adoption is None else (words(_EXTRA, 0) >> 1) + ONE
        if options.noise is not None:
            copying, noise = self._rates()
            noisy = uniform(words(_NOISE, 0)) <= noise / (copying + noise)
            copier = jnp.where(noisy, pick(words(_NOISE, 1), self.size), copier)
            # Under noise the word that chose a neighbour is free to choose an opinion.
            opinion = categorical(word, options.noise_shares).astype(jnp.uint32)
            source = jnp.where(noisy, spare + ONE + opinion, source)
            resolve = None if resolve is None else jnp.where(noisy, ZERO, resolve)
        if options.zealots is not None:
            frozen = jnp.pad(options.zealots >= 0, (0, 1))
            chosen = stage(key, lambda: copier)
            copier = jnp.where(take(frozen, chosen), spare, chosen)
        return Events(copier, source, resolve)

    def _apply(self, state: Array, events: Events, track: bool = False) -> tuple[Array, Array]:
        """The state after `events`; with `track`, also how many ran up to the last change."""
        spare, adoption = np.uint32(self.size), self.options.adoption
        if adoption is not None:
            odds = adoption / jnp.maximum(jnp.max(adoption), jnp.finfo(adoption.dtype).tiny)
            limits = (odds * 2.0**31).astype(jnp.uint32).ravel()

        def event(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, copier, opinion, last = carry
            state = put(state, copier, opinion)  # the previous event's write: see primitives.py
            copier = get(events.copier, i)
            opinion = get(state, get(events.source, i))
            if events.resolve is not None:
                own = get(state, copier)
                pair = own.astype(jnp.uint32) * len(adoption) + opinion.astype(jnp.uint32)
                opinion = jnp.where(get(events.resolve, i) <= get(limits, pair), opinion, own)
            if track:
                last = jnp.where((opinion != get(state, copier)) & (copier != spare), i + 1, last)
            return state, copier, opinion, last

        # Unrolling pays on jax 0.10, but only the plainest body stays small enough for it.
        unroll = 1 if track or adoption is not None else 4
        carry = (state, jnp.asarray(spare), state[0], jnp.uint32(0))
        with jax.named_scope("per_event"):
            state, copier, opinion, last = lax.fori_loop(
                ZERO, np.uint32(self.block_size), event, carry, unroll=unroll
            )
        return put(state, copier, opinion), last
