"""Exact answers: from the full chain on small networks, and from linear systems at any size.

The full chain covers up to 16 nodes. Called plainly, these functions work in float64 and
return NumPy values. All but `survival` and `distribution` also work under `jit`, `vmap` and
`grad`, in the caller's precision, through a callback to SciPy's solvers. `**options` are the
`zealots`, `noise`, `noise_shares`, `adoption` and `selection` of `simulate`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._base.checks import count, is_concrete, real, require
from ._network.network import as_network
from ._network.reach import common_source, require_one_source
from ._process import conserved
from ._process.linear import invariant, solve
from ._process.models import AbstractModel, as_model
from ._process.options import OPTION_NAMES, parse_options
from ._process.rates import rates_of
from ._process.starts import State, as_mean_start
from ._theory.full_chain import FullChain
from ._theory.precision import precisely

__all__ = [
    "consensus_time",
    "conserved_weights",
    "distribution",
    "exit_probability",
    "stationary",
    "survival",
]


@precisely
def conserved_weights(net: Any, model: AbstractModel) -> Any:
    """The probability z_i that node i's opinion wins; sum_i z_i x_i is conserved on average."""
    return _System(net, model, 0.5, {}).weights()


@precisely
def exit_probability(
    net: Any, model: AbstractModel, initial: Any = 0.5, *, opinion: int = 1, **options: Any
) -> Any:
    """The probability that `opinion` wins. Any size, unless there is selection."""
    system, opinion = _System(net, model, initial, options), count(opinion, "opinion", 0)
    if system.options.adoption is not None:
        chain = system.absorbing_chain()
        return jnp.sum(chain.start(system.initial) * chain.wins(opinion))
    if system.options.used:
        system.require_consensus()
        return jnp.asarray(system.options.zealots.max() == opinion, float)
    return jnp.sum(system.weights() * system.initial.chance(system.net.num_nodes, opinion))


@precisely
def consensus_time(
    net: Any, model: AbstractModel, initial: Any = 0.5, *, winner: int | None = None, **options: Any
) -> Any:
    """The mean consensus time, from the full chain; with `winner`, given that it wins."""
    system = _System(net, model, initial, options)
    chain = system.absorbing_chain()
    if winner is not None:
        winner = count(winner, "winner", 0)
        law = chain.start(system.initial, winner if system.lumps else None)
        wins = chain.wins(1 if system.lumps else winner)
        chance = jnp.sum(law * wins)
        chance = require(chance, chance > 0, f"Opinion {winner} cannot win from this start.")
        return jnp.sum(law * chain.until_consensus(wins)) / chance
    if not system.lumps:
        return jnp.sum(
            chain.start(system.initial) * chain.until_consensus(jnp.ones(len(chain.states)))
        )
    # E[T] is the sum over opinions of E[T; it wins], and each sees the rest as one.
    laws = sum(chain.start(system.initial, q) for q in system.present())
    return jnp.sum(laws * chain.until_consensus(chain.wins(1)))


@precisely
def survival(
    net: Any,
    model: AbstractModel,
    times: Any,
    initial: Any = 0.5,
    *,
    winner: int | None = None,
    **options: Any,
) -> Any:
    """P(T > t) at each of `times`; with `winner`, P(T > t and that opinion wins)."""
    system, moments = _System(net, model, initial, options), _times(times)
    system.require_host()
    chain = system.absorbing_chain()
    weight: Any
    if system.lumps:
        winners = system.present() if winner is None else [winner]
        law, weight = sum(chain.start(system.initial, q) for q in winners), chain.wins(1)
    else:
        law, weight = chain.start(system.initial), 1 if winner is None else chain.wins(winner)
    mass = float(np.sum(law))
    laws = mass * chain.evolve(np.asarray(law)[None] / mass, moments.ravel())[:, 0]
    return (laws @ (np.asarray(weight) * ~chain.agreed)).reshape(moments.shape)


