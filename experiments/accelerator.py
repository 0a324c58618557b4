"""Compiles every loop for an A100, and counts what it would do there. No GPU is needed.

It needs XLA's compiler for GPUs, which `pip install "jax[cuda12]"` brings, and jax 0.12 or later.
Each loop is compiled as `simulate` builds it, and as `vmap` of `run_chain` does. The counts are for
a whole block, divided by its events. They are not speeds. The script fails if a count passes its
limit, or if `schedule="auto"` relies on a count that is too low.
"""

import os

os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would look for a real device
os.environ["EQX_ON_ERROR"] = "nan"  # since an error at run time needs a real device too

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import hlo
import jax
import numpy as np
import report
from jax.experimental import topologies
from jax.sharding import Sharding
from jax.stages import Compiled

import jaxvoter as jv
from jaxvoter._engine.active.changes import BLOCK
from jaxvoter._engine.forward.blocks import static_block_size
from jaxvoter._engine.running import division, driver, programs
from jaxvoter._simulate import costs
from jaxvoter._simulate.costs import Work

USUAL_CHAINS = 4096  # for which the limits, and the counts of "auto", are stated
LEEWAY = 1.25  # on the counts of "auto", for other versions of the compiler
WIDE_LEEWAY = 1.5  # on the limits with more chains, where the compiler fuses less
BLOCK_MULTIPLE = 1024  # of the length of an array with an entry for each event of a block
DEVICE_BYTES = 80 * 10**9
USABLE_BYTES = DEVICE_BYTES * 3 // 4  # which JAX takes by default
# From the maker's data sheet, under the names that XLA gives them.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2039 * 10**9,
    "device_memory_size": DEVICE_BYTES,
    "cuda_compute_capability": "{ major: 8 }",
}


def a100() -> jax.Device:
    jax.devices()  # which loads the plugins
    figures = " ".join(f"{name}: {value}" for name, value in A100.items())
    text = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {figures} }}'
    (device,) = topologies.get_topology_desc(
        "a100", "cuda", target_config=text, topology="1x1x1"
    ).devices
    return device


def ucm(nodes: int, seed: int = 0) -> jv.Network:
    return jv.ucm(nodes, 2.5, seed=seed)


def contacts(nodes: int) -> jv.TemporalNetwork:
    return jv.TemporalNetwork.from_snapshots([ucm(nodes, seed) for seed in (0, 1)], [1, 1])


def star(nodes: int) -> jv.Network:
    return jv.Network.from_edges([(0, leaf) for leaf in range(1, nodes)])


