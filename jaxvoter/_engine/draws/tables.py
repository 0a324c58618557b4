"""Look-up tables that draw, in O(1), which node acts and whom it copies.

Node i copies node j at the rate c[i,j]. An event is drawn in two steps. `Copiers` picks i in
proportion to its total rate, the sum of c[i,j] over j. `Sources` then picks j in proportion to
c[i,j]. Each step is a uniform choice if its rates are known to be equal (`Rates.unit` for the
first, `Rates.impartial` for the second), and uses an alias table otherwise.

The tables have a row for each node. On an annealed network they have one for each degree class, and
a further uniform draw picks a member of the class.

After the N nodes comes a spare node, with index N, whose opinion means nothing. It has a spare row
with no arcs. A draw that must have no effect, such as one that an alias table leaves empty, lands
on the spare and is called a null event. Null events take time like any other, and the rates allow
for them, so the real events come at their true rates.
"""

import dataclasses
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import (
    capacity,
    floats,
    gather,
    group_peaks,
    group_shares,
    logsumexp,
    namespace,
    padded,
    safe_log,
)
from ..._base.bits import below
from ..._base.checks import float_type
from ..._base.types import RealLike, Values
from ..._process.rates import Members, Rates
from ..xla.indexing import ONE, as_count, get, padded_length, take
from .alias import FILL, alias_table

# An arc or node drawn less often than this, relative to the average, is not relied on to
# bring consensus. The tables hold its rate to 0.2% at best, and a run would take days.
RESOLUTION = 2.0**-22

# Shared tables of arcs are at least this long, so that the arcs of small networks never call for
# another compilation. It is a rule of thumb, which costs half a megabyte for each word of an arc.
_LEAST_ARCS = 2**17

# The log of a rate may take up this part of a float's range of exponents. The rest is a margin for
# sums over nodes and events, by a rule of thumb.
_USABLE_EXPONENTS = 0.75

# The layouts of the tables. Each is one flat array of unsigned words, so that what one draw needs
# lies together in memory.
ROW_WORDS = 2  # of a row of `Sources` without a wait: its first arc and its number of arcs
ARC_WORDS = 3  # of an arc with an alias: the threshold, its own source and its alias's source
COPIER_WORDS = 2  # of a row of `Copiers`: the threshold and the alias


@dataclasses.dataclass(frozen=True)
class Capacity:
    """Decides the lengths of a loop's arrays.

    Attributes:
        nodes: The most nodes that there is room for.
        shared: Whether other counts are rounded up too, so that many networks get arrays of the
            same lengths and share one compiled program.
        least_arcs: The room for arcs that is then made in any case.
    """

    nodes: int
    shared: bool
    least_arcs: int = _LEAST_ARCS

    def of(self, count: int, least: int) -> int:
        """The capacity for `count` things. If it is shared, it is no less than `least`."""
        return capacity(count, least) if self.shared else count

    def by_node(self, values: Values, words: int = 1) -> Values:
        """An array with `words` entries for each node, padded with zeros to its full length."""
        return padded(values, words * padded_length(self.nodes))

    def by_arc(self, values: Values, words: int = 1) -> Values:
        """An array with `words` entries for each arc, padded with zeros to its full length."""
        num_arcs = len(values) // words
        return padded(values, words * padded_length(self.of(num_arcs, self.least_arcs)))


def machine_floats(values: RealLike) -> Values:
    """`values` in the precision that JAX is set to. Concrete values stay in NumPy."""
    return namespace(values).asarray(values, float_type())


def unsigned(values: Values | int) -> Values:
    """`values` as unsigned 32-bit words, with any fraction cut off. Concrete ones stay in NumPy."""
    return namespace(values).asarray(values).astype(np.uint32)


