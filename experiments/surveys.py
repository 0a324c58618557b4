"""Coverage, tests and comparisons of fits to surveys, on data made by the forward loop.

Every data set has a network and a seed of its own. The bias is in units of the median standard
error. `--timing` instead times fits of three parameters in a process that has compiled nothing.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import networkx as nx
import numpy as np
import report

import jaxvoter as jv

LEVEL = 0.05


class ByTrait(jv.AbstractModel):
    """The log of a node's rate is beta times its trait."""

    beta: float
    trait: np.ndarray

    def log_rates(self, arcs: jv.Arcs) -> jax.Array:
        return arcs.log_shares() + self.beta * self.trait[arcs.copier]


class Study(NamedTuple):
    """One data set, fitted under the process that made it."""

    seen: list[jv.Observation]
    fit: jv.FitResult
    truth: dict[str, float]


def whole(state: jax.Array) -> jax.Array:
    return state


def clustered(size: int, seed: int) -> jv.Network:
    return jv.Network.from_networkx(nx.powerlaw_cluster_graph(size, 3, 0.5, seed=seed))


def surveys(
    net: jv.Network,
    model: jv.AbstractModel,
    seed: int,
    times: np.ndarray,
    missing: float = 0.0,
    **options: object,
) -> list[jv.Observation]:
    run = {"key": seed, "chains": 1, "save_at": times, "max_time": times[-1], "observe": whole}
    states = jv.simulate(net, model, **run, **options).trajectory.observed[0]
    states[np.random.default_rng(seed).random(states.shape) < missing] = -1
    return [jv.Observation(net, states=states, save_at=times)]


def copying(seed: int, size: int = 300) -> Study:
    times = np.array([2.0, 3.0, 3.5, 5.0, 6.0])
    seen = surveys(clustered(size, seed), jv.Fitness(0.5), seed, times, missing=0.1, noise=0.2)
    fit = jv.fit(jv.Fitness(0.0), seen, time_unit="fit", noise="fit", key=seed)
    return Study(seen, fit, {"alpha": 0.5, "time_unit": 1.0, "noise": 0.2})


def q_voter(seed: int, size: int = 1000) -> Study:
    net = clustered(size, seed)
    seen = surveys(net, jv.Voter(), seed, np.arange(5.0), rule=jv.QVoter(2), noise=0.1)
    free = {"rule": jv.QVoter(1.0), "time_unit": "fit", "noise": "fit"}
    fit = jv.fit(jv.Voter(), seen, **free, fixed=["rule.epsilon"], key=seed)
    return Study(seen, fit, {"rule.q": 2.0, "time_unit": 1.0, "noise": 0.1})


def adoption(seed: int) -> Study:
    net = clustered(1000, seed)
    trait = np.random.default_rng(seed).normal(size=1000)
    one_way = [[1, 1], [0, 1]]
    seen = surveys(net, ByTrait(0.5, trait), seed, np.arange(5.0), adoption=one_way, initial=0.05)
    model = ByTrait(0.0, trait)
    fit = jv.fit(model, seen, adoption=one_way, time_unit="fit", fixed=["trait"], key=seed)
    return Study(seen, fit, {"beta": 0.5, "time_unit": 1.0})


def classroom(seed: int) -> Study:
    """Each of 50 pupils names up to five others, and about eight name nobody."""
    rng = np.random.default_rng(seed)
    named = [rng.choice(np.delete(range(50), i), rng.integers(6), replace=False) for i in range(50)]
    edges = [(friend, pupil) for pupil, friends in enumerate(named) for friend in friends]
    net = jv.Network.from_edges(edges, directed=True, nodes=50)
    seen = surveys(net, jv.Voter(), seed, np.arange(3.0), noise=0.3)
    return Study(
        seen, jv.fit(jv.Fitness(0.0), seen, noise="fit", key=seed), {"alpha": 0, "noise": 0.3}
    )


def no_influence(seed: int) -> Study:
    """Nodes change by noise alone, and the fit is free to find copying."""
    net = clustered(300, seed)
    nobody = np.zeros((2, 2))
    seen = surveys(net, jv.Voter(), seed, np.arange(5.0), adoption=nobody, noise=0.5)
    return Study(seen, jv.fit(jv.Voter(), seen, time_unit="fit", noise="fit", key=seed), {})


CASES = {
    "copying": copying,
    "q-voter": q_voter,
    "adoption": adoption,
    "class": classroom,
    "no influence": no_influence,
}
NOT_COPYING = ("q-voter", "adoption")


def coverage_rows(name: str, studies: list[Study]) -> Iterator[list[str]]:
    for parameter, truth in studies[0].truth.items():
        values = np.array([study.fit.value[parameter] for study in studies])
        error = np.median([study.fit.stderr[parameter] for study in studies])
        low, high = np.array([study.fit.interval[parameter] for study in studies]).T
        covered = np.mean((low <= truth) & (truth <= high))
        bias = (np.median(values) - truth) / error
        yield [name, parameter, f"{truth:g}", f"{error:.2g}", f"{covered:.0%}", f"{bias:+.2f}"]


def test_row(name: str, studies: list[Study]) -> list[str]:
    shares = [
        np.mean([study.fit.p_value < LEVEL for study in studies]),
        np.mean([not study.fit.converged for study in studies]),
        np.mean([study.fit.beats_baseline for study in studies]),
    ]
    if name in NOT_COPYING:
        rivals = [
            jv.fit(jv.Fitness(0.0), one.seen, time_unit="fit", noise="fit") for one in studies
        ]
        pairs = [{"true": one.fit, "copying": rival} for one, rival in zip(studies, rivals)]
        shares.append(np.mean([rival.p_value < LEVEL for rival in rivals]))
        shares.append(np.mean([jv.compare(pair).best == "true" for pair in pairs]))
    return [name, *(f"{share:.0%}" for share in shares), *[""] * (5 - len(shares))]


def print_tables(made: dict[str, list[Study]]) -> None:
    report.print_table(
        "Intervals",
        ["case", "parameter", "truth", "standard error", "coverage", "bias"],
        (row for name, studies in made.items() for row in coverage_rows(name, studies)),
    )
    columns = ["truth rejected", "not converged", "beats the baseline", "copying rejected"]
    report.print_table(
        "Tests",
        ["case", *columns, "truth ranked first"],
        (test_row(name, studies) for name, studies in made.items()),
    )


def time_one(make: Callable[[int, int], Study], size: int) -> None:
    study, seconds = report.timed(make, 0, size)
    print(f"{size:,} nodes: {study.fit}\n{seconds:.0f} s, with the making of the data")


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("--timing", choices=["copying", "q-voter"])
    parser.add_argument("--nodes", type=int, default=1000, help="for --timing")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=2000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    if given.timing:
        time_one(CASES[given.timing], given.nodes)
    else:
        seeds = range(given.first_seed, given.first_seed + (1 if given.quick else given.sets))
        cases = ["adoption"] if given.quick else given.cases
        print_tables({name: list(map(CASES[name], seeds)) for name in cases})
