"""Nominal costs of an event, on the host and on an accelerator, by which `"auto"` chooses.

The counts are read from programs compiled for 4,096 chains on an A100, by
`experiments/accelerator.py`, which fails if they have grown. The times for each kernel, wait and
byte are round figures for such a device, and have not been measured.
`experiments/benchmark.py device` tests the choices on a real one.
"""

from typing import Literal, NamedTuple, TypeAlias

from .._base.arrays import next_power_of_two
from .._base.types import Schedule
from .._engine.forward.blocks import static_block_size
from .._engine.running.division import lockstep_width

# What a loop's events are. The first three are the forward loop's, and the next two the dual's.
# "steps" are synchronous. The active loop's "changes" have no entry in the tables, since it may
# hand a chain over at any time.
Work: TypeAlias = Literal[
    "copies", "selection", "rule", "equal hops", "unequal hops", "steps", "changes"
]

_KERNEL_SECONDS = 4e-6  # to launch one
_WAIT_SECONDS = 1e-5  # for the host to learn a condition
_BYTE_SECONDS = 1e-12
_SORT_SECONDS = 5e-10  # for each event that is sorted; the counts show a sort as one kernel
_BUSY_SHARE = 0.5  # of the places in lockstep; the others wait for a new chain or for a block's end


class Counts(NamedTuple):
    """What one event of each chain takes on an accelerator, and the memory that a chain holds."""

    kernels: float  # shared by all the chains
    waits: float  # likewise
    written: float  # bytes for each chain
    held_by_node: float  # bytes
    held_by_event: float = 4  # of a block
    sorts: bool = False
    by_step: bool = False  # whether the kernels and waits are for an event of every node together


ON_DEVICE: dict[tuple[Schedule, Work], Counts] = {
    ("parallel", "copies"): Counts(0.02, 0.001, 220, held_by_node=3, held_by_event=64, sorts=True),
    ("lockstep", "copies"): Counts(2.3, 0.005, 50, held_by_node=3),
    ("lockstep", "selection"): Counts(3.3, 0.005, 60, held_by_node=3),
    ("lockstep", "rule"): Counts(6, 0.013, 300, held_by_node=20),
    ("lockstep", "equal hops"): Counts(5.8, 0.06, 60, held_by_node=45),
    ("lockstep", "steps"): Counts(17, 1, 80, held_by_node=20, by_step=True),
    ("lockstep", "unequal hops"): Counts(10, 0.35, 500, held_by_node=220, sorts=True),
}

# The seconds for an event on one core, rounded from docs/performance.md at 1e4 nodes.
_ON_A_CORE: dict[Work, float] = {
    "copies": 8e-9,
    "selection": 2e-8,
    "rule": 3e-8,
    "steps": 1e-8,
    "equal hops": 1e-8,
    "unequal hops": 4e-8,
}


def seconds_on_host(work: Work, chains: int, cores: int) -> float:
    """For one event of each of the `chains`."""
    return _ON_A_CORE[work] * chains / min(chains, cores)


def seconds_on_device(counts: Counts, nodes: int, chains: float, memory: float) -> float:
    """For one event of each of the `chains` of a device, which has `memory` bytes for them."""
    room = next_power_of_two(nodes)
    held = counts.held_by_node * room + counts.held_by_event * static_block_size(room)
    width = lockstep_width(chains, affordable=memory / held)

    shared = counts.kernels * _KERNEL_SECONDS + counts.waits * _WAIT_SECONDS
    if counts.by_step:
        shared /= nodes
    own = counts.written * _BYTE_SECONDS + counts.sorts * _SORT_SECONDS
    return (shared + own * width) * max(1, chains / width) / _BUSY_SHARE
