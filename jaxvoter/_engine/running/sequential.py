"""The schedule for a CPU: chains run one after another, in a single compiled program.

A call from Python can cost more than a whole short chain, and each further program would cost a
compilation. So `_serve` does everything: it starts a chain, advances it, takes its snapshots,
records its result and goes on to the next. Results and snapshots gather in two buffers.

A call returns when the batch is done, when its budget of events is spent, or when a buffer is full.
The loop chooses that budget to last about a tenth of a second, so that Python can see Ctrl-C. A
call may stop in the middle of a chain. It then says where it stopped, and the `Orders` of the next
call resume there, with empty buffers. A chain's random numbers depend only on its key and on how
far it has come, so where the calls end changes no result.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import padded
from ..._base.types import Values
from ..loop import AbstractLoop, AnyLoop, C, Record
from ..xla.control import update_if
from ..xla.indexing import ZERO, as_count, get, put
from .programs import compiled
from .runner import Report, Runner, size_in_bytes

# Every batch is padded to this many chains, so that one program serves any number of them.
MAX_BATCH = 1024
# The size of each buffer, by a rule of thumb. A larger one fills less often, but every call must
# clear it.
_BUFFER_BYTES = 2**17
# Roughly what a snapshot costs for each node, in events. It is charged to the call's budget.
_SNAPSHOT_COST = 8


T = TypeVar("T")
Number = TypeVar("Number")  # an int on the host, and an array inside the program


class Orders(NamedTuple, Generic[Number]):
    """What one call is to do. Chains are numbered within their batch."""

    current: Number  # the chain to go on with
    stop: Number  # the number of chains in the batch; the keys after those are padding
    seen: Number  # how many snapshots of the current chain have been taken
    started: Number  # 1 if the state holds the current chain, else 0
    budget: Number  # of events in this call


class _Caller(Protocol):
    """Calls one of a loop's methods, as `AbstractLoop.kernel` does."""

    def __call__(self, method: Callable[..., T], *arguments: object) -> T: ...


class _Buffer(NamedTuple):
    """The results, or the snapshots, that a call has gathered."""

    records: Record  # each array has a first axis of rows
    filled: Array  # the number of rows in use

    @classmethod
    def empty(cls, shapes: Record) -> "_Buffer":
        """Room for at least one record of these `shapes`."""
        fitting = _BUFFER_BYTES // max(size_in_bytes(shapes), 1)
        rows = int(np.clip(fitting, 1, MAX_BATCH))
        records = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape), leaf.dtype), shapes)
        return cls(records, jnp.uint32(0))

    def has_room(self) -> Array:
        # A loop that takes no snapshots has a buffer without arrays, which must never seem full.
        rows = min(map(len, jax.tree.leaves(self.records)), default=1)
        return self.filled < rows

    def append_if(self, condition: Array, make_record: Callable[[], Record]) -> "_Buffer":
        """The buffer with one more record if `condition`. The record is computed only then."""

        def append(records: Record) -> Record:
            record = make_record()
            return jax.tree.map(lambda rows, row: put(rows, self.filled, row), records, record)

        # `lax.cond` may copy the buffer, where `update_if` writes to it in place.
        return _Buffer(
            update_if(condition, append, self.records), self.filled + as_count(condition)
        )


class _Serving(NamedTuple, Generic[C]):
    """The state of the loop in `_serve`."""

    chain: C  # every chain of the batch takes over these arrays in its turn
    current: Array  # the number of the chain that is being served
    seen: Array  # how many of its snapshots have been taken
    started: Values  # 1 once the current chain has been started in those arrays, and 0 before
    # What is left for this call to spend, in events. It is charged by the block, so it may fall
    # below zero. Starting and finishing a chain cost nothing.
    budget: Values
    results: _Buffer
    snapshots: _Buffer


class _Stopped(NamedTuple, Generic[Number]):
    """Where a call stopped. A field means the same as its namesake in `_Serving`."""

    current: Number
    seen: Number
    started: Number
    new_snapshots: Number  # how many rows of its buffer the call filled


class _Served(NamedTuple):
    """The output of `_serve`."""

    state: list[Array]  # the chain, flattened
    stopped: Array  # a `_Stopped`, packed into one vector so that it takes one transfer
    time: Array  # on the clock of the latest chain
    results: Record  # a row for each chain that ended in this call
    snapshots: Record


def _serve(loop: AbstractLoop[C], chain: C, keys: Array, packed_orders: Array) -> _Served:
    """Run chains one after another, until the batch or the budget ends or a buffer is full."""
    orders = Orders(*(packed_orders[i] for i in range(len(Orders._fields))))
    if loop.snapshots is None:
        # A chain's arrays are copied into and out of a native kernel. With one around the whole
        # batch, a chain that touches a few nodes does not pay for all the others.
        end = loop.kernel(_serve_without_kernels, chain, keys, orders)
    else:
        end = _serve_with(loop.kernel, loop, chain, keys, orders)

    stopped = _Stopped(end.current, end.seen, end.started, end.snapshots.filled)
    return _Served(
        state=jax.tree.leaves(end.chain),
        stopped=jnp.stack(stopped),
        time=end.chain.clock.sweeps,
        results=end.results.records,
        snapshots=end.snapshots.records,
    )


