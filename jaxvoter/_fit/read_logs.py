"""An `Observation` from a table that holds a log of changes, or times of adoption.

A table may leave open when the log begins and ends, and whether its times are exact. Whatever is
assumed about those is added to the notes.
"""

import dataclasses
import math
import os
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.checks import real
from .._base.text import counted
from .._io.opinions.logs.adoption import read_adoptions
from .._io.opinions.logs.changes import read_changes
from .._io.opinions.logs.entries import Entries, Times, Window
from .._io.opinions.logs.kind import LogSheet
from .._io.opinions.logs.start import read_start
from .._io.opinions.surveys.read import SurveyOptions
from .._network.align import aligned
from .._network.degrees import Population
from .._network.network import Network
from .._process.starts import Seeds
from .._results.changes import Changes, only
from .logs.ties import HARMLESS_TIES, tied_share
from .observation import Observation
from .panels.build import log_network
from .panels.logs import InitialLike
from .panels.timeline import Timeline, arrange, first_time, may_not_begin_at_zero, repeats
from .read_initial import initial_state, known_state, with_two_opinions

StateFile: TypeAlias = str | os.PathLike[str]  # a table of each node's initial opinion

# A fit takes each step between two surveys apart, so its time follows their number. Up to the first
# limit, rounded times become surveys unasked. Both are rules of thumb.
_MOST_STEPS_UNASKED = 100
_MOST_STEPS = 2000
_SHORTEST_STEP = 0.75  # of the stated resolution; February is 0.9 of the longest month
_MOST_REPEATS = 0.25  # more rows that change nothing suggest a misreading, or surveys
_HAIR = 1e-9  # relative; far above the rounding of float64, and far below a step


class LogOptions(NamedTuple):
    """The options of `read_observations` that only logs take."""

    window: Window
    resolution: float | None

    @classmethod
    def checked(
        cls, since: float | str | None, until: float | str | None, resolution: float | None
    ) -> "LogOptions":
        if resolution is not None and real(resolution, "resolution") < 0:
            raise ValueError(f"resolution must be zero or more, not {resolution}.")
        return cls(Window(since, until), resolution)

    @property
    def are_given(self) -> bool:
        return any(option is not None for option in (*self.window, self.resolution))


def from_log(
    log: LogSheet,
    network: Population | None,
    initial: InitialLike | StateFile | None,
    options: SurveyOptions,
    log_options: LogOptions,
    notes: list[str],
) -> Observation:
    if network is None:
        raise ValueError("it holds a log, which needs its network (--network).")
    net = log_network(network)
    read = read_adoptions if log.is_adoption else read_changes
    entries, times, added = read(log.sheet, net, options, log_options.window, notes)
    (net,) = aligned([net], added)
    if isinstance(initial, str | os.PathLike):
        net, initial = read_start(initial, net, options.matching.strangers, notes)

    entries, until = _up_to_the_end(entries, times.until, notes)
    cells = None if initial is None else known_state(initial, net)
    entries = with_two_opinions(entries, cells or [])
    origin = _origin(entries, times, until, has_own_start=initial is not None)

    state = np.zeros(net.num_nodes, int) if log.is_adoption else None
    if cells is not None:
        state = initial_state(
            cells,
            entries.codes,
            are_seeds=isinstance(initial, Seeds),
            are_listed=options.opinions is not None,
            notes=notes,
        )
    timeline = arrange(entries, net, state, origin, until)
    timeline = timeline._replace(changes=_without_repeats(timeline.changes, notes))
    _note_the_log(timeline, log.is_adoption, notes)

    save_at = _times_of_surveys(timeline.changes, net, log_options.resolution, notes)
    return _observation(net, timeline, save_at)


def _origin(entries: Entries, times: Times, until: float, has_own_start: bool) -> float:
    """When the log begins."""
    if times.since is not None:
        return times.since
    if not has_own_start:
        return first_time(entries, until)
    if times.are_dates or may_not_begin_at_zero(entries, until):
        raise ValueError(
            "its times may not count from the initial state. Say when the nodes were in that "
            "state, with since= (--since)."
        )
    return 0.0


def _observation(net: Network, timeline: Timeline, save_at: np.ndarray | None) -> Observation:
    changes, opinions, origin = timeline
    if save_at is None:
        seen = Observation(net, changes=changes, opinions=opinions)
        seen.origin = origin
        return seen

    # Three steps of 0.1 end a hair from the time 0.3, and its changes must not slip past them.
    earlier = dataclasses.replace(changes, time=changes.time * (1 - _HAIR))
    seen = Observation(net, changes=earlier, opinions=opinions, save_at=save_at)
    seen.save_at = origin + save_at
    return seen


