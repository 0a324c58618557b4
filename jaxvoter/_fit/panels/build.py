"""Surveys and their networks as a user gives them, brought into the one form that a fit reads."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..._base.checks import real
from ..._base.types import MatrixLike, RealsLike
from ..._io.opinions.respondents import Matching
from ..._io.opinions.surveys.answers import Opinion
from ..._io.text.source import naming
from ..._network.align import aligned
from ..._network.degrees import Annealed, DegreeDistribution, DegreesLike
from ..._network.network import Network, NetworkLike, as_network
from ..._results.runs import Ensemble
from ..validation import by_run_time_and_node, check_surveys
from .coding import MissingLike, as_cells, number_answers
from .frames import Answers, as_frame, read_frame, warn_of_unused_labels
from .timeline import Timeline

if TYPE_CHECKING:
    from pandas import DataFrame

StatesLike: TypeAlias = "Ensemble | DataFrame | MatrixLike | Sequence[Sequence[Opinion | None]]"


class Panel(NamedTuple):
    """The attributes of these names that an `Observation` of surveys has."""

    nets: tuple[Network, ...]
    states: np.ndarray
    save_at: np.ndarray
    opinions: tuple[Opinion, ...]


def build_panel(
    net: DegreesLike | Sequence[NetworkLike],
    states: StatesLike,
    save_at: RealsLike | None,
    opinions: Iterable[Opinion] | None,
    missing: MissingLike | None,
    matching: Matching,
) -> Panel:
    """The surveys that these arguments of `Observation` describe."""
    matching.check()
    nets = survey_networks(net)
    answers = _answers(states, nets[0], save_at, matching)
    numbered, codes = number_answers(answers.cells, opinions, missing, answers.categories)
    check_surveys(numbered, answers.times)
    steps = _one_for_each_step(aligned(nets, answers.added), len(answers.times))
    return Panel(steps, numbered, answers.times, codes)


def surveys_of_log(net: Network, timeline: Timeline, save_at: RealsLike) -> Panel:
    """What surveys at the user's times `save_at` would have found in a log."""
    changes, opinions, origin = timeline
    times = np.asarray(real(save_at, "save_at", 1))
    # Nothing is known of a run after its end, unless that was a consensus which lasts.
    last = origin + changes.until.max()
    # A simulated log may end at a time that was rounded to float32, so they are compared as such.
    if not len(times) or times[0] < origin or np.float32(times[-1]) > np.float32(last):
        raise ValueError(f"save_at must lie within the log, from time {origin:g} to {last:g}.")

    states = changes.states_at(times - origin).astype(np.int8)
    check_surveys(states, times)
    return Panel((net,) * (len(times) - 1), states, times, opinions)


def log_network(net: DegreesLike | Sequence[NetworkLike]) -> Network:
    only = only_network(net)
    if isinstance(only, Annealed | DegreeDistribution):
        raise ValueError("A log needs the real network, and not its degrees alone.")
    return as_network(only)


def survey_networks(net: DegreesLike | Sequence[NetworkLike]) -> list[Network]:
    """One network or several, all with the same nodes in the same order."""
    given = _as_list(net)
    if any(isinstance(one, Annealed | DegreeDistribution) for one in given):
        raise ValueError("Surveys need the real network, and not its degrees alone.")
    # A network that is listed twice is to stay one object.
    distinct = {id(one): one for one in given}
    converted = {key: as_network(one) for key, one in distinct.items()}
    return aligned([converted[id(one)] for one in given])


def only_network(net: DegreesLike | Sequence[NetworkLike]) -> DegreesLike:
    """The one network of data that are not surveys."""
    first, *others = _as_list(net)
    if others:
        raise ValueError(
            f"There are {len(others) + 1} networks, but only surveys can have one for each wave. "
            "Give other data one network at a time."
        )
    return first


def _as_list(net: DegreesLike | Sequence[NetworkLike]) -> list[DegreesLike]:
    if not isinstance(net, list | tuple):
        return [net]  # type: ignore[list-item]
    if not net:
        raise ValueError("The list of networks is empty. Give one network, or one for each survey.")
    if isinstance(net[0], list | tuple):  # These are edges, which `as_network` refuses by name.
        as_network(net)
    return list(net)


def _one_for_each_step(nets: list[Network], num_times: int) -> tuple[Network, ...]:
    num_steps = num_times - 1
    if len(nets) == 1:
        return (nets[0],) * num_steps
    if len(nets) not in (num_steps, num_times):
        raise ValueError(
            f"There are {len(nets)} networks for {num_times} surveys. Give one network, one for "
            f"each survey ({num_times}), or one for each step between surveys ({num_steps})."
        )
    return tuple(nets[:num_steps])


def _answers(
    states: StatesLike, net: Network, save_at: RealsLike | None, matching: Matching
) -> Answers:
    if isinstance(states, Ensemble):
        if states.trajectory is None or states.trajectory.observed is None:
            raise ValueError("Simulate with save_at and observe=lambda state: state.")
        save_at = states.trajectory.times
        states = states.trajectory.observed
    times = None if save_at is None else np.asarray(real(save_at, "save_at", 1))

    frame = as_frame(states, matching.by_id(net))
    if frame is not None:
        with naming("states"):
            return read_frame(frame, net, times, matching)

    if matching.is_given:
        raise ValueError(
            "ids_from and strangers are about the ids in a DataFrame, and an array has none. Leave "
            "them out, and give the answers in the network's order of nodes."
        )
    if times is None:
        raise ValueError("states needs the times of the surveys in save_at.")
    warn_of_unused_labels(states, net)
    cells = by_run_time_and_node(as_cells(states), len(times), net.num_nodes)
    return Answers(cells, times, added=[], categories=[])
