"""Measures the two matrices of the sandwich rule, and the counts on which a fit is tested.

The loss ignores that neighbours change together, so the variance of its score is measured on
replicates. Under a rule or adoption its slopes are approximate too. So the true process is also run
a little to either side of the estimate, which shows how far the expected score and counts really
move. Only their gap from the approximate ones is measured, since that is small and nearly linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..nodes.checks import Counts
from ..search.directions import damped
from ..search.landscape import scale_between
from .groups import SurveyGroups
from .predictions import Point, Predictor, independent_variance, summed
from .replicates import Replicates, Replicator

_PROBE = 2.0  # how far to either side the true process is run, in standard errors
# An unknown without information is probed as if its error were this part of its scale.
_PROBES_ACROSS = 12
# The gap's slopes are shrunk towards zero by this much, in case a bound cuts the probes short.
_RIDGE = 0.1


class Slopes(NamedTuple):
    """How expected quantities move with the true values of the unknowns."""

    scores: np.ndarray  # [score, unknown]
    counts: np.ndarray  # [group, unknown]


def true_slopes(
    predictor: Predictor, replicator: Replicator, groups: SurveyGroups, vector: np.ndarray
) -> Slopes:
    point = predictor(vector)
    derivatives = [one.chances[..., None] * one.slopes for one in point.predictions]
    approximate = np.vstack([point.information, groups.count(derivatives)])

    unknowns = predictor.unknowns
    scale = scale_between(unknowns.low, unknowns.high)
    factor = np.linalg.cholesky(damped(point.information, scale / _PROBES_ACROSS))
    # An unknown without any slope is not moved: on a staircase, the gap is far from linear.
    axes = _PROBE * np.linalg.inv(factor)[np.diag(point.information) > 0]

    # At the estimate itself the corrections have closed the gap.
    offsets = [np.zeros(len(vector))]
    gaps = [np.zeros(len(approximate))]
    for probe in np.clip(vector + np.vstack([axes, -axes]), unknowns.low, unknowns.high):
        there = predictor(probe)
        if np.isfinite(there.loss):
            chances = replicator.true_chances(unknowns.conditions(probe))
            excess = [true - one.chances for true, one in zip(chances, there.predictions)]
            offsets.append((probe - vector) @ factor)
            gaps.append(np.append(_score(point, excess), groups.count(excess)))

    centred = np.array(offsets) - np.mean(offsets, axis=0)
    normal_matrix = centred.T @ centred + _RIDGE * np.eye(len(vector))
    whitened_slopes = np.linalg.solve(normal_matrix, centred.T @ np.array(gaps))
    slopes = approximate + (factor @ whitened_slopes).T
    return Slopes(slopes[: len(vector)], slopes[len(vector) :])


def score_variance(point: Point, replicates: Replicates) -> np.ndarray:
    """The covariance of the score.

    A rare answer has a large slope, and a few hundred replicates misjudge how much it adds. So only
    the terms between different nodes are taken from them, and each node's own from its chances.
    """
    centred = replicates.scores - replicates.scores.mean(axis=0)
    between_nodes = centred.T @ centred / len(centred)
    for frequencies, prediction in zip(replicates.frequencies, point.predictions):
        between_nodes -= independent_variance(frequencies, prediction.slopes)
    return point.information + between_nodes


def residual_counts(
    point: Point,
    outcomes: Sequence[np.ndarray],
    chances: Sequence[np.ndarray],
    replicates: Replicates,
    groups: SurveyGroups,
    absorption: np.ndarray,
) -> Counts:
    """The counts of the data and of the replicates.

    Args:
        point: The predictions at the estimate.
        outcomes: For each stretch, the answers that were given.
        chances: Their true chances at the estimate.
        replicates: Simulated answers at the estimate.
        groups: How the changes are counted.
        absorption: How far a fit moves each expected count for a unit of score, [group, score].
    """
    observed = groups.count(outcomes)
    expected = groups.count(chances)
    score = _score(point, outcomes) - _score(point, chances)

    replicated = replicates.counts - replicates.scores @ absorption.T
    return Counts(
        observed=observed,
        expected=expected,
        spread=replicates.counts.std(axis=0),
        residual=observed - expected - absorption @ score,
        replicated=replicated - replicated.mean(axis=0),
    )


def _score(point: Point, weights: Sequence[np.ndarray]) -> np.ndarray:
    pairs = zip(weights, point.predictions)
    return np.sum([summed(own, prediction.slopes) for own, prediction in pairs], axis=0)
