"""Measures a state, at a small part of the cost of a sweep.

The nodes take one vectorised pass for each opinion but 0, whose holders are those left over. A pass
over all the links could cost more than the sweep itself, and on a dense network far more. So they
are dealt into *hands*, and each sample reads the next hand. A time average is linear in what is
read, so that adds no bias.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.types import Values
from ..draws.tables import Capacity, machine_floats, unsigned
from ..xla.control import in_chunks
from ..xla.indexing import CHUNK, ONE, as_count, chunk_indices, read_chunk, take, write_chunk

_NODES_PER_LINK_READ = 4  # a rule of thumb, by which a hand costs a few percent of a sweep


class Links(eqx.Module):
    """The links of a network, one hand after another.

    Attributes:
        ends: The two ends of each. A hand is filled up with links from node 0 to itself.
        hands: The number of hands.
        hand_size: The entries in each, which are a whole number of chunks.
        weight: What one active link of a hand counts for in the share among all links.
        longest_hand: A static bound on `hand_size`.
    """

    ends: tuple[Values, Values]
    hands: Values
    hand_size: Values
    weight: Values
    longest_hand: int = eqx.field(static=True)

    @classmethod
    def of(cls, ends: tuple[np.ndarray, np.ndarray], nodes: int, lengths: Capacity) -> "Links":
        """Deals the links in turn, as cards are dealt, so that every hand is like the whole."""
        links = max(len(ends[0]), 1)
        hand_size = _hand_size(nodes)
        hands = math.ceil(links / hand_size)
        longest_hand = _hand_size(lengths.nodes)

        def dealt(end: np.ndarray) -> Values:
            rounds = np.pad(unsigned(end), (0, hands * hand_size - len(end))).reshape(-1, hands)
            # Lockstep reads the longest hand that there could be, even from the last one's place.
            return lengths.by_arc(np.pad(rounds.T.ravel(), (0, longest_hand)))

        weight = machine_floats(hands / links)
        one_end, other_end = map(dealt, ends)
        return cls((one_end, other_end), unsigned(hands), unsigned(hand_size), weight, longest_hand)

    def active_share(self, state: Array, turn: Array, lockstep: bool) -> Array:
        """An estimate of the share of links whose ends differ, from the hand whose `turn` it is."""
        first = turn % self.hands * self.hand_size

        def count_chunk(offset: Values, width: int, total: Array) -> Array:
            one, other = (take(state, read_chunk(end, first + offset, width)) for end in self.ends)
            is_active = (one != other) & (chunk_indices(offset, width) < self.hand_size)
            return total + is_active.sum(dtype=jnp.uint32)

        active = in_chunks(self.hand_size, count_chunk, jnp.uint32(0), self.longest_hand, lockstep)
        return active.astype(float) * self.weight


def _hand_size(nodes: int) -> int:
    return math.ceil(nodes / _NODES_PER_LINK_READ / CHUNK) * CHUNK


class Reading(NamedTuple):
    """What a state shows."""

    order: Array
    active_links: Array


class _Holders(NamedTuple):
    """Sums over the nodes that hold some opinions."""

    number: Array
    share_of_ends: Array  # of all ends of edges; it stays 0 unless the network is annealed


class _Census(NamedTuple):
    """The state of the passes over the nodes, after some of the opinions."""

    held: Array  # as in `Gauges.read`
    holders: _Holders  # of those opinions together
    imbalance: Array  # the sum over them of (opinions * holders - nodes)²
    agreement: Array  # the sum over them of the squared share of ends


class Gauges(eqx.Module):
    """The tables for measuring a state.

    Attributes:
        links: Those of the network, or None if it is annealed.
        share_of_ends: On an annealed network, each node's share of all ends of edges; else None.
        opinions: How many opinions are in play.
    """

    links: Links | None
    share_of_ends: Values | None
    opinions: int = eqx.field(static=True)

    def read(
        self, state: Array, held: Array, size: Values, turn: Array, lockstep: bool
    ) -> tuple[Reading, Array]:
        """The reading of `state`, and `held` with that state counted in.

        `held` has a row for each opinion from 1 up, laid end to end. It counts for each node the
        samples in which it held that opinion.
        """
        length = len(held) // (self.opinions - 1)

        def count(opinion: Array, census: _Census) -> _Census:
            held, holders = self._count(state, census.held, opinion, size, length, lockstep)
            return self._with_holders(census._replace(held=held), holders, size)

        zero = jnp.zeros(())
        census = _Census(held, _Holders(jnp.uint32(0), zero), zero, zero)
        census = lax.fori_loop(ONE, np.uint32(self.opinions), count, census)
        left_over = _Holders(size - census.holders.number, 1 - census.holders.share_of_ends)
        census = self._with_holders(census, left_over, size)

        in_consensus = self.opinions * (self.opinions - 1)  # the imbalance then, over nodes²
        order = jnp.sqrt(census.imbalance / in_consensus) / size.astype(float)
        if self.links is None:  # the chance that two independent ends of edges differ
            return Reading(order, 1 - census.agreement), census.held
        return Reading(order, self.links.active_share(state, turn, lockstep)), census.held

    def _count(
        self, state: Array, held: Array, opinion: Array, size: Values, length: int, lockstep: bool
    ) -> tuple[Array, _Holders]:
        """One pass over the nodes."""
        row = (opinion - ONE) * np.uint32(length)

        def count_chunk(
            offset: Values, width: int, so_far: tuple[Array, _Holders]
        ) -> tuple[Array, _Holders]:
            held, (number, share_of_ends) = so_far
            holds = read_chunk(state, offset, width).astype(jnp.uint32) == opinion
            holds &= chunk_indices(offset, width) < size
            counts = read_chunk(held, row + offset, width) + as_count(holds)
            if self.share_of_ends is not None:
                shares = read_chunk(self.share_of_ends, offset, width)
                share_of_ends += jnp.where(holds, shares, 0).sum()
            holders = _Holders(number + holds.sum(dtype=jnp.uint32), share_of_ends)
            return write_chunk(held, row + offset, counts), holders

        nobody = _Holders(jnp.uint32(0), jnp.zeros(()))
        return in_chunks(size, count_chunk, (held, nobody), length, lockstep)

    def _with_holders(self, census: _Census, holders: _Holders, size: Values) -> _Census:
        excess = self.opinions * holders.number.astype(float) - size.astype(float)
        return _Census(
            census.held,
            _Holders(*map(jnp.add, census.holders, holders)),
            census.imbalance + excess**2,
            census.agreement + holders.share_of_ends**2,
        )
