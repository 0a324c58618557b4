"""Runs many chains of a loop, on every core or device and within a budget of memory.

The chains are cut into batches of consecutive numbers. Each worker thread takes the next batch,
runs it through a `Runner`, and copies what comes back into NumPy arrays that were allocated at the
start. Threads are enough to use every core, since a compiled program runs without Python's lock.

Chain c draws from `fold_in(key, c)` alone, so how the work is divided changes no result.
"""

import itertools
import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..._base.bits import chain_words, tagged
from ..._base.checks import count, float_type
from ..._base.machine import require_memory
from ..._base.progress import Progress
from ..loop import AnyLoop, Record
from .division import Resources, Team, divide
from .runner import Runner, size_in_bytes

MAX_CHAINS = 2**31 - 1  # the largest int32
MAX_RESULT_BYTES = 2**32  # larger results are refused, unless `memory` allows them
_POLL_SECONDS = 0.2  # on Windows, Ctrl-C cannot break into a wait that has no timeout

Results = dict[str, PyTree[np.ndarray]]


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
    team = divide(loop, chains, resources)
    results, snapshots = _allocate(team, chains, trimmed or {}, resources)

    def keys_of(numbers: np.ndarray) -> np.ndarray:
        keys = chain_words(key, numbers)
        return keys if tags is None else tagged(keys, tags[numbers])

    job = _Job(keys_of, chains, team.batch_size, results, snapshots, check)
    with Progress(chains, "chain", resources.progress) as bar:
        _run_in_threads(job, team.workers, bar, keep)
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
        self._is_stored = np.zeros(chains, bool)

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
        return int(np.append(self._is_stored, False).argmin())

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
            ended = first + report.result_rows
            _store(self.results, report.results, ended)
            observed = first * runner.snapshots + report.snapshot_rows
            _store(self.snapshots, report.snapshots, observed)
            self.check(jax.tree.map(operator.itemgetter(ended), self.results))
            self._is_stored[ended] = True
            with self._lock:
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


def _allocate(
    team: Team, chains: int, trimmed: Mapping[str, tuple[int, ...]], resources: Resources
) -> tuple[Results, Results]:
    """Empty arrays for all the results and all the snapshots, unless they would not fit."""
    runner = team.workers[0]
    result_shapes, snapshot_shapes = runner.row_shapes()
    shapes = (
        _with_rows(result_shapes, chains, trimmed),
        _with_rows(snapshot_shapes, chains * runner.snapshots, trimmed),
    )

    needed = size_in_bytes(shapes)
    if needed > max(resources.memory_on_host, MAX_RESULT_BYTES):
        raise ValueError(
            f"The results would take {needed / 2**30:.1f} GiB. Ask for fewer chains or saved "
            "times, or allow that much with memory= (--memory)."
        )
    remedy = "Ask for fewer chains, saved times or opinions."
    require_memory(needed + team.host_bytes, "This run", remedy)
    return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)


def _with_rows(shapes: Record, rows: int, trimmed: Mapping[str, tuple[int, ...]]) -> Record:
    """The `shapes` of a report's arrays, with `rows` rows and without their padding."""

    def resized(name: str) -> PyTree[jax.ShapeDtypeStruct]:
        def resize(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            row_shape = trimmed.get(name, leaf.shape[1:])
            return jax.ShapeDtypeStruct((rows, *row_shape), leaf.dtype)

        return jax.tree.map(resize, shapes[name])

    return {name: resized(name) for name in shapes}


def _store(arrays: Results, reported: Record | None, rows: np.ndarray) -> None:
    """Copy the first rows that were `reported` to those `rows` of `arrays`."""
    if reported is None or not len(rows):
        return
    for target, source in zip(jax.tree.leaves(arrays), jax.tree.leaves(reported)):
        without_padding = tuple(slice(length) for length in (len(rows), *target.shape[1:]))
        target[rows] = np.asarray(source)[without_padding]
