"""Chooses between the forward loop and the dual."""

import math

import numpy as np

from .._base.checks import is_concrete
from .._base.types import Values
from .._process.process import Process
from .._process.starts import AllDifferent
from .request import Request

_DUAL_FROM_NODES = 48  # below this the forward loop is faster, unless the rates are uneven
_DUAL_FROM_SWEEPS = 20


def uses_dual(process: Process, request: Request, by_row: Values) -> bool:
    obstacle = _obstacle(process, request)
    if request.method == "dual" and obstacle:
        raise ValueError(f"The dual cannot give {obstacle}")
    if request.method != "auto":
        return request.method == "dual"
    exact = not obstacle and not isinstance(process.start, AllDifferent)
    return exact and _is_faster(process, request, by_row)


def _obstacle(process: Process, request: Request) -> str | None:
    forward = 'Use method="forward"'
    if process.options.used:
        return f"runs with {process.options.used[0]}. {forward}."
    if request.times is not None or request.final_state:
        return f"{'final states' if request.times is None else 'trajectories'}. {forward}."
    if not process.start.exchangeable:
        return (
            f"draws from a fixed initial state, or from a chance for each node. {forward}, or "
            "jaxvoter.dual.consensus_time for the mean alone."
        )
    return None


def _is_faster(process: Process, request: Request, by_row: Values) -> bool:
    if is_concrete(request.horizon) and request.horizon < _DUAL_FROM_SWEEPS:
        return False
    if process.size >= _DUAL_FROM_NODES:
        return True
    if process.rates.unit or not is_concrete(by_row):
        return not process.rates.unit
    logs = np.asarray(by_row)
    return bool(np.any(logs > -np.inf) and np.ptp(logs[logs > -np.inf]) > math.log(30))
