"""Builds the tables of the forward loop on a temporal network."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import group_shares, namespace, padded
from .._base.checks import is_concrete
from .._base.types import Flag, Values
from .._engine.draws.alias import FILL, alias_table
from .._engine.draws.tables import (
    COPIER_WORDS,
    Capacity,
    Copiers,
    build_sources,
    interleaved,
    log_row_rates,
    machine_floats,
    unsigned,
)
from .._engine.draws.timeline import LEAST_INTERVALS, MAX_EVENTS_A_LAP, Spot, Timeline
from .._engine.forward.events import Influences
from .._engine.forward.listeners import Listeners
from .._engine.forward.rules import build_tally
from .._engine.forward.temporal import Intervals, Poll, TemporalLoop
from .._engine.xla.indexing import padded_length
from .._network.temporal.unfolded import Unfolded
from .._process.temporal import TemporalProcess
from .request import LEAST_CHECKPOINTS, Request


def temporal_loop(
    make: Callable[..., TemporalLoop],
    process: TemporalProcess,
    request: Request,
    runnable: Values,
    by_node: Capacity,
) -> TemporalLoop:
    """Gives `make` the tables of the events. `by_node` has the lengths of its other arrays."""
    graphs = process.graphs
    rates = process.slot_rates
    lengths = Capacity(by_node.of(graphs.arcs.size, LEAST_INTERVALS), by_node.shared)
    influences = Influences.of(process.options, rates.impartial, by_node)

    poll = None
    if process.options.response is not None and not influences.panel:
        poll, sound = _poll(process, lengths)
        runnable = runnable & sound
    source_rates = rates if poll is None else rates.as_impartial()

    # The timeline is built first, since it needs much memory for a moment.
    copiers, timeline, noise_chance = _events(process, influences, source_rates.impartial, lengths)
    return make(
        sources=build_sources(source_rates, lengths, nodes=(graphs.node, process.size)),
        copiers=copiers,
        influences=influences,
        tally=poll,
        runnable=runnable & _is_resolved(timeline) & (request.cut_off <= process.last_time),
        timeline=timeline,
        intervals=_intervals(graphs, noise_chance, lengths),
        marks=_marks(request, process.period, by_node),
    )


def _events(
    process: TemporalProcess, influences: Influences, impartial: bool, lengths: Capacity
) -> tuple[Copiers, Timeline, Values | None]:
    """Who acts in each interval, how many events each has, and the share of noise among them."""
    graphs = process.graphs
    copiers, rate = _copiers(graphs, log_row_rates(process.slot_rates), lengths)
    speed = 1 if influences.top_adoption_rate is None else influences.top_adoption_rate
    rate = rate * speed / (1 if impartial else FILL)  # the sources' alias table has null draws too

    noise_chance = None
    if influences.noise is not None:
        noise = influences.noise * process.size / _acceptance(np.array(process.size))
        rate = rate + noise
        noise_chance = machine_floats(noise / namespace(rate).where(rate > 0, rate, 1))

    work = rate * process.sweeps
    random = process.contacts.random_start
    return copiers, Timeline.of(work, graphs.bounds, process.period, random, lengths), noise_chance


def _is_resolved(timeline: Timeline) -> Flag:
    """Whether the events lie far enough apart for their spots. An error says so where it can."""
    is_resolved = timeline.events_a_lap < MAX_EVENTS_A_LAP
    if is_concrete(is_resolved) and not is_resolved:
        raise ValueError(
            f"One period would have {timeline.events_a_lap:.0e} events, and the limit is "
            f"{MAX_EVENTS_A_LAP:.0e}. Check time_unit, or take a window of the contacts."
        )
    return is_resolved


def _marks(request: Request, period: Values, lengths: Capacity) -> Spot:
    """The checkpoints in laps, taken from the request before they are rounded to float32."""
    xp = namespace(request.times, request.horizon)
    if request.times is None:
        return Spot.of(xp.asarray(request.horizon)[None] / period)
    times = xp.append(request.times, request.horizon)
    return Spot.of(padded(times / period, lengths.of(len(times), LEAST_CHECKPOINTS)))


def _copiers(graphs: Unfolded, by_row: Values, lengths: Capacity) -> tuple[Copiers, Values]:
    """An alias table over each interval's slots, and the rate at which it must be drawn from."""
    xp = namespace(by_row)
    shares, log_totals = group_shares(by_row, graphs.interval_of_slot, graphs.num_intervals)
    first = graphs.first_slot
    threshold, alias = alias_table(shares, graphs.by_slot(first[:-1]), graphs.by_slot(first[1:]))

    spare_row = unsigned(graphs.arcs.size)
    alias = xp.where(alias < 0, spare_row, unsigned(alias))
    table = lengths.by_node(interleaved([threshold, alias]), COPIER_WORDS)
    rates = xp.exp(log_totals) / (FILL * _acceptance(np.diff(first)))
    # The timeline sets the pace, so the table's own rate is never read.
    return Copiers(table, spare_row, rate=machine_floats(0)), rates


def _acceptance(bounds: np.ndarray) -> np.ndarray:
    """`bits.acceptance` on the host, where a bound may be zero."""
    return 1 - (2**32 % np.maximum(bounds, 1).astype(np.int64)) / 2**32


def _intervals(graphs: Unfolded, noise_chance: Values | None, lengths: Capacity) -> Intervals:
    def after_slack(values: Values) -> Values:
        with_slack = namespace(values).pad(values, (1, 0))
        return padded(with_slack, lengths.of(graphs.num_intervals + 2, LEAST_INTERVALS))

    return Intervals(
        first_slot=after_slack(unsigned(graphs.first_slot)),
        noise_chance=None if noise_chance is None else after_slack(noise_chance),
        node=lengths.by_node(unsigned(np.append(graphs.node, [graphs.num_nodes]))),
    )


def _poll(process: TemporalProcess, lengths: Capacity) -> tuple[Poll, Flag]:
    """The tables of the rule, and whether its chances were sound."""
    arcs = process.graphs.arcs
    # Repeating the last entry gives an empty row to the spare.
    rows = padded(unsigned(arcs.indptr), padded_length(lengths.nodes), "edge")
    nodes = lengths.by_arc(unsigned(process.graphs.node[arcs.source]))

    def by_copier(weights: Values | None) -> Listeners:
        return Listeners(rows, nodes, None if weights is None else lengths.by_arc(weights))

    response = process.slot_options.response
    assert response is not None
    table, sound = build_tally(response, process.kinds, process.slot_rates, by_copier, lengths)
    return Poll(table.listeners, table.lasting, table), sound
