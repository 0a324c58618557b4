"""The full Markov chain of a small temporal network.

Each interval has a generator G of its own, and moves the law by the dense matrix `exp(G d)`, where
d is its length. Their product P moves it through one period. Seen only at the start of each period
the chain is an ordinary one, whose chances of winning solve `w = P w`.

The time is what passes within the periods. Let R be the matrix whose entry [s, s'] is the mean time
that a chain from s spends before its end in one period, counted only if it then stands at s'. Then

    (1 - P) u = R w

gives the mean of T over the chains that win, times their chance. R comes with P, as the corner of
the exponential of a matrix of twice the size (Van Loan).

If the period is short, P is nearly the identity. So `P - 1` is what is kept throughout.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from .._base.arrays import floats, gather, group_sum, iterate_at_most, namespace, scan
from .._base.checks import is_concrete, require
from .._base.types import RealLike, Values
from .._process.options import Options
from .._process.rates import Rates
from .._process.temporal import TemporalProcess
from .full_chain import FullChain

# The matrices are dense. These rules of thumb allow about a minute.
_MAX_STATES = 1024
_MAX_INTERVALS = 2**15
_MAX_WORK = 1e10  # intervals times the cube of the states

# A matrix is halved until its norm is this small, when so many terms give all 16 digits.
_SMALL_NORM = 0.25
_TERMS = 12
_MOST_HALVINGS = 48
_MAX_LAPS = 2**62
_TOO_LONG = "That is too long for the full chain at these rates. Use shorter times, or simulate."


class PeriodicChain(FullChain):
    """Its `rate` is the mean over a period, which shows the moves that can ever be made."""

    def __init__(self, process: TemporalProcess, opinions: int) -> None:
        self._process = process
        zealots = 0 if process.zealots is None else int(process.zealots.sum())
        _check_size(opinions ** (process.size - zealots), process.graphs.num_intervals)
        super().__init__(process.rates, process.options, opinions)

    def _rates_of_moves(self, rates: Rates, options: Options) -> Values:
        process = self._process
        graphs = process.graphs
        intervals = np.arange(graphs.num_intervals)
        stacked, arcs = graphs.stacked(intervals, np.diff(graphs.first_arc).max() + 1)
        static = super()._rates_of_moves

        def of_interval(_: None, interval: Values) -> tuple[None, Values]:
            graph = jax.tree.map(lambda values: gather(values, interval), stacked)
            log_rate = gather(process.slot_rates.log_rate, gather(arcs, interval))
            return None, static(Rates(graph, log_rate, None, unit=False, impartial=False), options)

        traced = not is_concrete(process.slot_rates, options)
        _, self._by_interval = scan(of_interval, None, intervals, traced)  # [interval, move]
        return (graphs.durations / process.contacts.period) @ self._by_interval

    def _generator(self, interval: Values) -> Values:
        """The dense G of an interval, per unit of the data's time."""
        # The zero reads `rate`, to which the checks of traced values are tied.
        rate = (gather(self._by_interval, interval) + 0 * self.rate) / self._process.time_unit
        size = len(self.states)
        hops = group_sum(rate, self.moves.copier * size + self.moves.source, size**2)
        hops = hops.reshape(size, size)
        return hops - namespace(hops).diag(hops.sum(axis=1))

    @functools.cached_property
    def _over_a_period(self) -> tuple[Values, Values]:
        """P - 1, and R in sweeps."""
        process = self._process
        size = len(self.states)
        xp = namespace(self.rate, process.time_unit)
        running = xp.diag(floats(~self.ended)) / process.time_unit

        def extended(so_far: Values, interval: Values) -> tuple[Values, None]:
            generator = self._generator(interval)
            doubled = xp.block([[generator, running], [0 * running, generator]])
            step = _exp_less_one(doubled * gather(process.graphs.durations, interval))
            return so_far + step + so_far @ step, None

        intervals = np.arange(process.graphs.num_intervals)
        with jax.default_matmul_precision("highest"):
            whole, _ = scan(extended, xp.zeros((2 * size, 2 * size)), intervals, xp is not np)
        return whole[:size, :size], whole[:size, size:]

    def until_consensus(self, reward: Values, final: RealLike = 0.0) -> Values:
        """As on a static network, from the start of a period.

        `reward` must be a mean over the chain's end, such as a chance of winning, or a constant.
        Its values at other moments then follow from those at the start.
        """
        change, time_spent = self._over_a_period
        xp = namespace(change, reward, final)
        rhs = xp.where(self.agreed, final, xp.where(self.ended, 0, time_spent @ reward))
        return xp.linalg.solve(xp.diag(floats(self.ended)) - change, rhs)

    def undecided(self, law: np.ndarray, times: np.ndarray, chances: np.ndarray) -> np.ndarray:
        # `chances` hold only at the start of a period, except in a consensus, which never changes.
        return np.maximum(law @ chances - self.evolve(law, times) @ (chances * self.agreed), 0)

    def evolve(self, law: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The law [time, state] at each of `times`, which here are in sweeps too."""
        process = self._process
        bounds = process.graphs.bounds
        laps, within = np.divmod(times * process.time_unit, bounds[-1])
        laws = np.tile(law, (len(times), 1))
        if laps.any():
            laws = self._after_laps(laws, require(laps, laps < _MAX_LAPS, _TOO_LONG))

        for interval in np.flatnonzero(bounds[:-1] < within.max(initial=0)):
            generator = self._generator(np.asarray(interval))
            spent = np.clip(within, *bounds[interval : interval + 2]) - bounds[interval]
            for length in np.unique(spent[spent > 0]):
                laws[spent == length] += laws[spent == length] @ _exp_less_one(generator * length)
        return np.clip(laws, 0, 1)

    def _after_laps(self, laws: np.ndarray, laps: np.ndarray) -> np.ndarray:
        """Each row after its own number of whole periods, by repeated squaring."""
        change, _ = self._over_a_period
        while laps.any():
            laps, is_odd = np.divmod(laps, 2)
            laws = laws + is_odd[:, None] * (laws @ change)
            change = _squared(change)
            # Rounding in the sums of the rows would double with each squaring.
            change = change - np.diag(change.sum(axis=1))
        return laws


class _Halved(NamedTuple):
    change: Values  # exp(matrix / 2^halvings) - 1
    halvings: Values


def _exp_less_one(matrix: Values) -> Values:
    """`exp(matrix) - 1`, by scaling and squaring. The libraries' `expm` would round a small one."""
    xp = namespace(matrix)
    norm = xp.abs(matrix).sum(axis=1).max()
    halvings = xp.ceil(xp.log2(xp.maximum(norm / _SMALL_NORM, 1))).astype(np.int32)
    small = require(matrix, halvings <= _MOST_HALVINGS, _TOO_LONG) / 2.0 ** floats(halvings)

    change = small / _TERMS
    for order in range(_TERMS - 1, 0, -1):
        change = (small + small @ change) / order

    end = iterate_at_most(
        lambda state: state.halvings > 0,
        lambda state: _Halved(_squared(state.change), state.halvings - 1),
        _Halved(change, halvings),
        _MOST_HALVINGS,
        traced=xp is not np,
    )
    return end.change


def _squared(change: Values) -> Values:
    """`(1 + change)^2 - 1`."""
    return 2 * change + change @ change


def _check_size(states: int, intervals: int) -> None:
    most = min(_MAX_WORK / min(states, _MAX_STATES) ** 3, _MAX_INTERVALS)
    if states > _MAX_STATES or intervals > most:
        raise ValueError(
            f"On a temporal network the full chain is limited to {_MAX_STATES:,} states (10 free "
            f"nodes with two opinions), and at this size to {most:,.0f} intervals. Use simulate, "
            "or mean_state and exit_probability under plain copying."
        )
