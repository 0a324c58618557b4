"""Builds the tables by which `tallies.py` applies a rule.

A waking node i gives the rule its own opinion, its degree, and the share of each opinion q that it
hears:

    share[q] = (sum of c[i,j] over the sources j that hold q) / (sum of c[i,j] over all j)

If there are two opinions and the arcs of each node are known to have one rate, the shares can only
be m / k, for a node of degree k with m sources that hold 1. The rule is then worked out once for
every such case, and the loop looks it up. Otherwise the loop calls the rule at every event, and
unequal rates are rounded to integer weights, which the tallies can add and subtract exactly.

A rule's chances are *sound* if they are probabilities: none is negative, and they sum to 1.

The tables are built in NumPy on concrete values, and in JAX under a trace. The rule itself is
always evaluated by compiled code.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import floats, gather, namespace, padded, stable_order
from ..._base.checks import is_concrete
from ..._base.types import Flag, Values
from ..._network.adjacency import Adjacency
from ..._process.rates import Rates
from ..._process.responses import Kinds, Response, checked, lasting
from ..draws.tables import Capacity, unsigned
from ..xla.indexing import padded_length
from .events import CERTAIN
from .listeners import Listeners
from .tallies import AbstractTally, Evaluated, Tabulated
from .weights import integer_weights

# The tallies of a chain are one array, whose indices must fit in 32 bits.
MAX_TALLIES = 2**31


def build_tally(
    response: Response,
    kinds: Kinds,
    rates: Rates,
    grouped: Callable[[Values | None], Listeners],
    lengths: Capacity,
) -> tuple[AbstractTally, Flag]:
    """The tables for a rule, and whether the chances that it gave in building them were sound.

    Args:
        response: The rule, as this network's nodes apply it.
        kinds: The sets of nodes that the rule cannot tell apart, which share their entries. A kind
            is all the nodes of one degree, or a single node if the rule varies by node or the
            network is traced.
        rates: The arcs, whose rates say how much each source counts.
        grouped: Gives the `Listeners`, from the weights of the arcs or None if each counts for 1.
        lengths: The lengths to which the tables are padded.

    Raises:
        ValueError: If there would be too many tallies, or if the rule gives concrete chances that
            are not probabilities. Traced ones cannot raise, and make the flag false instead.
    """
    check_room_for_tallies(response.opinions, lengths, "a rule")
    arcs = rates.arcs
    weights, totals = integer_weights(rates)
    listeners = grouped(weights)

    # A rule may break a consensus, and a chain ends only at one that it cannot break.
    consensus_lasts, sound_at_consensus = lasting(response, kinds)

    can_be_tabulated = rates.impartial and response.opinions == 2
    if not can_be_tabulated:
        evaluated = Evaluated(
            listeners,
            consensus_lasts,
            response,
            totals=lengths.by_node(unsigned(totals)),
            degrees=lengths.by_node(unsigned(arcs.degrees)),
        )
        return evaluated, sound_at_consensus

    # The table holds the cases of consensus too, so its soundness covers theirs.
    index = _table_index(kinds, arcs)
    change, sound = _chances_of_change(response, index)
    tabulated = Tabulated(
        listeners,
        consensus_lasts,
        offsets=lengths.by_node(unsigned(2 * index.first_row)),  # each row has two entries
        limits=lengths.by_arc(_as_limits(change)),  # it pads any count; this grows with the arcs
    )
    return tabulated, sound


def tabulated_chances(response: Response, kinds: Kinds, rates: Rates) -> Values:
    """The chance of a change that each entry of `Tabulated.limits` stands for."""
    change, _ = _chances_of_change(response, _table_index(kinds, rates.arcs))
    return change


def check_room_for_tallies(opinions: int, lengths: Capacity, user: str) -> None:
    """Refuse more tallies than an index can reach. `user` names what needs them."""
    most_opinions = MAX_TALLIES // padded_length(lengths.nodes)
    if opinions > most_opinions:
        raise ValueError(
            f"On a network of this size, {user} is limited to {most_opinions:,} opinions, and "
            f"there are {opinions:,}. Use fewer opinions or a smaller network."
        )


def by_source(
    arcs: Adjacency, directed: bool, lengths: Capacity, weights: Values | None
) -> Listeners:
    """The arcs and their `weights`, grouped by source instead of by copier."""
    if not directed and weights is None:
        # A node is heard by its own sources, and they all count for the same.
        rows = arcs.indptr
        nodes = arcs.source
    else:
        xp = namespace(arcs)
        is_real = xp.arange(len(arcs.source), dtype=np.int32) < arcs.indptr[-1]
        sources = xp.where(is_real, arcs.source, arcs.size)  # so that the padding sorts last
        order = stable_order(sources)
        rows = arcs.indptr  # if there is no direction, a node has a listener for each source
        if directed:
            every_node = xp.arange(arcs.size + 1, dtype=np.int32)
            rows = xp.searchsorted(gather(sources, order), every_node)
        nodes = gather(arcs.copier, order)
        if weights is not None:
            weights = lengths.by_arc(gather(weights, order))

    # Repeating the last entry gives an empty row to the spare and to all beyond it.
    rows = padded(unsigned(rows), padded_length(lengths.nodes), "edge")
    return Listeners(rows, lengths.by_arc(unsigned(nodes)), weights)


class _TableIndex(NamedTuple):
    """What each row of a rule's table stands for, and where each node finds its rows.

    A kind of node with degree k has k + 1 rows, for 0, 1, ..., k sources that hold opinion 1. The
    kinds follow one another. With kinds of degree 1 and 2, the shares of the five rows are

        (1, 0), (0, 1),    (1, 0), (1/2, 1/2), (0, 1)

    The arrays by row have a second axis of length 1, to broadcast against the node's own opinion.
    """

    node: Values  # [row, 1]: one node of the row's kind, for a rule with values by node
    degree: Values  # [row, 1]
    active: Values  # [row, 1]: whether any node of the kind ever wakes and is free to change
    shares: Values  # [row, 1, opinion]
    first_row: Values  # [node]: the first row of the node's kind


def _table_index(kinds: Kinds, arcs: Adjacency) -> _TableIndex:
    xp = namespace(kinds.degrees)
    kind_ends = (kinds.degrees + 1).cumsum()

    # A traced network hides the number of rows, but it is at most one for each arc and each node.
    # The rows left over then repeat the last one, and are never looked up.
    num_rows = int(kind_ends[-1]) if is_concrete(kind_ends) else len(arcs.source) + arcs.size
    rows = xp.arange(num_rows, dtype=np.int32)
    kind_of_row = xp.minimum(xp.searchsorted(kind_ends, rows, side="right"), len(kind_ends) - 1)

    def by_row(by_kind: Values) -> Values:
        return gather(by_kind, kind_of_row)[:, None]

    node = by_row(kinds.nodes)
    degree = by_row(kinds.degrees)
    active = by_row(kinds.active)

    # In a kind's last row no source holds 0, and in each row before it one more does.
    last_row = by_row(kind_ends) - 1
    holding_zero = xp.clip(last_row - rows[:, None], 0, degree)
    counts = xp.stack([holding_zero, degree - holding_zero], axis=-1)
    shares = floats(counts) / floats(xp.maximum(degree, 1))[..., None]

    first_row = gather(kind_ends - kinds.degrees - 1, kinds.of_node)
    return _TableIndex(node, degree, active, shares, first_row)


def _chances_of_change(response: Response, index: _TableIndex) -> tuple[Values, Flag]:
    """The chances that a node changes, and whether the rule is sound in every row that is used.

    Each row has a chance for a node that holds 0, and then one for a node that holds 1.
    """
    own = np.arange(2)[None]
    chances, sound = checked(response, index.active, index.node, own, index.shares, index.degree)

    xp = namespace(chances, index.active)
    zero_to_one = chances[:, 0, 1]  # the axes are the row, the own opinion and the next opinion
    one_to_zero = chances[:, 1, 0]
    change = xp.where(index.active, xp.stack([zero_to_one, one_to_zero], axis=1), 0)
    return change.ravel(), sound


def _as_limits(chances: Values) -> Values:
    """`chances` as whole numbers out of `CERTAIN`, which is 2^31."""
    xp = namespace(chances)
    # Sound chances may still lie outside [0, 1] by a rounding error.
    return unsigned(xp.rint(xp.clip(chances, 0, 1) * CERTAIN))
