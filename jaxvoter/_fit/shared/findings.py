"""What a fit has found, before it is put in the form that the user sees."""

from typing import NamedTuple

import numpy as np

from .checks import Check
from .solution import Solution


class Scan(NamedTuple):
    """The coarse scan of the bounds with which a search began, for plots."""

    points: np.ndarray  # the free parameters of the model and the rule, [point, parameter]
    losses: np.ndarray  # the loss at each, [point]
    log_means: np.ndarray  # the predicted log mean times, [point, observation with times]


class Finding(NamedTuple):
    """One optimum with its errors and its tests."""

    solution: Solution
    vector: np.ndarray  # the unknowns, on the search's scale
    edges: np.ndarray  # of their intervals, on the same scale, [unknown, side]
    at_wall: np.ndarray  # which of those were left open, since a profile could not be followed
    checks: dict[str, Check]
    inflation: np.ndarray  # each unknown's variance, over what the curvature of the loss implies
    profile: tuple[np.ndarray, np.ndarray] | None  # values of the first unknown, and the loss there

    @property
    def met_a_wall(self) -> bool:
        return bool(self.at_wall.any())
