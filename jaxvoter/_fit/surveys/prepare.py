"""From observations of surveys to their steps, with the opinions numbered alike in all."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..._process.models import has_user_code
from ..nodes.opinions import common_coding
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
    coding = common_coding([seen.opinions or () for seen in observations], given)
    opinions = coding.opinions
    _refuse_unknown_zealots(observations, opinions, given.zealots)

    stretches: list[Stretch] = []
    for index, seen in enumerate(observations):
        assert seen.states is not None and seen.save_at is not None and seen.nets is not None
        # The last entry keeps a missing answer as it is.
        numbers = np.array([*coding.numbers[index], -1], np.int8)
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
