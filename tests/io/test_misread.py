"""Files that invite a wrong reading. Where the reader asks, its advice is followed."""

import io
import json
import re

import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxvoter as jv

ALL_PAIRS = [(u, v, int(v == u % 4 + 1)) for u in range(1, 5) for v in range(1, 5)]
DYADS = "".join(f"{u},{v},{tie}\n" for u, v, tie in ALL_PAIRS)
OTHERS = "".join(f"{u},{v},{tie}\n" for u, v, tie in ALL_PAIRS if u != v)
STAR = "".join(f"1 1 {v} 1\n" for v in range(2, 9)) + "1 2 9 1\n2 1 3 1\n2 2 10 1\n"
LAYERS = "".join(
    f"{layer} {100 + i} {100 + (i + step) % 30} 2.5\n"
    for layer, step in ((1, 2), (2, 1), (3, 2))
    for i in range(30)
)
MANY_LAYERS = (
    "1 1 4 40.0\n2 1 3 82.0\n2 1 5 29.0\n3 2 4 53.0\n4 2 5 84.0\n4 3 1 82.0\n4 3 2 27.0\n"
    "5 2 4 64.0\n6 1 4 51.0\n7 3 2 83.0\n"
)
# Twelve layers over nine nodes, of which the first four start every edge.
ROUTE_PAIRS = "18 35,13 16 17 23,28,18 25 31 32 39,24 26 32,17 37 41,32 48,12 26 34 35 43,28 35,17,23 32 37 48,32 46"
ROUTES = "".join(
    f"{layer} {u} {v} {v}{u}{layer}.0\n"
    for layer, pairs in enumerate(ROUTE_PAIRS.split(","), 1)
    for u, v in pairs.split()
)
TWO_TIES = "i,j,same_sex,friends\n1,2,1,0\n1,3,0,1\n1,4,1,0\n2,3,0,0\n2,4,1,1\n3,4,0,0\n"
PAIRED = "".join(f"{i} {i % 2 + 1} {i % 6 + 1} {i % 2 + 1} 0.5\n" for i in range(1, 7))
NAMES = '1 "p"\n2 "q"\n3 "r"\n'
PATH = "*Edges\n1 2\n2 3\n"
RELATIONS = f'*Vertices 3\n{NAMES}*Edges :1 "likes"\n1 2\n*Edges :2 "dislikes"\n2 3\n'
PROJECT = f"*Network one\n*Vertices 3\n{PATH}*Network two\n*Vertices 2\n*Arcs\n1 2\n"
SIF = "ann activates bob\nann inhibits cy\ndee activates eve\nfay inhibits bob\n"
BANNER = "%%MatrixMarket matrix"
SNAP = "# Directed graph\n1\t2\n2\t1\n2\t3\n3\t2\n3\t4\n4\t3\n4\t1\n1\t4\n"
NOMINATIONS = "id,pick1,pick2\n1,2,3\n2,3,\n3,1,4\n4,,\n"
ARCS = {"directed": True}
WEIGHTS = {"weight": True}


def shape(net):
    """Such as "4 > 5" for 4 nodes and 5 arcs, or "4 - 5" for 4 nodes and 5 edges."""
    return f"{net.num_nodes} {'>' if net.directed else '-'} {net.num_edges}"