class Sources(eqx.Module):
    """Whom a node copies when it acts.

    Attributes:
        rows: For each row, its first arc and its number of arcs. For the dual with unequal rates
            the bits of its mean wait follow, so that one cache miss fetches all three.
        arcs: For each arc, its source if the rates are impartial, and otherwise `ARC_WORDS` words.
        members: The nodes in each row of an annealed network. None if each row is one node.
        size: The number of nodes, which is also the index of the spare.
        impartial: Whether all the arcs of a row have one rate, so that no alias is needed.
        stride: The words for each row in `rows`: 2, or 3 with a float32 wait, or 4 with a float64.
    """

    rows: Values
    arcs: Values
    members: Members | None
    size: Values
    impartial: bool = eqx.field(static=True)
    stride: int = eqx.field(static=True)

    @property
    def unit_rate(self) -> float:
        """How often a node of rate 1 must act, given that some of its draws are null."""
        return 1.0 if self.impartial else 1 / FILL

    @property
    def words_needed(self) -> int:
        """The random words that `draw` takes: for the arc, the alias's coin and the member."""
        if self.members is not None:
            return 3
        return 1 if self.impartial else 2

    def row_of(self, node: Values) -> Values:
        """The row of a node, or of each in an array."""
        return node if self.members is None else _read(self.members.node_class, node)

    def member(self, row: Values, word: Values) -> Values:
        """A uniform node of a row, or of each in an array."""
        if self.members is None:
            return row
        rank, _ = below(word, _read(self.members.sizes, row))
        return _read(self.members.nodes, _read(self.members.first, row) + rank)

    def wait(self, node: Values) -> Array:
        """The mean time until a node acts, null events included. The rows must hold the waits."""
        row_start = self.stride * self.row_of(node)
        bits = _read(self.rows, row_start + ROW_WORDS)
        if self.stride == ROW_WORDS + 2:  # a float64, with its low word first
            high_word = _read(self.rows, row_start + (ROW_WORDS + 1))
            bits = (high_word.astype(jnp.uint64) << 32) | bits.astype(jnp.uint64)
        return lax.bitcast_convert_type(bits, float_type())

    def entry_by_coin(self, arc: Values, coin: Values) -> Array:
        """Where `arcs` has the source that a random word picks: the arc's own, or its alias's."""
        threshold_entry = ARC_WORDS * arc
        own_entry = threshold_entry + ONE
        takes_alias = (coin >> 1) >= _read(self.arcs, threshold_entry)
        return own_entry + as_count(takes_alias)

    def draw(self, node: Values, words: list[Array]) -> Array:
        """The source for one node, or the node itself if nothing is copied.

        This is for scalar loops. `forward/events.py` makes the same draw for many nodes at once.
        Both keep the words that `below` would reject, so an arc's chance may be off by 2^-32.
        """
        row_start = self.stride * self.row_of(node)
        degree = get(self.rows, row_start + 1)
        first_arc = get(self.rows, row_start)
        rank, _ = below(words[0], degree)
        entry = first_arc + rank

        if not self.impartial:
            entry = self.entry_by_coin(entry, words[1])
        source = self.member(get(self.arcs, entry), words[-1])

        is_null = degree == 0
        if not self.impartial:
            is_null |= source == self.size
        return jnp.where(is_null, node, source)


def _read(table: Values, index: Values) -> Array:
    """`table[index]`, for one index or for an array of them."""
    return take(table, index) if index.ndim else get(table, index)


class Copiers(eqx.Module):
    """Which row acts next, in the forward loop.

    Attributes:
        table: An alias table over the rows. None under `Rates.unit`, where all nodes act equally
            often and one of them is drawn uniformly.
        choices: The number of rows in the table, or of nodes if there is none. It is also the index
            of the spare among them.
        rate: The events in unit time in the whole network, with those that alias tables make null.
            It is not used on a temporal network, where it changes with the time.
    """

    table: Values | None
    choices: Values
    rate: Values


