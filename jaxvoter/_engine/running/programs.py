"""Compiles the programs that run batches of chains, and keeps them for the life of the process.

Every program is a function of the same four arguments:

- the loop, whose arrays are the tables of the network and the model;
- the state of one chain, or in lockstep of a whole batch;
- the keys of the batch, as one row of two words for each chain;
- the orders for this call, which each schedule packs into one vector of integers.

Nothing about a particular network is compiled in but the capacities of its arrays, so one program
serves many. The compiled program takes the loop and the state as flat lists of arrays. A process
that loads it from the disk can then make a state from its shapes alone, without tracing anything.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from ..._base.checks import float_type
from ..._base.progress import saying
from ..loop import AnyLoop
from . import cache

# Each new function to observe makes a program, so a long-lived process must not keep them all.
_MOST_PROGRAMS = 128

Program = Callable[..., object]  # a function of the four arguments above, before it is compiled


class _Signature(NamedTuple):
    """All that shapes a program, apart from the device and what `cache.entry` adds."""

    function: str
    structure: PyTreeDef  # of the loop, with its static fields
    shapes: tuple[tuple[tuple[int, ...], str], ...]  # and dtypes, of the loop's arrays
    width: int
    precision: str
    jax_settings: str


_programs: dict[tuple[_Signature, jax.Device], Compiled] = {}  # the oldest comes first
_compiling = threading.Lock()


def compiled(
    function: Program,
    loop: AnyLoop,
    device: jax.Device,
    width: int,
    progress: bool | None,
    *,
    orders: int,
    updates_state: bool,
) -> Compiled:
    """`function` for batches of `width` chains: from memory, from the disk, or newly compiled.

    `orders` is the length of that vector. If it `updates_state`, the state's buffers are donated.
    A call then reuses them for the state that it returns, and the caller must not touch the old one
    again.
    """
    signature = _signature(function, loop, width)
    with _compiling:
        if (signature, device) in _programs:
            return _programs[signature, device]

        # An entry on disk is named after jaxvoter's code, which says nothing of the user's.
        entry = None if loop.has_user_code else cache.entry(str(signature), device)
        program = None if entry is None else cache.load(entry, device)
        if program is None:
            with saying("compiling...", progress):
                program = _compile(function, loop, device, width, orders, updates_state)
            if entry is not None:
                cache.store(entry, program)

        if len(_programs) >= _MOST_PROGRAMS:
            oldest = next(iter(_programs))
            del _programs[oldest]
        _programs[signature, device] = program
        return program


def _signature(function: Program, loop: AnyLoop, width: int) -> _Signature:
    leaves, structure = jax.tree.flatten(loop)
    shapes = tuple((np.shape(leaf), str(leaf.dtype)) for leaf in leaves)
    precision = str(float_type())
    return _Signature(function.__name__, structure, shapes, width, precision, _jax_settings())


def _jax_settings() -> str:
    """All of JAX's settings, since it has no public list of those that shape compiled code.

    Importing a part of JAX may add settings that are off, and so those are left out.
    """
    return str(sorted((name, value) for name, value in jax.config.values.items() if value))


def _sharding_on(device: jax.Device) -> jax.sharding.Sharding:
    """Every version of JAX makes this in its own way, but all give it to an array."""
    return jax.device_put(np.zeros(()), device).sharding


def _compile(
    function: Program,
    loop: AnyLoop,
    device: jax.Device,
    width: int,
    orders: int,
    updates_state: bool,
) -> Compiled:
    loop_leaves, loop_structure = jax.tree.flatten(loop)
    blank = jax.eval_shape(lambda loop: loop.blank(), loop)
    state_leaves, state_structure = jax.tree.flatten(blank)

    def flat(tables: list[Array], state: list[Array], keys: Array, orders: Array) -> object:
        chain = jax.tree.unflatten(state_structure, state)
        return function(jax.tree.unflatten(loop_structure, tables), chain, keys, orders)

    sharding = _sharding_on(device)

    def on_device(shape: tuple[int, ...], dtype: np.dtype | type) -> jax.ShapeDtypeStruct:
        # A rule's numbers are in float64 on the host, and JAX 0.12 warns if it must narrow them.
        return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype), sharding=sharding)

    batch_axis = (width,) if loop.lockstep else ()
    tables = [on_device(leaf.shape, leaf.dtype) for leaf in loop_leaves]
    state = [on_device(batch_axis + leaf.shape, leaf.dtype) for leaf in state_leaves]
    keys = on_device((width, 2), np.uint32)

    # `keep_unused` lets a program reuse even those buffers of the state that it never reads.
    jitted = jax.jit(flat, donate_argnums=(1,) if updates_state else (), keep_unused=True)
    return jitted.lower(tables, state, keys, on_device((orders,), np.int32)).compile()
