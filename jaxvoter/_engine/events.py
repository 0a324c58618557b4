"""Draws the events of the forward loop. Which arc fires does not depend on the state."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.arrays import namespace
from .._base.bits import Words, acceptance, below, uniform
from .._base.types import Values
from .._process.options import Options
from .primitives import ONE, ZERO, both_words, stage, take
from .tables import Capacity, Categorical, Copiers, Sources, machine_floats, unsigned

_ARC, _ALIAS, _MEMBER, _NOISE, _EXTRA = range(5)  # the random streams of a block


class Events(NamedTuple):
    """A null event has the spare for its copier. Noise copies a node that holds one opinion."""

    copier: Values
    source: Values
    resolve: Values | None  # the copy happens if this is at most its entry in `Influences.limits`


class Influences(eqx.Module):
    """Zealots, noise and selection as tables. Each is None when it is not in use."""

    zealots: Values | None  # one more than each node's opinion, and 0 for a free node
    noise: Values | None
    noise_opinions: Categorical | None
    limits: Values | None  # [own, other]: the chance of adoption, out of 2^31
    speed: Values | None  # the largest adoption rate

    @classmethod
    def of(cls, options: Options, lengths: Capacity) -> "Influences":
        zealots = noise = opinions = limits = speed = None
        if options.zealots is not None:
            zealots = lengths.by_node(unsigned(options.zealots + 1))
        if options.noise is not None:
            noise, opinions = machine_floats(options.noise), Categorical.of(options.noise_shares)
        if options.adoption is not None:
            speed = machine_floats(top := options.adoption.max())
            limits = unsigned(options.adoption / namespace(top).maximum(top, 1e-37) * 2.0**31)
        return cls(zealots, noise, opinions, limits, speed)


class Schedule(eqx.Module):
    """All events together form one Poisson process."""

    sources: Sources
    copiers: Copiers
    influences: Influences
    lockstep: bool = eqx.field(static=True)

    def rates(self) -> tuple[Values, Values]:
        """Of copying events and of noise events, null ones included."""
        speed, noise, size = self.influences.speed, self.influences.noise, self.sources.size
        copying = (
            self.copiers.rate / acceptance(self.copiers.choices) * (1 if speed is None else speed)
        )
        return copying, (0 if noise is None else noise) * size.astype(float) / acceptance(size)

    def draw(self, key: Words, offset: Values, due: Array) -> Events:
        """The events of a block from `offset` on. Those that are not `due` are null."""
        sources, influences, spare = self.sources, self.influences, self.sources.size

        @functools.cache
        def words(number: int) -> Words:
            return both_words(key, number, offset, len(due), self.lockstep)

        def pick(word: Values, bound: Values) -> Array:
            def compute() -> Array:
                value, fair = below(word, bound)
                return jnp.where(fair & due, value, bound)

            return stage(key, compute)

        copier: Values = pick(words(_ARC)[0], self.copiers.choices)
        if self.copiers.table is None:
            row = sources.row_of(copier)
        else:
            row = self._aliased(key, copier, words(_ALIAS)[0])
            copier = row if sources.members is None else sources.member(row, words(_MEMBER)[0])

        # As in Sources.draw, but a stage at a time, so that cache misses overlap.
        word = words(_ARC)[1]
        bounds = stage(key, lambda: take(sources.rows.reshape(-1, 2), row))
        arc = stage(key, lambda: bounds[:, 0] + below(word, bounds[:, 1])[0])
        if not sources.impartial:
            toss, entry = words(_ALIAS)[1], 3 * arc
            arc = stage(
                key, lambda: entry + jnp.where(toss >> 1 < take(sources.arcs, entry), ONE, 2 * ONE)
            )
        source: Values = take(sources.arcs, arc)
        if sources.members is not None:
            source = sources.member(source, words(_MEMBER)[1])
        copier = jnp.where((bounds[:, 1] == 0) | (source == spare), spare, copier)

        resolve = None if influences.limits is None else (words(_EXTRA)[0] >> 1) + ONE
        if influences.noise_opinions is not None:
            copying, noise = self.rates()
            noisy = uniform(words(_NOISE)[0]) <= noise / (copying + noise)
            copier = jnp.where(noisy, pick(words(_NOISE)[1], spare), copier)
            # Under noise the word that chose a neighbour is free to choose an opinion.
            source = jnp.where(noisy, spare + ONE + influences.noise_opinions.draw(word), source)
            resolve = None if resolve is None else jnp.where(noisy, ZERO, resolve)
        if influences.zealots is not None:
            chosen = stage(key, lambda: copier)
            copier = jnp.where(take(influences.zealots, chosen) > 0, spare, chosen)
        return Events(copier, source, resolve)

    def _aliased(self, key: Words, drawn: Values, coin: Values) -> Array:
        table, choices = self.copiers.table, self.copiers.choices
        assert table is not None

        def resolve() -> Array:
            keep = (coin >> 1 < take(table, 2 * drawn)) | (drawn == choices)
            return jnp.where(keep, drawn, take(table, 2 * drawn + np.uint32(1)))

        return stage(key, resolve)
