"""The `TemporalNetwork` type."""

import dataclasses
import hashlib
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Literal

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import choice, count, warn
from ..._base.text import counted
from ..._pickles import public
from ..degrees import Population, PopulationLike, as_population
from ..graph import Graph
from ..inputs import EdgesLike, checked_weights, number_nodes
from ..labels import Labels
from ..network import Network, NetworkLike, as_network, build_network, check_size
from .contacts import Contacts, check_count, joined, tidied, within
from .inputs import (
    FIRST_UNIX_TIME,
    Length,
    Moment,
    Stretches,
    as_times,
    is_in_seconds,
    one_time,
    positive_length,
    snapshot_contacts,
    stretches,
)
from .shuffles import SHUFFLES, shuffle
from .unfolded import Unfolded, unfold

_SLACK = 1e-12  # by which rounding may put a time past the end, relative to that time


@public
@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TemporalNetwork:
    """A network whose edges come and go: a sequence of graphs on the same nodes.

    While a graph lasts, a process runs as it would on that static graph. After the last one the
    sequence begins again, unless it runs only once. Build one with `from_contacts`,
    `from_snapshots` or `jv.read_contacts`.

    There are two clocks, both in the data's unit. `start`, `window` and `starting_at` go by the
    data's own, such as Unix time. The times of a run, such as `max_time`, count from its start.

    Attributes:
        start: The moment at which a run starts, on the data's clock.
        period: The time after which the contacts repeat, or end.
        directed: Whether a contact u → v means only that v copies u.
        repeat: Whether the contacts repeat.
        random_start: Whether each run starts at a uniformly random moment, and not at `start`.

    Example:
        ```python
        edges = [("ann", "bo"), ("bo", "cy"), ("ann", "bo")]
        contacts = jv.TemporalNetwork.from_contacts(edges, [0, 20, 100], duration=20)
        runs = jv.simulate(contacts, jv.Exposure(), time_unit=60, key=0)
        print(contacts, contacts.aggregate(), runs.consensus_time)
        ```
    """

    _contacts: Contacts
    _labels: Labels
    start: float
    period: float
    directed: bool
    repeat: bool = True
    random_start: bool = False

    @classmethod
    def from_contacts(
        cls,
        edges: EdgesLike,
        times: ArrayLike,
        *,
        duration: ArrayLike | Length | None = None,
        ends: ArrayLike | None = None,
        grid: Length | None = None,
        weight: ArrayLike | None = None,
        directed: bool = False,
        nodes: int | Iterable[Hashable] | None = None,
        period: Length | None = None,
        repeat: bool = True,
    ) -> "TemporalNetwork":
        """Builds a temporal network from a list of contacts, in any order.

        Contacts of one pair that overlap become one. With weights they add up instead.

        Args:
            edges: The pair of labels of each contact, or an array with two columns.
            times: When each starts. Dates become seconds since 1970, in UTC.
            duration: How long each lasts: one length for all, or one for each. With `ends`, it is
                added to those.
            ends: When each ends.
            grid: Round the times outwards to multiples of this length, counted from the first.
                A contact then fills every cell that it touches, and needs no `duration`.
            weight: One number for each contact, as in `Network.from_edges`.
            directed: Whether the pair (u, v) means only that v copies u.
            nodes: All the labels, or their number, as in `Network.from_edges`.
            period: The time from the first contact to its next repeat. By default the repeat
                follows the end of the last contact at once.
            repeat: Whether the contacts repeat. If not, no run outlasts the period.

        Returns:
            The network, which starts with its first contact. A warning counts any contacts of a
            node with itself, which are dropped.
        """
        labels, pairs = number_nodes(edges, nodes)
        if not len(pairs):
            raise ValueError("There are no contacts. Give at least one.")
        when = stretches(len(pairs), times, ends, duration, grid)
        net = build_temporal(labels, pairs, when, weight, directed, period, repeat)
        loops = int(np.sum(pairs[:, 0] == pairs[:, 1]))
        if loops:
            warn(f"While building the network: {counted(loops, 'self-loop')} dropped.")
        return net

    @classmethod
    def from_snapshots(
        cls,
        networks: Iterable[NetworkLike | None],
        durations: ArrayLike | Length,
        *,
        repeat: bool = True,
    ) -> "TemporalNetwork":
        """Builds a temporal network from graphs that follow each other, from time 0.

        Args:
            networks: Networks or networkx graphs, which are matched by label. A node that one lacks
                is alone while that one lasts. None stands for a time without contacts.
            durations: How long each lasts: one length for all, or one for each.
            repeat: Whether the first comes again after the last.

        Returns:
            The network. It is directed if any snapshot is, and likewise weighted.
        """
        if isinstance(networks, Network | Graph):
            raise TypeError("networks must be a list of snapshots, such as [net].")
        nets = [_as_snapshot(net) for net in networks]
        if not any(net is not None and net.num_edges for net in nets):
            raise ValueError("There are no contacts. Give at least one snapshot that has an edge.")

        lengths = as_times(durations, "durations")
        if lengths.shape not in ((), (len(nets),)) or np.any(lengths <= 0):
            raise ValueError(
                f"durations must be one positive length, or one for each of the {len(nets):,} "
                f"snapshots, not {durations!r:.60}."
            )
        edges = sum(net.num_edges for net in nets if net is not None)
        check_count(edges, "The network", "Take fewer snapshots.")
        bounds = np.append(0, np.cumsum(np.broadcast_to(lengths, len(nets))))
        directed = any(net is not None and net.directed for net in nets)
        labels, contacts = snapshot_contacts(nets, bounds, directed)
        contacts = tidied(contacts, directed)
        return cls(contacts, labels, 0.0, float(bounds[-1]), directed, bool(repeat))

    @property
    def num_nodes(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    @property
    def num_contacts(self) -> int:
        """The number of contacts in one period."""
        return len(self._contacts.start)

    @property
    def labels(self) -> Sequence[Hashable]:
        """The name of each node: node i is `labels[i]`."""
        return self._labels.values

    @property
    def weighted(self) -> bool:
        """Whether the contacts have weights."""
        return self._contacts.weight is not None

    @property
    def edges(self) -> np.ndarray:
        """The node numbers (u, v) of each contact, in order of the pair and then of time."""
        return np.column_stack([self._contacts.tail, self._contacts.head])

    @property
    def times(self) -> np.ndarray:
        """When each row of `edges` starts and when it ends, on the data's clock, in float64."""
        return self.start + np.column_stack([self._contacts.start, self._contacts.end])

    @property
    def weights(self) -> np.ndarray:
        """The weight of each row of `edges`, which is 1 without weights."""
        weight = self._contacts.weight
        return np.ones(self.num_contacts) if weight is None else weight.copy()

    def index(self, labels: Iterable[Hashable]) -> np.ndarray:
        """Finds nodes by their labels, as `Network.index` does.

        Args:
            labels: The labels of some nodes.

        Returns:
            The number of each.
        """
        return self._labels.index(labels)

    def aggregate(self) -> Network:
        """The static network of the mean weights, on the same nodes.

        Returns:
            A weighted network. Without weights of its own, an edge weighs the share of the period
            for which its nodes are in contact.
        """
        return self._aggregate

    @cached_property
    def _aggregate(self) -> Network:
        contacts = self._contacts
        link = contacts.links()
        first = np.flatnonzero(np.diff(link, prepend=-1))
        totals = np.bincount(link, contacts.length * self.weights)
        ends = (contacts.tail[first], contacts.head[first])
        return build_network(self._labels, *ends, totals / self.period, self.directed)

    def window(self, start: Moment, end: Moment) -> "TemporalNetwork":
        """The part from one moment to another, as a network of its own on the same nodes.

        Args:
            start: When it starts, on the data's clock. That may be up to a period before
                `self.start`, when there were no contacts yet.
            end: When it ends. If the contacts repeat, that may be in a later period.

        Returns:
            A network whose period is `end - start`. A contact that crosses either end is cut there.
        """
        start = self._on_clock(start, "start")
        end = self._on_clock(end, "end")
        if not start < end:
            raise ValueError(f"A window must end after it starts, not at {end:.15g}.")
        self._require_within(start, "start", lead=self.period)
        self._require_within(end, "end")
        return stretch_of(self, start - self.start, end - self.start)

    def starting_at(self, moment: Moment | Literal["random"]) -> "TemporalNetwork":
        """The same contacts, for runs that start at another moment.

        Args:
            moment: A time on the data's clock, or `"random"` to start each run at a uniformly
                random moment of the period.

        Returns:
            The network. If the contacts repeat, it has the same period. Otherwise it has what is
            left of them.
        """
        if isinstance(moment, str):
            choice(moment, "moment", ("random",))
            if not self.repeat:
                raise ValueError("A random start needs contacts that repeat. Give repeat=True.")
            return dataclasses.replace(self, random_start=True)

        moment = self._on_clock(moment, "moment")
        self._require_within(moment, "moment")
        elapsed = moment - self.start
        if not self.repeat and elapsed >= self.period:
            raise ValueError(f"The contacts end at {moment:.15g}. Start at an earlier moment.")
        part = stretch_of(self, elapsed, elapsed + self.period if self.repeat else self.period)
        return dataclasses.replace(part, random_start=False)

    def _on_clock(self, moment: Moment, name: str) -> float:
        time = one_time(moment, name)
        # On a clock that counts from 0, a date would fall at random, thousands of periods later.
        is_far = abs(self.start) + self.period < FIRST_UNIX_TIME <= time
        if is_far and is_in_seconds(moment):
            raise ValueError(
                f"{name} is a date, but the contacts' clock begins at {self.start:.15g} and has no "
                "dates. Give a number on that clock."
            )
        return time

    def _require_within(self, moment: float, name: str, lead: float = 0.0) -> None:
        end = self.start + self.period
        if moment < self.start - lead or (not self.repeat and moment > end + _SLACK * abs(end)):
            raise ValueError(
                f"{name} is {moment:.15g}, but the contacts run from {self.start:.15g} to "
                f"{end:.15g}. Give a time on that clock, such as contacts.start + 60."
            )

    def shuffled(self, kind: str, seed: int = 0) -> "TemporalNetwork":
        """A draw from a null model, which keeps some of the structure and destroys the rest.

        Every kind keeps the nodes, the period, the pairs that ever meet, and the length and weight
        of each contact. All but `"links"` also keep the `aggregate`. A meeting that was sampled in
        many rows is many contacts, which move apart unless they are `joined` first.

        Args:
            kind: `"times"` permutes the time stamps among all the contacts, which keeps the daily
                rhythm. `"uniform"` draws each time anew, which keeps nothing of the timing.
                `"gaps"` permutes the gaps between the contacts of each pair, which keeps its
                burstiness. `"links"` hands the whole timeline of each pair to another pair.
            seed: The seed of the draw.

        Returns:
            The shuffled network.
        """
        choice(kind, "kind", tuple(SHUFFLES))
        rng = np.random.default_rng(count(seed, "seed", least=0))
        contacts = shuffle(self._contacts, self.period, kind, rng)
        return dataclasses.replace(self, _contacts=tidied(contacts, self.directed))

    def joined(self) -> "TemporalNetwork":
        """The same network, in which a pair's contacts that follow without a gap are one.

        That changes no run, but `shuffled` then moves whole meetings, and keeps their lengths.

        Returns:
            The network. Contacts that differ in weight stay apart. A gap of under a thousandth of
            the shortest contact is taken for rounding, and closed.
        """
        return dataclasses.replace(self, _contacts=joined(self._contacts))

    def largest_component(self, *, strong: bool = False) -> "TemporalNetwork":
        """The contacts within the largest connected part of the `aggregate`.

        Args:
            strong: As in `Network.largest_component`.

        Returns:
            That part, with the same start and period.
        """
        labels = self.aggregate().largest_component(strong=strong).labels
        number = np.full(self.num_nodes, -1, np.int32)
        number[self.index(labels)] = np.arange(len(labels))
        contacts = self._contacts
        contacts = contacts._replace(tail=number[contacts.tail], head=number[contacts.head])
        inside = contacts.select((contacts.tail >= 0) & (contacts.head >= 0))
        return dataclasses.replace(self, _contacts=inside, _labels=Labels(labels))

    def reversed(self) -> "TemporalNetwork":
        """The network with every contact turned round. Time still runs the same way.

        Returns:
            A network in which u copies v wherever v copied u.
        """
        contacts = self._contacts
        turned = contacts._replace(tail=contacts.head, head=contacts.tail)
        return dataclasses.replace(self, _contacts=tidied(turned, self.directed))

    @cached_property
    def _unfolded(self) -> Unfolded:
        return unfold(self._contacts, self.num_nodes, self.period, self.directed)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __repr__(self) -> str:
        return f"TemporalNetwork({describe_temporal(self)})"


def _as_snapshot(net: NetworkLike | None) -> Network | None:
    has_no_nodes = net is None or (isinstance(net, Graph) and len(net) == 0)
    return None if has_no_nodes else as_network(net)


def build_temporal(
    labels: Labels,
    pairs: np.ndarray,
    when: Stretches,
    weight: ArrayLike | None,
    directed: bool,
    period: Length | None,
    repeat: bool,
) -> TemporalNetwork:
    """The network with contacts between `pairs` of node numbers. It warns of nothing."""
    check_size(len(labels.values), 0)
    check_count(len(pairs), "The network", "Take a part of them.")
    tail, head = pairs.T.astype(np.int32)
    weights = None if weight is None else checked_weights(weight, labels, tail, head)
    contacts = Contacts(tail, head, when.start, when.end, weights)
    if np.any(tail == head):
        contacts = contacts.select(tail != head)
    if not len(contacts.start):
        raise ValueError("Every contact is of a node with itself. Are these the right columns?")

    span = float(when.end.max())
    length = span if period is None else positive_length(period, "period", when.origin)
    if length < span * (1 - _SLACK):
        raise ValueError(
            f"period is {length:.15g}, but the contacts span {span:.15g}. Give a longer one, or "
            "take a window of them."
        )
    contacts = tidied(contacts, directed)
    return TemporalNetwork(
        contacts, labels, when.origin, max(length, span), bool(directed), bool(repeat)
    )


def stretch_of(net: TemporalNetwork, since: float, until: float) -> TemporalNetwork:
    """`net.window` for times that count from `net.start`. They may reach outside the contacts."""
    parts = within(net._contacts, since, until, net.period, net.repeat)  # noqa: SLF001
    contacts = tidied(parts, net.directed)
    start = net.start + since
    return dataclasses.replace(net, _contacts=contacts, start=start, period=until - since)


def on_clock_from(net: TemporalNetwork, start: float) -> TemporalNetwork:
    """The same contacts, on a clock by which they begin at `start`."""
    return dataclasses.replace(net, start=start)


def with_more_nodes(net: TemporalNetwork, labels: Sequence[Hashable]) -> TemporalNetwork:
    """The same contacts, among nodes whose `labels` begin with those of `net`."""
    return dataclasses.replace(net, _labels=Labels(labels))


def nodes_of(net: PopulationLike | TemporalNetwork) -> Population:
    """A user's network for a caller that needs only its nodes, and so may take the aggregate."""
    return net.aggregate() if isinstance(net, TemporalNetwork) else as_population(net)


def unfolded(net: TemporalNetwork) -> Unfolded:
    """The intervals and their graphs, which the network keeps once they have been made."""
    return net._unfolded  # noqa: SLF001


def describe_temporal(net: TemporalNetwork) -> str:
    pairs = net._contacts.links().max(initial=-1) + 1  # noqa: SLF001
    parts = [
        counted(net.num_nodes, "node"),
        f"{counted(net.num_contacts, 'contact')} of {counted(int(pairs), 'pair')}",
        "directed" if net.directed else "undirected",
        *(["weighted"] if net.weighted else []),
        f"from {net.start:.15g}",
        f"repeating every {net.period:.12g}" if net.repeat else f"once for {net.period:.12g}",
        *(["with a random start"] if net.random_start else []),
    ]
    return ", ".join(parts)


def temporal_fingerprint(net: TemporalNetwork) -> str:
    """A digest of all that a run on the network depends on."""
    setting = (net.num_nodes, net.period, net.directed, net.repeat, net.random_start)
    digest = hashlib.sha256(repr(setting).encode())
    for values in net._contacts:  # noqa: SLF001
        if values is not None:
            digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()[:16]
