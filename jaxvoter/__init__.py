"""Voter-like dynamics on networks in JAX: simulation, theory and fitting."""

import importlib
from typing import TYPE_CHECKING

# _sources notes the state of the files, which must be done before any other module is loaded.
from . import _pickles, _sources  # noqa: F401
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import dual as dual
    from . import exact as exact
    from . import hmf as hmf
    from . import meeting as meeting
    from . import pair as pair
    from . import plot as plot
    from ._engine.running.cache import enable_cache as enable_cache
    from ._fit.compare import Ranking as Ranking
    from ._fit.compare import compare as compare
    from ._fit.fit import fit as fit
    from ._fit.likelihood import log_likelihood as log_likelihood
    from ._fit.loss import Loss as Loss
    from ._fit.observation import Observation as Observation
    from ._fit.read import read_observations as read_observations
    from ._fit.result import FitResult as FitResult
    from ._fit.shared.solution import Solution as Solution
    from ._io.networks.contacts.read import read_contacts as read_contacts
    from ._io.networks.read import read_network as read_network
    from ._io.opinions.states import read_state as read_state
    from ._network.degrees import Annealed as Annealed
    from ._network.degrees import DegreeDistribution as DegreeDistribution
    from ._network.network import Network as Network
    from ._network.stack import stack as stack
    from ._network.temporal.network import TemporalNetwork as TemporalNetwork
    from ._network.ucm import ucm as ucm
    from ._process.abstract_model import AbstractModel as AbstractModel
    from ._process.arcs import Arcs as Arcs
    from ._process.generalized import Generalized as Generalized
    from ._process.generalized import PerNode as PerNode
    from ._process.models import Exposure as Exposure
    from ._process.models import Fitness as Fitness
    from ._process.models import LinkUpdate as LinkUpdate
    from ._process.models import Moran as Moran
    from ._process.models import Voter as Voter
    from ._process.models import Weighted as Weighted
    from ._process.rules import AbstractRule as AbstractRule
    from ._process.rules import DeathBirth as DeathBirth
    from ._process.rules import Glauber as Glauber
    from ._process.rules import Majority as Majority
    from ._process.rules import QVoter as QVoter
    from ._process.rules import Threshold as Threshold
    from ._process.starts import AllDifferent as AllDifferent
    from ._process.starts import Exactly as Exactly
    from ._process.starts import Seeds as Seeds
    from ._process.starts import Shares as Shares
    from ._results.changes import Changes as Changes
    from ._results.estimates import Estimate as Estimate
    from ._results.runs import Chain as Chain
    from ._results.runs import Ensemble as Ensemble
    from ._results.runs import Trajectory as Trajectory
    from ._results.steady import SteadyState as SteadyState
    from ._simulate.expectation import expectation as expectation
    from ._simulate.gradient import gradient as gradient
    from ._simulate.simulate import run_chain as run_chain
    from ._simulate.simulate import simulate as simulate
    from ._simulate.steady import steady_state as steady_state
    from ._sweep.summary import SweepResult as SweepResult
    from ._sweep.sweep import read_sweep as read_sweep
    from ._sweep.sweep import sweep as sweep
    from ._sweep.sweep import sweep_cost as sweep_cost

# Names load on first use, so that `jaxvoter --help` does not wait for JAX.
_SUBMODULES = ["dual", "exact", "hmf", "meeting", "pair", "plot"]
_EXPORTS = {
    "_network.degrees": ["Annealed", "DegreeDistribution"],
    "_fit.compare": ["Ranking", "compare"],
    "_fit.fit": ["fit"],
    "_fit.likelihood": ["log_likelihood"],
    "_fit.loss": ["Loss"],
    "_fit.observation": ["Observation"],
    "_fit.result": ["FitResult"],
    "_fit.shared.solution": ["Solution"],
    "_fit.read": ["read_observations"],
    "_process.starts": ["AllDifferent", "Exactly", "Seeds", "Shares"],
    "_io.networks.contacts.read": ["read_contacts"],
    "_io.networks.read": ["read_network"],
    "_io.opinions.states": ["read_state"],
    "_process.arcs": ["Arcs"],
    "_process.abstract_model": ["AbstractModel"],
    "_process.generalized": ["Generalized", "PerNode"],
    "_process.models": ["Exposure", "Fitness", "LinkUpdate", "Moran", "Voter", "Weighted"],
    "_process.rules": ["AbstractRule", "DeathBirth", "Glauber", "Majority", "QVoter", "Threshold"],
    "_network.network": ["Network"],
    "_results.changes": ["Changes"],
    "_results.estimates": ["Estimate"],
    "_results.runs": ["Chain", "Ensemble", "Trajectory"],
    "_results.steady": ["SteadyState"],
    "_simulate.expectation": ["expectation"],
    "_simulate.gradient": ["gradient"],
    "_simulate.simulate": ["run_chain", "simulate"],
    "_simulate.steady": ["steady_state"],
    "_sweep.summary": ["SweepResult"],
    "_sweep.sweep": ["read_sweep", "sweep", "sweep_cost"],
    "_engine.running.cache": ["enable_cache"],
    "_network.stack": ["stack"],
    "_network.temporal.network": ["TemporalNetwork"],
    "_network.ucm": ["ucm"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
_pickles.alias_gone_modules()

if not TYPE_CHECKING:
    __all__ = sorted([*_SUBMODULES, *_HOME])

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _HOME:
            return getattr(importlib.import_module(f".{_HOME[name]}", __name__), name)
        if _pickles.is_part(name):
            return _pickles.find_class(name[1:])
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
