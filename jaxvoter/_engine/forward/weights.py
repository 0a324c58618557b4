"""Rounds the rates of a node's arcs to the whole numbers that its tally adds and subtracts."""

import numpy as np

from ..._base.arrays import gather, group_shares, namespace, padded
from ..._base.types import Values
from ..._process.rates import Rates
from ..draws.tables import unsigned

# The integer weights of a node's unequal arcs add up to about this. It leaves room in a 32-bit
# tally for the rounding, which can add up to 1 for each arc.
TOTAL_WEIGHT = 2.0**30


def integer_weights(rates: Rates) -> tuple[Values | None, Values]:
    """Each arc's share of its copier's rate as a whole number, and each node's total of them.

    If the arcs of each node are known to have one rate, they count for 1, and the first is None.
    """
    arcs = rates.arcs
    if rates.impartial:
        return None, arcs.degrees
    xp = namespace(rates)
    shares, _ = group_shares(rates.log_rate, arcs.copier, arcs.size)

    # An arc that can fire at all weighs at least 1, so that its source is never unheard.
    weights = unsigned(xp.where(shares > 0, xp.maximum(xp.rint(shares * TOTAL_WEIGHT), 1), 0))

    # A node's total is the sum from its first arc to the end, less that from the next node's. The
    # sums wrap at 2^32, but their differences are still exact.
    sums_to_end = xp.cumsum(weights[::-1], dtype=np.uint32)[::-1]
    sums_to_end = padded(sums_to_end, len(weights) + 1)
    totals = gather(sums_to_end, arcs.indptr[:-1]) - gather(sums_to_end, arcs.indptr[1:])
    return weights, totals
