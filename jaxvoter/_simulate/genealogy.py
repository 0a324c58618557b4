"""Runs genealogies and integrates the chance that their walkers disagree."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.checks import as_key, float_type
from .._engine.driver import Resources, run_chains
from .._engine.dual import MeanLoop
from .._engine.loop import is_lockstep
from .._network.adjacency import capacity
from .._process.options import OPTION_NAMES
from .._process.starts import AbstractStart, Chances, Exactly, Shares, State, as_start
from .problem import Problem


class Genealogies:
    """Estimates mean times from several random initial conditions, or from one fixed state."""

    def __init__(self, net: Any, model: Any, initials: Sequence[Any]) -> None:
        problem = Problem(net, model, initials[0])
        if not problem.strict:
            raise TypeError("The estimators run on the host, outside jit, vmap and grad.")
        problem.runnable("dual", np.inf, can_cut_off=False)
        self.sources, self.table = problem.sources, None
        self.bits: Array | Chances | None = None
        if isinstance(problem.initial, Chances):
            self.bits = problem.initial
        elif isinstance(problem.initial, State):
            opinions = np.append(np.unique(problem.initial.opinions, return_inverse=True)[1], 0)
            digits = np.arange(max(1, int(opinions.max()).bit_length()))
            self.bits = jnp.asarray(((opinions[:, None] >> digits) & 1).astype(np.int8))
        else:
            net = problem.net
            columns = [_disagreement(as_start(initial, net), net.num_nodes) for initial in initials]
            rows = capacity(max(map(len, columns)))
            padded = [np.pad(column, (0, rows - len(column)), "edge") for column in columns]
            self.table = jnp.asarray(np.stack(padded, axis=1))

    def run(
        self,
        key: Any,
        chains: int,
        horizons: Any = (np.inf,),
        schedule: str = "auto",
        **resources: Any,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased samples of min(T, horizon) as [chain, initial, horizon], and events used."""
        for name in resources.keys() - {field.name for field in dataclasses.fields(Resources)}:
            if name in OPTION_NAMES:
                raise TypeError(
                    f"The dual does not hold under {name}. Use simulate, whose result has "
                    "consensus_time and fixation_time(), or jaxvoter.exact."
                )
            raise TypeError(f"The dual's estimators take no argument {name!r}.")
        limits = jnp.asarray(np.asarray(horizons, float_type()))
        loop = MeanLoop(self.sources, self.table, self.bits, limits, lockstep=is_lockstep(schedule))
        return run_chains(loop, as_key(key), chains, Resources(**resources))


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
