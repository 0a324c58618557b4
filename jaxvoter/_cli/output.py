"""Printing and drawing results."""

import functools
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

from .. import hmf, pair
from .._base.extras import import_extra
from .._base.types import Values
from .._network.network import Network
from .._process.models import AbstractModel
from .._process.starts import StartLike
from .._theory.meeting_times import MeetingSystem
from .._theory.pair_closure import INSTEAD
from .._theory.precision import precisely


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


def _by_theory(
    theory: ModuleType, net: Network, model: AbstractModel, initial: StartLike
) -> tuple[Values, Values]:
    return theory.consensus_time(net, model, initial), theory.effective_size(net, model)


@precisely
def _by_meeting(net: Network, model: AbstractModel, initial: StartLike) -> tuple[Values, Values]:
    """From one solve, which may take minutes."""
    system = MeetingSystem(net, model)
    return system.consensus_time(initial), system.effective_size


def predictions(
    net: Any, model: AbstractModel, initial: Any, with_meeting: bool = False
) -> dict[str, dict[str, Any]]:
    """For each theory, its consensus time and N_eff, and a note if it is doubtful or absent."""
    found: dict[str, dict[str, Any]] = {}
    solvers = {
        "hmf": functools.partial(_by_theory, hmf),
        "pair": functools.partial(_by_theory, pair),
    }
    for name, solve in (solvers | {"meeting": _by_meeting} if with_meeting else solvers).items():
        found[name] = {"consensus_time": None, "effective_size": None, "note": None}
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
            try:
                if name != "hmf" and not isinstance(net, Network):
                    raise ValueError(f"{name.title()} theory needs a real network.")
                found[name] |= zip(found[name], map(float, solve(net, model, initial)))
                notes = [str(doubt.message) for doubt in doubts or ()]
            except ValueError as error:
                notes = [str(error)]
        if notes:
            found[name]["note"] = notes[0].removesuffix(f" {INSTEAD}")
    return found
