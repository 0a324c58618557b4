"""A rough forecast of the work in a cell, from mean-field theory.

The theory gives the consensus time from an even split, T = N_eff ln 2. The forward loop takes N
events for each unit of time. The dual needs far fewer, since its walkers merge: their number falls
roughly as 1/t, so their hops add up to a multiple of T ln N.
"""

import math
from typing import NamedTuple

import numpy as np

from .._io.specs import make_model, make_network
from .._network.degrees import DegreeDistribution
from .._network.temporal.network import nodes_of
from .._theory.mean_field import MeanFieldSystem
from .._theory.precision import float64
from .cell import Cell, Spec
from .influences import INFLUENCE_KEYS
from .study import Study

# The seconds that an event takes, as is typical of one CPU core at 1e5 nodes. They are round
# figures, and docs/performance.md has timings of both loops.
_FORWARD_SECONDS = 1.5e-8
_DUAL_SECONDS = 1e-7

# These three factors are rules of thumb.
_TIME_OVER_THEORY = 1.3  # Mean-field theory tends to give too short a time.
_DUAL_EVENTS_PER_NODE = 2  # for the early merges, while walkers are dense
_DUAL_HOPS_FACTOR = 1.5  # times T ln N and a walker's rate, for the hops after those

_USUAL_STEADY_SWEEPS = 10_000  # far from a transition there are fewer, and close to one more


class Cost(NamedTuple):
    """The work in a cell: its events, and the seconds that they take on one core."""

    events: float
    core_seconds: float


def forecast(study: Study, cell: Cell) -> Cost:
    """The work in `cell`, good to a factor of a few on networks that mix well."""
    spec = cell.spec
    num_nodes = spec["network"]["nodes"]
    degrees = _degree_distribution(study, cell)
    with float64():
        system = MeanFieldSystem(degrees, make_model(spec["model"]))
        duration = _TIME_OVER_THEORY * float(system.effective_size()) * math.log(2)
        # A walker is found in each class with that class's conserved weight.
        hop_rate = float(np.exp(system.rates.log_weights + system.rates.log_rate).sum())

    if cell.is_steady:
        duration = _steady_duration(spec)
    elif spec["max_time"]:
        # Unless they only copy, the chains may well run to their horizon.
        horizon = spec["max_time"] / spec.get("time_unit", 1)
        duration = min(duration, horizon) if _only_copies(spec) else horizon

    if _uses_dual(spec):
        hops = _DUAL_HOPS_FACTOR * duration * hop_rate * math.log(num_nodes)
        events = spec["chains"] * (_DUAL_EVENTS_PER_NODE * num_nodes + hops)
        return Cost(events, events * _DUAL_SECONDS)

    events = spec["chains"] * num_nodes * duration
    return Cost(events, events * _FORWARD_SECONDS)


def _steady_duration(spec: Spec) -> float:
    """The sweeps of a chain. Unless the length is given, nothing foretells them."""
    unit = spec.get("time_unit", 1)
    if "length" in spec:
        return (spec.get("burn_in", spec["length"]) + spec["length"]) / unit
    return min(_USUAL_STEADY_SWEEPS, (spec["max_time"] or math.inf) / unit)


def _only_copies(spec: Spec) -> bool:
    return not any(key in spec for key in ("rule", *INFLUENCE_KEYS))


def _degree_distribution(study: Study, cell: Cell) -> DegreeDistribution:
    network = cell.spec["network"]
    num_nodes = network["nodes"]

    if network.get("generator") == "ucm":  # Its law is known, so it need not be drawn.
        k_min = network["k_min"]
        k_max = max(network.get("k_max", math.isqrt(num_nodes)), k_min)
        return DegreeDistribution.power_law(
            max(num_nodes, k_max), network["gamma"], k_min=k_min, k_max=k_max
        )

    net = study.network_from_file(cell)
    if net is None:
        net = make_network(network)
    degrees, counts = np.unique(np.maximum(nodes_of(net).degrees, 1), return_counts=True)
    return DegreeDistribution(degrees, counts, num_nodes)


def _uses_dual(spec: Spec) -> bool:
    """Whether the cell is costed as a run of the dual.

    This is simpler than the choice that `simulate` makes, which also prefers the forward loop on a
    very small network or under a short horizon.
    """
    if not _only_copies(spec) or spec["network"].get("aggregate") is False:  # or contacts in time
        return False
    if spec["method"] != "auto":
        return spec["method"] == "dual"
    has_random_start = {"seeds", "hubs", "all_different"}.isdisjoint(spec["initial"])
    return has_random_start and spec["selection"] is None
