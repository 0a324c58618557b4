"""Gives each optimum its intervals, its errors and its tests.

The intervals follow the profile of the loss (`search/profile.py`). That of surveys is not a true
likelihood, so its profile is stretched by the sandwich rule of Huber and White. With J the
sensitivity of the expected score and V its variance, each summed over the kinds of data,

    covariance = J⁻¹ V J⁻ᵀ.

If neither edge is on a bound, the standard error is the normal one that matches the interval,

    stderr = (high - low) / (2 * 1.96).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._process.options import OptionArguments
from ..._results.estimates import Z95
from ..._theory.precision import float64
from ..search.directions import damped
from ..search.landscape import Optimum
from ..search.profile import Interval, nominal_covariance, profile_intervals
from ..shared.checks import Check, corrected_p_value, worst_of
from ..shared.evidence import Appraisal
from ..shared.findings import Finding
from ..shared.solution import Solution
from ..shared.unknowns import Conditions, Unknowns
from ..times.checks import idle_parameters
from .objective import Objective
from .walls import edges_at_walls

# Correlations can make an estimate somewhat better than independent answers would. A smaller
# inflation than this is more likely an accident of the replicates.
_LEAST_INFLATION = 0.5
_INFLATION_ON_STAIRS = 2.0  # about the most that correlations add where it can be measured


def appraise_optima(objective: Objective, optima: Sequence[Optimum]) -> list[Finding]:
    """The best optimum, and each other one that lies outside the intervals of all better ones."""
    objective.progress.update(1, "errors")
    findings = [_appraise(objective, optima[0], stages=1)]

    # If a parameter is not identifiable, the other optima are arbitrary points of a flat valley.
    if not unidentified(findings[0].solution):
        for optimum in optima[1:]:
            if not any(_lies_within(optimum.vector, better.edges) for better in findings):
                findings.append(_appraise(objective, optimum, stages=0))
    return findings


def unidentified(solution: Solution) -> list[str]:
    """The unknowns whose intervals reach both of their bounds."""
    return [name for name, error in solution.stderr.items() if np.isinf(error)]


def idle_unknowns(objective: Objective) -> list[str]:
    """The parameters that change no rate, where only a surrogate's noise could give them a dip."""
    if objective.times is None or objective.nodes is not None:
        return []
    return idle_parameters(objective.times.loss)


def _appraise(objective: Objective, optimum: Optimum, stages: int) -> Finding:
    """One optimum in full. Each of its intervals moves the progress bar by `stages`."""
    unknowns = objective.unknowns
    alone = len(objective.parts) == 1
    appraisals = [part.appraise(optimum.vector, alone) for part in objective.parts]
    checks = {name: check for one in appraisals for name, check in one.checks.items()}
    inflation = _inflation(objective, optimum, appraisals)

    bounds = np.column_stack([unknowns.low, unknowns.high])
    intervals = [Interval((low, high), {}) for low, high in bounds]
    objective.progress.update(stages, "intervals")
    if all(check.degrees_of_freedom >= 0 for check in checks.values()):
        with float64():
            found = profile_intervals(objective.landscape, optimum, inflation)
            for index, interval in enumerate(found):
                intervals[index] = interval
                objective.progress.update(stages)

    edges = np.array([interval.edges for interval in intervals]).reshape(bounds.shape)
    is_idle = np.isin(unknowns.names, idle_unknowns(objective))
    edges[is_idle] = bounds[is_idle]

    # Such an edge is not where the data put it, and nobody knows how much further that is.
    at_wall = edges_at_walls(objective, intervals)
    edges[at_wall] = bounds[at_wall]

    solution = _solution(objective, optimum, edges, checks)
    profile = _first_profile(unknowns, optimum, intervals) if objective.nodes else None
    return Finding(solution, optimum.vector, edges, at_wall, checks, inflation, profile)


