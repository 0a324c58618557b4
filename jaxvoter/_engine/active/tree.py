"""Draws a node in proportion to its rate, from a tree of sums (Wong and Easton 1980).

Level 0 has the rate of each node. Each entry of a higher level is the sum of `FAN` entries of the
one below, and the last level has at most `FAN` entries. A sum is always worked out afresh from its
terms, and never corrected by a difference. So the tree is a function of the present rates alone: it
cannot drift, and its total is exactly zero when every rate is.

A draw descends with a new random number at each level, since one float32 could not tell a million
nodes apart. Room for more nodes only adds levels in which the first entry is certain, so it does
not alter the draw.
"""

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from ..._base.types import Values
from ..xla.batch import NOWHERE, scattered
from ..xla.indexing import ZERO, as_count, get, take

_FAN_BITS = 3
FAN = 2**_FAN_BITS  # a wider tree has fewer levels but longer sums; this was the fastest

# The levels, from the nodes up. Each has a row for the terms of one sum, so that XLA checks one
# index for all of them.
Tree = tuple[Array, ...]


def blank_tree(nodes: int) -> Tree:
    """A tree for so many nodes, all of rate zero."""
    levels: list[Array] = []
    entries = nodes
    while not levels or entries > 1:
        entries = -(-entries // FAN)
        levels.append(jnp.zeros((entries, FAN)))
    return tuple(levels)


def with_rate(tree: Tree, node: Array, rate: Array) -> Tree:
    """The tree once `node` has this `rate`."""
    levels = [_with_entry(tree[0], node, rate)]
    entry = node
    for level in tree[1:]:
        entry = entry >> _FAN_BITS
        levels.append(_with_entry(level, entry, _sum(_terms(levels[-1], entry))))
    return tuple(levels)


def with_rates(tree: Tree, nodes: Array, rates: Array, is_real: Array) -> Tree:
    """`with_rate` for many nodes at once, of which those that are not real are left out."""

    def with_entries(level: Array, entries: Array, values: Array) -> Array:
        places = jnp.where(is_real, entries, NOWHERE)
        return scattered(level.ravel(), places, values).reshape(level.shape)

    levels = [with_entries(tree[0], nodes, rates)]
    entries = jnp.where(is_real, nodes, ZERO)
    for level in tree[1:]:
        entries = entries >> _FAN_BITS
        sums = _sum(list(take(levels[-1], entries).T))
        levels.append(with_entries(level, entries, sums))
    return tuple(levels)


def tree_of(rates: Array) -> Tree:
    """The tree of these rates, built a level at a time."""
    levels = []
    for blank in blank_tree(len(rates)):
        levels.append(jnp.pad(rates, (0, blank.size - len(rates))).reshape(blank.shape))
        rates = _sum(list(levels[-1].T))
    return tuple(levels)


def total_rate(tree: Tree) -> Array:
    return _sum(_terms(tree[-1], ZERO))


def draw_node(tree: Tree, uniforms: Sequence[Array]) -> Array:
    """A node, from a uniform number for each level. The total rate must be positive."""
    entry = jnp.uint32(0)
    for level, uniform in zip(reversed(tree), reversed(uniforms)):
        entry = (entry << _FAN_BITS) + draw_index(_terms(level, entry), uniform)
    return entry


def draw_index(rates: Sequence[Array], uniform: Array) -> Array:
    """An index in proportion to a few `rates`, which is never that of a rate of zero."""
    ends = [rates[0]]
    for rate in rates[1:]:
        ends.append(ends[-1] + rate)
    point = uniform * ends[-1]
    # The point may have been rounded to zero, and is then still past the leading zeros.
    passed = [as_count((end < point) | (end == 0)) for end in ends[:-1]]
    return jnp.asarray(functools.reduce(operator.add, passed))


def _terms(level: Array, parent: Values) -> list[Array]:
    return list(get(level, parent))


def _with_entry(level: Array, entry: Array, value: Array) -> Array:
    place = (entry >> _FAN_BITS, entry & (FAN - 1))
    value = jnp.full((1, 1), value, level.dtype)
    return lax.dynamic_update_slice(level, value, place, allow_negative_indices=False)


def _sum(terms: list[Array]) -> Array:
    """In pairs, so that the additions need not wait for each other."""
    while len(terms) > 1:
        terms = [left + right for left, right in zip(terms[::2], terms[1::2])]
    return terms[0]
