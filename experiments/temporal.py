"""Temporal networks: the manual's figure, speed, memory, and the coverage of fits (Linux).

The contacts are made up, unless `--file` names real ones for the parts `speed` and `start`. `large`
writes ten million contacts in a bad case for memory, and reads and runs them in a new process.
"""

import itertools
import resource
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import report
from report import in_turns, timed
from startup import python
from surveys import Study, print_tables, whole

import jaxvoter as jv
from jaxvoter._network.temporal.network import unfolded

STEP = 20  # seconds
DAY = 86_400
MINUTE = 60  # the length of a sweep
KINDS = ("links", "gaps", "times", "uniform")
PARTS = ("figure", "speed", "start", "large", "coverage")


def bursty(seed: int, nodes: int = 80, days: int = 5) -> jv.TemporalNetwork:
    """Colleagues who meet in working hours, in trains of contacts with heavy-tailed gaps."""
    rng = np.random.default_rng(seed)
    steps_a_day = 8 * 3600 // STEP
    rows = []
    for u, v in nx.powerlaw_cluster_graph(nodes, 4, 0.5, seed=seed).edges:
        gaps = np.ceil(rng.pareto(0.8, 3 + int(10 * rng.pareto(2.0))))
        steps = (rng.integers(days * steps_a_day) + gaps.cumsum()) % (days * steps_a_day)
        day, step = np.divmod(steps, steps_a_day)
        rows += [(u, v, time) for time in DAY * day + STEP * step]
    table = np.array(rows, int)
    return jv.TemporalNetwork.from_contacts(
        table[:, :2], table[:, 2], duration=STEP, period=days * DAY
    )


def draw(chains: int, folder: Path) -> None:
    contacts = bursty(0)
    versions = {"real order": contacts, **{kind: contacts.shuffled(kind) for kind in KINDS}}
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    links, link = np.unique(contacts.edges, axis=0, return_inverse=True)
    busiest = links[np.argsort(-np.bincount(link.ravel()))[:4]]
    for row, net in enumerate(versions.values()):
        trains = [net.times[(net.edges == pair).all(axis=1), 0] - net.start for pair in busiest]
        offsets = row + np.linspace(-0.27, 0.27, len(busiest))
        trains = [train / DAY for train in trains]
        left.eventplot(
            trains, lineoffsets=offsets, linelengths=0.14, linewidths=0.6, colors=f"C{row}"
        )
    left.set_yticks(range(len(versions)), versions)
    left.set(xlabel="time (days)", title="The contacts of the four busiest pairs")
    left.invert_yaxis()

    rows = []
    for key, (name, net) in enumerate((versions | {"aggregate": contacts.aggregate()}).items()):
        net = net.starting_at("random") if name in versions else net
        runs = jv.simulate(net, jv.Exposure(), key=key, chains=chains, time_unit=MINUTE)
        days = runs.consensus_time / DAY
        style = "k--" if name == "aggregate" else f"C{key}-"
        undecided = 1 - np.arange(chains) / chains
        right.plot(np.sort(runs.time) / DAY, undecided, style, label=f"{name}: {days}")
        rows.append([name, days])
    right.set(xlabel="time (days)", ylabel="share of the runs without consensus", ylim=(0, 1))
    right.set(xlim=(0, 3 * rows[0][1].value), title="Consensus under Exposure()")
    right.legend(title="mean time in days")
    report.print_table(str(contacts), ["contacts", "days"], rows)
    report.save(figure, folder, "temporal")


def cut_finer(contacts: jv.TemporalNetwork, parts: int) -> jv.TemporalNetwork:
    """The same process, with each contact cut into `parts`."""
    start, end = contacts.times.T
    cuts = np.linspace(start, end, parts + 1, axis=1)
    edges = np.repeat(contacts.edges, parts, axis=0)
    return jv.TemporalNetwork.from_contacts(
        edges, cuts[:, :-1].ravel(), ends=cuts[:, 1:].ravel(), period=contacts.period
    )


def speed_rows(contacts: jv.TemporalNetwork, events: float, rounds: int) -> Iterator[list[str]]:
    """Nanoseconds an event on one core, without the set-up of either program."""
    import peers

    for parts, unit in itertools.product((1, 32), (0.1 * MINUTE, MINUTE, 1e4 * MINUTE)):
        net = cut_finer(contacts, parts)
        graphs = unfolded(net)
        work = np.cumsum(np.diff(graphs.first_arc) * graphs.durations / unit)
        tables = (work, graphs.first_arc, np.column_stack(graphs.ends), net.num_nodes)
        setting = {"key": 0, "time_unit": unit, "threads": 1}
        chains = max(
            2, int(events / jv.simulate(net, jv.Exposure(), chains=9, **setting).events.mean())
        )

        def ours(
            model: jv.AbstractModel,
            net: jv.TemporalNetwork = net,
            setting: dict = setting,
            chains: int = chains,
        ) -> float:
            _, set_up = timed(jv.simulate, net, model, chains=1, max_time=0, **setting)
            runs, spent = timed(jv.simulate, net, model, chains=chains, **setting)
            return (spent - set_up) / runs.events.sum(dtype=float)

        def numba(tables: tuple = tables, chains: int = chains) -> float:
            made, spent = timed(peers.plain_temporal, *tables, chains)
            return spent / made

        timers = {"ours": lambda: ours(jv.Exposure()), "voter": lambda: ours(jv.Voter())}
        cost = in_turns(timers | {"numba": numba}, rounds)
        figures = [f"{1e9 * seconds:.0f}" for seconds in cost.values()]
        density = f"{work[-1] / graphs.num_intervals:.2g}"
        yield [
            f"{graphs.num_intervals:,}",
            density,
            *figures,
            f"{cost['ours'] / cost['numba']:.2f}",
        ]


