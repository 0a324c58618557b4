"""Chooses the next step of a descent, with optax's L-BFGS.

L-BFGS learns the curvature of a loss from its last few steps. If the loss offers a curvature of its
own, as the Fisher information of surveys is, L-BFGS works in the coordinates in which that is the
identity. Its first step is then Newton's, and it has only to learn what that curvature misses.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias

import jax
import numpy as np
import optax

Curvature: TypeAlias = Callable[[np.ndarray], np.ndarray]

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_lbfgs_direction = jax.jit(_LBFGS.update)
_WHITENED_LBFGS = optax.scale_by_lbfgs(memory_size=10, scale_init_precond=False)
_whitened_direction = jax.jit(_WHITENED_LBFGS.update)

# Crossing an unknown's scale takes at least this many steps, which keeps a descent in its own
# basin. A step that knows the curvature can be trusted further.
_STEPS_ACROSS = 20
_WHITENED_STEPS_ACROSS = 6

_STEPS_ON_ONE_CURVATURE = 5  # after which it is out of date, and is asked for again
_ARRIVED = 5e-4  # a smaller promised gain is a thirtieth of a standard error
_ROUNDING = 1e-10  # a relative margin, well above the error of float64


class Compass(Protocol):
    """Remembers one descent."""

    def step(self, vector: np.ndarray, slope: np.ndarray) -> np.ndarray | None:
        """A short step downhill, or None at the optimum. An unknown without slope stays put."""


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """Optax mixes integer types, which a caller's strict promotion would refuse."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def damped(curvature: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`curvature`, raised so that a flat direction gets an error of one `scale`."""
    return curvature + np.diag(1 / scale**2)


class PlainCompass:
    """L-BFGS on the unknowns as they are."""

    def __init__(self, scale: np.ndarray) -> None:
        self._longest = scale / _STEPS_ACROSS
        self._memory = _LBFGS.init(np.zeros(len(scale)))

    def step(self, vector: np.ndarray, slope: np.ndarray) -> np.ndarray:
        with standard_promotion():
            direction, self._memory = _lbfgs_direction(slope, self._memory, vector)
        step = -np.asarray(direction) * (slope != 0)

        goes_downhill = step @ slope < 0  # false for a step that is not a number, too
        if not goes_downhill:
            step = -slope / np.abs(slope).max() * self._longest
            self._memory = _LBFGS.init(vector)
        return _shortened(step, self._longest)


class WhitenedCompass:
    """L-BFGS on the unknowns that move, measured in their standard errors."""

    def __init__(
        self, curvature: Curvature, low: np.ndarray, high: np.ndarray, scale: np.ndarray
    ) -> None:
        self._curvature = curvature
        self._low = low
        self._high = high
        self._scale = scale
        self._moving = np.zeros(len(scale), bool)
        self._age = 0

    def promised_gain(self, vector: np.ndarray, slope: np.ndarray) -> float:
        """How much Newton's step would lower the loss, if that were a parabola."""
        factor = self._factor_at(vector, slope != 0)
        return float(np.sum(np.linalg.solve(factor, slope) ** 2) / 2)

    def step(self, vector: np.ndarray, slope: np.ndarray) -> np.ndarray | None:
        if self.promised_gain(vector, slope) < _ARRIVED:
            return None

        is_stale = self._age >= _STEPS_ON_ONE_CURVATURE or (self._moving != (slope != 0)).any()
        if is_stale:
            self._start_afresh(vector, slope != 0)
        step = self._lbfgs_step(vector, slope)
        if not step @ slope < 0:
            self._start_afresh(vector, slope != 0)
            step = self._lbfgs_step(vector, slope)

        # Unknowns move together, so a step may push one through a bound that its own slope leads
        # away from. That one then sits this step out.
        leaves = ((vector <= self._low) & (step < 0)) | ((vector >= self._high) & (step > 0))
        if leaves.any():
            return self.step(vector, slope * ~leaves)

        # Clipping would bend the step, so it is cut short just past the first bound that it meets.
        room = np.where(step < 0, vector - self._low, self._high - vector)
        room = np.where(step == 0, np.inf, room * (1 + _ROUNDING))
        return _shortened(step, np.minimum(self._scale / _WHITENED_STEPS_ACROSS, room))

    def _factor_at(self, vector: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The Cholesky factor of the curvature, in which an unknown that is held stands alone."""
        curvature = self._curvature(vector) * np.outer(moving, moving)
        # Rounding may leave a flat direction just below zero, beside a very steep one.
        curvature += np.diag(np.diag(curvature)) * _ROUNDING
        return np.linalg.cholesky(damped(curvature, self._scale))

    def _start_afresh(self, vector: np.ndarray, moving: np.ndarray) -> None:
        self._factor = self._factor_at(vector, moving)
        self._memory = _WHITENED_LBFGS.init(vector)
        self._moving = moving
        self._age = 0

    def _lbfgs_step(self, vector: np.ndarray, slope: np.ndarray) -> np.ndarray:
        whitened_slope = np.linalg.solve(self._factor, slope)
        with standard_promotion():
            direction, self._memory = _whitened_direction(
                whitened_slope, self._memory, self._factor.T @ vector
            )
        self._age += 1
        return -np.linalg.solve(self._factor.T, np.asarray(direction)) * self._moving


def _shortened(step: np.ndarray, longest: np.ndarray) -> np.ndarray:
    return step / max(1, np.max(np.abs(step) / longest))
