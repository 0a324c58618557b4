"""Records the changes of an ensemble, within a budget of memory.

They are recorded in a pass of their own, which draws the same events as the ensemble's. So a run
that does not ask for them has the same compiled loop as if they did not exist.
"""

import dataclasses

import jax
import numpy as np
from jax import Array

from .._base.machine import require_memory
from .._base.progress import Progress
from .._engine.forward.forward import ForwardLoop
from .._engine.paths.changes import Found, list_changes
from .._engine.running.division import Resources
from .._engine.running.driver import Results
from .._process.process import Process
from .._process.temporal import TemporalProcess
from .._results.changes import Changes, only
from .request import Request

_COPIES = 2  # of the changes, while their portions are joined
_OPINION_BYTES = 4
_REMEDY = "Ask for fewer chains or a shorter max_time"


def record_changes(
    process: Process,
    loop: ForwardLoop,
    request: Request,
    key: Array,
    chains: int,
    resources: Resources,
) -> Changes:
    """The changes of every chain, each of which is taken to last until it would be cut off."""
    cut_off = float(request.cut_off)
    memory = resources.memory_on_host
    needed = _COPIES * _OPINION_BYTES * chains * process.size
    _check_room(needed, memory, chains, done=0)

    portions = []
    begun = 0
    device = jax.default_device(resources.devices[0])
    with device, Progress(chains, "chain", resources.progress) as bar:
        for found in list_changes(loop, key, chains):
            portions.append(found)
            begun += len(found.initial)
            needed += _COPIES * sum(part.nbytes for part in found if part is not found.initial)
            _check_room(needed, memory, chains, done=begun - 1)
            bar.update(len(found.initial), "recording changes")

    whole = Found(*map(np.concatenate, zip(*portions)))
    unit = process.contacts.period if isinstance(process, TemporalProcess) else process.time_unit
    np.multiply(whole.time, unit, out=whole.time)
    # The loop finds the last event before the horizon in its own precision.
    np.minimum(whole.time, cut_off, out=whole.time)
    return Changes(
        initial=whole.initial,
        until=np.full(chains, cut_off),
        run=whole.chain,
        time=whole.time,
        node=whole.node,
        opinion=whole.opinion,
        num_opinions=process.options.num_opinions or 2,
    )


def of_first_chains(changes: Changes, runs: Results) -> Changes:
    """The changes of the chains in `runs`.

    One that has finished ends with its last change, and so does one that froze with no horizon.
    """
    chains = len(runs["time"])
    kept = only(changes, slice(np.searchsorted(changes.run, chains)))
    last_change = np.zeros(chains)
    np.maximum.at(last_change, kept.run, kept.time)
    until = np.where(runs["finished"] | np.isinf(runs["time"]), last_change, changes.until[:chains])
    return dataclasses.replace(kept, initial=changes.initial[:chains], until=until)


def _check_room(needed: int, memory: int, chains: int, done: int) -> None:
    if needed > memory:
        raise ValueError(
            f"The changes need more than {memory / 2**20:,.4g} MiB, with {done:,} of {chains:,} "
            f"chains done. {_REMEDY}, or allow more with memory= (--memory)."
        )
    require_memory(needed, "Recording the changes", f"{_REMEDY}.")
