"""Time on a temporal network, whose events come at a rate that changes from interval to interval.

Measure each interval not by its duration but by its *work*, the number of events expected in it.
Laid end to end in that measure, the intervals of one period make a *lap*, along which the events
are a Poisson process of constant rate. An event belongs to the interval that it falls in, and its
place there gives its time. An interval without contacts has no width, and so costs nothing.

A lap may hold 1e15 events, or one event may skip a million laps. So a place on either line is a
float count of whole laps, and a fixed-point share of one that wraps round by itself.

Both lines begin with one more interval, the slack, which takes no time and has only null events. It
absorbs the rounding of the others' shares of the work.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.arrays import group_sum, namespace, next_power_of_two, padded
from ..._base.bits import Words, exponential, stream
from ..._base.checks import is_concrete
from ..._base.types import Values
from ..xla.indexing import ONE, ZERO, chunk_indices, take
from ..xla.kernels import both_words, unfused
from .alias import FILL
from .clock import Clock
from .fixed import FRACTION_BITS, FRACTION_MASK, Fixed, first_above, running_total
from .tables import Capacity, machine_floats, unsigned

# With more events than this in a lap, their gaps would be under 2,000 steps of the fixed point.
MAX_EVENTS_A_LAP = 2.0**52
# The slack makes up any shortfall from this number, so that a gap is finite even if nobody acts.
_LEAST_EVENTS_A_LAP = 1e-20
# Shared tables have room for this many intervals, so that most data compile nothing new.
LEAST_INTERVALS = 2**17
# A chunk of events searches for as long as its slowest, so the guide is fine where there is room.
_CELLS_AN_INTERVAL = 16

_LAP = 2.0**32  # in the whole part of a `Fixed`
# The end of a lap is one step short of it, since a whole one would wrap to zero.
_END = Fixed(~ZERO, np.asarray(FRACTION_MASK))
_GAP_PRECISION = 2.0**-23  # relative; that of float32
_GAPS_STREAM = 101  # under a block's key
_START_STREAM = 100  # under a chain's key, clear of those of the initial state


def _as_phase(share: Values) -> Fixed:
    """A share of a lap, from 0 to under 1, in fixed point."""
    scaled = share * _LAP
    whole = namespace(share).floor(scaled)
    return Fixed(unsigned(whole), unsigned((scaled - whole) * 2.0**FRACTION_BITS))


def _as_share(phase: Fixed) -> Values:
    return (phase.whole.astype(float) + phase.fraction.astype(float) / 2.0**FRACTION_BITS) / _LAP


class Spot(NamedTuple):
    """A place on a line, or an array of them."""

    laps: Values  # a whole number, as a float
    phase: Fixed

    @classmethod
    def of(cls, laps: Values) -> "Spot":
        """From a number of laps that need not be whole, and may be infinite."""
        xp = namespace(laps)
        whole = xp.floor(laps)
        return cls(machine_floats(whole), _as_phase(xp.where(xp.isfinite(laps), laps - whole, 0)))

    def plus(self, phase: Fixed) -> "Spot":
        total = self.phase.plus(phase)
        return Spot(self.laps + phase.exceeds(total).astype(self.laps.dtype), total)

    def precedes(self, other: "Spot") -> Values:
        is_earlier_in_lap = (self.laps == other.laps) & other.phase.exceeds(self.phase)
        return (self.laps < other.laps) | is_earlier_in_lap

    def laps_since(self, phase: Fixed) -> Values:
        """How far it is from `phase` in the first lap."""
        borrowed = phase.exceeds(self.phase).astype(self.laps.dtype)
        return (self.laps - borrowed) + _as_share(self.phase.minus(phase))


class Line(eqx.Module):
    """The intervals of a lap, end to end.

    Attributes:
        edges: Where each begins. One more entry gives the end of the lap.
        guide: The lap is cut into equal cells. For each, and for one more, this is the first edge
            that is not before it. So a search need only look between two entries (Chen and Asau).
        shift: How many low bits of a phase's whole part do not count towards its cell.
    """

    edges: Fixed
    guide: Values
    shift: Values

    @classmethod
    def of(cls, starts: Fixed, cells: int, lengths: Capacity) -> "Line":
        """From the `starts` of the intervals after the slack, and a power of two of `cells`."""
        xp = namespace(starts)
        edges = Fixed(
            *(xp.concatenate([ZERO[None], inner, end[None]]) for inner, end in zip(starts, _END))
        )
        last = len(edges.whole) - 1
        cell_bits = cells.bit_length() - 1
        shift = 32 - cell_bits
        cell_starts = np.arange(cells, dtype=np.uint32) << np.uint32(shift)
        guide = xp.append(unsigned(xp.searchsorted(edges.whole, cell_starts)), np.uint32(last))

        room = lengths.of(last + 1, LEAST_INTERVALS)
        guide = padded(guide, lengths.of(cells, LEAST_INTERVALS) + 1)
        return cls(Fixed(*(padded(part, room) for part in edges)), guide, unsigned(shift))

    def interval_at(self, phase: Fixed) -> Values:
        """The interval that each phase lies in, where the slack is number 0."""
        if is_concrete(self, phase):
            edges = self.edges.at(slice(self.guide.max()))
            return np.searchsorted(edges.in_one_word(), phase.in_one_word(), "right") - 1
        cell = phase.whole >> self.shift
        low = take(self.guide, cell)
        return first_above(self.edges, phase, low, take(self.guide, cell + ONE)) - ONE


class Start(NamedTuple):
    """Where in the first lap a chain begins, on both lines."""

    time: Fixed
    work: Fixed


def _carried_over(
    spot: Spot, source: Line, target: Line, start: tuple[Fixed, Fixed] | None = None
) -> Spot:
    """The place on the line `target` that matches `spot` on the line `source`.

    Floats give the part of an interval that has passed. A chain may be far shorter than the one in
    which it begins, so there it is measured from the chain's `start` on the two lines.
    """
    xp = namespace(spot, source)
    interval = source.interval_at(spot.phase)
    lows = (source.edges.at(interval), target.edges.at(interval))
    if start is not None:
        is_first = (spot.laps == 0) & ~lows[0].exceeds(start[0]) & ~lows[1].exceeds(start[1])
        lows = jax.tree.map(lambda own, low: xp.where(is_first, own, low), start, lows)

    source_low, target_low = lows
    source_length = _as_share(source.edges.at(interval + ONE).minus(source_low))
    target_length = _as_share(target.edges.at(interval + ONE).minus(target_low))
    passed = _as_share(spot.phase.minus(source_low)) / xp.where(source_length > 0, source_length, 1)

    # Rounding must not carry it past the end of the interval, which may be the end of the lap.
    nearly_all = 1 - 2 * float(np.finfo(passed.dtype).eps)
    step = _as_phase(xp.minimum(passed, nearly_all) * target_length)
    return Spot(spot.laps, target_low.plus(step))


class LapClock(Clock):
    """A clock on the line of work, whose `time` is the number of whole laps.

    Attributes:
        phase: Where in its lap the current block starts.
        began: Where the chain did.
        period: The sweeps in a lap.
    """

    phase: Fixed
    began: Start
    period: Array

    @property
    def sweeps(self) -> Array:
        return self.time * self.period


class Timeline(eqx.Module):
    """Places events among the intervals, and converts between their places and their times.

    Attributes:
        work: The line along which the events come.
        time: The same intervals by their durations.
        events_a_lap: The number expected, null ones included.
        period: The sweeps in a lap.
        start_mask: All ones if chains start at a random moment, and otherwise zero.
    """

    work: Line
    time: Line
    events_a_lap: Values
    period: Values
    start_mask: Values

    @classmethod
    def of(
        cls, work: Values, bounds: np.ndarray, period: Values, random: bool, lengths: Capacity
    ) -> "Timeline":
        """From the events expected in each interval, and the `bounds` of those in any unit."""
        total = group_sum(work, np.zeros(len(work), np.int32), 1)[0]
        events_a_lap = namespace(work).maximum(total / FILL, _LEAST_EVENTS_A_LAP)

        # The shares are added up from the end of the lap, and the slack has what is left.
        to_end = running_total(_as_phase(work[::-1] / events_a_lap)).at(slice(None, None, -1))
        least_cells = next_power_of_two(len(work) + 1)
        cells = max(least_cells, min(_CELLS_AN_INTERVAL * least_cells, LEAST_INTERVALS))
        return cls(
            work=Line.of(_END.minus(to_end), cells, lengths),
            time=Line.of(_as_phase(bounds[:-1] / bounds[-1]), 2, lengths),  # seldom searched
            events_a_lap=machine_floats(events_a_lap),
            period=machine_floats(period),
            start_mask=np.asarray(_END.whole if random else ZERO),
        )

    def first_clock(self, key: Words) -> LapClock:
        whole, fraction = (word[0] & self.start_mask for word in stream(key, _START_STREAM, 0, 1))
        time = Fixed(whole, fraction >> 1)
        work = _carried_over(Spot(jnp.zeros(()), time), self.time, self.work).phase
        clock = Clock.start()
        return LapClock(
            **vars(clock), phase=work, began=Start(time, work), period=jnp.asarray(self.period)
        )

    def work_by(self, clock: LapClock, elapsed: Spot) -> Spot:
        """Where a chain is after the time `elapsed`, in laps from that of its current block."""
        began = clock.began
        spot = _carried_over(
            elapsed.plus(began.time), self.time, self.work, (began.time, began.work)
        )
        return spot._replace(laps=clock.until(spot.laps))

    def laps_to(self, spot: Spot, began: Start) -> Values:
        """The time from the start of a chain to a `spot` on the line of work, in periods."""
        in_time = _carried_over(spot, self.work, self.time, (began.work, began.time))
        return in_time.laps_since(began.time)

    def following(
        self, last: Spot, key: Words, offset: Values, width: int, stop: Values, lockstep: bool
    ) -> Spot:
        """The spots of `width` events after `last`. Those from place `stop` on do not advance."""
        gap_word, spare_word = both_words(key, _GAPS_STREAM, offset, width, lockstep)
        is_real = chunk_indices(offset, width) < stop
        gaps = unfused(
            key, lambda: jnp.where(is_real, exponential(gap_word) / self.events_a_lap, 0)
        )
        steps = Spot.of(gaps)

        # A gap of many laps has few digits left for its phase, and random bits fill in the rest.
        unresolved = jnp.minimum(gaps * _GAP_PRECISION, 1 - _GAP_PRECISION)
        dither = Fixed(unsigned(spare_word.astype(float) * unresolved), ZERO)
        steps = steps._replace(phase=steps.phase.plus(dither))

        phases = running_total(steps.phase).plus(last.phase)
        wraps = steps.phase.exceeds(phases).astype(float)
        return Spot(last.laps + jnp.cumsum(steps.laps + wraps), phases)
