"""Voter-like dynamics on networks in JAX: simulation, theory and fitting."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import dual as dual
    from . import exact as exact
    from . import hmf as hmf
    from . import pair as pair
    from . import plot as plot
    from ._degrees import Annealed as Annealed
    from ._degrees import DegreeDistribution as DegreeDistribution
    from ._estimates import Estimate as Estimate
    from ._fit.fit import fit as fit
    from ._fit.loss import Loss as Loss
    from ._fit.observation import Observation as Observation
    from ._fit.result import FitResult as FitResult
    from ._fit.result import Solution as Solution
    from ._fit.table import read_observations as read_observations
    from ._initial import AllDifferent as AllDifferent
    from ._initial import Exactly as Exactly
    from ._initial import Seeds as Seeds
    from ._initial import Shares as Shares
    from ._io.read import read_network as read_network
    from ._io.states import read_state as read_state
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
    from ._results import Trajectory as Trajectory
    from ._simulate import run_chain as run_chain
    from ._simulate import simulate as simulate
    from ._sweep.summary import SweepResult as SweepResult
    from ._sweep.sweep import read_sweep as read_sweep
    from ._sweep.sweep import sweep as sweep
    from ._sweep.sweep import sweep_cost as sweep_cost
    from ._ucm import ucm as ucm

# Names load on first use, so that `jaxvoter --help` does not wait for JAX.
_SUBMODULES = ["dual", "exact", "hmf", "pair", "plot"]
_EXPORTS = {
    "_degrees": ["Annealed", "DegreeDistribution"],
    "_fit.fit": ["fit"],
    "_fit.loss": ["Loss"],
    "_fit.observation": ["Observation"],
    "_fit.result": ["FitResult", "Solution"],
    "_fit.table": ["read_observations"],
    "_initial": ["AllDifferent", "Exactly", "Seeds", "Shares"],
    "_io.read": ["read_network"],
    "_io.states": ["read_state"],
    "_models": ["Fitness", "Generalized", "LinkUpdate", "Moran", "PerNode", "Voter", "Weighted"],
    "_network": ["Network"],
    "_estimates": ["Estimate"],
    "_results": ["Chain", "Ensemble", "Trajectory"],
    "_simulate": ["run_chain", "simulate"],
    "_sweep.summary": ["SweepResult"],
    "_sweep.sweep": ["read_sweep", "sweep", "sweep_cost"],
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
