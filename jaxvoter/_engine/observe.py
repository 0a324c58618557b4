"""What is recorded of a state at each time in `save_at`."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._base.arrays import group_sum
from .._base.types import Values
from .._network.adjacency import Adjacency
from .primitives import take

_FEW_OPINIONS = 8


class Snapshot(NamedTuple):
    shares: Array
    conserved: Array | None
    by_degree: Array
    active_links: Array


class Observer(eqx.Module):
    arcs: Adjacency | None  # None on an annealed network
    weights: Values | None  # the conserved weights, where they exist
    node_class: Array
    class_sizes: Array
    class_degrees: Array
    num_opinions: int = eqx.field(static=True)

    @property
    def cost(self) -> int:
        """Roughly how many events take as long as one snapshot."""
        links = 0 if self.arcs is None else self.arcs.source.size
        return links + self.node_class.size + self.class_sizes.size * self.num_opinions

    def __call__(self, state: Array) -> Snapshot:
        opinion = state.astype(jnp.int32)
        empty = jnp.zeros((self.class_sizes.size, self.num_opinions), jnp.int32)
        counts = empty.at[self.node_class, opinion].add(1)
        by_degree = counts.astype(float) / self.class_sizes[:, None]
        if self.arcs is None:
            ends = self.class_degrees * self.class_sizes
            met = jnp.sum(by_degree * (ends / ends.sum())[:, None], axis=0)
            active = jnp.sum(met * (1 - met))
        else:
            differ = take(state, self.arcs.copier) != take(state, self.arcs.source)
            active = differ.sum().astype(float) / jnp.maximum(self.arcs.indptr[-1], 1).astype(float)
        shares = counts.sum(axis=0).astype(float) / state.size
        return Snapshot(shares, self._conserved(opinion), by_degree, active)

    def _conserved(self, opinion: Array) -> Array | None:
        if self.weights is None:
            return None
        if self.num_opinions > _FEW_OPINIONS:
            return group_sum(self.weights, opinion, self.num_opinions)
        held = (jnp.where(opinion == q, self.weights, 0) for q in range(self.num_opinions))
        return jnp.stack([part.sum() for part in held])
