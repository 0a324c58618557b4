"""A first guess at the unknowns that set the pace, from how often the nodes changed.

The time unit is sought over many powers of ten. Far from the right pace, either nothing changes or
everything is forgotten, and a descent would find no slope to follow.
"""

import numpy as np

from ..shared.unknowns import Unknowns
from ..surveys.steps import Surveys

_GUESSED_SWEEPS = (0.01, 2.0)  # the least and the most in a typical step
_GUESSED_NOISE = 0.2  # as a share of the rate of copying


class PaceGuess:
    """Guesses the time unit, the adoption and the noise, where they are fitted."""

    def __init__(self, surveys: Surveys, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        self._gap = np.median(surveys.spans)
        self._sweeps = _sweeps_in_a_step(surveys)

    def completed(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, with the guesses in place."""
        unknowns = self._unknowns
        values = unknowns.values(vector)
        values[unknowns.indices("time_unit")] = self._gap / self._sweeps

        # With the unit given, it is the rates that must be brought to the pace of the data.
        time_unit = unknowns.conditions(unknowns.searched(values)).time_unit
        pace = self._sweeps * time_unit / self._gap
        values[unknowns.indices("adoption")] = pace
        values[unknowns.indices("noise")] = _GUESSED_NOISE * pace
        return np.clip(unknowns.searched(values), unknowns.low, unknowns.high)


def _sweeps_in_a_step(surveys: Surveys) -> float:
    """Those at which voters would first change as often as the nodes did."""
    changes = 0.0
    disagreement = 0.0
    for stretch in surveys.stretches:
        changes += stretch.steps.changed.sum()
        disagreement += np.nansum(stretch.disagreement()[stretch.steps.paired])
    return float(np.clip(changes / max(disagreement, 1), *_GUESSED_SWEEPS))
