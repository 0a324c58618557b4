"""Makes changes one at a time, by Gillespie's direct method.

The next change comes after an exponential time whose rate is the sum of all the nodes' rates. It is
that of a node drawn in proportion to its rate, and the new opinion is drawn likewise. The change
then alters the rates of the node and of its listeners, and of nobody else.

A block has up to `BLOCK` changes. Their random numbers are fixed by the block's key and their
place in it. So a block that pauses before a change draws that same change when it resumes.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.bits import Words, exponential, uniform
from ..._base.types import Flag, Values
from ..forward.counting import Change
from ..forward.flips import AbstractFlips
from ..xla.indexing import CHUNK, ONE, ZERO, as_count, get, put
from ..xla.kernels import both_words, unfused
from .costs import cost_of_change
from .tree import Tree, draw_index, draw_node, total_rate, with_rate

BLOCK = CHUNK

# Random streams under a block's key. The first gives a wait and a new opinion for each change, and
# the second gives each level of the tree a number.
_WAIT_STREAM = 300
_LEVEL_STREAM = 301


class Ledger(NamedTuple):
    """A state, and all that is kept up to date with it."""

    state: Array
    tally: Array
    tree: Tree  # of the nodes' rates


class Trail(NamedTuple):
    """Which nodes have changed."""

    journal: Array  # the nodes in the order of their changes, as far as there is room
    entries: Array  # how many; it stops at the journal's last entry, which means too many
    moved: Array  # for each node, 1 if it has changed since `patience.py` last looked
    holders: Array  # how many nodes hold each opinion


class Progress(NamedTuple):
    """How far a block has come."""

    changes: Array  # that it has made
    elapsed: Array  # until the last of them
    credit: Array  # as in `costs.py`; the block ends early if it falls below zero


class Block(NamedTuple):
    """The state of a block of changes."""

    ledger: Ledger
    trail: Trail
    progress: Progress
    pending: Change  # drawn, and not yet in the ledger or the trail
    total: Array  # the rate of all the changes that could come next
    spent: Array  # the cost of the changes since the block began or resumed
    pauses: Array  # whether the next change would come after the checkpoint
    going: Array


class _Told(NamedTuple):
    """The state of the loop over the listeners of a node that has changed."""

    tally: Array
    tree: Tree


class _Draws(NamedTuple):
    """The random numbers of a block. Each array has an entry for each change."""

    waits: Array  # of mean 1
    opinions: Array  # uniform
    levels: list[Array]  # uniform


class Changes(eqx.Module):
    """The moves of one process on `size` nodes."""

    flips: AbstractFlips
    size: Values

    lockstep: ClassVar[bool] = False

    def counted(self, ledger: Ledger) -> Ledger:
        """The ledger of `ledger.state`, at a cost of O(nodes + arcs)."""
        state = ledger.state
        tally = self.flips.counting.counted(ledger.tally, state, self.size, self.size)

        def enter(node: Array, tree: Tree) -> Tree:
            return with_rate(tree, node, self.flips.total(node, state, tally))

        with jax.named_scope("per_event"):  # the name by which the tests find the compiled loop
            return Ledger(state, tally, lax.fori_loop(ZERO, self.size, enter, ledger.tree))

    def applied(self, ledger: Ledger, change: Change) -> Ledger:
        """The ledger after a `change`, which may be from an opinion to the same."""
        counting = self.flips.counting
        listeners = counting.listeners
        state = put(ledger.state, change.node, change.new)
        first, stop = self._listeners_of(change.node)

        # Each array is written before it is read, or XLA would copy it at every turn.
        def tell(entry: Array, told: _Told) -> _Told:
            tally = told.tally
            is_own_turn = entry == stop  # which spares a second copy of this code
            node = jnp.where(is_own_turn, change.node, get(listeners.nodes, entry))
            weight = jnp.where(is_own_turn, ZERO, listeners.weight(entry))
            for column, gain in counting.gains(node, weight, change):
                tally = put(tally, column, get(tally, column) + gain)
            return _Told(tally, with_rate(told.tree, node, self.flips.total(node, state, tally)))

        end = jnp.where(change.old == change.new, first, stop + ONE)
        with jax.named_scope("per_event"):
            told = lax.fori_loop(first, end, tell, _Told(ledger.tally, ledger.tree))
        return Ledger(state, told.tally, told.tree)

    def run(
        self,
        ledger: Ledger,
        trail: Trail,
        progress: Progress,
        key: Words,
        time_left: Values,
        earning: Values,
        live: Flag,
    ) -> Block:
        """Go on with a block until it ends, or until a change would come after `time_left`.

        That time counts from the block's start. The credit grows by `earning` in unit time.
        """
        draws = _draws(key, len(ledger.tree), self.lockstep)

        # Each change waits for the next turn, so that its writes come before that turn's reads.
        def turn(before: Block) -> Block:
            ledger = self.applied(before.ledger, before.pending)
            trail = _extended(before.trail, before.pending)
            changes, elapsed, credit = before.progress

            total = total_rate(ledger.tree)
            change = self._drawn(ledger, draws, changes)
            wait = get(draws.waits, changes) / total
            first, stop = self._listeners_of(change.node)
            cost = cost_of_change(stop - first)

            # Whether a block ends must not depend on the change that would come next.
            is_open = (changes < BLOCK) & (credit >= 0) & (total > 0)
            going = is_open & (elapsed + wait <= time_left)
            progress = Progress(
                changes=changes + as_count(going),
                elapsed=jnp.where(going, elapsed + wait, elapsed),
                credit=jnp.where(going, credit + (earning / total - cost), credit),
            )
            spent = before.spent + cost
            return Block(ledger, trail, progress, change, total, spent, is_open & ~going, going)

        nothing = jnp.zeros(())
        no_change = Change.none(self.size)
        false = jnp.array(False)
        start = Block(ledger, trail, progress, no_change, nothing, nothing, false, jnp.array(live))
        return self._to_the_end(turn, start)

    def _to_the_end(self, turn: Callable[[Block], Block], start: Block) -> Block:
        with jax.named_scope("per_event"):
            return lax.while_loop(lambda block: block.going, turn, start)

    def _listeners_of(self, node: Array) -> tuple[Array, Array]:
        """The range of their entries."""
        rows = self.flips.counting.listeners.rows
        return get(rows, node), get(rows, node + ONE)

    def _drawn(self, ledger: Ledger, draws: _Draws, place: Array) -> Change:
        node = draw_node(ledger.tree, [get(level, place) for level in draws.levels])
        old = get(ledger.state, node).astype(jnp.uint32)
        if self.flips.opinions == 2:
            return Change(node, old, old ^ ONE)
        rates = self.flips.rates(node, ledger.state, ledger.tally)
        return Change(node, old, draw_index(list(rates), get(draws.opinions, place)))


def _extended(trail: Trail, change: Change) -> Trail:
    node, old, new = change
    last_entry = len(trail.journal) - 1
    return Trail(
        journal=put(trail.journal, trail.entries, node),
        entries=jnp.minimum(trail.entries + as_count(old != new), last_entry),
        moved=put(trail.moved, node, 1),
        holders=change.moved(trail.holders),
    )


def _draws(key: Words, levels: int, lockstep: bool) -> _Draws:
    wait_words, opinion_words = both_words(key, _WAIT_STREAM, ZERO, BLOCK, lockstep)
    pairs = both_words(key, _LEVEL_STREAM, ZERO, (levels + 1) // 2 * BLOCK, lockstep)

    def as_numbers() -> _Draws:
        words = [pairs[level % 2][level // 2 * BLOCK :][:BLOCK] for level in range(levels)]
        by_level = [jnp.asarray(uniform(one)) for one in words]
        return _Draws(exponential(wait_words), jnp.asarray(uniform(opinion_words)), by_level)

    return unfused(key, as_numbers)
