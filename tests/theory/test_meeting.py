"""Meeting times, mean states, and gradients on the nodes and edges."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import GRAPHS, MODELS, Chain, assert_mean, network, rates

import jaxvoter as jv

LOLLIPOP = jv.Network.from_networkx(nx.lollipop_graph(4, 3))


def differences(function, point):
    """The gradient by central differences."""
    steps = 1e-4 * np.eye(len(point))
    return np.array([(function(point + step) - function(point - step)) / 2e-4 for step in steps])


@settings(max_examples=40)
@given(
    st.integers(2, 9),
    st.sampled_from(["voter", "moran", "link", "fitness", "weighted", "generalized"]),
    st.randoms(use_true_random=False),
)
def test_times_match_a_direct_solve(size, model, random):
    graph = nx.empty_graph(size)
    for node in range(1, size):
        for other in {random.randrange(node), random.randrange(node)}:
            graph.add_edge(node, other, weight=random.choice([1, 1, 0.01, 30]))
    c = rates(graph, "weight", model)
    laplacian = np.diag(c.sum(axis=1)) - c
    apart = ~np.eye(size, dtype=bool).ravel()
    pairs = (np.kron(laplacian, np.eye(size)) + np.kron(np.eye(size), laplacian))[apart][:, apart]
    found = jv.meeting.times(jv.Network.from_networkx(graph, "weight"), MODELS[model])
    np.testing.assert_allclose(
        found.ravel()[apart], np.linalg.solve(pairs, np.ones(len(pairs))), 1e-6
    )
    assert not found.diagonal().any()


@pytest.mark.parametrize(
    ("model", "known"),
    [
        (jv.Voter(), (3.810267, 8.557818, 0.369795)),
        (jv.Moran(), (6.914489, 13.460170, 0.430218)),
        (jv.Fitness(1.5), (7.236490, 14.228637, 0.443872)),
    ],
)
def test_known_values_and_the_slope_under_selection(model, known):
    setting = (LOLLIPOP, model)
    slope = jv.meeting.selection_slope(*setting)
    found = (jv.meeting.effective_size(*setting) / 2, jv.meeting.times(*setting)[0, 6], slope)
    np.testing.assert_allclose(found, known, atol=1e-6)
    exact = differences(
        lambda r: jv.exact.exit_probability(*setting, jv.Exactly(1), selection=r[0]), np.ones(1)
    )
    assert slope == pytest.approx(exact[0], rel=1e-5)


@pytest.mark.unoptimised
def test_gradients_on_a_symmetric_graph():
    net = jv.Network.from_networkx(nx.petersen_graph())

    def function(values):
        setting = (net.with_weights(values[:15]), jv.PerNode(fitness=values[15:]))
        return jv.meeting.times(*setting)[0, 7] + jv.meeting.effective_size(*setting)

    points = np.stack([np.ones(25), np.linspace(0.5, 2, 25)])
    for point, gradient in zip(points, jax.jit(jax.vmap(jax.grad(function)))(points)):
        np.testing.assert_allclose(gradient, differences(function, point), atol=2e-4)


def test_the_theory_holds_on_a_clustered_network_and_warns_where_it_fails():
    net = jv.Network.from_networkx(nx.powerlaw_cluster_graph(300, 3, 0.9, seed=1))
    measured = jv.dual.consensus_time(net, jv.Voter(), key=0, chains=4000)
    error = abs(jv.meeting.consensus_time(net, jv.Voter()) - measured.value)
    assert error < 0.05 * measured.value + 5 * measured.stderr
    for graph in (nx.star_graph(50), nx.cycle_graph(60), nx.barbell_graph(20, 5)):
        with pytest.warns(UserWarning, match="meeting theory may be"):
            jv.meeting.consensus_time(graph, jv.Voter())


def test_the_theory_warns_where_slow_nodes_hold_back_consensus():
    """The meeting times are nearly equal here, so only the walkers' slow mixing gives it away."""
    net = jv.Network.from_networkx(nx.les_miserables_graph(), weight="weight")
    measured = jv.dual.consensus_time(net, jv.Fitness(1.0), key=0, chains=4000)
    with pytest.warns(UserWarning, match="keep their first opinions"):
        predicted = jv.meeting.consensus_time(net, jv.Fitness(1.0))
    assert predicted < 0.9 * (measured.value - 5 * measured.stderr)