def saved(write, *arguments, **keywords):
    """The bytes that `write` puts in the file that is its first argument."""
    buffer = io.BytesIO()
    write(buffer, *arguments, **keywords)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("ending", "content", "options", "right"),
    [
        ("txt", "#cats ann {}\n#cats bob {}\nann bob {}\nbob cy {}\n", ARCS, "4 > 4"),
        ("txt", "# note\n1\t2\n2\t3\n3 4\n4\t5\n5\t1\n1\t3\n2\t4\n", {}, "5 - 7"),
        ("sif", SIF, {}, "6 - 4"),
        ("sif", SIF, {"layer": "inhibits"}, "6 - 2"),
        ("tsv", "subject\tpredicate\tobject\nann\tknows\tbob\nann\tknows\tcy\n", {}, "3 - 2"),
        ("txt", "# ann\nbob 2\ncy 3\n# bob\ncy 1\ndee 4\n", WEIGHTS, "4 - 4"),
        ("graph", "5 6\n2 3 5\n1 3\n1 2 4\n3 5\n1 4\n", {}, "5 - 6"),
        ("txt", "% weighted\n4 2 001\n2 7\n1 7 3 1\n2 1\n\n", WEIGHTS, "4 - 2"),
        ("graph", "1 2\n2 3\n", {}, "3 - 2"),
        ("col", "c note\np edge 4 2\ne 1 2\ne 2 3\n", {}, "4 - 2"),
        ("gr", "p sp 3 2\na 1 2 5\na 2 3 1\n", WEIGHTS, "3 > 2"),
        ("g6", nx.to_graph6_bytes(nx.petersen_graph(), header=False), {}, "10 - 15"),
        ("txt", nx.to_sparse6_bytes(nx.petersen_graph()), {}, "10 - 15"),
        ("dl", "dl n=3\nformat=edgelist1\ndata:\n1 2\n2 3\n", {}, "3 > 2"),
        ("dat", "DL\nN=2 NM=2\nLEVEL LABELS:\nx\ny\nDATA:\n0 1\n1 0\n0 1\n0 0\n", {"layer": "y"}, "2 > 1"),
        ("csv", NOMINATIONS, {"format": "adjlist", "header": True, **ARCS}, "4 > 5"),
        ("txt", "4 5\n1 2 3\n2 3 1\n3 4 2\n4 1 7\n1 3 2\n", {"header": True}, "4 - 5"),
        ("ncol", "p q 2\nq r\nr s 3\ns p 1\n", {}, "4 - 4"),
        ("txt", '"X1" "X2"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "d"\n"4" "d" "a"\n', {}, "4 - 4"),
        ("txt", '"V1" "V2"\n"1" 7 8\n"2" 8 9\n"3" 9 7\n', {}, "3 - 3"),
        ("txt", '"V1" "V2" "V3"\n"1" 0 1 0\n"2" 1 0 1\n"3" 0 1 0\n', {}, "3 - 2"),
        ("csv", '"","V1","V2","V3"\n"1",0,1,1\n"2",1,0,0\n"3",1,0,0\n', {}, "3 - 2"),
        ("csv", '"","X7","A.b","c"\n"7",0,1,1\n"A b",1,0,0\n"c",1,0,0\n', {}, "3 - 2"),
        ("csv", ",fly,moth,bee\nrose,1,0,1\niris,0,1,1\n", {}, "5 - 4"),
        ("csv", "who,a,b,c,d,e,f\nann,1,0,1,0,0,1\nbob,0,1,1,0,1,0\ncy,0,0,0,1,1,0\n", {}, "9 - 8"),
        ("csv", "id1,id2,id3\n0,1,1\n1,0,0\n1,0,0\n", {}, "3 - 2"),
        ("csv", TWO_TIES, {"weight": "friends", "zeros": "drop"}, "4 - 2"),
        ("npz", saved(np.savez, x=np.eye(4), edge_index=[[0, 1, 2, 3], [1, 2, 3, 0]]), {}, "4 - 4"),
        ("edges", PAIRED, {"layer": 1}, "6 - 3"),
        ("txt", "1 2 5 1700000300\n2 3 1 1700000100\n3 1 4 1700000200\n", WEIGHTS, "3 - 3"),
        ("txt", "1 2 0.5 7\n2 3 1.5 2\n3 1 4 9\n", {}, "3 - 3"),
        ("edges", MANY_LAYERS, {"layer": 2}, "3 - 2"),
        ("edges", STAR, {"layer": 2}, "4 - 2"),
        ("edges", LAYERS, {"layer": 2, **WEIGHTS}, "30 - 30"),
        ("csv", "source,target,layer\na,b,x\nb,c,y\nc,d,y\n", {"layer": "y"}, "3 - 2"),
        ("net", RELATIONS, {"layer": "likes"}, "3 - 1"),
        ("net", RELATIONS, {"layer": 2}, "3 - 1"),
        ("paj", "*Vertices 3\n*Matrix\n0 1 1\n1 0 0\n1 0 0\n*Partition k\n*Vertices 3\n1\n2\n2\n", {}, "3 - 2"),
        ("net", "*Vertices 3\n*Matrix\n0 1 0\n1.0 0 1\n0 1 0\n", {}, "3 - 2"),
        ("net", "*Vertices 5 2\n*Matrix\n1 1 0\n0 1 1\n", {}, "5 - 4"),
        ("paj", "*partition k\n*vertices 3\n1\n1\n2\n*network t\n*vertices 3\n*arcs\n1 2\n2 3\n", {}, "3 > 2"),
        ("net", f'*Network "toy"\n*Description "made up"\n*Vertices 3\n{PATH}', {}, "3 - 2"),
        ("net", f"*Vertices\n{NAMES}{PATH}", {}, "3 - 2"),
        ("mtx", f"{BANNER} array complex general\n2 2\n0 0\n0 1\n0 0\n0 0\n", {}, "2 > 1"),
        ("mtx", f"{BANNER} array real skew-symmetric\n3 3\n-1\n-2\n-3\n", {}, "3 - 3"),
        ("mtx", f"{BANNER} coordinate pattern general\n% 2020 1 4\n2 3 3\n1 1\n2 2\n1 3\n", {}, "5 - 3"),
        ("json", '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}', {}, "2 - 1"),
        ("npy", saved(np.save, [[5, 6, 7, 8], [6, 7, 8, 5]]), {}, "4 - 4"),
        ("npy", saved(np.save, [["a", "b"], ["b", "c"], ["c", "d"]]), {}, "4 - 3"),
        ("npz", saved(scipy.sparse.save_npz, scipy.sparse.eye_array(2, 3)), {}, "5 - 2"),
        ("mat", saved(scipy.io.savemat, {"Problem": {"A": 1 - np.eye(3), "b": np.ones(3)}}), {}, "3 - 3"),
    ],
)  # fmt: skip
def test_read_on_evidence(read, ending, content, options, right):
    assert shape(read(content, f"network.{ending}", **options)) == right


