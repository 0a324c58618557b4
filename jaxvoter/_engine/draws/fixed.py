"""Fixed-point numbers of 63 bits, whose long sums lose nothing to rounding."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import namespace
from ..._base.types import Values
from ..xla.indexing import take

FRACTION_BITS = 31  # so that a whole unit, too, fits in an unsigned word
UNIT = np.uint32(2**FRACTION_BITS)
FRACTION_MASK = np.uint32(2**FRACTION_BITS - 1)


class Fixed(NamedTuple):
    """Fixed-point numbers in two unsigned words, since JAX may lack 64-bit integers."""

    whole: Values
    fraction: Values  # in 2^-31 parts of a unit

    def at(self, index: Values | slice) -> "Fixed":
        return Fixed(self.whole[index], self.fraction[index])

    def plus(self, other: "Fixed") -> "Fixed":
        fraction = self.fraction + other.fraction
        carry = fraction >> FRACTION_BITS
        return Fixed(self.whole + other.whole + carry, fraction & FRACTION_MASK)

    def minus(self, other: "Fixed") -> "Fixed":
        whole = self.whole - other.whole
        borrow = (self.fraction < other.fraction).astype(jnp.uint32)
        return Fixed(whole - borrow, (self.fraction - other.fraction) & FRACTION_MASK)

    def exceeds(self, other: "Fixed") -> Values:
        return (self.whole > other.whole) | (
            (self.whole == other.whole) & (self.fraction > other.fraction)
        )

    def in_one_word(self) -> np.ndarray:
        """The same on the host, as 64-bit integers."""
        return np.asarray(self.whole, np.int64) << FRACTION_BITS | np.asarray(self.fraction)


def running_total(terms: Fixed) -> Fixed:
    """For each term, the sum up to and including itself. Its whole part wraps at 2^32."""
    xp = namespace(terms)
    fractions = xp.cumsum(terms.fraction, dtype=jnp.uint32) & FRACTION_MASK
    # The sum of the fractions has just wrapped wherever it is less than its latest term.
    carries = (fractions < terms.fraction).astype(jnp.uint32)
    return Fixed(xp.cumsum(terms.whole + carries, dtype=jnp.uint32), fractions)


def running_sum(terms: Fixed, begin: Array) -> Fixed:
    """For each term, the sum from the beginning of its row up to and including itself."""
    through_all_rows = running_total(terms)
    before_row = through_all_rows.minus(terms).at(begin)
    return through_all_rows.minus(before_row)


class _Bracket(NamedTuple):
    """The state of many binary searches. Each answer lies from `low` to `high`, both included."""

    low: Array
    high: Array


def first_above(rising: Fixed, level: Fixed, low: Array, high: Array) -> Array:
    """For each level, the first index in `low:high` at which `rising` exceeds it, or `high`."""

    def any_open(bracket: _Bracket) -> Array:
        return jnp.any(bracket.low < bracket.high)

    def halve(bracket: _Bracket) -> _Bracket:
        low, high = bracket
        # A search that has ended may stand one past the end of the array.
        middle = jnp.minimum((low + high) >> 1, len(rising.whole) - 1)
        above = Fixed(take(rising.whole, middle), take(rising.fraction, middle)).exceeds(level)
        is_open = low < high
        return _Bracket(
            low=jnp.where(is_open & ~above, middle + 1, low),
            high=jnp.where(is_open & above, middle, high),
        )

    return lax.while_loop(any_open, halve, _Bracket(low, high)).low
