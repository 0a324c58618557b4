"""The same edges on other lists of nodes, so that several networks can share one order."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from .labels import Labels
from .network import Network, with_arcs


def aligned(nets: Sequence[Network], added: Sequence[Hashable] = ()) -> list[Network]:
    """The networks on the union of their nodes, and then `added`. An absent node is isolated.

    The nodes of the first network come first, and the others as they appear. But whole numbers
    that each network has in rising order stay so. A network that is listed twice stays one object.
    """
    if not added and all(net.labels == nets[0].labels for net in nets):
        return list(nets)

    distinct = {id(net): net for net in nets}
    union, own_labels = _union(list(distinct.values()))
    labels = Labels([*union, *added])
    moved = {
        key: _on_nodes(net, labels, labels.index(own))
        for (key, net), own in zip(distinct.items(), own_labels)
    }
    return [moved[id(net)] for net in nets]


def numbered_from(net: Network, first: int) -> Network:
    """The network with its labels replaced by `first`, `first` + 1 and so on."""
    return dataclasses.replace(net, _labels=Labels(range(first, first + net.num_nodes)))


def _union(nets: list[Network]) -> tuple[list[Hashable], list[list[Hashable]]]:
    """All the labels, and those of each network as they are spelt there."""
    union = dict.fromkeys(nets[0].labels)
    own_labels = [list(union)]
    for net in nets[1:]:
        # One file may have the label 7 as a number, and another as text because it has words too.
        own = set(net.labels)
        spelt = {str(label): label for label in union if label not in own}
        labels = [label if label in union else spelt.get(str(label), label) for label in net.labels]
        if union.keys().isdisjoint(labels):
            raise ValueError(
                f"The networks are matched by label, but one with nodes such as {labels[0]!r:.40} "
                f"shares none with those before it, which have {nets[0].labels[0]!r:.40}. Give "
                "each node the same label in all of them."
            )
        union |= dict.fromkeys(labels)
        own_labels.append(labels)

    if all(map(_are_rising_numbers, own_labels)):
        return sorted(union), own_labels  # type: ignore[type-var]
    return list(union), own_labels


def _are_rising_numbers(labels: list[Hashable]) -> bool:
    return all(type(label) is int for label in labels) and labels == sorted(labels)  # type: ignore[type-var]


def _on_nodes(net: Network, labels: Labels, new_number: np.ndarray) -> Network:
    copier, source = net.arcs
    return with_arcs(net, labels, new_number[copier], new_number[source])
