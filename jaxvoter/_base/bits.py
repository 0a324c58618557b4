"""Counter-based random numbers for the event loops.

A random *word* is an unsigned 32-bit integer. Words come in pairs, as the Threefry hash of a key
and a counter. A chain's randomness is therefore a pure function of its key and of an event's
position, and the chain can be stopped, moved and resumed without changing its result.

The first half of the module makes words. The second turns them into draws from the laws that the
loops need. Each draw takes a fixed number of words, so none of them has a rejection loop.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import capacity, namespace, padded, quietly
from .types import Values

Words = tuple[Values, Values]  # a key, or two arrays of random words
_Numbers = TypeVar("_Numbers", np.ndarray, Array)  # on the host, or under a trace

# The constants that define Threefry-2x32. Its 20 rounds come in groups of four, which alternate
# between the two sets of rotations, and a key is added in after each group.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_GROUPS_OF_ROUNDS = 5
_KEY_PARITY = np.uint32(0x1BD11BDA)

# The least value of `exponential`. The exact draw from the largest word would be 2^-33, but in
# float32 it rounds to zero, and zero times an infinite waiting time is NaN.
_LEAST_EXPONENTIAL = 2.0**-34

_TAG_MASK = np.uint32(2**9 - 1)  # room for 256 opinions and none; a key keeps 55 random bits


def threefry(key: Words, first: Values, second: Values) -> Words:
    """The hash of the counter (`first`, `second`), from unsigned 32-bit arrays of NumPy or JAX.

    This is Threefry-2x32 with 20 rounds (Salmon et al. 2011), equal bit for bit to JAX's own.
    On a CPU, JAX keeps the rounds in a loop, which neither fuses nor vectorises. The loops here
    must stay Python's, so that the compiler sees every round written out.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY)
    x = first + key[0]
    y = second + key[1]
    for group in range(1, _GROUPS_OF_ROUNDS + 1):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = _rotated_left(y, rotation) ^ x
        x = x + schedule[group % 3]
        y = y + (schedule[(group + 1) % 3] + np.uint32(group))
    return x, y


def _rotated_left(word: Values, bits: int) -> Values:
    return (word << bits) | (word >> (32 - bits))


# Under `jit` the rounds are traced once, however often a loop calls for them.
hashed = jax.jit(threefry)


def key_words(key: Array) -> Words:
    """Two words hashed from a JAX key of any implementation."""
    return _hash_key_data(jax.random.key_data(key))


@quietly
def chain_words(key: Array, chains: _Numbers) -> _Numbers:
    """`key_words(jax.random.fold_in(key, c))` for each chain number c, as rows."""
    xp = namespace(key, chains)
    numbers = xp.asarray(chains).astype(np.uint32)
    if str(jax.random.key_impl(key)) == "threefry2x32":
        # For this kind of key, `fold_in` is one hash. In NumPy it needs no compiling.
        first, second = xp.asarray(jax.random.key_data(key))
        data = threefry((first, second), xp.zeros_like(numbers), numbers)
    else:
        folded = _folded_key_data(key, padded(numbers, capacity(len(numbers))))
        data = tuple(xp.asarray(folded)[: len(numbers)].T)
    return xp.stack(_hash_key_data(data), axis=1)


def tagged(keys: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """Rows of `chain_words`, each with a small number in place of its last few bits."""
    return np.column_stack([keys[:, 0], keys[:, 1] & ~_TAG_MASK | tags])


def tag_of(key: Words) -> Values:
    """The number that `tagged` put into a key."""
    return key[1] & _TAG_MASK


@jax.jit
def _folded_key_data(key: Array, numbers: Array) -> Array:
    # This must not be a vmap, under which "unsafe_rbg" draws a whole batch from its first number.
    return lax.map(lambda number: jax.random.key_data(jax.random.fold_in(key, number)), numbers)


def _hash_key_data(data: Values | tuple[Values, ...]) -> Words:
    """Two words that depend on all of a key's data, whether that is two words or four."""
    return threefry((data[0], data[1]), ~data[-2], data[-1])


def stream(key: Words, number: int | Values, offset: int | Values, width: int) -> Words:
    """`width` pairs of random words, from place `offset` on. Each `number` is its own stream."""
    places = jnp.arange(width, dtype=jnp.uint32) + offset
    return hashed(key, places, jnp.asarray(number, jnp.uint32))


def below(word: Values, bound: ArrayLike) -> tuple[Array, Values]:
    """A random integer under `bound`, and whether to accept it (Lemire 2019).

    The integer is the high word of the 64-bit product `word * bound`, and the low word decides
    whether to accept. Accepted draws are exactly uniform. The loops turn the others into null
    events.
    """
    bound = jnp.asarray(bound, jnp.uint32)
    draw = jnp.asarray(_high_word_of_product(word, bound))
    accepted = word * bound >= _num_rejected(bound)
    return draw, accepted


def _high_word_of_product(x: Values, y: Values) -> Values:
    """By long multiplication of 16-bit halves, since JAX has no 64-bit integers without x64."""
    x_high = x >> 16
    x_low = x & 0xFFFF
    y_high = y >> 16
    y_low = y & 0xFFFF
    middle = x_high * y_low + ((x_low * y_low) >> 16)
    return x_high * y_high + (middle >> 16) + (((middle & 0xFFFF) + x_low * y_high) >> 16)


def acceptance(bound: ArrayLike) -> Array:
    """The probability that `below` accepts."""
    return 1 - _num_rejected(jnp.asarray(bound, jnp.uint32)).astype(float) * 2.0**-32


def _num_rejected(bound: Array) -> Array:
    """How many of the 2^32 words `below` rejects, which is 2^32 modulo `bound`."""
    return (~bound + 1) % bound  # ~bound + 1 is 2^32 - bound, which fits in a word


def uniform(word: Values) -> Values:
    """A uniform draw on (0, 1], with all 32 bits of resolution near zero."""
    return (word.astype(float) + 0.5) * 2.0**-32


def exponential(word: Values) -> Array:
    """An exponential draw of mean 1, which is never zero."""
    return jnp.maximum(-jnp.log(uniform(word)), _LEAST_EXPONENTIAL)


def gamma(words: Values, shape: float | Array) -> Values:
    """One Gamma(shape) draw from 12 words, for shape >= 256 (Marsaglia and Tsang 2000).

    With `d = shape - 1/3` and a normal x of variance `1 / (9 d)`, the method proposes
    `d (1 + x)^3`, and seldom rejects it. Four candidates are tried at once, and the first that
    passes is taken. All four fail with probability under 1e-15.
    """
    radius_words = words[:4]
    angle_words = words[4:8]
    test_words = words[8:]

    # The normal draws are Box and Muller's.
    normal = jnp.sqrt(2 * exponential(radius_words)) * jnp.cos(2 * np.pi * uniform(angle_words))
    d = shape - 1 / 3
    x = normal / jnp.sqrt(9 * d)

    # This is minus the log of the acceptance ratio, as a series in x. Its closed form would be
    # lost to cancellation in float32.
    penalty = 3 * d * x**4 * (1 / 4 - x * (1 / 5 - x * (1 / 6 - x * (1 / 7 - x / 8))))
    candidates = d * (1 + x) ** 3
    passes = exponential(test_words) >= penalty

    draw = candidates[3]
    for earlier in (2, 1, 0):
        draw = jnp.where(passes[earlier], candidates[earlier], draw)
    return draw
