"""Who hears each node, in a form for a CPU and in one for lockstep.

A CPU tells the listeners of a change one by one. In lockstep such a loop would wait for the host at
each turn, and would run to the largest degree in the batch. So there one kernel tells a *window* of
entries, whose width is fixed.

A window as wide as the largest degree would be mostly empty. So a node that has too many listeners
for it is a *hub*, and tells nobody. Instead, a node that wakes looks at the hubs among its sources,
through a second window. With M arcs, fewer than M / w nodes can have more than w listeners. Neither
window therefore needs to be wider than √M, and on a star both are as narrow as they can be.
"""

import math
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.arrays import gather, namespace, next_power_of_two, stable_order
from ..._base.checks import is_concrete
from ..._base.types import Values
from ..draws.tables import unsigned
from ..xla.indexing import ONE, ZERO, chunk_indices, get, take

T = TypeVar("T")

# Each width is compiled anew. So they are powers of two, and no narrower than this.
_NARROWEST = 8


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

    def weight(self, entry: Array) -> Values:
        return ONE if self.weights is None else get(self.weights, entry)

    def rows_by_entry(self) -> Values:
        """The row that each entry is in. Those that only pad the table get an empty one."""
        xp = namespace(self.rows)
        entries = xp.arange(len(self.nodes), dtype=np.uint32)
        return unsigned(xp.searchsorted(self.rows[:-1], entries, side="right") - 1)


class Window(NamedTuple):
    """Some entries of `Listeners`."""

    nodes: Array
    weights: Array  # 0 where the window is empty


class Windows(Listeners):
    """`Listeners` that are read a whole row at a time.

    Attributes:
        speakers: For each entry, the node whose row it is in. None in `hubs`.
        hubs: For each node, the hubs among its sources. None if there are no hubs.
        width: The most entries in a row that is not a hub's.
    """

    speakers: Values | None
    hubs: "Windows | None"
    width: int = eqx.field(static=True)

    def window(self, row: Array) -> Window:
        """The entries of one row. That of a hub counts as empty."""
        return self.at(row, chunk_indices(get(self.rows, row), self.width))

    def at(self, rows: Values, entries: Values) -> Window:
        """Some `entries`, each of which is empty if it lies beyond its row or that is a hub's."""
        stop = take(self.rows, rows + ONE)
        is_told = (entries < stop) & (stop - take(self.rows, rows) <= self.width)
        entries = jnp.where(is_told, entries, ZERO)
        weights = ONE if self.weights is None else take(self.weights, entries)
        return Window(take(self.nodes, entries), jnp.where(is_told, weights, ZERO))

    def polled(self, row: Array, state: Array, opinions: Values) -> Array:
        """For each of `opinions`, the weight of the nodes in one row that hold it."""
        nodes, weights = self.window(row)
        held = take(state, nodes).astype(jnp.uint32)
        heard = jnp.where(held[None] == opinions[:, None], weights[None], ZERO)
        return heard.sum(axis=1, dtype=jnp.uint32)


def with_windows(tables: T, polls_hubs: bool) -> T:
    """A pytree such as a loop, with `Windows` in place of all its `Listeners`.

    Unless it `polls_hubs`, the window is as wide as the longest row.
    """

    def is_listeners(part: object) -> bool:
        return isinstance(part, Listeners)

    def replaced(part: object) -> object:
        return _windows(part, polls_hubs) if isinstance(part, Listeners) else part

    return jax.tree.map(replaced, tables, is_leaf=is_listeners)


def _windows(listeners: Listeners, polls_hubs: bool) -> Windows:
    rows = listeners.rows
    nodes = listeners.nodes
    xp = namespace(rows)
    speakers = listeners.rows_by_entry()
    audiences = gather(xp.diff(rows), speakers)

    width, hubs_width = _widths(listeners, audiences, polls_hubs)
    hubs = None
    if hubs_width:
        hubs = _by_listener(listeners, speakers, audiences > width, hubs_width)
    return Windows(rows, nodes, listeners.weights, speakers, hubs, width)


def _widths(listeners: Listeners, audiences: Values, polls_hubs: bool) -> tuple[int, int]:
    """Those of the window of listeners and of that of hubs, which is 0 if there are no hubs.

    `audiences` has, for each entry, the length of its row.
    """
    if not is_concrete(audiences, listeners.nodes):  # only the lengths of the arrays are known
        longest_row = min(len(listeners.rows), len(audiences))
        root = math.isqrt(len(audiences)) + 1
        return (root, root) if polls_hubs and 2 * root < longest_row else (longest_row, 0)

    width = _rounded_up(int(audiences.max()))
    choices = [(width, 0)]
    while polls_hubs and width > _NARROWEST:
        width //= 2
        hubs_heard = np.bincount(np.asarray(listeners.nodes)[audiences > width])
        choices.append((width, _rounded_up(hubs_heard.max())))
    return min(choices, key=sum)


def _rounded_up(width: int) -> int:
    return next_power_of_two(max(width, _NARROWEST))


def _by_listener(listeners: Listeners, speakers: Values, chosen: Values, width: int) -> Windows:
    """The `chosen` entries turned round, so that each row lists whom one node hears."""
    xp = namespace(chosen, listeners.nodes)
    past_all_rows = np.uint32(len(listeners.rows))
    new_row = xp.where(chosen, listeners.nodes, past_all_rows)
    order = stable_order(new_row)
    every_row = xp.arange(len(listeners.rows), dtype=np.uint32)
    rows = unsigned(xp.searchsorted(gather(new_row, order), every_row))
    weights = None if listeners.weights is None else gather(listeners.weights, order)
    return Windows(rows, gather(speakers, order), weights, speakers=None, hubs=None, width=width)
