"""Finds the edges of intervals that a wall has put there, and not the data.

As one unknown moves along its profile, the others make up for it. If one of those meets a bound
that is only there to end the search, the loss rises at once and the interval closes too soon. So
it does where the process becomes undefined.
"""

from collections.abc import Sequence

import numpy as np

from ..search.landscape import Optimum
from ..search.profile import Interval
from .objective import Objective

_PULL_ON_A_BOUND = 0.1  # a loss that falls more slowly than this beyond a bound has levelled off
_UPPER = 1  # the side of an interval


def edges_at_walls(objective: Objective, intervals: Sequence[Interval]) -> np.ndarray:
    """For each edge [unknown, side], whether it lies at a wall. Times are not examined."""
    unknowns = objective.unknowns
    at_wall = np.zeros((unknowns.size, 2), bool)
    if objective.nodes is None:
        return at_wall

    is_share = unknowns.mask("noise_shares")
    for index, interval in enumerate(intervals):
        for side, end in enumerate(interval.ends):
            # Shares that add up to more than 1 are undefined, but that limit is a true one.
            is_undefined = np.isinf(end.loss) and not is_share[index]
            at_wall[index, side] = is_undefined or _is_held_back(objective, end, index)

    # The noise is per sweep, so it rightly follows a unit that has no upper limit to its bound.
    for unit in np.flatnonzero(unknowns.is_endless & unknowns.mask("time_unit")).tolist():
        if intervals[unit].edges[_UPPER] == unknowns.high[unit] and not at_wall[unit, _UPPER]:
            at_wall[unknowns.indices("noise"), _UPPER] = False
    return at_wall


def _is_held_back(objective: Objective, end: Optimum, profiled: int) -> bool:
    """Whether an endless unknown, other than the `profiled` one, presses on a bound."""
    unknowns = objective.unknowns
    outward = np.zeros(unknowns.size)
    outward[unknowns.is_endless & (end.vector >= unknowns.high)] = 1
    # A rate of zero is a true limit, so only the unit has a wall below.
    outward[unknowns.is_endless & unknowns.mask("time_unit") & (end.vector <= unknowns.low)] = -1
    outward[profiled] = 0
    if not outward.any():
        return False

    pull = -objective.landscape.gradient(end.vector) * outward
    return bool(pull.max() > _PULL_ON_A_BOUND)
