"""Recognises the starts in which few nodes differ from the rest, which suit the active loop."""

import numpy as np

from .._base.arrays import padded
from .._base.checks import is_concrete
from .._engine.active.seeds import MOST_SEEDS, AbstractSeeds, GivenSeeds, RandomSeeds
from .._engine.draws.tables import unsigned
from .._process.process import Process
from .._process.starts import Exactly, Shares, State

# If a smaller share of the nodes differ from the commonest opinion, skipping is worth a try.
_SPARSE_SHARE = 1 / 50


def few_seeds(process: Process) -> AbstractSeeds | None:
    """The start as seeds among zeros, or None if it is not known to have so few."""
    start = process.start
    if not is_concrete(start, process.net):
        return None

    if isinstance(start, Exactly) and start.count <= MOST_SEEDS:
        return RandomSeeds(unsigned(start.count), np.ones(MOST_SEEDS, np.uint32))
    if isinstance(start, Shares) and start.shares[0] == 1:  # any seeds are zealots
        return RandomSeeds(unsigned(0), np.ones(MOST_SEEDS, np.uint32))
    if isinstance(start, State) and np.count_nonzero(start.opinions) <= MOST_SEEDS:
        places = np.flatnonzero(start.opinions)
        opinions = padded(unsigned(np.asarray(start.opinions)[places]), MOST_SEEDS)
        return GivenSeeds(unsigned(len(places)), opinions, padded(unsigned(places), MOST_SEEDS))
    return None


def is_sparse(process: Process) -> bool:
    """Whether it is known that nearly all the nodes, and nearly all they hear, start alike."""
    start = process.start
    opinions = process.options.num_opinions
    arcs = process.rates.arcs
    if opinions is None or not is_concrete(start, arcs):
        return False

    for opinion in range(opinions):
        chances = np.asarray(start.chance(process.size, opinion))
        if chances.mean() >= 1 - _SPARSE_SHARE:
            heard = chances[np.asarray(arcs.source)[: arcs.indptr[-1]]] if chances.ndim else chances
            return bool(np.sum(1 - heard) <= _SPARSE_SHARE * heard.size)
    return False
