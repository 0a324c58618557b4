"""The loop that skips null events, alone and when it switches, against the full chain."""

import dataclasses

import jax
import networkx as nx
import numpy as np
import pytest
from reference import (
    GRAPHS,
    MODELS,
    RULES,
    Chain,
    assert_close,
    assert_frequencies,
    assert_joint_law,
    assert_mean,
    network,
    rates,
)

import jaxvoter as jv
from jaxvoter._engine.active import costs
from jaxvoter._engine.active.tree import blank_tree, total_rate, with_rate
from jaxvoter._engine.running import programs
from jaxvoter._engine.running.sequential import SequentialRunner
from jaxvoter._process.process import Process
from jaxvoter._simulate.loops import build_loop
from jaxvoter._simulate.placement import Placement
from jaxvoter._simulate.request import parse_request

pytestmark = pytest.mark.unoptimised

CHAINS = 6000
CHAINS_BY_METHOD = {"active": CHAINS, "switching": 2000}  # switching at every turn is slow
SELECTION = [[1, 1.7], [1, 1]]
RESTLESS_PROGRAMS = {}


def ring(size):
    return jv.Network.from_edges([(node, (node + 1) % size) for node in range(size)])


@pytest.fixture(params=["active", "switching"])
def method(request, monkeypatch):
    """Under "switching", chains pass to the other loop after every block, or every change."""
    if request.param == "switching":
        monkeypatch.setattr(costs, "_COST_OF_DRAW", 1e9)
        monkeypatch.setattr(costs, "_TRIALS_IN_A_STINT", 0)
        monkeypatch.setattr("jaxvoter._simulate.sparse._SPARSE_SHARE", 0.7)
        monkeypatch.setattr(programs, "_programs", RESTLESS_PROGRAMS)
    return request.param


