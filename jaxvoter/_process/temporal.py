"""A process on a temporal network.

Much of what is asked of a process does not depend on the order of the contacts: who the nodes are,
how they start, and whether consensus is certain. For the last, note that in each period any arc may
fire or not. So any sequence of copies can happen, one in each period, just as it can on the static
network of the mean rates. A `TemporalProcess` is the `Process` on that network, and has the rates
of each interval besides.

`Process` itself refuses a temporal network. So only code that goes through `process_on`, and thus
knows of the intervals, is ever shown the mean rates.
"""

import functools
from typing import TypeAlias, Unpack

import numpy as np

from .._base.arrays import gather, group_sum, namespace, opaque, quietly, safe_log
from .._base.checks import is_concrete, warn
from .._base.types import Flag, RealLike, Values
from .._network.degrees import PopulationLike
from .._network.network import Network
from .._network.temporal.inputs import FIRST_UNIX_TIME
from .._network.temporal.network import TemporalNetwork, unfolded
from .abstract_model import AbstractModel
from .arcs import ByNode
from .interval_rates import interval_rates, knows_only_degrees
from .options import OptionArguments, Options
from .process import Process
from .rates import Rates, undefined_rate
from .responses import Kinds
from .settling import Verdict, judge
from .starts import StartLike

AnyNetwork: TypeAlias = PopulationLike | TemporalNetwork


class TemporalProcess(Process):
    """Its `net` is the aggregate, and its `rates` are the means over a period.

    Attributes:
        contacts: The temporal network.
        graphs: Its intervals, unfolded.
        slot_rates: The rates on the unfolded graph.
    """

    net: Network
    slot_rates: Rates

    def __init__(
        self,
        contacts: TemporalNetwork,
        model: AbstractModel,
        initial: StartLike = 0.5,
        to_consensus: str | None = None,
        least_opinions: int | None = None,
        time_unit: RealLike = 1.0,
        **options: Unpack[OptionArguments],
    ) -> None:
        if options.get("update") == "synchronous":
            raise ValueError(
                "Synchronous updates need a static network, in which every node can act at each "
                "step. Use the aggregate() of the contacts, or leave out update."
            )
        self.contacts = contacts
        self.graphs = unfolded(contacts)
        to_consensus = to_consensus if contacts.repeat else None
        net = contacts.aggregate()
        super().__init__(net, model, initial, to_consensus, least_opinions, time_unit, **options)

    def _rates(self) -> Rates:
        graphs = self.graphs
        aggregate = self.net.adjacency
        log_rate = interval_rates(graphs, aggregate, self.model)
        if is_concrete(log_rate):
            self._check_finite(np.asarray(log_rate))
        else:
            log_rate = opaque(log_rate)

        impartial = has_equal_arcs(self.contacts, self.model)
        self.slot_rates = Rates(graphs.arcs, log_rate, None, unit=False, impartial=impartial)

        share_of_time = (graphs.durations / self.contacts.period)[graphs.interval_of_arc]
        terms = namespace(log_rate).exp(log_rate[: graphs.num_arcs]) * share_of_time
        means = group_sum(terms, graphs.places_in(aggregate), len(aggregate.source))
        return Rates(aggregate, safe_log(means), members=None, unit=False, impartial=False)

    def _check_finite(self, log_rate: np.ndarray) -> None:
        if log_rate.max() < np.inf:  # which is false of NaN too
            return
        graphs = self.graphs
        arc = np.argmin(log_rate < np.inf)
        copier, source = (self.net.labels[ends[arc]] for ends in graphs.ends)
        moment = self.contacts.start + graphs.bounds[graphs.interval_of_arc[arc]]
        hears_nobody = graphs.arcs.degrees[graphs.arcs.source[arc]] == 0
        error = undefined_rate(self.model, copier, source, bool(hears_nobody))
        raise ValueError(f"At time {moment:.15g}: {error}")

    @property
    def last_time(self) -> float:
        return np.inf if self.contacts.repeat else self.contacts.period

    def check_clock(self, times: RealLike, name: str) -> None:
        start = self.contacts.start
        # On a clock that begins near 0, the two kinds of time look alike.
        is_far_from_zero = start >= max(FIRST_UNIX_TIME, self.contacts.period)
        if not (is_far_from_zero and is_concrete(times)):
            return
        if np.any((start <= times) & (times <= start + self.contacts.period)):
            warn(
                f"{name} counts from the start of the run, but has a time that looks like one of "
                f"the contacts' own. Subtract their start, which is {start:.15g}."
            )

    @property
    def period(self) -> Values:
        """The length of a period, in sweeps."""
        return self.contacts.period / self.time_unit

    @property
    def sweeps(self) -> Values:
        """The length of each interval, in sweeps."""
        return self.graphs.durations / self.time_unit

    @functools.cached_property
    def slot_options(self) -> Options:
        """The options, as they apply to the nodes of the unfolded graph."""
        return self.options.at(self.graphs.node)

    @functools.cached_property
    def kinds(self) -> Kinds:
        """The sets of slots that the rule cannot tell apart. There must be a rule."""
        assert self.slot_options.response is not None
        zealots = None if self.zealots is None else gather(self.zealots, self.graphs.node)
        return Kinds.of(self.slot_options.response, self.slot_rates, zealots)

    @functools.cached_property
    @quietly
    def verdict(self) -> Verdict:
        response = self.slot_options.response
        if response is None:
            return super().verdict
        return judge(response, self.kinds, self.slot_rates, self.size)

    def reaches_consensus(self, firing: Values | None = None) -> Flag:
        return super().reaches_consensus(firing) if self.contacts.repeat else np.False_

    def log_reversible_weights(self) -> None:
        """There are none, since the order of the contacts gives time a direction."""

    def conserved_weights(self, portable: bool = False) -> ByNode:
        raise ValueError("On a temporal network each node's weight changes with the time.")


def has_equal_arcs(contacts: TemporalNetwork, model: AbstractModel) -> bool:
    """Whether a node's arcs have one rate in each interval. A user's word is not taken for it."""
    return knows_only_degrees(model) and model.impartial and not contacts.weighted


def process_on(
    net: AnyNetwork,
    model: AbstractModel,
    initial: StartLike,
    to_consensus: str | None = None,
    least_opinions: int | None = None,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> Process:
    """The `Process` with these arguments, on a network that may be temporal."""
    setting = (model, initial, to_consensus, least_opinions, time_unit)
    if isinstance(net, TemporalNetwork):
        return TemporalProcess(net, *setting, **options)
    return Process(net, *setting, **options)
