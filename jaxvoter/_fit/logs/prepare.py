"""From observations of logs to their rows, with the opinions numbered alike in all."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._network.network import Network, as_network
from ..._network.temporal.network import TemporalNetwork, stretch_of
from ..._process.models import has_user_code
from ..._process.temporal import has_equal_arcs
from ..._results.changes import Changes
from ..nodes.dynamics import RealNetwork, Zealots
from ..nodes.guess import UNIT_REACH
from ..nodes.opinions import common_coding, numbered_zealots
from ..observation import Observation, contacts_and_ends
from ..shared.arguments import Arguments
from ..shared.choices import Scales
from ..shared.setting import Setting
from .loss import LogLoss
from .rows import Rows, reduce_log
from .stints import Stints


class Log(NamedTuple):
    """One observation."""

    net: Network  # the aggregate, if the network is temporal
    changes: Changes
    ground: RealNetwork  # `net`, or else the contacts from the start of the log to its end
    stints: Stints  # of that
    by_stint: Changes  # `changes`, with those for nodes
    rows: Rows  # likewise
    zealots: Zealots
    opinions: tuple[Hashable, ...]  # the user's code for each opinion
    origin: float  # the user's time at which the changes' own is 0

    def describe(self, change: int) -> str:
        """A sentence, without its full stop, that says who changed to what, and when."""
        changes = self.changes
        label = self.net.labels[int(changes.node[change])]
        opinion = self.opinions[changes.opinion[change]]
        of_run = f" of run {changes.run[change]}" if len(changes.initial) > 1 else ""
        time = self.origin + changes.time[change]
        return f"Node {label!r} changes to {opinion!r} at time {time:.10g}{of_run}"


class Logs(NamedTuple):
    """All the logs of a fit."""

    each: tuple[Log, ...]
    opinions: tuple[Hashable, ...]
    zealots: dict[Hashable, int]  # the number of each one's opinion, by label
    contacts: Sequence[tuple[TemporalNetwork, float]] = ()  # as in `NodeEvidence`

    @property
    def num_changes(self) -> int:
        return sum(len(log.changes) for log in self.each)

    @property
    def mean_wait(self) -> float:
        """How long a node goes between two changes, on average."""
        watched = sum(log.changes.until.sum() * log.net.num_nodes for log in self.each)
        return float(watched / max(self.num_changes, 1))


def reduce_logs(observations: Sequence[Observation], given: Arguments) -> Logs:
    """The rows of `observations`, all of which hold logs."""
    coding = common_coding([seen.opinions or () for seen in observations], given, "logs")
    nets = [as_network(seen.net) for seen in observations]
    zealots = numbered_zealots(nets, coding.opinions, given.zealots, "logs")

    each = []
    for seen, net, numbers in zip(observations, nets, coding.numbers):
        equal_arcs = given.model.impartial and not net.weighted
        if seen.contacts is not None:
            equal_arcs = has_equal_arcs(seen.contacts, given.model)
        reduced = _reduced(seen, tuple(numbers), len(coding.opinions), equal_arcs)
        log = Log(net, *reduced, (), coding.opinions, seen.origin)
        each.append(log._replace(zealots=_zealots_in(log, zealots)))
    return Logs(tuple(each), coding.opinions, zealots, contacts_and_ends(observations))


def _reduced(
    seen: Observation, numbers: tuple[int, ...], num_opinions: int, equal_arcs: bool
) -> tuple[Changes, RealNetwork, Stints, Changes, Rows]:
    """Those fields of a `Log`, with the opinions renumbered. The observation keeps them."""
    form = (numbers, num_opinions, equal_arcs)
    if form not in seen.reductions:
        assert seen.changes is not None
        renumbered = np.array(numbers, np.int32)
        changes = dataclasses.replace(
            seen.changes,
            initial=renumbered[seen.changes.initial],
            opinion=renumbered[seen.changes.opinion],
            num_opinions=num_opinions,
        )
        ground: RealNetwork = as_network(seen.net)
        if seen.contacts is not None:
            since = seen.origin - seen.contacts.start
            ground = stretch_of(seen.contacts, since, since + (changes.until.max() or 1))
        stints = Stints.of(ground)
        by_stint = stints.log_of(changes)
        rows = reduce_log(by_stint, stints, num_opinions, equal_arcs)
        seen.reductions[form] = (changes, ground, stints, by_stint, rows)
    return seen.reductions[form]  # type: ignore[return-value]


def _zealots_in(log: Log, zealots: Mapping[Hashable, int]) -> Zealots:
    """Those of the zealots who are on this log's network, once it shows that they never changed."""
    labels = log.net.labels if zealots else ()
    held = {node: zealots[label] for node, label in enumerate(labels) if label in zealots}

    changed = np.flatnonzero(np.isin(log.changes.node, list(held)))
    if changed.size:
        raise ValueError(f"{log.describe(changed[0])}, but is a zealot. Leave it out of those.")
    for node, opinion in held.items():
        if np.any(log.changes.initial[:, node] != opinion):
            raise ValueError(
                f"Zealot {labels[node]!r} never changes from {log.opinions[opinion]!r}, but holds "
                "another opinion at the start. Give it that one, or leave it out of the zealots."
            )
    return tuple(held.items())


def log_loss(logs: Logs, given: Arguments) -> LogLoss:
    is_users = has_user_code(given.model) or given.rule is not None
    return LogLoss(
        rows=tuple(log.rows for log in logs.each),
        zealots=tuple(log.zealots for log in logs.each),
        setting=Setting([log.ground for log in logs.each], "likelihood", is_users),
    )


def scales_of_logs(logs: Logs) -> Scales:
    if not logs.num_changes:
        raise ValueError("Nobody changed their opinion, which says nothing about the model.")
    new = np.concatenate([log.changes.opinion for log in logs.each])
    return Scales(
        unit_bounds=(logs.mean_wait / UNIT_REACH, logs.mean_wait * UNIT_REACH),
        nets=[log.net for log in logs.each],
        arrivals=np.bincount(new, minlength=len(logs.opinions)),
    )
