"""What every network parser is asked, and what it returns."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .cells import column_name, parse_labels, parse_numbers

MAX_DEPTH = 64  # of nested lists or elements
WEIGHT_NAMES = ("weight", "weights", "value", "w", "strength", "count", "edgeweight")


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `read_network` that parsers act on."""

    weight: bool | str = False
    columns: Sequence[int | str] | None = None
    header: bool | None = None
    comments: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclasses.dataclass
class Edges:
    labels: Sequence[Hashable]
    tail: np.ndarray
    head: np.ndarray
    weight: np.ndarray | None = None  # only if asked for
    has_weights: bool = False
    # For all edges or for each; None if the file does not say.
    directed: bool | np.ndarray | None = None
    symmetric: bool = False  # one triangle of a matrix stands for both


class Collector:
    """Gathers the nodes and edges of a format that declares them one at a time."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.names: dict[str, str | None] = {}
        self.ends: list[str] = []
        self.directed: list[bool] = []
        self.attributes: dict[str, dict[int, str]] = {}
        self.defaults: dict[str, str] = {}

    def add_node(self, identity: str | None, name: str | None = None) -> None:
        if identity is None:
            raise ValueError(f"node number {len(self.names) + 1} has no id.")
        if identity in self.names:
            raise ValueError(f"two nodes have the id {identity!r:.40}.")
        self.names[identity] = name

    def add_edge(self, source: str | None, target: str | None, directed: bool) -> None:
        if source is None or target is None:
            raise ValueError(f"edge number {len(self.directed) + 1} lacks a source or a target.")
        self.ends += (source, target)
        self.directed.append(directed)

    def annotate(self, name: str, value: str) -> None:
        """Give the latest edge an attribute."""
        self.attributes.setdefault(name, {})[len(self.directed) - 1] = value.strip()

    def edges(self, directed: bool) -> Edges:
        """Nodes are known by their names if those are distinct, and otherwise by their ids."""
        if not self.names:
            self.names = dict.fromkeys(self.ends)
        place = {identity: i for i, identity in enumerate(self.names)}
        try:
            ends = np.array([place[end] for end in self.ends], np.int64)
        except KeyError as error:
            raise ValueError(f"an edge names the node {error}, which is not declared.") from None
        labels: list[Any] = list(place)
        names = [name.strip() for name in self.names.values() if name]
        for choice in (parse_labels(names), names, parse_labels(labels)):
            if len(set(choice)) == len(place):
                labels = choice
                break
        known = [*self.attributes, *self.defaults]
        name, weight = find_weight(known, self.request.weight), None
        if self.request.weight and name is not None:
            given, default = self.attributes.get(name, {}), self.defaults.get(name, "1")
            texts = [given.get(i, default) for i in range(len(self.directed))]
            weight = parse_numbers(
                texts,
                lambda i: f"the weight of edge {tuple(self.ends[2 * i : 2 * i + 2])}",
                self.request.decimal,
            )
        kinds = np.array(self.directed, bool) if self.directed else directed
        return Edges(labels, ends[::2], ends[1::2], weight, name is not None, kinds)


def find_weight(names: Sequence[str], wanted: bool | str) -> str | None:
    """Which of `names` holds the weights. An error if they are asked for and none does."""
    for candidate in [wanted] if isinstance(wanted, str) else WEIGHT_NAMES:
        for name in names:
            if name == candidate or column_name(name) == column_name(candidate) != "":
                return name
    if wanted:
        raise ValueError(
            f"weights were asked for, but none of {list(names)!r:.200} is named "
            f"{wanted if isinstance(wanted, str) else 'weight'!r}. Name one with weight=, or leave "
            "it out."
        )
    return None
