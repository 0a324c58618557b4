"""Networks, models and initial conditions from plain data: flags, studies and stored records."""

import difflib
import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ._degrees import Annealed, Population
from ._initial import AllDifferent, Exactly, Seeds, Shares
from ._io.read import read_network
from ._io.states import find_labels, read_state
from ._models import AbstractModel, Fitness, LinkUpdate, Moran, Voter, Weighted
from ._ucm import draw_ucm

MODELS: dict[str, Any] = {
    "voter": Voter,
    "moran": Moran,
    "link": LinkUpdate,
    "fitness": Fitness,
    "weighted": Weighted,
}
PARAMETERS = {"fitness": "alpha", "weighted": "theta"}
READ_KEYS = [
    name for name in inspect.signature(read_network).parameters if name not in ("path", "quiet")
]
SHAPE_KEYS = ["largest_component", "largest_strong_component", "annealed"]
UCM_KEYS = ["nodes", "gamma", "k_min", "k_max"]


def check_keys(given: Collection[str], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = (
                f"Did you mean {close[0]!r}?" if close else f"It may be one of: {', '.join(known)}."
            )
            raise ValueError(f"{where}: {key!r} is not known. {hint}")


def make_network(spec: Mapping[str, Any], folder: Path = Path(), quiet: bool = True) -> Population:
    """`spec` has "file" and the options of `read_network`, or the arguments of `ucm`."""
    if "file" in spec:
        options = {key: spec[key] for key in READ_KEYS if key in spec}
        net = read_network(folder / spec["file"], quiet=quiet, **options)
    else:
        net = draw_ucm(
            spec["nodes"],
            spec["gamma"],
            spec.get("k_min", 3),
            spec.get("k_max"),
            spec.get("seed", 0),
        )
    if spec.get("largest_component") or spec.get("largest_strong_component"):
        net = net.largest_component(strong=bool(spec.get("largest_strong_component")))
    return Annealed(net) if spec.get("annealed") else net


def make_model(spec: Mapping[str, Any]) -> AbstractModel:
    """`spec` has "name", and "alpha" or "theta" if the model takes one."""
    name = spec["name"]
    check_keys([name], MODELS, "model")
    wanted, given = (
        [PARAMETERS[name]] if name in PARAMETERS else [],
        [key for key in spec if key != "name"],
    )
    if given != wanted:
        owner = next(
            (model for model, key in PARAMETERS.items() if key in given and model != name), None
        )
        problem = (
            f"{PARAMETERS[owner]} belongs to the {owner} model"
            if owner
            else f"it needs {wanted[0] if wanted else 'nothing'}"
        )
        raise ValueError(
            f"The {name} model was given {', '.join(given) or 'no parameter'}, but {problem}."
        )
    return MODELS[name](*(spec[key] for key in wanted))


def make_initial(spec: Mapping[str, Any], net: Population, folder: Path = Path()) -> Any:
    """The inverse of `describe_initial`, which also takes seeds by label and states from files."""
    match spec:
        case {"exactly": number}:
            return Exactly(number)
        case {"shares": shares}:
            return Shares(shares)
        case {"all_different": True}:
            return AllDifferent()
        case {"seeds": list() as labels}:
            return Seeds(find_labels(net, [str(label) for label in labels]))
        case {"seed_nodes": list() as nodes} if all(i in range(net.num_nodes) for i in nodes):
            return Seeds([net.labels[i] for i in nodes])
        case {"state_file": str() as name}:
            return read_state(folder / name, net)
        case {"fraction": value} | {"state": value}:
            return value
    raise ValueError(f"{spec!r:.80} is not an initial condition.")
