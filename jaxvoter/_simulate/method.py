"""Chooses between the forward loop and the dual.

Both draw from the same law. So wherever the dual can give what is asked for, only speed decides.
"""

import math

import numpy as np

from .._base.checks import is_concrete
from .._base.types import Values
from .._process.process import Process
from .._process.starts import AllDifferent
from .._process.temporal import TemporalProcess
from .request import Request

# These are rules of thumb for speed. Changing one changes the numbers that a key gives.
_DUAL_FROM_NODES = 48  # on fewer nodes the forward loop is faster, unless the rates are uneven
_DUAL_FROM_SWEEPS = 20  # the dual saves little in the first sweeps, while most walkers are left
# The fastest node's rate over the slowest's, beyond which the rates are uneven. The forward loop
# then spends most of its events on fast nodes, while it waits for the slow ones.
_UNEVEN_RATIO = 30


def uses_dual(process: Process, request: Request, by_row: Values) -> bool:
    """Whether the dual will run. `by_row` is from `log_row_rates`."""
    obstacle = _obstacle(process, request)
    if request.method == "dual" and obstacle:
        raise ValueError(f"The dual cannot give {obstacle}")
    if request.method != "auto":
        return request.method == "dual"

    # From `AllDifferent` the dual gives the time but no winner, so it must be asked for by name.
    if obstacle or isinstance(process.start, AllDifferent):
        return False
    return _dual_is_faster(process, request, by_row)


def _obstacle(process: Process, request: Request) -> str | None:
    """What the dual cannot give, and a remedy, as the end of a message; or None."""
    remedy = 'Use method="forward"'
    if isinstance(process, TemporalProcess):
        return (
            f"runs on a TemporalNetwork. {remedy}, or pass its aggregate() for the static network "
            "of the mean weights."
        )
    if process.options.used:
        return f"runs with {process.options.used[0]}. {remedy}."
    if request.times is not None:
        return f"trajectories. {remedy}."
    if request.changes:
        return f"the changes of opinion. {remedy}."
    if request.final_state:
        return f"final states. {remedy}."
    if not process.start.exchangeable:
        return (
            f"draws from a fixed initial state, or from a chance for each node. {remedy}, or "
            "jaxvoter.dual.consensus_time for the mean alone."
        )
    return None


def _dual_is_faster(process: Process, request: Request, by_row: Values) -> bool:
    if is_concrete(request.horizon) and request.horizon < _DUAL_FROM_SWEEPS:
        return False
    if process.size >= _DUAL_FROM_NODES:
        return True
    if process.rates.unit:
        return False
    if not is_concrete(by_row):  # traced rates may turn out to be uneven
        return True

    log_rates = np.asarray(by_row)
    log_rates = log_rates[log_rates > -np.inf]  # of the nodes that ever act
    return bool(log_rates.size and np.ptp(log_rates) > math.log(_UNEVEN_RATIO))
