"""Pictures. Each function draws on `ax`, or on new axes, and returns them. Needs Matplotlib."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np

from . import exact, hmf, pair
from ._base.extras import import_extra
from ._base.types import RealsLike, Values
from ._fit.result import FitResult, Solution
from ._io.specs import make_initial
from ._network.degrees import (
    DegreeDistribution,
    DegreesLike,
    PopulationLike,
    as_population,
    group_by_degree,
)
from ._network.network import Network
from ._process.models import AbstractModel, Fitness, Weighted
from ._process.starts import StartLike
from ._results.estimates import Estimate
from ._results.runs import Ensemble
from ._sweep import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "consensus_curve",
    "consensus_times",
    "exit_probability",
    "fit",
    "loss_profile",
    "phase_diagram",
    "scaling",
    "trajectories",
]

_THEORIES = {"HMF": (hmf, "C1--"), "pair theory": (pair, "C2-")}
_MAX_CLASSES = 6


def consensus_times(
    runs: Ensemble,
    net: PopulationLike | None = None,
    model: AbstractModel | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the times. With `net` and `model`, the diffusion law is laid over it.

    Under selection each winner has its own histogram, on a logarithmic axis of time.
    """
    ax, times = _axes(ax), runs.time[runs.finished].astype(float)
    if not times.any():
        told = f"{len(times):,} of {len(runs):,} runs began in consensus"
        if not runs.finished.all():
            told = f"{told if times.size else ''}\n{len(runs) - len(times):,} runs were cut off"
            told += f" at time {runs.time.max():g},\nbefore any consensus"
        ax.text(0.5, 0.5, told.strip(), ha="center", va="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    if {"adoption", "rule"} & set(runs.record["options"]):
        return _times_by_winner(runs, ax)
    end = float(np.quantile(runs.time, 0.995)) or 1.0
    edges = np.linspace(0, end, int(np.clip(np.sqrt(len(runs)), 8, 60)) + 1)
    cut = len(runs) - len(times)
    label = f"{len(runs):,} runs" + (f", {cut:,} cut off" if cut else "")
    ax.stairs(
        np.histogram(times, edges)[0] / len(runs) / edges[1],
        edges,
        fill=True,
        alpha=0.5,
        label=label,
    )
    if net is not None and model is not None and not runs.record["options"]:
        initial, grid = (
            make_initial(runs.record["initial"], as_population(net)),
            np.linspace(0, end, 300)[1:],
        )
        for name, mean, style in _predicted(net, model, initial):
            with contextlib.suppress(ValueError):  # the law is for two opinions, where HMF applies
                stretch = mean / hmf.consensus_time(net, model, initial) if mean else 1
                ax.plot(
                    grid,
                    hmf.density(net, model, grid / stretch, initial) / stretch,
                    style,
                    label=name,
                )
    return _finish(ax, "consensus time (sweeps)", "probability density")


def _times_by_winner(runs: Ensemble, ax: "Axes") -> "Axes":
    """Extinction is quick and common, so in one histogram it would hide fixation."""
    timed = runs.finished & (runs.time > 0)
    low, high = np.quantile(np.log10(runs.time[timed]), [0.005, 1]) + np.array([-0.05, 0.05])
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(runs)), 8, 50)) + 1)
    winners, wins = np.unique(runs.winner[timed], return_counts=True)
    for opinion in np.sort(winners[np.argsort(-wins)][:_MAX_CLASSES]):
        logs = np.log10(runs.time[timed & (runs.winner == opinion)])
        heights = np.histogram(logs, edges)[0] / len(logs) / (edges[1] - edges[0])
        label = f"opinion {opinion} wins: {len(logs):,} of {len(runs):,} runs"
        ax.stairs(heights, 10**edges, fill=True, alpha=0.5, label=label)
    _logarithmic(ax, "x")
    return _finish(ax, "consensus time (sweeps)", "density a decade, given the winner")


