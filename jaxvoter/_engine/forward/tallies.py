"""Applies a rule at each event, from a running tally of what each node hears.

A rule needs the share of each opinion among a node's sources. Counting them at every event would
cost the node's degree. Instead every node keeps a tally: for each opinion, the total weight of its
sources that hold it. An event then costs O(1), and only a change of opinion visits the nodes that
listen to the one that changed. The weights are whole numbers, so a tally never drifts.

The tallies of all nodes are one flat array of unsigned words, with `columns` for each node. Opinion
0 is not counted, since its weight is what the others leave over. So the tallies of the state in
which all hold 0 are all zero, and those of any other state follow by announcing each node's change
from 0.

`rules.py` builds the tables that these classes hold.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.bits import uniform
from ..._base.types import Flag, Values
from ..._process.responses import Response, are_sound
from ..draws.tables import unsigned
from ..xla.control import Arrays, Writes, in_chunks, scalar_for
from ..xla.indexing import ONE, ZERO, get, put, read_chunk, write_chunk
from .events import Events
from .notes import Look, Moment, Notes, blank_notes, noted

# Up to this many opinions, running sums are taken as the row sums of a triangular matrix. That
# is plain array code, but its work is quadratic. The limit is a rule of thumb. The two ways may
# round differently, so moving it could change the results for a key.
_FEW_OPINIONS = 8


class Listeners(eqx.Module):
    """Who hears each node: the arcs of the network, grouped by their source.

    Attributes:
        rows: The listeners of node j are the entries `rows[j]:rows[j + 1]` of the other arrays. The
            spare, and every node beyond it, has none.
        nodes: The listener of each entry.
        weights: What each entry counts for in its listener's tally. None if each counts for 1.
    """

    rows: Values
    nodes: Values
    weights: Values | None


class Applied(NamedTuple):
    """What has come of some events."""

    state: Array
    tally: Array | None  # None if no tallies are kept
    last_change: Array  # the events up to and including the last that changed an opinion, or 0
    sound: Array  # whether all the chances that the rule gave were probabilities
    notes: Notes = None  # on the latest chunk of events, if anybody looked


class Change(NamedTuple):
    """A node's move from one opinion to another. If the two are the same, nothing happens."""

    node: Array
    old: Array
    new: Array


class _Applying(NamedTuple):
    """The state of `AbstractTally.apply` between two events."""

    state: Array  # without the pending change
    tally: Array  # without it too
    pending: Change  # what the latest event decided
    last_change: Array  # as in `Applied`, with the pending change counted
    sound: Array  # as in `Applied`
    notes: Notes  # on the events so far


