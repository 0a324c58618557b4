"""The changes of `changes.py` for chains in lockstep, where no loop may depend on a degree.

The listeners of a change are a window of fixed width (see `forward/listeners.py`), whose tallies
and rates are updated together. That takes two kernels for each level of the tree.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ..forward.counting import Change
from ..forward.listeners import Windows
from ..xla.batch import kept_if_idle, masked_turns
from ..xla.indexing import ZERO, chunk_indices, put, tree_where
from .changes import Block, Changes, Ledger
from .tree import tree_of, with_rates


class ChangesInLockstep(Changes):
    """The same moves, from array code."""

    lockstep: ClassVar[bool] = True

    def counted(self, ledger: Ledger) -> Ledger:
        state = ledger.state
        tally = self.flips.counting.counted(ledger.tally, state, self.size, self.size)
        nodes = chunk_indices(ZERO, ledger.tree[0].size)
        rates = jnp.where(nodes < self.size, self._rates(nodes, state, tally), 0)
        return Ledger(state, tally, tree_of(rates))

    def applied(self, ledger: Ledger, change: Change) -> Ledger:
        counting = self.flips.counting
        assert isinstance(counting.listeners, Windows)
        state = put(ledger.state, change.node, change.new)
        tally = counting.announced(ledger.tally, change, self.size)

        window = counting.listeners.window(change.node)
        nodes = jnp.append(window.nodes, change.node)
        is_real = jnp.append(window.weights > 0, True) & (change.old != change.new)
        tree = with_rates(ledger.tree, nodes, self._rates(nodes, state, tally), is_real)
        return Ledger(state, tally, tree)

    def _to_the_end(self, turn: Callable[[Block], Block], start: Block) -> Block:
        def masked_turn(before: Block) -> Block:
            # A block that has ended holds a change that it drew and did not make.
            pending = tree_where(before.going, before.pending, Change.none(self.size))
            return kept_if_idle(before.going, turn(before._replace(pending=pending)), before)

        return masked_turns(lambda block: block.going, masked_turn, start)

    def _rates(self, nodes: Array, state: Array, tally: Array) -> Array:
        return jax.vmap(lambda node: self.flips.total(node, state, tally))(nodes)
