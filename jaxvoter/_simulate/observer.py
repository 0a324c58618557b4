"""Builds the tables with which a loop takes its snapshots."""

import numpy as np
from jax import lax

from .._base.arrays import namespace, padded
from .._base.checks import is_concrete
from .._base.types import Observe, Values
from .._engine.draws.tables import (
    Capacity,
    machine_floats,
    unsigned,
)
from .._engine.forward.observe import Observer, UserObserver
from .._network.degrees import Annealed, group_by_degree
from .._network.reach import source_nodes
from .._process.process import Process
from .._process.temporal import TemporalProcess

# A shared loop has room for this many degree classes, so that most runs compile nothing new.
_LEAST_CLASSES = 128
# A padded degree class costs a count for each opinion, so with more opinions none is padded.
_MOST_OPINIONS_WITH_SPARE_CLASSES = 8
_TINY = 1e-30  # a divisor in place of zero


def build_observer(
    process: Process, snapshots: int, observe: Observe | None, lengths: Capacity
) -> Observer:
    """The tables from which the fields of a `Trajectory` are computed."""
    degrees, node_class, sizes = group_by_degree(process.net)
    weights = _conserved_weights(process)
    num_opinions = process.options.num_opinions or 2

    arc_ends = None
    num_arcs = 0
    if not isinstance(process.net, Annealed):
        one_end, other_end = process.net.arcs
        arc_ends = (lengths.by_arc(unsigned(one_end)), lengths.by_arc(unsigned(other_end)))
        num_arcs = len(one_end)

    classes = len(sizes)
    if num_opinions <= _MOST_OPINIONS_WITH_SPARE_CLASSES:
        classes = lengths.of(classes, _LEAST_CLASSES)
    # The sizes are divisors, so a spare class gets 1.
    class_sizes = np.maximum(padded(sizes, classes), 1)
    shares_of_ends = padded(degrees * sizes / max(degrees @ sizes, _TINY), classes)

    return Observer(
        count=unsigned(snapshots),
        ends=arc_ends,
        arcs=unsigned(num_arcs),
        weights=None if weights is None else lengths.by_node(machine_floats(weights)),
        node_class=lengths.by_node(unsigned(node_class)),
        class_sizes=machine_floats(class_sizes),
        class_ends=machine_floats(shares_of_ends),
        custom=None if observe is None else UserObserver.of(observe, process.size),
        num_opinions=num_opinions,
    )


def _conserved_weights(process: Process) -> Values | None:
    """Each node's conserved weight, which exists only if there is one source component.

    If there are several, the result is None where that is known now. Where it depends on traced
    rates, the result is NaN. A temporal network has no such weights either.
    """
    if isinstance(process, TemporalProcess):
        return None
    if is_concrete(process.rates):
        return process.conserved_weights() if process.has_one_source(zealots=False) else None

    if not isinstance(process.net, Annealed):
        adjacency = process.net.adjacency
        if len(source_nodes(adjacency, adjacency.possible)) > 1:
            return None

    weights = lax.stop_gradient(process.conserved_weights(portable=True))
    one_source = process.has_one_source(zealots=False)
    return namespace(weights, one_source).where(one_source, weights, np.nan)
