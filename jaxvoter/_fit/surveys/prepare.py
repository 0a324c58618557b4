"""From observations of surveys to their steps, with the opinions numbered alike in all."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..._process.models import has_user_code
from ..observation import Observation
from ..shared.arguments import Arguments
from ..shared.choices import Scales
from ..shared.setting import Setting
from .loss import SurveyLoss
from .steps import Stretch, Surveys, Zealots, as_stretches

# The time unit may be this many times a typical gap, or that part of it. A covariate can move all
# the rates by a large factor, which the unit must then make up for.
_UNIT_REACH = 1e7


def reduce_surveys(observations: Sequence[Observation], given: Arguments) -> Surveys:
    """The steps of `observations`, all of which hold surveys."""
    opinions = _with_unseen_opinions(_all_opinions(observations), given)
    _refuse_unknown_zealots(observations, opinions, given.zealots)

    stretches: list[Stretch] = []
    for index, seen in enumerate(observations):
        assert seen.states is not None and seen.save_at is not None
        assert seen.opinions is not None and seen.nets is not None
        # The last entry keeps a missing answer as it is.
        numbers = np.array([*map(opinions.index, seen.opinions), -1], np.int8)
        states = numbers[seen.states]
        held = _zealots_in(seen, states, opinions, given.zealots)
        stretches += as_stretches(seen.nets, states, seen.save_at, len(opinions), held, index)

    if not any(stretch.steps.paired.any() for stretch in stretches):
        raise ValueError("Nobody answered two surveys in a row, so no change can be seen.")
    zealots = {label: opinions.index(code) for label, code in given.zealots.items()}
    return Surveys(tuple(stretches), opinions, zealots)


def survey_loss(surveys: Surveys, given: Arguments) -> SurveyLoss:
    """The loss, with no correction yet."""
    stretches = surveys.stretches
    is_users = has_user_code(given.model) or given.rule is not None
    return SurveyLoss(
        steps=tuple(stretch.steps for stretch in stretches),
        corrections=(None,) * len(stretches),
        zealots=tuple(stretch.zealots for stretch in stretches),
        setting=Setting([stretch.net for stretch in stretches], "mean states", is_users),
    )


def scales_of(surveys: Surveys) -> Scales:
    typical_gap = float(np.median(surveys.spans))
    unit_bounds = (typical_gap / _UNIT_REACH, typical_gap * _UNIT_REACH)
    nets = [stretch.net for stretch in surveys.stretches]
    return Scales(unit_bounds, nets, surveys.arrivals)


def _all_opinions(observations: Sequence[Observation]) -> tuple[Hashable, ...]:
    """The opinions of all the observations. Noise draws from the same ones on every network."""
    listed = [seen.opinions or () for seen in observations]
    union = set().union(*listed)
    longest = max(listed, key=len)
    if len(longest) == len(union):
        return longest
    try:
        return tuple(sorted(union))  # type: ignore[type-var]
    except TypeError:
        raise ValueError(
            f"The observations code their opinions in different ways: {listed!r:.200}. Recode "
            "them alike."
        ) from None


def _with_unseen_opinions(opinions: tuple[Hashable, ...], given: Arguments) -> tuple[Hashable, ...]:
    """An option with an entry for each opinion may cover some that nobody gave."""
    for name in ("adoption", "noise_shares"):
        value = getattr(given, name)
        if value is None or isinstance(value, str) or not np.ndim(np.array(value, object)):
            continue
        # Beside the codes 1 and 2, a third entry could stand for 0 as well as for 3.
        count_from_zero = 0 in opinions and set(opinions) <= set(range(len(value)))
        if len(value) > len(opinions) and count_from_zero:
            opinions = tuple(range(len(value)))
        elif len(value) != len(opinions):
            raise ValueError(
                f"{name} covers {len(value)} opinions, but the surveys have {len(opinions)}: "
                f"{list(opinions)!r:.200}. Give an entry for each, in that order, or list all the "
                "opinions with Observation(..., opinions=)."
            )
    return opinions


def _refuse_unknown_zealots(
    observations: Sequence[Observation],
    opinions: tuple[Hashable, ...],
    zealots: Mapping[Hashable, Hashable],
) -> None:
    if not zealots:
        return

    nets = [net for seen in observations for net in seen.nets or ()]
    labels = {label for net in nets for label in net.labels}
    for label, opinion in zealots.items():
        if label not in labels:
            nets[0].index([label])  # which raises an error with a hint
        if opinion not in opinions:
            raise ValueError(
                f"Zealot {label!r} is given the opinion {opinion!r}, but the surveys' opinions are "
                f"{list(opinions)!r:.200}."
            )


def _zealots_in(
    seen: Observation,
    states: np.ndarray,
    opinions: tuple[Hashable, ...],
    zealots: Mapping[Hashable, Hashable],
) -> Zealots:
    """Those of the zealots who are on this observation's network, once their answers agree."""
    assert seen.nets is not None and seen.save_at is not None
    held = []
    for node, label in enumerate(seen.nets[0].labels if zealots else ()):
        if label not in zealots:
            continue
        opinion = opinions.index(zealots[label])
        answers = states[:, :, node]
        contradictions = np.argwhere((answers >= 0) & (answers != opinion))
        if len(contradictions):
            run, survey = contradictions[0]
            raise ValueError(
                f"Zealot {label!r} never changes from {zealots[label]!r}, but answers "
                f"{opinions[answers[run, survey]]!r} at time {seen.save_at[survey]:g}. Leave it "
                "out of the zealots."
            )
        held.append((node, opinion))
    return tuple(held)
