"""Bias and interval coverage of `fit`, on data from the forward loop.

A data set is 50 consensus times from 0.5 on each network of a family. Each is fitted by all
three forward models, with its own key. An interval covers if it, or that of an alternative,
holds the truth. The bias is that of the solution nearest the truth, in units of the median
standard error. `--timing` instead times one fit to three larger networks.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import report

import jaxvoter as jv

CASES = [("alpha", -1.0), ("alpha", 0.5), ("alpha", 1.5), ("theta", -0.5), ("theta", 0.5)]
KINDS = {"alpha": jv.Fitness, "theta": jv.Weighted}
METHODS = ("simulation", "pair", "hmf")
RUNS = 50


def families() -> dict[str, list[jv.Network]]:
    clustered = nx.powerlaw_cluster_graph(150, 3, 0.9, seed=1)
    return {
        "UCM": [jv.ucm(size, 2.2, seed=1) for size in (150, 300)],
        "clustered": [jv.Network.from_networkx(clustered)],
    }


def case(nets: list[jv.Network], name: str, truth: float, sets: int, seed: int) -> Iterator[str]:
    model = KINDS[name](truth)
    times = [
        jv.simulate(net, model, key=seed + i, chains=sets * RUNS, method="forward").time.reshape(
            sets, RUNS
        )
        for i, net in enumerate(nets)
    ]
    for using in METHODS:
        rows = []
        for number in range(sets):
            seen = [jv.Observation(net, own[number]) for net, own in zip(nets, times)]
            result = jv.fit(
                KINDS[name](0.0), seen, key=1000 * seed + number, using=using, progress=False
            )
            solutions = (result.best, *result.alternatives)
            nearest = min(solutions, key=lambda one: abs(one.value[name] - truth))
            covered = any(
                one.interval[name][0] <= truth <= one.interval[name][1] for one in solutions
            )
            rows.append((nearest.value[name] - truth, nearest.stderr[name], covered))
        errors, stderr, covered = np.array(rows).T
        yield f"{covered.mean():.0%}"
        yield f"{errors.mean() / np.median(stderr):+.2f}"


def timing(using: str) -> list[Any]:
    nets = [jv.ucm(size, 2.5) for size in (1000, 3000, 10_000)]
    # Plausible means stand in for data, so that nothing is compiled beforehand.
    seen = [
        jv.Observation(net, mean=0.47 * net.num_nodes, stderr=0.04 * net.num_nodes) for net in nets
    ]
    fit = jv.fit  # imported before the clock starts
    start = time.perf_counter()
    fit(jv.Fitness(0.0), seen, key=0, using=using)
    return [using, f"{time.perf_counter() - start:.1f}"]


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("--family", choices=["UCM", "clustered"], help="default: both")
    parser.add_argument("--timing", choices=METHODS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # HMF often reproduces nothing, and says so
    report.print_machine()
    if given.timing:
        report.print_table(
            "One fit, compilation included", ["using", "seconds"], [timing(given.timing)]
        )
    else:
        chosen = [(f, nets) for f, nets in families().items() if given.family in (None, f)]
        report.print_table(
            "Coverage of the 95% intervals, and bias in standard errors",
            ["networks", "truth", *(part for using in METHODS for part in (using, "bias"))],
            (
                [
                    family,
                    f"{name} {truth:g}",
                    *case(nets, name, truth, 2 if given.quick else 100, 10 * i + 10),
                ]
                for family, nets in chosen[-1 if given.quick else 0 :]
                for i, (name, truth) in enumerate(CASES[:1] if given.quick else CASES)
            ),
        )
