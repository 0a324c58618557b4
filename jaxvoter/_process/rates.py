"""A model's rates on a network: the one description that simulation and theory share.

On a real network there is a rate for each arc. On an annealed one the nodes of a degree are alike,
so there is an arc from every degree class to every class, itself included, with the rate C(k,k').
"""

import dataclasses
from collections.abc import Hashable

import equinox as eqx
import numpy as np

from .._base.arrays import namespace
from .._base.checks import is_concrete
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._network.degrees import Annealed, DegreeDistribution, Population, degree_classes
from .._network.network import Network
from .abstract_model import AbstractModel
from .arcs import padded_rates
from .factors import log_neighbour_chances
from .models import class_factors, has_user_code
from .shortcuts import check_shortcuts


class Members(eqx.Module):
    """The nodes of an annealed network, by degree class.

    Attributes:
        node_class: The class of each node.
        nodes: The nodes, sorted by class.
        first: Where each class begins in `nodes`.
        sizes: How many nodes each class has.
    """

    node_class: Values
    nodes: Values
    first: Values
    sizes: Values


class Rates(eqx.Module):
    """Arcs with their rates.

    Attributes:
        arcs: Who may copy whom.
        log_rate: log c[i,j] for each slot of `arcs`, which is -inf in the padding.
        members: None on a real network. Otherwise the arcs join the degree classes listed here.
        unit: Whether every node that copies anybody does so at a total rate of 1.
        impartial: Whether the arcs of any one copier all have the same rate.
    """

    arcs: Adjacency
    log_rate: Values
    members: Members | None
    unit: bool = eqx.field(static=True)
    impartial: bool = eqx.field(static=True)

    def as_impartial(self) -> "Rates":
        """For a loop that draws no source, which is then spared their alias table."""
        return dataclasses.replace(self, impartial=True)


def rates_of(net: Population, model: AbstractModel) -> Rates:
    """The rates of `model` on `net`. Those on a real network are checked unless they are traced."""
    if isinstance(net, Annealed):
        return _annealed_rates(net, model)

    log_rate = padded_rates(model.log_rates, net.adjacency)
    if is_concrete(log_rate):
        _check_finite(net, model, np.asarray(log_rate))
        if has_user_code(model) and is_concrete(net):
            check_shortcuts(net, model, np.asarray(log_rate))

    impartial = model.impartial and not net.weighted
    return Rates(net.adjacency, log_rate, members=None, unit=model.unit_rates, impartial=impartial)


def _annealed_rates(net: Annealed, model: AbstractModel) -> Rates:
    classes, node_class = degree_classes(net)
    size = len(classes.degrees)
    copier, source = np.divmod(np.arange(size * size), size)
    arcs = Adjacency.from_sorted(size, copier, source, None)

    logs = _class_log_rates(classes, model).ravel()
    padding = len(arcs.source) - size * size
    log_rate = namespace(logs).pad(logs, (0, padding), constant_values=-np.inf)
    return Rates(arcs, log_rate, _members(node_class), unit=model.unit_rates, impartial=False)


def _class_log_rates(classes: DegreeDistribution, model: AbstractModel) -> Values:
    """The matrix log C(k,k') of an uncorrelated network."""
    factors = class_factors(model, classes)
    logs = factors.copier[:, None] + (log_neighbour_chances(classes) + factors.source)[None, :]
    return logs if factors.pair is None else logs + factors.pair


def _members(node_class: np.ndarray) -> Members:
    sizes = np.bincount(node_class)
    return Members(
        node_class=node_class.astype(np.uint32),
        nodes=np.argsort(node_class, kind="stable").astype(np.uint32),
        first=(np.cumsum(sizes) - sizes).astype(np.uint32),
        sizes=sizes.astype(np.uint32),
    )


def _check_finite(net: Network, model: AbstractModel, log_rate: np.ndarray) -> None:
    """Names the first arc whose rate is NaN or infinite, with the likely cause."""
    if log_rate.max() < np.inf:  # which is false of NaN too
        return

    bad_arc = np.flatnonzero(~(log_rate < np.inf))[0]
    copier, source = (int(ends[bad_arc]) for ends in net.arcs)
    raise undefined_rate(model, net.labels[copier], net.labels[source], net.degrees[source] == 0)


def undefined_rate(
    model: AbstractModel, copier: Hashable, source: Hashable, source_hears_nobody: bool
) -> ValueError:
    cause = "Check that the model's parameters are finite and that some fitness is positive."
    if source_hears_nobody:
        cause = (
            "That source has in-degree 0, where the model's power of the degree is undefined. "
            "Use .largest_component(strong=True), or read the network as undirected."
        )
    return ValueError(
        f"Under {model!r}, the rate at which {copier!r} copies {source!r} is NaN or infinite. "
        f"{cause}"
    )
