"""A process as `jaxvoter.exact` needs it, and the methods behind that module's results.

If nodes only copy, the chance x_i that node i holds a given opinion obeys a closed linear equation,

    dx_i/dt = sum_j c[i,j] (x_j - x_i) + noise (share - x_i)

in which zealots keep their values. That gives the mean state, the stationary state and the chances
of winning on a network of any size. Everything else needs the full chain.

The chain for many opinions is seldom needed. Without options, copying ignores what the opinions
are, so each one sees all the others as a single rival, and two opinions are enough.
"""

from typing import cast

import numpy as np
from jax import lax

from .._base.arrays import floats, gather, namespace
from .._base.checks import is_concrete, require
from .._base.types import Flag, RealLike, Values
from .._network.network import Network, NetworkLike, as_network
from .._network.reach import common_source, source_nodes
from .._network.stack import without_spares
from .._network.temporal.network import TemporalNetwork
from .._process.abstract_model import AbstractModel
from .._process.linear import invariant, solve
from .._process.options import OptionArguments, check_option_names
from .._process.process import Process
from .._process.starts import StartLike, State, as_mean_start, node_chances
from .full_chain import FullChain
from .node_equation import Flow


class ExactSystem(Process):
    """A process on a real network, whose faults raise an error even under a trace.

    Attributes:
        opinions: How many opinions are in play.
        lumps: Whether there are more than two, and each can be followed against the rest as one.
        on_host: Whether nothing is traced.
    """

    def __init__(
        self,
        net: NetworkLike | TemporalNetwork,
        model: AbstractModel,
        initial: StartLike,
        options: OptionArguments,
        time_unit: RealLike = 1.0,
    ) -> None:
        check_option_names(options)  # before one could be taken for an argument of `Process`
        net, nodes = self._networks(net)
        start = as_mean_start(initial, nodes)
        super().__init__(net, model, start, time_unit=time_unit, **options)  # type: ignore[arg-type]
        self.opinions = self.options.num_opinions or 2
        self.lumps = self.opinions > 2 and not self.options.used
        self.on_host = self.concrete
        self._require(self.valid(), "A traced weight, rate or initial condition is out of range.")

    @staticmethod
    def _networks(net: NetworkLike | TemporalNetwork) -> tuple[Network | TemporalNetwork, Network]:
        """The checked network, and a static one that has its nodes."""
        net = as_network(net)
        return net, net

    def _require(self, condition: Flag, message: str) -> None:
        """A traced check runs only if its result is used, so it is tied to the rates."""
        self.rates = require(self.rates, condition, message)

    def require_host(self) -> None:
        """Raises an error if anything is traced."""
        if not self.on_host:
            raise TypeError("This function runs on the host, outside jit, vmap and grad.")

    def checked_times(self, times: Values) -> Values:
        """`times`, which are in the user's unit, once they are known to be in range."""
        return require(times, times >= 0, "times must not be negative.")

    def require_an_end(self) -> None:
        """Raises an error if the network may stop before the chain does. A static one cannot."""

    def require_one_source(self, otherwise: str = "") -> None:
        """As for any process, but traced rates are checked too, at run time."""
        super().require_one_source(otherwise)
        if not is_concrete(self.rates):
            message = "Consensus is not certain: there are several source components."
            self._require(self.has_one_source(), message)

    def require_consensus(self) -> None:
        """Raises an error unless consensus is certain. A rule is left for the chain to judge."""
        reason = self.options.endless()
        if reason:
            raise ValueError(f"Use stationary or distribution instead: {reason}.")
        self._require(self.options.all_adoptable(), "The adoption matrix must be positive.")

        # A rule may bring nodes to agree that have no contact.
        if self.options.response is None:
            self.require_one_source()

    def checked_conserved_weights(self) -> Values:
        """`conserved_weights`, once the process is known to have one source."""
        self.require_one_source()
        # Traced checks are tied to the rates, which a closed form ignores. The zero reads them.
        return self.conserved_weights() + 0 * self.firing[0].astype(float)

    def may_cycle(self) -> bool:
        """Whether copying might never end, although there is one source. Not in continuous time."""
        return False

    def full_chain(self, opinions: int) -> FullChain:
        return FullChain(self.rates, self.options, opinions)

    def absorbing_chain(self) -> FullChain:
        """The full chain, which must be able to end in consensus. If `lumps`, it has 2 opinions."""
        self.require_consensus()
        chain = self.full_chain(2 if self.lumps else self.opinions)
        message = "Use stationary or distribution instead: this rule leaves every consensus."
        chain.rate = require(chain.rate, chain.agreed.any(), message)
        return chain

    def lumped_law(self, chain: FullChain, winner: int | None = None) -> Values:
        """The initial law of `winner` against the rest, or the sum of those of all opinions.

        Exactly one opinion wins. So any mean is the sum, over the opinions, of the part of it in
        which that opinion wins, and such parts are linear in the initial law.
        """
        if winner is not None:
            opinions = [winner]
        elif isinstance(self.start, State):
            opinions = np.unique(self.start.opinions).tolist()
        else:
            opinions = list(range(self.opinions))
        laws = (chain.initial_law(self.start, lumped=opinion) for opinion in opinions)
        return cast(Values, sum(laws))

    def mean_state(self, times: Values) -> Values:
        """The probability [time, node, opinion], for a flat array of `times` in any order."""
        # Opinion 0 is left out, and gets what remains of 1. What is followed is the excess over the
        # shares that the noise draws from, since its equation has no constant term.
        start = self._initial_chances()
        noise_shares = self.options.noise_shares
        baseline = np.zeros((1, 1)) if noise_shares is None else noise_shares[None, 1:]

        order = namespace(times).argsort(times)
        excess = self._excess_at(start - baseline, gather(times, order))
        path = gather(excess, namespace(order).argsort(order)) + baseline[None]

        xp = namespace(path)
        path = xp.concatenate([1 - path.sum(axis=-1, keepdims=True), path], axis=-1)

        # Rounding past 0 or 1 is removed, and the gradient kept.
        clipped = xp.clip(path, 0, 1)
        if xp is not np:
            clipped = path + lax.stop_gradient(clipped - path)
        return without_spares(clipped, self.net, axis=1)

    def _excess_at(self, excess: Values, times: Values) -> Values:
        return Flow(self).path(excess, times / self.time_unit)

    def _initial_chances(self) -> Values:
        """The probability [node, opinion] at the start, for the opinions from 1 up."""
        opinions = range(1, self.opinions)
        columns = [node_chances(self.start, self.net, opinion) for opinion in opinions]
        xp = namespace(columns)
        chances = xp.stack(columns, axis=1)

        held = self.options.zealots
        if held is None:
            return chances
        holds = floats(held[:, None] == np.array(opinions)[None])
        return xp.where(held[:, None] < 0, chances, holds)

    def stationary(self) -> Values:
        """The long-run probability [node, opinion], which must not depend on the start."""
        if self.options.noise is None and self.options.response is None:
            if self.options.zealots is None:
                raise ValueError(
                    "Without zealots or noise the long-run state depends on the start: use "
                    "exit_probability."
                )
            self.require_one_source()
        if self.options.only_copies:
            return self._stationary_of_node_equation()
        return self._stationary_of_full_chain()

    def _stationary_of_full_chain(self) -> Values:
        xp = namespace(self.rates, self.options)
        chain = self.full_chain(self.opinions)

        # The law is unique if the chain has one closed class, which is a source of its moves.
        root: int | Values
        unique: Flag
        if xp is np:
            roots = source_nodes(chain.moves, np.asarray(chain.rate > 0))
            root = roots[0]
            unique = len(roots) == 1
        else:
            root, unique = common_source(chain.moves, chain.rate > 0)
        message = "The long-run state depends on the start: use distribution."
        law = invariant(chain.moves, require(chain.rate, unique, message), root)

        holds = chain.states[:, :, None] == np.arange(self.opinions)
        return xp.sum(xp.where(holds, law[:, None, None], 0), axis=0)

    def _stationary_of_node_equation(self) -> Values:
        """Solves dx/dt = 0, once for each opinion."""
        options = self.options
        xp = namespace(self.rates, options)
        held = np.full(self.size, -1) if options.zealots is None else options.zealots
        noise = 0.0 if options.noise is None else options.noise
        shares = np.zeros(self.opinions) if options.noise_shares is None else options.noise_shares

        # A zealot copies nobody and has a leak of 1, so that its value is its inflow. The spare
        # nodes of a stack get that leak too, or their equations might be empty.
        arcs = self.rates.arcs
        is_zealot = held >= 0
        rate = xp.where(gather(is_zealot, arcs.copier), 0, xp.exp(self.rates.log_rate))
        leak = xp.where(is_zealot | ~arcs.real, 1.0, noise)

        columns = []
        for opinion in range(self.opinions):
            inflow = xp.where(is_zealot, floats(held == opinion), noise * shares[opinion])
            columns.append(solve(arcs, rate, leak, inflow))
        return without_spares(xp.stack(columns, axis=1), self.net)
