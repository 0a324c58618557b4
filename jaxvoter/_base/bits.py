"""Counter-based random numbers for the event loops.

A chain's randomness is a pure function of its key and of an event's position, so
a chain can be stopped, moved and resumed without changing its result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Words = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key: Words, first: ArrayLike, second: ArrayLike) -> Words:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), equal bit for bit to JAX's.

    The rounds are written out: on CPU JAX keeps them in a loop, which neither fuses
    nor vectorises.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x = jnp.asarray(first, jnp.uint32) + key[0]
    y = jnp.asarray(second, jnp.uint32) + key[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x = x + schedule[group % 3]
        y = y + (schedule[(group + 1) % 3] + np.uint32(group))
    return x, y


def key_words(key: Array) -> Words:
    """Two words hashed from a JAX key of any implementation."""
    data = jax.random.key_data(key)
    return threefry((data[0], data[1]), ~data[-2], data[-1])


def stream(key: Words, number: int, size: int) -> Words:
    """Two arrays of `size` random words; each `number` gives an independent pair."""
    return threefry(key, jnp.arange(size, dtype=jnp.uint32), number)


def below(word: Array, bound: ArrayLike) -> tuple[Array, Array]:
    """An integer under `bound`, and whether to accept it (Lemire 2019).

    Accepted draws are exactly uniform. The loops turn the others into null events.
    """
    bound = jnp.asarray(bound, jnp.uint32)
    a, b, c, d = word >> 16, word & 0xFFFF, bound >> 16, bound & 0xFFFF
    middle = a * d + ((b * d) >> 16)
    high = a * c + (middle >> 16) + (((middle & 0xFFFF) + b * c) >> 16)
    return high, word * bound >= _rejected(bound)


def acceptance(bound: ArrayLike) -> Array:
    """The probability that `below` accepts."""
    return 1 - _rejected(jnp.asarray(bound, jnp.uint32)).astype(float) * 2.0**-32


def _rejected(bound: Array) -> Array:
    return (~bound + 1) % bound


def uniform(word: Array) -> Array:
    """Uniform on (0, 1], with all 32 bits of resolution near zero."""
    return (word.astype(float) + 0.5) * 2.0**-32


def exponential(word: Array) -> Array:
    # Never zero, so that the product with an infinite waiting time is not NaN.
    return jnp.maximum(-jnp.log(uniform(word)), 2.0**-34)


def categorical(word: Array, shares: Array) -> Array:
    """Draw indices with probabilities `shares`; a share of zero is never drawn."""
    # Sorted so that rare outcomes sit near zero, where a float is finest.
    order = jnp.argsort(shares).astype(jnp.int32)
    edges = jnp.cumsum(shares[order])[:-1] / jnp.sum(shares)
    method = "compare_all" if shares.size <= 16 else "scan"
    return order[jnp.searchsorted(edges, uniform(word), method=method)]


def gamma(words: Array, shape: int) -> Array:
    """One Gamma(shape) draw from 12 words, for shape >= 256 (Marsaglia and Tsang 2000).

    Four candidates are tried at once. All four fail with probability under 1e-15.
    """
    radius, angle, test = words[:4], words[4:8], words[8:]
    normal = jnp.sqrt(2 * exponential(radius)) * jnp.cos(2 * np.pi * uniform(angle))
    d = shape - 1 / 3
    x = normal / float(np.sqrt(9 * d))
    # The log of the acceptance ratio, as a series: its closed form cancels in float32.
    loss = 3 * d * x**4 * (1 / 4 - x * (1 / 5 - x * (1 / 6 - x * (1 / 7 - x / 8))))
    return (d * (1 + x) ** 3)[jnp.argmax(exponential(test) >= loss)]
