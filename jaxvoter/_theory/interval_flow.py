"""The nodes' exact mean opinions on a temporal network, under plain copying.

Within an interval they obey the linear equation `dx/dt = -L x` of `node_equation.py`, with that
interval's own L. Most intervals are short and touch few nodes, which is the opposite of what that
module is made for. So here `exp(-h L)` is summed as a Taylor series, on the interval's slots alone.
A *turn* takes as long a step h as keeps the series short, or else finishes the interval.

The chances z that each node's opinion wins are the left eigenvector of one whole period: with P the
product of all its steps, `z P = z`. That is solved by iteration, each round of which runs through
the period backwards.
"""

import contextlib
import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.arrays import (
    capacity,
    gather,
    group_peaks,
    group_sum,
    iterate_at_most,
    namespace,
    next_power_of_two,
    opaque,
    padded,
)
from .._base.checks import float_type, is_concrete, renewed, require
from .._base.types import Values
from .._process.temporal import TemporalProcess
from .resolvent import solve

# In one turn the fastest node expects one event, so the norm of h L is at most 2. The first term
# that is left out is then about the rounding of the precision.
_TERMS = {4: 13, 8: 21}  # by the bytes of a float

# A traced loop has a fixed length, which must be chosen before the rates are known.
_TURNS_AN_INTERVAL = 4
_SPARE_TURNS = 4096
# The most work for one span of time, in arcs and slots over all turns. Each turn also has a fixed
# cost. These rules of thumb allow some minutes.
_MAX_WORK = 2e9
_WORK_A_TURN = 400

_LEAST_LENGTH = 2**12
_LEAST_WIDTH = 16

_TOLERANCE = {4: 1e-6, 8: 1e-12}  # of the residual of the eigenvector
# `solve` checks its answer against rounding only if the diagonal is as large as this.
_CHECKED_DIAGONAL = 1e4

_TOO_LONG = (
    "The mean opinions would take too many steps through the contacts. Use earlier times or a "
    "longer time_unit, call outside jit and grad, or simulate. If the contacts change very fast, "
    "aggregate() comes close under Exposure()."
)
_NOT_FOUND = (
    "The chances of winning were not found, since the contacts mix too slowly for this precision. "
    "Turn on jax_enable_x64, or simulate."
)


class _Moment(NamedTuple):
    """A time, as the intervals that have ended in all periods and the sweeps spent in the next."""

    interval: Values
    elapsed: Values


class _Moving(NamedTuple):
    """The state between two turns."""

    change: Array  # of x so far; it is kept apart from x, since over a short period it is tiny
    now: _Moment
    turns: Array
    arrived: Array


class IntervalFlow(eqx.Module):
    """Carries the excess [node, column] of `Flow` through the intervals.

    The arrays by slot and by arc are padded, so that a slice of the widest interval always fits.
    All lengths are rounded up, so that the windows of a fit share their compiled code.

    Attributes:
        node: The node of each slot.
        copier: For each arc, the slot that copies.
        source: For each arc, the slot that is copied.
        rate: c[i,j] for each arc, or zero if its copier is a zealot.
        leak: The rate of noise at each node, or None if there is none.
        first_slot: Where each interval's slots begin, and where the last one's end.
        first_arc: Likewise for the arcs.
        sweeps: The length of each interval.
        pace: The greatest rate of any of its slots.
        count: The number of intervals.
        most_slots: A bound on the slots in an interval.
        most_arcs: A bound on the arcs in one.
    """

    node: Values
    copier: Values
    source: Values
    rate: Values
    leak: Values | None
    first_slot: Values
    first_arc: Values
    sweeps: Values
    pace: Values
    count: Values
    most_slots: int = eqx.field(static=True)
    most_arcs: int = eqx.field(static=True)

    def __init__(self, process: TemporalProcess) -> None:
        graphs = process.graphs
        arcs = graphs.arcs
        free = np.ones(process.size, bool) if process.zealots is None else ~process.zealots
        xp = namespace(process.slot_rates)
        rate = xp.where(free[graphs.node][arcs.copier], xp.exp(process.slot_rates.log_rate), 0)
        noise = process.options.noise
        outflow = group_sum(rate, arcs.copier, arcs.size) + (0 if noise is None else noise)

        pace = group_peaks(outflow, graphs.interval_of_slot, graphs.num_intervals)

        def with_room(values: Values, spare: int = 0) -> Values:
            return padded(values, capacity(len(values) + spare, _LEAST_LENGTH))

        self.most_slots = next_power_of_two(np.diff(graphs.first_slot).max(initial=_LEAST_WIDTH))
        self.most_arcs = next_power_of_two(np.diff(graphs.first_arc).max(initial=_LEAST_WIDTH))
        self.node = with_room(graphs.node, self.most_slots)
        self.copier = with_room(arcs.copier, self.most_arcs)
        self.source = with_room(arcs.source, self.most_arcs)
        self.rate = with_room(rate, self.most_arcs)
        self.leak = None if noise is None else free * noise
        self.first_slot = with_room(graphs.first_slot)
        self.first_arc = with_room(graphs.first_arc)
        self.sweeps = with_room(process.sweeps)
        self.pace = with_room(namespace(pace).maximum(pace, 0))
        self.count = np.array(graphs.num_intervals, np.int32)


