"""`steady_state`, which takes time averages from ordered and disordered starts."""

import dataclasses
import itertools
import json
from collections.abc import Hashable, Mapping, Sequence

import jax
import numpy as np

from .._base.checks import as_key, count, is_concrete, warn
from .._base.types import KeyLike, MatrixLike, Observe, RealsLike, Schedule, Update
from .._engine.draws.tables import Capacity, machine_floats, unsigned
from .._engine.forward.forward import ForwardLoop
from .._engine.forward.observe import UserObserver
from .._engine.running.division import Resources
from .._engine.running.driver import Results, checked_chains, run_chains
from .._engine.steady.averaging import SEGMENTS, AveragingLoop, Pace, levels_in_a_bin
from .._engine.steady.gauges import Gauges, Links
from .._engine.steady.starts import OrderedIfTagged, tags_of
from .._network.degrees import Annealed, PopulationLike
from .._network.temporal.network import TemporalNetwork
from .._process.abstract_model import AbstractModel
from .._process.options import OptionArguments
from .._process.process import Process
from .._process.rules import AbstractRule
from .._process.starts import Shares, StartLike
from .._results.chain_means import DISORDERED, ChainMeans
from .._results.steady import SteadyState, means_of
from . import record
from .loops import build_loop
from .pacing import Pacer, Wishes
from .placement import Demand, forward_work, place_ensemble
from .refusals import refuse_if_unsound, warn_if_outlasted
from .request import parse_request

DEFAULT_CHAINS = 32
LEAST_CHAINS = 4  # two from disorder, and one from each of two opinions
MAX_OPINIONS = 256
_MAX_COUNTS = 2**31  # of a node and an opinion, which are one array with indices of 32 bits

_REMEDIES = {
    "unmet": (
        "That is usual near a discontinuous transition, where order grows slowly, or in a weak "
        "field. See the averages from each start, or give a longer burn_in= and length=."
    ),
    "too short": "Give a longer max_time, or a longer burn_in= and length=.",
    "absorbed": (
        "This process comes to rest, and an ensemble from simulate tells when and where. Any "
        "chains that survived have averages of their own."
    ),
}
_REACH_EVERY_NODE = (
    "They hear nobody, or no zealot. Add noise, or keep only the largest component of the network, "
    "which must be a strong one if it is directed."
)
_NOBODY = 1e-12  # a share that is only rounding


class NotSteady(UserWarning):
    """The warning of a verdict, which a caller that reports the verdict itself may silence."""