def trajectories(
    runs: Ensemble,
    net: PopulationLike | None = None,
    model: AbstractModel | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean share of opinion 1 in some degree classes, and the conserved quantity.

    The bands are two standard errors. With `net` and `model`, the solution of the rate equation is
    laid over them.
    """
    if (path := runs.trajectory) is None:
        raise ValueError("These runs have no trajectory: simulate with save_at=[...].")
    ax, theory = _axes(ax), None

    def draw(samples: Values, style: str, label: str) -> None:
        mean = Estimate.of_mean(samples)
        (line,) = ax.plot(path.times, mean.value, style, markersize=3, label=label)
        if len(samples) > 1:
            band = (mean.value + side * 2 * mean.stderr for side in (-1, 1))
            ax.fill_between(path.times, *band, color=line.get_color(), alpha=0.15, linewidth=0)

    grid = np.linspace(0, path.times[-1], 200)
    if net is not None and model is not None and not runs.record["options"]:
        with contextlib.suppress(ValueError):  # HMF does not apply to every network
            theory = hmf.solve(
                net, model, grid, make_initial(runs.record["initial"], as_population(net))
            )
    spaced = np.geomspace(max(path.degrees[0], 1), max(path.degrees[-1], 1), _MAX_CLASSES)
    for colour, place in enumerate(
        np.unique(np.abs(path.degrees[:, None] - spaced).argmin(axis=0))
    ):
        draw(path.by_degree[:, :, place, 1], f"C{colour}o", f"k = {path.degrees[place]:g}")
        if theory is not None:
            ax.plot(grid, theory[:, place], f"C{colour}-", linewidth=1)
    if theory is not None:
        ax.plot([], [], "-", color="grey", linewidth=1, label="rate equation")
    if path.conserved is not None:
        draw(path.conserved[..., 1], "k:", r"$\omega$")
    return _finish(ax, "time (sweeps)", "share of opinion 1 (± 2 standard errors)")


def consensus_curve(
    net: DegreesLike,
    model: AbstractModel,
    fractions: RealsLike | None = None,
    measured: Estimate | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """T(x) by theory, with the points that `dual.consensus_curve` measured at `fractions`."""
    ax = _axes(ax)
    for name, middle, style in _predicted(net, model, 0.5):
        draw_time_curve(ax, middle / np.log(2), style, name)
    if measured is not None:
        ax.errorbar(
            np.asarray(fractions),
            measured.value,
            measured.stderr,
            fmt="C0o",
            markersize=4,
            label="simulation",
        )
    return _finish(ax, "initial fraction x", "mean consensus time (sweeps)")


def draw_time_curve(ax: "Axes", effective_size: float, style: str, label: str) -> None:
    """T(x) as every theory has it: N_eff times the entropy of x."""
    x = np.linspace(0, 1, 201)[1:-1]
    entropy = -(x * np.log(x) + (1 - x) * np.log(1 - x))
    ax.plot([0, *x, 1], [0, *(effective_size * entropy), 0], style, label=label)


def exit_probability(
    net: DegreesLike,
    model: AbstractModel,
    degrees: RealsLike | None = None,
    measured: Estimate | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The chance that one seed takes over, against its degree; `measured` at `degrees`."""
    ax = _axes(ax)
    with contextlib.suppress(ValueError):
        ax.plot(
            hmf.degree_distribution(net).degrees,
            hmf.seed_exit_probability(net, model),
            "C1--",
            label="HMF",
        )
    if not isinstance(net, DegreeDistribution) and isinstance(net := as_population(net), Network):
        classes, node_class, sizes = group_by_degree(net)
        means = np.bincount(node_class, exact.conserved_weights(net, model)) / sizes
        ax.plot(classes, means, "k.", markersize=4, label="exact, mean of the class")
    if measured is not None:
        ax.errorbar(
            np.asarray(degrees),
            measured.value,
            measured.stderr,
            fmt="C0o",
            fillstyle="none",
            label="simulation",
        )
    _logarithmic(ax, "x", "y")
    return _finish(ax, "degree of the seed", "exit probability")


def scaling(
    sizes: RealsLike | summary.SweepResult,
    times: Estimate | None = None,
    *,
    label: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """T against N with its fitted slope, from `sizes` and `times` or from a `SweepResult`."""
    ax = _axes(ax)
    if isinstance(sizes, summary.SweepResult):
        groups = summary.series(sizes.summary)
        for common, rows in groups:
            varied = {
                k: v for k, v in common.items() if any(other.get(k) != v for other, _ in groups)
            }
            nodes, *estimate = np.array([[r["nodes"], r["time"], r["time_stderr"]] for r in rows]).T
            words = (
                k if v is True else v if isinstance(v, str) else f"{k} {v:g}"
                for k, v in varied.items()
            )
            scaling(nodes, Estimate(*estimate), label=", ".join(words), ax=ax)
        return ax
    if times is None:
        raise TypeError("Give the sizes and an Estimate of the times, or a SweepResult.")
    sizes, label = np.asarray(sizes, float), _literal(label)
    drawn = ax.errorbar(sizes, times.value, times.stderr, fmt="o", markersize=4)
    if len(set(sizes)) > 1 and np.all(np.isfinite(times.stderr) & (np.asarray(times.stderr) > 0)):
        beta, intercept = summary.slope(sizes, times)
        ax.plot(
            sizes, np.exp(intercept) * sizes**beta.value, color=drawn[0].get_color(), linewidth=1
        )
        label += rf"{': ' if label else ''}$\beta$ = {beta}"
    drawn.set_label(label)
    _logarithmic(ax, "x", "y")
    return _finish(ax, "nodes N", "mean consensus time (sweeps)")


def phase_diagram(kind: type[AbstractModel] = Fitness, *, ax: "Axes | None" = None) -> "Axes":
    """The HMF exponent beta over the (gamma, alpha) plane, or (gamma, theta) for `Weighted`."""
    if kind not in (Fitness, Weighted):
        raise ValueError("There are phase diagrams for the classes Fitness and Weighted.")
    ax, gamma = _axes(ax), np.linspace(2, 4, 201)
    values = np.linspace(-4, 4, 401) if kind is Fitness else np.linspace(-1.5, 2.5, 401)
    beta = jax.vmap(lambda value: hmf.scaling_exponent(kind(value), gamma))(values)
    mesh = ax.pcolormesh(gamma, values, beta, cmap="RdBu_r", vmin=0, vmax=2, rasterized=True)
    ax.figure.colorbar(
        mesh,
        ax=ax,
        label=r"$\beta$ in $T \sim N^\beta$",
        extend="max" if kind is Fitness else "neither",
    )
    # A moment <k^p> starts to diverge at p = gamma - 1.
    borders = (gamma - 1, 3 - gamma, 2 - gamma) if kind is Fitness else (gamma - 2, (gamma - 3) / 2)
    for border in borders:
        ax.plot(gamma, border, "k-", linewidth=0.8)
    ax.axvline(3, color="k", linestyle=":", linewidth=0.8)
    return _finish(ax, r"$\gamma$", r"$\alpha$" if kind is Fitness else r"$\theta$")


def fit(result: FitResult, *, ax: "Axes | None" = None) -> "Axes":
    """Observed mean times against fitted ones. With one parameter, the whole curve of each.

    For surveys, the observed and predicted share of nodes that changed, by degree.
    """
    ax, (points, _, logs), seen = _axes(ax), result.scan, result.observed
    if result.degrees is not None:
        ax.errorbar(result.degrees, seen.value, 2 * seen.stderr, fmt="o", label="observed, ±2 s.e.")
        ax.plot(result.degrees, result.predicted, "x-", label="predicted")
        _logarithmic(ax, "x")
        return _finish(ax, "degree", "share that changed between surveys")
    if not len(result.predicted):
        raise ValueError("This fit has no consensus times to draw. Use loss_profile.")
    mean = "mean time"
    if any(result.restricted):
        mean = "mean of min(T, deadline)"
    if points.shape[1] > 1:
        ax.errorbar(result.predicted, seen.value, seen.stderr, fmt="o")
        ax.axline((seen.value[0],) * 2, (2 * seen.value[0],) * 2, color="grey", linewidth=1)
        _logarithmic(ax, "x", "y")
        return _finish(ax, f"fitted {mean}", f"observed {mean}")
    name = next(iter(result.value))
    for i, label in enumerate(result.names):
        colour, low, high = (
            f"C{i % 10}",
            *(seen.value[i] + side * seen.stderr[i] for side in (-1, 1)),
        )
        ax.plot(points, np.exp(logs[:, i]), color=colour, label=_literal(label) if i < 10 else None)
        ax.axhspan(low, high, color=colour, alpha=0.25, linewidth=0)
    _mark_solutions(ax, result, name)
    ax.set_ylim(seen.value.min() / 4, seen.value.max() * 6)
    _logarithmic(ax, "y")
    return _finish(ax, _literal(name), f"{mean}\npredicted (lines), observed (bands)")


def loss_profile(result: FitResult, *, ax: "Axes | None" = None) -> "Axes":
    """The loss above its minimum. With several parameters, a survey seen along the first.

    For several parameters fitted to surveys, the parabola that gave the first one's interval.
    """
    ax, (points, losses, _), name = _axes(ax), result.scan, next(iter(result.value))
    solutions: tuple[Solution, ...] = (result.best, *result.alternatives)
    x, y = list(points[:, 0]), list(losses)
    if result.degrees is not None and len(result.value) > 1:
        grid = np.linspace(result.loss.parameters.low[0], result.loss.parameters.high[0], 201)
        x, y = list(grid), list(((grid - result.value[name]) / result.stderr[name]) ** 2 / 2)
        points, solutions = grid[:, None], ()
    for one in solutions:
        x.append(one.value[name])
        y.append(float(result.loss(one.model, one.time_unit)))
    if len(result.value) == 1:
        for value in np.concatenate([np.linspace(*one.interval[name], 15) for one in solutions]):
            x.append(value)
            y.append(
                float(
                    result.loss(result.loss.parameters.model(np.array([value])), result.time_unit)
                )
            )
    order = np.argsort(x)
    ax.plot(np.array(x)[order], np.array(y)[order] - min(y), "-" if points.shape[1] == 1 else ".")
    ax.axhline(1.92, color="grey", linestyle=":", label="95% level")
    _mark_solutions(ax, result, name)
    ax.set_yscale("symlog", linthresh=2)
    ax.set_ylim(0, max(4, 2 * (max(y) - min(y))))
    return _finish(ax, _literal(name), "loss above its minimum")


def _mark_solutions(ax: "Axes", result: FitResult, name: str) -> None:
    ax.axvline(result.value[name], color="k", linewidth=1, label="best fit")
    for i, other in enumerate(result.alternatives):
        ax.axvline(
            other.value[name],
            color="k",
            linewidth=1,
            linestyle="--",
            label=None if i else "alternative",
        )


def _predicted(
    net: DegreesLike, model: AbstractModel, initial: StartLike
) -> Iterator[tuple[str, float, str]]:
    """The name, mean time and line style of each theory that applies."""
    for name, (theory, style) in _THEORIES.items():
        if theory is hmf or (
            not isinstance(net, DegreeDistribution) and isinstance(as_population(net), Network)
        ):
            with contextlib.suppress(ValueError):
                yield name, float(theory.consensus_time(net, model, initial)), style


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _logarithmic(ax: "Axes", *names: str) -> None:
    """Log axes whose labels do not collide when they span little more than a decade.

    They span at least a factor of two, so that rounding in a flat curve does not fill them.
    """
    ticker = import_extra("matplotlib.ticker", "plot")
    for name in names:
        ax.set(**{f"{name}scale": "log"})
        low, high = getattr(ax, f"get_{name}lim")()
        if high < 2 * low:
            low, high = np.sqrt(low * high / 2), np.sqrt(low * high * 2)
            ax.set(**{f"{name}lim": (low, high)})
        if high < 100 * low:
            axis = getattr(ax, f"{name}axis")
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())


def _literal(text: str) -> str:
    """Text that Matplotlib will neither typeset as a formula nor hide from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _finish(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=x, ylabel=y)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
