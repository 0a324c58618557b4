"""From parsed flags to networks, models and starts, or to their descriptions for `_io/specs.py`.

Flags that contradict each other, or that would have no effect, are refused here.
"""

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import import_extra
from .._io.specs import (
    PARAMETERS,
    READ_KEYS,
    RULE_KEYS,
    SHAPE_KEYS,
    TEMPORAL_KEYS,
    make_model,
    make_rule,
)
from .._network.generators import GENERATOR_KEYS, GENERATORS
from .._process.abstract_model import AbstractModel
from .._process.rules import AbstractRule
from .._process.synchronous import steps_by

# The options of `read_network` that are refused beside a generator. The others, such as the
# encoding, may be meant for a table of data.
_FOR_FILES_ONLY = (
    "format",
    "directed",
    "weight",
    "columns",
    "layer",
    "zeros",
    "negative",
    "missing",
    *(key for key in TEMPORAL_KEYS if key != "dates"),
)
# The number of nodes has no flag of its own: it is the value of the generator's, as in --ring 100.
_GENERATOR_PARAMETERS = [key for key in GENERATOR_KEYS if key != "nodes"]
_STARTS = ("fraction", "exactly", "seeds", "hubs", "shares", "all_different", "state_file")
_STARTS_THAT_NAME_NODES = ("seeds", "hubs", "state_file")


def _given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The values of those of `names` whose flags were given."""
    values = {name: getattr(args, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _first_flag(names: Iterable[str]) -> str:
    """The flag of the first of `names`, for a message."""
    name = next(iter(names))
    return "--once" if name == "repeat" else "--" + name.replace("_", "-")


def network_spec(args: Namespace) -> dict[str, Any]:
    """The description of the network, from a file or a generator, that `make_network` takes."""
    generator = generator_flags(args)
    parameters = _given(args, _GENERATOR_PARAMETERS)
    seed = _given(args, ["network_seed"])

    if args.network is not None:
        for_generators = generator | parameters | seed
        if for_generators:
            raise ValueError(f"Give a network file or {_first_flag(for_generators)}, not both.")
        return {"file": args.network, **file_options(args)}

    if not generator:
        # In "--weight net.csv", the file is taken for the name of the column of weights.
        hint = " Name the file before --weight." if isinstance(args.weight, str) else ""
        raise ValueError(f"Give a network file, or a generator such as --ucm N --gamma G.{hint}")

    ((name, nodes),) = generator.items()
    without_effect = _given(args, _FOR_FILES_ONLY)
    if not GENERATORS[name].random:
        without_effect |= seed
    if without_effect:
        raise ValueError(f"{_first_flag(without_effect)} has no effect on --{name}.")

    spec = {"generator": name, "nodes": nodes, **parameters}
    if seed:
        spec["seed"] = args.network_seed
    return spec | _shape_options(args)


def generator_flags(args: Namespace) -> dict[str, float]:
    """The generator that was named, if any, with its number of nodes."""
    return _given(args, GENERATORS)


def file_options(args: Namespace) -> dict[str, Any]:
    """How the file of a network is to be read, and what is to be kept of the network."""
    options = _given(args, READ_KEYS) | _shape_options(args)
    in_time = _given(args, TEMPORAL_KEYS)
    # `fit` has --dates for its observations too.
    if in_time.keys() - ({"dates"} if args.command == "fit" else set()):
        options |= in_time | {"temporal": True}
    for key in {"columns", "time_columns"} & options.keys():
        options[key] = [int(column) if column.isdecimal() else column for column in options[key]]
    if "duration" in options:
        with contextlib.suppress(ValueError):  # anything else names a column
            options["duration"] = float(options["duration"])
    return options


def _shape_options(args: Namespace) -> dict[str, Any]:
    return {key: True for key in SHAPE_KEYS if getattr(args, key)}


def model_of(args: Namespace) -> AbstractModel:
    """The model that --model names, with its parameter."""
    return make_model({"name": args.model, **_given(args, PARAMETERS.values())})


def rule_of(args: Namespace) -> AbstractRule | None:
    """The rule that --rule names, with its parameters, or None for plain copying."""
    parameters = _given(args, RULE_KEYS)
    if args.rule is not None:
        return make_rule({"name": args.rule, **parameters})

    if "r" in parameters:
        raise ValueError(
            "--r is a parameter of --rule death-birth. For a mutant of that fitness under this "
            f"model, as in the Moran process, use --selection {args.r:g}."
        )
    if parameters:
        raise ValueError(f"{_first_flag(parameters)} is a parameter of a rule: add --rule NAME.")
    return None


def initial_spec(args: Namespace) -> dict[str, Any]:
    """The description of the start that `make_initial` takes. It is empty if none was given."""
    return _given(args, _STARTS)


def names_nodes(args: Namespace) -> bool:
    """Whether the initial state needs a network's own nodes."""
    return bool(_given(args, _STARTS_THAT_NAME_NODES))


def check_outputs(inputs: list[str | None], out: str | None, plot: str | None) -> None:
    """Find out before the work, not after it, that a result cannot be written.

    Args:
        inputs: The files that the command reads, with None for any that was not given.
        out: The value of --out.
        plot: The value of --plot.
    """
    for output in (out, plot):
        if output:
            _check_writable(output, inputs)

    if plot:
        canvas = import_extra("matplotlib.backend_bases", "plot").FigureCanvasBase
        ending = Path(plot).suffix.removeprefix(".").lower()
        if ending not in canvas.get_supported_filetypes():
            raise ValueError(
                f"--plot {plot} needs the ending of a picture, such as .png, .pdf or .svg."
            )


def _check_writable(output: str, inputs: list[str | None]) -> None:
    path = Path(output)
    can_be_written = path.exists() or os.access(path.parent, os.W_OK | os.X_OK)
    if path.is_dir() or not can_be_written:
        raise ValueError(f"{output} cannot be written: name a file in a folder that exists.")

    existing_inputs = (name for name in inputs if name and Path(name).exists())
    if path.exists() and any(map(path.samefile, existing_inputs)):
        raise ValueError(f"{output} is one of the inputs. Write the result to another file.")


def even_times(args: Namespace, last: float, most: int) -> np.ndarray:
    """Times from 0 to `last` for a picture. Under synchronous updates they are whole steps."""
    times = np.linspace(0, last, most)
    if args.update != "synchronous":
        return times
    steps = np.unique(steps_by(times / args.time_unit))
    return np.minimum(steps * args.time_unit, last)
