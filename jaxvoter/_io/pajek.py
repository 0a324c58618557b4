"""Pajek .net. networkx's reader makes every edge one-way when *Arcs precedes *Edges."""

import numpy as np

from .._network import check_size
from .cells import is_number, parse_labels, parse_numbers
from .edges import Edges, Request, find_weight
from .source import Source, lines_of
from .table import split_line


def read_pajek(source: Source, request: Request) -> Edges:
    size, section, row = None, "", 0
    names: dict[int, str] = {}
    ends: list[int] = []
    directed: list[bool] = []
    weights: list[tuple[int, str | None]] = []

    def vertex(text: str) -> int:
        if not (text.isascii() and text.isdigit() and 1 <= int(text[:19]) <= (size or 0)):
            raise ValueError(f"line {line}: {text!r:.40} is not a vertex from 1 to {size or 0}.")
        return int(text) - 1

    def add(tail: int, head: int, weight: str | None) -> None:
        ends.extend((tail, head))
        directed.append(not section.startswith("edges"))
        weights.append((line, weight))

    for line, text in enumerate(lines_of(source.text), 1):
        words = split_line(text, None)
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            if (
                section in ("partition", "vector", "permutation", "cluster")
                and words[0].lower() == "*vertices"
            ):
                continue
            section, row = words[0][1:].lower(), 0
            if section == "vertices":
                if size is not None:
                    raise ValueError(f"line {line}: a second network begins. Keep one in the file.")
                if len(words) < 2 or not (words[1].isascii() and words[1].isdigit()):
                    raise ValueError(f"line {line}: *Vertices must be followed by their number.")
                check_size(size := int(words[1][:19]), 0)
            elif section not in _SECTIONS:
                raise ValueError(f"line {line}: the section {words[0]!r:.40} is not known.")
        elif section == "vertices":
            names[vertex(words[0])] = words[1] if len(words) > 1 else words[0]
        elif section in ("arcs", "edges"):
            if len(words) < 2:
                raise ValueError(f"line {line}: an edge needs two vertices.")
            weighted = len(words) > 2 and is_number(words[2])
            add(vertex(words[0]), vertex(words[1]), words[2] if weighted else None)
        elif section in ("arcslist", "edgeslist"):
            for word in words[1:]:
                add(vertex(words[0]), vertex(word), None)
        elif section == "matrix":
            if len(words) != size or row >= size:
                raise ValueError(f"line {line}: a *Matrix must have {size} rows of {size} numbers.")
            for column in np.flatnonzero(parse_numbers(words, lambda _: f"line {line}: an entry")):  # noqa: B023
                add(row, int(column), words[column])
            row += 1
    if size is None:
        raise ValueError("it has no *Vertices line, so it is not a Pajek network. Set format=.")

    labels = parse_labels([names[i] for i in sorted(names)])
    has_weights = any(weight not in (None, "1") for _, weight in weights)
    values = None
    if request.weight:
        find_weight(["weight"] * any(weight for _, weight in weights), request.weight)
        texts = [weight or "1" for _, weight in weights]
        values = parse_numbers(
            texts, lambda i: f"line {weights[i][0]}: the weight", request.decimal
        )
    pairs, kinds = np.array(ends, np.int64).reshape(-1, 2), np.array(directed, bool)
    entries = (
        {(u, v, weight) for (u, v), (_, weight) in zip(pairs.tolist(), weights)} if row else set()
    )
    if entries and all((v, u, weight) in entries for u, v, weight in entries):
        kinds = False  # type: ignore[assignment]  # a symmetric matrix
    named = len(set(labels)) == size
    return Edges(labels if named else range(1, size + 1), *pairs.T, values, has_weights, kinds)  # type: ignore[call-arg]


_SECTIONS = {
    *("network", "arcs", "edges", "arcslist", "edgeslist", "matrix"),
    *("partition", "vector", "permutation", "cluster"),
}
