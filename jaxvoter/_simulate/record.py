"""Plain-data descriptions of what was run, for the headers of stored results."""

import hashlib
import json
from typing import Any

import jax
import jaxlib
import numpy as np

from .._base.checks import float_type
from .._network.degrees import Annealed, Population
from .._network.network import fingerprint
from .._process.models import AbstractModel
from .._process.options import Options
from .._process.starts import AllDifferent, Exactly, Seeds, Shares
from .._version import __version__


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def seed_from(request: object) -> int:
    """A seed that is the same for equal requests, and independent for different ones."""
    return int(digest(request)[:16], 16)


def describe_network(net: Population) -> dict[str, Any]:
    if isinstance(net, Annealed):
        digest = hashlib.sha256(np.asarray(net.degrees, "<f8").tobytes()).hexdigest()[:16]
        return {"nodes": net.num_nodes, "annealed": True, "fingerprint": digest}
    return {
        "nodes": net.num_nodes,
        "edges": net.num_edges,
        "directed": net.directed,
        "weighted": net.weighted,
        "fingerprint": fingerprint(net),
    }


def describe_model(model: AbstractModel) -> dict[str, Any]:
    numbers = {k: float(v) for k, v in vars(model).items() if getattr(v, "ndim", None) == 0}
    return {"name": type(model).__name__, **numbers, "text": repr(model)}


def describe_initial(initial: Any, net: Population) -> dict[str, Any]:
    if isinstance(initial, Exactly):
        return {"exactly": int(initial.count)}
    if isinstance(initial, Shares):
        return {"shares": np.asarray(initial.shares).tolist()}
    if isinstance(initial, AllDifferent):
        return {"all_different": True}
    if isinstance(initial, Seeds):
        return {"seed_nodes": net.index(initial.labels).tolist()}
    if np.ndim(initial) == 0:
        return {"fraction": float(initial)}
    if np.any(np.asarray(initial) % 1):
        return {"chances": np.asarray(initial, float).tolist()}
    return {"state": np.asarray(initial).astype(int).tolist()}


def describe_options(options: Options) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in ("noise", "noise_shares", "adoption")}
    record = {name: np.asarray(v).tolist() for name, v in values.items() if v is not None}
    if options.response is not None:
        record["rule"] = repr(options.response.rule)
    if options.zealots is not None:
        nodes = np.flatnonzero(options.zealots >= 0)
        record["zealot_nodes"] = np.c_[nodes, options.zealots[nodes]].tolist()
    return record


def describe_key(key: jax.Array) -> dict[str, Any]:
    return {
        "impl": str(jax.random.key_impl(key)),
        "data": np.asarray(jax.random.key_data(key)).tolist(),
    }


def describe_software() -> dict[str, str]:
    versions = {module.__name__: module.__version__ for module in (jax, jaxlib, np)}
    return {"jaxvoter": __version__, **versions, "precision": str(float_type())}
