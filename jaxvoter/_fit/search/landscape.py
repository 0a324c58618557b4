"""A smooth loss within bounds, and the descent to the optimum of one of its basins.

The descent is projected L-BFGS. A parameter that is on a bound, and whose gradient points out of
it, is left out of the step. Each step is shortened until it meets Armijo's condition,

    loss(x + step) ≤ loss(x) + c gradient · step.

`directions.py` chooses the steps. The loss is a negative log-likelihood, so a rise of 0.5 is
one standard error. The tolerances are rules of thumb on that scale.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .directions import Compass, Curvature, PlainCompass, WhitenedCompass

ValueAndGrad: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Wide bounds do not make a loss vary more slowly, so no parameter's scale exceeds this. It is the
# width of the default bounds of alpha.
_LARGEST_SCALE = 6
_MOST_STEPS = 200

_ARMIJO = 1e-4  # the usual value of c
_BACKTRACK = 3  # a step that fails is divided by this
_MOST_BACKTRACKS = 25

# A step that gains less than this has stalled. A descent ends after a few stalls in a row, and
# waits longer with several parameters, where L-BFGS needs some steps to learn the curvature.
_TOLERANCE = 1e-5
_STALLS_ON_A_LINE = 2
_STALLS = 4
_NEGLIGIBLE_GAIN = _TOLERANCE / 100  # a step that promises less is not shortened further
# A descent that stalls, although the curvature promises this much more, has run into a jump.
_GAIN_BEHIND_A_JUMP = 0.01

# Two optima are distinct if the loss rises by this much on the way from the worse to the better.
_RIDGE = 1e-3
_RIDGE_PROBES = (0.1, 0.5)  # where to look, as fractions of that way


class Optimum(NamedTuple):
    """Where a descent ended."""

    vector: np.ndarray  # the values of the unknowns
    loss: float  # the loss there
    converged: bool  # false if the descent stopped short of the optimum


class _Point(NamedTuple):
    """A place that a descent has tried."""

    vector: np.ndarray  # the values of the unknowns
    loss: float  # the loss there
    gradient: np.ndarray  # and its gradient


def scale_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.minimum(high - low, _LARGEST_SCALE)


class Landscape:
    """A loss as a function of a NumPy vector between `low` and `high`.

    Attributes:
        curvature: Gives a stand-in for the Hessian, if the loss has one to offer. A descent then
            needs far fewer steps.
        scale: The size of a very large step in each unknown.
    """

    def __init__(
        self,
        value_and_grad: ValueAndGrad,
        low: np.ndarray,
        high: np.ndarray,
        curvature: Curvature | None = None,
    ) -> None:
        self.value_and_grad = value_and_grad
        self.low = low
        self.high = high
        self.curvature = curvature
        self.scale = scale_between(low, high)

    def loss(self, vector: np.ndarray) -> float:
        return self.value_and_grad(vector)[0]

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        return self.value_and_grad(vector)[1]

    def clip(self, vector: np.ndarray) -> np.ndarray:
        return np.clip(vector, self.low, self.high)

    def descend(self, start: np.ndarray, held: int | None = None) -> Optimum:
        """The optimum of the basin of `start`. The unknown with the index `held` does not move."""
        free = np.arange(len(start)) != held
        optimum = self._descend(start, free)
        if self.curvature is None or self.promised_gain(optimum.vector, free) < _GAIN_BEHIND_A_JUMP:
            return optimum

        # Every step crosses a jump of the loss in some unknown. Holding that one frees the others.
        indices = np.arange(len(start))
        others = [self._descend(optimum.vector, free & (indices != i)) for i in indices[free]]
        return min([optimum, *others], key=lambda other: other.loss)

    def promised_gain(self, vector: np.ndarray, free: np.ndarray | bool = True) -> float:
        """What a Newton step in the `free` unknowns would gain. There must be a `curvature`."""
        assert self.curvature is not None
        point = self._point(vector)
        moving = free & ~self._is_blocked(point)
        compass = WhitenedCompass(self.curvature, self.low, self.high, self.scale)
        return compass.promised_gain(point.vector, point.gradient * moving)

    def distinct(self, optima: list[Optimum]) -> list[Optimum]:
        """One optimum for each basin, best first."""
        kept: list[Optimum] = []
        for optimum in sorted(optima, key=lambda optimum: optimum.loss):
            ridges = [self._has_ridge_between(optimum, better) for better in kept]
            if all(ridges):
                kept.append(optimum)
        return kept

    def _point(self, vector: np.ndarray) -> _Point:
        inside = self.clip(vector)
        return _Point(inside, *self.value_and_grad(inside))

    def _is_blocked(self, point: _Point) -> np.ndarray:
        """For each unknown, whether going downhill would take it out of its bounds."""
        at_low = (point.vector <= self.low) & (point.gradient > 0)
        at_high = (point.vector >= self.high) & (point.gradient < 0)
        return at_low | at_high

    def _descend(self, start: np.ndarray, free: np.ndarray) -> Optimum:
        patience = _STALLS_ON_A_LINE if free.sum() == 1 else _STALLS
        compass: Compass = PlainCompass(self.scale)
        if self.curvature is not None:
            compass = WhitenedCompass(self.curvature, self.low, self.high, self.scale)

        point = self._point(start)
        stalls = 0
        for _ in range(_MOST_STEPS):
            slope = point.gradient * (free & ~self._is_blocked(point))
            step = compass.step(point.vector, slope) if slope.any() else None
            if step is None:
                return Optimum(point.vector, point.loss, converged=True)

            trial = self._backtrack(point, slope, step)
            stalls = stalls + 1 if point.loss - trial.loss < _TOLERANCE else 0
            if trial.loss <= point.loss:
                point = trial
            if stalls == patience:
                return Optimum(point.vector, point.loss, converged=True)
        return Optimum(point.vector, point.loss, converged=False)

    def _backtrack(self, point: _Point, slope: np.ndarray, step: np.ndarray) -> _Point:
        """The end of `step`, shortened until it gains enough or no gain is left to be had."""
        # Optax has line searches, but they would compile the loss a second time.
        for _ in range(_MOST_BACKTRACKS):
            trial = self._point(point.vector + step)
            good_enough = point.loss + _ARMIJO * slope @ (trial.vector - point.vector)
            promised_gain = -step @ slope
            if trial.loss <= good_enough or promised_gain < _NEGLIGIBLE_GAIN:
                break
            step = step / _BACKTRACK
        return trial

    def _has_ridge_between(self, worse: Optimum, better: Optimum) -> bool:
        probes = [(1 - t) * worse.vector + t * better.vector for t in _RIDGE_PROBES]
        return max(map(self.loss, probes)) > worse.loss + _RIDGE