def with_a_busy_pair(c):
    """Adds nodes 5 and 6, which copy each other and node 0 so fast that a block is soon over."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(7))
    graph.add_weighted_edges_from((j, i, c[i, j]) for i, j in np.argwhere(c))
    graph.add_weighted_edges_from([(5, 6, 100.0), (6, 5, 100.0), (0, 5, 2.0)])
    return jv.Network.from_networkx(graph, "weight"), nx.to_numpy_array(graph).T


def assert_law_of_states(runs, chain, initial, time):
    counts = np.zeros(len(chain.states))
    np.add.at(counts, [chain.number[tuple(state)] for state in runs.final_state], 1)
    assert_frequencies(counts, chain.at(initial, time))


@pytest.mark.parametrize(
    ("graph", "model"),
    [*(("directed-weighted", model) for model in MODELS), ("undirected", "voter")],
)
def test_joint_law_with_selection(graph, model, method):
    start = jv.Exactly(2)
    run = {"key": 1, "initial": start, "selection": 1.7, "method": method}
    runs = jv.simulate(network(graph), MODELS[model], chains=CHAINS_BY_METHOD[method], **run)
    assert runs.method == method
    assert_joint_law(runs, Chain(rates(*GRAPHS[graph], model), adoption=SELECTION), start)
    assert np.array_equal(runs.frozen_at, runs.time)


@pytest.mark.optimised
@pytest.mark.parametrize("model", MODELS)
def test_joint_law_of_plain_copying_from_a_mixed_start(model):
    graph = "weighted"
    run = {"key": 2, "chains": CHAINS, "initial": 0.3, "method": "active"}
    runs = jv.simulate(network(graph), MODELS[model], **run)
    assert_joint_law(runs, Chain(rates(*GRAPHS[graph], model)), 0.3)


@pytest.mark.parametrize("method", ["switching"], indirect=True)
@pytest.mark.lightly_optimised
def test_joint_law_over_many_switches(method):
    net, c = with_a_busy_pair(rates(*GRAPHS["directed-weighted"], "moran"))
    start = jv.Exactly(3)
    run = {"key": 3, "chains": CHAINS, "initial": start, "selection": 1.7, "method": method}
    runs = jv.simulate(net, jv.Exposure(), **run)
    assert_joint_law(runs, Chain(c, adoption=SELECTION), start)
    assert np.median(runs.events) > 2 * 256  # so the forward loop had several blocks


@pytest.mark.parametrize(
    ("rule", "graph"),
    [*((rule, "undirected") for rule in RULES), ("threshold", "weighted"), ("user", "directed")],
)
def test_each_rule_has_the_law_of_the_full_chain(rule, graph):
    ours, plain = RULES[rule]
    run = {"key": 4, "chains": CHAINS, "initial": 0.4, "max_time": 1.5, "final_state": True}
    runs = jv.simulate(network(graph), MODELS["fitness"], rule=ours, method="active", **run)
    assert_law_of_states(runs, Chain(rates(*GRAPHS[graph], "fitness"), rule=plain), 0.4, 1.5)


@pytest.mark.parametrize("method", ["switching"], indirect=True)
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_keeps_its_law_over_many_switches(rule, method):
    """One node wakes so often that a block is soon over."""
    ours, plain = RULES[rule]
    graph, _ = GRAPHS["undirected"]
    fitness = np.array([1, 1, 1, 1, 500.0])
    c = rates(graph, None, "voter") * (fitness / fitness.mean())[:, None]
    horizon = 1.5 * fitness.mean()
    run = {"key": 13, "chains": 2000, "initial": 0.4, "max_time": horizon, "final_state": True}
    model = jv.PerNode(fitness=fitness)
    runs = jv.simulate(network("undirected"), model, rule=ours, method=method, **run)
    assert_law_of_states(runs, Chain(c, rule=plain), 0.4, horizon)
    assert runs.events.max() > 2 * 256  # though under some rules most chains freeze before that


def test_joint_law_under_a_rule(method):
    ours, plain = RULES["death-birth"]
    net, c = with_a_busy_pair(rates(*GRAPHS["undirected"], "voter"))
    start = jv.Exactly(3)
    run = {"key": 5, "initial": start, "rule": ours, "method": method}
    runs = jv.simulate(net, jv.Exposure(), chains=CHAINS_BY_METHOD[method], **run)
    assert_joint_law(runs, Chain(c, rule=plain), start)


@pytest.mark.parametrize("rule", [None, "q-voter"])
def test_three_opinions_with_noise_and_a_zealot(rule):
    graph = "directed-weighted"
    options = {"zealots": {2: 2}, "noise": 0.4, "noise_shares": [0.2, 0.5, 0.3]}
    ours, plain = RULES[rule] if rule else (None, None)
    if rule is None:
        options["adoption"] = [[1, 2, 0], [0.5, 1, 1], [1, 0.3, 1]]
    start = [1, 0, 0, 2, 0]
    run = {"key": 6, "chains": 4 * CHAINS, "initial": start, "max_time": 1.0, "final_state": True}
    runs = jv.simulate(network(graph), jv.Moran(), rule=ours, method="active", **run, **options)
    chain = Chain(rates(*GRAPHS[graph], "moran"), 3, rule=plain, **options)
    assert_law_of_states(runs, chain, start, 1.0)
    assert np.all(runs.frozen_at == np.inf)


def test_trajectories_follow_the_full_chain_and_do_not_change_it(method):
    net, c = with_a_busy_pair(rates(*GRAPHS["directed-weighted"], "moran"))
    times = [0.0, 0.2, 0.2, 1.0, 4.0, 500.0]
    start = jv.Exactly(3)
    run = {"key": 7, "initial": start, "selection": 1.7, "method": method}
    runs = jv.simulate(net, jv.Exposure(), chains=CHAINS_BY_METHOD[method], save_at=times, **run)

    chain = Chain(c, adoption=SELECTION)
    shares = np.array([chain.at(start, time) for time in times]) @ np.mean(chain.states, axis=1)
    assert_mean(runs.trajectory.shares[..., 1], shares)

    run["chains"] = 300
    unobserved = jv.simulate(net, jv.Exposure(), **run)
    np.testing.assert_allclose(runs.time[:300], unobserved.time, rtol=1e-6)
    cut = jv.simulate(net, jv.Exposure(), max_time=1.0, **run)
    np.testing.assert_allclose(cut.time, np.minimum(unobserved.time, 1.0), rtol=1e-6)


@pytest.mark.optimised
def test_the_isothermal_value_holds_on_a_large_ring():
    size = 10_000
    r = 3.0
    runs = jv.simulate(
        ring(size), jv.Moran(), key=8, chains=600, initial=jv.Exactly(1), selection=r
    )
    assert runs.method == "switching"
    assert_close(runs.exit_probability, (1 - 1 / r) / (1 - r**-size))

    # The mutants are one arc, which grows at the rate r and shrinks at the rate 1.
    assert_mean(size * runs.winner - (r - 1) * runs.time, 1)
    assert runs.events.max() < 3 * size


@pytest.mark.parametrize("x64", [False, True])
def test_a_chain_depends_on_its_key_alone(x64):
    """Some chains undo the last one's changes and some count afresh; the capacities differ too."""
    net = jv.ucm(300, 2.5, seed=1)
    run = {"initial": jv.Exactly(2), "selection": 1.3, "zealots": {7: 0}, "max_time": 60.0}
    with jax.enable_x64(x64):
        key = jax.random.key(9)
        runs = jv.simulate(net, jv.Moran(), key=key, chains=200, threads=1, **run)
        alone = jv.simulate(net, jv.Moran(), key=key, chains=200, threads=2, chunk_size=1, **run)
        assert runs.method == "switching"
        assert runs.events.min() < 10 < 10_000 < runs.events.max()
        assert np.array_equal(runs.frozen_at, alone.frozen_at)
        assert np.array_equal(runs.events, alone.events)
        if not x64:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(200))
            chains = jax.vmap(lambda key: jv.run_chain(net, jv.Moran(), key=key, **run))(keys)
            np.testing.assert_allclose(chains.frozen_at, runs.frozen_at, rtol=1e-5)


