"""Values that deny an edge, or are not what they seem: signs, codes for missing, and times."""

import io
import json
import re
import shlex

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jaxvoter._cli.arguments import build_parser
from jaxvoter._cli.inputs import network_spec
from jaxvoter._io.specs import make_network

# Two pairs of friends, and three of enemies.
SIGNED = [(1, 2, 2), (2, 3, -3), (3, 4, 1), (1, 4, -1), (1, 3, -2)]
SIENA = " 0 1 0 0 10\n 9 9 9 9 9\n 1 0 0 1 10\n 0 0 1 0 10\n10 10 10 10 10\n"
PAIRS = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 5)]


def rows(pattern, edges=SIGNED):
    return "".join(pattern.format(*edge) + "\n" for edge in edges)


def written(write, content):
    buffer = io.BytesIO()
    write(content, buffer)
    return buffer.getvalue()


def signed_graph():
    graph = nx.Graph()
    graph.add_weighted_edges_from(SIGNED)
    return graph


def graph_with_signs(friend, enemy):
    """Its weights are positive, and the signs are an attribute of their own."""
    return nx.Graph(
        (u, v, {"weight": abs(w), "sign": friend if w > 0 else enemy}) for u, v, w in SIGNED
    )


def write_json(graph, file):
    file.write(json.dumps(nx.node_link_data(graph, edges="links")).encode())


def weights(net):
    return sorted(weight for _, _, weight in net.to_networkx().edges(data="weight"))


def log(pattern, times):
    """Ten events for each of six pairs."""
    return rows(pattern, [(*PAIRS[i % 6], time) for i, time in enumerate(times)])


MATRIX = nx.to_numpy_array(signed_graph())
WITH_ATTRIBUTES = [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_edgelist, write_json]
SIGNED_FILES = {
    "headless": rows("{} {} {}"),
    "konect": "% sym signed\n" + rows("{}\t{}\t{}"),
    "ratings and times": rows("{},{},{},1289241911.7"),
    "named rating": "source,target,rating\n" + rows("{},{},{}"),
    "decimal commas": "from;to;weight\n" + rows("{};{};{},0"),
    "matrix": written(lambda array, file: np.savetxt(file, array), MATRIX),
    "npy": written(lambda array, file: np.save(file, array), MATRIX),
    "mtx": written(lambda a, file: scipy.io.mmwrite(file, a), scipy.sparse.coo_array(MATRIX)),
    "pajek": "*Vertices 4\n*Edges\n" + rows("{} {} {}"),
    "dl": "dl n=4 format=edgelist1\ndata:\n" + rows("{} {} {}"),
    **{write.__name__: written(write, signed_graph()) for write in WITH_ATTRIBUTES},
    **{
        f"{write.__name__} {signs}": written(write, graph_with_signs(*signs))
        for write in WITH_ATTRIBUTES
        for signs in [(1, -1), ("positive", "negative")]
    },
}


@pytest.mark.parametrize("name", SIGNED_FILES)
def test_enemies_are_asked_about_in_every_format(read, name):
    content = SIGNED_FILES[name]
    for weight in (False, True):
        with pytest.raises(ValueError, match='3 of its 5 edges.*negative="drop".*negative="keep"'):
            read(content, weight=weight)
    friends = read(content, negative="drop")
    assert (friends.num_nodes, friends.num_edges) == (4, 2)
    assert read(content, negative="keep").num_edges == 5
    assert weights(read(content, negative="drop", weight=True)) == [1, 2]
    assert weights(read(content, negative="keep", weight=True)) == [1, 1, 2, 2, 3]


def test_a_column_of_signs(read):
    content = "source,target,sign\nAvo,Bex,1\nBex,Cal,-1\nCal,Dov,1\nDov,Avo,-1\nAvo,Cal,-1\n"
    for options in ({}, {"columns": (0, 1)}):
        with pytest.raises(ValueError, match=r"column 'sign', such as \('Bex', 'Cal'\)"):
            read(content, **options)
    friends = read(content, negative="drop").to_networkx()
    assert nx.utils.edges_equal(friends.edges, [("Avo", "Bex"), ("Cal", "Dov")])


