"""Tells XLA's CPU compiler where a kernel begins and ends.

Left alone, it splits a loop into many kernels, and fuses array code that is faster apart.
`as_one_kernel` prevents the first, and `unfused` the second. `as_one_call` keeps the reads of a
loop apart from its writes. None of them changes a value.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from ..._base.bits import Words, stream
from ..._base.traced import TracedFunction
from ..._base.types import Values
from .indexing import ONE

T = TypeVar("T")

# Primitives that a native kernel is known to hold, if their arrays are short. They are the usual
# arithmetic of a rule. Any other may be a scatter, a sort or a call to a library in disguise.
_NATIVE_OPERATIONS = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "floor", "max", "min", "clamp"),
    *("pow", "integer_pow", "square", "sqrt", "exp", "expm1", "log", "log1p", "logistic", "tanh"),
    *("eq", "ne", "lt", "le", "gt", "ge", "is_finite", "and", "or", "not", "xor", "select_n"),
    *("reduce_sum", "reduce_max", "reduce_min", "reduce_and", "reduce_or", "argmax", "argmin"),
    *("broadcast_in_dim", "concatenate", "stack", "reshape", "squeeze", "slice", "dynamic_slice"),
    *("iota", "convert_element_type", "copy", "stop_gradient", "jit", "custom_jvp_call"),
}
_LONGEST_NATIVE_ARRAY = 64  # entries; a longer reduction may be handed to a library


def can_be_native(function: TracedFunction) -> bool:
    """Whether `as_one_kernel` can hold a call of a user's function."""
    program = function.program
    return program.operations <= _NATIVE_OPERATIONS and program.longest <= _LONGEST_NATIVE_ARRAY


def as_one_kernel(function: Callable[..., T], *arguments: object) -> T:
    """`function(*arguments)`, compiled for a CPU as one *native kernel* of machine code.

    Otherwise XLA compiles each operation on its own, and its runtime dispatches every one of them
    at every turn of a loop. XLA spares its own small loops that by marking them as a "small call".
    This puts the same mark on a call of any size.

    Such a kernel cannot hold a scatter, a sort or a reduction of thousands of entries, so
    `function` must have none. Nor may it close over a traced value: pass that as an argument.
    """

    def kernel(*arguments: object) -> T:
        return function(*_all_used(arguments))

    argument_ids = {id(leaf) for leaf in jax.tree.leaves(arguments)}

    def mark(result: Array) -> Array:
        # The mark lands on the operation that made a value. For an argument that is passed
        # straight through, that would be some operation before the call.
        if id(result) in argument_ids:
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return jax.tree.map(mark, jax.jit(kernel)(*arguments))


def _all_used(arguments: T) -> T:
    """The same values, in a form in which XLA cannot find any of them unused.

    jax 0.10 aborts if a native kernel has a parameter that turns out to be unused. So every
    argument has a say in a condition that always holds, and every scalar hangs on that condition.
    """
    first_entries = (leaf.ravel()[0].astype(jnp.uint32) for leaf in jax.tree.leaves(arguments))
    always = (functools.reduce(jnp.bitwise_xor, first_entries) | ONE) > 0

    def tied(leaf: Array) -> Array:
        return leaf if leaf.ndim else jnp.where(always, leaf, jnp.zeros_like(leaf))

    return jax.tree.map(tied, arguments)


def as_one_call(function: Callable[..., T], *arguments: object) -> T:
    """`function(*arguments)`, as a call that XLA may not inline.

    Nothing is fused across the call, so all its reads come before any write that uses a result.
    Within a native kernel it is inlined after all, once the buffers have been assigned.

    A result should not be merely an argument, unless that is part of a loop's state. The mark may
    otherwise land on the operation that made the argument.
    """
    results = jax.jit(function)(*arguments)
    return jax.tree.map(lambda result: set_xla_metadata(result, inlineable="false"), results)


def unfused(key: Words, compute: Callable[[], T]) -> T:
    """`compute()`, written to memory before anything reads it.

    XLA would fuse the random numbers into the table look-ups that follow, and then compute them
    one at a time, many times over. jax 0.10 drops `optimization_barrier` too early to stop that,
    but nothing is fused across a branch. So `compute` runs in a branch that is always taken.

    No randomness is drawn from `key`. It only serves as a value that the compiler cannot know.
    """
    return unfused_by(key[0], compute)


def unfused_by(word: Values, compute: Callable[[], T]) -> T:
    """`unfused`, given any unsigned `word` that the compiler cannot know."""
    traced = jax.jit(compute)  # so that one trace gives both the shapes and the branch
    shapes = traced.eval_shape()

    def never_taken() -> T:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

    always = (word | 1) > 0
    return lax.cond(always, traced, never_taken)


def both_words(
    key: Words, number: int | Values, offset: Values, width: int, lockstep: bool
) -> Words:
    """The two arrays of `stream(key, number, offset, width)`, from one pass of the generator.

    A fused kernel on a CPU has one output, so two arrays would each run the whole generator. They
    pass through `unfused` as the halves of one complex array instead. An accelerator might alter
    bits that it takes for floats, so in lockstep the stream is returned as it is.
    """
    if lockstep:
        return stream(key, number, offset, width)

    def packed() -> Array:
        words = stream(key, number, offset, width)
        real, imaginary = (lax.bitcast_convert_type(word, jnp.float32) for word in words)
        return lax.complex(real, imaginary)

    pair = unfused(key, packed)
    first, second = (lax.bitcast_convert_type(half, jnp.uint32) for half in (pair.real, pair.imag))
    return first, second
