"""Judges whether a rule reaches consensus as copying does, so that a run needs no horizon.

That cannot be decided without the full chain, so the rule is probed instead. Each kind of node is
shown a few neighbourhoods, in which some sources hold the next opinion and the rest agree with it.
The rule settles if it passes three tests:

1. Every consensus lasts.
2. In each neighbourhood the node has a chance to change, so that a chain does not freeze.
3. The opinions do not all spread when they are rare, which would keep them mixed for a time that
   is exponential in the number of nodes.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from .._base.arrays import group_shares, namespace
from .._base.types import Flag, Values
from .rates import Rates
from .responses import Kinds, Response, lasting

# The share of dissent is probed in this many steps up to 1, for at most this many opinions. Both
# are rules of thumb, which trade the cost of the probes against missing a fault between them.
_DISSENT_STEPS = 8
_PROBED_OPINIONS = 8

# Among this many nodes or fewer, even a stable mixture soon ends by chance.
_FEW_NODES = 16

# A rare opinion spreads if its gains exceed its losses by this factor. Under plain copying the two
# are equal, and rounding must not tip the balance.
_SPREAD_MARGIN = 1.001

# Two chances are alike if they differ by this part of either, or by the rounding of 1 - p.
_ALIKE = 1e-4
_ROUNDING = 1e-6

# Where two of the neighbourhoods stand among the probes.
_ONE_DISSENTER = 0
_ALL_DISSENT = -1


class Verdict(NamedTuple):
    """What the probes say of a rule."""

    settles: Flag  # whether it passes the three tests
    stalls: Flag  # whether it fails the second, so that a chain may freeze short of consensus
    is_even_handed: Flag  # whether it treats every opinion alike, in these neighbourhoods
    may_stay: Flag  # whether a node that hears its own opinion at all has a chance to keep it
    is_one_way: Flag  # whether there are two opinions, and no node ever leaves one of them


PLAIN_COPYING = Verdict(
    settles=np.True_,
    stalls=np.False_,
    is_even_handed=np.True_,
    may_stay=np.True_,
    is_one_way=np.False_,
)


def judge(response: Response, kinds: Kinds, rates: Rates, num_nodes: int | Values) -> Verdict:
    xp = namespace(response, kinds, rates)
    degrees = xp.maximum(kinds.degrees, 1)[:, None]
    active = kinds.active[:, None]
    dissent = _probed_dissent(degrees, rates, xp)
    change = _chances_to_change(response, kinds, degrees, dissent)

    # A lone holder of a rare opinion wins over neighbours, each of whom hears one dissenter. It is
    # itself lost among sources who all dissent. Entry q of `gain` is for the rare opinion q + 1.
    gain = xp.where(active, degrees * change[:, _ONE_DISSENTER], 0).sum(axis=0)
    loss = xp.where(active, change[:, _ALL_DISSENT], 0).sum(axis=0)
    all_spread = (gain > _SPREAD_MARGIN * xp.roll(loss, -1)).all()
    stays_mixed = all_spread & (num_nodes > _FEW_NODES)

    lasts, _ = lasting(response, kinds)
    never_freezes = ((change > 0) | ~active[..., None]).all()
    is_alike = xp.isclose(change, change[..., :1], rtol=_ALIKE, atol=_ROUNDING) | ~active[..., None]
    is_never_left = ((change <= 0) | ~active[..., None]).all(axis=(0, 1))
    return Verdict(
        settles=lasts.all() & never_freezes & ~stays_mixed,
        stalls=~never_freezes,
        is_even_handed=is_alike.all(),
        may_stay=((change < 1) | (dissent >= 1)[..., None] | ~active[..., None]).all(),
        is_one_way=(lasts & is_never_left).any() if response.opinions == 2 else np.False_,
    )


def _probed_dissent(degrees: Values, rates: Rates, xp: ModuleType) -> Values:
    """The shares of dissent [kind, probe] that are tried, for `degrees` [kind, 1]."""
    one_dissenter = 1 / degrees

    faintest = one_dissenter
    if not rates.impartial:
        # Every kind is shown the smallest share that any arc of the network has.
        arc_shares, _ = group_shares(rates.log_rate, rates.arcs.copier, rates.arcs.size)
        least_share = xp.where(rates.log_rate > -np.inf, arc_shares, 1).min()
        faintest = xp.zeros_like(one_dissenter) + least_share

    steps = np.arange(1, _DISSENT_STEPS + 1)[None]
    dissenters = xp.ceil(degrees * steps / _DISSENT_STEPS)
    return xp.concatenate([one_dissenter, faintest, dissenters / degrees], axis=1)


def _chances_to_change(
    response: Response, kinds: Kinds, degrees: Values, dissent: Values
) -> Values:
    """The chance [kind, probe, own opinion] that a node takes the opinion of the dissenters."""
    opinions = response.opinions
    own = np.arange(min(opinions, _PROBED_OPINIONS))
    is_own = np.eye(opinions)[own][None, None]
    is_next = np.eye(opinions)[(own + 1) % opinions][None, None]

    dissent = dissent[..., None, None]
    shares = dissent * is_next + (1 - dissent) * is_own
    chances = response(kinds.nodes[:, None, None], own[None, None], shares, degrees[..., None])
    return (chances * is_next).sum(axis=-1)
