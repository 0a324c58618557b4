"""Speed and memory beside graph-tool, SPoNet and a plain numba loop, on UCM networks (Linux).

Each row is measured in a fresh process pinned to one core. The programs take turns for several
rounds and the median is kept. jaxvoter is timed through `simulate`, set-up included, after a
first call whose extra time is reported as compilation. `device` sets whatever accelerator JAX
finds against the host's cores, and `against` sets the working tree against any `--commit`.
"""

import argparse
import functools
import itertools
import json
import os
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import report
from report import Timer, in_turns, timed

import jaxvoter as jv

OPTIONS = {"noise": {"noise": 0.01}, "selection": {"selection": 1.001}}


def compile_time(net: jv.Network, method: str) -> float:
    run = {"key": 0, "chains": 1, "method": method, "max_time": 1.0}
    return (
        timed(jv.simulate, net, jv.Voter(), **run)[1]
        - timed(jv.simulate, net, jv.Voter(), **run)[1]
    )


def forward_timer(
    net: jv.Network, model: Any, updates: float, chains: int = 2, **options: Any
) -> Timer:
    """Seconds an update, counting N updates a sweep and none of the null events."""
    sweeps = min(updates / chains / net.num_nodes, net.num_nodes / 5)
    chains = max(chains, int(updates / sweeps / net.num_nodes))

    def timer() -> float:
        runs, spent = timed(
            jv.simulate,
            net,
            model,
            key=0,
            chains=chains,
            method="forward",
            max_time=sweeps,
            **options,
        )
        return spent / (float(runs.time.sum()) * net.num_nodes)

    return timer


def sponet_timer(net: jv.Network, updates: float, **options: float) -> Timer:
    import peers

    model, rng = peers.sponet_model(net, 1.0, **options), np.random.default_rng(0)
    sweeps = min(updates / net.num_nodes, net.num_nodes / 5)
    calls = max(1, int(updates / sweeps / net.num_nodes))

    def timer() -> float:
        spent = sum(timed(model.simulate, sweeps, t_eval=2, rng=rng)[1] for _ in range(calls))
        return spent / (calls * sweeps * net.num_nodes)

    return timer


