"""The rate at which each node moves to each opinion, in a given state.

This rate defines the process. In the state s, node i hears opinion q at the rate

    h[i,q] = the sum of c[i,j] over the sources j with s_j = q

and moves to an opinion q other than its own at the rate

    h[i,q] adoption[s_i,q]          + noise noise_shares[q]    when it copies,
    H_i p(q | s_i, h[i] / H_i, k_i) + noise noise_shares[q]    under a rule p,

where H_i is the sum of h[i,q] over the opinions, and k_i is the degree. A zealot never moves.

`heard_rates` is the first formula, `flip_rates_given` the second, and `flip_rates` both together.
Code that has its own way to what nodes hear calls the second alone. An event loop, which has its
own way to the rule's chances too, calls `with_options`. All of them run in NumPy unless something
is traced, and are differentiable in the rates and in the options.
"""

import math
from types import ModuleType

import numpy as np

from .._base.arrays import gather, group_sum, namespace
from .._base.types import Values
from .options import Options
from .rates import Rates
from .responses import Response, checked, sound_chances

# The sums are found through one flat index over [state, node, opinion], which is an int32.
_MAX_SUMS = 2**31 - 1


def flip_rates(rates: Rates, options: Options, state: Values, opinions: int) -> Values:
    """The rate at which each node moves to each opinion.

    One state costs O(arcs + nodes x opinions) in time and memory, apart from the rule's own work.

    Args:
        rates: The rates of copying, on a network that is not annealed.
        options: The zealots, noise, adoption and rule.
        state: The opinions [..., node], in which any leading axes are a batch of states. Every
            entry must lie in `range(opinions)`, and zealots must hold their own opinions.
        opinions: How many opinions are in play, in agreement with `options`.

    Returns:
        The rates [..., node, opinion], per sweep. They are zero for a node's own opinion, for
        zealots, and for the spare nodes of a stack.
    """
    heard = heard_rates(rates, state, opinions)
    nodes = np.broadcast_to(np.arange(rates.arcs.size, dtype=np.int32), state.shape)
    new = np.broadcast_to(np.arange(opinions, dtype=np.int32), heard.shape)
    return flip_rates_given(heard, rates, options, nodes, state.astype(np.int32), new)


def heard_rates(rates: Rates, state: Values, opinions: int) -> Values:
    """h[..., node, opinion] for `state` [..., node]: the rate at which each opinion is heard."""
    if rates.members is not None:
        raise ValueError("Flip rates need real neighbours, which an Annealed network lacks.")
    arcs = rates.arcs
    if state.shape[-1:] != (arcs.size,):
        raise ValueError(f"A state of shape {state.shape} does not fit {arcs.size} nodes.")
    batch = math.prod(state.shape[:-1])
    num_sums = batch * arcs.size * opinions
    if num_sums > _MAX_SUMS:
        raise ValueError(f"States times nodes times opinions is limited to {_MAX_SUMS:,}.")

    # The axes are [arc, state]. Arcs in the padding have a rate of zero, and add nothing.
    by_node = state.reshape(batch, arcs.size).T.astype(np.int32)
    spoken = gather(by_node, arcs.source)
    listener = arcs.copier[:, None] + np.arange(batch, dtype=np.int32)[None] * arcs.size
    rate = namespace(rates).exp(rates.log_rate)
    terms = namespace(rate).broadcast_to(rate[:, None], spoken.shape)

    sums = group_sum(terms.ravel(), (listener * opinions + spoken).ravel(), num_sums)
    return sums.reshape(*state.shape, opinions)


def flip_rates_given(
    heard: Values,
    rates: Rates,
    options: Options,
    nodes: Values,
    own: Values,
    new: Values,
    strict: bool = True,
) -> Values:
    """The rates at which some nodes move to some opinions, given what they hear.

    The leading axes list cases, each of one node in one state. A node may be in many of them.

    Args:
        heard: The rate [..., opinion] at which the node hears each opinion.
        rates: The rates of copying, of which only the network is read.
        options: The zealots, noise, adoption and rule.
        nodes: The node [...] of each case. An axis of length 1 is broadcast.
        own: The opinion [...] that it holds.
        new: The opinions [..., move] for which its rates are wanted.
        strict: If false, traced chances that are not sound give NaN in place of an error. That
            suits a search, which may try parameters at which the rule is not defined.

    Returns:
        The rates [..., move], per sweep. They are zero where `new` is `own`, for zealots, and for
        the spare nodes of a stack.

    Raises:
        ValueError: If the rule's chances are not sound for a free node that hears anybody. Under a
            trace, an error is raised at run time instead.
    """
    xp = namespace(heard, rates, options, nodes, own, new)
    can_move = rates.arcs.real
    if options.zealots is not None:
        can_move = can_move & (options.zealots < 0)
    free = gather(can_move, nodes)

    persuasion = heard
    if options.response is not None:
        degrees = gather(rates.arcs.degrees, nodes)
        persuasion = _under_rule(options.response, heard, free, nodes, own, degrees, xp, strict)
    return with_options(xp.take_along_axis(persuasion, new, axis=-1), options, free, own, new)


def with_options(
    persuasion: Values, options: Options, free: Values, own: Values, new: Values
) -> Values:
    """The rates [..., move] at which nodes that hold `own` move to the opinions `new`.

    `persuasion` has those rates as they would be without adoption, noise or zealots, and `free`
    says which of the nodes can move at all.
    """
    rate = persuasion
    if options.adoption is not None:
        adoption = namespace(options.adoption, own, new).asarray(options.adoption)
        rate = rate * adoption[own[..., None], new]
    if options.noise is not None:
        noise_shares = namespace(options.noise_shares, new).asarray(options.noise_shares)
        rate = rate + options.noise * noise_shares[new]

    is_move = free[..., None] & (new != own[..., None])
    return namespace(is_move, rate).where(is_move, rate, 0)


def _under_rule(
    response: Response,
    heard: Values,
    free: Values,
    nodes: Values,
    own: Values,
    degrees: Values,
    xp: ModuleType,
    strict: bool,
) -> Values:
    """The rate [..., opinion] at which a node wakes and the rule gives it each opinion."""
    wake_rate = heard.sum(axis=-1, keepdims=True)
    wakes = wake_rate > 0

    # A node that hears nobody is shown equal shares, since 0 / 0 would make the gradient NaN.
    shares = xp.where(wakes, heard / xp.where(wakes, wake_rate, 1), 1 / response.opinions)
    used = wakes[..., 0] & free
    if strict:
        chances = sound_chances(response, used, nodes, own, shares, degrees)
    else:
        chances, sound = checked(response, used, nodes, own, shares, degrees)
        wake_rate = xp.where(sound, wake_rate, np.nan)

    # A sound chance may still lie just below zero, by rounding.
    return wake_rate * xp.where(wakes & (chances >= 0), chances, 0)
