"""The chances of the answers under any process, approximately and differentiably.

Each node is taken to change independently of its neighbours, at the rates that their present
chances imply. With x[i, a] the chance that node i holds a, and R[i, a, b] its mean rate
from a to b,

    dx[i, b]/dt = Σ_a x[i, a] R[i, a, b] - x[i, b] Σ_c R[i, b, c].

Under plain copying that is exact. Under adoption or a rule it misses that neighbours change
together, and `objective.py` corrects it by simulation. So the steps in time can be coarse, but they
must be stable at any rate: a hub may be thousands of times faster than its neighbours.
"""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.arrays import iterate, iterate_at_most
from ..._base.types import Flag, Values
from ..._network.adjacency import Adjacency
from ..._network.temporal.network import TemporalNetwork, unfolded
from ..._process.flips import flip_rates_given
from ..._process.options import Options
from ..._process.rates import Rates
from ..nodes.dynamics import Dynamics, RealNetwork
from .pieces import Pieces, cut_into_pieces
from .shares import Cases, largest, likely_shares

# A turn of the integration spans this many events of an average node, within these limits on the
# number of turns. All three trade time for accuracy.
_EVENTS_A_TURN = 0.5
_LEAST_TURNS = 2
_MOST_TURNS = 128
_MOST_TURNS_A_PIECE = 4  # on a temporal network, if its pieces are many

_FEW_EVENTS = 1e-4  # below this, (1 - exp(-z)) / z is taken from its series


class _Stepping(NamedTuple):
    chances: Array  # [node, step, opinion]
    left: Array  # the part of each step that is still to go


def graphs_of(net: RealNetwork) -> Adjacency | Pieces:
    """A network in the form that the functions here take."""
    return cut_into_pieces(unfolded(net)) if isinstance(net, TemporalNetwork) else net.adjacency