def build_sources(
    rates: Rates,
    lengths: Capacity,
    by_row: Values | None = None,
    nodes: tuple[np.ndarray, int] | None = None,
    never_null: bool = False,
) -> Sources:
    """The table of sources.

    Args:
        rates: Its rows and arcs.
        lengths: The lengths to which it is padded.
        by_row: From `log_row_rates`, if it is to hold the mean waits too.
        nodes: If the rows are slots, the node of each and the number of nodes.
        never_null: Whether the few draws that an alias table leaves empty go to the row's likeliest
            source instead, for a loop that cannot make up for them by its rate.
    """
    arcs = rates.arcs
    size = arcs.count
    arc_table = unsigned(arcs.source)
    if nodes is not None:
        node_of_slot, size = nodes
        arc_table = unsigned(node_of_slot)[arcs.source]
    if not rates.impartial:
        nobody = _likeliest_sources(rates) if never_null else size
        arc_table = aliased_arcs(rates, names=arc_table, nobody=nobody)

    # Each column has one more entry than there are rows, for the spare.
    columns = [unsigned(arcs.indptr), unsigned(padded(arcs.degrees, arcs.size + 1))]
    if by_row is not None:
        columns += _wait_columns(by_row, rates.impartial)
    rows = lengths.by_node(interleaved(columns), len(columns))

    members = None
    if rates.members is not None:
        members = _with_spare_class(rates.members, lengths)
        size = len(rates.members.nodes)

    return Sources(
        rows=rows,
        arcs=lengths.by_arc(arc_table, 1 if rates.impartial else ARC_WORDS),
        members=members,
        size=unsigned(size),
        impartial=rates.impartial,
        stride=len(columns),
    )


def _likeliest_sources(rates: Rates) -> Values:
    """For each arc, the likeliest source of its copier; or the spare if that copies nobody."""
    arcs = rates.arcs
    xp = namespace(rates)
    top_rates = gather(group_peaks(rates.log_rate, arcs.copier, arcs.size), arcs.copier)
    is_top = (rates.log_rate == top_rates) & (top_rates > -np.inf)
    # Of several, the last is taken. A copier with none keeps the -1.
    candidates = xp.where(is_top, arcs.source, -1)
    chosen = gather(group_peaks(candidates, arcs.copier, arcs.size), arcs.copier)
    return xp.where(chosen < 0, arcs.count, chosen)


def interleaved(columns: list[Values]) -> Values:
    """One flat array that holds the first entry of each column, then the second, and so on."""
    return namespace(columns).stack(columns, axis=1).ravel()


def aliased_arcs(rates: Rates, names: Values, nobody: int | Values) -> Values:
    """An alias table over the arcs of each row, with `ARC_WORDS` words for each arc.

    A draw gives an arc's entry of `names`, such as its source, or `nobody` if it is null.
    """
    arcs = rates.arcs
    xp = namespace(rates)
    shares, _ = group_shares(rates.log_rate, arcs.copier, arcs.size)

    # The arcs that only pad the arrays are given an empty row, and so have no mass.
    begin = gather(arcs.indptr, arcs.copier)
    end = gather(arcs.indptr, arcs.copier + 1)
    is_padding = xp.arange(len(names), dtype=np.int32) >= arcs.indptr[-1]
    threshold, alias = alias_table(shares, begin, xp.where(is_padding, begin, end))

    # Storing the alias's name in place of the alias saves a look-up at every draw.
    alias_names = xp.where(alias < 0, unsigned(nobody), gather(names, alias))
    return interleaved([threshold, names, alias_names])


def _wait_columns(by_row: Values, impartial: bool) -> list[Values]:
    """The bits of each row's mean wait, as one or two columns of words. The spare never acts."""
    xp = namespace(by_row)
    # With an alias table a node must act a little more often, to make up for its null draws.
    waits = xp.exp(-by_row) * (1 if impartial else FILL)
    waits = machine_floats(xp.append(waits, np.inf))
    return list(waits.view(np.uint32).reshape(len(waits), -1).T)


