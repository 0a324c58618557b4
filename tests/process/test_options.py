"""Zealots, noise and selection."""

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.stats
from reference import (
    GRAPHS,
    Chain,
    assert_close,
    assert_frequencies,
    assert_joint_law,
    assert_mean,
    network,
    rates,
)

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

NET = network("directed-weighted")
RATES = rates(*GRAPHS["directed-weighted"], "moran")
ADOPTION = [[0, 2.0, 0.3], [1.0, 0, 0], [0.5, 1.5, 0]]
MIXTURES = {
    "zealots": (2, {"zealots": {0: 1, 3: 0}}),
    "noise": (3, {"noise": 0.4, "noise_shares": [0.1, 0.6, 0.3]}),
    "all": (3, {"zealots": {2: 2}, "noise": 0.2, "adoption": ADOPTION}),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_state_at_the_horizon(name):
    opinions, options = MIXTURES[name]
    chain = Chain(RATES, opinions, **options)
    runs = jv.simulate(
        NET,
        jv.Moran(),
        key=0,
        chains=12_000,
        initial=0.3,
        max_time=1.5,
        final_state=True,
        **options,
    )
    assert runs.method == "forward"
    assert not runs.finished.any()
    numbers = [chain.number[tuple(state)] for state in runs.final_state.tolist()]
    assert_frequencies(np.bincount(numbers, minlength=len(chain.states)), chain.at(0.3, 1.5))

    states, law = jv.exact.distribution(NET, jv.Moran(), 1.5, 0.3, **options)
    order = [chain.number[tuple(state)] for state in states.tolist()]
    np.testing.assert_allclose(law, chain.at(0.3, 1.5)[order], atol=1e-10)
    holds = np.array(chain.states)[:, :, None] == np.arange(opinions)
    truth = np.einsum("s,siq->iq", chain.at(0.3, 1e3), holds)
    np.testing.assert_allclose(jv.exact.stationary(NET, jv.Moran(), **options), truth, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "plain"),
    [({"selection": 1.7}, {"adoption": [[1, 1.7], [1, 1]]}), ({"zealots": {1: 1, 4: 1}},) * 2],
)
def test_consensus_under_selection_or_agreeing_zealots(options, plain):
    chain = Chain(RATES, **plain)
    start = jv.Exactly(2)
    assert_joint_law(
        jv.simulate(NET, jv.Moran(), key=1, chains=6000, initial=start, **options), chain, start
    )
    assert jv.exact.consensus_time(NET, jv.Moran(), start, **options) == pytest.approx(
        chain.mean_time(start)
    )
    assert jv.exact.exit_probability(NET, jv.Moran(), start, **options) == pytest.approx(
        chain.won_by(start, np.inf)[1]
    )


def test_birth_death_on_regular_graphs_and_the_star():
    r = 1.5
    size = 12
    one = jv.Exactly(1)
    isothermal = (1 - 1 / r) / (1 - r**-size)
    # Broom and Rychtář (2008), for a star of n leaves.
    n = size - 1
    ratio = (n + r) / (r * (n * r + 1))
    star = (n**2 * r / (n * r + 1) + r / (r + n)) / (
        size * (1 + n / (n + r) * sum(ratio**j for j in range(1, n)))
    )
    assert star > 1.2 * isothermal
    for graph, truth in (
        (nx.cycle_graph(size), isothermal),
        (nx.random_regular_graph(3, size, 1), isothermal),
        (nx.star_graph(n), star),
    ):
        assert jv.exact.exit_probability(graph, jv.Moran(), one, selection=r) == pytest.approx(
            truth
        )
        assert_close(
            jv.simulate(
                graph, jv.Moran(), key=2, chains=8000, initial=one, selection=r
            ).exit_probability,
            truth,
        )


def test_noisy_voter_model_is_beta_binomial_on_the_complete_graph():
    size = 20
    noise = 0.15
    shares = [0.3, 0.7]
    runs = jv.simulate(
        nx.complete_graph(size),
        jv.Voter(),
        key=3,
        chains=6000,
        noise=noise,
        noise_shares=shares,
        save_at=[120.0],
    )
    counts = np.bincount(
        np.rint(runs.trajectory.shares[:, 0, 1] * size).astype(int), minlength=size + 1
    )
    b, a = noise * (size - 1) * np.array(shares)
    assert_frequencies(counts, scipy.stats.betabinom(size, a, b).pmf(np.arange(size + 1)))


