"""Checks the arrays that a user gives to `Observation`, and brings each to one shape."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from .._base.types import MatrixLike, RealLike, RealsLike
from .._io.specs import make_initial
from .._network.degrees import DegreeDistribution, Population
from .._process.starts import StartLike, as_start
from .._simulate.record import describe_network


def checked_numbers(
    values: RealLike | RealsLike | MatrixLike,
    name: str,
    *,
    positive: bool = False,
    flat: bool = True,
) -> np.ndarray:
    """`values` as finite floats that are not negative, with at least one axis."""
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}.") from None
    if not array.size or (flat and array.ndim > 1):
        raise ValueError(f"{name} must be a flat, non-empty sequence, but has shape {array.shape}.")

    in_range = array > 0 if positive else array >= 0
    bad = np.flatnonzero(~(np.isfinite(array) & in_range))
    if bad.size:
        wanted = "positive" if positive else "zero or more"
        raise ValueError(
            f"{name}[{bad[0]}] is {array.flat[bad[0]]:g}, but must be finite and {wanted}."
        )
    return array


def checked_finished(finished: RealsLike | None, times: np.ndarray | None) -> np.ndarray | None:
    """Whether each run reached consensus. Unless `finished` says otherwise, all of them did."""
    if times is None:
        if finished is not None:
            raise ValueError("finished goes with times.")
        return None

    flags = np.ones(len(times)) if finished is None else np.asarray(finished)
    if flags.shape != times.shape or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"finished must be True or False for each of the {len(times)} times.")
    return flags.astype(bool)


def checked_trajectory(trajectory: MatrixLike, times: np.ndarray, num_classes: int) -> np.ndarray:
    """The shares of opinion 1 as [run, time, degree class]."""
    shares = np.asarray(trajectory, float)
    shape = (len(times), num_classes)
    if shares.ndim not in (2, 3) or shares.shape[-2:] != shape:
        raise ValueError(
            f"trajectory has shape {shares.shape}, but times and degree classes give {shape}."
        )
    if not np.all(np.isfinite(shares)) or np.any(np.diff(times) < 0) or not times[-1]:
        raise ValueError("trajectory must be finite, and save_at must increase beyond 0.")
    return shares.reshape(-1, *shape)


def by_run_time_and_node(cells: np.ndarray, num_times: int, num_nodes: int) -> np.ndarray:
    """The answers to surveys as [run, time, node]. One run may come as [node, time]."""
    shape = (num_times, num_nodes)
    if cells.ndim in (2, 3) and cells.size:
        if cells.shape[-2:] == shape:
            return cells.reshape(-1, *shape)
        if cells.shape == (num_nodes, num_times):
            return cells.T[None]
    raise ValueError(
        f"states has shape {cells.shape}, but there are {num_times} times and {num_nodes} nodes. "
        "Index it as [time, node] or [run, time, node], with None or NaN for a missing answer."
    )


def check_surveys(states: np.ndarray, times: np.ndarray) -> None:
    """Refuse surveys that say nothing. `states` is [run, time, node], with -1 where missing."""
    if len(times) < 2 or np.any(np.diff(times) <= 0):
        raise ValueError("Surveys need at least two times in save_at, each later than the last.")
    _, unanswered = np.nonzero((states < 0).all(axis=2))
    if unanswered.size:
        raise ValueError(
            f"Nobody answered the survey at time {times[unanswered[0]]:g}. Leave it out."
        )
    if len(np.unique(states[states >= 0])) < 2:
        raise ValueError("All the answers are alike, which says nothing about the model.")


def check_continuous_time(records: Iterable[Mapping[str, Any]]) -> None:
    """Refuse ensembles whose `records` show synchronous updates, whatever is taken from them."""
    if any("update" in record.get("options", {}) for record in records):
        raise ValueError("fit models continuous time, and these runs had synchronous updates.")


def recorded_start(
    record: Mapping[str, Any], net: Population | DegreeDistribution, initial: StartLike | None
) -> StartLike:
    """The start in an ensemble's `record`, once its runs are known to suit `net` and `initial`."""
    if record.get("options"):
        raise ValueError(
            "fit does not model zealots, noise, selection or rules, and these runs have some."
        )

    # A degree distribution has no nodes, so neither the network nor the start can be compared.
    if isinstance(net, DegreeDistribution):
        if initial is not None:
            return initial
        if not {"fraction", "exactly", "shares"} & set(record["initial"]):
            raise ValueError("Give the runs' start as initial: one share for each degree class.")
        return make_initial(record["initial"], net)  # type: ignore[arg-type]

    if describe_network(net) != record["network"]:
        raise ValueError(
            f"The runs were made on another network ({record['network']}), or on this one read "
            "with other options. To fit them here all the same, pass their times alone."
        )
    recorded = make_initial(record["initial"], net)
    if initial is not None and not _is_same_start(initial, recorded, net):
        raise ValueError(f"The runs began from {record['initial']!r:.80}. Leave out initial.")
    return recorded


def _is_same_start(first: StartLike, second: StartLike, net: Population) -> bool:
    first_arrays = jax.tree.leaves(as_start(first, net))
    second_arrays = jax.tree.leaves(as_start(second, net))
    if len(first_arrays) != len(second_arrays):
        return False
    pairs = zip(first_arrays, second_arrays)
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b) for a, b in pairs)
