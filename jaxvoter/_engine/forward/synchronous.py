"""The forward loop under synchronous updates, in which every node acts at each whole time.

A block is one step of the process. It lasts for a time of 1, and its event number i is that of node
i. All its events read the state as it was before, so they are array code with no loop over them.
The start, the checkpoints, the tests for an end and the results are the forward loop's own.

A rule reads the same tallies as in continuous time. They are counted afresh after each step,
as a sparse product of the arcs with the state. In lockstep one such product serves all the chains.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.bits import Words, below, uniform
from ..._base.types import Flag, Values
from ..._process.synchronous import noise_chance
from ..draws.clock import Clock
from ..draws.tables import ROW_WORDS
from ..xla.batch import zero_if_idle
from ..xla.control import added_at, in_chunks
from ..xla.indexing import (
    CHUNK,
    ZERO,
    as_count,
    chunk_indices,
    get,
    read_chunk,
    take,
    write_chunk,
)
from ..xla.kernels import both_words, unfused_by
from .chain import ForwardChain, Leg
from .forward import ForwardLoop
from .tallies import Applied

T = TypeVar("T")

_UPDATES_PER_CALL = 2**24  # for each column of a tally; about a tenth of a second
_UNROLLED_ARCS = 4  # in each turn of the product on a CPU; found by timing

# The random streams of a step. Each gives one word for each node.
_CHOICE_STREAM = 0  # its source or its rule's outcome; or else the opinion of noise
_ALIAS_STREAM = 1
_NOISE_STREAM = 2


class _Chunk(NamedTuple):
    """Some consecutive nodes or arcs."""

    offset: Values
    width: int
    lockstep: bool

    @property
    def indices(self) -> Array:
        return chunk_indices(self.offset, self.width)

    def of(self, values: Values, words: int = 1) -> Array:
        """Their entries of an array. If each has several `words`, those are a second axis."""
        entries = read_chunk(values, self.offset * words, self.width * words)
        return entries if words == 1 else entries.reshape(self.width, words)

    def words(self, key: Words, stream: int) -> Array:
        """A random word for each node. A hash gives two, which serve the two halves of a chunk."""
        pairs = both_words(key, stream, self.offset // 2, self.width // 2, self.lockstep)
        halves = [half.reshape(-1, CHUNK // 2) for half in pairs]
        return self.staged(lambda: jnp.concatenate(halves, axis=1).ravel())

    def opinions_at(self, state: Array, nodes: Array) -> Array:
        """Those of some `nodes`, as uint32. On a CPU this look-up is fastest in its own stage."""
        return self.staged(lambda: take(state, nodes).astype(jnp.uint32))

    def staged(self, compute: Callable[[], T]) -> T:
        """`unfused`, except in lockstep, where one kernel for the whole step is best."""
        return compute() if self.lockstep else unfused_by(self.offset, compute)


class SynchronousLoop(ForwardLoop):
    """Its `sources` make no null draws, and its `copiers` are not used.

    Attributes:
        speakers: For each entry of the tally's listeners, the node that is heard. None without one.
    """

    speakers: Values | None

    @property
    def replays(self) -> bool:
        return False

    @property
    def event_rate(self) -> Values:
        return self.size.astype(float)

    @property
    def events_per_call(self) -> int:
        return _UPDATES_PER_CALL // (1 if self.tally is None else self.tally.columns)

    @property
    def events_in_a_row(self) -> int:
        return self.events_per_call

    @property
    def block_length(self) -> int:
        return self.length

    @property
    def block_size(self) -> Array:
        return jnp.asarray(self.size)

    def step(self, chain: ForwardChain, live: Flag) -> tuple[ForwardChain, Values]:
        chain, events = super().step(chain, live)
        return chain, jnp.maximum(events, CHUNK)  # a step costs a whole chunk at least

    def next_leg(self, chain: ForwardChain, live: Flag = True) -> Leg:
        """The next step; or no events, if a checkpoint comes before it."""
        pauses = self.time_to_checkpoint(chain) < 1
        stop = zero_if_idle(live, jnp.where(pauses, ZERO, self.size))
        key = chain.clock.block_key(chain.key)
        return Leg(key, span=jnp.ones(()), first=jnp.uint32(0), stop=stop, pauses=pauses)

    def apply_leg(
        self, state: Array, tally: Array | None, leg: Leg, track: bool = False
    ) -> Applied:
        """The step of `leg`, if it has one. Its last event stands for its last change."""
        zealots = self.influences.zealots

        def decide_chunk(offset: Values, width: int, so_far: Applied) -> Applied:
            chunk = _Chunk(offset, width, self.lockstep)
            own = chunk.of(state).astype(jnp.uint32)
            acts = chunk.indices < leg.stop
            if zealots is not None:
                acts &= chunk.of(zealots) == 0

            words = chunk.words(leg.key, _CHOICE_STREAM)
            sound = so_far.sound
            if tally is None:
                new = self._copied_opinions(chunk, leg.key, state, words)
            else:
                new, is_sound = self._ruled_opinions(chunk, own, tally, words)
                if self.has_user_code:  # a table was checked when it was built
                    sound &= jnp.all(is_sound | ~acts)
            new = jnp.where(acts, self._with_noise(chunk, leg.key, new, words), own)
            return so_far._replace(state=write_chunk(so_far.state, offset, new), sound=sound)

        start = Applied(state, None, last_change=leg.stop, sound=jnp.array(True))
        after = in_chunks(leg.stop, decide_chunk, start, self.length, self.lockstep)
        return after._replace(tally=self._tallied(after.state, leg.stop, into=tally))

    def _copied_opinions(self, chunk: _Chunk, key: Words, state: Array, words: Array) -> Array:
        """As `Sources.draw`, in stages: a CPU vectorises only those that look nothing up."""
        sources = self.sources
        first_arc, degree = chunk.of(sources.rows, ROW_WORDS).T
        entry = chunk.staged(lambda: first_arc + below(words, degree)[0])
        if not sources.impartial:
            entry = sources.entry_by_coin(entry, chunk.words(key, _ALIAS_STREAM))

        source = chunk.staged(lambda: take(sources.arcs, entry))
        copied = chunk.opinions_at(state, source)
        hears_nobody = degree == 0
        if not sources.impartial:  # all its arcs may have the rate zero
            hears_nobody |= source == self.size
        return jnp.where(hears_nobody, chunk.of(state), copied)

    def _ruled_opinions(
        self, chunk: _Chunk, own: Array, tally: Array, words: Array
    ) -> tuple[Array, Flag]:
        rule = self.tally
        assert rule is not None
        heard = chunk.of(tally, rule.columns).reshape(chunk.width, rule.columns)
        return chunk.staged(lambda: jax.vmap(rule.next_opinion)(chunk.indices, own, heard, words))

    def _with_noise(self, chunk: _Chunk, key: Words, opinions: Array, words: Array) -> Array:
        """A node that noise strikes has no other use for its word, which then picks its opinion."""
        influences = self.influences
        if influences.noise is None or influences.noise_opinions is None:
            return opinions
        is_struck = uniform(chunk.words(key, _NOISE_STREAM)) <= noise_chance(influences.noise)
        return jnp.where(is_struck, influences.noise_opinions.draw(words), opinions)

    def _tallied(self, state: Array, nodes: Values, into: Array | None) -> Array | None:
        """The sparse product. On a CPU it is skipped if `nodes` is 0."""
        counting = self.tally
        speakers = self.speakers
        if counting is None or into is None or speakers is None:
            return into
        listeners = counting.listeners
        columns = counting.columns
        arcs = get(listeners.rows, self.size if self.lockstep else nodes)

        def add_arcs(offset: Values, width: int, tally: Array) -> Array:
            chunk = _Chunk(offset, width, self.lockstep)
            opinions = chunk.opinions_at(state, chunk.of(speakers))
            places = chunk.of(listeners.nodes)
            amounts = as_count(chunk.indices < arcs)
            if listeners.weights is not None:
                amounts *= chunk.of(listeners.weights)
            if columns == 1:
                amounts *= opinions
            else:
                places = places * columns + opinions
            terms = chunk.staged(lambda: (places, amounts))
            return added_at(tally, *terms, self.lockstep, unroll=_UNROLLED_ARCS)

        cleared = counting.cleared(into, nodes, at_once=self.lockstep)
        return in_chunks(arcs, add_arcs, cleared, len(speakers), self.lockstep)

    def _time_after(self, clock: Clock, leg: Leg, events: Array) -> Array:
        return clock.after(as_count(events > 0).astype(float))
