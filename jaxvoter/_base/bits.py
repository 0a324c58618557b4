"""Counter-based random numbers for the event loops.

A chain's randomness is a pure function of its key and of an event's position, so
a chain can be stopped, moved and resumed without changing its result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import capacity, padded, quietly
from .types import Values

Words = tuple[Values, Values]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key: Words, first: Values, second: Values) -> Words:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), equal bit for bit to JAX's.

    The rounds are written out: on CPU JAX keeps them in a loop, which neither fuses
    nor vectorises. The words are unsigned 32-bit arrays, of NumPy or of JAX.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = first + key[0], second + key[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x = x + schedule[group % 3]
        y = y + (schedule[(group + 1) % 3] + np.uint32(group))
    return x, y


hashed = jax.jit(threefry)  # traced once, however often a loop uses it


def key_words(key: Array) -> Words:
    """Two words hashed from a JAX key of any implementation."""
    return _from_data(jax.random.key_data(key))


@quietly
def chain_words(key: Array, chains: np.ndarray) -> np.ndarray:
    """`key_words(jax.random.fold_in(key, c))` for each chain c, as rows."""
    numbers = chains.astype(np.uint32)
    if str(jax.random.key_impl(key)) == "threefry2x32":  # on the host, with nothing to compile
        first, second = np.asarray(jax.random.key_data(key))
        data = threefry((first, second), 0 * numbers, numbers)
    else:
        folded = _folded_data(key, padded(numbers, capacity(len(numbers))))
        data = tuple(np.asarray(folded)[: len(numbers)].T)
    return np.stack(_from_data(data), axis=1)


@jax.jit
def _folded_data(key: Array, numbers: Array) -> Array:
    # Not vmap, under which "unsafe_rbg" draws a whole batch from its first number.
    return lax.map(lambda number: jax.random.key_data(jax.random.fold_in(key, number)), numbers)


def _from_data(data: Values | tuple[Values, ...]) -> Words:
    return threefry((data[0], data[1]), ~data[-2], data[-1])


def stream(key: Words, number: int | Values, offset: int | Values, width: int) -> Words:
    """Pairs of random words, from place `offset` on. Each `number` is an independent stream."""
    places = jnp.arange(width, dtype=jnp.uint32) + offset
    return hashed(key, places, jnp.asarray(number, jnp.uint32))


def below(word: Values, bound: ArrayLike) -> tuple[Array, Values]:
    """An integer under `bound`, and whether to accept it (Lemire 2019).

    Accepted draws are exactly uniform. The loops turn the others into null events.
    """
    bound = jnp.asarray(bound, jnp.uint32)
    a, b, c, d = word >> 16, word & 0xFFFF, bound >> 16, bound & 0xFFFF
    middle = a * d + ((b * d) >> 16)
    high = a * c + (middle >> 16) + (((middle & 0xFFFF) + b * c) >> 16)
    return jnp.asarray(high), word * bound >= _rejected(bound)


def acceptance(bound: ArrayLike) -> Array:
    """The probability that `below` accepts."""
    return 1 - _rejected(jnp.asarray(bound, jnp.uint32)).astype(float) * 2.0**-32


def _rejected(bound: Array) -> Array:
    return (~bound + 1) % bound


def uniform(word: Values) -> Values:
    """Uniform on (0, 1], with all 32 bits of resolution near zero."""
    return (word.astype(float) + 0.5) * 2.0**-32


def exponential(word: Values) -> Array:
    # Never zero, so that the product with an infinite waiting time is not NaN.
    return jnp.maximum(-jnp.log(uniform(word)), 2.0**-34)


def gamma(words: Values, shape: float | Array) -> Values:
    """One Gamma(shape) draw from 12 words, for shape >= 256 (Marsaglia and Tsang 2000).

    Four candidates are tried at once. All four fail with probability under 1e-15.
    """
    radius, angle, test = words[:4], words[4:8], words[8:]
    normal = jnp.sqrt(2 * exponential(radius)) * jnp.cos(2 * np.pi * uniform(angle))
    d = shape - 1 / 3
    x = normal / jnp.sqrt(9 * d)
    # The log of the acceptance ratio, as a series: its closed form cancels in float32.
    loss = 3 * d * x**4 * (1 / 4 - x * (1 / 5 - x * (1 / 6 - x * (1 / 7 - x / 8))))
    draws, passes = d * (1 + x) ** 3, exponential(test) >= loss
    return jnp.where(
        passes[0],
        draws[0],
        jnp.where(passes[1], draws[1], jnp.where(passes[2], draws[2], draws[3])),
    )
