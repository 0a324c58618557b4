"""What the driver needs of a schedule: to run a batch of chains in calls of bounded length.

A running program cannot be interrupted. So each call does a bounded number of events and then
returns to Python, which can move the progress bar and see Ctrl-C. The chains' state stays on the
device between calls.
"""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled

from ..loop import AnyLoop, Record
from .programs import Program

_NO_ROWS = np.arange(0)


class Report(NamedTuple):
    """What one call has brought.

    Each array has a row for each result, or for each snapshot, and may end in unused rows.
    """

    unfinished: int  # how many chains of the batch have not ended
    time: float  # that a running chain has reached, for the progress bar
    results: Record | None = None
    result_rows: np.ndarray = _NO_ROWS  # the chains of the batch that those belong to
    snapshots: Record | None = None
    snapshot_rows: np.ndarray = _NO_ROWS  # counted through the first chain's, the second's, ...


class Runner(abc.ABC):
    """Runs batches of chains on one device, with up to `width` of them in one call.

    Threads may share a runner, since each brings a state of its own.
    """

    def __init__(
        self, loop: AnyLoop, device: jax.Device, width: int, programs: dict[Program, Compiled]
    ) -> None:
        self.device = device
        self.width = width
        self.programs = programs
        self.events_per_call = loop.events_per_call
        self.snapshots = 0 if loop.snapshots is None else int(loop.snapshots)  # of each chain
        self.tables = jax.device_put(jax.tree.leaves(loop), device)

        # All the programs take the same arguments, and the second of them is the state.
        arguments, _ = next(iter(programs.values())).args_info
        _, self.state_shapes, _, _ = arguments

    @abc.abstractmethod
    def row_shapes(self) -> tuple[Record, Record]:
        """The shapes of the results and of the snapshots in a `Report`."""

    @abc.abstractmethod
    def run(self, state: list[Array], keys: np.ndarray) -> Iterator[Report]:
        """Run one chain for each row of `keys`, with a report after each call.

        A call uses up the arrays of `state`, so the list is refilled in place with the new ones.
        """

    def new_state(self) -> list[Array]:
        """Room for the chains in flight, which one thread reuses for all its batches."""
        blank = [np.zeros(leaf.shape, leaf.dtype) for leaf in self.state_shapes]
        return jax.device_put(blank, self.device)


def size_in_bytes(shapes: object) -> int:
    """The total size of the arrays that a pytree of shapes describes."""
    return sum(int(np.prod(leaf.shape)) * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
