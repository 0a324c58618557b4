"""Builds the event loop that runs a process as requested.

A loop is a pytree of look-up tables. They are built in NumPy unless a value is traced, so that
building one compiles nothing but a rule's own method.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypedDict, TypeVar

import numpy as np

from .._base.arrays import namespace, padded, quietly
from .._base.checks import is_concrete
from .._base.types import Flag, Method, RealLike, Values
from .._engine.active.active import ActiveLoop
from .._engine.draws.starts import AbstractSampler, Zeros, build_sampler
from .._engine.draws.tables import (
    Capacity,
    build_copiers,
    build_sources,
    log_row_rates,
    machine_floats,
)
from .._engine.dual.dual import DrawLoop
from .._engine.forward.events import Influences
from .._engine.forward.forward import ForwardLoop
from .._engine.forward.listeners import with_windows
from .._engine.forward.observe import Observer
from .._engine.forward.synchronous import SynchronousLoop
from .._engine.forward.tallies import AbstractTally
from .._engine.forward.temporal import TemporalLoop
from .._process.process import Process
from .._process.starts import State
from .._process.temporal import TemporalProcess
from .costs import Work
from .faint import trusted_time_of_draws, trusted_time_of_tallies
from .freezing import (
    build_flips,
    build_freezing,
    has_fixed_neighbours,
    is_open_ended,
    may_freeze,
    rule_tally,
)
from .method import choose_method
from .observer import build_observer
from .placement import Placement, dual_work, forward_work
from .refusals import is_runnable, refuse_if_hopeless
from .request import LEAST_CHECKPOINTS, Request
from .sparse import few_seeds, is_sparse
from .temporal import temporal_loop

_OPINIONS_IN_A_BYTE = 256


class _CommonFields(TypedDict):
    """Those of a forward loop that are the same on a static and on a temporal network."""

    sampler: AbstractSampler
    checkpoints: Values
    observer: Observer | None
    wide_opinions: bool
    counted_opinions: int | None
    keep_state: bool
    capacity: int
    lockstep: bool
    parallel: bool


Loop: TypeAlias = DrawLoop | ForwardLoop | ActiveLoop
_Forward = TypeVar("_Forward", ForwardLoop, ActiveLoop)


class Built(NamedTuple):
    """A loop, and what was decided in building it."""

    loop: Loop
    method: Method  # never "auto"
    work: Work
    is_blind: bool  # whether a chain might freeze short of consensus without the loop noticing
    trusted_until: RealLike = np.inf  # in sweeps; a chain that lasts longer has no result
    doubted_after: RealLike = np.inf  # in sweeps; a chain that lasts longer is warned of


@quietly
def build_loop(
    process: Process,
    request: Request,
    place: Callable[[Work], Placement],
    strict: bool,
    shared: bool,
) -> Built:
    """Choose the method, check that its chains will end, and build its tables.

    `place` chooses the schedule, once it is told what kind of work there is. If `strict`, a
    hopeless run is an error; otherwise its chains end at once, unfinished. If `shared`, the arrays
    are padded so that other networks share the compiled code.
    """
    by_row = log_row_rates(process.rates)
    open_ended = is_open_ended(process, request.horizon)
    work = forward_work(process.options)
    method = choose_method(process, request, by_row, open_ended, place(work).lockstep)
    if method != "forward":
        work = dual_work(process.rates) if method == "dual" else "changes"
    placement = place(work)

    runnable = _runnable(process, request, by_row, method, strict)
    lengths = placement.lengths(process.size, shared)
    can_freeze = may_freeze(process, request.horizon)
    if method == "dual":
        dual = _dual_loop(process, request, by_row, runnable, placement, lengths)
        doubted_after = _doubted_after(process, by_row, method, tally=None)
        return Built(dual, method, work, is_blind=can_freeze, doubted_after=doubted_after)

    loop = _forward_loop(process, request, by_row, runnable, placement, lengths)
    if not has_fixed_neighbours(process):
        return Built(_for_schedule(loop), method, work, is_blind=can_freeze)

    if can_freeze and method != "active":  # the active loop needs no test
        freezing = build_freezing(process, by_row, loop.tally, lengths)
        loop = dataclasses.replace(loop, freezing=freezing)
    # How many changes away a horizon is, the active loop finds only as it runs.
    is_unforeseen = strict and method == "active" and not process.reaches_consensus()
    may_give_up = open_ended | is_unforeseen
    if not is_concrete(may_give_up) or may_give_up:
        loop = dataclasses.replace(loop, may_give_up=namespace(may_give_up).asarray(may_give_up))

    doubted_after = _doubted_after(process, by_row, method, loop.tally)
    if method == "forward":
        return Built(_for_schedule(loop), method, work, is_blind=False, doubted_after=doubted_after)
    active = _for_schedule(_active_loop(process, loop, by_row, lengths, method == "switching"))
    if active.switches:  # it leaves a chain that lasts too long to the forward loop
        return Built(active, method, work, is_blind=False, doubted_after=doubted_after)
    return Built(active, method, work, is_blind=False, trusted_until=active.trusted_until)


@quietly
def build_plain_forward(
    process: Process, request: Request, placement: Placement, strict: bool, shared: bool
) -> ForwardLoop:
    """As `build_loop`, for a caller that has a horizon and does not ask when a chain froze."""
    by_row = log_row_rates(process.rates)
    runnable = _runnable(process, request, by_row, "forward", strict)
    lengths = placement.lengths(process.size, shared)
    return _for_schedule(_forward_loop(process, request, by_row, runnable, placement, lengths))


def _for_schedule(loop: _Forward) -> _Forward:
    """`loop`, with its listeners in the form that its schedule needs."""
    if not loop.lockstep or isinstance(loop, SynchronousLoop):
        return loop
    # The active loop must tell a hub's listeners, whose rates change. A temporal one has no hubs.
    return with_windows(loop, polls_hubs=type(loop) is ForwardLoop)


def _runnable(
    process: Process, request: Request, by_row: Values, method: Method, strict: bool
) -> Values:
    if not strict:
        return is_runnable(process, by_row, method, request.horizon)
    refuse_if_hopeless(process, by_row, method, float(request.horizon))
    return np.array(True)


def _doubted_after(
    process: Process, by_row: Values, method: Method, tally: AbstractTally | None
) -> RealLike:
    """For how long the dual, or a forward loop with this `tally`, can be trusted.

    It leads to a warning, so it is not worked out for traced values.
    """
    if method == "active" or not has_fixed_neighbours(process) or not process.concrete:
        return np.inf
    if tally is not None:
        return trusted_time_of_tallies(process, by_row, tally.listeners)
    return trusted_time_of_draws(process, by_row, forward=method != "dual")


def _active_loop(
    process: Process, forward: ForwardLoop, by_row: Values, lengths: Capacity, switches: bool
) -> ActiveLoop:
    options = process.options
    runnable = forward.runnable
    tally = forward.tally
    if tally is None and options.response is not None:  # the forward loop polls a panel
        tally, sound = rule_tally(process, lengths)
        runnable = runnable & sound
    if options.num_opinions is None:  # a traced state, which is taken to have two
        assert isinstance(process.start, State)
        runnable = runnable & (process.start.opinions < 2).all()

    skips_at_first = not switches or is_sparse(process)
    seeds = few_seeds(process) if skips_at_first else None
    sampler = forward.sampler if seeds is None else Zeros()
    flips = build_flips(process, by_row, tally, lengths)
    trusted_until = trusted_time_of_tallies(process, by_row, flips.counting.listeners)
    return ActiveLoop(
        forward=dataclasses.replace(
            forward, runnable=runnable, sampler=sampler, counted_opinions=flips.opinions
        ),
        flips=flips,
        seeds=seeds,
        skips_at_first=np.array(skips_at_first),
        trusted_until=machine_floats(trusted_until),
        switches=switches,
        capacity=forward.capacity,
        lockstep=forward.lockstep,
    )


def _dual_loop(
    process: Process,
    request: Request,
    by_row: Values,
    runnable: Values,
    placement: Placement,
    lengths: Capacity,
) -> DrawLoop:
    rates = process.rates
    return DrawLoop(
        max_time=machine_floats(request.horizon),
        # Walkers need each node's own rate only if those differ.
        sources=build_sources(rates, lengths, None if rates.unit else by_row),
        sampler=build_sampler(process.start, lengths),
        runnable=runnable,
        capacity=lengths.nodes,
        lockstep=placement.lockstep,
    )


def _forward_loop(
    process: Process,
    request: Request,
    by_row: Values,
    runnable: Values,
    placement: Placement,
    lengths: Capacity,
) -> ForwardLoop:
    options = process.options
    horizon = machine_floats(request.horizon)
    checkpoints = horizon[None]
    observer = None
    if request.times is not None:
        checkpoints, in_order = _checkpoints(request.times, horizon, lengths)
        runnable = runnable & in_order
        observer = build_observer(process, len(request.times), request.observe, lengths)

    # A traced state may hold more opinions than the tables were made for.
    start = process.start
    num_opinions = options.num_opinions if observer is None else observer.num_opinions
    if isinstance(start, State) and start.number is None and num_opinions is not None:
        runnable = runnable & (start.opinions < num_opinions).all()

    is_wide = num_opinions is None or num_opinions > _OPINIONS_IN_A_BYTE
    common: _CommonFields = {
        "sampler": build_sampler(process.start, lengths),
        "checkpoints": checkpoints,
        "observer": observer,
        "wide_opinions": is_wide,
        "counted_opinions": None if is_wide else num_opinions,
        "keep_state": request.final_state,
        "capacity": lengths.nodes,
        "lockstep": placement.lockstep,
        "parallel": placement.schedule == "parallel",
    }
    if isinstance(process, TemporalProcess):
        make = functools.partial(TemporalLoop, **common)
        return temporal_loop(make, process, request, runnable, lengths)
    return _static_loop(common, process, by_row, runnable, lengths)


def _static_loop(
    common: _CommonFields, process: Process, by_row: Values, runnable: Values, lengths: Capacity
) -> ForwardLoop:
    """Adds the tables of the events on a static network."""
    rates = process.rates
    options = process.options
    influences = Influences.of(options, rates.impartial, lengths)

    # A rule either polls a panel of neighbours, or reads a running tally of all of them.
    tally = None
    if options.response is not None and not influences.panel:
        tally, sound = rule_tally(process, lengths)
        runnable = runnable & sound

    source_rates = rates if tally is None else rates.as_impartial()
    sources = build_sources(source_rates, lengths, never_null=options.synchronous)
    copiers = build_copiers(rates, sources, by_row, lengths)
    tables = {"sources": sources, "copiers": copiers, "influences": influences, "tally": tally}
    make: Callable[..., ForwardLoop] = ForwardLoop
    if options.synchronous:
        speakers = None if tally is None else tally.listeners.rows_by_entry()
        make = functools.partial(SynchronousLoop, speakers=speakers)
    return make(**tables, runnable=runnable, **common)


def _checkpoints(times: Values, horizon: Values, lengths: Capacity) -> tuple[Values, Flag]:
    """Where the loop pauses, which is at `times` and then the horizon, and whether those rise."""
    checkpoints = namespace(times, horizon).append(machine_floats(times), horizon)
    in_order = (checkpoints[1:] >= checkpoints[:-1]).all() & (checkpoints[0] >= 0)
    return padded(checkpoints, lengths.of(len(checkpoints), LEAST_CHECKPOINTS)), in_order
