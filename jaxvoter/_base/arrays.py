"""Arithmetic and loops that run in NumPy on concrete values, and in JAX under a trace.

JAX compiles each operation anew for each shape. So whatever runs once for a network, such as its
rates and its theory, is written once against `xp = namespace(...)`. Called with concrete values
("on the host"), such code runs in NumPy and compiles nothing. Called under `jit`, `vmap` or `grad`,
the same code runs in JAX. The functions here cover what the two libraries do not spell alike.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .checks import is_concrete
from .types import RealLike, Values

P = ParamSpec("P")
T = TypeVar("T")
Output = TypeVar("Output", bound=Values | None)

# Capacities grow fourfold up to this length and twofold beyond it. Spare room costs little in a
# short array, and each further capacity may cost a compilation. A rule of thumb.
_LONG_ARRAY = 2**15
# On a CPU, JAX uses a NumPy array without copying it if its address is a multiple of this.
_ALIGNMENT_BYTES = 64


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if anything in `trees` is traced, and `numpy` otherwise."""
    return np if is_concrete(*trees) else jnp


def floats(values: RealLike | list[float]) -> Values:
    """`values` in float64 on the host, and in the caller's precision under a trace."""
    return namespace(values).asarray(values, float)


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """Silence NumPy's floating-point warnings while `function` runs.

    Infinities are ordinary values here: the logarithm of a rate of zero is one.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def capacity(count: int, least: int = 64) -> int:
    """An array length that holds `count` entries, and is no less than `least`.

    Only a few lengths are ever returned, so that compiled code seldom meets a new shape.
    """
    length = least
    while length < count:
        length *= 4 if length < _LONG_ARRAY else 2
    return length


def next_power_of_two(least: int) -> int:
    """The smallest power of two that is `least` or more."""
    return 1 << (int(least) - 1).bit_length()


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The numbers `start` to `start + count - 1` of each pair, one range after another."""
    # Lay the ranges end to end, and shift each back to its own start.
    numbers = np.repeat(starts + counts - np.cumsum(counts), counts)
    numbers += np.arange(len(numbers))
    return numbers