class AbstractTally(eqx.Module):
    """The fixed tables by which tallies are kept. The tallies themselves belong to a chain.

    A subclass says how a node's tally decides its next opinion.

    Attributes:
        listeners: Who hears each node.
        lasting: For each opinion, whether the rule can never leave a consensus on it.
    """

    listeners: Listeners
    lasting: Values

    @property
    @abc.abstractmethod
    def columns(self) -> int:
        """The words in each node's tally.

        If there is one, it is for opinion 1. Otherwise there is one for each opinion, and that of
        opinion 0 is written, to save a branch, but means nothing.
        """

    @property
    def calls_rule(self) -> bool:
        """Whether the rule's own code runs at each event."""
        return False

    @abc.abstractmethod
    def next_opinion(self, row: Array, own: Array, heard: Array, toss: Array) -> tuple[Array, Flag]:
        """What a node takes, and whether the rule's chances were sound.

        Args:
            row: The node's row in the tables, which on a static network is its number.
            own: Its opinion.
            heard: The `columns` words of its tally.
            toss: A random word.
        """

    def heard(self, node: Array, tally: Array) -> Array:
        """A node's own words among the tallies of all."""
        return read_chunk(tally, node * self.columns, self.columns)

    def _situation(
        self, events: Events, i: Array, state: Array, tally: Array
    ) -> tuple[Array, Array]:
        """The `row` and the `heard` of the node that acts in event i."""
        node = get(events.copier, i)
        return node, self.heard(node, tally)

    def counted(
        self, tally: Array, state: Array, size: Values, spare: Values, lockstep: bool
    ) -> Array:
        """The tallies of `state`, written over `tally`.

        `size` is the number of nodes. A caller that will not use the result may give 0 instead,
        which skips the work without a branch.
        """

        def clear(offset: Values, width: int, tally: Array) -> Array:
            return write_chunk(tally, offset, jnp.zeros(width, jnp.uint32))

        def announce(node: Array, tally: Array) -> Array:
            opinion = get(state, node).astype(jnp.uint32)
            return self._announced(tally, Change(node, jnp.uint32(0), opinion), spare, lockstep)

        tally = in_chunks((size + ONE) * self.columns, clear, tally, len(tally), lockstep)
        # In lockstep, a count that may differ between chains would make vmap select over whole
        # arrays at each turn. So the loop runs through the padding too, which nobody hears.
        stop = unsigned(len(self.listeners.rows) - 1) if lockstep else size
        return lax.fori_loop(ZERO, stop, announce, tally)

    def apply(
        self,
        state: Array,
        tally: Array,
        events: Events,
        spare: Values,
        lockstep: bool,
        look: Look | None = None,
    ) -> Applied:
        """Apply a chunk of events in order, keeping the tallies up to date."""
        tosses = events.toss
        assert tosses is not None

        def with_pending_change(loop: _Applying) -> tuple[Array, Array]:
            state = put(loop.state, loop.pending.node, loop.pending.new)
            return state, self._announced(loop.tally, loop.pending, spare, lockstep)

        def apply_event(i: Array, before: _Applying) -> _Applying:
            # Each change waits for the next turn, so that its writes come before that turn's reads.
            # If a turn read first and wrote last, XLA could copy both arrays at every event.
            state, tally = with_pending_change(before)

            node = get(events.copier, i)
            old = get(state, node).astype(jnp.uint32)
            row, heard = self._situation(events, i, state, tally)
            new, is_sound = self.next_opinion(row, old, heard, get(tosses, i))
            if events.sources:  # there is noise, whose source is the holder of an opinion
                source = get(events.sources[0], i)
                new = jnp.where(source > spare, source - spare - ONE, new)
            is_null = node == spare
            new = jnp.where(is_null, old, new)

            last_change = jnp.where(new != old, i + ONE, before.last_change)
            sound = before.sound & (is_sound | is_null)
            notes = noted(before.notes, look, Moment(i, state, tally, new.astype(state.dtype)))
            return _Applying(state, tally, Change(node, old, new), last_change, sound, notes)

        zero = jnp.uint32(0)
        no_change = Change(jnp.asarray(spare), zero, zero)
        notes = blank_notes(look, len(tosses), state, tally)
        start = _Applying(state, tally, no_change, zero, sound=jnp.array(True), notes=notes)
        with jax.named_scope("per_event"):  # the name by which the tests find the compiled loop
            end = lax.fori_loop(ZERO, np.uint32(len(tosses)), apply_event, start)

        state, tally = with_pending_change(end)
        return Applied(state, tally, end.last_change, end.sound, end.notes)

    def _announced(self, tally: Array, change: Change, spare: Values, lockstep: bool) -> Array:
        """The tallies once every listener of the node has heard of its change."""
        listeners = self.listeners
        node, old, new = change

        def tell(entry: Array, arrays: Arrays, _: None) -> tuple[Writes, None]:
            first_column = get(listeners.nodes, entry) * self.columns
            weight = ONE if listeners.weights is None else get(listeners.weights, entry)
            # Unsigned words wrap, so adding a negated weight subtracts it.
            gains: list[tuple[Values, Values]]
            if self.columns == 1:
                gains = [(first_column, (new - old) * weight)]
            else:
                gains = [(first_column + old, ZERO - weight), (first_column + new, weight)]
            writes = [(column, get(arrays["tally"], column) + gain) for column, gain in gains]
            return {"tally": writes}, None

        # If nothing changed, the spare's empty list of listeners is run through, to save a branch.
        row = jnp.where(old == new, spare, node)
        first = get(listeners.rows, row)
        stop = get(listeners.rows, row + ONE)
        arrays, _ = scalar_for(stop, tell, {"tally": tally}, None, lockstep, first)
        return arrays["tally"]


