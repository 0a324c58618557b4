"""The results of Moretti, Baronchelli, Starnini and Pastor-Satorras, reproduced.

The scaling experiments are sweeps, so they can be stopped and resumed.
"""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import report

import jaxvoter as jv


def panels(number: int) -> Any:
    return plt.subplots(1, number, figsize=(5 * number, 3.8), layout="constrained", squeeze=False)


def phases(out: Path, quick: bool) -> None:
    figure, (axes,) = panels(2)
    for kind, ax in zip((jv.Fitness, jv.Weighted), axes):
        jv.plot.phase_diagram(kind, ax=ax)
    axes[0].plot([2, 2.5, 3], [2, 1, -1], "ko", clip_on=False)
    report.save(figure, out, "phases")


def measured(
    out: Path, sizes: list[int], network: dict[str, Any], model: dict[str, Any], effort: Any
) -> jv.Estimate:
    """Mean times over networks. `effort(N)` gives the numbers of networks and of runs on each."""
    rows = []
    for size in sizes:
        study = {"network": {"generator": "ucm", "nodes": size, **network}, "model": model}
        study["realisations"], study["chains"] = effort(size)
        rows += jv.sweep(study, out / "sweep").summary
    return jv.Estimate(*np.array([[row["time"], row["time_stderr"]] for row in rows]).T)


def slope(sizes: Any, times: Any, errors: Any = None) -> str:
    x = np.log(sizes) - np.log(sizes).mean()
    beta = x @ np.log(times) / (x @ x)
    if errors is None:
        return f"{beta:.2f}"
    return f"{beta:.2f} ± {np.linalg.norm(x * errors / times) / (x @ x):.2f}"


def scaling(out: Path, quick: bool) -> None:
    sizes = [100, 150] if quick else [1000, 3162, 10_000, 31_623, 100_000, 1_000_000]

    def effort(size: int) -> tuple[int, int]:
        return (
            (2, 4) if quick else (10, 24) if size < 10**5 else (6, 12) if size < 10**6 else (3, 4)
        )

    figure, ((ax,),) = panels(1)
    rows = []
    for colour, (gamma, alpha) in enumerate(((2.0, 2.0), (2.5, 1.0), (3.0, -1.0))):
        model = jv.Fitness(alpha)
        times = measured(out, sizes, {"gamma": gamma}, {"name": "fitness", "alpha": alpha}, effort)
        jv.plot.scaling(sizes, times, label=f"gamma {gamma:g}, alpha {alpha:g}", ax=ax)
        theories = []
        for size in sizes:
            nets = (
                jv.ucm(size, gamma, seed=seed) for seed in range(1 if quick or size > 10**5 else 4)
            )
            theories.append(
                np.mean(
                    [[t.consensus_time(net, model) for t in (jv.hmf, jv.pair)] for net in nets],
                    axis=0,
                )
            )
        hmf, pair = np.array(theories).T
        ax.plot(sizes, hmf, f"C{colour}:")
        limit = f"{jv.hmf.scaling_exponent(model, gamma):g}"
        if power := jv.hmf.log_exponent(model, gamma):
            limit += f", times (ln N)^{power:g}"
        for last in sorted({min(4, len(sizes)), len(sizes)}):
            slopes = [slope(sizes[:last], theory[:last]) for theory in (hmf, pair)]
            simulated = slope(sizes[:last], times.value[:last], times.stderr[:last])
            rows.append(
                [f"{gamma:g}, {alpha:g}", f"{sizes[last - 1]:,}", limit, *slopes, simulated]
            )
    header = ["gamma, alpha", "largest N", "HMF, N to infinity", "HMF", "pair", "simulated"]
    report.print_table("Slopes of ln T against ln N", header, rows)
    report.save(figure, out, "scaling")


