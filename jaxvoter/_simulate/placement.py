"""Chooses the schedule on which chains run, and the devices.

A CPU runs chains one after another, so that each stays in its cache. On an accelerator each turn of
a loop costs a kernel launch, which pays only if the turn does much work: an event for each of
thousands of chains ("lockstep"), or a whole block of copies ("parallel"). A run that can offer
neither is better off on the host's cores.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import jax

from .._base.arrays import capacity, next_power_of_two
from .._base.checks import choice
from .._base.types import Schedule
from .._engine.draws.tables import Capacity
from .._process.options import Options

# Chains on each accelerator, from which one event a turn pays. This is an estimate, which
# `experiments/benchmark.py device` can test.
CHAINS_TO_FILL = 2048

# The least capacity of a shared loop. All networks up to this size share one compiled program.
_LEAST_NODES = 2048
_LEAST_NODES_IN_LOCKSTEP = 64
_LEAST_ARCS_PER_NODE_IN_LOCKSTEP = 4


class Placement(NamedTuple):
    """How and where the chains run."""

    schedule: Schedule  # never "auto"
    on_host: bool = False  # whether they leave an accelerator idle and use the CPU

    @property
    def lockstep(self) -> bool:
        """Whether the chains are vmapped, as they are under "parallel" too."""
        return self.schedule != "sequential"

    def lengths(self, nodes: int, shared: bool) -> Capacity:
        """The lengths of a loop's arrays, rounded up if its program is `shared` among networks."""
        if not shared:
            return Capacity(nodes, shared)
        if self.lockstep:
            # Lockstep works on whole arrays and pays for their padding, so it rounds up less.
            room = max(_LEAST_NODES_IN_LOCKSTEP, next_power_of_two(nodes))
            return Capacity(room, shared, least_arcs=_LEAST_ARCS_PER_NODE_IN_LOCKSTEP * room)
        return Capacity(capacity(nodes, _LEAST_NODES), shared)


def forward_work(options: Options) -> Work:
    """That of the forward loop."""
    return "copies" if options.only_copies else "other"


def place(
    schedule: Schedule, platform: str, work: Work, chains: float | None, may_use_host: bool
) -> Placement:
    """Check the user's `schedule`, or choose one for "auto".

    `chains` is the number for each device, if that is known.
    """
    choice(schedule, "schedule", ("auto", "sequential", "lockstep", "parallel"))
    if schedule == "parallel" and work != "copies":
        raise ValueError(
            'schedule="parallel" is for the forward loop without selection or a rule. Use "auto".'
        )
    if schedule != "auto":
        return Placement(schedule)

    if platform == "cpu":
        return Placement("sequential")
    if work == "changes":
        return Placement("sequential", on_host=may_use_host)
    if chains is not None and chains >= CHAINS_TO_FILL:
        return Placement("lockstep")
    if work == "copies":
        return Placement("parallel")
    if may_use_host:
        return Placement("sequential", on_host=True)
    return Placement("lockstep")


def place_ensemble(
    schedule: Schedule, work: Work, chains: int, devices: Sequence[jax.Device] | None
) -> tuple[Placement, list[jax.Device]]:
    """The placement of `chains` chains, and their devices. Any that the user names are kept to."""
    candidates = jax.local_devices() if devices is None else list(devices)
    if not candidates:
        raise ValueError("devices is empty: list some of jax.local_devices(), or leave it out.")

    host = _host_devices() if devices is None else []
    chains_each = chains / len(candidates)
    placement = place(schedule, candidates[0].platform, work, chains_each, bool(host))
    return placement, host if placement.on_host else candidates


def _host_devices() -> list[jax.Device]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return []
