"""Pajek networks (.net) and projects (.paj), made of sections that each start with a star.

    *Vertices 3
    1 "Ann Ash" 0.1 0.5
    2 "Bob"
    3 "Cy"
    *Arcs :1 "likes"
    1 2 2.5 c Blue
    *Edgeslist
    3 1 2

*Arcs are directed and *Edges are not. Each of their lines has two vertices and perhaps a weight,
while a line of an *Arcslist or *Edgeslist has a vertex and all its neighbours. "*Vertices 5 2"
declares two modes, with 2 vertices in the first. A *Matrix of one mode is directed unless it is
symmetric. Relations, such as :1 above, become layers. Coordinates and colours are skipped.

A project holds several networks, each under *Network, and data on their nodes, which are skipped.
The reader allows for a missing *Vertices, or a missing count after it. networkx's reader is not
used, because it makes every edge one-way when *Arcs precedes *Edges.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._network.network import check_size
from ...text.cells import MAX_DIGITS, MISSING, is_number, parse_labels, parse_numbers
from ...text.source import Source, lines_of
from ..edges import Edges, Request, find_weight, pick_network
from ..fields import Field, rough_values

# "Ann Ash" in quotes, or a bare word.
_WORD = re.compile(r'"(?P<quoted>.*?)"(?!\S)|(?P<bare>\S+)')
# From a line's first opening quote to its last closing one, as in: 1 "say "hi" twice" 0.1 0.5
_NAME_WITH_QUOTES = re.compile(r'\s"(?P<name>.*)"(?!\S)')
# A quoted name in which every quote and backslash is escaped, as in: 1 "say \"hi\"" 0.1 0.5
_ESCAPED_NAME = re.compile(r'\s*\S+\s+"(?P<name>(?:[^"\\]|\\["\\])*)"(?!\S)')
_ESCAPE = re.compile(r"\\(.)")
_COUNT = re.compile(f"[0-9]{{1,{MAX_DIGITS}}}")

_LINK_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
# Each of these is followed by a *Vertices of its own, which starts no network.
_NODE_DATA_SECTIONS = ("partition", "vector", "permutation", "cluster", "hierarchy")
# Words in the place of a weight that are taken as a bad one, and not as a drawing parameter.
_BAD_WEIGHTS = MISSING | {"inf", "-inf", "infinity"}


class _Section(NamedTuple):
    """A line that starts with a star, and the lines below it."""

    line: int  # where it starts
    name: str  # in lower case, without the star
    arguments: list[str]  # the other words on that line
    rows: list[tuple[int, list[str]]]  # the number and the words of each line below


class _Link(NamedTuple):
    """An arc or an edge."""

    tail: int  # the number of the node at which it starts, from 0
    head: int  # the number of the node at which it ends
    directed: bool
    weight: str | None  # as it is written, if it is
    line: int  # where it is written
    relation: str  # the number of its relation, or "" if it has none


class _Vertices(NamedTuple):
    """The nodes of one network."""

    labels: Sequence[Hashable]
    first_mode: int  # how many are in the first of two modes, or 0 if there is one mode
    find: Callable[[str, int], int]  # from a word and its line to the number of the node, from 0


def read_pajek(source: Source, request: Request) -> Edges:
    sections = pick_network(_networks(source.text), request.sheet, "networks")
    if sections[0].name == "vertices":
        vertices = _declared_vertices(sections.pop(0))
    else:
        vertices = _implied_vertices(sections)
        source.notes.append("no *Vertices, so the nodes are those that the links name")

    links = [link for section in sections for link in _links(section, vertices)]
    weight_texts = [link.weight or "1" for link in links]
    tie = Field("its weights", rough_values(weight_texts), is_tie=True, may_hold_codes=True)
    has_matrix = any(section.name == "matrix" for section in sections)
    return Edges(
        labels=vertices.labels,
        tail=np.array([link.tail for link in links], np.int64),
        head=np.array([link.head for link in links], np.int64),
        weight=_weights(links, weight_texts, request) if request.weight else None,
        has_weights=any(text != "1" for text in weight_texts),
        directed=np.array([link.directed for link in links], bool),
        symmetric=has_matrix and not vertices.first_mode,
        layers=_layers(links, sections, request.layer),
        fields=[tie],
    )


def _weights(links: list[_Link], texts: list[str], request: Request) -> np.ndarray:
    # This raises an error if no link has a weight, or if the user asked for another name.
    has_weights = any(link.weight for link in links)
    find_weight(["weight"] if has_weights else [], request.weight)
    return parse_numbers(texts, lambda i: f"line {links[i].line}: the weight", request.decimal)


def _layers(links: list[_Link], sections: list[_Section], wanted: str | None) -> list[str] | None:
    """The relation of each link, by its name if it has one, or None if there are no relations."""
    # A relation is numbered wherever it is used, and may be named once, as in :1 "likes".
    names = {}
    for section in sections:
        if len(section.arguments) > 1:
            number, name = section.arguments[:2]
            names[number.lstrip(":")] = name
    if wanted is not None:
        names.pop(wanted, None)  # a relation that is asked for by its number keeps that number

    layers = [names.get(link.relation, link.relation) for link in links]
    return layers if any(layers) else None


def _networks(text: str) -> dict[str, list[_Section]]:
    """By name, each network's *Vertices, if it has any, and then its sections of links."""
    networks: dict[str, list[_Section]] = {}
    network: list[_Section] = []  # the one that is being read
    title = ""
    previous_name = ""

    for section in _sections(text):
        if section.name == "network":
            title = " ".join(section.arguments)
        elif section.name == "vertices" and previous_name not in _NODE_DATA_SECTIONS:
            if network and network[0].name != "vertices" and previous_name != "network":
                raise ValueError(f"line {network[0].line}: links come before any *Vertices.")
            if not title or title in networks:
                title = str(len(networks) + 1)
            network = [section]
            networks[title] = network
        elif section.name in _LINK_SECTIONS:
            if not network:  # the file has no *Vertices so far
                networks[title or "1"] = network
            network.append(section)
        elif section.name not in ("vertices", "description", *_NODE_DATA_SECTIONS):
            raise ValueError(f"line {section.line}: the section *{section.name:.40} is not known.")
        previous_name = section.name

    if not networks:
        raise ValueError("it has no *Vertices line, so it is not a Pajek network. Set format=.")
    return networks


