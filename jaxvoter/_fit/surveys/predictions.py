"""The approximate chances of the answers as a search needs them: in float64, with their slopes.

Let p be the chance of an answer, and g the gradient of log p in the unknowns. The gradient of the
loss is minus the sum of g over the answers that were given. The Fisher information is the sum of
p g gᵀ over all that could have been given, and stands in for the Hessian.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import quietly
from ..._base.checks import renewed
from ..._base.types import Values
from ..._theory.precision import float64
from ..nodes.dynamics import Linearised, not_differentiable
from ..shared.unknowns import Unknowns
from .approximation import chances_and_slopes, graphs_of
from .loss import Correction, corrected, floored, total_surprise
from .steps import Steps, Surveys


class Prediction(NamedTuple):
    """The predictions for one stretch."""

    chances: np.ndarray  # [node, step, opinion]
    slopes: np.ndarray  # of their logs, or 0 without an answer, [node, step, opinion, unknown]


class Point(NamedTuple):
    """The predictions at one value of the unknowns. Where they are undefined, the loss is inf."""

    predictions: list[Prediction]  # for each stretch
    loss: float
    gradient: np.ndarray
    information: np.ndarray


class Predictor:
    """Predicts the answers at any vector of unknowns.

    Attributes:
        corrections: For each stretch, that of its approximate chances, or None.
    """

    def __init__(self, surveys: Surveys, unknowns: Unknowns) -> None:
        self.surveys = surveys
        self.unknowns = unknowns
        self.corrections: Sequence[Correction | None] = [None] * len(surveys.stretches)
        self._linearised = [
            Linearised(one.ground, one.zealots, len(surveys.opinions), one.steps.spans, unknowns)
            for one in surveys.stretches
        ]
        self._graphs = [graphs_of(one.ground) for one in surveys.stretches]
        self._latest: tuple[object, Point] | None = None

    def __call__(self, vector: np.ndarray, mixed: bool = False) -> Point:
        """If `mixed`, each node hears everybody in place of its neighbours, with no correction."""
        # A search asks for the loss and for the information at the same vector, one after another.
        request = (vector.tobytes(), mixed)
        if self._latest is None or self._latest[0] != request:
            self._latest = (request, self._point(vector, mixed))
        return self._latest[1]

    def correct(self, vector: np.ndarray, true_chances: Sequence[np.ndarray], least: float) -> None:
        """Brings the predictions at `vector` to `true_chances`, an array for each stretch."""
        rough = self.uncorrected(vector)
        self.corrections = [
            Correction.between(own.chances, true, least) for own, true in zip(rough, true_chances)
        ]
        self._latest = None

    def uncorrected(self, vector: np.ndarray) -> list[Prediction]:
        indices = range(len(self._linearised))
        return [self._predict(index, vector, False, None) for index in indices]

    @quietly
    def _point(self, vector: np.ndarray, mixed: bool) -> Point:
        size = len(vector)
        predictions = [
            self._predict(index, vector, mixed, None if mixed else correction)
            for index, correction in enumerate(self.corrections)
        ]

        loss = 0.0
        gradient = np.zeros(size)
        information = np.zeros((size, size))
        for (chances, slopes), stretch in zip(predictions, self.surveys.stretches):
            loss += float(total_surprise(chances, stretch.steps.second))
            gradient -= summed(stretch.steps.outcomes, slopes)
            information += independent_variance(chances, slopes)

        shares = self.unknowns.conditions(vector).noise_shares
        is_defined = np.isfinite(loss + information.sum()) and np.all(np.asarray(shares) >= 0)
        if not is_defined:
            return Point(predictions, np.inf, np.zeros(size), np.zeros((size, size)))
        return Point(predictions, loss, gradient, information)

    def _predict(
        self, index: int, vector: np.ndarray, mixed: bool, correction: Correction | None
    ) -> Prediction:
        stretch = self.surveys.stretches[index]
        with float64():
            dynamics, slopes = self._linearised[index](vector)
            arguments = renewed((self._graphs[index], dynamics, slopes, stretch.steps.start))
            rough, derivatives = jax.device_get(chances_and_slopes(*arguments, np.bool_(mixed)))

        # Were a fault in the model or the rule taken for a place where the process is undefined, a
        # search would stop short. Other derivatives overflow only over thousands of sweeps.
        is_users_fault = dynamics.options.response is not None or not _all_finite(slopes.log_rate)
        if is_users_fault and _all_finite(rough) and not _all_finite(derivatives):
            raise not_differentiable(self.unknowns.conditions(vector))

        rough = floored(rough)
        chances = np.asarray(corrected(rough, correction))
        if correction is not None:
            # The corrected chances are in proportion to this sum, so it gives their log slopes.
            rough = rough + correction.missed / correction.factors
        log_slopes = derivatives / rough[..., None]
        return Prediction(chances, _centred(log_slopes, chances, stretch.steps))


def _all_finite(values: Values) -> bool:
    return bool(np.isfinite(values).all())


def summed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of `values` [node, step, opinion, column] with these `weights`, by column."""
    return np.tensordot(weights, values, axes=weights.ndim)


def independent_variance(chances: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The covariance that the score would have, if answers of these chances were independent."""
    centred = slopes - (chances[..., None] * slopes).sum(axis=-2, keepdims=True)
    rows = (np.sqrt(chances)[..., None] * centred).reshape(chances.size, slopes.shape[-1])
    return rows.T @ rows


def _centred(slopes: np.ndarray, chances: np.ndarray, steps: Steps) -> np.ndarray:
    """The slopes of the log `chances`, from those before they were corrected and summed to 1."""
    mean = (chances[..., None] * slopes).sum(axis=-2, keepdims=True)
    return (slopes - mean) * (steps.second >= 0)[..., None, None]
