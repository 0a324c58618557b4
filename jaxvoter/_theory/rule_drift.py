"""The mean-field drift under a two-opinion rule, with binomial neighbourhoods.

Let x_k be the share of opinion 1 among the nodes of degree k. Such a node wakes at the rate r_k,
and each of its sources holds 1 independently, with the chance y_k = sum_k' choice(k,k') x_k'. So
the number m of ones that it hears is binomial, and

    dx_k/dt = (1 - x_k) (r_k E[up(m)] + noise_1) - x_k (r_k E[down(m)] + noise_0)

where up(m) is the rule's chance of going from 0 to 1, and down(m) of going back. For plain copying
without noise, this is the rate equation of the paper (arXiv:1206.3037). The rule is tabulated once
for every k and m.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.types import Values
from .._process.responses import Response, sound_chances

# It stands in for zero where a logarithm is needed, and is a normal number in float32.
_TINY = 1e-30


class Neighbourhoods(NamedTuple):
    """A row for each degree k and each number of ones m from 0 to k.

    Attributes:
        degree_class: The class whose degree is k.
        counts: The numbers [row, opinion] of sources that hold 0 and 1, which are k - m and m.
        log_ways: The log of the binomial coefficient of k and m.
        up: The chance that a node which holds 0 takes 1 on waking.
        down: The chance that a node which holds 1 takes 0.
    """

    degree_class: Values
    counts: Values
    log_ways: Values
    up: Values
    down: Values


def tabulate(response: Response, degrees: Values) -> Neighbourhoods:
    degree_class = np.repeat(np.arange(len(degrees)), np.asarray(degrees, int) + 1)
    degree = np.asarray(degrees, float)[degree_class]
    first_row = np.searchsorted(degree_class, degree_class)
    ones = np.arange(len(degree_class)) - first_row
    counts = np.stack([degree - ones, ones], axis=1)

    # The axes are [row, own opinion, next opinion].
    chances = sound_chances(
        response,
        used=np.array(True),
        nodes=degree_class[:, None],
        own=np.arange(2)[None],
        shares=(counts / degree[:, None])[:, None],
        degrees=degree[:, None],
    )

    log_factorial = np.array([math.lgamma(n + 1) for n in range(int(degree.max()) + 1)])
    log_ways = log_factorial[degree.astype(int)] - log_factorial[counts.astype(int)].sum(axis=1)
    return Neighbourhoods(
        degree_class, counts, log_ways, up=chances[:, 0, 1], down=chances[:, 1, 0]
    )


def drift_of(
    x: Array, choice: Array, wake_rate: Array, table: Neighbourhoods, noise: Array
) -> Array:
    """dx_k/dt. `choice` has a row for each class, or one row that serves them all."""
    classes = len(x)
    heard = jnp.sum(choice[:, :, None] * jnp.stack([1 - x, x], axis=1)[None], axis=1)
    log_heard = jnp.broadcast_to(jnp.log(jnp.maximum(heard, _TINY)), (classes, 2))
    log_one_way = jnp.sum(table.counts * log_heard[table.degree_class], axis=1)
    binomial = jnp.exp(table.log_ways + log_one_way)

    # The binomial chances of a class sum to 1 but for rounding, which dividing by `total` removes.
    total = jax.ops.segment_sum(binomial, table.degree_class, classes)
    up = jax.ops.segment_sum(binomial * table.up, table.degree_class, classes)
    down = jax.ops.segment_sum(binomial * table.down, table.degree_class, classes)

    gain = (1 - x) * (wake_rate * up / total + noise[1])
    loss = x * (wake_rate * down / total + noise[0])
    return gain - loss
