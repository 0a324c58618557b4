import io
import pickle

import jax
import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_frequencies

import jaxvoter as jv
from jaxvoter._network.ucm import draw_degrees

LABELS = st.sampled_from([0, 1, 5, -3, "a", "1", (0, 1), frozenset([2]), 2.5])


@pytest.mark.filterwarnings("ignore:While building")
@given(st.lists(st.tuples(LABELS, LABELS, st.integers(1, 9)), min_size=1), st.booleans())
def test_a_multigraph_becomes_the_simple_graph_with_summed_weights(edges, directed):
    multi = nx.MultiDiGraph() if directed else nx.MultiGraph()
    multi.add_weighted_edges_from(edges)
    net = jv.Network.from_networkx(multi, weight="weight")
    simple = (nx.DiGraph if directed else nx.Graph)(multi)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    assert list(net.labels) == list(multi)
    assert net.degrees.tolist() == [k for _, k in (simple.in_degree if directed else simple.degree)]
    loops = nx.number_of_selfloops(multi)
    assert (net.num_edges, net.self_loops, net.repeats) == (
        simple.size(),
        loops,
        len(edges) - loops - simple.size(),
    )
    matrix = nx.to_numpy_array(multi) * (1 - np.eye(len(multi)))
    assert np.array_equal(net.to_scipy().toarray(), matrix)
    assert np.array_equal(nx.to_numpy_array(net.to_networkx()), matrix)
    parts = nx.weakly_connected_components(simple) if directed else nx.connected_components(simple)
    assert set(net.largest_component().labels) in (sets := list(parts))
    assert net.largest_component().num_nodes == max(map(len, sets))


def test_the_user_is_told_what_was_dropped():
    with pytest.warns(UserWarning, match="1 self-loop dropped, 2 repeated edges merged") as caught:
        jv.Network.from_edges([(0, 0), (0, 1), (1, 0), (0, 1)])
    assert caught[0].filename == __file__


def test_edge_arrays_and_matrices():
    net = jv.Network.from_edges(np.array([[30, 10], [10, 20]]), weight=[2, 3], directed=True)
    assert (net.labels, net.degrees.tolist()) == ((10, 20, 30), [1, 1, 0])
    assert jv.Network.from_edges([(0, 1)], nodes=3).degrees.tolist() == [1, 1, 0]
    assert jv.Network.from_edges(zip(np.array([2, 1]), np.array([1, 0]))).labels == range(3)
    assert jv.Network.from_edges([(0, 1), (1, 2)], weight=[1, 0]).largest_component().num_nodes == 2
    again = jv.Network.from_scipy(net.to_scipy(), weight=True, nodes=net.labels)
    assert nx.utils.graphs_equal(again.to_networkx(), net.to_networkx())
    symmetric = jv.Network.from_scipy(scipy.sparse.csr_array([[0, 2], [2, 0]]), weight=True)
    assert (symmetric.directed, symmetric.to_scipy()[0, 1]) == (False, 2)
    assert not jv.Network.from_scipy(np.array([[0, 2], [2, 0]])).weighted
    assert pickle.loads(pickle.dumps(net)).labels == net.labels


def test_strong_component_keeps_weights():
    net = jv.Network.from_edges(
        [tuple(e) for e in ("ab", "bc", "cb", "cd")], weight=[1, 2, 3, 4], directed=True
    )
    core = net.largest_component(strong=True)
    assert (core.labels, core.to_scipy().toarray().tolist()) == (("b", "c"), [[0, 2], [3, 0]])


def test_memory_follows_the_edges_not_the_largest_degree():
    star = jv.Network.from_edges(np.c_[np.zeros(50_000, int), np.arange(1, 50_001)])
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(star)) < 40 * star.num_edges


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jv.Network.from_edges([("a", "b")], weight=[-1]), r"\('a', 'b'\) has weight -1"),
        (
            lambda: jv.Network.from_edges([("a", "b")], weight=[np.nan]),
            r"\('a', 'b'\) has weight nan",
        ),
        (lambda: jv.Network.from_edges([(0, 1, 2.0)]), "weight="),
        (lambda: jv.Network.from_edges([]), "empty"),
        (lambda: jv.Network.from_edges([(0, 7)], nodes=3), "no node labelled 7"),
        (lambda: jv.Network.from_edges(np.array([[0, np.nan]])), "nan for a node"),
        (lambda: jv.Network.from_scipy(np.ones((2, 3))), "square"),
        (lambda: jv.Network.from_networkx(nx.path_graph(3), weight="w"), "No edge has"),
        (lambda: jv.ucm(10**12, 2.5), "too large"),
        (lambda: jv.ucm(5, 2.5), "k_min <= k_max"),
        (lambda: jv.ucm(11, 2.5, k_min=3, k_max=3), "even"),
        (lambda: jv.Fitness(np.nan), "finite"),
        (lambda: jv.PerNode(fitness=[1, -1]), r"fitness\[1\] is negative"),
        (lambda: jv.Shares([0.5, 0.6]), "add up to 1"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.filterwarnings("ignore:This draw")
@given(st.integers(9, 400), st.floats(0.5, 4), st.integers(1, 3), st.integers(0, 1000))
def test_ucm_is_simple_with_exactly_the_degrees_drawn(size, gamma, k_min, seed):
    size += size % 2
    net = jv.ucm(size, gamma, k_min=k_min, seed=seed)
    drawn = draw_degrees(np.random.default_rng(seed), size, gamma, k_min, int(size**0.5))
    assert np.array_equal(net.degrees, drawn)
    assert (net.self_loops, net.repeats) == (0, 0)
    assert np.array_equal(net.arcs, jv.ucm(size, gamma, k_min=k_min, seed=seed).arcs)


def test_ucm_has_power_law_degrees_and_no_degree_correlation():
    net = jv.ucm(100_000, 2.5, seed=1)
    k = np.arange(3, 317)
    assert_frequencies(np.bincount(net.degrees, minlength=317)[3:], k**-2.5 / np.sum(k**-2.5))
    own, neighbour = (net.degrees[end] for end in net.arcs)
    for low, high in ((3, 4), (4, 8), (8, 30), (30, 100), (100, 317)):
        sample = neighbour[(own >= low) & (own < high)]
        # Forbidding repeated edges costs the largest hubs a few percent of it.
        allowance = 0.03 * neighbour.mean() * high / 317
        assert (
            abs(sample.mean() - neighbour.mean())
            < 5 * sample.std() / np.sqrt(len(sample)) + allowance
        )


def test_a_disconnected_draw_is_announced():
    with pytest.warns(UserWarning, match="components"):
        jv.ucm(1000, 3.0, k_min=1)


@pytest.mark.parametrize("missing", [None, np.nan, pandas.NA, pandas.NaT])
def test_a_missing_value_is_not_a_node(missing):
    for edges in ([("a", "b"), ("b", missing)], pandas.DataFrame([["a", "b"], ["b", missing]])):
        with pytest.raises(ValueError, match="for a node. Drop"):
            jv.Network.from_edges(edges)


def test_a_dataframe_brings_its_labels():
    frame = pandas.read_csv(io.StringIO(",p,r,q\np,0,0,1\nq,0,1,0\nr,0,0,0\n"), index_col=0)
    assert list(jv.Network.from_scipy(frame).to_networkx().edges) == [("p", "q"), ("q", "r")]
    assert jv.Network.from_scipy(frame.reset_index(drop=True)).labels == ("p", "r", "q")
    with pytest.raises(ValueError, match="different labels.*'r', 's'.*to_numpy"):
        jv.Network.from_scipy(frame.rename(index={"r": "s"}))
