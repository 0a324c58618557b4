"""Loops and branches that update large arrays in place.

An event touches a few entries of arrays that may hold millions, so one needless copy at each turn
of a loop makes it thousands of times slower. The functions here avoid the forms that XLA copies.

Most take `lockstep`. If it is false, the code runs one chain at a time, as suits a CPU. If it is
true, the code will be vmapped over chains, as suits an accelerator. `vmap` turns a loop whose
condition differs between chains into one that selects over its whole state at every turn, so there
the functions take another form.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._base.types import Values
from .indexing import CHUNK, ONE, ZERO, as_count, chunk_indices, get, put, tree_where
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

    With `at_once`, which lockstep needs, there is a single chunk of all the `length` entries.
    """
    if at_once:
        return body(jnp.uint32(0), length, carry)

    def next_chunk(loop: _Counted[T]) -> _Counted[T]:
        return _Counted(loop.position + CHUNK, body(loop.position, CHUNK, loop.carry))

    start = _Counted(jnp.asarray(first, jnp.uint32) // CHUNK * CHUNK, carry)
    return lax.while_loop(lambda loop: loop.position < stop, next_chunk, start).carry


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
        arrays: The large arrays, by name. The last entry of each must be free to serve as a dump.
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

    It goes on while any chain does, so that `vmap` sees one condition for all. A chain that has
    finished keeps its `carry`, and writes to the last entry of each array.
    """
    traced_body = jax.jit(body)  # so that one trace gives both the shapes and the loop
    readable = [name for name in arrays if name not in logs]

    def turn(state: _Turn[T]) -> _Turn[T]:
        current = _written(state.arrays, state.pending)
        writes, carry = traced_body(_only(current, readable), state.carry)
        active = going(state.carry)
        writes = _dumped_unless(active, writes, arrays)
        carry = tree_where(active, carry, state.carry)
        current = _written(current, _only(writes, logs))
        return _Turn(current, _only(writes, readable), carry)

    def goes_on(state: _Turn[T]) -> Values:
        return _in_any_chain(going(state.carry))

    # The first turn needs pending writes of the same shape as the others'. They go to the dumps.
    write_shapes, _ = traced_body.eval_shape(_only(arrays, readable), carry)
    blank_writes = jax.tree.map(
        lambda like: jnp.zeros(like.shape, like.dtype), _only(write_shapes, readable)
    )
    with jax.named_scope("per_event"):
        start = _Turn(arrays, _dumped_unless(False, blank_writes, arrays), carry)
        end = lax.while_loop(goes_on, turn, start)
    return _written(end.arrays, end.pending), end.carry


def _only(by_name: Mapping[str, T], names: Sequence[str]) -> dict[str, T]:
    return {name: by_name[name] for name in names}


def _written(arrays: Arrays, writes: Writes) -> Arrays:
    """The arrays after the writes."""
    arrays = dict(arrays)
    for name, entries in writes.items():
        for index, value in entries:
            arrays[name] = put(arrays[name], index, value)
    return arrays


def _dumped_unless(active: Values | bool, writes: Writes, arrays: Arrays) -> Writes:
    """The writes, which unless `active` are all sent to the last entry of their array."""
    redirected = {}
    for name, entries in writes.items():
        dump = np.uint32(len(arrays[name]) - 1)
        redirected[name] = [(jnp.where(active, index, dump), value) for index, value in entries]
    return redirected


@jax.custom_batching.custom_vmap
def _in_any_chain(flag: Array) -> Array:
    """`flag`; but under `vmap`, whether it holds anywhere in the batch, as one unbatched value."""
    return flag


@_in_any_chain.def_vmap
def _in_any_chain_of_batch(_size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    # There may be another vmap around this one.
    return _in_any_chain(jnp.any(flags)), False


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


def added_at(sums: Array, places: Values, amounts: Values, lockstep: bool) -> Array:
    """`sums.at[places].add(amounts)`. `as_one_kernel` cannot hold that, so a CPU uses a loop."""
    if lockstep:
        return sums.at[places].add(amounts, mode="promise_in_bounds", wrap_negative_indices=False)

    def add(i: Array, sums: Array) -> Array:
        place = get(places, i)
        return put(sums, place, get(sums, place) + get(amounts, i))

    with jax.named_scope("per_event"):
        return lax.fori_loop(ZERO, np.uint32(len(places)), add, sums)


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

    `keep` must work entry by entry, for it is given one row at a time or, in lockstep, all at once.
    The array form needs a scatter, which `as_one_kernel` cannot hold, so a CPU uses a loop.
    """
    if lockstep:
        return _keep_rows_at_once(columns, count, keep, mark)
    return _keep_rows_one_by_one(columns, count, keep, mark)


def _keep_rows_at_once(
    columns: Arrays, count: Array, keep: Callable[[Values, Arrays], Values], mark: Array | None
) -> KeptRows:
    length = len(next(iter(columns.values())))
    index = chunk_indices(ZERO, length)
    is_kept = keep(index, columns) & (index < count)

    dump = np.uint32(length - 1)
    destination = jnp.where(is_kept, jnp.cumsum(is_kept, dtype=jnp.uint32) - ONE, dump)
    before_mark = None if mark is None else jnp.sum(is_kept & (index < mark), dtype=jnp.uint32)
    moved = {name: column.at[destination].set(column) for name, column in columns.items()}
    return KeptRows(moved, jnp.sum(is_kept, dtype=jnp.uint32), before_mark)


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
