"""Tests whether anything can still change, as the forward loop does after every step.

A frozen state is absorbing, like a consensus, and is found in the same way: by a search for a
witness, here something that could bring a change, which begins where the last one ended.
"""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.types import Values
from ..xla.indexing import ZERO, chunk_indices, get
from .consensus import first_witness
from .flips import AbstractFlips


class AbstractFreezing(eqx.Module):
    """The tables for that test."""

    @abc.abstractmethod
    def is_frozen(
        self, state: Array, tally: Array | None, size: Values, witness: Array, lockstep: bool
    ) -> tuple[Array, Array]:
        """Whether no node can change, and the witness to try first next time."""


class AmongNodes(AbstractFreezing):
    """With tallies, the witness is a node whose rate of change is not zero."""

    flips: AbstractFlips

    def is_frozen(
        self, state: Array, tally: Array | None, size: Values, witness: Array, lockstep: bool
    ) -> tuple[Array, Array]:
        assert tally is not None

        def can_change(node: Array) -> Array:
            return self.flips.total(node, state, tally) != 0

        return _none(can_change, size, len(self.flips.pace), witness, lockstep)


class AmongArcs(AbstractFreezing):
    """Without tallies, the witness is an arc whose ends differ, or a node that noise can change.

    Attributes:
        copiers: The copier of each arc that fires, unless that is a zealot.
        sources: The source of each of those arcs. Any other entry joins a node to itself.
        arcs: The number of entries.
        adoptable: At [own, other], whether such a copy may be accepted. None if all are.
        exposed: For each node, whether it is no zealot. None if there is no noise.
        unsettled: For each opinion, whether noise brings any other. None if there is no noise.
    """

    copiers: Values
    sources: Values
    arcs: Values
    adoptable: Values | None
    exposed: Values | None
    unsettled: Values | None

    def is_frozen(
        self, state: Array, tally: Array | None, size: Values, witness: Array, lockstep: bool
    ) -> tuple[Array, Array]:
        def opinion(node: Array) -> Array:
            return get(state, node).astype(jnp.uint32)

        def can_be_copied(arc: Array) -> Array:
            own = opinion(get(self.copiers, arc))
            other = opinion(get(self.sources, arc))
            if self.adoptable is None:
                return own != other
            return get(self.adoptable.ravel(), own * len(self.adoptable) + other)

        frozen, witness = _none(can_be_copied, self.arcs, len(self.copiers), witness, lockstep)
        exposed = self.exposed
        unsettled = self.unsettled
        if exposed is None or unsettled is None:
            return frozen, witness

        def can_be_struck(node: Array) -> Array:
            return get(exposed, node) & get(unsettled, opinion(node))

        nodes = jnp.where(frozen, size, ZERO)  # so that no search is made in vain
        is_quiet, _ = _none(can_be_struck, nodes, len(exposed), jnp.uint32(0), lockstep)
        return frozen & is_quiet, witness


def _none(
    holds: Callable[[Array], Array], count: Values, length: int, witness: Array, lockstep: bool
) -> tuple[Array, Array]:
    """`first_witness`, for a `count` of at most `length`. Lockstep tries them all at once."""
    if not lockstep:
        return first_witness(holds, count, witness)
    indices = chunk_indices(np.uint32(0), length)
    return ~jnp.any(jax.vmap(holds)(indices) & (indices < count)), witness
