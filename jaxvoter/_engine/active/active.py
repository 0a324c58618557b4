"""The active loop, which skips the events that change nothing (Bortz, Kalos and Lebowitz 1975).

It keeps every node's rate of change, and draws the next change from those. A change costs much more
than an event of the forward loop, and more still at a hub. So this loop wins where few events
change anything, as when a mutant spreads along a ring or a cascade dies out.

It is built around a forward loop, whose start, clock, checkpoints and snapshots it uses. If it
`switches`, it also hands the chain to that loop whenever `costs.py` finds it the faster.

A chain is frozen when its total rate is zero, which takes no test. A consensus that lasts is one
kind of frozen state.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.bits import Words
from ..._base.types import Flag, Values
from .. import patience
from ..draws.clock import Clock
from ..forward.chain import ForwardChain
from ..forward.flips import AbstractFlips, ByRule
from ..forward.forward import ForwardLoop
from ..forward.observe import count_holders
from ..forward.tallies import FEW_OPINIONS
from ..loop import AbstractLoop, Record
from ..xla.batch import zero_if_idle
from ..xla.control import update_if, update_where
from ..xla.indexing import ZERO, as_count, get, tree_where
from ..xla.kernels import as_one_kernel, can_be_native
from . import costs
from .changes import Block, Changes, Ledger, Progress, Trail
from .lockstep import ChangesInLockstep
from .seeds import MOST_SEEDS, AbstractSeeds, reseeded
from .tree import Tree, blank_tree

T = TypeVar("T")

_COST_PER_CALL = 10**8  # in the nanoseconds of `costs.py`
_MOST_COST = 2.0**30  # of one step, since a budget is an int32


class ActiveChain(eqx.Module):
    """One chain between two steps.

    Attributes:
        base: The state, its tallies, the clock and how the chain has ended. While the chain skips,
            `base.applied` counts the changes of the current block.
        tree: The nodes' rates.
        trail: Which nodes have changed while the chain skipped.
        seeds: The nodes that it started from, if the loop has `seeds`.
        counted: Whether the tallies, the tree and `trail.holders` are those of the state.
        skips: Whether the next block is one of changes, and not one of the forward loop.
        elapsed: The time of the current block of changes so far.
        credit: As in `costs.py`.
        handed_over: The clock's count when the forward loop took over.
        changes: How many it has made in the blocks that skipped, modulo 2^32.
        next_review: That number when `patience.py` looks at the chain next.
    """

    base: ForwardChain
    tree: Tree
    trail: Trail
    seeds: Array
    counted: Array
    skips: Array
    elapsed: Array
    credit: Array
    handed_over: Array
    changes: Array
    next_review: Array

    @property
    def done(self) -> Array:
        return self.base.done

    @property
    def clock(self) -> Clock:
        return self.base.clock

    @property
    def ledger(self) -> Ledger:
        assert self.base.tally is not None
        return Ledger(self.base.state, self.base.tally, self.tree)

    def with_ledger(self, ledger: Ledger) -> "ActiveChain":
        base = dataclasses.replace(self.base, state=ledger.state, tally=ledger.tally)
        return dataclasses.replace(self, base=base, tree=ledger.tree)


class _Step(NamedTuple):
    """A step so far."""

    chain: ActiveChain
    cost: Array


class ActiveLoop(AbstractLoop[ActiveChain]):
    """Runs a process until it is frozen or reaches a horizon.

    Attributes:
        forward: The forward loop of the same process. With `seeds`, its start is all zeros.
        flips: The rates of change.
        seeds: The few nodes that start with an opinion other than 0. None if there may be many.
        skips_at_first: Whether a chain begins by skipping.
        trusted_until: The time after which the rounding of `flips` could show. A loop that
            `switches` leaves the rest of a chain to the forward loop.
        switches: Whether the forward loop's events are ever used.
    """

    forward: ForwardLoop
    flips: AbstractFlips
    seeds: AbstractSeeds | None
    skips_at_first: Values
    trusted_until: Values
    switches: bool = eqx.field(static=True)

    @property
    def events_per_call(self) -> int:
        return _COST_PER_CALL if self._is_native else self.forward.events_per_call

    @property
    def size(self) -> Values:
        return self.forward.size

    @property
    def block_length(self) -> int:
        return self.forward.block_length

    @property
    def has_user_code(self) -> bool:
        return self.forward.has_user_code or isinstance(self.flips, ByRule)

    @property
    def snapshots(self) -> Values | None:
        return self.forward.snapshots

    @property
    def _is_native(self) -> bool:
        """Whether all but `observe` can be native kernels, as they can with a plain rule."""
        flips = self.flips
        if self.lockstep or not isinstance(flips, ByRule):
            return not self.lockstep
        is_plain = can_be_native(flips.counting.response.probabilities)
        # With more, a rule's running sums may be handed to a library, which a kernel cannot call.
        return is_plain and flips.opinions <= FEW_OPINIONS

    def kernel(self, method: Callable[..., T], *arguments: object) -> T:
        if not self._is_native:
            return method(self, *arguments)
        loop = dataclasses.replace(self, forward=self.forward.without_custom_observer())
        return as_one_kernel(method, loop, *arguments)

    def blank(self) -> ActiveChain:
        tally = jnp.zeros(self.length * self.flips.counting.columns, jnp.uint32)
        zero = jnp.uint32(0)
        false = jnp.array(False)
        journal = jnp.zeros(self.length + 2 * MOST_SEEDS, jnp.uint32)
        return ActiveChain(
            base=dataclasses.replace(self.forward.blank(), tally=tally),
            tree=blank_tree(self.capacity),
            trail=Trail(
                journal,
                entries=zero,
                moved=jnp.zeros(self.length, jnp.uint8),
                holders=jnp.zeros(self.flips.opinions, jnp.uint32),
            ),
            seeds=jnp.zeros(MOST_SEEDS, jnp.uint32),
            counted=false,
            skips=false,
            elapsed=jnp.zeros(()),
            credit=jnp.zeros(()),
            handed_over=zero,
            changes=zero,
            next_review=zero,
        )

    def start(self, chain: ActiveChain, key: Words) -> ActiveChain:
        if self.seeds is None:
            base = self.forward.start(chain.base, key)
            # A chain that begins in consensus is done without a step.
            holders = count_holders(base.state, self.size, self.flips.opinions, self.lockstep)
            trail = chain.trail._replace(holders=holders)
            chain = dataclasses.replace(chain, base=base, trail=trail, counted=jnp.array(False))
        else:
            chain = self._seeded(chain, key, self.seeds)
            chain = dataclasses.replace(chain, base=self.forward.at_time_zero(chain.base, key))

        return dataclasses.replace(
            chain,
            skips=jnp.asarray(self.skips_at_first),
            elapsed=jnp.zeros(()),
            credit=self._first_credit,
            handed_over=jnp.uint32(0),
            changes=jnp.uint32(0),
            next_review=jnp.uint32(patience.FIRST_REVIEW),
        )

    def step(self, chain: ActiveChain, live: Flag) -> tuple[ActiveChain, Values]:
        needs_counting = zero_if_idle(live, chain.skips & ~chain.counted)
        # Counting again does no harm, so in lockstep all are counted if any chain needs it.
        with jax.named_scope("seldom"):  # the name by which the experiments leave a branch out
            chain = update_where(
                needs_counting, lambda chain, _: self._counted(chain), chain, self.lockstep
            )
        counting = costs.cost_of_counting(self.size, self._arcs)
        step = _Step(chain, cost=jnp.where(needs_counting, counting, 0))

        if self.switches:
            for is_due, take_step in ((chain.skips, self._skip), (~chain.skips, self._go_forward)):
                step = update_where(zero_if_idle(live, is_due), take_step, step, self.lockstep)
        else:
            step = self._skip(step, live)
        return step.chain, jnp.minimum(step.cost, _MOST_COST)

    def is_due(self, chain: ActiveChain, seen: Values) -> Array:
        return self.forward.is_due(chain.base, seen)

    def observe(self, chain: ActiveChain) -> Record:
        return self.forward.observe(chain.base)

    def finish(self, chain: ActiveChain) -> Record:
        base = chain.base

        def after_skipping() -> Record:
            now = base.clock.after(jnp.zeros(()))
            return self.forward.record(base, now, base.applied, chain.trail.holders)

        if not self.switches:
            return after_skipping()
        return lax.cond(chain.skips, after_skipping, lambda: self.forward.finish(base))

    @property
    def _changes(self) -> Changes:
        return (ChangesInLockstep if self.lockstep else Changes)(self.flips, self.size)

    @property
    def _arcs(self) -> Array:
        return get(self.flips.counting.listeners.rows, self.size)

    @property
    def _costs(self) -> costs.Costs | None:
        if not self.switches:
            return None
        forward = self.forward
        event = costs.cost_of_event(forward.only_copies)
        return costs.Costs.of(event, forward.event_rate, forward.block_size, self.size, self._arcs)

    @property
    def _first_credit(self) -> Array:
        first = jnp.zeros(()) if self._costs is None else jnp.asarray(self._costs.first_credit)
        return costs.credit_of_next_block(self._costs, first)

    def _seeded(self, chain: ActiveChain, key: Words, seeds: AbstractSeeds) -> ActiveChain:
        """`chain` with the state of a new one, by undoing its changes if the journal has all."""
        if self.lockstep:  # where it is quicker to write all the nodes than a few in turn
            nodes = jnp.asarray(seeds.nodes(key, self.size))
            state = seeds.sown(self.forward.initial_state(key, chain.base.state), nodes, self.flips)
            chain = chain.with_ledger(chain.ledger._replace(state=state))
            return dataclasses.replace(chain, counted=jnp.array(False))

        can_undo = chain.counted & (chain.trail.entries < self.size)
        state = update_if(
            ~can_undo, lambda state: self.forward.initial_state(key, state), chain.base.state
        )

        nodes = jnp.asarray(seeds.nodes(key, self.size))
        ledger = chain.ledger._replace(state=state)
        ledger, trail = reseeded(
            self._changes, ledger, chain.trail, can_undo, seeds, old=chain.seeds, new=nodes
        )
        chain = chain.with_ledger(ledger)
        return dataclasses.replace(chain, trail=trail, seeds=nodes, counted=can_undo)

    def _counted(self, chain: ActiveChain) -> ActiveChain:
        ledger = self._changes.counted(chain.ledger)

        holders = count_holders(ledger.state, self.size, self.flips.opinions, self.lockstep)
        trail = chain.trail._replace(holders=holders)
        return dataclasses.replace(chain.with_ledger(ledger), trail=trail, counted=jnp.array(True))

    def _skip(self, step: _Step, live: Flag) -> _Step:
        """One block of changes, or as much of it as precedes a checkpoint."""
        chain = step.chain
        base = chain.base
        to_checkpoint = self.forward.time_to_checkpoint(base)
        to_expiry = (
            jnp.maximum(base.clock.until(self.trusted_until), 0) if self.switches else np.inf
        )
        block = self._changes.run(
            chain.ledger,
            chain.trail,
            Progress(base.applied, chain.elapsed, chain.credit),
            key=base.clock.block_key(base.key),
            time_left=jnp.minimum(to_checkpoint, to_expiry),
            earning=jnp.zeros(()) if self._costs is None else self._costs.earning,
            live=live,
        )

        # A wait has no memory. So one that would pass the expiry may end the block there, with no
        # credit left.
        expires = block.pauses & (to_expiry < to_checkpoint)
        expired = block.progress._replace(elapsed=jnp.asarray(to_expiry), credit=-jnp.ones(()))
        progress = tree_where(expires, expired, block.progress)
        chain = self._after_block(
            chain, block._replace(progress=progress, pauses=block.pauses & ~expires)
        )

        may_give_up = self.forward.may_give_up
        if may_give_up is not None:
            is_due = may_give_up & (chain.changes >= chain.next_review) & ~chain.done
            with jax.named_scope("seldom"):
                chain = update_if(zero_if_idle(live, is_due), self._reviewed, chain)
        return _Step(chain, step.cost + block.spent)

    def _after_block(self, chain: ActiveChain, block: Block) -> ActiveChain:
        """`chain` once its `block` has paused or ended."""
        chain = dataclasses.replace(chain.with_ledger(block.ledger), trail=block.trail)
        base = chain.base
        changes, elapsed, credit = block.progress

        pauses = block.pauses
        frozen = block.total == 0
        sound = base.sound & ~jnp.isnan(block.total)
        reached = base.reached + as_count(pauses)
        base = dataclasses.replace(
            base,
            clock=tree_where(pauses, base.clock, base.clock.tick(elapsed, changes)),
            applied=jnp.where(pauses, changes, ZERO),
            reached=reached,
            agreed=frozen & self._agrees(chain),
            frozen=frozen,
            done=frozen | self.forward.is_past_horizon(reached) | ~sound,
            sound=sound,
        )
        return dataclasses.replace(
            chain,
            base=base,
            skips=(credit >= 0) | base.done | (not self.switches),
            elapsed=jnp.where(pauses, elapsed, 0),
            credit=jnp.where(pauses, credit, costs.credit_of_next_block(self._costs, credit)),
            handed_over=base.clock.count,
            changes=chain.changes + jnp.where(pauses, ZERO, changes),
        )

    def _agrees(self, chain: ActiveChain) -> Array:
        """Whether all nodes agree. Under noise that never counts as a consensus."""
        noise = self.flips.options.noise
        is_unanimous = chain.trail.holders.max() == self.size
        return is_unanimous if noise is None else is_unanimous & (noise == 0)

    def _reviewed(self, chain: ActiveChain) -> ActiveChain:
        given_up, moved = patience.review(
            chain.trail.moved, chain.changes, self.size, chain.clock.sweeps, self.forward.horizon
        )
        return dataclasses.replace(
            chain,
            base=dataclasses.replace(chain.base, done=given_up, given_up=given_up),
            trail=chain.trail._replace(moved=moved),
            next_review=patience.next_review(chain.next_review),
        )

    def _go_forward(self, step: _Step, live: Flag) -> _Step:
        """One step of the forward loop, after which skipping may be due."""
        chain = step.chain
        terms = self._costs
        assert terms is not None
        base, events = self.forward.step(chain.base, live)
        # The clock moves only when a block ends, so a pause never leads to a switch.
        stint_is_over = base.clock.count - chain.handed_over > terms.stint
        chain = dataclasses.replace(
            chain,
            base=base,
            trail=chain.trail._replace(entries=jnp.asarray(self.size)),  # too many to undo
            counted=jnp.array(False),
            skips=stint_is_over & ~base.done,
            credit=self._first_credit,
        )
        return _Step(chain, step.cost + terms.event * events.astype(float))
