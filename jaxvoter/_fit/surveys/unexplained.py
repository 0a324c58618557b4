"""Counts the answers that a fitted process all but rules out.

Every chance has a floor, so such answers leave the loss finite, and the fit goes on without them.
Yet even the true process gives a few answers that no replicate has. So they count only if they are
far more than one replicate has that none of the others shares, as in Good and Turing's estimate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtrc

from ..shared.checks import POOR_FIT
from .loss import LEAST_CHANCE
from .steps import Surveys

_NEXT_TO_NO_CHANCE = 2 * LEAST_CHANCE  # the floor, and as much again
_SEEN_ONCE = 1.5  # sightings; it lies between one and two, so that rounding cannot matter


def count_unexplained(
    surveys: Surveys, rough: Sequence[np.ndarray], true: Sequence[np.ndarray], chains: int
) -> int:
    """The number of such answers, or 0 if chance accounts for them.

    Args:
        surveys: The data.
        rough: For each stretch, the uncorrected chances of the answers.
        true: The true ones, which may be frequencies among replicates.
        chains: The number of those replicates.
    """
    count = 0
    expected = 0.0
    for stretch, rough_chances, true_chances in zip(surveys.stretches, rough, true):
        is_missed = rough_chances < _NEXT_TO_NO_CHANCE
        is_unseen = true_chances < _NEXT_TO_NO_CHANCE
        count += int(stretch.steps.outcomes[is_missed & is_unseen].sum())
        expected += true_chances[is_missed & (true_chances < _SEEN_ONCE / chains)].sum()

    if not count:
        return 0
    chance_of_so_many = pdtrc(count - 1, expected)
    return count if chance_of_so_many < POOR_FIT else 0
