"""Pictures of the tests of a fit to surveys or logs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.extras import import_extra
from .._fit.shared.checks import Check, outcome_of
from ._axes import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_SIZE = (4.2, 4.2)  # in inches
_AXIS_LABELS = {
    "transitions": "transition",
    "disagreement": "neighbours who disagree",
    "degree": "degree",
    "period": "part of the time",
}
_MOST_CHARACTERS = 24  # of a label, since a code may be a whole sentence
_MOST_LARGE_LABELS = 12
_MARGIN = 0.04  # below and above, as a share of the height


def panels(ax: "Axes | None", number: int) -> list["Axes"]:
    """`number` axes side by side: in a new figure, or in the place of `ax`, which is the last."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        width, height = PANEL_SIZE
        _, axes = pyplot.subplots(1, number, figsize=(number * width, height), layout="constrained")
        return list(axes)

    place = ax.get_subplotspec()
    if place is None:  # the axes were placed by hand
        left, bottom, width, height = ax.get_position().bounds
        edges = {"left": left, "bottom": bottom, "right": left + width, "top": bottom + height}
        place = ax.figure.add_gridspec(1, 1, **edges)[0]

    grid = place.subgridspec(1, number)
    ax.set_subplotspec(grid[-1])
    return [*(ax.figure.add_subplot(grid[index]) for index in range(number - 1)), ax]


def draw_check(
    ax: "Axes", name: str, check: Check, checks: Sequence[Check], are_rates: bool
) -> None:
    """The observed and the predicted share or rate of changes in each group of one of `checks`."""
    places = np.arange(len(check.groups))
    spread = 2 * check.observed.stderr
    room_above = np.inf if are_rates else 1 - check.predicted
    arms = np.abs([np.minimum(spread, check.predicted), np.minimum(spread, room_above)])
    ax.errorbar(places, check.predicted, arms, fmt="_", color="C1", label="predicted, ±2 s.d.")
    ax.plot(places, check.observed.value, "o", color="C0", label="observed")

    labels = [literal(label[:_MOST_CHARACTERS]) for label in check.groups]
    size = "small" if len(labels) <= _MOST_LARGE_LABELS else "x-small"
    ax.set_xticks(places, labels, rotation=60, ha="right", rotation_mode="anchor", fontsize=size)
    ax.set_xlim(-0.5, len(labels) - 0.5)

    # The axis starts just below zero, so that a change which never happens shows as a whole dot.
    _, top = ax.get_ylim()
    ax.set_ylim(-_MARGIN * top, (1 + _MARGIN) * top)
    ax.set_title(outcome_of(check, checks), fontsize="medium")
    quantity = (
        "changes per node and unit of time" if are_rates else "share that changed between surveys"
    )
    ax.set(xlabel=_AXIS_LABELS[name], ylabel=quantity)
