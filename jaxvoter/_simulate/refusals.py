"""Whether a chain is sure to end, and to be right: as an error, or as a flag under a trace.

A run that would take weeks looks to its user like one that is nearly done. So whatever can be
foreseen is refused before it starts, with its cause and a remedy. Throughout, `by_row` has the log
of each node's rate, from `log_row_rates`, and `method` says which loop will run.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.checks import is_concrete, warn
from .._base.types import Flag, Method, RealLike, Values
from .._engine.draws.tables import RESOLUTION, rate_limit, rates_in_range, resolved_arcs, total_rate
from .._engine.loop import Record
from .._engine.patience import MAX_FORCED_EVENTS
from .._process.process import Process
from .._process.responses import unsound
from .._process.temporal import TemporalProcess
from .freezing import is_open_ended
from .traps import least_events

# Traps may cost a chain of the dual this many events, or so many for each node if that is more.
# Both are rules of thumb. The second spares large networks, whose chains are long without any trap.
MAX_TRAPPED_EVENTS = 2e7
_MAX_TRAPPED_EVENTS_PER_NODE = 1000
_FORWARD_EVENTS_PER_HOP = 10  # forward events are about ten times cheaper, so more are allowed

OR_CUT_OFF = ", or give max_time to cut the chains off"


class HorizonNeeded(ValueError):
    """The refusal of a process that may never come to rest, and so may have a steady state."""


def refuse_if_hopeless(
    process: Process, by_row: Values, method: Method, horizon: float, otherwise: str = OR_CUT_OFF
) -> None:
    """Raise an error that gives the cause. `otherwise` ends its message with a further remedy."""
    _check_range(process, by_row)
    if is_open_ended(process, horizon):  # a chain that proves endless is given up as it runs
        return

    if math.isfinite(horizon):
        # A far horizon does no harm to a chain that will reach consensus first.
        options = process.options
        may_last = options.endless() or options.may_miss_consensus
        if may_last or not process.has_one_source(zealots=False):
            _check_work(process, by_row, method, horizon)
        return

    if process.options.synchronous and not process.options.endless():
        _check_cycles(process, by_row)
    _check_options_allow_consensus(process)
    process.require_one_source(otherwise)
    _check_rare_arcs(process, by_row, method, otherwise)
    if method != "active":  # which spends nothing on waiting for a trap to open
        _check_traps(process, method == "dual", otherwise)


def is_runnable(process: Process, by_row: Values, method: Method, horizon: RealLike) -> Values:
    """What `refuse_if_hopeless` would find, as far as it can be found under a trace."""
    valid = rates_in_range(by_row) & process.valid()
    if is_concrete(horizon) and np.isfinite(horizon):
        return valid

    # This reads a cached property, which inside `lax.cond` would keep a tracer of that branch.
    _ = process.verdict
    open_ended = is_open_ended(process, horizon)

    def will_end() -> Flag:
        return open_ended | process.reaches_consensus(_resolved(process, by_row, method))

    if is_concrete(horizon):
        return valid & will_end()
    ends = lax.cond(jnp.isfinite(horizon), lambda: np.array(True), will_end)
    return valid & (horizon >= 0) & ends


def has_failed(end: Record) -> Values:
    """Which chains have no result. A loop cannot raise, so it gives them infinite times."""
    return (end["time"] == np.inf) & (end["frozen_at"] == np.inf)


def outlasts(end: Record, trusted_until: RealLike) -> Values:
    """Which chains ran for longer than their rates can be trusted."""
    return (end["time"] > trusted_until) & (end["frozen_at"] > trusted_until)


def refuse_if_failed(process: Process, end: Record, trusted_until: RealLike = np.inf) -> None:
    """Raise an error for what can be found only as the chains run.

    That is a chain which does not freeze, or outlasts the precision of its rates; or a rule that is
    not tabulated, and gives something other than probabilities.
    """
    response = process.options.response
    if end["given_up"] is not None and np.any(end["given_up"]):
        under = "" if response is None else f"under {response.rule!r} "
        raise ValueError(
            f"A horizon within reach is needed, since {under}a chain showed no sign of freezing. "
            "It may be very slow, or go on changing for ever, as under noise, between zealots or "
            "at a tied majority. Give a nearer max_time or save_at; frozen_at then shows which "
            'chains froze. If they are only slow on the forward loop, method="active" may finish '
            "them, unless they wait for very faint arcs."
        )
    refuse_if_unsound(process, has_failed(end))
    if np.any(outlasts(end, trusted_until)):
        raise ValueError(_too_coarse(process, trusted_until))


def refuse_if_unsound(process: Process, failed: Values) -> None:
    """Blame the rule, if there is one, for any chains that have `failed`."""
    response = process.options.response
    if response is not None and np.any(failed):
        raise ValueError(f"{unsound(response)}. Mend its probabilities method.")


def warn_if_outlasted(process: Process, end: Record, doubted_after: RealLike) -> None:
    """Warn of chains for which the rounding of faint arcs may matter."""
    if np.any(outlasts(end, doubted_after)):
        warn(f"The results may be wrong. {_too_coarse(process, doubted_after)}")


def _too_coarse(process: Process, sweeps: RealLike) -> str:
    return (
        f"Under {process.model!r} some arcs fire under {RESOLUTION:.0e} times as often as the "
        "others, and are rounded too coarsely for a chain that lasts beyond time "
        f"{float(sweeps * process.time_unit):.2g}. Use milder weights or parameters, or a shorter "
        "max_time."
    )


def _check_range(process: Process, by_row: Values) -> None:
    """Refuse rates that would make times overflow."""
    if not rates_in_range(by_row):
        limit = math.exp(rate_limit())
        raise ValueError(
            f"Under {process.model!r} some node's rate is not between {1 / limit:.0e} and "
            f"{limit:.0e}. Use milder parameters, or turn on jax_enable_x64 for a wider range."
        )


def _check_work(process: Process, by_row: Values, method: Method, horizon: float) -> None:
    """Refuse a horizon that is too many events away."""
    options = process.options
    # The active loop is sure only of the events of noise.
    rate = 0.0 if method == "active" else float(total_rate(process.rates, by_row))
    if options.adoption is not None:
        rate *= float(options.adoption.max())
    if options.noise is not None and not options.synchronous:
        rate += float(options.noise) * process.net.num_nodes

    events = rate * horizon
    if events > MAX_FORCED_EVENTS:
        raise ValueError(
            f"Reaching time {horizon * process.time_unit:g} would take {events:.3g} events a "
            f"chain; the limit is {MAX_FORCED_EVENTS:.0e}. Use a shorter max_time."
        )


def _check_options_allow_consensus(process: Process) -> None:
    """Refuse noise, zealots, adoption or a rule under which consensus may never come."""
    reason = process.options.endless()
    response = process.options.response
    if not reason and response is not None and not process.verdict.settles:
        reason = f"under {response.rule!r} a chain may never settle"
    if reason:
        averages = "" if isinstance(process, TemporalProcess) else ", or measure the steady state"
        raise HorizonNeeded(
            f"A horizon is needed, since {reason}. Give max_time or save_at{averages}."
        )


def _check_cycles(process: Process, by_row: Values) -> None:
    """Refuse synchronous updates that may bring back the same few states for ever."""
    verdict = process.verdict
    response = process.options.response
    must_change = verdict.settles and not verdict.may_stay
    if response is not None and (verdict.stalls or must_change):
        raise ValueError(_may_cycle(f"under {response.rule!r}"))
    if not (verdict.settles and process.has_one_source()):
        return  # later checks have better reasons to give

    period = process.cycle_length(_resolved(process, by_row, "forward"))
    if period != 1:
        kind = "is bipartite" if period == 2 else f"has the period {period}"
        exception = "" if period == process.cycle_length() else " but for arcs that hardly fire,"
        raise ValueError(_may_cycle(f"on a network that {kind}{exception}"))


def _may_cycle(cause: str) -> str:
    return (
        f"A horizon is needed, since {cause} synchronous updates can cycle for ever. Give max_time "
        "or save_at; frozen_at then shows which chains came to rest."
    )


def _resolved(process: Process, by_row: Values, method: Method) -> Values | None:
    """`resolved_arcs`. Only the forward loop draws its copiers from a fixed table."""
    return resolved_arcs(process.rates, by_row, forward=method in ("forward", "switching"))


def _check_rare_arcs(process: Process, by_row: Values, method: Method, otherwise: str) -> None:
    """Refuse a network that is held together only by arcs that hardly ever fire."""
    resolved = _resolved(process, by_row, method)
    some_are_rare = resolved is not None and (resolved != process.firing).any()
    if some_are_rare and not process.has_one_source(resolved):
        advice = "Use" if method in ("dual", "active") else 'Try method="dual" or'
        raise ValueError(
            f"Under {process.model!r} consensus hangs on arcs that fire under {RESOLUTION:.0e} "
            f"times as often as the others, so a run would not end. {advice} milder "
            f"parameters{otherwise}."
        )


def _check_traps(process: Process, dual: bool, otherwise: str) -> None:
    """Refuse deep traps, where `traps` can foresee them: in plain copying at reversible rates."""
    rates = process.rates
    if rates.impartial or process.options.used:
        return
    log_weights = process.log_reversible_weights()
    if log_weights is None or not np.all(np.isfinite(log_weights)):
        return

    events = least_events(
        rates.arcs, np.asarray(rates.log_rate), np.asarray(log_weights), forward=not dual
    )
    allowed = max(MAX_TRAPPED_EVENTS, _MAX_TRAPPED_EVENTS_PER_NODE * process.net.num_nodes)
    if not dual:
        allowed *= _FORWARD_EVENTS_PER_HOP
    if events > allowed:
        raise ValueError(
            f"Under {process.model!r} some groups of nodes hardly ever copy from outside, so a "
            f"chain would take over {events:.0e} events. Use milder parameters{otherwise}."
        )
