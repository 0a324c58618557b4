"""The loss of times, winners and trajectories: a negative log quasi-likelihood.

Each observation adds a term for each of its statistics (see `statistics.py`).

- A mean time m with v = var(log m), against a predicted mean T, adds

      (log m + v/2 - log T)² / (2 (v + the variance of the simulated log T)).

  The v/2 is there because the log of a mean falls short of the log of its expectation.
- Winners add half their binomial deviance, at the predicted exit probability.
- A trajectory adds half the weighted sum of its squared errors.

Each also adds to the misfit, which is roughly chi-squared if the model is right.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from ..._base.types import RealLike, Values
from ..._pickles import pickled_part
from ..shared.parameters import Parameters
from ..shared.setting import Setting
from .predictions import Case, Coarse, Predictor
from .statistics import Path, Summary, Winners
from .surrogate import Surrogate, decode_restricted

# The range of an exit probability within which both its logs stay finite, even in float32.
_LEAST_CHANCE = 1e-30
_MOST_CHANCE = 1 - 1e-7
# However short the horizon, this share of a surrogate's error is kept, since its curve of
# restricted means was simulated too. It is a rule of thumb.
_LEAST_SENSITIVITY = 0.2


class Terms(NamedTuple):
    """The loss at one point, and what else a fit reads from the same evaluation."""

    loss: Array  # with the wall outside the bounds
    misfit: Array  # roughly chi-squared
    predicted: Values  # the log mean time in the data's unit, for each observation that has times
    shift: Array  # the change in the log of the time unit that would fit those best


class _Contribution(NamedTuple):
    """What one observation adds to the `Terms`. The last three are zero if it has no times."""

    loss: Array  # its part of the loss
    misfit: Array  # its part of the misfit
    log_mean: Values  # the predicted log mean time, in the data's unit
    gap: Array  # the measured log mean time, less the predicted one
    precision: RealLike  # one over the variance of that gap


@pickled_part
class TimesLoss(eqx.Module):
    """The loss of one or more observations of times, winners and trajectories.

    Attributes:
        parameters: The model's free parameters.
        summaries: The statistics of each observation.
        coarse: The coarse form of each, or None if it needs more than mean-field theory.
        surrogates: The surrogate of each that has times, or None if theory is used directly.
        setting: The networks and starts, and the name of the forward model.
    """

    parameters: Parameters
    summaries: tuple[Summary, ...]
    coarse: tuple[Coarse | None, ...]
    surrogates: tuple[Surrogate | None, ...] | None
    setting: Setting = eqx.field(static=True)

    def __call__(self, vector: Array, log_unit: Array) -> Array:
        """The loss at the free parameters `vector` and this log of the time unit."""
        return self.terms(vector, log_unit).loss

    def terms(self, vector: Array, log_unit: Array) -> Terms:
        inside = self.parameters.clipped(vector)
        predictor = Predictor(self.setting, self.parameters.model(inside))
        wall = self.parameters.wall(vector, inside)
        point = self.parameters.to_unit_cube(inside)

        table = self._for_each_observation(
            functools.partial(_contribution, predictor, point, log_unit)
        )
        columns = _Contribution(*table.T)

        timed = np.flatnonzero([summary.times is not None for summary in self.summaries])
        shift = jnp.average(columns.gap, weights=columns.precision) if timed.size else jnp.zeros(())
        return Terms(
            wall + columns.loss.sum(), columns.misfit.sum(), columns.log_mean[timed], shift
        )

    def _for_each_observation(
        self, function: Callable[[Case, Summary, Surrogate | None], Array]
    ) -> Array:
        """The rows that `function` gives, in the order of the observations.

        A plain loop would compile `function` once for each observation. So coarse observations
        whose arrays have the same shapes are stacked, and mapped over together.
        """
        surrogates = self.surrogates or (None,) * len(self.summaries)
        arguments = list(zip(self.coarse, self.summaries, surrogates))

        groups: dict[object, list[int]] = {}
        for index, coarse in enumerate(self.coarse):
            leaves, structure = jax.tree.flatten(arguments[index])
            form = index if coarse is None else (structure, *map(np.shape, leaves))
            groups.setdefault(form, []).append(index)

        blocks = []
        for members in groups.values():
            first = members[0]
            if self.coarse[first] is None:
                blocks.append(function(first, self.summaries[first], surrogates[first])[None])
            else:
                alike = [arguments[index] for index in members]
                stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *alike)
                blocks.append(jax.vmap(function)(*stacked))

        order = np.argsort(np.concatenate(list(groups.values())))
        return jnp.concatenate(blocks)[order]


def _contribution(
    predictor: Predictor,
    point: Array,
    log_unit: Array,
    case: Case,
    summary: Summary,
    surrogate: Surrogate | None,
) -> Array:
    """One observation's `_Contribution`, as a row. `point` is the parameters in the unit cube."""
    times, winners, path = summary
    zero = jnp.zeros(())
    added = _Contribution(loss=zero, misfit=zero, log_mean=zero, gap=zero, precision=zero)

    if winners is not None:
        assert isinstance(case, int)
        chance = jnp.clip(predictor.exit_probability(case), _LEAST_CHANCE, _MOST_CHANCE)
        added = _add(added, *_winners_term(winners, chance))
        excess_wins = _excess_wins(winners, chance)

    if times is not None:
        horizon = None if times.horizon is None else times.horizon * jnp.exp(-log_unit)
        log_sweeps, simulation_variance = _log_mean(predictor, case, surrogate, point, horizon)
        log_mean = log_sweeps + log_unit
        precision = 1 / (times.variance + simulation_variance)
        gap = jnp.log(times.mean) + times.variance / 2 - log_mean
        added = added._replace(log_mean=log_mean, gap=gap, precision=precision)

        residual = gap * jnp.sqrt(precision)
        if winners is not None:
            # Times and winners come from the same runs. Only the part of the residual that the
            # winners do not explain is new evidence.
            residual -= winners.correlation * excess_wins
            residual /= jnp.sqrt(1 - winners.correlation**2)
        added = _add(added, residual**2 / 2, residual**2)

    if path is not None:
        assert isinstance(case, int)
        predicted = predictor.path(case, path.shares, jnp.exp(log_unit))
        added = _add(added, *_path_term(path, predicted))
    return jnp.stack(added)


