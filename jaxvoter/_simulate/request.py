"""What is asked of each chain, besides the process that it runs."""

import dataclasses
from typing import TypeVar, cast

import numpy as np

from .._base.arrays import namespace
from .._base.checks import choice, float_type, is_concrete, real, warn
from .._base.types import METHODS, Method, Observe, RealLike, RealsLike, Values
from .._engine.patience import is_far
from .._process.process import Process
from .._process.synchronous import steps_by, without_rounding

T = TypeVar("T", bound=RealLike)

# A shared loop has room for this many times, so that most runs compile nothing new.
LEAST_CHECKPOINTS = 4096


@dataclasses.dataclass(frozen=True)
class Request:
    """The checked arguments. Traced values are checked only as the loop is built."""

    method: Method
    cut_off: RealLike  # when a chain is cut off, in the user's unit; infinite if it never is
    horizon: RealLike  # the same in sweeps, which are the loops' unit
    times: Values | None  # at which to record a trajectory, in sweeps
    final_state: bool
    observe: Observe | None
    changes: bool  # whether to record every change of opinion


def parse_request(
    process: Process,
    method: Method = "auto",
    max_time: RealLike | None = None,
    save_at: RealsLike | None = None,
    final_state: bool = False,
    observe: Observe | None = None,
    changes: bool = False,
) -> Request:
    """Check these arguments of `simulate` or `run_chain`, and settle the horizon."""
    choice(method, "method", METHODS)
    horizon = _checked_max_time(max_time)
    times = None if save_at is None else _checked_times(save_at, horizon)
    process.check_clock(horizon, "max_time")
    if times is not None:
        process.check_clock(times, "save_at")

    # Where consensus is not certain, the last time to record is the horizon by default.
    if times is not None and max_time is None:
        certain = process.reaches_consensus()
        if not (is_concrete(certain) and certain):
            horizon = namespace(certain, times).where(certain, np.inf, times[-1])

    if process.last_time < np.inf:
        horizon = _within_the_contacts(horizon, process.last_time)
        if times is not None and is_concrete(times, horizon):
            times = np.minimum(times, horizon)

    if changes and process.options.synchronous:
        raise ValueError(
            "changes lists one change at a time, and synchronous updates make many at once. Record "
            "every step instead, with save_at=range(steps + 1) and observe=lambda state: state."
        )
    if process.options.synchronous:
        _warn_of_lost_steps(horizon, times, process)
    if times is None and observe is not None:
        raise ValueError("observe needs save_at: list the times at which to record it.")
    return Request(
        method,
        cut_off=horizon,
        horizon=_in_sweeps(horizon, process),
        times=None if times is None else _in_sweeps(times, process),
        final_state=bool(final_state),
        observe=observe,
        changes=bool(changes),
    )


def _warn_of_lost_steps(horizon: RealLike, times: Values | None, process: Process) -> None:
    """Past 2^24, float32 cannot tell one step from the next, and so the two halves of a cycle."""
    if not is_concrete(horizon, times, process.time_unit):
        return
    given = np.append([] if times is None else times, horizon)
    steps = steps_by(given / process.time_unit)
    is_lost = (steps.astype(float_type()) != steps) & ~is_far(steps, process.size)
    if is_lost.any():
        warn(
            f"Step {steps[is_lost][0]:,.0f} is rounded to {np.float32(steps[is_lost][0]):,.0f} in "
            "32 bits. If the very step matters, turn on jax_enable_x64."
        )


def _within_the_contacts(horizon: RealLike, end: float) -> RealLike:
    """The horizon on contacts that run once. By default it is their `end`."""
    xp = namespace(horizon)
    # A time that passes the end only by the rounding of float32 is moved back onto it.
    is_late = xp.isfinite(horizon) & (xp.asarray(horizon, np.float32) > np.float32(end))
    if is_concrete(is_late) and is_late:
        raise ValueError(
            f"The contacts end {end:.12g} after their start, and so a run cannot reach time "
            f"{horizon:.12g}. Count max_time and save_at from that start, or let the contacts "
            "repeat."
        )
    return xp.where(is_late, horizon, xp.minimum(horizon, end))


def _in_sweeps(times: T, process: Process) -> T:
    if is_concrete(times) and np.all(times == np.inf):
        return times  # which stays concrete, whatever the unit
    sweeps = times / process.time_unit
    return cast(T, without_rounding(sweeps) if process.options.synchronous else sweeps)


def _checked_max_time(max_time: RealLike | None) -> RealLike:
    # Infinity means no limit here, although `real` would refuse it.
    if max_time is None or (is_concrete(max_time) and np.all(max_time == np.inf)):
        return np.inf
    horizon = real(max_time, "max_time")
    if is_concrete(horizon) and horizon < 0:
        raise ValueError(f"max_time must not be negative, but is {max_time}.")
    return horizon


def _checked_times(save_at: RealsLike, horizon: RealLike) -> Values:
    times = real(save_at, "save_at", 1)
    if not times.size:
        raise ValueError("save_at is empty: list some times, or leave it out.")
    if is_concrete(times) and (times[0] < 0 or np.any(np.diff(times) < 0)):
        raise ValueError("save_at must be times from 0 up, in increasing order.")
    if not is_concrete(times, horizon):
        return times

    # A time that passes the horizon only by the rounding of float32 is moved back onto it.
    if np.float32(times[-1]) > np.float32(horizon):
        raise ValueError(f"save_at reaches {times[-1]:g}, which is past max_time={horizon:g}.")
    return np.minimum(times, horizon)
