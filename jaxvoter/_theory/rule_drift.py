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
from jax import Array, lax

from .._base.types import Values
from .._process.responses import Response, sound_chances

# A gain and a loss count as equal if they differ by no more than this many roundings of their sum.
_BALANCE = 8

# It stands in for a smaller chance whose logarithm is needed. Its square is a normal float32.
_LEAST_CHANCE = 1e-12


class Neighbourhoods(NamedTuple):
    """A row for each degree k and each number of ones m from 0 to k.

    Attributes:
        degree_class: The class whose degree is k.
        counts: The numbers [row, opinion] of sources that hold 0 and 1, which are k - m and m.
        mirror: The row of the same degree in which those two numbers are swapped.
        log_ways: The log of the binomial coefficient of k and m.
        up: The chance that a node which holds 0 takes 1 on waking.
        down: The chance that a node which holds 1 takes 0.
    """

    degree_class: Values
    counts: Values
    mirror: Values
    log_ways: Values
    up: Values
    down: Values


def tabulate(response: Response, degrees: Values) -> Neighbourhoods:
    degree_class = np.repeat(np.arange(len(degrees)), np.asarray(degrees, int) + 1)
    degree = np.asarray(degrees, float)[degree_class]
    first_row = np.searchsorted(degree_class, degree_class)
    ones = np.arange(len(degree_class)) - first_row
    counts = np.stack([degree - ones, ones], axis=1)
    mirror = first_row + degree.astype(int) - ones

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
        degree_class, counts, mirror, log_ways, up=chances[:, 0, 1], down=chances[:, 1, 0]
    )


def drift_of(
    x: Array, choice: Array, wake_rate: Array, table: Neighbourhoods, noise: Array
) -> Array:
    """dx_k/dt. `choice` has a row for each class, or one row that serves them all."""
    classes = len(x)
    heard = jnp.sum(choice[:, :, None] * jnp.stack([1 - x, x], axis=1)[None], axis=1)
    binomial = _binomial(jnp.broadcast_to(heard, (classes, 2)), table)

    # The binomial chances of a class sum to 1 but for rounding, which dividing by `total` removes.
    total = jax.ops.segment_sum(binomial, table.degree_class, classes)
    up = jax.ops.segment_sum(binomial * table.up, table.degree_class, classes)
    # In the mirrored order, this sum rounds as `up` does if the two opinions are treated alike.
    down = jax.ops.segment_sum((binomial * table.down)[table.mirror], table.degree_class, classes)

    by_rule = wake_rate * _net_gain((1 - x) * up, x * down) / total
    by_noise = _net_gain((1 - x) * noise[1], x * noise[0])
    return by_rule + by_noise


def fastest_decay(choice: Array, wake_rate: Array, table: Neighbourhoods, noise: Array) -> Array:
    """A bound on the rate at which a small change in the shares can die out, at any shares."""
    # A rule that goes against its sources pushes a change back, by its slope in the share that it
    # hears. From one row of a class to the next that share rises by 1 / k.
    same_class = table.degree_class[1:] == table.degree_class[:-1]
    contrary = jnp.maximum(-jnp.diff(table.up), jnp.diff(table.down))
    degree = table.counts[1:].sum(axis=1)
    pushback = jnp.where(same_class, contrary, 0) * degree

    def most_in_class(by_row: Values, degree_class: Values) -> Array:
        return jax.ops.segment_max(jnp.maximum(by_row, 0), degree_class, len(wake_rate))

    per_waking = most_in_class(table.up + table.down, table.degree_class)
    per_waking += most_in_class(pushback, table.degree_class[1:])

    # Classes that hear different sources can swap their opinions, which doubles the rate.
    swapping = 1 if len(choice) == 1 else 2
    return swapping * jnp.max(wake_rate * per_waking) + noise.sum()


def _net_gain(gain: Array, loss: Array) -> Array:
    """`gain - loss`, which is zero if they differ only by rounding. It keeps its derivative.

    An even start is an unstable fixed point of many rules, and rounding must not pick a winner.
    """
    difference = gain - loss
    is_rounding = jnp.abs(difference) <= _BALANCE * jnp.finfo(gain.dtype).eps * (gain + loss)
    return difference - lax.stop_gradient(jnp.where(is_rounding, difference, 0))


def _binomial(heard: Array, table: Neighbourhoods) -> Array:
    """The chance of each row, where `heard` [class, opinion] has the chances for one source.

    High powers need logarithms, which fail at a consensus, where a chance is zero. So the first two
    factors of each power are multiplied plainly. That keeps a consensus exactly as it is, and gives
    it the right first and second derivatives.
    """
    chance = heard[table.degree_class]
    first_factors = jnp.where(table.counts >= 1, chance, 1)
    second_factors = jnp.where(table.counts >= 2, chance, 1)
    plain = first_factors * second_factors

    # Measured from the larger logarithm, a row and its mirror round alike when the two are equal.
    logs = jnp.log(jnp.maximum(heard, _LEAST_CHANCE))[table.degree_class]
    larger = lax.stop_gradient(logs.max(axis=1))
    rest = jnp.maximum(table.counts - 2, 0)
    log_rest = rest.sum(axis=1) * larger + jnp.sum(rest * (logs - larger[:, None]), axis=1)
    return plain[:, 0] * plain[:, 1] * jnp.exp(table.log_ways + log_rest)