def approximate_chances(
    arcs: Adjacency | Pieces,
    dynamics: Dynamics,
    start: Values,
    mixed: Flag = False,
    reverse: bool = True,
) -> Array:
    """The chances [node, step, opinion] at the end of each step, from those at its `start`.

    Args:
        arcs: The network, from `graphs_of`.
        dynamics: The rates, and the length of each step.
        start: The chances [node, step, opinion] at the first surveys.
        mixed: Whether each node hears people drawn from everybody, in place of its neighbours.
        reverse: Whether `jax.grad` must work. Forward derivatives alone allow a faster loop.
    """
    start = jnp.asarray(start, float)
    sweeps = jnp.asarray(dynamics.sweeps)
    if not isinstance(arcs, Pieces):
        flow = _Flow(arcs, dynamics, mixed)
        return _integrated(flow, start, sweeps, (_LEAST_TURNS, _MOST_TURNS), reverse)

    turns = (1, max(_MOST_TURNS // len(arcs.length), _MOST_TURNS_A_PIECE))

    def through(chances: Array, piece: Pieces) -> tuple[Array, None]:
        flow = _PieceFlow(piece, dynamics, mixed, len(chances))
        return _integrated(flow, chances, piece.length * sweeps, turns, reverse), None

    end, _ = jax.lax.scan(through, start, arcs)
    return end


def _integrated(
    flow: "_Flow", start: Array, sweeps: Array, limits: tuple[int, int], reverse: bool
) -> Array:
    """The chances after `sweeps`, in a number of turns that lies within the `limits`."""
    least_turns, most_turns = limits
    turns = jnp.clip(flow.pace() * sweeps / _EVENTS_A_TURN, least_turns, most_turns)

    def turn(state: _Stepping) -> _Stepping:
        # The last turn is a short one, so that the result varies smoothly with the pace.
        part = jnp.where(state.left < 1 / turns, state.left, 1 / turns)
        duration = (part * sweeps)[None, :, None]
        halfway = _advanced(state.chances, flow.rates(state.chances), duration / 2)
        return _Stepping(_advanced(state.chances, flow.rates(halfway), duration), state.left - part)

    def going(state: _Stepping) -> Array:
        return (state.left > 0).any()

    first = _Stepping(start, jnp.ones_like(sweeps))
    if reverse:
        return iterate_at_most(going, turn, first, most_turns + 1, traced=True).chances
    return iterate(going, turn, first, traced=True).chances


@jax.jit
def chances_and_slopes(
    arcs: Adjacency | Pieces, dynamics: Dynamics, slopes: Dynamics, start: Values, mixed: Flag
) -> tuple[Array, Array]:
    """The chances, and their slopes [node, step, opinion, unknown] given those of `dynamics`."""
    varying, constant = eqx.partition(dynamics, eqx.is_inexact_array)

    def chances(varying: Dynamics) -> Array:
        dynamics = eqx.combine(varying, constant)
        return approximate_chances(arcs, dynamics, start, mixed, reverse=False)

    def along(slope: Dynamics) -> tuple[Array, Array]:
        return jax.jvp(chances, (varying,), (slope,))

    return jax.vmap(along, in_axes=-1, out_axes=(None, -1))(slopes)


def _advanced(chances: Array, rates: Array, duration: Array) -> Array:
    """The chances after `duration` at constant `rates` [node, step, own, new].

    It is exact for two opinions, and for plain copying among any number. The node then forgets its
    opinion at the sum over the new opinions of the greatest rate to each.
    """
    flux = chances[..., None] * rates
    change = _sum(flux, axis=-2) - _sum(flux, axis=-1)
    events = duration * largest(rates, axis=-2).sum(axis=-1, keepdims=True)

    few = events < _FEW_EVENTS
    many = jnp.where(few, 1, events)
    damping = jnp.where(few, 1 - events / 2, -jnp.expm1(-many) / many)
    return chances + duration * damping * change


def _sum(values: Array, axis: int) -> Array:
    """The sum along a short axis. Written out, it fuses with its neighbours and is far faster."""
    return functools.reduce(jnp.add, jnp.moveaxis(values, axis, 0))


class _Flow:
    """The mean rates of change of the nodes, given everybody's chances."""

    def __init__(self, arcs: Adjacency, dynamics: Dynamics, mixed: Flag) -> None:
        self.arcs = jax.tree.map(jnp.asarray, arcs)
        self.options = dynamics.options
        self.mixed = mixed
        self.rate = jnp.exp(dynamics.log_rate)
        self.total = self._sum_by_copier(self.rate)
        self.degrees = jnp.maximum(self.arcs.degrees, 1).astype(float)

        self._rates = Rates(self.arcs, dynamics.log_rate, members=None, unit=False, impartial=False)

        # With two opinions a node can hear only a few shares, and the rule is applied to each once.
        # A node's rows are two more than its degree, which serves one that hears nobody too.
        self._first_rows = self.arcs.indptr[:-1] + 2 * jnp.arange(arcs.size, dtype=jnp.int32)
        has_table = self.options.response is not None and self.options.num_opinions == 2
        self._table = self._tabulate() if has_table else None

    def pace(self) -> Array:
        """The rate of the events of an average node."""
        adoption = self.options.adoption
        speed = 1 if adoption is None else jnp.max(adoption)
        assert self.options.noise is not None
        return self._typical_rate() * speed + self.options.noise

    def _typical_rate(self) -> Array:
        return self.total.mean()

    def rates(self, chances: Array) -> Array:
        """The rates [node, step, own, new]. Where they do not depend on `own`, it has length 1."""
        spoken = jnp.where(self.mixed, chances.mean(axis=0, keepdims=True), chances)
        return self._rates_hearing(spoken)

    def _rates_hearing(self, spoken: Array) -> Array:
        heard = self._sum_by_copier(self.rate[:, None, None] * spoken[self.arcs.source])
        nodes = np.arange(self.arcs.size, dtype=np.int32)
        if self.options.response is None:
            return self._rates_given(self.options, nodes[:, None], heard)

        weights, shares = self._likely_shares(spoken, heard)
        if self._table is None:
            rates = self._under_rule(nodes[:, None, None], shares)
        else:
            holders = jnp.round(shares[..., 1] * self.degrees[:, None, None]).astype(jnp.int32)
            rates = self._table[self._first_rows[:, None, None] + holders]
        return _sum(weights[..., None, None] * rates, axis=2)

    def _likely_shares(self, spoken: Array, heard: Array) -> Cases:
        total = jnp.where(self.total > 0, self.total, 1)
        weight = self.rate / total[self.arcs.copier]
        source_variance = 1 - (spoken**2).sum(axis=-1)
        variance = self._sum_by_copier(weight[:, None] ** 2 * source_variance[self.arcs.source])

        # A node that hears nobody needs cases too, whose chances add up to 1, for its noise to act.
        hears = self.total[:, None, None] > 0
        mean = jnp.where(hears, heard / total[:, None, None], 1 / heard.shape[-1])
        return likely_shares(mean, variance, self.degrees)

    def _tabulate(self) -> Array:
        """The rates [row, own, new], with a row for each node and number of sources that hold 1."""
        num_rows = len(self.arcs.copier) + 2 * self.arcs.size
        rows = jnp.arange(num_rows, dtype=jnp.int32)
        nodes = jnp.searchsorted(self._first_rows, rows, side="right").astype(jnp.int32) - 1
        share = jnp.minimum((rows - self._first_rows[nodes]).astype(float) / self.degrees[nodes], 1)
        return self._under_rule(nodes, jnp.stack([1 - share, share], axis=1))

    def _under_rule(self, nodes: Values, shares: Array) -> Array:
        """The rates [..., own, new] of `nodes` [...] that see these `shares` [..., opinion].

        The rule is applied at a rate of 1, and scaled afterwards. So no derivative passes through
        the shares, in which even a plain power may have an infinite slope at 0.
        """
        total = self.total[nodes][..., None]
        heard = jax.lax.stop_gradient(jnp.where(total > 0, shares, 0))
        by_rule = self._rates_given(dataclasses.replace(self.options, noise=None), nodes, heard)
        noise_alone = dataclasses.replace(self.options, response=None)
        return total[..., None] * by_rule + self._rates_given(noise_alone, nodes, 0 * heard)

    def _rates_given(self, options: Options, nodes: Values, heard: Array) -> Array:
        """The rates [..., own, new] of `nodes` [...] that hear `heard` [..., opinion]."""
        opinions = np.arange(heard.shape[-1], dtype=np.int32)
        # In plain copying one row serves all, since a move to one's own opinion changes nothing.
        own = np.full(1, -1, np.int32) if self.options.only_copies else opinions

        leading = (None,) * nodes.ndim
        shape = (*heard.shape[:-1], len(own), len(opinions))
        rates = flip_rates_given(
            jnp.broadcast_to(heard[..., None, :], shape),
            self._rates,
            options,
            nodes=nodes[..., None],
            own=own[leading],
            new=opinions[leading][None],
            strict=False,
        )
        return jnp.asarray(rates)

    def _sum_by_copier(self, values: Array) -> Array:
        arcs = self.arcs
        return jax.ops.segment_sum(values, arcs.copier, arcs.size, indices_are_sorted=True)


class _PieceFlow(_Flow):
    """The flow on the slots of one piece, whose rates are averaged for each true node."""

    def __init__(self, piece: Pieces, dynamics: Dynamics, mixed: Flag, num_nodes: int) -> None:
        log_rate = jnp.asarray(dynamics.log_rate)[piece.arc]
        by_slot = dynamics._replace(log_rate=log_rate, options=dynamics.options.at(piece.node))
        super().__init__(piece.arcs, by_slot, mixed)
        self._piece = piece
        self._num_nodes = num_nodes

    def _by_node(self, values: Array) -> Array:
        weight = jnp.expand_dims(self._piece.weight, range(1, values.ndim))
        return jax.ops.segment_sum(weight * values, self._piece.node, self._num_nodes)

    def _typical_rate(self) -> Array:
        """Most nodes may be alone, so each counts by its own rate."""
        rates = self._by_node(self.total)
        return (rates**2).sum() / jnp.where(rates.any(), rates.sum(), 1)

    def _rates_hearing(self, spoken: Array) -> Array:
        return self._by_node(super()._rates_hearing(spoken[self._piece.node]))
