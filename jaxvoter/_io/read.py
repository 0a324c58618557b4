"""`read_network`: finds a file's format, and builds and reports the network in it."""

import os
import re
import sys
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._checks import choice
from .._labels import Labels
from .._network import Network, build_network, count_components, describe, removals
from .cells import lookalikes
from .edgelist import read_tabular
from .edges import Edges, Request
from .gml import read_gml
from .market import read_market
from .markup import read_markup
from .pajek import read_pajek
from .source import Source, naming

_PARSERS = {
    "mtx": (read_market, "Matrix Market"),
    "gml": (read_gml, "GML"),
    "graphml": (read_markup, "GraphML"),
    "gexf": (read_markup, "GEXF"),
    "pajek": (read_pajek, "Pajek"),
}
_TABLES = {"edgelist": "edgelist", "adjacency": "adjacency", "adjlist": "adjlist"}
FORMATS = (*_TABLES, "csv", "tsv", "xlsx", *_PARSERS)
_FOREIGN = {
    "JSON": r'\s*(\{\s*"|\[\s*[\[{])',
    "Graphviz": r"\s*(strict\s+)?(di)?graph\b[^\n\[]{0,80}\{",
    "UCINET DL": r"(?i)\s*dl\s[^\n]{0,20}\s*n\s*=",
    "DIMACS": r"(?m)(c\b.*\n)*p (edge|col|sp) ",
    "GUESS GDF": r"(?i)\s*nodedef>",
}


def read_network(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    directed: bool | None = None,
    weight: bool | str | None = None,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    comments: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> Network:
    """Read a network file, compressed or not, and say on stderr what was found.

    A file that can be read in two ways gives an error naming the option that settles it.

    Args:
        path: An edge list, CSV, TSV, xlsx, adjacency matrix, Matrix Market, GML, GraphML,
            GEXF or Pajek file.
        format: "edgelist", "adjacency", "adjlist", "mtx", "gml", "graphml", "gexf" or
            "pajek". By default it is found from the content.
        directed: Overrides the file. One that does not say is read as undirected.
        weight: True to use the file's weights, or the name of their column or attribute.
        columns: In a table, the columns (from 0, or by name) of the two nodes, and
            optionally of the weight.
        header: Whether a table's first row names its columns.
        comments: The characters that start a comment line; by default # and %.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, if it is neither Unicode nor Windows-1252.
        sheet: The sheet of a workbook.
        quiet: Do not print the report.
    """
    choice(format, "format", (None, *FORMATS))
    choice(directed, "directed", (None, True, False))
    if columns is not None and (isinstance(columns, str) or len(columns) not in (2, 3)):
        raise ValueError("columns must list the two columns of nodes, and optionally the weight's.")
    weight = weight or (columns is not None and len(columns) == 3)
    request = Request(weight, columns, header, comments, decimal, sheet)
    with naming(path):
        source = Source(path, encoding)
        format = format or _find_format(source)
        if format in _PARSERS:
            parser, name = _PARSERS[format]
            if columns is not None:
                raise ValueError(
                    f'columns= is for tables, and this is {name}. Set format="edgelist".'
                )
            edges = parser(source, request)
        else:
            edges, name = read_tabular(source, request, _TABLES.get(format or ""))
        net = _build(edges, directed, source.notes)
    if not quiet:
        parts = count_components(net)[0]
        shape = "connected" if parts == 1 else f"{parts:,} components"
        remarks = "; ".join(removals(net) + source.notes)
        report = f"{os.path.basename(path)} ({name}): {describe(net)}, {shape}"
        print(f"{report}\n  {remarks}" if remarks else report, file=sys.stderr)
    return net


def _find_format(source: Source) -> str | None:
    """A key of `_PARSERS`, "adjlist", or None for a table."""
    if source.is_workbook:
        return None
    head = source.text[:65536]
    body = re.sub(r"(?m)^[ \t]*[#%].*\n?", "", head).lstrip()
    ending = source.name.lower().rpartition(".")[2]
    if re.match(r"(?i)<(\?xml|!--|!doctype|graphml|gexf|html)", body):
        return "gexf" if "<gexf" in head.lower() else "graphml"
    if re.search(r"(?im)^[ \t%]*MatrixMarket\b", head):
        return "mtx"
    if re.match(r"(?i)\*(vertices|network)\b", body):
        return "pajek"
    if re.search(r"(?im)^[ \t]*graph\s*\[", body) or (ending == "gml" and "[" in body):
        return "gml"
    for name, pattern in _FOREIGN.items():
        if re.match(pattern, body):
            raise ValueError(
                f"{name} files are not supported. Load it with networkx and use "
                "Network.from_networkx, or export GraphML or an edge list."
            )
    return ending if ending in ("mtx", "adjlist") else None


def _build(edges: Edges, directed: bool | None, notes: list[str]) -> Network:
    tail, head, weight, declared = edges.tail, edges.head, edges.weight, edges.directed
    if edges.has_weights and weight is None:
        notes.append("weights present but not used (weight=True or --weight uses them)")
    if directed is None:
        directed = bool(declared is not None and np.any(declared))
        if declared is None:
            notes.append("direction not stated, so read as undirected")
    mixed = declared is not None and np.any(declared) and not np.all(declared)
    if directed and (mixed or edges.symmetric):
        back = np.logical_not(declared) & (tail != head)  # type: ignore[arg-type]
        tail, head = np.append(tail, head[back]), np.append(head, tail[back])
        weight = None if weight is None else np.append(weight, weight[back])
        notes.append(f"{back.sum():,} undirected edges run both ways")
    labels = Labels(edges.labels)
    if alike := lookalikes(labels.values):
        notes.append(f"{alike[0]!r} and {alike[1]!r} look alike, but are kept as two nodes")
    if not directed and weight is not None and np.all(weight >= 0):
        size = len(labels.values)
        matrix = scipy.sparse.coo_array((weight, (tail, head)), shape=(size, size)).tocsr()
        if matrix.nnz and (matrix != matrix.T).nnz == 0:
            weight = weight / 2  # each edge is listed both ways, and the two will be added
    return build_network(labels, tail, head, weight, directed)
