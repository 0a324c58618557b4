"""Sorts the changes of opinion into the groups whose counts test a fit.

There are three ways to sort them, and each shows another way for a model to be wrong.

    transitions     By the old and the new opinion: is one direction favoured, or ruled out?
    disagreement    By the share of neighbours who disagreed: is influence in proportion to it?
    degree          By the number of neighbours: do hubs change more often, or less?

Only the nodes that answered both surveys of a step are counted.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._base.text import printable
from .steps import Stretch, Surveys

# With more opinions than this the transitions are too many to count one by one, and are counted by
# where they start and by where they end.
_MOST_OPINIONS_IN_PAIRS = 5
_MOST_OPINIONS_BY_SIDE = 2  # up to which the holders of each opinion have bins of their own
_DISAGREEMENT_LIMITS = np.array([0, 1 / 3, 2 / 3]) + 1e-6  # a bin includes its upper limit
_DISAGREEMENT_BINS = ("none", "up to 1/3", "1/3 to 2/3", "over 2/3")
# Sets the outer bins against the inner ones, as a parabola over their middles does.
_BEND_OF_BINS = (1.6, 0.3, 0.1, 2.0)
_NUM_CLASSES = 6  # of degrees; few enough that most of their counts are nearly normal


class _Sorting(NamedTuple):
    """One partition of the changes."""

    test: str  # the name of the test that it belongs to
    labels: list[str]  # of its groups, for plots
    phrases: list[str]  # the same, to follow "changes"
    group_of: list[np.ndarray]  # for each stretch, broadcast to [node, step, new opinion]
    families: list[int] | None = None  # as in `Groups`, but counted from 0 in each sorting
    bends: list[float] | None = None  # as in `Groups`


class Groups:
    """The groups of all three tests, side by side. Those that no node could enter are left out.

    Attributes:
        tests: The name of each group's test.
        labels: A short label for each group.
        phrases: A longer one.
        families: Within a test, the groups with one number here share out a total that the test of
            transitions has judged already. In that test itself it is -1.
        bends: Weights on the counts, whose sum shows whether influence bends away from being in
            proportion to disagreement. They are zero in the other tests.
        sizes: How many pairs of answers could have been a change in each group.
        mean_degrees: The mean degree of their nodes.
        memberships: For each stretch and step, a matrix [(node, new opinion), group] that is 1
            where that answer would be a change of that group.
    """

    def __init__(self, surveys: Surveys) -> None:
        sortings = [*_by_transition(surveys), _by_disagreement(surveys), _by_degree(surveys)]
        matrices = [
            _memberships(stretch, index, sortings)
            for index, stretch in enumerate(surveys.stretches)
        ]

        sizes = np.zeros(matrices[0][0].shape[1])
        degrees = np.zeros(len(sizes))
        for stretch, by_step in zip(surveys.stretches, matrices):
            any_opinion = scipy.sparse.kron(
                scipy.sparse.eye_array(stretch.net.num_nodes), np.ones((1, len(surveys.opinions)))
            ).tocsr()
            for matrix in by_step:
                at_risk = (any_opinion @ matrix > 0).astype(float)
                sizes += at_risk.sum(axis=0)
                degrees += stretch.net.degrees @ at_risk

        kept = np.flatnonzero(sizes)
        self.tests = np.array([one.test for one in sortings for _ in one.labels])[kept]
        self.labels = np.array([label for one in sortings for label in one.labels], object)[kept]
        self.phrases = np.array([text for one in sortings for text in one.phrases], object)[kept]
        families = [one.families or [-1] * len(one.labels) for one in sortings]
        self.families = np.concatenate(families)[kept]
        self.bends = np.concatenate([one.bends or [0] * len(one.labels) for one in sortings])[kept]
        self.sizes = sizes[kept]
        self.mean_degrees = degrees[kept] / self.sizes
        self.memberships = [[matrix[:, kept] for matrix in by_step] for by_step in matrices]

    def count(self, weights: Sequence[np.ndarray]) -> np.ndarray:
        """The sum in each group of `weights` [node, step, opinion, ...], one for each stretch."""
        counts = []
        for by_step, values in zip(self.memberships, weights):
            for step, matrix in enumerate(by_step):
                by_answer = values[:, step].reshape(matrix.shape[0], *values.shape[3:])
                counts.append(matrix.T @ by_answer)
        return np.sum(counts, axis=0)


def _memberships(
    stretch: Stretch, index: int, sortings: Sequence[_Sorting]
) -> list[scipy.sparse.csr_array]:
    steps = stretch.steps
    num_nodes, num_steps, num_opinions = steps.start.shape
    is_change = steps.paired[..., None] & (steps.first[..., None] != np.arange(num_opinions))

    by_step = []
    for step in range(num_steps):
        rows = np.flatnonzero(is_change[:, step])
        blocks = []
        for sorting in sortings:
            group = np.broadcast_to(sorting.group_of[index], is_change.shape)[:, step].ravel()
            entries = (np.ones(len(rows), np.float32), (rows, group[rows]))
            shape = (num_nodes * num_opinions, len(sorting.labels))
            blocks.append(scipy.sparse.csr_array(entries, shape=shape))
        by_step.append(scipy.sparse.hstack(blocks, format="csr"))
    return by_step


def _by_transition(surveys: Surveys) -> list[_Sorting]:
    codes = [printable(opinion) for opinion in surveys.opinions]
    old = [stretch.steps.first[..., None].astype(int) for stretch in surveys.stretches]
    new = np.arange(len(codes))

    if len(codes) <= _MOST_OPINIONS_IN_PAIRS:
        pairs = list(itertools.product(codes, codes))
        labels = [f"{a} → {b}" for a, b in pairs]
        phrases = [f"from {a} to {b}" for a, b in pairs]
        pair_of = [len(codes) * own + new for own in old]
        return [_Sorting("transitions", labels, phrases, pair_of)]

    leaving = [f"from {code}" for code in codes]
    arriving = [f"to {code}" for code in codes]
    return [
        _Sorting("transitions", leaving, leaving, old),
        _Sorting("transitions", arriving, arriving, [new] * len(old)),
    ]


def _by_disagreement(surveys: Surveys) -> _Sorting:
    by_side = len(surveys.opinions) <= _MOST_OPINIONS_BY_SIDE
    bins = ["hears nobody", *_DISAGREEMENT_BINS]
    clauses = [f"where {share} of the neighbours disagreed" for share in _DISAGREEMENT_BINS]
    clauses.insert(0, "by nodes that hear nobody")
    labels = bins
    phrases = clauses
    if by_side:
        codes = [printable(opinion) for opinion in surveys.opinions]
        labels = [f"{code}: {label}" for code in codes for label in bins]
        phrases = [f"from {code} {clause}" for code in codes for clause in clauses]

    group_of = []
    for stretch in surveys.stretches:
        disagreement = stretch.disagreement()
        group = 1 + np.searchsorted(_DISAGREEMENT_LIMITS, disagreement)
        group[np.isnan(disagreement)] = 0
        if by_side:
            group += len(bins) * stretch.steps.first
        group_of.append(group[..., None])

    sides = [number // len(bins) for number in range(len(labels))]
    bends = [0, *_BEND_OF_BINS] * (len(labels) // len(bins))
    return _Sorting("disagreement", labels, phrases, group_of, families=sides, bends=bends)


def _by_degree(surveys: Surveys) -> _Sorting:
    """The classes are of equal width in the log of the degree. Degree 0 has one of its own."""
    by_stretch = [np.asarray(stretch.net.degrees) for stretch in surveys.stretches]
    degrees = np.unique(np.concatenate(by_stretch))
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
    group_of = [class_of(own)[:, None, None] for own in by_stretch]
    return _Sorting("degree", labels, phrases, group_of, families=[0] * len(labels))
