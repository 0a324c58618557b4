"""For how long a chain can be trusted, if some arcs are too faint for the tables to hold well.

A tally holds an arc's share of its node's rate as a whole number of *steps* of 2^-30, and at least
as one. An alias table has finer steps, and rounds down. The error of up to a step is nothing beside
any other source that disagrees. But a chain may wait for a faint arc alone, and selection or a rule
may magnify it. Throughout, `by_row` is from `log_row_rates`, and times are in sweeps.
"""

import numpy as np

from .._base.arrays import gather, namespace
from .._base.checks import is_concrete
from .._base.types import Values
from .._engine.draws.alias import UNIT
from .._engine.draws.tables import resolved_arcs, total_rate
from .._engine.forward.listeners import Listeners
from .._engine.forward.weights import TOTAL_WEIGHT, integer_weights
from .._process.process import Process
from .._process.rates import Rates
from .._process.responses import Kinds, Response

_FAINT_WEIGHT = 256  # from here on, a weight is right to 0.2%
_NEGLIGIBLE = 0.002  # as a share of a rate
_MOST_FALSE_CHANGES = 0.002  # that the rounding of one faint arc may bring about in a chain


def has_faint_arcs(rates: Rates) -> bool:
    """Whether some are known to be."""
    if not is_concrete(rates):
        return False
    weights, _ = integer_weights(rates)
    return weights is not None and bool(_is_faint(weights).any())


def trusted_time_of_tallies(process: Process, by_row: Values, listeners: Listeners) -> Values:
    """When the rounding of the weights of `listeners` could show."""
    if listeners.weights is None:
        return np.array(np.inf)
    is_faint = _is_faint(listeners.weights)
    if is_concrete(is_faint) and not is_faint.any():
        return np.array(np.inf)

    false_rates = namespace(by_row).exp(by_row) * _effect_of_a_step(process)
    xp = namespace(listeners, false_rates)
    greatest = xp.where(is_faint, gather(false_rates, listeners.nodes), 0).max()
    return _MOST_FALSE_CHANGES / greatest


def trusted_time_of_draws(process: Process, by_row: Values, forward: bool) -> Values:
    """When the rounding of the alias tables could show. The process must be concrete.

    Only the `forward` loop draws its copiers from such a table.
    """
    rates = process.rates
    resolved = resolved_arcs(rates, by_row, forward)
    if resolved is None or np.all(resolved == process.firing):
        return np.array(np.inf)

    is_faint = process.firing & ~resolved
    copiers = rates.arcs.copier[is_faint]
    entry_rates = np.exp(by_row[copiers]) / rates.arcs.degrees[copiers]
    if forward:
        entry_rates = np.maximum(entry_rates, total_rate(rates, by_row) / process.size)
    lost_rates = np.minimum(entry_rates / UNIT, np.exp(rates.log_rate[is_faint]))
    return _MOST_FALSE_CHANGES / (lost_rates.max(initial=0) * _top_adoption(process))


def _top_adoption(process: Process) -> Values:
    adoption = process.options.adoption
    return np.array(1.0) if adoption is None else adoption.max()


def _is_faint(weights: Values) -> Values:
    return (weights > 0) & (weights < _FAINT_WEIGHT)


def _effect_of_a_step(process: Process) -> Values:
    """How much one step of a faint arc can alter a node's changes, for each time that it wakes."""
    response = process.options.response
    if response is None:
        return _top_adoption(process) / TOTAL_WEIGHT
    by_kind = _effect_under_a_rule(response, process.kinds)
    return gather(by_kind, process.kinds.of_node)


def _effect_under_a_rule(response: Response, kinds: Kinds) -> Values:
    """For each kind of node. A concave rule is steepest at the first step, a convex at the last."""
    # The axes are [before or after a step, first or last step, kind, own opinion, opinion].
    steps = np.array([[0, _FAINT_WEIGHT - 1], [1, _FAINT_WEIGHT]])
    dissent = steps[:, :, None, None, None] / TOTAL_WEIGHT
    is_own = np.eye(response.opinions, dtype=bool)
    shares = np.where(is_own, 1 - (response.opinions - 1) * dissent, dissent)
    own = np.arange(response.opinions)[None]
    before, after = response(kinds.nodes[:, None], own, shares, kinds.degrees[:, None])

    xp = namespace(before)
    effect = xp.abs(after - before)
    # A node that changes anyway, as under a warm `Glauber`, is not waiting for the arc.
    shows = ~is_own[None, None] & (effect > _NEGLIGIBLE * before)
    return xp.where(shows, effect, 0).max(axis=(0, 2, 3))
