"""Exact answers: from the full chain on small networks, and from linear systems at any size.

The full chain lists every state of the nodes that are not zealots. It is limited to 65,536 states,
which is 16 such nodes with two opinions, and to 64 nodes in all.

Called plainly, these functions work in float64 and return NumPy values. All but `survival` and
`distribution` also work under `jit`, `vmap` and `grad`, in the caller's precision. Their linear
systems are then solved by a callback to SciPy, except in `mean_state`, which stays in JAX. A fault
in traced values raises an error at run time.

`initial` is as in `simulate`: a chance of holding 1, a start such as `Exactly` or `Seeds`, or an
opinion for each node. An array of floats in [0, 1] gives each node's chance of holding 1, and a
traced array is always read that way. `**options` are the `zealots`, `noise`, `noise_shares`,
`adoption`, `selection` and `rule` of `simulate`. Times are in sweeps, unless `time_unit` is given.

All but `conserved_weights` also take `update="synchronous"`. The full chain is then limited to
1,024 states, which is 10 nodes that are not zealots with two opinions.

All but `stationary` also take a `TemporalNetwork`, and give the answer for a run from its start.
Its full chain is limited to 1,024 states, and nothing about it calls back to SciPy.
"""

from typing import Unpack

import numpy as np

from ._base.arrays import floats
from ._base.checks import count, is_concrete, real, require
from ._base.machine import require_memory
from ._base.types import RealLike, RealsLike, Values
from ._network.network import NetworkLike
from ._network.temporal.network import TemporalNetwork
from ._process.abstract_model import AbstractModel
from ._process.options import OptionArguments
from ._process.starts import Shares, StartLike, node_chances
from ._theory.exact_system import ExactSystem
from ._theory.precision import precisely
from ._theory.temporal_system import exact_system

__all__ = [
    "consensus_time",
    "conserved_weights",
    "distribution",
    "exit_probability",
    "mean_state",
    "stationary",
    "survival",
]

# `mean_state` needs a float64 array [node, opinion] for each time, and about this many to work in.
_WORKING_ARRAYS = 12
_FLOAT_BYTES = 8


@precisely
def conserved_weights(
    net: NetworkLike | TemporalNetwork, model: AbstractModel, *, time_unit: RealLike = 1.0
) -> Values:
    """The probability z_i that the opinion of node i wins, on a network of any size.

    If x_i says whether node i holds some opinion, the mean of `sum_i z_i x_i` does not change with
    time. The weights solve

        z_i sum_j c[i,j] = sum_j z_j c[j,i]

    They come from the model's closed form if it has one and the network is undirected, and from a
    sparse linear solve otherwise. On a temporal network they are the weights at its start, which
    come back after each whole period.

    Args:
        net: The network.
        model: Who copies whom.
        time_unit: The length of a sweep in your unit of time. Only a temporal network heeds it.

    Returns:
        One weight for each node. They sum to 1.

    Raises:
        ValueError: If consensus is not certain, as on a disconnected network.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        weights = jv.exact.conserved_weights(net, jv.Fitness(0.5))
        most_influential = net.labels[weights.argmax()]
        ```
    """
    return exact_system(net, model, 0.5, {}, time_unit).checked_conserved_weights()


