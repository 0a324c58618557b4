"""A model's rates on a network: the one description that simulation and theory share."""

import equinox as eqx
import numpy as np

from .._base.arrays import namespace
from .._base.checks import is_concrete
from .._base.types import Values
from .._network.adjacency import Adjacency
from .._network.degrees import Annealed, DegreeDistribution, Population, degree_classes
from .._network.network import Network
from .arcs import padded_rates
from .models import AbstractModel, class_factors, has_user_code, log_neighbour_chances
from .shortcuts import check_shortcuts


class Members(eqx.Module):
    """The nodes of an annealed network, by degree class."""

    node_class: Values
    nodes: Values  # sorted by class
    first: Values  # where each class begins in `nodes`
    sizes: Values


class Rates(eqx.Module):
    """Arcs with log rates. If `members` is set, the arcs join degree classes, not nodes."""

    arcs: Adjacency
    log_rate: Values
    members: Members | None
    unit: bool = eqx.field(static=True)  # every node that can change does so at rate 1
    impartial: bool = eqx.field(static=True)  # a node's arcs all have one rate


def rates_of(net: Population, model: AbstractModel) -> Rates:
    if isinstance(net, Annealed):
        return _annealed_rates(net, model)
    arcs = net.adjacency
    log_rate = padded_rates(model.log_rates, arcs)
    if is_concrete(log_rate):
        _check_finite(net, model, np.asarray(log_rate))
        if has_user_code(model) and is_concrete(net):
            check_shortcuts(net, model, np.asarray(log_rate))
    return Rates(arcs, log_rate, None, model.unit_rates, model.impartial and not net.weighted)


def class_log_rates(classes: DegreeDistribution, model: AbstractModel) -> Values:
    """The matrix log C(k,k') of an uncorrelated network."""
    copier, source, pair = class_factors(model, classes)
    logs = copier[:, None] + (log_neighbour_chances(classes) + source)[None, :]
    return logs if pair is None else logs + pair


def _annealed_rates(net: Annealed, model: AbstractModel) -> Rates:
    classes, node_class = degree_classes(net)
    size = len(classes.degrees)
    arcs = Adjacency.from_sorted(size, *np.divmod(np.arange(size * size), size), None)
    padding = len(arcs.source) - size * size
    logs = class_log_rates(classes, model).ravel()
    log_rate = namespace(logs).pad(logs, (0, padding), constant_values=-np.inf)
    sizes = np.bincount(node_class)
    parts = (node_class, np.argsort(node_class, kind="stable"), np.cumsum(sizes) - sizes, sizes)
    members = Members(*(part.astype(np.uint32) for part in parts))
    return Rates(arcs, log_rate, members, model.unit_rates, False)


def _check_finite(net: Network, model: AbstractModel, log_rate: np.ndarray) -> None:
    if log_rate.max() < np.inf:
        return
    bad = np.flatnonzero(~(log_rate < np.inf))
    copier, source = (int(end[bad[0]]) for end in net.arcs)
    cause = "Check that the model's parameters are finite and that some fitness is positive."
    if net.degrees[source] == 0:
        cause = (
            "That source has in-degree 0, where the model's power of the degree is undefined. "
            "Use .largest_component(strong=True), or read the network as undirected."
        )
    raise ValueError(
        f"Under {model!r}, the rate at which {net.labels[copier]!r} copies "
        f"{net.labels[source]!r} is NaN or infinite. {cause}"
    )
