"""Counts the changes between surveys in the groups of `nodes/groups.py`.

Only the nodes that answered both surveys of a step are counted.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..nodes.groups import Groups, Situations, Sorting, all_sortings
from .steps import Stretch, Surveys


class SurveyGroups(Groups):
    """The groups, with the answers that belong to each.

    Attributes:
        memberships: For each stretch and step, a matrix [(node, new opinion), group] that is 1
            where that answer would be a change of that group.
    """

    def __init__(self, surveys: Surveys) -> None:
        sortings = all_sortings(
            surveys.opinions, [stretch.net.degrees for stretch in surveys.stretches]
        )
        matrices = [_memberships(stretch, sortings) for stretch in surveys.stretches]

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

        super().__init__(sortings, sizes, degrees)
        self.memberships = [[matrix[:, self.kept] for matrix in by_step] for by_step in matrices]

    def count(self, weights: Sequence[np.ndarray]) -> np.ndarray:
        """The sum in each group of `weights` [node, step, opinion, ...], one for each stretch."""
        counts = []
        for by_step, values in zip(self.memberships, weights):
            for step, matrix in enumerate(by_step):
                by_answer = values[:, step].reshape(matrix.shape[0], *values.shape[3:])
                counts.append(matrix.T @ by_answer)
        return np.sum(counts, axis=0)


def _memberships(stretch: Stretch, sortings: Sequence[Sorting]) -> list[scipy.sparse.csr_array]:
    steps = stretch.steps
    num_nodes, num_steps, num_opinions = steps.start.shape
    is_change = steps.paired[..., None] & (steps.first[..., None] != np.arange(num_opinions))
    nodes = Situations(
        own=steps.first[..., None].astype(int),
        disagreement=stretch.disagreement()[..., None],
        degree=np.asarray(stretch.net.degrees)[:, None, None],
    )
    groups = [np.broadcast_to(sorting.group_of(nodes), is_change.shape) for sorting in sortings]

    by_step = []
    for step in range(num_steps):
        rows = np.flatnonzero(is_change[:, step])
        blocks = []
        for sorting, group in zip(sortings, groups):
            entries = (np.ones(len(rows), np.float32), (rows, group[:, step].ravel()[rows]))
            shape = (num_nodes * num_opinions, len(sorting.labels))
            blocks.append(scipy.sparse.csr_array(entries, shape=shape))
        by_step.append(scipy.sparse.hstack(blocks, format="csr"))
    return by_step
