"""The flip rate of `_process/flips.py`, for one node at a time and from its tally.

A node's rate of moving to an opinion is its pace, the rate at which it wakes, times the chance that
it then takes that opinion. The subclasses differ in where that chance comes from. Adoption, noise
and zealots are left to `with_options`, as they are for every other user of the flip rate.
"""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.types import Values
from ..._process.flips import with_options
from ..._process.options import Options
from ..._process.responses import are_sound
from ..xla.indexing import ONE, ZERO, get
from .counting import AbstractCounting, shares_heard
from .tallies import Evaluated, Tabulated

# The least rate of a change that can happen, a little above the least normal float32. If rounding
# made it zero, a chain would be taken for frozen.
LEAST_RATE = 1e-37


class AbstractFlips(eqx.Module):
    """The rates at which nodes change.

    Attributes:
        counting: How the tallies are kept.
        pace: For each node, the sum of the rates of its arcs.
        free: For each node, whether it is no zealot. None if there are no zealots.
        options: The adoption and the noise alone.
        opinions: How many opinions are in play.
    """

    counting: AbstractCounting
    pace: Values
    free: Values | None
    options: Options
    opinions: int = eqx.field(static=True)

    @abc.abstractmethod
    def chances(self, node: Array, own: Array, heard: Array) -> Array:
        """The chance of each of `moves(own)` if the node wakes. NaN if a rule is not sound."""

    def is_free(self, node: Array) -> Array:
        return jnp.array(True) if self.free is None else get(self.free, node)

    def moves(self, own: Array) -> Array:
        """The opinions whose rates are worked out: the other of two, or else all of them."""
        if self.opinions == 2:
            return (own ^ ONE)[None]
        return jnp.arange(self.opinions, dtype=jnp.uint32)

    def rates(self, node: Array, state: Array, tally: Array) -> Array:
        """The rate of each of the node's `moves`."""
        own = get(state, node).astype(jnp.uint32)
        chances = self.chances(node, own, self.counting.heard(node, state, tally))
        pace = get(self.pace, node)
        # A node that never wakes may have chances of NaN, which mean nothing.
        is_idle = (pace == 0) | (chances <= 0)
        persuasion = jnp.where(is_idle, 0, jnp.maximum(pace * chances, LEAST_RATE))
        rates = with_options(persuasion, self.options, self.is_free(node), own, self.moves(own))
        return jnp.asarray(rates)

    def total(self, node: Array, state: Array, tally: Array) -> Array:
        """The rate at which the node changes at all."""
        rates = self.rates(node, state, tally)
        return rates[0] if len(rates) == 1 else rates.sum()


class Copies(AbstractCounting):
    """Tallies under plain copying, which the forward loop does without."""

    opinions: int = eqx.field(static=True)

    @property
    def columns(self) -> int:
        return 1 if self.opinions == 2 else self.opinions


class ByCopying(AbstractFlips):
    """A node takes each opinion with its share of what it hears.

    Attributes:
        totals: For each node, the sum of the weights of its arcs.
    """

    counting: Copies
    totals: Values

    def chances(self, node: Array, own: Array, heard: Array) -> Array:
        total = get(self.totals, node)
        if self.opinions > 2:
            return shares_heard(heard, total)
        dissent = jnp.where(own == ZERO, heard, total - heard)
        return dissent.astype(float) / total.astype(float)


class ByTable(AbstractFlips):
    """A rule for two opinions and equal arcs.

    Attributes:
        table: The chances of `Tabulated.limits` as floats, which keep even the smallest.
    """

    counting: Tabulated
    table: Values

    def chances(self, node: Array, own: Array, heard: Array) -> Array:
        return get(self.table, self.counting.entry(node, own, heard))[None]


class ByRule(AbstractFlips):
    """Any other rule, which is called for each rate."""

    counting: Evaluated

    def chances(self, node: Array, own: Array, heard: Array) -> Array:
        chances = self.counting.chances(node, own, heard)
        of_moves = get(chances, ONE - own)[None] if self.opinions == 2 else chances
        return jnp.where(are_sound(chances), of_moves, np.nan)
