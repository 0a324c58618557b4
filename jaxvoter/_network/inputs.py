"""Checks on the nodes, edges and weights from which a network is built."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .labels import Labels

WEIGHT_RANGE = (1e-37, 1e37)  # what float32 can hold


def aligned(frame: Any, nodes: Iterable[Hashable] | None) -> tuple[Any, Iterable[Hashable] | None]:
    """A DataFrame's values with the columns in the order of the rows, and its labels."""
    rows, columns = list(frame.index), list(frame.columns)
    place = {str(label): j for j, label in enumerate(columns)}  # read_csv makes columns text
    if len(rows) == len(columns) == len(place) and set(place) == set(map(str, rows)):
        values = frame.to_numpy()[:, [place[str(label)] for label in rows]]
        return values, rows if nodes is None else nodes
    unnamed = list(range(len(rows)))
    if nodes is None and len(rows) == len(columns):
        if unnamed not in (rows, columns):
            odd = sorted(set(place) ^ set(map(str, rows))) or rows
            raise ValueError(
                f"The rows and columns of the DataFrame have different labels: {odd!r:.80}. "
                "Correct them, or pass frame.to_numpy() to match them by position."
            )
        nodes = columns if rows == unnamed else rows
    return frame.to_numpy(), nodes


def checked_weights(weight: Any, labels: Labels, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    try:
        weight = np.asarray(weight, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Weights must be numbers: {error}.") from None
    if weight.shape != tail.shape:
        raise ValueError(f"weight has shape {weight.shape}, but there are {len(tail)} edges.")
    low, high = WEIGHT_RANGE
    bad = np.flatnonzero(~((weight == 0) | ((weight >= low) & (weight <= high))))
    if bad.size:
        edge = (labels.values[tail[bad[0]]], labels.values[head[bad[0]]])
        raise ValueError(
            f"The edge {edge} has weight {weight[bad[0]]:g}. A weight must be zero or a positive "
            f"number from {low:g} to {high:g}: correct it, or load the network without weights."
        )
    return weight


def node_labels(nodes: int | Iterable[Hashable]) -> Labels:
    if isinstance(nodes, int | np.integer):
        return Labels(range(int(nodes)))
    labels = Labels(nodes if isinstance(nodes, range | np.ndarray) else list(nodes))
    if len(set(labels.values)) != len(labels.values):
        raise ValueError("nodes lists a label twice; each label must name one node.")
    return labels


def _is_integer(label: object) -> bool:
    return (type(label) is int or isinstance(label, np.integer)) and abs(int(label)) < 2**62


def _is_missing(label: object) -> bool:
    """None, NaN, NaT, or pandas' NA, whose comparisons give itself."""
    return label is None or (unequal := label != label) is label is not False or bool(unequal)


def number_nodes(edges: Any, nodes: int | Iterable[Hashable] | None) -> tuple[Labels, np.ndarray]:
    """The labels, and the edges as two columns of node numbers."""
    shape_error = "edges must be pairs (u, v), or an array with two columns. Weights go in weight=."
    if hasattr(edges, "__array__"):
        array = np.asarray(edges)
        if array.size and (array.ndim != 2 or array.shape[1] != 2):
            raise ValueError(shape_error)
        ends: Any = array.ravel() if array.dtype.kind in "iu" else array.ravel().tolist()
    else:
        pairs = list(edges)
        if any(isinstance(p, str) or not hasattr(p, "__len__") or len(p) != 2 for p in pairs):
            raise ValueError(shape_error)
        ends = [end for pair in pairs for end in pair]
    if isinstance(ends, list) and all(map(_is_integer, ends)):
        ends = np.array(ends, np.int64)
    if isinstance(ends, np.ndarray):
        distinct, numbers = np.unique(ends, return_inverse=True)
        seen = distinct.tolist()
    else:
        first: dict[Hashable, int] = {}
        numbers = np.array([first.setdefault(end, len(first)) for end in ends], np.int64)
        seen = list(first)
        for label in filter(_is_missing, seen):
            raise ValueError(
                f"An edge has {label!r} for a node. Drop the rows with missing values."
            )
    if nodes is None:
        return Labels(seen), numbers.reshape(-1, 2)
    labels = node_labels(nodes)
    return labels, labels.index(seen)[numbers].reshape(-1, 2)
