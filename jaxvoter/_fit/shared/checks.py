"""The tests of a fit, and how several of them make one verdict.

A fit is tested in several ways, and fails if it fails any. So that a true model is not rejected
more often for that, the least p-value is multiplied by their number, after Bonferroni.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._pickles import pickled_part
from ..._results.estimates import Estimate

# A fit with a smaller p-value does not reproduce its data. The tests are only roughly chi-squared,
# so the level is well below the usual 5%, at which a fit is only called doubtful.
POOR_FIT = 0.001
DOUBTFUL_FIT = 0.05
# A test with fewer degrees of freedom tests nothing. They need not be whole.
LEAST_FREEDOM = 0.5


@pickled_part
class Check(NamedTuple):
    """One test of a fit, with the quantities on which data and fit were compared."""

    title: str  # what is tested, as in "changes by degree"
    misfit: float  # roughly chi-squared if the model is right
    degrees_of_freedom: float  # negative if there are more unknowns than measured quantities
    groups: tuple[str, ...]  # a label for each quantity
    observed: Estimate  # the quantities in the data
    predicted: np.ndarray  # the same under the fit
    worst: str = ""  # the largest discrepancy, in words

    @property
    def tested(self) -> bool:
        return self.degrees_of_freedom >= LEAST_FREEDOM

    @property
    def p_value(self) -> float:
        """With no freedom left the misfit should be zero. One degree shows if it is far off."""
        return float(chdtrc(max(self.degrees_of_freedom, 1), self.misfit))


def worst_of(checks: Iterable[Check]) -> Check:
    """The check with the least p-value. Of equals, it is the one that tests the most."""
    return min(checks, key=lambda check: (check.p_value, -check.degrees_of_freedom))


def corrected_p_value(check: Check, checks: Iterable[Check]) -> float:
    """The p-value of one of `checks`, with an allowance for the others."""
    num_tests = max(sum(other.tested for other in checks), 1)
    return min(num_tests * check.p_value, 1.0)


def outcome_of(check: Check, checks: Iterable[Check]) -> str:
    """The verdict on one of `checks` in a few words, with its corrected p-value."""
    p_value = corrected_p_value(check, checks)
    if p_value >= DOUBTFUL_FIT:
        return f"passed, p = {p_value:.2g}" if check.tested else "nothing left to test"
    return f"{'FAILED' if p_value < POOR_FIT else 'doubtful'}, p = {p_value:.2g}"
