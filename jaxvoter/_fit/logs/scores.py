"""Scores a fit to logs, and the baseline in which neighbours have no influence.

The score is Akaike's: the loss, plus 1 for each fitted parameter, over the number of changes. Time
is counted in a node's mean wait between changes, so that the data's unit does not matter.

As for surveys, the baseline is the best of some ways to predict without looking at the neighbours.

- A table of the rates from each opinion to each other one; or one such table for each period.
- The same process fitted again, but with each node hearing the shares of the whole population. It
  keeps the degrees, the covariates and the trend in time, so that none of those passes for
  influence.

Both need only how long each node held each opinion in each period. The periods have equal numbers
of changes, and the population is averaged over each.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import ranges
from ..._results.changes import Changes
from ..search.landscape import Landscape
from ..shared.scores import LOG_LOSS, Score, pairs_of_neighbours
from .loss import row_losses
from .predictions import Predictor
from .prepare import Log, Logs
from .rows import NO_CHANGE, Histories, Rows, in_parts

# These bound the number of periods, by rules of thumb. Each should hold enough changes of a run to
# give a rate, and the rows of all of them should not cost more than the fit itself.
_CHANGES_A_PERIOD = 25
_MOST_PERIODS = 20
_MOST_HOLDER_PERIODS = 2**19


class Scorer:
    """Turns the losses of rows into a `Score`, with a term for each node.

    The terms are in the order of the labels, so that fits on different networks can be compared.
    """

    def __init__(self, logs: Logs) -> None:
        self.logs = logs
        self._term_of = []
        self._num_terms = 0
        for log in logs.each:
            ranks = np.argsort(np.argsort([str(label) for label in log.net.labels]))
            self._term_of.append(self._num_terms + ranks)
            self._num_terms += len(ranks)

        ends = [term_of[log.net.edges] for term_of, log in zip(self._term_of, logs.each)]
        self._ties = pairs_of_neighbours(np.vstack(ends), self._num_terms)
        self._data = self._digest()

    def __call__(self, rated: Iterable[tuple[int, Rows, np.ndarray]], penalty: float) -> Score:
        """The score, from the rates in some rows, each after the number of their log."""
        logs = self.logs
        terms = np.full(self._num_terms, penalty / self._num_terms)
        for index, rows, rates in rated:
            losses = row_losses(rows, rates) - rows.arrivals.sum(axis=1) * np.log(logs.mean_wait)
            nodes = logs.each[index].stints.node[rows.node]
            terms += np.bincount(self._term_of[index][nodes], losses, self._num_terms)
        return Score(LOG_LOSS, self._data, terms / logs.num_changes, self._ties, logs.num_changes)

    def of_fit(self, predictor: Predictor, vector: np.ndarray) -> Score:
        rated = ((one.log, one.rows, one.rates) for one in predictor.predictions(vector))
        return self(rated, penalty=len(vector))

    def _digest(self) -> str:
        """A hash of who changed to what, in which order, and of how long the last wait was."""
        digest = hashlib.sha256()
        for term_of, log in zip(self._term_of, self.logs.each):
            changes = log.changes
            # Opinions that nobody held may shift the numbers of the others.
            held = np.append(changes.initial[:, np.argsort(term_of)], changes.opinion)
            _, opinions = np.unique(held, return_inverse=True)
            last_wait = 1 - changes.time.max(initial=0) / (changes.until.max() or 1)
            for values in (changes.run, term_of[changes.node], opinions, np.round(last_wait, 6)):
                digest.update(np.asarray(values, float).tobytes())
        return digest.hexdigest()


class _Periods(NamedTuple):
    """The rows of one log as the baseline sees it, before they are cut into parts."""

    rows: Rows  # in which each node hears the whole population
    period: np.ndarray  # of each row


def baseline_score(predictor: Predictor, scorer: Scorer, vector: np.ndarray) -> Score:
    """The score without influence from neighbours. `vector` is the estimate with it."""
    by_period = [_by_period(log) for log in predictor.logs.each]
    one_table = [one._replace(period=np.zeros_like(one.period)) for one in by_period]
    candidates = [_by_tables(scorer, one_table), _by_tables(scorer, by_period)]

    mixed = predictor.for_rows([in_parts(one.rows) for one in by_period])
    unknowns = predictor.unknowns
    landscape = Landscape(
        lambda vector: (mixed(vector).loss, mixed(vector).gradient),
        unknowns.low,
        unknowns.high,
        lambda vector: mixed(vector).curvature,
    )
    candidates.append(scorer.of_fit(mixed, landscape.descend(vector).vector))
    return min(candidates, key=lambda score: np.nan_to_num(score.value, nan=np.inf))


def _by_tables(scorer: Scorer, logs: Sequence[_Periods]) -> Score:
    """The score of a table of rates for each period of each log."""
    rated = []
    penalty = 0
    for index, (rows, period) in enumerate(logs):
        opinions = rows.arrivals.shape[1]
        line = period * opinions + rows.own
        arrivals = np.zeros((line.max() + 1, opinions))
        np.add.at(arrivals, line, rows.arrivals)
        durations = np.maximum(np.bincount(line, rows.duration), np.finfo(float).tiny)
        rated.append((index, rows, (arrivals / durations[:, None])[line]))
        penalty += int(np.count_nonzero(arrivals))
    return scorer(rated, penalty)


def _by_period(whole: Log) -> _Periods:
    """As in the log's own rows, the nodes are its stints."""
    log = whole.by_stint
    runs, nodes = log.initial.shape
    limits = _limits_of_periods(whole.changes)
    histories = Histories.of(log)
    holder = np.repeat(np.arange(runs * nodes), np.diff(histories.first))

    # A spell of one opinion lasts until the holder's next one, or until the end of the run.
    begins = np.append(log.time, 0)[histories.change]
    stint = np.repeat(np.arange(nodes), runs)
    begins[histories.first[:-1]] = whole.stints.opens[stint]
    ends = np.roll(begins, -1)
    ends[histories.first[1:] - 1] = whole.stints.watched_until(stint, np.tile(log.until, nodes))

    # Each spell is cut into a piece for each period that it touches.
    first_period, last_period = (np.searchsorted(limits[1:-1], one) for one in (begins, ends))
    pieces = last_period - first_period + 1
    spell = np.repeat(np.arange(len(begins)), pieces)
    period = ranges(first_period, pieces)
    lasts = np.minimum(ends[spell], limits[period + 1]) - np.maximum(begins[spell], limits[period])

    periods = len(limits) - 1
    shape = (nodes, runs, periods, log.num_opinions)
    of_piece = (holder[spell] * periods + period) * log.num_opinions + histories.opinion[spell]
    cells, row = np.unique(of_piece, return_inverse=True)
    node, run, period, own = np.unravel_index(cells, shape)
    duration = np.bincount(row, lasts)

    # A change ends the last piece of the spell before it.
    changed = np.flatnonzero(histories.change >= 0)
    arrivals = np.zeros((len(cells), log.num_opinions), np.int32)
    np.add.at(arrivals, (row[pieces.cumsum()[changed - 1] - 1], histories.opinion[changed]), 1)

    held = np.zeros((runs, periods, log.num_opinions))
    np.add.at(held, (run, period, own), duration)
    shares = held / np.maximum(held.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    unnamed = np.full(arrivals.shape, NO_CHANGE, np.int32)
    heard = shares[run, period]
    rows = Rows(node.astype(np.int32), own.astype(np.int32), duration, arrivals, unnamed, heard)
    return _Periods(rows, period)


def _limits_of_periods(log: Changes) -> np.ndarray:
    """The times between the periods, with 0 before them and infinity after them."""
    by_changes = len(log) // (len(log.initial) * _CHANGES_A_PERIOD)
    periods = np.clip(min(by_changes, _MOST_HOLDER_PERIODS // log.initial.size), 1, _MOST_PERIODS)
    between = np.quantile(log.time, np.arange(1, periods) / periods) if periods > 1 else []
    return np.unique([0, *between, np.inf])
