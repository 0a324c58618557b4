"""The loss of logs as a search needs it: in float64, with its gradient and its curvature.

Let r be a rate, and g its gradient in the unknowns. The curvature is the sum of g gᵀ / r² over the
changes. That is the Hessian itself in any unknown of which the rates are linear functions, and has
the same mean in all others. Unlike the Fisher information, it stays finite where a rate is zero.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from ..._base.arrays import quietly
from ..._base.checks import renewed
from ..._base.types import Values
from ..._network.adjacency import Adjacency
from ..._process.options import Options
from ..._theory.precision import float64
from ..nodes.dynamics import Dynamics, Linearised, not_differentiable
from ..shared.unknowns import Unknowns
from .loss import Pace, row_losses, row_rates
from .prepare import Logs
from .rows import Rows

# A search may try values that rule a change out. Every rate is raised by this part of the mean
# rate, so that such a change costs 46 in the loss, and not infinity.
_LEAST_RATE = 1e-20
_UNIT_SPAN = np.ones(())  # so that `Dynamics.sweeps` is those in one unit of the data's time


class Prediction(NamedTuple):
    """The predictions for one part of one log."""

    log: int  # the number of that log
    rows: Rows
    rates: np.ndarray  # [row, opinion]
    slopes: np.ndarray  # [row, opinion, unknown]


class Point(NamedTuple):
    """The loss at one value of the unknowns. Where the process is undefined, it is infinite."""

    loss: float
    gradient: np.ndarray
    curvature: np.ndarray


class _Remembered(NamedTuple):
    """The latest point that a `Predictor` worked out."""

    vector: bytes
    point: Point


class Predictor:
    """Predicts the rates in some rows, of which each log has one set, at any vector of unknowns."""

    def __init__(self, logs: Logs, unknowns: Unknowns) -> None:
        self.logs = logs
        self.unknowns = unknowns
        self.rows: Sequence[Rows] = [log.rows for log in logs.each]
        self._least_rate = _LEAST_RATE / logs.mean_wait
        self._linearised = [
            Linearised(log.ground, log.zealots, len(logs.opinions), _UNIT_SPAN, unknowns)
            for log in logs.each
        ]
        self._latest: _Remembered | None = None

    def for_rows(self, rows: Sequence[Rows]) -> "Predictor":
        """The predictor of the same process in other rows."""
        other = copy.copy(self)
        other.rows = rows
        other._latest = None  # noqa: SLF001
        return other

    def __call__(self, vector: np.ndarray) -> Point:
        # A search asks for the loss and for the curvature at the same vector, one after another.
        if self._latest is None or self._latest.vector != vector.tobytes():
            self._latest = _Remembered(vector.tobytes(), self._point(vector))
        return self._latest.point

    def predictions(self, vector: np.ndarray) -> Iterator[Prediction]:
        """Those of each part in turn, so that they need not all be held at once."""
        for index, (log, rows) in enumerate(zip(self.logs.each, self.rows)):
            with float64():
                arcs = jax.device_put(renewed(log.stints.arcs))
                dynamics = renewed(self._linearised[index](vector))
                pace = _pace_with_slopes(arcs, log.stints.node, *dynamics)
            for part in rows.parts():
                with float64():
                    rates, slopes = jax.device_get(_rates_with_slopes(part, arcs, *pace))
                yield Prediction(index, part, rates + self._least_rate, slopes)

    @quietly
    def _point(self, vector: np.ndarray) -> Point:
        size = len(vector)
        conditions = self.unknowns.conditions(vector)
        loss = 0.0 if np.all(np.asarray(conditions.noise_shares) >= 0) else np.inf
        gradient = np.zeros(size)
        curvature = np.zeros((size, size))

        for _, rows, rates, slopes in self.predictions(vector):
            changed = np.nonzero(rows.arrivals)
            arrivals = rows.arrivals[changed]
            log_slopes = slopes[changed] / rates[changed][:, None]
            loss += float(row_losses(rows, rates).sum())
            gradient += np.tensordot(rows.duration, slopes, 1).sum(axis=0) - arrivals @ log_slopes
            curvature += (log_slopes.T * arrivals) @ log_slopes

        if not np.isfinite(loss):
            return Point(np.inf, np.zeros(size), np.zeros((size, size)))
        if not np.isfinite(gradient).all():
            raise not_differentiable(conditions)
        return Point(loss, gradient, curvature)


@jax.jit
def _pace_with_slopes(
    arcs: Adjacency, node: Values, dynamics: Dynamics, slopes: Dynamics
) -> tuple[Pace, Pace]:
    """The pace, and the slopes of its float arrays. Each has a last axis by unknown.

    `arcs` and `node` are those of the stints.
    """

    def along(slope: Values) -> tuple[Pace, Pace]:
        def pace_at(log_rate: Array) -> Pace:
            return Pace.of(arcs, log_rate, Options(), sweeps=1.0)

        return jax.jvp(pace_at, (dynamics.log_rate,), (slope,))

    pace, pace_slopes = jax.vmap(along, in_axes=-1, out_axes=(None, -1))(slopes.log_rate)
    return (
        pace._replace(options=dynamics.options.at(node), sweeps=dynamics.sweeps),
        pace_slopes._replace(options=slopes.options.at(node), sweeps=slopes.sweeps),
    )


@jax.jit
def _rates_with_slopes(
    rows: Rows, arcs: Adjacency, pace: Pace, slopes: Pace
) -> tuple[Array, Array]:
    varying, constant = eqx.partition(pace, eqx.is_inexact_array)

    def rates(varying: Pace) -> Values:
        return row_rates(rows, arcs, eqx.combine(varying, constant), strict=False)

    def along(slope: Pace) -> tuple[Array, Array]:
        return jax.jvp(rates, (varying,), (slope,))

    return jax.vmap(along, in_axes=-1, out_axes=(None, -1))(slopes)
