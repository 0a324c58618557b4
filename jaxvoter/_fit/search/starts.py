"""Chooses where to start descending, so that a search finds every optimum within the bounds.

The loss is first scanned on points that fill the bounds evenly: a regular grid for one parameter,
and a Sobol sequence for more. A point that is no higher than its nearest neighbours marks a basin,
and a descent starts from each of the lowest few.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 6  # that a Sobol point must beat


class Density(NamedTuple):
    """How many points a scan has. Sobol points are evenly spread only in powers of two."""

    line: int  # for one parameter
    plane: int  # for two
    space: int  # for more
    starts: int  # the most dips from which to descend


# These are rules of thumb: more points and starts find narrower basins, and take longer.
DENSE = Density(61, 128, 256, starts=6)  # a step of 0.1 within the default bounds of alpha
MEDIUM = Density(16, 64, 64, starts=6)
SPARSE = Density(8, 16, 32, starts=2)


def sobol_points(dimension: int, number: int) -> np.ndarray:
    """Points that fill the unit cube evenly, and are the same at every call."""
    from scipy.stats import qmc  # slow to import, and most fits have one parameter

    return qmc.Sobol(dimension, rng=0).random(number)


def scan_points(low: np.ndarray, high: np.ndarray, density: Density) -> np.ndarray:
    """Where to scan a loss, as [point, parameter]."""
    dimension = len(low)
    if dimension == 0:
        return np.zeros((1, 0))
    if dimension == 1:
        return np.linspace(low, high, density.line)
    number = density.plane if dimension == 2 else density.space
    return low + (high - low) * sobol_points(dimension, number)


def lowest_dips(points: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """The indices of the points that are no higher than their neighbours, best first."""
    if len(points) == 1:
        return np.zeros(1, int)

    scaled = points / np.ptp(points, axis=0)
    on_a_line = points.shape[1] == 1
    num_neighbours = 2 if on_a_line else _NEIGHBOURS

    # Each point is found as its own nearest, in column 0.
    _, nearest = KDTree(scaled).query(scaled, 1 + num_neighbours)
    if on_a_line:
        ends = [0, -1]  # which have one neighbour only
        nearest[ends, 2] = nearest[ends, 1]

    dips = np.flatnonzero(losses <= losses[nearest].min(axis=1))
    return dips[np.argsort(losses[dips])]
