"""Pictures of steady states: the law of the order, and averages against a parameter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import choice
from .._results.estimates import with_error
from .._results.steady import SteadyState, by_few_starts
from .._sweep import curves
from .._sweep.averages import STARTS
from .._sweep.cell import Row
from .._sweep.columns import error_column
from .._sweep.summary import SweepResult
from ._axes import axes_or_new, label_axes, literal, name_series, require_result
from ._colours import MARKERS, PALETTE, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {
    "order": "order",
    "susceptibility": "susceptibility",
    "binder": "Binder cumulant",
    "share": "share of opinion 1",
    "active_links": "share of active links",
    "correlation_time": "correlation time",
    "final_share": "final share of opinion 1",
    "final_order": "final order",
    "time": "mean consensus time",
    "exit_probability": "exit probability",
}
# How the averages from each start are drawn where they have not met: a marker, and a line.
_BRANCH_STYLES = {"disorder": "x:", "all 0": "v--", "all 1": "^--"}
_MOST_BARS = 64


def order_histogram(steady: SteadyState, *, ax: "Axes | None" = None) -> "Axes":
    """The law of the order, with a curve for each start. If they have met, the curves agree.

    Args:
        steady: The result of `jv.steady_state`.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        jv.plot.order_histogram(jv.steady_state(net, jv.Voter(), key=0, noise=0.1))
        ```
    """
    require_result(steady, SteadyState, "steady_state")
    ax = axes_or_new(ax)
    branches = by_few_starts(steady, len(PALETTE))

    # Only the bins in use are drawn, and neighbours are joined until few are left.
    orders, chances = steady.histogram
    width = orders[1] - orders[0] if len(orders) > 1 else 1.0
    first, last = np.flatnonzero(chances.value)[[0, -1]]
    joined = (last - first) // _MOST_BARS + 1
    starts = np.arange(first, last + 1, joined)
    edges = np.maximum(orders[0] + width * (np.append(starts, last + 1) - 0.5), 0)
    for number, (name, branch) in enumerate(branches.items()):
        _, chances = branch.histogram
        density = np.add.reduceat(chances.value, starts) / np.diff(edges)
        ax.stairs(density, edges, color=colour(number), linewidth=1.5, label=f"from {name}")
    if steady.note:
        ax.set_title(steady.note, fontsize="medium")
    return label_axes(ax, "order", "probability density")


def averages(
    result: SweepResult,
    quantity: str = "order",
    *,
    against: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One result of a sweep against a parameter, with a curve for each size and other setting.

    Bars are one standard error. Where Binder cumulants cross, the crossing is marked with its
    error. Where a point has no steady state, the order and the share are drawn from each start.

    Args:
        result: The result of `jv.sweep`.
        quantity: `"order"`, `"susceptibility"`, `"binder"`, `"share"`, `"active_links"` or
            `"correlation_time"` for steady states; or `"final_share"`, `"final_order"`, `"time"` or
            `"exit_probability"`.
        against: The coordinate on the horizontal axis, such as `"noise"`. By default it is the one
            that takes the most values, and the number of nodes only if nothing else varies.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the sweep has no value of that quantity.

    Example:
        ```python
        study = {"network": {"generator": "complete", "nodes": 20}, "model": {"name": "voter"}}
        jv.plot.averages(jv.sweep(study | {"noise": [0.2, 0.4]}, "results"), "order")
        ```
    """
    require_result(result, SweepResult, "sweep")
    choice(quantity, "quantity", tuple(_QUANTITIES))
    if quantity not in quantities_in(result):
        known = ", ".join(quantities_in(result)) or "none"
        raise ValueError(
            f"There is nothing to draw, since no point of the sweep has a value for {quantity}. "
            f'Those that have values: {known}. Time averages need measure = "steady".'
        )
    rows = [row for row in result.summary if quantity in row]
    against = against or curves.varying_parameter(rows)
    choice(against, "against", tuple(curves.coordinates_of(rows)))

    ax = axes_or_new(ax)
    places = _places(ax, rows, against)
    found = curves.curves(rows, against)
    for number, curve in enumerate(found):
        label = name_series(curve.settings, [other.settings for other in found])
        in_order = sorted(curve.rows, key=lambda row: places[row.get(against)])
        along = [places[row.get(against)] for row in in_order]
        _draw_curve(ax, along, in_order, quantity, number, literal(label))
    _explain_branches(ax, rows, quantity)
    if quantity == "binder":
        _mark_crossings(ax, curves.crossings(rows, against))
    return label_axes(ax, against.replace("_", " "), _QUANTITIES[quantity])


def quantities_in(result: SweepResult) -> list[str]:
    """Those that `averages` can draw."""
    columns = {name for row in result.summary for name, value in row.items() if value is not None}
    known = {name.partition("_from_")[0] for name in columns}
    return [name for name in _QUANTITIES if name in known]


def _places(ax: "Axes", rows: Sequence[Row], against: str) -> dict[object, float]:
    """Where each value of the coordinate goes. Those that are no numbers are evenly spaced."""
    values = list(dict.fromkeys(row.get(against) for row in rows))
    if curves.is_numeric(rows, against):
        return {value: float(value or 0) for value in values}
    labels = [literal("none" if value is None else str(value)) for value in values]
    ax.set_xticks(range(len(values)), labels, rotation=30, ha="right", rotation_mode="anchor")
    return {value: place for place, value in enumerate(values)}


def _draw_curve(
    ax: "Axes", along: list[float], rows: list[Row], quantity: str, number: int, label: str
) -> None:
    def draw(name: str, style: str, label: str | None = None) -> None:
        # None becomes NaN, at which Matplotlib breaks the line.
        values, errors = (
            np.array([row.get(column) for row in rows], float)
            for column in (name, error_column(name))
        )
        if label or not np.isnan(values).all():
            looks = {"color": colour(number), "markersize": 4, "linewidth": 1}
            ax.errorbar(along, values, errors, fmt=style, label=label, **looks)  # type: ignore[arg-type]

    draw(quantity, MARKERS[number // len(PALETTE) % len(MARKERS)] + "-", label)
    for words, start in STARTS.items():
        draw(f"{quantity}_from_{start}", _BRANCH_STYLES[words])


def _explain_branches(ax: "Axes", rows: Sequence[Row], quantity: str) -> None:
    """One entry in the legend for each start that is drawn apart, and for any points left out."""
    drawn = [quantity, *(f"{quantity}_from_{start}" for start in STARTS.values())]
    for words, name in zip(STARTS, drawn[1:]):
        if any(row.get(name) is not None for row in rows):
            ax.plot(
                [], [], _BRANCH_STYLES[words], color="grey", markersize=4, label=f"from {words}"
            )
    missing = sum(all(row.get(name) is None for name in drawn) for row in rows)
    if missing:
        ax.plot([], [], " ", label=f"{missing:,} of {len(rows):,} points have no value")


def _mark_crossings(ax: "Axes", crossings: Sequence[Row]) -> None:
    for row in crossings:
        place = row["crossing"]
        error = row["crossing_stderr"]
        label = f"{row['nodes']:,} and {row['larger_nodes']:,} cross at {with_error(place, error)}"
        ax.axvspan(place - error, place + error, color="grey", alpha=0.2, linewidth=0, label=label)
        ax.axvline(place, color="grey", linewidth=0.6)
