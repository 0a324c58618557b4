"""Draws the initial opinions of a chain, a chunk of nodes at a time.

`build_sampler` turns each kind of start in `_process/starts.py` into a sampler that a compiled loop
can hold. A node's random word depends only on the chain's key and the node's index, so the state is
the same however the nodes are divided into chunks.

The forward loop asks a sampler for every node's opinion. The dual, whose walkers need only be given
opinions in some order, asks how many in a row would be alike.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import namespace
from ..._base.bits import Words, below, stream, uniform
from ..._base.types import Values
from ..._process.starts import AbstractStart, Chances, Exactly, Shares, State
from ..xla.control import in_chunks
from ..xla.indexing import CHUNK, ONE, ZERO, chunk_indices, read_chunk, write_chunk
from ..xla.kernels import unfused
from .categorical import Categorical
from .tables import Capacity, machine_floats, unsigned

Chunks = Callable[[Values, int], Values]  # from an offset and a width to those nodes' values

_START_STREAM = 0  # the random stream, under the chain's own key


class AbstractSampler(eqx.Module):
    """A law of initial states. Its methods are for `size` nodes, in arrays of `length` entries."""

    @abc.abstractmethod
    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        """One draw of the state, as a function that gives any chunk of it."""

    def first_run(
        self, key: Words, size: Values, length: int, lockstep: bool
    ) -> tuple[Array, Array]:
        """The first opinion that is drawn, and how many like it are drawn before any other."""
        opinions = self.opinions(key, size, length, lockstep)
        first = opinions(ZERO, 1)[0]

        def differs(offset: Values, width: int) -> Values:
            return opinions(offset, width) != first

        run = _first_node_where(differs, size, length, lockstep)
        return jnp.asarray(first, jnp.int32), run


class Independent(AbstractSampler):
    """Each node draws its opinion from `shares`, independently of the others."""

    shares: Categorical

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        def draw(offset: Values, width: int) -> Array:
            words = unfused(key, lambda: stream(key, _START_STREAM, offset, width)[0])
            return self.shares.draw(words)

        return draw


class _Lottery(NamedTuple):
    """The latest attempt to choose a given number of nodes by their random tickets."""

    attempts: Array  # how many have been made, which is also the random stream of the next
    tickets: Array  # 31 random bits for each node
    cut: Array  # a node is chosen if its ticket is under this
    chosen: Array  # how many nodes that is


class _Bisection(NamedTuple):
    """The state of the search for a lottery's cut, which settles its bits from the highest down."""

    cut: Array  # with the bits settled so far
    chosen: Array  # how many tickets are under it
    bit: Array  # the next bit to try, as a power of two


class Counted(AbstractSampler):
    """Exactly `count` nodes, chosen uniformly, hold opinion 1. The others hold 0."""

    count: Values

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        """Each node draws a ticket, and the `count` nodes with the lowest tickets hold 1."""
        wanted = jnp.minimum(self.count, size)

        def attempt(last: _Lottery) -> _Lottery:
            def draw_tickets(offset: Values, width: int, tickets: Array) -> Array:
                # One bit is dropped, so that there is a cut above every ticket.
                return write_chunk(
                    tickets, offset, stream(key, last.attempts, offset, width)[0] >> 1
                )

            tickets = in_chunks(size, draw_tickets, last.tickets, length, lockstep)
            found = _find_cut(tickets, wanted, size, lockstep)
            return _Lottery(last.attempts + ONE, tickets, found.cut, found.chosen)

        # If tickets tie at the cut, no cut gives the number wanted. All are then drawn again, which
        # favours no node.
        zero = jnp.uint32(0)
        start = _Lottery(zero, jnp.zeros(length, jnp.uint32), cut=zero, chosen=zero)
        lottery = lax.while_loop(lambda lottery: lottery.chosen != wanted, attempt, start)
        return lambda offset, width: read_chunk(lottery.tickets, offset, width) < lottery.cut

    def first_run(
        self, key: Words, size: Values, length: int, lockstep: bool
    ) -> tuple[Array, Array]:
        """Draws from an urn without replacement, which spares the lottery's passes over all nodes.

        After n draws that were all alike, `size - n` opinions are left, and `alike - n` of them are
        like the first. The next draw differs unless its uniform rank in the urn is under that.
        """

        def rank(offset: Values, width: int) -> Array:
            word, second_word = stream(key, _START_STREAM, offset, width)
            left = size - jnp.minimum(chunk_indices(offset, width), size - ONE)
            value, accepted = below(word, left)
            # No draw here can be null, so a rejected one is replaced by a second, which is kept.
            second_value, _ = below(second_word, left)
            return jnp.where(accepted, value, second_value)

        first_is_one = rank(ZERO, 1)[0] < self.count
        alike = jnp.where(first_is_one, self.count, size - self.count)

        def differs(offset: Values, width: int) -> Array:
            drawn = chunk_indices(offset, width)
            return (drawn > 0) & (rank(offset, width) + drawn >= alike)

        return first_is_one.astype(jnp.int32), _first_node_where(differs, size, length, lockstep)


