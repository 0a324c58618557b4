"""The wait for a first answer: whole processes beside graph-tool, new sizes, and a fit.

Each process reads a network and finds the mean of 1,000 consensus times. jaxvoter uses every core,
and prints its theory too. The warm cache was filled by another network.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import peers
import report
from report import in_turns, timed

import jaxvoter as jv

KARATE = Path(__file__).parents[1] / "examples" / "karate.txt"


def python(*arguments: object, cache: str = "off") -> float:
    environment = os.environ | {"JAXVOTER_CACHE": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *map(str, arguments)]
    return timed(subprocess.run, command, env=environment, check=True, capture_output=True)[1]


def commands(path: Path, cache: str, chains: int, rounds: int) -> list[str]:
    net = jv.read_network(path, quiet=True).largest_component()
    simulate = ["-m", "jaxvoter", "simulate", path, "--largest-component", "--chains", chains]

    def cold() -> float:
        with tempfile.TemporaryDirectory() as empty:
            return python(*simulate, cache=empty)

    def graph_tool() -> None:
        with peers.graph_tool(net) as call:
            call("consensus_cost", chains)

    timers = {
        "import": lambda: python("-c", "import jax, equinox"),
        "cold": cold,
        "warm": lambda: python(*simulate, cache=cache),
        "graph-tool": lambda: timed(graph_tool)[1],
    }
    cost = in_turns(timers, rounds, warm=True)
    pairs = (("cold", "import"), ("warm", "import"), ("graph-tool", "warm"))
    figures = [*cost.values(), *(cost[first] / cost[second] for first, second in pairs)]
    return [path.name, f"{net.num_nodes:,}", *(f"{figure:.2f}" for figure in figures)]


def in_one_process(quick: bool) -> Iterator[tuple[str, str]]:
    nets = [jv.ucm(size, 2.5) for size in range(100, 700, 50)]
    first, *others = (timed(jv.simulate, net, jv.Voter(), key=0)[1] for net in nets)
    yield "the first `simulate`, on 100 nodes", f"{first:.2f}"
    yield "11 more, on 150 to 650 nodes", f"{sum(others):.2f}"
    graphs = [nx.barabasi_albert_graph(size, 2, size) for size in range(30, 32 if quick else 60)]
    seen = [
        jv.Observation(graph, jv.simulate(graph, jv.Fitness(1.0), key=i, chains=50).time)
        for i, graph in enumerate(graphs)
    ]
    spent = timed(jv.fit, jv.Fitness(0.0), seen, key=0)[1]
    yield f"the default fit to {len(seen)} networks of 30 nodes and up", f"{spent:.1f}"


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=[KARATE], help="of networks")
    given = parser.parse_args()
    report.print_machine()
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "jaxvoter", "simulate", "--ucm", 200, "--gamma", 2.5, cache=folder)
        effort = (20, 1) if given.quick else (1000, 5)
        report.print_table(
            "Whole processes, seconds",
            [
                "network",
                "nodes",
                "import",
                "cold",
                "warm",
                "graph-tool",
                "cold / import",
                "warm / import",
                "graph-tool / warm",
            ],
            (commands(path, folder, *effort) for path in given.files),
        )
    report.print_table("In one process", ["call", "seconds"], in_one_process(given.quick))
