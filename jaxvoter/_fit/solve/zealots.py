"""Finds the zealots: the nodes that never changed, although the fit says that they should have.

Many nodes keep their opinion by chance, so never changing is not enough. Each such node gets the
chance that the fit gives to its never changing, and the rule of Benjamini and Hochberg takes
the smallest of those. It takes a long record to show that any one node is a zealot.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from ..._base.text import counted
from ..nodes.evidence import NodeEvidence

_FALSE_DISCOVERIES = 0.1  # the share of those found that may be expected to be no zealots
_MOST_NAMED = 10


def further_zealots(
    evidence: NodeEvidence, vector: np.ndarray, known: Mapping[Hashable, Hashable]
) -> dict[Hashable, Hashable]:
    """The opinion of each zealot, by label, that the fit at `vector` shows beyond those `known`."""
    candidates = [node for node in evidence.steadfast_nodes(vector) if node.label not in known]
    candidates.sort(key=lambda node: node.chance)
    chances = np.array([node.chance for node in candidates])

    labels = {label for _, net in evidence.nets for label in net.labels}
    ranks = len(known) + 1 + np.arange(len(candidates))
    is_unlikely = chances <= _FALSE_DISCOVERIES * ranks / len(labels)
    number = np.flatnonzero(is_unlikely).max(initial=-1) + 1
    return {node.label: node.opinion for node in candidates[:number]}


def describe_zealots(zealots: Mapping[Hashable, Hashable]) -> str:
    named = ", ".join(map(repr, list(zealots)[:_MOST_NAMED]))
    listed = f" ({named}{', ...' * (len(zealots) > _MOST_NAMED)})" if zealots else ""
    return (
        f"The data show {counted(len(zealots), 'zealot')}{listed}. Others may pass unseen among "
        "the nodes that kept their opinion by chance, and the intervals do not allow for that."
    )
