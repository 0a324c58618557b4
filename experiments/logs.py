"""Coverage, tests and comparisons of fits to logs, on data made by the forward loop.

Every data set has a network and a seed of its own. The part `ties` rounds the times, and fits them
both as if they were exact and as surveys. `large` times one fit to a million changes on 1e5 nodes,
in a process that has compiled nothing.
"""

import dataclasses
import resource
import warnings
from collections.abc import Iterator

import numpy as np
import report
from surveys import ByTrait, Study, clustered, coverage_rows, print_tables

import jaxvoter as jv
from jaxvoter._fit.logs.ties import tied_share

Q_VOTER = {"rule": jv.QVoter(2), "noise": 0.1}
TRUTH = {"alpha": 0.5, "rule.q": 2.0, "noise": 0.1}
SWEEPS = 6.0


def log_of(
    net: jv.Network, model: jv.AbstractModel, seed: int, sweeps: float = SWEEPS, **options: object
) -> list[jv.Observation]:
    runs = jv.simulate(net, model, key=seed, chains=1, max_time=sweeps, changes=True, **options)
    return [jv.Observation(net, changes=runs)]


def fitted(seen: list[jv.Observation], seed: int) -> Study:
    free = {"rule": jv.QVoter(1.0), "noise": "fit", "fixed": ["rule.epsilon"]}
    return Study(seen, jv.fit(jv.Fitness(0.0), seen, **free, key=seed), TRUTH)


def q_voter(seed: int, size: int = 1000) -> Study:
    return fitted(log_of(clustered(size, seed), jv.Fitness(0.5), seed, **Q_VOTER), seed)


def adoption(seed: int) -> Study:
    trait = np.random.default_rng(seed).normal(size=300)
    one_way = {"adoption": [[1, 1], [0, 1]]}
    seen = log_of(clustered(300, seed), ByTrait(0.5, trait), seed, initial=0.05, **one_way)
    fit = jv.fit(ByTrait(0.0, trait), seen, **one_way, time_unit="fit", fixed=["trait"], key=seed)
    return Study(seen, fit, {"beta": 0.5, "time_unit": 1.0})


def no_influence(seed: int) -> Study:
    """Nodes change by noise alone, and the fit is free to find copying."""
    seen = log_of(clustered(300, seed), jv.Voter(), seed, adoption=np.zeros((2, 2)), noise=0.5)
    return Study(seen, jv.fit(jv.Voter(), seen, time_unit="fit", noise="fit", key=seed), {})


CASES = {
    "q-voter": q_voter,
    "small": lambda seed: q_voter(seed, size=100),
    "adoption": adoption,
    "no influence": no_influence,
}


def rounded(seen: jv.Observation, step: float) -> jv.Changes:
    """The log with its times rounded up, and the changes of one time listed by node."""
    log = seen.changes
    time = np.minimum(np.ceil(log.time / step) * step, log.until[0])
    order = np.lexsort((log.node, time))
    return dataclasses.replace(log, time=time, node=log.node[order], opinion=log.opinion[order])


def tie_rows(seeds: range, steps: list[float]) -> Iterator[list[str]]:
    exact = [log_of(clustered(1000, seed), jv.Fitness(0.5), seed, **Q_VOTER)[0] for seed in seeds]
    for step in steps:
        logs = [(seen.net, rounded(seen, step)) for seen in exact]
        tied = np.mean([tied_share(log, net) for net, log in logs])
        readings = {"exact": None}
        if step >= 1:
            readings["surveys"] = np.arange(0, SWEEPS + step / 2, step)
        for reading, save_at in readings.items():
            seen = [jv.Observation(net, changes=log, save_at=save_at) for net, log in logs]
            studies = [fitted([one], seed) for one, seed in zip(seen, seeds)]
            biases = [bias for *_, bias in coverage_rows("", studies)]
            yield [f"{step:g}", f"{tied:.0%}", reading, *biases]


def time_a_large_fit(size: int) -> None:
    net = jv.ucm(size, 2.5)
    seen = log_of(net, jv.Fitness(0.5), 0, sweeps=80.0, **Q_VOTER)
    study, seconds = report.timed(fitted, seen, 0)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{seen[0]}: {study.fit}\n{seconds:.0f} s; the whole process took {gigabytes:.2f} GB")


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("part", nargs="?", choices=["coverage", "ties", "large"])
    parser.add_argument("--sets", type=int, help="default: 200, or 40 for ties")
    parser.add_argument("--first-seed", type=int, default=3000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    sets = 1 if given.quick else given.sets or (40 if given.part == "ties" else 200)
    seeds = range(given.first_seed, given.first_seed + sets)

    if given.part == "large":
        time_a_large_fit(1000 if given.quick else 100_000)
    elif given.part == "ties":
        header = ["step", "tied", "read as", *(f"bias of {name}" for name in TRUTH)]
        steps = [0.1] if given.quick else [0.01, 0.03, 0.1, 0.3, 1.0]
        report.print_table("Rounded times", header, tie_rows(seeds, steps))
    else:
        cases = ["adoption"] if given.quick else list(CASES)
        print_tables({name: list(map(CASES[name], seeds)) for name in cases})
