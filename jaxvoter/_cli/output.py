"""What several commands show: JSON, aligned tables and pictures."""

import itertools
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from .._base.extras import import_extra
from .._base.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The size of each panel of a picture, in inches, and its resolution.
_PANEL_WIDTH = 5.5
_PANEL_HEIGHT = 4.2
_DOTS_PER_INCH = 130


def print_json(data: object) -> None:
    """Print `data` as strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_for_json(data), indent=2))


def _for_json(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()

    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    """Print a table with its columns aligned. The rows may differ in length."""
    texts = [[_cell_text(value) for value in row] for row in rows]
    columns = itertools.zip_longest(*texts, fillvalue="")
    widths = [max(map(len, column)) for column in columns]
    for row in texts:
        padded = [text.ljust(width) for text, width in zip(row, widths)]
        print("  ".join(padded).rstrip())


def _cell_text(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else printable(value)


def draw(path: str | None, *panels: Callable[["Axes"], object], widths: Sequence[int] = ()) -> None:
    """Save `panels` side by side in `path`, if there is one. Each is a function of its axes.

    `widths` says how many times the usual width each takes, if any differs.
    """
    if not path:
        return

    widths = widths or [1] * len(panels)
    size = (_PANEL_WIDTH * sum(widths), _PANEL_HEIGHT)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    # The plots would repeat the warnings that were printed with the results.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        (axes,) = figure.subplots(1, len(panels), squeeze=False, width_ratios=widths)
        for panel, ax in zip(panels, axes):
            panel(ax)
    figure.savefig(path, dpi=_DOTS_PER_INCH)
