"""What is special to synchronous updates, in which every node acts at each whole time.

A node acts on the state before that step, as it would on waking: it copies a source, or applies the
rule. With noise of rate r it takes a random opinion instead, with chance r / (1 + r). Those are the
odds of noise against waking in continuous time, so both kinds of update have the same mean-field
fixed points.

Such a process can cycle for ever. Two neighbours who copy each other swap their opinions at every
step, and so do the two sides of any bipartite network.
"""

import dataclasses

import numpy as np

from .._base.arrays import gather, group_shares, namespace
from .._base.checks import is_concrete
from .._base.types import RealLike, Values
from .._network.network import Network
from .abstract_model import AbstractModel
from .rates import Rates

_RATE_ROUNDING = 1e-5  # by which the logs of equal rates may differ
# A time that misses a whole number by this part of itself is taken for it, as 0.3 / 0.1 must be.
_TIME_ROUNDING = 5e-7
_MOST_TIME_ROUNDING = 0.1


def at_unit_rates(rates: Rates, net: Network, model: AbstractModel) -> Rates:
    """`rates`, scaled so that each node wakes at rate 1. They must all wake at one rate."""
    if rates.unit:
        return rates
    remedy = "Use Voter() or Weighted(theta), whose nodes do, or leave out update."
    if not is_concrete(rates):
        raise ValueError(
            f"Synchronous updates need all nodes to wake at one rate, which a traced "
            f"{type(model).__name__} does not promise. {remedy}"
        )

    arcs = rates.arcs
    _, log_totals = group_shares(np.asarray(rates.log_rate), arcs.copier, arcs.size)
    (waking,) = np.nonzero(log_totals > -np.inf)
    if waking.size and np.ptp(log_totals[waking]) > _RATE_ROUNDING:
        fastest = waking[log_totals[waking].argmax()]
        slowest = waking[log_totals[waking].argmin()]
        raise ValueError(
            f"Synchronous updates need all nodes to wake at one rate. Under {model!r}, node "
            f"{net.labels[fastest]!r} has the rate {np.exp(log_totals[fastest]):.6g} and node "
            f"{net.labels[slowest]!r} has {np.exp(log_totals[slowest]):.6g}. {remedy}"
        )
    scale = np.where(log_totals > -np.inf, log_totals, 0)
    log_rate = np.asarray(rates.log_rate) - gather(scale, arcs.copier)
    return dataclasses.replace(rates, log_rate=log_rate, unit=True)


def noise_chance(noise: Values) -> Values:
    """The chance that a node takes a random opinion in one step."""
    return noise / (1 + noise)


def without_rounding(sweeps: RealLike) -> Values:
    """`sweeps`, with any that miss a whole number only by rounding moved onto it."""
    xp = namespace(sweeps)
    finite = xp.where(xp.isfinite(sweeps), sweeps, 0)
    nearest = xp.rint(finite)
    leeway = xp.minimum(_TIME_ROUNDING * nearest, _MOST_TIME_ROUNDING)
    return xp.where(xp.abs(finite - nearest) < leeway, nearest, sweeps)


def steps_by(sweeps: np.ndarray) -> np.ndarray:
    """How many steps have been made by each of some times. One at that very time counts."""
    return np.floor(without_rounding(sweeps))
