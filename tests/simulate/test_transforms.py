"""`run_chain` and theory under JAX's transformations and settings."""

import os
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import GRAPHS, RULES, Chain, assert_frequencies, network, rates

import jaxvoter as jv
from jaxvoter._process.linear import iterated_invariant
from jaxvoter._process.rates import rates_of

pytestmark = pytest.mark.unoptimised

NET = network("undirected")
KEY = jax.random.key(0)


def time(alpha, key=KEY):
    return jv.run_chain(NET, jv.Fitness(alpha), key=key, method="forward").time


def test_both_loops_run_under_shard_map_and_on_an_explicit_mesh():
    code = """
        import contextlib, jax, numpy as np, jaxvoter as jv
        from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
        net = jv.ucm(60, 2.5)
        keys = jax.random.split(jax.random.key(0), 4)
        alphas = np.linspace(-1, 1, 4, dtype=np.float32)
        mesh = jax.make_mesh((2,), ("chains",), (AxisType.Explicit,))
        spread = jax.device_put((keys, alphas), NamedSharding(mesh, P("chains")))
        for method, schedule, context in (
            ("forward", "sequential", jax.set_mesh), ("dual", "lockstep", contextlib.nullcontext)
        ):
            @jax.vmap
            def times(key, alpha):
                model = jv.Fitness(alpha)
                return jv.run_chain(net, model, key=key, method=method, schedule=schedule).time
            def with_total(*values):
                local = times(*values)
                return local, jax.lax.psum(local.sum(), "chains")
            expected = np.asarray(jax.jit(times)(keys, alphas))
            mapped = jax.shard_map(
                with_total, mesh=mesh, in_specs=P("chains"), out_specs=(P("chains"), P())
            )
            with context(mesh):
                manual, total = jax.jit(mapped)(*spread)
                explicit = jax.jit(times)(*spread)
            np.testing.assert_allclose(total, expected.sum(), rtol=1e-5)
            for found in (manual, explicit):
                assert not found.is_fully_replicated
                np.testing.assert_allclose(found, expected, rtol=1e-5)
    """
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", textwrap.dedent(code)], env=environment, check=True)


def test_a_gradient_is_refused_where_its_value_would_be():
    net = jv.ucm(60, 2.5)

    def irreversible(power):
        return jv.pair.effective_size(net, jv.Generalized(s=lambda k, q: (k + 2 * q) ** power))

    with pytest.raises(Exception, match="needs reversible rates"):
        jax.jit(jax.grad(irreversible))(1.0).block_until_ready()
    with pytest.raises(Exception, match="out of range"):
        jax.jit(jax.grad(lambda x: jv.hmf.exit_probability(net, jv.Voter(), x)))(
            2.0
        ).block_until_ready()


def test_legacy_keys_of_another_generator():
    with jax.default_prng_impl("rbg"):
        assert time(1.0, jax.random.PRNGKey(3)) == time(1.0, jax.random.key(3))


def test_traced_trajectories_on_a_directed_network_export_for_accelerators():
    def conserved(alpha):
        net = network("directed")
        model = jv.Fitness(alpha)
        return jv.run_chain(net, model, key=KEY, save_at=[0.0], schedule="lockstep").trajectory

    exported = jax.export.export(jax.jit(lambda a: conserved(a).conserved), platforms=["cuda"])(1.0)
    assert "callback" not in exported.mlir_module()

    net = network("directed-weighted")
    found = rates_of(net, jv.Fitness(1.5))
    np.testing.assert_allclose(
        iterated_invariant(found.arcs, jnp.exp(found.log_rate)),
        jv.exact.conserved_weights(net, jv.Fitness(1.5)),
        rtol=1e-4,
    )


@pytest.mark.parametrize("using", ["hmf", "pair", "simulation"])
@pytest.mark.filterwarnings("ignore")
def test_fit_under_strict_promotion(using):
    net = jv.ucm(60, 2.5)
    seen = [
        jv.Observation(net, [30, 40, 50, 90], finished=[1, 1, 1, 0]),
        jv.Observation(net, [30, 4, 9], winners=[1, 0, 0], initial=jv.Seeds(range(9))),
    ]
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        result = jv.fit(jv.Fitness(0.0), seen, using=using, key=0, effort=0.01)
    assert np.isfinite(result.value["alpha"])


def test_the_dual_names_the_option_that_it_cannot_take():
    with pytest.raises(TypeError, match="does not hold under selection.*fixation_time"):
        jv.dual.fixation_time(NET, jv.Voter(), key=0, selection=2)
    with pytest.raises(TypeError, match="no argument 'chain'"):
        jv.dual.consensus_time(NET, jv.Voter(), key=0, chain=2)


def test_weights_are_not_dropped_in_silence(recwarn):
    graph = GRAPHS["weighted"][0]
    jv.Network.from_networkx(graph, weight=False)
    assert not recwarn
    with pytest.warns(UserWarning, match="weights are not used"):
        jv.exact.conserved_weights(graph, jv.Voter())


THREE = np.array([0, 1, 2, 2, 1])


@pytest.mark.parametrize(
    "options",
    [{"noise": 0.5}, {"rule": jv.Majority()}, {"selection": 2.0}, {}],
    ids=["noise", "rule", "selection", "plain"],
)
def test_a_chain_that_cannot_be_run_returns_no_state(options):
    @jax.jit
    @jax.vmap
    def run(state):
        watched = {"save_at": [0.0, 1.0], "observe": lambda s: (s, s.mean()), "final_state": True}
        return jv.run_chain(NET, jv.Voter(), key=KEY, initial=state, **watched, **options)

    chains = run(np.stack([THREE, THREE % 2]))
    refused = jax.tree.map(lambda field: np.asarray(field[0]), chains)
    sound = jax.tree.map(lambda field: np.asarray(field[1]), chains)
    assert np.isinf(refused.time)
    assert np.all(refused.final_state == -1)
    assert np.all(refused.trajectory.observed[0] == -1)
    assert np.isnan(refused.trajectory.shares).all()
    assert np.isnan(refused.trajectory.observed[1]).all()
    assert sound.final_state.min() >= 0
    np.testing.assert_array_equal(sound.trajectory.observed[0][0], THREE % 2)


@pytest.mark.parametrize("rule", [None, "majority"])
def test_a_traced_state_may_have_as_many_opinions_as_are_stated(rule):
    ours, theirs = RULES.get(rule, (None, None))

    def final(state, key):
        options = {"noise": 0.5, "rule": ours, "max_time": 1.0, "final_state": True}
        return jv.run_chain(NET, jv.Voter(), key=key, initial=state, opinions=3, **options)

    states = jax.jit(jax.vmap(final, (None, 0)))(THREE, jax.random.split(KEY, 8000)).final_state
    chain = Chain(rates(*GRAPHS["undirected"], "voter"), opinions=3, noise=0.5, rule=theirs)
    numbers = [chain.number[tuple(state)] for state in np.asarray(states).tolist()]
    assert_frequencies(np.bincount(numbers, minlength=len(chain.states)), chain.at(THREE, 1.0))
