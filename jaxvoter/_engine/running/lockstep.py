"""The schedule for an accelerator: many chains advance together, under `vmap`.

The device has a fixed number of *places*, each of which holds one chain. Each of a loop's methods
is a program over all the places, and the host decides which to call. It advances the chains until a
good part of them are due. It then takes their snapshots, records those that have ended, and starts
new chains in their places. So a slow chain holds up nothing but its own place.

`schedule="parallel"` runs this way too. It differs only in how the forward loop applies a block.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..._base.types import Values
from ..loop import AbstractLoop, AnyLoop, C, Record
from ..xla.indexing import tree_where
from .programs import Program, compiled
from .runner import Report, Runner, size_in_bytes

# Serving the chains that are due takes a pass over all the places, so it waits for this share.
_DUE_SHARE = 0.25

# The orders of a call have an entry for each place, and then the budget of events for each chain.
# The entry is the number of snapshots that the place's chain has given, or this if it is left out.
_LEFT_OUT = -1


class _Advanced(NamedTuple):
    """The output of `_advance_all`."""

    state: list[Array]  # the chains, flattened
    flags: Array  # two rows, for one transfer: whether each chain is due, and whether it has ended
    time: Values  # the latest on any chain's clock


def _start_all(loop: AbstractLoop[C], chains: C, keys: Array, orders: Array) -> list[Array]:
    def start(chain: C, key: Array, seen: Array) -> C:
        return tree_where(seen == _LEFT_OUT, chain, loop.start(chain, tuple(key)))

    return jax.tree.leaves(jax.vmap(start)(chains, keys, orders[:-1]))


def _advance_all(loop: AbstractLoop[C], chains: C, keys: Array, orders: Array) -> _Advanced:
    seen = orders[:-1].astype(jnp.uint32)
    budgets = jnp.where(orders[:-1] == _LEFT_OUT, 0, orders[-1])
    chains, _ = jax.vmap(loop.advance)(chains, seen, budgets)
    flags = jnp.stack([jax.vmap(loop.is_due)(chains, seen), chains.done])
    return _Advanced(jax.tree.leaves(chains), flags, chains.clock.sweeps.max())


def _observe_all(loop: AbstractLoop[C], chains: C, keys: Array, orders: Array) -> Record:
    return jax.vmap(loop.observe)(chains)


def _finish_all(loop: AbstractLoop[C], chains: C, keys: Array, orders: Array) -> Record:
    return jax.vmap(loop.finish)(chains)


class _Places:
    """What the host knows of the places, while they serve a batch.

    Attributes:
        waiting: How many chains of the batch have not begun.
        is_taken: For each place, whether it holds a chain whose results are still to be recorded.
        chain: That chain's number within the batch.
        seen: How many snapshots it has given.
        keys: Its key, on the device.
    """

    def __init__(self, width: int, batch_keys: np.ndarray, device: jax.Device) -> None:
        self._batch_keys = batch_keys
        self._device = device
        self.waiting = len(batch_keys)
        self.is_taken = np.zeros(width, bool)
        self.chain = np.zeros(width, np.int64)
        self.seen = np.zeros(width, np.int64)
        self.keys: Array | None = None

    def fill(self) -> np.ndarray:
        """Gives the free places to the next chains. The result says which places those are."""
        is_free = ~self.is_taken
        is_new = is_free & (np.cumsum(is_free) <= self.waiting)
        begun = len(self._batch_keys) - self.waiting
        self.chain[is_new] = begun + np.arange(is_new.sum())
        self.seen[is_new] = 0
        self.is_taken |= is_new
        self.waiting -= int(is_new.sum())
        self.keys = jax.device_put(self._batch_keys[self.chain], self._device)
        return is_new


class LockstepRunner(Runner):
    """Its state is that of `width` chains. A batch may have any number."""

    def __init__(
        self, loop: AnyLoop, device: jax.Device, width: int, progress: bool | None
    ) -> None:
        updates_state: dict[Program, bool] = {
            _start_all: True,
            _advance_all: True,
            _finish_all: False,
        }
        if loop.snapshots:
            updates_state[_observe_all] = False

        programs = {
            function: compiled(
                function, loop, device, width, progress, orders=width + 1, updates_state=updates
            )
            for function, updates in updates_state.items()
        }
        super().__init__(loop, device, width, programs)
        self.budget = int(np.clip(loop.events_per_call // width, 1, loop.events_in_a_row))

    def row_shapes(self) -> tuple[Record, Record]:
        snapshots = self.programs[_observe_all].out_info if self.snapshots else {}
        return self.programs[_finish_all].out_info, snapshots

    def peak_bytes(self) -> int:
        """The most that any call holds beside the tables, as the compiler reports it."""
        reports = [program.memory_analysis() for program in self.programs.values()]
        beyond_state = [
            used.temp_size_in_bytes + used.output_size_in_bytes - used.alias_size_in_bytes
            for used in reports
            if used is not None  # not every backend makes a report
        ]
        return size_in_bytes(self.state_shapes) + int(max(beyond_state, default=0))

    def run(self, state: list[Array], keys: np.ndarray) -> Iterator[Report]:
        places = _Places(self.width, keys, self.device)

        def call(program: Program, is_concerned: np.ndarray) -> PyTree[Array]:
            orders = np.append(np.where(is_concerned, places.seen, _LEFT_OUT), self.budget)
            return self.programs[program](self.tables, state, places.keys, orders.astype(np.int32))

        while places.waiting or places.is_taken.any():
            if places.waiting and not places.is_taken.all():
                state[:] = call(_start_all, places.fill())

            advanced: _Advanced = call(_advance_all, places.is_taken)
            state[:] = advanced.state
            is_due, has_ended = np.asarray(advanced.flags) & places.is_taken
            unfinished = places.waiting + int(np.sum(places.is_taken & ~has_ended))
            report = Report(unfinished, float(advanced.time))

            if is_due.sum() >= min(_DUE_SHARE * self.width, places.is_taken.sum()):
                report = self._serve(call, places, is_due, has_ended, report)
            yield report

    def _serve(
        self,
        call: Callable[[Program, np.ndarray], Record],
        places: _Places,
        is_due: np.ndarray,
        has_ended: np.ndarray,
        report: Report,
    ) -> Report:
        """`report`, with the snapshots that are due and the results of the chains that ended."""
        # A chain that has ended stays as it is, so one snapshot serves for all that it still owes.
        owed = self.snapshots - places.seen
        given = np.where(has_ended, owed, is_due & (owed > 0))
        if given.any():
            place = np.repeat(np.arange(self.width), given)
            rank = np.arange(len(place)) - (np.cumsum(given) - given)[place]
            report = report._replace(
                snapshots=_rows_of(call(_observe_all, is_due), place),
                snapshot_rows=(places.chain * self.snapshots + places.seen)[place] + rank,
            )
            places.seen += given

        if has_ended.any():
            results = _rows_of(call(_finish_all, has_ended), has_ended)
            report = report._replace(results=results, result_rows=places.chain[has_ended])
            places.is_taken &= ~has_ended
        return report


def _rows_of(record: Record, rows: np.ndarray) -> Record:
    return jax.tree.map(lambda array: np.asarray(array)[rows], record)
