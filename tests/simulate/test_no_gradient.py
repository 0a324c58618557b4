"""A chain has no gradient, and must never seem to have one of zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import Stubborn, network

import jaxvoter as jv

NET = network("undirected")
KEY = jax.random.key(0)
pytestmark = [
    pytest.mark.unoptimised,
    pytest.mark.filterwarnings("ignore:A simulated chain has no gradient"),
]


def closing_model(x):
    class Closing(jv.AbstractModel):
        unit_rates = True  # so that no float of the rates reaches the loop

        def log_rates(self, arcs):
            return arcs.log_shares(x * arcs.degrees[arcs.source])

    return Closing()


def closing_rule(x):
    class Closing(jv.AbstractRule):
        def probabilities(self, own, shares, degree):
            return x * shares + (1 - x) / 2

    return Closing()


# Every way for a float to reach a chain.
FLOATS = {
    "alpha": lambda x: {"model": jv.Fitness(x)},
    "theta": lambda x: {"model": jv.Weighted(x)},
    "theta, dual": lambda x: {"model": jv.Weighted(x), "method": "dual"},
    "fitness": lambda x: {"model": jv.PerNode(fitness=jnp.ones(5).at[0].set(x))},
    "accept": lambda x: {"model": jv.PerNode(accept=jnp.ones(10).at[0].set(x))},
    "partial": lambda x: {"model": jv.Generalized(b=jax.tree_util.Partial(jnp.power, x))},
    "closed over by a function": lambda x: {"model": jv.Generalized(b=lambda k: k**x)},
    "closed over by a model": lambda x: {"model": closing_model(x)},
    "closed over by a rule": lambda x: {"rule": closing_rule(x)},
    "closed over by observe": lambda x: {"observe": lambda s: s > x, "save_at": [1.0]},
    "weight": lambda x: {"net": NET.with_weights(jnp.ones(5).at[0].set(x))},
    "q": lambda x: {"rule": jv.QVoter(1 + x)},
    "epsilon": lambda x: {"rule": jv.QVoter(2, x)},
    "threshold": lambda x: {"rule": jv.Threshold(x * jnp.ones(5))},
    "beta": lambda x: {"rule": jv.Glauber(x)},
    "r": lambda x: {"rule": jv.DeathBirth(x)},
    "own rule": lambda x: {"rule": Stubborn(x), "initial": jv.Shares([0.2, 0.3, 0.5])},
    "fraction": lambda x: {"initial": x},
    "shares": lambda x: {"initial": jv.Shares(jnp.stack([x, 1 - x]))},
    "chances": lambda x: {"initial": x * jnp.ones(5)},
    "count": lambda x: {"initial": jv.Exactly(4 * x)},
    "noise": lambda x: {"noise": x},
    "noise_shares": lambda x: {"noise": 0.1, "noise_shares": jnp.stack([x, 1 - x])},
    "selection": lambda x: {"selection": x},
    "adoption": lambda x: {"adoption": jnp.ones((2, 2)).at[1, 0].set(x)},
    "max_time": lambda x: {"max_time": x},
    "save_at": lambda x: {"save_at": jnp.stack([x])},
}


def chain(name, x, key=KEY):
    usual = {"net": NET, "model": jv.Voter(), "method": "forward", "max_time": 9.0}
    return jv.run_chain(key=key, **usual | FLOATS[name](x))


def forward_mode(function):
    return lambda x: jax.jvp(function, (x,), (1.0,))[1]


@pytest.mark.parametrize("name", FLOATS)
def test_the_gradient_in_every_float_is_refused(name):
    with pytest.raises(TypeError, match="no gradient.*jaxvoter.hmf"):
        jax.eval_shape(jax.grad(lambda x: chain(name, x).time), 0.5)  # which compiles nothing


@pytest.mark.parametrize(
    "derivative",
    [
        jax.grad,
        lambda f: jax.grad(jax.jit(f)),
        lambda f: jax.jit(jax.grad(f)),
        lambda f: jax.jit(forward_mode(f)),
        lambda f: jax.jit(jax.jacfwd(f)),
    ],
)
def test_it_is_refused_under_every_transformation(derivative):
    with pytest.raises(TypeError, match="no gradient.*jaxvoter.hmf"):
        derivative(lambda x: chain("theta", x).time)(0.5)


@pytest.mark.parametrize(
    "derivative", [forward_mode, jax.jacfwd, lambda f: forward_mode(jax.jit(f))]
)
def test_forward_mode_outside_jit_warns_and_gives_nan(derivative):
    with pytest.warns(UserWarning, match="no gradient"):
        assert np.isnan(derivative(lambda x: chain("theta", x).time)(0.5))


def test_the_false_zero_of_a_winner_comes_with_a_warning():
    with pytest.warns(UserWarning, match="false zero"):
        jax.grad(lambda x: chain("theta", x).winner.astype(float))(0.5)


@pytest.mark.parametrize("derivative", [forward_mode, jax.grad, lambda f: jax.jit(jax.grad(f))])
def test_a_chain_held_constant_may_stand_in_a_derivative(derivative, recwarn):
    def before(x):
        return x * chain("alpha", jax.lax.stop_gradient(x)).time

    def after(x):
        times = jax.vmap(lambda key: chain("alpha", x, key).time)(jax.random.split(KEY, 3))
        return x * jax.lax.stop_gradient(times.mean())

    assert derivative(before)(1.0) == pytest.approx(float(before(1.0)), rel=1e-5)
    assert not recwarn
    assert derivative(after)(1.0) == pytest.approx(float(after(1.0)), rel=1e-5)


def test_forward_mode_may_hold_the_result_of_a_compiled_chain_constant():
    time = jax.jit(lambda x: chain("theta", x).time)
    slope = forward_mode(lambda x: x * jax.lax.stop_gradient(time(x)))(1.0)
    assert slope == pytest.approx(float(time(1.0)))
