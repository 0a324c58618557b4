"""The factors of a process's rates, in whose logarithms the engine adds up its scores.

`_engine/paths/scores.py` says what each factor is. This module works them out from a `Process` as
ordinary differentiable code, so JAX carries their slopes on to the user's own parameters, however
many those are.
"""

import numpy as np

from .._base.arrays import floats, gather, group_shares, namespace, quietly, safe_log
from .._base.types import Values
from .._engine.draws.tables import aliased_arcs, log_row_rates, machine_floats
from .._engine.forward.forward import ForwardLoop
from .._engine.forward.rules import tabulated_chances
from .._engine.forward.tallies import Evaluated, Tabulated
from .._engine.paths.scores import ArcTables
from .._process.process import Process
from .._process.rates import Rates
from .._process.starts import AbstractStart, Chances, Shares


@quietly
def log_factors(process: Process, loop: ForwardLoop) -> dict[str, Values]:
    """The log of each factor that `loop` has, by name."""
    rates = process.rates
    options = process.options
    by_row = log_row_rates(rates)
    factors = {"copying": rates.log_rate if _copies_by_arc(rates, loop) else by_row}

    if _hears_by_arc(rates, loop):
        is_firing = rates.log_rate > -np.inf
        log_shares = rates.log_rate - gather(by_row, rates.arcs.copier)
        factors["shares"] = namespace(rates).where(is_firing, log_shares, -np.inf)
    if isinstance(loop.tally, Tabulated) and options.response is not None:
        chances = tabulated_chances(options.response, process.kinds, rates)
        factors["table"] = safe_log(namespace(chances).maximum(chances, 0))
    return factors | {name: safe_log(values) for name, values in plain_factors(process).items()}


def plain_factors(process: Process) -> dict[str, Values]:
    """Those factors that users give as they are, and not through a model or a rule."""
    options = process.options
    factors = {}
    if options.adoption is not None:
        factors["adoption"] = options.adoption.ravel()
    if options.noise is not None:
        factors["noise"] = options.noise * options.noise_shares / options.noise_shares.sum()

    chances = _start_chances(process.start)
    if chances is not None:
        factors["start"] = chances
    return factors


@quietly
def arc_tables(process: Process, loop: ForwardLoop) -> ArcTables:
    rates = process.rates
    if _copies_by_arc(rates, loop):
        numbers = np.arange(len(rates.log_rate), dtype=np.uint32)
        return ArcTables(numbers=aliased_arcs(rates, names=numbers, nobody=0))
    if _hears_by_arc(rates, loop):
        return ArcTables(shares=machine_floats(arc_shares(rates)))
    return ArcTables()


def arc_shares(rates: Rates) -> Values:
    """Each arc's share of its copier's rate."""
    shares, _ = group_shares(rates.log_rate, rates.arcs.copier, rates.arcs.size)
    return shares


def _copies_by_arc(rates: Rates, loop: ForwardLoop) -> bool:
    return loop.tally is None and not rates.impartial


def _hears_by_arc(rates: Rates, loop: ForwardLoop) -> bool:
    return isinstance(loop.tally, Evaluated) and not rates.impartial


def _start_chances(start: AbstractStart) -> Values | None:
    """The chances [opinion] or [node, opinion] of a start that has any."""
    if isinstance(start, Shares):
        return start.shares / start.shares.sum()
    if isinstance(start, Chances):
        of_one = floats(start.chances)
        return namespace(of_one).stack([1 - of_one, of_one], axis=1)
    return None
