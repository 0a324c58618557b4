"""The forward loop on a temporal network.

The events still do not depend on the state, so the loop is the static one with three changes.

- Each event has a spot on a `Timeline`, which gives its interval. A block's spots are drawn first.
- The rows of the tables are slots, and an event draws one of those of its own interval.
- A node's sources keep changing, so a rule counts them at each event in place of keeping tallies.
"""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words
from ..._base.types import Flag, Values
from ..draws.clock import Clock
from ..draws.tables import COPIER_WORDS
from ..draws.timeline import LapClock, Spot, Timeline
from ..xla.batch import zero_if_idle
from ..xla.control import in_chunks
from ..xla.indexing import ONE, ZERO, chunk_indices, get, read_chunk, take, write_chunk
from ..xla.kernels import unfused
from .chain import ForwardChain, Leg
from .counting import Change
from .events import ALIAS_STREAM, ARC_STREAM, EventProcess, Events, Randomness
from .forward import ForwardLoop
from .listeners import Windows
from .tallies import AbstractTally


class Intervals(eqx.Module):
    """What an event needs to know of its interval. As on a `Timeline`, number 0 is the slack.

    Attributes:
        first_slot: Where each interval's slots begin. One more entry gives their end.
        noise_chance: For each interval, the share of its events that are noise; or None.
        node: The node of each slot. The spare row, after the last slot, has the spare node.
    """

    first_slot: Values
    noise_chance: Values | None
    node: Values


class _EventsInIntervals(EventProcess):
    """One chunk of events, whose `copiers` have an alias table for the slots of each interval."""

    intervals: Intervals
    interval: Values  # of each event

    def _draw_copiers(self, random: Randomness) -> tuple[Values, Values]:
        table = self.copiers.table
        spare_row = self.copiers.choices
        assert table is not None
        first = take(self.intervals.first_slot, self.interval)
        slots = take(self.intervals.first_slot, self.interval + ONE) - first
        rank = random.index_under(slots, random.words(ARC_STREAM)[0])
        coin = random.words(ALIAS_STREAM)[0]

        def follow_alias() -> Array:
            entry = COPIER_WORDS * (first + rank)
            keeps = (coin >> 1) < take(table, entry)
            slot = jnp.where(keeps, first + rank, take(table, entry + ONE))
            return jnp.where(rank < slots, slot, spare_row)

        row = unfused(random.key, follow_alias)
        return take(self.intervals.node, row), row

    def _noise_chance(self) -> Values:
        assert self.intervals.noise_chance is not None
        return take(self.intervals.noise_chance, self.interval)


class Poll(AbstractTally):
    """Applies a rule by counting a slot's sources at each event, which costs its degree.

    Attributes:
        table: The rule's tables, by slot. Its `listeners` list each slot's sources instead, as
            nodes, and so do those of the poll itself.
    """

    table: AbstractTally

    @property
    def columns(self) -> int:
        return self.table.columns

    @property
    def calls_rule(self) -> bool:
        return self.table.calls_rule

    def next_opinion(self, row: Array, own: Array, heard: Array, toss: Array) -> tuple[Array, Flag]:
        return self.table.next_opinion(row, own, heard, toss)

    def _situation(
        self, events: Events, i: Array, state: Array, tally: Array
    ) -> tuple[Array, Array]:
        sources = self.listeners
        assert events.row is not None
        row = get(events.row, i)
        counted = self.counted_opinions

        if isinstance(sources, Windows):
            return row, sources.polled(row, state, counted)

        def hear(entry: Array, heard: Array) -> Array:
            opinion = get(state, get(sources.nodes, entry)).astype(jnp.uint32)
            weight = sources.weight(entry)
            return heard + jnp.where(counted == opinion, weight, ZERO)

        nothing = jnp.zeros(self.columns, jnp.uint32)
        first = get(sources.rows, row)
        return row, lax.fori_loop(first, get(sources.rows, row + ONE), hear, nothing)

    def counted(self, tally: Array, state: Array, size: Values, spare: Values) -> Array:
        return tally

    def announced(self, tally: Array, change: Change, spare: Values) -> Array:
        return tally