def padded(values: Values, length: int, mode: str = "constant") -> Values:
    """`values` extended along the first axis, with zeros or (for "edge") with its last entry."""
    xp = namespace(values)
    if xp is np and mode == "constant":
        # np.pad would write the zeros. Those that are never touched take no memory.
        result = _aligned_zeros((length, *values.shape[1:]), values.dtype)
        result[: len(values)] = values
        return result

    other_axes = [(0, 0)] * (values.ndim - 1)
    return xp.pad(values, [(0, length - len(values)), *other_axes], mode)


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that JAX can use in place, which also keeps them on NumPy's huge pages."""
    num_bytes = math.prod(shape) * dtype.itemsize
    buffer = np.zeros(num_bytes + _ALIGNMENT_BYTES, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT_BYTES
    return buffer[start : start + num_bytes].view(dtype).reshape(shape)


def iterate(going: Callable[[T], Values], step: Callable[[T], T], state: T, traced: bool) -> T:
    """Apply `step` to `state` for as long as `going(state)` holds.

    This is `lax.while_loop` if the loop has anything `traced`, and a plain loop otherwise. The
    caller must say which, since `step` may close over traced values that `state` does not show.
    """
    if traced:
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def iterate_at_most(
    going: Callable[[T], Values], step: Callable[[T], T], state: T, max_steps: int, traced: bool
) -> T:
    """`iterate`, cut off after `max_steps`. Unlike `iterate`, it can be used under `grad`."""
    if not traced:
        for _ in range(max_steps):
            if not going(state):
                break
            state = step(state)
        return state

    # Reverse mode needs a loop of fixed length, so the turns that are left over do nothing. The
    # checkpoint makes it store only each turn's state, and work out the rest again.
    @jax.checkpoint
    def turn(state: T, _: None) -> tuple[T, None]:
        # Under `vmap` the backward pass of a step runs in the idle turns too. Without a checkpoint
        # of its own it would get zeros for the step's inner values, and its checks would fail.
        return lax.cond(going(state), jax.checkpoint(step), lambda finished: finished, state), None

    state, _ = lax.scan(turn, state, length=max_steps)
    return state


def scan(
    step: Callable[[T, Values], tuple[T, Output]], state: T, inputs: Values, traced: bool
) -> tuple[T, Output]:
    """Pass `state` through `step` once for each row of `inputs`, which must not be empty.

    `step(state, row)` returns the next state and an output, which is an array or always None. The
    result is the last state and the stacked outputs. This is `lax.scan` if the loop has anything
    `traced`, and a plain loop otherwise.
    """
    if traced:
        return lax.scan(step, state, inputs)

    outputs = []
    for row in inputs:
        state, output = step(state, row)
        outputs.append(output)

    if any(output is None for output in outputs):
        return state, cast(Output, None)
    return state, cast(Output, np.stack(cast(list[Values], outputs)))


def opaque(tree: T) -> T:
    """`tree`, hidden from XLA's optimiser.

    XLA takes a closed-over network for a constant, and is very slow to fold operations on it.
    """
    return lax.optimization_barrier(tree)


def gather(values: Values, index: Values) -> Values:
    """`values[index]` along the first axis, where either may be traced."""
    if is_concrete(values, index):
        return np.asarray(values).take(index, axis=0)
    return jnp.asarray(values)[opaque(index)]


def stable_order(keys: Values) -> Values:
    """`argsort(keys, stable=True)` for keys and a length under 2^31, none of them negative."""
    if not is_concrete(keys):
        return jnp.argsort(keys, stable=True)
    # NumPy sorts plain numbers several times as fast as it finds their order.
    with_places = np.asarray(keys).astype(np.int64) << 32 | np.arange(len(keys))
    with_places.sort()
    return with_places & 0xFFFFFFFF


def safe_log(values: RealLike) -> Values:
    """The logarithm, with a gradient of zero instead of NaN where `values` is zero."""
    xp = namespace(values)
    values = floats(values)
    is_zero = values == 0
    # The gradient passes through both branches of a `where`, so the logarithm must not see zero.
    return xp.where(is_zero, -np.inf, xp.log(xp.where(is_zero, 1, values)))


def logsumexp(logs: Values, axis: int | None = None) -> Values:
    """`log(sum(exp(logs)))` without overflow."""
    if not is_concrete(logs):
        return jax.nn.logsumexp(logs, axis)

    logs = floats(logs)
    peak = np.max(logs, axis, keepdims=True, initial=-np.inf)
    peak = np.where(np.isfinite(peak), peak, 0)
    return safe_log(np.exp(logs - peak).sum(axis)) + peak.squeeze(axis)


def log_softmax(logs: Values, axis: int | None = None) -> Values:
    """`logs`, shifted so that their exponentials sum to 1."""
    log_totals = logsumexp(logs, axis)
    if axis is not None:
        log_totals = namespace(log_totals).expand_dims(log_totals, axis)
    return logs - log_totals


def group_sum(values: Values, group: Values, size: int) -> Values:
    """The sum of `values` in each of `size` groups, where `group` gives each value's group.

    In float32, a running sum over millions of terms loses a percent. So under a trace that sum
    only estimates the mean of each group's non-zero terms, and a second pass adds up how far the
    terms lie from it.
    """
    if is_concrete(values, group):
        return np.bincount(group, values, size)

    group = opaque(group)
    counts = jax.ops.segment_sum((values != 0).astype(jnp.int32), group, size).astype(float)
    rough_sums = lax.stop_gradient(jax.ops.segment_sum(values, group, size))
    means = rough_sums / jnp.maximum(counts, 1)

    residuals = values - jnp.where(values != 0, means[group], 0)
    # Without `opaque`, XLA would add the residuals one by one to the large first term.
    return means * counts + opaque(jax.ops.segment_sum(residuals, group, size))


def group_shares(logs: Values, group: Values, size: int) -> tuple[Values, Values]:
    """Each term's share of its group's sum of `exp(logs)`, and the log of each group's sum."""
    xp = namespace(logs, group)
    peaks = group_peaks(logs, group, size)
    is_empty = peaks == -np.inf
    peaks = xp.where(is_empty, 0, peaks)

    # Measured from the largest in its group, no term can overflow.
    terms = xp.exp(logs - gather(peaks, group))
    totals = xp.where(is_empty, 1, group_sum(terms, group, size))

    shares = terms / gather(totals, group)
    log_sums = xp.where(is_empty, -np.inf, peaks + xp.log(totals))
    return shares, log_sums


def group_peaks(values: Values, group: Values, size: int) -> Values:
    """The largest value in each group, or minus infinity if it has none. It has no gradient."""
    if not is_concrete(values, group):
        return lax.stop_gradient(jax.ops.segment_max(values, opaque(group), size))

    peaks = np.full(size, -np.inf)
    np.maximum.at(peaks, group, values)
    return peaks
