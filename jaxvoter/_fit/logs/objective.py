"""Logs as evidence. Their loss is the exact likelihood, so it needs no correction or sandwich."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jax import Array

from ..nodes.checks import check_counts
from ..nodes.evidence import NodeEvidence, Steadfast
from ..nodes.guess import PaceGuess
from ..search.landscape import Landscape
from ..shared.evidence import Appraisal
from ..shared.scores import Scores
from ..shared.unknowns import Unknowns
from .groups import LogGroups
from .loss import LogLoss
from .possible import AS_SURVEYS, refuse_impossible_changes
from .predictions import Predictor
from .prepare import Logs
from .scores import Scorer, baseline_score
from .ties import HARMLESS_TIES, tied_share

# The first guess at a sweep lies within this part of a node's mean wait between changes. It is
# never longer, since a voter changes at most once a sweep.
_SHORTEST_GUESS = 1e-3
_UNLIKE_WAITS = 7  # a ratio; it is that of a week to a day


class LogEvidence(NodeEvidence):
    """The loss of logs as a function of the unknowns."""

    kind = "logs"

    def __init__(self, logs: Logs, loss: LogLoss, unknowns: Unknowns, key: Array) -> None:
        self.logs = logs
        self.loss = loss
        self.unknowns = unknowns
        self.opinions = logs.opinions
        self.zealots = logs.zealots
        self.nets = [(index, log.net) for index, log in enumerate(logs.each)]
        self.contacts = logs.contacts
        self.groups: LogGroups = LogGroups(logs)
        self._predictor = Predictor(logs, unknowns)
        self._seed = np.asarray(jax.random.key_data(key))

        sweep = self.groups.disagreement / logs.num_changes
        self._guess = PaceGuess(unknowns, max(sweep, _SHORTEST_GUESS * logs.mean_wait))

    def value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        point = self._predictor(vector)
        return point.loss, point.gradient

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        return self._predictor(vector).curvature

    def completed(self, vector: np.ndarray) -> np.ndarray:
        return self._guess.completed(vector)

    def refine(self, landscape: Landscape, optima: Sequence[np.ndarray]) -> bool:
        return False

    def appraise(self, vector: np.ndarray, alone: bool) -> Appraisal:
        # Each change may be possible at some value, as of a threshold, and yet not all at one.
        refuse_impossible_changes(self.logs, [self.unknowns.conditions(vector)])

        # As for surveys, nothing is taken as absorbed where other data share the fit.
        moves = (vector > self.unknowns.low) & (vector < self.unknowns.high) & alone
        rng = np.random.default_rng(self._seed)
        counts = self.groups.counts(self._predictor, vector, moves, rng)
        curvature = self.curvature(vector)
        return Appraisal(curvature, curvature, check_counts(self.groups, counts))

    def scores(self, vector: np.ndarray) -> Scores:
        scorer = Scorer(self.logs)
        own = scorer.of_fit(self._predictor, vector)
        return Scores(own, baseline_score(self._predictor, scorer, vector))

    def steadfast_nodes(self, vector: np.ndarray) -> list[Steadfast]:
        expected = [np.zeros(log.net.num_nodes) for log in self.logs.each]
        for index, rows, rates, _ in self._predictor.predictions(vector):
            nodes = self.logs.each[index].stints.node[rows.node]
            np.add.at(expected[index], nodes, rows.duration * rates.sum(axis=1))

        held: dict[Hashable, set[int]] = defaultdict(set)
        changes: dict[Hashable, float] = defaultdict(float)
        for log, of_nodes in zip(self.logs.each, expected):
            labels = log.net.labels
            for node, label in enumerate(labels):
                held[label].update(log.changes.initial[:, node].tolist())
                changes[label] += of_nodes[node]
            for node, opinion in zip(log.changes.node.tolist(), log.changes.opinion.tolist()):
                held[labels[node]].add(opinion)

        return [
            Steadfast(label, self.opinions[opinions.pop()], float(np.exp(-changes[label])))
            for label, opinions in held.items()
            if len(opinions) == 1
        ]

    def doubts(self, vector: np.ndarray) -> list[str]:
        tied = max(tied_share(log.changes, log.net) for log in self.logs.each)
        if tied <= HARMLESS_TIES:
            return []
        return [
            f"In the log, {tied:.0%} of the changes have the same time as a change that their node "
            "hears. They were taken in the order listed, which biases the fit, most of all towards "
            f"more noise, and the intervals do not allow for that. {AS_SURVEYS}"
        ]

    def assumptions(self) -> list[str]:
        """One log may count days and another weeks, which nothing else would show."""
        apart = [self.logs._replace(each=(log,)) for log in self.logs.each if len(log.changes)]
        waits = [one.mean_wait for one in apart]
        if max(waits) < _UNLIKE_WAITS * min(waits):
            return []
        return [
            f"A node changes about once in {min(waits):.3g} in one log, and once in "
            f"{max(waits):.3g} in another. All those times were taken to be in the same unit."
        ]
