"""Mean-field and pair theory, against the paper's formulas and against simulation."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LEVEL, SIGMAS, assert_close, assert_mean

import jaxvoter as jv
from jaxvoter import hmf, pair

NET = jv.ucm(2000, 2.5)
N = NET.num_nodes
K = NET.degrees.astype(float)
CLASSES, SIZES = np.unique(K, return_counts=True)


def moment(order):
    return np.mean(K**order)


@given(st.floats(-8, 8), st.floats(0.01, 0.99))
@settings(max_examples=20)
def test_the_printed_closed_forms(p, x):
    entropy = -x * np.log(x) - (1 - x) * np.log(1 - x)
    for model, size, weight in (
        (jv.Voter(), moment(1) ** 2 / moment(2), 1),
        (jv.Moran(), moment(1) * moment(-1), -1),
        (jv.LinkUpdate(), 1, 0),
        (jv.Exposure(), 1 / moment(1), 0),
        (jv.Weighted(p), moment(1 + p) ** 2 / moment(2 + 2 * p), 1 + p),
        (jv.Fitness(p), moment(p) * moment(1 - p) ** 2 / moment(2 - p), 1 - p),
    ):
        seed = CLASSES**weight / (N * moment(weight))
        assert hmf.consensus_time(NET, model, x) == pytest.approx(N * size * entropy)
        assert hmf.exit_probability(NET, model, x) == pytest.approx(x)
        np.testing.assert_allclose(hmf.seed_exit_probability(NET, model), seed)
        np.testing.assert_allclose(hmf.conserved_weights(NET, model), seed * SIZES)
        assert hmf.exit_probability(NET, model, jv.Seeds([5])) == pytest.approx(
            hmf.seed_exit_probability(NET, model, K[5])
        )


def test_the_general_form_and_the_class_averages():
    f = K**0.7
    a = 1 + K
    b = K**-2
    pairs = np.outer(K * b, (K * b) ** 2 / (f * a)) / np.add.outer(K, K)
    truth = N * f.mean() * K.mean() * np.mean(K * b / (f * a)) ** 2 / pairs.mean()
    model = jv.Generalized(
        f=lambda k: k**0.7, a=lambda k: 1 + k, b=lambda k: k**-2, s=lambda k, q: 1 / (k + q)
    )
    assert hmf.effective_size(NET, model) == pytest.approx(truth)
    copier, source = NET.arcs
    for per_node, named in (
        (jv.PerNode(fitness=K), jv.Fitness(1)),
        (jv.PerNode(accept=K[copier] / K[source]), jv.Moran()),
    ):
        assert hmf.effective_size(NET, per_node) == pytest.approx(hmf.effective_size(NET, named))
    # An s that is not symmetric, but amounts to the Moran process.
    assert hmf.effective_size(NET, jv.Generalized(s=lambda k, q: k / q)) == pytest.approx(
        N * moment(1) * moment(-1)
    )


@pytest.mark.parametrize("alpha", [-8.0, 8.0])
def test_float32_holds_extreme_moments(alpha):
    table = jv.DegreeDistribution.power_law(1e10, 2.5)
    k = np.arange(3, 1e5 + 1)

    def exact_moment(order):
        return np.average(k**order, weights=k**-2.5)

    truth = 1e5 * exact_moment(alpha) * exact_moment(1 - alpha) ** 2 / exact_moment(2 - alpha)
    # N_eff is near 1e42 there, past float32, so use the same degrees with a smaller N.
    small = jv.DegreeDistribution(table.degrees, table.probabilities, 1e5)
    value, slope = jax.jit(
        jax.value_and_grad(lambda a: jnp.log(hmf.effective_size(small, jv.Fitness(a))))
    )(alpha)
    assert value.dtype == np.float32
    assert np.exp(float(value)) == pytest.approx(truth, rel=1e-3)
    assert np.isfinite(slope)


@pytest.mark.parametrize(
    "function",
    [
        lambda p, x: hmf.consensus_time(NET, jv.Fitness(p), x),
        lambda p, x: hmf.exit_probability(
            NET, jv.Generalized(s=lambda k, q: (k + 2 * q) ** p), x * CLASSES / 44
        ),
        lambda p, x: (
            hmf.density(NET, jv.Weighted(p), 100.0, x)
            + hmf.survival(NET, jv.Fitness(p), 900.0, x) / 1e3
        ),
        lambda p, x: hmf.solve(NET, jv.Fitness(p), [0.3, 1.0], x * CLASSES / 44)[1, 0],
        lambda p, x: (
            pair.consensus_time(NET, jv.Weighted(p), x) * pair.active_links(NET, jv.Weighted(p), x)
        ),
    ],
)
@pytest.mark.unoptimised
def test_jit_vmap_and_grad_against_finite_differences(function):
    batched = jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1)), (0, None)))
    values, (by_p, by_x) = batched(jnp.array([-0.8, 0.6]), 0.3)
    for i, p in enumerate((-0.8, 0.6)):
        assert values[i] == pytest.approx(function(p, 0.3), rel=1e-4)
        assert by_p[i] == pytest.approx(
            (function(p + 1e-3, 0.3) - function(p - 1e-3, 0.3)) / 2e-3, rel=3e-3
        )
        assert by_x[i] == pytest.approx((function(p, 0.301) - function(p, 0.299)) / 2e-3, rel=3e-3)


@pytest.mark.parametrize(
    ("alpha", "mixing"), [(1.0, "uncorrelated"), (-6.0, "uncorrelated"), (6.0, "measured")]
)
def test_rate_equation_against_the_matrix_exponential(alpha, mixing):
    neighbour = np.tile(CLASSES * SIZES, (len(CLASSES), 1))
    if mixing == "measured":
        neighbour = np.zeros_like(neighbour)
        np.add.at(neighbour, tuple(np.searchsorted(CLASSES, K[end]) for end in NET.arcs), 1)
    rate = CLASSES**alpha / moment(alpha)
    generator = rate[:, None] * (
        neighbour / neighbour.sum(axis=1, keepdims=True) - np.eye(len(rate))
    )
    times = [0, 1e-3, 0.5, 20, 1e4]
    start = np.linspace(0, 1, len(rate))
    truth = [scipy.linalg.expm(generator * t) @ start for t in times]
    np.testing.assert_allclose(
        hmf.solve(NET, jv.Fitness(alpha), times, start, mixing=mixing), truth, atol=1e-6
    )


def test_rate_equation_is_stiff_proof_on_a_thousand_classes():
    table = jv.DegreeDistribution.power_law(1e6, 2.5)
    model = jv.Fitness(8.0)
    start = np.linspace(1, 0, len(table.degrees))
    weights = hmf.conserved_weights(table, model)
    shares = jax.jit(lambda x: hmf.solve(table, model, [1e-6, 1, 1e6, 1e14, 1e18], x))(start)
    np.testing.assert_allclose(shares @ weights, start @ weights, atol=1e-5)
    np.testing.assert_allclose(shares[-1], start @ weights, atol=1e-5)
    assert np.ptp(shares[2]) > 1e-3


def test_hmf_is_right_on_annealed_networks():
    net = jv.Annealed(NET)
    model = jv.Fitness(1.0)
    times = [0.2, 1.0, 3.0]
    start = (K > 5).astype(int)
    path = jv.simulate(
        net, model, key=0, chains=400, initial=start, save_at=times, max_time=3.0
    ).trajectory
    assert_mean(path.by_degree[:, :, :10, 1], hmf.solve(net, model, times, start)[:, :10])
    runs = jv.simulate(net, model, key=1, chains=1500, initial=0.3)
    assert_close(runs.consensus_time, hmf.consensus_time(net, model, 0.3))
    assert (
        scipy.stats.kstest(runs.time, lambda t: 1 - hmf.survival(net, model, t, 0.3)).pvalue > LEVEL
    )
    three = jv.Shares([0.2, 0.3, 0.5])
    assert_close(
        jv.simulate(net, model, key=2, chains=600, initial=three).consensus_time,
        hmf.consensus_time(net, model, three),
    )


def test_rate_equation_follows_a_dense_network():
    net = jv.ucm(2000, 1.0, k_min=150, k_max=153)
    times = [0.3, 1.0]
    start = (net.degrees > 151).astype(int)
    path = jv.simulate(
        net, jv.Fitness(30.0), key=0, chains=200, initial=start, save_at=times, max_time=1.0
    ).trajectory
    assert_mean(
        path.by_degree[..., 1], hmf.solve(net, jv.Fitness(30.0), times, start, mixing="measured")
    )


@pytest.mark.parametrize("x", [0.5, 0.02, 1e-5])
def test_diffusion_law_has_the_right_mass_and_mean(x):
    times = np.append(0, np.geomspace(1e-5, 3e4, 6000))
    density, alive = (law(NET, jv.Voter(), times, x) for law in (hmf.density, hmf.survival))
    assert np.trapezoid(density, times) == pytest.approx(1, rel=1e-4)
    assert np.trapezoid(alive, times) == pytest.approx(
        hmf.consensus_time(NET, jv.Voter(), x), rel=1e-4
    )


@pytest.mark.parametrize(
    ("gamma", "theta", "beta"),
    [(2.5, 1, 0.25), (3.5, 2, 0), (2.5, 0.1, 0.65), (3.5, 1, 0.4), (2.5, -1, 1), (3.5, 0, 1)],
)
def test_the_three_regions_for_theta(gamma, theta, beta):
    assert hmf.scaling_exponent(jv.Weighted(theta), gamma) == pytest.approx(beta)


@pytest.mark.parametrize("gamma", [1.6, 2.4, 3.6])
@pytest.mark.parametrize(
    "model", [jv.Moran(), jv.Fitness(-2.2), jv.Fitness(0.1), jv.Fitness(3.1), jv.Weighted(0.9)]
)
def test_exponents_are_the_slopes_at_huge_sizes(model, gamma):
    low, high = (
        hmf.consensus_time(jv.DegreeDistribution.power_law(n, gamma), model) for n in (1e26, 1e28)
    )
    assert np.log10(high / low) / 2 == pytest.approx(hmf.scaling_exponent(model, gamma), abs=0.005)


def test_the_same_objects_serve_both_precisions():
    table = jv.DegreeDistribution([2, 5], [3, 1], 100)
    model = jv.Fitness(0.3)
    kept = [jax.jit(lambda x: hmf.consensus_time(table, model, x)) for _ in range(2)]
    for time, x64 in zip(kept, (True, False)):
        with jax.enable_x64(x64):
            assert float(time(0.5)) == pytest.approx(hmf.consensus_time(table, model), rel=1e-5)


def test_logarithmic_corrections_are_announced():
    with pytest.warns(UserWarning, match=r"N\^0.5 \(ln N\)\^2"):
        hmf.scaling_exponent(jv.Fitness(-1), 3)
    assert jax.grad(lambda a: hmf.scaling_exponent(jv.Fitness(a), 2.5))(2.0) == 0.5


def test_pair_theory_on_a_regular_graph():
    graph = nx.random_regular_graph(4, 2000, seed=0)
    assert pair.effective_size(graph, jv.Voter()) == pytest.approx(2000 * 3 / 2)
    assert pair.active_links(graph, jv.Voter(), 0.5) == pytest.approx(1 / 3)


def test_pair_theory_is_within_a_tenth_of_simulation():
    for model in (jv.Fitness(-2), jv.Fitness(2), jv.Weighted(-2), jv.Weighted(1), jv.Moran()):
        measured = jv.dual.consensus_time(NET, model, key=0, chains=500)
        assert (
            abs(pair.consensus_time(NET, model) - measured.value)
            < 0.1 * measured.value + SIGMAS * measured.stderr
        )


@pytest.mark.filterwarnings("ignore:The network is clustered")
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("soc-dolphins.mtx", "32.39 40.95 42.98 53.10"),
        ("football.gml", "79.17 88.27 79.71 88.88"),
        ("USAir97.net", "66.44 70.66 230.12 240.78"),
        ("email-Eu-core.txt", "298.29 305.27 683.44 696.99"),
        ("out.opsahl-powergrid", "2361.31 4412.40 3424.84 5992.30"),
    ],
)
def test_published_networks(public_networks, name, truth):
    net = jv.read_network(public_networks / name).largest_component()
    found = (
        theory.consensus_time(net, model)
        for model in (jv.Voter(), jv.Fitness(1))
        for theory in (hmf, pair)
    )
    assert " ".join(f"{time:.2f}" for time in found) == truth


def test_pair_theory_warns_on_a_clustered_network():
    with pytest.warns(UserWarning, match="clustered"):
        pair.consensus_time(nx.karate_club_graph(), jv.Voter())


@pytest.mark.parametrize(
    ("theory", "net", "model", "message"),
    [
        (pair, nx.balanced_tree(2, 3), jv.Voter(), "tree"),
        (pair, nx.cycle_graph(9), jv.Voter(), "ring"),
        (pair, nx.DiGraph([(0, 1), (1, 2), (2, 0)]), jv.Voter(), "reversible"),
        (pair, NET, jv.Generalized(s=lambda k, q: k + 5 * q), "reversible"),
        (
            pair,
            nx.compose(nx.cycle_graph(2000), nx.Graph([(0, 1000)])),
            jv.Voter(),
            "did not converge",
        ),
        (hmf, nx.DiGraph([(0, 1), (1, 0)]), jv.Voter(), "directed"),
        (hmf, jv.Network.from_edges([(0, 1)], weight=[2]), jv.Voter(), "weighted"),
        (hmf, nx.Graph([(0, 1), (2, 3)]), jv.Voter(), "2 components"),
    ],
)
def test_where_a_theory_does_not_apply_it_says_so(theory, net, model, message):
    with pytest.raises(ValueError, match=message):
        theory.consensus_time(net, model)