def _sections(text: str) -> list[_Section]:
    """The sections, without comments, blank lines and whatever stands above the first."""
    sections: list[_Section] = []
    for line, content in enumerate(lines_of(text), 1):
        words = _split_quoted(content) if '"' in content else content.split()
        if not words:
            continue
        if words[0].startswith("*"):
            name = words[0][1:].lower()
            sections.append(_Section(line, name, arguments=words[1:], rows=[]))
        elif sections and not words[0].startswith(("%", "#")):
            sections[-1].rows.append((line, words))
    return sections


def _split_quoted(content: str) -> list[str]:
    """The words of a line that has quotes."""
    words = [quoted or bare for quoted, bare in _WORD.findall(content)]

    # networkx escapes the quotes within a name from its version 3.7 on. Before that it did not. In
    # both cases the name may have been cut short.
    escaped = _ESCAPED_NAME.match(content) if "\\" in content else None
    if escaped and "\\" in escaped["name"]:
        words[1] = _ESCAPE.sub(r"\1", escaped["name"])
    elif len(words) > 1 and '"' in words[1]:
        whole = _NAME_WITH_QUOTES.search(content)
        if whole:
            words[1] = whole["name"]
    return words


def _declared_vertices(section: _Section) -> _Vertices:
    """The vertices of a *Vertices, by their names if all have distinct ones, or else by number."""
    size, first_mode = _sizes(section)

    def find(word: str, line: int) -> int:
        is_whole = word.isascii() and word.isdigit()
        # The length comes first, since Python refuses to convert thousands of digits.
        if not (is_whole and len(word) <= MAX_DIGITS and 1 <= int(word) <= size):
            raise ValueError(f"line {line}: {word!r:.40} is not a vertex from 1 to {size}.")
        return int(word) - 1

    names = {}
    for line, words in section.rows:
        number = words[0]
        names[find(number, line)] = words[1] if len(words) > 1 else number
    labels = parse_labels([names[node] for node in sorted(names)])
    are_distinct = len(set(labels)) == size
    return _Vertices(labels if are_distinct else range(1, size + 1), first_mode, find)


