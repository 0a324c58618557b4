"""Coalescing random walkers: the origins of the opinions, traced backward in time.

Hops are drawn a block at a time. A walker that merges keeps its slot, as a ghost whose hops
are null events, until the block ends and the slots are packed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.bits import Words, acceptance, below, exponential, stream
from .primitives import (
    ONE,
    ZERO,
    Clock,
    both_words,
    event_fractions,
    event_span,
    get,
    power_of_two,
    put,
    repeat,
    stage,
)
from .race import Race
from .tables import Sources

# The random streams of a block. The first hops come from streams 1 and 2 of the chain's key.
_HOP, _EXTRA, _SPAN, _GAPS = range(4)

Hop = Callable[[Array, Array], Array]  # from an event's number and a node to the next node


class Walkers(eqx.Module):
    """Walkers fill the first `count` slots. Slot N and node N are spares for null events."""

    key: Words
    clock: Clock
    count: Array
    position: Array
    occupied: Array
    # With unequal rates: each walker's next node, the mean wait there, and when it goes.
    plans: tuple[Array, Array, Array] | None
    race: Race | None


class Trace(NamedTuple):
    """The events of one block. `left` is N for a null event; `reached` also for a merger."""

    span: Array
    elapsed: Callable[[], Array]  # since the block began; drawn only if asked for
    alive: Array  # walkers after the event
    left: Array
    reached: Array


def block_size(nodes: int) -> int:
    # Longer blocks waste more hops on ghosts; shorter ones spend more on packing.
    return power_of_two(nodes / 16, 256, 2**19)


class Dual:
    """Moves the walkers. Building one takes O(N), so do it outside any loop."""

    def __init__(self, sources: Sources, lockstep: bool) -> None:
        self.sources = sources if sources.unit else sources.with_waits()
        self.lockstep, self.block_size = lockstep, block_size(sources.size)

    def start(self, key: Words) -> Walkers:
        size = self.sources.size
        nodes = jnp.arange(size + 1, dtype=jnp.uint32)
        plans = race = None
        if not self.sources.unit:
            words = stage(key, lambda: (*stream(key, 1, size + 1), *stream(key, 2, size + 1)))
            ahead = stage(key, lambda: jax.vmap(self.sources.draw)(nodes, words[:3]))
            wait = jax.vmap(self.sources.wait)
            plans = (ahead, wait(ahead), exponential(words[3]) * wait(nodes))
            race = Race.empty(size)
        occupied = jnp.ones(size + 1, jnp.uint8)
        return Walkers(key, Clock.start(), jnp.uint32(size), nodes, occupied, plans, race)

    def step(self, walkers: Walkers) -> tuple[Walkers, Trace]:
        """One block."""
        key, length = walkers.clock.block_key(walkers.key), self.block_size

        pair = both_words(key, _HOP, length, self.lockstep)

        def draw() -> tuple[Array, list[Array]]:
            first, *words = (*pair, *stream(key, _EXTRA, length))
            if self.sources.unit:  # equal rates: each hop belongs to a uniformly chosen walker
                slot, fair = below(first, walkers.count)
                first = jnp.where(fair, slot, np.uint32(self.sources.size))
            else:
                first = exponential(first)
            return first, words[: self.sources.words_needed]

        drawn, words = stage(key, draw)

        def hop(i: Array, node: Array) -> Array:
            return self.sources.draw(node, tuple(get(word, i) for word in words))

        if self.sources.unit:
            rate = walkers.count.astype(float) * self.sources.unit_rate / acceptance(walkers.count)
            span, plans, race = event_span(key, _SPAN, length) / rate, None, None
            position, occupied, *record = self._meet(walkers, drawn, hop)
            trace = Trace(span, lambda: span * event_fractions(key, _GAPS, length), *record)
        else:
            slots, targets, elapsed, plans, race = self._hop_in_race(walkers, drawn, hop)
            position, occupied, *record = self._meet(walkers, slots, lambda i, _: get(targets, i))
            trace = Trace(elapsed[-1], lambda: elapsed, *record)
        position, plans = self._pack(position, plans, walkers.count, trace.span)
        clock = walkers.clock.tick(trace.span)
        return Walkers(walkers.key, clock, trace.alive[-1], position, occupied, plans, race), trace

    def _hop_in_race(self, walkers: Walkers, gaps: Array, hop: Hop) -> tuple[Any, ...]:
        """Unequal rates: every walker has its own clock, and the earliest goes next.

        Paths do not depend on meetings, so those are left for `_meet` to find afterwards.
        A walker picks its next node one hop early, so that the race does not wait for memory.
        """
        assert walkers.plans is not None
        assert walkers.race is not None
        ahead, wait, due = walkers.plans
        race, depth = walkers.race.enter(due, walkers.count, self.lockstep)

        def event(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            race, ahead, wait, slots, targets, elapsed, slot, node, pause, time = carry
            ahead, wait = put(ahead, slot, node), put(wait, slot, pause)
            race, slot, now = race.update(slot, time, depth)
            target, time = get(ahead, slot), get(wait, slot) * get(gaps, i) + now
            node = hop(i, target)
            record = put(slots, i, slot), put(targets, i, target), put(elapsed, i, now)
            return race, ahead, wait, *record, slot, node, self.sources.wait(node), time

        blank = (
            jnp.zeros(gaps.shape, jnp.uint32),
            jnp.zeros(gaps.shape, jnp.uint32),
            jnp.zeros_like(gaps),
        )
        carry = (race, ahead, wait, *blank, jnp.uint32(0), ahead[0], wait[0], due[0])
        race, ahead, wait, slots, targets, elapsed, slot, node, pause, time = repeat(
            ZERO, np.uint32(self.block_size), event, carry
        )
        due = put(race.entries(due, walkers.count, self.lockstep), slot, time)
        return slots, targets, elapsed, (put(ahead, slot, node), put(wait, slot, pause), due), race

    def _meet(self, walkers: Walkers, slots: Array, hop: Hop) -> tuple[Array, ...]:
        """Move the walkers. Returns their positions, the occupied nodes and the trace's arrays."""
        spare = jnp.uint32(self.sources.size)

        def settle(
            position: Array, occupied: Array, move: tuple[Array, ...]
        ) -> tuple[Array, Array]:
            slot, left, reached = move
            return put(position, slot, reached), put(put(occupied, left, 0), reached, 1)

        def event(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            position, occupied, record, count, move = carry
            position, occupied = settle(position, occupied, move)  # see primitives.py
            slot = get(slots, i)
            left = get(position, slot)
            target = hop(i, left)
            merges = (left != spare) & (target != left) & (get(occupied, target) == 1)
            reached = jnp.where(merges | (left == spare), spare, target)
            count -= merges.astype(jnp.uint32)
            record = tuple(put(log, i, entry) for log, entry in zip(record, (count, left, reached)))
            return position, occupied, record, count, (slot, left, reached)

        blank = (jnp.zeros_like(slots),) * 3
        carry = (walkers.position, walkers.occupied, blank, walkers.count, (spare,) * 3)
        position, occupied, record, _, move = repeat(ZERO, np.uint32(self.block_size), event, carry)
        return *settle(position, occupied, move), *record

    def _pack(self, position: Array, plans: Any, count: Array, span: Array) -> tuple[Array, Any]:
        """Move the living walkers to the first slots, and restart their clocks from zero."""
        spare = np.uint32(self.sources.size)
        columns = (position,) if plans is None else (position, *plans)

        def rebased(row: tuple[Array, ...]) -> tuple[Array, ...]:
            if plans is None:
                return row
            return *row[:3], jnp.where(row[3] == jnp.inf, jnp.inf, row[3] - span)

        if self.lockstep:
            alive = (position != spare) & (jnp.arange(position.size, dtype=jnp.uint32) < count)
            order = jnp.nonzero(alive, size=position.size, fill_value=self.sources.size)[0]
            columns = rebased(tuple(column[order] for column in columns))
        else:

            def shift(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
                columns, row, to = carry
                columns = tuple(put(column, to, value) for column, value in zip(columns, row))
                to += (row[0] != spare).astype(jnp.uint32)
                return columns, rebased(tuple(get(column, i) for column in columns)), to

            carry = (columns, rebased(tuple(column[0] for column in columns)), jnp.uint32(0))
            columns = repeat(ONE, count + ONE, shift, carry)[0]
        return columns[0], columns[1:] or None
