"""Judges the opinions of the nodes that did not answer a survey.

The predicted answers are linear in the chances at the start of a step. They therefore stay unbiased
if each missing answer is replaced by chances that are well calibrated. The overall shares would not
be, since neighbours tend to agree. So a multinomial logit is fitted to those who did answer,

    P(node i holds q) ∝ share_q exp(w · clues[i, q]),

with a unit normal prior on the weights w. The clues are what the node's neighbours answered, and
what it held before. This assumes that answers are missing at random.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import sparray

from ..._base.arrays import floats, log_softmax
from ..._network.network import Network

# The logit has only ten weights, so a sample of the answers serves on a large network.
_MOST_EXAMPLES = 20_000
_NEWTON_STEPS = 12  # the posterior is log-concave, so a fixed few suffice
_PSEUDOCOUNT = 0.5  # added to each opinion's count, so that none is impossible


def opinion_chances(nets: Sequence[Network], surveys: np.ndarray, num_opinions: int) -> np.ndarray:
    """The chances [run, time, node, opinion] at `surveys`, with one of `nets` for each time.

    They are 0 or 1 for a node that answered.
    """
    chances = (surveys[..., None] == np.arange(num_opinions)).astype(float)
    for time, net in enumerate(nets):
        links = net.adjacency.matrix(floats(net.adjacency.present))
        degrees = np.maximum(net.degrees, 1)[:, None]
        for run, answers in enumerate(surveys[:, time]):
            missing = answers < 0
            if missing.any():
                previous = chances[run, time - 1] if time else np.zeros(chances.shape[2:])
                clues = _clues(links, degrees, chances[run, time], previous)
                chances[run, time, missing] = _judge_missing(answers, clues)
    return chances


def _clues(
    links: sparray, degrees: np.ndarray, answered: np.ndarray, previous: np.ndarray
) -> list[np.ndarray]:
    """What hints at each node's opinion, as arrays [node, opinion].

    No clue may hold a node's own answer, because the nodes that are to be judged have none.

    Args:
        links: The adjacency matrix.
        degrees: Each node's degree, as a column.
        answered: 1 where a node gave that answer, and 0 elsewhere.
        previous: The chances at the survey before, or zeros if there was none.
    """
    votes = links @ answered
    vote_shares = votes / np.maximum(votes.sum(axis=1, keepdims=True), 1)
    # How much a neighbour's answer tells depends on its degree, in a way that varies by model.
    votes_favouring_leaves = links @ (answered / degrees)
    votes_favouring_hubs = links @ (answered * np.log(degrees))
    return [
        vote_shares,
        previous,
        np.sqrt(votes),
        votes_favouring_leaves,
        (links @ previous) / degrees,
        votes_favouring_leaves / degrees,
        votes_favouring_hubs / degrees,
        np.log(degrees) * vote_shares,
        np.log(degrees) * previous,
    ]


def _judge_missing(answers: np.ndarray, clues: list[np.ndarray]) -> np.ndarray:
    """The chances [node, opinion] of the nodes whose answer is missing."""
    shape = clues[0].shape
    respondents = np.flatnonzero(answers >= 0)
    log_counts = np.log(np.bincount(answers[respondents], minlength=shape[1]) + _PSEUDOCOUNT)
    # The counts are a clue too, so that the logit may lean on them more or less than in full.
    features = np.stack([*clues, np.broadcast_to(log_counts, shape)], axis=-1)

    stride = math.ceil(len(respondents) / _MOST_EXAMPLES)
    examples = respondents[::stride]
    weights = _fit_logit(features[examples], answers[examples], log_counts)
    return _logit_chances(features[answers < 0], weights, log_counts)


def _fit_logit(features: np.ndarray, answers: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The most probable weights of `features` [node, opinion, feature], by Newton's method."""
    num_features = features.shape[-1]
    weights = np.zeros(num_features)
    for _ in range(_NEWTON_STEPS):
        chances = _logit_chances(features, weights, offsets)
        centred = features - np.einsum("nq,nqf->nf", chances, features)[:, None]
        rows = centred.reshape(-1, num_features)

        gradient = centred[np.arange(len(answers)), answers].sum(axis=0) - weights
        curvature = (rows.T * chances.ravel()) @ rows + np.eye(num_features)
        step = np.linalg.solve(curvature, gradient)
        # Far from the optimum a full step can overshoot, so no weight moves by more than 1.
        weights = weights + step / max(1, np.abs(step).max())
    return weights


def _logit_chances(features: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return np.exp(log_softmax(offsets + features @ weights, axis=1))
