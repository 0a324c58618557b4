"""The nodes' exact mean opinions under plain copying, at O(edges) a step.

Copying is linear, so the chance x_i that node i holds an opinion obeys a closed equation. Measured
from the chance that noise alone would give, it is

    dx_i/dt = Σ_j c[i,j] (x_j - x_i) - noise x_i,    or in short    dx/dt = -L x.

The solution `exp(-t L) x` is summed as a Chebyshev series, not in L but in the resolvent
`R = (1 + h L)^-1`, with h a fixed fraction of t. This is the shift-and-invert idea: an eigenvalue
λ >= 0 of L becomes `1 / (1 + h λ)` in (0, 1], so the same few terms serve however stiff the rates
or long the time. Each term costs one linear solve (`resolvent.py`).

With reversible rates the eigenvalues are real, and one step spans the whole time. Otherwise they
may be complex, as when a wave of opinion circles a directed cycle. The Chebyshev polynomials grow
off the real line, so the size of the last one shows when a step must be shortened.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import chebyshev

from .._base.arrays import gather, group_sum, iterate_at_most, namespace, opaque, padded, scan
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._process.process import Process
from .probes import probe, probed_if_differentiated
from .resolvent import FAILED, Fallback, Resolvent, solve

# The degrees of the series. Each further term gains a factor of about 2.4, and these bound the
# error by 5e-7, which is about all that float32 can hold, and by 7e-11.
_ROUGH_DEGREE = 16
_FULL_DEGREE = 26
# Each solve is this much more accurate than the series, whose terms add up their errors.
_SOLVE_MARGIN = 20
# Past this product of h and a rate, the iterative solver rounds off 8 digits, and SciPy takes over.
_STIFF = 1e8

# The control of the steps, for irreversible rates. These numbers are rules of thumb, which trade
# rejected steps against needlessly short ones.
_MAX_POLYNOMIAL = 32  # the size of the last Chebyshev polynomial at which a step is rejected
_EASY = 0.2  # the part of that size below which the next step is longer
_BOLD_GROWTH = 4.0  # how much longer, until a step has been rejected
_CAUTIOUS_GROWTH = 1.3  # and from then on
_SHRINKAGE = 0.4  # the length of a new attempt, over that of the rejected one
_FIRST_EVENTS = 100  # of the fastest node in the first step: too few for a wave to be missed

# A traced loop has a fixed length, and a gradient stores the state at each of its turns.
_MAX_ATTEMPTS = 128
# On the host, a dense exponential finishes what is left after those attempts. It takes seconds up
# to _DENSE_NODES, and keeps 6 digits up to _DENSE_EVENTS of the fastest node.
_DENSE_NODES = 2000
_DENSE_EVENTS = 1e10
# Beyond those limits the host goes on stepping, for what may be half a minute.
_MAX_HOST_ATTEMPTS = 2048


class Flow(eqx.Module):
    """Carries the mean opinions of a process forward in time.

    It works on the *excess* of each chance over the chance that noise gives, indexed [node,
    column]. The columns evolve independently: they may be opinions, or different starts. A `rough`
    flow has only about the accuracy of float32, and is faster.

    Attributes:
        arcs: The arcs of the network.
        rate: c[i,j] for each arc, or zero if its copier is a zealot.
        leak: The rate of noise at each node, or zero at a zealot.
        rough: Whether the accuracy of float32 is enough.
        reversible: Whether the rates are known to be reversible.
    """

    arcs: Adjacency
    rate: Values
    leak: Values
    rough: bool = eqx.field(static=True)
    reversible: bool = eqx.field(static=True)

    def __init__(self, process: Process, rough: bool = False) -> None:
        self.arcs = process.rates.arcs
        free = np.ones(self.arcs.size, bool) if process.zealots is None else ~process.zealots
        noise = process.options.noise

        xp = namespace(process.rates)
        self.rate = xp.where(gather(free, self.arcs.copier), xp.exp(process.rates.log_rate), 0)
        self.leak = free * (0.0 if noise is None else noise)
        self.rough = rough
        self.reversible = process.log_reversible_weights() is not None

    def __call__(self, excess: Values, spans: Values) -> Values:
        """The `excess` after a time. `spans` has one time for all columns, or one for each.

        It follows no probe, so its derivatives are right only for an `excess` that is uneven.
        """
        advance = _advance if is_concrete(self, excess, spans) else _compiled_advance
        return advance(self, excess, spans)

    def path(self, excess: Values, times: Values) -> Values:
        """The `excess` at each of the increasing `times`, indexed [time, node, column]."""
        if is_concrete(self, excess, times):
            return _path(self, excess, times, probed=False)
        return probed_if_differentiated(_path, self, excess, times)


def _path(flow: Flow, excess: Values, times: Values, probed: bool) -> Values:
    """`flow.path`. If it is `probed`, a probe rides along as one more column."""
    xp = namespace(flow, excess, times)
    num_nodes, num_columns = excess.shape
    if probed:
        excess = xp.column_stack([excess, probe(num_nodes)])

    # Padding the reversed times puts a zero before the first of them.
    previous_times = padded(times[::-1], len(times) + 1)[:0:-1]
    spans = times - previous_times

    def advance(x: Values, span: Values) -> tuple[Values, Values]:
        later = flow(x, span[None])
        return later, later

    _, path = scan(advance, xp.asarray(excess, float), xp.asarray(spans), traced=xp is jnp)
    return path[..., :num_columns]


def _advance(flow: Flow, x: Values, spans: Values) -> Values:
    """`exp(-t L) x`, where t is each column's span."""
    xp = namespace(flow, x, spans)
    x = xp.asarray(x, float)
    series = _series(_ROUGH_DEGREE if flow.rough or x.dtype == np.float32 else _FULL_DEGREE)
    laplacian = _Laplacian(flow.arcs, flow.rate, flow.leak, traced=xp is jnp)
    if not flow.reversible:
        return _in_adaptive_steps(laplacian, series, x, spans)

    step = _sum_series(laplacian, series, x, spans, 1.0)
    return require(step.total, step.solved, FAILED)


