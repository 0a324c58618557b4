"""A rough forecast of the events in a cell, from mean-field theory."""

import math

import numpy as np

from .._io.specs import make_model, make_network
from .._network.degrees import DegreeDistribution
from .._theory.mean_field import MeanFieldSystem
from .._theory.precision import float64
from .study import Cell, Study

# Typical of one CPU core at 1e5 nodes; docs/performance.md has the measurements.
_FORWARD_SECONDS, _DUAL_SECONDS = 1.5e-8, 1e-7


def forecast(study: Study, cell: Cell) -> tuple[float, float]:
    """Events and core-seconds, good to a factor of a few on networks that mix well."""
    spec, network = cell.spec, cell.spec["network"]
    size = network["nodes"]
    if network.get("generator") == "ucm":
        k_max = max(network.get("k_max", math.isqrt(size)), network["k_min"])
        classes = DegreeDistribution.power_law(
            max(size, k_max), network["gamma"], k_min=network["k_min"], k_max=k_max
        )
    else:
        net = study.file_of(cell) or make_network(network)
        classes = DegreeDistribution(
            *np.unique(np.maximum(net.degrees, 1), return_counts=True), size
        )
    with float64():
        system = MeanFieldSystem(classes, make_model(spec["model"]))
        time = min(1.3 * float(system.effective_size()) * math.log(2), spec["max_time"] or math.inf)
        hop_rate = float(np.exp(system.rates.log_weights + system.rates.log_rate).sum())
    random_start = not {"seeds", "hubs", "all_different"} & set(spec["initial"])
    if "rule" in spec:  # which may well run to its horizon
        time = spec["max_time"] or time
    elif spec["method"] == "dual" or (
        spec["method"] == "auto" and random_start and spec["selection"] is None
    ):
        events = spec["chains"] * (2 * size + 1.5 * time * hop_rate * math.log(size))
        return events, events * _DUAL_SECONDS
    return spec["chains"] * size * time, spec["chains"] * size * time * _FORWARD_SECONDS
