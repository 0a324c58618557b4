"""From flags to plain descriptions of networks, models and initial conditions."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._extras import import_extra
from .._models import AbstractModel
from .._specs import READ_KEYS, SHAPE_KEYS, make_model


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
    drawn = _chosen(given, ("ucm", "gamma", "k_min", "k_max", "network_seed"))
    if given.network is not None:
        if drawn:
            raise ValueError(
                f"Give a network file or --{next(iter(drawn)).replace('_', '-')}, not both."
            )
        return {"file": given.network, **file_options(given)}
    if given.ucm is None or given.gamma is None:
        hint = " Name the file before --weight." if isinstance(given.weight, str) else ""
        raise ValueError(f"Give a network file, or --ucm N with --gamma G.{hint}")
    if unused := _chosen(given, ("format", "directed", "weight", "columns")):
        raise ValueError(f"--{next(iter(unused))} is for files, and has no effect on --ucm.")
    names = {"ucm": "nodes", "network_seed": "seed"}
    shape = {key: True for key in SHAPE_KEYS if getattr(given, key)}
    return {names.get(key, key): value for key, value in drawn.items()} | shape


def model_of(given: Namespace) -> AbstractModel:
    return make_model({"name": given.model, **_chosen(given, ("alpha", "theta"))})


def initial_spec(given: Namespace) -> dict[str, Any]:
    return _chosen(given, ("fraction", "exactly", "seeds", "shares", "all_different", "state_file"))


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