def test_what_meeting_times_refuse():
    with pytest.raises(ValueError, match="reversible"):
        jv.meeting.times(network("directed"), jv.Voter())
    with pytest.raises(ValueError, match="6,000 nodes"):
        jv.meeting.times(nx.path_graph(6001), jv.Voter())
    with pytest.raises(ValueError, match="too uneven"):
        jv.meeting.times(LOLLIPOP, jv.Fitness(40.0))


@pytest.mark.parametrize("graph", ["weighted", "directed-weighted"])
@pytest.mark.unoptimised
def test_traced_weights_are_the_weights_of_the_edges(graph):
    net = network(graph)
    model = jv.Moran()
    weights = np.array([GRAPHS[graph][0].edges[u, v]["weight"] for u, v in net.edges])
    bare = jv.Network.from_networkx(GRAPHS[graph][0], weight=False)
    assert (bare.with_weights(weights).to_scipy() != net.to_scipy()).nnz == 0

    @jax.jit
    def both(weights):
        def chain(key):
            return jv.run_chain(bare.with_weights(weights), model, key=key, save_at=[1.0])

        runs = jax.vmap(chain)(jax.random.split(jax.random.key(0), 2000))
        return runs.time, jv.exact.consensus_time(bare.with_weights(weights), model)

    times, exact = both(weights)
    truth = Chain(rates(*GRAPHS[graph], "moran")).mean_time(0.5)
    assert_mean(times, truth)
    assert float(exact) == pytest.approx(truth, rel=1e-4)
    with pytest.raises(ValueError, match="has weight -1"):
        bare.with_weights(-weights / weights)


@pytest.mark.parametrize(("graph", "model"), [("weighted", "fitness"), ("directed", "pernode")])
def test_mean_state_against_the_full_chain(graph, model):
    options = {"zealots": {1: 2}, "noise": 0.2, "noise_shares": [0.5, 0.2, 0.3]}
    chain = Chain(rates(*GRAPHS[graph], model), 3, **options)
    start = [0, 2, 1, 1, 0]
    times = [7, 0, 0.4]
    truth = [
        np.einsum("s,snq->nq", chain.at(start, t), np.eye(3)[np.array(chain.states)]) for t in times
    ]
    found = jv.exact.mean_state(network(graph), MODELS[model], times, np.array(start), **options)
    np.testing.assert_allclose(found, truth, atol=1e-8)


@pytest.mark.parametrize(
    ("graph", "alpha", "time"),
    [
        (nx.barabasi_albert_graph(200, 2, seed=0), 5.0, 1e5),
        (nx.cycle_graph(200, nx.DiGraph), 0.0, 300.0),
        (nx.path_graph(200), 0.0, 5e3),
    ],
)
def test_mean_state_with_stiff_rates_and_long_times(graph, alpha, time):
    c = rates(graph, None, "fitness", alpha)
    start = 1.0 * (np.arange(200) < 30)
    truth = scipy.linalg.expm(time * (c - np.diag(c.sum(axis=1)))) @ start

    def ones(alpha):
        return jv.exact.mean_state(graph, jv.Fitness(alpha), time, start)[:, 1]

    np.testing.assert_allclose(ones(alpha), truth, atol=1e-6)
    np.testing.assert_allclose(jax.jit(ones)(alpha), truth, atol=5e-4)