class _Budget(NamedTuple):
    """How long the loop through one span of time may be."""

    turns: int
    is_fixed: bool  # whether it always has that length, as `grad` needs

    @classmethod
    def of(cls, flow: IntervalFlow, intervals: float, traced: bool) -> "_Budget":
        """For a span that touches so many `intervals`."""
        width = flow.most_slots + flow.most_arcs + (0 if flow.leak is None else len(flow.leak))
        affordable = int(_MAX_WORK / (_WORK_A_TURN + width))
        if intervals > affordable:
            raise ValueError(_TOO_LONG)
        if not traced:
            return cls(affordable, is_fixed=False)
        turns = _TURNS_AN_INTERVAL * int(intervals) + _SPARE_TURNS
        return cls(min(turns, affordable), is_fixed=True)


def mean_path(process: TemporalProcess, excess: Values, times: Values) -> Values:
    """The `excess` [time, node, column] at the increasing `times`, which are in the data's unit."""
    graphs = process.graphs
    xp = namespace(times)
    laps = xp.floor(times / process.contacts.period)
    within = times - laps * process.contacts.period
    interval = xp.searchsorted(graphs.bounds[1:-1], within, side="right")
    passed = laps * graphs.num_intervals + interval.astype(float)
    passed = require(passed, passed < 2**24, _TOO_LONG)  # so that float32 counts them exactly
    elapsed = (within - gather(graphs.bounds, interval)) / process.time_unit

    # A trace hides how many intervals lie between two times, and one period's are allowed for.
    most = np.diff(passed, prepend=0).max() + 1 if xp is np else graphs.num_intervals
    flow = IntervalFlow(process)
    budget = _Budget.of(flow, most, traced=not is_concrete(flow, excess, elapsed))
    moments = _Moment(passed.astype(np.int32), elapsed)
    path, arrived = _path(*renewed((flow, excess, moments)), budget)
    return require(path, arrived, _TOO_LONG)


def winning_chances(process: TemporalProcess) -> Values:
    """z, for a process without options that is sure to reach consensus."""
    flow = renewed(IntervalFlow(process))
    xp = namespace(flow)
    budget = _Budget.of(flow, int(flow.count), traced=xp is jnp)
    start = _Moment(np.zeros((), np.int32), np.zeros(()))
    end = _Moment(np.asarray(flow.count - np.int32(1)), flow.sweeps[0])

    def over_a_period(z: Values) -> tuple[Values, Values]:
        # Concrete values stay so, even inside the caller's jit.
        with jax.core.eval_context() if xp is np else contextlib.nullcontext():
            return _change(flow, z, start, end, budget, backwards=True)

    # Each row is divided by about the chance that its node acts in a period.
    arcs = process.rates.arcs
    acts = group_sum(xp.exp(process.rates.log_rate), arcs.copier, arcs.size) * process.period
    scale = xp.minimum(xp.where(acts > 0, acts, acts.mean()), 1)[:, None]

    def apply(z: Values) -> Values:
        """Adding the mean of z makes the singular system regular, and sets that mean to 1."""
        change, _ = over_a_period(z)
        return z.mean() - xp.asarray(change) / scale

    ones = 1 + 0 * scale  # which is traced if the flow is, as `solve` needs
    _, arrived = over_a_period(ones)
    ones = require(ones, arrived, _TOO_LONG)
    z, found = solve(apply, _CHECKED_DIAGONAL * ones, _TOLERANCE[float_type().itemsize], ones)
    return require(z[:, 0] / z.sum(), found, _NOT_FOUND)


class _Reached(NamedTuple):
    """The state between two of the times of a path."""

    x: Array
    now: _Moment


@jax.jit(static_argnums=3)
def _path(flow: IntervalFlow, x: Array, moments: _Moment, budget: _Budget) -> tuple[Array, Array]:
    """x at each of the moments, and whether that was reached within the budget."""

    def advance(state: _Reached, until: _Moment) -> tuple[_Reached, tuple[Array, Array]]:
        change, arrived = _change(flow, state.x, state.now, until, budget, backwards=False)
        return _Reached(state.x + change, until), (state.x + change, arrived)

    start = jax.tree.map(lambda values: jnp.zeros_like(values[0]), moments)
    _, path = lax.scan(advance, _Reached(x, start), moments)
    return path