def hops_at_equal_rates(nodes: int) -> int:
    """In a block with few walkers left, as most blocks are. The others spread their costs wider."""
    return max(nodes // 16 // 256, 1) * 256


def hops_at_unequal_rates(nodes: int) -> int:
    return max(nodes // 16, 64)


def mean_share(net: jv.Network, model: jv.AbstractModel, key: jax.Array, **options: Any) -> Any:
    """A gradient, whose chains are mapped within it."""

    def share(noise: jax.Array) -> jax.Array:
        return jv.expectation(jax.numpy.mean, net, model, key=key, noise=noise, **options)

    return jax.grad(share)(0.01)


class Case(NamedTuple):
    options: dict[str, Any]
    most_kernels: float  # for each event
    work: Work | None = None  # the counts of "auto" that it must not exceed
    model: jv.AbstractModel = jv.Voter()
    network: Callable[[int], Any] = ucm
    events: Callable[[int], int] = static_block_size  # in a block, from the number of nodes
    function: Callable[..., Any] = jv.simulate


FORWARD = {"method": "forward", "max_time": 100.0}
MAJORITY = FORWARD | {"rule": jv.Majority()}
NOISY = MAJORITY | {"noise": 0.01}
STEPS = {"update": "synchronous", "max_time": 100.0}
DUAL = {"method": "dual"}
MUTANT = {"selection": 1.1, "initial": jv.Exactly(1), "max_time": 100.0}
CASES = {
    "copying": Case(FORWARD, 3, "copies"),
    'copying, `"parallel"`': Case(FORWARD | {"schedule": "parallel"}, 0.1, "copies"),
    "selection": Case(FORWARD | {"selection": 1.1}, 4, "selection", jv.Moran()),
    "`QVoter(3)`": Case(FORWARD | {"rule": jv.QVoter(3)}, 3, "rule"),
    "`Majority()`": Case(MAJORITY, 6, "rule"),
    "with noise, on a star": Case(NOISY, 6, "rule", network=star),
    "with noise, temporal": Case(NOISY, 6, "rule", network=contacts),
    "with noise, unequal arcs": Case(NOISY, 8, "rule", jv.Moran()),
    "with three opinions": Case(MAJORITY | {"initial": jv.Shares([0.3, 0.3, 0.4])}, 9),
    "dual, equal rates": Case(DUAL, 6, "equal hops", events=hops_at_equal_rates),
    "dual, unequal rates": Case(
        DUAL, 13, "unequal hops", jv.Fitness(1.0), events=hops_at_unequal_rates
    ),
    "synchronous copying": Case(STEPS, 0.03, "steps", events=lambda nodes: nodes),
    "synchronous `Majority()`": Case(STEPS | NOISY, 0.03, "steps", events=lambda nodes: nodes),
    "active": Case(MUTANT | {"method": "active"}, 24, events=lambda _: BLOCK),
    "switching": Case(MUTANT | {"method": "switching"}, 24),
    "`dual.consensus_time`": Case(
        {}, 8, events=hops_at_equal_rates, function=jv.dual.consensus_time
    ),
    "`steady_state`": Case({"noise": 0.01}, 3, "copies", function=jv.steady_state),
    "gradient of `expectation`": Case({"max_time": 5.0}, 8, function=mean_share),
}


class Counts(NamedTuple):
    """For one event of one chain, but for the last two."""

    kernels: float
    waits: float
    written: float  # bytes
    rewrites_state: bool  # at each block
    held: float  # bytes for each chain, at the peak


class StoppedError(Exception):
    """Ends a call that has compiled its programs, which could not run here."""


def by_the_driver(
    case: Case, nodes: int, chains: int, sharding: Sharding
) -> tuple[Compiled, float] | None:
    """The program that advances the chains, and the peak memory. None if they do not all fit."""

    def stop(team: division.Team, *_: object) -> None:
        raise StoppedError(team.workers[0])

    how = {"key": 0, "chains": chains, "threads": 1, "memory": USABLE_BYTES, "schedule": "lockstep"}
    with (
        mock.patch.object(programs, "_programs", {}),
        mock.patch.object(programs, "_sharding_on", lambda _: sharding),
        mock.patch.object(driver, "_allocate", stop),
    ):
        try:
            case.function(case.network(nodes), case.model, **how | case.options)
        except StoppedError as error:
            (runner,) = error.args
    by_name = {function.__name__: program for function, program in runner.programs.items()}
    fits = runner.width == chains
    return (by_name["_advance_all"], runner.peak_bytes()) if fits else None


def within_jit(
    case: Case, nodes: int, chains: int, sharding: Sharding
) -> tuple[Compiled, float] | None:
    """The same for a function of JAX, whose one program holds the tables too."""
    net = case.network(nodes)
    options = {"schedule": "lockstep"} | case.options

    def run(words: jax.Array) -> Any:
        keys = jax.random.wrap_key_data(words)
        if case.function is mean_share:
            return mean_share(net, case.model, keys[0], chains=chains, **options)
        return jax.vmap(lambda key: jv.run_chain(net, case.model, key=key, **options).time)(keys)

    words = jax.ShapeDtypeStruct((chains, 2), np.uint32, sharding=sharding)
    # A gradient runs as many chains at once as fit in a fixed budget, which is lifted here.
    with mock.patch.object(division, "_DEFAULT_MEMORY", 2**60):
        program = jax.jit(run).lower(words).compile()
    used = program.memory_analysis()
    peak = used.temp_size_in_bytes + used.output_size_in_bytes
    return (program, peak) if peak < USABLE_BYTES else None


def builders(case: Case) -> dict[str, Callable[..., tuple[Compiled, float] | None]]:
    if case.function is jv.simulate:
        return {"driver": by_the_driver, "jit": within_jit}
    return {"jit": within_jit} if case.function is mean_share else {"driver": by_the_driver}


def counts_of(program: Compiled, peak: float, case: Case, nodes: int, chains: int) -> Counts:
    text = hlo.Program(program.as_text())
    events = case.events(nodes)
    block = text.block(events)
    # The driver may call its program for each block, so what that does once counts too.
    rewritten = block.rewritten
    if program.donate_argnums:
        rewritten = text.cost(text.entry, events).rewritten
    # An array by node has padding, so its length is no multiple of a block's.
    lengths = [entries // chains for entries in rewritten]
    rewrites_state = any(length > nodes and length % BLOCK_MULTIPLE for length in lengths)
    written = block.written / events / chains
    return Counts(
        block.kernels / events, block.waits / events, written, rewrites_state, peak / chains
    )


def faults_of(counts: Counts, case: Case, nodes: int, chains: int) -> Iterator[str]:
    schedule = case.options.get("schedule", "lockstep")
    most_kernels = case.most_kernels * (WIDE_LEEWAY if chains > USUAL_CHAINS else 1)
    if counts.kernels > most_kernels:
        yield f"more than {most_kernels} kernels an event"
    is_synchronous = "update" in case.options
    if counts.kernels < 1 and schedule == "lockstep" and not is_synchronous:
        yield "a loop over events that has lost its name"
    if counts.waits >= 1:
        yield "a wait at each event"
    # A synchronous step is work on every node, and so is a sample of the steady state.
    if counts.rewrites_state and not is_synchronous and case.function is not jv.steady_state:
        yield "a copy or a select of the state at each block"
    if case.work is not None and chains == USUAL_CHAINS:
        nominal = costs.ON_DEVICE[schedule, case.work]
        events = nodes if nominal.by_step else 1
        expected = (nominal.kernels / events, nominal.waits / events, nominal.written)
        if any(found > LEEWAY * assumed for found, assumed in zip(counts, expected)):
            yield 'counts above those on which "auto" relies'


def rows(
    names: Sequence[str], sizes: Sequence[tuple[int, int]], faults: list[str]
) -> Iterator[Any]:
    sharding = jax.sharding.make_single_device_sharding(a100())
    for name, (nodes, chains) in itertools.product(names, sizes):
        case = CASES[name]
        for way, build in builders(case).items():
            heading = [name, way, f"{nodes:,}", f"{chains:,}"]
            built = build(case, nodes, chains, sharding)
            if built is None:
                yield [*heading, "does not fit", "", "", ""]
                continue
            counts = counts_of(*built, case, nodes, chains)
            for fault in faults_of(counts, case, nodes, chains):
                faults.append(f"{', '.join(heading)}: {fault}")
            figures = (f"{counts.kernels:.3g}", f"{counts.waits:.2g}", f"{counts.written:.0f}")
            yield [*heading, *figures, f"{counts.held / 1000:.0f}"]


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("loops", nargs="*", help="compile only those whose names have these words")
    parser.add_argument("--nodes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--chains", type=int, nargs="+", default=[128, USUAL_CHAINS, 65_536])
    asked = parser.parse_args()
    names = [name for name in CASES if any(word in name for word in asked.loops or [""])]
    sizes = (
        [(10_000, USUAL_CHAINS)]
        if asked.quick
        else list(itertools.product(asked.nodes, asked.chains))
    )

    report.print_machine()
    found: list[str] = []
    report.print_table(
        "For each event of a chain; then the peak memory for each chain",
        ["loop", "built by", "N", "chains", "kernels", "waits", "bytes written", "kB held"],
        rows(names, sizes, found),
    )
    sys.exit("\n".join(found) or None)
