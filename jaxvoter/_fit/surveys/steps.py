"""Reduces surveys to steps, each from one survey to the next of the same run.

The process has no memory. So each step is a small experiment of its own, which starts from its
first survey, and the steps on one network can be laid side by side.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._network.network import Network, arc_weights
from ..._network.temporal.network import TemporalNetwork, unfolded
from ..._pickles import pickled_part
from ..nodes.dynamics import RealNetwork, Zealots
from .missing import opinion_chances


@pickled_part
class Steps(NamedTuple):
    """Some steps on one network. A missing answer is -1."""

    first: np.ndarray  # the answers to each step's first survey, [node, step]
    second: np.ndarray  # the answers to its second survey, [node, step]
    start: np.ndarray  # the chance of each opinion at the first survey, [node, step, opinion]
    spans: np.ndarray  # the time between the two surveys in the data's unit, [step]

    @property
    def num_opinions(self) -> int:
        return self.start.shape[-1]

    @property
    def paired(self) -> np.ndarray:
        """Who answered both surveys, [node, step]."""
        return (self.first >= 0) & (self.second >= 0)

    @property
    def changed(self) -> np.ndarray:
        """Who answered both surveys, and differently, [node, step]."""
        return self.paired & (self.first != self.second)

    @property
    def outcomes(self) -> np.ndarray:
        """1 at each answer to the second survey and 0 elsewhere, [node, step, opinion]."""
        return (self.second[..., None] == np.arange(self.num_opinions)).astype(float)


class Stretch(NamedTuple):
    """All the steps of one observation that share a network."""

    net: Network  # on a temporal network, the aggregate of `contacts`
    steps: Steps
    zealots: Zealots
    observation: int  # which one they belong to
    times: np.ndarray  # of each step's two surveys, for messages, [step, survey]
    contacts: TemporalNetwork | None = None  # those between the two surveys, which all steps share

    @property
    def ground(self) -> RealNetwork:
        """What the process runs on."""
        return self.contacts or self.net

    def company(self) -> float:
        """The share of the time for which a node hears anybody, if the network is temporal."""
        if self.contacts is None:
            return 1.0
        graphs = unfolded(self.contacts)
        time = graphs.by_slot(graphs.durations) @ (graphs.arcs.degrees > 0)
        return float(time / self.contacts.period / graphs.num_nodes)

    def disagreement(self) -> np.ndarray:
        """The share [node, step] of a node's neighbours who disagree with it at the first survey.

        They count by the weights of their ties. It is NaN for a node that hears nobody.
        """
        start = self.steps.start
        ties = self.net.adjacency.matrix(arc_weights(self.net))
        heard = (ties @ start.reshape(len(start), -1)).reshape(start.shape)
        total = heard.sum(axis=-1)
        return (heard * (1 - start)).sum(axis=-1) / np.where(total > 0, total, np.nan)


class Surveys(NamedTuple):
    """All the surveys of a fit."""

    stretches: tuple[Stretch, ...]
    opinions: tuple[Hashable, ...]  # the user's code for each opinion
    zealots: dict[Hashable, int]  # the number of each one's opinion, by label
    contacts: Sequence[tuple[TemporalNetwork, float]] = ()  # as in `NodeEvidence`

    @property
    def arrivals(self) -> np.ndarray:
        """How often a node changed to each opinion."""
        new = [stretch.steps.second[stretch.steps.changed] for stretch in self.stretches]
        return np.bincount(np.concatenate(new), minlength=len(self.opinions))

    @property
    def spans(self) -> np.ndarray:
        return np.concatenate([stretch.steps.spans for stretch in self.stretches])


def as_stretches(
    grounds: Sequence[RealNetwork],
    states: np.ndarray,
    times: np.ndarray,
    num_opinions: int,
    zealots: Zealots,
    observation: int,
) -> list[Stretch]:
    """The steps of the surveys `states` [run, time, node], with one of `grounds` for each gap."""
    nets = [one.aggregate() if isinstance(one, TemporalNetwork) else one for one in grounds]
    num_runs, _, num_nodes = states.shape
    first = states[:, :-1]
    second = states[:, 1:]
    start = opinion_chances(nets, first, num_opinions)
    for node, opinion in zealots:
        start[:, :, node] = np.arange(num_opinions) == opinion

    stretches = []
    for net in {id(net): net for net in nets}.values():
        gaps = np.flatnonzero([other is net for other in nets])
        step_times = np.tile(np.column_stack([times[gaps], times[gaps + 1]]), (num_runs, 1))
        steps = Steps(
            first=first[:, gaps].reshape(-1, num_nodes).T,
            second=second[:, gaps].reshape(-1, num_nodes).T,
            start=start[:, gaps].reshape(-1, num_nodes, num_opinions).swapaxes(0, 1),
            spans=step_times[:, 1] - step_times[:, 0],
        )
        ground = grounds[gaps[0]]
        contacts = ground if isinstance(ground, TemporalNetwork) else None
        stretches.append(Stretch(net, steps, zealots, observation, step_times, contacts))
    return stretches
