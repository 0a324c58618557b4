"""Pictures of a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._fit.result import FitResult
from ._axes import axes_or_new, label_axes, literal, set_logarithmic
from ._checks import draw_check, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib's colours repeat after this many, so further entries in a legend would be ambiguous.
_COLOURS = 10
# The loss is this far above its minimum at the ends of a 95% interval: half of 1.96 squared.
_LOSS_AT_95 = 1.92
# The axis of the loss is linear up to just past that level, and logarithmic above it.
_LINEAR_LOSS = 2
# The search's grid is too coarse to show the shape of a minimum, so each gets this many points.
_POINTS_IN_AN_INTERVAL = 15
_POINTS_IN_A_CURVE = 201
_ERRORS_SHOWN = 3
_WIDE_RANGE = 1000  # a ratio; a time unit whose interval is open spans far more


def fit(result: FitResult, *, ax: "Axes | None" = None) -> "Axes":
    """The data of a fit, beside what the fitted model predicts.

    With one parameter, each observation's predicted mean time is a curve over that parameter, and
    its observed mean is a band of one standard error on either side. The solutions lie where they
    cross. With several parameters, the observed means are drawn against the fitted ones.

    For surveys there is a panel for each of the three tests. It shows the share of the nodes that
    changed their opinion, by transition, by the share of neighbours who disagreed, and by degree.
    For logs they show the rates of change, and a fourth shows those over time. Any consensus times
    of the same fit get one more.

    Args:
        result: The result of `jv.fit`.
        ax: The axes to draw on. By default there is a new figure. Several panels share its place.

    Returns:
        The axes. Of several panels it is the last, and `ax.figure.axes` has them all.

    Raises:
        ValueError: If the fit had no consensus times, surveys or logs.
    """
    if "transitions" in result.checks:
        return _tests_of_nodes(ax, result)

    ax = axes_or_new(ax)
    if result.degrees is not None:  # a result from a release that had only this test
        return _changes_by_degree(ax, result, result.degrees)
    if not len(result.predicted):
        raise ValueError("This fit has no consensus times to draw. Use loss_profile.")

    points, _, _ = result.scan
    if points.shape[1] == 1:
        return _curves_over_the_parameter(ax, result)
    return _observed_against_fitted(ax, result)


def _tests_of_nodes(ax: "Axes | None", result: FitResult) -> "Axes":
    of_nodes = {name: check for name, check in result.checks.items() if name != "times"}
    has_times = bool(result.names)
    axes = panels(ax, len(of_nodes) + has_times)
    are_rates = result.loss.logs is not None
    for panel, (name, check) in zip(axes, of_nodes.items()):
        draw_check(panel, name, check, list(result.checks.values()), are_rates)
    axes[0].legend(fontsize="small")  # it serves all the panels, and this one has the most room
    if has_times:
        _observed_against_fitted(axes[-1], result)
    return axes[-1]


def _quantity(result: FitResult) -> str:
    return "mean of min(T, deadline)" if any(result.restricted) else "mean time"


def _changes_by_degree(ax: "Axes", result: FitResult, degrees: np.ndarray) -> "Axes":
    observed = result.observed
    ax.errorbar(degrees, observed.value, 2 * observed.stderr, fmt="o", label="observed, ±2 s.e.")
    ax.plot(degrees, result.predicted, "x-", label="predicted")
    set_logarithmic(ax, "x")
    return label_axes(ax, "degree", "share that changed between surveys")


def _observed_against_fitted(ax: "Axes", result: FitResult) -> "Axes":
    quantity = _quantity(result)
    observed = result.observed
    ax.errorbar(result.predicted, observed.value, observed.stderr, fmt="o")
    # The line of equality is given by points near the data, since they count in the axes' limits.
    first = observed.value[0]
    ax.axline((first, first), (2 * first, 2 * first), color="grey", linewidth=1)
    set_logarithmic(ax, "x", "y")
    return label_axes(ax, f"fitted {quantity}", f"observed {quantity}")


def _curves_over_the_parameter(ax: "Axes", result: FitResult) -> "Axes":
    quantity = _quantity(result)
    name = next(iter(result.value))
    points, _, log_times = result.scan
    observed = result.observed
    for index, observation in enumerate(_distinct(result.names)):
        colour = f"C{index % _COLOURS}"
        label = literal(observation) if index < _COLOURS else None
        ax.plot(points, np.exp(log_times[:, index]), color=colour, label=label)
        low = observed.value[index] - observed.stderr[index]
        high = observed.value[index] + observed.stderr[index]
        ax.axhspan(low, high, color=colour, alpha=0.25, linewidth=0)

    _mark_solutions(ax, result, name)
    # Far from the solutions the curves rise by orders of magnitude, which would flatten the bands.
    ax.set_ylim(observed.value.min() / 4, observed.value.max() * 6)
    set_logarithmic(ax, "y")
    return label_axes(ax, literal(name), f"{quantity}\npredicted (lines), observed (bands)")


def _distinct(names: Sequence[str]) -> list[str]:
    """The names, numbered in order if any two are equal, as for two starts on one network."""
    if len(set(names)) == len(names):
        return list(names)
    return [f"observation {number}: {name}" for number, name in enumerate(names, start=1)]


def loss_profile(result: FitResult, *, ax: "Axes | None" = None) -> "Axes":
    """The loss above its minimum, against the first parameter.

    With one parameter this is a curve, and the 95% intervals end where it crosses the dotted line.
    With several, each dot is a point that the search tried. For surveys and logs it is the
    profile that gave the first one's interval.

    Args:
        result: The result of `jv.fit`.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If nothing was fitted.
    """
    if not result.value:
        raise ValueError("Nothing was fitted, so the loss has no profile. Use fit.")

    ax = axes_or_new(ax)
    name = next(iter(result.value))
    points, _, _ = result.scan
    if result.profile is not None:
        values, losses = _smoothed(*result.profile)
        style = "-"
    elif result.degrees is not None or not points.shape[1]:
        values, losses = _through_the_interval(result, name)
        style = "-"
    else:
        values, losses = _tried_losses(result, name)
        style = "-" if points.shape[1] == 1 else "."

    order = np.argsort(values)
    excess = losses - losses.min()
    ax.plot(values[order], excess[order], style)
    ax.axhline(_LOSS_AT_95, color="grey", linestyle=":", label="95% level")
    _mark_solutions(ax, result, name)
    if _is_wide(values):
        set_logarithmic(ax, "x")
    ax.set_yscale("symlog", linthresh=_LINEAR_LOSS)
    ax.set_ylim(0, max(4, 2 * excess.max()))
    quantity = f"loss above its minimum\n(logarithmic above {_LINEAR_LOSS})"
    return label_axes(ax, literal(name), quantity)


def _smoothed(values: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve through a few points of a profile, whose square root is nearly linear."""
    if _is_wide(values):
        log_values, smooth = _smoothed(np.log(values / values[0]), rises)
        return values[0] * np.exp(log_values), smooth
    between = np.union1d(values, np.linspace(values[0], values[-1], _POINTS_IN_A_CURVE))
    return between, np.interp(between, values, np.sqrt(rises)) ** 2


