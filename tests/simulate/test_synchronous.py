"""Synchronous updates, against a chain that is built entry by entry and against plain loops."""

import math

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import (
    GRAPHS,
    MODELS,
    RULES,
    SynchronousChain,
    assert_close,
    assert_frequencies,
    assert_joint_law,
    assert_mean,
    network,
    rates,
)

import jaxvoter as jv
from jaxvoter._process.process import Process

AT_ONCE = {"update": "synchronous"}
NOISY = {"zealots": {3: 1}, "noise": 0.3, "noise_shares": [0.8, 0.2]}
THREE = jv.Shares([0.2, 0.5, 0.3])
SQUARE = jv.Network.from_networkx(nx.cycle_graph(4))
NEARLY_A_PATH = jv.Network.from_edges([(0, 1), (1, 2), (2, 0)], weight=[1, 1, 1e-12])


def reference(graph, model, rule=None, **options):
    formula = None if rule is None else RULES[rule][1]
    return SynchronousChain(rates(*GRAPHS[graph], model), rule=formula, **options)


def arguments(rule):
    return AT_ONCE | {"rule": None if rule is None else RULES[rule][0]}


@pytest.mark.parametrize(
    ("graph", "model", "rule", "initial", "options"),
    [
        ("directed-weighted", "weighted", None, 0.4, NOISY),
        ("directed", "voter", "q-voter", 0.4, NOISY),
        ("undirected", "voter", "threshold", 0.4, NOISY),
        ("undirected", "voter", "glauber", 0.4, NOISY),
        ("directed-weighted", "voter", "user", THREE, {}),
    ],
)
def test_the_law_of_the_state(graph, model, rule, initial, options):
    chain = reference(graph, model, rule, opinions=3 if initial is THREE else 2, **options)
    run = arguments(rule) | options | {"initial": initial}
    for time in (1, 3.9):
        runs = jv.simulate(
            network(graph),
            MODELS[model],
            key=0,
            chains=8000,
            max_time=time,
            final_state=True,
            **run,
        )
        numbers = [chain.number[tuple(state)] for state in runs.final_state.tolist()]
        counts = np.bincount(numbers, minlength=len(chain.states))
        assert_frequencies(counts, chain.at(initial, time))


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("rule", [None, *RULES])
def test_the_exact_law_of_the_state(graph, rule):
    chain = reference(graph, "weighted", rule, **NOISY)
    setting = (network(graph), MODELS["weighted"])
    run = arguments(rule) | NOISY
    times = [7, 0, 0.99, 1, 2]
    states, laws = jv.exact.distribution(*setting, times, 0.4, **run)
    order = [chain.number[tuple(state)] for state in states.tolist()]
    expected = np.array([chain.at(0.4, time)[order] for time in times])
    np.testing.assert_allclose(laws, expected, atol=1e-12)

    in_the_end = chain.at(0.4, 5000) @ np.array(chain.states)
    np.testing.assert_allclose(jv.exact.stationary(*setting, **run)[:, 1], in_the_end, atol=1e-9)
    if rule is None:
        means = jv.exact.mean_state(*setting, times, 0.4, **run)[..., 1]
        np.testing.assert_allclose(means, expected @ states, atol=1e-12)


@pytest.mark.parametrize(("graph", "rule"), [("undirected", None), ("directed", "death-birth")])
def test_times_and_winners(graph, rule):
    chain = reference(graph, "voter", rule)
    setting = (network(graph), jv.Voter())
    run = arguments(rule) | {"initial": 0.4}
    runs = jv.simulate(*setting, key=0, chains=20_000, **run)
    assert_joint_law(runs, chain, 0.4)
    np.testing.assert_array_equal(runs.events, 5 * runs.time)

    assert jv.exact.consensus_time(*setting, **run) == pytest.approx(chain.mean_time(0.4))
    assert jv.exact.exit_probability(*setting, **run) == pytest.approx(chain.won_by(0.4, np.inf)[1])
    undecided = [1 - chain.won_by(0.4, time).sum() for time in (0, 3, 3.5)]
    np.testing.assert_allclose(jv.exact.survival(*setting, [0, 3, 3.5], **run), undecided)


def test_the_full_chain_is_refused_past_its_limit():
    with pytest.raises(ValueError, match="1,024 states"):
        jv.exact.consensus_time(nx.complete_graph(11), jv.Voter(), **AT_ONCE)


def test_exact_answers_have_gradients():
    def answers(theta):
        setting = (network("directed"), jv.Weighted(theta))
        time = jv.exact.consensus_time(*setting, 0.4, **AT_ONCE)
        return time + jv.exact.mean_state(*setting, [0, 3], jv.Seeds([1]), **AT_ONCE)[1, 0, 1]

    slope = (answers(0.501) - answers(0.499)) / 0.002
    assert jax.grad(answers)(0.5) == pytest.approx(slope, rel=1e-2)