@precisely
def distribution(
    net: Any, model: AbstractModel, times: Any, initial: Any = 0.5, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Every state, as a row of opinions, and its probability at each of `times`."""
    system, moments = _System(net, model, initial, options), _times(times)
    system.require_host()
    chain = FullChain(system.rates, system.options, system.opinions)
    laws = chain.evolve(np.asarray(chain.start(system.initial))[None], moments.ravel())
    return chain.states, laws.reshape(*moments.shape, len(chain.states))


@precisely
def stationary(net: Any, model: AbstractModel, *, opinions: int = 2, **options: Any) -> Any:
    """Under zealots or noise, the long-run probability [node, opinion].

    Any size, unless there is selection. `opinions` is the least number of opinions in play.
    """
    initial = State(np.zeros(1, int), count(opinions, "opinions", 2))
    return _System(net, model, initial, options).stationary()


def _times(times: Any) -> np.ndarray:
    if not is_concrete(times):
        raise TypeError("The times cannot be traced: this function runs on the host.")
    moments = np.asarray(real(times, "times", None))
    if np.any(moments < 0):
        raise ValueError("times must not be negative.")
    return moments


class _System:
    def __init__(self, net: Any, model: Any, initial: Any, options: dict[str, Any]) -> None:
        net, model = as_network(net), as_model(model)
        self.net, self.model, self.initial = net, model, as_mean_start(initial, net)
        if unknown := set(options) - set(OPTION_NAMES):
            raise TypeError(f"{unknown.pop()} is not an option here. They are {OPTION_NAMES}.")
        self.options = parse_options(net, self.initial, **options)
        self.rates = rates_of(net, model)
        self.concrete = is_concrete(self.rates, self.initial, self.options)
        self.opinions = self.options.num_opinions or 2
        self.lumps = self.opinions > 2 and not self.options.used
        valid = self.initial.valid(net.num_nodes) & self.options.valid()
        self._require(
            valid & jnp.all(self.rates.log_rate < jnp.inf), "A traced argument is out of range."
        )

    def _require(self, condition: Any, message: str) -> None:
        self.rates = require(self.rates, condition, message)

    def _zealots(self) -> np.ndarray | None:
        return None if self.options.zealots is None else self.options.zealots >= 0

    def require_host(self) -> None:
        if not self.concrete:
            raise TypeError("This function runs on the host, outside jit, vmap and grad.")

    def require_one_source(self) -> None:
        firing = self.rates.log_rate > -jnp.inf
        if is_concrete(firing, self.net):
            require_one_source(self.net, np.asarray(firing), self._zealots())
        else:
            joined = common_source(self.rates.arcs, firing, self._zealots())[1]
            self._require(joined, "Consensus is not certain: there are several source components.")

    def require_consensus(self) -> None:
        if endless := self.options.endless():
            raise ValueError(f"Use stationary or distribution instead: {endless}.")
        self._require(self.options.all_adoptable(), "The adoption matrix must be positive.")
        self.require_one_source()

    def present(self) -> list[int]:
        if isinstance(self.initial, State):
            return np.unique(self.initial.opinions).tolist()
        return list(range(self.opinions))

    def weights(self) -> Array:
        self.require_one_source()
        return conserved.conserved_weights(self.net, self.model, self.rates)

    def absorbing_chain(self) -> FullChain:
        self.require_consensus()
        return FullChain(self.rates, self.options, 2 if self.lumps else self.opinions)

    def stationary(self) -> Array:
        options, size = self.options, self.net.num_nodes
        if options.noise is None:
            if options.zealots is None:
                raise ValueError(
                    "Without zealots or noise the run ends in consensus: use exit_probability."
                )
            self.require_one_source()
        if options.adoption is not None:
            chain = FullChain(self.rates, options, self.opinions)
            root, unique = common_source(chain.moves, chain.rate > 0)
            rate = require(
                chain.rate, unique, "The long-run state depends on the start: use distribution."
            )
            law = invariant(chain.moves, rate, root)
            holds = chain.states[:, :, None] == np.arange(self.opinions)
            return jnp.sum(jnp.where(holds, law[:, None, None], 0), axis=0)
        held = np.full(size, -1) if options.zealots is None else options.zealots
        noise = 0.0 if options.noise is None else options.noise
        shares = np.zeros(self.opinions) if options.noise is None else options.noise_shares
        arcs = self.rates.arcs
        rate = jnp.where(jnp.asarray(held >= 0)[arcs.copier], 0, jnp.exp(self.rates.log_rate))
        leak = jnp.where(held >= 0, jnp.ones(()), noise)
        inflows = (
            jnp.where(held >= 0, (held == q) * 1.0, noise * shares[q]) for q in range(self.opinions)
        )
        return jnp.stack([solve(arcs, rate, leak, inflow) for inflow in inflows], axis=1)