def _inflation(
    objective: Objective, optimum: Optimum, appraisals: Sequence[Appraisal]
) -> np.ndarray:
    """Each unknown's variance by the sandwich rule, over that which the curvature implies."""
    if objective.surveys is None:
        return np.ones(objective.unknowns.size)

    landscape = objective.landscape
    sensitivity = damped(np.sum([one.sensitivity for one in appraisals], axis=0), landscape.scale)
    variance = damped(np.sum([one.variance for one in appraisals], axis=0), landscape.scale)
    inverse = np.linalg.inv(sensitivity)
    sandwich = np.diag(inverse @ variance @ inverse.T)
    nominal = np.diag(nominal_covariance(landscape, optimum.vector))

    # At the estimate, the other unknowns may make up for a move of this one in a way that they
    # cannot keep up to the edge of its interval. So it is also judged with the others held.
    curvature = objective.curvature(optimum.vector)
    sandwich_alone = np.diag(variance) / np.diag(sensitivity) ** 2
    nominal_alone = 1 / np.diag(damped(curvature, landscape.scale))
    inflation = np.maximum(sandwich / nominal, sandwich_alone / nominal_alone)
    inflation = np.maximum(inflation, _LEAST_INFLATION)

    # The sandwich says nothing of an unknown in which the loss is a staircase. It gets a margin.
    has_no_slope = np.diag(curvature) == 0
    return np.where(has_no_slope, inflation.max(initial=_INFLATION_ON_STAIRS), inflation)


def _solution(
    objective: Objective, optimum: Optimum, edges: np.ndarray, checks: Mapping[str, Check]
) -> Solution:
    unknowns = objective.unknowns
    values = unknowns.values(optimum.vector)
    closed = edges != np.column_stack([unknowns.low, unknowns.high])
    ends = np.column_stack([unknowns.values(side) for side in edges.T])
    stderr = _matching_errors(values, ends, closed)

    # The error of the unit is a ratio.
    unit = unknowns.indices("time_unit")
    stderr[unit] = values[unit] * _matching_errors(optimum.vector, edges, closed)[unit]

    # Its default bounds are arbitrary, so an edge on one is left open.
    if unknowns.is_endless[unit].any():
        ends[unit] = np.where(closed[unit], ends[unit], (0, np.inf))
    if np.isinf(ends[unit]).any():
        noise = unknowns.is_endless & unknowns.mask("noise")
        ends[noise, 1] = np.inf  # since it is a rate per sweep

    conditions = unknowns.conditions(optimum.vector)
    worst = worst_of(checks.values())
    is_settled = objective.surveys is None or objective.surveys.settled
    return Solution(
        model=conditions.model,
        value=dict(zip(unknowns.names, values.tolist())),
        stderr=dict(zip(unknowns.names, stderr.tolist())),
        interval={name: (low, high) for name, (low, high) in zip(unknowns.names, ends.tolist())},
        time_unit=float(conditions.time_unit),
        converged=bool(optimum.converged and is_settled),
        misfit=worst.misfit,
        p_value=corrected_p_value(worst, checks.values()),
        options=_options(objective, conditions),
    )


def _options(objective: Objective, conditions: Conditions) -> OptionArguments:
    """The arguments of `simulate`, in which the opinions go by their numbers."""
    options = conditions.options()
    if not conditions.noise:
        options.pop("noise", None)
        options.pop("noise_shares", None)
    if objective.nodes is not None and objective.nodes.zealots:
        options["zealots"] = objective.nodes.zealots
    return options


def _matching_errors(vector: np.ndarray, edges: np.ndarray, closed: np.ndarray) -> np.ndarray:
    """The normal errors that match `edges`, of which those that are `closed` lie inside bounds."""
    arms = np.abs(edges - vector[:, None])
    # An edge at a bound says only that the error is at least that large.
    errors = np.where(closed.all(axis=1), arms.mean(axis=1), arms.max(axis=1)) / Z95
    errors[~closed.any(axis=1)] = np.inf
    return errors


def _first_profile(
    unknowns: Unknowns, optimum: Optimum, intervals: Sequence[Interval]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The values of the first unknown at which its profile was found, and the profile there."""
    if not intervals or not intervals[0].rises:
        return None
    places, rises = np.array(sorted(intervals[0].rises.items())).T
    values = [unknowns.values(np.append(place, optimum.vector[1:]))[0] for place in places]
    return np.array(values), rises


def _lies_within(vector: np.ndarray, edges: np.ndarray) -> bool:
    low, high = edges.T
    return bool(np.all((low <= vector) & (vector <= high)))