def _is_wide(values: np.ndarray) -> bool:
    """Whether they need a logarithmic axis."""
    return bool(values.min() > 0 and values.max() > _WIDE_RANGE * values.min())


def _through_the_interval(result: FitResult, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The parabola that the first unknown's error implies, where no profile was kept."""
    value = result.value[name]
    error = result.stderr[name]
    reach = _ERRORS_SHOWN * error if np.isfinite(error) else 1.0
    values = np.linspace(value - reach, value + reach, _POINTS_IN_A_CURVE)
    return values, ((values - value) / error) ** 2 / 2


def _tried_losses(result: FitResult, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Values of the first parameter and their losses: those of the search and of the solutions."""
    points, scanned, _ = result.scan
    values = list(points[:, 0])
    losses = list(scanned)
    solutions = (result.best, *result.alternatives)
    for solution in solutions:
        values.append(solution.value[name])
        losses.append(float(result.loss(solution.model, solution.time_unit)))

    if len(result.value) == 1:
        for solution in solutions:
            for value in np.linspace(*solution.interval[name], _POINTS_IN_AN_INTERVAL):
                model = result.loss.parameters.model(np.array([value]))
                values.append(value)
                losses.append(float(result.loss(model, result.time_unit)))
    return np.array(values), np.array(losses)


def _mark_solutions(ax: "Axes", result: FitResult, name: str) -> None:
    ax.axvline(result.value[name], color="k", linewidth=1, label="best fit")
    for index, other in enumerate(result.alternatives):
        label = "alternative" if index == 0 else None
        ax.axvline(other.value[name], color="k", linewidth=1, linestyle="--", label=label)
