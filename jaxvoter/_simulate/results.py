"""Turns the arrays that a loop returns into the results that users see."""

import json
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.arrays import namespace
from .._base.checks import is_concrete
from .._base.types import RealLike, RealsLike, Values
from .._engine.loop import Record
from .._engine.running.driver import Results
from .._network.degrees import group_by_degree
from .._process.process import Process
from .._results.changes import Changes
from .._results.runs import BY_CHAIN, Ensemble, Trajectory
from .refusals import has_failed, outlasts
from .request import Request


def unpadded_shapes(process: Process, request: Request) -> dict[str, tuple[int, ...]]:
    """The true shapes of the arrays that a loop pads to its capacity."""
    shapes: dict[str, tuple[int, ...]] = {"final_state": (process.size,)}
    if request.times is not None:
        degrees, _, _ = group_by_degree(process.net)
        shapes["by_degree"] = (len(degrees), process.options.num_opinions or 2)
    return shapes


def as_reported(end: Record, process: Process, request: Request, is_blind: bool) -> Record:
    """The results of one chain or of many, as the fields of a `Chain` or an `Ensemble`.

    `is_blind` says that some chain may have frozen unnoticed.
    """
    end = _in_users_unit(end, process, request)
    if is_blind:
        end = end | {"frozen_at": None}
    return {name: values for name, values in end.items() if name != "given_up"}


def _in_users_unit(end: Record, process: Process, request: Request) -> Record:
    """The results, whose times are in sweeps, with those converted."""
    unit = process.time_unit
    if is_concrete(unit) and unit == 1:
        return end

    sweeps = end["time"]
    xp = namespace(sweeps, unit, request.cut_off)
    frozen_at = xp.minimum(end["frozen_at"] * unit, request.cut_off)
    # A chain that was cut off has that very time, which two conversions might have rounded.
    converted = {"time": xp.where(end["finished"], frozen_at, request.cut_off)}
    converted["frozen_at"] = frozen_at
    return end | {
        name: xp.where(xp.isinf(end[name]), np.inf, times).astype(sweeps.dtype)
        for name, times in converted.items()
    }


def as_ensemble(
    process: Process,
    runs: Results,
    save_at: RealsLike | None,
    changes: Changes | None,
    description: Mapping[str, object],
) -> Ensemble:
    """The driver's `runs`, with a `description` of how they were made as their record."""
    times = None if save_at is None else np.asarray(save_at, float)
    return Ensemble(
        **{name: runs[name] for name in BY_CHAIN},
        trajectory=as_trajectory(process, runs, times),
        changes=changes,
        _record=json.dumps(description),
    )


def as_trajectory(process: Process, snapshots: Record, times: Values | None) -> Trajectory | None:
    """The `snapshots` that were taken at `times`, or None if none were asked for."""
    if times is None:
        return None
    degrees, _, _ = group_by_degree(process.net)
    return Trajectory(
        times=times,
        degrees=degrees,
        shares=snapshots["shares"],
        conserved=snapshots["conserved"],
        by_degree=snapshots["by_degree"],
        active_links=snapshots["active_links"],
        observed=snapshots["observed"],
    )


def voided_if_failed(
    end: Record, snapshots: Record, trusted_until: RealLike
) -> tuple[Record, Record]:
    """With NaN or -1 for every state of a chain that has failed.

    Such a chain still holds its start, or where it was given up, which would pass for a result.
    """
    failed = has_failed(end) | outlasts(end, trusted_until)
    if is_concrete(failed) and not failed:
        return end, snapshots

    def voided(values: Array) -> Array:
        nothing = np.nan if eqx.is_inexact_array(values) else -1
        return jnp.where(failed, np.array(nothing).astype(values.dtype), values)

    finals = {name: end[name] for name in ("final_state", "final_shares")}
    finals, snapshots = jax.tree.map(voided, (finals, snapshots))
    no_result = {"time": np.inf, "frozen_at": np.inf, "finished": False, "winner": -1}
    finals |= {name: jnp.where(failed, value, end[name]) for name, value in no_result.items()}
    return end | finals, snapshots