_compiled_advance = jax.jit(_advance)


class _Laplacian:
    """The matrix L, which includes the noise.

    Attributes:
        outflow: Its diagonal, as a column: the total rate at which each node changes its mind.
    """

    def __init__(self, arcs: Adjacency, rate: Values, leak: Values, traced: bool) -> None:
        self.arcs = arcs
        self.rate = rate
        self.leak = leak
        self.traced = traced
        self.outflow = (group_sum(rate, arcs.copier, arcs.size) + leak)[:, None]
        self._host_matrix = None if traced else arcs.matrix(rate)
        self._fallback = Fallback(arcs, rate, leak)

    def __call__(self, x: Values) -> Values:
        """L x."""
        if self._host_matrix is not None:
            return self.outflow * x - self._host_matrix @ x

        # Differences along the arcs stay exact in float32 when the opinions are nearly level.
        copier, source = opaque((self.arcs.copier, self.arcs.source))
        flux = self.rate[:, None] * (x[copier] - x[source])
        decay = self.leak[:, None] * x
        return decay + jax.ops.segment_sum(flux, copier, self.arcs.size, indices_are_sorted=True)

    def resolvent(self, h: Values, num_columns: int, tolerance: float) -> Resolvent:
        """`(1 + h L)^-1`, where `h` is a row with one entry for all columns or one for each."""
        diagonal = 1 + h * self.outflow
        iteration = functools.partial(solve, lambda x: x + h * self(x), diagonal, tolerance)
        if self.traced:
            return iteration

        if h.max() * self.outflow.max() > _STIFF:
            self._fallback.needed = True
        return self._fallback.after(iteration, np.broadcast_to(h[0], num_columns))


class _Series(NamedTuple):
    """`exp(-t L) ≈ Σ_n coefficients[n] T_n(2 R - 1)`, with Chebyshev's polynomials T_n."""

    coefficients: np.ndarray  # from order 0 up
    shift: float  # h over t
    error: float  # a bound on the error, where the eigenvalues of L are real


@functools.cache
def _series(degree: int) -> _Series:
    """The series of this `degree`, which is the same for every network and time."""
    # The error is least near this ratio, and is not very sensitive to it.
    shift = 2**0.5 / degree

    # Where 2 R - 1 has the eigenvalue y, h L has 2 / (y + 1) - 1. The fit has four times as many
    # terms as are kept, and the rest, with the last two that are kept, bound the error.
    y = chebyshev.chebpts1(8 * degree)
    coefficients = chebyshev.chebfit(y, np.exp((1 - 2 / (y + 1)) / shift), 4 * degree)
    error = float(np.abs(coefficients[degree - 1 :]).sum())

    # Coefficients that sum to 1 leave a consensus exactly as it is.
    kept = coefficients[: degree + 1]
    return _Series(kept / kept.sum(), shift, error)


class _PartialSum(NamedTuple):
    """The series up to order n, with the recurrence `T_{n+1}(y) = 2 y T_n(y) - T_{n-1}(y)`."""

    previous: Values  # T_{n-1}(2 R - 1) x
    current: Values  # T_n(2 R - 1) x
    total: Values  # the sum of the terms so far
    factor: Values  # the 2 of the recurrence, which is 1 in its first step since T_1(y) = y
    solved: Values  # whether every solve so far has succeeded


