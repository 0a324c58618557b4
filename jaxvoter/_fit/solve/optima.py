"""Finds every optimum of the loss that the data do not rule out.

The mean time has a minimum in alpha and a maximum in theta, so one measured time usually has two
solutions. The search therefore scans the whole of the bounds, and descends from each dip. An
optimum is ruled out if a likelihood-ratio test at the 1% level prefers the best one:

    2 (its loss - the least loss) > the 99% quantile of chi-squared with one degree of freedom.

Each kind of data then makes its loss more accurate around the optima, and the search is repeated
until none sees a need to.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax
from scipy.special import chdtri

from ..._network.network import Network
from ..._theory.precision import float64
from ..search.landscape import Optimum
from ..search.optimizer import optax_descent
from ..search.stairs import descend_stairs
from ..search.starts import DENSE, MEDIUM, SPARSE, Density, lowest_dips, scan_points
from ..shared.findings import Scan
from .objective import Objective

_RULED_OUT = chdtri(1, 0.01) / 2  # this much more loss than the best optimum
_TIE = 0.01  # optima whose losses differ by less fit equally well


class SearchOptions(NamedTuple):
    """The arguments of `fit` that say how to search."""

    optimizer: optax.GradientTransformation | None  # None for L-BFGS
    steps: int  # the most that `optimizer` takes from each start


def find_optima(objective: Objective, options: SearchOptions) -> tuple[list[Optimum], Scan]:
    """The optima that the data do not rule out, best first, and the scan that led to them."""
    objective.progress.update(0, "searching")
    scan, starts = _scan(objective)
    optima = _descend_from(starts, objective, options)

    objective.progress.update(1, "refining")
    while True:
        vectors = [optimum.vector for optimum in optima]
        refined = [part.refine(objective.landscape, vectors) for part in objective.parts]
        if not any(refined):
            return optima, scan

        # A new surrogate may have new dips. A correction of surveys only shifts the old ones.
        if objective.nodes is None:
            scan, vectors = _scan(objective)
        optima = _descend_from(vectors, objective, options)


def _scan(objective: Objective) -> tuple[Scan, list[np.ndarray]]:
    """The loss over the bounds of the model and the rule, and the vectors to descend from."""
    unknowns = objective.unknowns
    scanned = unknowns.indices("model", "rule")
    density = _density(objective)
    points = scan_points(unknowns.low[scanned], unknowns.high[scanned], density)

    given = unknowns.given_vector()
    vectors = []
    losses = []
    log_means = []
    for point in points:
        vector = given.copy()
        vector[scanned] = point
        vector = objective.completed(vector)
        terms = None if objective.times is None else objective.times.terms(vector)
        of_nodes = 0 if objective.nodes is None else objective.nodes.value_and_grad(vector)[0]

        vectors.append(vector)
        losses.append(of_nodes + (0 if terms is None else terms.loss))
        log_means.append(np.zeros(0) if terms is None else terms.predicted)
        objective.progress.update(0)
    scan = Scan(points, np.array(losses), np.array(log_means))

    # A loss that is not a number counts as the lowest, so that a descent meets it and reports it.
    dips = lowest_dips(points, np.nan_to_num(scan.losses, nan=-np.inf))[: density.starts]
    starts = [vectors[index] for index in dips]
    if len(scanned) == 1 and objective.nodes is None:
        # Two optima can share a cell of the scan, either side of a turning point of the mean time.
        beside_the_best = (dips[0] - 1, dips[0] + 1)
        starts += [vectors[index] for index in beside_the_best if 0 <= index < len(vectors)]
    elif len(scanned):
        # The scan is sparse, and the user's own values may be better.
        starts.append(objective.completed(given))
    return scan, starts


def _density(objective: Objective) -> Density:
    """The more an evaluation of the loss costs, the fewer points a scan has."""
    if objective.times is None:
        return SPARSE
    loss = objective.times.loss
    pairs = zip(loss.setting.nets, loss.summaries)
    follows_nodes = any(isinstance(net, Network) and one.path is not None for net, one in pairs)
    return MEDIUM if follows_nodes or objective.nodes else DENSE


def _descend_from(
    starts: list[np.ndarray], objective: Objective, options: SearchOptions
) -> list[Optimum]:
    with float64():
        descend = _descent(objective, options)
        rule = objective.unknowns.indices("rule")
        found = [descend_stairs(objective.landscape, descend, start, rule) for start in starts]

    least = min(optimum.loss for optimum in found)
    if not np.isfinite(least):
        conditions = objective.unknowns.conditions(starts[0])
        raise ValueError(
            f"The data have no finite chances at {conditions.description}, nor "
            "wherever else the search began. Narrow the bounds, or start from other values."
        )
    plausible = [optimum for optimum in found if optimum.loss <= least + _RULED_OUT]

    scanned = objective.unknowns.indices("model", "rule")
    given = objective.unknowns.given_vector()

    def rank(optimum: Optimum) -> tuple[float, float]:
        """Of optima that fit equally well, the one nearest the user's own values comes first."""
        distance = np.linalg.norm((optimum.vector - given)[scanned])
        return max(optimum.loss, least + _TIE), float(distance)

    return sorted(objective.landscape.distinct(plausible), key=rank)


def _descent(objective: Objective, options: SearchOptions) -> Callable[[np.ndarray], Optimum]:
    if options.optimizer is None or not objective.unknowns.size:
        return objective.landscape.descend
    return optax_descent(objective.landscape, options.optimizer, options.steps)
