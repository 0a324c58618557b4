"""Foresees runs that would take days because a few groups of nodes hardly hear from outside.

Under reversible rates a walker leaves a group A after about z(A) / (the flux out of A). Of any
two groups one must be left before consensus. The groups tried are the components that remain
when all arcs under some flux are cut.
"""

import numpy as np

from .._network.adjacency import Adjacency

_UNEVEN = 1e-3  # no trap is deep unless some arc has under this share of its node's average
_LEVELS = 40


def least_events(
    arcs: Adjacency, log_rate: np.ndarray, log_weights: np.ndarray, forward: bool
) -> float:
    """A rough lower bound on the events in a chain, or 0 if the rates are even."""
    rate = np.exp(log_rate.astype(float))
    node_rate = np.bincount(arcs.copier, rate, arcs.size)
    if not np.any((rate > 0) & (rate < _UNEVEN * (node_rate / arcs.degrees)[arcs.copier])):
        return 0.0
    from scipy.sparse.csgraph import connected_components

    weights = np.exp(log_weights.astype(float) - log_weights.max())
    flux, most = weights[arcs.copier] * rate, 0.0
    low, high = flux[flux > 0].min(), flux.max()
    for level in np.geomspace(low, high, int(min(_LEVELS, np.log10(high / low) + 2))):
        groups, group = connected_components(arcs.matrix(flux >= level), connection="weak")
        if groups > 1:
            leaving = group[arcs.copier] != group[arcs.source]
            outflow = np.maximum(np.bincount(group[arcs.copier], flux * leaving, groups), 1e-300)
            stay = np.bincount(group, weights) / outflow
            order = np.argsort(stay)[:-1]  # the deepest group need never be left
            hops = np.bincount(group, weights * node_rate) / outflow
            most = max(most, stay[order[-1]] * node_rate.sum() if forward else hops[order].sum())
    return most
