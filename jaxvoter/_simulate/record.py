"""Plain-data descriptions of what was run, for the headers of stored results.

They are part of the stored formats. The command line and sweeps also hash some of them into seeds,
so a change to a name or a value here can change the numbers that a request gives.
"""

import hashlib
import json
from typing import Any

import jax
import jaxlib
import numpy as np

from .._base.checks import float_type
from .._network.degrees import Annealed, Population
from .._network.network import fingerprint
from .._network.temporal.network import TemporalNetwork, temporal_fingerprint
from .._process.abstract_model import AbstractModel
from .._process.options import Options
from .._process.process import Process
from .._process.starts import AllDifferent, Exactly, Seeds, Shares, StartLike
from .._process.temporal import TemporalProcess
from .._version import __version__

Description = dict[str, Any]  # whatever JSON can hold

_HEX_DIGITS = 16  # of a hash that serves as a seed or a fingerprint: 64 bits


def digest(data: object) -> str:
    """A hash of anything that JSON can hold, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def seed_from(request: object) -> int:
    """A seed that is the same for equal requests, and independent for different ones."""
    return int(digest(request)[:_HEX_DIGITS], base=16)


def describe_process(
    process: Process, model: AbstractModel, initial: StartLike, max_time: float | None
) -> Description:
    """What was asked for. `model` and `initial` are as the user gave them."""
    description = {
        "network": describe_network(
            process.contacts if isinstance(process, TemporalProcess) else process.net
        ),
        "model": describe_model(model),
        "initial": describe_initial(initial, process.net),
        "options": describe_options(process.options),
        "max_time": None if max_time is None or np.isinf(max_time) else float(max_time),
    }
    if process.time_unit != 1:  # Without one, the record is as earlier releases wrote it.
        description["time_unit"] = float(process.time_unit)
    return description


def unit_name(record: Description) -> str:
    """What to call the unit of the times of the runs that have this `record`."""
    return "time units" if "time_unit" in record or "contacts" in record["network"] else "sweeps"


def describe_network(net: Population | TemporalNetwork) -> Description:
    """Its size and kind, with a fingerprint by which to recognise it later."""
    if isinstance(net, Annealed):
        degrees = np.asarray(net.degrees, "<f8").tobytes()  # the same bytes on every machine
        hashed = hashlib.sha256(degrees).hexdigest()[:_HEX_DIGITS]
        return {"nodes": net.num_nodes, "annealed": True, "fingerprint": hashed}
    if isinstance(net, TemporalNetwork):
        kind = ("period", "directed", "weighted", "repeat", "random_start")
        return {
            "nodes": net.num_nodes,
            "contacts": net.num_contacts,
            **{name: getattr(net, name) for name in kind},
            "fingerprint": temporal_fingerprint(net),
        }
    return {
        "nodes": net.num_nodes,
        "edges": net.num_edges,
        "directed": net.directed,
        "weighted": net.weighted,
        "fingerprint": fingerprint(net),
    }


def describe_model(model: AbstractModel) -> Description:
    """Its class, those of its parameters that are single numbers, and its repr."""
    parameters = {
        name: float(value)
        for name, value in vars(model).items()
        if getattr(value, "ndim", None) == 0
    }
    return {"name": type(model).__name__, **parameters, "text": repr(model)}


def describe_initial(initial: StartLike, net: Population) -> Description:
    """One entry, whose name says what kind of start it is. Nodes go by their numbers."""
    if isinstance(initial, Exactly):
        return {"exactly": int(initial.count)}
    if isinstance(initial, Shares):
        return {"shares": np.asarray(initial.shares).tolist()}
    if isinstance(initial, AllDifferent):
        return {"all_different": True}
    if isinstance(initial, Seeds):
        return {"seed_nodes": net.index(initial.labels).tolist()}

    values = np.asarray(initial)
    if values.ndim == 0:
        return {"fraction": float(values)}
    if np.any(values % 1):
        return {"chances": values.astype(float).tolist()}
    return {"state": values.astype(int).tolist()}


def describe_options(options: Options) -> Description:
    """The options that are in use. Selection appears as its adoption matrix."""
    description: Description = {}
    for name in ("noise", "noise_shares", "adoption"):
        value = getattr(options, name)
        if value is not None:
            description[name] = np.asarray(value).tolist()

    if options.response is not None:
        description["rule"] = repr(options.response.rule)
    if options.synchronous:
        description["update"] = "synchronous"
    if options.zealots is not None:
        nodes = np.flatnonzero(options.zealots >= 0)
        description["zealot_nodes"] = np.column_stack([nodes, options.zealots[nodes]]).tolist()
    return description


def describe_key(key: jax.Array) -> Description:
    """What `jax.random.wrap_key_data` needs to make the key again."""
    return {
        "impl": str(jax.random.key_impl(key)),
        "data": np.asarray(jax.random.key_data(key)).tolist(),
    }


def describe_software() -> dict[str, str]:
    """The versions and the precision, on which the numbers for a key may depend."""
    versions = {module.__name__: module.__version__ for module in (jax, jaxlib, np)}
    return {"jaxvoter": __version__, **versions, "precision": str(float_type())}
