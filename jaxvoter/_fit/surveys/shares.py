"""A few cases of what a node may hear, which stand in for all of them under a rule.

A rule is not linear, so its mean depends on how the shares of the opinions vary, and not only on
their means. The cases here have the right mean, and about the right variance. They are made in two
stages.

1. There is one case for each opinion, which leans from the mean shares towards that opinion. Its
   chance is the opinion's mean share, and the lean sets the variance.
2. Each of those is rounded at random to the shares that k neighbours can have.

After the second stage only the chances of the cases vary with the unknowns, and their shares do
not. So the predictions vary smoothly even under a rule that jumps, as `Majority` does.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# Both stages together cost the square of the number of opinions. With more, the first is left out.
_MOST_OPINIONS_THAT_LEAN = 3
_TINY = 1e-12  # keeps a divisor, or a square root, away from zero


class Cases(NamedTuple):
    chances: Array  # [node, step, case]
    shares: Array  # [node, step, case, opinion]


def likely_shares(mean: Array, variance: Array, degrees: Array) -> Cases:
    """The cases for each node.

    Args:
        mean: The mean share [node, step, opinion] of each opinion.
        variance: The sum [node, step] of the shares' variances.
        degrees: The number of each node's sources, or 1 if it has none.
    """
    num_nodes, num_steps, num_opinions = mean.shape
    if num_opinions > _MOST_OPINIONS_THAT_LEAN:
        return _rounded(mean, degrees[:, None, None])

    # Rounding adds variance of its own, so the lean has only the rest to supply.
    fractions = (mean * degrees[:, None, None]) % 1
    from_rounding = (fractions * (1 - fractions)).sum(axis=-1) / degrees[:, None] ** 2
    most_variance = jnp.maximum(1 - (mean**2).sum(axis=-1), _TINY)
    lean = jnp.sqrt(jnp.clip((variance - from_rounding) / most_variance, _TINY, 1))[..., None, None]
    leaning = (1 - lean) * mean[:, :, None] + lean * jnp.eye(num_opinions)[None, None]

    chances, shares = _rounded(leaning, degrees[:, None, None, None])
    return Cases(
        chances=(mean[..., None] * chances).reshape(num_nodes, num_steps, -1),
        shares=shares.reshape(num_nodes, num_steps, -1, num_opinions),
    )


def largest(values: Array, axis: int) -> Array:
    """The maximum along a short axis, with a derivative that is always finite.

    That of `max` divides by the number of values that equal the result. XLA may work the values out
    a second time with other rounding, and then finds none.
    """
    return functools.reduce(jnp.maximum, jnp.moveaxis(values, axis, 0))


def _rounded(shares: Array, degrees: Array) -> Cases:
    """`shares` [..., opinion] as a mixture of multiples of one over the degree, with that mean.

    One uniform number rounds all the running totals of the counts: each goes up if its fraction is
    larger. So there is a case for each total, in which it is the last to go up, and one for none.
    """
    totals = jnp.cumsum(shares[..., :-1], axis=-1) * degrees
    whole = jnp.clip(jnp.floor(totals), 0, degrees - 1)
    fractions = totals - whole

    # The axes are [..., case, total]. Of equal fractions the later goes up first, which keeps the
    # totals in order.
    own = fractions[..., :, None]
    other = fractions[..., None, :]
    is_earlier = np.tri(totals.shape[-1], k=-1, dtype=bool)
    stays = jnp.where(jnp.broadcast_to(is_earlier, (own + other).shape), other <= own, other < own)
    next_fraction = largest(jnp.where(stays, other, 0), axis=-1)

    none_goes_up = 1 - largest(fractions, axis=-1)[..., None]
    chances = jnp.concatenate([fractions - next_fraction, none_goes_up], axis=-1)
    raised = jnp.concatenate([jnp.where(stays, 0.0, 1.0), jnp.zeros_like(other)], axis=-2)

    inner = (whole[..., None, :] + raised) / degrees[..., None]
    return Cases(chances, jnp.maximum(jnp.diff(inner, prepend=0.0, append=1.0), 0))
