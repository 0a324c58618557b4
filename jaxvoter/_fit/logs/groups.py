"""Counts the changes of logs in the groups of `nodes/groups.py`, beside what a fit expects.

The changes in a group, less the integral of their rate, form a martingale whose variance is that
integral. So the counts vary as Poisson numbers would, and the replicates that the tests need can be
drawn as such, without running the process. A change belongs to one group of each sorting. Those
groups together are its *cell*, and different cells are uncorrelated.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._network.adjacency import Adjacency
from ..._results.changes import Changes, only
from ..nodes.checks import Counts
from ..nodes.groups import Groups, Situations, Sorting, all_sortings
from ..search.directions import damped
from ..search.landscape import scale_between
from .predictions import Prediction, Predictor
from .prepare import Log, Logs
from .rows import Rows, reduce_log

_PERIODS = ("first", "second", "third", "fourth", "last")  # of equal length
_REPLICATES = 4000  # their noise in a chi-squared is then about 2%


class _Cells(NamedTuple):
    """Sums by cell."""

    observed: np.ndarray  # the changes
    expected: np.ndarray  # the integral of their rate
    slopes: np.ndarray  # of that, [cell, unknown]
    information: np.ndarray  # of all the cells together, [unknown, unknown]


class LogGroups(Groups):
    """The groups, whose sizes are the time that the nodes spent where they could make such changes.

    Attributes:
        disagreement: The integral over time of each node's share of neighbours who disagree,
            summed over the nodes.
    """

    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self._sortings = all_sortings(logs.opinions, [log.stints.arcs.degrees for log in logs.each])
        self._sortings.append(_by_period())
        self._shape = [len(sorting.labels) for sorting in self._sortings]
        self.disagreement = 0.0

        sizes = [np.zeros(length) for length in self._shape]
        degrees = [np.zeros(length) for length in self._shape]
        for log in logs.each:
            weights = _Weights.of(log.stints.arcs)
            for rows in log.rows.parts():
                nodes = _situations(rows, log.stints.arcs, weights)
                self.disagreement += float(rows.duration @ np.nan_to_num(nodes.disagreement[:, 0]))
                for index, sorting in enumerate(self._sortings):
                    group, time = _time_at_risk(rows, sorting.group_of(nodes))
                    sizes[index] += _sums(group, time, self._shape[index])
                    degrees[index] += _sums(group, time * nodes.degree, self._shape[index])

        # The rows of a whole log do not know their time, so they all fell in the first period.
        sizes[-1] = np.sum([_time_by_period(log.changes) for log in logs.each], axis=0)
        super().__init__(self._sortings, np.concatenate(sizes), np.concatenate(degrees))

    def counts(
        self, predictor: Predictor, vector: np.ndarray, moves: np.ndarray, rng: np.random.Generator
    ) -> Counts:
        """The counts at an optimum, less what the unknowns that `moves` marks have absorbed."""
        cells = self._cells(predictor, vector, moves)
        used = np.flatnonzero((cells.expected > 0) | (cells.observed > 0))
        members = self._members(used)
        expected = cells.expected[used]
        slopes = cells.slopes[used]

        scale = scale_between(predictor.unknowns.low, predictor.unknowns.high)
        absorption = np.linalg.solve(damped(cells.information, scale), slopes.T @ members)
        score = -predictor(vector).gradient * moves

        # A replicate's score has a part that its cells decide, and a part from within them.
        excess = rng.poisson(expected, (_REPLICATES, len(used))) - expected
        # Tied changes may fall in a cell in which no time was spent.
        mean_slopes = slopes / np.where(expected > 0, expected, 1)[:, None]
        variances, axes = np.linalg.eigh(cells.information - slopes.T @ mean_slopes)
        within = rng.normal(size=(_REPLICATES, len(vector))) * np.sqrt(np.maximum(variances, 0))
        scores = excess @ mean_slopes + within @ axes.T

        return Counts(
            observed=cells.observed[used] @ members,
            expected=expected @ members,
            spread=np.sqrt(expected @ members),
            residual=(cells.observed[used] - expected) @ members - score @ absorption,
            replicated=excess @ members - scores @ absorption,
        )

    def _cells(self, predictor: Predictor, vector: np.ndarray, moves: np.ndarray) -> _Cells:
        size = int(np.prod(self._shape))
        observed = np.zeros(size)
        expected = np.zeros(size)
        slopes = np.zeros((size, len(vector)))
        information = np.zeros((len(vector), len(vector)))

        weights = [_Weights.of(log.stints.arcs) for log in self._logs.each]
        for period, prediction in self._predictions_by_period(predictor, vector):
            index, rows, rates, rate_slopes = prediction
            nodes = _situations(rows, self._logs.each[index].stints.arcs, weights[index])
            nodes = nodes._replace(period=period)
            row, new = np.nonzero(_is_a_change(rows))
            groups = [np.broadcast_to(one.group_of(nodes), rates.shape) for one in self._sortings]
            cell = np.ravel_multi_index([group[row, new] for group in groups], self._shape)

            duration = rows.duration[row]
            own_slopes = rate_slopes[row, new] * moves
            observed += np.bincount(cell, rows.arrivals[row, new], size)
            expected += np.bincount(cell, duration * rates[row, new], size)
            np.add.at(slopes, cell, duration[:, None] * own_slopes)
            information += (own_slopes.T * (duration / rates[row, new])) @ own_slopes
        return _Cells(observed, expected, slopes, information)

    def _predictions_by_period(
        self, predictor: Predictor, vector: np.ndarray
    ) -> Iterator[tuple[int, Prediction]]:
        """The predictions in each period, whose rows are made anew and not kept."""
        for period in range(len(_PERIODS)):
            rows = [_rows_in_period(log, period) for log in self._logs.each]
            for prediction in predictor.for_rows(rows).predictions(vector):
                yield period, prediction

    def _members(self, cells: np.ndarray) -> np.ndarray:
        """A matrix [cell, group] that is 1 where the cell lies in the group."""
        groups = np.unravel_index(cells, self._shape)
        blocks = [np.eye(length)[group] for length, group in zip(self._shape, groups)]
        return np.hstack(blocks)[:, self.kept]


def _by_period() -> Sorting:
    labels = [f"{place} fifth" for place in _PERIODS]
    phrases = [f"in the {label} of the time" for label in labels]
    families = [0] * len(labels)
    return Sorting("period", labels, phrases, lambda nodes: np.full(1, nodes.period), families)


def _limits(log: Changes) -> np.ndarray:
    """The times that cut a log into its periods."""
    return np.linspace(0, log.until.max(), len(_PERIODS) + 1)


def _time_by_period(log: Changes) -> np.ndarray:
    """For how long all the nodes of all the runs were watched in each period."""
    watched = np.minimum(log.until[:, None], _limits(log)).sum(axis=0)
    return np.diff(watched) * log.initial.shape[1]


def _rows_in_period(log: Log, period: int) -> Rows:
    whole = log.by_stint
    since, until = _limits(whole)[period : period + 2]
    within = only(whole, (whole.time > since) & (whole.time <= until))
    changes = dataclasses.replace(
        within,
        initial=whole.states_at([since])[:, 0],
        time=within.time - since,
        until=np.clip(whole.until, since, until) - since,
    )
    equal_arcs = log.rows.shares is not None
    return reduce_log(changes, log.stints.between(since, until), len(log.opinions), equal_arcs)


class _Weights(NamedTuple):
    """The weights of a network's ties, in the form in which rows take rates."""

    by_arc: np.ndarray
    by_node: np.ndarray

    @classmethod
    def of(cls, arcs: Adjacency) -> "_Weights":
        by_arc = np.asarray(arcs.present if arcs.weight is None else arcs.weight, float)
        return cls(by_arc, np.bincount(arcs.copier, by_arc, arcs.size))


def _is_a_change(rows: Rows) -> np.ndarray:
    return np.asarray(rows.own)[:, None] != np.arange(rows.arrivals.shape[1])


def _situations(rows: Rows, arcs: Adjacency, weights: _Weights) -> Situations:
    heard = np.asarray(rows.heard(*weights))
    total = heard.sum(axis=1, keepdims=True)
    others = (heard * _is_a_change(rows)).sum(axis=1, keepdims=True)
    return Situations(
        own=np.asarray(rows.own)[:, None],
        disagreement=others / np.where(total > 0, total, np.nan),
        degree=np.asarray(arcs.degrees)[rows.node][:, None],
    )


def _time_at_risk(rows: Rows, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The groups [row, ...] that each row could change into, and the time that it adds to each."""
    time = np.asarray(rows.duration)[:, None]
    if group.shape[-1] > 1:
        time = time * _is_a_change(rows)
    return np.broadcast_to(group, time.shape), time


def _sums(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(group.ravel(), values.ravel(), size)