def steady_state(
    net: PopulationLike,
    model: AbstractModel,
    *,
    key: KeyLike,
    chains: int = DEFAULT_CHAINS,
    initial: StartLike | None = None,
    burn_in: float | None = None,
    length: float | None = None,
    every: float | None = None,
    error: float | None = None,
    max_time: float | None = None,
    time_unit: float = 1.0,
    zealots: Mapping[Hashable, int] | None = None,
    noise: float | None = None,
    noise_shares: RealsLike | None = None,
    adoption: MatrixLike | None = None,
    selection: float | None = None,
    rule: AbstractRule | None = None,
    update: Update = "asynchronous",
    observe: Observe | None = None,
    schedule: Schedule = "auto",
    threads: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
    progress: bool | None = None,
) -> SteadyState:
    """Take the time averages of a process that never comes to rest, such as one with noise.

    Half the chains begin in disorder. The others begin in a consensus, on each opinion in turn.
    Each runs unmeasured for a burn-in, and then adds to its averages as it goes, so that the memory
    does not grow with time. By default, ever longer runs are made until one lasts at least 50
    correlation times, and the starts agree.

    A warning follows if the starts have not met, if the run was too short, or if some chain was
    absorbed. The result's `verdict` says the same.

    Args:
        net: A `Network`, an `Annealed` network or a networkx graph.
        model: Who copies whom and how often, such as `Voter()`.
        key: A JAX key, or an integer seed.
        chains: How many independent chains to run, at least 4. The errors come from their scatter.
        initial: The disordered start, in any form that `simulate` takes. By default each node takes
            any opinion in play with equal chance. `Shares` puts more opinions in play.
        burn_in: For how long a chain runs before it is measured.
        length: For how long it is then measured. It is rounded to a multiple of 64 samples.
        every: The longest time between two samples. By default there is one for about every N
            events, which is about once a sweep.
        error: The standard error of the order to aim for, in place of a `length`.
        max_time: The most that the burn-in and the length may add up to where they are chosen. By
            default a run is held to some 1e10 events in all, which take a few minutes.
        time_unit: The length of a sweep in your unit of time, as in `simulate`.
        zealots: The labels of nodes that never change, each with its opinion. They count in every
            average.
        noise: The rate at which each node takes a random opinion.
        noise_shares: The probabilities of those random opinions. They are equal by default.
        adoption: The factors `[own, other]` on the rates of copying, as in `simulate`.
        selection: How many times as fast opinion 1 is copied as opinion 0.
        rule: What a node does in place of copying when it acts, such as `Majority()`.
        update: With `"synchronous"`, as in `simulate`, every step is sampled whatever `every` is.
        observe: A function of the N opinions, written with `jax.numpy`. It may return any pytree of
            real arrays, whose means are given in `observed`.
        schedule: How the chains share a device, as in `simulate`.
        threads: The number of worker threads. By default there is one for each CPU core.
        devices: The JAX devices to use, as in `simulate`.
        memory: Bytes for the chains in flight, as in `simulate`.
        progress: Whether to show a progress bar for each run, as in `simulate`.

    Returns:
        A `SteadyState`, with the `order`, `susceptibility`, `binder`, `shares`, `active_links`,
        `mean_state` and `correlation_time` as estimates, and the `histogram` of the order.

    Raises:
        ValueError: If an argument is invalid, the network is temporal, or over 256 opinions are in
            play.
        TypeError: If an argument is traced by `jax.jit`, `jax.vmap` or `jax.grad`.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        steady = jv.steady_state(net, jv.Voter(), key=0, noise=0.1)
        print(steady.order, steady.susceptibility, steady.binder, steady.correlation_time)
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
    process, initial = _process(net, model, initial, time_unit, options)
    key = as_key(key)
    if not (process.concrete and is_concrete(key, burn_in, length, every, error, max_time)):
        raise TypeError("steady_state runs on the host. Inside jit, vmap or grad, use expectation.")
    wishes = Wishes.checked(
        burn_in=burn_in, length=length, every=every, error=error, max_time=max_time
    )
    chains = checked_chains(count(chains, "chains", least=LEAST_CHAINS))

    demand = Demand(forward_work(process.options), process.size, chains)
    placement, devices = place_ensemble(schedule, demand, devices, memory)
    # Any finite horizon will do, since the averaging loop keeps its own count.
    request = parse_request(process, "forward", max_time=time_unit)
    built = build_loop(process, request, lambda _: placement, strict=True, shared=True)
    assert isinstance(built.loop, ForwardLoop)
    lengths = placement.lengths(process.size, shared=True)
    loop = _averaging_loop(process, built.loop, lengths, observe)

    resources = Resources(devices, threads, memory, chunk_size=None, progress=progress)
    means = _measure(process, loop, wishes, key, chains, resources)
    description = record.describe_process(process, model, initial, max_time) | {
        "chains": chains,
        "ran_on": {"platform": devices[0].platform, "schedule": placement.schedule},
        "key": record.describe_key(key),
        "versions": record.describe_software(),
    }
    steady = SteadyState(means, json.dumps(description))

    sweeps = (means.burn_in + means.length) / process.time_unit
    warn_if_outlasted(process, {"time": sweeps, "frozen_at": np.inf}, built.doubted_after)
    _warn_of_doubts(steady, wishes.error)
    return steady


def _process(
    net: PopulationLike,
    model: AbstractModel,
    initial: StartLike | None,
    time_unit: float,
    options: OptionArguments,
) -> tuple[Process, StartLike]:
    """The process, and its disordered start."""
    if isinstance(net, TemporalNetwork):
        raise ValueError(
            "On a temporal network the law of the opinions follows the contacts, and has no steady "
            "state. Follow it with save_at, or use the aggregate of the contacts."
        )
    start = 0.5 if initial is None else initial
    process = Process(net, model, start, time_unit=time_unit, **options)
    opinions = process.options.num_opinions or 2
    if opinions > MAX_OPINIONS or opinions * process.size > _MAX_COUNTS:
        most = min(MAX_OPINIONS, _MAX_COUNTS // process.size)
        raise ValueError(
            f"A steady state on this network is limited to {most:,} opinions, and there are "
            f"{opinions:,}. Use fewer."
        )
    if initial is not None or opinions == 2:
        return process, start
    # Only the process could tell how many opinions the default start must share out.
    return _process(net, model, Shares(np.full(opinions, 1 / opinions)), time_unit, options)


def _averaging_loop(
    process: Process, forward: ForwardLoop, lengths: Capacity, observe: Observe | None
) -> AveragingLoop:
    """The loop, with a pace that is still to be set."""
    net = process.net
    opinions = process.options.num_opinions or 2
    if isinstance(net, Annealed):
        share_of_ends = machine_floats(net.degrees / net.degrees.sum())
        gauges = Gauges(None, lengths.by_node(share_of_ends), opinions)
    else:
        one_end, other_end = net.edges.T
        gauges = Gauges(Links.of((one_end, other_end), process.size, lengths), None, opinions)

    return AveragingLoop(
        forward=dataclasses.replace(forward, sampler=OrderedIfTagged(forward.sampler)),
        gauges=gauges,
        pace=Pace(unsigned(0), unsigned(0), unsigned(0)),
        custom=None if observe is None else _real_observer(observe, process.size),
        capacity=forward.capacity,
        lockstep=forward.lockstep,
    )


def _real_observer(observe: Observe, nodes: int) -> UserObserver:
    observer = UserObserver.of(observe, nodes)
    results = jax.eval_shape(observer, np.zeros(nodes, np.int32))
    if any(result.dtype.kind == "c" for result in jax.tree.leaves(results)):
        raise TypeError("observe must return real numbers. Return the two parts, or the modulus.")
    return observer


@jax.jit
def _event_rate(loop: ForwardLoop) -> jax.Array:
    return jax.numpy.asarray(loop.event_rate)


def _measure(
    process: Process,
    loop: AveragingLoop,
    wishes: Wishes,
    key: jax.Array,
    chains: int,
    resources: Resources,
) -> ChainMeans:
    rate = float(_event_rate(loop.forward))
    if rate == 0:
        raise ValueError("No node can ever change, so there is nothing to average. Add noise.")
    event_time = float(process.time_unit) / rate

    # The starts take turns, so that the threads share the slow chains.
    numbers = np.arange(chains)
    opinions = loop.gauges.opinions
    starts = np.where(numbers % 2 == 0, DISORDERED, numbers // 2 % opinions)
    shapes = {"held": (opinions - 1, process.size)}
    runs_made = itertools.count()

    def run(pace: Pace) -> ChainMeans:
        paced = dataclasses.replace(loop, pace=pace)
        run_key = jax.random.fold_in(key, next(runs_made))
        sums = run_chains(paced, run_key, chains, resources, shapes, tags=tags_of(starts))
        refuse_if_unsound(process, failed=~sums["sound"])
        assert sums["sound"].all()  # only a rule can fail a chain that was found runnable
        return _as_means(process, sums, starts, pace, pacer)

    is_doomed = bool(process.reaches_consensus())
    is_synchronous = process.options.synchronous
    pacer = Pacer(wishes, run, process.size, chains, event_time, is_doomed, is_synchronous)
    return pacer.last_run()


def _as_means(
    process: Process, sums: Results, starts: np.ndarray, pace: Pace, pacer: Pacer
) -> ChainMeans:
    samples = SEGMENTS * int(pace.segment)
    every = pacer.time_between_samples(int(pace.stride))
    nodes = process.size
    bin_levels = int(levels_in_a_bin(nodes))

    def mean(total: np.ndarray) -> np.ndarray:
        return total.astype(float) / samples

    origin = sums["origin"].astype(float)
    deviation = mean(sums["deviation"])
    by_segment = SEGMENTS * np.diff(mean(sums["deviation_by_segment"]), prepend=0)
    return ChainMeans(
        start=starts,
        frozen=sums["frozen"],
        order=origin + deviation,
        variance=np.maximum(mean(sums["squared_deviation"]) - deviation**2, 0),
        second_moment=mean(sums["second_moment"]),
        fourth_moment=mean(sums["fourth_moment"]),
        active_links=mean(sums["active_links"]),
        by_segment=origin[:, None] + by_segment,
        histogram=mean(sums["histogram"][:, : nodes // 2 // bin_levels + 1]),
        held=sums["held"],
        observed=jax.tree.map(mean, sums["observed"]),
        bin_levels=bin_levels,
        samples=samples,
        every=every,
        event_time=0 if pacer.is_synchronous else pacer.event_time,
        burn_in=int(pace.burn_in) * every,
        is_symmetric=process.treats_opinions_alike(),
        has_nodes_out_of_reach=process.has_nodes_out_of_reach(),
    )


def _warn_of_doubts(steady: SteadyState, target: float | None) -> None:
    means = means_of(steady)
    order = steady.order
    verdict = steady.verdict  # which runs all the tests each time that it is read
    if verdict != "steady":
        is_for_good = means.has_nodes_out_of_reach and verdict == "unmet"
        remedy = _REACH_EVERY_NODE if is_for_good else _REMEDIES[verdict]
        warn(f"No steady state was found, and the order is {order}. {remedy}", NotSteady)
    elif target is not None and order.stderr > target:
        warn(
            f"The order is {order}, which misses the error of {target:g} that was asked for. Give "
            f"a max_time beyond {steady.burn_in + steady.length:.3g}, or more chains."
        )
    if not all(np.isfinite(values).all() for values in jax.tree.leaves(means.observed)):
        warn("observe returned a value that is not finite, so that its mean is NaN.")

    (unused,) = np.nonzero(means.only(means.start == DISORDERED).shares.max(axis=0) < _NOBODY)
    if unused.size and means.opinions > 2 and verdict == "steady":
        warn(
            f"Nobody holds opinion {unused[0]}, but it counts among the {means.opinions} that "
            "define the order. If that is not meant, number the opinions from 0 without a gap."
        )
