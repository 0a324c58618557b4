"""Pair theory: the quenched correction to mean-field theory, on the network's own edges.

Walkers on neighbours i and j meet before they lose each other with probability q_ij. Closing
the equations for q as on a tree gives 1 / N_eff = sum_ij z_i^2 c[i,j] (1 - q_ij). This needs
reversible rates and a locally tree-like network with many long loops; docs/theory.md says how
good it is. It works under `jit`, `vmap` and `grad` in the model's parameters and in `initial`.
"""

from ._base.checks import warn
from ._base.types import Values
from ._network.network import NetworkLike
from ._process.models import AbstractModel
from ._process.starts import StartLike, as_mean_start
from ._theory import diffusion
from ._theory.pair_closure import INSTEAD, PairSystem, doubts
from ._theory.precision import precisely

__all__ = ["active_links", "consensus_time", "effective_size"]


@precisely
def effective_size(net: NetworkLike, model: AbstractModel) -> Values:
    """N_eff. On a k-regular graph it is (k-1)/(k-2) times the mean-field value."""
    return _system(net, model).effective_size


@precisely
def consensus_time(net: NetworkLike, model: AbstractModel, initial: StartLike = 0.5) -> Values:
    """N_eff times the entropy of the exact conserved quantity."""
    system = _system(net, model)
    return system.effective_size * diffusion.mean_time(_omega(system, initial))


@precisely
def active_links(net: NetworkLike, model: AbstractModel, initial: StartLike = 0.5) -> Values:
    """The early plateau of the fraction of edges whose ends differ: 2 omega (1 - omega) <1 - q>."""
    system = _system(net, model)
    omega = _omega(system, initial)
    return (omega * (1 - omega)).sum() * system.mean_escape


def _system(net: NetworkLike, model: AbstractModel) -> PairSystem:
    system = PairSystem(net, model)
    for doubt in doubts(system.net):
        warn(f"{doubt} {INSTEAD}")
    return system


def _omega(system: PairSystem, initial: StartLike) -> Values:
    start = as_mean_start(initial, system.net)
    return diffusion.opinion_weights(start, system.weights, system.net.num_nodes)
