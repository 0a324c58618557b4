"""Exact draws of the consensus time and the winner from coalescing walkers.

Let n(t) be the number of walkers left at time t. There is consensus by time t exactly when their
n(t) nodes began with one opinion. If the start takes no account of position, it does not matter
which nodes those are. So draw opinions in turn, and let W be the first and K the length of its run:

    P(T ≤ t and q wins) = P(n(t) ≤ K and W = q)

The first time at which n(t) ≤ K, together with W, then has the law of T and the winner.
docs/dual.md gives the whole argument.
"""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..._base.bits import Words
from ..._base.types import Flag, Values
from ..draws.clock import Clock
from ..draws.starts import AbstractSampler
from ..draws.tables import Sources
from ..loop import AbstractLoop, C, Record
from ..xla.indexing import get
from .walkers import Dual, Walkers

# What a block is charged beyond its events, so that even empty blocks use up a call's budget.
BLOCK_COST = 64


class AbstractDualLoop(AbstractLoop[C]):
    """A loop whose step is one block of the walkers."""

    sources: Sources

    @property
    def size(self) -> Values:
        return self.sources.size

    @property
    def events_per_call(self) -> int:
        return 2**21

    @property
    def dual(self) -> Dual:
        return Dual(self.sources, self.capacity, self.lockstep)

    @property
    def block_length(self) -> int:
        return self.dual.block_length


class DrawChain(eqx.Module):
    """The state of one draw."""

    walkers: Walkers
    run: Array  # K: the chain ends when this many walkers are left; N if it begins in consensus
    winner: Array  # W
    done: Array

    @property
    def clock(self) -> Clock:
        return self.walkers.clock


class DrawLoop(AbstractDualLoop[DrawChain]):
    """Draws the consensus time and the winner."""

    sampler: AbstractSampler  # of the initial opinions
    max_time: Values  # infinite if there is none
    runnable: Values  # if false, the chain ends at once with an infinite time

    def blank(self) -> DrawChain:
        return DrawChain(self.dual.blank(), jnp.uint32(0), jnp.int32(0), jnp.array(False))

    def start(self, chain: DrawChain, key: Words) -> DrawChain:
        winner, run = self.sampler.first_run(key, self.size, self.length, self.lockstep)
        done = (run == self.size) | ~self.runnable
        return DrawChain(self.dual.start(chain.walkers, key), run, winner, done)

    def step(self, chain: DrawChain, live: Flag) -> tuple[DrawChain, Values]:
        walkers = self.dual.step(chain.walkers, live)
        # Written as a negation, this also ends a chain whose time is NaN.
        overdue = ~(walkers.clock.after(walkers.span) < self.max_time)
        done = (walkers.count <= chain.run) | overdue
        return DrawChain(walkers, chain.run, chain.winner, done), walkers.events + BLOCK_COST

    def finish(self, chain: DrawChain) -> Record:
        walkers = chain.walkers
        # If the chain reached K walkers at all, it did so in its last block.
        last_merger = get(walkers.arrays["merger"], chain.run)
        elapsed = self.dual.elapsed(walkers, last_merger)
        time = jnp.where(chain.run == self.size, 0, walkers.clock.after(elapsed))

        finished = self.runnable & (walkers.count <= chain.run) & (time <= self.max_time)
        time = jnp.where(finished, time, self.max_time)
        return {
            "time": jnp.where(self.runnable, time, jnp.inf),
            "winner": jnp.where(finished, chain.winner, -1),
            "finished": finished,
            "frozen_at": jnp.where(finished, time, jnp.inf),
            "events": chain.clock.events() + walkers.events.astype(float),
            "final_state": None,
            "final_shares": None,
            "given_up": None,
        }
