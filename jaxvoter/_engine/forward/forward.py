"""The forward event loop, which simulates the opinions exactly in continuous time.

All events form one Poisson process of a constant rate R (see `events.py`), and a chain takes them
in blocks of a fixed number n. One step of the loop does this:

1. Draw the block's span, Gamma(n) / R (see `draws/clock.py`).
2. If the next checkpoint, a time to observe or to stop, falls within the span, find how many of the
   events come before it. The step then pauses there, and the next one resumes the same block.
3. Keep a copy of the state.
4. Draw the events, many at once, and apply them in a tiny scalar loop.
5. Test for consensus, and for any other frozen state if the process has such.

A state that ends a chain is absorbing, so testing once a step misses none, and the events after it
change nothing. The last event that changed an opinion is therefore the one that brought it. To
find that event, `finish` replays the last step from the copy, and gets the same events because they
depend only on the key and their place in the block. The event's time is then drawn within the span.
In lockstep the copy would cost more than watching each event for a change, so there is no replay.

The state is one array: the opinions of the N nodes, the spare on which null events act, and with
noise one unchanging holder of each opinion. The rest is padding, and may hold anything.
"""

import dataclasses
from collections.abc import Callable
from typing import Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words
from ..._base.types import Flag, Values
from .. import patience
from ..draws.clock import Clock, Gaps, block_span
from ..draws.starts import AbstractSampler
from ..draws.tables import Copiers, Sources
from ..loop import AbstractLoop, Record
from ..xla.batch import in_any_chain, zero_if_idle
from ..xla.control import in_chunks, in_shared_chunks
from ..xla.indexing import (
    ONE,
    ZERO,
    as_count,
    chunk_indices,
    get,
    read_chunk,
    tree_where,
    write_chunk,
)
from . import blocks
from .chain import ForwardChain, Leg
from .consensus import lasting_consensus
from .copying import in_order, in_parallel
from .events import EventProcess, Events, Influences
from .frozen import AbstractFreezing
from .notes import Look
from .observe import Observer, count_holders
from .tallies import AbstractTally, Applied

T = TypeVar("T")

# The events in one call from the driver, for about a tenth of a second. With tallies each event is
# dearer, and dearer still for each column of a tally.
_COPIES_PER_CALL = 2**24
_TALLY_COLUMNS_PER_CALL = 2**20
_PARALLEL_COPIES_PER_CALL = 2**20  # of each chain


