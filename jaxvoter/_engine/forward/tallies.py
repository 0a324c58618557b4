"""Applies a rule at each event, from the running tallies of `counting.py`.

A rule needs the share of each opinion among a node's sources. Counting them at every event would
cost the node's degree. With tallies an event costs O(1).

`rules.py` builds the tables that these classes hold.
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import opaque
from ..._base.bits import uniform
from ..._base.types import Flag, Values
from ..._process.responses import Response, are_sound
from ..xla.batch import UNROLLED_TURNS
from ..xla.indexing import ONE, ZERO, get, put
from .counting import AbstractCounting, Change, shares_heard
from .events import Events
from .listeners import Windows
from .notes import Look, Moment, Notes, blank_notes, noted

# Up to this many opinions, running sums are taken as the row sums of a triangular matrix. That
# is plain array code, but its work is quadratic. The limit is a rule of thumb. The two ways may
# round differently, so moving it could change the results for a key.
FEW_OPINIONS = 8


class Applied(NamedTuple):
    """What has come of some events."""

    state: Array
    tally: Array | None  # None if no tallies are kept
    last_change: Array  # the events up to and including the last that changed an opinion, or 0
    sound: Array  # whether all the chances that the rule gave were probabilities
    notes: Notes = None  # on the latest chunk of events, if anybody looked


class _Applying(NamedTuple):
    """The state of `AbstractTally.apply` between two events."""

    state: Array  # without the pending change
    tally: Array  # without it too
    pending: Change  # what the latest event decided
    last_change: Array  # as in `Applied`, with the pending change counted
    sound: Array  # as in `Applied`
    notes: Notes  # on the events so far


class AbstractTally(AbstractCounting):
    """Tallies for a rule. A subclass says how a node's tally decides its next opinion.

    Attributes:
        lasting: For each opinion, whether the rule can never leave a consensus on it.
    """

    lasting: Values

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

    def _situation(
        self, events: Events, i: Array, state: Array, tally: Array
    ) -> tuple[Array, Array]:
        """The `row` and the `heard` of the node that acts in event i."""
        node = get(events.copier, i)
        return node, self.heard(node, state, tally)

    def _decided(
        self, events: Events, i: Array, state: Array, tally: Array, spare: Values
    ) -> tuple[Change, Flag]:
        """What event i does, and whether the rule's chances were sound."""
        assert events.toss is not None
        node = get(events.copier, i)
        old = get(state, node).astype(jnp.uint32)
        row, heard = self._situation(events, i, state, tally)
        new, is_sound = self.next_opinion(row, old, heard, get(events.toss, i))
        if events.sources:  # there is noise, whose source is the holder of an opinion
            source = get(events.sources[0], i)
            new = jnp.where(source > spare, source - spare - ONE, new)
        is_null = node == spare
        return Change(node, old, jnp.where(is_null, old, new)), is_sound | is_null

    def apply(
        self,
        state: Array,
        tally: Array,
        events: Events,
        spare: Values,
        look: Look | None = None,
    ) -> Applied:
        """Apply a chunk of events in order, keeping the tallies up to date."""
        lockstep = isinstance(self.listeners, Windows)

        def with_pending_change(loop: _Applying) -> tuple[Array, Array]:
            state = put(loop.state, loop.pending.node, loop.pending.new)
            return state, self.announced(loop.tally, loop.pending, spare)

        def apply_event(i: Array, before: _Applying) -> _Applying:
            # Each change waits for the next turn, so that its writes come before that turn's reads.
            # If a turn read first and wrote last, XLA could copy both arrays at every event.
            state, tally = with_pending_change(before)

            (node, old, new), is_sound = self._decided(events, i, state, tally, spare)
            notes = noted(before.notes, look, Moment(i, state, tally, new.astype(state.dtype)))
            if lockstep:  # a read that was put off until after the next write would need a copy
                old, new, notes = opaque((old, new, notes))

            last_change = jnp.where(new != old, i + ONE, before.last_change)
            sound = before.sound & is_sound
            return _Applying(state, tally, Change(node, old, new), last_change, sound, notes)

        count = len(events.copier)
        notes = blank_notes(look, count, state, tally)
        start = _Applying(state, tally, Change.none(spare), jnp.uint32(0), jnp.array(True), notes)
        unroll = UNROLLED_TURNS if lockstep else 1
        with jax.named_scope(f"per_event_x{unroll}"):  # by which the tests find the compiled loop
            end = lax.fori_loop(ZERO, np.uint32(count), apply_event, start, unroll=unroll)

        state, tally = with_pending_change(end)
        return Applied(state, tally, end.last_change, end.sound, end.notes)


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
        return shares_heard(heard, get(self.totals, row))

    def chances(self, row: Array, own: Array, heard: Array) -> Array:
        """The chance of each opinion, as the rule gives it to a node that wakes."""
        return self.response.at(row).chances(own, self.shares(row, heard), get(self.degrees, row))

    def next_opinion(self, row: Array, own: Array, heard: Array, toss: Array) -> tuple[Array, Flag]:
        opinions = np.arange(self.columns, dtype=np.uint32)
        chances = self.chances(row, own, heard)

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
    """`jnp.cumsum`, in a form that suits a scalar loop."""
    if len(chances) > FEW_OPINIONS:
        return jnp.cumsum(chances)
    lower_triangle = np.tri(len(chances), dtype=bool)
    return jnp.where(lower_triangle, chances[None, :], 0).sum(axis=1)
