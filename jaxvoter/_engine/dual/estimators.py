"""Estimates of the mean consensus time from coalescing walkers.

There is no consensus at time t exactly when the walkers left at t stand on nodes that began with
different opinions. So, for any horizon H up to infinity,

    E[min(T, H)] = E[integral from 0 to H of P(the walkers disagree at t) dt]

and a chain returns that integral along its own genealogy. From a random start the chance depends
only on the number of walkers. From a fixed start it is 0 or 1, and depends on where they stand.

Most events come before the last `FEW` walkers, and nearly all the variance after. So a chain
bookmarks that moment, runs its ending several times from there, and takes their mean. Chains stay
independent of each other. See docs/dual.md.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.bits import Words, hashed
from ..._base.types import Flag, Values
from ..draws.clock import Clock
from ..draws.starts import Given
from ..loop import Record
from ..xla.batch import zero_if_idle
from ..xla.control import Arrays, Writes, in_chunks, in_shared_chunks, scalar_for
from ..xla.indexing import ONE, ZERO, as_count, chunk_indices, get, put, tree_where, write_chunk
from .dual import BLOCK_COST, AbstractDualLoop
from .walkers import FEW, Dual, Walkers

# The keys of the endings come from this random stream, far from those of blocks and starts.
_ENDINGS_STREAM = np.array(2**31, np.uint32)

# From the number of an event in the last block to its time since the start of that block.
_Timing = Callable[[Array], Array]


class Ledger(NamedTuple):
    """What a chain keeps beside its walkers."""

    gap_sums: Array | None  # scratch space to time events, under equal rates with horizons
    ending: Array  # which ending is being run, counted from 1; 0 before the bookmark
    events: Array  # so far, in all endings, as a float
    marked_ones: Array  # `ones` at the bookmark
    ones: Array  # from a fixed start: for each binary digit, the walkers whose opinion has a 1
    opinions: Array | None  # from a fixed start: each node's initial opinion, and 0 for the spare
    total: Array  # the integral so far, indexed [start, horizon]


class MeanChain(eqx.Module):
    """The state of one genealogy."""

    walkers: Walkers
    ledger: Ledger
    done: Array
    mark: Walkers  # the bookmark from which each ending begins

    @property
    def clock(self) -> Clock:
        return self.walkers.clock


class _RunningGaps(NamedTuple):
    """The running sums of the gaps between the events of a block."""

    by_event: Array
    total: Array  # of the chunks so far


class AbstractMeanLoop(AbstractDualLoop[MeanChain]):
    """Integrates the chance that the walkers disagree, from time 0 to each of `horizons`."""

    horizons: Values | None  # None for the whole of time
    endings: Values  # how many times a chain runs its ending

    @abc.abstractmethod
    def _integrate(self, walkers: Walkers, ledger: Ledger) -> tuple[Ledger, Array]:
        """The ledger after the walkers' last block, and what that block adds to the integral."""

    def _blank(self, starts: int, digits: int = 1, opinions: Array | None = None) -> MeanChain:
        horizons = 1 if self.horizons is None else len(self.horizons)
        needs_gaps = self.dual.equal_rates and self.horizons is not None
        ledger = Ledger(
            gap_sums=jnp.zeros(self.block_length) if needs_gaps else None,
            ending=jnp.uint32(0),
            events=jnp.zeros(()),
            marked_ones=jnp.zeros(digits, jnp.uint32),
            ones=jnp.zeros(digits, jnp.uint32),
            opinions=opinions,
            total=jnp.zeros((starts, horizons)),
        )
        walkers = self.dual.blank()
        return MeanChain(walkers, ledger, jnp.array(False), self.dual.bookmark(walkers))

    def start(self, chain: MeanChain, key: Words) -> MeanChain:
        ledger = chain.ledger._replace(
            total=jnp.zeros_like(chain.ledger.total),
            events=jnp.zeros_like(chain.ledger.events),
            ending=jnp.zeros_like(chain.ledger.ending),
        )
        walkers = self.dual.start(chain.walkers, key)
        return MeanChain(walkers, ledger, jnp.asarray(self.size == 1), chain.mark)

    def step(self, chain: MeanChain, live: Flag) -> tuple[MeanChain, Values]:
        walkers = self.dual.step(chain.walkers, live)
        ledger, gained = self._integrate(walkers, chain.ledger)

        # A chain that falls from many walkers to one within a block has no bookmark, and ends once.
        ending = ledger.ending
        coalesced = walkers.count == 1
        marks = zero_if_idle(live, (ending == 0) & (walkers.count <= FEW) & ~coalesced)
        rewinds = coalesced & (ending > 0) & (ending < self.endings)

        mark = tree_where(marks, self.dual.bookmark(walkers), chain.mark)
        next_ending = dataclasses.replace(mark, key=hashed(mark.key, ending, _ENDINGS_STREAM))

        # The beginning counts in full, and each ending for an equal share.
        shared_by = jnp.where(ending > 0, self.endings, ONE).astype(float)
        ledger = ledger._replace(
            total=ledger.total + zero_if_idle(live, gained) / shared_by,
            events=ledger.events + walkers.events.astype(float),
            ending=ending + as_count(marks | rewinds),
            ones=jnp.where(rewinds, ledger.marked_ones, ledger.ones),
            marked_ones=jnp.where(marks, ledger.ones, ledger.marked_ones),
        )

        onward = self.dual.rewound(walkers, next_ending, rewinds)
        return MeanChain(onward, ledger, coalesced & ~rewinds, mark), walkers.events + BLOCK_COST

    def finish(self, chain: MeanChain) -> Record:
        return {"time": chain.ledger.total, "events": chain.ledger.events}

    def _timing(self, walkers: Walkers, ledger: Ledger) -> tuple[Ledger, _Timing]:
        """The ledger, whose scratch space may change, and the times of the last block's events."""
        if not self.dual.equal_rates:
            return ledger, lambda event: self.dual.elapsed(walkers, event)

        if self.horizons is None:
            # The integral is then linear in the times, so their means serve and none is drawn.
            spacing = walkers.span / walkers.events.astype(float)
            return ledger, lambda event: (event + ONE).astype(float) * spacing

        # `Dual.elapsed` would sum the gaps anew for each event, so they are summed once here.
        gaps = self.dual.gaps(walkers)

        def add_chunk(offset: Values, width: int, sums: _RunningGaps) -> _RunningGaps:
            running = sums.total + jnp.cumsum(gaps.chunk(offset, width))
            return _RunningGaps(write_chunk(sums.by_event, offset, running), running[-1])

        assert ledger.gap_sums is not None
        start = _RunningGaps(ledger.gap_sums, total=jnp.zeros(()))
        sums = in_shared_chunks(walkers.events, add_chunk, start, self.lockstep)

        def elapsed(event: Array) -> Array:
            return get(sums.by_event, event) * (walkers.span / sums.total)

        return ledger._replace(gap_sums=sums.by_event), elapsed


