"""Reduces a log to rows: stretches of time in which nothing that a node hears or holds changes.

A node's rates are constant within a row, so the likelihood is a sum over the rows. A change starts
a new row for its own node and for each listener, which makes O(changes x degree) of them.

What a node hears in a row depends on the rates of its arcs, and those are not known yet. There are
two ways to keep it.

- If the arcs of each node have one rate, the shares of the opinions follow from a count. Rows that
  differ only in their time are then merged, and their number no longer grows with the log.
- Otherwise each arc speaks one opinion through a range of its copier's rows. A running sum of the
  rates would leave rounding errors where nothing is heard. So each range is cut into the few nodes
  of a binary tree that cover it, and a row hears the sum over its ancestors.

On a temporal network the nodes here are `stints.py`. The rows are cut into parts of one length,
which bounds the memory of any work on them.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from ..._base.arrays import gather, group_sum, namespace, next_power_of_two, padded, ranges
from ..._base.machine import require_memory
from ..._base.types import Values
from ..._network.adjacency import Adjacency
from ..._pickles import pickled_part
from ..._results.changes import Changes
from .stints import Stints

NO_CHANGE = np.iinfo(np.int32).max  # in `Rows.first_change`; it is later than any true number

# The bounds of a part's length, by rules of thumb. Small logs then share their compiled code, and
# the arrays of a large one stay in the cache.
_LEAST_ROWS = 2**8
_MOST_CELLS = 2**17  # rows times opinions
_BYTES_A_CELL = 32  # about what a row that is not merged keeps for each opinion
_OWN = -1  # in place of an arc, for a node's own opinion


@pickled_part
class Rows(eqx.Module):
    """The rows of a log. Every array has a first axis by part, unless one part has been taken.

    Attributes:
        node: `[row]`: whose row it is. A row that only fills up a part lasts for no time.
        own: `[row]`: the opinion that the node holds.
        duration: `[row]`: for how long, in the data's unit.
        arrivals: `[row, opinion]`: how often the row ended with a change to that opinion.
        first_change: `[row, opinion]`: the number in the log of the first of those, for messages.
        shares: `[row, opinion]`: the part of the node's rate that speaks for each opinion. It is
            None if that depends on the rates, and the next two are None if it does not.
        arc: `[term]`: an arc whose rate is heard,
        cell: `[term]`: and where, in the flattened array `[node of the tree, opinion]`.
    """

    node: Values
    own: Values
    duration: Values
    arrivals: Values
    first_change: Values
    shares: Values | None = None
    arc: Values | None = None
    cell: Values | None = None

    def parts(self) -> Iterator["Rows"]:
        for index in range(len(self.node)):
            yield jax.tree.map(lambda values, index=index: values[index], self)

    def heard(self, by_arc: Values, by_node: Values) -> Values:
        """The rate `[row, opinion]` that one part hears, from those of the arcs and the nodes."""
        if self.shares is not None:
            return gather(by_node, self.node)[:, None] * self.shares

        assert self.arc is not None and self.cell is not None
        length, opinions = self.arrivals.shape
        terms = gather(by_arc, self.arc)
        tree = group_sum(terms, self.cell, 2 * length * opinions).reshape(2 * length, opinions)

        # The root is at 1, the children of n at 2n and 2n + 1, and the rows are the last level.
        heard = tree[1:2]
        while len(heard) < length:
            level = tree[2 * len(heard) : 4 * len(heard)]
            heard = namespace(tree).repeat(heard, 2, axis=0) + level
        return heard


class Histories(NamedTuple):
    """Each opinion that each holder has had, in order. A holder is one node in one run.

    The holders are numbered `node * runs + run`, so that the runs of one node lie together.
    """

    first: np.ndarray  # [holder]: where its entries begin; one more gives their end
    opinion: np.ndarray  # [entry]
    change: np.ndarray  # [entry]: the number of the change that brought it, or -1 at the start

    @classmethod
    def of(cls, log: Changes) -> "Histories":
        runs = len(log.initial)
        holders = np.append(np.arange(log.initial.size), log.node.astype(np.int64) * runs + log.run)
        order = np.argsort(holders, kind="stable")
        return cls(
            first=np.append(0, np.bincount(holders).cumsum()),
            opinion=np.append(log.initial.T, log.opinion)[order],
            change=np.maximum(order - log.initial.size, -1),
        )


class _Spells(NamedTuple):
    """The ranges of rows through which an arc speaks one opinion, or a node holds one."""

    arc: np.ndarray  # or `_OWN`
    opinion: np.ndarray
    first: np.ndarray
    stop: np.ndarray


def reduce_log(log: Changes, stints: Stints, opinions: int, equal_arcs: bool) -> Rows:
    """The rows of a `log` whose nodes are the `stints`. With `equal_arcs`, a node's are alike."""
    arcs = stints.arcs
    histories = Histories.of(log)
    counts = _count_rows(log, arcs, histories)
    length = max(_part_length(counts.sum(), opinions), next_power_of_two(counts.max()))
    if not equal_arcs:
        remedy = "Use a shorter log, or a model under which the arcs of a node are equal."
        require_memory(_BYTES_A_CELL * opinions * counts.sum(), "This log", remedy)

    parts = []
    for holders in _portions(counts, length):
        rows, spells = _cut_into_rows(log, stints, histories, holders, opinions)
        parts.append(_merged(rows, spells) if equal_arcs else _with_tree(rows, spells, length))
    if equal_arcs:
        return in_parts(jax.tree.map(lambda *values: np.concatenate(values), *parts))
    return _stacked(parts, spare_arc=len(arcs.source) - 1)


