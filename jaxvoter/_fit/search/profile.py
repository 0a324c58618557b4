"""Profile-likelihood intervals around an optimum.

The profile of one unknown is the least loss that the others can reach while it is held. By Wilks's
theorem, its 95% interval holds the values at which

    sqrt(2 (profile - least loss) / inflation) ≤ 1.96.

The inflation is 1 for a true likelihood. For another loss it is the variance of the estimate, over
the variance that the curvature of the loss implies. The left side is nearly linear in the unknown.
So each edge is bracketed by a few steps outward, and then found by Brent's method. Only values of
the loss decide where it lies, so a jump or a flat stretch cannot bring it closer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._results.estimates import Z95
from .directions import damped
from .landscape import Landscape, Optimum, ValueAndGrad, scale_between

# Every point of a profile costs a descent. With more unknowns, intervals come from the curvature.
# A loss that offers its curvature needs only short descents, and can afford more.
_MOST_PROFILED = 5
_MOST_PROFILED_WITH_CURVATURE = 30

_NUDGE = 1e-4  # the step of a finite difference, as a share of each unknown's scale
_LEAST_CURVATURE = 1e-6  # so that a flat direction gets an error far wider than its scale
_FLAT_ERROR = _LEAST_CURVATURE**-0.5  # that error, in scales

# The first step outward, in standard errors, lands just past the edge if the loss is a parabola.
_FIRST_STEP = 2.1
_GROWTH = 1.5  # of each further step
# No step is longer than this part of the bounds, lest it jump into another basin. Where the valley
# cannot be followed by its curvature, none is longer than 1 either.
_STEPS_ACROSS = 12
_EDGE_RESOLUTION = 200  # an edge is found to this part of the last step
_NEAR_ENOUGH = 0.03  # or to this many standard errors, for a loss that offers its curvature
_OFF_THE_VALLEY = 10  # a guess at the profile whose loss rises by more has missed it
_RISE_WHERE_UNDEFINED = 1e12  # in place of infinity, which Brent's method cannot take


class Interval(NamedTuple):
    """One unknown's 95% interval, which stops at the bounds."""

    edges: tuple[float, float]
    rises: dict[float, float]  # the profile above the least loss, over the inflation, where tried
    ends: tuple[Optimum, ...] = ()  # the profile's optimum at or just past each edge


