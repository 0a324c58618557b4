"""Loops and branches that update large arrays in place.

An event touches a few entries of arrays that may hold millions, so one needless copy at each turn
of a loop makes it thousands of times slower. The functions here avoid the forms that XLA copies.

Most take `lockstep`. If it is false, the code runs one chain at a time, as suits a CPU. If it is
true, the code will be vmapped over chains, as suits an accelerator. The functions then take the
forms of `batch.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._base.arrays import opaque
from ..._base.types import Flag, Values
from .batch import (
    NOWHERE,
    UNROLLED_TURNS,
    in_any_chain,
    kept_if_idle,
    largest_in_batch,
    masked_turns,
    scattered,
    stacked,
    while_any,
)
from .indexing import CHUNK, ONE, ZERO, as_count, chunk_indices, get, put, read_chunk, tree_where
from .kernels import as_one_call

T = TypeVar("T")
R = TypeVar("R")
Arrays = dict[str, Array]
Writes = Mapping[str, Sequence[tuple[Values, Values]]]  # by array, pairs of an index and a value
Body = Callable[[Arrays, T], tuple[Writes, T]]  # of a scalar loop, whose carry is a T


class _Branch(NamedTuple, Generic[T]):
    """The state of a loop that turns at most once."""

    pending: Values  # whether the turn is still to be made
    carry: T  # the caller's state


class _Counted(NamedTuple, Generic[T]):
    """The state of a loop with a counter."""

    position: Array  # the counter
    carry: T  # the caller's state


def update_if(condition: Values, function: Callable[[T], T], carry: T) -> T:
    """`function(carry)` if `condition` holds, and otherwise `carry`.

    XLA may copy the arrays that a `lax.cond` changes, but it updates those of a loop in place. So
    this is a loop of one turn or none.
    """

    def turn(branch: _Branch[T]) -> _Branch[T]:
        return _Branch(jnp.array(False), function(branch.carry))

    return lax.while_loop(lambda branch: branch.pending, turn, _Branch(condition, carry)).carry


def update_where(
    condition: Values, function: Callable[[T, Flag], T], carry: T, lockstep: bool
) -> T:
    """`update_if` for a `function(carry, live)`, which in lockstep needs no select of arrays."""
    if not lockstep:
        return update_if(condition, lambda carry: function(carry, True), carry)
    updated = update_if(in_any_chain(condition), lambda carry: function(carry, condition), carry)
    return kept_if_idle(condition, updated, carry)


def step_while(
    going: Callable[[T], Values], step: Callable[[T, Flag], T], state: T, lockstep: bool
) -> T:
    """A loop over blocks, each of which is `step(state, live)`."""
    if not lockstep:
        return lax.while_loop(going, lambda state: step(state, True), state)

    def masked_step(state: T) -> T:
        live = going(state)
        return kept_if_idle(live, step(state, live), state)

    with jax.named_scope("per_block"):  # the name by which the experiments find the compiled loop
        return while_any(going, masked_step, state)


def in_chunks(
    stop: ArrayLike,
    body: Callable[[Values, int, T], T],
    carry: T,
    length: int,
    at_once: bool,
    first: ArrayLike = ZERO,
) -> T:
    """Apply `carry = body(offset, width, carry)` to each chunk that covers `first:stop`.

    Array code needs a static width, but should cost in proportion to a traced count and not to the
    capacity. So it runs on one chunk after another. Chunks begin at multiples of `CHUNK`, and
    `body` must allow for the entries that they cover outside `first:stop`.

    With `at_once` there is a single chunk of all the `length` entries. That suits a pass over all
    the nodes in lockstep.
    """
    if at_once:
        return body(jnp.uint32(0), length, carry)

    def next_chunk(loop: _Counted[T]) -> _Counted[T]:
        return _Counted(loop.position + CHUNK, body(loop.position, CHUNK, loop.carry))

    start = _Counted(jnp.asarray(first, jnp.uint32) // CHUNK * CHUNK, carry)
    return lax.while_loop(lambda loop: loop.position < stop, next_chunk, start).carry


def in_shared_chunks(
    stop: Array,
    body: Callable[[Values, int, T], T],
    carry: T,
    lockstep: bool,
    first: ArrayLike = ZERO,
) -> T:
    """`in_chunks`, for a range that may be far shorter than its arrays and differ between chains.

    In lockstep every chain goes through each chunk that any of them needs.
    """
    if not lockstep:
        return in_chunks(stop, body, carry, length=0, at_once=False, first=first)
    own_first = jnp.where(first < stop, jnp.asarray(first, jnp.uint32), NOWHERE)
    earliest = ~largest_in_batch(~own_first)
    latest = largest_in_batch(stop)
    with jax.named_scope("in_chunks"):
        return in_chunks(latest, body, carry, length=0, at_once=False, first=earliest)


def scalar_while(
    going: Callable[[T], Values],
    body: Body[T],
    arrays: Arrays,
    carry: T,
    lockstep: bool,
    logs: Sequence[str] = (),
) -> tuple[Arrays, T]:
    """A while loop that reads and writes a few entries of large arrays at each turn.

    Before jax 0.12, a body that reads a buffer and later writes it may copy the whole buffer at
    each turn. So `body` does not write. It returns its writes, and the loop makes them in a form
    that XLA does not copy.

    Args:
        going: Whether to make another turn, given the carry.
        body: From the arrays and the carry to the writes and the next carry. It must write to every
            array, and the writes to one array are made in the order given.
        arrays: The large arrays, by name.
        carry: The rest of the state, which should be small.
        lockstep: Whether the loop will be vmapped over chains.
        logs: The names of the arrays that `body` never reads, and so is not given. Their writes
            cost less.

    Returns:
        The arrays with all the writes made, and the last carry.
    """
    if lockstep:
        return _while_in_lockstep(going, body, arrays, carry, logs)
    readable = [name for name in arrays if name not in logs]

    def guarded_body(arrays: Arrays, carry: T) -> tuple[Writes, T]:
        return as_one_call(body, arrays, carry) if readable else body(arrays, carry)

    return _while_in_place(going, guarded_body, arrays, carry, logs)


class _Turn(NamedTuple, Generic[T]):
    """The state of a scalar loop between two turns."""

    arrays: Arrays  # without the pending writes
    pending: Writes  # what the last turn asked to write, if that is still to be done
    carry: T  # the caller's state


def _while_in_place(
    going: Callable[[T], Values],
    body: Body[T],
    arrays: Arrays,
    carry: T,
    logs: Sequence[str],
) -> tuple[Arrays, T]:
    """A scalar loop that writes at once. `body` must read the arrays within `as_one_call`."""
    readable = [name for name in arrays if name not in logs]

    def turn(state: _Turn[T]) -> _Turn[T]:
        writes, carry = body(_only(state.arrays, readable), state.carry)
        return _Turn(_written(state.arrays, writes), {}, carry)

    with jax.named_scope("per_event"):  # the name by which the tests find the compiled loop
        end = lax.while_loop(lambda state: going(state.carry), turn, _Turn(arrays, {}, carry))
    return end.arrays, end.carry


def _while_in_lockstep(
    going: Callable[[T], Values],
    body: Body[T],
    arrays: Arrays,
    carry: T,
    logs: Sequence[str],
) -> tuple[Arrays, T]:
    """A scalar loop whose writes are carried into the next turn, and made before its reads.

    It goes on while any chain does. One that has finished keeps its `carry`, and writes nowhere.
    """
    readable = [name for name in arrays if name not in logs]

    @jax.jit  # so that one trace gives the shapes and all the turns
    def masked_body(arrays: Arrays, carry: T) -> tuple[Writes, T]:
        writes, following = body(arrays, carry)
        live = going(carry)
        return _nowhere_unless(live, writes), tree_where(live, following, carry)

    def unrolled_turns(state: _Turn[T]) -> _Turn[T]:
        arrays, pending, carry = state
        logged: dict[str, list[tuple[Values, Values]]] = {name: [] for name in logs}
        for _ in range(UNROLLED_TURNS):
            arrays = _scattered(arrays, pending)
            writes, carry = masked_body(_only(arrays, readable), carry)
            pending = _only(writes, readable)
            for name in logs:
                logged[name] += writes[name]
        return _Turn(_scattered(arrays, logged), pending, carry)

    # The first turn needs pending writes of the same shape as the others'.
    write_shapes, _ = masked_body.eval_shape(_only(arrays, readable), carry)
    blank_writes = jax.tree.map(jnp.zeros_like, _only(write_shapes, readable))
    start = _Turn(arrays, _nowhere_unless(False, blank_writes), carry)
    end = masked_turns(lambda state: going(state.carry), unrolled_turns, start, UNROLLED_TURNS)
    return _scattered(end.arrays, end.pending), end.carry


def _only(by_name: Mapping[str, T], names: Sequence[str]) -> dict[str, T]:
    return {name: by_name[name] for name in names}


def _written(arrays: Arrays, writes: Writes) -> Arrays:
    """The arrays after the writes."""
    arrays = dict(arrays)
    for name, entries in writes.items():
        for index, value in entries:
            arrays[name] = put(arrays[name], index, value)
    return arrays


def _scattered(arrays: Arrays, writes: Writes) -> Arrays:
    """As `_written`, with one kernel for each array."""
    arrays = dict(arrays)
    for name, entries in writes.items():
        values = [jnp.asarray(value, arrays[name].dtype) for _, value in entries]
        # A scatter leaves it open which of two writes to one entry wins, so only the last is made.
        places = [index for index, _ in entries]
        for number, index in enumerate(places):
            for later in places[number + 1 :]:
                places[number] = jnp.where(index == later, NOWHERE, places[number])
        arrays[name] = scattered(arrays[name], stacked(places), stacked(values))
    return arrays


def _nowhere_unless(live: Flag, writes: Writes) -> Writes:
    return {
        name: [(jnp.where(live, index, NOWHERE), value) for index, value in entries]
        for name, entries in writes.items()
    }


def scalar_for(
    stop: ArrayLike,
    body: Callable[[Array, Arrays, T], tuple[Writes, T]],
    arrays: Arrays,
    carry: T,
    lockstep: bool,
    first: ArrayLike = ZERO,
    logs: Sequence[str] = (),
) -> tuple[Arrays, T]:
    """A `scalar_while` that calls `body(i, arrays, carry)` for each i in `first:stop`.

    The counter is unsigned, which saves a clamp at every look-up that uses it.
    """
    going, counted_body = _with_counter(stop, body)
    start = _Counted(jnp.asarray(first, jnp.uint32), carry)
    arrays, end = scalar_while(going, counted_body, arrays, start, lockstep, logs)
    return arrays, end.carry


def _with_counter(
    stop: ArrayLike, body: Callable[[Array, Arrays, T], tuple[Writes, T]]
) -> tuple[Callable[[_Counted[T]], Array], Body[_Counted[T]]]:
    """The condition and the body of a while loop that counts up to `stop`."""

    def going(loop: _Counted[T]) -> Array:
        return loop.position < stop

    def counted_body(arrays: Arrays, loop: _Counted[T]) -> tuple[Writes, _Counted[T]]:
        writes, carry = body(loop.position, arrays, loop.carry)
        return writes, _Counted(loop.position + ONE, carry)

    return going, counted_body


def read_then_write(
    stop: ArrayLike,
    read: Callable[[Array, Arrays], R],
    write: Callable[[Array, R, T], tuple[Writes, T]],
    arrays: Arrays,
    carry: T,
    lockstep: bool,
    logs: Sequence[str] = (),
) -> tuple[Arrays, T]:
    """A faster `scalar_for`, whose body is `write(i, read(i, arrays), carry)`.

    Before jax 0.12, each result of `as_one_call` goes through memory. Here only `read` is within
    the call, so it should return as few values as it can. Every write to an array that it reads
    must depend on one of them, or XLA may copy that array.
    """

    def body(i: Array, arrays: Arrays, carry: T) -> tuple[Writes, T]:
        seen = read(i, arrays) if lockstep else as_one_call(read, i, arrays)
        return write(i, seen, carry)

    going, counted_body = _with_counter(stop, body)
    run = _while_in_lockstep if lockstep else _while_in_place
    arrays, end = run(going, counted_body, arrays, _Counted(jnp.uint32(0), carry), logs)
    return arrays, end.carry


def added_at(
    sums: Array, places: Values, amounts: Values, lockstep: bool, unroll: int = 1
) -> Array:
    """`sums.at[places].add(amounts)`. `as_one_kernel` cannot hold that, so a CPU uses a loop."""
    if lockstep:
        return sums.at[places].add(amounts, mode="promise_in_bounds", wrap_negative_indices=False)

    def add(i: Array, sums: Array) -> Array:
        place = get(places, i)
        return put(sums, place, get(sums, place) + get(amounts, i))

    with jax.named_scope("per_event"):
        return lax.fori_loop(ZERO, np.uint32(len(places)), add, sums, unroll=unroll)


class KeptRows(NamedTuple):
    """A table whose kept rows have been moved to the front."""

    columns: Arrays  # whatever follows the kept rows means nothing
    kept: Array  # how many rows were kept
    kept_before_mark: Array | None  # how many of those lay before the mark, if one was given


def keep_rows(
    columns: Arrays,
    count: Array,
    keep: Callable[[Values, Arrays], Values],
    lockstep: bool,
    mark: Array | None = None,
) -> KeptRows:
    """Of the first `count` rows, move those for which `keep(index, row)` to the front, in order.

    `keep` must work entry by entry, for it is given one row at a time or, in lockstep, a chunk.
    The array form needs a scatter, which `as_one_kernel` cannot hold, so a CPU uses a loop.
    """
    if lockstep:
        return _keep_rows_in_chunks(columns, count, keep, mark)
    return _keep_rows_one_by_one(columns, count, keep, mark)


def _keep_rows_in_chunks(
    columns: Arrays, count: Array, keep: Callable[[Values, Arrays], Values], mark: Array | None
) -> KeptRows:
    def move_chunk(offset: Values, width: int, so_far: KeptRows) -> KeptRows:
        columns, kept, before_mark = so_far
        index = chunk_indices(offset, width)
        # If the reads were fused into the writes, XLA would have to copy the whole columns.
        rows = opaque({name: read_chunk(columns[name], offset, width) for name in columns})
        is_kept = keep(index, rows) & (index < count)

        kept_so_far = kept + jnp.cumsum(is_kept, dtype=jnp.uint32)
        destination = jnp.where(is_kept, kept_so_far - ONE, NOWHERE)
        moved = {name: scattered(columns[name], destination, rows[name]) for name in columns}
        if mark is not None and before_mark is not None:
            before_mark += jnp.sum(is_kept & (index < mark), dtype=jnp.uint32)
        return KeptRows(moved, kept_so_far[-1], before_mark)

    none_yet = KeptRows(columns, jnp.uint32(0), None if mark is None else jnp.uint32(0))
    return in_shared_chunks(count, move_chunk, none_yet, lockstep=True)


class _Kept(NamedTuple):
    """How many of the rows seen so far have been kept."""

    total: Array
    before_mark: Array | None  # None if there is no mark


def _keep_rows_one_by_one(
    columns: Arrays, count: Array, keep: Callable[[Values, Arrays], Values], mark: Array | None
) -> KeptRows:
    def read_row(index: Array, columns: Arrays) -> Arrays:
        return {name: get(column, index) for name, column in columns.items()}

    def move_row(index: Array, row: Arrays, kept: _Kept) -> tuple[Writes, _Kept]:
        total = kept.total + as_count(keep(index, row))
        before_mark = kept.before_mark
        if mark is not None and before_mark is not None:
            before_mark = jnp.where(index < mark, total, before_mark)

        # Every row is written, to save a branch. One that is not kept is overwritten by the next.
        writes = {name: [(kept.total, value)] for name, value in row.items()}
        return writes, _Kept(total, before_mark)

    none_yet = _Kept(jnp.uint32(0), None if mark is None else jnp.uint32(0))
    columns, kept = read_then_write(count, read_row, move_row, columns, none_yet, lockstep=False)
    return KeptRows(columns, kept.total, kept.before_mark)