def in_parts(rows: Rows) -> Rows:
    """A list of rows that have their shares, cut into parts."""
    length = _part_length(*rows.arrivals.shape)
    num_parts = -(-len(rows.node) // length)

    def cut(values: np.ndarray) -> Values:
        return padded(values, num_parts * length).reshape(num_parts, length, *values.shape[1:])

    return jax.tree.map(cut, rows)


def _part_length(rows: int, opinions: int) -> int:
    return next_power_of_two(np.clip(rows, _LEAST_ROWS, _MOST_CELLS // opinions))


def _count_rows(log: Changes, arcs: Adjacency, histories: Histories) -> np.ndarray:
    """How many rows each holder has."""
    changes = (np.diff(histories.first) - 1).reshape(arcs.size, len(log.initial))
    heard = arcs.matrix(np.ones(len(arcs.source), np.int64)) @ changes
    return (1 + changes + heard).ravel()


def _portions(counts: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """Runs of consecutive holders, each with at most `length` rows."""
    ends = counts.cumsum()
    first = 0
    while first < len(counts):
        stop = np.searchsorted(ends, ends[first] - counts[first] + length, side="right")
        yield np.arange(first, stop)
        first = int(stop)


def _cut_into_rows(
    log: Changes, stints: Stints, histories: Histories, holders: np.ndarray, opinions: int
) -> tuple[Rows, _Spells]:
    """The rows of some holders in order of time, and the spells that make them up."""
    arcs = stints.arcs
    runs = len(log.initial)
    nodes, run = np.divmod(holders, runs)

    # Each holder follows its own history, and that of the source of each of its arcs.
    degrees = np.asarray(arcs.degrees)[nodes]
    of_arcs = ranges(np.asarray(arcs.indptr)[nodes], degrees)
    listener = np.append(np.arange(len(holders)), np.repeat(np.arange(len(holders)), degrees))
    speaker = np.append(nodes, arcs.source[of_arcs]) * runs + run[listener]
    lengths = histories.first[speaker + 1] - histories.first[speaker]
    entries = ranges(histories.first[speaker], lengths)

    # A row begins wherever any of those has an entry.
    num_moments = len(log) + 1  # the start, and one after each change
    moments = np.repeat(listener, lengths) * num_moments + histories.change[entries] + 1
    moments, first_row = np.unique(moments, return_inverse=True)
    holder, changes_so_far = np.divmod(moments, num_moments)
    last_row = np.bincount(holder).cumsum() - 1

    stop_row = np.roll(first_row, -1)
    stop_row[lengths.cumsum() - 1] = last_row[listener] + 1
    arc = np.repeat(np.append(np.full(len(holders), _OWN), of_arcs), lengths)
    spells = _Spells(arc, histories.opinion[entries], first_row, stop_row)

    is_later = changes_so_far > 0
    begins = stints.opens[nodes[holder]]
    begins[is_later] = log.time[changes_so_far[is_later] - 1]
    ends = np.roll(begins, -1)
    ends[last_row] = stints.watched_until(nodes, log.until[run])

    is_own = arc == _OWN
    is_change = is_own & (histories.change[entries] >= 0)
    first_change = np.full((len(moments), opinions), NO_CHANGE, np.int32)
    ended = (first_row[is_change] - 1, spells.opinion[is_change])
    first_change[ended] = histories.change[entries[is_change]]
    rows = Rows(
        node=nodes[holder].astype(np.int32),
        own=np.repeat(spells.opinion[is_own], (stop_row - first_row)[is_own]).astype(np.int32),
        duration=ends - begins,
        arrivals=(first_change != NO_CHANGE).astype(np.int32),
        first_change=first_change,
    )
    return rows, _Spells(*(values[~is_own] for values in spells))


def _merged(rows: Rows, spells: _Spells) -> Rows:
    """The rows with their shares, and with those of one node that are alike made one."""
    length, opinions = rows.arrivals.shape
    steps = np.zeros((length + 1, opinions), np.int64)
    np.add.at(steps, (spells.first, spells.opinion), 1)
    np.add.at(steps, (spells.stop, spells.opinion), -1)
    counts = steps.cumsum(axis=0)[:-1]

    # The count of opinion 0 follows from the others and the node's degree.
    kind = rows.node.astype(np.int64) * opinions + rows.own
    for column in counts.T[1:]:
        keys = kind * (column.max() + 1) + column
        _, example, kind = np.unique(keys, return_index=True, return_inverse=True)

    arrivals = np.zeros((len(example), opinions), np.int32)
    first_change = np.full(arrivals.shape, NO_CHANGE, np.int32)
    row, new = np.nonzero(rows.arrivals)
    np.add.at(arrivals, (kind[row], new), 1)
    np.minimum.at(first_change, (kind[row], new), rows.first_change[row, new])

    counts = counts[example]
    return Rows(
        node=rows.node[example],
        own=rows.own[example],
        duration=np.bincount(kind, rows.duration),
        arrivals=arrivals,
        first_change=first_change,
        shares=counts / np.maximum(counts.sum(axis=1, keepdims=True), 1),
    )


def _with_tree(rows: Rows, spells: _Spells, length: int) -> Rows:
    """One part of `length` rows, with each spell cut into the nodes of the tree that cover it."""
    opinions = rows.arrivals.shape[1]
    arcs = [np.zeros(0, int)]
    cells = [np.zeros(0, int)]
    spells = spells._replace(first=spells.first + length, stop=spells.stop + length)
    while len(spells.arc):
        # An end that lies between two siblings takes its own one. The rest goes up a level.
        for end, inward in ((spells.first, 0), (spells.stop, 1)):
            is_split = end % 2 == 1
            arcs.append(spells.arc[is_split])
            cells.append(((end - inward) * opinions + spells.opinion)[is_split])
        spells = spells._replace(first=(spells.first + 1) // 2, stop=spells.stop // 2)
        spells = _Spells(*(values[spells.first < spells.stop] for values in spells))

    part = jax.tree.map(lambda values: padded(values, length), rows)
    arc, cell = (np.concatenate(terms).astype(np.int32) for terms in (arcs, cells))
    return dataclasses.replace(part, arc=arc, cell=cell)


def _stacked(parts: Sequence[Rows], spare_arc: int) -> Rows:
    """The parts as one. Their terms are filled up with an arc of the padding, which has no rate."""
    most = max(len(part.arc) for part in parts if part.arc is not None)
    if len(parts) == 1:
        most = next_power_of_two(most)  # so that small logs share their compiled code

    def filled(part: Rows) -> Rows:
        assert part.arc is not None and part.cell is not None
        spare = np.full(most - len(part.arc), spare_arc, np.int32)
        return dataclasses.replace(
            part, arc=np.append(part.arc, spare), cell=padded(part.cell, most)
        )

    return jax.tree.map(lambda *values: np.stack(values), *map(filled, parts))
