"""The hops of walkers whose rates differ, in order of time, at O(1) a hop whatever the rates.

Walkers do not affect each other's paths. So each can run on its own to the end of a window of
time, and the hops can be sorted afterwards. No priority queue is needed. A block is one window:

1. Draw the time of each walker's first hop, and put it in the log.
2. Drop from the log every hop that lies beyond the window.
3. Work through the log as a plain queue. Making a hop draws its target and the time of the same
   walker's next hop, which joins the queue if it is inside the window.
4. Sort the log by time. If it holds more than `most` hops, end the window after that many.
5. If the log filled up before the queue was empty, go back to step 2 with that shorter window.

The log is the three arrays "time", "slot" and "target", with one entry a hop. They say when it
comes, which walker makes it (a slot is a walker's index), and to which node:

    0                    head                   tail          full
    | hops that are made | hops that are queued | free space  |

A queued hop has a time but no target yet, so its "target" holds the node that it will leave. The
time until a walker hops is exponential, with the mean that `sources.wait` gives for its node.

This module only reads where the walkers start, in "position". `walkers.py` then goes through the
sorted log, moves them and merges those that meet.

A window that is cut short ends at the hop that has a given number of hops before it. That is a
stopping time, so dropping the later hops biases nothing. Waits have no memory, so the next window
draws them all afresh.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words, exponential, stream
from ..._base.types import Values
from ..draws.tables import Sources
from ..xla.batch import while_any
from ..xla.control import Arrays, Writes, in_shared_chunks, keep_rows, scalar_for, scalar_while
from ..xla.indexing import (
    CHUNK,
    ONE,
    as_count,
    chunk_indices,
    get,
    padded_length,
    read_chunk,
    write_chunk,
)
from ..xla.kernels import unfused
from ..xla.packing import PACKED, Packing, blank_pack
from .hops import Hops, hop_words, subset, wanted_hops
from .sorting import sort_by_time

_LOG = ("time", "slot", "target")
_FIRST_WAITS = 1  # the random stream of step 1; `hop_words` has the others

# These three are rules of thumb. They set the cost of a chain, and not its law.
_FEWEST_HOPS = 64  # that a window aims at, so that its fixed costs are shared
_STRETCH = 1.1  # as walkers merge, those that are left need a little longer for as many hops
_MOST_GROWTH = 4.0  # from one window to the next, or an empty one would grow without bound

# Queued hops belong to different walkers, so array code can make a batch of them at once. Their
# cache misses then overlap. Both numbers were found by timing, and neither changes a result.
_BATCH = 32  # hops
_SHORTEST_BATCH = 8  # a batch costs nearly as much with fewer hops, so those are made one by one


class _Limits(NamedTuple):
    """How many hops a window may hold."""

    wanted: Array  # the number that its length is chosen for
    most: Array  # the number at which it is cut short
    full: Array  # the number in the log at which a round stops making hops


class _FirstHops(NamedTuple):
    """The state of step 1."""

    log: Arrays
    total_rate: Array  # of the walkers whose first hop is in the log


class _Queue(NamedTuple):
    """The part of the log that is still to be made, from `head` up to `tail`."""

    head: Array
    tail: Array

    def can_hop(self, full: Array) -> Array:
        """Whether a hop is queued, and the log has room for the one that follows it."""
        return (self.head < self.tail) & (self.tail < full)


class _Walk(NamedTuple):
    """The state of step 3."""

    log: Arrays
    queue: _Queue


class _Draws(NamedTuple):
    """The randomness of the hops that lie in the log from `first` on."""

    first: Array
    unit_waits: Array  # until the walker's next hop, in units of its mean wait
    words: list[Values]  # that choose the target


class _Round(NamedTuple):
    """The state between two rounds of steps 2 to 4."""

    arrays: Arrays
    number: Array  # of rounds so far; each round has random streams of its own
    queue: _Queue
    window: Array  # its length, which only ever shrinks
    # A hop at the very end of the window is inside it if its index in the log is below this. Many
    # hops share one time if their waits are too short to change a float. A cut by time alone would
    # keep them all, and leave the log full. The sort keeps tied hops in the order of the log.
    tie_break: Array


@dataclasses.dataclass(frozen=True)
class Window:
    """Makes a block of hops under unequal rates.

    Its own arrays have one entry a hop. "target" and "time" are part of the log, and the latter is
    counted from the start of the window. "order" lists the log's entries by time, "elapsed" has
    their times in that order, and "bucket" and "bucket_of" are the sort's scratch space. In place
    of those two, lockstep has room for a packed copy of the log.
    """

    sources: Sources
    capacity: int  # of nodes
    lockstep: bool

    @property
    def log_length(self) -> int:
        """The length of an array with one entry a hop. It must exceed `_Limits.full`."""
        return padded_length(2 * max(self.capacity, 2 * _FEWEST_HOPS))

    def blank(self) -> Arrays:
        arrays = {
            "time": jnp.zeros(self.log_length),
            "target": jnp.zeros(self.log_length, jnp.uint32),
            "elapsed": jnp.zeros(self.log_length),
            "order": jnp.zeros(self.log_length, jnp.uint32),
        }
        if self.lockstep:
            return arrays | {PACKED: blank_pack(len(_LOG), self.log_length)}
        scratch = ("bucket_of", "bucket")
        return arrays | {name: jnp.zeros(self.log_length, jnp.uint32) for name in scratch}

    def hop(self, arrays: Arrays, count: Array, key: Words, proposed: Array) -> tuple[Hops, Array]:
        """One window of hops by the walkers in the first `count` slots.

        `proposed` is the length of window to try, or 0 in the first block of a chain. The second
        result is the length to propose for the next block.
        """
        limits = self._limits(count)
        log, total_rate = self._first_hops(arrays, count, key)

        # Walkers may have moved to far slower nodes, so a window is no shorter than the mean time
        # until the first of them hops.
        window = jnp.where(
            proposed > 0,
            jnp.maximum(proposed, 1 / total_rate),
            limits.wanted.astype(float) / total_rate,
        )

        def has_queued_hops(state: _Round) -> Array:
            return state.queue.head < state.queue.tail

        zero = jnp.uint32(0)
        start = _Round(
            arrays | log,
            number=zero,
            queue=_Queue(head=zero, tail=count),
            window=window,
            tie_break=zero,
        )
        # A round alters nothing in a chain whose queue is empty.
        repeat = while_any if self.lockstep else lax.while_loop
        end = repeat(has_queued_hops, lambda state: self._round(state, limits, key), start)

        # The log may still hold hops from beyond the cut, but they come last in "order".
        events = jnp.minimum(end.queue.tail, limits.most)
        # An empty window has an infinite shortfall, and so grows by `_MOST_GROWTH`.
        shortfall = _STRETCH * limits.wanted.astype(float) / events.astype(float)
        growth = jnp.minimum(shortfall, _MOST_GROWTH)
        return Hops(end.arrays, events, end.window), end.window * growth

    def _limits(self, count: Array) -> _Limits:
        wanted = jnp.maximum(wanted_hops(count, self.sources.size), _FEWEST_HOPS)
        most = wanted + wanted // 2
        # After step 2 the log has at most `count` entries in the first round, and `most` in later
        # ones. Both are under `full`, so every round can make hops.
        full = most + jnp.maximum(count, wanted)
        return _Limits(wanted, most, full)

    def _first_hops(self, arrays: Arrays, count: Array, key: Words) -> _FirstHops:
        """Step 1: queue one hop for each walker, however late it comes."""
        sources = self.sources

        def queue_chunk(offset: Values, width: int, state: _FirstHops) -> _FirstHops:
            slots = chunk_indices(offset, width)
            nodes = read_chunk(arrays["position"], offset, width)
            # An empty slot is given the spare node, whose wait is infinite.
            waits = unfused(
                key, lambda: sources.wait(jnp.where(slots < count, nodes, sources.size))
            )
            words, _ = stream(key, _FIRST_WAITS, offset, width)
            times = exponential(words) * waits

            log = {
                "time": write_chunk(state.log["time"], offset, times),
                "slot": write_chunk(state.log["slot"], offset, slots),
                "target": write_chunk(state.log["target"], offset, nodes),
            }
            return _FirstHops(log, state.total_rate + jnp.sum(1 / waits))

        start = _FirstHops(subset(arrays, *_LOG), total_rate=jnp.zeros(()))
        return in_shared_chunks(count, queue_chunk, start, self.lockstep)

    def _round(self, state: _Round, limits: _Limits, key: Words) -> _Round:
        """Steps 2 to 4."""
        walk = self._drop_late_hops(state)
        if self.lockstep:
            packing = Packing(walk.log)
            pack = {PACKED: packing.packed(walk.queue.tail, into=state.arrays[PACKED])}
            log, queue = self._make_hops(_Walk(pack, walk.queue), limits.full, state, key, packing)
            log |= packing.unpacked(queue.tail, log[PACKED])
        else:
            log, queue = self._make_hops(walk, limits.full, state, key, packing=None)
        arrays = sort_by_time(state.arrays | log, queue.tail, state.window, self.lockstep)

        # With more than `most` hops, the window ends at the last of the `most` earliest. Queued
        # hops count too, since their times are known.
        most = limits.most
        window = jnp.where(queue.tail > most, get(arrays["elapsed"], most - ONE), state.window)
        tie_break = jnp.where(queue.tail > most, get(arrays["order"], most - ONE) + ONE, queue.tail)
        return _Round(arrays, state.number + ONE, queue, window, tie_break)

    def _drop_late_hops(self, state: _Round) -> _Walk:
        """Step 2. The hops that are kept stay in order, so the made ones still come first."""

        def is_inside(index: Values, hop: Arrays) -> Values:
            time = hop["time"]
            return (time < state.window) | ((time == state.window) & (index < state.tie_break))

        log = subset(state.arrays, *_LOG)
        rows = keep_rows(log, state.queue.tail, is_inside, self.lockstep, mark=state.queue.head)
        assert rows.kept_before_mark is not None
        return _Walk(rows.columns, _Queue(head=rows.kept_before_mark, tail=rows.kept))

    def _make_hops(
        self, start: _Walk, full: Array, state: _Round, key: Words, packing: Packing | None
    ) -> _Walk:
        """Step 3: make hops until the queue is empty or the log is `full`.

        Random words are drawn a chunk at a time, where the generator is vectorised.
        """
        needed = self.sources.words_needed

        def hop_chunk(walk: _Walk) -> _Walk:
            offset = walk.queue.head - start.queue.head
            wait_words, *target_words = hop_words(
                key, state.number, offset, CHUNK, needed, self.lockstep
            )
            # The chunk's waits and words are written to memory before the loops begin.
            unit_waits, words = unfused(key, lambda: (exponential(wait_words), target_words))
            draws = _Draws(walk.queue.head, unit_waits, words)

            if not self.lockstep:
                walk = self._hop_in_batches(walk, draws, full, state.window, key)
            return self._hop_one_by_one(walk, draws, full, state.window, packing)

        repeat = while_any if self.lockstep else lax.while_loop
        return repeat(lambda walk: walk.queue.can_hop(full), hop_chunk, start)

    def _hop_one_by_one(
        self, start: _Walk, draws: _Draws, full: Array, window: Array, packing: Packing | None
    ) -> _Walk:
        """Make hops until the queue is empty, the log is `full` or the `draws` are used up."""

        def going(queue: _Queue) -> Array:
            return queue.can_hop(full) & (queue.head < draws.first + len(draws.unit_waits))

        def hop(log: Arrays, queue: _Queue) -> tuple[Writes, _Queue]:
            head, tail = queue
            i = head - draws.first
            node = get(log["target"], head)
            target = self.sources.draw(node, [get(word, i) for word in draws.words])
            wait = get(draws.unit_waits, i) * self.sources.wait(target)
            next_time = get(log["time"], head) + wait

            # The walker's next hop is always written at the tail, to save a branch. If it is
            # beyond the window, the tail stays where it is and the entry is overwritten.
            writes = {
                "target": [(head, target), (tail, target)],
                "time": [(tail, next_time)],
                "slot": [(tail, get(log["slot"], head))],
            }
            return writes, _Queue(head + ONE, tail + as_count(next_time < window))

        body = hop if packing is None else packing.on_pack(hop)
        return _Walk(*scalar_while(going, body, start.log, start.queue, self.lockstep))

    def _hop_in_batches(
        self, start: _Walk, draws: _Draws, full: Array, window: Array, key: Words
    ) -> _Walk:
        """Make the same hops as `_hop_one_by_one`, for as long as a batch pays and fits."""

        def going(walk: _Walk) -> Array:
            head, tail = walk.queue
            has_draws = head + _BATCH <= draws.first + CHUNK
            return (tail - head >= _SHORTEST_BATCH) & (tail + _BATCH <= full) & has_draws

        def hop_batch(walk: _Walk) -> _Walk:
            head, tail = walk.queue
            hops = jnp.minimum(tail - head, _BATCH)
            following = self._following_hops(walk, draws, key)

            def queue_hop(i: Array, _: Arrays, tail: Array) -> tuple[Writes, Array]:
                writes = {name: [(tail, get(following[name], i))] for name in _LOG}
                return writes, tail + as_count(get(following["time"], i) < window)

            # A short batch writes past the tail, where the log is free.
            log = walk.log | {"target": write_chunk(walk.log["target"], head, following["target"])}
            log, tail = scalar_for(hops, queue_hop, log, tail, lockstep=False, logs=_LOG)
            return _Walk(log, _Queue(head + hops, tail))

        with jax.named_scope("per_event"):  # the name by which the tests find the compiled loop
            return lax.while_loop(going, hop_batch, start)

    def _following_hops(self, walk: _Walk, draws: _Draws, key: Words) -> Arrays:
        """For each hop in a batch from the head on, the log's entry for its walker's next hop."""
        head, tail = walk.queue

        def queued(name: str) -> Array:
            return read_chunk(walk.log[name], head, _BATCH)

        def drawn(values: Values) -> Array:
            return read_chunk(values, head - draws.first, _BATCH)

        def find_targets() -> Array:
            # The entries past the tail look up the spare node, which costs no cache miss.
            is_queued = chunk_indices(head, _BATCH) < tail
            nodes = jnp.where(is_queued, queued("target"), self.sources.size)
            return jax.vmap(self.sources.draw)(nodes, [drawn(word) for word in draws.words])

        targets = unfused(key, find_targets)

        def find_rest() -> Arrays:
            waits = drawn(draws.unit_waits) * self.sources.wait(targets)
            return {"time": queued("time") + waits, "slot": queued("slot")}

        return unfused(key, find_rest) | {"target": targets}
