"""The nodes' mean opinions under plain copying: dx/dt = -(L + noise) x, at O(edges) a step.

exp(-t L) is taken as a Chebyshev series in the resolvent (1 + h L)^-1, whose spectrum lies in
(0, 1] however stiff the rates. With reversible rates one step therefore spans any time. Otherwise
the series' last terms show when a step must be shortened.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from .._base.arrays import gather, group_sum, iterate, namespace, opaque, padded
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._process.process import Process

_ATTEMPTS, _MAX_ROUNDS = 128, 2000
_FAILED = (
    "The mean opinions could not be followed that far in this precision. List more times in "
    "between, or use milder rates."
)
Linear = Callable[[Values], Values]


class _Series(NamedTuple):
    terms: np.ndarray
    stride: float  # h over t
    error: float


@functools.cache
def _series(degree: int) -> _Series:
    stride = 2**0.5 / degree
    points = chebyshev.chebpts1(8 * degree)
    terms = chebyshev.chebfit(points, np.exp((1 - 2 / (points + 1)) / stride), 4 * degree)
    kept = terms[: degree + 1]
    return _Series(kept / kept.sum(), stride, float(np.abs(terms[degree - 1 :]).sum()))


class Flow:
    """Carries chances [node, column] forward in time. Unless `rough`, to the full precision."""

    def __init__(self, process: Process, rough: bool = False) -> None:
        self.arcs, options = process.rates.arcs, process.options
        free = np.ones(self.arcs.size, bool) if process.zealots is None else ~process.zealots
        xp = namespace(process.rates)
        self.rate = xp.where(gather(free, self.arcs.copier), xp.exp(process.rates.log_rate), 0)
        self.leak = free * (0.0 if options.noise is None else options.noise)
        self.rough, self.real = rough, process.log_reversible_weights() is not None

    def __call__(self, excess: Values, spans: Values) -> Values:
        """The `excess` over the chances that noise gives, after each column's own span."""
        given = (self.arcs, self.rate, self.leak, excess, spans)
        if is_concrete(given):
            return _advance(*given, self.rough, self.real)
        return _compiled(*given, self.rough, self.real)

    def path(self, excess: Values, times: Values) -> Values:
        """[time, node, column], at increasing `times`."""
        xp = namespace(self.rate, self.leak, excess, times)

        def onward(x: Array, span: Array) -> tuple[Array, Array]:
            return (x := jnp.asarray(self(x, span[None]))), x

        spans = times - padded(times[::-1], len(times) + 1)[:0:-1]
        if xp is jnp:
            return lax.scan(onward, jnp.asarray(excess, float), jnp.asarray(spans, float))[1]
        return np.stack([excess := self(excess, np.array([span])) for span in spans])


def _advance(
    arcs: Adjacency, rate: Values, leak: Values, x: Values, spans: Values, rough: bool, real: bool
) -> Values:
    xp = namespace(arcs, rate, leak, x, spans)
    x = xp.asarray(x, float)
    series = _series(16 if rough or x.dtype == np.float32 else 26)
    outflow = (group_sum(rate, arcs.copier, arcs.size) + leak)[:, None]
    matrix = arcs.matrix(rate) if xp is np else None

    def generator(x: Values) -> Values:
        if matrix is not None:
            return outflow * x - matrix @ x
        # As differences, which float32 keeps exact when the opinions are nearly level.
        copier, source = opaque((arcs.copier, arcs.source))
        flux = rate[:, None] * (x[copier] - x[source])
        return leak[:, None] * x + jax.ops.segment_sum(flux, copier, arcs.size, True)

    def step(x: Values, part: Values | float) -> tuple[Values, Values]:
        """After that part of the spans, and the error as a multiple of what is allowed."""
        h = series.stride * part * spans[None]
        resolve = functools.partial(
            _solve, lambda y: y + h * generator(y), 1 + h * outflow, series.error / 20
        )

        def term(state: tuple[Values, ...], weight: Values) -> tuple[tuple[Values, ...], None]:
            before, now, total, factor, solved = state
            image, fine = resolve(now)
            later = factor * (2 * image - now) - before
            return (now, later, total + weight * later, 0 * factor + 2, solved & fine), None

        state: tuple[Values, ...] = (
            0 * x,
            x,
            float(series.terms[0]) * x,
            xp.ones((), x.dtype),
            xp.array(True),
        )
        if xp is jnp:
            state = lax.scan(term, state, jnp.asarray(series.terms[1:], x.dtype))[0]
        for weight in series.terms[1:] if xp is np else ():
            state = term(state, weight)[0]
        growth = 0 if real else xp.abs(state[1]).max() / 32
        return state[2], xp.where(state[4], growth, np.inf)

    if real:
        x, error = step(x, 1.0)
        return require(x, error < 1, _FAILED)

    def attempt(state: tuple[Values, ...]) -> tuple[Values, ...]:
        x, left, part = state
        moved, error = step(x, part := xp.minimum(part, left))
        kept = error < 1
        longer = xp.where(kept, xp.where(error < 0.2, 1.3, 1.0), 0.4)
        return xp.where(kept, moved, x), xp.where(kept, left - part, left), part * longer

    state: tuple[Values, ...] = (x, xp.ones((), x.dtype), xp.ones((), x.dtype))
    if xp is np:
        for _ in range(16 * _ATTEMPTS):
            state = attempt(state) if state[1] > 0 else state
    else:
        maybe = jax.checkpoint(lambda s, _: (lax.cond(s[1] > 0, attempt, lambda s: s, s), None))
        state = lax.scan(maybe, state, None, _ATTEMPTS)[0]
    return require(state[0], state[1] == 0, _FAILED)


_compiled = jax.jit(_advance, static_argnums=(5, 6))


def _solve(apply: Linear, diagonal: Values, tolerance: float, rhs: Values) -> tuple[Values, Values]:
    """The solution of `apply(x) = rhs`, and whether it was found."""
    if is_concrete(diagonal, rhs):
        return _bicgstab(apply, rhs, diagonal, tolerance)
    solver = functools.partial(_bicgstab, diagonal=lax.stop_gradient(diagonal), tolerance=tolerance)

    def transposed(apply: Linear, rhs: Values) -> tuple[Values, Values]:
        x, found = solver(apply, rhs)
        return require(x, found, _FAILED), found

    return lax.custom_linear_solve(apply, rhs, solver, transposed, has_aux=True)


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