def _with_spare_class(members: Members, lengths: Capacity) -> Members:
    """`members` at their full lengths, with one more class that holds the spare node alone."""
    spare_node = len(members.nodes)
    spare_class = len(members.sizes)

    def extended(values: Values, last: int) -> Values:
        return lengths.by_node(namespace(values).append(values, np.uint32(last)))

    return Members(
        node_class=extended(members.node_class, spare_class),
        nodes=extended(members.nodes, spare_node),
        first=extended(members.first, spare_node),
        sizes=extended(members.sizes, 1),
    )


def build_copiers(rates: Rates, sources: Sources, by_row: Values, lengths: Capacity) -> Copiers:
    """The table of copiers to go with `sources`. `by_row` is from `log_row_rates`."""
    if rates.unit:
        rate = floats(sources.size) * sources.unit_rate
        return Copiers(None, sources.size, machine_floats(rate))

    arcs = rates.arcs
    log_rates = _of_all_members(rates, by_row)
    xp = namespace(log_rates)

    # All the rows are the entries of a single alias table, except the spare nodes of a stack of
    # networks, which are given an empty range.
    zeros = np.zeros(len(log_rates), np.int32)
    shares, log_total = group_shares(log_rates, zeros, 1)
    end = zeros + arcs.real.astype(np.int32) * arcs.count
    threshold, alias = alias_table(shares, zeros, end)
    alias = xp.where(alias < 0, unsigned(arcs.count), unsigned(alias))
    table = lengths.by_node(interleaved([threshold, alias]), COPIER_WORDS)

    rate = xp.exp(log_total[0]) * sources.unit_rate / FILL
    return Copiers(table, unsigned(arcs.count), machine_floats(rate))


def log_row_rates(rates: Rates) -> Values:
    """The log of the rate at which a node of each row copies. Other functions call it `by_row`."""
    arcs = rates.arcs
    if not rates.impartial:
        _, log_totals = group_shares(rates.log_rate, arcs.copier, arcs.size)
        return log_totals
    of_first_arc = gather(rates.log_rate, arcs.indptr[:-1])
    xp = namespace(of_first_arc)
    return xp.where(arcs.degrees > 0, of_first_arc + safe_log(arcs.degrees), -np.inf)


def total_rate(rates: Rates, by_row: Values) -> Values:
    """The number of copies in unit time in the whole network."""
    return namespace(by_row).exp(logsumexp(_of_all_members(rates, by_row)))


def _of_all_members(rates: Rates, by_row: Values) -> Values:
    """The log of the rate at which all the nodes of each row copy, taken together."""
    return by_row if rates.members is None else by_row + safe_log(rates.members.sizes)


def rate_limit() -> float:
    """The largest |log| of a node's rate for which times and their sums stay finite."""
    return math.log(np.finfo(float_type()).max) * _USABLE_EXPONENTS


def rates_in_range(by_row: Values) -> Values:
    """Whether every node that acts at all has a rate within `rate_limit`."""
    never_acts = by_row == -np.inf
    return (never_acts | (namespace(by_row).abs(by_row) < rate_limit())).all()


def resolved_arcs(rates: Rates, by_row: Values, forward: bool) -> Values | None:
    """Which arcs fire often enough for a run to wait for them; None if all that fire do.

    An arc is judged against the average arc of its row. The `forward` loop must first draw the row,
    so there the row is judged against the average row too. Being above the average in one of those
    draws does not make up for being rare in the other.
    """
    draws_rows_unevenly = forward and not rates.unit
    if rates.impartial and not draws_rows_unevenly:
        return None

    arcs = rates.arcs
    xp = namespace(rates)
    arc_over_average = rates.log_rate + gather(safe_log(arcs.degrees) - by_row, arcs.copier)
    log_frequency = xp.minimum(arc_over_average, 0)
    if forward:
        row_over_average = by_row - logsumexp(by_row) + safe_log(arcs.count)
        log_frequency += gather(xp.minimum(row_over_average, 0), arcs.copier)
    return log_frequency >= math.log(RESOLUTION)
