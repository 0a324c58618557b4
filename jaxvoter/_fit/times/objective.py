"""Times, winners and trajectories as evidence: a compiled quasi-likelihood of the unknowns.

The loss is always evaluated in float64, since the search resolves changes in it that float32 would
round away. Two things in it depend on where the optima are, and are refined as those are found: the
weight of a trajectory, and the precision of a surrogate.
"""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.types import Values
from ..._theory.precision import float64
from ..observation import Observation, has_times
from ..search.landscape import Landscape
from ..search.profile import curvature_errors, hessian
from ..shared.evidence import Appraisal, Evidence
from ..shared.failures import explaining
from ..shared.unknowns import Unknowns
from .checks import check_summaries
from .loss import Terms, TimesLoss
from .predictions import Predictor
from .sampler import Sampler
from .statistics import reweighted

# One shift finds the best unit, unless runs were cut off: their horizon in sweeps moves with it.
_MOST_UNIT_SHIFTS = 8
_UNIT_TOLERANCE = 1e-3  # the descent that follows does the rest
_NUDGE = 1e-3  # the step of a finite difference in each unknown

# These are rules of thumb, which trade simulated events for the precision of the surrogates.
_MOST_REFINEMENTS = 2
_REFINED_OPTIMA = 3
# New points lie this many standard errors from an optimum, and so inside its interval. They are
# kept between two fractions of the bounds, in case the error is tiny or huge.
_OFFSET = 1.5
_LEAST_OFFSET_DIVISOR = 200
_MOST_OFFSET_DIVISOR = 10


