"""Descends a loss that is a staircase in some unknowns, as it is in the threshold of a rule.

Such an unknown has no slope, so a descent leaves it where it is. It is tried at every point of a
grid instead, in turns with descents in the other unknowns.
"""

from collections.abc import Callable

import numpy as np

from .landscape import Landscape, Optimum

_GRID_POINTS = 50  # between 0 and 1 they fall between the fractions of up to seven neighbours
_MOST_TURNS = 4
_SAME_STEP = 1e-6  # losses that differ by less are on one step of the staircase


def descend_stairs(
    landscape: Landscape,
    descend: Callable[[np.ndarray], Optimum],
    start: np.ndarray,
    suspects: np.ndarray,
) -> Optimum:
    """The optimum from `start`. Only the unknowns with the indices `suspects` may be stairs."""
    optimum = descend(start)
    if landscape.curvature is None or not suspects.size:
        return optimum

    stairs = suspects[np.diag(landscape.curvature(optimum.vector))[suspects] == 0]
    for _ in range(_MOST_TURNS if stairs.size else 0):
        vector = optimum.vector
        for index in stairs:
            vector = _lowest_step(landscape, vector, index)

        before = optimum.loss
        optimum = descend(vector)
        if optimum.loss > before - _SAME_STEP:
            break
    return optimum


def _lowest_step(landscape: Landscape, vector: np.ndarray, index: int) -> np.ndarray:
    """`vector`, with one unknown in the middle of the step on which the loss is least."""
    fractions = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    grid = landscape.low[index] + fractions * (landscape.high - landscape.low)[index]
    vectors = np.tile(vector, (_GRID_POINTS + 1, 1))
    vectors[:, index] = np.sort(np.append(grid, vector[index]))

    losses = np.array([landscape.loss(one) for one in vectors])
    lowest = np.flatnonzero(losses <= losses.min() + _SAME_STEP)
    return vectors[lowest[len(lowest) // 2]]
