"""`run_chain` and theory under JAX's transformations and settings."""

import os
import subprocess
import sys
import textwrap

import jax
import pytest
from reference import network

import jaxvoter as jv

NET, KEY = network("undirected"), jax.random.key(0)


def time(alpha, key=KEY):
    return jv.run_chain(NET, jv.Fitness(alpha), key=key, method="forward").time


def forward_mode(function):
    return lambda alpha: jax.jvp(function, (alpha,), (1.0,))[1]


@pytest.mark.parametrize("outer", [lambda f: f, jax.jit], ids=["eager", "jit"])
@pytest.mark.parametrize("derivative", [forward_mode, jax.jacfwd, jax.grad])
def test_a_chain_says_that_it_has_no_gradient(derivative, outer):
    with pytest.raises(TypeError, match="no gradient.*jaxvoter.hmf"):
        outer(derivative(time))(1.0)


@pytest.mark.filterwarnings("ignore:A simulated chain has no gradient")
@pytest.mark.parametrize("derivative", [forward_mode, jax.grad, lambda f: jax.jit(jax.grad(f))])
def test_a_chain_held_constant_may_stand_in_a_derivative(derivative):
    keys = jax.random.split(KEY, 3)

    def before(alpha):
        return alpha * time(jax.lax.stop_gradient(alpha))

    def after(alpha):
        return alpha * jax.lax.stop_gradient(jax.vmap(time, (None, 0))(alpha, keys).mean())

    for function in (before, after):
        assert derivative(function)(1.0) == pytest.approx(float(function(1.0)), rel=1e-5)


def test_both_loops_run_under_shard_map_and_on_an_explicit_mesh():
    code = """
        import contextlib, jax, numpy as np, jaxvoter as jv
        from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
        net, keys = jv.ucm(60, 2.5), jax.random.split(jax.random.key(0), 4)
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
                return (own := times(*values)), jax.lax.psum(own.sum(), "chains")
            expected = np.asarray(jax.jit(times)(keys, alphas))
            mapped = jax.shard_map(
                with_total, mesh=mesh, in_specs=P("chains"), out_specs=(P("chains"), P())
            )
            with context(mesh):
                (manual, total), explicit = jax.jit(mapped)(*spread), jax.jit(times)(*spread)
            np.testing.assert_allclose(total, expected.sum(), rtol=1e-5)
            for found in (manual, explicit):
                assert not found.is_fully_replicated
                np.testing.assert_allclose(found, expected, rtol=1e-5)
    """
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", textwrap.dedent(code)], env=environment, check=True)
