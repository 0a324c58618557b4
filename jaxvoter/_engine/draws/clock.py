"""Time in a chain, which passes a block of events at a time.

If the events form one Poisson process of rate R, then n of them take a time Gamma(n) / R. So a
whole block needs one random number for its span, instead of a logarithm for each event.

The times inside a block are drawn only if they are needed. Take n independent exponential gaps.
Their sizes relative to their sum are independent of that sum, so the m-th event may be placed at

    span * (gap_1 + ... + gap_m) / (gap_1 + ... + gap_n)

with gaps that have nothing to do with the draw of the span. The law of all the times is exact.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..._base.bits import Words, exponential, gamma, hashed, stream
from ..._base.types import Values
from ..xla.control import in_chunks
from ..xla.indexing import as_count, chunk_indices
from ..xla.kernels import unfused

# Random streams under a block's key. The loops must use other numbers for their events.
_SPAN_STREAM = 100
_GAPS_STREAM = 101

_GAMMA_WORDS = 12  # the random words that `gamma` takes


class Clock(eqx.Module):
    """The number of events in the blocks that have ended, and the time that they took.

    Each is kept in two words. In one, the count would wrap, and a float32 time would stop advancing
    once a block's span fell below its rounding.

    Attributes:
        count: The number of events, modulo 2^32.
        wraps: How often `count` has wrapped.
        time: The time, rounded to a float.
        residue: What that rounding has left out, as in Kahan's summation.
    """

    count: Array
    wraps: Array
    time: Array
    residue: Array

    @classmethod
    def start(cls) -> "Clock":
        """The clock before the first block."""
        return cls(jnp.uint32(0), jnp.uint32(0), jnp.zeros(()), jnp.zeros(()))

    def block_key(self, key: Words) -> Words:
        """The key of the current block, from the chain's key and the events before the block.

        The initial state is drawn from low-numbered streams of the chain's key. `wraps` stands in
        the place of a stream's number, and is inverted to keep clear of those.
        """
        return hashed(key, self.count, ~self.wraps)

    def tick(self, span: Values, events: Values) -> "Clock":
        """The clock after a block of `events` events that took the time `span`."""
        count = self.count + events

        owed = span + self.residue
        time = self.time + owed
        # At an infinite time the residue would be NaN.
        residue = jnp.where(jnp.isfinite(time), owed - (time - self.time), 0)

        wraps = self.wraps + as_count(count < self.count)
        return dataclasses.replace(self, count=count, wraps=wraps, time=time, residue=residue)

    @property
    def sweeps(self) -> Array:
        """About how much time has passed, for a progress bar."""
        return self.time

    def until(self, time: Values) -> Values:
        """How long it is from the start of the current block until `time`."""
        return (time - self.time) - self.residue

    def after(self, span: Values) -> Array:
        """The time at `span` after the start of the current block."""
        return self.time + (self.residue + span)

    def events(self) -> Array:
        """The number of events before the current block, as a float."""
        return self.wraps.astype(float) * 2.0**32 + self.count.astype(float)


def block_span(key: Words, events: Values) -> Values:
    """The time that a Poisson process of rate 1 takes for `events` events, at least 256 of them."""
    words = unfused(key, lambda: stream(key, _SPAN_STREAM, 0, _GAMMA_WORDS)[0])
    return gamma(words, jnp.asarray(events, float))


class _GapSums(NamedTuple):
    """Sums over the gaps of a block."""

    leading: Array  # of a given number of the first gaps
    total: Array  # of all the gaps


class _Passage(NamedTuple):
    """The state of a pass over the gaps that counts the events up to some moment."""

    elapsed: Array  # the sum of the gaps so far
    events: Array  # how many events so far came by that moment


@dataclasses.dataclass(frozen=True, eq=False)
class Gaps:
    """The wait before each event of a block, in an arbitrary unit.

    They are never stored. Each method draws them again from the key, and gets the same ones.

    Attributes:
        key: The block's key.
        events: The number of events in the block.
        length: A static bound on `events`.
        lockstep: Whether chains are vmapped.
    """

    key: Words
    events: Values
    length: int
    lockstep: bool

    def chunk(self, offset: Values, width: int) -> Array:
        """`width` gaps from `offset` on. Those beyond the end of the block are zero."""

        def draw() -> Array:
            gaps = exponential(stream(self.key, _GAPS_STREAM, offset, width)[0])
            return jnp.where(chunk_indices(offset, width) < self.events, gaps, 0)

        return unfused(self.key, draw)

    def fraction(self, first: Values) -> Array:
        """The fraction of the block's span that its `first` events take."""
        sums = self._sums(first)
        return sums.leading / sums.total

    def events_by(self, fraction: Values) -> Array:
        """How many events come within that fraction of the span, which must be less than all of it.

        The last event ends the block, so it is never counted, however the sums are rounded.
        """
        moment = fraction * self._sums(self.events).total

        def count_chunk(offset: Values, width: int, so_far: _Passage) -> _Passage:
            elapsed = so_far.elapsed + jnp.cumsum(self.chunk(offset, width))
            has_come = (elapsed <= moment) & (chunk_indices(offset, width) + 1 < self.events)
            return _Passage(elapsed[-1], so_far.events + has_come.sum(dtype=jnp.uint32))

        start = _Passage(jnp.zeros(()), jnp.uint32(0))
        return in_chunks(self.events, count_chunk, start, self.length, self.lockstep).events

    def _sums(self, first: Values) -> _GapSums:
        """The sum of the `first` gaps, and that of all."""

        def add_chunk(offset: Values, width: int, sums: _GapSums) -> _GapSums:
            gaps = self.chunk(offset, width)
            leading = jnp.where(chunk_indices(offset, width) < first, gaps, 0)
            return _GapSums(sums.leading + leading.sum(), sums.total + gaps.sum())

        start = _GapSums(jnp.zeros(()), jnp.zeros(()))
        return in_chunks(self.events, add_chunk, start, self.length, self.lockstep)
