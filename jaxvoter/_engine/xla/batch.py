"""Loops and branches for chains in lockstep, whose code is written for one chain and vmapped.

Two things cost an accelerator dearly. `vmap` turns a loop whose condition differs between chains
into one that selects over its whole state at every turn. And the host waits for the device at each
turn of a loop, unless the number of turns is fixed.

So every condition here is one for the whole batch, and is tested once in many events. A chain that
has no work in a turn is *idle*, and the others are *live*. Code that is given the flag `live` must
leave the arrays of an idle chain as they are, which it does by making no events. It may spoil the
scalars, for `kept_if_idle` puts those back.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._base.types import Flag, Values

T = TypeVar("T")

# An index past the end of any array, at which `scattered` writes nothing.
NOWHERE = np.array(2**31 - 1, np.uint32)

# So many turns of a loop over events share one kernel for its counter and one for each log. More
# would take longer to compile.
UNROLLED_TURNS = 4
# With more, a loop would wait less often and waste more turns at its end.
_EVENTS_BETWEEN_CHECKS = 32


@jax.custom_batching.custom_vmap
def largest_in_batch(value: Array) -> Array:
    """`value`; but under `vmap`, the largest in the batch, as one value that is not batched."""
    return value


@largest_in_batch.def_vmap
def _largest_of_batch(_size: int, _batched: list[bool], values: Array) -> tuple[Array, bool]:
    # There may be another vmap around this one.
    return largest_in_batch(values.max()), False


def in_any_chain(flag: Flag) -> Array:
    """`flag`; but under `vmap`, whether it holds anywhere in the batch."""
    return largest_in_batch(jnp.asarray(flag))


def while_any(going: Callable[[T], Flag], turn: Callable[[T], T], state: T) -> T:
    """A while loop that goes on while any chain does. `turn` must leave the others as they are."""
    return lax.while_loop(lambda state: in_any_chain(going(state)), turn, state)


def masked_turns(
    going: Callable[[T], Flag], turn: Callable[[T], T], state: T, events_a_turn: int = 1
) -> T:
    """`while_any` for a loop over events, with the condition tested once in many of them."""

    def between_checks(state: T) -> T:
        turns = np.uint32(_EVENTS_BETWEEN_CHECKS // events_a_turn)
        with jax.named_scope(f"per_event_x{events_a_turn}"):  # the name that the experiments read
            return lax.fori_loop(np.uint32(0), turns, lambda _, state: turn(state), state)

    return while_any(going, between_checks, state)


def zero_if_idle(live: Flag, count: Values) -> Array:
    """`count`, or 0 or false for an idle chain. Outside lockstep `live` is simply True."""
    count = jnp.asarray(count)
    return count if live is True else jnp.where(live, count, jnp.zeros_like(count))


def kept_if_idle(live: Flag, new: T, old: T) -> T:
    """`new`, but for an idle chain with the scalars of `old`. No array is read."""

    def choose(new: Array, old: Array) -> Array:
        return new if jnp.ndim(new) else jnp.where(live, new, old)

    return jax.tree.map(choose, new, old)


def stacked(scalars: Sequence[Values]) -> Array:
    """`jnp.stack` of a few scalars, in a form that is fused into the kernel that uses it."""
    ranks = jnp.arange(len(scalars))
    result = jnp.broadcast_to(scalars[0], ranks.shape)
    for rank in range(1, len(scalars)):
        result = jnp.where(ranks == rank, scalars[rank], result)
    return result


def scattered(array: Array, indices: Values, values: ArrayLike) -> Array:
    """`array.at[indices].set(values)` in one kernel. An index may be `NOWHERE`."""
    values = jnp.asarray(values, array.dtype)
    return array.at[indices].set(values, mode="drop", wrap_negative_indices=False)
