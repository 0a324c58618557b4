"""`simulate` and `run_chain`, which build the same loop and run it in different ways.

`simulate` hands the loop to the driver on the host. `run_chain` runs it as a pure JAX function.
"""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._base.checks import as_key, is_concrete
from .._base.types import (
    KeyLike,
    MatrixLike,
    Method,
    Observe,
    RealLike,
    RealsLike,
    Schedule,
    Update,
)
from .._engine.forward.forward import ForwardLoop
from .._engine.loop import run_to_end
from .._engine.running.division import Resources
from .._engine.running.driver import Results, checked_chains, run_chains
from .._engine.xla.gradient import held_constant, without_gradient
from .._engine.xla.mesh import on_each_device
from .._network.stack import without_spares
from .._process.abstract_model import AbstractModel
from .._process.options import OptionArguments
from .._process.process import Process
from .._process.rules import AbstractRule
from .._process.starts import StartLike
from .._process.temporal import AnyNetwork, process_on
from .._results.changes import Changes
from .._results.runs import Chain, Ensemble
from . import record
from .changes import of_first_chains, record_changes
from .costs import Work
from .loops import Built, build_loop
from .placement import Demand, Placement, place_ensemble, place_within_a_trace
from .refusals import OR_CUT_OFF, refuse_if_failed, warn_if_outlasted
from .request import Request, parse_request
from .results import as_ensemble, as_reported, as_trajectory, unpadded_shapes, voided_if_failed


