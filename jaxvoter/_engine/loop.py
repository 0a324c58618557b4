"""What the driver needs of an event loop, and the two ways to run many chains of one."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._base.bits import Words, key_words
from .._base.checks import choice
from .observe import Snapshot


class Outcome(NamedTuple):
    time: Array
    winner: Array
    finished: Array
    events: Array
    snapshots: Snapshot | None = None
    final_state: Array | None = None


class AbstractLoop(eqx.Module):
    """One chain as pure functions. Its state has the fields `done` and `clock`.

    On CPU chains run one after another, each in a scalar loop that keeps its state in cache.
    In `lockstep` they are vmapped, as an accelerator wants, and inner loops have fixed lengths.
    """

    lockstep: bool = eqx.field(static=True, kw_only=True)
    events_per_call: ClassVar[int]  # about a tenth of a second of a CPU core

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @property
    @abc.abstractmethod
    def block_size(self) -> int: ...

    @abc.abstractmethod
    def start(self, key: Words) -> Any: ...

    @abc.abstractmethod
    def advance(self, chain: Any, blocks: Array) -> Any:
        """Run until the chain is done or about `blocks` blocks have passed."""

    @abc.abstractmethod
    def finish(self, chain: Any) -> Any: ...

    def without_initial(self) -> "AbstractLoop":
        """All that `advance` and `finish` need, so that they compile once for every start."""
        return dataclasses.replace(self, initial=None) if hasattr(self, "initial") else self  # type: ignore[call-arg]

    def over_chains(self, function: Callable[[Any], Any], chains: Any) -> Any:
        return jax.vmap(function)(chains) if self.lockstep else lax.map(function, chains)


def is_lockstep(schedule: str) -> bool:
    choice(schedule, "schedule", ("auto", "sequential", "lockstep"))
    return jax.default_backend() != "cpu" if schedule == "auto" else schedule == "lockstep"


def _run(loop: AbstractLoop, key: Words) -> Any:
    most = jnp.int32(2**30)
    chain = lax.while_loop(lambda c: ~c.done, lambda c: loop.advance(c, most), loop.start(key))
    return loop.finish(chain)


@jax.jit
def run_to_end(loop: AbstractLoop, key: Array) -> Any:
    """One whole chain. On CPU the caller's vmap becomes a loop over chains."""
    run = _run if loop.lockstep else jax.custom_batching.sequential_vmap(_run)
    return run(loop, key_words(key))