def test_the_two_sides_of_a_square_may_swap_for_ever():
    # Each side ends up with one opinion, which is 1 with chance 0.3, independently of the other.
    assert jv.exact.exit_probability(SQUARE, jv.Voter(), 0.3, **AT_ONCE) == pytest.approx(0.09)
    runs = jv.simulate(SQUARE, jv.Voter(), key=0, chains=4000, initial=0.3, max_time=60, **AT_ONCE)
    assert_mean(runs.winner == 1, 0.09)
    assert_mean(np.isinf(runs.frozen_at), 2 * 0.3 * 0.7)
    with pytest.raises(ValueError, match="mean time is infinite"):
        jv.exact.consensus_time(SQUARE, jv.Voter(), **AT_ONCE)
    with pytest.raises(ValueError, match="depends on the start"):
        jv.exact.stationary(SQUARE, jv.Voter(), **AT_ONCE)


@pytest.mark.unoptimised
def test_a_traced_chance_of_winning_needs_the_full_chain_only_for_cycles():
    def chance(net, theta=0.0):
        return jv.exact.exit_probability(net, jv.Weighted(theta), jv.Seeds([0]), **AT_ONCE)

    # A node wins in proportion to its strength, the sum of (k_i k_j)^theta over its edges.
    wheel = jv.Network.from_networkx(nx.wheel_graph(13))
    hub, rim = 12 * 36**0.5, 36**0.5 + 2 * 9**0.5
    assert jax.jit(lambda theta: chance(wheel, theta))(0.5) == pytest.approx(hub / (hub + 12 * rim))
    assert jax.jit(lambda theta: chance(SQUARE, theta))(0.5) == 0

    odd_rings = jv.stack([nx.cycle_graph(size) for size in (5, 13)])
    np.testing.assert_allclose(jax.vmap(chance)(odd_rings), [1 / 5, 1 / 13], rtol=1e-6)
    with pytest.raises(Exception, match="can cycle for ever"):
        jax.jit(chance)(SQUARE)


@pytest.mark.parametrize("zealots", [None, {0: 0, 2: 1}])
def test_copying_may_come_to_rest_short_of_consensus(zealots):
    edges = [(0, 1), (2, 3)] if zealots is None else [(0, 1), (0, 2), (2, 3)]
    run = {"key": 0, "chains": 2, "initial": [0, 0, 1, 1], "zealots": zealots, "max_time": 9}
    runs = jv.simulate(jv.Network.from_edges(edges), jv.Voter(), **run, **AT_ONCE)
    assert runs.frozen_at.tolist() == [0, 0]


def test_a_weighted_pair_never_misses_a_swap():
    pair = jv.Network.from_edges([(0, 1)], weight=[2.0])
    run = {"key": 0, "chains": 2, "initial": [0, 1], "max_time": 200_001, "final_state": True}
    assert (
        jv.simulate(pair, jv.Weighted(1.0), **run, **AT_ONCE).final_state.tolist() == [[1, 0]] * 2
    )


@jax.jit
def traced_cycle_length(net):
    return Process(net, jv.Voter(), **AT_ONCE).cycle_length()


@given(st.integers(1, 4), st.integers(0, 2**32), st.booleans())
def test_a_horizon_is_needed_exactly_if_the_source_is_periodic(classes, seed, has_a_shortcut):
    random = np.random.default_rng(seed)
    graph = nx.cycle_graph(12, nx.DiGraph)
    pairs = random.integers(12, size=(6, 2)).tolist()
    graph.add_edges_from((u, v) for u, v in pairs if has_a_shortcut or (v - u - 1) % classes == 0)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    is_aperiodic = nx.is_aperiodic(graph)
    period = math.gcd(*map(len, nx.simple_cycles(graph)))
    graph.add_edges_from([(0, 12), (12, 13), (13, 14), (14, 12), (13, 12)])  # which only listen
    assert Process(graph, jv.Voter(), **AT_ONCE).reaches_consensus() == is_aperiodic
    assert traced_cycle_length(jv.Network.from_networkx(graph)) == period


@pytest.mark.parametrize("schedule", ["sequential", "lockstep"])
@pytest.mark.unoptimised
def test_a_cascade_takes_the_steps_of_a_plain_loop_and_needs_no_horizon(schedule):
    graph = nx.powerlaw_cluster_graph(700, 2, 0.5, seed=1)
    heard = nx.to_numpy_array(graph) / np.array([degree for _, degree in graph.degree])[:, None]
    states = [np.arange(700) % 11 == 0]
    while (following := states[-1] | (heard @ states[-1] >= 0.4)).sum() > states[-1].sum():
        states.append(following)
    assert 5 < len(states) < 40

    run = {"key": 0, "chains": 3, "initial": states[0].astype(int), "schedule": schedule}
    run |= {"rule": jv.Threshold(0.4, np.inf), "observe": lambda state: state} | AT_ONCE
    # In floats, many of these times fall just short of a whole number of steps.
    times = np.cumsum(np.full(41, 0.1)) - 0.1
    runs = jv.simulate(graph, jv.Voter(), time_unit=0.1, save_at=times, **run)
    expected = states + states[-1:] * (41 - len(states))
    np.testing.assert_array_equal(runs.trajectory.observed, [expected] * 3)
    np.testing.assert_allclose(runs.frozen_at, 0.1 * (len(states) - 1), rtol=1e-6)

    del run["observe"]
    np.testing.assert_array_equal(jv.simulate(graph, jv.Voter(), **run).frozen_at, len(states) - 1)


