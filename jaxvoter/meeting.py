"""Exact meeting times of pairs of walkers, and the theory of consensus that follows from them.

It holds on clustered and spatial networks, needs reversible rates, and costs O(N^3) up to 6,000
nodes. Everything works under `jit`, `vmap` and `grad`, in the model's parameters, in the weights of
`Network.with_weights` and in `initial`.
"""

from ._base.types import Values
from ._network.network import NetworkLike
from ._process.models import AbstractModel
from ._process.starts import StartLike
from ._theory.meeting_times import MeetingSystem
from ._theory.precision import precisely

__all__ = ["consensus_time", "effective_size", "selection_slope", "times"]


@precisely
def times(net: NetworkLike, model: AbstractModel) -> Values:
    """The N x N mean times tau_ij for walkers from i and j to meet."""
    return MeetingSystem(net, model).times


@precisely
def effective_size(net: NetworkLike, model: AbstractModel) -> Values:
    """N_eff = 2 sum_ij z_i z_j tau_ij."""
    return MeetingSystem(net, model).effective_size


@precisely
def consensus_time(net: NetworkLike, model: AbstractModel, initial: StartLike = 0.5) -> Values:
    """N_eff times the entropy of the exact conserved quantity. It warns where that is doubtful."""
    return MeetingSystem(net, model).consensus_time(initial)


@precisely
def selection_slope(net: NetworkLike, model: AbstractModel) -> Values:
    """The exact derivative in `selection`, at 1, of a random mutant's chance of winning."""
    system = MeetingSystem(net, model)
    return (system.weights[:, None] * system.copying * system.times).sum() / system.net.num_nodes
