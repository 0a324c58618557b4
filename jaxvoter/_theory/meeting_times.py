"""The mean time for walkers from each pair of nodes to meet, and the theory that follows from it.

Two opinions have one origin once the walkers that trace them back in time have met. With the total
rates `r_i = Σ_j c[i,j]`, conditioning on the first hop gives the mean time for that:

    (r_i + r_j) τ_ij = 1 + Σ_l c[i,l] τ_lj + Σ_l c[j,l] τ_il,    τ_ii = 0.

This is the standard equation of coalescing random walks, and `meeting_solver.py` solves it exactly.
The approximation comes after. If the walkers forget their starts long before they meet, consensus
follows the diffusion of `diffusion.py`, with the exact conserved weights z and

    N_eff = 2 Σ_ij z_i z_j τ_ij.
"""

import numpy as np

from .._base.arrays import namespace, quietly
from .._base.checks import is_concrete, require, warn
from .._base.machine import require_memory
from .._base.types import Values
from .._network.network import Network, NetworkLike, as_network
from .._process.abstract_model import AbstractModel
from .._process.process import Process
from .._process.starts import StartLike, as_mean_start
from . import diffusion
from .meeting_solver import solve
from .pair_closure import INSTEAD

# The cost grows as N³, and 5,000 nodes already take five minutes of one core and 2 GB.
MAX_NODES = 6000
# The solver holds at least this many N x N matrices of float64 at once.
_MATRICES = 8

# Past each of these limits, the theory was over 10% off on some networks.
_FEW_SWEEPS = 16  # the least N_eff, in updates of the median node
_MAX_SPREAD = 0.4  # the standard deviation of the meeting times, over their mean
_MAX_LONGEST = 1.7  # the longest meeting time, over the mean
_MAX_MIXING = 0.24  # the time in which a walker forgets its start, over N_eff

# A smaller denominator of the critical ratio may be rounding, and even its sign is unknown.
_LEAST_BENEFIT_IN_FLOAT32 = 1e-4
_LEAST_BENEFIT_IN_FLOAT64 = 1e-8
_TOO_NEAR_A_POLE = (
    "The critical ratio is too large for float32 to tell it from infinity, as it is near a star. "
    "Turn on jax_enable_x64, or call critical_ratio outside jit, vmap and grad."
)


class MeetingSystem:
    """The meeting times of one model on one network.

    Attributes:
        net: The network.
        weights: The exact conserved weight z_i of each node.
        copying: The rates c[i,j], as a dense matrix.
        times: The mean meeting times τ_ij.
        effective_size: N_eff.
    """

    @quietly
    def __init__(self, net: NetworkLike, model: AbstractModel) -> None:
        self.net = as_network(net)
        _check_size(self.net)

        process = Process(self.net, model)
        process.require_one_source()
        self.weights = process.conserved_weights()
        log_rate = process.with_checked_weights(process.rates.log_rate)

        arcs = self.net.adjacency
        solution = solve(arcs.copier, arcs.source, log_rate, self.weights)
        times = require(
            solution.times,
            solution.reversible,
            f"Meeting times need reversible rates, and these are not. {INSTEAD}",
        )
        self.times = require(
            times,
            solution.accurate,
            "The rates are too uneven, or the network too nearly disconnected, for meeting times "
            "in this precision. Use milder parameters; under a trace, turn on jax_enable_x64.",
        )
        self.copying = solution.copying
        self._decay_rates = solution.decay_rates
        self.effective_size = 2 * (self.weights[:, None] * self.times * self.weights[None]).sum()

    def consensus_time(self, initial: StartLike) -> Values:
        """The mean time to consensus from `initial`, with a warning for each of the `doubts`."""
        for doubt in self.doubts():
            warn(f"{doubt} {INSTEAD}")
        start = as_mean_start(initial, self.net)
        omega = diffusion.opinion_weights(start, self.weights, self.net.num_nodes)
        return self.effective_size * diffusion.mean_time(omega)

    def critical_ratio(self) -> Values:
        """t_2 / (t_3 - t_1) of `meeting.critical_ratio`. Every node must act at rate 1.

        The t_n are of the order of N, and nearly cancel. The equation of the meeting times turns
        them into sums over the steps in which two walkers from one node meet again, which do not.
        """
        walk = self.copying
        remeeting = 1 + 2 * (walk * self.times).sum(axis=1)
        # This sum is exactly 1. Dividing by it removes most of the solver's rounding.
        remeeting = remeeting / (self.weights**2 * remeeting).sum()
        back_in_two_steps = (walk * walk.T).sum(axis=1)
        cost = (self.weights * remeeting).sum() - 2
        benefit = (self.weights * remeeting * back_in_two_steps).sum() - 2

        xp = namespace(benefit)
        if benefit.dtype != np.float64:
            is_resolved = xp.abs(benefit) >= _LEAST_BENEFIT_IN_FLOAT32
            return cost / require(benefit, is_resolved, _TOO_NEAR_A_POLE)
        is_zero = xp.abs(benefit) < _LEAST_BENEFIT_IN_FLOAT64
        return xp.where(is_zero, np.inf, cost / xp.where(is_zero, 1, benefit))

    def doubts(self) -> list[str]:
        """Reasons to distrust the consensus time. They are known only outside a trace."""
        if not is_concrete(self.times):
            return []

        median_rate = np.median(self.copying.sum(axis=1))
        if self.effective_size * median_rate < _FEW_SWEEPS:
            return ["Consensus takes only a few sweeps here, so the meeting theory may be far off."]

        # Weighted by z_i z_j, the times have the mean N_eff / 2.
        relative_times = self.times / (self.effective_size / 2)
        mean_square = self.weights @ relative_times**2 @ self.weights
        if mean_square > 1 + _MAX_SPREAD**2 or relative_times.max() > _MAX_LONGEST:
            return [
                "Some pairs take much longer to meet than others, as on a ring, along a chain or "
                "across a bottleneck, so the meeting theory may be far off."
            ]

        # Σ exp(-λ t) is the number of walkers, one from each node, that are at their starts at the
        # time t, beyond those there by chance. The starts are forgotten once it falls below 1. A
        # few slow nodes hold that back, although they hardly move the mean meeting times.
        lingering = np.exp(-self._decay_rates * _MAX_MIXING * self.effective_size).sum()
        if lingering > 1:
            return [
                "Some nodes keep their first opinions for much of the time to consensus, so the "
                "meeting theory may be too low."
            ]
        return []


def _check_size(net: Network) -> None:
    """Refuse a network that the dense solver cannot take."""
    if net.adjacency.nodes is not None:
        raise ValueError("Meeting times take one network at a time, and not a stack.")
    if not 2 <= net.num_nodes <= MAX_NODES:
        raise ValueError(
            f"Meeting times are for 2 to {MAX_NODES:,} nodes, since they cost N^3, and this "
            f"network has {net.num_nodes:,}. {INSTEAD}"
        )
    matrix_bytes = 8 * net.num_nodes**2
    require_memory(_MATRICES * matrix_bytes, "Solving for meeting times", INSTEAD)
