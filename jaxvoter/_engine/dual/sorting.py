"""Sorts the hops of a window by time, at O(1) a hop.

The times are spread about evenly over the window. So a counting sort into as many buckets as hops
leaves each hop near its place. Array code then sorts short pieces by odd-even transposition, and an
insertion sort mends the seams between them. `lax.sort` would sort a fixed length of the log,
and cannot be part of a native kernel, so it serves only in lockstep.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.types import Values
from ..xla.batch import NOWHERE, largest_in_batch, scattered
from ..xla.control import (
    Arrays,
    Writes,
    in_chunks,
    read_then_write,
    scalar_for,
    scalar_while,
    update_if,
)
from ..xla.indexing import CHUNK, ONE, ZERO, as_count, chunk_indices, get, read_chunk, write_chunk
from ..xla.kernels import as_one_call
from .hops import subset

# The entries in a piece, found by timing. The first piece begins at entry 1, so that array code
# can read the left neighbour of every entry.
_PIECE = 32
# After its first few blocks, the hops of a window fit in one of so many parts of the log.
_SHORT_PART = 16


class _Pieces(NamedTuple):
    """The state of the loop over the pieces."""

    offset: Array  # of the next piece
    columns: Arrays


class _Insertion(NamedTuple):
    """The state of the insertion sort, which moves one entry at a time towards the front."""

    origin: Array  # where that entry began; those that began before it are in order
    place: Array  # where it is now


def sort_by_time(arrays: Arrays, count: Array, window: Array, lockstep: bool) -> Arrays:
    """Sort the first `count` entries of "time", none of which is later than `window`.

    The result has their indices in "order" and their times in "elapsed". Hops at one time keep
    their order in the log, so a walker's hop never overtakes its last one. "bucket" and "bucket_of"
    are scratch space.
    """
    if lockstep:
        return arrays | _sort_in_lockstep(arrays, count)

    arrays = arrays | {"bucket_of": _choose_buckets(arrays, count, window)}
    arrays = arrays | _counting_sort(arrays, count)
    columns = _sort_pieces(subset(arrays, "elapsed", "order"), count)
    return arrays | _insertion_sort(columns, count)


def _sort_in_lockstep(arrays: Arrays, count: Array) -> Arrays:
    """Sorts a short first part of the log, and then all of it if some chain has more hops."""

    def sort_first(length: int, columns: Arrays) -> Arrays:
        index = chunk_indices(ZERO, length)
        is_hop = index < count
        times = jnp.where(is_hop, arrays["time"][:length], jnp.inf)
        in_order = zip(("elapsed", "order"), lax.sort((times, index), num_keys=1))
        # An idle chain has no hops, and needs what its last block left.
        places = jnp.where(is_hop, index, NOWHERE)
        return {name: scattered(columns[name], places, values) for name, values in in_order}

    whole = len(arrays["time"])
    part = max(whole // _SHORT_PART, CHUNK)
    is_too_short = largest_in_batch(count) > part
    columns = subset(arrays, "elapsed", "order")
    columns = sort_first(part, columns)
    with jax.named_scope("seldom"):  # the name by which the experiments leave a branch out
        return update_if(is_too_short, functools.partial(sort_first, whole), columns)


def _choose_buckets(arrays: Arrays, count: Array, window: Array) -> Array:
    """For each hop, which of `count` equal parts of the window it falls in."""
    times = arrays["time"]
    # The quotient may overflow in a very short window, and 0 * inf would be NaN.
    buckets_per_time = jnp.minimum(count.astype(float) / window, jnp.finfo(window.dtype).max)

    def choose(offset: Values, width: int, bucket_of: Array) -> Array:
        scaled = read_chunk(times, offset, width) * buckets_per_time
        buckets = scaled.astype(jnp.int32).astype(jnp.uint32)
        return write_chunk(bucket_of, offset, jnp.minimum(buckets, count - ONE))

    return in_chunks(count, choose, arrays["bucket_of"], len(times), at_once=False)


def _counting_sort(arrays: Arrays, count: Array) -> Arrays:
    """Order the hops by "bucket_of".

    "bucket" first holds the size of each bucket, and then the next free place in it.
    """
    times = arrays["time"]
    bucket_of = arrays["bucket_of"]

    def clear(offset: Values, width: int, sizes: Array) -> Array:
        return write_chunk(sizes, offset, jnp.zeros(width, jnp.uint32))

    def read_bucket(hop: Array, buckets: Arrays) -> Array:
        return get(buckets["bucket"], get(bucket_of, hop))

    def count_hop(hop: Array, size: Array, _: None) -> tuple[Writes, None]:
        return {"bucket": [(get(bucket_of, hop), size + ONE)]}, None

    def find_start(bucket: Array, buckets: Arrays, start: Array) -> tuple[Writes, Array]:
        return {"bucket": [(bucket, start)]}, start + get(buckets["bucket"], bucket)

    def place_hop(hop: Array, place: Array, _: None) -> tuple[Writes, None]:
        writes = {
            "bucket": [(get(bucket_of, hop), place + ONE)],
            "order": [(place, hop)],
            "elapsed": [(place, get(times, hop))],
        }
        return writes, None

    buckets = {"bucket": in_chunks(count, clear, arrays["bucket"], len(times), at_once=False)}
    buckets, _ = read_then_write(count, read_bucket, count_hop, buckets, None, lockstep=False)
    buckets, _ = scalar_for(count, find_start, buckets, jnp.uint32(0), lockstep=False)

    columns = subset(arrays, "order", "elapsed")
    placed, _ = read_then_write(
        count, read_bucket, place_hop, buckets | columns, None, lockstep=False, logs=list(columns)
    )
    return placed


def _sort_pieces(columns: Arrays, count: Array) -> Arrays:
    """Sort each piece of the first `count` rows of `columns` by "elapsed"."""

    def next_piece(state: _Pieces) -> _Pieces:
        size = jnp.minimum(count - state.offset, _PIECE)
        return _Pieces(state.offset + _PIECE, _sort_piece(state.columns, state.offset, size))

    start = _Pieces(jnp.uint32(1), columns)
    with jax.named_scope("per_event"):  # the name by which the tests find the compiled loops
        return lax.while_loop(lambda state: state.offset < count, next_piece, start).columns


def _sort_piece(columns: Arrays, offset: Array, size: Array) -> Arrays:
    """Sort `size` rows from `offset` on, by exchanging neighbours until all are in order."""
    rank = chunk_indices(ZERO, _PIECE)

    # Shifted reads are vectorised, where reshaping a piece into pairs is not.
    def with_neighbours(column: Array) -> list[Array]:
        return [read_chunk(column, first, _PIECE) for first in (offset - ONE, offset, offset + ONE)]

    def follows_later(columns: Arrays) -> Array:
        left, own, _ = with_neighbours(columns["elapsed"])
        return (left > own) & (rank > 0) & (rank < size)

    def precedes_earlier(columns: Arrays) -> Array:
        _, own, right = with_neighbours(columns["elapsed"])
        return (own > right) & (rank + ONE < size)

    def exchanged(columns: Arrays, parity: int) -> Arrays:
        leads_pair = (rank & ONE) == parity
        takes_right = leads_pair & precedes_earlier(columns)
        takes_left = ~leads_pair & follows_later(columns)
        piece = {}
        for name, column in columns.items():
            left, own, right = with_neighbours(column)
            piece[name] = jnp.where(takes_right, right, jnp.where(takes_left, left, own))
        return piece

    def exchange_all(columns: Arrays) -> Arrays:
        for parity in (0, 1):
            piece = as_one_call(functools.partial(exchanged, parity=parity), columns)
            columns = {name: write_chunk(columns[name], offset, piece[name]) for name in columns}
        return columns

    def unsorted(columns: Arrays) -> Array:
        return as_count(precedes_earlier(columns)).max() > 0

    return lax.while_loop(unsorted, exchange_all, columns)


def _insertion_sort(columns: Arrays, count: Array) -> Arrays:
    """Sort the first `count` rows of `columns` by "elapsed", given that each piece is sorted.

    The usual two nested loops are one here. Each turn compares two neighbours and writes both back.
    """

    def exchange(columns: Arrays, insertion: _Insertion) -> tuple[Writes, _Insertion]:
        origin, place = insertion
        neighbours = {
            name: (get(column, place - ONE), get(column, place)) for name, column in columns.items()
        }
        left_time, right_time = neighbours["elapsed"]
        swaps = left_time > right_time

        left_to = place - ONE + as_count(swaps)
        right_to = place - as_count(swaps)
        writes = {
            name: [(left_to, left), (right_to, right)] for name, (left, right) in neighbours.items()
        }

        # If an entry was in its place from the start, so is the rest of its piece.
        next_piece = ((origin - ONE) // _PIECE + ONE) * _PIECE + ONE
        next_origin = jnp.where(~swaps & (place == origin), next_piece, origin + ONE)

        # Once the entry has settled, take up the next one. Until then, follow it to the left.
        settled = ~swaps | (place == 1)
        return writes, _Insertion(
            origin=jnp.where(settled, next_origin, origin),
            place=jnp.where(settled, next_origin, place - ONE),
        )

    def unsorted(insertion: _Insertion) -> Array:
        return insertion.origin < count

    start = _Insertion(origin=jnp.uint32(1), place=jnp.uint32(1))
    columns, _ = scalar_while(unsorted, exchange, columns, start, lockstep=False)
    return columns