def test_signs_are_judged_within_the_layer_that_is_read(read):
    content = '*Vertices 3\n*Edges :1 "likes"\n1 2 1\n*Edges :2 "dislikes"\n2 3 -1\n'
    assert read(content, layer="likes").num_edges == 1
    with pytest.raises(ValueError, match="the network is empty"):
        read(content, layer="dislikes", negative="drop")


def test_codes_for_missing_in_a_matrix(read):
    with pytest.raises(
        ValueError, match=r"9 and 10 may stand for.*missing=\[9, 10\].*missing=\[\]"
    ):
        read(SIENA)
    net = read(SIENA, missing=[9, 10])
    assert (net.num_nodes, set(net.to_networkx().edges)) == (5, {(0, 1), (2, 0), (2, 3), (3, 2)})
    assert weights(read(SIENA, missing=[], weight=True)) == [1] * 4 + [9] * 4 + [10] * 7


@pytest.mark.parametrize(
    ("content", "codes", "left"),
    [
        ("0 1 6\n1 0 0\n0 1 0\n", [6], 3),
        ("0 11 10\n1 0 9\n0 1 0\n", [9, 10], 3),
        ("0 1 2 3\n9 0 9 9\n4 5 0 0\n0 0 1 0\n", [9], 6),
        ("0 2 2 3 0\n6 0 6 6 6\n4 5 0 0 0\n0 0 3 0 0\n0 0 0 2 0\n", [6], 7),
        ("0 1 0 0 10\n1 0 2 0 10\n0 2 0 0 10\n0 0 0 0 10\n10 10 10 10 0\n", [10], 2),
        ("ego,alter,friend\n1,2,1\n2,3,99\n3,1,1\n", [99], 2),
        ("11 12 1\n12 13 9\n13 11 1\n", [9], 2),
        ("*Vertices 3\n*Arcs\n1 2 1\n2 3 9\n", [9], 1),
    ],
)
def test_the_codes_that_are_advised_leave_the_ties(read, content, codes, left):
    with pytest.raises(ValueError, match=re.escape(f"missing={codes}")):
        read(content)
    assert read(content, missing=codes).num_edges == left


@pytest.mark.parametrize(
    "values",
    [
        (1, 2, 3, 4, 5, 6),
        (1, 2, 3, 4, 5, 9),
        (1, 2, 3, 7, 10, 10),
        (2, 2, 9, 9, 10, 10),
        (1, 1, 9, 9, 10, 14),
    ],
)
def test_weights_that_are_not_codes_need_no_option(read, values):
    content = "0 {} {}\n{} 0 {}\n{} {} 0\n".format(*values)
    assert weights(read(content, weight=True)) == list(values)


def test_a_negative_code_and_na(read, capsys):
    assert read("0 1 -1\n0 0 1\n0 0 0\n", missing=[-1]).num_edges == 2
    net = read("NA 1 0 0\nNA NA NA NA\n1 0 NA 1\n0 0 1 NA\n")
    assert set(net.to_networkx().edges) == {(0, 1), (2, 0), (2, 3), (3, 2)}
    assert "3 missing entries" in capsys.readouterr().err
    content = "source,target,weight\na,b,2\nb,c,NA\nc,d,3\n"
    with pytest.raises(ValueError, match='line 3: the weight is missing.*zeros="drop"'):
        read(content, weight=True, zeros="keep")
    assert weights(read(content, weight=True, zeros="drop")) == [2, 3]


@pytest.mark.parametrize("missing", [9, "9", ["NA"]])
def test_missing_is_a_list_of_numbers(read, missing):
    with pytest.raises(ValueError, match="missing must be a list of numbers"):
        read(SIENA, missing=missing)


def test_codes_in_one_of_several_columns_need_its_name(read):
    content = "i,j,friend,kin\n1,2,1,2\n2,3,9,2\n"
    with pytest.raises(ValueError, match="in column 'friend'.*weight="):
        read(content, missing=[9])
    assert read(content, missing=[9], weight="friend").num_edges == 1


@pytest.mark.parametrize(
    ("content", "edges"), [(SIENA, [4, 15]), (rows("{} {} {}"), [2, 5])], ids=["codes", "signs"]
)
def test_the_flags_that_are_advised_work(read, tmp_path, content, edges):
    with pytest.raises(ValueError, match=r"\(--") as asked:
        read(content)
    path = tmp_path / "network.txt"
    path.write_text(content)
    found = []
    for flags in re.findall(r"\((--[^)]*)\)", str(asked.value)):
        given = build_parser().parse_args(["theory", str(path), *shlex.split(flags)])
        found.append(make_network(network_spec(given)).num_edges)
    assert found == edges


