"""What is recorded of a state at each time in `save_at`.

A snapshot is worked out afresh from the state, in O(nodes + arcs), so the event loop keeps no
running counts for it. One pass over the nodes counts the opinions in each degree class, and adds up
their conserved weights. One pass over the arcs counts those whose ends disagree.

An annealed network has no arcs. There the share of active links is the chance that two independent
ends of edges disagree: the sum over opinions q of `x_q (1 - x_q)`, where `x_q` is the share of all
ends whose node holds q.
"""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from ..._base.arrays import group_sum
from ..._base.traced import TracedFunction
from ..._base.types import Observe, Values
from ..xla.control import Arrays, Writes, in_chunks, scalar_for
from ..xla.indexing import ONE, ZERO, chunk_indices, get, put, read_chunk, take
from ..xla.kernels import as_one_kernel


def count_holders(state: Array, size: Values, opinions: int, lockstep: bool) -> Array:
    """How many of the first `size` nodes hold each opinion, in a pass for each."""

    def count(opinion: Array, holders: Array) -> Array:
        def count_chunk(offset: Values, width: int, total: Array) -> Array:
            holds = read_chunk(state, offset, width).astype(jnp.uint32) == opinion
            return total + (holds & (chunk_indices(offset, width) < size)).sum(dtype=jnp.uint32)

        return put(
            holders, opinion, in_chunks(size, count_chunk, jnp.uint32(0), len(state), lockstep)
        )

    return lax.fori_loop(ZERO, np.uint32(opinions), count, jnp.zeros(opinions, jnp.uint32))


class UserObserver(eqx.Module):
    """The user's `observe` function, which is shown the first `size` opinions and no padding."""

    function: TracedFunction
    size: int = eqx.field(static=True)

    @classmethod
    def of(cls, function: Observe, size: int, name: str = "observe") -> "UserObserver":
        """Trace `function` for `size` nodes, or raise a `TypeError` that says why it cannot be."""
        if not callable(function):
            raise TypeError(f"{name} must be a function of the state, as in lambda s: s[:10].")
        try:
            return cls(TracedFunction.of(function, jax.ShapeDtypeStruct((size,), np.int32)), size)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"{name} is compiled, so it must use jax.numpy on the state, and neither NumPy "
                "nor Python's if. To work on the states afterwards, simulate with "
                "observe=lambda s: s."
            ) from error

    def __call__(self, state: Array) -> PyTree[Array]:
        return self.function(state[: self.size].astype(jnp.int32))