@pytest.mark.unoptimised
def test_lockstep_and_a_trace_give_the_same_chains():
    net = jv.ucm(300, 2.5)
    run = {"max_time": 12, "final_state": True, "zealots": {3: 1}} | AT_ONCE
    runs = jv.simulate(net, jv.Weighted(1.0), key=0, chains=3, noise=0.1, **run)
    keys = jax.vmap(lambda chain: jax.random.fold_in(jax.random.key(0), chain))(jnp.arange(3))

    def chain(key, noise):
        one = jv.run_chain(net, jv.Weighted(1.0), key=key, noise=noise, schedule="lockstep", **run)
        return one.final_state

    np.testing.assert_array_equal(jax.jit(jax.vmap(chain, (0, None)))(keys, 0.1), runs.final_state)


def test_a_trace_starts_only_the_chains_that_are_sure_to_end():
    net = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (3, 5), (3, 6)])

    def time(net, theta):
        return jv.run_chain(net, jv.Weighted(theta), key=0, initial=jv.Seeds([2]), **AT_ONCE).time

    # At the larger theta, the two hubs hear only each other.
    times = jax.jit(jax.vmap(lambda theta: time(net, theta)))(jnp.array([1.0, 60]))
    assert np.isfinite(times).tolist() == [True, False]

    rings = jv.stack([nx.cycle_graph(size) for size in (5, 6, 7)])
    times = jax.vmap(lambda ring: time(ring, 0.0))(rings)
    assert np.isfinite(times).tolist() == [True, False, True]


def test_a_step_that_float32_cannot_name_is_warned_of():
    with pytest.warns(UserWarning, match="16,777,217 is rounded to 16,777,216"):
        jv.simulate(network("undirected"), jv.Voter(), key=0, max_time=2**24 + 1, **AT_ONCE)


def test_time_averages():
    chain = reference("undirected", "voter", "majority", noise=0.5)
    law = chain.at(0.5, 5000)
    order = np.abs(2 * np.mean(chain.states, axis=1) - 1)
    deviation = order - law @ order
    later = [np.linalg.matrix_power(chain.step, lag) @ deviation for lag in range(200)]
    correlations = np.array(later) @ (law * deviation) / (law @ deviation**2)

    run = {"key": 0, "noise": 0.5, "burn_in": 100, "length": 6400} | arguments("majority")
    steady = jv.steady_state(network("undirected"), jv.Voter(), **run)
    assert_close(steady.order, law @ order)
    assert_close(steady.correlation_time, correlations.sum() - 1 / 2)
    assert steady.length == pytest.approx(6400)


def test_any_model_will_do_if_its_nodes_wake_at_one_rate():
    ring = nx.cycle_graph(5)
    times = [
        jv.exact.survival(ring, model, 4, zealots={0: 1}, **AT_ONCE)
        for model in (jv.Voter(), jv.Exposure(), jv.Moran())
    ]
    np.testing.assert_allclose(times, times[0])


@pytest.mark.parametrize(
    ("net", "model", "options", "message"),
    [
        (network("undirected"), jv.Moran(), {}, r"one rate. Under Moran\(\), node 0"),
        (SQUARE, jv.Voter(), {}, "horizon is needed.*bipartite"),
        (NEARLY_A_PATH, jv.Voter(), {}, "bipartite but for arcs that hardly fire"),
        (nx.cycle_graph(3, nx.DiGraph), jv.Voter(), {}, "period 3"),
        (SQUARE, jv.Voter(), {"rule": jv.QVoter(2)}, "bipartite"),
        (nx.complete_graph(5), jv.Voter(), {"rule": jv.Majority()}, "Majority.*cycle for ever"),
        (SQUARE, jv.Voter(), {"noise": 0.1}, "horizon is needed, since with noise"),
        (SQUARE, jv.Voter(), {"max_time": 1e15}, "shorter max_time"),
        (SQUARE, jv.Voter(), {"selection": 2.0}, "DeathBirth"),
        (SQUARE, jv.Voter(), {"max_time": 1, "method": "dual"}, "synchronous"),
        (SQUARE, jv.Voter(), {"max_time": 1, "method": "active"}, "synchronous"),
        (SQUARE, jv.Voter(), {"max_time": 1, "schedule": "parallel"}, "synchronous"),
        (SQUARE, jv.Voter(), {"max_time": 1, "changes": True}, "observe="),
        (SQUARE, jv.Voter(), {"update": "sync"}, "one of"),
        (jv.Annealed([2, 2, 2]), jv.Voter(), {}, "Annealed"),
        (jv.TemporalNetwork.from_snapshots([SQUARE], 1.0), jv.Voter(), {}, "static network"),
    ],
)
def test_refusals(net, model, options, message):
    with pytest.raises(ValueError, match=message):
        jv.simulate(net, model, key=0, **AT_ONCE | options)