def simulate(
    net: AnyNetwork,
    model: AbstractModel,
    *,
    key: KeyLike,
    chains: int = 1000,
    initial: StartLike = 0.5,
    method: Method = "auto",
    time_unit: float = 1.0,
    max_time: float | None = None,
    save_at: RealsLike | None = None,
    final_state: bool = False,
    zealots: Mapping[Hashable, int] | None = None,
    noise: float | None = None,
    noise_shares: RealsLike | None = None,
    adoption: MatrixLike | None = None,
    selection: float | None = None,
    rule: AbstractRule | None = None,
    update: Update = "asynchronous",
    observe: Observe | None = None,
    changes: bool = False,
    schedule: Schedule = "auto",
    threads: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Ensemble:
    """Run independent chains until they agree or freeze, on all cores or devices.

    Each chain is an exact run of the process, by default in continuous time. Rates are per sweep:
    under `Voter()`, each node copies once a sweep on average. Times are in sweeps too, unless
    `time_unit` is given. Inside `jax.jit` or `jax.vmap`, use `run_chain` instead.

    Chain c is `run_chain(key=jax.random.fold_in(key, c))` with the same method, however the work is
    divided. So runs that share a key share their random numbers, even on different networks. Give
    each run its own key if you mean to pool their errors.

    Args:
        net: A `Network`, a `TemporalNetwork`, an `Annealed` network or a networkx graph.
        model: Who copies whom and how often, such as `Voter()` or `Fitness(1.0)`.
        key: A JAX key, or an integer seed.
        chains: How many independent runs to make.
        initial: The probability that each node begins with opinion 1 rather than 0. Or `Exactly`,
            `Seeds`, `Shares` or `AllDifferent`; or an array with an opinion (0, 1, ...) or a
            chance of holding 1 for each node. A random start is drawn anew for each chain.
        method: `"forward"` simulates every event. `"dual"` draws the time and the winner from the
            same law, with far fewer events. It cannot give trajectories or final states, start from
            a fixed state, or run with zealots, noise, selection, a rule or a temporal network.
            `"active"` draws only the events that change an opinion, and `"switching"` passes
            between that and `"forward"` within each chain. `"auto"` takes the fastest that gives
            all that is asked for.
        time_unit: The length of a sweep in your unit of time, such as 60 for seconds if a sweep is
            a minute. All times, given and returned, are in that unit. `noise` stays per sweep.
        max_time: Cut chains off at this time. Such a chain has `finished` false, `winner` -1 and
            `time` equal to `max_time`. So has one that froze short of consensus before then.
        save_at: Increasing times at which to record `trajectory`. Observing a chain does not change
            it. Where consensus is not certain, as under noise, the last time is also the horizon
            unless `max_time` is given.
        final_state: Whether to return every node's opinion at the end of each chain.
        zealots: The labels of nodes that never change, each with its opinion.
        noise: The rate at which each node takes a random opinion.
        noise_shares: The probabilities of those random opinions. They are equal by default.
        adoption: A matrix whose entry `[own, other]` multiplies the rate at which a node that holds
            `own` copies one that holds `other`.
        selection: How many times as fast opinion 1 is copied as opinion 0. `selection=r` is short
            for `adoption=[[1, r], [1, 1]]`.
        rule: What a node does in place of copying when it acts, such as `QVoter(3)` or
            `Majority()`. It cannot be combined with `selection` or `adoption`.
        update: With `"synchronous"`, every node acts at each whole sweep, on the state before it.
            It then takes a random opinion with chance `noise / (1 + noise)`. That needs a static
            network and a model whose nodes all wake at one rate, and takes no selection.
        observe: A function of the N opinions, written with `jax.numpy`. It may return any pytree of
            arrays, which is recorded at `save_at` in `trajectory.observed`.
        changes: Whether to record who changed when, in `changes`. That runs on one core, takes
            several times as long, and changes no chain.
        schedule: How the chains share a device. `"sequential"` runs one after another, as suits a
            CPU. On an accelerator, `"lockstep"` advances many chains together, and `"parallel"`
            also applies a whole block of each chain's copies at once. `"auto"` takes the one
            whose nominal cost is least. For one method they agree up to rounding.
        threads: The number of worker threads. By default there is one for each CPU core or
            accelerator.
        devices: The JAX devices to use. By default these are all the local ones, or the host's
            cores if those should be the quicker.
        memory: Bytes for the chains in flight. The default is 1 GiB on a CPU, and a quarter of an
            accelerator's memory. One chain always runs. Results of over 4 GiB are refused unless
            this allows as much. So are `changes` that exceed it.
        chunk_size: The most chains in one compiled call.
        progress: Whether to show a progress bar. By default one appears on long runs in a terminal
            or a notebook.

    Returns:
        An `Ensemble`. Its `time`, `winner`, `finished`, `frozen_at` and `events` have the shape
        `(chains,)`, and its `final_state`, if asked for, `(chains, N)`. The arrays of its
        `trajectory` begin with the axes `(chains, len(save_at))`. Properties such as
        `consensus_time` and `exit_probability` give estimates with their standard errors.

    Raises:
        ValueError: If an argument is invalid, or if the chains might never end and neither
            `max_time` nor `save_at` bounds them. Under a rule that can freeze, that may come to
            light only as they run. The message gives the cause and a remedy.
        TypeError: If an argument is traced by `jax.jit`, `jax.vmap` or `jax.grad`.
        MemoryError: If the run cannot fit within the limits of the machine.
        KeyboardInterrupt: After Ctrl-C. Its attribute `runs` is an `Ensemble` of the chains before
            the first that was still running, or `None` if there are none. It is also `None` while
            `changes` are being recorded, which comes first.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        runs = jv.simulate(net, jv.Fitness(1.0), key=0, initial=0.3)
        print(runs.consensus_time, runs.exit_probability)

        # Follow the mean share of opinion 1 as it spreads from node 0.
        runs = jv.simulate(net, jv.Voter(), key=1, initial=jv.Seeds([0]), save_at=[0, 1, 5])
        print(runs.trajectory.shares[:, :, 1].mean(axis=0))
        ```
    """
    options = OptionArguments(
        zealots=zealots,
        noise=noise,
        noise_shares=noise_shares,
        adoption=adoption,
        selection=selection,
        rule=rule,
        update=update,
    )
    to_consensus = OR_CUT_OFF if max_time is None and save_at is None else None
    process = process_on(net, model, initial, to_consensus, time_unit=time_unit, **options)
    key = as_key(key)
    if not (process.concrete and is_concrete(key, max_time, save_at)):
        raise TypeError("simulate runs on the host. Inside jit, vmap or grad, use run_chain.")
    request = parse_request(process, method, max_time, save_at, final_state, observe, changes)
    chains = checked_chains(chains)

    # The placement depends on which loop runs, and the loop's tables depend on the placement.
    @functools.cache
    def placed(work: Work) -> tuple[Placement, list[jax.Device]]:
        if changes and schedule == "auto":  # they are recorded one chain at a time
            work = "changes"
        return place_ensemble(schedule, Demand(work, process.size, chains), devices, memory)

    built = build_loop(process, request, lambda work: placed(work)[0], strict=True, shared=True)
    placement, used_devices = placed(built.work)

    def ensemble(runs: Results, log: Changes | None) -> Ensemble:
        description = record.describe_process(process, model, initial, max_time) | {
            "method": built.method,
            "chains": len(runs["time"]),
            "ran_on": {"platform": used_devices[0].platform, "schedule": placement.schedule},
            "key": record.describe_key(key),
            "versions": record.describe_software(),
        }
        runs = as_reported(runs, process, request, built.is_blind and not runs["finished"].all())
        return as_ensemble(process, runs, save_at, log, description)

    resources = Resources(used_devices, threads, memory, chunk_size, progress)
    return _run(process, request, built, key, chains, resources, ensemble)


def _run(
    process: Process,
    request: Request,
    built: Built,
    key: Array,
    chains: int,
    resources: Resources,
    ensemble: Callable[[Results, Changes | None], Ensemble],
) -> Ensemble:
    """Runs the chains, and makes an `ensemble` of them, or of those that Ctrl-C leaves."""
    loop = built.loop
    log = None
    salvaged: list[Results] = []

    def wrapped(runs: Results) -> Ensemble:
        return ensemble(runs, None if log is None else of_first_chains(log, runs))

    try:
        # The changes come first, so that no long run is lost if they turn out not to fit.
        if request.changes:
            assert isinstance(loop, ForwardLoop)
            log = record_changes(process, loop, request, key, chains, resources)
        shapes = unpadded_shapes(process, request)
        check = functools.partial(refuse_if_failed, process, trusted_until=built.trusted_until)
        runs = run_chains(loop, key, chains, resources, shapes, salvaged.append, check)
        warn_if_outlasted(process, runs, built.doubted_after)
        return wrapped(runs)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["runs"] = wrapped(salvaged[0]) if salvaged else None
        raise


class _Traceable(NamedTuple):
    """The arguments of `run_chain` that may hold traced values."""

    net: AnyNetwork
    model: AbstractModel
    key: Array
    initial: StartLike
    time_unit: RealLike
    max_time: RealLike | None
    save_at: RealsLike | None
    options: OptionArguments  # without the zealots and the kind of update, which are not arrays


def run_chain(
    net: AnyNetwork,
    model: AbstractModel,
    *,
    key: KeyLike,
    initial: StartLike = 0.5,
    method: Method = "auto",
    time_unit: RealLike = 1.0,
    max_time: RealLike | None = None,
    save_at: RealsLike | None = None,
    final_state: bool = False,
    zealots: Mapping[Hashable, int] | None = None,
    noise: RealLike | None = None,
    noise_shares: RealsLike | None = None,
    adoption: MatrixLike | None = None,
    selection: RealLike | None = None,
    rule: AbstractRule | None = None,
    update: Update = "asynchronous",
    observe: Observe | None = None,
    schedule: Schedule = "auto",
    opinions: int | None = None,
) -> Chain:
    """Run one chain as a pure function, for use inside `jax.jit` and `jax.vmap`.

    Map it over keys, parameters, initial states, or networks lined up by `stack`. On a CPU the
    mapped chains run one after another on one core, and cannot be interrupted. For many chains of
    one process, `simulate` has neither limit.

    Under a trace, bad input cannot raise an error. A chain that cannot be run has `finished` false
    and an infinite `time` and `frozen_at` instead, with -1 for its final state and NaN for its
    trajectory.

    A chain has no gradient. Differentiating anything that it depends on gives a warning, and using
    the derivative of its time or trajectory is an error (or NaN in forward mode). To hold a chain
    constant, pass its arguments through `jax.lax.stop_gradient`. A mean over chains does have a
    gradient, which `expectation` gives.

    Args:
        net: A `Network`, a `TemporalNetwork`, an `Annealed` network or a networkx graph. With
            `save_at`, a static one must be closed over rather than traced.
        model: Who copies whom and how often, such as `Fitness(alpha)`. Its parameters may be
            traced.
        key: A JAX key, which may be traced, or an integer seed, which may not.
        initial: The probability that each node begins with opinion 1, or any other start that
            `simulate` takes. It may be traced.
        method: `"forward"`, `"dual"`, `"active"`, `"switching"` or `"auto"`, as in `simulate`.
        time_unit: The length of a sweep in your unit of time, as in `simulate`. It may be traced.
        max_time: Cut the chain off at this time, which may be traced.
        save_at: Increasing times at which to record `trajectory`. They may be traced. Where
            consensus is not certain, the last is also the horizon unless `max_time` is given.
        final_state: Whether to return every node's opinion at the end.
        zealots: The labels of nodes that never change, each with its opinion. They cannot be
            traced.
        noise: The rate at which each node takes a random opinion. It may be traced.
        noise_shares: The probabilities of those random opinions, equal by default. They may be
            traced.
        adoption: A matrix whose entry `[own, other]` multiplies the rate at which a node that holds
            `own` copies one that holds `other`. It may be traced.
        selection: How many times as fast opinion 1 is copied as opinion 0. It may be traced.
        rule: What a node does in place of copying when it acts, such as `QVoter(3)`. Its parameters
            may be traced.
        update: `"asynchronous"` or `"synchronous"`, as in `simulate`.
        observe: A `jax.numpy` function of the N opinions, recorded at `save_at` in
            `trajectory.observed`. It may close over traced values.
        schedule: `"sequential"`, `"lockstep"` or `"parallel"`, as in `simulate`. `"auto"` chooses
            by JAX's default backend.
        opinions: At least this many opinions are in play. Give it with a traced state that has more
            than two: noise, rules and `save_at` need to know their number, and a trace hides it.

    Returns:
        A `Chain`. Its `time`, `winner`, `finished`, `frozen_at` and `events` are scalars, and its
        `final_state`, if asked for, has the shape `(N,)`. The arrays of its `trajectory` begin with
        an axis of length `len(save_at)`.

    Raises:
        ValueError: If an argument that is not traced is invalid. If none is traced, also if the
            chain might never end.

    Example:
        ```python
        import jax

        net = jv.read_network("examples/karate.txt")


        def consensus_time(key, alpha):
            return jv.run_chain(net, jv.Fitness(alpha), key=key).time


        keys = jax.random.split(jax.random.key(0), 10)
        times = jax.jit(jax.vmap(consensus_time))(keys, jax.numpy.linspace(-1, 1, 10))
        ```
    """

    def run(traceable: _Traceable) -> Chain:
        net, model, key, initial, unit, max_time, save_at, options = held_constant(traceable)
        options = options | OptionArguments(zealots=zealots, update=update)
        process = process_on(
            net, model, initial, least_opinions=opinions, time_unit=unit, **options
        )
        request = parse_request(process, method, max_time, save_at, final_state, observe)
        concrete = process.concrete and is_concrete(key, max_time, save_at)

        def placed(work: Work) -> Placement:
            return place_within_a_trace(schedule, Demand(work, process.size, chains=None))

        built = build_loop(process, request, placed, strict=concrete, shared=False)
        loop = built.loop

        times = None if save_at is None else jnp.asarray(save_at, float)
        end, snapshots = run_to_end(held_constant(loop), key, 0 if times is None else len(times))
        if is_concrete(end, rule):
            refuse_if_failed(process, end, built.trusted_until)
            warn_if_outlasted(process, end, built.doubted_after)
        if final_state:
            end["final_state"] = without_spares(end["final_state"], process.net)
        end, snapshots = voided_if_failed(end, snapshots, built.trusted_until)
        end = jax.tree.map(jnp.asarray, as_reported(end, process, request, built.is_blind))

        # The arguments, and whatever the user's model, rule and observer have closed over.
        causes = (traceable, process.rates, process.options, loop)
        end, snapshots = without_gradient((end, snapshots), causes)
        trajectory = as_trajectory(process, snapshots, times)
        return Chain(**end, trajectory=trajectory, method=built.method)

    options = OptionArguments(
        noise=noise, noise_shares=noise_shares, adoption=adoption, selection=selection, rule=rule
    )
    traceable = _Traceable(net, model, as_key(key), initial, time_unit, max_time, save_at, options)
    return on_each_device(run, traceable)