def hessian(
    value_and_grad: ValueAndGrad, vector: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The Hessian by differences of the gradient, with no eigenvalue below `_LEAST_CURVATURE`."""
    scale = scale_between(low, high)
    # Each nudge points towards the middle, so that it stays within the bounds.
    nudges = np.where(vector > (low + high) / 2, -_NUDGE, _NUDGE) * scale

    _, gradient = value_and_grad(vector)
    nudged = np.array([value_and_grad(vector + nudge)[1] for nudge in np.diag(nudges)])
    differences = ((nudged - gradient) / nudges[:, None]).reshape(len(vector), len(vector))

    scales = np.outer(scale, scale)
    curvatures, axes = np.linalg.eigh((differences + differences.T) / 2 * scales)
    return (axes * np.maximum(curvatures, _LEAST_CURVATURE)) @ axes.T / scales


def nominal_covariance(
    landscape: Landscape, vector: np.ndarray, flat_error: float = 1
) -> np.ndarray:
    """The inverse of the loss's curvature.

    If the loss offers that itself, a flat direction gets an error of `flat_error` scales.
    """
    if landscape.curvature is not None:
        return np.linalg.inv(damped(landscape.curvature(vector), flat_error * landscape.scale))
    return np.linalg.pinv(
        hessian(landscape.value_and_grad, vector, landscape.low, landscape.high), 0, hermitian=True
    )


def curvature_errors(landscape: Landscape, vector: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(np.diag(nominal_covariance(landscape, vector))))


def profile_intervals(
    landscape: Landscape, optimum: Optimum, inflation: np.ndarray
) -> Iterator[Interval]:
    """The interval of each unknown in turn."""
    most = _MOST_PROFILED if landscape.curvature is None else _MOST_PROFILED_WITH_CURVATURE
    is_normal = len(optimum.vector) > most
    covariance = nominal_covariance(landscape, optimum.vector, _FLAT_ERROR if is_normal else 1)
    errors = np.sqrt(inflation * np.abs(np.diag(covariance)))

    for index, (value, error) in enumerate(zip(optimum.vector, errors)):
        if is_normal:
            lower = max(value - Z95 * error, landscape.low[index])
            upper = min(value + Z95 * error, landscape.high[index])
            yield Interval((lower, upper), {})
        else:
            profile = _Profile(landscape, optimum, index, inflation[index], covariance[index])
            edges = (profile.edge(-error), profile.edge(error))
            ends = (profile.beyond(edges[0], -1), profile.beyond(edges[1], 1))
            yield Interval(edges, profile.rises, ends)


class _Profile:
    """The profile of one unknown, worked out where it is asked for."""

    def __init__(
        self,
        landscape: Landscape,
        optimum: Optimum,
        index: int,
        inflation: float,
        covariances: np.ndarray,
    ) -> None:
        """`covariances` are those of this unknown with each of them."""
        self.landscape = landscape
        self.optimum = optimum
        self.index = index
        self.inflation = inflation
        self.rises = {float(optimum.vector[index]): 0.0}
        self._valley = covariances / covariances[index]
        self._visited = [optimum]

    def edge(self, signed_error: float) -> float:
        """The edge of the interval, on the side to which `signed_error` points."""
        low = self.landscape.low[self.index]
        high = self.landscape.high[self.index]
        direction = np.sign(signed_error)
        longest = (high - low) / _STEPS_ACROSS
        if self.landscape.curvature is None:
            longest = min(longest, 1.0)
        step = min(_FIRST_STEP * abs(signed_error), longest)
        inner = float(self.optimum.vector[self.index])
        while True:
            outer = float(np.clip(inner + direction * step, low, high))
            if self._excess(outer) >= 0:
                return brentq(self._excess, inner, outer, xtol=step / _EDGE_RESOLUTION)
            if outer in (low, high):
                return outer
            inner = outer
            step = min(_GROWTH * step, longest)

    def beyond(self, edge: float, direction: int) -> Optimum:
        """Of the optima that were found at `edge` or past it, the nearest."""

        def distance(optimum: Optimum) -> tuple[bool, float]:
            offset = direction * (optimum.vector[self.index] - edge)
            return offset < 0, abs(offset)

        return min(self._visited, key=distance)

    def _excess(self, value: float) -> float:
        """By how many standard errors `value` lies outside the interval."""
        if value not in self.rises:
            profiled = self.landscape.descend(self._start_for(value), held=self.index)
            rise = max(profiled.loss - self.optimum.loss, 0) / self.inflation
            self.rises[value] = min(rise, _RISE_WHERE_UNDEFINED)
            self._visited.append(profiled)

        excess = float(np.sqrt(2 * self.rises[value])) - Z95
        is_near = self.landscape.curvature is not None and abs(excess) < _NEAR_ENOUGH
        return 0.0 if is_near else excess

    def _start_for(self, value: float) -> np.ndarray:
        """Where the other unknowns are likely to end, so that their descent is short."""
        vectors = (optimum.vector for optimum in self._visited)
        nearest = min(vectors, key=lambda vector: abs(vector[self.index] - value))
        is_held = np.arange(len(nearest)) == self.index
        if self.landscape.curvature is not None:
            ahead = nearest + (value - nearest[self.index]) * self._valley
            start = self.landscape.clip(np.where(is_held, value, ahead))
            if self.landscape.loss(start) < self.optimum.loss + _OFF_THE_VALLEY * self.inflation:
                return start
        return np.where(is_held, value, nearest)