def _sum_series(
    laplacian: _Laplacian, series: _Series, x: Values, spans: Values, fraction: Values | float
) -> _PartialSum:
    """One step from `x`, over this `fraction` of the spans."""
    xp = jnp if laplacian.traced else np
    h = series.shift * fraction * spans[None]
    resolve = laplacian.resolvent(h, x.shape[1], series.error / _SOLVE_MARGIN)

    def add_term(state: _PartialSum, coefficient: Values) -> tuple[_PartialSum, None]:
        # Once a solve has failed the step is lost, and zeros make the other solves instant.
        resolved, found = resolve(xp.where(state.solved, state.current, 0))
        following = state.factor * (2 * resolved - state.current) - state.previous
        extended = _PartialSum(
            previous=state.current,
            current=following,
            total=state.total + coefficient * following,
            factor=xp.full_like(state.factor, 2),
            solved=state.solved & found,
        )
        return extended, None

    start = _PartialSum(
        previous=0 * x,
        current=x,
        total=float(series.coefficients[0]) * x,
        factor=xp.ones((), x.dtype),
        solved=xp.array(True),
    )
    end, _ = scan(add_term, start, xp.asarray(series.coefficients[1:], x.dtype), laplacian.traced)
    return end


class _Stepping(NamedTuple):
    """The state of `_in_adaptive_steps`. Its times are fractions of the spans."""

    x: Values  # after the steps accepted so far
    time_left: Values  # from 1 down to 0
    step_length: Values  # to try next
    growth: Values  # by which the length grows after an easy step


def _in_adaptive_steps(laplacian: _Laplacian, series: _Series, x: Values, spans: Values) -> Values:
    """`exp(-t L) x` for rates that may be irreversible, in steps that are checked one by one."""
    xp = jnp if laplacian.traced else np

    # A very long step would wipe out a wave that still circles, and show no error. So steps grow
    # from short ones, which meet every wave at a length where it does show.
    events = laplacian.outflow.max() * spans.max()
    if laplacian.traced:
        events = lax.stop_gradient(events)
    first_length = _FIRST_EVENTS / xp.maximum(events, _FIRST_EVENTS)
    one = xp.ones((), x.dtype)  # gives each number the type that it has in later turns of the loop
    start = _Stepping(x, time_left=one, step_length=one * first_length, growth=one * _BOLD_GROWTH)

    size = laplacian.arcs.size
    can_be_dense = not laplacian.traced and size <= _DENSE_NODES and events <= _DENSE_EVENTS
    end = iterate_at_most(
        lambda state: state.time_left > 0,
        functools.partial(_attempt_step, laplacian, series, spans),
        start,
        _MAX_ATTEMPTS if laplacian.traced or can_be_dense else _MAX_HOST_ATTEMPTS,
        laplacian.traced,
    )

    if can_be_dense and end.time_left > 0:
        return _by_dense_exponential(laplacian(np.eye(size)), end.x, end.time_left * spans)
    return require(end.x, end.time_left == 0, FAILED)


def _attempt_step(
    laplacian: _Laplacian, series: _Series, spans: Values, state: _Stepping
) -> _Stepping:
    """Try one step, keep it if its series has converged, and choose the length of the next."""
    xp = jnp if laplacian.traced else np
    length = xp.minimum(state.step_length, state.time_left)
    step = _sum_series(laplacian, series, state.x, spans, length)

    # The error is measured as a multiple of what is allowed.
    error = xp.where(step.solved, xp.abs(step.current).max() / _MAX_POLYNOMIAL, np.inf)
    accepted = error < 1

    growth = xp.where(accepted, state.growth, _CAUTIOUS_GROWTH)
    stretch = xp.where(accepted, xp.where(error < _EASY, growth, 1.0), _SHRINKAGE)
    time_left = xp.where(accepted, state.time_left - length, state.time_left)
    return _Stepping(xp.where(accepted, step.total, state.x), time_left, length * stretch, growth)


def _by_dense_exponential(laplacian: Values, x: Values, spans: Values) -> np.ndarray:
    """`exp(-t L) x` from the dense matrix L, at a cost that hardly grows with the time."""
    import scipy.linalg

    @functools.cache
    def exponential(span: float) -> np.ndarray:
        return scipy.linalg.expm(-span * laplacian)

    columns = zip(np.broadcast_to(spans, x.shape[1:]), np.transpose(x))
    return np.stack([exponential(span) @ column for span, column in columns], axis=1)
