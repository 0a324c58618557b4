"""Nonlinear rules in the simulator, the full chain and the rate equation."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import (
    GRAPHS,
    MODELS,
    RULES,
    Chain,
    Stubborn,
    assert_close,
    assert_frequencies,
    assert_joint_law,
    assert_mean,
    network,
    rates,
)

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

LOLLIPOP = jv.Network.from_networkx(nx.lollipop_graph(4, 3))
KEYS = jax.random.split(jax.random.key(0), 3000)


def assert_state_law(graph, model, rule, initial, opinions=2, schedule="auto", **options):
    ours, plain = RULES[rule]
    chain = Chain(rates(*GRAPHS[graph], model), opinions, rule=plain, **options)
    truth = chain.at(initial, 1.5)
    setting = (network(graph), MODELS[model])
    states, chances = jv.exact.distribution(*setting, 1.5, initial, rule=ours, **options)
    np.testing.assert_allclose(chances, truth[[chain.number[tuple(s)] for s in states]], atol=1e-7)
    run = {"key": 0, "chains": 6000, "max_time": 1.5, "final_state": True, "schedule": schedule}
    runs = jv.simulate(*setting, initial=initial, rule=ours, **run, **options)
    seen = [chain.number[tuple(state)] for state in runs.final_state.tolist()]
    assert_frequencies(np.bincount(seen, minlength=len(truth)), truth)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("graph", "model"),
    [pytest.param("directed", "fitness", marks=pytest.mark.optimised), ("weighted", "moran")],
)
def test_each_rule_has_the_law_of_the_full_chain(rule, graph, model):
    assert_state_law(graph, model, rule, 0.4)


@pytest.mark.parametrize(
    ("rule", "graph", "schedule"),
    [
        ("q-voter", "undirected", "auto"),
        ("majority", "undirected", "auto"),
        ("threshold", "undirected", "lockstep"),
        ("user", "directed-weighted", "lockstep"),
    ],
)
def test_rules_with_zealots_and_noise(rule, graph, schedule):
    options = {"zealots": {3: 1}, "noise": 0.3, "noise_shares": [0.8, 0.2]}
    assert_state_law(graph, "fitness", rule, 0.4, schedule=schedule, **options)


@pytest.mark.parametrize(("graph", "rule"), [("undirected", "threshold"), ("weighted", "user")])
def test_rules_with_x64(graph, rule):
    with jax.enable_x64(True):
        assert_state_law(graph, "fitness", rule, 0.4)


@pytest.mark.parametrize("rule", ["q-voter", "majority"])
def test_rules_with_three_opinions(rule):
    assert_state_law("undirected", "voter", rule, jv.Shares([0.2, 0.5, 0.3]), 3)


@pytest.mark.parametrize(
    ("rule", "share"),
    [
        (jv.QVoter(2), 0.264611),
        (jv.Majority(), 0.253134),
        (jv.Threshold(0.5, 0.75), 0.433972),
        (jv.Glauber(0.5, 0.1), 0.389125),
        (jv.DeathBirth(2), 0.414195),
    ],
)
def test_known_shares_on_the_lollipop(rule, share):
    states, chances = jv.exact.distribution(LOLLIPOP, jv.Voter(), 2.0, 0.3, rule=rule)
    assert chances @ states.mean(axis=1) == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize("graph", ["undirected", "directed-weighted"])
@pytest.mark.parametrize("rule", ["one", "death-birth"])
def test_time_and_winner(graph, rule):
    ours, plain = (jv.QVoter(1), None) if rule == "one" else RULES[rule]
    chain = Chain(rates(*GRAPHS[graph], "fitness"), rule=plain)
    setting = (network(graph), MODELS["fitness"])
    runs = jv.simulate(*setting, key=1, chains=6000, initial=0.3, rule=ours)
    assert runs.method == "forward"
    assert_joint_law(runs, chain, 0.3)
    assert jv.exact.consensus_time(*setting, 0.3, rule=ours) == pytest.approx(chain.mean_time(0.3))


def test_death_birth_on_the_complete_graph():
    def truth(size, r):
        return (size - 1) / size * (1 - 1 / r) / (1 - r ** -(size - 1))

    def exact(r):
        return jv.exact.exit_probability(
            nx.complete_graph(6), jv.Voter(), jv.Exactly(1), rule=jv.DeathBirth(r)
        )

    assert exact(1.5) == pytest.approx(truth(6, 1.5))
    assert jax.grad(exact)(1.5) == pytest.approx(float(jax.grad(truth, 1)(6, 1.5)), rel=1e-3)
    run = {"key": 0, "chains": 4000, "initial": jv.Exactly(1), "rule": jv.DeathBirth(1.5)}
    assert_close(
        jv.simulate(nx.complete_graph(40), jv.Voter(), **run).exit_probability, truth(40, 1.5)
    )


@pytest.mark.parametrize(("ones", "degree", "weight"), [(3, 10, None), (1, 3, None), (7, 100, 0.1)])
def test_a_threshold_is_met_whatever_the_rounding(ones, degree, weight):
    edges = [(leaf, 0) for leaf in range(1, degree + 1)]
    net = jv.Network.from_edges(edges, weight=weight and [weight] * degree, directed=True)
    for held, changes in ((ones, 1), (ones - 1, 0)):
        run = {"initial": jv.Seeds(range(1, held + 1)), "max_time": 50, "final_state": True}
        runs = jv.simulate(
            net, jv.Voter(), key=0, chains=3, rule=jv.Threshold(ones / degree, np.inf), **run
        )
        assert runs.final_state[:, 0].tolist() == [changes] * 3


@pytest.mark.parametrize("rule", [jv.Glauber(100.0), jv.QVoter(0.5), jv.QVoter(3, 0.9)])
def test_a_rule_that_neither_settles_nor_freezes_needs_a_horizon(rule):
    net = jv.ucm(100, 2.5)
    with pytest.raises(ValueError, match=f"horizon is needed.*{type(rule).__name__}.*max_time"):
        jv.simulate(net, jv.Voter(), key=0, rule=rule)
    assert jv.simulate(net, jv.Voter(), key=0, chains=4, rule=rule, save_at=[3]).time.max() <= 3


def test_only_a_consensus_that_lasts_is_finished():
    def runs(rule):
        return jv.simulate(
            LOLLIPOP, jv.Voter(), key=0, chains=50, initial=0.0, rule=rule, max_time=99
        )

    assert not runs(jv.Glauber(100.0)).finished.any()
    assert runs(jv.Majority()).time.max() == 0
    assert_mean(runs(jv.Threshold(0, np.inf)).time, sum(1 / np.arange(1, 8)))


def test_exact_answers_when_a_chain_can_freeze():
    setting = (LOLLIPOP, jv.Voter(), 0.4)
    rule = jv.Threshold(0.6)
    with pytest.raises(ValueError, match="can freeze.*survival"):
        jv.exact.consensus_time(*setting, rule=rule)
    runs = jv.simulate(*setting[:2], key=0, chains=5000, initial=0.4, rule=rule, max_time=60)
    assert_mean(runs.winner == 1, jv.exact.exit_probability(*setting, rule=rule))
    assert_mean(runs.time[runs.winner == 1], jv.exact.consensus_time(*setting, rule=rule, winner=1))
    assert_mean(runs.time > 3, jv.exact.survival(*setting[:2], 3.0, 0.4, rule=rule))
    with pytest.raises(ValueError, match="leaves every consensus"):
        jv.exact.exit_probability(*setting, rule=jv.Glauber(0.5))


def test_glauber_dynamics_has_the_ising_equilibrium():
    spins = 2 * (np.arange(128)[:, None] >> np.arange(7) & 1) - 1
    weights = np.exp(
        0.2 * np.prod(spins[:, np.stack(LOLLIPOP.arcs)], axis=1).sum(axis=1)
        + 0.1 * spins.sum(axis=1)
    )
    found = jv.exact.stationary(LOLLIPOP, jv.Fitness(1.0), rule=jv.Glauber(0.4, 0.1))
    np.testing.assert_allclose(found[:, 1], weights @ (spins > 0) / weights.sum(), rtol=1e-7)


@pytest.mark.parametrize("model", [jv.Voter(), jv.Moran()])
def test_a_phase_diagram_is_one_call_and_bad_values_do_not_finish(model):
    def chain(key, q):
        return jv.run_chain(LOLLIPOP, model, key=key, initial=0.3, rule=jv.QVoter(q))

    runs = jax.jit(jax.vmap(jax.vmap(chain, (0, None)), (None, 0)))(KEYS, jnp.array([1.0, 1.7, -1]))
    for times, q in zip(runs.time, (1.0, 1.7)):
        assert_mean(times, jv.exact.consensus_time(LOLLIPOP, model, 0.3, rule=jv.QVoter(q)))
    assert not runs.finished[2].any()


class Faulty(jv.AbstractRule):
    """Sound in a consensus, and not otherwise."""

    extra: float

    def probabilities(self, own, shares, degree):
        return shares + jnp.where(shares.max() < 1, self.extra, 0)


@pytest.mark.parametrize("model", [jv.Voter(), jv.Moran()])
def test_unsound_probabilities(model):
    for extra in (0.1, np.nan, -0.7):
        with pytest.raises(ValueError, match="Faulty.*do not sum to 1"):
            jv.simulate(LOLLIPOP, model, key=0, chains=20, rule=Faulty(extra), max_time=9)
        with pytest.raises(ValueError, match="Faulty.*do not sum to 1"):
            jv.exact.distribution(LOLLIPOP, model, 1.0, rule=Faulty(extra))
    run = {"key": KEYS[0], "initial": jv.Exactly(3), "max_time": 1e4}
    chains = jax.vmap(lambda e: jv.run_chain(LOLLIPOP, model, rule=Faulty(e), **run))(
        jnp.array([0, 0.1])
    )
    assert chains.finished.tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "dual"}, "dual cannot give runs with a rule"),
        ({"selection": 2}, "neither selection"),
        ({"net": jv.Annealed(LOLLIPOP)}, "Annealed"),
        ({"schedule": "parallel"}, "without selection or a rule"),
        ({"rule": jv.Glauber(1), "initial": jv.AllDifferent()}, "Glauber is a rule for two"),
        ({"rule": jv.QVoter(1.5), "initial": jv.AllDifferent()}, "whole q"),
        ({"rule": jv.Threshold([0.1, 0.2])}, "up has 2 values.*7 nodes"),
        ({"rule": jv.Majority}, "instance"),
        ({"rule": Stubborn(np.ones(7))}, "named in by_node"),
    ],
)
def test_what_has_no_meaning_is_refused(arguments, message):
    given = {"net": LOLLIPOP, "rule": Stubborn(1.0), "max_time": 1} | arguments
    with pytest.raises((ValueError, TypeError), match=message):
        jv.simulate(model=jv.Voter(), key=0, **given)


def test_a_node_that_hears_nobody_never_wakes_even_in_a_field():
    net = jv.Network.from_edges([(0, 1)], nodes=3)
    rule = jv.Glauber(0.0, field=20.0)
    runs = jv.simulate(
        net, jv.Voter(), key=0, initial=0.0, rule=rule, max_time=50, final_state=True
    )
    assert np.all(runs.final_state == [1, 1, 0])
