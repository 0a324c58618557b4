"""Mean trajectories of jaxvoter, SPoNet and graph-tool on one network. Fails if they disagree.

NDlib's threshold model draws nothing at random, so its cascades must match ours node for node.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import peers
import report

import jaxvoter as jv

NOISE, SELECTION, LIMIT = 0.05, 1.3, 5


def cascades_that_differ(number: int, rng: np.random.Generator) -> int:
    """Of so many on random networks, directed or not, with a threshold for each node."""
    differing = 0
    for seed in range(number):
        graph = nx.gnp_random_graph(300, 0.015, seed=seed, directed=seed % 2 == 1)
        thresholds = rng.choice([0.1, 0.2, 0.25, 1 / 3, 0.5, 0.7], 300)
        seeds = rng.choice(300, 6, replace=False).tolist()
        theirs = peers.ndlib_cascade(graph, thresholds, seeds, steps=30)

        run = {"key": 0, "chains": 1, "initial": jv.Seeds(seeds), "update": "synchronous"}
        run |= {"rule": jv.Threshold(thresholds, np.inf), "observe": lambda state: state}
        (ours,) = jv.simulate(graph, jv.Voter(), save_at=range(31), **run).trajectory.observed
        differing += not np.array_equal(ours, theirs)
    return differing


if __name__ == "__main__":
    given = report.options(__doc__).parse_args()
    net, chains, rng = jv.ucm(500, 2.5), 200 if given.quick else 4000, np.random.default_rng(0)
    hubs, times = (net.degrees > 8).astype(int), np.linspace(0, 20, 21)
    starts = {"hubs": hubs, "mixed": hubs | (np.arange(500) % 3 == 0)}

    def simulate(
        start: str, model: jv.AbstractModel, noise: float, **options: object
    ) -> jv.Ensemble:
        run = {"key": 0, "chains": chains, "save_at": times, "max_time": times[-1], "noise": noise}
        return jv.simulate(net, model, initial=starts[start], **run, **options)

    def graph_tool(start: np.ndarray, kind: str, noise: float = 0, **options: float) -> list:
        # graph-tool takes a random opinion with probability r at each update, so a node updates at
        # rate 1 + noise, and a Poisson number of updates turns its steps into continuous time.
        steps = rng.poisson(500 * (1 + noise) * np.diff(times, prepend=0), (chains, len(times)))
        with peers.graph_tool(net) as call:
            options = options or {"q": 2, "r": noise / (1 + noise)}
            return call("shares", kind, options, start.tolist(), steps.tolist())

    def graph_tool_at_once(start: np.ndarray, kind: str, **options: float) -> list:
        steps = [np.diff(times, prepend=0).astype(int).tolist()] * chains
        with peers.graph_tool(net) as call:
            return call("shares", kind, options, start.tolist(), steps, "iterate_sync")

    def sponet(start: str, model: object) -> list:
        return [
            model.simulate(times[-1], starts[start], times, rng)[1].mean(axis=1)
            for _ in range(chains)
        ]

    cases = [
        (
            "graph-tool",
            "Voter() with noise",
            simulate("hubs", jv.Voter(), NOISE),
            graph_tool(hubs, "VoterState", NOISE),
        ),
        (
            "graph-tool",
            "Majority() with noise",
            simulate("mixed", jv.Voter(), 0.5, rule=jv.Majority()),
            graph_tool(starts["mixed"], "MajorityVoterState", 0.5),
        ),
        (
            "graph-tool",
            "Glauber(0.1, 0.05)",
            simulate("hubs", jv.Voter(), 0, rule=jv.Glauber(0.1, 0.05)),
            graph_tool(2 * hubs - 1, "IsingGlauberState", beta=0.1, h=0.05),
        ),
        (
            "graph-tool",
            "synchronous Voter() with noise",
            simulate("hubs", jv.Voter(), 0.25, update="synchronous"),
            graph_tool_at_once(hubs, "VoterState", q=2, r=0.2),
        ),
        (
            "graph-tool",
            "synchronous Majority() with noise",
            simulate("mixed", jv.Voter(), 0.25, rule=jv.Majority(), update="synchronous"),
            graph_tool_at_once(starts["mixed"], "MajorityVoterState", q=2, r=0.2),
        ),
        (
            "graph-tool",
            "synchronous Glauber(0.1, 0.05)",
            simulate("hubs", jv.Voter(), 0, rule=jv.Glauber(0.1, 0.05), update="synchronous"),
            graph_tool_at_once(2 * hubs - 1, "IsingGlauberState", beta=0.1, h=0.05),
        ),
        (
            "SPoNet",
            "Fitness(1) with noise and selection",
            simulate("hubs", jv.Fitness(1.0), NOISE, selection=SELECTION),
            sponet("hubs", peers.sponet_model(net, 1.0, NOISE, SELECTION)),
        ),
        (
            "SPoNet",
            "Threshold(0.5, 0.6) with noise",
            simulate("hubs", jv.Voter(), NOISE, rule=jv.Threshold(0.5, 0.6)),
            sponet("hubs", peers.sponet_threshold(net, 0.5, 0.6, NOISE)),
        ),
    ]
    figure, axes = plt.subplots(3, 3, figsize=(11, 9), layout="constrained")
    axes[2, 2].set_axis_off()
    rows = []
    for ax, (peer, title, runs, shares) in zip(axes.flat, cases):
        ours, other = (
            jv.Estimate.of_mean(runs.trajectory.shares[..., 1]),
            jv.Estimate.of_mean(shares),
        )
        ax.plot(times, ours.value, label="jaxvoter")
        ax.errorbar(times, other.value, other.stderr, fmt="o", markersize=3, label=peer)
        ax.set(title=title, xlabel="time (sweeps)", ylabel="share of opinion 1")
        ax.legend()
        scores = (ours.value - other.value)[1:] / np.hypot(ours.stderr, other.stderr)[1:]
        rows.append([peer, title, round(float(np.abs(scores).max()), 1)])
    report.print_table(
        "Largest difference over 20 times", ["peer", "process", "standard errors"], rows
    )
    report.save(figure, given.out, "agreement")

    cascades = 4 if given.quick else 40
    differing = cascades_that_differ(cascades, rng)
    print(f"{differing} of {cascades} threshold cascades differ from NDlib's in any node or step")
    raise SystemExit(max(row[2] for row in rows) > LIMIT or differing > 0)
