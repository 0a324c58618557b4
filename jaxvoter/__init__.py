"""Voter-like dynamics on networks in JAX: simulation, theory and fitting."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import dual as dual
    from . import exact as exact
    from . import hmf as hmf
    from . import pair as pair
    from ._degrees import Annealed as Annealed
    from ._degrees import DegreeDistribution as DegreeDistribution
    from ._initial import AllDifferent as AllDifferent
    from ._initial import Exactly as Exactly
    from ._initial import Seeds as Seeds
    from ._initial import Shares as Shares
    from ._io.read import read_network as read_network
    from ._models import Fitness as Fitness
    from ._models import Generalized as Generalized
    from ._models import LinkUpdate as LinkUpdate
    from ._models import Moran as Moran
    from ._models import PerNode as PerNode
    from ._models import Voter as Voter
    from ._models import Weighted as Weighted
    from ._network import Network as Network
    from ._results import Chain as Chain
    from ._results import Ensemble as Ensemble
    from ._results import Estimate as Estimate
    from ._results import Trajectory as Trajectory
    from ._simulate import run_chain as run_chain
    from ._simulate import simulate as simulate
    from ._ucm import ucm as ucm

# Names load on first use, so that `jaxvoter --help` does not wait for JAX.
_SUBMODULES = ["dual", "exact", "hmf", "pair"]
_EXPORTS = {
    "_degrees": ["Annealed", "DegreeDistribution"],
    "_initial": ["AllDifferent", "Exactly", "Seeds", "Shares"],
    "_io.read": ["read_network"],
    "_models": ["Fitness", "Generalized", "LinkUpdate", "Moran", "PerNode", "Voter", "Weighted"],
    "_network": ["Network"],
    "_results": ["Chain", "Ensemble", "Estimate", "Trajectory"],
    "_simulate": ["run_chain", "simulate"],
    "_ucm": ["ucm"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted([*_SUBMODULES, *_HOME])

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _HOME:
            return getattr(importlib.import_module(f".{_HOME[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
