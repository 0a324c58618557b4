"""Chooses the points that the surrogates pass through, and spends a budget of events on them.

A first round covers the bounds evenly, at a modest precision. Later rounds add points around the
optima, until the error of simulation is small beside that of the data. At each point the dual
gives unbiased estimates of the mean consensus time. If their dispersion (the variance over the
squared mean) is d, then the log of the mean of n samples has

    variance = d / n,    bias = -d / (2 n).

So the variance that is wanted sets n, as far as the budget allows, and the bias is corrected.
A theory that is slow to differentiate can take the place of the dual, with no error of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from ..._base.checks import as_key
from ..._base.progress import Progress
from ..._base.types import KeyLike, RealLike, Values
from ..._process.abstract_model import AbstractModel
from ..._process.process import Process
from ..._simulate.genealogy import Genealogies
from ..._theory.diffusion import mean_time, restricted_moments
from ..._theory.precision import precisely
from ..search.starts import sobol_points
from ..shared.failures import explaining
from ..shared.parameters import Parameters
from ..shared.setting import Setting
from .predictions import QUENCHED, Predictor, rarer_of_two
from .statistics import Summary
from .surrogate import HORIZON_RATIOS, Surrogate, encode_restricted

Surrogates: TypeAlias = tuple[Surrogate | None, ...]  # None for an observation without times

# The points of the first round: a grid for one or two parameters, and a Sobol sequence for more.
_GRID_POINTS = {1: 11, 2: 6}  # along each axis
_SOBOL_POINTS = {3: 64, 4: 128}
_MOST_PARAMETERS = 4  # more would need too many points to cover the bounds

# The budget and the precision are rules of thumb, which trade time for the width of the intervals.
_EVENTS_PER_ROUND = 1.2e8  # at an effort of 1
_LEAST_CHAINS = 8
_MOST_CHAINS = 100_000
_FIRST_ROUND_ERROR = 0.08  # of each simulated log mean
_SHARE_OF_ERROR = 0.25  # near an optimum, the error of simulation over that of the data
_MOST_DATA_VARIANCE = 0.02  # vaguer data are still simulated as precisely as these would be

_TYPICAL_DISPERSION = 0.25  # of a genealogy's sample, assumed until one has been measured
# A few chains measure their own dispersion badly, so that of all points counts as this many more.
_PRIOR_CHAINS = 30
_JITTER = 1e-8  # added to each variance, so that exact values leave the covariance invertible


class _Sample(NamedTuple):
    """What was measured for one observation at one point."""

    point: np.ndarray  # in the unit cube
    columns: np.ndarray  # as in `Surrogate`
    dispersion: float  # of one chain's time
    chains: int  # how many were averaged


class _Theory(NamedTuple):
    """What theory says of one observation at one point."""

    baseline: RealLike  # the log mean time from which the surrogate is measured
    mean: Values | None  # the mean time by a quenched theory, or None if it is to be simulated
    omega: Values | None  # the conserved quantities by that theory


class Sampler:
    """Keeps every sample of every round, and builds the surrogates through them.

    Each observation and point gets its own genealogies, so all the errors are independent.
    """

    def __init__(
        self,
        setting: Setting,
        parameters: Parameters,
        summaries: Sequence[Summary],
        key: KeyLike | None,
        effort: float,
        progress: bool | None,
    ) -> None:
        if parameters.size > _MOST_PARAMETERS:
            raise ValueError(
                f'using="simulation" fits at most {_MOST_PARAMETERS} parameters. '
                'Hold some with fixed=, or use "pair" or "hmf".'
            )
        if key is None and setting.using == "simulation":
            raise TypeError('using="simulation" needs key=jax.random.key(seed).')

        self.setting = setting
        self.parameters = parameters
        self.progress = progress
        self.budget = effort * _EVENTS_PER_ROUND
        self.key = as_key(0 if key is None else key)
        self.keys_used = 0

        # Both are keyed by the index of each observation that has times.
        self.times = {i: seen.times for i, seen in enumerate(summaries) if seen.times is not None}
        self.samples: dict[int, list[_Sample]] = {index: [] for index in self.times}

    def cover_bounds(self) -> Surrogates:
        """The first round."""
        dimension = self.parameters.size
        if dimension == 0:
            points = np.zeros((1, 0))
        elif dimension in _GRID_POINTS:
            axis = np.linspace(0, 1, _GRID_POINTS[dimension])
            grid = np.meshgrid(*[axis] * dimension)
            points = np.stack(grid, axis=-1).reshape(-1, dimension)
        else:
            points = sobol_points(dimension, _SOBOL_POINTS[dimension])
        return self._run_round(points, dict.fromkeys(self.times, _FIRST_ROUND_ERROR**2))

    def refine(self, vectors: np.ndarray, num_optima: int) -> Surrogates:
        """A further round at `vectors`, which lie in equal numbers around `num_optima` optima."""
        # The points around one optimum pool their precision, so each may be that much noisier.
        share = _SHARE_OF_ERROR**2 * len(vectors) / num_optima
        variances = {
            index: share * min(float(times.variance), _MOST_DATA_VARIANCE)
            for index, times in self.times.items()
        }
        points = np.clip(self.parameters.to_unit_cube(vectors), 0, 1)
        return self._run_round(points, variances)

    def is_precise(self, surrogates: Surrogates, vectors: np.ndarray) -> bool:
        """Whether the variance at `vectors` is within twice what `refine` aims at."""
        points = self.parameters.to_unit_cube(vectors)
        for index, surrogate in enumerate(surrogates):
            if surrogate is None:
                continue
            tolerated = 2 * _SHARE_OF_ERROR**2 * self.times[index].variance
            predictions = [surrogate(point, np) for point in points]
            if not all(variance < tolerated for _, variance in predictions):
                return False
        return True

    def _run_round(self, points: np.ndarray, variances: dict[int, float]) -> Surrogates:
        """Samples each observation at `points`, aiming at its entry of `variances`."""
        # An even share of events would starve the largest network, so they are shared by size.
        sizes = {index: self.setting.nets[index].num_nodes for index in self.times}
        total_size = sum(sizes.values())
        events = {i: self.budget * size / total_size / len(points) for i, size in sizes.items()}

        with Progress(len(points) * len(sizes), "point", self.progress) as bar:
            for point in points:
                model = self.parameters.model(self.parameters.from_unit_cube(point))
                with explaining(model):
                    theories = _theories(self.setting, model, tuple(self.times))
                    for index, theory in zip(self.times, theories):
                        if theory.mean is None:
                            sample = self._simulate(
                                index, point, model, variances[index], events[index]
                            )
                        else:
                            sample = self._from_theory(index, point, theory)
                        sample.columns[0] -= theory.baseline
                        self.samples[index].append(sample)
                        bar.update()

        indices = range(len(self.setting.nets))
        return tuple(self._surrogate(index) if index in self.times else None for index in indices)

    def _simulate(
        self, index: int, point: np.ndarray, model: AbstractModel, variance: float, events: float
    ) -> _Sample:
        """Runs enough chains for the log mean to have this `variance`, or about `events` events."""
        start = self.setting.starts[index]
        genealogies = Genealogies(Process(self.setting.nets[index], model, start))

        # A small pilot shows what a chain costs here, and roughly how long it lasts.
        pilot, pilot_events = self._draw(genealogies, _LEAST_CHAINS)
        dispersions = [sample.dispersion for sample in self.samples[index]]
        wanted = np.median(dispersions or [_TYPICAL_DISPERSION]) / variance
        affordable = events / pilot_events.mean()
        chains = int(np.clip(min(wanted, affordable), _LEAST_CHAINS, _MOST_CHAINS))

        if self.times[index].horizon is None:
            further, _ = self._draw(genealogies, chains)
            times = np.append(pilot, further)
            curve = np.zeros(0)
        else:
            # The pilot had no horizons and cannot be counted, so the smallest run makes up for it.
            if chains == _LEAST_CHAINS:
                chains += _LEAST_CHAINS
            horizons = HORIZON_RATIOS * pilot.mean()
            restricted, _ = self._draw(genealogies, chains, np.append(horizons, np.inf))
            times = restricted[:, -1]
            curve = encode_restricted(horizons, restricted[:, :-1].mean(axis=0), times.mean())

        dispersion = times.var(ddof=1) / times.mean() ** 2
        log_mean = np.log(times.mean()) + dispersion / len(times) / 2
        return _Sample(point, np.append(log_mean, curve), dispersion, len(times))

    def _draw(
        self, genealogies: Genealogies, chains: int, horizons: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """New samples of min(T, horizon) as [chain, horizon], and the events that they took."""
        self.keys_used += 1
        key = jax.random.fold_in(self.key, self.keys_used)
        times, events = genealogies.run(key, chains, horizons, progress=False)
        return times[:, 0].astype(float), events

    def _from_theory(self, index: int, point: np.ndarray, theory: _Theory) -> _Sample:
        assert theory.mean is not None and theory.omega is not None
        curve = np.zeros(0)
        if self.times[index].horizon is not None:
            curve = _diffusion_curve(theory.omega)
        return _Sample(point, np.append(np.log(theory.mean), curve), dispersion=0.0, chains=1)

    def _surrogate(self, index: int) -> Surrogate:
        points, columns, dispersions, chains = map(np.array, zip(*self.samples[index]))
        prior = _PRIOR_CHAINS * np.median(dispersions)
        pooled = (chains * dispersions + prior) / (chains + _PRIOR_CHAINS)
        return Surrogate.through(points, columns, pooled / chains + _JITTER)


@precisely
def _theories(setting: Setting, model: AbstractModel, indices: tuple[int, ...]) -> list[_Theory]:
    predictor = Predictor(setting, model)
    theories = []
    for index in indices:
        baseline = predictor.baseline(index)
        if setting.using in QUENCHED:
            size, omega = predictor.diffusion(index, setting.using)
            theories.append(_Theory(baseline, size * mean_time(omega), omega))
        else:
            theories.append(_Theory(baseline, None, None))
    return theories


def _diffusion_curve(omega: Values) -> np.ndarray:
    """The surrogate's columns for the restricted mean, by the diffusion law."""
    mean = mean_time(omega)
    rarer = rarer_of_two(omega)
    restricted = []
    for ratio in HORIZON_RATIOS:
        first_moment, _ = restricted_moments(float(ratio * mean), rarer)
        restricted.append(first_moment / mean)
    return encode_restricted(HORIZON_RATIOS, np.array(restricted), 1.0)
