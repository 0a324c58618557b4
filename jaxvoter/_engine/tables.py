"""Look-up tables that draw, in O(1), which node acts and whom it copies.

A row is a node, or a degree class of an annealed network. Index N (and the row after the
last) is a spare that nothing reads: a null event is one that lands there.
"""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from .._base.arrays import group_shares
from .._base.bits import below
from .._base.types import Values
from .._process.rates import Members, Rates
from .alias import FILL, alias_table
from .primitives import ONE, get, take

# An arc or node drawn less often than this, relative to the average, is not relied on to
# bring consensus. The tables hold its rate to 0.2% at best, and a run would take days.
RESOLUTION = 2.0**-22


class Sources(eqx.Module):
    """Whom a node copies when it acts, and how often it does."""

    rows: Array  # (first arc, number of arcs) for each row, flattened
    arcs: Values  # a source for each arc; unless impartial, (threshold, source, alias)
    log_rate: Array  # of each node in a row, null events included
    members: Members | None
    size: int = eqx.field(static=True)
    impartial: bool = eqx.field(static=True)
    unit: bool = eqx.field(static=True)
    stride: int = eqx.field(static=True, default=2)  # words for each row in `rows`

    @property
    def unit_rate(self) -> float:
        return 1.0 if self.impartial else 1 / FILL

    def row_of(self, node: Array) -> Array:
        return node if self.members is None else take(self.members.node_class, node)

    def member(self, row: Array, word: Array) -> Array:
        """A uniform node of a row."""
        if self.members is None:
            return row
        offset = below(word, take(self.members.sizes, row))[0]
        return take(self.members.nodes, take(self.members.first, row) + offset)

    def with_waits(self) -> "Sources":
        """With each row's mean waiting time stored beside it: one cache miss then fetches both."""
        bits = lax.bitcast_convert_type(jnp.exp(-self.log_rate), jnp.uint32)
        rows = jnp.hstack([self.rows.reshape(-1, 2), bits.reshape(len(self.log_rate), -1)])
        return dataclasses.replace(self, rows=rows.ravel(), stride=rows.shape[1])

    def wait(self, node: Array) -> Array:
        """The mean time until one node acts. It needs `with_waits`."""
        bits = get(self.rows, self._place(node) + 2)
        if self.stride == 4:
            high = get(self.rows, self._place(node) + 3).astype(jnp.uint64)
            bits = high << 32 | bits.astype(jnp.uint64)
        return lax.bitcast_convert_type(bits, self.log_rate.dtype)

    def _place(self, node: Array) -> Array:
        return self.stride * (node if self.members is None else get(self.members.node_class, node))

    def draw(self, node: Array, words: tuple[Array, ...]) -> Array:
        """The source for one node, or the node itself if nothing is copied."""
        place = self._place(node)
        length = get(self.rows, place + 1)
        arc = get(self.rows, place) + lax.rem(words[0], jnp.maximum(length, ONE))
        if not self.impartial:
            arc = 3 * arc + ONE + (words[1] >> 1 >= get(self.arcs, 3 * arc)).astype(jnp.uint32)
        source = get(self.arcs, arc)
        if self.members is not None:
            offset = lax.rem(words[2], get(self.members.sizes, source))
            source = get(self.members.nodes, get(self.members.first, source) + offset)
        elif self.impartial:
            return jnp.where(length == 0, node, source)
        return jnp.where((length == 0) | (source == np.uint32(self.size)), node, source)

    @property
    def words_needed(self) -> int:
        return 3 if self.members is not None else 1 if self.impartial else 2


class Copiers(eqx.Module):
    """Which row acts next."""

    table: Array | None  # (threshold, alias) for each row; None if all nodes act equally often
    rate: Array  # of the whole network, null events included


def rate_limit() -> float:
    """The largest |log| of a node's rate for which times and their sums stay finite."""
    return math.log(jnp.finfo(jnp.zeros(()).dtype).max) * 0.75


@jax.jit
def build_sources(rates: Rates) -> Sources:
    arcs, members = rates.arcs, rates.members
    lengths, source = arcs.degrees, arcs.source.astype(jnp.uint32)
    if rates.impartial:
        first = rates.log_rate[arcs.indptr[:-1]]
        log_rate = jnp.where(lengths > 0, first + jnp.log(lengths.astype(float)), -jnp.inf)
    else:
        shares, log_rate = group_shares(rates.log_rate, arcs.copier, arcs.size)
        log_rate -= math.log(FILL)
        padding = jnp.arange(source.size, dtype=jnp.int32) >= arcs.indptr[-1]
        begin, end = (jnp.asarray(arcs.indptr)[arcs.copier + i] for i in (0, 1))
        threshold, alias = alias_table(shares, begin, jnp.where(padding, begin, end))
        other = jnp.where(alias < 0, np.uint32(arcs.size), source[alias])
        source = jnp.stack([threshold, source, other], axis=1).ravel()
    rows = jnp.stack([arcs.indptr, jnp.pad(lengths, (0, 1))], axis=1).astype(jnp.uint32).ravel()
    size = arcs.size
    if members is not None:
        size = len(members.nodes)
        spares = (arcs.size, size, size, 1)
        parts = (members.node_class, members.nodes, members.first, members.sizes)
        members = Members(*(jnp.append(p, np.uint32(s)) for p, s in zip(parts, spares)))
    log_rate = jnp.pad(log_rate, (0, 1), constant_values=-jnp.inf)
    return Sources(rows, source, log_rate, members, size, rates.impartial, rates.unit)


@jax.jit
def build_copiers(sources: Sources) -> Copiers:
    if sources.unit:
        return Copiers(None, jnp.asarray(sources.size * sources.unit_rate, float))
    logs = sources.log_rate[:-1]
    if sources.members is not None:
        logs += jnp.log(sources.members.sizes[:-1].astype(float))
    row = jnp.zeros(logs.size, jnp.int32)
    shares, log_total = group_shares(logs, row, 1)
    threshold, alias = alias_table(shares, row, row + logs.size)
    other = jnp.where(alias < 0, logs.size, alias).astype(jnp.uint32)
    return Copiers(jnp.stack([threshold, other], axis=1).ravel(), jnp.exp(log_total[0]) / FILL)


@eqx.filter_jit
def resolved_arcs(rates: Rates, sources: Sources, forward: bool) -> Array:
    """The arcs that fire often enough for a run to wait for them."""
    arcs, floor = rates.arcs, math.log(RESOLUTION)
    node_rate = sources.log_rate[arcs.copier]
    among_siblings = rates.log_rate - node_rate + jnp.log(arcs.degrees.astype(float))[arcs.copier]
    if not forward:
        return among_siblings >= floor
    among_nodes = node_rate - logsumexp(sources.log_rate) + math.log(arcs.size)
    return jnp.minimum(among_siblings, 0) + jnp.minimum(among_nodes, 0) >= floor


@jax.jit
def rates_in_range(rates: Rates, sources: Sources) -> Array:
    still = sources.log_rate == -jnp.inf
    in_range = still | (jnp.abs(sources.log_rate) < rate_limit())
    return jnp.all(in_range) & jnp.all(rates.log_rate < jnp.inf)
