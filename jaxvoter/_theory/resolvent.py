"""Solves (1 + h L) x = b for the mean opinions, on the host or under a trace."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.arrays import iterate, namespace
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._process.linear import HostSolver

_MAX_ROUNDS = 2000
_SETTLED, _ACCEPTED = 1e-4, 1e-3  # relative corrections at which refinement stops, and succeeds
_MAX_REFINEMENTS = 5
FAILED = (
    "The mean opinions could not be followed that far in this precision. List more times in "
    "between, or use milder rates. For the long run, use exit_probability or stationary."
)
Linear = Callable[[Values], Values]
Resolvent = Callable[[Values], tuple[Values, Values]]  # to a solution, and whether it was found


class Fallback:
    """On the host, SciPy's solvers take over for good once the plain iteration has failed.

    It fails for long steps on networks that mix slowly, where a factorisation is usually cheap.
    """

    def __init__(self, arcs: Adjacency, rate: Values, leak: Values) -> None:
        self.arcs, self.rate, self.leak = arcs, rate, leak
        self.needed = False

    def after(self, iteration: Resolvent, steps: np.ndarray) -> Resolvent:
        """The resolvent for one step h in each column."""

        @functools.cache
        def solver(h: float) -> HostSolver:
            arcs = self.arcs
            return HostSolver(arcs.copier, arcs.source, h * self.rate, 1 + h * self.leak)

        def resolve(rhs: Values) -> tuple[Values, Values]:
            if not self.needed:
                x, found = iteration(rhs)
                if found:
                    return x, found
                self.needed = True
            try:
                columns = [solver(h)(column) for h, column in zip(steps, np.transpose(rhs))]
            except ValueError:
                raise ValueError(FAILED) from None
            return np.stack(columns, axis=1), np.array(True)

        return resolve


def solve(apply: Linear, diagonal: Values, tolerance: float, rhs: Values) -> tuple[Values, Values]:
    """The solution of `apply(x) = rhs`, and whether it was found."""
    if is_concrete(diagonal, rhs):
        return _bicgstab(apply, rhs, diagonal, tolerance)
    solver = functools.partial(_refined, diagonal=lax.stop_gradient(diagonal), tolerance=tolerance)

    def transposed(apply: Linear, rhs: Values) -> tuple[Values, Values]:
        x, found = solver(apply, rhs)
        return require(x, found, FAILED), found

    return lax.custom_linear_solve(apply, rhs, solver, transposed, has_aux=True)


class _Refinement(NamedTuple):
    x: Array
    found: Array
    change: Array  # the size of the last correction, over that of the right-hand side
    rounds: Array


def _refined(apply: Linear, rhs: Values, diagonal: Values, tolerance: float) -> tuple[Array, Array]:
    """`_bicgstab` under a trace, repeated on its true residual if the step is long.

    Rounding shifts the level of the solution by about epsilon times the `diagonal`, and the
    iteration's own residual does not show that. In float32 it would spoil long times unnoticed.
    """
    unit = jnp.maximum(jnp.abs(rhs).max(), 1e-30)
    one_is_enough = diagonal.max() * jnp.finfo(rhs.dtype).eps < _SETTLED

    def again(state: _Refinement) -> _Refinement:
        correction, found = _bicgstab(apply, rhs - apply(state.x), diagonal, tolerance)
        change = jnp.where(one_is_enough, 0, jnp.abs(correction).max() / unit)
        return _Refinement(state.x + correction, jnp.asarray(found), change, state.rounds + 1)

    def unsettled(state: _Refinement) -> Array:
        return state.found & (state.change > _SETTLED) & (state.rounds < _MAX_REFINEMENTS)

    start = _Refinement(jnp.zeros_like(rhs), jnp.array(True), jnp.ones_like(unit), jnp.int32(0))
    end = lax.while_loop(unsettled, again, start)
    return end.x, end.found & (end.change < _ACCEPTED)


def _bicgstab(
    apply: Linear, rhs: Values, diagonal: Values, tolerance: float
) -> tuple[Values, Values]:
    """Van der Vorst's method on rows scaled by the `diagonal`, restarted when it breaks down.

    Unlike the libraries' versions it runs in NumPy too, and stops on the largest unscaled residual,
    which for this matrix bounds the error.
    """
    xp = namespace(rhs, diagonal)
    unit = xp.maximum(xp.abs(rhs).max(), 1e-30)

    def ratio(top: Values, bottom: Values) -> Values:
        return top / xp.where(bottom == 0, np.inf, bottom)

    def unsolved(residual: Values) -> Values:
        return ~(xp.abs(residual * diagonal).max() <= tolerance)

    def step(state: tuple[Values, ...]) -> tuple[Values, ...]:
        x, residual, shadow, direction, rho, rounds = state
        alpha = ratio(rho, xp.vdot(shadow, image := apply(direction) / diagonal))
        half = residual - alpha * image
        omega = ratio(xp.vdot(second := apply(half) / diagonal, half), xp.vdot(second, second))
        x, residual = x + alpha * direction + omega * half, half - omega * second
        later, norm = xp.vdot(shadow, residual), xp.vdot(residual, residual)
        fresh = later**2 <= 1e-10 * norm * xp.vdot(shadow, shadow)
        beta = xp.where(fresh, 0, ratio(later * alpha, rho * omega))
        direction = residual + beta * (direction - omega * image)
        return (
            x,
            residual,
            xp.where(fresh, residual, shadow),
            direction,
            xp.where(fresh, norm, later),
            rounds + 1,
        )

    guess = rhs / unit
    residual = (guess - apply(guess)) / diagonal
    start: tuple[Values, ...] = (
        guess,
        residual,
        residual,
        residual,
        xp.vdot(residual, residual),
        np.array(0, np.int32),
    )
    x, residual, *_ = iterate(
        lambda s: unsolved(s[1]) & (s[5] < _MAX_ROUNDS), step, start, xp is jnp
    )
    return xp.where(xp.isfinite(x), x * unit, 0), ~unsolved(residual)
