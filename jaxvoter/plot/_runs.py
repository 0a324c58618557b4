"""Pictures of one ensemble of runs."""

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from .. import hmf
from .._base.types import Values
from .._io.specs import make_initial
from .._network.degrees import PopulationLike, as_population
from .._process.abstract_model import AbstractModel
from .._results.estimates import Estimate
from .._results.runs import Ensemble, final_holders, num_cut_off, num_frozen, order_of
from .._simulate.record import unit_name
from ._axes import axes_or_new, label_axes, require_result, set_logarithmic
from ._theory import LINES, predicted_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More winners or degree classes than this could not be told apart in one picture.
_MAX_CURVES = 6
# The share of the runs that may lie beyond an end of a histogram, so that no outlier stretches it.
_TAIL = 0.005
# The room on each side of a logarithmic histogram, in powers of ten.
_MARGIN = 0.05
# Numbers whose largest is over this many times their least get a logarithmic axis.
_BROAD_SPAN = 50


def consensus_times(
    runs: Ensemble,
    net: PopulationLike | None = None,
    model: AbstractModel | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the consensus times.

    Under selection or a rule, each winning opinion has a histogram of its own, on a logarithmic
    axis of time.

    Args:
        runs: The result of `jv.simulate`.
        net: The network of the runs. With `net` and `model`, runs of plain copying are compared
            with the law of the diffusion limit, stretched to the mean time of each theory.
        model: The model of the runs.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        ```python
        net = jv.ucm(100, 2.5)
        runs = jv.simulate(net, jv.Voter(), key=0)
        jv.plot.consensus_times(runs, net, jv.Voter())
        ```
    """
    ax = axes_or_new(ax)
    times = runs.time[runs.finished].astype(float)
    if not times.any():
        return _say_why_there_are_no_times(ax, runs)
    options = runs.record["options"]
    if "adoption" in options or "rule" in options:
        return _times_by_winner(ax, runs)

    end = float(np.quantile(runs.time, 1 - _TAIL)) or 1.0
    edges = _between_steps(np.linspace(0, end, _number_of_bins(runs, most=60) + 1), runs)
    counts, _ = np.histogram(times, edges)
    # Dividing by all the runs keeps the density right when some were cut off.
    density = counts / len(runs) / np.diff(edges)
    ax.stairs(density, edges, fill=True, alpha=0.5, label=_describe_runs(runs))

    if net is not None and model is not None and _has_a_theory(runs):
        _draw_diffusion_laws(ax, runs, net, model, end)
    return label_axes(ax, f"consensus time ({unit_name(runs.record)})", "probability density")


def _between_steps(edges: np.ndarray, runs: Ensemble) -> np.ndarray:
    """The `edges` of some bins. If the runs are synchronous, each is moved between two steps."""
    if "update" not in runs.record["options"]:
        return edges
    step = runs.record.get("time_unit", 1.0)
    last_steps = np.append(np.floor(edges[:-1] / step), np.ceil(edges[-1] / step))
    return step * (np.unique(last_steps) + 1 / 2)


def _describe_runs(runs: Ensemble) -> str:
    label = f"{len(runs):,} runs"
    if num_frozen(runs):
        label += f", {num_frozen(runs):,} frozen"
    if num_cut_off(runs):
        label += f", {num_cut_off(runs):,} cut off"
    return label


def _has_a_theory(runs: Ensemble) -> bool:
    """The theories are for plain copying on a static network."""
    return not runs.record["options"] and "contacts" not in runs.record["network"]


def _number_of_bins(runs: Ensemble, most: int) -> int:
    return int(np.clip(np.sqrt(len(runs)), 8, most))


def _say_why_there_are_no_times(ax: "Axes", runs: Ensemble) -> "Axes":
    began_in_consensus = int(runs.finished.sum())
    frozen = num_frozen(runs)
    cut_off = num_cut_off(runs)
    lines = []
    if began_in_consensus:
        lines.append(f"{began_in_consensus:,} of {len(runs):,} runs began in consensus")
    if frozen:
        lines.append(f"{frozen:,} of {len(runs):,} runs froze short of consensus")
    if cut_off:
        lines.append(f"{cut_off:,} runs were cut off at time {runs.time.max():g},")
        lines.append("before any consensus")
    ax.text(0.5, 0.5, "\n".join(lines), ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _draw_diffusion_laws(
    ax: "Axes", runs: Ensemble, net: PopulationLike, model: AbstractModel, end: float
) -> None:
    """Draws the density of T by each theory. They share HMF's shape, and differ in their mean."""
    initial = make_initial(runs.record["initial"], as_population(net))
    times = np.linspace(0, end, 300)[1:]
    for theory, mean in predicted_times(net, model, initial).items():
        with contextlib.suppress(ValueError):  # The law is for two opinions, where HMF applies.
            stretch = runs.record.get("time_unit", 1.0)
            if mean:
                stretch *= mean / float(hmf.consensus_time(net, model, initial))
            density = hmf.density(net, model, times / stretch, initial) / stretch
            ax.plot(times, density, LINES[theory].style, label=LINES[theory].label)


def _times_by_winner(ax: "Axes", runs: Ensemble) -> "Axes":
    """Extinction is quick and common, so in one histogram it would hide fixation."""
    timed = runs.finished & (runs.time > 0)
    low, high = np.quantile(np.log10(runs.time[timed]), [_TAIL, 1])
    log_edges = np.linspace(low - _MARGIN, high + _MARGIN, _number_of_bins(runs, most=50) + 1)
    log_edges = np.log10(_between_steps(10**log_edges, runs))

    winners, wins = np.unique(runs.winner[timed], return_counts=True)
    most_frequent = winners[np.argsort(-wins)][:_MAX_CURVES]
    for opinion in np.sort(most_frequent):
        log_times = np.log10(runs.time[timed & (runs.winner == opinion)])
        counts, _ = np.histogram(log_times, log_edges)
        density = counts / len(log_times) / np.diff(log_edges)
        label = f"opinion {opinion} wins: {len(log_times):,} of {len(runs):,} runs"
        ax.stairs(density, 10**log_edges, fill=True, alpha=0.5, label=label)
    if num_frozen(runs):
        ax.plot([], [], " ", label=f"{num_frozen(runs):,} runs froze short of consensus")
    if num_cut_off(runs):
        ax.plot([], [], " ", label=f"{num_cut_off(runs):,} runs were cut off")

    set_logarithmic(ax, "x")
    label = f"consensus time T ({unit_name(runs.record)})"
    return label_axes(ax, label, r"probability density of $\log_{10} T$, given the winner")


def final_shares(runs: Ensemble, opinion: int = 1, *, ax: "Axes | None" = None) -> "Axes":
    """A histogram of how many nodes hold an opinion at the end, such as the sizes of cascades.

    If the numbers span a wide range, their axis is logarithmic.

    Args:
        runs: The result of `jv.simulate`.
        opinion: The opinion whose holders are counted.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the runs have no `final_shares`, or no such opinion.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        rule = jv.Threshold(0.3, float("inf"))
        jv.plot.final_shares(jv.simulate(net, jv.Voter(), key=0, initial=jv.Exactly(1), rule=rule))
        ```
    """
    require_result(runs, Ensemble, "simulate")
    holders = final_holders(runs, opinion)
    ax = axes_or_new(ax)
    low = holders.min()
    high = holders.max()
    bins = _number_of_bins(runs, most=50)
    is_broad = low > 0 and high > _BROAD_SPAN * low
    # The bins hold whole numbers, so that none is favoured by rounding.
    if is_broad:
        edges = np.unique(np.geomspace(low, high + 1, bins + 1).round()) - 0.5
    else:
        width = (high - low) // bins + 1
        edges = np.arange(low, high + 1 + width, width) - 0.5

    counts, _ = np.histogram(holders, edges)
    ax.stairs(counts / len(runs), edges, fill=True, alpha=0.7, label=_describe_runs(runs))
    if is_broad:
        set_logarithmic(ax, "x")
    nodes = runs.record["network"]["nodes"]
    return label_axes(
        ax, f"holders of {opinion} at the end, of {nodes:,} nodes", "share of the runs"
    )


def trajectories(
    runs: Ensemble,
    net: PopulationLike | None = None,
    model: AbstractModel | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean share of opinion 1 over time, in a few degree classes.

    The conserved quantity ω is drawn too. So is the order under noise or a rule, since chains that
    order in opposite ways have a mean share of one half. Each band is two standard errors wide on
    either side.

    Args:
        runs: The result of `jv.simulate` with `save_at`.
        net: The network of the runs. With `net` and `model`, runs of plain copying are compared
            with the solution of the rate equation.
        model: The model of the runs.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the runs have no trajectory.
    """
    path = runs.trajectory
    if path is None:
        raise ValueError("These runs have no trajectory: simulate with save_at=[...].")
    ax = axes_or_new(ax)

    times = np.linspace(0, path.times[-1], 200)
    theory = None
    if net is not None and model is not None and _has_a_theory(runs):
        with contextlib.suppress(ValueError):  # HMF does not apply to every network.
            initial = make_initial(runs.record["initial"], as_population(net))
            theory = hmf.solve(net, model, times / runs.record.get("time_unit", 1), initial)

    for colour, shown in enumerate(_spread_classes(path.degrees)):
        shares = path.by_degree[:, :, shown, 1]
        _draw_mean(ax, path.times, shares, f"C{colour}o", f"k = {path.degrees[shown]:g}")
        if theory is not None:
            ax.plot(times, theory[:, shown], f"C{colour}-", linewidth=1)
    if theory is not None:
        # One entry in the legend stands for the lines of every colour.
        ax.plot([], [], "-", color="grey", linewidth=1, label="rate equation")
    if path.conserved is not None:
        _draw_mean(ax, path.times, path.conserved[..., 1], "k:", r"$\omega$")
    quantity = "share of opinion 1"
    if {"noise", "rule"} & runs.record["options"].keys():
        _draw_mean(ax, path.times, order_of(path.shares), "k-", "order")
        quantity += ", and order"
    label = f"time ({unit_name(runs.record)})"
    return label_axes(ax, label, f"{quantity} (± 2 standard errors)")


def _spread_classes(degrees: Values) -> np.ndarray:
    """The indices of a few classes, whose degrees are about evenly spaced in their logarithm."""
    wanted = np.geomspace(max(degrees[0], 1), max(degrees[-1], 1), _MAX_CURVES)
    nearest = np.abs(degrees[:, None] - wanted).argmin(axis=0)
    return np.unique(nearest)


def _draw_mean(ax: "Axes", times: Values, samples: Values, style: str, label: str) -> None:
    """Draws the mean of `samples[chain, time]`, within a band of two standard errors."""
    mean = Estimate.of_mean(samples)
    (line,) = ax.plot(times, mean.value, style, markersize=3, label=label)
    if len(samples) > 1:
        low = mean.value - 2 * mean.stderr
        high = mean.value + 2 * mean.stderr
        ax.fill_between(times, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