@pytest.mark.parametrize(
    ("content", "options", "advice", "remedy", "right"),
    [
        ('"ego","alter","tie"\n' + DYADS, ARCS, 'zeros="drop"', {"zeros": "drop"}, "4 > 4"),
        ("ego,alter,weight\n" + OTHERS, ARCS | WEIGHTS, 'zeros="drop"', {"zeros": "drop"}, "4 > 4"),
        (OTHERS, ARCS, 'zeros="keep"', {"zeros": "keep"}, "4 > 12"),
        ("i,j,knows\na,b,yes\na,c,no\nb,c,no\n", {"header": True}, "zeros", {"zeros": "drop"}, "3 - 1"),
        (TWO_TIES, {"zeros": "drop"}, r"same_sex.*friends.*columns=\(0, 1, C", {"columns": (0, 1, 3)}, "4 - 2"),
        (PAIRED, {}, r"its layer.*\(0, 2\)", {"columns": (0, 2)}, "6 - 6"),
        (MANY_LAYERS, {}, r"layer.*\(1, 2\)", {"columns": (1, 2)}, "5 - 6"),
        (ROUTES, {}, r"its 4 columns.*\(1, 2\)", {"columns": (1, 2)}, "9 - 17"),
        (MANY_LAYERS, WEIGHTS, "weights third", {"columns": (1, 2, 3)}, "5 - 6"),
        ("1 2 3 1\n1 3 1 1\n2 1 4 1\n3 4 2 1\n4 2 1 1\n", {}, "its 4 columns", {"columns": (1, 2)}, "4 - 5"),
        ("1700000300 1 51\n1700000100 2 52\n1700000200 1 52\n", {}, "a time", {"columns": (1, 2)}, "4 - 3"),
        ("1 1700000300 51\n2 1700000100 52\n1 1700000200 52\n", {}, "a time", {"columns": (0, 2)}, "4 - 3"),
        ("1 2 0.5 0.1\n2 3 0.7 0.2\n", WEIGHTS, "column 2 or 3", {"columns": (0, 1, 3)}, "3 - 2"),
        (STAR, {}, r"\(1, 2\)", {"columns": (1, 2)}, "10 - 9"),
        (LAYERS, WEIGHTS, r"columns=\(1, 2, 3\)", {"columns": (1, 2, 3)}, "30 - 60"),
        ("Ann Ash E1 {}\nAnn Ash E2 {}\nBo Birch E1 {}\n", {}, "columns=", {"columns": (0, 2)}, "4 - 3"),
        ("Ann Ash E1\nAnn Ash E2\nBo Birch E1\n", {}, r"\(0, 2\)", {"columns": (0, 2)}, "4 - 3"),
        (SIF, {}, r"\(0, 2\)", {"columns": (0, 2)}, "6 - 4"),
        ("#cats ann\nann bob\nbob cy\n", {}, 'comments=""', {"comments": ""}, "4 - 3"),
        ("oak;elm;ash\nelm;fir\nyew\nfir; oak; yew\n", {}, "adjlist", {"format": "adjlist"}, "5 - 5"),
        (NOMINATIONS, ARCS, 'format="adjlist", header=True', {"format": "adjlist", "header": True}, "4 > 5"),
        ("0 1 4\n1 0 2\n2 1 3\n3 2 4\n4 3 0\n", {}, "adjlist", {"format": "adjlist"}, "5 - 5"),
        ("Id,Label\n1,ann\n2,bob\n3,cy\n", {}, "list nodes.*columns=", {"columns": (0, 1)}, "6 - 3"),
        (",a,b,c\na,0,1,0\nbb,1,0,1\nc,0,1,0\n", {}, "'bb'.*'b'.*\"adjacency", {"format": "adjacency"}, "4 > 4"),
        (",x,y,z\na,0,1,0\nb,1,0,1\nc,0,1,0\n", {}, "biadjacency", {"format": "biadjacency"}, "6 - 4"),
        ("1 0 1\n0 1 1\n0 0 1\n1 0 0\n1 1 0\n0 1 0\n", {}, "biadjacency", {"format": "biadjacency"}, "9 - 9"),
        (PROJECT, {}, r"\['one', 'two'\].*sheet=", {"sheet": "two"}, "2 > 1"),
        (saved(np.savez, a=np.eye(4), b=1 - np.eye(4)), {}, "sheet=", {"sheet": "b"}, "4 - 6"),
        (saved(np.save, [np.eye(3), 1 - np.eye(3)]), {}, "layer=", {"layer": 1}, "3 - 3"),
    ],
)  # fmt: skip
def test_asked_and_then_right(read, content, options, advice, remedy, right):
    with pytest.raises(ValueError, match=advice):
        read(content, **options)
    assert shape(read(content, **options | remedy)) == right


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("*Vertices 3\n*Arcs\n1 2 NaN\n2 3 5\n", WEIGHTS, "line 3: the weight is 'NaN'"),
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n", {}, "cut short"),
        (",x,y,z,w\na,1,0,1,0\nb,0,1,1,1\nTotal,1,1,2,1\n", {}, "'Total', is not a node"),
        (",V1,V2,V3\n,0,1,1\n2,1,0,1\n3,1,1,1\n", {}, "matrix"),
        ("digraph G {\n a -> b\n}\n", {}, "DOT.*gv2gml"),
        ("⛾ gt\1\0".encode(), {}, r"\.gt.*graphml"),
        (saved(np.save, np.array([{}])), {}, "pickles are never loaded"),
        (saved(np.save, np.eye(9))[:-9], {}, "cannot be read"),
        (saved(np.savez, format="csr", shape=[2, 2], data=[1], indices=[7], indptr=[0, 1, 1]), {}, "cannot be read"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(400, b"\0"), {}, "-v7"),
        (RELATIONS, {"layer": "loves"}, "no layer 'loves'.*likes"),
        ("5 1 6 2\n6 2 7 1\n", {"layer": 1, "columns": (0, 2)}, "both its nodes in the layer"),
        ("1 2\n", {"layer": 1}, "no columns besides"),
        (f"{BANNER} coordinate pattern general\n50000000 9 1\n1 1\n", {}, "Is its size right"),
        (
            '<gexf><graph><node id="0"/><edge source="0" target="0"><attvalues>'
            '<attvalue for="weight" value="1" startopen="1"/></attvalues></edge></graph></gexf>',
            WEIGHTS,
            "change over time",
        ),
    ],
)  # fmt: skip
def test_refused_by_name(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("head", "data", "advice", "repair", "options", "right"),
    [
        ("dl nr=3, nc=3\nformat=edgelist2\ndata:", "1 2\n2 1\n3 3", "% bip", "% bip", {}, "6 - 3"),
        ("dl nr=2 nc=3\ndata:", "1 1 0\n0 1 1", "biadjacency", "", {"format": "biadjacency"}, "5 - 4"),
        ("nodedef>name\na\nedgedef>node1,node2", "a,b,1\nb,c,2", "columns=", "", {"columns": (0, 1)}, "3 - 2"),
    ],
)  # fmt: skip
def test_a_refused_format_has_a_way_out(read, head, data, advice, repair, options, right):
    with pytest.raises(ValueError, match=f"(UCINET DL|GDF).*{advice}"):
        read(f"{head}\n{data}\n")
    assert shape(read(f"{repair}\n{data}\n", **options)) == right


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        (SNAP, "every arc is returned, so directed=False"),
        (RELATIONS, "['likes', 'dislikes'] are merged"),
        ("34\n1 2\n2 3\n", "skipped as titles: '34'"),
        ("#8 9\n1 2\n2 3\n", "skipped as comments: '#8 9'"),
        ("user item\n1 2\n2 3\n", "header 'user item'"),
    ],
)
def test_the_report_shows_what_was_assumed(read, capsys, content, shown):
    read(content)
    assert shown in capsys.readouterr().err


