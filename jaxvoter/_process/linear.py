"""Linear systems of a Markov generator: solved by SciPy in float64, differentiated by JAX."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import floats, group_sum, namespace
from .._base.checks import is_concrete
from .._base.types import Values
from .._network.adjacency import Adjacency

_STRIDE, _MAX_STRIDES = 256, 400
_ALWAYS_DIRECT = 512
_MAX_FILL = 10**8  # of a banded factorisation, as a bound on what a sparse one costs
_SINGULAR = "The linear system is singular, or its rates are not finite."


def solve(
    arcs: Adjacency, rate: Values, leak: Values, rhs: Values, transpose: bool = False
) -> Values:
    """Solve M x = rhs, or its transpose: (M x)_i = leak_i x_i + sum_j rate_ij (x_i - x_j)."""
    system = (arcs.copier, arcs.source, rate, leak)
    if is_concrete(system, rhs):
        return _solve(*system, floats(rhs), transpose=transpose)
    rhs = jnp.asarray(rhs, float)

    def apply(x: Values) -> Values:
        if transpose:
            flux = rate * x[arcs.copier]
            return jnp.asarray(leak * x).at[arcs.copier].add(flux).at[arcs.source].add(-flux)
        return jnp.asarray(leak * x).at[arcs.copier].add(rate * (x[arcs.copier] - x[arcs.source]))

    def solver(transposed: bool) -> Callable[[object, Values], Values]:
        def on_host(*words: np.ndarray) -> np.ndarray:
            rate, leak, b = (np.asarray(w).view(rhs.dtype).ravel() for w in words[2:])
            x = _solve(words[0], words[1], rate, leak, b, transpose=transposed)
            return x.view(np.uint32).reshape(words[4].shape)

        def call(_: object, b: Values) -> Values:
            # As 32-bit words: the callback's thread does not see a local jax.enable_x64.
            floats = lax.stop_gradient((rate.astype(b.dtype), leak.astype(b.dtype), b))
            words = [lax.bitcast_convert_type(part, jnp.uint32) for part in floats]
            ends = (jnp.asarray(end, jnp.int32) for end in system[:2])
            x = jax.pure_callback(on_host, words[2], *ends, *words, vmap_method="sequential")
            return lax.bitcast_convert_type(x, b.dtype)

        return call

    return lax.custom_linear_solve(apply, rhs, solver(transpose), solver(not transpose))


def invariant(arcs: Adjacency, rate: Values, root: int | Values) -> Values:
    """The stationary law of a walk along the arcs. Every state must lead to `root`."""
    xp, outflow = namespace(arcs, rate, root), group_sum(rate, arcs.copier, arcs.size)
    scale = xp.where(outflow > 0, outflow, 1)
    scale = scale if xp is np else lax.stop_gradient(scale)
    pin = xp.where(xp.arange(arcs.size) == root, scale, 0)
    weights = solve(arcs, rate, xp.where(arcs.real, pin, 1), pin, transpose=True)
    weights = xp.where(weights < 0, 0, weights)
    return weights / weights.sum()


def iterated_invariant(arcs: Adjacency, rate: Values) -> Values:
    """`invariant` in JAX alone, by following a lazy walk. NaN if it does not settle."""
    outflow = jax.ops.segment_sum(rate, arcs.copier, arcs.size)
    scale = jnp.where(outflow > 0, outflow, 1)
    hop = rate / scale[arcs.copier] / 2

    def step(visits: Values, _: None) -> tuple[Values, None]:
        arriving = jax.ops.segment_sum(hop * visits[arcs.copier], arcs.source, arcs.size)
        return jnp.where(outflow > 0, visits / 2, visits) + arriving, None

    def stride(carry: tuple[Values, Values, Values]) -> tuple[Values, Values, Values]:
        visits = lax.scan(step, carry[0], length=_STRIDE)[0]
        visits /= visits.sum()
        return visits, jnp.abs(visits - carry[0]).sum() < 1e-5, carry[2] + 1

    first: tuple[Values, Values, Values] = (
        floats(arcs.real) / floats(arcs.count) + 0 * outflow,
        jnp.array(False),
        jnp.int32(0),
    )
    visits, settled, _ = lax.while_loop(lambda c: ~c[1] & (c[2] < _MAX_STRIDES), stride, first)
    return jnp.where(settled, visits / scale / jnp.sum(visits / scale), jnp.nan)


def _solve(
    rows: Any, columns: Any, rate: Any, leak: Any, rhs: Any, *, transpose: bool
) -> np.ndarray:
    return HostSolver(rows, columns, rate, leak, transpose)(np.asarray(rhs))


class HostSolver:
    """`solve` for concrete values, which keeps its work for further right-hand sides."""

    def __init__(
        self, rows: Values, columns: Values, rate: Values, leak: Values, transpose: bool = False
    ) -> None:
        import scipy.sparse

        size = len(leak)
        # Residuals are taken in extended precision, so refinement copes with stiff rates.
        entries = (np.asarray(rate, np.longdouble), (np.asarray(rows), np.asarray(columns)))
        hops = scipy.sparse.csr_array(entries, shape=(size, size))
        hops.eliminate_zeros()
        self.outflow = hops @ np.ones(size, np.longdouble) + np.asarray(leak, np.longdouble)
        if not np.all(np.isfinite(self.outflow) & (self.outflow > 0)):
            raise ValueError(_SINGULAR)
        matrix = scipy.sparse.eye_array(size) - scipy.sparse.diags_array(1 / self.outflow) @ hops
        self.matrix = matrix.T.tocsr() if transpose else matrix.tocsr()
        self.transpose = transpose
        rounded = self.matrix.astype(float)
        kinds = [_direct] if size <= _ALWAYS_DIRECT else [_iterative, _direct]
        self.methods = [kind(rounded) for kind in kinds]

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        if not np.all(np.isfinite(rhs)):
            raise ValueError(_SINGULAR)
        target = rhs if self.transpose else rhs / self.outflow
        while self.methods:
            x = _refined(self.matrix, target, self.methods[0])
            if x is not None:
                return np.asarray(x / self.outflow if self.transpose else x, rhs.dtype)
            del self.methods[0]  # it would fail as slowly on the next right-hand side
        raise ValueError(
            f"A linear system of {len(rhs):,} unknowns could not be solved to 7 digits: the rates "
            "span too many orders of magnitude for its size. Use milder parameters, or simulate."
        )


Method = Callable[[np.ndarray], np.ndarray | None]


def _refined(matrix: Any, target: np.ndarray, method: Method) -> np.ndarray | None:
    x = np.zeros(len(target), np.longdouble)
    for attempt in range(8):
        residual = (target - matrix @ x).astype(float)
        if (scale := np.abs(residual).max()) == 0:
            return x
        step = method(residual / scale)
        if step is None or not np.all(np.isfinite(step)):
            return None
        x += step * scale
        if np.abs(step).max() * scale <= (1e-10 if attempt < 4 else 1e-7) * np.abs(x).max():
            return x
    return None


def _iterative(matrix: Any) -> Method:
    from scipy.sparse.linalg import bicgstab

    def method(b: np.ndarray) -> np.ndarray | None:
        # A random start: from zero, a right-hand side with one entry breaks BiCGSTAB down.
        guess = np.random.default_rng(0).random(len(b)) / len(b)
        with np.errstate(all="ignore"):
            x, status = bicgstab(matrix, b, guess, rtol=1e-7, maxiter=1500)
        return x if status == 0 else None

    return method


def _direct(matrix: Any) -> Method:
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    @functools.cache
    def factors() -> Any:
        order = reverse_cuthill_mckee(matrix)
        entries = matrix[order][:, order].tocoo()
        if np.abs(entries.row - entries.col).max() * float(matrix.shape[0]) > _MAX_FILL:
            return None
        try:
            # Diagonally dominant, so no pivoting is needed.
            return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            return None

    return lambda b: None if factors() is None else factors().solve(b)
