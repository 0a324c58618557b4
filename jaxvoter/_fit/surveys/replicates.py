"""Simulates each step again from its first survey, as the true process would run it.

The replicates give what no formula does: the chances of the answers under a rule or adoption, and
under any process the correlations between them. A missing first answer is drawn anew for each.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import scipy.sparse
from jax import Array

from ..._process.process import Process
from ..._simulate.onward import states_after
from ..nodes.dynamics import process_of
from ..shared.failures import explaining
from ..shared.unknowns import Conditions
from .loss import exact_chances
from .predictions import Prediction
from .steps import Stretch, Surveys

# There are as many replicates as make about this many answers, within the range below. At the
# least they measure a standard error to 5%, and add a quarter of a percent to it.
_SIMULATED_ANSWERS = 1e6
_LEAST_REPLICATES = 200
_MOST_REPLICATES = 1000
_MOST_EVENTS = 2e10  # in one set of replicates, at an effort of 1: some minutes of a core

# Data made by `simulate` under the same key use its small offspring, which this number is not.
_FIRST_STREAM = 2**31


class Replicates(NamedTuple):
    """What the replicates of all the steps showed."""

    frequencies: list[np.ndarray]  # for each stretch, [node, step, opinion]
    scores: np.ndarray  # the sum of the slopes at each one's answers, [replicate, unknown]
    counts: np.ndarray  # each one's changes of opinion, [replicate, group]


class Replicator:
    """Runs the true process. Each call draws new random numbers.

    Attributes:
        chains: How many replicates make a set.
    """

    def __init__(self, surveys: Surveys, key: Array, effort: float) -> None:
        self.surveys = surveys
        self._key = key
        self._streams = itertools.count(_FIRST_STREAM)
        self._most_events = max(effort, 1) * _MOST_EVENTS

        num_answers = sum(stretch.steps.first.size for stretch in surveys.stretches)
        usual = np.clip(_SIMULATED_ANSWERS / num_answers, _LEAST_REPLICATES, _MOST_REPLICATES)
        self.chains = int(max(effort * usual, _LEAST_REPLICATES))

    def true_chances(self, conditions: Conditions) -> list[np.ndarray]:
        """For each stretch, the exact chances of the answers, or else their frequencies."""
        chances = []
        for stretch in self.surveys.stretches:
            if conditions.only_copies:
                with explaining(conditions.model):
                    process = self._process(stretch, conditions)
                    chances.append(np.asarray(exact_chances(process, conditions, stretch.steps)))
            else:
                by_step = map(self._frequencies, self._run(stretch, conditions))
                chances.append(np.stack(list(by_step), axis=1))
        return chances

    def replicate(
        self,
        conditions: Conditions,
        predictions: Sequence[Prediction],
        memberships: Sequence[Sequence[scipy.sparse.sparray]],
    ) -> Replicates:
        """One set of replicates. `memberships` are those of `Groups`."""
        frequencies = []
        scores = []
        counts = []
        for index, stretch in enumerate(self.surveys.stretches):
            by_step = []
            for step, states in enumerate(self._run(stretch, conditions)):
                answers = self._one_hot(states)
                slopes = predictions[index].slopes[:, step]
                scores.append(answers @ slopes.reshape(answers.shape[1], slopes.shape[-1]))
                counts.append((answers @ memberships[index][step]).toarray())
                by_step.append(self._frequencies(states))
            frequencies.append(np.stack(by_step, axis=1))

        # The steps are independent, so a replicate of the study is one replicate of each.
        return Replicates(frequencies, np.sum(scores, axis=0), np.sum(counts, axis=0, dtype=float))

    def _process(self, stretch: Stretch, conditions: Conditions) -> Process:
        return process_of(stretch.ground, stretch.zealots, conditions, len(self.surveys.opinions))

    def _run(self, stretch: Stretch, conditions: Conditions) -> Iterator[np.ndarray]:
        """For each step, the simulated second answers [replicate, node]."""
        key = jax.random.fold_in(self._key, next(self._streams))
        spans = stretch.steps.spans
        with explaining(conditions.model, conditions.rule):
            process = self._process(stretch, conditions)
            self._refuse_too_much_work(process, spans.sum() / conditions.time_unit)
            yield from states_after(process, stretch.steps.start, spans, key, self.chains)

    def _refuse_too_much_work(self, process: Process, sweeps: float) -> None:
        options = process.options
        rate = np.exp(process.rates.log_rate).sum()
        if options.adoption is not None:
            rate *= options.adoption.max()
        if options.noise is not None:
            rate += options.noise * process.size

        events = float(rate * sweeps * self.chains)
        if events > self._most_events:
            raise ValueError(
                f"the surveys are {sweeps:.3g} sweeps apart in all, and simulating them would take "
                f"{events:.0e} events. Check time_unit, the length of a sweep. If it is fitted, "
                "give it a lower bound or fit fewer unknowns. Or raise effort."
            )

    def _frequencies(self, states: np.ndarray) -> np.ndarray:
        opinions = range(len(self.surveys.opinions))
        return np.column_stack([(states == opinion).mean(axis=0) for opinion in opinions])

    def _one_hot(self, states: np.ndarray) -> scipy.sparse.csr_array:
        """A row for each replicate, with a 1 in the column (node, opinion) of each answer."""
        chains, num_nodes = states.shape
        num_opinions = len(self.surveys.opinions)
        columns = (num_opinions * np.arange(num_nodes, dtype=np.int32) + states).ravel()
        row_starts = num_nodes * np.arange(chains + 1)
        entries = (np.ones(states.size, np.float32), columns, row_starts)
        return scipy.sparse.csr_array(entries, shape=(chains, num_nodes * num_opinions))
