"""The rate at which each node moves to each opinion, against the plain chain's generator."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import GRAPHS, MODELS, RULES, Chain, network, rates

import jaxvoter as jv
from jaxvoter._process.flips import flip_rates, flip_rates_given, heard_rates
from jaxvoter._process.process import Process

pytestmark = pytest.mark.unoptimised

ADOPTION = np.array([[9, 2.0, 0.3], [1.0, 9, 0], [0.5, 1.5, 9]])
NOISE = {"noise": 0.4, "noise_shares": [0.1, 0.6, 0.3]}
OPTIONS = {
    "copying": {},
    "zealots": {"zealots": {0: 1, 3: 2}},
    "noise": NOISE,
    "adoption": {"adoption": ADOPTION},
    "all": {"zealots": {2: 2}, "adoption": ADOPTION, **NOISE},
}


def flips(net, model, state, opinions, **options):
    process = Process(net, model, least_opinions=opinions, **options)
    return flip_rates(process.rates, process.options, state, opinions)


def plain_flips(chain):
    """The rates [state, node, opinion] that the generator holds."""
    found = np.zeros((len(chain.states), chain.size, chain.opinions))
    for number, node, opinion in np.ndindex(found.shape):
        state = chain.states[number]
        after = (*state[:node], opinion, *state[node + 1 :])
        if after != state and after in chain.number:
            found[number, node, opinion] = chain.generator[number, chain.number[after]]
    return found


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("model", ["voter", "moran", "pernode"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_copying_in_every_state(graph, model, name):
    chain = Chain(rates(*GRAPHS[graph], model), 3, **OPTIONS[name])
    found = flips(network(graph), MODELS[model], np.array(chain.states), 3, **OPTIONS[name])
    np.testing.assert_allclose(found, plain_flips(chain), rtol=1e-12)


@pytest.mark.parametrize("options", [{}, {"zealots": {3: 1}, "noise": 0.3}], ids=["alone", "mixed"])
@pytest.mark.parametrize(
    ("rule", "opinions"), [*((rule, 2) for rule in RULES), ("q-voter", 3), ("user", 3)]
)
def test_rules_in_every_state(rule, opinions, options):
    ours, plain = RULES[rule]
    chain = Chain(rates(*GRAPHS["directed-weighted"], "moran"), opinions, rule=plain, **options)
    states = np.array(chain.states)
    found = flips(network("directed-weighted"), jv.Moran(), states, opinions, rule=ours, **options)
    np.testing.assert_allclose(found, plain_flips(chain), atol=1e-6)


def test_one_state_and_any_batch_agree():
    states = np.random.default_rng(0).integers(3, size=(2, 4, 5), dtype=np.uint8)
    setting = (network("directed-weighted"), jv.Moran())
    together = flips(*setting, states, 3, adoption=ADOPTION, **NOISE)
    assert together.shape == (2, 4, 5, 3)
    for place in np.ndindex(2, 4):
        alone = flips(*setting, states[place], 3, adoption=ADOPTION, **NOISE)
        np.testing.assert_array_equal(alone, together[place])


def test_chosen_moves_of_chosen_nodes():
    process = Process(network("weighted"), jv.Moran(), rule=RULES["threshold"][0], noise=0.2)
    setting = (process.rates, process.options)
    state = np.array([0, 1, 1, 0, 1])
    nodes = np.array([4, 0, 0, 3])
    own = state[nodes]
    heard = heard_rates(process.rates, state, 2)[nodes]
    found = flip_rates_given(heard, *setting, nodes, own, 1 - own[:, None])
    np.testing.assert_array_equal(found[:, 0], flip_rates(*setting, state, 2)[nodes, 1 - own])


@pytest.mark.parametrize("kind", ["adoption", "rule"])
def test_traced_states_and_gradients(kind):
    graph = "directed-weighted"
    parameters = np.array([0.7, 0.3, 1.6])

    def plain_chain(alpha, noise, r):
        if kind == "rule":
            bias = {"rule": lambda i, own, x, k: x**r}
        else:
            bias = {"adoption": [[1, r], [1, 1]]}
        return Chain(rates(*GRAPHS[graph], "fitness", alpha), zealots={1: 0}, noise=noise, **bias)

    def traced(parameters, state):
        alpha, noise, r = parameters
        bias = {"rule": jv.QVoter(r)} if kind == "rule" else {"selection": r}
        found = flips(
            network(graph), jv.Fitness(alpha), state, 2, zealots={1: 0}, noise=noise, **bias
        )
        return found, found

    chain = plain_chain(*parameters)
    batched = jax.jit(jax.vmap(jax.jacrev(traced, has_aux=True), (None, 0)))
    with jax.numpy_rank_promotion("raise"):
        slopes, found = batched(parameters, jnp.array(chain.states))

    np.testing.assert_allclose(found, plain_flips(chain), atol=1e-5)
    for index, nudge in enumerate(1e-5 * np.eye(3)):
        above = plain_flips(plain_chain(*(parameters + nudge)))
        below = plain_flips(plain_chain(*(parameters - nudge)))
        np.testing.assert_allclose(slopes[..., index], (above - below) / 2e-5, atol=1e-4)


def test_only_noise_moves_a_node_that_hears_nobody():
    net = jv.Network.from_edges([(0, 1)], nodes=3)

    def of_lone_node(field):
        rule = jv.Glauber(1.0, field)
        return flips(net, jv.Voter(), np.zeros(3, int), 2, rule=rule, noise=0.5)[2, 1]

    assert of_lone_node(20.0) == 0.25
    assert jax.jit(jax.grad(of_lone_node))(1.0) == 0


def test_the_spare_nodes_of_a_stack_never_move():
    nets = [nx.path_graph(3), nx.cycle_graph(5)]
    state = np.array([0, 1, 1, 0, 1])
    found = jax.jit(jax.vmap(lambda net: flips(net, jv.Moran(), state, 2, noise=0.5)))(
        jv.stack(nets)
    )
    for net, stacked in zip(nets, found):
        alone = flips(net, jv.Moran(), state[: len(net)], 2, noise=0.5)
        np.testing.assert_allclose(stacked[: len(net)], alone, rtol=1e-5)
        assert not stacked[len(net) :].any()


def test_a_network_too_large_for_any_matrix():
    size = 200_000
    ring = jv.Network.from_edges(np.c_[np.arange(size), np.roll(np.arange(size), 1)], nodes=size)
    state = np.random.default_rng(0).integers(2, size=size)
    dissent = np.mean([np.roll(state, step) != state for step in (1, -1)], axis=0)

    process = Process(ring, jv.Voter(), rule=jv.QVoter(2))
    for function in (flip_rates, jax.jit(flip_rates, static_argnums=3)):
        found = function(process.rates, process.options, state, 2)
        np.testing.assert_allclose(found.sum(axis=1), dissent**2, atol=1e-6)


def test_a_rule_need_be_sound_only_where_it_is_applied():
    class Faulty(jv.AbstractRule):
        def probabilities(self, own, shares, degree):
            return jnp.where(degree == 1, jnp.nan, shares)

    setting = (network("undirected"), jv.Voter(), np.array([0, 1, 1, 0, 1]), 2)
    with pytest.raises(ValueError, match="Faulty.*do not sum to 1"):
        flips(*setting, rule=Faulty())
    found = flips(*setting, rule=Faulty(), zealots={4: 1})
    np.testing.assert_allclose(found, flips(*setting, zealots={4: 1}), atol=1e-6)


@pytest.mark.parametrize(
    ("net", "shape", "message"),
    [
        (jv.Annealed(network("undirected")), (5,), "Annealed"),
        (network("undirected"), (10,), "does not fit 5 nodes"),
        (network("undirected"), (2**28, 5), "limited to"),
    ],
)
def test_refusals(net, shape, message):
    with pytest.raises(ValueError, match=message):
        flips(net, jv.Voter(), np.broadcast_to(np.int32(0), shape), 2)
