"""What every event loop offers, and how one chain of it is run as a pure function.

A loop holds the tables of one process. A chain is the state of one run, and passes through the
loop's methods in this order:

    chain = loop.start(loop.blank(), key)
    for seen in range(snapshots + 1):
        while not loop.is_due(chain, seen):
            chain, _ = loop.advance(chain, seen, budget)    # calls `step` once for each block
        if seen < snapshots:
            loop.observe(chain)
    loop.finish(chain)

`run_to_end` does that in one compiled call, for `run_chain`. `running/` does it for many chains, in
calls short enough to interrupt. The loops themselves are in `forward/`, `active/` and
`dual/`.
"""

import abc
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from .._base.arrays import opaque
from .._base.bits import Words, key_words
from .._base.types import Flag, Values
from .draws.clock import Clock
from .xla.batch import while_any
from .xla.control import step_while
from .xla.indexing import padded_length
from .xla.kernels import as_one_kernel

# A budget of events is an int32. A chain that needs more than this is advanced several times.
_LARGE_BUDGET = 2**30
# On an accelerator each takes a few kernels, and so these take about a tenth of a second.
_TURNS_PER_CALL = 2**13


class Running(Protocol):
    """What a driver reads of a chain, whichever loop it belongs to."""

    @property
    def done(self) -> Array:
        """Whether the chain needs no further step."""

    @property
    def clock(self) -> Clock:
        """How far the chain has come."""


C = TypeVar("C", bound=Running)
T = TypeVar("T")
Record = dict[str, PyTree[Array]]  # the results of a chain, or one snapshot of it, by name


class _Advancing(NamedTuple, Generic[C]):
    """The state of `advance` between two steps."""

    chain: C
    budget: Values  # the events that may still be spent; the last step can take it below zero


class AbstractLoop(eqx.Module, Generic[C]):
    """The life of one chain, as pure functions of a state of type `C`.

    A chain's numbers depend on its key and on the process. They must not depend on `capacity`, nor
    on how its steps are divided among calls.

    Attributes:
        capacity: The most nodes that the arrays have room for. It is compiled in, while the true
            number, `size`, is a run-time value.
        lockstep: Whether chains are vmapped, as an accelerator wants. Otherwise they run one after
            another, each in scalar loops that keep its state in a CPU's cache.
    """

    capacity: int = eqx.field(static=True, kw_only=True)
    lockstep: bool = eqx.field(static=True, kw_only=True)

    @property
    @abc.abstractmethod
    def events_per_call(self) -> int:
        """The budget of one call from the driver: about a tenth of a second of a CPU core."""

    @property
    def events_in_a_row(self) -> int:
        """In lockstep, the most events of one chain in a call, however few the chains are."""
        return _TURNS_PER_CALL

    @property
    @abc.abstractmethod
    def size(self) -> Values:
        """The number of nodes, which is also the index of the spare node."""

    @property
    def length(self) -> int:
        """The length of an array with one entry for each node."""
        return padded_length(self.capacity)

    @property
    @abc.abstractmethod
    def block_length(self) -> int:
        """The length of an array with one entry for each event of a block."""

    @property
    def has_user_code(self) -> bool:
        """Whether the loop calls a function that may be the user's, and so may do anything."""
        return False

    @property
    def snapshots(self) -> Values | None:
        """How many times a chain is observed, or None if it never is."""
        return None

    @abc.abstractmethod
    def blank(self) -> C:
        """A chain's arrays, with no meaning yet."""

    @abc.abstractmethod
    def start(self, chain: C, key: Words) -> C:
        """A new chain at time zero, written over a blank or an old one to save allocating."""

    @abc.abstractmethod
    def step(self, chain: C, live: Flag) -> tuple[C, Values]:
        """Run one block, or as much of it as precedes a snapshot. Also gives its cost in events.

        In lockstep a chain that is not `live` must keep its arrays: see `xla/batch.py`.
        """

    @abc.abstractmethod
    def finish(self, chain: C) -> Record:
        """The results of a chain that is done."""

    def is_due(self, chain: C, seen: Values) -> Array:
        """Whether the chain is done, or stands at the snapshot that follows `seen` others."""
        return chain.done

    def observe(self, chain: C) -> Record:
        """A snapshot of a chain that is due."""
        return {}

    def advance(self, chain: C, seen: Values, budget: Values) -> tuple[C, Values]:
        """Step until the chain is due or `budget` events are spent. Also gives the budget left."""

        def going(state: _Advancing[C]) -> Array:
            return ~self.is_due(state.chain, seen) & (state.budget > 0)

        def step(state: _Advancing[C], live: Flag) -> _Advancing[C]:
            chain, cost = self.step(state.chain, live)
            return _Advancing(chain, state.budget - cost.astype(jnp.int32))

        end = step_while(going, step, _Advancing(chain, budget), self.lockstep)
        return end.chain, end.budget

    def kernel(self, method: Callable[..., T], *arguments: object) -> T:
        """`method(self, *arguments)`, as one native kernel where that is possible.

        The method is unbound, as in `type(loop).start`, because a native kernel may not close over
        the loop's traced tables. User code and the array code of lockstep may hold operations that
        have no native form.
        """
        if self.lockstep or self.has_user_code:
            return method(self, *arguments)
        return as_one_kernel(method, self, *arguments)


AnyLoop = AbstractLoop[Any]  # whatever its chains hold


@jax.jit(static_argnums=2)
def run_to_end(loop: AbstractLoop[C], key: Array, snapshots: int) -> tuple[Record, Record]:
    """The results of one whole chain, and its snapshots stacked along a first axis."""

    def run(loop: AbstractLoop[C], key: Words) -> tuple[Record, Record]:
        # In the caller's jit the tables may be constants, which XLA is very slow to fold.
        return _run_chain(opaque(loop), key, snapshots)

    if loop.lockstep:
        return run(loop, key_words(key))
    # Scalar loops must not be batched, so a vmap by the caller becomes a loop over the chains.
    return jax.custom_batching.sequential_vmap(run)(loop, key_words(key))


def _run_chain(loop: AbstractLoop[C], key: Words, snapshots: int) -> tuple[Record, Record]:
    def run_to_snapshot(chain: C, seen: Values) -> tuple[C, Record]:
        def advance(chain: C) -> C:
            chain, _ = loop.kernel(type(loop).advance, chain, seen, jnp.int32(_LARGE_BUDGET))
            return chain

        repeat = while_any if loop.lockstep else lax.while_loop
        chain = repeat(lambda chain: ~loop.is_due(chain, seen), advance, chain)
        return chain, loop.observe(chain)

    chain = loop.kernel(type(loop).start, loop.blank(), key)

    # One more turn of the scan takes the chain to its end, so that the event loop is compiled only
    # once. The snapshot of that turn is dropped.
    chain, observed = lax.scan(run_to_snapshot, chain, np.arange(snapshots + 1, dtype=np.uint32))
    results = loop.kernel(type(loop).finish, chain)
    return results, jax.tree.map(lambda rows: rows[:-1], observed)
