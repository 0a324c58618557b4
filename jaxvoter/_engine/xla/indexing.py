"""Reads and writes of arrays that have a fixed capacity.

Every new shape makes JAX compile again. So an array is longer than the network needs, and the loops
over it stop at a count that is known only at run time. One compiled program then serves networks of
many sizes, each at its own cost.

Ordinary indexing, `array[i]`, adds operations that wrap negative indices and handle those out of
range. The functions here leave them out, which keeps the body of a loop small. In return, every
index must be in range. One that is not gives a wrong answer and no error.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._base.types import Values

T = TypeVar("T")

# Indices and counts are unsigned, since XLA need not clamp an unsigned index from below. These two
# are NumPy's, so that importing the module puts nothing on a device.
ZERO = np.array(0, np.uint32)
ONE = np.array(1, np.uint32)

# The entries that a CPU works on at once: enough to vectorise, and few enough to stay in cache.
# Blocks of events are made of whole chunks, so another value would change the results for a key.
CHUNK = 256


def padded_length(count: int) -> int:
    """The length of an array that has room for `count` entries.

    The entries are followed by the spare, at index `count`, on which null events act. Then comes
    the rest of a chunk and one more whole chunk, since XLA moves a slice that would overrun an
    array back until it fits.
    """
    return (count // CHUNK + 2) * CHUNK


def get(array: Values, index: ArrayLike) -> Array:
    """`array[index]` for one index, as a dynamic slice, which XLA compiles to a plain load."""
    return read_chunk(array, index, 1)[0]


def put(array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """`array.at[index].set(value)` for one index, with the value cast to the array's type.

    This is a dynamic update, which XLA does in place. `.at` would ask for a scatter, which cannot
    run within `as_one_kernel`.
    """
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def take(array: Values, indices: Values) -> Array:
    """`array[indices]` for an array of indices, as a gather that does not check them."""
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def read_chunk(array: Values, offset: ArrayLike, width: int) -> Array:
    """`array[offset:offset + width]`. XLA's shapes are static, so only `offset` may be traced."""
    return lax.dynamic_slice_in_dim(array, offset, width, allow_negative_indices=False)


def write_chunk(array: Array, offset: ArrayLike, values: Values) -> Array:
    """`array` with `values` written from `offset` on."""
    values = values.astype(array.dtype)
    return lax.dynamic_update_slice_in_dim(array, values, offset, 0, allow_negative_indices=False)


def chunk_indices(offset: ArrayLike, width: int) -> Array:
    """The indices of the entries in `read_chunk(array, offset, width)`.

    A chunk cannot be cut short at a traced count, so its end is masked by comparing these with it.
    """
    return jnp.arange(width, dtype=jnp.uint32) + offset


def as_count(flag: Values) -> Values:
    """1 or 0, unsigned, so that a counter can advance on a condition without a branch."""
    return flag.astype(jnp.uint32)


def tree_where(condition: Values, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees. It reads all of both, so it is meant for small ones."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
