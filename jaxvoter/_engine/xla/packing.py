"""Lays the columns of a table end to end in one array, for a scalar loop in lockstep.

Such a loop needs a kernel at each turn for every array that it writes to. Packing and unpacking
the rows in use costs a few kernels for a whole chunk of them.
"""

import dataclasses
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.checks import float_type
from ..._base.types import Values
from .control import Arrays, Body, Writes, in_shared_chunks
from .indexing import read_chunk, write_chunk

T = TypeVar("T")

PACKED = "packed"  # the name of that array


def blank_pack(columns: int, length: int) -> Array:
    """Room for so many columns. Its words are as wide as a float."""
    return jnp.zeros(columns * length, f"uint{8 * float_type().itemsize}")


@dataclasses.dataclass(frozen=True)
class Packing:
    """Where each of some `columns` lies. They have one length, and hold floats or words."""

    columns: Arrays

    def packed(self, rows: Array, into: Array) -> Array:
        """The first `rows` of the columns, written over an old pack."""

        def pack_chunk(offset: Values, width: int, pack: Array) -> Array:
            for name, column in self.columns.items():
                words = _as_words(read_chunk(column, offset, width), pack.dtype)
                pack = write_chunk(pack, self._start(name) + offset, words)
            return pack

        return in_shared_chunks(rows, pack_chunk, into, lockstep=True)

    def unpacked(self, rows: Array, pack: Array) -> Arrays:
        """The columns, with their first `rows` taken from `pack`."""

        def unpack_chunk(offset: Values, width: int, columns: Arrays) -> Arrays:
            return {
                name: write_chunk(column, offset, self._chunk(pack, name, offset, width))
                for name, column in columns.items()
            }

        return in_shared_chunks(rows, unpack_chunk, self.columns, lockstep=True)

    def on_pack(self, body: Body[T]) -> Body[T]:
        """The `body` of a scalar loop over the columns, as that of one over the array `PACKED`."""

        def packed_body(arrays: Arrays, carry: T) -> tuple[Writes, T]:
            pack = arrays[PACKED]
            # XLA reads only those entries of these that are used.
            views = {
                name: self._chunk(pack, name, 0, len(column))
                for name, column in self.columns.items()
            }
            writes, carry = body(views, carry)
            entries = [
                (self._start(name) + index, _as_words(value, pack.dtype))
                for name in writes
                for index, value in writes[name]
            ]
            return {PACKED: entries}, carry

        return packed_body

    def _start(self, name: str) -> np.uint32:
        return np.uint32(list(self.columns).index(name) * len(self.columns[name]))

    def _chunk(self, pack: Array, name: str, offset: Values | int, width: int) -> Array:
        words = read_chunk(pack, self._start(name) + offset, width)
        kind = self.columns[name].dtype
        return lax.bitcast_convert_type(words, kind) if _is_float(kind) else words.astype(kind)


def _as_words(values: Values, kind: np.dtype) -> Values:
    return (
        lax.bitcast_convert_type(values, kind) if _is_float(values.dtype) else values.astype(kind)
    )


def _is_float(kind: np.dtype) -> bool:
    return bool(np.issubdtype(kind, np.floating))
