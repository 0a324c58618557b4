"""Runs a chain of the forward loop, and adds what it measures to sums of a fixed size.

The forward loop's events come at a constant rate, whatever the state. So the states after every
n-th event have the same stationary law as those at even times (this is Jensen's uniformisation),
and no event needs a time of its own. The n events between two samples are a *stride*.

Each stride loses its last event with chance 1/2. Otherwise a rule under which every event is a
change could keep the samples to states of one parity. Under synchronous updates a stride is one
step, and so every state is sampled.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from ..._base.bits import Words
from ..._base.types import Flag, Values
from ..draws.clock import Clock
from ..forward.chain import ForwardChain, Leg
from ..forward.forward import ForwardLoop
from ..forward.observe import UserObserver
from ..forward.synchronous import SynchronousLoop
from ..loop import AbstractLoop, Record
from ..xla.batch import zero_if_idle
from ..xla.control import update_if
from ..xla.indexing import CHUNK, ONE, ZERO, as_count, get, put
from .gauges import Gauges, Reading

SEGMENTS = 64  # equal parts of the measured time, whose means tell the correlation time
BINS = 512  # the most in the histogram of the order
EVENTS_LOST = 0.5  # from a stride, on average


class Pace(NamedTuple):
    """How long a chain runs. These are run-time values, so that one program serves any length."""

    stride: Values  # in events
    burn_in: Values  # the strides before the first that is measured
    segment: Values  # the strides in each of the `SEGMENTS`


class _Sum(NamedTuple):
    """Kahan's running sum, without which float32 would lose most of a long run."""

    total: Array
    lost: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...] = ()) -> "_Sum":
        return cls(jnp.zeros(shape), jnp.zeros(shape))

    def plus(self, term: Array) -> "_Sum":
        owed = term.astype(float) + self.lost
        total = self.total + owed
        return _Sum(total, owed - (total - self.total))


class _Sums(NamedTuple):
    """Over the samples of one chain so far.

    The order is counted from `origin` where its variance is wanted, since on a large network that
    is far below the rounding of its square.
    """

    origin: Array  # the order in the first sample
    scalars: dict[str, _Sum]  # of the `_terms`
    deviation_by_segment: Array  # the sum of "deviation" up to the end of each segment
    histogram: Array
    held: Array  # see `Gauges.read`


def _terms(reading: Reading, origin: Array) -> dict[str, Array]:
    order = reading.order
    return {
        "deviation": order - origin,
        "squared_deviation": (order - origin) ** 2,
        "second_moment": order**2,
        "fourth_moment": order**4,
        "active_links": reading.active_links,
    }


def levels_in_a_bin(nodes: Values | int) -> Values | int:
    """With two opinions the order has N // 2 + 1 levels. Equal numbers of them make a bin."""
    return nodes // 2 // BINS + 1


class AveragingChain(eqx.Module):
    """One chain between two steps.

    Attributes:
        forward: Its key, state, tallies and count of events. Its clock shows the expected time.
        strides: How many it has completed.
        left: The events left in the present one.
        sums: Of what has been measured.
        observed: The sum of each array that the user's function returns, or None.
    """

    forward: ForwardChain
    strides: Array
    left: Array
    sums: _Sums
    observed: list[_Sum] | None

    @property
    def done(self) -> Array:
        return self.forward.done

    @property
    def clock(self) -> Clock:
        return self.forward.clock


