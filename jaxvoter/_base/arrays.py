"""Arithmetic that runs in NumPy on concrete values, and in JAX under a trace.

JAX compiles each operation anew for each shape. So whatever runs once for a network, such as its
rates and its theory, is written against `namespace` and costs no compilation on the host.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .checks import is_concrete
from .types import RealLike, Values

P = ParamSpec("P")
T = TypeVar("T")


def namespace(*trees: object) -> ModuleType:
    return np if is_concrete(*trees) else jnp


def floats(values: RealLike | list[float]) -> Values:
    """float64 on the host, and the caller's precision under a trace."""
    return namespace(values).asarray(values, float)


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """Without NumPy's warnings about infinities, which stand for rates of zero."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def capacity(count: int, least: int = 64) -> int:
    """An array length for `count` entries, from few enough that compiled code is seldom new."""
    while least < count:
        least *= 4 if least < 2**15 else 2
    return least


def padded(values: Values, length: int, mode: str = "constant") -> Values:
    """Extended along the first axis, with zeros or (for "edge") with its last entry."""
    xp = namespace(values)
    if xp is np and mode == "constant":
        # Untouched zeros take no memory. Aligned, JAX uses them in place, on NumPy's huge pages.
        size = length * math.prod(values.shape[1:]) * values.dtype.itemsize
        raw = np.zeros(size + 64, np.uint8)
        whole = raw[-raw.ctypes.data % 64 :][:size].view(values.dtype)
        whole = whole.reshape(length, *values.shape[1:])
        whole[: len(values)] = values
        return whole
    return xp.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1), mode)


def iterate(going: Callable[[T], Values], step: Callable[[T], T], state: T, traced: bool) -> T:
    """`lax.while_loop` if the loop has anything `traced`, and a plain loop otherwise."""
    if traced:
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def opaque(tree: T) -> T:
    """Hidden from XLA, which is very slow to fold a closed-over network as a constant."""
    return lax.optimization_barrier(tree)


def gather(values: Values, index: Values) -> Values:
    if is_concrete(values, index):
        return np.asarray(values).take(index, axis=0)
    return jnp.asarray(values)[opaque(index)]


def safe_log(values: RealLike) -> Values:
    """The logarithm, with a gradient of zero instead of NaN where `values` is zero."""
    xp, zero = namespace(values), (values := floats(values)) == 0
    return xp.where(zero, -np.inf, xp.log(xp.where(zero, 1, values)))


def logsumexp(logs: Values, axis: int | None = None) -> Values:
    if not is_concrete(logs):
        return jax.nn.logsumexp(logs, axis)
    peak = np.max(logs := floats(logs), axis, keepdims=True, initial=-np.inf)
    peak = np.where(np.isfinite(peak), peak, 0)
    return safe_log(np.exp(logs - peak).sum(axis)) + peak.squeeze(axis)


def log_softmax(logs: Values, axis: int | None = None) -> Values:
    totals = logsumexp(logs, axis)
    return logs - (totals if axis is None else namespace(totals).expand_dims(totals, axis))


def group_sum(values: Values, group: Values, size: int) -> Values:
    """Sums by group that keep float32's precision over millions of terms.

    A plain running sum loses a percent there; the second pass adds up its residuals.
    """
    if is_concrete(values, group):
        return np.bincount(group, values, size)
    group = opaque(group)
    members = jax.ops.segment_sum((values != 0).astype(jnp.int32), group, size).astype(float)
    mean = lax.stop_gradient(jax.ops.segment_sum(values, group, size)) / jnp.maximum(members, 1)
    residual = values - jnp.where(values != 0, mean[group], 0)
    # Or XLA would add the residuals one by one to the large first term.
    return mean * members + opaque(jax.ops.segment_sum(residual, group, size))


def group_shares(logs: Values, group: Values, size: int) -> tuple[Values, Values]:
    """Each term's share of its group's sum of exp(`logs`), and the log of each sum."""
    peak: Values
    if (xp := namespace(logs, group)) is np:
        np.maximum.at(peak := np.full(size, -np.inf), group, logs)
    else:
        peak = lax.stop_gradient(jax.ops.segment_max(logs, opaque(group), size))
    empty = peak == -np.inf
    peak = xp.where(empty, 0, peak)
    terms = xp.exp(logs - gather(peak, group))
    total = xp.where(empty, 1, group_sum(terms, group, size))
    return terms / gather(total, group), xp.where(empty, -np.inf, peak + xp.log(total))
