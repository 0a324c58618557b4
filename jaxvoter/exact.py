"""Exact answers: from the full chain on small networks, and from linear systems at any size.

The full chain covers up to 16 nodes. Called plainly, these functions work in float64 and
return NumPy values. All but `survival` and `distribution` also work under `jit`, `vmap` and
`grad`, in the caller's precision, through a callback to SciPy's solvers. `**options` are the
`zealots`, `noise`, `noise_shares`, `adoption`, `selection` and `rule` of `simulate`.
"""

from typing import Any, Unpack

import numpy as np
from jax import lax

from ._base.arrays import floats, gather, namespace
from ._base.checks import count, is_concrete, real, require
from ._base.machine import require_memory
from ._base.types import RealLike, RealsLike, Values
from ._network.network import NetworkLike, as_network
from ._network.reach import common_source, source_nodes
from ._network.stack import without_spares
from ._process.linear import invariant, solve
from ._process.models import AbstractModel
from ._process.options import OptionArguments
from ._process.process import Process
from ._process.starts import Shares, StartLike, State, as_mean_start, node_chances
from ._theory.full_chain import FullChain
from ._theory.node_equation import Flow
from ._theory.precision import precisely

__all__ = [
    "consensus_time",
    "conserved_weights",
    "distribution",
    "exit_probability",
    "mean_state",
    "stationary",
    "survival",
]
_MAY_FREEZE = (
    "Under this rule a chain can freeze or never settle, so the mean time is infinite. Use "
    "survival, exit_probability, or winner= for the mean time given that one opinion wins."
)


@precisely
def conserved_weights(net: NetworkLike, model: AbstractModel) -> Values:
    """The probability z_i that node i's opinion wins; sum_i z_i x_i is conserved on average."""
    return _System(net, model, 0.5, {}).weights()


@precisely
def exit_probability(
    net: NetworkLike,
    model: AbstractModel,
    initial: StartLike = 0.5,
    *,
    opinion: int = 1,
    **options: Unpack[OptionArguments],
) -> Values:
    """The probability that `opinion` wins. Any size, unless there is selection or a rule."""
    system, opinion = _System(net, model, initial, options), count(opinion, "opinion", 0)
    if not system.options.only_copies:
        chain = system.absorbing_chain()
        return (chain.start(system.start) * chain.wins(opinion)).sum()
    if system.options.used:
        system.require_consensus()
        return floats(system.options.zealots.max() == opinion)
    return (system.weights() * node_chances(system.start, system.net, opinion)).sum()


@precisely
def consensus_time(
    net: NetworkLike,
    model: AbstractModel,
    initial: StartLike = 0.5,
    *,
    winner: int | None = None,
    **options: Unpack[OptionArguments],
) -> Values:
    """The mean consensus time, from the full chain; with `winner`, given that it wins."""
    system = _System(net, model, initial, options)
    chain = system.absorbing_chain()
    if winner is not None:
        winner = count(winner, "winner", 0)
        law = chain.start(system.start, winner if system.lumps else None)
        wins = chain.wins(1 if system.lumps else winner)
        chance = law @ wins
        chance = require(chance, chance > 0, f"Opinion {winner} cannot win from this start.")
        return law @ chain.until_consensus(wins) / chance
    if not system.lumps:
        law = chain.start(system.start)
        if system.options.response is not None:
            risky = chain.leading_to(chain.ended & ~chain.agreed) & (law > 0)
            law = require(law, ~risky.any(), _MAY_FREEZE)
        return law @ chain.until_consensus(np.ones(len(chain.states)))
    # E[T] is the sum over opinions of E[T; it wins], and each sees the rest as one.
    laws = sum(chain.start(system.start, q) for q in system.present())
    return (laws * chain.until_consensus(chain.wins(1))).sum()


@precisely
def survival(
    net: NetworkLike,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    *,
    winner: int | None = None,
    **options: Unpack[OptionArguments],
) -> Values:
    """P(T > t) at each of `times`; with `winner`, P(T > t and that opinion wins)."""
    system, moments = _System(net, model, initial, options), _times(times)
    system.require_host()
    chain = system.absorbing_chain()
    weight: Any
    if system.lumps:
        winners = system.present() if winner is None else [winner]
        law, weight = sum(chain.start(system.start, q) for q in winners), chain.wins(1)
    else:
        law, weight = chain.start(system.start), 1 if winner is None else chain.wins(winner)
    mass = float(np.sum(law))
    laws = mass * chain.evolve(np.asarray(law)[None] / mass, moments.ravel())[:, 0]
    return (laws @ (np.asarray(weight) * ~np.asarray(chain.agreed))).reshape(moments.shape)


@precisely
def distribution(
    net: NetworkLike,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    **options: Unpack[OptionArguments],
) -> tuple[np.ndarray, np.ndarray]:
    """Every state, as a row of opinions, and its probability at each of `times`."""
    system, moments = _System(net, model, initial, options), _times(times)
    system.require_host()
    chain = FullChain(system.rates, system.options, system.opinions)
    laws = chain.evolve(np.asarray(chain.start(system.start))[None], moments.ravel())
    return chain.states, laws.reshape(*moments.shape, len(chain.states))


