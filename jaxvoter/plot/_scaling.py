"""The picture of consensus time against size."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.types import RealsLike
from .._results.estimates import Estimate
from .._sweep.summary import SweepResult, series, slope
from ._axes import axes_or_new, label_axes, literal, name_series, set_logarithmic

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scaling(
    sizes: RealsLike | SweepResult,
    times: Estimate | None = None,
    *,
    label: str = "",
    ax: "Axes | None" = None,
) -> "Axes":
    """The mean consensus time against the number of nodes, with the fitted power law.

    Args:
        sizes: The numbers of nodes. It may instead be the result of `jv.sweep`, and then each of
            its series is drawn.
        times: The mean time at each of `sizes`, with its standard error.
        label: The name of this series in the legend. The fitted exponent is added to it.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If a sweep has no consensus time at any point.

    Example:
        ```python
        import numpy as np

        times = jv.Estimate(np.array([61.0, 165.0, 480.0]), np.array([2.0, 5.0, 15.0]))
        jv.plot.scaling([100, 300, 1000], times, label="voter")
        ```
    """
    if isinstance(sizes, SweepResult):
        return _draw_sweep(sizes, ax)
    ax = axes_or_new(ax)
    if times is None:
        raise TypeError("Give the sizes and an Estimate of the times, or a SweepResult.")

    sizes = np.asarray(sizes, float)
    label = literal(label)
    points = ax.errorbar(sizes, times.value, times.stderr, fmt="o", markersize=4)
    errors = np.asarray(times.stderr)
    if len(set(sizes)) > 1 and np.all(np.isfinite(errors) & (errors > 0)):
        beta, log_factor = slope(sizes, times)
        fitted = np.exp(log_factor) * sizes**beta.value
        ax.plot(sizes, fitted, color=points.lines[0].get_color(), linewidth=1)
        exponent = rf"$\beta$ = {beta}"
        label = f"{label}: {exponent}" if label else exponent
    points.set_label(label)
    set_logarithmic(ax, "x", "y")
    return label_axes(ax, "nodes N", "mean consensus time (sweeps)")


def _draw_sweep(result: SweepResult, ax: "Axes | None") -> "Axes":
    groups = series(result.summary)
    if not groups:
        raise ValueError(
            "There is nothing to draw, since no point of the sweep has a consensus time. Raise "
            'the max_time of the study, or take time averages with measure = "steady".'
        )
    ax = axes_or_new(ax)
    all_settings = [settings for settings, _ in groups]
    for settings, rows in groups:
        table = np.array([[row["nodes"], row["time"], row["time_stderr"]] for row in rows])
        sizes, times, errors = table.T
        scaling(sizes, Estimate(times, errors), label=name_series(settings, all_settings), ax=ax)
    if any("time_unit" in row or "shuffle" in row for row in result.summary):
        ax.set_ylabel("mean consensus time (time units)")
    return ax