def _up_to_the_end(
    entries: Entries, until: float | None, notes: list[str]
) -> tuple[Entries, float]:
    if until is None:
        notes.append("taken to end at its last time; until= (--until) says otherwise")
        return entries, float(entries.time.max())

    is_in_time = entries.time <= until
    if not is_in_time.any():
        raise ValueError(f"all its times are later than until, which is {until:g}.")
    if not is_in_time.all():
        notes.append(f"{counted(int(np.sum(~is_in_time)), 'row')} later than until left out")
    return entries.only(is_in_time), until


def _without_repeats(changes: Changes, notes: list[str]) -> Changes:
    is_repeat = repeats(changes)
    idle_rows = counted(int(is_repeat.sum()), "row")
    if is_repeat.sum() > _MOST_REPEATS * len(changes):
        raise ValueError(
            f"{idle_rows} of {len(changes):,} would change nothing, which is too many for a log. "
            "Check the initial state, and that its column of opinions has the new ones "
            "(--answers). If both are right, remove those rows."
        )
    if is_repeat.any():
        notes.append(f"{idle_rows} that changed nothing left out")
    return only(changes, ~is_repeat)


def _note_the_log(timeline: Timeline, is_adoption: bool, notes: list[str]) -> None:
    changes = timeline.changes
    end = timeline.origin + changes.until.max()
    span = f"from time {timeline.origin:.10g} to {end:.10g}"
    if is_adoption:
        seeds = int(changes.initial.sum())
        never = changes.initial.size - seeds - len(changes)
        notes.append(
            f"{seeds:,} adopted at the start, {len(changes):,} {span}, and {never:,} never"
        )
    else:
        notes.append(f"a log of {counted(len(changes), 'change')} {span}")


def _times_of_surveys(
    changes: Changes, net: Network, resolution: float | None, notes: list[str]
) -> np.ndarray | None:
    """The times at which a log is to be read as surveys, or None if its own are taken as exact."""
    span = float(changes.until.max())
    if resolution is None:
        tied = tied_share(changes, net)
        times = _rounded_times(changes.time, span) if tied > HARMLESS_TIES else None
        if times is not None:
            notes.append(
                f"{tied:.0%} of the changes have the same time as a neighbour's, so the times are "
                f"taken as rounded, and read as {len(times)} surveys; resolution= (--resolution) "
                "says otherwise"
            )
        return times

    if not resolution:
        return None
    if span / resolution > _MOST_STEPS:
        raise ValueError(
            f"resolution={resolution:g} would make {span / resolution:,.0f} surveys, and the limit "
            f"is {_MOST_STEPS:,}. Give a coarser one, or 0 to take the times as exact."
        )

    own_times = np.union1d(0, changes.time)
    if np.all(np.diff(own_times) >= _SHORTEST_STEP * resolution):
        times = _filled_in(np.union1d(own_times, span), resolution)
    else:
        times = _grid(resolution, span)
        notes.append("some times are closer than the resolution, so all are rounded up to it")
    notes.append(f"read as {len(times)} surveys")
    return times


def _filled_in(times: np.ndarray, step: float) -> np.ndarray:
    """`times`, and others between them so that all are about a `step` apart.

    Steps may be uneven, as months are in days. On an even grid, a time that lay just past a point
    would then be counted a whole step late.
    """
    steps_in_gap = np.maximum(np.round(np.diff(times) / step), 1)
    steps_passed = np.append(0, steps_in_gap.cumsum())
    return np.interp(np.arange(steps_passed[-1] + 1), steps_passed, times)


def _rounded_times(times: np.ndarray, span: float) -> np.ndarray | None:
    """The steps to which `times` were rounded, or None if those are too many to be surveys."""
    distinct = np.unique([0, *np.unique(times), span])
    step = np.diff(distinct).min()
    steps = distinct[:-1] / step
    is_even = np.allclose(steps, np.round(steps), rtol=_HAIR)
    if is_even and span / step <= _MOST_STEPS_UNASKED:
        return _grid(step, span)
    # Months that are written as days have uneven lengths.
    return distinct if len(distinct) <= _MOST_STEPS_UNASKED else None


def _grid(step: float, span: float) -> np.ndarray:
    """Times a `step` apart, from 0 up to a last one at `span`."""
    steps = math.ceil(span / step * (1 - _HAIR))
    return np.append(step * np.arange(steps), span)