class TimesEvidence(Evidence):
    """A `TimesLoss` as a function of the unknowns, of which it reads the model's and the unit.

    Attributes:
        loss: The loss, as it has been refined so far.
    """

    def __init__(
        self,
        observations: Sequence[Observation],
        loss: TimesLoss,
        unknowns: Unknowns,
        sampler: Sampler | None,
    ) -> None:
        """`sampler` made the loss's surrogates, if it has any."""
        self.observations = observations
        self.loss = loss
        self.unknowns = unknowns
        self._sampler = sampler if any(map(has_times, observations)) else None
        self._refinements = 0
        self._paths_need_weights = any(seen.trajectory is not None for seen in observations)

        self._model = unknowns.indices("model")
        self._unit = unknowns.indices("time_unit")
        self._own = np.append(self._model, self._unit)
        given_unit = unknowns.blocks["time_unit"].template
        self._given_log_unit = np.zeros(0) if self._unit.size else np.log([given_unit])

    def terms(self, vector: np.ndarray) -> Terms:
        terms, _ = self._terms_and_gradient(vector)
        return terms

    def value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        terms, own_gradient = self._terms_and_gradient(vector)
        if not (np.isfinite(terms.loss) and np.isfinite(own_gradient).all()):
            model = self.loss.parameters.model(vector[self._model])
            raise ValueError(f"The loss is not finite at {model!r}. Narrow the bounds.")

        gradient = np.zeros(len(vector))
        gradient[self._own] = own_gradient[: len(self._own)]
        return float(terms.loss), gradient

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        return hessian(self.value_and_grad, vector, self.unknowns.low, self.unknowns.high)

    def completed(self, vector: np.ndarray) -> np.ndarray:
        if not self._unit.size:
            return vector

        # From a tiny unit no run looks cut off, so the first shift has the right size.
        vector = vector.copy()
        vector[self._unit] = self.unknowns.low[self._unit] / 2
        for _ in range(_MOST_UNIT_SHIFTS):
            shift = float(self.terms(vector).shift)
            vector[self._unit] += shift
            if abs(shift) < _UNIT_TOLERANCE:
                break
        return np.clip(vector, self.unknowns.low, self.unknowns.high)

    def refine(self, landscape: Landscape, optima: Sequence[np.ndarray]) -> bool:
        if self._paths_need_weights:
            self._weigh_paths(optima[0])
            self._paths_need_weights = False
            return True
        if self._sampler is None or self._refinements == _MOST_REFINEMENTS:
            return False

        leading = optima[:_REFINED_OPTIMA]
        centres = np.array([vector[self._model] for vector in leading])
        if self._refinements and self._sampler.is_precise(self.loss.surrogates or (), centres):
            return False

        points = np.vstack([self._points_around(landscape, vector) for vector in leading])
        surrogates = self._sampler.refine(points, len(leading))
        self.loss = dataclasses.replace(self.loss, surrogates=surrogates)
        self._refinements += 1
        return True

    def appraise(self, vector: np.ndarray, alone: bool) -> Appraisal:
        # Where surveys share the fit, no degree of freedom is taken as spent on these data.
        spent = len(vector) if alone else 0
        check = check_summaries(self.observations, self.loss.summaries, self.terms(vector), spent)
        # By itself this loss is a likelihood, whose intervals need neither matrix.
        curvature = np.zeros((len(vector),) * 2) if alone else self.curvature(vector)
        return Appraisal(curvature, curvature, {"times": check})

    def _arguments(self, vector: np.ndarray) -> np.ndarray:
        """The model's free parameters, followed by the log of the time unit."""
        return np.append(vector[self._own], self._given_log_unit)

    def _terms_and_gradient(self, vector: np.ndarray) -> tuple[Terms, np.ndarray]:
        with float64(), explaining(self.loss.parameters.model(vector[self._model])):
            return jax.device_get(_evaluate(self.loss, self._arguments(vector)))

    def _points_around(self, landscape: Landscape, vector: np.ndarray) -> np.ndarray:
        """The model's parameters at an optimum, and a point to either side along each axis."""
        width = self.loss.parameters.width
        errors = curvature_errors(landscape, vector)[self._model]
        least = width / _LEAST_OFFSET_DIVISOR
        offsets = np.diag(np.clip(_OFFSET * errors, least, width / _MOST_OFFSET_DIVISOR))

        centre = vector[self._model]
        return np.vstack([centre, centre + offsets, centre - offsets])

    def _weigh_paths(self, vector: np.ndarray) -> None:
        """The entries of a trajectory are correlated, so it is weighted by the sandwich rule."""

        def path(index: int, vector: np.ndarray) -> np.ndarray:
            with float64():
                return np.asarray(_path(self.loss, self._arguments(vector), index))

        nudges = _NUDGE * np.eye(len(vector))[self._own]
        summaries = []
        for index, (seen, summary) in enumerate(zip(self.observations, self.loss.summaries)):
            if seen.trajectory is not None and summary.path is not None and len(nudges):
                nudged = np.array([path(index, vector + nudge) for nudge in nudges])
                slopes = (nudged - path(index, vector)) / _NUDGE
                summary = summary._replace(path=reweighted(summary.path, seen.trajectory, slopes))
            summaries.append(summary)
        self.loss = dataclasses.replace(self.loss, summaries=tuple(summaries))


@eqx.filter_jit
def _evaluate(loss: TimesLoss, arguments: Values) -> tuple[Terms, Array]:
    """The terms and the gradient at the parameters and the log of the unit.

    One program serves the whole fit, even where the gradient or the unit is not wanted, because
    compiling a second would cost more than it saves.
    """

    def loss_and_terms(arguments: Array) -> tuple[Array, Terms]:
        terms = loss.terms(arguments[:-1], arguments[-1])
        return terms.loss, terms

    gradient, terms = jax.grad(loss_and_terms, has_aux=True)(arguments)
    return terms, gradient


@eqx.filter_jit
def _path(loss: TimesLoss, arguments: Values, index: int) -> Array:
    measured = loss.summaries[index].path
    assert measured is not None
    predictor = Predictor(loss.setting, loss.parameters.model(arguments[:-1]))
    return predictor.path(index, measured.shares, jnp.exp(arguments[-1]))
