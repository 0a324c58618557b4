"""What the two ways of making a block of hops, `uniform` and `window`, have in common."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._base.bits import Words
from ..._base.types import Values
from ..xla.control import Arrays
from ..xla.kernels import both_words

_FIRST_HOP_STREAM = 200  # clear of the other random streams of a block
_STREAMS_PER_ROUND = 2  # a stream gives two words a hop, and a hop needs four at most


class Hops(NamedTuple):
    """A block of hops, before anyone has looked for meetings in it."""

    arrays: Arrays  # all the walkers' arrays, with the log of the hops
    events: Array  # the number of hops, null ones included
    span: Array  # the time that they take


def wanted_hops(count: Array, size: Values) -> Array:
    """About how many hops a block should hold, for `count` walkers on `size` nodes.

    Longer blocks waste more hops on walkers that have already merged, and shorter ones spend more
    on packing the slots. The two fractions are rules of thumb.
    """
    return jnp.maximum(count // 2, size // 16)


def hop_words(
    key: Words, round_number: int | Values, offset: Values, width: int, needed: int, lockstep: bool
) -> list[Values]:
    """The random words of `width` hops, from hop `offset` on.

    The first array is the caller's, to choose a walker or a wait. The `needed` arrays after it
    choose the targets. Each `round_number` gives independent words.
    """
    words: list[Values] = []
    for pair in range(needed // 2 + 1):
        stream = _FIRST_HOP_STREAM + _STREAMS_PER_ROUND * round_number + pair
        words += both_words(key, stream, offset, width, lockstep)
    return words[: 1 + needed]


def subset(arrays: Arrays, *names: str) -> Arrays:
    """The named arrays alone, so that a loop carries only those that it writes."""
    return {name: arrays[name] for name in names}