class Observer(eqx.Module):
    """Takes the snapshots of a chain.

    Attributes:
        count: The number of snapshots.
        ends: The two ends of every arc, padded with zeros. None on an annealed network.
        arcs: The number of arcs.
        weights: Each node's conserved weight, or None if there are no such weights.
        node_class: Each node's degree class.
        class_sizes: The nodes in each class. A class that is only padding has 1, to divide by.
        class_ends: The share of all ends of edges that lie in each class.
        custom: The user's own function of the state, or None.
        num_opinions: How many opinions are counted.
    """

    count: Values
    ends: tuple[Values, Values] | None
    arcs: Values
    weights: Values | None
    node_class: Values
    class_sizes: Values
    class_ends: Values
    custom: UserObserver | None
    num_opinions: int = eqx.field(static=True)

    def without_custom(self) -> "Observer":
        """This observer without the user's function, so that a native kernel may take it."""
        return dataclasses.replace(self, custom=None)

    def __call__(self, state: Array, size: Values, lockstep: bool) -> dict[str, Array | None]:
        """The snapshot of the first `size` opinions, under the names of a `Trajectory`'s fields."""
        if lockstep:
            sums = self._sums(state, size, lockstep=True)
        else:
            scalar_sums = functools.partial(Observer._sums, lockstep=False)
            sums = as_one_kernel(scalar_sums, self.without_custom(), state, size)

        counts = sums["counts"][:-1].reshape(-1, self.num_opinions).astype(float)
        by_degree = counts / self.class_sizes[:, None]

        if self.ends is None:
            shares_of_ends = jnp.sum(by_degree * self.class_ends[:, None], axis=0)
            active_links = jnp.sum(shares_of_ends * (1 - shares_of_ends))
        else:
            active_links = sums["differ"].astype(float) / jnp.maximum(self.arcs, ONE).astype(float)

        shares = counts.sum(axis=0) / size.astype(float)
        conserved = None if self.weights is None else sums["conserved"][:-1] + sums["lost"][:-1]
        return {
            "shares": shares,
            "conserved": conserved,
            "by_degree": by_degree,
            "active_links": active_links,
            "observed": None if self.custom is None else self.custom(state),
        }

    def _sums(self, state: Array, size: Values, lockstep: bool) -> Arrays:
        """The sums over nodes and arcs. Each array of them ends in one extra entry, a dump.

        - "counts": the nodes of each class that hold each opinion, at `class * opinions + opinion`.
        - "conserved": the weight of the nodes that hold each opinion, if there are weights.
        - "lost": what rounding has left out of "conserved".
        - "differ": the number of arcs whose ends disagree, if there are arcs.
        """
        sums = {"counts": jnp.zeros(len(self.class_sizes) * self.num_opinions + 1, jnp.uint32)}
        if self.weights is not None:
            sums["conserved"] = jnp.zeros(self.num_opinions + 1)
            sums["lost"] = jnp.zeros(self.num_opinions + 1)

        if lockstep:
            sums = self._add_nodes_at_once(sums, state, size)
        else:
            sums = self._add_nodes_in_turn(sums, state, size)

        if self.ends is not None:
            sums["differ"] = self._count_active_arcs(state, self.ends, lockstep)
        return sums

    def _add_nodes_in_turn(self, sums: Arrays, state: Array, size: Values) -> Arrays:
        """The sums over nodes by a scalar loop, since a native kernel cannot hold a scatter."""

        def add_node(node: Array, sums: Arrays, _: None) -> tuple[Writes, None]:
            opinion = get(state, node).astype(jnp.uint32)
            cell = get(self.node_class, node) * self.num_opinions + opinion
            writes = {"counts": [(cell, get(sums["counts"], cell) + ONE)]}

            if self.weights is not None:
                # Kahan's summation, or float32 would lose much of millions of small terms.
                before = get(sums["conserved"], opinion)
                term = get(self.weights, node) + get(sums["lost"], opinion)
                after = before + term
                writes["conserved"] = [(opinion, after)]
                writes["lost"] = [(opinion, term - (after - before))]
            return writes, None

        sums, _ = scalar_for(size, add_node, sums, None, lockstep=False)
        return sums

    def _add_nodes_at_once(self, sums: Arrays, state: Array, size: Values) -> Arrays:
        """The sums over nodes by scatters, which send the padding to the dumps."""
        length = len(self.node_class)
        is_node = chunk_indices(ZERO, length) < size
        opinions = jnp.where(is_node, state[:length].astype(jnp.uint32), self.num_opinions)
        dump = len(sums["counts"]) - 1
        cells = jnp.where(is_node, self.node_class * self.num_opinions + opinions, dump)

        sums = sums | {"counts": sums["counts"].at[cells].add(ONE)}
        if self.weights is not None:  # `group_sum` keeps its own precision, so nothing is "lost"
            conserved = group_sum(self.weights, opinions, self.num_opinions + 1)
            sums["conserved"] = jnp.asarray(conserved)
        return sums

    def _count_active_arcs(
        self, state: Array, ends: tuple[Values, Values], lockstep: bool
    ) -> Array:
        """The number of arcs whose two ends hold different opinions."""

        def count_chunk(offset: Values, width: int, total: Array) -> Array:
            # The padding joins node 0 to itself, so it needs no mask.
            first, second = (take(state, read_chunk(end, offset, width)) for end in ends)
            return total + jnp.sum(first != second, dtype=jnp.uint32)

        return in_chunks(self.arcs, count_chunk, jnp.uint32(0), len(ends[0]), lockstep)
