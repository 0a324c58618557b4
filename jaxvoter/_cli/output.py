"""Printing and drawing results."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import hmf, meeting, pair
from .._base.extras import import_extra
from .._network.network import Network
from .._process.models import AbstractModel
from .._theory.pair_closure import INSTEAD


def print_json(data: object) -> None:
    """Strict JSON: a number that is not finite becomes null."""

    def plain(value: object) -> object:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(data), indent=2))


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    def show(value: object) -> str:
        text = "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        return text if text.isprintable() else repr(text)

    texts = [[show(value) for value in row] for row in rows]
    widths = [
        max(len(row[j]) for row in texts if len(row) > j) for j in range(max(map(len, texts)))
    ]
    for row in texts:
        print("  ".join(text.ljust(width) for text, width in zip(row, widths)).rstrip())


def draw(path: str | None, *panels: Callable[[Any], Any]) -> None:
    """Each panel is a function of its axes."""
    if path:
        figure = import_extra("matplotlib.figure", "plot").Figure(
            (5.5 * len(panels), 4.2), layout="constrained"
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # already printed
            for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
                panel(ax)
        figure.savefig(path, dpi=130)


def predictions(
    net: Any, model: AbstractModel, initial: Any, with_meeting: bool = False
) -> dict[str, dict[str, Any]]:
    """For each theory, its consensus time and N_eff, and a note if it is doubtful or absent."""
    found: dict[str, dict[str, Any]] = {}
    for name, theory in [("hmf", hmf), ("pair", pair), ("meeting", meeting)][: 2 + with_meeting]:
        found[name] = {"consensus_time": None, "effective_size": None, "note": None}
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
            try:
                if theory is not hmf and not isinstance(net, Network):
                    raise ValueError(f"{name.title()} theory needs a real network.")
                found[name]["consensus_time"] = float(theory.consensus_time(net, model, initial))
                found[name]["effective_size"] = float(theory.effective_size(net, model))
                notes = [str(doubt.message) for doubt in doubts or ()]
            except ValueError as error:
                notes = [str(error)]
        if notes:
            found[name]["note"] = notes[0].removesuffix(f" {INSTEAD}")
    return found
