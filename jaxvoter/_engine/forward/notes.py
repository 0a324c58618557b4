"""Lets a caller see what each event finds, which only the scalar loops over events know.

The caller gives a function that looks at one event. The loop writes down what it returns, and the
caller then works on a whole chunk of such notes with array code. A loop that nobody looks at has no
trace of this in its compiled form.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..xla.indexing import put


class Moment(NamedTuple):
    """An event that has been decided, and has not yet had its effect."""

    place: Array  # of the event in its chunk
    state: Array
    tally: Array | None  # None if no tallies are kept
    new: Array  # the opinion that the event leaves its node with


Look: TypeAlias = Callable[[Moment], PyTree[Array]]  # gives a few small arrays
Notes: TypeAlias = PyTree[Array]  # the same, with a first axis by event; None if nobody looks


def blank_notes(look: Look | None, events: int, state: Array, tally: Array | None) -> Notes:
    """Room for the notes on a chunk of `events` events."""
    if look is None:
        return None
    shapes = jax.eval_shape(look, Moment(jnp.uint32(0), state, tally, new=state[0]))
    return jax.tree.map(lambda like: jnp.zeros((events, *like.shape), like.dtype), shapes)


def noted(notes: Notes, look: Look | None, moment: Moment) -> Notes:
    """`notes`, with what `look` sees at `moment`."""
    if look is None:
        return None
    return jax.tree.map(lambda rows, row: put(rows, moment.place, row), notes, look(moment))