def _sizes(section: _Section) -> tuple[int, int]:
    """The number of vertices, and that in the first of two modes, or 0 if there is one mode."""
    counts = [int(word) for word in section.arguments[:2] if _COUNT.fullmatch(word)]
    if counts:
        size = counts[0]
    elif section.rows and not section.arguments:
        size = len(section.rows)
    else:
        raise ValueError(f"line {section.line}: *Vertices must be followed by their number.")
    check_size(size, 0)

    has_two_modes = len(counts) == 2 and counts[1] < size
    return size, counts[1] if has_two_modes else 0


def _implied_vertices(sections: list[_Section]) -> _Vertices:
    """The vertices that the links name. As in an edge list, numbers are sorted and text is not."""
    words = _vertex_words(sections)
    if not words:
        raise ValueError("it has no edges: the network is empty.")

    # Different words, such as 1 and 1.0, may give one label.
    label_of_word = parse_labels(words)
    are_text = isinstance(label_of_word[0], str)
    labels = label_of_word if are_text else np.unique(np.array(label_of_word)).tolist()
    node_of_label = {label: node for node, label in enumerate(labels)}
    node_of_word = {word: node_of_label[label] for word, label in zip(words, label_of_word)}
    return _Vertices(labels, first_mode=0, find=lambda word, _: node_of_word[word])


def _vertex_words(sections: list[_Section]) -> list[str]:
    """The different words by which the links name vertices, in the order in which they come."""
    # The links are read once with a stand-in for the vertices, which notes each word it is asked.
    seen: dict[str, int] = {}
    stand_in = _Vertices((), first_mode=0, find=lambda word, _: seen.setdefault(word, len(seen)))
    for section in sections:
        if section.name == "matrix":
            raise ValueError(f"line {section.line}: a *Matrix needs *Vertices before it.")
        list(_links(section, stand_in))
    return list(seen)


def _links(section: _Section, vertices: _Vertices) -> Iterator[_Link]:
    """The links of one section, whose first argument may be their relation, as in *Arcs :1."""
    argument = section.arguments[0] if section.arguments else ""
    relation = argument[1:] if argument.startswith(":") else ""
    if section.name == "matrix":
        return _matrix_links(section, vertices, relation)
    return _listed_links(section, vertices, relation)


def _listed_links(section: _Section, vertices: _Vertices, default_relation: str) -> Iterator[_Link]:
    """The links of *Arcs, *Edges, *Arcslist or *Edgeslist."""
    directed = section.name.startswith("arcs")
    lists_neighbours = section.name.endswith("list")
    min_words = 1 if lists_neighbours else 2

    for line, words in section.rows:
        relation = default_relation
        if words[0].endswith(":"):  # the line gives its own relation, as in "2: 1 3"
            relation = words[0][:-1]
            words = words[1:]
        if "#" in words:
            words = words[: words.index("#")]
        if len(words) < min_words:
            raise ValueError(f"line {line}: an edge needs two vertices.")

        heads = words[1:] if lists_neighbours else words[1:2]
        weight = None
        if not lists_neighbours and len(words) > 2:
            # The third word is either the weight or a drawing parameter.
            third = words[2]
            if third and (is_number(third) or third.lower() in _BAD_WEIGHTS):
                weight = third

        tail = vertices.find(words[0], line)
        for head in heads:
            yield _Link(tail, vertices.find(head, line), directed, weight, line, relation)


def _matrix_links(section: _Section, vertices: _Vertices, relation: str) -> Iterator[_Link]:
    """The links of a *Matrix. With two modes, its rows are the first and its columns the second."""
    size = len(vertices.labels)
    first_mode = vertices.first_mode
    rows = first_mode or size
    columns = size - first_mode

    cells = [(line, word) for line, words in section.rows for word in words]
    if len(cells) != rows * columns:
        raise ValueError(
            f"line {section.line}: the *Matrix must have {rows} rows of {columns} numbers. "
            "Is the file cut short?"
        )
    values = parse_numbers([word for _, word in cells], lambda i: f"line {cells[i][0]}: an entry")
    matrix = values.reshape(rows, columns)

    symmetric = not first_mode and np.array_equal(matrix, matrix.T)
    directed = not first_mode and not symmetric
    for row, column in np.argwhere(np.triu(matrix) if symmetric else matrix).tolist():
        line, word = cells[row * columns + column]
        yield _Link(row, first_mode + column, directed, word, line, relation)
