"""How well a fit predicts its data, on a scale that all fits to the same data share.

For surveys the score is the squared error of the predicted chances, after Brier. Unlike their
logarithm, it can be corrected exactly for the noise of simulated chances. For other data it is
Akaike's criterion, which for logs is taken per change. All include a penalty for what the fitted
parameters gain by chance.
"""

from typing import NamedTuple

import numpy as np

from ..._pickles import pickled_part
from ..._results.estimates import Estimate

SQUARED_ERROR = "squared error per answer"
LOG_LOSS = "log loss per change"
AKAIKE = "Akaike's criterion"
WITHOUT_INFLUENCE = "in which neighbours have no influence"  # says what the baseline is


@pickled_part
class Score(NamedTuple):
    """The lower the better."""

    scale: str  # one of the three above
    data: str  # a digest of the data that were scored
    terms: np.ndarray  # they add up to the score: one for each node, or else misfit and penalty
    ties: np.ndarray | None = None  # the pairs of terms that belong to neighbours, [pair, end]
    num_answers: int = 1  # or of changes, over which the score is a mean

    @property
    def value(self) -> float:
        return float(self.terms.sum())


@pickled_part
class Scores(NamedTuple):
    """What a fit keeps, so that it can be ranked."""

    own: Score
    baseline: Score | None  # without influence from neighbours; consensus times have none


def excess(score: Score, better: Score) -> Estimate:
    """How much larger `score` is than a `better` one, with the error of that difference."""
    if score is better:
        return Estimate(0.0, 0.0)

    differences = score.terms - better.terms
    if better.ties is None:
        # Two misfits that differ by d on average do so with a variance of 4 d. It is no less than
        # that of the chi-squared which the further parameters of one of them would gain by chance.
        in_misfit, in_penalty = np.abs(differences)
        return Estimate(float(differences.sum()), float(np.sqrt(max(4 * in_misfit, in_penalty))))

    # Neighbours change together, so the products of their terms count too if they add to the error.
    centred = differences - differences.mean()
    one_end, other_end = better.ties.T
    variance = centred @ centred + max(2 * centred[one_end] @ centred[other_end], 0)
    # Two forms of one process differ in their penalties by a hair, but with hardly any spread. No
    # difference counts as resolved that is smaller than the error of a single answer, or than 1 in
    # the log-likelihood.
    of_one = 1.0 if better.scale == LOG_LOSS else better.value
    variance += (of_one / better.num_answers) ** 2
    return Estimate(float(differences.sum()), float(np.sqrt(variance)))


def pairs_of_neighbours(ends: np.ndarray, num_terms: int) -> np.ndarray:
    """`Score.ties`, from the terms [edge, end] of every edge, with -1 for a node that has none."""
    lower, higher = np.sort(ends[(ends >= 0).all(axis=1)], axis=1).T
    pairs = np.divmod(np.unique(lower * num_terms + higher), num_terms)
    return np.column_stack(pairs).astype(np.int32)


def is_clear(difference: Estimate) -> bool:
    """Whether the whole 95% interval of a difference lies above zero."""
    low, _ = difference.interval
    return bool(low > 0)