def test_details_of_markup(read):
    inner = '<graph edgedefault="undirected"><node id="x"/><node id="y"/><edge source="x" target="y"/></graph>'
    net = read(
        '<graphml><key id="w" for="edge" attr.name="weight"/><graph edgedefault="directed">'
        f'<node id="a"/><node id="b"/><edge source="a" target="b">{inner}<data key="w">4</data>'
        "</edge></graph></graphml>",
        weight=True,
    )
    assert set(net.to_networkx().edges(data="weight")) == {
        ("a", "b", 4),
        ("x", "y", 1),
        ("y", "x", 1),
    }
    gml = 'graph [ node [ id 1 label "Z&uuml;rich &#38; AT&T&notes" ] ]'
    assert read(gml).labels == ("Zürich & AT&T&notes",)
    assert sorted(set(read(LAYERS, columns=(1, 2, 3)).to_scipy().data)) == [2.5, 5]


def test_the_collected_misreads(public_networks):
    """Each row says "N nodes, M edges" or "arcs", and whether a question or refusal will do."""
    folder = public_networks.parent / "misread"
    if not folder.exists():
        pytest.skip("there is no folder of misread files beside the published networks")
    for name, options, right, _ in (
        pandas.read_csv(folder / "EXPECTED.tsv", sep="\t", quoting=3).fillna("").values
    ):
        if "from_scipy" in options:
            net = jv.Network.from_scipy(pandas.read_csv(folder / name, index_col=0))
            assert (shape(net), net.labels) == ("3 > 2", ("p", "q", "r"))
            continue
        given = {
            k: json.loads(v.replace("True", "true"))
            for k, v in re.findall(r"(\w+)=([^,]+)", options)
        }
        try:
            net = jv.read_network(folder / name, **given)
        except ValueError:
            assert re.search("ask|refuse", right), name
            continue
        assert not right.startswith("refuse"), name
        nodes = re.match(r"(\d+) nodes", right)
        if nodes:
            kind = "arc" if net.directed else "edge"
            assert net.num_nodes == int(nodes[1]), name
            assert f" {net.num_edges} {kind}" in right, name


