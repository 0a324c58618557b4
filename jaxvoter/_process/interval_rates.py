"""A model's rates in every interval of a temporal network.

In each interval they are the static rates on that interval's graph, which has all N nodes. There
may be millions of intervals, so the model cannot be called once for each. There are two ways round.

- A named model knows a node only by its degree. It is called on the unfolded graph, whose nodes
  are slots, and only its sums over the whole network need to be told of the intervals.
- Any other model may look a node up by its number. It is mapped by `jax.vmap` over graphs on the
  true nodes, at a cost of O(N) an interval. One that cannot be traced is called in a plain loop.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import (
    capacity,
    floats,
    gather,
    group_shares,
    namespace,
    next_power_of_two,
    padded,
    ranges,
    safe_log,
)
from .._base.checks import NOT_TRACEABLE, is_concrete
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._network.temporal.unfolded import Unfolded
from .abstract_model import AbstractModel
from .arcs import Arcs, ByArc, ByNode, padded_rates
from .models import Exposure, Fitness, LinkUpdate, Moran, Voter, Weighted

# `Generalized` is not among these, since its functions may sum over the degrees that they get.
_KNOW_ONLY_DEGREES = (Voter, Moran, LinkUpdate, Exposure, Fitness, Weighted)

# The sizes of the pieces of work, which bound its memory. Both are rules of thumb.
_ARCS_AT_ONCE = 2**21
_CELLS_AT_ONCE = 2**22  # nodes and arcs, over the graphs that are mapped together
# Up to this many intervals, a plain loop is quicker than compiling.
_FEW_INTERVALS = 16
# The most nodes times intervals for a model that is mapped, which take a few minutes.
MAX_MAPPED_CELLS = 1e10
# The most intervals for a model that is called in a plain loop, likewise.
_MAX_CALLS = 1e6


def knows_only_degrees(model: AbstractModel) -> bool:
    return any(type(model).log_rates is kind.log_rates for kind in _KNOW_ONLY_DEGREES)


def interval_rates(graphs: Unfolded, aggregate: Adjacency, model: AbstractModel) -> ByArc:
    """log c[i,j] for each arc of the unfolded graph, which is -inf in its padding."""
    if knows_only_degrees(model):
        parts = [_of_slots(part, model) for part in graphs.parts(_ARCS_AT_ONCE)]
        logs = namespace(parts).concatenate(parts)
    else:
        logs = _Intervals(graphs, aggregate).log_rates(model)

    padding = np.full(len(graphs.arcs.source) - graphs.num_arcs, -np.inf)
    return namespace(logs).concatenate([logs, padding])


def _of_slots(graphs: Unfolded, model: AbstractModel) -> ByArc:
    logs = padded_rates(lambda _: model.log_rates(_SlotArcs(graphs)), graphs.arcs)
    return logs[: graphs.num_arcs]


class _SlotArcs(Arcs):
    """The unfolded graph, in which a sum over the network is one over the slot's own interval.

    One more slot, the last, has no arcs. It stands for the nodes that are alone in any interval.
    """

    def __init__(self, graphs: Unfolded) -> None:
        indptr = np.asarray(padded(graphs.arcs.indptr, graphs.arcs.size + 2, "edge"))
        super().__init__(dataclasses.replace(graphs.arcs, indptr=indptr))
        self._graphs = graphs

    @property
    def num_nodes(self) -> int:
        return self._graphs.num_nodes

    def _log_total(self, terms: ByArc) -> Values:
        interval = self._graphs.interval_of_arc
        _, log_sums = group_shares(terms, interval, self._graphs.num_intervals)
        return gather(log_sums, interval)

    def log_mean(self, logs: ByNode) -> ByNode:
        graphs = self._graphs
        logs = floats(logs)
        xp = namespace(logs)
        of_slots = graphs.interval_of_slot
        intervals = np.arange(graphs.num_intervals, dtype=np.int32)

        # Each interval gets a term of its own for its lone nodes, which counts once for each.
        group = np.append(of_slots, intervals)
        slot = np.minimum(np.arange(len(group)), len(of_slots))
        nodes = np.append(np.ones(len(of_slots)), graphs.num_nodes - np.diff(graphs.first_slot))
        counted = (gather(self.degrees, slot) > 0) | (gather(logs, slot) < np.inf)
        counted &= nodes > 0

        terms = xp.where(counted, gather(logs, slot) + safe_log(np.maximum(nodes, 1)), -np.inf)
        _, log_sums = group_shares(terms, group, len(intervals))
        _, log_counts = group_shares(safe_log(counted * nodes), group, len(intervals))
        return gather(log_sums, group[: len(logs)]) - gather(log_counts, group[: len(logs)])


class _IntervalArcs(Arcs):
    """One interval's graph on the true nodes. Data by arc are in the order of the aggregate's."""

    def __init__(
        self, aggregate: Adjacency, places: Values, adjacency: Adjacency, decoy: bool = False
    ) -> None:
        super().__init__(adjacency, decoy)
        self._aggregate = aggregate
        self._places = places[self._used]

    def per_arc(self, values: Values, name: str = "values") -> ByArc:
        return gather(Arcs(self._aggregate).per_arc(values, name), self._places)


class _Intervals:
    """The graphs of the intervals that have any arc, each on all the nodes."""

    def __init__(self, graphs: Unfolded, aggregate: Adjacency) -> None:
        self._graphs = graphs
        self._aggregate = aggregate
        self._places = graphs.places_in(aggregate)
        sizes = np.diff(graphs.first_arc)
        self._intervals = np.flatnonzero(sizes)
        self._first = graphs.first_arc[self._intervals]
        self._sizes = sizes[self._intervals]

    def log_rates(self, model: AbstractModel) -> ByArc:
        """The log rates of all the arcs, without padding."""
        if len(self._sizes) <= _FEW_INTERVALS:
            return self._one_by_one(model)
        self._refuse_too_many(model, MAX_MAPPED_CELLS / self._graphs.num_nodes)

        # A traced index that is out of range reads another entry, where a plain one raises.
        for nodes in self._graphs.ends:
            self._of_one(model, int(np.searchsorted(self._first, nodes.argmax(), "right")) - 1)
        try:
            logs = self._mapped(model)
        except NOT_TRACEABLE:
            if not is_concrete(model):
                raise
            return self._one_by_one(model)

        # A model that sums over the padding gets NaN, and the plain loop shows it none.
        if is_concrete(logs) and np.isnan(logs).any():
            return self._one_by_one(model)
        return logs

    def _one_by_one(self, model: AbstractModel) -> ByArc:
        self._refuse_too_many(model, _MAX_CALLS)
        parts = [self._of_one(model, interval) for interval in range(len(self._sizes))]
        return namespace(parts).concatenate([np.zeros(0), *parts])

    def _of_one(self, model: AbstractModel, interval: int) -> ByArc:
        size = self._sizes[interval]
        stacked = self._stacked(np.array([interval]), size + 1)
        graph, places = jax.tree.map(lambda values: values[0], stacked)
        return self._rates_on(model, graph, places)[:size]

    def _mapped(self, model: AbstractModel) -> ByArc:
        """Intervals of like size go together, so that little of the work is on padding."""
        # Only JAX's arrays can be read at a traced index.
        model = jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if isinstance(leaf, np.ndarray) else leaf, model
        )
        mapped = jax.vmap(functools.partial(self._rates_on, model))

        sizes, kind = np.unique(self._sizes, return_inverse=True)
        lengths = np.array([capacity(size + 1) for size in sizes])[kind]
        parts = []
        arcs = []
        for length in np.unique(lengths).tolist():
            alike = np.flatnonzero(lengths == length)
            most = max(_CELLS_AT_ONCE // (length + self._graphs.num_nodes), 1)
            width = min(most, next_power_of_two(len(alike)))
            for first in range(0, len(alike), width):
                batch = alike[first : first + width]
                logs = mapped(*self._stacked(np.asarray(padded(batch, width, "edge")), length))
                real = ranges(length * np.arange(len(batch)), self._sizes[batch])
                parts.append(floats(gather(logs.ravel(), real)))
                arcs.append(ranges(self._first[batch], self._sizes[batch]))
        return gather(namespace(parts).concatenate(parts), np.argsort(np.concatenate(arcs)))

    def _rates_on(self, model: AbstractModel, graph: Adjacency, places: Values) -> ByArc:
        view = functools.partial(_IntervalArcs, self._aggregate, places)
        return padded_rates(model.log_rates, graph, view)

    def _stacked(self, chosen: np.ndarray, length: int) -> tuple[Adjacency, np.ndarray]:
        """The graphs of some of these intervals, and the places of their arcs in the aggregate."""
        graphs, arcs = self._graphs.stacked(self._intervals[chosen], length)
        return graphs, self._places.take(arcs, mode="clip")

    def _refuse_too_many(self, model: AbstractModel, most: float) -> None:
        if len(self._sizes) > most:
            raise ValueError(
                f"{type(model).__name__} is shown all {self._graphs.num_nodes:,} nodes in each of "
                f"{len(self._sizes):,} intervals, and the limit here is {most:,.0f} intervals. "
                "Round the times with grid= (--grid), take a window, or use a named model."
            )
