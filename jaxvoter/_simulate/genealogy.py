"""Runs genealogies and integrates the chance that their walkers disagree."""

from collections.abc import Sequence
from typing import TypedDict, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.arrays import capacity
from .._base.checks import as_key, float_type
from .._base.types import KeyLike, RealsLike, Schedule
from .._engine.driver import Resources, run_chains
from .._engine.dual import MeanLoop
from .._engine.loop import is_lockstep
from .._engine.tables import build_sources
from .._process.options import OPTION_NAMES
from .._process.process import Process
from .._process.starts import AbstractStart, Chances, Exactly, Shares, StartLike, State, as_start
from .refusals import refuse_if_hopeless


class RunArguments(TypedDict, total=False):
    """How to run the chains, as in `simulate`."""

    schedule: Schedule
    threads: int | None
    devices: Sequence[jax.Device] | None
    memory: int | None
    chunk_size: int | None
    progress: bool | None


class Genealogies:
    """Estimates mean times from the start of a process, or from several random `starts`."""

    def __init__(self, process: Process, starts: Sequence[StartLike] = ()) -> None:
        if not process.concrete:
            raise TypeError("The estimators run on the host, outside jit, vmap and grad.")
        self.sources, self.table = build_sources(process.rates), None
        refuse_if_hopeless(process, self.sources, True, np.inf, "")
        self.bits: Array | Chances | None = None
        if isinstance(process.start, Chances):
            self.bits = process.start
        elif isinstance(process.start, State):
            opinions = np.append(np.unique(process.start.opinions, return_inverse=True)[1], 0)
            digits = np.arange(max(1, int(opinions.max()).bit_length()))
            self.bits = jnp.asarray(((opinions[:, None] >> digits) & 1).astype(np.int8))
        else:
            net, initials = process.net, starts or [process.start]
            columns = [_disagreement(as_start(initial, net), net.num_nodes) for initial in initials]
            rows = capacity(max(map(len, columns)))
            padded = [np.pad(column, (0, rows - len(column)), "edge") for column in columns]
            self.table = jnp.asarray(np.stack(padded, axis=1))

    def run(
        self,
        key: KeyLike,
        chains: int,
        horizons: RealsLike = (np.inf,),
        **resources: Unpack[RunArguments],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased samples of min(T, horizon) as [chain, initial, horizon], and events used."""
        for name in resources.keys() - RunArguments.__annotations__.keys():
            if name in OPTION_NAMES:
                raise TypeError(
                    f"The dual does not hold under {name}. Use simulate, whose result has "
                    "consensus_time and fixation_time(), or jaxvoter.exact."
                )
            raise TypeError(f"The dual's estimators take no argument {name!r}.")
        schedule = resources.pop("schedule", "auto")
        limits = jnp.asarray(np.asarray(horizons, float_type()))
        loop = MeanLoop(self.sources, self.table, self.bits, limits, lockstep=is_lockstep(schedule))
        return run_chains(loop, as_key(key), chains, Resources(**resources))  # type: ignore[misc]


def _disagreement(start: AbstractStart, size: int) -> np.ndarray:
    """The chance that n distinct nodes disagree, for n = 0, 1, ... until it stops growing."""
    n = np.arange(size + 1)
    if isinstance(start, Shares):
        shares = np.asarray(start.shares, float) / np.sum(start.shares)
        n = n[: 3 + int(min(size, 40 / max(1 - shares.max(), 1e-300)))]
        agree = sum(share**n for share in shares)
    elif isinstance(start, Exactly):
        holders = (int(start.count), size - int(start.count))
        steps = (np.maximum(held - n[:-1], 0) / (size - n[:-1]) for held in holders)
        agree = sum(np.append(1, np.cumprod(step)) for step in steps)
    else:
        n, agree = n[:3], 0
    chance = np.where(n > 1, 1 - agree, 0).astype(float_type())
    return chance[: np.argmax(chance == chance[-1]) + 1]