class AveragingLoop(AbstractLoop[AveragingChain]):
    """Its results are the sums over the samples of a chain.

    Attributes:
        forward: Draws and applies the events. Its checkpoints are not used.
        gauges: Measure each sample.
        pace: Says when.
        custom: The user's own function of the state, or None.
    """

    forward: ForwardLoop
    gauges: Gauges
    pace: Pace
    custom: UserObserver | None

    @property
    def size(self) -> Values:
        return self.forward.size

    @property
    def events_per_call(self) -> int:
        return self.forward.events_per_call

    @property
    def block_length(self) -> int:
        return self.forward.block_length

    @property
    def has_user_code(self) -> bool:
        return self.custom is not None or self.forward.has_user_code

    def blank(self) -> AveragingChain:
        return self._at_start(self.forward.blank())

    def start(self, chain: AveragingChain, key: Words) -> AveragingChain:
        return self._at_start(self.forward.start(chain.forward, key))

    def _at_start(self, forward: ForwardChain) -> AveragingChain:
        zero = jnp.zeros(())
        sums = _Sums(
            origin=zero,
            scalars={name: _Sum.zeros() for name in _terms(Reading(zero, zero), zero)},
            deviation_by_segment=jnp.zeros(SEGMENTS),
            histogram=jnp.zeros(BINS, jnp.uint32),
            held=jnp.zeros((self.gauges.opinions - 1) * self.length, jnp.uint32),
        )
        observed = None
        if self.custom is not None:
            shapes = jax.eval_shape(self._observed, forward.state)
            observed = [_Sum.zeros(like.shape) for like in shapes]

        # A frozen chain runs on, since its sums are wanted too.
        forward = dataclasses.replace(forward, done=~forward.sound)
        return AveragingChain(forward, jnp.uint32(0), jnp.asarray(self.pace.stride), sums, observed)

    def step(self, chain: AveragingChain, live: Flag) -> tuple[AveragingChain, Values]:
        if self.custom is None:
            return self._plain_step(chain, live)

        # The user's function stays outside the native kernel, which might not be able to hold it.
        plain = dataclasses.replace(self, custom=None)
        unobserved = dataclasses.replace(chain, observed=None)
        if self.lockstep:
            after, cost = plain.step(unobserved, live)
        else:
            after, cost = plain.kernel(AveragingLoop._towards_sample, unobserved)

        def add(sums: list[_Sum] | None) -> list[_Sum] | None:
            assert sums is not None
            return list(map(_Sum.plus, sums, self._observed(after.forward.state)))

        observed = update_if(self._is_sampled(chain.strides, after.strides), add, chain.observed)
        return dataclasses.replace(after, observed=observed), cost

    def _towards_sample(self, chain: AveragingChain) -> tuple[AveragingChain, Array]:
        """Several steps of one stride, since each call of a kernel copies the chain's arrays."""

        def goes_on(state: tuple[AveragingChain, Array]) -> Array:
            latest, cost = state
            return (latest.strides == chain.strides) & ~latest.done & (cost < self.events_per_call)

        def step(state: tuple[AveragingChain, Array]) -> tuple[AveragingChain, Array]:
            latest, cost = state
            after, more = self._plain_step(latest, live=True)
            return after, cost + more

        return lax.while_loop(goes_on, step, (chain, jnp.uint32(0)))

    def _observed(self, state: Array) -> list[Array]:
        assert self.custom is not None
        return jax.tree.leaves(self.custom(state))

    def _plain_step(self, chain: AveragingChain, live: Flag) -> tuple[AveragingChain, Values]:
        """Run the rest of a stride, or one block of it, and measure the state if that ends it."""
        events = zero_if_idle(live, jnp.minimum(chain.left, self.forward.block_size))
        ends_stride = events == chain.left
        strides = chain.strides + as_count(ends_stride)
        forward = self._after(chain.forward, events, ends_stride)

        def measure(sums: _Sums) -> _Sums:
            return self._with_sample(sums, forward, chain.strides - self.pace.burn_in)

        is_over = strides == self.pace.burn_in + SEGMENTS * self.pace.segment
        after = AveragingChain(
            forward=dataclasses.replace(forward, done=is_over | ~forward.sound),
            strides=strides,
            left=jnp.where(ends_stride, self.pace.stride, chain.left - events),
            sums=update_if(self._is_sampled(chain.strides, strides), measure, chain.sums),
            observed=chain.observed,
        )
        # Events are drawn in whole chunks, and a sample costs less than one event for each node.
        return after, jnp.maximum(events, CHUNK) + jnp.where(ends_stride, self.size, ZERO)

    def _is_sampled(self, strides_before: Array, strides: Array) -> Array:
        return (strides > strides_before) & (strides > self.pace.burn_in)

    def _after(self, chain: ForwardChain, events: Array, ends_stride: Array) -> ForwardChain:
        """`chain` after a block of so many `events`."""
        key = chain.clock.block_key(chain.key)
        coin = as_count(ends_stride) & key[0]  # a fair one, since a key is itself a hash
        lost = ZERO if isinstance(self.forward, SynchronousLoop) else coin
        span = events.astype(float) / self.forward.event_rate
        leg = Leg(key, span, first=jnp.uint32(0), stop=events - lost, pauses=jnp.array(False))
        outcome = self.forward.apply_leg(chain.state, chain.tally, leg)
        return dataclasses.replace(
            chain,
            state=outcome.state,
            tally=outcome.tally,
            sound=outcome.sound,
            clock=chain.clock.tick(span, events),
        )

    def _with_sample(self, sums: _Sums, chain: ForwardChain, number: Array) -> _Sums:
        """`sums`, with the state of `chain` as the sample of this `number`, from 0."""
        # Each chain begins at a random hand of links, so that even a short run is unbiased.
        turn = (chain.key[0] >> 1) + number
        reading, held = self.gauges.read(chain.state, sums.held, self.size, turn, self.lockstep)

        origin = jnp.where(number == 0, reading.order, sums.origin)
        terms = _terms(reading, origin)
        scalars = {name: total.plus(terms[name]) for name, total in sums.scalars.items()}
        segment = number // self.pace.segment
        by_segment = put(sums.deviation_by_segment, segment, scalars["deviation"].total)

        # With two opinions N m / 2 is a whole number or a half, so the quarter absorbs rounding.
        level = (reading.order * self.size.astype(float) / 2 + 0.25).astype(jnp.uint32)
        place = jnp.minimum(level, self.size // 2) // levels_in_a_bin(self.size)
        histogram = put(sums.histogram, place, get(sums.histogram, place) + ONE)
        return _Sums(origin, scalars, by_segment, histogram, held)

    def finish(self, chain: AveragingChain) -> Record:
        sums = chain.sums
        return {
            **{name: total.total for name, total in sums.scalars.items()},
            "origin": sums.origin,
            "deviation_by_segment": sums.deviation_by_segment,
            "histogram": sums.histogram,
            "held": sums.held.reshape(-1, self.length),
            "observed": self._as_returned(chain.observed),
            "frozen": self.forward.tested(chain.forward).frozen,
            "sound": chain.forward.sound,
        }

    def _as_returned(self, sums: list[_Sum] | None) -> PyTree[Array]:
        """The totals, in the structure that the user's function returns."""
        if self.custom is None or sums is None:
            return None
        return jax.tree.unflatten(self.custom.function.output, [one.total for one in sums])
