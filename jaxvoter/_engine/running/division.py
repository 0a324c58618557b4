"""Divides the chains among threads and devices, within a budget of memory."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import next_power_of_two
from ..._base.checks import count, float_type
from ..._base.machine import cores
from ..loop import AnyLoop
from .lockstep import LockstepRunner
from .runner import Runner, size_in_bytes
from .sequential import MAX_BATCH, SequentialRunner

MOST_IN_LOCKSTEP = 2**16  # chains; by then the bytes of a kernel cost more than its launch

_DEFAULT_MEMORY = 2**30  # bytes
_SHARE_OF_A_DEVICE = 0.25  # of the memory that JAX may use there; the rest is the user's

_COPIES = 3  # of a runner's state that a call may hold: input, output and working copy
# A chain that is compiled within the caller's program may hold this many words for each event of a
# block and for each node, XLA's temporaries included.
_LOCKSTEP_WORDS = 24
_BATCHES_PER_WORKER = 4  # on a CPU, so that a worker with slow chains does not hold up the rest


@dataclasses.dataclass(frozen=True)
class Resources:
    """How much of the machine a run may use, as in `simulate`. None of it affects the results."""

    devices: Sequence[jax.Device]
    threads: int | None = None
    memory: float | None = None
    chunk_size: int | None = None
    progress: bool | None = None

    @property
    def memory_on_host(self) -> int:
        """The bytes for the chains in flight, if they run on a CPU."""
        return _DEFAULT_MEMORY if self.memory is None else count(self.memory, "memory")

    @property
    def memory_on_devices(self) -> int:
        """The same on all the `devices` together. An accelerator has a default of its own."""
        if self.memory is not None or self.devices[0].platform == "cpu":
            return self.memory_on_host
        limits = [(device.memory_stats() or {}).get("bytes_limit", 0) for device in self.devices]
        if not all(limits):
            return _DEFAULT_MEMORY
        return int(_SHARE_OF_A_DEVICE * min(limits) * len(limits))


class Team(NamedTuple):
    """Who runs the chains."""

    workers: list[Runner]  # one for each thread; those on one device share a runner
    batch_size: int  # the chains that a worker takes at a time
    host_bytes: int  # that one worker needs of the host's memory


def divide(loop: AnyLoop, chains: int, resources: Resources) -> Team:
    """Compiles the programs, for as many workers as there is room for, and for at least one."""
    devices = resources.devices
    if resources.threads is not None:
        threads = count(resources.threads, "threads")
    elif devices[0].platform == "cpu":
        threads = max(len(devices), cores())
    else:
        threads = len(devices)
    by_thread = [devices[i % len(devices)] for i in range(min(threads, chains))]

    most = MOST_IN_LOCKSTEP if loop.lockstep else MAX_BATCH
    if resources.chunk_size is not None:
        most = min(most, count(resources.chunk_size, "chunk_size"))
    form_team = _team_in_lockstep if loop.lockstep else _sequential_team
    return form_team(loop, chains, resources, by_thread, most)


def _sequential_team(
    loop: AnyLoop, chains: int, resources: Resources, devices: list[jax.Device], most: int
) -> Team:
    runners = {
        device: SequentialRunner(loop, device, resources.progress) for device in set(devices)
    }
    workers: list[Runner] = [runners[device] for device in devices]
    worker_bytes = _COPIES * size_in_bytes((workers[0].state_shapes, workers[0].row_shapes()))
    workers = workers[: max(1, resources.memory_on_devices // worker_bytes)]
    batch_size = min(most, math.ceil(chains / (_BATCHES_PER_WORKER * len(workers))))
    return Team(workers, batch_size, worker_bytes)


def _team_in_lockstep(
    loop: AnyLoop, chains: int, resources: Resources, devices: list[jax.Device], most: int
) -> Team:
    """Guesses what a chain takes, and compiles for fewer if the compiler reports too much."""
    memory = resources.memory_on_devices
    chain_bytes = _COPIES * size_in_bytes(jax.eval_shape(lambda loop: loop.blank(), loop))
    while True:
        affordable = max(1, memory // chain_bytes)
        devices = devices[:affordable]
        batch_size = math.ceil(chains / len(devices))
        width = min(lockstep_width(batch_size, affordable // len(devices)), most)

        first = LockstepRunner(loop, devices[0], width, resources.progress)
        in_flight = len(devices) * width
        if len(devices) * first.peak_bytes() <= memory or in_flight == 1:
            break
        chain_bytes = math.ceil(first.peak_bytes() / width)

    others = set(devices) - {devices[0]}
    runners = {one: LockstepRunner(loop, one, width, resources.progress) for one in others}
    workers: list[Runner] = [runners.get(device, first) for device in devices]
    if first.device.platform == "cpu":
        return Team(workers, batch_size, host_bytes=first.peak_bytes())
    # A state is made on the host, wherever it goes then.
    return Team(workers, batch_size, host_bytes=size_in_bytes(first.state_shapes))


def lockstep_width(chains: float, affordable: float) -> int:
    """How many places to compile for. Each width is compiled anew, so it is a power of two."""
    affordable_rounded_down = 1 << (max(int(affordable), 1).bit_length() - 1)
    return min(next_power_of_two(math.ceil(chains)), affordable_rounded_down, MOST_IN_LOCKSTEP)


def width_within_a_trace(loop: AnyLoop, chains: int, extra_floats: int) -> int:
    """How many of `chains` to run together in lockstep, if each also holds `extra_floats`."""
    words = _LOCKSTEP_WORDS * (loop.block_length + loop.length) + _COPIES * extra_floats
    affordable = _DEFAULT_MEMORY // (words * float_type().itemsize)
    batches = math.ceil(chains / np.clip(affordable, 1, MOST_IN_LOCKSTEP))
    return math.ceil(chains / batches)
