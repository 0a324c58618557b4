"""The speed of skipping null events, on one core, and its accuracy in a very long chain.

`auto` sets method="auto" against the forward loop, or against "auto" at any `--commit`. `changes`
sets a change of the active loop against that of a numba loop of the same method. `ring` finds a
fixation probability on 1e5 nodes. `drift` runs one chain through a billion changes.
"""

import functools
from collections.abc import Iterator

import networkx as nx
import numpy as np
import peers
import report
import sparse_cases
from report import in_turns, timed

import jaxvoter as jv

Rows = Iterator[list[object]]


def cost_of(number: int, effort: float, method: str) -> float:
    """Seconds for each unit of time that the chains ran, since the two sides run other chains."""
    runs, spent = timed(sparse_cases.run, number, effort, method=method)
    return spent / float(runs.time.sum())


def auto_rows(commit: str | None, effort: float, rounds: int) -> Rows:
    with peers.versions(commit or "HEAD", 100) as (_, theirs):
        for number, (net, name, _, _) in enumerate(
            sparse_cases.CASES[: None if effort == 1 else 1]
        ):
            other = functools.partial(cost_of, number, effort, "forward")
            if commit is not None:
                other = functools.partial(theirs, "sparse_case", number, effort)
            ours = functools.partial(cost_of, number, effort, "auto")
            cost = in_turns({"ours": ours, "other": other}, rounds)
            runs, spent = timed(sparse_cases.run, number, effort)
            ratio = f"{cost['other'] / cost['ours']:.3g}"
            yield [net, name, f"{len(runs):,}", runs.method, f"{spent:.2g}", ratio]


def change_costs(net: jv.Network, r: float, chains: int, rounds: int) -> dict[str, float]:
    """Nanoseconds a change, without the set-up."""
    rows = np.append(0, np.cumsum(net.degrees)).astype(np.int32)
    run = {"key": 0, "initial": jv.Exactly(1), "selection": r, "method": "active", "threads": 1}

    def ours() -> float:
        _, set_up = timed(jv.simulate, net, jv.Moran(), chains=1, max_time=0.0, **run)
        runs, spent = timed(jv.simulate, net, jv.Moran(), chains=chains, **run)
        return 1e9 * (spent - set_up) / float(runs.events.sum())

    def plain() -> float:
        changes, spent = timed(peers.plain_active, rows, np.array(net.arcs[1]), r, chains)
        return 1e9 * spent / changes

    return in_turns({"ours": ours, "numba": plain}, rounds)


def change_rows(effort: float, rounds: int) -> Rows:
    cases = [
        ("ring of 2,000", 1.1, 2000),
        ("ring of 1e5", 1.1, 60),
        ("100 x 100 torus", 1.1, 200),
        ("ucm(1e4, 2.5)", 1.1, 100),
        ("ucm(1e5, 2.5)", 0.9, 30_000),
    ]
    for name, r, chains in cases[: None if effort == 1 else 1]:
        cost = change_costs(sparse_cases.network(name), r, int(effort * chains), rounds)
        figures = (f"{nanoseconds:.0f}" for nanoseconds in cost.values())
        yield [name, r, *figures, f"{cost['ours'] / cost['numba']:.2f}"]


def ring_rows(size: int) -> Rows:
    net = jv.Network.from_networkx(nx.cycle_graph(size))
    runs, spent = timed(jv.simulate, net, key=0, chains=200, threads=1, **sparse_cases.mutant(1.1))
    yield [f"{size:,}", runs.exit_probability, f"{1 - 1 / 1.1:.4f}", f"{spent:.1f}"]


def drift_rows(changes: float) -> Rows:
    """Noise on the lollipop, where the full chain gives the steady share of opinion 1."""
    net = jv.Network.from_networkx(nx.lollipop_graph(4, 3))
    options = {"noise": 0.2, "selection": 1.3}
    spans = np.linspace(0, changes / 2, 200_001)[1:]
    run = {"key": 0, "chains": 1, "method": "active", "save_at": spans}
    runs = jv.simulate(net, jv.Moran(), **run, **options)
    truth = jv.exact.stationary(net, jv.Moran(), **options)[:, 1].mean()
    for name, part in zip(("first", "last"), np.split(runs.trajectory.shares[0, :, 1], 10)[::9]):
        yield [f"{runs.events[0]:.2e}", name, jv.Estimate.of_mean(part), f"{truth:.4f}"]


if __name__ == "__main__":
    parser = report.options(__doc__)
    parser.add_argument("parts", nargs="*", help="some of: auto, changes, ring, drift")
    parser.add_argument("--commit", help="what `auto` compares with, in place of the forward loop")
    given = parser.parse_args()
    report.print_machine()

    scale = (0.02, 1) if given.quick else (1, 3)
    tables = {
        "auto": ("network|run|chains|method|seconds|speed", auto_rows(given.commit, *scale)),
        "changes": ("network|r|ns a change|numba|over numba", change_rows(*scale)),
        "ring": ("nodes|fixation|isothermal|seconds", ring_rows(2000 if given.quick else 10**5)),
        "drift": ("changes|tenth|share of 1|exact", drift_rows(1e6 if given.quick else 1e9)),
    }
    for part in given.parts or tables:
        columns, rows = tables[part]
        report.print_table(part, columns.split("|"), rows)
