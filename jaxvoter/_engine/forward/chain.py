"""The changing state of one run of the forward loop. `forward.py` says how it is laid out."""

from typing import NamedTuple

import equinox as eqx
from jax import Array

from ..._base.bits import Words
from ..._base.types import Values
from ..draws.clock import Clock
from ..draws.timeline import Spot


class ForwardChain(eqx.Module):
    """One chain between two steps.

    The step that finds it frozen leaves `clock` and `applied` as they were. Together with
    `previous`, they say where the replay begins.

    Attributes:
        key: The chain's key.
        state: The opinions, with the spare and any holders of noise.
        previous: The nodes' opinions before the latest step. None unless the loop `replays`.
        clock: The time and the count of events at the start of the current block.
        applied: How many of that block's events are done. It is 0 except after a pause.
        reached: How many checkpoints have been reached.
        agreed: Whether there is a consensus that will last.
        frozen: Whether nothing can change any more, as in such a consensus.
        witness: The node that last showed that there was no consensus.
        mover: The node or arc that last showed that the chain was not frozen.
        done: Whether the chain is frozen, has reached its horizon, or has proved not to be sound.
        tally: What each node hears, or None. A loop that keeps no tallies leaves it as it is.
        sound: False if the chain was not runnable, or its rule gave chances that are not
            probabilities. Its time is then reported as infinite.
        given_up: Whether it had no horizon, and was ended because it seemed endless.
        last_change: The events of the block up to and including the last change that the latest
            step made, or 0. None if the loop `replays`.
    """

    key: Words
    state: Array
    previous: Array | None
    clock: Clock
    applied: Array
    reached: Array
    agreed: Array
    frozen: Array
    witness: Array
    mover: Array
    done: Array
    tally: Array | None
    sound: Array
    given_up: Array
    last_change: Array | None


class Leg(NamedTuple):
    """The part of a block that one step covers."""

    key: Words  # of the block
    span: Values  # the time that the whole block takes, in its clock's unit
    first: Array  # the leg's events are those at the places `first:stop`
    stop: Array
    pauses: Values  # whether a checkpoint ends the leg; otherwise the block's last event does
    spots: Spot | None = None  # on a temporal network, where the block's events fall
