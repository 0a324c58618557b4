"""Both event loops against the full chain."""

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from reference import (
    GRAPHS,
    LEVEL,
    MODELS,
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

CHAINS = 6000


@pytest.mark.parametrize("method", ["forward", "dual"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.optimised
def test_joint_law_of_time_and_winner(graph, model, method):
    runs = jv.simulate(
        network(graph), MODELS[model], key=1, chains=CHAINS, initial=0.3, method=method
    )
    assert runs.method == method
    assert_joint_law(runs, Chain(rates(*GRAPHS[graph], model)), 0.3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("initial", "opinions"), [(jv.Exactly(2), 2), (jv.Shares([0.2, 0.5, 0.3]), 3)]
)
@pytest.mark.optimised
def test_dual_from_each_random_start(model, initial, opinions):
    graph = "directed-weighted"
    runs = jv.simulate(
        network(graph), MODELS[model], key=2, chains=CHAINS, initial=initial, method="dual"
    )
    assert_joint_law(runs, Chain(rates(*GRAPHS[graph], model), opinions), initial)


@pytest.mark.parametrize(
    ("initial", "plain", "opinions"),
    [
        (jv.Exactly(1), jv.Exactly(1), 2),
        (jv.Shares([0.2, 0.5, 0.3]), jv.Shares([0.2, 0.5, 0.3]), 3),
        (jv.Seeds([0, 4]), [1, 0, 0, 0, 1], 2),
        (np.array([2, 0, 1, 1, 0]), [2, 0, 1, 1, 0], 3),
    ],
)
def test_forward_from_each_start(initial, plain, opinions):
    net = network("directed-weighted")
    chain = Chain(rates(*GRAPHS["directed-weighted"], "moran"), opinions)
    assert_joint_law(
        jv.simulate(net, jv.Moran(), key=3, chains=CHAINS, initial=initial, method="forward"),
        chain,
        plain,
    )
    assert_close(
        jv.dual.consensus_time(net, jv.Moran(), initial, key=3, chains=CHAINS),
        chain.mean_time(plain),
    )


@pytest.mark.parametrize("model", MODELS)
def test_all_different(model):
    net = network("directed-weighted")
    start = jv.AllDifferent()
    chain = Chain(rates(*GRAPHS["directed-weighted"], model))
    alone = np.eye(5, dtype=int)
    times = np.linspace(0.5, 12, 8)
    over = [sum(chain.won_by(seed, t)[1] for seed in alone) for t in times]
    for method in ("dual", "auto") if model == "moran" else ("dual",):
        runs = jv.simulate(net, MODELS[model], key=4, chains=CHAINS, initial=start, method=method)
        assert_frequencies(
            np.bincount(np.searchsorted(times, runs.time), minlength=9), np.diff([0, *over, 1])
        )
        if method == "auto":
            assert_frequencies(
                np.bincount(runs.winner), [chain.won_by(seed, np.inf)[1] for seed in alone]
            )
        else:
            assert np.all(runs.winner == -1)
            with pytest.raises(ValueError, match="no winner"):
                _ = runs.exit_probability


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_max_time_cuts_chains_at_the_right_rate(method):
    net = network("undirected")
    chain = Chain(rates(*GRAPHS["undirected"], "voter"))
    runs = jv.simulate(
        net, jv.Voter(), key=5, chains=CHAINS, initial=0.3, method=method, max_time=2.0
    )
    won = chain.won_by(0.3, 2.0)
    assert_frequencies(np.bincount(runs.winner + 1), [1 - won.sum(), *won])
    assert np.all((runs.time == 2.0) == ~runs.finished)
    for name in ("consensus_time", "exit_probability"):
        with pytest.raises(ValueError, match="cut off"):
            getattr(runs, name)
    assert "cut off" in repr(runs)
    whole = jv.simulate(net, jv.Voter(), key=5, chains=CHAINS, initial=0.3, method=method)
    np.testing.assert_allclose(runs.time, np.minimum(whole.time, 2.0), rtol=1e-6)


@pytest.mark.parametrize("alpha", [-8.0, 8.0])
def test_extreme_exponents(alpha):
    graph = GRAPHS["undirected"][0]
    for name, kind in (("fitness", jv.Fitness), ("weighted", jv.Weighted)):
        chain = Chain(rates(graph, None, name, alpha))
        for method in ("forward", "dual"):
            assert_joint_law(
                jv.simulate(graph, kind(alpha), key=6, chains=2000, initial=0.3, method=method),
                chain,
                0.3,
            )


def test_estimators_from_genealogies():
    net = network("directed-weighted")
    chain = Chain(rates(*GRAPHS["directed-weighted"], "moran"))
    run = {"key": 7, "chains": CHAINS}
    fractions = [0.0, 0.05, 0.5, 0.8]
    assert_close(
        jv.dual.consensus_curve(net, jv.Moran(), fractions, **run),
        [chain.mean_time(x) for x in fractions],
    )
    assert_close(jv.dual.effective_size(net, jv.Moran(), **run), chain.mean_time(0.5) / np.log(2))
    # E[T | the mutant wins], by integrating P(it wins later than t).
    grid = np.linspace(0, 150, 1501)
    won = np.array([chain.won_by(jv.Exactly(1), t)[1] for t in grid])
    assert_close(
        jv.dual.fixation_time(net, jv.Moran(), **run), np.trapezoid(1 - won / won[-1], grid)
    )


@pytest.mark.parametrize("model", [jv.Voter(), jv.Moran()])
@pytest.mark.optimised
def test_the_two_loops_agree_on_hundreds_of_nodes(model):
    net = jv.ucm(300, 2.5, seed=1)
    forward, dual = (
        jv.simulate(net, model, key=8 + i, chains=2500, initial=0.3, method=m)
        for i, m in enumerate(("forward", "dual"))
    )
    assert_close(dual.consensus_time, forward.consensus_time.value, forward.consensus_time.stderr)
    for winner in (0, 1):
        assert (
            scipy.stats.ks_2samp(
                *(runs.time[runs.winner == winner] for runs in (forward, dual))
            ).pvalue
            > LEVEL
        )
    assert_mean(dual.winner, 0.3)


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_the_tail_of_a_single_edge_always_wins(method):
    net = jv.Network.from_edges([(0, 1)], directed=True)
    if method == "forward":
        runs = jv.simulate(net, jv.Voter(), key=0, chains=2000, initial=[1, 0])
        assert np.all(runs.winner == 1)
    else:
        runs = jv.simulate(
            net, jv.Fitness(0.0), key=0, chains=2000, initial=jv.Exactly(1), method="dual"
        )
    assert scipy.stats.kstest(runs.time, "expon").pvalue > LEVEL


@pytest.mark.parametrize(("initial", "method"), [(1.0, "forward"), (0.0, "dual"), (1.0, "dual")])
def test_starting_at_consensus_takes_no_time(initial, method):
    runs = jv.simulate(
        network("undirected"), jv.Voter(), key=0, chains=5, initial=initial, method=method
    )
    assert runs.time.tolist() == [0] * 5
    assert runs.winner.tolist() == [initial] * 5


def test_trajectories_follow_the_full_chain():
    graph = "directed-weighted"
    times = [0.0, 0.2, 0.2, 1.0, 4.0, 500.0]
    start = [1, 0, 0, 1, 0]
    net = network(graph)
    c = rates(*GRAPHS[graph], "moran")
    runs = jv.simulate(
        net, jv.Moran(), key=9, chains=CHAINS, initial=start, save_at=times, final_state=True
    )
    chain = Chain(c)
    path = runs.trajectory
    states = np.array(chain.states)
    laws = np.array([chain.at(start, t) for t in times])
    assert_mean(path.shares[..., 1], laws @ states.mean(axis=1))
    assert_mean(path.conserved[..., 1], chain.won_by(start, np.inf)[1])
    assert_mean(
        path.active_links,
        laws @ np.mean([states[:, u] != states[:, v] for u, v in GRAPHS[graph][0].edges], axis=0),
    )
    for place, degree in enumerate(path.degrees):
        assert_mean(
            path.by_degree[:, :, place, 1], laws @ states[:, net.degrees == degree].mean(axis=1)
        )
    assert np.all(runs.final_state == runs.winner[:, None])
    assert np.array_equal(path.active_links == 0, runs.time[:, None] <= np.array(times))
    unobserved = jv.simulate(net, jv.Moran(), key=9, chains=CHAINS, initial=start)
    np.testing.assert_allclose(runs.time, unobserved.time, rtol=1e-6)
    assert len(path.to_pandas()) == CHAINS * len(times)


@pytest.mark.parametrize("method", ["forward", "dual"])
@pytest.mark.parametrize("model", ["voter", "generalized"])
@pytest.mark.optimised
def test_annealed_networks_follow_their_full_chain(model, method):
    k = np.array([3.0, 1, 2, 1, 6])
    c = np.tile(k / k.sum(), (5, 1))
    if model == "generalized":
        c = c * np.outer(k / k.mean() * (1 + k), k**-0.5) / np.add.outer(k, k)
    runs = jv.simulate(
        jv.Annealed(k), MODELS[model], key=10, chains=CHAINS, initial=0.3, method=method
    )
    assert_joint_law(runs, Chain(c), 0.3)


@pytest.mark.parametrize(
    ("name", "voter", "fitness"),
    [
        ("soc-dolphins.mtx", (50.66, 0.12), (70.39, 0.16)),
        ("football.gml", (94.13, 0.21), (95.23, 0.21)),
        ("USAir97.net", (88.99, 0.34), (358.8, 1.4)),
        ("email-Eu-core.txt", (309.3, 1.5), (807.3, 3.5)),
        ("out.opsahl-powergrid", (14230, 340), (16460, 420)),
    ],
)
@pytest.mark.optimised
def test_published_networks(public_networks, name, voter, fitness):
    net = jv.read_network(public_networks / name).largest_component()
    for model, truth in ((jv.Voter(), voter), (jv.Fitness(1.0), fitness)):
        runs = jv.simulate(net, model, key=11, chains=min(5000, 2_000_000 // net.num_nodes))
        assert runs.method == "dual"
        assert_close(runs.consensus_time, *truth)


def test_uneven_rates_do_not_stall_the_dual():
    star = nx.star_graph(4)
    runs = jv.simulate(
        star, jv.Fitness(30.0), key=0, chains=2000, initial=jv.AllDifferent(), method="dual"
    )
    assert runs.events.max() <= 1024
    # The hub is instant, so each leaf, at rate r, copies one of the four: a Moran population.
    r = 5 / (4 + 4.0**30)
    assert_close(runs.consensus_time, sum(4 / (r * n * (n - 1)) for n in (2, 3, 4)))


@pytest.mark.parametrize(
    ("start", "schedule"),
    [("random", "sequential"), ("fixed", "sequential"), ("random", "lockstep")],
)
@pytest.mark.lightly_optimised
def test_chains_that_share_a_beginning_give_the_mean_with_less_variance(start, schedule):
    size = 1000
    chains = 300
    net = jv.Network.from_edges(np.column_stack(np.triu_indices(size, 1)))
    n = np.arange(2, 60)
    waits = (size - 1) / (n * (n - 1.0))  # as n walkers on the complete graph
    apart = 1 - 2 * scipy.stats.hypergeom.pmf(n, size, size // 2, n)
    truth = waits @ apart + (size - 1) * (1 / n[-1] - 1 / size)
    initial = jv.Exactly(size // 2) if start == "random" else np.arange(size) % 2
    run = {"key": 3, "chains": chains, "schedule": schedule}
    estimate = jv.dual.consensus_time(net, jv.Voter(), initial, **run)
    assert_close(estimate, truth)
    assert estimate.stderr < 0.6 * np.linalg.norm(waits * apart) / np.sqrt(chains)


@pytest.mark.lightly_optimised
def test_shared_beginnings_under_unequal_rates_agree_with_draws():
    net = jv.ucm(1000, 2.5)
    model = jv.Fitness(1.0)
    draws = jv.simulate(net, model, key=0, chains=3000).consensus_time
    assert_close(jv.dual.consensus_time(net, model, key=1, chains=400), draws.value, draws.stderr)