def _frame(graph, weighted):
    return nx.to_pandas_edgelist(graph).iloc[:, : 2 + weighted]


def _csv(**options):
    return lambda g, f, weighted: _frame(g, weighted).to_csv(f, **options)


def _edge_list(delimiter, attributes):
    def write(graph, file, weighted):
        data = attributes or (weighted and ["weight"])
        nx.write_edgelist(graph, file, delimiter=delimiter, data=data)

    return write


def _edge_array(graph, weighted):
    number = {node: i for i, node in enumerate(graph)}
    rows = [(number[u], number[v], w) for u, v, w in graph.edges(data="weight")]
    return np.array(rows) if weighted else np.array(rows, int)[:, :2]


WITH_LABELS = {
    **{f"edgelist {d!r} {a}": _edge_list(d, a) for d in " \t," for a in (False, True)},
    "csv": _csv(index=False),
    "csv with index": _csv(),
    "tsv": _csv(index=False, sep="\t"),
    "csv with spaces": _csv(index=False, sep=" "),
    "bare csv": _csv(index=False, header=False),
    "labelled matrix": lambda g, f, _: nx.to_pandas_adjacency(g).to_csv(f),
    "gml": lambda g, f, _: nx.write_gml(g, f),
    "graphml": lambda g, f, _: nx.write_graphml(g, f),
    "gexf": lambda g, f, _: nx.write_gexf(g, f),
    "pajek": lambda g, f, _: nx.write_pajek(g, f),
    "json": lambda g, f, _: f.write(json.dumps(nx.node_link_data(g, edges="edges")).encode()),
}
BY_POSITION = {
    "savetxt": lambda g, f, _: np.savetxt(f, nx.to_numpy_array(g)),
    "savetxt edges": lambda g, f, weighted: np.savetxt(f, _edge_array(g, weighted)),
    "npy": lambda g, f, _: np.save(f, nx.to_numpy_array(g)),
    "npy edges": lambda g, f, weighted: np.save(f, _edge_array(g, weighted)),
    "savez": lambda g, f, _: np.savez_compressed(f, nx.to_numpy_array(g), np.arange(3)),
    "npz": lambda g, f, _: scipy.sparse.save_npz(f, nx.to_scipy_sparse_array(g)),
    "mat": lambda g, f, _: scipy.io.savemat(f, {"A": nx.to_scipy_sparse_array(g)}),
    "mtx": lambda g, f, _: scipy.io.mmwrite(f, nx.to_scipy_sparse_array(g)),
}
# Each gives a label from a node's number. A graph takes its labels from one to three of them.
SPELLINGS = st.sampled_from(
    ["{}", "n{}", "0{}", "#{}", "#tag{}", "C#{}", "%{}", "Ann{} Ash", "x y {}", "a{} #b", "O'{}", '"q{}"', '5"{}', 'say "hi" {}']
)  # fmt: skip


