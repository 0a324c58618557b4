"""Starts some chains of a run in a consensus, and the others as a sampler says.

A loop learns nothing of a chain but its key, so the driver writes a tag into that.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.bits import Words, tag_of
from ..._base.types import Values
from ..draws.starts import AbstractSampler, Chunks
from ..xla.indexing import ONE


def tags_of(opinions: np.ndarray) -> np.ndarray:
    """The tags of chains in which all nodes begin with these `opinions`, or are mixed for -1."""
    return (opinions + 1).astype(np.uint32)


class OrderedIfTagged(AbstractSampler):
    """All nodes hold the opinion that the chain's tag names. Without one, they are `mixed`."""

    mixed: AbstractSampler

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        tag = tag_of(key)
        drawn = self.mixed.opinions(key, size, length, lockstep)

        def draw(offset: Values, width: int) -> Array:
            return jnp.where(tag > 0, tag - ONE, drawn(offset, width).astype(jnp.uint32))

        return draw
