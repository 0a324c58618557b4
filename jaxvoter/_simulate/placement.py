"""Chooses the schedule on which chains run, and the devices.

A CPU runs chains one after another, so that each stays in its cache. On an accelerator each turn of
a loop costs a kernel launch, which pays only if the turn does much work: an event for each of
thousands of chains ("lockstep"), or a whole block of copies ("parallel"). A run that can offer
neither is better off on the host's cores. `costs.py` has the figures that decide.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax

from .._base.arrays import capacity, next_power_of_two
from .._base.checks import choice
from .._base.machine import cores
from .._base.types import Schedule
from .._engine.draws.tables import Capacity
from .._engine.running.division import Resources
from .._process.options import Options
from .._process.rates import Rates
from . import costs
from .costs import Work

# The number of chains that is assumed where it is hidden.
_MAPPED_CHAINS = 1000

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


class Demand(NamedTuple):
    """What is to be run."""

    work: Work
    nodes: int
    chains: int | None  # None if a `vmap` hides their number


def forward_work(options: Options) -> Work:
    """That of the forward loop."""
    if options.synchronous:
        return "steps"
    if options.only_copies:
        return "copies"
    return "selection" if options.response is None else "rule"


def dual_work(rates: Rates) -> Work:
    return "equal hops" if rates.unit else "unequal hops"


def place(
    schedule: Schedule, demand: Demand, resources: Resources, may_use_host: bool
) -> Placement:
    """Check the user's `schedule`, or for "auto" choose the one that `costs.py` finds quickest."""
    choice(schedule, "schedule", ("auto", "sequential", "lockstep", "parallel"))
    work = demand.work
    if schedule == "parallel" and work != "copies":
        raise ValueError(
            'schedule="parallel" is for the forward loop without selection or a rule, and not for '
            'synchronous updates. Use "auto".'
        )
    if schedule != "auto":
        return Placement(schedule)

    devices = resources.devices
    on_host = Placement("sequential", on_host=True)
    if devices[0].platform == "cpu":
        return Placement("sequential")
    if work == "changes":
        return on_host if may_use_host else Placement("lockstep")

    chains = _MAPPED_CHAINS if demand.chains is None else demand.chains
    chains_each = chains / len(devices)
    memory_each = resources.memory_on_devices / len(devices)
    seconds = {
        Placement(name): costs.seconds_on_device(counts, demand.nodes, chains_each, memory_each)
        for (name, its_work), counts in costs.ON_DEVICE.items()
        if its_work == work
    }
    if may_use_host:
        seconds[on_host] = costs.seconds_on_host(work, chains, cores())
    return min(seconds, key=seconds.__getitem__)


def place_within_a_trace(schedule: Schedule, demand: Demand) -> Placement:
    """The placement of chains that are part of the caller's program, on JAX's default backend."""
    return place(schedule, demand, Resources(jax.local_devices()[:1]), may_use_host=False)


def place_ensemble(
    schedule: Schedule, demand: Demand, devices: Sequence[jax.Device] | None, memory: float | None
) -> tuple[Placement, list[jax.Device]]:
    """The placement of some chains, and their devices. Any that the user names are kept to."""
    candidates = jax.local_devices() if devices is None else list(devices)
    if not candidates:
        raise ValueError("devices is empty: list some of jax.local_devices(), or leave it out.")

    host = _host_devices() if devices is None else []
    placement = place(schedule, demand, Resources(candidates, memory=memory), bool(host))
    return placement, host if placement.on_host else candidates


def _host_devices() -> list[jax.Device]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return []