class ForwardLoop(AbstractLoop[ForwardChain]):
    """Runs a process forward until it is frozen or reaches a horizon.

    Attributes:
        sources: The table of whom each node copies.
        copiers: The table of which node acts.
        sampler: The law of the initial state.
        influences: Zealots, noise, adoption, and a rule that can be applied by drawing its sources.
        tally: The tables of any other rule, or None.
        checkpoints: The times to observe, and then the horizon, which may be infinite.
        observer: What to record at those times, or None if there are none.
        runnable: False if traced arguments turn out to be bad. A chain then ends at once.
        wide_opinions: Whether an opinion may need more than a byte.
        counted_opinions: For how many opinions the final shares are given; None for no shares.
        keep_state: Whether the results include the final state.
        parallel: Whether a block's copies are applied all at once. That also needs `lockstep`.
        freezing: The test for frozen states other than consensus, or None if none is made.
        may_give_up: Whether a chain that seems endless is ended. None if the answer is surely no.
    """

    sources: Sources
    copiers: Copiers
    sampler: AbstractSampler
    influences: Influences
    tally: AbstractTally | None
    checkpoints: Values
    observer: Observer | None
    runnable: Values
    wide_opinions: bool = eqx.field(static=True)
    counted_opinions: int | None = eqx.field(static=True)
    keep_state: bool = eqx.field(static=True)
    parallel: bool = eqx.field(static=True, kw_only=True)
    freezing: AbstractFreezing | None = eqx.field(default=None, kw_only=True)
    may_give_up: Values | None = eqx.field(default=None, kw_only=True)

    @property
    def size(self) -> Values:
        return self.sources.size

    @property
    def only_copies(self) -> bool:
        """Whether what an event does is known without the state."""
        return self.influences.panel == 1 and self.influences.adoption is None

    @property
    def replays(self) -> bool:
        """Whether the last change is found by a replay. If not, each step notes its own."""
        return not self.lockstep

    @property
    def event_rate(self) -> Values:
        """The events in unit time."""
        copying_rate, noise_rate = self.event_process.rates()
        return copying_rate + noise_rate

    @property
    def events_per_call(self) -> int:
        if self.tally is None:
            return _COPIES_PER_CALL
        return _TALLY_COLUMNS_PER_CALL // self.tally.columns

    @property
    def events_in_a_row(self) -> int:
        return _PARALLEL_COPIES_PER_CALL if self.parallel else super().events_in_a_row

    @property
    def block_length(self) -> int:
        return blocks.static_block_size(self.capacity)

    @property
    def block_size(self) -> Array:
        """The number of events in a block."""
        return blocks.block_size(self.size)

    @property
    def block_size_on_host(self) -> int:
        """The same, for a loop that is not traced."""
        return blocks.static_block_size(int(self.size))

    @property
    def snapshots(self) -> Values | None:
        return None if self.observer is None else self.observer.count

    @property
    def has_user_code(self) -> bool:
        user_observes = self.observer is not None and self.observer.custom is not None
        return user_observes or (self.tally is not None and self.tally.calls_rule)

    def kernel(self, method: Callable[..., T], *arguments: object) -> T:
        return AbstractLoop.kernel(self.without_custom_observer(), method, *arguments)

    def without_custom_observer(self) -> Self:
        """Only `observe` calls the user's observer. Without it, the other methods can be native."""
        observer = None if self.observer is None else self.observer.without_custom()
        return dataclasses.replace(self, observer=observer)

    def unobserved(self) -> Self:
        """This loop, which must not be traced, with its horizon as the only checkpoint."""
        horizon = self.checkpoints[self._horizon_index][None]
        return dataclasses.replace(self, observer=None, checkpoints=horizon)

    def blank(self) -> ForwardChain:
        noise_opinions = self.influences.noise_opinions
        holders = 0 if noise_opinions is None else noise_opinions.num_outcomes
        state = jnp.zeros(self.length + holders, jnp.uint32 if self.wide_opinions else jnp.uint8)
        zero = jnp.uint32(0)
        false = jnp.array(False)
        tally = None
        if self.tally is not None:
            tally = jnp.zeros(self.length * self.tally.columns, jnp.uint32)

        return ForwardChain(
            key=(zero, zero),
            state=state,
            previous=state if self.replays else None,
            clock=self._first_clock((zero, zero)),
            applied=zero,
            reached=zero,
            agreed=false,
            frozen=false,
            witness=zero,
            mover=zero,
            done=false,
            tally=tally,
            sound=false,
            given_up=false,
            last_change=None if self.replays else zero,
        )

    def start(self, chain: ForwardChain, key: Words) -> ForwardChain:
        state = self.initial_state(key, into=chain.state)
        chain = dataclasses.replace(
            self.at_time_zero(chain, key),
            state=state,
            previous=self._copied(state, into=chain.previous),
            tally=self._tallied(state, self.size, into=chain.tally),
        )
        chain = self.tested(chain)
        return dataclasses.replace(chain, done=chain.done | chain.frozen)

    def at_time_zero(self, chain: ForwardChain, key: Words) -> ForwardChain:
        """A new chain with the arrays of `chain` as they are, which have not been tested."""
        zero = jnp.uint32(0)
        false = jnp.array(False)
        sound = jnp.asarray(self.runnable)
        return dataclasses.replace(
            chain,
            key=key,
            clock=self._first_clock(key),
            applied=zero,
            reached=zero,
            agreed=false,
            frozen=false,
            witness=zero,
            mover=zero,
            done=~sound,
            sound=sound,
            given_up=false,
            last_change=None if self.replays else zero,
        )

    def step(self, chain: ForwardChain, live: Flag) -> tuple[ForwardChain, Values]:
        leg = self.next_leg(chain, live)
        previous = self._copied(chain.state, into=chain.previous)
        outcome = self.apply_leg(chain.state, chain.tally, leg, track=not self.replays)
        chain = dataclasses.replace(chain, previous=previous)
        return self.after_leg(chain, leg, outcome), self.block_size

    def next_leg(self, chain: ForwardChain, live: Flag = True) -> Leg:
        """The events from where `chain` stands to its next checkpoint, or to the block's end."""
        key = chain.clock.block_key(chain.key)
        span = self._span(key)

        # The gaps cost a logarithm for each event, so they are drawn only in a block that pauses.
        to_checkpoint = self.time_to_checkpoint(chain)
        pauses = zero_if_idle(live, to_checkpoint < span)
        stop = lax.cond(
            in_any_chain(pauses) if self.lockstep else pauses,
            lambda: self.gaps(key).events_by(to_checkpoint / span),
            lambda: self.block_size,
        )
        if self.lockstep:
            stop = zero_if_idle(live, jnp.where(pauses, stop, self.block_size))
        return Leg(key, span, chain.applied, stop, pauses)

    def after_leg(self, chain: ForwardChain, leg: Leg, outcome: Applied) -> ForwardChain:
        """`chain` once the events of `leg` have had their `outcome`."""
        chain = self.tested(dataclasses.replace(chain, state=outcome.state, tally=outcome.tally))
        frozen = chain.frozen

        # A pause or a frozen state keeps the chain in this block. The latter also comes before the
        # checkpoint, and leaves `applied` at the start of this step for the replay.
        reached = chain.reached + as_count(leg.pauses & ~frozen)
        next_block = self._clock_after(chain.clock, leg)
        resume_at = jnp.where(leg.pauses, leg.stop, ZERO)
        given_up = self._is_out_of_patience(chain.clock) & ~frozen

        return dataclasses.replace(
            chain,
            clock=tree_where(leg.pauses | frozen, chain.clock, next_block),
            applied=jnp.where(frozen, chain.applied, resume_at),
            reached=reached,
            done=frozen | self.is_past_horizon(reached) | ~outcome.sound | given_up,
            sound=outcome.sound,
            given_up=given_up,
            last_change=None if self.replays else outcome.last_change,
        )

    def _is_out_of_patience(self, clock: Clock) -> Array:
        if self.may_give_up is None:
            return jnp.array(False)
        return patience.has_too_many_events(clock, self.size) & self.may_give_up

    def time_to_checkpoint(self, chain: ForwardChain) -> Values:
        """How long it is from the start of the chain's block to its next checkpoint."""
        return chain.clock.until(get(self.checkpoints, chain.reached))

    def is_past_horizon(self, reached: Array) -> Array:
        return reached > self._horizon_index

    def is_due(self, chain: ForwardChain, seen: Values) -> Array:
        return chain.done | (chain.reached > seen)

    def observe(self, chain: ForwardChain) -> Record:
        return {} if self.observer is None else self.observer(chain.state, self.size, self.lockstep)

    def finish(self, chain: ForwardChain) -> Record:
        leg = self.next_leg(chain)
        # With no change to find, the chain began frozen or never became so.
        frozen = chain.frozen & chain.sound
        last_change = self._last_change(chain, leg, frozen)
        events_in_block = jnp.where(frozen, last_change, chain.applied)
        time = self._time_after(chain.clock, leg, last_change)

        holders = None
        if self.counted_opinions is not None:
            holders = count_holders(chain.state, self.size, self.counted_opinions, self.lockstep)
        return self.record(chain, time, events_in_block, holders)

    def record(
        self, chain: ForwardChain, last_change: Array, events_in_block: Array, holders: Array | None
    ) -> Record:
        """The results of a chain, given the time of its `last_change` in case it is frozen."""
        finished = chain.agreed & chain.sound

        # Rounding must not put a change after the horizon that it came before.
        last_change = jnp.minimum(last_change, self.horizon)
        time = jnp.where(finished, last_change, self.horizon)

        shares = None
        if holders is not None:  # XLA may multiply by 1 / N, which would not give exactly 1
            shares = jnp.where(
                holders == self.size, 1, holders.astype(float) / self.size.astype(float)
            )
        final_state = chain.state[: self.capacity].astype(jnp.int32) if self.keep_state else None
        return {
            "time": jnp.where(chain.sound & ~chain.given_up, time, jnp.inf),
            "winner": jnp.where(finished, chain.state[0].astype(jnp.int32), -1),
            "finished": finished,
            "frozen_at": jnp.where(chain.frozen & chain.sound, last_change, jnp.inf),
            "events": chain.clock.events() + events_in_block.astype(float),
            "final_state": final_state,
            "final_shares": shares,
            "given_up": None if self.may_give_up is None else chain.given_up,
        }

    def _last_change(self, chain: ForwardChain, leg: Leg, frozen: Array) -> Array:
        """The events of the block up to and including the last change of a frozen chain.

        A chain that is not `frozen` gets 0. Its replay is given nothing to do, which needs no
        branch that would copy the state.
        """
        if chain.last_change is not None:
            return jnp.where(frozen, chain.last_change, ZERO)

        assert chain.previous is not None
        stop = jnp.where(frozen, self.block_size, ZERO)
        nodes_to_count = jnp.where(frozen, self.size, ZERO)
        tally = self._tallied(chain.previous, nodes_to_count, into=chain.tally)
        replayed = self.apply_leg(chain.previous, tally, leg._replace(stop=stop), track=True)
        return replayed.last_change

    def _first_clock(self, key: Words) -> Clock:
        """The clock of a new chain with this `key`."""
        return Clock.start()

    def _clock_after(self, clock: Clock, leg: Leg) -> Clock:
        """`clock` once the whole block of `leg` is done."""
        return clock.tick(leg.span, self.block_size)

    def _time_after(self, clock: Clock, leg: Leg, events: Array) -> Array:
        """The time once so many `events` of the block are done."""
        into_block = leg.span * self.gaps(leg.key).fraction(events)
        return clock.after(jnp.where(events > 0, into_block, 0))

    def draw(self, leg: Leg, offset: Values, due: Array) -> Events:
        """The events of the leg's block from `offset` on. Those that are not `due` are null."""
        return self.event_process.draw(leg.key, offset, due)

    @property
    def horizon(self) -> Array:
        return get(self.checkpoints, self._horizon_index)

    @property
    def _horizon_index(self) -> Values:
        """Where the horizon is among the checkpoints."""
        return ZERO if self.observer is None else self.observer.count

    @property
    def event_process(self) -> EventProcess:
        return EventProcess(self.sources, self.copiers, self.influences, self.lockstep)

    def _span(self, key: Words) -> Values:
        """The time that the block with `key` takes."""
        return block_span(key, self.block_size) / self.event_rate

    def gaps(self, key: Words) -> Gaps:
        """The spacings of the events in the block with `key`."""
        return Gaps(key, self.block_size, self.block_length, self.lockstep)

    def initial_state(self, key: Words, into: Array) -> Array:
        """A draw from the sampler, with the zealots and the holders of noise put in."""
        zealots = self.influences.zealots
        noise_opinions = self.influences.noise_opinions
        drawn = self.sampler.opinions(key, self.size, self.length, self.lockstep)

        def draw_chunk(offset: Values, width: int, state: Array) -> Array:
            opinions = drawn(offset, width).astype(jnp.uint32)
            if zealots is not None:
                held = read_chunk(zealots, offset, width)
                opinions = jnp.where(held > 0, held - ONE, opinions)
            return write_chunk(state, offset, opinions)

        state = in_chunks(self.size, draw_chunk, into, self.length, self.lockstep)
        if noise_opinions is not None:
            state = write_chunk(
                state, self.size + ONE, chunk_indices(ZERO, noise_opinions.num_outcomes)
            )
        return state

    def _copied(self, state: Array, into: Array | None) -> Array | None:
        """The nodes' opinions, copied at a cost that follows their number and not the capacity."""
        if into is None:
            return None

        def copy_chunk(offset: Values, width: int, copy: Array) -> Array:
            return write_chunk(copy, offset, read_chunk(state, offset, width))

        return in_chunks(self.size, copy_chunk, into, len(state), at_once=False)

    def _tallied(self, state: Array, nodes: Values, into: Array | None) -> Array | None:
        """The tallies of `state`, if any are kept. `nodes` is N, or 0 if they will not be used."""
        if self.tally is None or into is None:
            return into
        return self.tally.counted(into, state, nodes, self.size)

    def apply_leg(
        self, state: Array, tally: Array | None, leg: Leg, track: bool = False
    ) -> Applied:
        """Draw and apply the events of `leg`.

        The result's `last_change` counts from the start of the block. Finding it slows plain
        copying, so it can be relied on only with `track`.
        """

        def apply_chunk(offset: Values, width: int, before: Applied) -> Applied:
            place = chunk_indices(offset, width)
            events = self.draw(leg, offset, due=(place >= leg.first) & (place < leg.stop))
            after = self.apply_events(before, events, track)
            last_change = jnp.where(
                after.last_change > 0, offset + after.last_change, before.last_change
            )
            return after._replace(last_change=last_change)

        start = Applied(state, tally, last_change=jnp.uint32(0), sound=jnp.array(True))
        if self.parallel:
            return apply_chunk(jnp.uint32(0), self.block_length, start)
        return in_shared_chunks(leg.stop, apply_chunk, start, self.lockstep, leg.first)

    def apply_events(
        self, before: Applied, events: Events, track: bool, look: Look | None = None
    ) -> Applied:
        """Apply one chunk of events. The result's `last_change` counts from the chunk's start."""
        spare = self.size
        if self.tally is not None and before.tally is not None:
            after = self.tally.apply(before.state, before.tally, events, spare, look)
            return after._replace(sound=before.sound & after.sound)

        if self.parallel and look is None:
            state, last_change = in_parallel(before.state, events, spare, track)
            return Applied(state, before.tally, last_change, before.sound)

        state, last_change, notes = in_order(
            before.state, events, spare, self.influences, self.lockstep, track, look
        )
        return Applied(state, before.tally, last_change, before.sound, notes)

    def tested(self, chain: ForwardChain) -> ForwardChain:
        """`chain`, with whether its state is `agreed` or `frozen`."""
        noise = self.influences.noise
        lasts_under_rule = None if self.tally is None else self.tally.lasting
        agreed, witness = lasting_consensus(
            chain.state, self.size, chain.witness, noise, lasts_under_rule, self.lockstep
        )
        frozen = agreed
        mover = chain.mover
        if self.freezing is not None:
            is_frozen = self.freezing.is_frozen
            frozen, mover = is_frozen(chain.state, chain.tally, self.size, mover, self.lockstep)
        return dataclasses.replace(
            chain, agreed=agreed, witness=witness, frozen=frozen | agreed, mover=mover
        )
