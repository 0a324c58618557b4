"""Descends with an optax optimiser that the user chose, in place of L-BFGS.

Each step is clipped to the bounds. An optimiser does not say whether it has converged, so L-BFGS
goes on from where it ended: if that gains next to nothing, it had.
"""

from collections.abc import Callable
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..._base.types import RealLike, Values
from .directions import standard_promotion
from .landscape import Landscape, Optimum

_AT_REST = 1e-9  # an optimiser whose step is shorter than this has stopped
_CONVERGED_GAIN = 0.01  # in the loss, which is a seventh of a standard error
_ARRIVED = 1e-3  # a descent may stop early, if the loss has a curvature that promises less


class _LineSearchError(Exception):
    """Raised while an optimiser is traced, if it wants to evaluate the loss by itself."""


class _Stepper:
    """Takes the optimiser's steps.

    The loss is a function on the host, which compiled code cannot call. So an optimiser that has a
    line search is run operation by operation, and any other is compiled.
    """

    def __init__(self, landscape: Landscape, optimizer: optax.GradientTransformation) -> None:
        self._landscape = landscape
        self._optimizer = optax.with_extra_args_support(optimizer)
        self._compiled = jax.jit(self._update, static_argnames="loss")
        self._has_line_search = False

    def __call__(self, vector: np.ndarray, state: optax.OptState) -> tuple[Array, optax.OptState]:
        arguments = (vector, *self._landscape.value_and_grad(vector), state)
        if not self._has_line_search:
            try:
                return self._compiled(*arguments, loss=_no_loss)
            except _LineSearchError:
                self._has_line_search = True

        with jax.disable_jit():
            return self._update(*arguments, loss=self._differentiable_loss())

    def _update(
        self,
        vector: Values,
        value: RealLike,
        grad: Values,
        state: optax.OptState,
        loss: Callable[[Array], Array],
    ) -> tuple[Array, optax.OptState]:
        vector = jnp.asarray(vector)
        given = {"value": jnp.asarray(value), "grad": jnp.asarray(grad), "value_fn": loss}
        with standard_promotion():
            updates, state = self._optimizer.update(given["grad"], state, vector, **given)
        return optax.apply_updates(vector, updates), state

    def _differentiable_loss(self) -> Callable[[Array], Array]:
        """The loss at the nearest point within the bounds, in a form that `jax.grad` accepts."""

        def value_and_grad(vector: Array) -> tuple[Array, Array]:
            inside = self._landscape.clip(np.asarray(vector))
            with jax.disable_jit(False), jax.core.eval_context():
                value, gradient = self._landscape.value_and_grad(inside)
            return jnp.asarray(value, float), jnp.asarray(gradient * (inside == np.asarray(vector)))

        def with_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            value, gradient = value_and_grad(*primals)
            return value, jnp.dot(gradient, *tangents)

        loss = jax.custom_jvp(lambda vector: value_and_grad(vector)[0])
        loss.defjvp(with_slope)
        return loss


def _no_loss(vector: Array) -> NoReturn:
    raise _LineSearchError


def optax_descent(
    landscape: Landscape, optimizer: optax.GradientTransformation, steps: int
) -> Callable[[np.ndarray], Optimum]:
    """A function that stands in for `landscape.descend`, and takes at most `steps` from a start."""
    step = _Stepper(landscape, optimizer)

    def descend(start: np.ndarray) -> Optimum:
        vector = start
        state = optimizer.init(jnp.asarray(start))
        for _ in range(steps):
            previous = vector
            moved, state = step(previous, state)
            vector = landscape.clip(np.asarray(moved))
            if not np.all(np.isfinite(vector)):
                return Optimum(previous, landscape.loss(previous), converged=False)
            if np.abs(vector - previous).max() < _AT_REST:
                break
            if landscape.curvature is not None and landscape.promised_gain(vector) < _ARRIVED:
                break

        value = landscape.loss(vector)
        gain_left = value - landscape.descend(vector).loss
        return Optimum(vector, value, converged=gain_left < _CONVERGED_GAIN)

    return descend
