"""Coalescing random walkers: the origins of the opinions, traced backward in time.

One walker starts on each node, and hops from node i to node j at the rate at which i copies j. Two
that meet merge for good. This is the dual of the voter model (Holley and Liggett), and docs/dual.md
explains why it gives the consensus time.

Paths do not depend on meetings. So a block has three steps:

1. Let the walkers hop as if each were alone, and log the hops. Nothing here waits to learn whether
   a node is occupied, so the cache misses overlap. `uniform` and `window` do this step.
2. Replay the log in order of time to find the meetings. A walker that lands on another becomes a
   ghost: the log has more hops for it, and they are ignored.
3. Pack the surviving walkers into the first slots.

A slot is a walker's index in the arrays. Slot N and node N are spares: a null event belongs to the
spare slot, and a ghost stands on the spare node, so that neither needs a branch.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..._base.arrays import opaque
from ..._base.bits import Words
from ..._base.types import Flag, Values
from ..draws.clock import Clock, Gaps
from ..draws.tables import ROW_WORDS, Sources
from ..xla.batch import zero_if_idle
from ..xla.control import Arrays, Writes, in_chunks, keep_rows, read_then_write
from ..xla.indexing import (
    ONE,
    ZERO,
    as_count,
    chunk_indices,
    get,
    padded_length,
    put,
    tree_where,
    write_chunk,
)
from .hops import subset
from .uniform import Uniform
from .window import Window

FEW = 8  # walkers; nearly all the variance of a mean time arises once no more than these are left


class Walkers(eqx.Module):
    """The state after a block.

    The `arrays` are a dictionary because the scalar loops read and write them by name:

    - "position", for each slot: the node of its walker.
    - "occupied", for each node: 1 if a walker is on it.
    - "merger", for each n from `count` to `count_before - 1`: the event that left n walkers.
    - "slot" and "target", for each entry of the log: which walker hops, and to which node. With
      equal rates, lockstep has no "target".
    - "left" and "reached", for each event, if `Dual.logs_moves`: the nodes that a walker really
      moved between. Both are the spare for a ghost, and "reached" is the spare for a merger.
    - Those that `Uniform` or `Window` adds.

    Events are numbered within their block, in order of time.
    """

    key: Words  # of the chain; each block derives its own from this and the clock
    clock: Clock  # when the block began
    span: Array  # how long the block lasted
    events: Array  # in the block, null ones and those of ghosts included
    count_before: Array  # of walkers when the block began
    count: Array  # of walkers now; they fill the first slots
    next_window: Array  # with unequal rates, the span to try next; 0 at the start
    arrays: Arrays


class _Move(NamedTuple):
    """The nodes that a walker really moves between in one event."""

    left: Array  # the spare for a ghost
    reached: Array  # the spare for a ghost, and for a walker that merges


@dataclasses.dataclass(frozen=True)
class Dual:
    """Moves the walkers, a block at a time."""

    sources: Sources
    capacity: int  # of nodes
    lockstep: bool
    logs_moves: bool = False  # whether to keep the arrays "left" and "reached"

    @property
    def equal_rates(self) -> bool:
        """Whether the model declares that all nodes act at rate 1. If not, `sources` has waits."""
        return self.sources.stride == ROW_WORDS

    @property
    def block_length(self) -> int:
        """The length of an array with one entry for each event of a block."""
        return self._hopper.log_length

    @property
    def _hopper(self) -> Uniform | Window:
        kind = Uniform if self.equal_rates else Window
        return kind(self.sources, self.capacity, self.lockstep)

    @property
    def _move_logs(self) -> list[str]:
        return ["left", "reached"] if self.logs_moves else []

    def blank(self) -> Walkers:
        """Walkers of the right shapes, for `start` to fill in."""
        arrays = {}
        for name in ("position", "merger"):
            arrays[name] = jnp.zeros(padded_length(self.capacity), jnp.uint32)
        for name in ("slot", *self._move_logs):
            arrays[name] = jnp.zeros(self.block_length, jnp.uint32)
        arrays["occupied"] = jnp.zeros(padded_length(self.capacity), jnp.uint8)
        arrays |= self._hopper.blank()

        zero = jnp.uint32(0)
        return _before_first_block((zero, zero), zero, arrays)

    def start(self, old: Walkers, key: Words) -> Walkers:
        """One walker on each node, in the arrays of `old`."""

        def place(offset: Values, width: int, arrays: Arrays) -> Arrays:
            return {
                "position": write_chunk(arrays["position"], offset, chunk_indices(offset, width)),
                "occupied": write_chunk(arrays["occupied"], offset, jnp.ones(width, jnp.uint8)),
            }

        size = jnp.asarray(self.sources.size)
        placed = subset(old.arrays, "position", "occupied")
        # The extra entry puts the spare slot on the spare node.
        placed = in_chunks(size + ONE, place, placed, padded_length(self.capacity), self.lockstep)
        return _before_first_block(key, size, old.arrays | placed)

    def step(self, old: Walkers, live: Flag) -> Walkers:
        """The walkers after one more block. An idle chain is taken to have none."""
        slots = zero_if_idle(live, old.count)
        # The block's key comes from the count of events, so even an empty block must add to that.
        clock = old.clock.tick(old.span, jnp.maximum(old.events, ONE))
        key = clock.block_key(old.key)

        hopper = self._hopper
        if isinstance(hopper, Uniform):
            hops = hopper.hop(old.arrays, slots, key)
            next_window = old.next_window
        else:
            hops, next_window = hopper.hop(old.arrays, slots, key, old.next_window)

        events = zero_if_idle(live, hops.events)
        arrays = self._find_meetings(hops.arrays, slots, events)
        arrays, count = self._drop_ghosts(arrays, slots)
        return Walkers(
            key=old.key,
            clock=clock,
            span=hops.span,
            events=events,
            count_before=slots,
            count=count,
            next_window=next_window,
            arrays=arrays,
        )

    def bookmark(self, walkers: Walkers) -> Walkers:
        """All that `rewound` needs in order to go on from here, with `FEW` walkers or fewer."""
        positions = walkers.arrays["position"][:FEW]
        if self.lockstep:  # a read that was put off until after `rewound` would need a copy
            positions = opaque(positions)
        return dataclasses.replace(walkers, arrays={"position": positions})

    def rewound(self, last: Walkers, mark: Walkers, condition: Array) -> Walkers:
        """If `condition`, the walkers at the bookmark `mark` in place of the single one of `last`.

        Choosing between two whole states would cost O(N) at every block. So this changes only a
        few entries, and if `condition` is false it writes to the spare node instead.
        """
        spare = self.sources.size
        present = self.bookmark(last)

        vacated = jnp.where(condition, present.arrays["position"][0], spare)
        occupied = put(last.arrays["occupied"], vacated, 0)
        for slot, node in enumerate(mark.arrays["position"]):
            restored = jnp.where(condition & (slot < mark.count), node, spare)
            occupied = put(occupied, restored, 1)

        chosen = tree_where(condition, mark, present)
        position = write_chunk(last.arrays["position"], ZERO, chosen.arrays["position"])
        arrays = last.arrays | {"position": position, "occupied": occupied}
        return dataclasses.replace(chosen, arrays=arrays)

    def gaps(self, walkers: Walkers) -> Gaps:
        """With equal rates, the spacings of the last block's events."""
        key = walkers.clock.block_key(walkers.key)
        return Gaps(key, walkers.events, self.block_length, self.lockstep)

    def elapsed(self, walkers: Walkers, event: Array) -> Array:
        """The time from the start of the last block to one of its events."""
        if self.equal_rates:
            return walkers.span * self.gaps(walkers).fraction(event + ONE)
        return get(walkers.arrays["elapsed"], event)

    def _find_meetings(self, arrays: Arrays, count: Array, events: Array) -> Arrays:
        """Step 2: move the walkers along the log, and make a ghost of each that meets another."""
        spare = self.sources.size
        hopper = self._hopper

        def logged(name: str, event: Array) -> Array:
            entry = event if self.equal_rates else get(arrays["order"], event)
            return get(arrays[name], entry)

        def find_move(event: Array, current: Arrays) -> _Move:
            left = get(current["position"], logged("slot", event))
            if isinstance(hopper, Uniform) and self.lockstep:
                target = hopper.target(arrays, event, left)
            else:
                target = logged("target", event)
            # A walker that stays where it is finds its own mark there.
            meets = as_count(get(current["occupied"], target)) ^ as_count(target == left)
            vanishes = meets | as_count(left == spare)
            # A `where` would be compiled to a branch, which the processor could not predict.
            return _Move(left, reached=target + vanishes * (spare - target))

        def make_move(event: Array, move: _Move, count: Array) -> tuple[Writes, Array]:
            left, reached = move
            merges = (left != spare) & (reached == spare)
            writes = {
                "position": [(logged("slot", event), reached)],
                # In this order, a walker that stays where it is keeps its node occupied.
                "occupied": [(left, jnp.uint8(0)), (reached, jnp.uint8(1))],
                # Every event writes here, to save a branch. The last to do so is the merger.
                "merger": [(count - ONE, event)],
            }
            if self.logs_moves:
                writes |= {"left": [(event, left)], "reached": [(event, reached)]}
            return writes, count - as_count(merges)

        logs = ["merger", *self._move_logs]
        written = subset(arrays, "position", "occupied", *logs)
        written, _ = read_then_write(
            events, find_move, make_move, written, count, self.lockstep, logs=logs
        )
        return arrays | written

    def _drop_ghosts(self, arrays: Arrays, slots: Array) -> tuple[Arrays, Array]:
        """Step 3: pack the walkers of the first `slots` slots, and count them."""

        def is_alive(_: Values, walker: Arrays) -> Values:
            return walker["position"] != self.sources.size

        packed, count, _ = keep_rows(subset(arrays, "position"), slots, is_alive, self.lockstep)
        return arrays | packed, count


def _before_first_block(key: Words, count: Array, arrays: Arrays) -> Walkers:
    """Walkers at time 0, as if after a block that was empty."""
    no_time = jnp.zeros(())
    return Walkers(
        key=key,
        clock=Clock.start(),
        span=no_time,
        events=jnp.uint32(0),
        count_before=count,
        count=count,
        next_window=no_time,
        arrays=arrays,
    )