def _serve_without_kernels(
    loop: AbstractLoop[C], chain: C, keys: Array, orders: Orders[Array]
) -> _Serving[C]:
    def call(method: Callable[..., T], *arguments: object) -> T:
        return method(loop, *arguments)

    return _serve_with(call, loop, chain, keys, orders)


def _serve_with(
    call: _Caller, loop: AbstractLoop[C], chain: C, keys: Array, orders: Orders[Array]
) -> _Serving[C]:
    stop = orders.stop.astype(jnp.uint32)
    # These two are needed for the shapes of the buffers, and again in the loop. With `jit`, one
    # trace serves both.
    finish = jax.jit(lambda chain: call(type(loop).finish, chain))
    observe = jax.jit(lambda chain: loop.observe(chain))

    def can_go_on(state: _Serving[C]) -> Values:
        has_work = (state.current < stop) & (state.budget > 0)
        return has_work & state.results.has_room() & state.snapshots.has_room()

    # A turn adds at most one row to each buffer, so the room that `can_go_on` found is enough.
    def turn(state: _Serving[C]) -> _Serving[C]:
        state = _start_and_advance(call, loop, state, keys)
        if loop.snapshots is not None:
            state = _take_snapshot_if_due(loop, state, observe)
        return _move_on_if_over(loop, state, finish)

    start = _Serving(
        chain,
        current=orders.current.astype(jnp.uint32),
        seen=orders.seen.astype(jnp.uint32),
        started=orders.started.astype(jnp.uint32),
        budget=orders.budget,
        results=_Buffer.empty(finish.eval_shape(chain)),
        snapshots=_Buffer.empty(observe.eval_shape(chain)),
    )
    return lax.while_loop(can_go_on, turn, start)


def _start_and_advance(
    call: _Caller, loop: AbstractLoop[C], state: _Serving[C], keys: Array
) -> _Serving[C]:
    """Run the current chain to its next snapshot, to its end, or to the end of the budget."""
    key = tuple(get(keys, state.current))

    def start(chain: C) -> C:
        return call(type(loop).start, chain, key)

    # `lax.cond` may copy the chain's arrays, where `update_if` writes to them in place.
    chain = update_if(state.started == 0, start, state.chain)
    chain, budget = call(type(loop).advance, chain, state.seen, state.budget)
    return state._replace(chain=chain, budget=budget)


def _take_snapshot_if_due(
    loop: AbstractLoop[C], state: _Serving[C], observe: Callable[[C], Record]
) -> _Serving[C]:
    """A chain that has ended is always due, so it gives its remaining snapshots one a turn."""
    due = loop.is_due(state.chain, state.seen) & (state.seen < _snapshots_wanted(loop))
    return state._replace(
        snapshots=state.snapshots.append_if(due, lambda: observe(state.chain)),
        seen=state.seen + as_count(due),
        budget=state.budget - (_SNAPSHOT_COST * loop.size * as_count(due)).astype(jnp.int32),
    )


def _move_on_if_over(
    loop: AbstractLoop[C], state: _Serving[C], finish: Callable[[C], Record]
) -> _Serving[C]:
    """Once a chain has ended and given all its snapshots, record it and turn to the next."""
    over = state.chain.done & (state.seen == _snapshots_wanted(loop))
    return state._replace(
        current=state.current + as_count(over),
        seen=jnp.where(over, ZERO, state.seen),
        started=as_count(~over),
        results=state.results.append_if(over, lambda: finish(state.chain)),
    )


def _snapshots_wanted(loop: AnyLoop) -> Values:
    """The number for each chain. It is a run-time value, so that one program serves any number."""
    return ZERO if loop.snapshots is None else loop.snapshots


class SequentialRunner(Runner):
    """Calls `_serve` until a batch is done. Its state is that of a single chain."""

    def __init__(self, loop: AnyLoop, device: jax.Device, progress: bool | None) -> None:
        program = compiled(
            _serve,
            loop,
            device,
            MAX_BATCH,
            progress,
            orders=len(Orders._fields),
            updates_state=True,
        )
        super().__init__(loop, device, MAX_BATCH, {_serve: program})

    def row_shapes(self) -> tuple[Record, Record]:
        served: _Served = self.programs[_serve].out_info
        return served.results, served.snapshots

    def run(self, state: list[Array], keys: np.ndarray) -> Iterator[Report]:
        chains = len(keys)
        padded_keys = jax.device_put(padded(keys, self.width), self.device)
        orders = Orders(current=0, stop=chains, seen=0, started=0, budget=self.events_per_call)
        while orders.current < chains:
            packed_orders = np.array(orders, np.int32)  # which takes one transfer
            served: _Served = self.programs[_serve](self.tables, state, padded_keys, packed_orders)
            state[:] = served.state  # the call used up the old arrays, and the caller has this list
            stopped = _Stopped(*np.asarray(served.stopped).tolist())

            first_snapshot = orders.current * self.snapshots + orders.seen
            yield Report(
                unfinished=chains - stopped.current,
                time=float(served.time),
                results=served.results,
                result_rows=np.arange(orders.current, stopped.current),
                snapshots=served.snapshots,
                snapshot_rows=first_snapshot + np.arange(stopped.new_snapshots),
            )
            orders = orders._replace(
                current=stopped.current, seen=stopped.seen, started=stopped.started
            )
