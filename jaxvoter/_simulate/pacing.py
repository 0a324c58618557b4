"""Chooses for how long the chains of a steady state run, and how often they are measured.

Nothing tells the correlation time in advance. So a short run is made first, and then longer ones
until one is long enough. Each starts afresh, and only the last is kept. That wastes a part of the
work, but no chain is stopped at a moment that its own averages chose, which would bias them.

All times here are in the user's unit.
"""

import dataclasses
import math
from collections.abc import Callable

from .._base.checks import real
from .._engine.draws.tables import unsigned
from .._engine.patience import MAX_FORCED_EVENTS
from .._engine.steady.averaging import EVENTS_LOST, SEGMENTS, Pace
from .._engine.xla.indexing import CHUNK
from .._results import mixing
from .._results.chain_means import DISORDERED, ChainMeans
from .._results.correlation import correlation_time, least_correlation_time
from .._results.estimates import Estimate

# All of these are rules of thumb. The first two are in correlation times, and lie well apart so
# that chance seldom decides whether a run is kept.
_AIMED_LENGTH = 100
_KEPT_LENGTH = 50
_BURN_IN_SHARE = 1 / 4  # of the length
_GROWTH = 4  # of the length, while the correlation time is unknown
_MARGIN = 1.6  # on the length that a target error calls for, since the errors scatter too
# Among the chains' variances of the order, as a share of their mean. A normal order scatters by 0.2
# in the shortest run that is kept. With more, each chain has made few visits to some rare phase,
# and both the errors and the correlation time come out too small.
_MOST_SCATTER = 0.45

_FIRST_EVENTS = 2**23  # in all the chains of the first run: some tenths of a second
_MOST_EVENTS = 1e10  # in all the chains of any one run, unless max_time is given: a few minutes
_SAMPLES_ALWAYS_ALLOWED = 1000  # for each chain, however large the network
_MOST_SAMPLES_ALIKE = 2**13  # in each chain, after which the order is taken never to change

_SAMPLES_A_CORRELATION_TIME = 4  # on a network so small that a sweep is less than a chunk
_SHORTEST_STRIDE = 4
_LONGEST = 2**30  # a stride in events, and a chain in strides; both are counted in 32 bits


@dataclasses.dataclass(frozen=True)
class Wishes:
    """The arguments of `steady_state` that bear on its length. Each is None unless it was given."""

    burn_in: float | None
    length: float | None
    every: float | None
    error: float | None
    max_time: float | None

    @classmethod
    def checked(cls, **given: float | None) -> "Wishes":
        wishes = cls(**{name: _checked(value, name) for name, value in given.items()})
        if wishes.length is not None and wishes.error is not None:
            raise ValueError("Give length or error, not both: each decides how long a run is.")
        fixed = (wishes.burn_in or 0) + (wishes.length or 0)
        if wishes.max_time is not None:
            leaves_no_length = wishes.length is None and fixed == wishes.max_time
            if fixed > wishes.max_time or leaves_no_length:
                raise ValueError("max_time must have room for burn_in and length. Raise it.")
        return wishes


def _checked(value: float | None, name: str) -> float | None:
    if value is None or (name == "max_time" and value == math.inf):
        return None
    number = float(real(value, name))
    if number < 0 or (number == 0 and name != "burn_in"):
        raise ValueError(f"{name} must be positive, not {number:g}.")
    return number


