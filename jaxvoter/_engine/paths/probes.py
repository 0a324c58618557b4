"""Probes: events that are drawn like any other, but are only looked at and never happen.

The likelihood of a path needs the integral over time of the rate at which the state would change.
To follow that rate exactly, each change would have to visit all its node's neighbours. Probes
estimate it in O(1) an event instead. One goes before each event, and asks whether it would have
changed anything.

Every probe must have the law of an event, and be independent of the path. But probes need not be
independent of each other. So their words are not hashed: they run through a Weyl sequence,

    word = random start + place * step    (modulo 2^32),

whose step is an irrational part of 2^32. That costs almost nothing, and spreads the probes more
evenly over the network than chance would, which makes the estimate better.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.bits import Words, stream
from ..._base.types import Values
from ..forward.events import NUM_STREAMS, Randomness
from ..xla.indexing import chunk_indices
from ..xla.kernels import unfused

_STARTS_STREAM = 102  # under a block's key, beside the clock's

# One stream more than events use, for whatever else must be drawn apart from the path.
SPARE_STREAM = NUM_STREAMS

# The square roots of primes have no rational relation, so the sequences do not fall into step. The
# first word picks the node, and gets the golden ratio, which spreads its points most evenly.
_PRIMES = (2, 3, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61)
_IRRATIONALS = np.append((1 + np.sqrt(5)) / 2, np.sqrt(_PRIMES))
_STEPS = (_IRRATIONALS % 1 * 2**32).astype(np.uint32).reshape(SPARE_STREAM + 1, 2)


def probe_starts(key: Words) -> Array:
    """The first words [stream, half] of the probes in the block with `key`."""
    return unfused(key, lambda: jnp.stack(stream(key, _STARTS_STREAM, 0, len(_STEPS)), axis=1))


class EvenWords(Randomness):
    """The words of one chunk of probes."""

    def __init__(
        self, key: Words, starts: Array, offset: Values, due: Array, lockstep: bool
    ) -> None:
        super().__init__(key, offset, due, lockstep)
        self._starts = starts
        self._places = chunk_indices(offset, len(due))

    def words(self, stream: int) -> Words:
        first, second = (
            self._starts[stream, half] + self._places * _STEPS[stream, half] for half in range(2)
        )
        return first, second