def forward(net: jv.Network, effort: float, rounds: int) -> list[str]:
    import peers

    updates = int(effort * max(5e7, 200 * net.num_nodes))
    first = np.append(0, np.cumsum(net.degrees)).astype(np.int32)
    state = np.random.default_rng(0).integers(2, size=net.num_nodes, dtype=np.int8)
    compiling = compile_time(net, "forward")
    with peers.graph_tool(net) as graph_tool:
        cost = in_turns(
            {
                "graph-tool": lambda: graph_tool("update_cost", updates // 20),
                "voter": forward_timer(net, jv.Voter(), updates),
                "numba": lambda: (
                    timed(peers.plain_loop, first, net.arcs[1], state, updates // 4)[1]
                    / (updates // 4)
                ),
                "sponet": sponet_timer(net, updates / 20),
                "fitness": forward_timer(net, jv.Fitness(1.0), updates),
            },
            rounds,
        )
    ratios = (
        cost["graph-tool"] / cost["voter"],
        cost["numba"] / cost["voter"],
        cost["sponet"] / cost["fitness"],
    )
    return [
        *(f"{1e9 * c:.1f}" for c in cost.values()),
        *(f"{r:.2f}" for r in ratios),
        f"{compiling:.1f}",
    ]


def options(net: jv.Network, effort: float, rounds: int) -> list[str]:
    updates = effort * 5e7
    timers = {"plain": forward_timer(net, jv.Fitness(1.0), updates)}
    timers["zealots"] = forward_timer(net, jv.Fitness(1.0), updates, zealots={0: 0, 1: 1})
    for name, option in OPTIONS.items():
        timers[name] = forward_timer(net, jv.Fitness(1.0), updates, **option)
        timers[f"sponet {name}"] = sponet_timer(net, updates / 20, **option)
    cost = in_turns(timers, rounds)
    ratios = (f"{cost[f'sponet {name}'] / cost[name]:.1f}" for name in OPTIONS)
    return [*(f"{1e9 * c:.1f}" for c in cost.values()), *ratios]


class Conformist(jv.AbstractRule):
    """A user's rule, under which about one event in four is a change."""

    power: float

    def probabilities(self, own: jax.Array, shares: jax.Array, degree: jax.Array) -> jax.Array:
        weights = (shares + 1 / degree) ** self.power
        return weights / weights.sum()


def rules(net: jv.Network, effort: float, rounds: int) -> list[str]:
    import peers

    updates, size = int(effort * max(1e7, 20 * net.num_nodes)), net.num_nodes
    threshold, sweeps = peers.sponet_threshold(net, 0.5, 0.6, 0.1), updates / 10 / size
    with peers.graph_tool(net) as graph_tool:
        timers = {
            "graph-tool": lambda: graph_tool(
                "update_cost", updates // 5, "MajorityVoterState", 0.1
            ),
            "majority": forward_timer(net, jv.Voter(), updates, 1, rule=jv.Majority(), noise=1 / 9),
            "user": forward_timer(net, jv.Voter(), updates, 1, rule=Conformist(1.5)),
            "sponet": lambda: timed(threshold.simulate, sweeps, t_eval=2)[1] / (sweeps * size),
            "threshold": forward_timer(
                net, jv.Voter(), updates, 1, rule=jv.Threshold(0.5, 0.6), noise=0.1
            ),
            "voter": forward_timer(net, jv.Voter(), updates, 1),
            "q-voter": forward_timer(net, jv.Voter(), updates, 1, rule=jv.QVoter(3, 0.4)),
        }
        cost = in_turns(timers, rounds)
    pairs = ("graph-tool majority", "graph-tool user", "sponet threshold", "q-voter voter")
    ratios = (cost[first] / cost[second] for first, second in map(str.split, pairs))
    return [
        *(f"{1e9 * cost[name]:.0f}" for name in ("majority", "user")),
        *(f"{r:.1f}" for r in ratios),
    ]


def synchronous(net: jv.Network, effort: float, rounds: int) -> list[str]:
    import peers

    chains, steps = 64, max(1, int(effort * max(20, 2e5 / net.num_nodes)))
    cases = [
        ("VoterState", 0, None),
        ("VoterState", 0.01, None),
        ("MajorityVoterState", 0.1, jv.Majority()),
    ]

    def ours(chance: float, rule: jv.AbstractRule | None) -> float:
        run = {"key": 0, "chains": chains, "max_time": steps, "update": "synchronous"}
        runs, spent = timed(
            jv.simulate, net, jv.Voter(), rule=rule, noise=chance / (1 - chance), **run
        )
        return spent / float(runs.events.sum())

    row = []
    with peers.graph_tool(net) as graph_tool:
        for kind, chance, rule in cases:
            # graph-tool runs one chain after another, so a few of them tell its cost.
            theirs = functools.partial(graph_tool, "step_cost", chains // 8, steps, kind, chance)
            cost = in_turns({"ours": functools.partial(ours, chance, rule), "peer": theirs}, rounds)
            row += [f"{1e9 * cost['ours']:.1f}", f"{cost['peer'] / cost['ours']:.1f}"]
    return row


def steady(net: jv.Network, effort: float, rounds: int) -> list[str]:
    sweeps = max(64, effort * 1e7 / net.num_nodes)
    run = {"net": net, "model": jv.Voter(), "key": 0, "chains": 4}

    def bare(**options: Any) -> float:
        return timed(jv.simulate, max_time=sweeps, method="forward", **run, **options)[1] / sweeps

    def measured(**options: Any) -> float:
        with warnings.catch_warnings(action="ignore"):  # of the missing burn-in
            found, spent = timed(
                jv.steady_state, burn_in=0, length=sweeps, every=1, **run, **options
            )
        return spent / found.length

    def ratio(observe: Callable[[jax.Array], jax.Array] | None = None, **options: Any) -> str:
        timers = {
            "bare": functools.partial(bare, **options),
            "measured": functools.partial(measured, observe=observe, **options),
        }
        cost = in_turns(timers, rounds)
        return f"{cost['measured'] / cost['bare']:.2f}"

    return [
        ratio(noise=0.01),
        ratio(noise=0.2, rule=jv.Majority()),
        ratio(noise=0.01, observe=lambda state: state.mean()),
    ]


# The arguments of a run, from the parameter that is differentiated; and that parameter's value.
DIFFERENTIATED = {
    "alpha": (lambda alpha: {"model": jv.Fitness(alpha)}, 0.5),
    "theta": (lambda theta: {"model": jv.Weighted(theta)}, 0.5),
    "noise": (lambda noise: {"model": jv.Voter(), "noise": noise}, 0.1),
    "q = 2": (lambda q: {"model": jv.Voter(), "rule": jv.QVoter(q)}, 2.0),
    "q = 2.5": (lambda q: {"model": jv.Voter(), "rule": jv.QVoter(q)}, 2.5),
    "q and theta": (lambda x: {"model": jv.Weighted(x), "rule": jv.QVoter(2.5 * x)}, 1.0),
}


def mean_share(net: jv.Network, arguments: Callable[..., dict], **how: float) -> Callable[..., Any]:
    """The mean share from 0.3, as a function of a parameter and a key."""

    def objective(parameter: float, key: jax.Array) -> jax.Array:
        run = {"key": key, "initial": 0.3, **arguments(parameter), **how}
        return jv.expectation(lambda state: state.mean(), net, **run)

    return objective


def gradients(net: jv.Network, effort: float, rounds: int) -> list[str]:
    how = {"chains": max(2, int(effort * 2e6 / net.num_nodes)), "max_time": 5.0}
    key = jax.random.key(0)
    ratios = []
    for arguments, value in list(DIFFERENTIATED.values())[: None if effort == 1 else 1]:
        plain = {"key": key, "initial": 0.3, "method": "forward", **arguments(value), **how}
        both = jax.jit(jax.value_and_grad(mean_share(net, arguments, **how)))
        timers = {
            "plain": lambda plain=plain: timed(jv.simulate, net, **plain)[1],
            "both": lambda both=both, value=value: timed(lambda: float(both(value, key)[1]))[1],
        }
        cost = in_turns(timers, rounds)
        ratios.append(f"{cost['both'] / cost['plain']:.1f}")
    return ratios


def errors(net: jv.Network, effort: float, rounds: int) -> list[str]:
    repeats = 100 if effort == 1 else 2
    without_hubs = jv.ucm(net.num_nodes, 2.5, k_max=10)
    cases = [(net, name) for name in ("q = 2", "noise", "alpha", "theta")]
    figures = []
    for network, name in [*cases, (without_hubs, "alpha")][: None if effort == 1 else 1]:
        arguments, value = DIFFERENTIATED[name]
        objective = mean_share(network, arguments, chains=int(effort * 2000), max_time=2.0)
        _, slope = jv.gradient(objective, value, key=0, repeats=repeats)
        figures.append(f"{slope.value:.3f} ± {slope.stderr * repeats**0.5:.3f}")
    return figures


def dual(net: jv.Network, effort: float, rounds: int) -> list[str]:
    import peers

    size, compiling = net.num_nodes, compile_time(net, "dual")
    chains = max(2, int(effort * max(3e6 / size, 8)))

    def sample_cost() -> float:
        return timed(jv.simulate, net, jv.Voter(), key=1, chains=chains, method="dual")[1] / chains

    with peers.graph_tool(net) as graph_tool:
        timers = {"ours": sample_cost}
        if size <= 10**4:
            timers["theirs"] = lambda: graph_tool(
                "consensus_cost", max(2, int(effort * (8 if size > 1000 else 200)))
            )
        else:
            needed = size * float(jv.dual.consensus_time(net, jv.Voter(), key=2, chains=chains))
            timers["theirs"] = lambda: needed * graph_tool("update_cost", 10**7)
        ours, theirs = in_turns(timers, rounds).values()
    label = "" if size <= 10**4 else " (extrapolated)"
    return [f"{theirs:.3g}{label}", f"{ours:.2g}", f"{theirs / ours:,.0f}", f"{compiling:.1f}"]


def limit_timer(net: jv.Network, model: str, samples: int) -> Timer:
    """Seconds a sample of the numba loop for `model`."""
    import peers

    rows = (np.append(0, np.cumsum(net.degrees)).astype(np.int32), np.array(net.arcs[1]))
    if model == "Voter()":
        return lambda: timed(peers.plain_dual, *rows, samples)[1] / samples
    waits = net.degrees.mean() / net.degrees
    return lambda: timed(peers.calendar_dual, *rows, waits, samples)[1] / samples


def compiled(net: jv.Network, effort: float, rounds: int) -> list[str]:
    """The dual without its set-up, beside the numba loops."""
    figures = []
    for name, model in {"Voter()": jv.Voter(), "Fitness(1)": jv.Fitness(1.0)}.items():
        nodes_in_all = max(4e6, 16 * net.num_nodes) if name == "Voter()" else 8e5
        chains = max(2, int(effort * nodes_in_all / net.num_nodes))
        run = functools.partial(timed, jv.simulate, net, model, key=0, method="dual")
        timers = {
            # With a tiny horizon, a run is the set-up and one block of events.
            "set-up": lambda run=run: run(chains=1, max_time=1e-3)[1],
            "whole": lambda run=run, chains=chains: run(chains=chains)[1],
            "numba": limit_timer(net, name, chains),
        }
        cost = in_turns(timers, rounds)
        ours = (cost["whole"] - cost["set-up"]) / chains
        figures += [f"{ours:.2g}", f"{cost['numba']:.2g}", f"{cost['numba'] / ours:.2f}"]
    return figures


def against(net: jv.Network, effort: float, rounds: int, commit: str) -> list[str]:
    """The working tree's speed as a multiple of that of `commit`."""
    import peers

    size = net.num_nodes
    sweeps = min(size / 20, effort * 5e7 / size)
    forward_chains = max(1, int(effort * 5e7 / size / sweeps))
    requests = [
        ("forward", sweeps, forward_chains),
        ("forward", sweeps, forward_chains, "Fitness(1)"),
        ("majority", effort * 1e7 / size),
        ("draws", "Voter()", max(2, int(effort * 4e6 / size))),
        ("draws", "Fitness(1)", max(2, int(effort * 8e5 / size))),
        ("estimate", max(4, int(effort * 2e6 / size))),
        ("draws", "Moran()", 1, 1e-3),
        ("draw_network",),
        ("start", False),
        ("start", True),
    ]
    figures = []
    with peers.versions(commit, size) as (ours, theirs):
        for request in requests:
            timers = {
                "ours": functools.partial(ours, *request),
                "theirs": functools.partial(theirs, *request),
            }
            cost = in_turns(timers, rounds)
            figures.append(f"{cost['theirs'] / cost['ours']:.2f}")
    return figures


def cores(net: jv.Network, effort: float, rounds: int) -> list[str]:
    timers = {}
    for threads in (1, 2):
        timers[f"forward {threads}"] = forward_timer(
            net, jv.Voter(), effort * 2e8, 16, threads=threads
        )
        run = {"key": 0, "chains": max(16, int(effort * 6e6 / net.num_nodes)), "threads": threads}
        timers[f"dual {threads}"] = lambda run=run: timed(jv.simulate, net, jv.Voter(), **run)[1]
    cost = in_turns(timers, rounds)
    return [f"{cost[f'{method} 1'] / cost[f'{method} 2']:.2f}" for method in ("forward", "dual")]


def scale(net: jv.Network, effort: float, rounds: int) -> list[str]:
    figures = []
    for model in (jv.Voter(), jv.Moran()):
        if isinstance(model, jv.Moran) and net.num_nodes > 10**6:
            return [*figures, "not run", ""]
        spent = timed(jv.simulate, net, model, key=0, chains=2, method="dual")[1]
        figures += [
            f"{spent:.1f}",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}",
        ]
    return figures


def device(quick: bool) -> Iterator[list[object]]:
    """Each loop on the accelerator and on the host, and what `simulate` chooses by itself."""
    net, host = jv.ucm(100 if quick else 10**4, 2.5), jax.local_devices(backend="cpu")
    cases = {
        "forward": (jv.Voter(), {"method": "forward"}),
        "selection": (jv.Voter(), OPTIONS["selection"]),
        "rule": (jv.Voter(), {"method": "forward", "rule": jv.Majority(), "noise": 0.1}),
        "synchronous": (jv.Voter(), {"update": "synchronous", "rule": jv.Majority(), "noise": 0.1}),
        "dual, equal rates": (jv.Voter(), {"method": "dual"}),
        "dual, unequal rates": (jv.Fitness(1.0), {"method": "dual"}),
    }
    for name, chains in itertools.product(cases, (2,) if quick else (1, 128, 4096, 65_536)):
        model, how = cases[name]
        cut = None if name.startswith("dual") else 5.0
        run = functools.partial(jv.simulate, net, model, key=0, chains=chains, max_time=cut, **how)
        places = {"sequential": host, "lockstep": jax.local_devices()}
        places |= {"parallel": jax.local_devices()} if name == "forward" else {}
        timers = {
            schedule: lambda run=run, s=schedule, d=devices: timed(run, schedule=s, devices=d)[1]
            for schedule, devices in places.items()
        }
        cost, chosen = in_turns(timers, 1), run().record["ran_on"]["schedule"]
        figures = [f"{cost[s]:.2g}" if s in cost else "" for s in (*places, "parallel")][:3]
        yield [name, chains, *figures, chosen, f"{cost[chosen] / min(cost.values()):.1f}"]


# For each part: its title, its columns, the powers of ten of N, and the cores it may use.
PARTS = {
    forward: (
        "Forward loop, nanoseconds an update",
        "graph-tool|Voter()|numba|SPoNet|Fitness(1)|x graph-tool|x numba|x SPoNet|compile, s",
        (3, 4, 5, 6),
        1,
    ),
    options: (
        "Fitness(1) with options, nanoseconds an update",
        "plain|zealots|noise|SPoNet|selection|SPoNet|noise, x SPoNet|selection, x SPoNet",
        (3, 4, 5),
        1,
    ),
    rules: (
        "Rules, nanoseconds a node and sweep; then speeds, and QVoter's cost over plain copying's",
        "Majority()|user's|Majority(), x graph-tool|user's, x graph-tool|"
        "Threshold, x SPoNet|QVoter(3)",
        (3, 4, 5, 6),
        1,
    ),
    synchronous: (
        "Synchronous updates of 64 chains, nanoseconds a node and step",
        "Voter()|x graph-tool|with noise|x graph-tool|Majority() with noise|x graph-tool",
        (3, 4, 5),
        1,
    ),
    steady: (
        "steady_state with a sample each sweep, as a multiple of the time of a bare run",
        "noise|Majority() and noise|noise, with observe",
        (3, 4, 5),
        1,
    ),
    gradients: (
        "A value with its gradient, as a multiple of the time of a plain run",
        "|".join(DIFFERENTIATED),
        (2, 3, 4, 5),
        1,
    ),
    errors: (
        "The slope of the mean share at time 2, and its error with 2,000 chains",
        "q = 2|noise|alpha|theta|alpha, with degrees up to 10",
        (2, 3, 4),
        1,
    ),
    dual: (
        "Dual, seconds a sample of Voter()",
        "graph-tool|jaxvoter|x graph-tool|compile, s",
        (3, 4, 5, 6),
        1,
    ),
    compiled: (
        "Dual, seconds a sample without the set-up, beside numba loops",
        "Voter()|numba|x numba|Fitness(1)|numba|x numba",
        (4, 5, 6),
        1,
    ),
    against: (
        "Speeds as multiples of the other commit's",
        "forward, Voter()|forward, Fitness(1)|Majority()|dual, Voter()|dual, Fitness(1)|estimator|"
        "set-up|ucm|cold start|warm start",
        (4, 5, 6),
        1,
    ),
    cores: ("Two threads over one", "forward|dual", (3, 4, 5), 2),
    scale: (
        "Two dual samples with set-up and compilation, and the process's peak memory",
        "Voter(), s|GB|Moran(), s|GB|ucm, s",
        (4, 5, 6, 7),
        2,
    ),
}
BY_NAME = {part.__name__: part for part in PARTS}


def measure(part: Callable[..., list[str]], power: int, flags: list[str]) -> list[str]:
    """One row, from a process that may use only the part's cores."""
    command = [sys.executable, __file__, part.__name__, "--row", str(power), *flags]
    *_, number_of_cores = PARTS[part]
    allowed = sorted(os.sched_getaffinity(0))[:number_of_cores]
    command = ["taskset", "-c", ",".join(map(str, allowed)), *command]
    return [f"1e{power}", *json.loads(subprocess.check_output(command))]


def print_row(part: Callable[..., list[str]], arguments: argparse.Namespace) -> None:
    """What the process that `measure` starts does."""
    net, building = timed(jv.ucm, 10**arguments.row, 2.5)
    if part is against:
        part = functools.partial(against, commit=arguments.commit)
    if arguments.quick:
        row = part(net, effort=0.02, rounds=1)
    else:
        row = part(net, effort=1, rounds=5 if arguments.row < 5 else 3)
    if part is scale:
        row.append(f"{building:.1f}")
    print(json.dumps(row))


def print_part(name: str, arguments: argparse.Namespace) -> None:
    if name == "device":
        header = "loop|chains|host, s|lockstep, s|parallel, s|chosen|its time over the best"
        kind = jax.devices()[0].device_kind
        report.print_table(f"On {kind}", header.split("|"), device(arguments.quick))
        return
    title, columns, powers, _ = PARTS[BY_NAME[name]]
    flags = ["--commit", arguments.commit]
    if arguments.quick:
        powers = powers[:1]
        flags.append("--quick")
    rows = (measure(BY_NAME[name], power, flags) for power in powers)
    report.print_table(title, ["N", *columns.split("|")], rows)


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(BY_NAME)}, device")
    parser.add_argument("--commit", default="HEAD", help="the commit that `against` compares with")
    parser.add_argument("--row", type=int, help="measure only N = 10**ROW, in this process")
    given = parser.parse_args()
    if given.row:
        print_row(BY_NAME[given.parts[0]], given)
    else:
        report.print_machine()
        if given.quick:
            print("Quick runs are mostly set-up: these figures say nothing about speed.")
        for chosen in given.parts or [name for name in BY_NAME if name != "against"]:
            print_part(chosen, given)
