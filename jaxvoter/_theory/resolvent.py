"""Solves `(1 + h L) x = b` for `node_equation.py`, on the host or under a trace.

The method is van der Vorst's BiCGSTAB, which needs only products with the matrix, at O(edges) each,
and does not need it to be symmetric. Each row of the matrix has a diagonal entry that exceeds the
size of all its others together by 1 or more. So the largest entry of the residual bounds the error
of every node, and the iteration stops on that.

Long steps h are hard in two ways. On the host the iteration may stall, and `Fallback` then turns to
SciPy. Under a trace there is no such help, and float32 may lose the solution to rounding.
Iterative refinement then recovers it, or reports that it could not.
"""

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
from .._process.host_solver import HostSolver

# BiCGSTAB has failed if it takes more rounds than this. A rule of thumb.
_MAX_ROUNDS = 2000
# It breaks down if its residual becomes orthogonal to the shadow residual. So it restarts once the
# squared cosine of their angle falls to this.
_BREAKDOWN = 1e-10
# Refinement stops at a relative correction of _SETTLED, or after _MAX_REFINEMENTS. It has succeeded
# if the last correction is under _ACCEPTED. Rules of thumb, which ask three digits of float32.
_SETTLED = 1e-4
_ACCEPTED = 1e-3
_MAX_REFINEMENTS = 5
# The scale of a right-hand side of zeros, which must not be divided by zero.
_LEAST_SCALE = 1e-30

FAILED = (
    "The mean opinions could not be followed that far in this precision. List more times in "
    "between, or use milder rates. For the long run, use exit_probability or stationary."
)

Linear = Callable[[Values], Values]  # a matrix, as the function that multiplies by it
Resolvent = Callable[[Values], tuple[Values, Values]]  # from b to x, and whether x was found


def solve(apply: Linear, diagonal: Values, tolerance: float, rhs: Values) -> tuple[Values, Values]:
    """The solution of `apply(x) = rhs`, and whether it was found.

    `diagonal` is that of the matrix, and `tolerance` is relative to the largest entry of `rhs`.
    Derivatives come from further solves, and not from differentiating the iteration.
    """
    if is_concrete(diagonal, rhs):
        return _bicgstab(apply, rhs, diagonal, tolerance)

    refined = functools.partial(_refined, diagonal=lax.stop_gradient(diagonal), tolerance=tolerance)

    def apply_flagged(given: Array) -> Array:
        return _flagged(apply(_vector_of(given)), _flag_of(given))

    def solver(matrix: Linear, given: Array) -> Array:
        x, found = refined(lambda x: _vector_of(matrix(_flagged(x, 0))), _vector_of(given))
        return _flagged(x, found)

    def transposed_solver(matrix: Linear, given: Array) -> Array:
        # This solve belongs to the backward pass, where no caller can see that it has failed.
        solution = solver(matrix, given)
        x = require(_vector_of(solution), _flag_of(solution) > 0, FAILED)
        return _flagged(x, _flag_of(given))

    solution = lax.custom_linear_solve(apply_flagged, _flagged(rhs, 1), solver, transposed_solver)
    return _vector_of(solution), jnp.all(_flag_of(solution) > 0)


def _flagged(x: Values, flag: Values | int) -> Array:
    """`x` with one more row, through which a traced solve says whether it succeeded.

    `custom_linear_solve` could return the flag as an auxiliary output, but JAX batches those under
    any `vmap`, and `jacfwd` then fails. As a second array of the solution, it fails in `grad` of
    `grad`.
    """
    row = jnp.broadcast_to(jnp.asarray(flag, x.dtype), (1, x.shape[1]))
    return jnp.concatenate([x, row])


def _vector_of(flagged: Values) -> Values:
    return flagged[:-1]


def _flag_of(flagged: Values) -> Values:
    """The row of the flag, which is 0 in a solution that was not found."""
    return flagged[-1]


class Fallback:
    """On the host, SciPy's solvers take over for good once the iteration has failed.

    It fails for long steps on networks that mix slowly, where a factorisation is usually cheap.

    Attributes:
        needed: Whether SciPy has taken over. A caller that foresees failure may set it.
    """

    def __init__(self, arcs: Adjacency, rate: Values, leak: Values) -> None:
        self.arcs = arcs
        self.rate = rate
        self.leak = leak
        self.needed = False

    def after(self, iteration: Resolvent, steps: np.ndarray) -> Resolvent:
        """A resolvent that tries `iteration` first. `steps` has the h of each column."""

        @functools.cache  # a solver keeps its factorisation for the next right-hand side
        def solver(h: float) -> HostSolver:
            return HostSolver(self.arcs.copier, self.arcs.source, h * self.rate, 1 + h * self.leak)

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


class _Refinement(NamedTuple):
    """The state of `_refined`."""

    x: Array  # the solution so far
    found: Array  # whether the last solve converged
    change: Array  # the size of the last correction, over that of the right-hand side
    rounds: Array  # how many corrections have been made


