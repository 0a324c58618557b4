"""Scores a fit to surveys, and the baseline in which neighbours have no influence.

The baseline is the better of two ways to predict an answer without looking at the neighbours.

- A table of how often the holders of each opinion went on to each other one. It needs no model, and
  so shows up a model that has the wrong transitions.
- The same process fitted again, but with each node hearing people drawn from everybody. It keeps
  the degrees, the covariates and the trend in time, so that none of those passes for influence.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from ..search.directions import damped
from ..search.landscape import Landscape, scale_between
from ..shared.scores import SQUARED_ERROR, Score, pairs_of_neighbours
from .predictions import Point, Predictor
from .steps import Surveys

_PSEUDOCOUNT = 0.5  # spread over each row of the table, so that a row of one node is not certain


class Scorer:
    """Turns the squared errors of single answers into a `Score`, with a term for each node.

    The terms are in the order of the labels, and leave out the nodes that never answered twice in
    a row. So fits to the same answers on different networks can be compared.
    """

    def __init__(self, surveys: Surveys) -> None:
        self.surveys = surveys
        keys = [
            [(stretch.observation, str(label)) for label in stretch.net.labels]
            for stretch in surveys.stretches
        ]
        scored: set[tuple[int, str]] = set()
        for own, stretch in zip(keys, surveys.stretches):
            scored.update(own[node] for node in np.flatnonzero(stretch.steps.paired.any(axis=1)))
        term_of_key = {key: term for term, key in enumerate(sorted(scored))}

        self._num_terms = len(scored)
        self._term_of = [np.array([term_of_key.get(key, -1) for key in own]) for own in keys]
        self._num_answers = sum(int(stretch.steps.paired.sum()) for stretch in surveys.stretches)
        ends = [term_of[one.net.edges] for term_of, one in zip(self._term_of, surveys.stretches)]
        self._ties = pairs_of_neighbours(np.vstack(ends), self._num_terms)
        self._data = self._digest()

    def __call__(self, errors: Sequence[np.ndarray]) -> Score:
        """The score, from the squared error [node, step] of each answer in each stretch."""
        terms = self._sums(errors) / self._num_answers
        return Score(SQUARED_ERROR, self._data, terms, self._ties, self._num_answers)

    def _sums(self, values: Sequence[np.ndarray]) -> np.ndarray:
        sums = np.zeros(self._num_terms)
        for own, term_of, stretch in zip(values, self._term_of, self.surveys.stretches):
            nodes, steps = np.nonzero(stretch.steps.paired)
            sums += np.bincount(term_of[nodes], own[nodes, steps], self._num_terms)
        return sums

    def _digest(self) -> str:
        """A hash of who changed from what to what, and when, however the steps are laid out."""
        who = []
        when = []
        what = []
        for term_of, stretch in zip(self._term_of, self.surveys.stretches):
            steps = stretch.steps
            node, step = np.nonzero(steps.paired)
            who.append(term_of[node])
            when.append(stretch.times[step])
            what.append(np.column_stack([steps.first[node, step], steps.second[node, step]]))

        # Only their order counts. The times may be in any unit, and opinions that nobody gave may
        # shift the numbers of the others.
        columns = [np.concatenate(who), _ranks(np.vstack(when)), _ranks(np.vstack(what))]
        table = np.column_stack(columns)
        return hashlib.sha256(table[np.lexsort(table.T)].tobytes()).hexdigest()


def _ranks(values: np.ndarray) -> np.ndarray:
    _, ranks = np.unique(values, return_inverse=True)
    return ranks.reshape(values.shape)


def squared_errors(
    predictor: Predictor, point: Point, chances: Sequence[np.ndarray], chains: int | None = None
) -> list[np.ndarray]:
    """For each stretch, the error [node, step] that a fit would make on answers it has not seen.

    Args:
        predictor: Holds the data.
        point: The predictions at the estimate.
        chances: The true chances there.
        chains: How many replicates gave those, or None if they are exact.
    """
    unknowns = predictor.unknowns
    scale = scale_between(unknowns.low, unknowns.high)
    covariance = np.linalg.inv(damped(point.information, scale))

    errors = []
    for stretch, prediction, true in zip(predictor.surveys.stretches, point.predictions, chances):
        squares = (stretch.steps.outcomes - true) ** 2
        if chains is not None:
            squares -= true * (1 - true) / (chains - 1)

        # An answer pulls its own predicted chance towards itself. As in Mallows's statistic, the
        # penalty is twice the covariance of the two.
        derivatives = prediction.chances[..., None] * prediction.slopes
        optimism = 2 * ((derivatives @ covariance) * derivatives).sum(axis=-1)
        errors.append((squares + optimism).sum(axis=-1))
    return errors


def baseline_score(predictor: Predictor, scorer: Scorer, vector: np.ndarray) -> Score:
    """The score without influence from neighbours. `vector` is the estimate with it."""
    surveys = predictor.surveys
    one_table = [np.zeros(len(stretch.steps.spans), int) for stretch in surveys.stretches]
    gaps = np.unique(surveys.spans)
    by_gap = [np.searchsorted(gaps, stretch.steps.spans) for stretch in surveys.stretches]

    candidates = [_by_tables(surveys, one_table), _by_tables(surveys, by_gap)]
    candidates.append(_hearing_everybody(predictor, vector))
    return min(map(scorer, candidates), key=lambda score: np.nan_to_num(score.value, nan=np.inf))


def _by_tables(surveys: Surveys, table_of: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The errors of tables of transitions, where `table_of` says which serves each step."""
    num_opinions = len(surveys.opinions)
    num_tables = 1 + max(tables.max() for tables in table_of)
    counts = np.full((num_tables, num_opinions, num_opinions), _PSEUDOCOUNT / num_opinions)
    all_steps = [stretch.steps for stretch in surveys.stretches]
    for steps, tables in zip(all_steps, table_of):
        node, step = np.nonzero(steps.paired)
        np.add.at(counts, (tables[step], steps.first[node, step], steps.second[node, step]), 1)

    errors = []
    for steps, tables in zip(all_steps, table_of):
        # Each answer is left out of the table that predicts it, so no penalty is needed.
        others = counts[tables[None], steps.first] - steps.outcomes * steps.paired[..., None]
        chances = others / others.sum(axis=-1, keepdims=True)
        errors.append(((steps.outcomes - chances) ** 2).sum(axis=-1))
    return errors


def _hearing_everybody(predictor: Predictor, vector: np.ndarray) -> list[np.ndarray]:
    """The errors of the mixed process. Its nodes are nearly independent, so it is not corrected."""

    def value_and_grad(vector: np.ndarray) -> tuple[float, np.ndarray]:
        point = predictor(vector, mixed=True)
        return point.loss, point.gradient

    def curvature(vector: np.ndarray) -> np.ndarray:
        return predictor(vector, mixed=True).information

    unknowns = predictor.unknowns
    optimum = Landscape(value_and_grad, unknowns.low, unknowns.high, curvature).descend(vector)
    point = predictor(optimum.vector, mixed=True)
    return squared_errors(predictor, point, [one.chances for one in point.predictions])