class _Placing(NamedTuple):
    """The state of the pass that places a block's events."""

    spots: Spot  # of the block's events so far
    last: Spot  # the latest of them
    before_checkpoint: Array  # how many of them come before it


class TemporalLoop(ForwardLoop):
    """Its `sources` and `copiers` have a row for each slot, and its `tally` is a `Poll`.

    Attributes:
        timeline: Where the intervals lie.
        intervals: Their slots.
        marks: The `checkpoints` as spots on the line of time, which keeps all their digits.
    """

    timeline: Timeline
    intervals: Intervals
    marks: Spot

    def unobserved(self) -> Self:
        marks = jax.tree.map(lambda values: values[self._horizon_index][None], self.marks)
        return dataclasses.replace(super().unobserved(), marks=marks)

    def next_leg(self, chain: ForwardChain, live: Flag = True) -> Leg:
        clock = _laps(chain.clock)
        key = clock.block_key(chain.key)
        checkpoint = self.timeline.work_by(clock, _one_of(self.marks, chain.reached))

        def place_chunk(offset: Values, width: int, so_far: _Placing) -> _Placing:
            size = self.block_size
            spots = self.timeline.following(so_far.last, key, offset, width, size, self.lockstep)
            is_before = spots.precedes(checkpoint) & (chunk_indices(offset, width) < size)
            return _Placing(
                spots=jax.tree.map(
                    lambda old, new: write_chunk(old, offset, new), so_far.spots, spots
                ),
                last=jax.tree.map(lambda values: values[-1], spots),
                before_checkpoint=so_far.before_checkpoint + is_before.sum(dtype=jnp.uint32),
            )

        here = Spot(jnp.zeros(()), clock.phase)
        blank = jax.tree.map(lambda like: jnp.zeros(self.block_length, like.dtype), here)
        start = _Placing(blank, here, jnp.uint32(0))
        placed = in_chunks(self.block_size, place_chunk, start, self.block_length, self.lockstep)

        stop = jnp.maximum(placed.before_checkpoint, chain.applied)
        pauses = zero_if_idle(live, stop < self.block_size)
        stop = zero_if_idle(live, stop)
        return Leg(key, placed.last.laps, chain.applied, stop, pauses, placed.spots)

    def draw(self, leg: Leg, offset: Values, due: Array) -> Events:
        interval = self.timeline.work.interval_at(self.spots(leg, offset, len(due)).phase)
        tables = (self.sources, self.copiers, self.influences, self.lockstep, self.intervals)
        return _EventsInIntervals(*tables, interval).draw(leg.key, offset, due)

    def spots(self, leg: Leg, offset: Values, width: int) -> Spot:
        """Those of a chunk of the block's events. Their laps count from the block's own."""
        return jax.tree.map(lambda values: read_chunk(values, offset, width), leg.spots)

    def _first_clock(self, key: Words) -> Clock:
        return self.timeline.first_clock(key)

    def _clock_after(self, clock: Clock, leg: Leg) -> Clock:
        last = _one_of(leg.spots, self.block_size - ONE)
        return dataclasses.replace(_laps(clock.tick(leg.span, self.block_size)), phase=last.phase)

    def _time_after(self, clock: Clock, leg: Leg, events: Array) -> Array:
        spot = _one_of(leg.spots, jnp.maximum(events, ONE) - ONE)
        spot = spot._replace(laps=clock.after(spot.laps))
        periods = self.timeline.laps_to(spot, _laps(clock).began)
        return jnp.where(events > 0, periods * self.timeline.period, 0)


def _laps(clock: Clock) -> LapClock:
    assert isinstance(clock, LapClock)
    return clock


def _one_of(spots: Spot | None, index: Values) -> Spot:
    return jax.tree.map(lambda values: get(values, index), spots)
