"""Sorts the changes of opinion into the groups whose counts test a fit.

There are three ways to sort them, and each shows another way for a model to be wrong.

    transitions     By the old and the new opinion: is one direction favoured, or ruled out?
    disagreement    By the share of neighbours who disagreed: is influence in proportion to it?
    degree          By the number of neighbours: do hubs change more often, or less?

Logs add a fourth, by the period of time: does the pace drift in a way that the model lacks?
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.text import printable
from ..._base.types import Values

# With more opinions than this the transitions are too many to count one by one, and are counted by
# where they start and by where they end.
_MOST_OPINIONS_IN_PAIRS = 5
_MOST_OPINIONS_BY_SIDE = 2  # up to which the holders of each opinion have bins of their own
_DISAGREEMENT_LIMITS = np.array([0, 1 / 3, 2 / 3]) + 1e-6  # a bin includes its upper limit
_DISAGREEMENT_BINS = ("none", "up to 1/3", "1/3 to 2/3", "over 2/3")
# Sets the outer bins against the inner ones, as a parabola over their middles does.
_BEND_OF_BINS = (1.6, 0.3, 0.1, 2.0)
_NUM_CLASSES = 6  # of degrees; few enough that most of their counts are nearly normal


class Situations(NamedTuple):
    """Nodes that might change. The arrays broadcast together, and end in an axis of length 1."""

    own: np.ndarray  # the opinion that each holds
    disagreement: np.ndarray  # the share of its neighbours who differ, or NaN if it hears nobody
    degree: np.ndarray
    period: int = 0  # of the time, for a log


class Sorting(NamedTuple):
    """One partition of the changes."""

    test: str  # the name of the test that it belongs to
    labels: list[str]  # of its groups, for plots
    phrases: list[str]  # the same, to follow "changes"
    # The group of each change. The last axis is by new opinion, or has length 1 if that is idle.
    group_of: Callable[[Situations], np.ndarray]
    families: list[int] | None = None  # as in `Groups`, but counted from 0 in each sorting
    bends: list[float] | None = None  # as in `Groups`


def all_sortings(opinions: Sequence[Hashable], degrees: Sequence[Values]) -> list[Sorting]:
    """`degrees` has those of the nodes of each network."""
    codes = [printable(opinion) for opinion in opinions]
    return [*_by_transition(codes), _by_disagreement(codes), _by_degree(np.concatenate(degrees))]


class Groups:
    """The groups of all the tests, side by side. Those that no node could enter are left out.

    Args:
        sortings: The partitions.
        sizes: For each of all their groups, how much chance the nodes had to make such a change:
            the pairs of answers in surveys, or the time in a log.
        degrees: For each, the sum of those nodes' degrees, weighted in the same way.

    Attributes:
        kept: The places of the groups among all.
        tests: The name of each group's test.
        labels: A short label for each group.
        phrases: A longer one.
        families: Within a test, the groups with one number here share out a total that the test of
            transitions has judged already. In that test itself it is -1.
        bends: Weights on the counts, whose sum shows whether influence bends away from being in
            proportion to disagreement. They are zero in the other tests.
        sizes: Those of the groups that are kept.
        mean_degrees: The mean degree of their nodes.
    """

    def __init__(self, sortings: Sequence[Sorting], sizes: np.ndarray, degrees: np.ndarray) -> None:
        kept = np.flatnonzero(sizes)
        self.kept = kept
        self.tests = np.array([one.test for one in sortings for _ in one.labels])[kept]
        self.labels = np.array([label for one in sortings for label in one.labels], object)[kept]
        self.phrases = np.array([text for one in sortings for text in one.phrases], object)[kept]
        families = [one.families or [-1] * len(one.labels) for one in sortings]
        self.families = np.concatenate(families)[kept]
        self.bends = np.concatenate([one.bends or [0] * len(one.labels) for one in sortings])[kept]
        self.sizes = sizes[kept]
        self.mean_degrees = degrees[kept] / self.sizes


def _by_transition(codes: list[str]) -> list[Sorting]:
    new = np.arange(len(codes))
    if len(codes) <= _MOST_OPINIONS_IN_PAIRS:
        pairs = list(itertools.product(codes, codes))
        labels = [f"{a} → {b}" for a, b in pairs]
        phrases = [f"from {a} to {b}" for a, b in pairs]
        return [Sorting("transitions", labels, phrases, lambda nodes: len(codes) * nodes.own + new)]

    leaving = [f"from {code}" for code in codes]
    arriving = [f"to {code}" for code in codes]
    return [
        Sorting("transitions", leaving, leaving, lambda nodes: nodes.own),
        Sorting("transitions", arriving, arriving, lambda nodes: new),
    ]


def _by_disagreement(codes: list[str]) -> Sorting:
    by_side = len(codes) <= _MOST_OPINIONS_BY_SIDE
    bins = ["hears nobody", *_DISAGREEMENT_BINS]
    clauses = [f"where {share} of the neighbours disagreed" for share in _DISAGREEMENT_BINS]
    clauses.insert(0, "by nodes that hear nobody")
    labels = bins
    phrases = clauses
    if by_side:
        labels = [f"{code}: {label}" for code in codes for label in bins]
        phrases = [f"from {code} {clause}" for code in codes for clause in clauses]

    def group_of(nodes: Situations) -> np.ndarray:
        group = 1 + np.searchsorted(_DISAGREEMENT_LIMITS, nodes.disagreement)
        group[np.isnan(nodes.disagreement)] = 0
        return group + len(bins) * nodes.own if by_side else group

    sides = [number // len(bins) for number in range(len(labels))]
    bends = [0, *_BEND_OF_BINS] * (len(labels) // len(bins))
    return Sorting("disagreement", labels, phrases, group_of, families=sides, bends=bends)


def _by_degree(degrees: np.ndarray) -> Sorting:
    """The classes are of equal width in the log of the degree. Degree 0 has one of its own."""
    degrees = np.unique(degrees)
    least = degrees[degrees > 0].min(initial=max(degrees.max(), 1))
    limits = np.geomspace(least, max(degrees.max(), 1), _NUM_CLASSES + 1)
    limits[0] = 0

    def class_of(degrees: np.ndarray) -> np.ndarray:
        return np.searchsorted(limits[:-1].round(6), degrees)

    labels = []
    for number in range(_NUM_CLASSES + 1):
        members = degrees[class_of(degrees) == number]
        ends = dict.fromkeys([*members[:1], *members[-1:]])
        labels.append(" to ".join(map(str, ends)))

    phrases = [f"at degree {label}" for label in labels]
    families = [0] * len(labels)
    return Sorting("degree", labels, phrases, lambda nodes: class_of(nodes.degree), families)