def _refined(apply: Linear, rhs: Values, diagonal: Values, tolerance: float) -> tuple[Array, Array]:
    """`_bicgstab` under a trace, repeated on its true residual if the step is long.

    Rounding shifts the level of the solution by about epsilon times the `diagonal`, and the
    iteration's own residual does not show that. In float32 it would spoil long times unnoticed.
    """
    scale = jnp.maximum(jnp.abs(rhs).max(), _LEAST_SCALE)
    once_is_enough = diagonal.max() * jnp.finfo(rhs.dtype).eps < _SETTLED

    def unsettled(state: _Refinement) -> Array:
        return state.found & (state.change > _SETTLED) & (state.rounds < _MAX_REFINEMENTS)

    def refine(state: _Refinement) -> _Refinement:
        correction, found = _bicgstab(apply, rhs - apply(state.x), diagonal, tolerance)
        change = jnp.where(once_is_enough, 0, jnp.abs(correction).max() / scale)
        return _Refinement(state.x + correction, jnp.asarray(found), change, state.rounds + 1)

    start = _Refinement(
        x=jnp.zeros_like(rhs),
        found=jnp.array(True),
        change=jnp.ones_like(scale),
        rounds=jnp.int32(0),
    )
    end = lax.while_loop(unsettled, refine, start)
    return end.x, end.found & (end.change < _ACCEPTED)


class _Bicgstab(NamedTuple):
    """The state of `_bicgstab`, for the system whose rows are divided by the diagonal."""

    x: Values  # the solution so far
    residual: Values  # b - A x, as the recurrence has it
    shadow: Values  # the residual at the last restart, against which the later ones are projected
    direction: Values  # in which to search next
    rho: Values  # the product of the shadow and the residual
    rounds: Values  # how many steps have been taken


def _bicgstab(
    apply: Linear, rhs: Values, diagonal: Values, tolerance: float
) -> tuple[Values, Values]:
    """BiCGSTAB on the rows divided by the `diagonal`: the solution, and whether it was found.

    Unlike the libraries' versions, it runs in both NumPy and JAX, and stops on the largest entry of
    the undivided residual. All the columns of `rhs` are solved together as one long vector.
    """
    xp = namespace(rhs, diagonal)
    scale = xp.maximum(xp.abs(rhs).max(), _LEAST_SCALE)

    def apply_divided(x: Values) -> Values:
        return apply(x) / diagonal

    def converged(state: _Bicgstab) -> Values:
        return xp.abs(state.residual * diagonal).max() <= tolerance

    # The right-hand side is the first guess, since a short step changes little.
    guess = rhs / scale
    residual = (guess - apply(guess)) / diagonal
    start = _Bicgstab(
        x=guess,
        residual=residual,
        shadow=residual,
        direction=residual,
        rho=xp.vdot(residual, residual),
        rounds=np.array(0, np.int32),
    )
    end = iterate(
        lambda state: ~converged(state) & (state.rounds < _MAX_ROUNDS),
        functools.partial(_bicgstab_step, apply_divided),
        start,
        traced=xp is jnp,
    )
    return xp.where(xp.isfinite(end.x), end.x * scale, 0), converged(end)


def _bicgstab_step(apply: Linear, state: _Bicgstab) -> _Bicgstab:
    """One round of the method, with its customary names alpha, omega, rho and beta."""
    xp = namespace(state)

    def ratio(numerator: Values, denominator: Values) -> Values:
        """The quotient, or zero if the denominator is zero."""
        return numerator / xp.where(denominator == 0, np.inf, denominator)

    # The first half is a step of biconjugate gradients.
    direction_image = apply(state.direction)
    alpha = ratio(state.rho, xp.vdot(state.shadow, direction_image))
    halfway = state.residual - alpha * direction_image

    # The second half moves along the residual, as far as makes it smallest.
    halfway_image = apply(halfway)
    omega = ratio(xp.vdot(halfway_image, halfway), xp.vdot(halfway_image, halfway_image))
    x = state.x + alpha * state.direction + omega * halfway
    residual = halfway - omega * halfway_image

    # Near a breakdown, the residual becomes both the new shadow and the new direction.
    rho = xp.vdot(state.shadow, residual)
    squared_norm = xp.vdot(residual, residual)
    restart = rho**2 <= _BREAKDOWN * squared_norm * xp.vdot(state.shadow, state.shadow)
    beta = xp.where(restart, 0, ratio(rho * alpha, state.rho * omega))
    direction = residual + beta * (state.direction - omega * direction_image)

    return _Bicgstab(
        x=x,
        residual=residual,
        shadow=xp.where(restart, residual, state.shadow),
        direction=direction,
        rho=xp.where(restart, squared_norm, rho),
        rounds=state.rounds + 1,
    )
