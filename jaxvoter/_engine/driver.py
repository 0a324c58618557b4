"""Runs many chains of a loop: in bounded calls, on every core or device, within a budget.

A running XLA loop cannot be interrupted, so each call does a bounded number of events.
Chain c draws from `fold_in(key, c)` alone, so how the work is divided changes no result.
"""

import dataclasses
import itertools
import math
import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from .._base.bits import key_words
from .._base.checks import count, float_type
from .._base.machine import cores, require_memory
from .loop import AbstractLoop
from .primitives import power_of_two

MAX_CHAINS = 2**31 - 1
MAX_RESULT_BYTES = 2**32
DEFAULT_MEMORY = 2**30
_COPIES = 3  # of a chain's state that a call may hold: input, output and working copy
_WORDS = 16  # that a call may hold for each event of a block, and for each node as it starts


@dataclasses.dataclass(frozen=True)
class Resources:
    """How much of the machine a run may use. None of it affects the results."""

    threads: int | None = None
    devices: Any = None
    memory: float | None = None
    chunk_size: int | None = None
    progress: bool | None = None


def progress_bar(total: int, unit: str, wanted: bool | None) -> tqdm:
    """By default the bar shows after two seconds, and only in a terminal or notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    delay = 0 if wanted else 2
    return tqdm(total=total, unit=unit, disable=not shown, delay=delay, leave=False, miniters=0)


def run_chains(
    loop: AbstractLoop,
    key: Array,
    chains: int,
    resources: Resources,
    keep: Callable[[Any], None] = lambda _: None,
) -> Any:
    """The results of chains 0 to `chains - 1`, stacked in NumPy arrays.

    If the run is stopped, `keep` is given the batches up to the first unfinished one. Any later
    ones finished because they were quick, and would bias a mean.
    """
    chains = count(chains, "chains")
    if chains > MAX_CHAINS:
        raise ValueError(f"chains is limited to {MAX_CHAINS:,}.")
    state, result = _shapes(loop, key)
    memory = DEFAULT_MEMORY if resources.memory is None else count(resources.memory, "memory")
    if (needed := _bytes(result) * chains) > max(memory, MAX_RESULT_BYTES):
        raise ValueError(
            f"The results would take {needed / 2**30:.1f} GiB. Ask for fewer chains or saved "
            "times, or allow that much with memory= (--memory)."
        )
    each = _COPIES * _bytes(state)
    require_memory(needed + each, "This run", "Ask for fewer chains, saved times or opinions.")
    if loop.lockstep:  # every chain then holds a block of events, and not just every thread
        each += _WORDS * (loop.block_size + loop.size) * float_type().itemsize
    workers, width = _divide(loop, chains, resources, memory // each)
    # Small batches even out the load; `width` stays fixed so that nothing compiles again.
    batch = width if loop.lockstep else min(width, math.ceil(chains / (4 * len(workers))))
    results = jax.tree.map(lambda s: np.empty((chains, *s.shape), s.dtype), result)
    inputs = {device: jax.device_put((loop, key), device) for device in set(workers)}
    starts, lock, stop = itertools.count(0, batch), threading.Lock(), threading.Event()
    stored: set[int] = set()
    x64 = jnp.zeros(()).dtype == np.float64

    def work(device: Any) -> None:
        loop, key = inputs[device]
        bare = loop.without_initial()
        with jax.enable_x64(x64):  # the caller's setting may be local to its thread
            while not stop.is_set():
                with lock:
                    first = next(starts)
                if (live := min(batch, chains - first)) <= 0:
                    return
                running, left = _start(loop, key, np.uint32(first), np.uint32(live), width), live
                while left and not stop.is_set():
                    steps = loop.events_per_call // (width if loop.lockstep else left)
                    running = _advance(bare, running, np.int32(max(1, steps // loop.block_size)))
                    before, left = left, int(np.sum(~np.asarray(running.done)))
                    with lock:
                        if left:
                            now = np.max(np.asarray(running.clock.time))
                            bar.set_postfix_str(f"t = {now:.3g}", refresh=False)
                        bar.update(before - left)
                if not left:
                    parts = jax.tree.leaves(_finish(bare, running))
                    for whole, part in zip(jax.tree.leaves(results), parts):
                        whole[first : first + live] = np.asarray(part)[:live]
                    stored.add(first)

    with progress_bar(chains, "chain", resources.progress) as bar:
        pool = ThreadPoolExecutor(len(workers))
        try:
            pending = {pool.submit(work, device) for device in workers}
            while pending:  # the timeout lets Ctrl-C through on Windows too
                finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            stop.set()
            pool.shutdown()
            if whole := next(first for first in itertools.count(0, batch) if first not in stored):
                keep(jax.tree.map(lambda values: values[:whole], results))
    return results


def _divide(
    loop: AbstractLoop, chains: int, resources: Resources, room: int
) -> tuple[list[Any], int]:
    """A device for each worker thread, and the chains in a batch, with `room` chains in all."""
    devices = jax.local_devices() if resources.devices is None else list(resources.devices)
    if not devices:
        raise ValueError("devices is empty: list some of jax.local_devices(), or leave it out.")
    if resources.threads is not None:
        threads = count(resources.threads, "threads")
    else:
        threads = max(len(devices), cores()) if devices[0].platform == "cpu" else len(devices)
    threads = max(1, min(threads, chains, room))
    if resources.chunk_size is not None:
        width = count(resources.chunk_size, "chunk_size")
    elif loop.lockstep:
        width = power_of_two(chains / threads, 1, 2**14)
    else:
        width = power_of_two(2**14 // loop.size, 1, 64)
    return [devices[i % len(devices)] for i in range(threads)], max(1, min(width, room // threads))


def _bytes(shapes: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


@jax.jit
def _first_and_last(loop: AbstractLoop, key: Array) -> tuple[Any, Any]:
    chain = loop.start(key_words(key))
    return chain, loop.finish(chain)


_shapes = _first_and_last.eval_shape


@jax.jit(static_argnums=4)
def _start(loop: AbstractLoop, key: Array, first: Array, live: Array, width: int) -> Any:
    def start(offset: Array) -> Any:
        chain = loop.start(key_words(jax.random.fold_in(key, first + offset)))
        return eqx.tree_at(lambda c: c.done, chain, chain.done | (offset >= live))

    return loop.over_chains(start, jnp.arange(width, dtype=jnp.uint32))


@jax.jit
def _advance(loop: AbstractLoop, chains: Any, blocks: Array) -> Any:
    return loop.over_chains(lambda chain: loop.advance(chain, blocks), chains)


@jax.jit
def _finish(loop: AbstractLoop, chains: Any) -> Any:
    return loop.over_chains(loop.finish, chains)
