"""From observations of times, winners and trajectories to their loss.

The forward model is what predicts a mean time from the parameters: a simulation of the dual, or one
of three theories. Simulation always goes through a surrogate, and mean-field theory never does.
"""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from ..._base.checks import warn
from ..._base.types import KeyLike
from ..._network.degrees import DegreeDistribution, Population
from ..._network.network import Network
from ..._process.abstract_model import AbstractModel
from ..._process.models import has_user_code
from ..._process.process import Process
from ..._theory import pair_closure
from ..._theory.mean_field import MeanFieldSystem
from ..._theory.meeting_times import MeetingSystem
from ..observation import Observation, has_times
from ..shared.parameters import Parameters
from ..shared.setting import Setting
from .loss import TimesLoss
from .predictions import QUENCHED, coarsen
from .sampler import Sampler
from .statistics import summarise

Using: TypeAlias = Literal["simulation", "meeting", "pair", "hmf"]

UNIT_BOUNDS = (np.exp(-60.0), np.exp(60.0))  # wide enough for any unit in use


def _choose_forward_model(
    using: Using | None, observations: Sequence[Observation], model: AbstractModel
) -> Using:
    """The forward model to use, once it is checked that every observation suits it."""
    nets = _each_once(seen.net for seen in observations)
    degrees_only = any(isinstance(net, DegreeDistribution) for net in nets)
    if using is None:
        using = "hmf" if degrees_only else "simulation"

    all_real = all(isinstance(net, Network) for net in nets)
    if (using == "simulation" and degrees_only) or (using in QUENCHED and not all_real):
        raise ValueError(f'using="{using}" needs real networks. With degrees alone, use "hmf".')
    if using == "hmf":
        for net in nets:
            MeanFieldSystem(net, model)  # which refuses what the theory does not cover

    for seen in observations:
        if using != "hmf" and isinstance(seen.start, np.ndarray) and has_times(seen):
            raise ValueError('An initial share for each degree class needs using="hmf".')
        if seen.winners is not None and not isinstance(seen.net, DegreeDistribution):
            Process(seen.net, model).require_one_source()

    for doubt in _doubts(using, nets, model):
        warn(doubt)
    return using


def doubts_at_the_solution(setting: Setting, fitted: AbstractModel) -> list[str]:
    """The reasons to distrust the forward model that depend on the values of the parameters."""
    if setting.using != "meeting":
        return []
    nets = _each_once(setting.nets)
    return [f"At the best fit: {doubt}" for doubt in _doubts("meeting", nets, fitted)]


def try_model(observations: Sequence[Observation], model: AbstractModel) -> None:
    """Raises a `ValueError` if the model has an undefined rate on any of the real networks."""
    for net in _each_once(seen.net for seen in observations):
        if isinstance(net, Network):
            Process(net, model)


def prepare_times(
    parameters: Parameters,
    observations: Sequence[Observation],
    *,
    using: Using | None,
    key: KeyLike | None,
    effort: float,
    progress: bool | None,
    for_search: bool,
) -> tuple[TimesLoss, Sampler | None]:
    """The loss, and the sampler that can refine its surrogates if it has any.

    The quenched theories are slow to differentiate. So in a loss that is `for_search`, and has one
    parameter, they are interpolated by a surrogate too.
    """
    model = parameters.model(parameters.given_vector())
    setting = Setting(
        nets=[seen.net for seen in observations],
        using=_choose_forward_model(using, observations, model),
        has_user_code=has_user_code(model),
        starts=[seen.start for seen in observations],
        save_at=[seen.save_at for seen in observations],
    )
    summaries = tuple(summarise(seen) for seen in observations)

    is_quenched = setting.using in QUENCHED
    interpolates_theory = is_quenched and for_search and parameters.size == 1
    sampler = None
    surrogates = None
    if setting.using == "simulation" or interpolates_theory:
        sampler = Sampler(setting, parameters, summaries, key, effort, progress)
        surrogates = sampler.cover_bounds()

    solves_networks = is_quenched and not interpolates_theory
    coarse = []
    for seen, summary in zip(observations, summaries):
        needs_network = solves_networks or summary.winners is not None or summary.path is not None
        coarse.append(None if needs_network else coarsen(seen, model))
    return TimesLoss(parameters, summaries, tuple(coarse), surrogates, setting), sampler


def _each_once(
    nets: Iterable[Population | DegreeDistribution],
) -> list[Population | DegreeDistribution]:
    """`nets` without repeats, so that a network shared by several observations is solved once."""
    return list({id(net): net for net in nets}.values())


def _doubts(
    using: Using, nets: Sequence[Population | DegreeDistribution], model: AbstractModel
) -> list[str]:
    """The reasons to distrust a quenched theory on these networks, each given once."""
    networks = [net for net in nets if isinstance(net, Network)]
    doubts = []
    if using == "meeting":
        for net in networks:
            doubts += MeetingSystem(net, model).doubts()
    if using == "pair":
        for net in networks:
            # Clustering is judged on paths of two links, so there must be some.
            if net.degrees.max() > 1:
                doubts += pair_closure.doubts(net)
    return [f'{doubt} Prefer using="simulation".' for doubt in dict.fromkeys(doubts)]
