"""The full Markov chain of a small network, on every state of its free nodes."""

import math
from typing import Any

import numpy as np
from jax.scipy.special import gammaln

from .._base.arrays import floats, gather, group_sum, iterate, namespace
from .._base.checks import is_concrete, require
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._process.linear import solve
from .._process.options import Options
from .._process.rates import Rates
from .._process.responses import checked
from .._process.starts import AbstractStart, Exactly

MAX_STATES = 2**16
_MAX_NODES = 64  # zealots included
_MAX_DENSE_STATES = 1024
_MAX_WORK = 2e10  # transitions times steps, when the distribution is advanced in time


class FullChain:
    """`states[s]` lists the opinions of state s; `moves` and `rate` are its transitions."""

    def __init__(self, rates: Rates, options: Options, opinions: int) -> None:
        if rates.arcs.nodes is not None:
            raise ValueError("The full chain takes one network at a time, and not a stack.")
        size = rates.arcs.size
        held = np.full(size, -1) if options.zealots is None else options.zealots
        self.free, self.opinions = np.flatnonzero(held < 0), opinions
        if size > _MAX_NODES or opinions ** len(self.free) > MAX_STATES:
            raise ValueError(
                f"The full chain is limited to {MAX_STATES:,} states (16 free nodes with two "
                f"opinions) and {_MAX_NODES} nodes; this one has {opinions}^{len(self.free)} "
                "states. Use simulate, or jaxvoter.dual for a mean time."
            )
        number, place = np.arange(opinions ** len(self.free)), opinions ** np.arange(len(self.free))
        own = number[:, None] // place % opinions
        self.states = np.tile(held, (len(number), 1))
        self.states[:, self.free] = own
        self.agreed = np.all(self.states == self.states[:, :1], axis=1)

        new = (own[:, :, None] + np.arange(1, opinions)) % opinions  # [state, node, move]
        target = number[:, None, None] + (new - own[:, :, None]) * place[:, None]
        origin: Any = np.broadcast_to(number[:, None, None], target.shape)
        origin, target = (end.ravel().astype(np.int32) for end in (origin, target))
        self.moves = Adjacency(np.arange(len(number) + 1) * new[0].size, origin, target, None)
        self.rate = _move_rates(rates, options, self.states, self.free, new)
        self.ended = self.agreed  # or past all hope of consensus
        if options.response is not None:
            moving = self.rate.reshape(len(number), -1) > 0
            self.agreed = self.agreed & ~moving.any(axis=1)
            self.ended = self.agreed | ~self.leading_to(self.agreed)

    def leading_to(self, goal: Values) -> Values:
        """The states from which one of those in `goal` can be reached."""
        moving, targets = (a.reshape(len(goal), -1) for a in (self.rate > 0, self.moves.source))

        def widen(sets: tuple[Values, Values]) -> tuple[Values, Values]:
            return sets[0] | (moving & gather(sets[0], targets)).any(axis=1), sets[0]

        sets = widen((goal, goal))
        return iterate(lambda sets: (sets[0] != sets[1]).any(), widen, sets, not is_concrete(sets))[
            0
        ]

    def start(self, initial: AbstractStart, lumped: int | None = None) -> Values:
        """The initial law. With `lumped`, that opinion counts as 1 and all others as 0."""
        xp, size, own = namespace(initial), self.states.shape[1], self.states[:, self.free]
        if isinstance(initial, Exactly):
            # The zealots' places take up whichever of the ones the free nodes do not.
            spare = floats(initial.count) - floats(np.sum(own == 1, axis=1))
            ways = _log_choose(size - len(self.free), spare) - _log_choose(size, initial.count)
            return xp.where(np.all(own <= 1, axis=1), xp.exp(ways), 0)
        if lumped is None:
            shares = [initial.chance(size, q) for q in range(self.opinions)]
        else:
            shares = [1 - initial.chance(size, lumped), initial.chance(size, lumped)]
        table = xp.stack([xp.broadcast_to(share, (size,)) for share in shares], axis=1)
        return xp.prod(table[self.free[None, :], own], axis=1)

    def until_consensus(self, reward: Values, final: Any = 0.0) -> Values:
        """From each state, the mean integral of `reward` until consensus, plus `final` there."""
        xp = namespace(final, reward, self.ended)
        rhs = xp.where(self.agreed, final, xp.where(self.ended, 0, reward))
        return solve(self.moves, self.rate, floats(self.ended), rhs)

    def wins(self, opinion: int) -> Values:
        """From each state, the probability that `opinion` wins."""
        final = floats(self.states[:, 0] == opinion)
        return self.until_consensus(np.zeros(len(final)), final)

    def evolve(self, law: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The laws (rows of `law`) at each time, indexed [time, row, state]."""
        import scipy.linalg
        import scipy.sparse
        from scipy.sparse.linalg import expm_multiply

        hops = self.moves.matrix(np.asarray(self.rate, float))
        outflow = hops.sum(axis=1)
        generator = (hops - scipy.sparse.diags_array(outflow)).T.tocsr()
        steps = outflow.max() * times.max(initial=0)
        dense = len(outflow) <= _MAX_DENSE_STATES and steps > len(times) * len(outflow) / 4
        if steps > 1e10 or (not dense and steps * hops.nnz * len(law) > _MAX_WORK):
            raise ValueError(
                f"Time {times.max():g} is too long for the full chain at these rates. "
                "Use earlier times or fewer nodes, or simulate."
            )
        laws, now, current = np.empty((len(times), *law.shape)), 0.0, law.T
        for i in np.argsort(times):
            step = generator * (times[i] - now)
            current = (
                scipy.linalg.expm(step.toarray()) @ current
                if dense
                else expm_multiply(step, current)
            )
            laws[i], now = current.T, times[i]
        return np.clip(laws, 0, 1)


def _move_rates(
    rates: Rates, options: Options, states: Values, free: Values, new: Values
) -> Values:
    xp, arcs, size = namespace(rates, options), rates.arcs, rates.arcs.size
    copying = group_sum(xp.exp(rates.log_rate), arcs.copier * size + arcs.source, size * size)
    holds = states[:, None, :] == np.arange(new.shape[-1] + 1)[:, None]
    heard = xp.where(holds[:, None], copying.reshape(size, size)[free][None, :, None], 0).sum(
        axis=-1
    )
    if (response := options.response) is not None:
        total = heard.sum(axis=-1, keepdims=True)
        shares = xp.where(total > 0, heard / xp.where(total > 0, total, 1), 1 / heard.shape[-1])
        given = (free[None], states[:, free], shares, gather(arcs.degrees, free)[None])
        chances, sound = checked(response, total[..., 0] > 0, *given)
        chances = require(
            chances, sound, "The rule's probabilities are negative, NaN or do not sum to 1."
        )
        heard = total * xp.where((total > 0) & (chances >= 0), chances, 0)
    rate = xp.take_along_axis(heard, new, axis=-1)
    if options.adoption is not None:
        rate *= options.adoption[states[:, free, None], new]
    if options.noise is not None:
        rate += options.noise * options.noise_shares[new]
    return rate.ravel()


def _log_choose(n: int, k: Any) -> Values:
    xp, k = namespace(k), floats(k)
    log_gamma = np.vectorize(math.lgamma) if xp is np else gammaln
    logs = (
        math.lgamma(n + 1) - log_gamma(xp.clip(k, 0, n) + 1) - log_gamma(n - xp.clip(k, 0, n) + 1)
    )
    return xp.where((k >= 0) & (k <= n), logs, -np.inf)