class Tabulated(AbstractTally):
    """Looks the rule up in a table, so that its cost does not depend on how it is written.

    This serves two opinions and equal arcs. A node's tally is then the number of its sources that
    hold 1, and a node of degree k can be in only 2 (k + 1) situations.

    Attributes:
        offsets: For each node, where its entries begin in `limits`.
        limits: The chance of a change, out of `events.CERTAIN`, at `offset + 2 * tally + own`.
    """

    offsets: Values
    limits: Values

    @property
    def columns(self) -> int:
        return 1

    def entry(self, row: Array, own: Array, heard: Array) -> Array:
        """Where in `limits` the chance is that a node which holds `own` changes."""
        return get(self.offsets, row) + 2 * heard[0] + own

    def next_opinion(self, row: Array, own: Array, heard: Array, toss: Array) -> tuple[Array, Flag]:
        limit = get(self.limits, self.entry(row, own, heard))
        changes = (toss >> 1) < limit
        return jnp.where(changes, ONE - own, own), np.True_  # the table was checked when built


class Evaluated(AbstractTally):
    """Calls the rule at every event, for more than two opinions or for unequal arcs.

    Attributes:
        response: The rule.
        totals: For each node, the sum of the weights of its arcs.
        degrees: For each node, the number of its arcs.
    """

    response: Response
    totals: Values
    degrees: Values

    @property
    def columns(self) -> int:
        return self.response.opinions

    @property
    def calls_rule(self) -> bool:
        return True

    def shares(self, row: Array, heard: Array) -> Array:
        """The share of each opinion in what a node hears. They are NaN if it hears nobody."""
        opinions = np.arange(self.columns, dtype=np.uint32)
        total = get(self.totals, row)
        counted = jnp.where(opinions > 0, heard, ZERO)
        weights = jnp.where(opinions > 0, counted, total - counted.sum(dtype=jnp.uint32))
        return weights.astype(float) / total.astype(float)

    def next_opinion(self, row: Array, own: Array, heard: Array, toss: Array) -> tuple[Array, Flag]:
        opinions = np.arange(self.columns, dtype=np.uint32)
        shares = self.shares(row, heard)
        chances = self.response.at(row).chances(own, shares, get(self.degrees, row))

        # The chances of a change are laid end to end from zero, where a uniform float is finest.
        # The rest of the unit interval stands for no change.
        change_chances = jnp.where((opinions != own) & (chances > 0), chances, 0)
        interval_ends = _running_sums(change_chances)
        reaches_toss = (uniform(toss) <= interval_ends) & (change_chances > 0)
        no_opinion = self.columns
        new = jnp.where(reaches_toss, opinions, no_opinion).min()

        # A node that hears nobody has shares of 0 / 0, so the rule's answer for it is ignored.
        is_unmoved = new == no_opinion
        hears_nobody = get(self.totals, row) == 0
        return jnp.where(is_unmoved | hears_nobody, own, new), are_sound(chances) | hears_nobody


def _running_sums(chances: Array) -> Array:
    if len(chances) > _FEW_OPINIONS:
        return jnp.cumsum(chances)
    lower_triangle = np.tri(len(chances), dtype=bool)
    return jnp.where(lower_triangle, chances[None, :], 0).sum(axis=1)
