"""Refuses a process that is undefined on the logs' networks, or cannot have made their changes."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import quietly
from ..._base.text import counted
from ..._process.process import Process
from ..nodes.dynamics import checked_process, how_to_allow, process_of, try_rule
from ..shared.unknowns import Conditions
from .loss import Pace, row_rates
from .prepare import Log, Logs
from .rows import NO_CHANGE
from .ties import tied_changes

AS_SURVEYS = (
    "If the times are rounded, take them as intervals, with Observation(..., save_at=) or "
    "read_observations(..., resolution=) (--resolution)."
)


def try_process_on_logs(logs: Logs, conditions: Conditions) -> None:
    """Raises a `ValueError` if a rate is undefined, or if the rule's chances are not sound."""
    for log in logs.each:
        process = checked_process(log.ground, log.zealots, conditions, len(logs.opinions))
        try_rule(process, log.changes.initial[0], len(logs.opinions))


def refuse_impossible_changes(logs: Logs, trials: Sequence[Conditions]) -> None:
    """Names a change that has a rate of zero under every one of the `trials`."""
    for log in logs.each:
        message = impossible_change(log, trials)
        if message is not None:
            raise ValueError(message)


@quietly
def impossible_change(log: Log, trials: Sequence[Conditions]) -> str | None:
    """Says which is the first change that all `trials` rule out, why, and what would allow it."""
    arcs = log.stints.arcs
    is_ruled_out = log.rows.arrivals > 0
    for conditions in trials:
        process = process_of(log.ground, log.zealots, conditions, len(log.opinions))
        options = process.options
        if options.noise is not None and np.all(options.noise_shares > 0):
            return None

        pace = Pace.on(log.stints, process)
        is_ruled_out &= np.stack([row_rates(one, arcs, pace) <= 0 for one in log.rows.parts()])
        if not is_ruled_out.any():
            return None

    first_changes = np.where(is_ruled_out, log.rows.first_change, NO_CHANGE)
    change = int(first_changes.min())
    part, row, new = np.argwhere(first_changes == change)[0]
    rows = list(log.rows.parts())[part]
    cause = _cause(process, rows.heard(pace.by_arc, pace.by_node)[row], rows.own[row], new)

    others = int(log.rows.arrivals[is_ruled_out].sum()) - 1
    likewise = f" The process rules out {counted(others, 'other change')} too." if others else ""
    rounded = f" {AS_SURVEYS}" if tied_changes(log.changes, log.net)[change] else ""
    remedy = how_to_allow(process.options, log.opinions)
    return f"{log.describe(change)}, but {cause}.{likewise} {remedy}{rounded}"


def _cause(process: Process, heard: np.ndarray, own: int, new: int) -> str:
    options = process.options
    if not heard.any():
        return "it hears nobody"
    if options.response is not None:
        return f"{options.response.rule!r} gives that no chance, with what the node then heard"
    if options.adoption is not None and not options.adoption[own, new]:
        return "adoption has a zero for that change"
    return "none of those whom it hears then held that opinion"