def test_lockstep_gives_the_same_chains():
    run = {"key": 10, "chains": 8, "initial": jv.Exactly(2), "method": "active"}
    one, other = (
        jv.simulate(ring(12), jv.Voter(), schedule=schedule, **run)
        for schedule in ("sequential", "lockstep")
    )
    np.testing.assert_allclose(one.time, other.time, rtol=1e-5)


def test_a_stack_with_traced_parameters():
    graphs = [GRAPHS["undirected"][0], nx.path_graph(3)]
    nets = jv.stack([jv.Network.from_networkx(graph, False) for graph in graphs])

    def chain(net, alpha, key):
        run = {"key": key, "initial": 0.3, "selection": alpha + 0.2, "method": "active"}
        return jv.run_chain(net, jv.Fitness(alpha), **run)

    keys = jax.random.split(jax.random.key(11), 2000)
    runs = jax.vmap(jax.vmap(chain, (None, None, 0)), (0, 0, None))(nets, np.full(2, 1.5), keys)
    for place, graph in enumerate(graphs):
        own = jax.tree.map(lambda values, place=place: np.asarray(values[place]), runs)
        assert_joint_law(own, Chain(rates(graph, None, "fitness"), adoption=SELECTION), 0.3)


def test_after_millions_of_changes_the_rates_are_those_of_the_state():
    net = jv.ucm(300, 2.5, seed=1)
    process = Process(net, jv.Moran(), noise=0.3, selection=1.7)
    request = parse_request(process, "active", max_time=20_000.0)
    loop = build_loop(process, request, lambda _: Placement("sequential"), True, True).loop
    runner = SequentialRunner(loop, jax.devices()[0], progress=False)
    state = runner.new_state()
    *_, last = runner.run(state, np.ones((1, 2), np.uint32))
    assert last.results["events"][0] > 2e6

    chain = jax.tree.unflatten(jax.tree.structure(loop.blank()), state)
    cleared = dataclasses.replace(chain, tree=blank_tree(loop.capacity))
    afresh = loop.kernel(type(loop)._counted, cleared)
    assert np.array_equal(chain.base.tally[:300], afresh.base.tally[:300])
    for kept, counted in zip(chain.tree, afresh.tree):
        assert np.array_equal(kept, counted)


