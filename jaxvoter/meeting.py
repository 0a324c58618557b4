"""Exact meeting times of pairs of walkers, and the theory of consensus that follows from them.

Trace two opinions back in time, as walkers that hop from node i to node j at the rate c[i,j] at
which i copies j. The opinions have one origin once the walkers have met. With `r_i = Σ_j c[i,j]`,
the mean time for that obeys the equation of coalescing random walks:

    (r_i + r_j) τ_ij = 1 + Σ_l c[i,l] τ_lj + Σ_l c[j,l] τ_il,    τ_ii = 0.

This sees every loop of the network, so the theory holds on clustered and spatial networks, where
`jaxvoter.hmf` and `jaxvoter.pair` do not. It needs reversible rates, and costs O(N³) in time and
O(N²) in memory. The limit is 6,000 nodes, and 1,000 take about a second.

Everything works under `jit`, `vmap` and `grad`, in the model's parameters, in the weights of
`Network.with_weights` and in `initial`. Untraced calls work in float64 and return NumPy values.
"""

from ._base.types import Values
from ._network.network import NetworkLike
from ._process.abstract_model import AbstractModel
from ._process.models import Voter
from ._process.starts import StartLike
from ._theory.meeting_times import MeetingSystem
from ._theory.precision import precisely

__all__ = ["consensus_time", "critical_ratio", "effective_size", "selection_slope", "times"]


@precisely
def times(net: NetworkLike, model: AbstractModel) -> Values:
    """The exact mean time τ_ij for walkers from nodes i and j to meet.

    Args:
        net: A connected network of 2 to 6,000 nodes, which may be weighted. It cannot be a stack.
        model: Who copies whom, such as `Voter()`. Its rates must be reversible.

    Returns:
        A symmetric array [node, node] of times in sweeps, with zeros on its diagonal.

    Raises:
        ValueError: If the network is too large or is disconnected, or if the rates are not
            reversible or are too uneven for the precision.
        MemoryError: If the matrices cannot fit in memory.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        longest = jv.meeting.times(net, jv.Voter()).max()
        ```
    """
    return MeetingSystem(net, model).times


@precisely
def effective_size(net: NetworkLike, model: AbstractModel) -> Values:
    """The effective size `N_eff = 2 Σ_ij z_i z_j τ_ij`, which sets the time scale of consensus.

    Here z_i is the exact chance that node i's opinion wins.

    Args:
        net: A connected network of 2 to 6,000 nodes, which may be weighted.
        model: Who copies whom, such as `Voter()`. Its rates must be reversible.

    Returns:
        N_eff, as a scalar in sweeps.

    Raises:
        ValueError: Where `times` does.

    Example:
        ```python
        size = jv.meeting.effective_size(jv.read_network("examples/karate.txt"), jv.Moran())
        ```
    """
    return MeetingSystem(net, model).effective_size


@precisely
def consensus_time(net: NetworkLike, model: AbstractModel, initial: StartLike = 0.5) -> Values:
    """The mean time to consensus.

    It is `-N_eff Σ_q (1 - ω_q) ln(1 - ω_q)`, as in mean field, but with this theory's N_eff and
    with the exact chance ω_q that opinion q wins.

    Unlike the meeting times, this is an approximation: it supposes that walkers forget their starts
    long before they meet. An untraced call warns if N_eff is under 16 updates of the median node,
    if the meeting times are widely spread, as on a ring or across a bottleneck, or if the walkers
    are slow to forget their starts. Without a warning it can still be about 15% too low.

    Args:
        net: A connected network of 2 to 6,000 nodes, which may be weighted.
        model: Who copies whom, such as `Voter()`. Its rates must be reversible.
        initial: Any start that `simulate` takes, or each node's chance of holding opinion 1.

    Returns:
        The mean time, as a scalar in sweeps.

    Raises:
        ValueError: Where `times` does.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        time = jv.meeting.consensus_time(net, jv.Fitness(1.0))
        ```
    """
    return MeetingSystem(net, model).consensus_time(initial)


@precisely
def selection_slope(net: NetworkLike, model: AbstractModel) -> Values:
    """How much weak selection helps a single mutant that is placed at random.

    Without selection, the mutant wins with probability 1 / N. The exact derivative of that chance
    in the `selection` of `simulate`, at 1, is

        (1 / N) Σ_ij z_i c[i,j] τ_ij.

    Args:
        net: A connected network of 2 to 6,000 nodes, which may be weighted.
        model: Who copies whom, such as `Voter()`. Its rates must be reversible.

    Returns:
        The derivative, as a scalar.

    Raises:
        ValueError: Where `times` does.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        slope = jv.meeting.selection_slope(net, jv.Moran())
        chance = 1 / net.num_nodes + 0.01 * slope  # with selection=1.01
        ```
    """
    system = MeetingSystem(net, model)
    return (system.weights[:, None] * system.copying * system.times).sum() / system.net.num_nodes


@precisely
def critical_ratio(net: NetworkLike) -> Values:
    """The ratio of benefit to cost above which death-birth updating favours cooperation.

    A cooperator pays a cost c, and its neighbours share in a benefit b. A node's payoff is the mean
    over its neighbours, by the weights of the edges. Under weak selection, a cooperator placed at
    random fixes with a chance above 1 / N exactly if b / c exceeds (Allen et al. 2017)

        t_2 / (t_3 - t_1),    where t_n = Σ_ij z_i (Pⁿ)_ij τ_ij.

    Here P is the walk of `Voter()`, z its stationary law, and τ its meeting times.

    Args:
        net: A connected, undirected network of 2 to 6,000 nodes, which may be weighted.

    Returns:
        The ratio, as a scalar. A negative one means that no benefit makes cooperation pay, and that
        spite is favoured if b / c lies below it. It is infinite if b makes no difference, as on a
        star, and its gradient is then zero. Under a trace in float32, a network that is nearly such
        a one may get only two right digits, and one that is nearer still is an error at run time.

    Raises:
        ValueError: Where `times` does.

    Example:
        ```python
        ratio = jv.meeting.critical_ratio(jv.read_network("examples/karate.txt"))
        ```
    """
    return MeetingSystem(net, Voter()).critical_ratio()