@dataclasses.dataclass(frozen=True)
class Pacer:
    """Makes runs until one fulfils the `wishes`, or no longer one is allowed.

    Attributes:
        wishes: What the user asked for.
        run: Runs new chains at a pace.
        nodes: The number of nodes.
        chains: The number of chains.
        event_time: The mean time between two events of the loop.
        is_doomed: Whether the process is known to end in a consensus.
        is_synchronous: Whether each stride is to be one step of all the nodes.
    """

    wishes: Wishes
    run: Callable[[Pace], ChainMeans]
    nodes: int
    chains: int
    event_time: float
    is_doomed: bool
    is_synchronous: bool

    def time_between_samples(self, stride: int) -> float:
        return (stride if self.is_synchronous else stride - EVENTS_LOST) * self.event_time

    def last_run(self) -> ChainMeans:
        wishes = self.wishes
        if wishes.length is None:
            return self._search()

        burn_in = wishes.burn_in
        if burn_in is None:
            self._pace(self._stride(None), 0, wishes.length)  # to refuse it before any search
            burn_in = self._search().burn_in
            if wishes.max_time is not None:
                burn_in = min(burn_in, wishes.max_time - wishes.length)
        return self.run(self._pace(self._stride(None), burn_in, wishes.length))

    def _search(self) -> ChainMeans:
        stride = self._stride(None)
        length = self._affordable(_FIRST_EVENTS, stride, least_samples=SEGMENTS)
        while True:
            longest = self._longest(stride)
            is_last = length >= longest
            length = min(length, longest)
            burn_in = self.wishes.burn_in
            if burn_in is None:
                burn_in = _BURN_IN_SHARE * length
            means = self.run(self._pace(stride, burn_in, length))

            is_absorbed = self.is_doomed or means.frozen[means.start == DISORDERED].any()
            if is_last or is_absorbed:
                return means
            # A consensus may be absorbing while the other chains have a state worth measuring.
            surviving = means.only(~means.frozen)
            wanted = self._next_length(surviving)
            if wanted is None:
                return means
            length = wanted
            stride = self._stride(surviving)

    def _next_length(self, means: ChainMeans) -> float | None:
        """The length to try after these `means`, or None if no longer run is called for."""
        is_still = not means.spread.any() and means.samples >= _MOST_SAMPLES_ALIKE
        if is_still or mixing.is_stuck(means):
            return None
        time = correlation_time(means)
        is_suspect = mixing.rests_on_few(means) or mixing.starts_are_apart(means, mixing.SUSPICIOUS)
        if time is None or is_suspect:
            return _GROWTH * means.length

        target = self.wishes.error or math.inf
        scatter = means.spread.std() / means.spread.mean()
        excess = max(Estimate.of_mean(means.order).stderr / target, scatter / _MOST_SCATTER)
        shortfall = excess**2  # as a factor on the length
        if means.length >= _KEPT_LENGTH * time.value and shortfall <= 1:
            return None
        return max(_AIMED_LENGTH * time.value, _MARGIN * shortfall * means.length)

    def _stride(self, last: ChainMeans | None) -> int:
        """The most events between two samples, given the `last` run if there was one."""
        if self.is_synchronous:
            return self.nodes
        events: float = self.nodes
        if self.wishes.every is not None:
            events = self.wishes.every / self.event_time
        elif self.nodes < CHUNK and last is not None:
            # Any stride up to a chunk costs the same, so it may as well suit the correlation time.
            time = correlation_time(last)
            known = least_correlation_time(last) if time is None else time.value
            events = min(known / _SAMPLES_A_CORRELATION_TIME / self.event_time, CHUNK)

        stride = int(min(max(events, _SHORTEST_STRIDE), _LONGEST))
        return stride if stride < CHUNK else stride // CHUNK * CHUNK

    def _affordable(self, events: float, stride: int, least_samples: int) -> float:
        """For how long each chain can run, if all together may cost so many `events`."""
        samples = max(events / self.chains / max(stride, CHUNK), least_samples)
        return samples * stride * self.event_time

    def _longest(self, stride: int) -> float:
        """The greatest length that may be chosen."""
        wishes = self.wishes
        if wishes.max_time is None:
            return self._affordable(_MOST_EVENTS, stride, _SAMPLES_ALWAYS_ALLOWED)
        if wishes.burn_in is None:
            return wishes.max_time / (1 + _BURN_IN_SHARE)
        return wishes.max_time - wishes.burn_in

    def _pace(self, longest_stride: int, burn_in: float, length: float) -> Pace:
        """The pace that comes nearest to these times, with a whole number of equal segments."""
        in_a_segment = length / self.event_time / SEGMENTS
        segment = max(math.ceil(in_a_segment / longest_stride), 1)
        stride = round(in_a_segment / segment + EVENTS_LOST)
        stride = min(max(stride, _SHORTEST_STRIDE), longest_stride)
        if self.is_synchronous:
            stride = self.nodes

        every = self.time_between_samples(stride)
        segment = max(round(length / every / SEGMENTS), 1)
        unmeasured = math.ceil(burn_in / every)
        strides = unmeasured + SEGMENTS * segment
        if strides > _LONGEST or strides * stride > MAX_FORCED_EVENTS:
            raise ValueError(
                f"A chain would take {float(strides * stride):.3g} events and {float(strides):.3g} "
                f"samples; the limits are {MAX_FORCED_EVENTS:.0e} and {_LONGEST:.0e}. Use a "
                "shorter length or burn_in, or a larger error or every."
            )
        return Pace(unsigned(stride), unsigned(unmeasured), unsigned(segment))
