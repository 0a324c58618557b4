"""A first guess at the unknowns that set the pace, from how often the nodes changed.

The time unit is sought over many powers of ten. Far from the right pace, either nothing changes or
everything is forgotten, and a descent would find no slope to follow.
"""

import numpy as np

from ..shared.unknowns import Unknowns

# The time unit may be this many times a typical span of the data, or that part of it. A covariate
# can move all the rates by a large factor, which the unit must then make up for.
UNIT_REACH = 1e7

_GUESSED_NOISE = 0.2  # as a share of the rate of copying


class PaceGuess:
    """Guesses the time unit, the adoption and the noise, where they are fitted.

    Args:
        unknowns: What is fitted.
        sweep: The time unit at which voters would change as often as the nodes did.
    """

    def __init__(self, unknowns: Unknowns, sweep: float) -> None:
        self._unknowns = unknowns
        self._sweep = sweep

    def completed(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, with the guesses in place."""
        unknowns = self._unknowns
        values = unknowns.values(vector)
        values[unknowns.indices("time_unit")] = self._sweep

        # With the unit given, it is the rates that must be brought to the pace of the data.
        time_unit = unknowns.conditions(unknowns.searched(values)).time_unit
        pace = time_unit / self._sweep
        values[unknowns.indices("adoption")] = pace
        values[unknowns.indices("noise")] = _GUESSED_NOISE * pace
        return np.clip(unknowns.searched(values), unknowns.low, unknowns.high)
