"""The schedule for an accelerator: all the chains of a batch advance together, under `vmap`.

Each of a loop's methods is a program of its own, and the host calls them in order: start every
chain; advance them until all stand at the next snapshot; observe them; and so on to the end. A
chain that is there early waits for the others.

`schedule="parallel"` runs this way too. It differs only in how the forward loop applies a block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.types import Values
from ..loop import AbstractLoop, AnyLoop, C, Record
from .programs import Orders, Program, compiled, unpack
from .runner import Call, Report, Runner


class _Advanced(NamedTuple):
    """The output of `_advance_all`."""

    state: list[Array]  # the chains, flattened
    counts: Array  # of chains that have not reached the next snapshot, and that have not ended
    time: Values  # the latest on any chain's clock


def _start_all(loop: AbstractLoop[C], chains: C, keys: Array, packed_orders: Array) -> list[Array]:
    def start(chain: C, key: Array) -> C:
        return loop.start(chain, tuple(key))

    return jax.tree.leaves(jax.vmap(start)(chains, keys))


def _advance_all(loop: AbstractLoop[C], chains: C, keys: Array, packed_orders: Array) -> _Advanced:
    orders = unpack(packed_orders)
    seen = orders.seen.astype(jnp.uint32)
    # The chains that only pad the batch get no budget, and so never move.
    in_batch = jnp.arange(len(keys), dtype=jnp.int32) < orders.stop
    budgets = jnp.where(in_batch, orders.budget, 0)
    chains, _ = jax.vmap(loop.advance, (0, None, 0))(chains, seen, budgets)

    behind = in_batch & ~jax.vmap(loop.is_due, (0, None))(chains, seen)
    counts = jnp.stack([behind.sum(), (in_batch & ~chains.done).sum()])
    return _Advanced(jax.tree.leaves(chains), counts, chains.clock.sweeps.max())


def _observe_all(loop: AbstractLoop[C], chains: C, keys: Array, packed_orders: Array) -> Record:
    return jax.vmap(loop.observe)(chains)


def _finish_all(loop: AbstractLoop[C], chains: C, keys: Array, packed_orders: Array) -> Record:
    return jax.vmap(loop.finish)(chains)


class LockstepRunner(Runner):
    """Runs a batch as one. Its state is that of `width` chains."""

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
            function: compiled(function, loop, device, width, progress, updates_state=updates)
            for function, updates in updates_state.items()
        }
        super().__init__(loop, device, width, programs)

    def row_shapes(self) -> tuple[Record, Record]:
        snapshots = self.programs[_observe_all].out_info if self.snapshots else {}
        return self.programs[_finish_all].out_info, snapshots

    def _run(self, call: Call, state: list[Array], chains: int) -> Iterator[Report]:
        budget = max(1, self.events_per_call // self.width)
        orders = Orders(current=0, stop=chains, seen=0, started=0, budget=budget)
        state[:] = call(_start_all, orders)

        # One leg leads to each snapshot, and the last leg to the end.
        for seen in range(self.snapshots + 1):
            orders = orders._replace(seen=seen)
            behind = chains
            while behind:
                advanced: _Advanced = call(_advance_all, orders)
                state[:] = advanced.state
                behind, unfinished = np.asarray(advanced.counts).tolist()
                time = float(advanced.time)
                yield Report(unfinished, time)

            if seen < self.snapshots:
                snapshots = call(_observe_all, orders)
                rows = slice(seen, chains * self.snapshots, self.snapshots)
                yield Report(unfinished, time, snapshots=snapshots, snapshot_rows=rows)

        results = call(_finish_all, orders)
        yield Report(unfinished=0, time=time, results=results, result_rows=slice(0, chains))
