"""A tournament tree: which of n clocks rings first, in O(log n) whatever their rates.

Node p has children 2p and 2p + 1, and slot s is leaf `leaves + s`. Only the leftmost subtree
that holds the entrants is used, so a race gets shorter as walkers merge. Times are stored as
the integers with the same bits, which sort alike for floats that are not negative.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .primitives import ONE, ZERO, get, power_of_two, put, repeat


class Race(eqx.Module):
    # For each node the earliest time under it, then whose it is. One flat array, because
    # jax 0.10 pays at every turn of a loop for every array that the loop carries.
    tree: Array

    @classmethod
    def empty(cls, size: int) -> "Race":
        leaves = power_of_two(size + 1, 2, 2**29)
        never = _as_bits(jnp.full(2 * leaves, jnp.inf, float))
        slots = jnp.arange(2 * leaves, dtype=never.dtype) & (leaves - 1)
        return cls(jnp.stack([never, slots], axis=1).ravel())

    @property
    def leaves(self) -> np.uint32:
        return np.uint32(self.tree.size // 4)

    def entries(self, due: Array, count: Array, lockstep: bool) -> Array:
        """`due`, with the current times of the first `count` slots."""
        if lockstep:
            return _as_time(self.tree[2 * int(self.leaves) :: 2][: due.size])

        def copy(slot: Array, due: Array) -> Array:
            return put(due, slot, _as_time(self.read(self.leaves + slot)[0]))

        return repeat(ZERO, count, copy, due)

    def enter(self, due: Array, count: Array, lockstep: bool) -> tuple["Race", Any]:
        """Start a race among the first `count` times of `due`. Also returns its depth."""
        leaves = self.leaves
        if lockstep:
            return self._enter_by_levels(due, count), np.uint32(int(leaves).bit_length() - 1)
        depth = np.uint32(32) - lax.clz(count - ONE)

        def fill(slot: Array, tree: Array) -> Array:
            time = jnp.where(slot < count, get(due, slot), jnp.inf)
            return put(tree, 2 * (leaves + slot), _as_bits(time))

        def play(node: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            race = carry[0].write(*carry[1:])
            return race, node, *_earlier(race.read(2 * node), race.read(2 * node + ONE))

        def round_(level: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            first = leaves >> level
            return repeat(first, first + (ONE << (depth - level)), play, carry)

        race = Race(repeat(ZERO, ONE << depth, fill, self.tree))
        nothing = jnp.zeros((), self.tree.dtype)
        # The root's own write is never made: `update` works its winner out afresh.
        return repeat(ONE, depth + ONE, round_, (race, jnp.uint32(0), nothing, nothing))[0], depth

    def _enter_by_levels(self, due: Array, count: Array) -> "Race":
        slots = jnp.arange(self.leaves, dtype=jnp.uint32)
        due = jnp.where(slots < count, jnp.pad(due, (0, int(self.leaves) - due.size)), jnp.inf)
        levels = [(_as_bits(due), slots.astype(self.tree.dtype))]
        while levels[-1][0].size > 1:
            times, owners = levels[-1]
            levels.append(_earlier((times[::2], owners[::2]), (times[1::2], owners[1::2])))
        levels.append(levels[-1])  # node 0 is unused
        return Race(jnp.concatenate([jnp.stack(level, axis=1).ravel() for level in levels[::-1]]))

    def update(self, slot: Array, time: Array, depth: Any) -> tuple["Race", Array, Array]:
        """Set one slot's time. Returns the race, the slot now first, and its time."""

        def climb(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            race, node, *entry = carry
            race = race.write(node, *entry)
            return race, node >> 1, *_earlier(entry, race.read(node ^ ONE))

        carry = (self, self.leaves + slot, _as_bits(time), slot.astype(self.tree.dtype))
        if isinstance(depth, np.uint32):
            race, _, time, slot = repeat(ZERO, depth, lambda _, c: climb(c), carry)
        else:
            top = 2 * (self.leaves >> depth)
            race, _, time, slot = lax.while_loop(lambda c: c[1] >= top, climb, carry)
        return race, slot.astype(jnp.uint32), _as_time(time)

    def read(self, node: Array) -> tuple[Array, Array]:
        return get(self.tree, 2 * node), get(self.tree, 2 * node + ONE)

    def write(self, node: Array, time: Array, slot: Array) -> "Race":
        return Race(put(put(self.tree, 2 * node, time), 2 * node + ONE, slot))


def _earlier(entry: Sequence[Array], rival: Sequence[Array]) -> tuple[Array, Array]:
    # A mask, not `where`: LLVM makes that a branch, which is mispredicted half the time.
    loses = (rival[0] - entry[0]) >> (8 * entry[0].dtype.itemsize - 1)
    return jnp.minimum(entry[0], rival[0]), entry[1] ^ ((entry[1] ^ rival[1]) & loses)


def _as_bits(time: Array) -> Array:
    return lax.bitcast_convert_type(time, np.dtype(f"i{time.dtype.itemsize}"))


def _as_time(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, np.dtype(f"f{bits.dtype.itemsize}"))
