import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import GRAPHS, MODELS, Chain, network, rates

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

PAW = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])


@pytest.mark.parametrize(
    ("graph", "times"),
    [
        (nx.star_graph(3), (19 / 16, 55 / 16, 7 / 4)),
        (PAW, (1143 / 832, 1409 / 608, 59 / 34)),
        (nx.complete_graph(4), (11 / 8,) * 3),
        (nx.cycle_graph(4), (3 / 2,) * 3),
        (nx.path_graph(4), (23 / 14, 3, 111 / 56)),
    ],
)
def test_four_nodes(graph, times):
    models = (jv.Voter(), jv.Moran(), jv.LinkUpdate())
    assert [jv.exact.consensus_time(graph, m, jv.Exactly(1)) for m in models] == pytest.approx(
        times, rel=1e-10
    )


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (jv.Voter(), (5.339449, 5.988258, 2.771503, 0.055556)),
        (jv.Moran(), (8.159675, 10.217756, 8.436641, 0.307692)),
        (jv.LinkUpdate(), (6.944384, 8.265634, 6.107437, 0.142857)),
        (jv.Fitness(1.5), (8.457924, 10.320036, 9.067130, 0.215227)),
        (jv.Fitness(-1), (5.317422, 5.551366, 1.388636, 0.019231)),
        (jv.Weighted(2), (3.360410, 2.945204, 1.312274, 0.002635)),
        (jv.Weighted(-1), (7.172109, 8.926029, 4.665251, 0.171429)),
    ],
)
def test_lollipop(model, truth):
    graph = nx.lollipop_graph(4, 3)
    seed = jv.Seeds([6])
    mean = jv.exact.consensus_time(graph, model, 0.5)
    times, weights = np.polynomial.laguerre.laggauss(60)
    square = np.sum(
        weights * np.exp(times) * 2 * 9 * times * jv.exact.survival(graph, model, 3 * times, 0.5)
    )
    found = (
        mean,
        np.sqrt(square - mean**2),
        jv.exact.consensus_time(graph, model, seed),
        jv.exact.exit_probability(graph, model, seed),
    )
    assert found == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("graph", GRAPHS)
def test_against_the_plain_chain(graph, model):
    net = network(graph)
    chain = Chain(rates(*GRAPHS[graph], model), 3)
    for initial in (jv.Shares([0.2, 0.5, 0.3]), [1, 0, 0, 1, 0], [2, 0, 1, 1, 0]):
        arguments = (net, MODELS[model])
        wins = chain.won_by(initial, np.inf)
        assert jv.exact.consensus_time(*arguments, initial) == pytest.approx(
            chain.mean_time(initial)
        )
        assert jv.exact.exit_probability(*arguments, initial) == pytest.approx(wins[1])
        later = jv.exact.survival(*arguments, 0.7, initial, winner=1)
        assert later == pytest.approx(wins[1] - chain.won_by(initial, 0.7)[1])


def test_sixteen_nodes_against_the_birth_death_chain():
    n = 16
    m = 5
    truth = (
        (n - 1)
        / n
        * (sum((n - m) / (n - j) for j in range(1, m + 1)) + sum(m / j for j in range(m + 1, n)))
    )
    assert jv.exact.consensus_time(
        nx.complete_graph(n), jv.Voter(), jv.Exactly(m)
    ) == pytest.approx(truth, rel=1e-9)
    with pytest.raises(ValueError, match="limited to"):
        jv.exact.consensus_time(nx.complete_graph(n + 1), jv.Voter())


@pytest.mark.parametrize("shortcuts", [0, 40_000])
def test_conserved_weights_of_a_large_directed_network(shortcuts):
    size = 20_000
    rng = np.random.default_rng(0)
    edges = np.r_[
        np.c_[np.arange(size), np.roll(np.arange(size), 1)], rng.integers(size, size=(shortcuts, 2))
    ]
    edges = np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)
    net = jv.Network.from_edges(edges, directed=True)
    z = jv.exact.conserved_weights(net, jv.Voter())
    copier, source = net.arcs
    assert z.sum() == pytest.approx(1)
    np.testing.assert_allclose(
        np.bincount(source, z[copier] / net.degrees[copier]), z, rtol=1e-6, atol=1e-15
    )


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("function", [jv.exact.consensus_time, jv.exact.exit_probability])
def test_jit_vmap_and_grad(function, x64):
    net = network("directed-weighted")
    start = np.array([0.9, 0.2, 0.3, 0.6, 0.1])

    def value(alpha, initial):
        return function(net, jv.Fitness(alpha), initial)

    with jax.enable_x64(x64):
        batched = jax.jit(jax.vmap(jax.value_and_grad(value, (0, 1)), (0, None)))
        values, (by_alpha, by_start) = jax.tree.map(
            np.asarray, batched(jnp.array([0.5, -2.0]), start)
        )
    nudge = 1e-4 * np.eye(5)[2]
    for i, alpha in enumerate((0.5, -2.0)):
        assert values[i] == pytest.approx(value(alpha, start), rel=1e-10 if x64 else 1e-5)
        assert by_alpha[i] == pytest.approx(
            (value(alpha + 1e-4, start) - value(alpha - 1e-4, start)) / 2e-4, rel=1e-3
        )
        assert by_start[i, 2] == pytest.approx(
            (value(alpha, start + nudge) - value(alpha, start - nudge)) / 2e-4, rel=1e-3
        )


def test_a_traced_value_in_a_closure():
    def time(alpha):
        return jv.exact.consensus_time(PAW, jv.Generalized(f=lambda k: k**alpha))

    assert jax.grad(time)(1.0) == pytest.approx((time(1.001) - time(0.999)) / 0.002, rel=1e-3)


def test_impossible_consensus_is_refused():
    with pytest.raises(ValueError, match="2 components"):
        jv.exact.exit_probability(nx.Graph([(0, 1), (2, 3)]), jv.Voter())


@pytest.mark.parametrize("initial", [0.5, jv.Shares([0.2, 0.5, 0.3])], ids=["two", "three"])
def test_survival_checks_its_winner(initial):
    for winner in (-1, 0.5):
        with pytest.raises(ValueError, match="winner must be a whole number"):
            jv.exact.survival(PAW, jv.Voter(), 1.0, initial, winner=winner)
    assert jv.exact.survival(PAW, jv.Voter(), [0, 1], initial, winner=7).tolist() == [0, 0]


@pytest.mark.parametrize("name", ["opinions", "to_consensus", "least_opinions"])
def test_only_the_options_of_a_process_are_taken(name):
    with pytest.raises(TypeError, match=f"{name} is not an option here"):
        jv.exact.consensus_time(PAW, jv.Voter(), **{name: 3})