class RandomStartLoop(AbstractMeanLoop):
    """Estimates the mean from several starts at once, none of which takes account of position.

    Let D(n) be the chance that n distinct nodes disagree, and t(n) the time at which n walkers are
    left. Summed by parts, the integral up to H is the sum over n of

        (D(n + 1) - D(n)) * min(t(n), H)
    """

    steps: Values  # D(n + 1) - D(n), indexed [n, start]
    rows: Values  # of `steps` that matter; D has stopped growing beyond them

    def blank(self) -> MeanChain:
        return self._blank(starts=self.steps.shape[1])

    def _integrate(self, walkers: Walkers, ledger: Ledger) -> tuple[Ledger, Array]:
        ledger, elapsed = self._timing(walkers, ledger)

        def add_term(n: Array, _: Arrays, total: Array) -> tuple[Writes, Array]:
            merger = get(walkers.arrays["merger"], n)
            times = walkers.clock.after(elapsed(merger))[None]
            if self.horizons is not None:
                times = jnp.minimum(times, self.horizons)
            return {}, total + get(self.steps, n)[:, None] * times[None, :]

        # There is one term for each n that was reached in this block.
        stop = jnp.minimum(walkers.count_before, self.rows)
        nothing = jnp.zeros_like(ledger.total)
        _, gained = scalar_for(stop, add_term, {}, nothing, self.lockstep, first=walkers.count)
        return ledger, gained


class _Drawn(NamedTuple):
    """The initial opinions of a fixed start, as far as they have been drawn."""

    opinions: Array
    ones: Array  # for each binary digit, the nodes whose opinion has a 1


class _Replay(NamedTuple):
    """The state of a pass over the events of a block, from a fixed start."""

    disagreed: Array  # for how long the walkers have disagreed in this block
    time: Array  # of the latest event, since the start of the block
    ones: Array  # as in `Ledger`
    walkers: Array  # how many are left

    def disagrees(self) -> Array:
        """Whether in some digit there are walkers with a 1 and walkers with a 0."""
        return jnp.any((self.ones > 0) & (self.ones < self.walkers))


