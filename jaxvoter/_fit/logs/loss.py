"""The loss of a log: minus the exact log-likelihood of its path, given its start.

With r the rate at which a node moves to an opinion (see `_process/flips.py`),

    log-likelihood = (the sum of log r over the changes) - (the integral over time of all the r).

The rates are constant within each of the `rows`, so both terms are sums over those.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import floats, group_sum, namespace, opaque, safe_log
from ..._base.checks import is_concrete, renewed
from ..._base.types import RealLike, Values
from ..._engine.xla.gradient import held_constant
from ..._network.adjacency import Adjacency
from ..._pickles import pickled_part
from ..._process.flips import flip_rates_given
from ..._process.options import Options
from ..._process.process import Process
from ..._process.rates import Rates
from ..nodes.dynamics import Zealots, log_rate_of, process_of
from ..shared.setting import Setting
from ..shared.unknowns import Conditions
from .rows import Rows
from .stints import Stints

_NEXT_TO_NOTHING = 1e-18  # a share, in place of zero; its square is still a float32


class Pace(NamedTuple):
    """All that the parameters decide about the rows on one network."""

    by_arc: Values  # the rate of each arc, per sweep
    by_node: Values  # their sum for each copier
    options: Options
    sweeps: Values  # in one unit of the data's time

    @classmethod
    def of(cls, arcs: Adjacency, log_rate: Values, options: Options, sweeps: RealLike) -> "Pace":
        by_arc = namespace(log_rate).exp(log_rate)
        return cls(by_arc, group_sum(by_arc, arcs.copier, arcs.size), options, floats(sweeps))

    @classmethod
    def on(cls, stints: Stints, process: Process) -> "Pace":
        options = process.options.at(stints.node)
        return cls.of(stints.arcs, log_rate_of(process), options, 1 / process.time_unit)


def row_rates(rows: Rows, arcs: Adjacency, pace: Pace, strict: bool = True) -> Values:
    """The rates [row, opinion] of one part, per unit of the data's time.

    `strict` is that of `flip_rates_given`.
    """
    rates = Rates(arcs, pace.by_arc, members=None, unit=False, impartial=False)  # only arcs count
    new = np.broadcast_to(np.arange(rows.arrivals.shape[1], dtype=np.int32), rows.arrivals.shape)

    def given(heard: Values, options: Options) -> Values:
        return flip_rates_given(heard, rates, options, rows.node, rows.own, new, strict)

    heard = rows.heard(pace.by_arc, pace.by_node)
    if pace.options.response is None or is_concrete(heard):
        return pace.sweeps * given(heard, pace.options)

    # A rule may have an infinite slope in a share of zero, as a root has. Such a share never moves,
    # but the product of the two would be NaN. So the rule is kept from seeing that slope.
    total = heard.sum(axis=1, keepdims=True)
    shares = rows.shares if rows.shares is not None else heard / jnp.where(total > 0, total, 1)
    rule_alone = dataclasses.replace(pace.options, noise=None)
    chances = given(held_constant(shares), rule_alone)
    if rows.shares is None:
        is_moved = (shares > 0) | (total == 0)
        moved = given(jnp.where(is_moved, shares, _NEXT_TO_NOTHING), held_constant(rule_alone))
        chances = chances + (moved - lax.stop_gradient(moved))

    noise_alone = dataclasses.replace(pace.options, response=None)
    return pace.sweeps * (total * chances + given(np.zeros(new.shape), noise_alone))


def row_losses(rows: Rows, rates: Values) -> Values:
    """Each row's part of the loss. It is infinite for a change whose rate is zero."""
    xp = namespace(rows, rates)
    log_rates = safe_log(xp.where(rows.arrivals > 0, rates, 1))
    return (rows.duration[:, None] * rates - floats(rows.arrivals) * log_rates).sum(axis=1)


def total_loss(rows: Rows, arcs: Adjacency, pace: Pace, strict: bool = True) -> Values:
    """The loss of all the parts. `strict` is that of `flip_rates_given`."""
    if is_concrete(rows, arcs, pace):
        return np.sum([_loss_of_part(part, arcs, pace, strict) for part in rows.parts()])
    return _traced_loss(*renewed((rows, arcs, pace)), strict)


def _loss_of_part(rows: Rows, arcs: Adjacency, pace: Pace, strict: bool) -> Values:
    return row_losses(rows, row_rates(rows, arcs, pace, strict)).sum()


@jax.jit(static_argnums=3)
def _traced_loss(rows: Rows, arcs: Adjacency, pace: Pace, strict: bool) -> Array:
    # In the caller's jit the rows are constants, which XLA is very slow to fold.
    rows, arcs = opaque((rows, arcs))
    return lax.map(lambda part: _loss_of_part(part, arcs, pace, strict), rows).sum()


@pickled_part
class LogLoss(eqx.Module):
    """The loss of one or more observations of logs. Each field has an entry for each.

    Attributes:
        rows: The rows.
        zealots: The nodes that never change.
        setting: The networks.
    """

    rows: tuple[Rows, ...]
    zealots: tuple[Zealots, ...] = eqx.field(static=True)
    setting: Setting = eqx.field(static=True)

    def __call__(self, conditions: Conditions) -> Array:
        total = jnp.zeros(())
        for rows, zealots, given in zip(self.rows, self.zealots, self.setting.nets):
            net = renewed(given)
            stints = Stints.of(net)
            process = process_of(net, zealots, conditions, rows.arrivals.shape[-1])
            total += total_loss(rows, stints.arcs, Pace.on(stints, process))
        return total
