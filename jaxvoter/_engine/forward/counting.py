"""Keeps a running tally of what each node hears.

A node's tally is, for each opinion, the total weight of its sources that hold it. Only a change of
opinion alters any, and it visits just the nodes that listen to the one that changed. The weights
are whole numbers, so a tally never drifts.

The tallies of all nodes are one flat array of unsigned words, with `columns` for each node. Opinion
0 is not counted, since its weight is what the others leave over. So the tallies of the state in
which all hold 0 are all zero, and those of any other state follow by announcing each node's change
from 0.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.types import Values
from ..xla.batch import NOWHERE
from ..xla.control import Arrays, Writes, in_chunks, scalar_for
from ..xla.indexing import ONE, ZERO, as_count, chunk_indices, get, read_chunk, take, write_chunk
from .listeners import Listeners, Window, Windows


class Change(NamedTuple):
    """A node's move from one opinion to another. If the two are the same, nothing happens."""

    node: Array
    old: Array
    new: Array

    @classmethod
    def none(cls, spare: Values) -> "Change":
        return cls(jnp.asarray(spare), jnp.uint32(0), jnp.uint32(0))

    def moved(self, holders: Array) -> Array:
        """The number of `holders` of each opinion, after this change."""
        opinions = np.arange(len(holders), dtype=np.uint32)
        return holders + as_count(self.new == opinions) - as_count(self.old == opinions)


class AbstractCounting(eqx.Module):
    """The fixed tables by which tallies are kept. The tallies themselves belong to a chain.

    Attributes:
        listeners: Who hears each node.
    """

    listeners: Listeners

    @property
    @abc.abstractmethod
    def columns(self) -> int:
        """The words in each node's tally.

        If there is one, it is for opinion 1. Otherwise there is one for each opinion, and that of
        opinion 0 is written, to save a branch, but means nothing.
        """

    @property
    def counted_opinions(self) -> np.ndarray:
        """The opinion of each column."""
        return np.arange(self.columns, dtype=np.uint32) if self.columns > 1 else ONE[None]

    def heard(self, node: Array, state: Array, tally: Array) -> Array:
        """A node's own words among the tallies of all, with any hubs that it must look at."""
        listeners = self.listeners
        if not isinstance(listeners, Windows):
            return read_chunk(tally, node * self.columns, self.columns)

        # Of two columns only the second means anything, and one number takes fewer kernels.
        opinions = ONE[None] if self.columns == 2 else self.counted_opinions
        skipped = self.columns - len(opinions)
        heard = read_chunk(tally, node * self.columns + skipped, len(opinions))
        if listeners.hubs is not None:
            heard += listeners.hubs.polled(node, state, opinions)
        return jnp.broadcast_to(heard, (self.columns,))

    def counted(self, tally: Array, state: Array, size: Values, spare: Values) -> Array:
        """The tallies of `state`, written over `tally`.

        `size` is the number of nodes. A caller that will not use the result may give 0 instead,
        which skips the work without a branch.
        """
        listeners = self.listeners
        if isinstance(listeners, Windows):
            speakers = listeners.speakers
            assert speakers is not None
            everyone = listeners.at(speakers, chunk_indices(ZERO, len(speakers)))
            opinions = take(state, speakers).astype(jnp.uint32)
            changes = Change(jnp.asarray(speakers), jnp.zeros_like(opinions), opinions)
            return self._all_told(jnp.zeros_like(tally), everyone, changes)

        def announce(node: Array, tally: Array) -> Array:
            opinion = get(state, node).astype(jnp.uint32)
            return self.announced(tally, Change(node, jnp.uint32(0), opinion), spare)

        return lax.fori_loop(ZERO, size, announce, self.cleared(tally, size + ONE, at_once=False))

    def cleared(self, tally: Array, nodes: Values, at_once: bool) -> Array:
        """The tallies with zeros for at least the first so many `nodes`."""

        def clear(offset: Values, width: int, tally: Array) -> Array:
            return write_chunk(tally, offset, jnp.zeros(width, jnp.uint32))

        return in_chunks(nodes * self.columns, clear, tally, len(tally), at_once)

    def gains(self, listener: Array, weight: Values, change: Change) -> list[tuple[Values, Values]]:
        """Which words of the tallies a `change` of one source alters, and what it adds to each."""
        _, old, new = change
        first_column = listener * self.columns
        # Unsigned words wrap, so adding a negated weight subtracts it.
        if self.columns == 1:
            return [(first_column, (new - old) * weight)]
        return [(first_column + old, ZERO - weight), (first_column + new, weight)]

    def announced(self, tally: Array, change: Change, spare: Values) -> Array:
        """The tallies once every listener of the node has heard of its change."""
        listeners = self.listeners
        if isinstance(listeners, Windows):
            return self._all_told(tally, listeners.window(change.node), change)

        def tell(entry: Array, arrays: Arrays, _: None) -> tuple[Writes, None]:
            gains = self.gains(get(listeners.nodes, entry), listeners.weight(entry), change)
            writes = [(column, get(arrays["tally"], column) + gain) for column, gain in gains]
            return {"tally": writes}, None

        # If nothing changed, the spare's empty list of listeners is run through, to save a branch.
        row = jnp.where(change.old == change.new, spare, change.node)
        first = get(listeners.rows, row)
        stop = get(listeners.rows, row + ONE)
        arrays, _ = scalar_for(stop, tell, {"tally": tally}, None, lockstep=False, first=first)
        return arrays["tally"]

    def _all_told(self, tally: Array, window: Window, change: Change) -> Array:
        """The tallies once all the listeners in a `window` have heard, in one kernel."""
        is_news = (window.weights > 0) & (change.old != change.new)
        columns, gains = zip(*self.gains(window.nodes, window.weights, change))
        # Only a write that is dropped costs an accelerator nothing.
        places = jnp.where(is_news[None], jnp.stack(columns), NOWHERE)
        return tally.at[places].add(jnp.stack(gains), mode="drop", wrap_negative_indices=False)


def shares_heard(heard: Array, total: Array) -> Array:
    """The share of each opinion, from a tally with a column for each and its `total` weight."""
    opinions = np.arange(len(heard), dtype=np.uint32)
    counted = jnp.where(opinions > 0, heard, ZERO)
    weights = jnp.where(opinions > 0, counted, total - counted.sum(dtype=jnp.uint32))
    return weights.astype(float) / total.astype(float)
