"""A function mapped over a stack gives what it gives on each network."""

import functools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close, assert_mean

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

NETS = [jv.ucm(64, 2.5), jv.Network.from_networkx(nx.lollipop_graph(4, 3)), jv.ucm(150, 3.0)]


@pytest.mark.parametrize("method", ["forward", "dual"])
@pytest.mark.lightly_optimised
def test_a_stack_gives_each_network_its_own_chains(method):
    def chain(net, key):
        one = jv.run_chain(net, jv.Moran(), key=key, initial=jv.Exactly(3), method=method)
        return one.time, one.winner

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(2000))
    both = jax.vmap(jax.vmap(chain, (None, 0)), (0, None))
    times, winners = jax.jit(both)(jv.stack(NETS), keys)
    for net, time, winner in zip(NETS, times, winners):
        assert_mean(winner, 3 / net.num_nodes)
        mean = jv.dual.consensus_time(net, jv.Moran(), jv.Exactly(3), key=1, chains=4000)
        assert_close(jv.Estimate.of_mean(time), mean.value, mean.stderr)


def test_a_model_cannot_sum_the_padding():
    class Careless(jv.AbstractModel):
        def log_rates(self, arcs):
            return arcs.log_shares() + arcs.degrees.mean()

    chain = jax.vmap(lambda net: jv.run_chain(net, Careless(), key=0, max_time=1.0))
    runs = jax.jit(chain)(jv.stack(NETS))
    assert np.isinf(runs.time).tolist() == [True, True, False]
    with pytest.raises(TypeError, match="mapped over"):
        jv.simulate(jv.stack(NETS), jv.Voter(), key=0)


LARGEST = 7
TIMES = [0.0, 0.7, 3.0]


def starts(length):
    """Arrays have an entry for each of `length` nodes. Only the last node holds opinion 2."""
    return {
        "fraction": 0.3,
        "exactly": jv.Exactly(2),
        "shares": jv.Shares([0.2, 0.3, 0.5]),
        "all different": jv.AllDifferent(),
        "seeds": jv.Seeds([1]),
        "state": np.array([1, 0, 0, 1, 1, 0, 2])[:length],
        "chances": np.linspace(0.1, 0.9, LARGEST)[:length],
    }


def models(length):
    return {
        "moran": jv.Moran(),
        "link": jv.LinkUpdate(),
        "fitness": jv.Fitness(-0.7),
        "weighted": jv.Weighted(0.8),
        "generalized": jv.Generalized(a=lambda k: 1 + k, s=lambda k, q: 1 / (2 * k + q + 1)),
        "pernode": jv.PerNode(fitness=np.linspace(1, 3, LARGEST)[:length]),
    }


def exact(net):
    length, found = len(net.labels), {}
    for name, model in models(length).items():
        found["weights", name] = jv.exact.conserved_weights(net, model)
    model = jv.Moran()
    for name, start in starts(length).items():
        found["exit", name] = jv.exact.exit_probability(net, model, start)
        if name in ("exactly", "all different", "state"):  # not all, since it is slow to trace
            found["mean", name] = jv.exact.mean_state(net, model, TIMES, start, noise=0.3)
    zealots = {0: 1, 2: 0}
    found["mean", "zealots"] = jv.exact.mean_state(net, model, TIMES, zealots=zealots)
    found["exit", "zealots"] = jv.exact.exit_probability(net, model, zealots={1: 1})
    found["stationary", "zealots"] = jv.exact.stationary(net, model, zealots=zealots)
    found["stationary", "both"] = jv.exact.stationary(
        net, model, zealots=zealots, noise=0.2, opinions=3
    )
    return found


def mean_field(net):
    length, found = len(net.labels), {}
    for name, model in models(length).items():
        found["weights", name] = jv.hmf.conserved_weights(net, model)
        found["size", name] = jv.hmf.effective_size(net, model)
    model = jv.Fitness(0.5)
    for name, start in starts(length).items():
        found["exit", name] = jv.hmf.exit_probability(net, model, start)
        found["time", name] = jv.hmf.consensus_time(net, model, start)
    seeds = jv.Seeds([1])
    found["seed", "classes"] = jv.hmf.seed_exit_probability(net, model)
    found["seed", "between"] = jv.hmf.seed_exit_probability(net, model, net.degrees[:2].mean())
    found["survival", "seeds"] = jv.hmf.survival(net, model, TIMES, seeds)
    found["density", "seeds"] = jv.hmf.density(net, model, TIMES[1:], seeds)
    found["solve", "seeds"] = jv.hmf.solve(net, model, TIMES, seeds)
    return found


@functools.cache
def mapped(function):
    return jax.jit(jax.vmap(function))