def test_a_small_rate_survives_the_coming_and_going_of_a_large_one():
    tree = with_rate(blank_tree(100), np.uint32(3), 1e-20)
    tree = with_rate(tree, np.uint32(4), 1e20)
    assert total_rate(with_rate(tree, np.uint32(4), 0.0)) == np.float32(1e-20)


@pytest.mark.parametrize(
    ("net", "arguments", "message"),
    [
        (jv.Annealed([2, 2, 3]), {}, "Annealed"),
        (jv.TemporalNetwork.from_snapshots([ring(4)], [1.0]), {}, "TemporalNetwork"),
        (ring(300), {"initial": jv.AllDifferent()}, "256 opinions"),
        (ring(4), {"changes": True}, "changes of opinion"),
    ],
)
def test_what_it_cannot_give_is_refused_by_name(net, arguments, message):
    with pytest.raises(ValueError, match=f'{message}.*method="forward"'):
        jv.simulate(net, jv.Voter(), key=0, method="active", **arguments)


MUTANT = {"initial": jv.Exactly(1), "selection": 1.1}


@pytest.mark.parametrize(
    ("net", "arguments", "schedule", "expected"),
    [
        (ring(500), MUTANT, "sequential", "switching"),
        (ring(500), MUTANT, "lockstep", "forward"),
        (ring(20), MUTANT, "sequential", "forward"),
        (ring(20), MUTANT | {"max_time": 1e6}, "sequential", "switching"),
        (ring(500), {"selection": 1.1}, "sequential", "switching"),
        (ring(500), {"selection": 1.1, "max_time": 5.0}, "sequential", "forward"),
        (ring(500), {"noise": 0.5, "max_time": 1e4}, "sequential", "forward"),
        (ring(500), {"noise": 1e-4, "max_time": 1e4}, "sequential", "switching"),
        (jv.ucm(500, 2.5), {"noise": 1e-4, "max_time": 1e4}, "sequential", "forward"),
        (jv.ucm(500, 2.5), {"initial": jv.Seeds([0])}, "sequential", "switching"),
        (nx.star_graph(500), {"initial": jv.Seeds([0]), "max_time": 5.0}, "sequential", "forward"),
        (ring(500), {"rule": jv.Threshold(0.75)}, "sequential", "switching"),
        (ring(20), {"rule": jv.Threshold(0.75)}, "sequential", "active"),
    ],
)
def test_what_auto_takes(net, arguments, schedule, expected):
    arguments = dict(arguments)
    max_time = arguments.pop("max_time", None)
    process = Process(net, jv.Voter(), **arguments)
    request = parse_request(process, max_time=max_time)
    assert (
        build_loop(process, request, lambda _: Placement(schedule), True, True).method == expected
    )


@pytest.mark.parametrize(
    "options",
    [
        {"selection": 1.5, "zealots": {0: 1}, "noise": 0.1, "noise_shares": [0, 1]},
        {"rule": jv.Majority(), "initial": jv.Shares([0.3, 0.3, 0.4])},
        {"rule": jv.Glauber(np.inf), "initial": jv.Exactly(1), "model": jv.Voter()},
    ],
)
def test_it_traces_under_strict_promotion(options):
    def chain(key):
        run = {"model": jv.Moran(), "max_time": 1e30 if "rule" in options else 5.0} | options
        return jv.run_chain(network("undirected"), key=key, method="switching", **run)

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert jax.eval_shape(chain, jax.random.key(0)).frozen_at.shape == ()
