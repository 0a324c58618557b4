"""From the user's arguments to the unknowns, and to the loss of each kind of data."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from ..._base.checks import choice
from ..._base.types import KeyLike
from ..._process.abstract_model import as_model
from ..logs.loss import LogLoss
from ..logs.possible import refuse_impossible_changes, try_process_on_logs
from ..logs.prepare import Logs, log_loss, reduce_logs, scales_of_logs
from ..observation import Observation, follows_nodes, has_times, warn_of_another_unit
from ..shared.arguments import Arguments, is_fit
from ..shared.choices import Scales, choose_unknowns
from ..shared.domain import narrowed
from ..shared.parameters import GENERIC_FRACTION
from ..shared.unknowns import BEYOND_COPYING, Conditions, Unknowns
from ..surveys.loss import SurveyLoss
from ..surveys.possible import refuse_the_impossible, try_process
from ..surveys.prepare import reduce_surveys, scales_of, survey_loss
from ..surveys.steps import Surveys
from ..times.loss import TimesLoss
from ..times.prepare import UNIT_BOUNDS, Using, prepare_times, try_model
from ..times.sampler import Sampler

_MOST_EFFORT = 1e6


class Method(NamedTuple):
    """The arguments of `fit` that say how to predict the data."""

    key: KeyLike | None
    using: Using | None
    effort: float
    progress: bool | None


class Problem(NamedTuple):
    """All that a search needs. The fields of a kind of data that is absent are None, or empty."""

    unknowns: Unknowns
    notes: list[str]  # on any bounds that had to be narrowed
    runs: list[Observation]  # those of times, winners and trajectories
    times_loss: TimesLoss | None
    sampler: Sampler | None  # which made its surrogates, if it has any
    surveys: Surveys | None
    survey_loss: SurveyLoss | None
    logs: Logs | None
    log_loss: LogLoss | None


def prepare(
    observations: Sequence[Observation], given: Arguments, method: Method, for_search: bool
) -> Problem:
    """Checks the arguments, and prepares the losses. `for_search` is that of `prepare_times`."""
    noise = 0.0 if given.noise is None else given.noise  # as `simulate` would take it
    given = given._replace(model=as_model(given.model), noise=noise)
    runs = [seen for seen in observations if not follows_nodes(seen)]
    surveyed = [seen for seen in observations if seen.states is not None]
    logged = [seen for seen in observations if seen.changes is not None]
    _check_kinds(runs, surveyed, logged, given, method)
    warn_of_another_unit(observations, given.time_unit)

    surveys = reduce_surveys(surveyed, given) if surveyed else None
    logs = reduce_logs(logged, given) if logged else None
    unknowns = choose_unknowns(given, _scales(surveys, logs))
    unknowns, notes = narrowed(unknowns, functools.partial(_try_conditions, runs, surveys, logs))

    of_surveys = None
    if surveys is not None:
        refuse_the_impossible(surveys, _generic_conditions(unknowns))
        of_surveys = survey_loss(surveys, given)

    of_logs = None
    if logs is not None:
        refuse_impossible_changes(logs, _conditions_to_try(unknowns))
        of_logs = log_loss(logs, given)

    of_times = None
    sampler = None
    if runs:
        of_times, sampler = prepare_times(
            unknowns.blocks["model"], runs, **method._asdict(), for_search=for_search
        )
    return Problem(unknowns, notes, runs, of_times, sampler, surveys, of_surveys, logs, of_logs)


def _scales(surveys: Surveys | None, logs: Logs | None) -> Scales:
    if surveys is not None:
        return scales_of(surveys)
    return Scales(UNIT_BOUNDS) if logs is None else scales_of_logs(logs)


def _check_kinds(
    runs: Sequence[Observation],
    surveyed: Sequence[Observation],
    logged: Sequence[Observation],
    given: Arguments,
    method: Method,
) -> None:
    """Refuses an argument that does not suit the kinds of data at hand."""
    choice(method.using, "using", (None, *get_args(Using)))
    if not 0 < method.effort <= _MOST_EFFORT:
        raise ValueError(f"effort must be a positive number up to 1e6, not {method.effort}.")
    if not runs and method.using not in (None, "simulation"):
        raise ValueError(
            "Surveys go through the mean states or a simulation, and logs through their "
            f"likelihood, not {method.using}. Leave out using."
        )
    if surveyed and logged:
        raise ValueError(
            "Surveys and logs cannot share a fit. Fit them apart, or turn the logs into surveys "
            "with Observation(..., save_at=) or read_observations(..., resolution=) (--resolution)."
        )

    if not surveyed and not logged:
        if is_fit(given.time_unit) and not any(map(has_times, runs)):
            raise ValueError('time_unit="fit" needs some consensus times, surveys or logs.')
        if given.noise or given.noise_shares is not None:
            raise ValueError(
                "With noise there is no consensus, so it is only for fitting surveys or logs."
            )

    used = [name for name in BEYOND_COPYING if getattr(given, name) is not None]
    if given.zealots:
        used.append("zealots")
    if runs and used:
        raise ValueError(
            f"Consensus times, winners and trajectories are fitted under plain copying alone, so "
            f"{used[0]}= is only for surveys or logs. Leave out the one or the other."
        )


def _try_conditions(
    runs: Sequence[Observation], surveys: Surveys | None, logs: Logs | None, conditions: Conditions
) -> None:
    try_model(runs, conditions.model)
    if surveys is not None:
        try_process(surveys, conditions)
    if logs is not None:
        try_process_on_logs(logs, conditions)


def _generic_conditions(unknowns: Unknowns) -> Conditions:
    """Conditions within the bounds, in which no rate is zero unless it always is."""
    inside = unknowns.low + GENERIC_FRACTION * (unknowns.high - unknowns.low)
    is_share = unknowns.mask("noise_shares")
    return unknowns.conditions(np.where(is_share, unknowns.given_vector(), inside))


def _conditions_to_try(unknowns: Unknowns) -> list[Conditions]:
    """Generic conditions, and those with the rule at its bounds, where a threshold is lowest."""
    generic = _generic_conditions(unknowns)
    if "rule" not in unknowns.blocks:
        return [generic]
    rule = unknowns.blocks["rule"]
    return [generic, *(generic._replace(rule=rule.model(end)) for end in (rule.low, rule.high))]