@jax.jit(static_argnames=("budget", "backwards"))
def _change(
    flow: IntervalFlow, x: Array, since: _Moment, until: _Moment, budget: _Budget, backwards: bool
) -> tuple[Array, Array]:
    """How x changes between two moments, and whether the later was reached within the budget.

    If `backwards`, the intervals are counted from the last, and each L is transposed.
    """
    turn = functools.partial(_turn, opaque(flow), x, until, backwards)
    start = _Moving(jnp.zeros_like(x), since, turns=jnp.int32(0), arrived=jnp.array(False))

    def going(state: _Moving) -> Array:
        return ~state.arrived & (state.turns < budget.turns)

    if not budget.is_fixed:
        end = lax.while_loop(going, turn, start)
        return end.change, end.arrived

    # With a loop of loops, a gradient stores x only as often as the root of the number of turns.
    side = math.isqrt(budget.turns) + 1
    some_turns = functools.partial(iterate_at_most, going, turn, max_steps=side, traced=True)
    end = iterate_at_most(going, some_turns, start, side, traced=True)
    return end.change, end.arrived


def _turn(flow: IntervalFlow, x: Array, until: _Moment, backwards: bool, state: _Moving) -> _Moving:
    count = flow.count
    interval = count - 1 - state.now.interval if backwards else state.now.interval % count
    is_last = state.now.interval == until.interval
    left = jnp.where(is_last, until.elapsed, flow.sweeps[interval]) - state.now.elapsed
    pace = flow.pace[interval]
    finishes = left * pace <= 1
    step = jnp.where(finishes, left, 1 / jnp.where(finishes, 1, pace))

    graph = _Graph.of(flow, interval)
    before = jnp.where(graph.is_slot[:, None], x[graph.node] + state.change[graph.node], 0)
    leak = jnp.zeros(()) if flow.leak is None else flow.leak[graph.node][:, None]

    def add_term(sums: _Sums, order: Array) -> tuple[_Sums, None]:
        term = -step / order * (graph.laplacian(sums.term, backwards) + leak * sums.term)
        return _Sums(term, sums.total + term), None

    orders = jnp.arange(1, _TERMS[x.dtype.itemsize] + 1, dtype=x.dtype)
    sums, _ = lax.scan(add_term, _Sums(before, jnp.zeros_like(before)), orders)
    change = state.change
    of_slots = sums.total
    if flow.leak is not None:
        # Noise acts on every node. The series has allowed for it at the slots already.
        change = change + (x + change) * jnp.expm1(-step * flow.leak)[:, None]
        of_slots = of_slots - before * jnp.expm1(-step * leak)

    now = _Moment(
        interval=state.now.interval + finishes.astype(jnp.int32),
        elapsed=jnp.where(finishes, 0, state.now.elapsed + step),
    )
    return _Moving(change.at[graph.node].add(of_slots), now, state.turns + 1, finishes & is_last)


class _Sums(NamedTuple):
    """The Taylor series so far, without its term of order 0."""

    term: Array  # the latest
    total: Array


class _Graph(NamedTuple):
    """One interval, with its slots numbered from 0. Arcs that only pad it have no rate."""

    node: Array
    is_slot: Values
    copier: Array
    source: Array
    rate: Array

    @classmethod
    def of(cls, flow: IntervalFlow, interval: Values) -> "_Graph":
        first_slot = flow.first_slot[interval]
        first_arc = flow.first_arc[interval]
        slots = first_slot + jnp.arange(flow.most_slots, dtype=jnp.int32)
        arcs = first_arc + jnp.arange(flow.most_arcs, dtype=jnp.int32)
        is_arc = arcs < flow.first_arc[interval + 1]

        def of_arcs(values: Values) -> Array:
            return lax.dynamic_slice_in_dim(values, first_arc, flow.most_arcs)

        return cls(
            node=lax.dynamic_slice_in_dim(flow.node, first_slot, flow.most_slots),
            is_slot=slots < flow.first_slot[interval + 1],
            copier=jnp.where(is_arc, of_arcs(flow.copier) - first_slot, 0),
            source=jnp.where(is_arc, of_arcs(flow.source) - first_slot, 0),
            rate=jnp.where(is_arc, of_arcs(flow.rate), 0)[:, None],
        )

    def laplacian(self, x: Array, transposed: bool) -> Array:
        """L x, without the noise."""
        zeros = jnp.zeros_like(x)
        if not transposed:
            return zeros.at[self.copier].add(self.rate * (x[self.copier] - x[self.source]))
        flux = self.rate * x[self.copier]
        return zeros.at[self.copier].add(flux).at[self.source].add(-flux)