@precisely
def exit_probability(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    initial: StartLike = 0.5,
    *,
    opinion: int = 1,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> Values:
    """The probability that an opinion wins.

    Under plain copying it is `sum_i z_i x_i`, where z are the `conserved_weights` and x_i is the
    chance that node i starts with the opinion. That holds at any size. With selection, adoption or
    a rule, it comes from the full chain. A chain that freezes under a rule is won by nobody.

    Args:
        net: The network.
        model: Who copies whom.
        initial: The start. By default each node holds 1 with chance one half.
        opinion: The opinion that is to win.
        time_unit: The length of a sweep in your unit of time.
        **options: `zealots` who agree, `selection`, `adoption`, `rule` or `update`, as in
            `simulate`.

    Returns:
        A single probability.

    Raises:
        ValueError: If the network or the options rule out a certain consensus, or the full chain is
            needed and is too large.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, jv.Moran(), jv.Seeds([33]))
        ```
    """
    system = exact_system(net, model, initial, options, time_unit)
    system.require_an_end()
    opinion = count(opinion, "opinion", least=0)

    if system.may_cycle() or not system.options.only_copies:
        chain = system.absorbing_chain()
        return (chain.initial_law(system.start) * chain.wins(opinion)).sum()

    if system.options.noise is not None or system.options.zealots is not None:
        # This refuses noise and zealots who disagree, which leaves zealots who are sure to win.
        system.require_consensus()
        assert system.options.zealots is not None
        return floats(system.options.zealots.max() == opinion)

    weights = system.checked_conserved_weights()
    return (weights * node_chances(system.start, system.net, opinion)).sum()


@precisely
def consensus_time(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    initial: StartLike = 0.5,
    *,
    winner: int | None = None,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> Values:
    """The mean time to consensus, from the full chain.

    With G the generator of the chain, the mean times T from its states solve `G T = -1`, with T = 0
    in consensus. They are averaged over the start. Without options, any number of opinions costs no
    more states than two.

    Args:
        net: The network, of up to 16 nodes that are not zealots. The limit is lower under
            synchronous updates, and if there are both options and more than two opinions.
        model: Who copies whom.
        initial: The start. By default each node holds 1 with chance one half.
        winner: If it is given, the mean is over only the chains that this opinion wins.
        time_unit: The length of a sweep in your unit of time.
        **options: `zealots` who agree, `selection`, `adoption`, `rule` or `update`, as in
            `simulate`.

    Returns:
        A single time.

    Raises:
        ValueError: If the chain is too large, consensus is not certain, or `winner` cannot win.
            Under a rule that can freeze, the mean is finite only given a `winner`.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        time = jv.exact.consensus_time(paw, jv.Voter())
        fixation_time = jv.exact.consensus_time(paw, jv.Moran(), jv.Exactly(1), winner=1)
        ```
    """
    system = exact_system(net, model, initial, options, time_unit)
    system.require_an_end()
    return _sweeps_to_consensus(system, winner) * system.time_unit


def _sweeps_to_consensus(system: ExactSystem, winner: int | None) -> Values:
    chain = system.absorbing_chain()

    # E[T; an opinion wins] is the mean integral, until consensus, of its chance to win.
    if winner is not None:
        winner = count(winner, "winner", least=0)
        law = chain.initial_law(system.start, lumped=winner if system.lumps else None)
        wins = chain.wins(1 if system.lumps else winner)
        chance = law @ wins
        chance = require(chance, chance > 0, f"Opinion {winner} cannot win from this start.")
        return law @ chain.until_consensus(wins) / chance
    if system.lumps:
        return (system.lumped_law(chain) * chain.until_consensus(chain.wins(1))).sum()

    law = chain.initial_law(system.start)
    if system.options.may_miss_consensus:
        may_freeze = chain.leading_to(chain.ended & ~chain.agreed) & (law > 0)
        cause = "synchronous updates" if system.options.synchronous else "this rule"
        message = (
            f"Under {cause} a chain can freeze or never settle, so the mean time is infinite. Use "
            "survival, exit_probability, or winner= for the mean time given that one opinion wins."
        )
        law = require(law, ~may_freeze.any(), message)
    return law @ chain.until_consensus(np.ones(len(chain.states)))


@precisely
def survival(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    *,
    winner: int | None = None,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> Values:
    """The probability `P(T > t)` that there is no consensus yet, from the full chain.

    It does not work under `jit`, `vmap` or `grad`.

    Args:
        net: The network, of up to 16 nodes that are not zealots. The limit is lower under
            synchronous updates, and if there are both options and more than two opinions.
        model: Who copies whom.
        times: The times t: one number, or an array of any shape and order.
        initial: The start. By default each node holds 1 with chance one half.
        winner: If it is given, the result is `P(T > t and this opinion wins)`. Divide by
            `exit_probability` for the law of T given that it wins.
        time_unit: The length of a sweep in your unit of time.
        **options: `zealots` who agree, `selection`, `adoption`, `rule` or `update`, as in
            `simulate`.

    Returns:
        The probabilities, in the shape of `times`.

    Raises:
        ValueError: If the chain is too large, the network or the options rule out a certain
            consensus, or a time is negative or too long to reach.
        TypeError: If anything is traced.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        undecided = jv.exact.survival(paw, jv.Voter(), [1, 2, 5])
        ```
    """
    system = exact_system(net, model, initial, options, time_unit)
    times = _concrete_sweeps(system, times)
    if winner is not None:
        system.require_an_end()
        winner = count(winner, "winner", least=0)
    chain = system.absorbing_chain()

    # Each state short of consensus counts by the chance that it leads to the end in question.
    if system.lumps:
        law = system.lumped_law(chain, winner)
        counted = chain.wins(1)
    else:
        law = chain.initial_law(system.start)
        counted = np.ones(len(law)) if winner is None else chain.wins(winner)

    # A sum of lumped laws has a mass above 1, and `evolve` clips its results to [0, 1].
    mass = float(np.sum(law))
    undecided = chain.undecided(np.asarray(law) / mass, times.ravel(), np.asarray(counted))
    return mass * undecided.reshape(times.shape)


@precisely
def distribution(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    *,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of every state of the network at given times, from the full chain.

    This is `p(t) = p(0) exp(G t)`, where G is the generator. Consensus need not be certain. It does
    not work under `jit`, `vmap` or `grad`.

    Args:
        net: The network. It may have up to 65,536 states.
        model: Who copies whom.
        times: The times: one number, or an array of any shape and order.
        initial: The start. By default each node holds 1 with chance one half.
        time_unit: The length of a sweep in your unit of time.
        **options: `zealots`, `noise`, `noise_shares`, `selection`, `adoption`, `rule` or `update`,
            as in `simulate`.

    Returns:
        A pair of arrays. The first has the opinions `[state, node]` of every state. The second has
        their probabilities, with the axes of `times` and then one for the state.

    Raises:
        ValueError: If the chain is too large, or a time is negative or too long to reach.
        TypeError: If anything is traced.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        states, chances = jv.exact.distribution(paw, jv.Voter(), 2.0, 0.3, rule=jv.Majority())
        mean_share = chances @ states.mean(axis=1)
        ```
    """
    system = exact_system(net, model, initial, options, time_unit)
    times = _concrete_sweeps(system, times)

    chain = system.full_chain(system.opinions)
    laws = chain.evolve(np.asarray(chain.initial_law(system.start)), times.ravel())
    return chain.states, laws.reshape(*times.shape, len(chain.states))


@precisely
def mean_state(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    *,
    time_unit: RealLike = 1.0,
    **options: Unpack[OptionArguments],
) -> Values:
    """The probability that each node holds each opinion at given times, on a network of any size.

    For each opinion, the chance x_i that a node other than a zealot holds it obeys

        dx_i/dt = sum_j c[i,j] (x_j - x_i) + noise (share - x_i)

    where `share` is the opinion's entry of `noise_shares`. It is solved by an iteration whose
    rounds cost O(edges). The result is differentiable in the start, the rates, the noise and the
    times.

    Args:
        net: The network.
        model: Who copies whom.
        times: The times: one number, or an array of any shape and order.
        initial: The start. By default each node holds 1 with chance one half.
        time_unit: The length of a sweep in your unit of time.
        **options: `zealots`, `noise`, `noise_shares` or `update`, as in `simulate`. Under
            synchronous updates, neither `times` nor `time_unit` can be traced.

    Returns:
        The probabilities, with the axes of `times` and then `[node, opinion]`.

    Raises:
        ValueError: With selection, adoption or a rule, for which the equation is not closed, or if
            a time is negative or too long to reach.
        MemoryError: If the result cannot fit in memory.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        chances = jv.exact.mean_state(net, jv.Voter(), [1, 10], jv.Seeds([0]), noise=0.01)
        share_of_one = chances[:, :, 1].mean(axis=1)
        ```
    """
    system = exact_system(net, model, initial, options, time_unit)
    times = real(times, "times", ndim=None)
    if not system.options.only_copies:
        raise ValueError(
            "Under selection or a rule the mean opinions obey no closed equation. Use "
            "distribution on a small network, or simulate with observe=."
        )
    times = system.checked_times(times)

    array_bytes = _FLOAT_BYTES * system.size * system.opinions
    needed_bytes = (times.size + _WORKING_ARRAYS) * array_bytes
    require_memory(needed_bytes, "The mean state", "Use fewer times or opinions.")
    return system.mean_state(times.ravel()).reshape(*times.shape, system.size, system.opinions)


@precisely
def stationary(
    net: NetworkLike, model: AbstractModel, *, opinions: int = 2, **options: Unpack[OptionArguments]
) -> Values:
    """The long-run probability that each node holds each opinion.

    It is for a process that forgets its start: one with zealots, noise, or a rule that never
    settles. If nodes only copy, it is the fixed point of the equation of `mean_state`, at any size.
    With selection, adoption or a rule, it comes from the full chain.

    Args:
        net: The network.
        model: Who copies whom.
        opinions: The least number of opinions in play. There are more if the options name more.
        **options: `zealots`, `noise`, `noise_shares`, `selection`, `adoption`, `rule` or `update`,
            as in `simulate`.

    Returns:
        The probabilities `[node, opinion]`.

    Raises:
        ValueError: If the long-run state depends on the start, or the full chain is needed and is
            too large.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        support = jv.exact.stationary(net, jv.Voter(), zealots={0: 1, 33: 0})[:, 1]
        ```
    """
    # The start serves only to say how many opinions are in play.
    number = count(opinions, "opinions", least=2)
    any_start = Shares(np.full(number, 1 / number))
    return exact_system(net, model, any_start, options).stationary()


def _concrete_sweeps(system: ExactSystem, times: RealLike | RealsLike) -> np.ndarray:
    if not is_concrete(times):
        raise TypeError("The times cannot be traced: this function runs on the host.")
    times = system.checked_times(real(times, "times", ndim=None))
    system.require_host()
    return np.asarray(times / system.time_unit)
