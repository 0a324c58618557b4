"""Chooses among the forward loop, the dual and the active loop.

All draw from the same law. So among those that can give what is asked for, only speed decides.
"""

import math

import numpy as np

from .._base.checks import is_concrete
from .._base.types import Flag, Method, Values
from .._engine.active import costs
from .._engine.draws.tables import total_rate
from .._engine.xla.kernels import can_be_native
from .._network.degrees import Annealed
from .._process.process import Process
from .._process.responses import MAX_OPINIONS
from .._process.rules import Majority, Threshold
from .._process.starts import AllDifferent
from .._process.temporal import TemporalProcess
from .faint import has_faint_arcs
from .request import Request
from .sparse import is_sparse

# These are rules of thumb for speed. Changing one changes the numbers that a key gives.
_DUAL_FROM_NODES = 48  # on fewer nodes the forward loop is faster, unless the rates are uneven
_DUAL_FROM_SWEEPS = 20  # the dual saves little in the first sweeps, while most walkers are left
# The fastest node's rate over the slowest's, beyond which the rates are uneven. The forward loop
# then spends most of its events on fast nodes, while it waits for the slow ones.
_UNEVEN_RATIO = 30

_SWITCHING_FROM_NODES = 100  # on fewer, the gain does not pay for compiling two loops
_EVENTS_OF_A_LONG_CHAIN = 1e6  # unless the horizon is at least this far off
_MOST_OPINIONS_TO_SWITCH = 8  # each adds to the cost of every rate
# Where the mean degree is larger, plain copying from a mixed start keeps too many links active.
_MOST_DEGREE_OF_A_LINE = 4.5


def choose_method(
    process: Process, request: Request, by_row: Values, open_ended: Flag, lockstep: bool
) -> Method:
    """The loop that will run.

    `by_row` is from `log_row_rates`, and `open_ended` from `is_open_ended`. `lockstep` says whether
    the forward loop would run on an accelerator's schedule.
    """
    against_dual = _against_dual(process, request)
    against_active = _against_active(process, request)
    if request.method == "dual" and against_dual:
        raise ValueError(f"The dual cannot give {against_dual}")
    if request.method in ("active", "switching") and against_active:
        raise ValueError(f'The active loop cannot give {against_active}. Use method="forward".')
    if request.method != "auto":
        return request.method

    # From `AllDifferent` the dual gives the time but no winner, so it must be asked for by name.
    dual_will_do = not against_dual and not isinstance(process.start, AllDifferent)
    if dual_will_do and _dual_is_faster(process, request, by_row):
        return "dual"
    if against_active or lockstep or process.options.num_opinions is None:
        return "forward"
    if _skipping_may_pay(process, request, by_row):
        return "switching"
    if not _runs_until_frozen(process, open_ended):
        return "forward"
    # The active loop is the quicker to see that a chain will never freeze. But alone it refuses a
    # chain that waits long for a faint arc.
    return "switching" if has_faint_arcs(process.rates) else "active"


def _against_active(process: Process, request: Request) -> str | None:
    """What the active loop cannot give, as the end of a sentence; or None."""
    if isinstance(process, TemporalProcess):
        return "runs on a TemporalNetwork, whose rates keep changing"
    if isinstance(process.net, Annealed):
        return "runs on an Annealed network, where every node hears every change"
    if (process.options.num_opinions or 2) > MAX_OPINIONS:
        return f"runs with more than {MAX_OPINIONS} opinions"
    if request.changes:
        return "the changes of opinion"
    if process.options.synchronous:
        return "synchronous updates"
    return None


def _runs_until_frozen(process: Process, open_ended: Flag) -> bool:
    """Where a trace hides it, that is judged by the kind of rule."""
    if is_concrete(open_ended):
        return bool(open_ended)
    response = process.options.response
    return response is not None and isinstance(response.rule, Majority | Threshold)


def _skipping_may_pay(process: Process, request: Request, by_row: Values) -> bool:
    """False where it is plain beforehand that a chain would stay with the forward loop."""
    options = process.options
    # Traced rates would have their tables built again for every chain.
    if not is_concrete(process.rates):
        return False
    if (options.num_opinions or 2) > _MOST_OPINIONS_TO_SWITCH:
        return False
    if options.response is not None and not can_be_native(options.response.probabilities):
        return False

    mean_degree = float(process.rates.arcs.indptr[-1]) / process.size
    pace = float(total_rate(process.rates, by_row)) / process.size
    if options.adoption is not None and is_concrete(options.adoption):
        pace *= float(options.adoption.max())
    if _noise_keeps_it_busy(process, pace, mean_degree):
        return False

    events_by_node = float(request.horizon * pace) if is_concrete(request.horizon) else np.inf
    is_long = _EVENTS_OF_A_LONG_CHAIN < events_by_node * process.size < np.inf
    if process.size < _SWITCHING_FROM_NODES and not is_long:
        return False
    if is_sparse(process):
        return True
    if events_by_node < costs.LEAST_STINT:
        return False
    return not options.only_copies or mean_degree <= _MOST_DEGREE_OF_A_LINE


def _noise_keeps_it_busy(process: Process, pace: float, mean_degree: float) -> bool:
    """Whether the changes of noise alone would cost more than all the forward loop's events."""
    options = process.options
    if options.noise is None or not options.is_restless():
        return False
    noise = float(options.noise)
    # Each change by noise is usually undone by a second change.
    changes = 2 * noise * (1 - float(options.noise_shares.max()))
    skipping = changes * costs.cost_of_change(np.float64(mean_degree))
    return bool(skipping > (pace + noise) * costs.cost_of_event(options.only_copies))


def _against_dual(process: Process, request: Request) -> str | None:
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
