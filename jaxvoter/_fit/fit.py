"""`fit`: from observations to every parameter value that explains them.

Every kind of data takes the same path, whose stages are in `solve/`. This module goes through them,
and makes one `FitResult` of the findings.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import optax

from .._base.checks import count, warn
from .._base.progress import Progress
from .._base.types import KeyLike, RealsLike
from .._process.abstract_model import AbstractModel
from .._process.rules import AbstractRule
from .loss import Kinds, Loss, fitted_loss, forward_models
from .observation import Observation, as_observations, follows_nodes
from .result import FitResult
from .shared.arguments import Adoption, Arguments, Bounds, Fit, as_names, as_zealots, is_fit
from .shared.checks import POOR_FIT, worst_of
from .shared.findings import Finding, Scan
from .shared.scores import Scores
from .solve.errors import appraise_optima, unidentified
from .solve.notes import doubts_at_the_best_fit, write_notes
from .solve.objective import Objective
from .solve.optima import SearchOptions, find_optima
from .solve.problem import Method, prepare
from .solve.zealots import describe_zealots, further_zealots
from .times.checks import akaike_score
from .times.prepare import Using

_STAGES = 4  # on the progress bar: search, refinement, errors and scores; and one for each interval
_MOST_SEARCHES_FOR_ZEALOTS = 3


class FitWarning(UserWarning):
    """Repeats notes of the result. Whoever prints those can filter it out."""


class _Outcome(NamedTuple):
    """A fit with a given set of zealots."""

    result: FitResult
    doubts: list[str]  # those of its notes that deserve a warning, even if all else is well
    objective: Objective
    best: Finding


def fit(
    model: AbstractModel,
    observations: Sequence[Observation],
    *,
    key: KeyLike | None = None,
    using: Using | None = None,
    fixed: Iterable[str] = (),
    bounds: Bounds | None = None,
    time_unit: float | str = 1.0,
    noise: float | str = 0.0,
    noise_shares: RealsLike | Fit | None = None,
    rule: AbstractRule | None = None,
    adoption: Adoption | None = None,
    selection: float | Fit | None = None,
    zealots: Mapping[Hashable, Hashable] | Fit | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    effort: float = 1.0,
    progress: bool | None = None,
) -> FitResult:
    """Fit the parameters of a model to observations, searching the whole of their bounds.

    Every float array in `model` and in `rule` is fitted, unless it is named in `fixed`. Names are
    paths such as `"alpha"`, `"f.power"` or `"rule.q"`. The other options are fitted where they are
    `"fit"`. If nothing is left to fit, the model is still tested and scored. One mean consensus
    time usually has two solutions, so the result holds all that the data do not rule out.

    It warns if a parameter is not identifiable, if no value reproduces the data, if the optimiser
    did not converge, if an interval had to be left open, or if the predictions are doubtful at the
    best fit. The result's `notes` say the same.

    Args:
        model: Gives the form to fit, and the values of the `fixed` parameters. Of solutions that
            fit equally well, the one nearest to it comes first.
        observations: A list of `Observation`, of one kind or of several. Surveys and logs
            cannot share a fit.
        key: A JAX key or an integer seed, which `using="simulation"` needs. For surveys and logs
            it seeds the simulations or the tests too, and is 0 by default.
        using: What predicts the consensus times. "simulation" is right on any network, and fits
            up to four parameters. "meeting" is right on most networks, "pair" on tree-like ones,
            and "hmf" on annealed ones. The default is "simulation", or "hmf" if any observation
            has only a degree distribution. Surveys and logs do not depend on it.
        fixed: The names of parameters to hold at their values in `model` or `rule`. A name holds
            all that lies under it, so `"rule"` holds the whole rule.
        bounds: `{name: (low, high)}`. The defaults are ±3 for alpha and ±2 for theta, widened if
            need be to reach 1 beyond the starting value. For `PerNode` they are a tenth to ten
            times the starting value, or 0 to 1 if that is zero. They are 0.1 to 8 for the q of
            `QVoter`, and for most else 2 either side of the starting value. They narrow, with a
            note, to where the process is defined.
        time_unit: The length of a sweep in the data's unit, or "fit" if it is unknown. It is then
            sought within a factor of 1e7 of the gap between surveys, or between a node's changes.
        noise: The rate per sweep at which a node takes a random opinion, or "fit". This and the
            next five are for surveys and logs.
        noise_shares: The chance of each opinion in that draw, or "fit". They are equal by default.
            Here and below, the opinions are numbered in the order of `Observation.opinions`.
        rule: What a node does in place of copying, such as `QVoter(1.0)`. Its fields
            with a value for each node are taken as data.
        adoption: The factor `[own, other]` on the rate of each copy. Any entry may be
            "fit", and so may the whole. If the time unit is fitted too, "fit" holds `[0][1]` at 1.
        selection: How many times as fast opinion 1 is copied as opinion 0, or "fit".
        zealots: The labels of nodes that never change, each with its opinion in the
            data's own codes. "fit" looks for nodes that kept theirs for improbably long.
        optimizer: An optax optimiser, in place of L-BFGS.
        steps: The most steps that `optimizer` takes from each starting point.
        effort: Scales the amount of simulation. Its error is part of the intervals, so more effort
            narrows those if the data are very precise.
        progress: Whether to show a bar. By default one appears on long fits in a terminal or a
            notebook.

    Returns:
        The best solution with its errors and intervals, the alternatives, and tests of the fit.

    Raises:
        ValueError: If the observations do not suit `using` or the options, or if surveys or a
            log hold a change that the process rules out.
        TypeError: If `using="simulation"` has no `key`.

    Example:
        ```python
        degrees = jv.DegreeDistribution.power_law(1000, 2.5)
        seen = jv.Observation(degrees, mean=900.0, stderr=30.0)
        result = jv.fit(jv.Fitness(0.0), [seen], bounds={"alpha": (0, 3)})
        low, high = result.interval["alpha"]
        ```
    """
    observations = as_observations(observations)
    given = Arguments(
        model=model,
        rule=rule,
        selection=selection,
        adoption=adoption,
        time_unit=time_unit,
        noise=noise,
        noise_shares=noise_shares,
        zealots={} if is_fit(zealots) else as_zealots(zealots),
        fixed=as_names(fixed),
        bounds=bounds,
    )
    method = Method(key, using, effort, progress)
    options = SearchOptions(optimizer, count(steps, "steps"))

    if is_fit(zealots):
        outcome = _fit_with_zealots_found(observations, given, method, options)
    else:
        outcome = _fit(observations, given, method, options)

    result = outcome.result
    is_sound = result.identifiable and result.reproduces_data and result.converged
    if is_sound and not outcome.best.met_a_wall:
        for doubt in outcome.doubts:
            warn(doubt, FitWarning)
    else:
        warn(" ".join(result.notes), FitWarning)
    return result


def _fit_with_zealots_found(
    observations: Sequence[Observation], given: Arguments, method: Method, options: SearchOptions
) -> _Outcome:
    """Hidden zealots make the others look slow, so finding some may bring more to light."""
    if not all(map(follows_nodes, observations)):
        raise ValueError('zealots="fit" is only for surveys or logs. Leave out the other data.')

    zealots: dict[Hashable, Hashable] = {}
    outcome = _fit(observations, given, method, options)
    for _ in range(_MOST_SEARCHES_FOR_ZEALOTS):
        assert outcome.objective.nodes is not None
        found = further_zealots(outcome.objective.nodes, outcome.best.vector, zealots)
        if not found:
            break
        zealots |= found
        outcome = _fit(observations, given._replace(zealots=zealots), method, options)

    notes = (*outcome.result.notes, describe_zealots(zealots))
    return outcome._replace(result=dataclasses.replace(outcome.result, notes=notes))


def _fit(
    observations: Sequence[Observation], given: Arguments, method: Method, options: SearchOptions
) -> _Outcome:
    problem = prepare(observations, given, method, for_search=True)
    with Progress(_STAGES + problem.unknowns.size, "stage", method.progress) as progress:
        objective = Objective(problem, method, progress)
        optima, scan = find_optima(objective, options)
        findings = appraise_optima(objective, optima)
        progress.update(0, "scores")
        best = findings[0]
        scores = _scores(objective, best)

    doubts = doubts_at_the_best_fit(objective, best)
    notes = [*problem.notes, *write_notes(objective, findings), *doubts]
    result = _result(objective, findings, scan, scores, notes)
    return _Outcome(result, doubts, objective, best)


def _scores(objective: Objective, best: Finding) -> Scores:
    if objective.nodes is not None:
        return objective.nodes.scores(best.vector)
    assert objective.times is not None
    score = akaike_score(objective.times.observations, best.solution.misfit, len(best.vector))
    return Scores(score, baseline=None)


def _result(
    objective: Objective,
    findings: Sequence[Finding],
    scan: Scan,
    scores: Scores,
    notes: Sequence[str],
) -> FitResult:
    best, *alternatives = findings
    loss = _final_loss(objective, best)
    times = objective.times
    nodes = objective.nodes

    shown = best.checks["degree" if times is None else "times"]
    summaries = () if times is None else times.loss.summaries
    degrees = None
    if times is None and nodes is not None:
        degrees = nodes.groups.mean_degrees[nodes.groups.tests == "degree"]

    return FitResult(
        best=best.solution,
        alternatives=tuple(other.solution for other in alternatives),
        identifiable=not unidentified(best.solution),
        reproduces_data=best.solution.p_value >= POOR_FIT,
        tested=any(check.tested for check in best.checks.values()),
        degrees_of_freedom=max(worst_of(best.checks.values()).degrees_of_freedom, 0),
        observed=shown.observed,
        predicted=shown.predicted,
        loss=loss,
        scan=(scan.points, scan.losses, scan.log_means),  # so that pickles name no private class
        using=forward_models(loss),
        notes=tuple(notes),
        names=() if times is None else shown.groups,
        restricted=tuple(one.times.horizon is not None for one in summaries if one.times),
        degrees=degrees,
        checks=best.checks,
        opinions=None if nodes is None else nodes.opinions,
        scores=scores,
        profile=best.profile,
    )


def _final_loss(objective: Objective, best: Finding) -> Loss:
    """The loss with the fitted options, flattened until its curvature understates no error."""
    times = None if objective.times is None else objective.times.loss
    if objective.nodes is None:
        return fitted_loss(objective.unknowns.blocks, Kinds(times))

    blocks = objective.unknowns.at(best.vector)
    if objective.logs is not None:
        return fitted_loss(blocks, Kinds(times, logs=objective.logs.loss))

    assert objective.surveys is not None
    weight = 1 / max(best.inflation, default=1.0)
    least = objective.landscape.loss(best.vector)
    return fitted_loss(blocks, Kinds(times, objective.surveys.loss), weight, least)