@pytest.mark.parametrize(
    ("graph", "differentiate"),
    [("undirected", jax.grad), ("directed", jax.grad), ("directed", jax.jacfwd)],
)
@pytest.mark.unoptimised
def test_gradients_of_the_mean_state(graph, differentiate):
    net = network(graph)

    def function(values):
        alpha, time, noise = values[:3]
        start = values[3:8]
        weights = values[8:]
        setting = (net.with_weights(weights), jv.Fitness(alpha), time[None] * 3, start)
        return jv.exact.mean_state(*setting, noise=noise, zealots={1: 1})[0, 3, 1]

    point = np.linspace(0.2, 0.9, 8 + net.num_edges)
    slopes = jax.jit(differentiate(function))(jnp.array(point))
    np.testing.assert_allclose(slopes, differences(function, point), atol=1e-4)
    with pytest.raises(ValueError, match="no closed equation"):
        jv.exact.mean_state(net, jv.Voter(), 1.0, rule=jv.Majority())


@pytest.mark.parametrize("theory", [jv.pair, jv.meeting])
@pytest.mark.filterwarnings("ignore:The network is clustered")
@pytest.mark.unoptimised
def test_traced_weights_are_checked(theory):
    time = jax.jit(lambda w: theory.consensus_time(LOLLIPOP.with_weights(w), jv.Voter()))
    for last, message in ((0.0, "cut the network apart"), (-1.0, "weight is negative")):
        with pytest.raises(Exception, match=message):
            time(jnp.ones(9).at[-1].set(last)).block_until_ready()


def on_a_directed_ring(start, time):
    """Each node copies the one before it, so the Fourier modes evolve apart."""
    turns = np.exp(-2j * np.pi * np.arange(len(start)) / len(start))
    return np.fft.ifft(np.fft.fft(start) * np.exp(time * (turns - 1))).real


@pytest.mark.parametrize(("size", "time"), [(50, 1e5), (50, 1e12), (500, 1e5)])
def test_mean_state_follows_a_wave_that_circles_for_a_long_time(size, time):
    start = 1.0 * (np.arange(size) < size // 3)
    found = jv.exact.mean_state(nx.cycle_graph(size, nx.DiGraph), jv.Voter(), time, start)
    np.testing.assert_allclose(found[:, 1], on_a_directed_ring(start, time), atol=1e-7)


def test_mean_state_with_uneven_weights_at_long_times():
    net = jv.ucm(600, 2.5)
    net = net.with_weights(np.random.default_rng(0).lognormal(0, 5, net.num_edges))
    start = 1.0 * (np.arange(600) < 200)
    weights = net.to_scipy().toarray()
    generator = weights / weights.sum(axis=1, keepdims=True) - np.eye(600)
    found = jv.exact.mean_state(net, jv.Voter(), 1e7, start)
    np.testing.assert_allclose(found[:, 1], scipy.linalg.expm(1e7 * generator) @ start, atol=1e-7)
    with pytest.raises(ValueError, match="exit_probability"):
        jv.exact.mean_state(net, jv.Voter(), 1e25, start)


@pytest.mark.parametrize(("transform", "tolerance"), [(lambda f: f, 1e-3), (jax.grad, 1e-2)])
@pytest.mark.unoptimised
def test_a_traced_mean_state_at_a_long_time_is_right_or_refused(transform, tolerance):
    net = jv.ucm(300, 2.5)
    start = jv.Seeds([0])

    def share(alpha, time):
        return jv.exact.mean_state(net, jv.Fitness(alpha), time, start)[5, 1]

    def limit(alpha):
        return jv.exact.exit_probability(net, jv.Fitness(alpha), start)

    compiled = jax.jit(transform(share))
    expected = float(jax.jit(transform(limit))(1.0))
    for time in (1e5, 1e6, 3e6, 1e7):
        try:
            found = float(compiled(1.0, time))
        except Exception as error:
            assert "could not be followed" in str(error)
            assert time > 1e5
        else:
            assert found == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("graph", "known"),
    [
        (nx.karate_club_graph(), 7.76786),
        (nx.florentine_families_graph(), 4.14234),
        (nx.petersen_graph(), 6),
        (nx.cycle_graph(10), 8 / 3),
        (nx.path_graph(6), 2.84179),
        (nx.complete_graph(7), -6),
        (nx.star_graph(30), np.inf),
        (nx.path_graph(2), np.inf),
    ],
)
def test_known_critical_ratios(graph, known):
    net = jv.Network.from_networkx(graph, weight=False)
    assert jv.meeting.critical_ratio(net) == pytest.approx(known, abs=1e-5)


