"""The nodes' mean opinions under plain copying: dx/dt = -(L + noise) x, at O(edges) a step.

exp(-t L) is taken as a Chebyshev series in the resolvent (1 + h L)^-1, whose spectrum lies in
(0, 1] however stiff the rates. With reversible rates one step therefore spans the whole time.
Otherwise the series' last terms show when a step must be shortened.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from .._base.arrays import gather, group_sum, namespace, opaque, padded
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._process.process import Process
from .resolvent import FAILED, Fallback, Resolvent, solve

_ATTEMPTS = 128
_FIRST_EVENTS = 100  # of the fastest node in a first step: too few for a wave to be missed
_BOLD, _CAUTIOUS = 4.0, 1.3  # how steps grow before one has been rejected, and after
_STIFF = 1e8  # a step times a rate, past which the plain iteration rounds off 8 digits
_DENSE_NODES = 2000  # up to which a dense exponential takes seconds
_DENSE_EVENTS = 1e10  # and keeps 6 digits


class _Progress(NamedTuple):
    x: Values
    left: Values  # of the spans
    part: Values  # of the spans, to try next
    pace: Values  # by which `part` grows after an easy step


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
    fallback = Fallback(arcs, rate, leak)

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
        resolve: Resolvent = functools.partial(
            solve, lambda y: y + h * generator(y), 1 + h * outflow, series.error / 20
        )
        if xp is np:
            fallback.needed |= bool(h.max() * outflow.max() > _STIFF)
            resolve = fallback.after(resolve, np.broadcast_to(h[0], x.shape[1:]))

        def term(state: tuple[Values, ...], weight: Values) -> tuple[tuple[Values, ...], None]:
            before, now, total, factor, solved = state
            # Once a solve has failed the step is lost, and zeros make the other solves instant.
            image, fine = resolve(xp.where(solved, now, 0))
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
        return require(x, error < 1, FAILED)

    def attempt(state: _Progress) -> _Progress:
        part = xp.minimum(state.part, state.left)
        moved, error = step(state.x, part)
        kept = error < 1
        pace = xp.where(kept, state.pace, _CAUTIOUS)
        longer = xp.where(kept, xp.where(error < 0.2, pace, 1.0), 0.4)
        left = xp.where(kept, state.left - part, state.left)
        return _Progress(xp.where(kept, moved, state.x), left, part * longer, pace)

    # A very long step would wipe out a wave that still circles, and show no error. So steps grow
    # from short ones, which meet every wave at a length where it does show.
    events = outflow.max() * spans.max()
    events = events if xp is np else lax.stop_gradient(events)
    whole = xp.ones((), x.dtype)
    first = _FIRST_EVENTS / xp.maximum(events, _FIRST_EVENTS)
    state = _Progress(x, whole, whole * first, whole * _BOLD)
    if xp is np:
        dense = arcs.size <= _DENSE_NODES and events <= _DENSE_EVENTS
        for _ in range(_ATTEMPTS if dense else 16 * _ATTEMPTS):
            state = attempt(state) if state.left > 0 else state
        if dense and state.left > 0:
            return _by_exponential(generator(np.eye(arcs.size)), state.x, state.left * spans)
    else:
        maybe = jax.checkpoint(lambda s, _: (lax.cond(s.left > 0, attempt, lambda s: s, s), None))
        state = lax.scan(maybe, state, None, _ATTEMPTS)[0]
    return require(state.x, state.left == 0, FAILED)


_compiled = jax.jit(_advance, static_argnums=(5, 6))


def _by_exponential(generator: Values, x: Values, spans: Values) -> np.ndarray:
    """By the dense matrix exp(-t L), whose cost hardly grows with the time."""
    import scipy.linalg

    exponential = functools.cache(lambda span: scipy.linalg.expm(-span * generator))
    columns = zip(np.broadcast_to(spans, x.shape[1:]), np.transpose(x))
    return np.stack([exponential(span) @ column for span, column in columns], axis=1)
