"""Runs genealogies and integrates the chance that their walkers disagree."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ._adjacency import capacity
from ._checks import as_key, float_type
from ._engine.driver import Resources, run_chains
from ._engine.dual import MeanLoop
from ._engine.loop import is_lockstep
from ._engine.walkers import Dual
from ._initial import AbstractStart, Exactly, Shares, State, as_start
from ._problem import Problem


def disagreement_times(
    net: Any,
    model: Any,
    initials: Sequence[Any],
    key: Any,
    chains: int,
    horizons: Sequence[float] | np.ndarray = (np.inf,),
    *,
    schedule: str = "auto",
    **resources: Any,
) -> np.ndarray:
    """Unbiased samples of min(T, horizon), indexed [chain, initial, horizon].

    `initials` holds random initial conditions, or one fixed state.
    """
    problem = Problem(net, model, initials[0])
    if not problem.strict:
        raise TypeError("The estimators run on the host, outside jit, vmap and grad.")
    problem.runnable("dual", np.inf, can_cut_off=False)
    size, table, bits = problem.net.num_nodes, None, None
    if isinstance(problem.initial, State):
        opinions = np.append(np.unique(problem.initial.opinions, return_inverse=True)[1], 0)
        digits = np.arange(max(1, int(opinions.max()).bit_length()))
        bits = jnp.asarray((opinions[:, None] >> digits) & 1, jnp.int8)
    else:
        columns = [_disagreement(as_start(initial, problem.net), size) for initial in initials]
        rows = capacity(max(map(len, columns)))
        table = jnp.asarray(np.stack([np.pad(c, (0, rows - len(c)), "edge") for c in columns], 1))
    dual = Dual(problem.sources, is_lockstep(schedule))
    loop = MeanLoop(dual, table, bits, jnp.asarray(horizons, float))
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
