"""Runs many chains of a loop, on every core or device and within a budget of memory.

The chains are cut into batches of consecutive numbers. Each worker thread takes the next batch,
runs it through a `Runner`, and copies what comes back into NumPy arrays that were allocated at the
start. Threads are enough to use every core, since a compiled program runs without Python's lock.

Chain c draws from `fold_in(key, c)` alone, so how the work is divided changes no result.
"""

import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..._base.arrays import next_power_of_two
from ..._base.bits import chain_words, tagged
from ..._base.checks import count, float_type
from ..._base.machine import cores, require_memory
from ..._base.progress import Progress
from ..loop import AnyLoop, Record
from .lockstep import LockstepRunner
from .runner import Runner, size_in_bytes
from .sequential import MAX_BATCH, SequentialRunner

MAX_CHAINS = 2**31 - 1  # the largest int32
MAX_RESULT_BYTES = 2**32  # larger results are refused, unless `memory` allows them
DEFAULT_MEMORY = 2**30  # bytes for the chains in flight

_COPIES = 3  # of a runner's state that a call may hold: input, output and working copy
# A chain in lockstep may hold this many words for each event of a block and for each node, XLA's
# temporaries included. tests/base/test_limits.py holds it against the compiled programs.
_LOCKSTEP_WORDS = 24
_MAX_LOCKSTEP_WIDTH = 2**14  # a rule of thumb: a wider batch waits longer for its slowest chain
_BATCHES_PER_WORKER = 4  # on a CPU, so that a worker with slow chains does not hold up the rest
_POLL_SECONDS = 0.2  # on Windows, Ctrl-C cannot break into a wait that has no timeout

