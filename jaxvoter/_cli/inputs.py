"""From flags to plain descriptions of networks, models and initial conditions."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.extras import import_extra
from .._io.specs import READ_KEYS, RULE_KEYS, SHAPE_KEYS, make_model, make_rule
from .._network.generators import GENERATOR_KEYS, GENERATORS
from .._process.models import AbstractModel
from .._process.rules import AbstractRule

# The other options of `read_network`, such as the encoding, may be meant for a table of data.
_FOR_FILES_ONLY = (
    "format",
    "directed",
    "weight",
    "columns",
    "layer",
    "zeros",
    "negative",
    "missing",
)


def _chosen(given: Namespace, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(given, name)) is not None}


def file_options(given: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = _chosen(given, READ_KEYS) | {
        key: True for key in SHAPE_KEYS if getattr(given, key)
    }
    if "columns" in options:
        options["columns"] = [int(c) if c.isdecimal() else c for c in options["columns"]]
    return options


def network_spec(given: Namespace) -> dict[str, Any]:
    sizes, parameters = generator_flags(given), _chosen(given, GENERATOR_KEYS[1:])
    seed = _chosen(given, ["network_seed"])
    if given.network is not None:
        if flag := next(iter(sizes | parameters | seed), None):
            raise ValueError(f"Give a network file or --{flag.replace('_', '-')}, not both.")
        return {"file": given.network, **file_options(given)}
    if not sizes:
        hint = " Name the file before --weight." if isinstance(given.weight, str) else ""
        raise ValueError(f"Give a network file, or a generator such as --ucm N --gamma G.{hint}")
    ((name, nodes),) = sizes.items()
    unused = _chosen(given, _FOR_FILES_ONLY)
    if flag := next(iter(unused if GENERATORS[name].random else unused | seed), None):
        raise ValueError(f"--{flag.replace('_', '-')} has no effect on --{name}.")
    shape = {key: True for key in SHAPE_KEYS if getattr(given, key)}
    seed = {"seed": given.network_seed} if seed else {}
    return {"generator": name, "nodes": nodes, **parameters, **seed, **shape}


def generator_flags(given: Namespace) -> dict[str, float]:
    """The generator that was named, if any, with its number of nodes."""
    return _chosen(given, GENERATORS)


def model_of(given: Namespace) -> AbstractModel:
    return make_model({"name": given.model, **_chosen(given, ("alpha", "theta"))})


def rule_of(given: Namespace) -> AbstractRule | None:
    parameters = _chosen(given, RULE_KEYS)
    if "r" in parameters and given.rule is None:
        raise ValueError(
            "--r is a parameter of --rule death-birth. For a mutant of that fitness under this "
            f"model, as in the Moran process, use --selection {given.r:g}."
        )
    if given.rule is None and parameters:
        raise ValueError(f"--{next(iter(parameters))} is a parameter of a rule: add --rule NAME.")
    return None if given.rule is None else make_rule({"name": given.rule, **parameters})


def initial_spec(given: Namespace) -> dict[str, Any]:
    kinds = ("fraction", "exactly", "seeds", "hubs", "shares", "all_different", "state_file")
    return _chosen(given, kinds)


def names_nodes(given: Namespace) -> bool:
    """Whether the initial state needs a network's own nodes."""
    return bool(_chosen(given, ("seeds", "hubs", "state_file")))


def check_outputs(inputs: list[str | None], out: str | None, plot: str | None) -> None:
    """Find out before the work, not after it, that a result cannot be written."""
    for name in filter(None, (out, plot)):
        path = Path(name)
        if path.is_dir() or not (path.exists() or os.access(path.parent, os.W_OK | os.X_OK)):
            raise ValueError(f"{name} cannot be written: name a file in a folder that exists.")
        if path.exists() and any(
            other and Path(other).exists() and path.samefile(other) for other in inputs
        ):
            raise ValueError(f"{name} is one of the inputs. Write the result to another file.")
    if plot:
        known = import_extra(
            "matplotlib.backend_bases", "plot"
        ).FigureCanvasBase.get_supported_filetypes()
        if Path(plot).suffix[1:].lower() not in known:
            raise ValueError(
                f"--plot {plot} needs the ending of a picture, such as .png, .pdf or .svg."
            )
