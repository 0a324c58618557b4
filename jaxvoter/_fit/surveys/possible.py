"""Refuses a process that is undefined on the surveys' networks, or cannot have made their data."""

from typing import NoReturn

import numpy as np
from scipy.sparse import sparray

from ..._base.arrays import floats
from ..._base.types import Values
from ..._process.process import Process
from ..nodes.dynamics import checked_process, how_to_allow, process_of, try_rule
from ..shared.unknowns import Conditions
from .steps import Stretch, Surveys


def try_process(surveys: Surveys, conditions: Conditions) -> None:
    """Raises a `ValueError` if a rate is undefined, or if the rule's chances are not sound."""
    num_opinions = len(surveys.opinions)
    for stretch in surveys.stretches:
        process = checked_process(stretch.ground, stretch.zealots, conditions, num_opinions)
        try_rule(process, stretch.steps.start[:, 0].argmax(axis=-1), num_opinions)


def refuse_the_impossible(surveys: Surveys, conditions: Conditions) -> None:
    """Names a change that cannot happen. `conditions` must have no rate that is zero by chance."""
    for stretch in surveys.stretches:
        process = process_of(stretch.ground, stretch.zealots, conditions, len(surveys.opinions))
        options = process.options
        from_noise = np.zeros(len(surveys.opinions), bool)
        if options.noise is not None:
            from_noise = options.noise_shares > 0

        if options.adoption is not None:
            remedy = f"Use no zero there. Or: {how_to_allow(options, surveys.opinions)}"
            _check_transitions(surveys, stretch, (options.adoption > 0) | from_noise, remedy)
        if not from_noise.all():
            _check_routes(surveys, stretch, process, np.flatnonzero(~from_noise))


def _check_transitions(surveys: Surveys, stretch: Stretch, allowed: Values, remedy: str) -> None:
    """A change must be a chain of the moves [own, other] that are `allowed`."""
    from scipy.sparse.csgraph import shortest_path

    steps = stretch.steps
    leads_to = shortest_path(allowed.astype(float)) < np.inf
    for node, step in np.argwhere(steps.paired & ~leads_to[steps.first, steps.second]):
        before = surveys.opinions[steps.first[node, step]]
        cause = f"adoption rules out a change from {before!r}, which it held"
        _refuse(surveys, stretch, node, step, cause, remedy)


def _check_routes(
    surveys: Surveys, stretch: Stretch, process: Process, opinions: np.ndarray
) -> None:
    """Without noise, an opinion must come from a node that held it, or that gave no answer."""
    from scipy.sparse.csgraph import connected_components

    # Opinions travel from source to copier, along the arcs that have a positive rate.
    routes = stretch.net.adjacency.matrix(floats(process.firing)).T.tocsr()
    num_components, _ = connected_components(routes, connection="strong")
    hears_somebody = routes.sum(axis=0) > 0
    remedy = how_to_allow(process.options, surveys.opinions)

    for step, (first, second) in enumerate(zip(stretch.steps.first.T, stretch.steps.second.T)):
        for opinion in opinions:
            may_hold = (first == opinion) | (first < 0)
            if process.options.response is None:
                reached = _reached_from(np.flatnonzero(may_hold), routes, num_components == 1)
                cause = "no node that it could have come from held it"
            else:
                # A rule may give an opinion that nobody holds, but only to a node that wakes.
                reached = may_hold | hears_somebody
                cause = "it hears nobody, and held another"

            for node in np.flatnonzero((second == opinion) & ~reached):
                _refuse(surveys, stretch, node, step, cause, remedy)


def _reached_from(holders: np.ndarray, routes: sparray, strongly_connected: bool) -> np.ndarray:
    """For each node, whether a path leads to it from any of the `holders`."""
    from scipy.sparse.csgraph import dijkstra

    if strongly_connected or not holders.size:
        return np.full(routes.shape[0], holders.size > 0)
    return dijkstra(routes, indices=holders, min_only=True) < np.inf


def _refuse(
    surveys: Surveys, stretch: Stretch, node: np.integer, step: int, cause: str, remedy: str
) -> NoReturn:
    label = stretch.net.labels[int(node)]
    opinion = surveys.opinions[stretch.steps.second[node, step]]
    earlier, later = stretch.times[step]
    raise ValueError(
        f"Node {label!r} holds opinion {opinion!r} at time {later:g}, but {cause} at time "
        f"{earlier:g}. {remedy}"
    )
