"""Surveys as evidence: a differentiable approximation, which the true process keeps honest.

1. The search descends the loss of the approximate chances (`predictions.py`).
2. At the optimum, each chance is multiplied by whatever makes it the true one, which is exact under
   plain copying and simulated otherwise (`replicates.py`). The search then goes on.
3. When that no longer moves the optimum, the sum over the answers of

       (answer - true chance) * approximate slope

   is zero. Its mean is zero at the true values, so the approximation costs a little precision and
   leaves no bias.
4. Further replicates give the errors and the tests (`errors.py`, `groups.py`).
"""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from jax import Array

from ..._base.text import counted
from ..nodes.checks import check_counts
from ..nodes.dynamics import ALLOW_NOISE
from ..nodes.evidence import NodeEvidence, Steadfast
from ..nodes.guess import PaceGuess
from ..search.directions import damped
from ..search.landscape import Landscape, scale_between
from ..shared.evidence import Appraisal
from ..shared.scores import Scores
from ..shared.unknowns import Unknowns
from .errors import Slopes, residual_counts, score_variance, true_slopes
from .groups import SurveyGroups
from .loss import SurveyLoss
from .predictions import Predictor
from .prepare import guessed_sweep
from .replicates import Replicator
from .scores import Scorer, baseline_score, squared_errors
from .steps import Surveys
from .unexplained import count_unexplained

_MOST_CORRECTIONS = 10
# The corrections have settled once a new one moves the optimum by less than this many standard
# errors, beyond what the noise of two sets of replicates would.
_SETTLED = 0.25
_NOISE_ALLOWANCE = 3  # times the mean square of that noise
# A chance counts as measured if the replicates would be expected to show its answer this often.
# Each is then measured badly, but they are many and their errors cancel.
_LEAST_SIGHTINGS = 0.03
_UNLIKE_GAPS = 3  # a ratio; it is that of a quarter to a month


class SurveyEvidence(NodeEvidence):
    """The loss of surveys as a function of the unknowns.

    Attributes:
        settled: Whether the last correction left the optimum where it was.
    """

    kind = "surveys"

    def __init__(
        self, surveys: Surveys, loss: SurveyLoss, unknowns: Unknowns, key: Array, effort: float
    ) -> None:
        self.surveys = surveys
        self.unknowns = unknowns
        self.opinions = surveys.opinions
        self.zealots = surveys.zealots
        self.nets = [(stretch.observation, stretch.net) for stretch in surveys.stretches]
        self.contacts = surveys.contacts
        self.groups: SurveyGroups = SurveyGroups(surveys)
        self.settled = False
        self._loss = loss
        self._guess = PaceGuess(unknowns, guessed_sweep(surveys))
        self._predictor = Predictor(surveys, unknowns)
        self._replicator = Replicator(surveys, key, effort)
        self._corrected_at: list[np.ndarray] = []
        self._true_chances: dict[bytes, list[np.ndarray]] = {}  # at each vector that was appraised

    @property
    def loss(self) -> SurveyLoss:
        """The loss with the corrections as they stand."""
        if self.unknowns.only_copies:
            return self._loss  # which is exact
        return dataclasses.replace(self._loss, corrections=tuple(self._predictor.corrections))

    def value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        point = self._predictor(vector)
        return point.loss, point.gradient

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        return self._predictor(vector).information

    def completed(self, vector: np.ndarray) -> np.ndarray:
        return self._guess.completed(vector)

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

    def true_chances(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each stretch, those of the answers at a vector that has been appraised."""
        return self._true_chances[vector.tobytes()]

    def scores(self, vector: np.ndarray) -> Scores:
        scorer = Scorer(self.surveys)
        errors = squared_errors(
            self._predictor,
            self._predictor(vector),
            self.true_chances(vector),
            chains=None if self.unknowns.only_copies else self._replicator.chains,
        )
        return Scores(scorer(errors), baseline_score(self._predictor, scorer, vector))

    def steadfast_nodes(self, vector: np.ndarray) -> list[Steadfast]:
        answers: dict[Hashable, set[int]] = defaultdict(set)
        chances: dict[Hashable, float] = defaultdict(lambda: 1.0)
        for stretch, true in zip(self.surveys.stretches, self.true_chances(vector)):
            steps = stretch.steps
            of_answer = np.where(steps.paired, (steps.outcomes * true).sum(axis=-1), 1)
            for node, label in enumerate(stretch.net.labels):
                answers[label] |= {*steps.first[node], *steps.second[node]} - {-1}
                chances[label] *= of_answer[node].prod()

        return [
            Steadfast(label, self.opinions[given.pop()], chances[label])
            for label, given in answers.items()
            if len(given) == 1
        ]

    def doubts(self, vector: np.ndarray) -> list[str]:
        rough = [prediction.chances for prediction in self._predictor.uncorrected(vector)]
        true = self.true_chances(vector)
        unexplained = count_unexplained(self.surveys, rough, true, self._replicator.chains)
        if not unexplained:
            return []
        remedy = "Try another process." if "noise" in self.unknowns.names else ALLOW_NOISE
        answers = counted(unexplained, "answer")
        return [f"At the best fit: {answers} could hardly have been given. {remedy}"]

    def assumptions(self) -> list[str]:
        """One file may count months and another days, which nothing else would show."""
        spans: dict[int, list[float]] = defaultdict(list)
        for stretch in self.surveys.stretches:
            spans[stretch.observation] += stretch.steps.spans.tolist()
        gaps = [np.median(own) for own in spans.values()]
        if max(gaps) < _UNLIKE_GAPS * min(gaps):
            return []
        return [
            f"The surveys are about {min(gaps):g} apart in one observation and {max(gaps):g} in "
            "another. All those times were taken to be in the same unit."
        ]

    def _absorption(self, slopes: Slopes, moves: np.ndarray) -> np.ndarray:
        """How far the unknowns that can move shift the expected counts, for a unit of score."""
        scale = scale_between(self.unknowns.low, self.unknowns.high)
        sensitivity = damped(slopes.scores * np.outer(moves, moves), scale)
        return (slopes.counts * moves) @ np.linalg.inv(sensitivity)
