"""From observations of surveys to their steps, with the opinions numbered alike in all."""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..._network.temporal.network import stretch_of
from ..._process.models import has_user_code
from ..nodes.dynamics import RealNetwork, Zealots
from ..nodes.guess import UNIT_REACH
from ..nodes.opinions import common_coding, numbered_zealots
from ..observation import Observation, contacts_and_ends
from ..shared.arguments import Arguments
from ..shared.choices import Scales
from ..shared.setting import Setting
from .loss import SurveyLoss
from .steps import Stretch, Surveys, as_stretches

_GUESSED_SWEEPS = (0.01, 2.0)  # the least and the most in a typical step


def reduce_surveys(observations: Sequence[Observation], given: Arguments) -> Surveys:
    """The steps of `observations`, all of which hold surveys."""
    coding = common_coding([seen.opinions or () for seen in observations], given, "surveys")
    opinions = coding.opinions
    nets = [net for seen in observations for net in seen.nets or ()]
    zealots = numbered_zealots(nets, opinions, given.zealots, "surveys")

    stretches: list[Stretch] = []
    for index, seen in enumerate(observations):
        assert seen.states is not None and seen.save_at is not None and seen.nets is not None
        # The last entry keeps a missing answer as it is.
        numbers = np.array([*coding.numbers[index], -1], np.int8)
        states = numbers[seen.states]
        held = _zealots_in(seen, states, opinions, given.zealots)
        stretches += as_stretches(_grounds(seen), states, seen.save_at, len(opinions), held, index)

    if not any(stretch.steps.paired.any() for stretch in stretches):
        raise ValueError("Nobody answered two surveys in a row, so no change can be seen.")
    return Surveys(tuple(stretches), opinions, zealots, contacts_and_ends(observations))


def _grounds(seen: Observation) -> Sequence[RealNetwork]:
    """The network of each step from one survey to the next."""
    assert seen.save_at is not None and seen.nets is not None
    if seen.contacts is None:
        return seen.nets
    # Each is made to repeat, so that rounding cannot take a run past its end.
    steps = itertools.pairwise(seen.save_at - seen.contacts.start)
    windows = (stretch_of(seen.contacts, since, until) for since, until in steps)
    return [dataclasses.replace(window, repeat=True) for window in windows]


def survey_loss(surveys: Surveys, given: Arguments) -> SurveyLoss:
    """The loss, with no correction yet."""
    stretches = surveys.stretches
    is_users = has_user_code(given.model) or given.rule is not None
    return SurveyLoss(
        steps=tuple(stretch.steps for stretch in stretches),
        corrections=(None,) * len(stretches),
        zealots=tuple(stretch.zealots for stretch in stretches),
        setting=Setting([stretch.ground for stretch in stretches], "mean states", is_users),
    )


def scales_of(surveys: Surveys) -> Scales:
    typical_gap = float(np.median(surveys.spans))
    unit_bounds = (typical_gap / UNIT_REACH, typical_gap * UNIT_REACH)
    nets = [stretch.net for stretch in surveys.stretches]
    return Scales(unit_bounds, nets, surveys.arrivals)


def guessed_sweep(surveys: Surveys) -> float:
    """The length of a sweep at which voters would first change as often as the nodes did."""
    changes = 0.0
    disagreement = 0.0
    for stretch in surveys.stretches:
        changes += stretch.steps.changed.sum()
        disagreement += np.nansum(stretch.disagreement()[stretch.steps.paired])
    sweeps_in_a_step = np.clip(changes / max(disagreement, 1), *_GUESSED_SWEEPS)
    company = np.mean([stretch.company() for stretch in surveys.stretches]) or 1
    return float(company * np.median(surveys.spans) / sweeps_in_a_step)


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