class FixedStartLoop(AbstractMeanLoop):
    """Estimates the mean from an opinion, or a chance of holding 1, for each node.

    The integral is the time for which the walkers stand on more than one initial opinion. Opinions
    are equal if they are equal in every binary digit. So one count for each digit tells whether the
    walkers agree, and a hop updates those counts without a look at any other walker.
    """

    sampler: Given
    digits: int = eqx.field(static=True)  # enough to write the largest opinion in binary

    @property
    def dual(self) -> Dual:
        return dataclasses.replace(super().dual, logs_moves=True)

    def blank(self) -> MeanChain:
        opinions = jnp.zeros(self.length, jnp.uint32)
        return self._blank(starts=1, digits=self.digits, opinions=opinions)

    def start(self, chain: MeanChain, key: Words) -> MeanChain:
        draw = self.sampler.opinions(key, self.size, self.length, self.lockstep)

        def draw_chunk(offset: Values, width: int, drawn: _Drawn) -> _Drawn:
            opinions = jnp.where(
                chunk_indices(offset, width) < self.size, draw(offset, width), ZERO
            )
            ones = self._digits_of(opinions).sum(axis=0, dtype=jnp.uint32)
            return _Drawn(write_chunk(drawn.opinions, offset, opinions), drawn.ones + ones)

        assert chain.ledger.opinions is not None
        start = _Drawn(chain.ledger.opinions, ones=jnp.zeros(self.digits, jnp.uint32))
        # The extra entry gives the spare node opinion 0, so that ghosts add to no count.
        drawn = in_chunks(self.size + ONE, draw_chunk, start, self.length, self.lockstep)

        ledger = chain.ledger._replace(opinions=drawn.opinions, ones=drawn.ones)
        return super().start(dataclasses.replace(chain, ledger=ledger), key)

    def _integrate(self, walkers: Walkers, ledger: Ledger) -> tuple[Ledger, Array]:
        ledger, elapsed = self._timing(walkers, ledger)
        whole, ones = self._replay(walkers, ledger, elapsed, walkers.span, walkers.events)
        gained = whole[None]

        if self.horizons is not None:
            horizons = self.horizons

            def up_to_horizon(index: Array, gained: Array) -> Array:
                limit = jnp.maximum(walkers.clock.until(get(horizons, index)), 0)
                # The events are replayed only for a horizon that falls within this block.
                within = (limit > 0) & (limit < walkers.span)
                events = jnp.where(within, walkers.events, ZERO)
                partial, _ = self._replay(walkers, ledger, elapsed, limit, events)
                return put(gained, index, jnp.where(limit < walkers.span, partial, whole))

            gained = lax.fori_loop(0, len(horizons), up_to_horizon, jnp.zeros(len(horizons)))

        return ledger._replace(ones=ones), gained[None]

    def _replay(
        self, walkers: Walkers, ledger: Ledger, elapsed: _Timing, limit: Values, events: Array
    ) -> tuple[Array, Array]:
        """The time of disagreement in the last block up to `limit`, and `ones` after `events`."""
        opinions = ledger.opinions
        assert opinions is not None
        spare = self.size

        def follow(event: Array, _: Arrays, state: _Replay) -> tuple[Writes, _Replay]:
            time = jnp.minimum(elapsed(event), limit)
            disagreed = state.disagreed + jnp.where(state.disagrees(), time - state.time, 0)

            left = get(walkers.arrays["left"], event)
            reached = get(walkers.arrays["reached"], event)
            gained = self._digits_of(get(opinions, reached))
            lost = self._digits_of(get(opinions, left))
            merged = (left != spare) & (reached == spare)
            ones = state.ones + gained - lost
            return {}, _Replay(disagreed, time, ones, state.walkers - as_count(merged))

        start = _Replay(jnp.zeros(()), jnp.zeros(()), ledger.ones, walkers.count_before)
        _, end = scalar_for(events, follow, {}, start, self.lockstep)
        return end.disagreed + jnp.where(end.disagrees(), limit - end.time, 0), end.ones

    def _digits_of(self, opinions: Array) -> Array:
        """The binary digits of each opinion, along a new last axis."""
        opinions = opinions[..., None]
        shifts = chunk_indices(ZERO, self.digits).reshape([1] * (opinions.ndim - 1) + [-1])
        return (opinions >> shifts) & ONE