def _find_cut(tickets: Array, wanted: Array, size: Values, lockstep: bool) -> _Bisection:
    """A cut with `wanted` of the first `size` tickets under it, or with fewer if they tie there.

    Bisection is faster than a sort, which a native kernel could not hold in any case.
    """

    def unsettled(search: _Bisection) -> Array:
        return (search.chosen != wanted) & (search.bit > 0)

    def try_bit(search: _Bisection) -> _Bisection:
        cut, chosen, bit = search

        def count_chunk(offset: Values, width: int, total: Array) -> Array:
            is_under = read_chunk(tickets, offset, width) < (cut | bit)
            is_node = chunk_indices(offset, width) < size
            return total + (is_under & is_node).sum(dtype=jnp.uint32)

        under = in_chunks(size, count_chunk, jnp.uint32(0), len(tickets), lockstep)
        fits = under <= wanted
        return _Bisection(
            cut=jnp.where(fits, cut | bit, cut), chosen=jnp.where(fits, under, chosen), bit=bit >> 1
        )

    start = _Bisection(cut=jnp.uint32(0), chosen=jnp.uint32(0), bit=jnp.uint32(2**31))
    return lax.while_loop(unsettled, try_bit, start)


class Distinct(AbstractSampler):
    """Each node holds an opinion of its own, which is its index."""

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        return chunk_indices

    def first_run(
        self, key: Words, size: Values, length: int, lockstep: bool
    ) -> tuple[Array, Array]:
        """No two opinions are alike, so the run has length 1.

        The winner is reported as -1, for unknown. It is the node from which all the others descend,
        and a draw that ignores positions cannot say which that is.
        """
        return jnp.int32(-1), jnp.uint32(1)


class Zeros(AbstractSampler):
    """Every node holds 0. The active loop sets a few seeds among them."""

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        return lambda offset, width: jnp.zeros(width, jnp.uint32)


class Given(AbstractSampler):
    """Each node holds its entry of `values`, plus 1 with its entry of `chances`, if given."""

    values: Values
    chances: Values | None

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        def draw(offset: Values, width: int) -> Array:
            values = read_chunk(self.values, offset, width)
            if self.chances is None:
                return values
            level = uniform(stream(key, _START_STREAM, offset, width)[0])
            is_raised = level <= read_chunk(self.chances, offset, width)
            return values + is_raised.astype(jnp.uint32)

        return draw


class Uncertain(AbstractSampler):
    """Each node draws its opinion from chances of its own.

    Attributes:
        limits: For each opinion but the last, each node's chance of that one or an earlier one.
    """

    limits: tuple[Values, ...]

    @classmethod
    def of(cls, chances: np.ndarray, lengths: Capacity) -> "Uncertain":
        """The sampler for `chances` [node, opinion]."""
        cumulative = chances.cumsum(axis=1).T[:-1]
        return cls(tuple(lengths.by_node(machine_floats(limit)) for limit in cumulative))

    def opinions(self, key: Words, size: Values, length: int, lockstep: bool) -> Chunks:
        def draw(offset: Values, width: int) -> Array:
            level = uniform(stream(key, _START_STREAM, offset, width)[0])
            opinion = jnp.zeros(width, jnp.uint32)
            for limit in self.limits:
                opinion += (level > read_chunk(limit, offset, width)).astype(jnp.uint32)
            return opinion

        return draw


class _Scan(NamedTuple):
    """The state of a search through the nodes."""

    offset: Array  # of the next chunk
    found: Array  # the node that was sought, or the number of nodes while there is none


def _first_node_where(holds: Chunks, size: Values, length: int, lockstep: bool) -> Array:
    """The first node of which `holds` is true, or `size`. Later chunks are never drawn."""
    width = length if lockstep else CHUNK

    def searching(scan: _Scan) -> Array:
        return (scan.offset < size) & (scan.found == size)

    def search_chunk(scan: _Scan) -> _Scan:
        matches = jnp.where(holds(scan.offset, width), chunk_indices(scan.offset, width), size)
        return _Scan(scan.offset + width, jnp.minimum(matches.min(), size))

    return lax.while_loop(searching, search_chunk, _Scan(jnp.uint32(0), jnp.asarray(size))).found


def build_sampler(start: AbstractStart, lengths: Capacity) -> AbstractSampler:
    """The sampler of a start that has been checked against its network."""
    if isinstance(start, Shares):
        return Independent(Categorical.of(start.shares))
    if isinstance(start, Exactly):
        return Counted(unsigned(start.count))
    if isinstance(start, State):
        return _given(start.opinions, lengths)
    if isinstance(start, Chances):
        return _given(start.chances, lengths)
    return Distinct()


def _given(values: Values, lengths: Capacity) -> Given:
    """The sampler for one number a node.

    A trace hides whether floats are opinions or chances of holding 1. Splitting each into a whole
    part and a fraction serves both.
    """
    whole = lengths.by_node(unsigned(values))
    if not namespace(values).issubdtype(values.dtype, np.floating):
        return Given(whole, None)
    return Given(whole, lengths.by_node(machine_floats(values % 1)))