def cooperator_fixes(weights, benefit, cost):
    """The chance for one cooperator at random, from the full chain of the game."""
    size = len(weights)
    walk = weights / weights.sum(axis=1, keepdims=True)
    states = np.arange(2**size)[:, None] >> np.arange(size) & 1
    generator = np.zeros((2**size, 2**size))
    for number, state in enumerate(states):
        fitness = 1 + benefit * walk @ state - cost * state
        takes_one = (weights @ (fitness * state)) / (weights @ fitness)
        generator[number, number ^ 2 ** np.arange(size)] = np.abs(takes_one - state)
    generator -= np.diag(generator.sum(axis=1))
    chances = np.linalg.solve(generator[1:-1, 1:-1], -generator[1:-1, -1])
    return chances[2 ** np.arange(size) - 1].mean()


def test_the_critical_ratio_is_that_of_the_game_and_has_its_gradient():
    graph, _ = GRAPHS["weighted"]
    weights = nx.to_numpy_array(graph)
    step = 1e-5
    in_benefit = cooperator_fixes(weights, step, 0) - cooperator_fixes(weights, -step, 0)
    in_cost = cooperator_fixes(weights, 0, step) - cooperator_fixes(weights, 0, -step)
    net = network("weighted")
    assert jv.meeting.critical_ratio(net) == pytest.approx(-in_cost / in_benefit, rel=1e-6)

    def ratio(weights):
        return jv.meeting.critical_ratio(net.with_weights(weights))

    point = np.array([1.0, 3, 0.5, 2, 4])
    np.testing.assert_allclose(jax.grad(ratio)(point), differences(ratio, point), atol=1e-4)


@pytest.mark.unoptimised
def test_the_infinite_critical_ratio_of_a_star_has_no_slope():
    star = jv.Network.from_networkx(nx.star_graph(4))

    def ratio(weights):
        return jv.meeting.critical_ratio(star.with_weights(weights))

    with jax.enable_x64():
        value, slope = jax.jit(jax.value_and_grad(ratio))(np.ones(4))
        assert value == np.inf
        assert not slope.any()


@pytest.mark.unoptimised
def test_where_the_critical_ratio_changes_sign_its_inverse_has_a_slope_or_an_error():
    net = jv.Network.from_edges([(1, 2), *nx.star_graph(200).edges])
    is_extra = (net.edges.min(axis=1) > 0).astype(float)

    def inverse(weight):
        return 1 / jv.meeting.critical_ratio(net.with_weights(1 + (weight - 1) * is_extra))

    with pytest.raises(Exception, match="too large for float32.*jax_enable_x64"):
        jax.block_until_ready(jax.jit(jax.grad(inverse))(0.3))
    with jax.enable_x64():
        slope = float(jax.jit(jax.grad(inverse))(0.3))
    assert slope == pytest.approx((inverse(0.301) - inverse(0.299)) / 0.002, rel=1e-3)
    assert slope > 0


def test_near_a_star_float32_keeps_two_digits_of_the_critical_ratio():
    net = jv.Network.from_edges([*nx.star_graph(1000).edges, (1, 2)])
    traced = jax.jit(lambda weights: jv.meeting.critical_ratio(net.with_weights(weights)))
    assert traced(jnp.ones(1001)) == pytest.approx(jv.meeting.critical_ratio(net), rel=0.02)
