"""Says in words whatever makes a fit doubtful."""

from collections.abc import Sequence

import numpy as np

from ..shared.checks import POOR_FIT, corrected_p_value
from ..shared.findings import Finding
from ..shared.unknowns import RATES
from ..times.prepare import doubts_at_the_solution
from .assumptions import on_assumptions
from .errors import idle_unknowns, unidentified
from .objective import Objective

# These unknowns run from 0 to 1, as rates run from 0. Such limits could not be widened.
_CHANCES = ("noise_shares", "rule.epsilon")
_MORE_RUNS = "Add networks, or initial states that favour hubs."
_MET_A_WALL = (
    "Some intervals are left open, and the best fit may be far off: the time unit or a rate met "
    "its bound, or the process became undefined. If the model has a covariate, take its mean from "
    "it. If not, fit fewer unknowns."
)


def write_notes(objective: Objective, findings: Sequence[Finding]) -> list[str]:
    """A sentence or two on each thing. The first of `findings` is the best."""
    best, *alternatives = findings
    solution = best.solution
    notes = []
    if best.met_a_wall:
        notes.append(_MET_A_WALL)
    elif unidentified(solution):
        notes.append(_why_unidentified(objective, best))
    elif solution.p_value >= POOR_FIT and not any(one.tested for one in best.checks.values()):
        notes.append(_why_untested(objective))
    if solution.p_value < POOR_FIT:
        notes.append(_what_fails(objective, best))
    if alternatives:
        remedy = "Add data, or narrow the bounds." if objective.nodes else _MORE_RUNS
        notes.append(f"The data do not tell these solutions apart. {remedy}")

    notes += _on_bounds(objective, best)
    if not solution.converged:
        notes.append(_why_not_converged(objective))
    if objective.nodes is not None:
        notes += on_assumptions(objective, objective.nodes)
    return notes


def doubts_at_the_best_fit(objective: Objective, best: Finding) -> list[str]:
    """The notes on the predictions themselves."""
    doubts = []
    if objective.times is not None:
        doubts += doubts_at_the_solution(objective.times.loss.setting, best.solution.model)
    if objective.nodes is not None:
        doubts += objective.nodes.doubts(best.vector)
    return doubts


def _why_unidentified(objective: Objective, best: Finding) -> str:
    idle = idle_unknowns(objective)
    if idle:
        return (
            f"{', '.join(idle)} is not identifiable: it changes no rate on these networks (are "
            "they regular?)."
        )

    names = unidentified(best.solution)
    start = f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} not identifiable"
    if objective.nodes is not None:
        return (
            f"{start}: every value within the bounds fits. The changes may be too few, the degrees "
            "all alike, or any surveys too far apart; or another unknown may have the same effect."
        )
    if best.checks["times"].degrees_of_freedom < 0:
        return f"{start}: there are more unknowns than measured quantities. {_MORE_RUNS}"
    return f"{start}: every value within the bounds fits. {_MORE_RUNS}"


def _why_untested(objective: Objective) -> str:
    if objective.nodes is not None:
        return "This fit is UNTESTED. The changes of opinion are too few to show a wrong model."
    return (
        "This fit is UNTESTED. There is one measured mean for each unknown, so data from "
        "another model, or in another unit of time, could fit as well and give a wrong value "
        "with as small an error. To test it, add times from a network with other degrees, or "
        "times and winners from a start that favours hubs."
    )


def _what_fails(objective: Objective, best: Finding) -> str:
    if objective.nodes is None:
        return (
            "No value within the bounds reproduces the data, so the estimate and its interval "
            "mean little. Check the model, the time unit and the bounds."
        )

    checks = best.checks.values()
    failed = [check.title for check in checks if corrected_p_value(check, checks) < POOR_FIT]
    consequence = ", so the estimates and their intervals mean little" if best.vector.size else ""
    held = [name for name in ("time_unit", "noise") if name not in objective.unknowns.names]
    freeing = f"Fit {' and '.join(held)} too, or try" if held else "Try"
    return (
        f"No value within the bounds reproduces the {', nor the '.join(reversed(failed))}"
        f"{consequence}. {freeing} another model, adoption or a rule."
    )


def _on_bounds(objective: Objective, best: Finding) -> list[str]:
    unknowns = objective.unknowns
    lows = unknowns.values(unknowns.low)
    highs = unknowns.values(unknowns.high)

    is_chance = np.array([name.startswith(_CHANCES) for name in unknowns.names], bool)
    has_natural_low = (is_chance | unknowns.mask(*RATES)) & (lows == 0)
    has_natural_high = is_chance & (highs == 1)

    lower_edges, upper_edges = best.edges.T
    at_low = (lower_edges == unknowns.low) & ~has_natural_low
    at_high = (upper_edges == unknowns.high) & ~has_natural_high
    is_cut = at_low | at_high
    if best.met_a_wall:
        # The note on that covers these. It is not the data that leave the pace open.
        is_cut &= ~best.at_wall.any(axis=1) & ~unknowns.is_endless

    notes = []
    for index in np.flatnonzero(is_cut).tolist():
        name = unknowns.names[index]
        if name in unidentified(best.solution):
            continue
        is_open_unit = name == "time_unit" and unknowns.is_endless[index]
        if is_open_unit and at_high[index]:
            notes.append("time_unit has no upper limit: the data allow that nobody ever copies.")
        elif is_open_unit:
            cause = (
                "the surveys may be too far apart"
                if objective.surveys
                else "copying may be instant"
            )
            notes.append(f"time_unit has no lower limit: {cause}.")
        elif name != "noise" or np.isfinite(best.solution.interval[name][1]):
            notes.append(
                f"The interval of {name} is cut short by its bounds, {lows[index]:g} to "
                f"{highs[index]:g}."
            )
    return notes


def _why_not_converged(objective: Objective) -> str:
    if objective.surveys is not None and not objective.surveys.settled:
        return (
            "The fit did not converge: each new simulation moves the optimum again. Hold some "
            "parameters with fixed=, or narrow their bounds."
        )
    return "The optimiser did not converge: give it more steps, or use the default."
