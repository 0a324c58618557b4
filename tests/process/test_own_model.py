"""A user's model, with nothing but `log_rates`, goes wherever the built-in ones do."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import GRAPHS, SIGMAS, Chain, assert_close, assert_joint_law, network

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

TRAITS = np.array([0, 1, 1, 0, 2])


class Alike(jv.AbstractModel):
    strength: float
    traits: np.ndarray

    def log_rates(self, arcs):
        traits = jnp.asarray(self.traits)
        apart = jnp.abs(traits[arcs.copier] - traits[arcs.source]).astype(float)
        # A plain mean over the arcs, which any padding would spoil.
        return jnp.log(arcs.weight) - self.strength * (apart - apart.mean())


def plain_rates(name, strength):
    graph, weight = GRAPHS[name]
    w = nx.to_numpy_array(graph, weight=weight or None).T
    apart = np.abs(TRAITS[:, None] - TRAITS)
    return w * np.exp(-strength * (apart - apart[w > 0].mean()))


@pytest.mark.parametrize("name", ["undirected", "directed-weighted"])
@pytest.mark.optimised
def test_simulation_and_exact_theory_follow_its_rates(name):
    net = network(name)
    model = Alike(0.8, TRAITS)
    chain = Chain(plain_rates(name, 0.8))
    for method in ("forward", "dual"):
        assert_joint_law(jv.simulate(net, model, key=0, chains=20_000, method=method), chain, 0.5)
    assert_close(jv.dual.consensus_time(net, model, key=0), chain.mean_time(0.5))
    assert jv.exact.consensus_time(net, model) == pytest.approx(chain.mean_time(0.5))


def test_its_parameters_can_be_traced():
    net = network("undirected")
    keys = jax.random.split(jax.random.key(0), 4000)
    chains = jax.vmap(lambda s, key: jv.run_chain(net, Alike(s, TRAITS), key=key), (None, 0))
    runs = jax.tree.map(np.asarray, jax.jit(chains)(0.8, keys))
    assert_joint_law(runs, Chain(plain_rates("undirected", 0.8)), 0.5)
    low, high = (Chain(plain_rates("undirected", s)).mean_time(0.5) for s in (0.799, 0.801))
    slope = jax.grad(lambda s: jv.exact.consensus_time(net, Alike(s, TRAITS)))(0.8)
    assert slope == pytest.approx((high - low) / 0.002, rel=1e-3)


class Eager(jv.AbstractModel):
    alpha: float

    def log_rates(self, arcs):
        fitness = arcs.degrees**self.alpha
        return jnp.log((fitness / fitness.mean() / arcs.degrees)[arcs.copier])


def test_pair_theory_and_fit_take_it_and_mean_field_says_why_not():
    net = jv.ucm(300, 2.5)
    expected = jv.pair.consensus_time(net, jv.Fitness(1.2))
    assert jv.pair.consensus_time(net, Eager(1.2)) == pytest.approx(expected)
    seen = jv.Observation(net, jv.simulate(net, jv.Fitness(1.2), key=0, chains=400).time)
    result = jv.fit(Eager(1.0), [seen], key=1, bounds={"alpha": (0, 2)}, effort=0.05)
    assert abs(result.value["alpha"] - 1.2) < SIGMAS * result.stderr["alpha"] < 0.5
    with pytest.raises(ValueError, match="Eager needs a real network"):
        jv.hmf.consensus_time(net, Eager(1.2))


def test_rates_of_the_wrong_shape_are_named():
    class ByNode(jv.AbstractModel):
        def log_rates(self, arcs):
            return arcs.degrees

    with pytest.raises(ValueError, match="each of the 10 arcs.*arcs.copier"):
        jv.simulate(network("undirected"), ByNode(), key=0)
