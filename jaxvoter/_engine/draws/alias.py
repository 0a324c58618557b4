"""Walker's alias tables, built for many rows at once with no sequential loop.

An alias table draws one of n entries with given shares in O(1). Each entry has a slot that holds
one unit of mass, and its own mass is n times its share. A light entry, of one unit or less, has a
deficit, and its slot is topped up by one heavy entry, its alias. A draw picks a slot uniformly, and
then tosses a coin between the slot's own entry and its alias.

The construction is the sweep of Hübschle-Schneider and Sanders (2019). The heavy entries, in order,
hand their excess to the light ones, in order. A heavy entry gives until it falls to a unit or
under, and its own slot is then topped up by the next heavy one. Who gives to whom can be read off
the running sums of the deficits and of the excesses, by binary search.

Those sums are kept in exact fixed point: in float32 they would lose the small entries.
"""

import itertools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.checks import is_concrete
from ..._base.types import Values
from .fixed import FRACTION_BITS, FRACTION_MASK, UNIT, Fixed, first_above, running_sum

# Each row is filled to this fraction. The rest draws nothing, and absorbs the rounding of the
# shares, so that a row's excess never outlasts its deficits.
FILL = 1 - 2.0**-16

_NO_ALIAS = -1
_ENTRIES_AT_ONCE = 2**16  # so that the arrays of a sweep stay in the cache


def alias_table(shares: Values, begin: Values, end: Values) -> tuple[Values, Values]:
    """A threshold and an alias for each entry. The row of entry i is `begin[i]:end[i]`.

    To draw from a row, pick one of its entries uniformly. Keep it if 31 random bits are under its
    threshold. Otherwise take its alias, where -1 means that nothing is drawn. Each entry then comes
    up with probability `FILL` times its share, to within 2^-31 over the length of the row.
    """
    if not is_concrete(shares, begin, end):
        return _sweep_traced(_mass(shares, begin, end), begin, end)

    threshold = np.empty(len(shares), np.uint32)
    alias = np.empty(len(shares), np.int32)
    for rows in _portions(np.asarray(begin)):
        ends = (begin[rows] - rows.start, end[rows] - rows.start)
        threshold[rows], donor = _sweep_on_host(_mass(shares[rows], *ends), *ends)
        alias[rows] = np.where(donor == _NO_ALIAS, _NO_ALIAS, donor + rows.start)
    return threshold, alias


def _mass(shares: Values, begin: Values, end: Values) -> Values:
    return shares * (end - begin).astype(float) * FILL


def _portions(begin: np.ndarray) -> Iterator[slice]:
    """Runs of whole rows, since the sweep needs a dozen arrays as long as what it is given."""
    cuts = np.unique(begin[::_ENTRIES_AT_ONCE]).tolist()
    return itertools.starmap(slice, itertools.pairwise([*cuts, len(begin)]))


def _sweep_on_host(mass: Values, begin: Values, end: Values) -> tuple[Values, Values]:
    """The sweep in NumPy, whose 64-bit integers can hold running sums through all the rows."""
    unit = int(UNIT)
    threshold = (np.asarray(mass, float) * float(unit)).astype(np.int64)
    heavy = threshold > unit

    deficit = np.maximum(unit - threshold, 0)
    excess = np.maximum(threshold - unit, 0)
    deficits = np.cumsum(deficit)
    excesses = np.cumsum(excess)
    deficits_before = deficits - deficit
    # The two sums differ where a row begins. Adding this to a sum of deficits makes up for that.
    row_shift = (excesses - excess - deficits_before)[begin]

    # An entry's donor is the first heavy one whose excess is not used up when its turn comes.
    used_up = np.where(heavy, excesses, deficits_before + row_shift)
    donor = np.searchsorted(excesses, used_up, "right")

    # A heavy entry fills the whole deficit of its last recipient, and so ends short of a unit.
    on_offer = (excesses - row_shift)[heavy]
    last_recipient = np.searchsorted(deficits, on_offer)
    overshoot = deficits.take(last_recipient, mode="clip") - on_offer
    threshold[heavy] = unit - overshoot
    return threshold.astype(np.uint32), np.where(donor < end, donor, _NO_ALIAS)


@jax.jit
def _sweep_traced(mass: Array, begin: Array, end: Array) -> tuple[Array, Array]:
    """The same steps as `_sweep_on_host`, with sums that start afresh in each row."""
    whole = jnp.floor(mass)
    fraction = ((mass - whole) * float(UNIT)).astype(jnp.uint32)
    heavy = (whole > 1) | ((whole == 1) & (fraction > 0))
    light_threshold = jnp.where(whole == 1, UNIT, fraction)

    lacking = jnp.where(heavy, 0, UNIT - light_threshold)
    deficit = Fixed(lacking >> FRACTION_BITS, lacking & FRACTION_MASK)
    excess = Fixed(jnp.where(heavy, whole - 1, 0).astype(jnp.uint32), jnp.where(heavy, fraction, 0))
    deficits = running_sum(deficit, begin)
    excesses = running_sum(excess, begin)
    deficits_before = deficits.minus(deficit)

    # An entry's donor is the first heavy one whose excess is not used up when its turn comes.
    used_up = Fixed(
        jnp.where(heavy, excesses.whole, deficits_before.whole),
        jnp.where(heavy, excesses.fraction, deficits_before.fraction),
    )
    donor = first_above(excesses, used_up, begin, end)

    # A heavy entry's last recipient is the first at which the deficits reach its sum of excesses.
    # A light entry has none, and is given an empty range to search.
    just_under = excesses.minus(Fixed(jnp.uint32(0), jnp.uint32(1)))
    last_recipient = first_above(deficits, just_under, begin, jnp.where(heavy, end, begin))
    overshoot = deficits.at(last_recipient).minus(excesses).fraction
    threshold = jnp.where(heavy, UNIT - overshoot, light_threshold)
    return threshold, jnp.where(donor < end, donor, _NO_ALIAS)