Results = dict[str, PyTree[np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Resources:
    """How much of the machine a run may use, as in `simulate`. None of it affects the results."""

    devices: Sequence[jax.Device]
    threads: int | None = None
    memory: float | None = None
    chunk_size: int | None = None
    progress: bool | None = None


def checked_chains(chains: int) -> int:
    """The user's number of chains, as an int that the driver can run."""
    chains = count(chains, "chains")
    if chains > MAX_CHAINS:
        raise ValueError(f"chains is limited to {MAX_CHAINS:,}.")
    return chains


def run_chains(
    loop: AnyLoop,
    key: Array,
    chains: int,
    resources: Resources,
    trimmed: Mapping[str, tuple[int, ...]] | None = None,
    keep: Callable[[Results], None] = lambda _: None,
    check: Callable[[Results], None] = lambda _: None,
    tags: np.ndarray | None = None,
) -> Results:
    """The results and snapshots of chains 0 to `chains - 1`, stacked in NumPy arrays.

    `trimmed` gives the true shapes of any that the loop pads. After Ctrl-C, `keep` is given the
    chains up to the first unfinished one, if there are any. Later ones finished because they were
    quick, and would bias a mean. `check` is shown the results as they come, so that an error which
    it raises need not wait for the other chains. `tags` has a small number for each chain, which
    the loop can read from its key.
    """
    memory = DEFAULT_MEMORY if resources.memory is None else count(resources.memory, "memory")
    devices, width = _divide(loop, chains, resources, memory)
    runners = {device: _runner(loop, device, width, resources.progress) for device in set(devices)}
    workers = [runners[device] for device in devices]

    runner = workers[0]
    worker_bytes = _COPIES * size_in_bytes((runner.state_shapes, runner.row_shapes()))
    batch_size = width
    if not loop.lockstep:  # in lockstep, `_divide` has kept to the memory already
        workers = workers[: max(1, memory // worker_bytes)]
        batch_size = min(width, math.ceil(chains / (_BATCHES_PER_WORKER * len(workers))))

    results, snapshots = _allocate(runner, chains, trimmed or {}, memory, worker_bytes)

    def keys_of(numbers: np.ndarray) -> np.ndarray:
        keys = chain_words(key, numbers)
        return keys if tags is None else tagged(keys, tags[numbers])

    job = _Job(keys_of, chains, batch_size, results, snapshots, check)
    with Progress(chains, "chain", resources.progress) as bar:
        _run_in_threads(job, workers, bar, keep)
    return job.first_chains(chains)


class _Job:
    """What the worker threads share: the batches still to run, and the arrays that they fill.

    A batch goes by the number of its first chain. Batches write to different rows, so only the
    bookkeeping needs the lock.
    """

    def __init__(
        self,
        keys_of: Callable[[np.ndarray], np.ndarray],
        chains: int,
        batch_size: int,
        results: Results,
        snapshots: Results,
        check: Callable[[Results], None],
    ) -> None:
        self.keys_of = keys_of  # from the numbers of some chains
        self.chains = chains
        self.batch_size = batch_size
        self.results = results  # a row for each chain
        self.snapshots = snapshots  # a row for each snapshot of the first chain, the second, ...
        self.check = check
        self.stopping = threading.Event()
        self._lock = threading.Lock()
        self._batches = itertools.count(0, batch_size)
        self._stored: dict[int, int] = {}  # for each batch, how many of its first chains are stored

    def work(self, runner: Runner, bar: Progress) -> None:
        """Run batches until none is left or the job is stopped. Each thread calls this once."""
        state = runner.new_state()
        while not self.stopping.is_set():
            with self._lock:
                first = next(self._batches)
            if first >= self.chains:
                return
            self._run_batch(runner, state, first, bar)

    def stored_in_order(self) -> int:
        """The number of chains before the first whose result is not stored."""
        first = 0
        while self._stored.get(first) == self.batch_size:
            first += self.batch_size
        return first + self._stored.get(first, 0)

    def first_chains(self, number: int) -> Results:
        """The results of the first `number` chains, and their snapshots indexed [chain, time]."""

        def by_chain(rows: np.ndarray) -> np.ndarray:
            return rows.reshape(self.chains, -1, *rows.shape[1:])

        everything = self.results | jax.tree.map(by_chain, self.snapshots)
        return jax.tree.map(lambda values: values[:number], everything)

    def _run_batch(self, runner: Runner, state: list[Array], first: int, bar: Progress) -> None:
        unfinished = min(self.batch_size, self.chains - first)
        keys = self.keys_of(np.arange(first, first + unfinished))
        for report in runner.run(state, keys):
            _store(self.results, report.results, report.result_rows, first)
            _store(self.snapshots, report.snapshots, report.snapshot_rows, first * runner.snapshots)
            self.check(_rows(self.results, report.result_rows, first))
            with self._lock:
                self._stored[first] = report.result_rows.stop
                bar.update(unfinished - report.unfinished, f"t = {report.time:.3g}")
            unfinished = report.unfinished
            if self.stopping.is_set():
                return


def _run_in_threads(
    job: _Job, workers: Sequence[Runner], bar: Progress, keep: Callable[[Results], None]
) -> None:
    """Run `job` in one thread for each of `workers`. This thread only waits, and sees Ctrl-C."""
    x64 = float_type() == np.float64

    def work(runner: Runner) -> None:
        # The caller's precision may be local to its own thread.
        with jax.enable_x64(x64):
            job.work(runner, bar)

    pool = ThreadPoolExecutor(len(workers))

    def stop_workers() -> None:
        job.stopping.set()
        pool.shutdown()

    try:
        _wait_for({pool.submit(work, runner) for runner in workers})
    except KeyboardInterrupt:
        stop_workers()
        stored = job.stored_in_order()
        if stored:
            keep(job.first_chains(stored))
        raise
    finally:
        stop_workers()


def _wait_for(pending: set[Future[None]]) -> None:
    """Return once all are done, or raise the first error that any of them meets."""
    while pending:
        finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
        for future in finished:
            future.result()


def _divide(
    loop: AnyLoop, chains: int, resources: Resources, memory: int
) -> tuple[list[jax.Device], int]:
    """A device for each worker thread, and the most chains in a batch."""
    devices = resources.devices
    if resources.threads is not None:
        threads = count(resources.threads, "threads")
    elif devices[0].platform == "cpu":
        threads = max(len(devices), cores())
    else:
        threads = len(devices)
    threads = min(threads, chains)

    width = MAX_BATCH
    if loop.lockstep:
        threads, width = _divide_in_lockstep(loop, chains, threads, memory)
    if resources.chunk_size is not None:
        width = min(width, count(resources.chunk_size, "chunk_size"))
    return [devices[i % len(devices)] for i in range(threads)], width


def lockstep_width(loop: AnyLoop, chains: int, extra_floats: int) -> int:
    """How many of `chains` to run together by default, if each also holds `extra_floats`."""
    affordable = DEFAULT_MEMORY // _lockstep_bytes(loop, extra_floats)
    batches = math.ceil(chains / np.clip(affordable, 1, _MAX_LOCKSTEP_WIDTH))
    return math.ceil(chains / batches)


def _lockstep_bytes(loop: AnyLoop, extra_floats: int = 0) -> int:
    """The most that a chain in lockstep holds."""
    words = _LOCKSTEP_WORDS * (loop.block_length + loop.length) + _COPIES * extra_floats
    return words * float_type().itemsize


def _divide_in_lockstep(loop: AnyLoop, chains: int, threads: int, memory: int) -> tuple[int, int]:
    """The threads and the width of batch that fit in `memory`, with at least one chain.

    Each width is compiled anew, so it is a power of two.
    """
    affordable_chains = memory // _lockstep_bytes(loop)
    threads = max(1, min(threads, affordable_chains))

    needed = math.ceil(chains / threads)
    affordable = max(affordable_chains // threads, 1)
    needed_rounded_up = next_power_of_two(needed)
    affordable_rounded_down = 1 << (affordable.bit_length() - 1)
    return threads, min(needed_rounded_up, affordable_rounded_down, _MAX_LOCKSTEP_WIDTH)


def _runner(loop: AnyLoop, device: jax.Device, width: int, progress: bool | None) -> Runner:
    if loop.lockstep:
        return LockstepRunner(loop, device, width, progress)
    return SequentialRunner(loop, device, progress)


def _allocate(
    runner: Runner,
    chains: int,
    trimmed: Mapping[str, tuple[int, ...]],
    memory: int,
    worker_bytes: int,
) -> tuple[Results, Results]:
    """Empty arrays for all the results and all the snapshots, unless they would not fit."""
    result_shapes, snapshot_shapes = runner.row_shapes()
    shapes = (
        _with_rows(result_shapes, chains, trimmed),
        _with_rows(snapshot_shapes, chains * runner.snapshots, trimmed),
    )

    needed = size_in_bytes(shapes)
    if needed > max(memory, MAX_RESULT_BYTES):
        raise ValueError(
            f"The results would take {needed / 2**30:.1f} GiB. Ask for fewer chains or saved "
            "times, or allow that much with memory= (--memory)."
        )
    remedy = "Ask for fewer chains, saved times or opinions."
    require_memory(needed + worker_bytes, "This run", remedy)
    return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)


def _with_rows(shapes: Record, rows: int, trimmed: Mapping[str, tuple[int, ...]]) -> Record:
    """The `shapes` of a report's arrays, with `rows` rows and without their padding."""

    def resized(name: str) -> PyTree[jax.ShapeDtypeStruct]:
        def resize(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            row_shape = trimmed.get(name, leaf.shape[1:])
            return jax.ShapeDtypeStruct((rows, *row_shape), leaf.dtype)

        return jax.tree.map(resize, shapes[name])

    return {name: resized(name) for name in shapes}


def _rows(arrays: Results, rows: slice, offset: int) -> Results:
    """Those `rows` of `arrays`, which are counted from row `offset`."""
    return jax.tree.map(lambda array: array[offset:][rows], arrays)


def _store(arrays: Results, reported: Record | None, rows: slice, offset: int) -> None:
    """Copy what was `reported` to `rows` of `arrays`, which are counted from row `offset`."""
    if reported is None or rows.stop <= rows.start:
        return
    targets = _rows(arrays, rows, offset)
    for target, source in zip(jax.tree.leaves(targets), jax.tree.leaves(reported)):
        without_padding = tuple(slice(length) for length in target.shape)
        target[...] = np.asarray(source)[without_padding]