def dynamics(out: Path, quick: bool) -> None:
    net, chains = jv.ucm(100 if quick else 1000, 2.5), 50 if quick else 10_000
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    small = jv.ucm(100 if quick else 200, 2.0)  # a seed wins about once in N runs
    classes = np.unique(small.degrees)
    degrees = classes[np.linspace(0, len(classes) - 1, 6).astype(int)]
    for ax, model in zip(axes[0], (jv.Voter(), jv.Moran())):
        seeds = [jv.Seeds([int(np.argmax(small.degrees == k))]) for k in degrees]
        wins = [
            jv.simulate(small, model, key=i, chains=3 * chains, initial=s).exit_probability
            for i, s in enumerate(seeds)
        ]
        estimate = jv.Estimate(*np.array([[one.value, one.stderr] for one in wins]).T)
        jv.plot.exit_probability(small, model, degrees, estimate, ax=ax).set_title(repr(model))
    fractions = np.linspace(0.05, 0.95, 19)
    curve = jv.dual.consensus_curve(net, jv.Voter(), fractions, key=0, chains=chains // 5)
    jv.plot.consensus_curve(net, jv.Voter(), fractions, curve, ax=axes[1, 0]).set_title("Voter()")
    hubs, times, annealed = (net.degrees > 5).astype(int), np.linspace(0, 6, 25), jv.Annealed(net)
    runs = jv.simulate(
        annealed,
        jv.Fitness(1.0),
        key=0,
        chains=chains // 10,
        initial=hubs,
        save_at=times,
        max_time=6.0,
    )
    jv.plot.trajectories(runs, annealed, jv.Fitness(1.0), ax=axes[1, 1]).set_title(
        "Fitness(1), annealed"
    )
    report.save(figure, out, "dynamics")


def annealed(out: Path, quick: bool) -> None:
    """Region 1 above gamma = 3, which needs the natural cutoff N^(1/(gamma-1))."""
    sizes, gamma, theta = [100, 150] if quick else [1000, 10_000, 100_000, 1_000_000], 4.0, 3.0
    figure, ((ax,),) = panels(1)
    rows = []
    for kind in ("annealed", "quenched"):
        points = []
        for size in sizes:
            network = {
                "gamma": gamma,
                "k_max": round(3 * size ** (1 / (gamma - 1))),
                "annealed": kind == "annealed",
            }
            effort = (
                (2, 4)
                if quick
                else (12, 20)
                if size < 10**5
                else (4, 6)
                if size < 10**6
                else (2, 3)
            )
            one = measured(
                out, [size], network, {"name": "weighted", "theta": theta}, lambda _, e=effort: e
            )
            points.append((one.value[0], one.stderr[0]))
        times = jv.Estimate(*np.array(points).T)
        jv.plot.scaling(sizes, times, label=kind, ax=ax)
        rows.append([kind, *(jv.Estimate(*point) for point in points)])
    report.print_table(
        f"Mean time at gamma {gamma:g}, theta {theta:g}", ["", *(f"N = {n:,}" for n in sizes)], rows
    )
    report.save(figure, out, "annealed")


def accuracy(out: Path, quick: bool) -> None:
    net = jv.ucm(100 if quick else 10_000, 2.5)
    models = [*map(jv.Fitness, (-2, -1, 0, 1, 2)), *map(jv.Weighted, (-2, -1, 1, 2)), jv.Moran()]

    def row(model: Any) -> list[Any]:
        truth = jv.dual.consensus_time(net, model, key=0, chains=8 if quick else 1000)
        return [
            f"`{model!r}`",
            truth,
            *(f"{t.consensus_time(net, model) / truth.value:.2f}" for t in (jv.hmf, jv.pair)),
        ]

    report.print_table(
        "Theory over simulation", ["model", "simulated", "HMF", "pair"], map(row, models)
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (phases, dynamics, scaling, annealed, accuracy)}
    parser = report.options(__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(parts)}")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "Here T ~|The network is clustered")
    for name in given.parts or parts:
        parts[name](given.out, given.quick)