def test_stationary_state_is_differentiable_at_any_size():
    net = jv.ucm(2000, 2.5)

    def support(alpha, noise):
        return jv.exact.stationary(net, jv.Fitness(alpha), zealots={0: 1, 1: 1, 2: 0}, noise=noise)[
            :, 1
        ].mean()

    with jax.enable_x64(True):
        by_alpha, by_noise = map(float, jax.jit(jax.grad(support, (0, 1)))(0.5, 1e-3))
    assert by_alpha == pytest.approx(
        (support(0.501, 1e-3) - support(0.499, 1e-3)) / 0.002, rel=0.01
    )
    assert by_noise == pytest.approx(
        (support(0.5, 1.01e-3) - support(0.5, 0.99e-3)) / 2e-5, rel=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0.1}, "horizon"),
        ({"zealots": {0: 0, 1: 1}}, "horizon"),
        ({"adoption": [[1, 1, 0], [0, 1, 1], [1, 0, 1]]}, "horizon"),
        ({"noise": -1, "max_time": 1}, "negative"),
        ({"noise": 0.1, "max_time": 1e20}, "limit"),
        ({"zealots": {"nobody": 1}}, "no node labelled"),
        ({"selection": 2, "adoption": np.ones((2, 2))}, "not both"),
        ({"selection": 2, "initial": jv.Shares([0.2, 0.3, 0.5])}, "3 are in play"),
        ({"selection": 2, "method": "dual"}, "dual cannot"),
        ({"zealots": {0: 1}, "method": "dual"}, "dual cannot"),
        ({"noise_shares": [0.5, 0.5]}, "without noise"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jv.simulate(NET, jv.Moran(), key=0, **options)


def test_traced_rates_and_noise_of_zero():
    def chain(fitness, noise):
        times = np.linspace(0, 300.3, 2, dtype=np.float32)
        run = {"key": 0, "initial": [1, 0, 0, 0, 0], "save_at": times, "max_time": 300.3}
        return jv.run_chain(NET, jv.PerNode(fitness=fitness), noise=noise, **run)

    fitness = np.array([[0, 1, 1, 1, 1], [0, 1, 1, 1, 1], [0, 1, 0, 1, 1.0]])
    runs = jax.vmap(chain)(fitness, np.array([0, 0.1, 0]))
    assert runs.winner.tolist() == [1, -1, -1]
    np.testing.assert_allclose(runs.trajectory.conserved[:, 0, 1], [1, 1, np.nan], atol=1e-6)


def test_zealots_in_every_component_make_consensus_certain():
    pieces = nx.Graph([(0, 1), (2, 3), (3, 4)])
    assert jv.exact.exit_probability(pieces, jv.Voter(), 0.5, zealots={0: 1, 4: 1}) == 1
    with pytest.raises(ValueError, match="not certain"):
        jv.simulate(pieces, jv.Voter(), key=0, zealots={0: 1})


@pytest.mark.parametrize(
    "net",
    [
        jv.Network.from_edges([(0, 1), (2, 3)]),
        jv.Network.from_edges([(0, 1), (1, 2), (2, 0)], nodes=4),
        jv.Network.from_edges([(0, 1), (3, 2), (1, 2)], directed=True),
    ],
    ids=["two parts", "isolated node", "two sources"],
)
def test_save_at_is_a_horizon_wherever_consensus_is_not_certain(net):
    run = {"key": 0, "save_at": [1.0, 4.0], "initial": [0, 0, 0, 1]}
    runs = jv.simulate(net, jv.Voter(), chains=2000, observe=lambda state: state, **run)
    assert runs.time.max() == 4
    expected = jv.exact.mean_state(net, jv.Voter(), run["save_at"], run["initial"])
    assert_mean(runs.trajectory.observed, expected[..., 1])
    assert jax.jit(lambda alpha: jv.run_chain(net, jv.Fitness(alpha), **run).time)(0.0) <= 4
