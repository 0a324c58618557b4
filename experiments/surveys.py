"""Bias and interval coverage of fits to surveys, made by the forward loop on clustered networks.

Each data set is one run of Fitness(0.5) from 0.5, surveyed at uneven times from time 2 on. The bias
is in units of the median standard error. `--timing` instead times one fit on 1e5 nodes.
"""

import itertools
import warnings

import networkx as nx
import numpy as np
import report

import jaxvoter as jv

ALPHA, TIMES = 0.5, np.array([2.0, 3.0, 3.5, 5.0, 6.0])


def whole(state: object) -> object:
    return state


def data(size: int, surveys: int, missing: float, sets: int) -> list[jv.Observation]:
    net = jv.Network.from_networkx(nx.powerlaw_cluster_graph(size, 3, 0.9, seed=1))
    seed, times = int(size + surveys + 100 * missing), TIMES[:surveys]
    run = {"key": seed, "chains": sets, "save_at": times, "max_time": times[-1], "observe": whole}
    states = jv.simulate(net, jv.Fitness(ALPHA), **run).trajectory.observed
    states[np.random.default_rng(seed).random(states.shape) < missing] = -1
    return [jv.Observation(net, states=own, save_at=times) for own in states]


def case(size: int, surveys: int, missing: float, sets: int) -> list[object]:
    fits = [
        jv.fit(jv.Fitness(0.0), [seen], key=i)
        for i, seen in enumerate(data(size, surveys, missing, sets))
    ]
    values, errors, intervals = (
        np.array([getattr(one, part)["alpha"] for one in fits])
        for part in ("value", "stderr", "interval")
    )
    covered, error = (intervals[:, 0] <= ALPHA) & (intervals[:, 1] >= ALPHA), np.median(errors)
    rejected = np.mean([one.p_value < 0.05 for one in fits])
    figures = [f"{error:.3f}", f"{covered.mean():.0%}", f"{(values.mean() - ALPHA) / error:+.2f}"]
    return [f"{size:,}", surveys, f"{missing:.0%}", *figures, f"{rejected:.0%}"]


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("--timing", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if given.timing:
        result, seconds = report.timed(jv.fit, jv.Fitness(0.0), data(10**5, 5, 0.1, 1))
        print(f"{result}\n{seconds:.0f} s")
    else:
        cases = [(300, 2, 0.1)] if given.quick else itertools.product((300, 3000), (2, 5), (0, 0.1))
        report.print_table(
            "Fits to surveys",
            ["nodes", "surveys", "missing", "standard error", "coverage", "bias", "p under 0.05"],
            (case(*one, 3 if given.quick else 100) for one in cases),
        )