TIMES = np.arange(60) * 4259
SHUFFLED = np.random.default_rng(0).permutation(TIMES)


@pytest.mark.parametrize(
    "content",
    [
        log("{} {} {}", TIMES),
        log("{} {} {}", TIMES + SHUFFLED // 50),
        log("{} {} {}", SHUFFLED),
        log("{} {} {}", SHUFFLED + 1289241911.5),
        log("{} {} {}", 1990 + SHUFFLED % 7),
        log("{} {} {}", 100 + np.arange(60) // 20),
        "source,target,when\n" + log("{},{},{}", TIMES),
    ],
    ids=["relative", "nearly sorted", "shuffled", "unix", "years", "waves", "unknown name"],
)
def test_times_are_not_summed_as_weights(read, content):
    with pytest.raises(ValueError, match=r"may be a time.*columns=\(0, 1, 2\).*columns=\(0, 1\)"):
        read(content, weight=True)
    assert weights(read(content, weight=True, columns=(0, 1))) == [10] * 6
    assert min(weights(read(content, columns=(0, 1, 2)))) > 1000
    assert read(content).num_edges == 6


@pytest.mark.parametrize("times", [TIMES, SHUFFLED], ids=["sorted", "shuffled"])
def test_a_time_between_the_nodes(read, times):
    content = log("{0} {2} {1}", times)
    with pytest.raises(ValueError, match=r"second column may be a time.*\(0, 2\)"):
        read(content)
    assert nx.utils.edges_equal(read(content, columns=(0, 2)).to_networkx().edges, PAIRS)


def test_a_weight_beside_a_time(read):
    assert weights(read(log("{} {} 0.5 {}", TIMES), weight=True)) == [5] * 6
    ratings = rows("{} {} {} {}", [(*PAIRS[i % 6], 1 + 7 * i % 12, t) for i, t in enumerate(TIMES)])
    assert weights(read(ratings, weight=True)) == [40, 50, 60, 70, 80, 90]
    content = log("{} {} {} 0.5", TIMES)
    with pytest.raises(ValueError, match=r"column 2 may be a time.*columns=\(0, 1, 3\)"):
        read(content, weight=True)
    assert weights(read(content, columns=(0, 1, 3))) == [5] * 6


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        (log("{} {} {}", TIMES), "column 2, with rising values"),
        (log("{} {} {}", SHUFFLED + 10**9), "column 2, with values like dates"),
        ("from,to,lon,lat\na,b,-3.5,40\nb,c,2.5,48.5\n", "column 'lon', with negative values (1x)"),
        ("0 1 1\n1 0 2\n1 1 0\n", "the matrix, with the values 1 (5x), 2 (1x)"),
        ("1 2\n2 -1\n3 -1\n", "-1 is taken as a node"),
        ("from,to,remark\na,b,late\nb,c,early\n", "not used: column 'remark'"),
    ],
)
def test_the_report_says_what_was_left_unused(read, capsys, content, shown):
    read(content)
    assert shown in capsys.readouterr().err


CALLS = [(t, *PAIRS[i % 6], 7 * i * (i % 5 > 0)) for i, t in enumerate(TIMES)]


@pytest.mark.parametrize("last", ["duration", "amount"])
def test_an_event_takes_place_though_its_measure_is_zero(read, last):
    content = f"timestamp,from,to,{last}\n" + rows("{},{},{},{}", CALLS)
    assert weights(read(content, weight=True)) == [10] * 6
    assert sum(weights(read(content, weight=True, zeros="drop"))) == 48


def test_a_missed_call_is_reported_and_not_asked_about(read, capsys):
    assert read("from,to,duration\n1,2,0\n2,3,-1\n3,4,0\n4,5,60\n").num_edges == 4
    assert "column 'duration', with negative values (1x)" in capsys.readouterr().err


def test_na_denies_a_tie_among_values_but_not_among_remarks(read):
    content = '"","from","to","x"\n"1","a","b",NA\n"2","b","c",NA\n"3","c","d",{}\n"4","a","b",NA\n'
    assert read(content.format('"late"')).num_edges == 3
    with pytest.raises(ValueError, match='zeros="drop"'):
        read(content.format(1))
    assert read(content.format(1), zeros="drop").num_edges == 1


