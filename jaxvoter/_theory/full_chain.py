"""The full Markov chain of a small network, on every state of its free nodes.

With n opinions and F nodes that are not zealots there are n^F states. State number s gives free
node f the f-th digit of s in base n. In each move one node takes another opinion, at the rate that
`_process/flips.py` gives. With G the generator of those moves,

    G u = -reward   outside consensus, and u = final in consensus

gives the mean times and the chances of winning from every state (Kolmogorov's backward equation),
and p(t) = p(0) exp(G t) gives the law of the state (his forward equation).
"""

import math
from typing import NamedTuple

import numpy as np
from jax.scipy.special import gammaln

from .._base.arrays import floats, gather, group_sum, iterate, namespace
from .._base.checks import is_concrete
from .._base.types import RealLike, Values
from .._network.adjacency import Adjacency
from .._process.flips import flip_rates_given
from .._process.linear import solve
from .._process.options import Options
from .._process.rates import Rates
from .._process.starts import AbstractStart, Exactly

# These limits are rules of thumb for what fits in memory and ends soon. Zealots add no states, but
# they count among the nodes, since every state lists them.
MAX_STATES = 2**16
_MAX_NODES = 64

# The law is advanced in time by a sparse series, at a cost in proportion to the moves times the
# steps, where a step is the mean time to leave the most restless state. The cost of a dense matrix
# exponential hardly grows with time, so a small chain uses that once the steps between two times
# exceed a fraction of its states. These too are rules of thumb.
_MAX_DENSE_STATES = 1024
_DENSE_STEPS_A_STATE = 1 / 4
_MAX_SPARSE_WORK = 2e10
_MAX_STEPS = 1e10


class _Search(NamedTuple):
    """The state of a search backwards along the moves.

    Attributes:
        found: The states that are known to lead to the goal.
        before: Those that were known one round earlier.
    """

    found: Values
    before: Values