@pytest.mark.parametrize("writer", [*WITH_LABELS, *BY_POSITION])
@given(
    st.integers(0, 10**6), st.lists(SPELLINGS, min_size=1, max_size=3), st.booleans(), st.booleans()
)
@settings(max_examples=60)
def test_what_libraries_write_comes_back_equal_or_is_refused(
    read, writer, seed, spellings, directed, weighted
):
    size = 4 + seed % 9
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(size, 0.3, seed, directed)
    nx.add_cycle(graph, range(size))  # a lone first row of words is a header by any evidence
    for _, _, data in graph.edges(data=True):
        data["weight"] = float(rng.choice([1, 2, 0.5])) if weighted else 1.0
    graph = nx.relabel_nodes(graph, {i: rng.choice(spellings).item().format(i) for i in graph})
    write = (WITH_LABELS | BY_POSITION)[writer]
    buffer = io.BytesIO()
    write(graph, buffer, weighted)
    try:
        net = read(buffer.getvalue(), directed=directed, weight=weighted, quiet=True)
    except ValueError:
        has_no_header = writer.startswith(("edgelist", "bare", "savetxt e", "npy e"))
        has_plain_labels = spellings == ["n{}"]
        assert has_no_header or not has_plain_labels
        return
    labels = [str(i) for i in range(size)] if writer in BY_POSITION else list(graph)
    found = [
        str(label - (writer == "mtx") if writer in BY_POSITION else label) for label in net.labels
    ]
    # Where a writer does not escape the quotes around a label, they are its format's own.
    if writer == "pajek" or writer.endswith("False"):
        labels, found = ([re.sub(r'^"(\w+)"$', r"\1", x) for x in xs] for xs in (labels, found))
    assert sorted(found) == sorted(labels)
    order = [found.index(label) for label in labels]
    assert np.array_equal(net.to_scipy().toarray()[np.ix_(order, order)], nx.to_numpy_array(graph))


def test_pajek_names_are_read_with_or_without_escapes(read):
    names = {
        r'"say \"hi\" twice"': 'say "hi" twice',
        r'"say "ho" twice"': 'say "ho" twice',
        r'"a\\b"': "a\\b",
        r'"C:\temp\"': "C:\\temp\\",
    }
    rows = "".join(f"{i} {name} 0.1 0.5\n" for i, name in enumerate(names, 1))
    net = read(f"*Vertices 4\n{rows}*Edges\n1 2\n2 3\n3 4\n".encode())
    assert list(net.labels) == list(names.values())


@pytest.mark.parametrize("first, second", [("layer", "relation"), ("relation", "layer")])
def test_json_attributes_count_in_the_order_of_the_file(read, first, second):
    # The order of a set would be the same for both files, and would change between processes.
    links = [
        {"source": 0, "target": 1, first: "a", second: "b"},
        {"source": 1, "target": 2, first: "b", second: "a"},
    ]
    net = read(json.dumps({"nodes": [0, 1, 2], "links": links}), layer="a")
    assert net.edges.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    "text, options, message",
    [
        (
            'graph [ edge [ source 1 target 2 value "1,5" ] ]',
            {"weight": True, "decimal": "x"},
            "decimal must be",
        ),
        ("*Vertices 3\n*Arcs\n1 0000000000000000001999\n", {}, "is not a vertex from 1 to 3"),
    ],
    ids=["decimal mark", "padded vertex"],
)
def test_odd_input_gets_an_error_that_names_it(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_foreign_node_within_graphml_data_is_ignored(read):
    foreign = '<data key="d"><node><data key="">x</data></node></data>'
    net = read(f'<graphml><graph><node id="a">{foreign}</node></graph></graphml>')
    assert net.labels == ("a",)