def test_plus_and_minus_are_signs_and_not_blanks(read):
    content = "from,to,mood\n" + rows("{},{},{}", [(u, v, "-+"[w > 0]) for u, v, w in SIGNED])
    with pytest.raises(ValueError, match="negative in column 'mood'"):
        read(content)
    assert read(content, negative="drop").num_edges == 2


def test_enemies_among_other_kinds_of_tie(read):
    content = "from,to,type\na,b,ally\nb,c,enemy\nc,d,trade\n"
    with pytest.raises(ValueError, match="1 of its 3 edges are negative in column 'type'"):
        read(content)
    assert read(content, negative="drop").num_edges == 2
    assert read("from,to,note\na,b,friend\nb,c,-\n").num_edges == 2


def test_of_two_columns_of_signs_the_one_named_so_counts(read):
    net = read("result,from,to,vote\n1,a,b,1\n1,b,c,-1\n-1,c,d,1\n", negative="drop")
    assert nx.utils.edges_equal(net.to_networkx().edges, [("a", "b"), ("c", "d")])


def test_na_in_a_third_column_does_not_make_it_one_of_nodes(read):
    content = "1 2 1\n2 3 NA\n3 4 1\n4 1 NA\n"
    with pytest.raises(ValueError, match='zeros="drop"'):
        read(content)
    assert read(content, zeros="drop").num_edges == 2


def test_the_advice_to_count_rows_works_within_a_layer(read):
    content = log("7 {} {} {}", TIMES) + "8 1 2 300000\n"
    with pytest.raises(ValueError, match=r"column 3 may be a time.*columns=\(1, 2\)"):
        read(content, layer=7, weight=True)
    assert weights(read(content, layer=7, weight=True, columns=(1, 2))) == [10] * 6


def test_the_weight_may_share_its_name_with_a_column_of_nodes(read):
    assert weights(read("v,w,w\n1,2,5\n2,3,7\n", weight=True)) == [5, 7]


@pytest.mark.parametrize("minus_one", ["(1)", "1-", "\u22121", "\u20131"])
def test_other_spellings_of_a_negative_sign(read, minus_one):
    content = f"from,to,sign\na,b,1\nb,c,{minus_one}\n"
    with pytest.raises(ValueError, match="1 of its 2 edges are negative"):
        read(content)
    assert read(content, negative="drop").num_edges == 1


EVENTS = "source,target,goldstein,time\na,b,5,100\na,b,3,200\nb,c,-10,300\nb,c,-10,400\nc,d,1,500\n"


@pytest.mark.parametrize("weight", [None, True])
def test_signs_under_an_unknown_name_count_whether_or_not_rows_are_counted(read, weight):
    with pytest.raises(ValueError, match="negative="):
        read(EVENTS, weight=weight)
    assert read(EVENTS, weight=weight, negative="drop").num_edges == 2


def test_a_measure_that_is_always_negative_marks_no_enemy(read):
    assert read("source,target,rssi\na,b,-78\nb,c,-60\nc,d,-68\n").num_edges == 3


def test_words_on_edges_are_signs_or_are_listed(read, capsys):
    table = "from,to,type\na,b,{0}\nb,c,{1}\nc,d,{0}\n"
    assert read(table.format("like", "dislike"), negative="drop").num_edges == 2
    assert read(table.format("helps", "hinders"), negative="drop").num_edges == 3
    told = "no edge was found to be negative; not used: column 'type', with the values 'helps', 'h"
    assert told in capsys.readouterr().err


def test_weights_of_logs_with_few_days_waves_or_classes(read):
    def total(text, **options):
        return read(text, weight=True, **options).to_scipy().sum() / 2

    days = rows("{} {} {}", [(*pair, day) for pair in PAIRS for day in (2, 3, 1)])
    with pytest.raises(ValueError, match="may be a time"):
        total(days)
    assert total(days, columns=(0, 1)) == 18
    assert total(rows("{} {} 1 {}", [(*pair, wave) for wave in (1, 2) for pair in PAIRS])) == 12
    contacts = [(1_700_000_000 + 20 * i, *pair) for i, pair in enumerate(PAIRS * 10)]
    assert total(rows("{} {} {} MED ADM", contacts)) == 60
