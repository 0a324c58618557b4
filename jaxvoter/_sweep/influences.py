"""The axes of a study for noise, zealots, adoption and updates, and for what is measured.

A cell has a key for one of these only if it uses it, which keeps the ids of stored cells.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any, get_args

import numpy as np

from .._base.checks import choice, count
from .._base.types import Update
from .._io.opinions.states import find_labels
from .._network.degrees import Population
from .._process.starts import as_shares
from .._simulate.pacing import Wishes
from .._simulate.steady import DEFAULT_CHAINS, LEAST_CHAINS
from .cell import RANDOM, STEADY, Spec
from .values import as_list, as_number, check_size, optional_number

INFLUENCE_KEYS = ("noise", "noise_shares", "zealots", "adoption", "update")
PACE_KEYS = ("burn_in", "length", "every", "error")
_MEASURES = ("consensus", STEADY)
_ZEALOTS_ADVICE = (
    'zealots is a table of labels and opinions, such as {"0" = 1, "33" = 0}, or the number of '
    "random nodes for each opinion, such as {random = [5, 5]}; or a list of such tables."
)


def influences(study: Mapping[str, Any]) -> list[Spec]:
    """What each combination of noise, zealots, adoption and updates adds to a cell."""
    noises = [
        as_number(value, "noise", least=0) for value in as_list(study.get("noise", 0), "noise")
    ]
    if "noise_shares" in study and not any(noises):
        raise ValueError("noise_shares has no effect without noise.")
    axes: tuple[list[Any], ...] = (
        noises,
        [_shares(value) for value in _axis_of_arrays(study, "noise_shares", dimensions=1)],
        [_zealots(value) for value in as_list(study.get("zealots", {}), "zealots")],
        [_adoption(value) for value in _axis_of_arrays(study, "adoption", dimensions=2)],
        [_update(value) for value in as_list(study.get("update", "asynchronous"), "update")],
    )
    check_size(math.prod(map(len, axes)))

    found = []
    for noise, shares, zealots, adoption, update in itertools.product(*axes):
        values = (noise, shares if noise else None, zealots, adoption, update)
        found.append({key: value for key, value in zip(INFLUENCE_KEYS, values) if value})
    return found


def _axis_of_arrays(study: Mapping[str, Any], key: str, dimensions: int) -> list[Any]:
    """The values along an axis each of which is itself a list, or a list of lists."""
    if key not in study:
        return [None]
    inner = study[key]
    for _ in range(dimensions):
        inner = as_list(inner, key)[0]
    is_one_value = np.isscalar(inner)
    return [study[key]] if is_one_value else as_list(study[key], key)


def _numbers(values: object, key: str) -> list[float]:
    return [as_number(value, key, least=0) for value in as_list(values, key)]


def _shares(value: object) -> list[float] | None:
    if value is None:
        return None
    shares = _numbers(value, "noise_shares")
    as_shares(shares, "noise_shares")  # A mistake is to show before any cell runs.
    return shares


def _adoption(value: object) -> list[list[float]] | None:
    if value is None:
        return None
    rows = [_numbers(row, "adoption") for row in as_list(value, "adoption")]
    if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        raise ValueError(
            "adoption is a square matrix, such as [[1, 2], [1, 1]], or a list of them."
        )
    return rows


def _update(value: object) -> object:
    choice(value, "update", get_args(Update))
    return None if value == "asynchronous" else value


def _zealots(table: object) -> Spec:
    if not isinstance(table, Mapping):
        raise ValueError(_ZEALOTS_ADVICE)
    if all(np.isscalar(opinion) for opinion in table.values()):
        opinions = {str(label): count(one, "A zealot's opinion", 0) for label, one in table.items()}
        return {"labels": dict(sorted(opinions.items()))} if opinions else {}
    if list(table) != [RANDOM]:
        raise ValueError(_ZEALOTS_ADVICE)
    numbers = [count(one, "A number of zealots", 0) for one in as_list(table[RANDOM], RANDOM)]
    return {RANDOM: numbers} if any(numbers) else {}


def make_zealots(spec: Spec, net: Population, seed: int) -> dict[Hashable, int]:
    """The zealots that a cell's `spec` for them describes. `seed` places random ones."""
    if RANDOM not in spec:
        return dict(zip(find_labels(net, list(spec["labels"])), spec["labels"].values()))

    numbers = spec[RANDOM]
    if sum(numbers) > net.num_nodes:
        raise ValueError(f"There are no {sum(numbers):,} zealots among {net.num_nodes:,} nodes.")
    nodes = np.random.default_rng(seed).permutation(net.num_nodes)
    opinions = np.repeat(np.arange(len(numbers)), numbers)
    return {net.labels[node]: int(opinion) for node, opinion in zip(nodes, opinions)}


def measures(study: Mapping[str, Any]) -> list[str | None]:
    """What is to be measured, with None where that is left to each cell's process."""
    if "measure" not in study:
        return [STEADY if any(key in study for key in PACE_KEYS) else None]
    values = as_list(study["measure"], "measure")
    for value in values:
        choice(value, "measure", _MEASURES)
    unused = [key for key in PACE_KEYS if key in study and STEADY not in values]
    if unused:
        raise ValueError(f'{unused[0]} has no effect without measure = "steady".')
    return values


def steady_settings(study: Mapping[str, Any]) -> Spec:
    """What a cell for a steady state has in addition to the usual settings, or in their place."""
    pace = {key: optional_number(study.get(key), key) for key in PACE_KEYS}
    settings: Spec = {"measure": STEADY, "method": "forward"}
    settings |= {key: value for key, value in pace.items() if value is not None}
    if "chains" not in study:
        settings["chains"] = DEFAULT_CHAINS
    if "initial" not in study:
        settings["initial"] = None  # which leaves the disordered start to `steady_state`

    if STEADY in measures(study):  # A mistake is to show before any cell runs.
        Wishes.checked(**pace, max_time=optional_number(study.get("max_time"), "max_time"))
        count(study.get("chains", DEFAULT_CHAINS), "For a steady state, chains", LEAST_CHAINS)
    return settings


def has_no_end(spec: Spec) -> bool:
    """Whether a cell has no horizon, and its description shows that it never comes to rest."""
    if spec["max_time"] is not None:
        return False
    if "noise" in spec and np.count_nonzero(spec.get("noise_shares", [1, 1])) > 1:
        return True
    if "rule" in spec:
        return math.isfinite(spec["rule"].get("beta", math.inf))

    zealots = spec.get("zealots", {})
    held = set(zealots.get("labels", {}).values()) or np.flatnonzero(zealots.get(RANDOM, []))
    return len(held) > 1 and np.all(np.array(spec.get("adoption", 1)) > 0).item()