def _add(added: _Contribution, loss: Values, misfit: Values) -> _Contribution:
    return added._replace(loss=added.loss + loss, misfit=added.misfit + misfit)


def _winners_term(winners: Winners, chance: Array) -> tuple[Values, Values]:
    """Half the binomial deviance, and Pearson's statistic."""
    wins, runs, _ = winners
    from_wins = xlogy(wins, wins / runs) - wins * jnp.log(chance)
    from_defeats = xlogy(runs - wins, 1 - wins / runs) - (runs - wins) * jnp.log1p(-chance)
    pearson = (wins - runs * chance) ** 2 / (runs * chance * (1 - chance))
    return from_wins + from_defeats, pearson


def _excess_wins(winners: Winners, chance: Array) -> Array:
    """How many more runs opinion 1 won than predicted, in standard errors of the measured count."""
    wins, runs, _ = winners
    return (wins - runs * chance) / jnp.sqrt(jnp.maximum(wins * (1 - wins / runs), 1))


def _path_term(path: Path, predicted: Array) -> tuple[Values, Values]:
    """The loss and the misfit of a trajectory."""
    squares = jnp.sum(path.precision * (predicted - path.shares) ** 2)
    return path.weight * squares / 2, path.spread * squares


def _log_mean(
    predictor: Predictor,
    case: Case,
    surrogate: Surrogate | None,
    point: Array,
    horizon: Values | None,
) -> tuple[Values, RealLike]:
    """The log of the predicted E[min(T, horizon)] in sweeps, and its variance from simulation."""
    if surrogate is None:
        return predictor.log_mean(case, predictor.setting.using, horizon), 0.0

    columns, variance = surrogate(point)
    log_mean = predictor.baseline(case) + columns[0]
    if horizon is None:
        return log_mean, variance

    curve = columns[1:]
    log_ratio = jnp.log(horizon) - log_mean
    log_fraction, slope = jax.value_and_grad(decode_restricted, 1)(curve, log_ratio)
    log_restricted = log_mean + log_fraction

    # The shorter the horizon, the less an error in the full mean matters to the restricted one.
    sensitivity = jax.lax.stop_gradient(jnp.clip(1 - slope, _LEAST_SENSITIVITY, 1))
    return log_restricted, variance * sensitivity**2
