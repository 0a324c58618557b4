"""Array operations in the forms that XLA's CPU compiler turns into tight native loops.

XLA compiles a loop into one kernel only if its body is small and uses dynamic slices and
updates alone. Before jax 0.12, a body that reads a buffer and later writes it may copy the
whole buffer at each turn, so every loop here carries its writes into the next turn and does
them first. tests/engine/test_compiled.py guards both.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.bits import Words, exponential, gamma, stream, threefry
from .._base.types import Values

T = TypeVar("T")
ZERO, ONE = np.uint32(0), np.uint32(1)


def get(array: Values, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Any) -> Array:
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def take(array: Values, indices: Values) -> Array:
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def repeat(first: Any, stop: Any, body: Callable[[Array, T], T], carry: T) -> T:
    """`lax.fori_loop` with an unsigned counter, which saves a clamp at every look-up."""

    def turn(state: tuple[Array, T]) -> tuple[Array, T]:
        return state[0] + ONE, body(*state)

    with jax.named_scope("per_event"):
        return lax.while_loop(lambda s: s[0] < stop, turn, (jnp.asarray(first, jnp.uint32), carry))[
            1
        ]


def stage(key: Words, compute: Callable[[], T]) -> T:
    """`compute()`, written to memory before anything reads it.

    XLA would fuse the random numbers into the table look-ups that follow, and then compute
    them one at a time, many times over. jax 0.10 drops `optimization_barrier` too early to
    stop that; a branch that is always taken does stop it.
    """
    shapes = jax.eval_shape(compute)
    return lax.cond(key[0] | 1 > 0, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))


def both_words(key: Words, number: int, size: int, lockstep: bool) -> Words:
    """`stream`, staged.

    A CPU kernel has one output, so two arrays would each run the whole generator. As the halves
    of a complex array they run it once. An accelerator might alter those bits as floats.
    """
    if lockstep:
        return stream(key, number, size)

    def packed() -> Array:
        halves = (lax.bitcast_convert_type(word, jnp.float32) for word in stream(key, number, size))
        return lax.complex(*halves)

    pair = stage(key, packed)
    return lax.bitcast_convert_type(pair.real, jnp.uint32), lax.bitcast_convert_type(
        pair.imag, jnp.uint32
    )


def power_of_two(number: float, least: int, most: int) -> int:
    """The first power of two from `number` up, kept within the limits."""
    return int(np.clip(1 << max(int(np.ceil(number)) - 1, 0).bit_length(), least, most))


class Clock(eqx.Module):
    """The blocks a chain has finished and the time they took, each in two words.

    One word is not enough: a float32 clock stops advancing, and a counter would wrap.
    """

    blocks: Array
    wraps: Array
    time: Array
    residue: Array

    @classmethod
    def start(cls) -> "Clock":
        return cls(jnp.uint32(0), jnp.uint32(0), jnp.zeros(()), jnp.zeros(()))

    def block_key(self, key: Words) -> Words:
        """The key of the current block. The chain's own key is kept for its initial state."""
        return threefry(key, self.blocks, ~self.wraps)

    def tick(self, span: Array) -> "Clock":
        blocks = self.blocks + 1
        span = span + self.residue
        time = self.time + span
        residue = jnp.where(jnp.isfinite(time), span - (time - self.time), 0)
        return Clock(blocks, self.wraps + (blocks == 0).astype(jnp.uint32), time, residue)

    def until(self, time: Array) -> Array:
        return (time - self.time) - self.residue

    def after(self, span: Array) -> Array:
        return self.time + (self.residue + span)

    def events(self, block_size: int) -> Array:
        return (self.wraps.astype(float) * 2.0**32 + self.blocks.astype(float)) * block_size


def event_span(key: Words, number: int, events: int) -> Array:
    """The time that a Poisson process of rate 1 takes for this many events."""
    return gamma(stage(key, lambda: stream(key, number, 12)[0]), events)


def event_fractions(key: Words, number: int, events: int) -> Array:
    """When each event of a Poisson process happens, as a fraction of the last one's time."""
    elapsed = jnp.cumsum(stage(key, lambda: exponential(stream(key, number, events)[0])))
    return elapsed / elapsed[-1]


def choose(condition: Array, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
