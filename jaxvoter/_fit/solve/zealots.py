"""Finds the zealots: the nodes that never changed, although the fit says that they should have.

Many nodes keep their opinion by chance, so never changing is not enough. Each such node gets the
chance that the fit gives to all its answers together, and the rule of Benjamini and Hochberg takes
the smallest of those. It takes many surveys to show that any one node is a zealot.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.text import counted
from ..surveys.objective import SurveyEvidence

_FALSE_DISCOVERIES = 0.1  # the share of those found that may be expected to be no zealots
_MOST_NAMED = 10


class _Steadfast(NamedTuple):
    """A node that always gave one answer."""

    label: Hashable
    opinion: Hashable  # in the user's code
    chance: float  # that it would, if it were no zealot


def further_zealots(
    evidence: SurveyEvidence, vector: np.ndarray, known: Mapping[Hashable, Hashable]
) -> dict[Hashable, Hashable]:
    """The opinion of each zealot, by label, that the fit at `vector` shows beyond those `known`."""
    candidates = [node for node in _steadfast_nodes(evidence, vector) if node.label not in known]
    candidates.sort(key=lambda node: node.chance)
    chances = np.array([node.chance for node in candidates])

    labels = {label for stretch in evidence.surveys.stretches for label in stretch.net.labels}
    ranks = len(known) + 1 + np.arange(len(candidates))
    is_unlikely = chances <= _FALSE_DISCOVERIES * ranks / len(labels)
    number = np.flatnonzero(is_unlikely).max(initial=-1) + 1
    return {node.label: node.opinion for node in candidates[:number]}


def _steadfast_nodes(evidence: SurveyEvidence, vector: np.ndarray) -> list[_Steadfast]:
    answers: dict[Hashable, set[int]] = defaultdict(set)
    chances: dict[Hashable, float] = defaultdict(lambda: 1.0)
    for stretch, true in zip(evidence.surveys.stretches, evidence.true_chances(vector)):
        steps = stretch.steps
        of_answer = np.where(steps.paired, (steps.outcomes * true).sum(axis=-1), 1)
        for node, label in enumerate(stretch.net.labels):
            answers[label] |= {*steps.first[node], *steps.second[node]} - {-1}
            chances[label] *= of_answer[node].prod()

    return [
        _Steadfast(label, evidence.surveys.opinions[given.pop()], chances[label])
        for label, given in answers.items()
        if len(given) == 1
    ]


def describe_zealots(zealots: Mapping[Hashable, Hashable]) -> str:
    named = ", ".join(map(repr, list(zealots)[:_MOST_NAMED]))
    listed = f" ({named}{', ...' * (len(zealots) > _MOST_NAMED)})" if zealots else ""
    return (
        f"The surveys show {counted(len(zealots), 'zealot')}{listed}. Others may pass unseen among "
        "the nodes that kept their opinion by chance, and the intervals do not allow for that."
    )
