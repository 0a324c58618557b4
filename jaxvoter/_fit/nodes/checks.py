"""Tests a fit on the counts of `groups.py`.

Let r be the observed counts of one test, less the expected ones. The fit has already absorbed a
part of r. So r, and the r of each replicate, are reduced by what a fit would absorb, to first
order. With C the covariance of what is left,

    rᵀ C⁻¹ r

is roughly chi-squared. Small counts give it longer tails, so it is scaled to the chi-squared law
that has the same mean and variance as it has among the replicates, after Satterthwaite.

Only the test of transitions judges how many changes there were. The others judge how that many
are shared out, so that each failure points to a cause of its own.
"""

from typing import NamedTuple

import numpy as np

from ..._results.estimates import Estimate
from ..shared.checks import Check
from .groups import Groups

TITLES = {
    "transitions": "transitions between opinions",
    "disagreement": "changes by the share of neighbours who disagree",
    "degree": "changes by degree",
    "period": "changes over time",
}
# A count that varies less is far from normal. It is judged as if it varied this much.
_LEAST_VARIANCE = 1.0
# Most rules bend the response to disagreement, so that one direction counts this many times more.
_STRESS_ON_BEND = 2
_TELLING_DEVIATION = 1.5  # in standard deviations; a smaller one explains no failure


class Counts(NamedTuple):
    """The changes of opinion in each group."""

    observed: np.ndarray  # in the data
    expected: np.ndarray  # under the fit
    spread: np.ndarray  # their standard deviation under the fit
    residual: np.ndarray  # observed less expected, less what a fit absorbs
    replicated: np.ndarray  # the same of each replicate, [replicate, group]


def check_counts(groups: Groups, counts: Counts) -> dict[str, Check]:
    checks = {}
    for name in dict.fromkeys(groups.tests.tolist()):
        own = groups.tests == name
        sharing = _sharing(groups.families[own], counts.expected[own])
        beyond_totals = np.eye(own.sum()) - sharing
        residual = beyond_totals @ counts.residual[own]
        replicated = counts.replicated[:, own] @ beyond_totals.T
        misfit, freedom = _misfit(residual, replicated, groups.bends[own, None])

        sizes = groups.sizes[own]
        checks[name] = Check(
            title=TITLES[name],
            misfit=misfit,
            degrees_of_freedom=freedom,
            groups=tuple(groups.labels[own]),
            observed=Estimate(counts.observed[own] / sizes, counts.spread[own] / sizes),
            predicted=counts.expected[own] / sizes,
            worst=_worst_group(groups, counts, own, sharing),
        )
    return checks


def _misfit(residual: np.ndarray, replicated: np.ndarray, bend: np.ndarray) -> tuple[float, float]:
    """The statistic and its degrees of freedom. `bend` is a column of weights on the groups."""
    misfit, misfits = _squares(residual, replicated)
    of_bend, of_bends = _squares(residual @ bend, replicated @ bend)
    misfit += _STRESS_ON_BEND * of_bend
    misfits += _STRESS_ON_BEND * of_bends

    # A statistic that hardly varies is not made larger: its counts are too small to be tested.
    scale = max(misfits.var() / max(2 * misfits.mean(), np.finfo(float).tiny), 1.0)
    return float(misfit / scale), float(misfits.mean() / scale)


def _squares(residual: np.ndarray, replicated: np.ndarray) -> tuple[float, np.ndarray]:
    """rᵀ C⁻¹ r for the data, and for each replicate."""
    num_replicates = len(replicated)
    variances, axes = np.linalg.eigh(replicated.T @ replicated / num_replicates)
    whitening = axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))

    # Each replicate helped to make the covariance, which the data did not. This takes it out again.
    squares = np.sum((replicated @ whitening) ** 2, axis=1)
    squares /= np.maximum(1 - squares / num_replicates, 1 / 2)
    return float(np.sum((residual @ whitening) ** 2)), squares


def _sharing(families: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The matrix that shares out each family's total count, in proportion to `expected`."""
    are_kin = (families[:, None] == families[None]) & (families >= 0)
    totals = np.maximum(are_kin @ expected, np.finfo(float).tiny)
    return are_kin * expected[:, None] / totals[:, None]


def _worst_group(groups: Groups, counts: Counts, own: np.ndarray, sharing: np.ndarray) -> str:
    observed = counts.observed[own]
    expected = counts.expected[own] + sharing @ (observed - counts.expected[own])
    spread = np.sqrt(np.maximum(counts.spread[own] ** 2, _LEAST_VARIANCE))
    deviations = np.abs(observed - expected) / spread
    group = np.argmax(deviations)
    if deviations[group] < _TELLING_DEVIATION:
        return "no one count is far off, but a fit of the right process would leave them closer"

    of_the_total = ", given their total" if sharing.any() else ""
    return (
        f"changes {groups.phrases[own][group]} number {observed[group]:,.0f}, where the fit "
        f"expects {expected[group]:,.0f}{of_the_total}"
    )
