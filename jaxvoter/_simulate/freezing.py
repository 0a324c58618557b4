"""Whether a chain can come to rest short of consensus, and the tables that tell when it has."""

import functools
from typing import TypedDict

import numpy as np

from .._base.arrays import floats, gather, namespace
from .._base.checks import is_concrete
from .._base.types import Flag, RealLike, Values
from .._engine.draws.tables import Capacity, machine_floats, unsigned
from .._engine.forward.flips import AbstractFlips, ByCopying, ByRule, ByTable, Copies
from .._engine.forward.frozen import AbstractFreezing, AmongArcs, AmongNodes
from .._engine.forward.listeners import Listeners
from .._engine.forward.rules import (
    build_tally,
    by_source,
    check_room_for_tallies,
    tabulated_chances,
)
from .._engine.forward.tallies import AbstractTally, Evaluated, Tabulated
from .._engine.forward.weights import integer_weights
from .._engine.patience import is_far
from .._network.network import Network
from .._process.options import Options
from .._process.process import Process
from .._process.temporal import TemporalProcess


class _CommonFields(TypedDict):
    """Those that every kind of `AbstractFlips` has."""

    pace: Values
    free: Values | None
    options: Options
    opinions: int


def has_fixed_neighbours(process: Process) -> bool:
    """Whether the network is static and not annealed, as flip rates need."""
    return isinstance(process.net, Network) and not isinstance(process, TemporalProcess)


def is_open_ended(process: Process, horizon: RealLike) -> Flag:
    """Whether a chain has no horizon within reach, and is to run until it freezes."""
    is_out_of_reach = is_far(horizon, process.size)
    if not has_fixed_neighbours(process) or (is_concrete(horizon) and not is_out_of_reach):
        return np.False_
    tends_to_freeze = process.tends_to_freeze()
    if is_concrete(tends_to_freeze) and not tends_to_freeze:
        return np.False_
    return tends_to_freeze & is_out_of_reach


def may_freeze(process: Process, horizon: RealLike) -> bool:
    """False only if a consensus that lasts is known to be the one way to come to rest."""
    options = process.options
    if options.is_restless():
        return False
    if options.response is not None:  # its probes may have missed something
        return True
    if is_concrete(process.rates, options):
        if options.synchronous:  # a cycle is no rest, so the period need not be looked for
            return bool(options.endless()) or not process.has_one_source()
        return not process.reaches_consensus()
    # Without a horizon, a chain that is not sure of consensus is not run at all.
    return options.adoption is not None or not (is_concrete(horizon) and horizon == np.inf)


def listeners_of(process: Process, lengths: Capacity, weights: Values | None) -> Listeners:
    """Who hears each node of a static network."""
    directed = isinstance(process.net, Network) and process.net.directed
    return by_source(process.rates.arcs, directed, lengths, weights)


def rule_tally(process: Process, lengths: Capacity) -> tuple[AbstractTally, Flag]:
    """`build_tally` for a static network. There must be a rule."""
    assert process.options.response is not None
    grouped = functools.partial(listeners_of, process, lengths)
    return build_tally(process.options.response, process.kinds, process.rates, grouped, lengths)


def build_flips(
    process: Process, by_row: Values, tally: AbstractTally | None, lengths: Capacity
) -> AbstractFlips:
    """The rates of change. `tally` is that of the rule, if there is one."""
    options = process.options
    opinions = options.num_opinions or 2
    given = (options.noise, options.noise_shares, options.adoption)
    noise, noise_shares, adoption = (None if one is None else machine_floats(one) for one in given)
    common: _CommonFields = {
        "pace": lengths.by_node(machine_floats(namespace(by_row).exp(by_row))),
        "free": None if process.zealots is None else lengths.by_node(~process.zealots),
        "options": Options(noise=noise, noise_shares=noise_shares, adoption=adoption),
        "opinions": opinions,
    }

    if isinstance(tally, Evaluated):
        return ByRule(tally, **common)
    if isinstance(tally, Tabulated):
        assert options.response is not None
        chances = tabulated_chances(options.response, process.kinds, process.rates)
        return ByTable(tally, table=lengths.by_arc(machine_floats(chances)), **common)

    check_room_for_tallies(opinions, lengths, "the active loop")
    weights, totals = integer_weights(process.rates)
    copies = Copies(listeners_of(process, lengths, weights), opinions)
    return ByCopying(copies, totals=lengths.by_node(unsigned(totals)), **common)


def build_freezing(
    process: Process, by_row: Values, tally: AbstractTally | None, lengths: Capacity
) -> AbstractFreezing:
    """The test for a forward loop that has this `tally`."""
    if tally is not None:
        return AmongNodes(build_flips(process, by_row, tally, lengths))

    options = process.options
    arcs = process.rates.arcs
    is_free = arcs.real if process.zealots is None else arcs.real & ~process.zealots
    can_fire = process.firing & gather(is_free, arcs.copier)
    sources = namespace(can_fire, arcs).where(can_fire, arcs.source, arcs.copier)

    unsettled = None
    if options.noise is not None:
        brought = floats(options.noise * options.noise_shares > 0)
        unsettled = brought.sum() > brought

    return AmongArcs(
        copiers=lengths.by_arc(unsigned(arcs.copier)),
        sources=lengths.by_arc(unsigned(sources)),
        arcs=unsigned(arcs.indptr[-1]),
        adoptable=None if options.adoption is None else options.adoption > 0,
        exposed=None if unsettled is None else lengths.by_node(is_free),
        unsettled=unsettled,
    )