class FullChain:
    """Every state of a process, and the moves between them.

    Attributes:
        opinions: How many opinions a free node may hold.
        free: The nodes that are not zealots.
        states: The opinions [state, node].
        moves: An arc from each state to each that differs from it in one node. Here `copier` is the
            state that is left, and `source` the one that is entered.
        rate: The rate of each move.
        agreed: Which states are a consensus that lasts.
        ended: Which states are such a consensus or cannot lead to one.
    """

    def __init__(self, rates: Rates, options: Options, opinions: int) -> None:
        if rates.arcs.nodes is not None:
            raise ValueError("The full chain takes one network at a time, and not a stack.")
        size = rates.arcs.size
        held = np.full(size, -1) if options.zealots is None else options.zealots
        self.opinions = opinions
        self.free = np.flatnonzero(held < 0)
        _check_size(size, len(self.free), opinions)

        num_states = opinions ** len(self.free)
        self._place_value = opinions ** np.arange(len(self.free))
        own = np.arange(num_states)[:, None] // self._place_value % opinions
        self.states = np.tile(held, (num_states, 1))
        self.states[:, self.free] = own

        # The opinions [state, free node, move] that a node may move to: all but its own.
        self._new = (own[:, :, None] + np.arange(1, opinions)) % opinions
        self.moves, self.rate = self._moves_with_rates(rates, options)

        self.agreed = np.all(self.states == self.states[:, :1], axis=1)
        self.ended = self.agreed
        if options.may_miss_consensus:
            # A rule may leave a consensus, and may freeze short of one.
            self.agreed = self.agreed & ~self._possible_moves().any(axis=1)
            self.ended = self.agreed | ~self.leading_to(self.agreed)

    def _moves_with_rates(self, rates: Rates, options: Options) -> tuple[Adjacency, Values]:
        moves = _moves(self.states[:, self.free], self._new, self._place_value)
        return moves, self._rates_of_moves(rates, options)

    def _rates_of_moves(self, rates: Rates, options: Options) -> Values:
        heard = self._heard_rates(rates, options)
        own = self.states[:, self.free]
        return flip_rates_given(heard, rates, options, self.free[None], own, self._new).ravel()

    def _heard_rates(self, rates: Rates, options: Options) -> Values:
        """The rate [state, free node, opinion] at which each node hears each opinion.

        `flips.heard_rates` finds the same sums arc by arc. It adds in another order, which would
        change the last digits of the exact results, so they are taken from a dense matrix here.
        """
        xp = namespace(rates, options)
        arcs = rates.arcs
        size = arcs.size
        entry = arcs.copier * size + arcs.source
        matrix = group_sum(xp.exp(rates.log_rate), entry, size * size).reshape(size, size)

        # The axes are [state, free node, opinion, source].
        holds = self.states[:, None, None, :] == np.arange(self.opinions)[:, None]
        return xp.where(holds, matrix[self.free][None, :, None], 0).sum(axis=-1)

    def _possible_moves(self) -> Values:
        """Whether each move [state, move] has a positive rate."""
        return self.rate.reshape(len(self.states), -1) > 0

    def leading_to(self, goal: Values) -> Values:
        """Which states can reach one of those marked in `goal`, themselves included."""
        possible = self._possible_moves()
        targets = self.moves.source.reshape(possible.shape)

        def widen(search: _Search) -> _Search:
            one_move_away = (possible & gather(search.found, targets)).any(axis=1)
            return _Search(found=search.found | one_move_away, before=search.found)

        def growing(search: _Search) -> Values:
            return (search.found != search.before).any()

        first = widen(_Search(goal, goal))
        return iterate(growing, widen, first, not is_concrete(first)).found

    def initial_law(self, start: AbstractStart, lumped: int | None = None) -> Values:
        """The chance of each state at the start.

        If `lumped` is given, that opinion counts as 1 and all the others as 0.
        """
        xp = namespace(start)
        size = self.states.shape[1]
        own = self.states[:, self.free]
        if isinstance(start, Exactly):
            # The ones are dealt among all the nodes, and zealots then ignore what they were dealt.
            dealt_to_zealots = floats(start.count) - floats(np.sum(own == 1, axis=1))
            log_ways = _log_choose(size - len(self.free), dealt_to_zealots)
            log_chances = log_ways - _log_choose(size, start.count)
            return xp.where(np.all(own <= 1, axis=1), xp.exp(log_chances), 0)

        # Under every other start, the nodes are independent.
        if lumped is None:
            chances = [start.chance(size, opinion) for opinion in range(self.opinions)]
        else:
            chances = [1 - start.chance(size, lumped), start.chance(size, lumped)]
        by_node = xp.stack([xp.broadcast_to(chance, (size,)) for chance in chances], axis=1)
        return xp.prod(by_node[self.free[None, :], own], axis=1)

    def until_consensus(self, reward: Values, final: RealLike = 0.0) -> Values:
        """From each state, the mean integral of `reward` until the chain ends.

        `final` is added if it ends in consensus. It is one number, or one for each state.
        """
        xp = namespace(final, reward, self.ended)
        rhs = xp.where(self.agreed, final, xp.where(self.ended, 0, reward))
        # No move leaves a consensus, so a leak of 1 sets the solution there to `final`. From the
        # other ended states, moves lead only to their like, and the solution is 0.
        return solve(self.moves, self.rate, floats(self.ended), rhs)

    def wins(self, opinion: int) -> Values:
        """From each state, the probability that `opinion` wins."""
        final = floats(self.states[:, 0] == opinion)
        return self.until_consensus(np.zeros(len(final)), final)

    def undecided(self, law: np.ndarray, times: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """At each of `times`, the chance of no consensus yet and of some end to come.

        `chances` are those of that end from each state. `law` is that at time 0.
        """
        return self.evolve(law, times) @ (chances * ~np.asarray(self.agreed))

    def evolve(self, law: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The law [time, state] at each of `times`, in any order, from `law` at time 0."""
        import scipy.linalg
        import scipy.sparse
        from scipy.sparse.linalg import expm_multiply

        hops = self.moves.matrix(np.asarray(self.rate, float))
        outflow = hops.sum(axis=1)
        generator = (hops - scipy.sparse.diags_array(outflow)).T.tocsr()

        num_states = len(outflow)
        steps = outflow.max() * times.max(initial=0)
        is_long = steps > len(times) * num_states * _DENSE_STEPS_A_STATE
        dense = num_states <= _MAX_DENSE_STATES and is_long
        if steps > _MAX_STEPS or (not dense and steps * hops.nnz > _MAX_SPARSE_WORK):
            raise ValueError(
                f"Time {times.max():g} is too long for the full chain at these rates. "
                "Use earlier times or fewer nodes, or simulate."
            )

        laws = np.empty((len(times), num_states))
        column = law[None].T
        now = 0.0
        for index in np.argsort(times):
            exponent = generator * (times[index] - now)
            if dense:
                column = scipy.linalg.expm(exponent.toarray()) @ column
            else:
                column = expm_multiply(exponent, column)
            laws[index] = column[:, 0]
            now = times[index]
        return np.clip(laws, 0, 1)


def _check_size(nodes: int, free_nodes: int, opinions: int) -> None:
    if nodes > _MAX_NODES or opinions**free_nodes > MAX_STATES:
        raise ValueError(
            f"The full chain is limited to {MAX_STATES:,} states (16 free nodes with two "
            f"opinions) and {_MAX_NODES} nodes; this one has {opinions}^{free_nodes} "
            "states. Use simulate, or jaxvoter.dual for a mean time."
        )


def _moves(own: np.ndarray, new: np.ndarray, place_value: np.ndarray) -> Adjacency:
    """The arcs between states, in the order of `new` [state, free node, move]."""
    num_states = len(own)
    origin = np.broadcast_to(np.arange(num_states)[:, None, None], new.shape)
    target = origin + (new - own[:, :, None]) * place_value[:, None]
    moves_a_state = new[0].size
    return Adjacency(
        indptr=np.arange(num_states + 1) * moves_a_state,
        copier=origin.ravel().astype(np.int32),
        source=target.ravel().astype(np.int32),
        weight=None,
    )


def _log_choose(n: int, k: Values) -> Values:
    """The log of the binomial coefficient, which is -inf unless 0 <= k <= n."""
    xp = namespace(k)
    log_gamma = np.vectorize(math.lgamma) if xp is np else gammaln
    k = floats(k)
    clipped = xp.clip(k, 0, n)
    logs = math.lgamma(n + 1) - log_gamma(clipped + 1) - log_gamma(n - clipped + 1)
    return xp.where((k >= 0) & (k <= n), logs, -np.inf)
