"""Two uses of the walkers: exact draws of the consensus time, and estimates of its mean.

docs/dual.md derives both.
"""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from .._base.bits import Words
from .._base.types import Values
from .._process.starts import AbstractStart, AllDifferent, Chances
from .loop import AbstractLoop, Outcome
from .primitives import Clock, take
from .tables import Sources
from .walkers import Dual, Trace, Walkers, block_size


class DualChain(eqx.Module):
    walkers: Walkers
    tally: Any
    done: Array

    @property
    def clock(self) -> Clock:
        return self.walkers.clock


class AbstractDualLoop(AbstractLoop):
    sources: Sources
    events_per_call: ClassVar[int] = 2**20

    @property
    def dual(self) -> Dual:
        return Dual(self.sources, self.lockstep)

    @property
    def size(self) -> int:
        return self.sources.size

    @property
    def block_size(self) -> int:
        return block_size(self.size)

    @abc.abstractmethod
    def _count(self, tally: Any, before: Walkers, trace: Trace) -> tuple[Any, Array]:
        """The tally after a block, and whether the chain is done."""

    def advance(self, chain: DualChain, blocks: Array) -> DualChain:
        dual = self.dual

        def step(carry: tuple[DualChain, Array]) -> tuple[DualChain, Array]:
            chain, left = carry
            walkers, trace = dual.step(chain.walkers)
            return DualChain(walkers, *self._count(chain.tally, chain.walkers, trace)), left - 1

        return lax.while_loop(lambda c: ~c[0].done & (c[1] > 0), step, (chain, blocks))[0]


class DrawLoop(AbstractDualLoop):
    """Draws (T, winner): T is when as few walkers are left as the first run of equal opinions."""

    initial: AbstractStart
    max_time: Array
    runnable: Values

    def start(self, key: Words) -> DualChain:
        opinions = self.initial.draw(key, self.size)
        nodes = jnp.arange(self.size, dtype=jnp.uint32)
        run = jnp.min(jnp.where(opinions != opinions[0], nodes, jnp.uint32(self.size)))
        # With all opinions different the run is 1, but the first opinion is not a random one.
        winner = jnp.int32(-1) if isinstance(self.initial, AllDifferent) else opinions[0]
        agreed = run == self.size
        tally = (run, winner, jnp.where(agreed, jnp.zeros(()), jnp.inf))
        return DualChain(self.dual.start(key), tally, agreed | ~self.runnable)

    def _count(self, tally: Any, before: Walkers, trace: Trace) -> tuple[Any, Array]:
        run, winner, _ = tally
        time = lax.cond(
            trace.alive[-1] <= run,
            lambda: before.clock.after(
                jnp.min(jnp.where(trace.alive <= run, trace.elapsed(), jnp.inf))
            ),
            lambda: jnp.full((), jnp.inf, float),
        )
        overdue = ~(before.clock.after(trace.span) < self.max_time)
        return (run, winner, time), (trace.alive[-1] <= run) | overdue

    def finish(self, chain: DualChain) -> Outcome:
        _, winner, time = chain.tally
        finished = self.runnable & (time <= self.max_time) & jnp.isfinite(time)
        time = jnp.where(self.runnable, jnp.minimum(time, self.max_time), jnp.inf)
        events = chain.clock.events(self.block_size)
        return Outcome(time, jnp.where(finished, winner, -1), finished, events)


class MeanLoop(AbstractDualLoop):
    """Integrates the chance that the walkers disagree, from time 0 to each of `horizons`.

    For random starts `disagreement[n, c]` is that chance for n walkers under condition c; its
    last row serves for all larger n. For a fixed state `bits[i]` are the binary digits of node
    i's opinion, with a last row of zeros, and the walkers agree when they agree in every digit.
    From `Chances`, each chain draws a fixed state of its own.
    """

    disagreement: Array | None
    bits: Array | Chances | None
    horizons: Array

    def start(self, key: Words) -> DualChain:
        conditions = 1 if self.disagreement is None else self.disagreement.shape[1]
        bits = self.bits
        if isinstance(bits, Chances):
            bits = jnp.pad(bits.draw(key, self.size), (0, 1)).astype(jnp.int8)[:, None]
        ones = None if bits is None else bits.sum(axis=0, dtype=jnp.int32)
        tally = (jnp.zeros((2, conditions, self.horizons.size)), ones, bits)
        return DualChain(self.dual.start(key), tally, jnp.array(self.size == 1))

    def _count(self, tally: Any, before: Walkers, trace: Trace) -> tuple[Any, Array]:
        (total, residue), ones, bits = tally
        count = jnp.append(before.count, trace.alive).astype(jnp.int32)  # before each event
        if self.bits is None:
            assert self.disagreement is not None
            chance = take(self.disagreement, jnp.minimum(count, len(self.disagreement) - 1))
        else:
            change = take(bits, trace.reached) - take(bits, trace.left)
            history = jnp.cumsum(jnp.vstack([ones, change.astype(jnp.int32)]), 0, jnp.int32)
            split = (history > 0) & (history < count[:, None])
            chance, ones = jnp.any(split, axis=1, keepdims=True).astype(float), history[-1]
        limits = jnp.maximum(before.clock.until(self.horizons), 0)
        elapsed = jnp.where(count[:-1] > 1, trace.elapsed(), 0)
        elapsed = jnp.append(0.0, jnp.where(count[:-1] > 1, elapsed, elapsed.max()))
        spans = jnp.diff(jnp.minimum(elapsed[None, :], limits[:, None]), axis=1)
        part = jnp.sum(chance[:-1].T[:, None, :] * spans[None], axis=2) + residue
        summed = total + part
        return (jnp.stack([summed, part - (summed - total)]), ones, bits), trace.alive[-1] == 1

    def finish(self, chain: DualChain) -> tuple[Array, Array]:
        return chain.tally[0][0], chain.clock.events(self.block_size)
