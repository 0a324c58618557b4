"""Mean trajectories of jaxvoter, SPoNet and graph-tool on one network. Fails if they disagree."""

import matplotlib.pyplot as plt
import numpy as np
import peers
import report

import jaxvoter as jv

NOISE, SELECTION, LIMIT = 0.05, 1.3, 5

if __name__ == "__main__":
    given = report.options(__doc__).parse_args()
    net, chains, rng = jv.ucm(500, 2.5), 200 if given.quick else 4000, np.random.default_rng(0)
    hubs, times = (net.degrees > 8).astype(int), np.linspace(0, 20, 21)
    run = {"key": 0, "chains": chains, "initial": hubs, "save_at": times, "noise": NOISE}

    # graph-tool takes a random opinion with probability r at each update, so a node updates at
    # rate 1 + noise, and a Poisson number of updates turns its steps into continuous time.
    steps = rng.poisson(
        net.num_nodes * (1 + NOISE) * np.diff(times, prepend=0), (chains, len(times))
    )
    with peers.graph_tool(net) as graph_tool:
        theirs = graph_tool("shares", hubs.tolist(), NOISE / (1 + NOISE), steps.tolist())
    model = peers.sponet_model(net, 1.0, NOISE, SELECTION)
    cases = {
        "graph-tool": ("Voter() with noise", jv.simulate(net, jv.Voter(), **run), theirs),
        "SPoNet": (
            "Fitness(1) with noise and selection",
            jv.simulate(net, jv.Fitness(1.0), selection=SELECTION, **run),
            [model.simulate(times[-1], hubs, times, rng)[1].mean(axis=1) for _ in range(chains)],
        ),
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    rows = []
    for ax, (peer, (title, runs, shares)) in zip(axes, cases.items()):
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
    raise SystemExit(max(row[2] for row in rows) > LIMIT)
