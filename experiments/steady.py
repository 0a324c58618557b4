"""How often the intervals of `steady_state` hold the truth, and two phase transitions.

`coverage` runs on complete graphs, where the number of nodes that hold 1 is a chain of its own and
gives every average exactly. `hysteresis` draws the two branches of a q-voter with q = 7. `majority`
runs examples/majority.toml, and draws its Binder cumulants. `opinions` draws two networks.
"""

import tomllib
import warnings
from argparse import Namespace
from fractions import Fraction
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import report

import jaxvoter as jv

STUDY = Path(__file__).parents[1] / "examples" / "majority.toml"
# The nodes, q and the noise. The last case is bistable, and passes between its phases.
CASES = [(30, 2, 0.4), (300, 1, 0.05), (400, 2, 0.45), (500, 1, 0.0005), (40, 12, 0.035)]
NAMES = ["order", "susceptibility", "binder", "active_links", "correlation_time"]


def exact_averages(nodes: int, q: int, noise: float) -> dict[str, float]:
    """Those of a noisy q-voter on the complete graph."""
    ones = np.array([Fraction(n) for n in range(nodes + 1)])  # floats would lose the rare states
    up = (nodes - ones) * ((ones / (nodes - 1)) ** q + Fraction(str(noise)) / 2)
    down = up[::-1]
    law = np.cumprod(np.append(1, up[:-1] / down[1:]))
    law /= law.sum()
    order = abs(2 * ones / nodes - 1)
    deviation = order - law @ order
    variance = law @ deviation**2
    # The integral of the autocovariance, for a chain that moves by single steps.
    integral = np.sum(np.cumsum(law * deviation)[:-1] ** 2 / (law * up)[:-1])
    binder = 1 - law @ order**4 / (3 * (law @ order**2) ** 2)
    active_links = law @ (2 * ones * (nodes - ones)) / (nodes * (nodes - 1))
    values = (law @ order, nodes * variance, binder, active_links, integral / variance)
    return dict(zip(NAMES, map(float, values)))


def coverage_row(nodes: int, q: int, noise: float, seeds: range) -> list[object]:
    net = jv.Network.from_networkx(nx.complete_graph(nodes))
    truth = exact_averages(nodes, q, noise)
    rule = None if q == 1 else jv.QVoter(q)
    runs = [jv.steady_state(net, jv.Voter(), key=key, rule=rule, noise=noise) for key in seeds]

    def covered(name: str) -> str:
        intervals = [getattr(run, name).interval for run in runs]
        return f"{np.mean([low <= truth[name] <= high for low, high in intervals]):.1%}"

    doubted = sum(run.verdict != "steady" for run in runs)
    return [nodes, q, noise, f"{truth['correlation_time']:.3g}", *map(covered, NAMES), doubted]


def coverage(given: Namespace) -> None:
    seeds = range(given.seed, given.seed + (2 if given.quick else 200))
    rows = (coverage_row(*case, seeds) for case in CASES[: 1 if given.quick else None])
    header = ["N", "q", "noise", "correlation time", *NAMES, "not steady"]
    report.print_table(f"Coverage of the 95% intervals in {len(seeds)} runs", header, rows)


def hysteresis(given: Namespace) -> None:
    study = {
        "noise": [0.12] if given.quick else np.arange(7, 17) / 100,
        "max_time": 500 if given.quick else 4000,
        "measure": "steady",
        "network": {"generator": "complete", "nodes": 300 if given.quick else 1000},
        "model": {"name": "voter"},
        "rule": {"name": "qvoter", "q": 7},
    }
    result = jv.sweep(study, given.out / "hysteresis")
    print([(round(row["noise"], 3), row["verdict"]) for row in result.summary])
    figure, ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    jv.plot.averages(result, "order", ax=ax).set_title("QVoter(7) on the complete graph")
    report.save(figure, given.out, "hysteresis")


def majority(given: Namespace) -> None:
    study = tomllib.loads(STUDY.read_text("utf-8"))
    if given.quick:
        study |= {"noise": [0.1, 0.3], "error": 0.01}
        study["network"][0]["nodes"] = [16, 64]
    result = jv.sweep(study, given.out / "majority")
    for row in result.crossings:
        noise = jv.Estimate(row["crossing"], row["crossing_stderr"])
        q = jv.Estimate(
            noise.value / (2 + 2 * noise.value), noise.stderr / (1 + noise.value) ** 2 / 2
        )
        print(f"{row['nodes']} and {row['larger_nodes']} nodes cross at noise {noise}: q = {q}")

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for name, ax in zip(["susceptibility", "binder"], axes):
        jv.plot.averages(result, name, ax=ax)
    report.save(figure, given.out, "majority")


def opinions(given: Namespace) -> None:
    club = jv.read_network(STUDY.with_name("karate.txt"))
    lattice = nx.grid_2d_graph(40, 40, periodic=True)
    runs = jv.simulate(lattice, jv.Voter(), key=0, chains=1, max_time=50, final_state=True)
    means = jv.steady_state(club, jv.Voter(), key=0, zealots={0: 1, 33: 0}, noise=0.01)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    jv.plot.opinions(club, means, ax=left)
    jv.plot.opinions(lattice, runs.final_state[0], ax=right)
    report.save(figure, given.out, "opinions")


PARTS = {part.__name__: part for part in (coverage, hysteresis, majority, opinions)}

if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=1000, help="the first of the coverage's keys")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*no steady state")  # the verdicts are printed
    for chosen in arguments.parts or PARTS:
        PARTS[chosen](arguments)
