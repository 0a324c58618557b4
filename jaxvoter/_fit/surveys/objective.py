"""Surveys as evidence: a differentiable approximation, which the true process keeps honest.

1. The search descends the loss of the approximate chances (`predictions.py`).
2. At the optimum, each chance is multiplied by whatever makes it the true one, which is exact under
   plain copying and simulated otherwise (`replicates.py`). The search then goes on.
3. When that no longer moves the optimum, the sum over the answers of

       (answer - true chance) * approximate slope

   is zero. Its mean is zero at the true values, so the approximation costs a little precision and
   leaves no bias.
4. Further replicates give the errors and the tests (`errors.py`, `checks.py`).
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from jax import Array
from scipy.special import pdtrc

from ..search.directions import damped
from ..search.landscape import Landscape, scale_between
from ..shared.checks import POOR_FIT
from ..shared.evidence import Appraisal, Evidence
from ..shared.scores import Scores
from ..shared.unknowns import Unknowns
from .checks import check_counts
from .errors import Slopes, residual_counts, score_variance, true_slopes
from .groups import Groups
from .loss import LEAST_CHANCE, SurveyLoss
from .predictions import Predictor
from .replicates import Replicator
from .scores import Scorer, baseline_score, squared_errors
from .steps import Surveys

_MOST_CORRECTIONS = 10
# The corrections have settled once a new one moves the optimum by less than this many standard
# errors, beyond what the noise of two sets of replicates would.
_SETTLED = 0.25
_NOISE_ALLOWANCE = 3  # times the mean square of that noise
# A chance counts as measured if the replicates would be expected to show its answer this often.
# Each is then measured badly, but they are many and their errors cancel.
_LEAST_SIGHTINGS = 0.03

# A first guess at the sweeps in a step lies in this range, and gives noise this part of them.
_GUESSED_SWEEPS = (0.01, 2.0)
_GUESSED_NOISE = 0.2


class SurveyEvidence(Evidence):
    """The loss of surveys as a function of the unknowns.

    Attributes:
        settled: Whether the last correction left the optimum where it was.
    """

    def __init__(
        self, surveys: Surveys, loss: SurveyLoss, unknowns: Unknowns, key: Array, effort: float
    ) -> None:
        self.surveys = surveys
        self.unknowns = unknowns
        self.groups = Groups(surveys)
        self.settled = False
        self._loss = loss
        self._predictor = Predictor(surveys, unknowns)
        self._replicator = Replicator(surveys, key, effort)
        self._corrected_at: list[np.ndarray] = []
        self._true_chances: dict[bytes, list[np.ndarray]] = {}  # at each vector that was appraised

    @property
    def loss(self) -> SurveyLoss:
        """The loss with the corrections as they stand."""
        if self.unknowns.conditions(self.unknowns.low).only_copies:
            return self._loss  # which is exact
        return dataclasses.replace(self._loss, corrections=tuple(self._predictor.corrections))

    def value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        point = self._predictor(vector)
        return point.loss, point.gradient

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        return self._predictor(vector).information

    def completed(self, vector: np.ndarray) -> np.ndarray:
        unknowns = self.unknowns
        values = unknowns.values(vector)
        gap = np.median(self.surveys.spans)
        values[unknowns.indices("time_unit")] = gap / self._guessed_sweeps

        # With the unit given, it is the rates that must be brought to the pace of the data.
        time_unit = unknowns.conditions(unknowns.searched(values)).time_unit
        pace = self._guessed_sweeps * time_unit / gap
        values[unknowns.indices("adoption")] = pace
        values[unknowns.indices("noise")] = _GUESSED_NOISE * pace
        return np.clip(unknowns.searched(values), unknowns.low, unknowns.high)

    def refine(self, landscape: Landscape, optima: Sequence[np.ndarray]) -> bool:
        vector = optima[0]
        conditions = self.unknowns.conditions(vector)
        chains = self._replicator.chains
        if self._corrected_at:
            move = vector - self._corrected_at[-1]
            noise = 0 if conditions.only_copies else _NOISE_ALLOWANCE * 2 * len(vector) / chains
            self.settled = bool(move @ self.curvature(vector) @ move <= _SETTLED**2 + noise)
        if self.settled or len(self._corrected_at) == _MOST_CORRECTIONS:
            return False

        least = 0 if conditions.only_copies else _LEAST_SIGHTINGS / chains
        self._predictor.correct(vector, self._replicator.true_chances(conditions), least)
        self._corrected_at.append(vector)
        return True

    def appraise(self, vector: np.ndarray, alone: bool) -> Appraisal:
        point = self._predictor(vector)
        conditions = self.unknowns.conditions(vector)
        groups = self.groups
        replicates = self._replicator.replicate(conditions, point.predictions, groups.memberships)
        chances = replicates.frequencies
        if conditions.only_copies:
            chances = self._replicator.true_chances(conditions)
        self._true_chances[vector.tobytes()] = chances

        slopes = true_slopes(self._predictor, self._replicator, groups, vector)
        variance = score_variance(point, replicates)
        if not conditions.only_copies:
            variance *= 1 + 1 / self._replicator.chains  # the noise of the last correction

        # Where other data share the fit, nothing is taken as absorbed. That errs towards passing,
        # but lets a conflict between the two kinds show.
        moves = (vector > self.unknowns.low) & (vector < self.unknowns.high) & alone
        outcomes = [stretch.steps.outcomes for stretch in self.surveys.stretches]
        absorption = self._absorption(slopes, moves)
        counts = residual_counts(point, outcomes, chances, replicates, groups, absorption)
        return Appraisal(slopes.scores, variance, check_counts(groups, counts))

    def scores(self, vector: np.ndarray) -> Scores:
        """The score at a vector that has been appraised, and that of the baseline."""
        scorer = Scorer(self.surveys)
        is_exact = self.unknowns.conditions(vector).only_copies
        errors = squared_errors(
            self._predictor,
            self._predictor(vector),
            self._true_chances[vector.tobytes()],
            chains=None if is_exact else self._replicator.chains,
        )
        return Scores(scorer(errors), baseline_score(self._predictor, scorer, vector))

    def count_unexplained(self, vector: np.ndarray) -> int:
        """How many answers have next to no chance at a vector that has been appraised.

        It is 0 unless they are far more than one replicate has, judged by all the others.
        """
        predictions = self._predictor.uncorrected(vector)
        true_chances = self._true_chances[vector.tobytes()]
        one_replicate = 1 / self._replicator.chains
        count = 0
        expected = 0.0
        for stretch, prediction, true in zip(self.surveys.stretches, predictions, true_chances):
            is_missed = prediction.chances < 2 * LEAST_CHANCE
            count += int(stretch.steps.outcomes[is_missed & (true < 2 * LEAST_CHANCE)].sum())
            expected += true[is_missed & (true < 1.5 * one_replicate)].sum()
        return count if count and pdtrc(count - 1, expected) < POOR_FIT else 0

    def chances_of_no_change(self, vector: np.ndarray) -> dict[Hashable, tuple[Hashable, float]]:
        """For each node that always gave one answer, that answer and the chance that it would."""
        answers: dict[Hashable, set[int]] = defaultdict(set)
        chances: dict[Hashable, float] = defaultdict(lambda: 1.0)
        for stretch, true in zip(self.surveys.stretches, self._true_chances[vector.tobytes()]):
            steps = stretch.steps
            of_answer = np.where(steps.paired, (steps.outcomes * true).sum(axis=-1), 1)
            for node, label in enumerate(stretch.net.labels):
                answers[label] |= {*steps.first[node], *steps.second[node]} - {-1}
                chances[label] *= of_answer[node].prod()

        constant = {label: given.pop() for label, given in answers.items() if len(given) == 1}
        opinions = self.surveys.opinions
        return {label: (opinions[own], chances[label]) for label, own in constant.items()}

    def _absorption(self, slopes: Slopes, moves: np.ndarray) -> np.ndarray:
        """How far the unknowns that can move shift the expected counts, for a unit of score."""
        scale = scale_between(self.unknowns.low, self.unknowns.high)
        sensitivity = damped(slopes.scores * np.outer(moves, moves), scale)
        return (slopes.counts * moves) @ np.linalg.inv(sensitivity)

    @functools.cached_property
    def _guessed_sweeps(self) -> float:
        """The sweeps in a step at which voters would first change as often as the nodes did."""
        changes = 0.0
        disagreement = 0.0
        for stretch in self.surveys.stretches:
            changes += stretch.steps.changed.sum()
            disagreement += np.nansum(stretch.disagreement()[stretch.steps.paired])
        return float(np.clip(changes / max(disagreement, 1), *_GUESSED_SWEEPS))
