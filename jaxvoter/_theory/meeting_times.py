"""The mean time for walkers from each pair of nodes to meet, by dense algebra.

With L = diag(r) - c it solves L tau + tau L' = 1 off the diagonal, with zeros on it. Reversible
rates make L similar to a symmetric matrix, whose eigenvectors solve that equation for any source on
the diagonal; conjugate gradients find the N sources that give the zeros. Derivatives are those of
the equation and never of the eigenvectors, which repeat on a symmetric graph.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import group_sum, iterate, namespace, quietly
from .._base.checks import is_concrete, require, warn
from .._base.machine import require_memory
from .._base.types import Values
from .._network.network import NetworkLike, as_network
from .._process.models import AbstractModel
from .._process.process import Process
from .._process.starts import StartLike, as_mean_start
from . import diffusion
from .pair_closure import INSTEAD

MAX_NODES = 6000
_MAX_ROUNDS, _MATRICES = 200, 8
# Past these the theory was over 10% off on some networks: N_eff in sweeps, and the standard
# deviation and the maximum of the meeting times over their mean.
_FEW_SWEEPS, _SPREAD, _LONGEST = 16, 0.4, 1.7


class MeetingSystem:
    @quietly
    def __init__(self, net: NetworkLike, model: AbstractModel) -> None:
        self.net = net = as_network(net)
        if net.adjacency.nodes is not None:
            raise ValueError("Meeting times take one network at a time, and not a stack.")
        if not 2 <= (size := net.num_nodes) <= MAX_NODES:
            raise ValueError(
                f"Meeting times are for 2 to {MAX_NODES:,} nodes, since they cost N^3, and this "
                f"network has {size:,}. {INSTEAD}"
            )
        require_memory(8 * _MATRICES * size**2, "Solving for meeting times", INSTEAD)
        process = Process(net, model)
        process.require_one_source()
        self.weights = process.conserved_weights()
        log_rate = process.with_checked_weights(process.rates.log_rate)
        given = (net.adjacency.copier, net.adjacency.source, log_rate, self.weights)
        solved: tuple[Values, ...] = _solve(*given) if is_concrete(given) else _compiled(*given)
        times, self.copying, reversible, accurate = solved
        times = require(
            times, reversible, f"Meeting times need reversible rates, and these are not. {INSTEAD}"
        )
        self.times = require(
            times,
            accurate,
            "The rates are too uneven, or the network too nearly disconnected, for meeting times "
            "in this precision. Use milder parameters; under a trace, turn on jax_enable_x64.",
        )
        self.effective_size = 2 * (self.weights[:, None] * self.times * self.weights[None]).sum()

    def consensus_time(self, initial: StartLike) -> Values:
        for doubt in self.doubts():
            warn(f"{doubt} {INSTEAD}")
        start = as_mean_start(initial, self.net)
        omega = diffusion.opinion_weights(start, self.weights, self.net.num_nodes)
        return self.effective_size * diffusion.mean_time(omega)

    def doubts(self) -> list[str]:
        """Reasons to distrust the consensus time. They are known only outside a trace."""
        if not is_concrete(self.times):
            return []
        if self.effective_size * np.median(self.copying.sum(axis=1)) < _FEW_SWEEPS:
            return ["Consensus takes only a few sweeps here, so the meeting theory may be far off."]
        z, ratios = self.weights, self.times / (self.effective_size / 2)
        if z @ ratios**2 @ z > 1 + _SPREAD**2 or ratios.max() > _LONGEST:
            return [
                "Some pairs take much longer to meet than others, as on a ring, along a chain or "
                "across a bottleneck, so the meeting theory may be far off."
            ]
        return []


def _solve(copier: Values, source: Values, log_rate: Values, weights: Values) -> tuple[Values, ...]:
    """The times, the rates as a matrix, whether those are reversible, and whether all went well."""
    xp, size = namespace(copier, log_rate, weights), len(weights)
    if xp is np:
        copying = group_sum(np.exp(log_rate), copier * size + source, size * size)
    else:
        copying = jnp.zeros(size * size).at[copier * size + source].add(jnp.exp(log_rate))
    copying, apart = copying.reshape(size, size), ~xp.eye(size, dtype=bool)
    rate = copying.sum(axis=1)
    held = (copying, rate, xp.sqrt(weights))
    inverse = _Inverse(*(held if xp is np else lax.stop_gradient(held)))
    if xp is np:
        times = inverse(1.0 * apart)
        moved = rate[:, None] * times - copying @ times
    else:

        def equation(times: Values) -> Values:
            off = jnp.where(apart, times, 0)
            both = (rate[:, None] + rate[None]) * off - copying @ off - off @ copying.T
            return jnp.where(apart, both, times)

        times = lax.custom_linear_solve(
            equation,
            apart.astype(copying.dtype),
            lambda _, b: inverse(b),
            lambda _, b: inverse(b, transposed=True),
        )
        moved = lax.stop_gradient(rate[:, None] * times - copying @ times)
    # The residual, beside the terms whose difference it is.
    scale = 1 + (rate[:, None] + rate[None]) * times
    exact = ~apart | (
        xp.abs(moved + moved.T - 1) < (1e-6 if times.dtype == np.float64 else 1e-2) * scale
    )
    return times, copying, inverse.reversible, exact.all() & inverse.resolved


@jax.jit
def _compiled(*given: Values) -> tuple[Values, ...]:
    with jax.default_matmul_precision("highest"):
        return _solve(*map(jnp.asarray, given))


class _Inverse:
    """Solves the equation for any right-hand side. `root` is the square root of z."""

    def __init__(self, copying: Values, rate: Values, root: Values) -> None:
        self.xp = xp = namespace(copying, root)
        self.rate, self.root, epsilon = rate, root, np.finfo(copying.dtype).eps
        scaled = root[:, None] * copying / root[None]
        self.reversible = xp.all(xp.abs(scaled - scaled.T) <= 1e-3 * scaled)
        # The zero eigenvalue is moved above all the others, where rounding cannot mix it in.
        lifted = xp.diag(rate) - (scaled + scaled.T) / 2 + 3 * rate.max() * xp.outer(root, root)
        values, self.vectors = xp.linalg.eigh(xp.where(xp.isfinite(lifted), lifted, 0))
        self.resolved = values[0] > 30 * epsilon * values[-1]
        values = xp.where(xp.arange(len(rate)) == len(rate) - 1, 0, values)
        sums = values[:, None] + values[None]
        self.damping = xp.where(sums > 0, 1 / xp.where(sums > 0, sums, 1), 0)
        self.tolerance = 1e-10 if epsilon < 1e-10 else 1e-5

    def __call__(self, rhs: Values, transposed: bool = False) -> Values:
        xp, vectors, both = self.xp, self.vectors, self.xp.outer(self.root, self.root)
        apart, scale = ~xp.eye(len(both), dtype=bool), 1 / both if transposed else both
        sources = xp.where(apart, rhs * scale, 0)
        spectrum = vectors.T @ sources @ vectors
        sinks, level = self._sinks(self._diagonal(spectrum), -(sources * both).sum())
        solution = vectors @ (self.damping * (spectrum + self._spectrum(sinks))) @ vectors.T
        return xp.where(apart, (solution + level * both) / scale, rhs)

    def _spectrum(self, diagonal: Values) -> Values:
        return (self.vectors.T * diagonal[None]) @ self.vectors

    def _diagonal(self, spectrum: Values) -> Values:
        return ((self.vectors @ (self.damping * spectrum)) * self.vectors).sum(axis=1)

    def _sinks(self, offset: Values, total: Values) -> tuple[Values, Values]:
        """d and m with diagonal(spectrum(d)) + offset + m z = 0 and z.d = total."""
        z = self.root**2
        guide = self.rate * z / (z @ (self.rate * z))

        def projected(residual: Values) -> Values:
            return residual - z * (guide @ residual)

        def step(state: tuple[Values, ...]) -> tuple[Values, ...]:
            sinks, residual, direction, norm, rounds = state
            image = self._diagonal(self._spectrum(direction))
            length = norm / (direction @ image)
            residual = residual - length * image
            wanted = self.rate * (kept := projected(residual))
            later = wanted @ kept
            return (
                sinks + length * direction,
                residual,
                wanted + later / norm * direction,
                later,
                rounds + 1,
            )

        residual = -offset - self._diagonal(self._spectrum(total * guide))
        direction = self.rate * (kept := projected(residual))
        small = self.tolerance**2 * (residual @ (self.rate * residual))
        start: tuple[Values, ...] = (
            total * guide,
            residual,
            direction,
            direction @ kept,
            np.array(0, np.int32),
        )
        sinks, residual, *_ = iterate(
            lambda state: (state[3] > small) & (state[4] < _MAX_ROUNDS), step, start, self.xp is jnp
        )
        return sinks, guide @ residual