@st.composite
def networks(draw, size, plain):
    """Connected. Unless `plain`, they are weighted and each edge runs both ways."""
    tree = [(node, draw(st.integers(0, node - 1))) for node in range(1, size)]
    pairs = [(node, other) for node in range(size) for other in range(node)]
    edges = sorted({*tree, *draw(st.lists(st.sampled_from(pairs), max_size=6))})
    if plain:
        return jv.Network.from_edges(edges)
    arcs = edges + [edge[::-1] for edge in edges]
    weights = draw(st.lists(st.floats(0.25, 4), min_size=len(arcs), max_size=len(arcs)))
    return jv.Network.from_edges(arcs, weight=weights, directed=True)


@pytest.mark.parametrize(("function", "plain"), [(exact, False), (mean_field, True)])
@settings(max_examples=8)
@given(data=st.data())
def test_theory_on_a_stack_is_theory_on_each_network(function, plain, data):
    small = data.draw(st.integers(3, LARGEST - 1))
    nets = [data.draw(networks(size, plain)) for size in (small, LARGEST)]
    together = mapped(function)(jv.stack(nets))
    for place, net in enumerate(nets):
        for name, alone in function(net).items():
            found = together[name][place]
            # Spare nodes, classes and opinions must hold zeros.
            spares = [(0, whole - own) for whole, own in zip(found.shape, np.shape(alone))]
            expected = np.pad(alone, spares) if spares else alone
            np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-5, err_msg=str(name))


def test_the_other_theories_refuse_a_stack():
    net = jv.stack(NETS)
    covered = {"conserved_weights", "exit_probability", "mean_state", "stationary"}
    for module in (jv.exact, jv.pair, jv.meeting):
        for name in set(module.__all__) - covered:
            times = {"times": TIMES} if name in ("survival", "distribution") else {}
            with pytest.raises((ValueError, TypeError), match="stack|Close over|on the host"):
                model = {} if name == "critical_ratio" else {"model": jv.Voter()}
                theory = functools.partial(getattr(module, name), **model, **times)
                jax.eval_shape(jax.vmap(theory), net)


PATHS = [jv.Network.from_networkx(nx.path_graph(size)) for size in (3, LARGEST)]


def on_paths(chains=1, **options):
    def chain(net, key):
        return jv.run_chain(net, jv.Voter(), key=key, final_state=True, **options)

    keys = jax.random.split(jax.random.key(0), chains)
    return jax.jit(jax.vmap(jax.vmap(chain, (None, 0)), (0, None)))(jv.stack(PATHS), keys)


def test_noise_draws_from_each_networks_own_opinions():
    options = {"initial": jv.AllDifferent(), "noise": 1.0}
    states = np.asarray(on_paths(3000, max_time=0.8, **options).final_state)
    for net, state in zip(PATHS, states):
        size = net.num_nodes
        assert not state[:, size:].any()
        expected = jv.exact.mean_state(net, jv.Voter(), 0.8, **options)
        assert_mean(state[:, :size, None] == np.arange(size), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"initial": jv.Seeds([5])},
        {"zealots": {5: 1}},
        {"initial": jv.AllDifferent(), "rule": jv.QVoter(2, 0.1)},
    ],
    ids=["seed", "zealot", "opinion"],
)
def test_a_chain_that_needs_what_a_small_network_lacks_is_not_run(options):
    assert np.isinf(on_paths(max_time=1.0, **options).time[:, 0]).tolist() == [True, False]


def test_spare_entries_of_a_traced_start_are_ignored():
    def chance(net, state):
        time = jv.run_chain(net, jv.Voter(), key=0, initial=state).time
        return time, jv.exact.exit_probability(net, jv.Voter(), state)

    states = np.array([[1, 0, 0, *[np.nan] * 4], [1, 0, 0, 0, 0, 0, 0]])
    times, chances = jax.jit(jax.vmap(chance))(jv.stack(PATHS), states)
    assert np.isfinite(times).all()
    np.testing.assert_allclose(chances, [1 / 4, 1 / 12], rtol=1e-5)  # an end's share of the degrees


def test_a_lone_node_wins_and_mean_field_refuses_a_disconnected_network():
    lone = jv.Network.from_edges([], nodes=1)
    weights = jax.jit(jax.vmap(lambda net: jv.exact.conserved_weights(net, jv.Voter())))
    np.testing.assert_array_equal(weights(jv.stack([lone, PATHS[0]]))[0], [1, 0, 0])
    apart = jv.stack([jv.Network.from_edges([(0, 1), (2, 3)]), PATHS[1]])
    with pytest.raises(Exception, match="disconnected"):
        np.asarray(jax.jit(jax.vmap(lambda net: jv.hmf.consensus_time(net, jv.Voter())))(apart))


def test_a_count_meets_the_sizes_of_a_stack_under_strict_promotion():
    chance = functools.partial(jv.exact.exit_probability, model=jv.Voter(), initial=jv.Exactly(2))
    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_allclose(jax.jit(jax.vmap(chance))(jv.stack(PATHS)), [2 / 3, 2 / LARGEST])
