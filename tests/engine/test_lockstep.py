"""The forms that the loops take for an accelerator give the chains that a CPU's forms give."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxvoter as jv
from jaxvoter._engine.draws.tables import Capacity
from jaxvoter._engine.forward.flips import Copies
from jaxvoter._engine.forward.listeners import with_windows
from jaxvoter._engine.forward.rules import by_source
from jaxvoter._engine.running import lockstep
from jaxvoter._engine.xla.control import scalar_for

pytestmark = pytest.mark.unoptimised

NET = jv.ucm(200, 2.5)


def with_two_hubs():
    graph = nx.cycle_graph(60)
    graph.add_edges_from((0, node) for node in range(2, 59))
    graph.add_edges_from((30, node) for node in range(1, 29))
    return jv.Network.from_networkx(graph)


def assert_same_chains(net, model, **options):
    """With four places for 13 chains, so that chains of every age run side by side."""
    run = {"key": 3, "chains": 13, "threads": 1} | options
    sequential = jv.simulate(net, model, schedule="sequential", **run)
    together = jv.simulate(net, model, schedule="lockstep", chunk_size=4, **run)
    assert len(np.unique(sequential.events)) > 6
    for one, other in zip(jax.tree.leaves(sequential), jax.tree.leaves(together), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-6)


def test_a_new_chain_takes_a_place_while_slower_ones_run_on(monkeypatch):
    running_at_a_start = []
    fill = lockstep._Places.fill

    def noted_fill(places):
        running_at_a_start.append(places.is_taken.sum())
        return fill(places)

    monkeypatch.setattr(lockstep._Places, "fill", noted_fill)
    # Most chains end before the last time to save, and some before the last but one.
    assert_same_chains(NET, jv.Voter(), save_at=[0, 0.1, 0.1, 60, 400])
    assert running_at_a_start[0] == 0
    assert max(running_at_a_start) == 3


def test_hubs_are_heard_under_a_rule_with_unequal_arcs():
    options = {"max_time": 30.0, "final_state": True, "zealots": {5: 1}, "method": "forward"}
    assert_same_chains(with_two_hubs(), jv.Weighted(-0.5), rule=jv.QVoter(1.5), **options)


def test_walkers_of_unequal_rates_keep_their_times_in_64_bits():
    with jax.enable_x64(True):
        assert_same_chains(NET, jv.Fitness(1.0), method="dual", max_time=150.0)


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.05, 0.5]), st.booleans())
def test_windows_and_hubs_together_hold_each_arc_once(seed, density, is_weighted):
    random = np.random.default_rng(seed)
    is_heard = random.random((40, 40)) < density
    is_heard[:, random.integers(40, size=3)] = True
    np.fill_diagonal(is_heard, False)
    arcs = jv.Network.from_edges(np.argwhere(is_heard.T), nodes=40, directed=True).adjacency
    weights = random.integers(1, 9, len(arcs.source), np.uint32) if is_weighted else None
    windows = with_windows(by_source(arcs, True, Capacity(40, False), weights), polls_hubs=True)

    def matrix(table):
        """The weight [row, node] of the entries that fit in its window."""
        dense = np.zeros((40, 40))
        for row in range(40):
            entries = np.arange(table.rows[row], table.rows[row + 1])
            if len(entries) <= table.width:
                dense[row, table.nodes[entries]] += table.weights[entries] if is_weighted else 1
        return dense

    expected = arcs.matrix(np.ones(len(arcs.source)) if weights is None else weights).toarray()
    polled = 0 if windows.hubs is None else matrix(windows.hubs)
    np.testing.assert_array_equal(matrix(windows).T + polled, expected)
    if density == 0:
        assert windows.width == windows.hubs.width == 8


def test_a_traced_network_is_heard_in_full():
    net = jv.Network.from_networkx(nx.wheel_graph(400))
    state = np.random.default_rng(0).integers(3, size=768, dtype=np.uint8)

    @jax.jit
    def heard(arcs):
        listeners = by_source(arcs, False, Capacity(400, False), None)
        counting = Copies(with_windows(listeners, polls_hubs=True), opinions=3)
        assert counting.listeners.width < 399
        tally = counting.counted(jnp.ones(3 * 768, np.uint32), state, 400, 400)
        return jax.vmap(lambda node: counting.heard(node, state, tally))(np.arange(400, dtype="u4"))

    expected = nx.to_numpy_array(nx.wheel_graph(400)) @ (state[:400, None] == [1, 2])
    np.testing.assert_array_equal(heard(net.adjacency)[:, 1:], expected)


def test_of_two_writes_to_one_entry_the_later_stands_and_an_ended_chain_makes_none():
    def run(stop):
        def turn(i, arrays, _):
            return {"read": [(i, i + 1), (i, 2 * i)], "log": [(i // 3, i)]}, None

        blank = {name: jnp.zeros(40, np.uint32) for name in ("read", "log")}
        return scalar_for(stop, turn, blank, None, lockstep=True, logs=["log"])[0]

    stops = np.array([0, 5, 37], np.uint32)
    written = jax.vmap(run)(stops)
    index = np.arange(40)
    for chain, stop in enumerate(stops.tolist()):
        np.testing.assert_array_equal(written["read"][chain], 2 * index * (index < stop))
        last = np.minimum(3 * index + 2, stop - 1)
        np.testing.assert_array_equal(written["log"][chain], last * (3 * index < stop))
