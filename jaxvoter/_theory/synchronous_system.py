"""The exact answers under synchronous updates, in which all the nodes act at each whole time.

The nodes act independently, given the state. So the chance P[s, s'] of a step from one state to
another is a product over the nodes, and any state may lead to any other.

A chain in continuous time that has those chances for its rates makes the same moves, and stays in
each state for the same mean time. Its generator is P - 1. So the chances of winning, the mean times
and the stationary law are all found as they are in continuous time. Only the law at a given time
needs a method of its own.
"""

import numpy as np

from .._base.arrays import gather, group_sum, namespace, scan
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._network.network import Network
from .._process.options import Options
from .._process.rates import Rates
from .._process.synchronous import noise_chance, steps_by
from .exact_system import ExactSystem
from .full_chain import FullChain

MAX_STATES = 2**10  # the moves are as many as the square of this

# A chance of staying that is under so many roundings of 1 is taken for none. Otherwise a cycle that
# can never end would seem to end at last.
_ROUNDINGS = 16
_MOST_STEPS = 1e10  # beyond which the rounding of P would show in its power
_MOST_WORK = 1e10  # steps times arcs times opinions, in `mean_state`: a minute or two
_LEAST_WORK = 10_000  # arcs; a step on the host costs this much on any network


class SynchronousChain(FullChain):
    """Its `moves` join every state to every state, and the `rate` of each is its chance."""

    def __init__(self, rates: Rates, options: Options, opinions: int) -> None:
        free_nodes = rates.arcs.size if options.zealots is None else np.sum(options.zealots < 0)
        if opinions ** int(free_nodes) > MAX_STATES:
            raise ValueError(
                f"Under synchronous updates the full chain is limited to {MAX_STATES:,} states (10 "
                f"free nodes with two opinions); this one has {opinions}^{free_nodes}. Use "
                "simulate."
            )
        super().__init__(rates, options, opinions)

    def _moves_with_rates(self, rates: Rates, options: Options) -> tuple[Adjacency, Values]:
        by_node = self._chances_by_node(rates, options)
        xp = namespace(by_node)
        num_states = len(self.states)

        # Each free node in turn becomes the highest digit of the state that is entered.
        step = xp.ones((num_states, 1))
        for node in range(len(self.free)):
            step = (by_node[:, node, :, None] * step[:, None, :]).reshape(num_states, -1)

        left, entered = np.divmod(np.arange(num_states**2, dtype=np.int32), num_states)
        moves = Adjacency(np.arange(num_states + 1) * num_states, left, entered, weight=None)
        return moves, xp.where(left == entered, 0, step.ravel())

    def _chances_by_node(self, rates: Rates, options: Options) -> Values:
        """The chance [state, free node, opinion] of what a node holds after the step."""
        # Nodes wake at rate 1, so a flip rate is a chance once it is shared with the noise.
        noise = 0 if options.noise is None else options.noise
        by_move = self._rates_of_moves(rates, options).reshape(self._new.shape) / (1 + noise)
        xp = namespace(by_move)

        opinions = np.arange(self.opinions)
        to_others = xp.where(self._new[..., None] == opinions, by_move[..., None], 0).sum(axis=-2)
        stays = 1 - by_move.sum(axis=-1, keepdims=True)
        stays = xp.where(stays > _ROUNDINGS * np.finfo(stays.dtype).eps, stays, 0)
        return xp.where(self.states[:, self.free, None] == opinions, stays, to_others)

    def evolve(self, law: np.ndarray, times: np.ndarray) -> np.ndarray:
        steps = steps_by(times)
        if steps.max(initial=0) > _MOST_STEPS:
            raise ValueError(f"The full chain is limited to {_MOST_STEPS:.0e} steps. Use fewer.")
        moves = np.asarray(self.rate, float).reshape(len(law), len(law))
        power = moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0))

        # Each law is multiplied by the powers of two that make up its number of steps.
        laws = np.tile(law, (len(times), 1))
        left = steps.astype(np.int64)
        while left.any():
            is_odd = left % 2 == 1
            laws[is_odd] = laws[is_odd] @ power
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)  # or each squaring would double its rounding
            left //= 2
        return np.clip(laws, 0, 1)


class SynchronousSystem(ExactSystem):
    """A process whose `options` are synchronous."""

    def full_chain(self, opinions: int) -> FullChain:
        return SynchronousChain(self.rates, self.options, opinions)

    def may_cycle(self) -> bool:
        """As far as a trace shows it. What it hides is left to `checked_conserved_weights`."""
        assert isinstance(self.net, Network)
        arcs = self.net.adjacency
        if not is_concrete(arcs.indptr):
            return False
        firing = self.firing if is_concrete(self.firing) else arcs.possible
        return bool(self.cycle_length(firing) != 1)

    def checked_conserved_weights(self) -> Values:
        """They are the chances of winning only if no chain can cycle."""
        weights = super().checked_conserved_weights()  # first, since a period presumes one source
        message = (
            "Synchronous updates can cycle for ever on this traced network, or with these traced "
            "rates. Then the full chain is needed: call this outside jit and vmap."
        )
        return require(weights, self.cycle_length() == 1, message)

    def _excess_at(self, excess: Values, times: Values) -> Values:
        """In each step, a node's excess becomes the mean of its sources', less what noise takes."""
        if not is_concrete(times, self.time_unit):
            raise TypeError("Under synchronous updates, the times and time_unit cannot be traced.")
        steps = steps_by(np.asarray(times / self.time_unit)).astype(np.int64)
        arcs = self.rates.arcs
        work_a_step = float(max(len(arcs.source), _LEAST_WORK) * excess.shape[1])
        if steps.max(initial=0) * work_a_step > _MOST_WORK:
            raise ValueError(f"{steps.max():,} steps are too many here. Use stationary, or fewer.")

        xp = namespace(self.rates, self.options, excess)
        rate = xp.exp(self.rates.log_rate)
        hears_nobody = (group_sum(rate, arcs.copier, arcs.size) == 0)[:, None]
        noise = self.options.noise
        kept = 1 if noise is None else 1 - noise_chance(noise)
        is_zealot = np.zeros((1, 1), bool) if self.zealots is None else self.zealots[:, None]

        def step(before: Values, _: Values) -> tuple[Values, None]:
            spoken = (rate * gather(column, arcs.source) for column in before.T)
            heard = xp.stack([group_sum(one, arcs.copier, arcs.size) for one in spoken], axis=1)
            return xp.where(is_zealot, before, kept * xp.where(hears_nobody, before, heard)), None

        path = [xp.asarray(excess, float)]
        for count in np.diff(steps, prepend=0):
            later = path[-1]
            if count:
                later, _ = scan(step, later, np.empty((count, 0)), traced=xp is not np)
            path.append(later)
        return xp.stack(path)[1:]