@precisely
def mean_state(
    net: NetworkLike,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    **options: Unpack[OptionArguments],
) -> Values:
    """The probability [time, node, opinion], on a network of any size, with zealots and noise.

    It is differentiable in the start, the rates, the noise and the times.
    """
    system, moments = _System(net, model, initial, options), real(times, "times", None)
    if not system.options.only_copies:
        raise ValueError(
            "Under selection or a rule the mean opinions obey no closed equation. Use "
            "distribution on a small network, or simulate with observe=."
        )
    moments = require(moments, moments >= 0, "times must not be negative.")
    size, number, held = system.size, system.opinions, system.options.zealots
    require_memory(
        8 * (moments.size + 12) * size * number, "The mean state", "Use fewer times or opinions."
    )
    columns = [node_chances(system.start, system.net, q) for q in range(1, number)]
    xp = namespace(columns)
    start = xp.stack(columns, 1)
    shares = system.options.noise_shares
    if held is not None:
        start = xp.where(
            held[:, None] < 0, start, floats(held[:, None] == np.arange(1, number)[None])
        )
    rest = np.zeros((1, 1)) if shares is None else shares[None, 1:]
    order = namespace(moments).argsort(moments.ravel())
    path = Flow(system).path(start - rest, gather(moments.ravel(), order))
    path = gather(path, namespace(order).argsort(order)) + rest[None]
    xp = namespace(path)
    path = xp.concatenate([1 - path.sum(axis=-1, keepdims=True), path], axis=-1)
    inside = xp.clip(path, 0, 1)  # which removes rounding, and must leave the gradient alone
    inside = inside if xp is np else path + lax.stop_gradient(inside - path)
    return without_spares(inside, system.net, axis=1).reshape(*moments.shape, size, number)


@precisely
def stationary(
    net: NetworkLike, model: AbstractModel, *, opinions: int = 2, **options: Unpack[OptionArguments]
) -> Values:
    """Under zealots, noise or a rule that never settles, the long-run probability [node, opinion].

    Any size, unless there is selection or a rule. At least `opinions` opinions are in play.
    """
    number = count(opinions, "opinions", 2)
    any_start = Shares(np.full(number, 1 / number))
    return _System(net, model, any_start, options).stationary()


def _times(times: RealLike | RealsLike) -> np.ndarray:
    if not is_concrete(times):
        raise TypeError("The times cannot be traced: this function runs on the host.")
    moments = np.asarray(real(times, "times", None))
    if np.any(moments < 0):
        raise ValueError("times must not be negative.")
    return moments


class _System(Process):
    """A process on a real network, whose faults raise even under a trace."""

    def __init__(
        self, net: NetworkLike, model: AbstractModel, initial: StartLike, options: OptionArguments
    ) -> None:
        net = as_network(net)
        super().__init__(net, model, as_mean_start(initial, net), **options)
        self.opinions = self.options.num_opinions or 2
        self.lumps = self.opinions > 2 and not self.options.used
        self.on_host = self.concrete
        self._require(self.valid(), "A traced weight, rate or initial condition is out of range.")

    def _require(self, condition: bool | Values, message: str) -> None:
        self.rates = require(self.rates, condition, message)

    def require_host(self) -> None:
        if not self.on_host:
            raise TypeError("This function runs on the host, outside jit, vmap and grad.")

    def require_one_source(self, otherwise: str = "") -> None:
        super().require_one_source()
        if not is_concrete(self.rates):
            message = "Consensus is not certain: there are several source components."
            self._require(self.has_one_source(), message)

    def require_consensus(self) -> None:
        if endless := self.options.endless():
            raise ValueError(f"Use stationary or distribution instead: {endless}.")
        self._require(self.options.all_adoptable(), "The adoption matrix must be positive.")
        if self.options.response is None:  # which may bring agreement without contact
            self.require_one_source()

    def present(self) -> list[int]:
        if isinstance(self.start, State):
            return np.unique(self.start.opinions).tolist()
        return list(range(self.opinions))

    def weights(self) -> Values:
        self.require_one_source()
        # The closed forms do not read the rates, on which a traced check hangs.
        return self.conserved_weights() + 0 * self.firing[0].astype(float)

    def absorbing_chain(self) -> FullChain:
        self.require_consensus()
        chain = FullChain(self.rates, self.options, 2 if self.lumps else self.opinions)
        message = "Use stationary or distribution instead: this rule leaves every consensus."
        chain.rate = require(chain.rate, chain.agreed.any(), message)
        return chain

    def stationary(self) -> Values:
        options, size, xp = self.options, self.size, namespace(self.rates, self.options)
        if options.noise is None and options.response is None:
            if options.zealots is None:
                raise ValueError(
                    "Without zealots or noise the run ends in consensus: use exit_probability."
                )
            self.require_one_source()
        if not options.only_copies:
            chain = FullChain(self.rates, options, self.opinions)
            if xp is np:
                roots = source_nodes(chain.moves, np.asarray(chain.rate > 0))
                root, unique = roots[0], len(roots) == 1
            else:
                root, unique = common_source(chain.moves, chain.rate > 0)
            rate = require(
                chain.rate, unique, "The long-run state depends on the start: use distribution."
            )
            law = invariant(chain.moves, rate, root)
            holds = chain.states[:, :, None] == np.arange(self.opinions)
            return xp.sum(xp.where(holds, law[:, None, None], 0), axis=0)
        held = np.full(size, -1) if options.zealots is None else options.zealots
        noise = 0.0 if options.noise is None else options.noise
        shares = np.zeros(self.opinions) if options.noise is None else options.noise_shares
        arcs = self.rates.arcs
        rate = xp.where(gather(held >= 0, arcs.copier), 0, xp.exp(self.rates.log_rate))
        leak = xp.where((held >= 0) | ~arcs.real, 1.0, noise)
        inflows = (
            xp.where(held >= 0, (held == q) * 1.0, noise * shares[q]) for q in range(self.opinions)
        )
        columns = [solve(arcs, rate, leak, inflow) for inflow in inflows]
        return without_spares(xp.stack(columns, axis=1), self.net)
