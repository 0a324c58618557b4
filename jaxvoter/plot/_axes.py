"""What every picture does with its axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._base.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The span of a logarithmic axis is the ratio of its ends. Under the least span, rounding errors in
# a flat curve would fill the picture.
_LEAST_SPAN = 2
# Under this span there are too few powers of ten to label the axis with them alone.
_SPAN_FOR_POWERS = 100
# Above this span the labels at 1, 2, ..., 9 times a power of ten would collide.
_SPAN_FOR_ALL_DIGITS = 5
# The coordinates of a sweep that a row has only if they are in use.
_OPTIONAL = ("rule", "zealots", "adoption", "selection")


def require_result(value: object, kind: type, maker: str) -> None:
    """Refuse anything but what the function called `maker` returns."""
    if not isinstance(value, kind):
        raise TypeError(f"This draws the result of jv.{maker}, not a {type(value).__name__}.")


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    _, ax = pyplot.subplots(layout="constrained")
    return ax


def set_logarithmic(ax: "Axes", *names: Literal["x", "y"]) -> None:
    """Makes these axes logarithmic, with labels that stay readable over a short span."""
    ticker = import_extra("matplotlib.ticker", "plot")
    for name in names:
        ax.set(**{f"{name}scale": "log"})
        low, high = ax.get_xlim() if name == "x" else ax.get_ylim()
        if high < _LEAST_SPAN * low:
            middle_squared = low * high
            low = np.sqrt(middle_squared / _LEAST_SPAN)
            high = np.sqrt(middle_squared * _LEAST_SPAN)
            set_limits = ax.set_xlim if name == "x" else ax.set_ylim
            set_limits(low, high, auto=None)  # which lets them grow with a later series

        if high < _SPAN_FOR_POWERS * low:
            digits = (1, 2, 5) if high > _SPAN_FOR_ALL_DIGITS * low else "all"
            axis = ax.xaxis if name == "x" else ax.yaxis
            axis.set_major_locator(ticker.LogLocator(subs=digits))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())


def literal(text: str) -> str:
    """A user's text, in a form that Matplotlib shows as it is."""
    if text.startswith("_"):  # A legend leaves out such labels.
        text = " " + text
    return text.replace("$", r"\$")  # Dollars would start a formula.


def label_axes(ax: "Axes", x: str, y: str) -> "Axes":
    """Labels both axes, and adds a legend if anything drawn has a label."""
    ax.set(xlabel=x, ylabel=y)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(fontsize="small")
    return ax


def name_series(
    settings: Mapping[str, object], all_settings: Sequence[Mapping[str, object]]
) -> str:
    """Names a series by those of its `settings` in which the series differ."""
    words = []
    for name, value in settings.items():
        if all(other.get(name) == value for other in all_settings):
            continue
        if isinstance(value, bool):
            words.append(name if value else f"no {name}")
        elif isinstance(value, str):
            words.append(value)
        else:
            words.append(f"{name} {value:g}")
    lacking = (name for name in _OPTIONAL if name not in settings)
    words += [f"no {name}" for name in lacking if any(name in other for other in all_settings)]
    return ", ".join(words)
