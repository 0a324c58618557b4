"""Which node each id in a table stands for. It serves files and DataFrames alike.

An id is a node's label, or with `ids_from` its position. A *stranger* is an id that is neither.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import choice, warn
from ..._network.align import numbered_from
from ..._network.network import Network
from ..text.cells import MISSING, parse_labels
from .states import find_labels

DROPPED = -1  # stands for a stranger's node, if strangers are left out

# If node 0 has no row, but this share of the others has, the ids probably count from 1. At that
# rate of response, chance leaves out node 0 in one table of ten at most.
_NEARLY_ALL = 0.9
_STRANGERS_SHOWN = 5


class Matching(NamedTuple):
    """The caller's options on how ids are matched.

    Attributes:
        ids_from: 0 or 1 if the ids are positions that count from there, and None for labels.
        strangers: "drop" or "keep", or None to refuse them.
    """

    ids_from: int | None = None
    strangers: str | None = None

    def check(self) -> None:
        choice(self.ids_from, "ids_from", (None, 0, 1))
        choice(self.strangers, "strangers", (None, "drop", "keep"))

    @property
    def is_given(self) -> bool:
        return self.ids_from is not None or self.strangers is not None

    def by_id(self, net: Network) -> Network:
        """`net`, with the ids that a table should have as its labels."""
        return net if self.ids_from is None else numbered_from(net, int(self.ids_from))


class Respondents(NamedTuple):
    """Who the ids are.

    Attributes:
        nodes: The node of each id, or `DROPPED`. Strangers that are kept follow the last node.
        ids: Each id in one spelling, so that "7" and 7.0 are both 7.
        added: The labels of the strangers that are kept.
    """

    nodes: np.ndarray
    ids: list[Hashable]
    added: list[Hashable]


def find_nodes(net: Network, ids: Sequence[Hashable]) -> Respondents:
    """The nodes that have `ids` as their labels. Strangers are dropped without a word."""
    node_of = {label: node for node, label in enumerate(net.labels)}
    has_numbers = all(isinstance(label, int) for label in node_of)

    spelt = []
    for given, label in zip(ids, find_labels(net, [str(given).strip() for given in ids])):
        if given in node_of:
            spelt.append(net.labels[node_of[given]])
        elif label in node_of:
            spelt.append(label)
        else:
            spelt.append(parse_labels([str(label)])[0] if has_numbers else given)
    nodes = np.array([node_of.get(label, DROPPED) for label in spelt], np.int64)
    return Respondents(nodes, spelt, [])


def match_respondents(
    net: Network, ids: Sequence[Hashable], matching: Matching, lines: np.ndarray | None = None
) -> Respondents:
    """The nodes of those who answered a survey.

    Args:
        net: The network.
        ids: The different ids, in the order in which the table has them.
        matching: The caller's options.
        lines: The first line of each id, if they come from a file.
    """
    found = find_nodes(matching.by_id(net), ids)
    is_stranger = found.nodes == DROPPED
    if is_stranger.all() or (is_stranger.any() and matching.strangers is None):
        line = "" if lines is None else f"line {lines[is_stranger].min()}: "
        raise ValueError(line + _about_strangers(net, found, matching))
    if matching.ids_from is None:
        _warn_of_a_shift(net, found)
    return _with_strangers(net, found) if matching.strangers == "keep" else found


def shift_of(net: Network, ids: Sequence[Hashable]) -> str | None:
    """A sentence with its remedy, if the ids count from 1 and the labels from 0 or the reverse."""
    first_label = _first_of_consecutive_labels(net)
    if first_label is None:
        return None
    first_id = 1 - first_label
    shifted = range(first_id, first_id + net.num_nodes)
    beyond_the_labels = shifted[-1] if first_id else shifted[0]
    numbers = {number for number in ids if isinstance(number, int)}
    if beyond_the_labels not in numbers or not set(ids) <= set(shifted):
        return None
    return (
        f"its ids run from {min(numbers)} to {max(numbers)}, but the network's labels from "
        f"{first_label} to {first_label + net.num_nodes - 1}. {_how_to_shift(net, first_id)}"
    )


def _first_of_consecutive_labels(net: Network) -> int | None:
    """0 if the labels are 0 to N - 1 in any order, 1 if they are 1 to N, and otherwise None."""
    labels = set(net.labels)
    for first in (0, 1):
        if labels == set(range(first, first + net.num_nodes)):
            return first
    return None


def _how_to_shift(net: Network, first_id: int) -> str:
    first_label = 1 - first_id
    condition = f"If id {first_id} is node {first_label}, and so on,"
    if list(net.labels) == list(range(first_label, first_label + net.num_nodes)):
        return f"{condition} give ids_from={first_id}."
    # Positions would be of no use here, since the network has its nodes in another order.
    return f"{condition} {'subtract 1 from' if first_id else 'add 1 to'} each id."


def _strangers(found: Respondents) -> list[Hashable]:
    places = np.flatnonzero(found.nodes == DROPPED)
    return list(dict.fromkeys(found.ids[place] for place in places))


def _about_strangers(net: Network, found: Respondents, matching: Matching) -> str:
    strangers = _strangers(found)
    shown = ", ".join(f"{stranger!r:.40}" for stranger in strangers[:_STRANGERS_SHOWN])
    if len(strangers) > _STRANGERS_SHOWN:
        shown += ", ..."
    cause = f"the network has no node {shown}."
    if len(strangers) > 1:
        cause = f"{len(strangers):,} ids are not in the network: {shown}."

    shift = None
    if matching.ids_from is None:
        shift = shift_of(net, found.ids)
    else:
        last = matching.ids_from + net.num_nodes - 1
        cause += f" Its positions run from {matching.ids_from} to {last}."

    if np.all(found.nodes == DROPPED):
        examples = ", ".join(f"{label!r:.40}" for label in net.labels[:3])
        return (
            f"{cause} No id names a node, and the labels begin {examples}. Use those as ids. If "
            "the ids are positions in the network's order, say where they start with ids_from=."
        )
    remedy = (
        'give strangers="drop" to leave such people out, or strangers="keep" to add them as '
        "isolated nodes."
    )
    return f"{shift} If not, {remedy}" if shift else f"{cause} Correct the ids, or {remedy}"


def _warn_of_a_shift(net: Network, found: Respondents) -> None:
    """Warn if the ids seem to be off by one, though none was refused."""
    first_label = _first_of_consecutive_labels(net)
    if first_label is None:
        return
    ids = set(found.ids)
    # Ids from 1 miss node 0. Ids from 0 miss node N, and would have to include the stranger 0.
    missed = net.num_nodes if first_label else 0
    if missed in ids or (first_label and 0 not in ids):
        return

    num_answering = len(ids & set(net.labels))
    if num_answering >= _NEARLY_ALL * (net.num_nodes - 1):
        first_id = 1 - first_label
        warn(
            f"Node {missed} is not in the surveys, though nearly all the others are. The ids may "
            f"count from {first_id} and the network's labels from {first_label}, which would give "
            f"every node another's answers. {_how_to_shift(net, first_id)} If the ids are right, "
            f"list node {missed} with missing answers."
        )


def _with_strangers(net: Network, found: Respondents) -> Respondents:
    strangers = _strangers(found)
    if any(str(stranger).casefold() in {*MISSING, "<na>"} for stranger in strangers):
        raise ValueError("some answers have no id, so they cannot be kept. Fill in or remove them.")

    node_of = {stranger: net.num_nodes + i for i, stranger in enumerate(strangers)}
    nodes = [node_of.get(label, node) for label, node in zip(found.ids, found.nodes.tolist())]
    # An id that is no position may still be some node's label.
    taken = set(net.labels)
    added = [f"id {stranger}" if stranger in taken else stranger for stranger in strangers]
    return Respondents(np.array(nodes, np.int64), found.ids, added)
