"""The arcs of a network as fixed-capacity arrays, and sums over them."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array

from .._base.types import Values


class Adjacency(eqx.Module):
    """Arcs sorted by copier, then by source. Node i's are `indptr[i]:indptr[i + 1]`.

    The arrays are padded with loops on the last node, so that networks of about one
    size share their compiled code. They are NumPy arrays until a trace replaces them.
    """

    indptr: Values
    copier: Values
    source: Values
    weight: Values | None  # None in an unweighted network

    @classmethod
    def from_sorted(
        cls, size: int, copier: np.ndarray, source: np.ndarray, weight: np.ndarray | None
    ) -> "Adjacency":
        def pad(values: np.ndarray, dtype: type, fill: int) -> np.ndarray:
            padded: np.ndarray = np.full(capacity(len(values)), fill, dtype)
            padded[: len(values)] = values
            padded.flags.writeable = False
            return padded

        return cls(
            np.repeat(
                np.arange(len(copier) + 1, dtype=np.int32),
                np.diff(copier, prepend=-1, append=size),
            ),
            pad(copier, np.int32, size - 1),
            pad(source, np.int32, size - 1),
            None if weight is None else pad(weight, np.float64, 0),
        )

    @property
    def size(self) -> int:
        return self.indptr.shape[0] - 1

    @property
    def degrees(self) -> Any:
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def present(self) -> Any:
        """Which arcs are neither padding nor of zero weight."""
        return self.copier != self.source if self.weight is None else self.weight > 0

    def opaque(self) -> "Adjacency":
        """Hidden from XLA, which is very slow to fold a closed-over network as a constant."""
        return jax.lax.optimization_barrier(self)

    def matrix(self, values: np.ndarray) -> scipy.sparse.csr_array:
        """The sparse matrix with entries [copier, source] = `values`, zeros left out."""
        used = int(self.indptr[-1])
        parts = (np.asarray(values)[:used], np.asarray(self.source)[:used], np.asarray(self.indptr))
        matrix = scipy.sparse.csr_array(parts, shape=(self.size, self.size), copy=True)
        matrix.eliminate_zeros()
        return matrix


def capacity(count: int) -> int:
    """The first of 64, 96, 128, 192, 256, ... that is above `count`."""
    power = max(64, 1 << int(count).bit_length())
    return power * 3 // 4 if power > 64 and power * 3 // 4 > count else power


def group_sum(values: Values, group: Values, size: int) -> Array:
    """Sums by group that keep float32's precision over millions of terms.

    A plain running sum loses a percent there; the second pass adds up its residuals.
    """
    members = jax.ops.segment_sum((values != 0).astype(jnp.int32), group, size).astype(float)
    mean = jax.lax.stop_gradient(jax.ops.segment_sum(values, group, size)) / jnp.maximum(members, 1)
    residual = values - jnp.where(values != 0, mean[group], 0)
    return mean * members + jax.ops.segment_sum(residual, group, size)


def group_shares(logs: Values, group: Values, size: int) -> tuple[Array, Array]:
    """Each term's share of its group's sum of exp(`logs`), and the log of each sum."""
    peak = jax.lax.stop_gradient(jax.ops.segment_max(logs, group, size))
    empty = peak == -jnp.inf
    peak = jnp.where(empty, 0, peak)
    terms = jnp.exp(logs - peak[group])
    total = jnp.where(empty, 1, group_sum(terms, group, size))
    return terms / total[group], jnp.where(empty, -jnp.inf, peak + jnp.log(total))


def safe_log(values: Any) -> Array:
    """The logarithm, with a gradient of zero instead of NaN where `values` is zero."""
    zero = values == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1, values)))