def write(path: Path, columns: list[np.ndarray]) -> Path:
    np.savetxt(path, np.column_stack(columns), "%d")
    return path


def start_row(path: Path, folder: Path, chains: int, rounds: int) -> list[str]:
    """Whole processes. The cache has been filled by other contacts."""
    other = write(folder / "other.txt", [STEP * np.arange(9), np.arange(9), np.arange(1, 10)])
    command = [
        "-m",
        "jaxvoter",
        "simulate",
        "--temporal",
        "--time-unit",
        MINUTE,
        "--chains",
        chains,
    ]
    python(*command, other, cache=str(folder))
    timers = {
        "import": lambda: python("-c", "import jax"),
        "cold": lambda: python(*command, path),
        "warm": lambda: python(*command, path, cache=str(folder)),
    }
    cost = in_turns(timers, rounds, warm=True)
    return [f"{figure:.2f}" for figure in (*cost.values(), cost["warm"] / cost["import"])]


def large_rows(folder: Path, number: int) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    cases = {
        "sampled": (number // 2000, 200, STEP * rng.integers(number // 20, size=number), STEP),
        "messages": (number // 50, number // 50, rng.choice(10 * number, number, False), 1),
    }
    for name, (nodes, partners, times, duration) in cases.items():
        first = rng.integers(nodes, size=number)
        second = (first + rng.integers(1, partners, number)) % nodes
        path = write(folder / "large.txt", [first, second, 1_600_000_000 + np.sort(times)])
        flags = ["--duration", duration, "--once", "--model", "moran", "--time-unit", MINUTE]
        seconds = python("-m", "jaxvoter", "simulate", path, *flags, "--chains", 2)
        # This is the peak of any process so far, so the smaller case comes first.
        gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        yield [name, f"{nodes:,}", f"{seconds:.0f}", f"{gigabytes:.1f}"]


def crowd(seed: int, nodes: int = 200) -> jv.TemporalNetwork:
    """Groups of two to five, each of which stays together for a few minutes of two hours."""
    rng = np.random.default_rng(seed)
    groups = [rng.choice(nodes, rng.integers(2, 6), replace=False) for _ in range(8 * nodes)]
    starts = MINUTE * rng.integers(120, size=len(groups))
    lengths = MINUTE * rng.geometric(0.4, len(groups))
    rows = [
        (*pair, start, length)
        for group, start, length in zip(groups, starts, lengths)
        for pair in itertools.combinations(group, 2)
    ]
    u, v, start, length = np.array(rows).T
    edges = np.column_stack([u, v])
    return jv.TemporalNetwork.from_contacts(edges, start, duration=length, nodes=nodes)


def study(seed: int, kind: str) -> Study:
    contacts = crowd(seed)
    truth = {"time_unit": 300.0, "noise": 0.05}
    run = {"key": seed, "chains": 1, **truth}
    free = {"time_unit": "fit", "noise": "fit", "key": seed}
    if kind == "log":
        runs = jv.simulate(
            contacts, jv.Voter(), rule=jv.QVoter(2), max_time=7200, changes=True, **run
        )
        seen = [jv.Observation(contacts, changes=runs)]
        fit = jv.fit(jv.Voter(), seen, rule=jv.QVoter(1.0), fixed=["rule.epsilon"], **free)
        return Study(seen, fit, truth | {"rule.q": 2.0})
    runs = jv.simulate(contacts, jv.Voter(), save_at=np.arange(5) * 600, observe=whole, **run)
    seen = [jv.Observation(contacts, states=runs)]
    return Study(seen, jv.fit(jv.Voter(), seen, **free), truth)


def run_part(part: str, file: Path | None, folder: Path, quick: bool, seeds: range) -> None:
    contacts = bursty(0) if file is None else jv.read_contacts(file, quiet=True)
    if part == "speed":
        header = ["intervals", "events an interval", "Exposure()", "Voter()", "numba", "over numba"]
        rows = speed_rows(contacts, *((1e4, 1) if quick else (2e7, 3)))
        report.print_table("Nanoseconds an event", header, rows)
    elif part == "start":
        path = file or write(folder / "bursty.txt", [contacts.times[:, 0], *contacts.edges.T])
        row = start_row(path, folder, *((20, 1) if quick else (1000, 5)))
        report.print_table("Seconds", ["import", "cold", "warm", "warm / import"], [row])
    elif part == "large":
        rows = large_rows(folder, 10**5 if quick else 10**7)
        report.print_table("Read and run", ["contacts", "nodes", "seconds", "GB"], rows)
    else:
        kinds = ["log"] if quick else ["log", "surveys"]
        print_tables({kind: [study(seed, kind) for seed in seeds] for kind in kinds})


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    parser.add_argument("--file", type=Path, help="of contacts")
    parser.add_argument("--sets", type=int, default=100, help="for coverage")
    parser.add_argument("--first-seed", type=int, default=4000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    report.print_machine()

    chosen = range(given.first_seed, given.first_seed + (1 if given.quick else given.sets))
    for name in given.parts or PARTS:
        if name == "figure":
            draw(50 if given.quick else 4000, given.out)
        else:
            with tempfile.TemporaryDirectory() as scratch:
                run_part(name, given.file, Path(scratch), given.quick, chosen)
