"""`expectation` and its gradient, against differences of the full chain's exact mean."""

import functools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from reference import FITNESS, RULES, SIGMAS, Chain, Stubborn, assert_close, network

import jaxvoter as jv

NET = network("directed-weighted")
WEIGHTS = np.linspace(0.5, 3, NET.num_edges)
TIMES = [0.4, 1.5]
REPEATS = 100  # with this many, five estimated errors are nearly as safe as five true ones


def share(state):
    return state.mean()


def exact_slopes(mean, parameters):
    """The Jacobian [value, parameter] of `mean`, by central differences."""
    with jax.enable_x64():
        vector, rebuild = ravel_pytree(jax.tree.map(np.float64, parameters))

        def at(vector):
            return np.ravel(mean(jax.tree.map(np.asarray, rebuild(vector))))

        steps = 1e-5 * np.eye(len(vector))
        return np.column_stack([(at(vector + step) - at(vector - step)) / 2e-5 for step in steps])


def assert_slopes(jacobian, mean, parameters):
    """`jacobian(parameters, key)` has the slopes of the exact `mean`, and sees most of them."""
    truth = exact_slopes(mean, parameters)
    samples = []
    for key in jax.random.split(jax.random.key(0), REPEATS):
        leaves = jax.tree.leaves(jacobian(parameters, key))
        samples.append(np.hstack([np.reshape(leaf, (len(truth), -1)) for leaf in leaves]))
    found = jv.Estimate.of_mean(samples)
    assert np.all(np.abs(found.value - truth) <= SIGMAS * found.stderr + 1e-5), (found, truth)
    assert np.mean(np.abs(truth) > 2 * SIGMAS * found.stderr) > 0.4


def rate_matrix(fitness, weights):
    w = np.zeros((5, 5))
    w[NET.edges[:, 1], NET.edges[:, 0]] = weights
    return (fitness / fitness.mean())[:, None] * w / w.sum(axis=1, keepdims=True)


@pytest.mark.optimised
def test_the_reference_values():
    net = jv.Network.from_networkx(nx.lollipop_graph(4, 3))

    def mean_share(given, key):
        model, rule, noise, initial = given
        how = {"rule": rule, "noise": noise, "initial": initial, "max_time": 2.0}
        return jv.expectation(share, net, model, key=key, chains=2000, **how)

    given = (jv.Fitness(0.5), jv.QVoter(2), 0.1, 0.3)
    value, (model, rule, noise, initial) = jv.gradient(mean_share, given, key=0, repeats=REPEATS)
    assert_close(value, 0.299683)
    for slope, truth in zip(
        (model.alpha, rule.q, noise, initial), (-0.001884, -0.026207, 0.337816, 0.946929)
    ):
        assert_close(slope, truth)
        assert slope.stderr < 0.01


def test_the_wait_after_the_last_event_counts():
    """Two nodes see about one event by this time. Copying leaves their mean share as it is."""
    pair, time = jv.Network.from_edges([(0, 1)]), 0.2

    def mean_share(noise, key):
        how = {"chains": 2000, "max_time": time, "initial": [0, 0], "opinions": 2}
        return jv.expectation(share, pair, jv.Voter(), key=key, noise=noise, **how)

    _, slope = jv.gradient(mean_share, 2.0, key=0, repeats=REPEATS)
    assert_close(slope, time / 2 * np.exp(-2.0 * time))


COPYING = {
    "fitness": FITNESS,
    "weights": WEIGHTS,
    "adoption": np.array([0.7, 1.6]),
    "noise": 0.3,
    "noise_shares": np.array([0.2, 0.3, 0.5]),
    "initial": np.array([0.5, 0.2, 0.3]),
    "worth": np.array([1.0, -2.0, 0.5]),
}


def adoption_of(rates):
    return [[1, rates[0], 0], [rates[1], 1, 1], [0.5, 0, 1]]  # the zeros are not differentiated


def normalised(values):
    return values / values.sum()


@functools.cache
def copying_jacobian(schedule):
    def mean(given, key):
        return jv.expectation(
            lambda state: given["worth"][state[:3]].sum(),
            NET.with_weights(given["weights"]),
            jv.PerNode(fitness=given["fitness"]),
            key=key,
            chains=1000,
            save_at=TIMES,
            initial=jv.Shares(normalised(given["initial"])),
            zealots={4: 1},
            noise=given["noise"],
            noise_shares=normalised(given["noise_shares"]),
            adoption=adoption_of(given["adoption"]),
            schedule=schedule,
        )

    return jax.jit(jax.jacrev(mean))


def test_copying_in_every_kind_of_parameter():
    def exact_mean(given):
        chain = Chain(
            rate_matrix(given["fitness"], given["weights"]),
            opinions=3,
            zealots={4: 1},
            noise=given["noise"],
            noise_shares=list(normalised(given["noise_shares"])),
            adoption=adoption_of(given["adoption"]),
        )
        values = given["worth"][np.array(chain.states)[:, :3]].sum(axis=1)
        return [chain.at(jv.Shares(normalised(given["initial"])), t) @ values for t in TIMES]

    assert_slopes(copying_jacobian("sequential"), exact_mean, COPYING)


@pytest.mark.unoptimised
def test_both_schedules_give_the_same_gradient():
    one, other = (
        ravel_pytree(copying_jacobian(schedule)(COPYING, jax.random.key(1)))[0]
        for schedule in ("sequential", "lockstep")
    )
    np.testing.assert_allclose(one, other, atol=5e-3)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("noise", 0.0, "the noise, or one of its shares, is exactly zero"),
        ("noise_shares", np.array([0.5, 0, 0.5]), "the noise, or one of its shares"),
        ("adoption", np.array([0.0, 1]), "an entry of adoption, is exactly zero"),
        ("initial", np.array([0.5, 0.5, 0]), "a chance in initial is exactly 0 or 1"),
        ("fitness", FITNESS * [1, 0, 1, 1, 1], "an arc has a rate of exactly zero"),
        ("weights", np.append(0, WEIGHTS[1:]), "an arc has a rate of exactly zero"),
        ("noise", -0.1, "out of range"),
    ],
)
def test_a_zero_that_would_move_is_refused_by_name(name, value, message):
    with pytest.raises(Exception, match=message):
        jax.block_until_ready(
            copying_jacobian("sequential")(COPYING | {name: value}, jax.random.key(0))
        )


class Restless(Stubborn):
    """It also changes by itself, at a chance that may be zero."""

    whim: float

    def probabilities(self, own, shares, degree):
        return (1 - self.whim) * super().probabilities(own, shares**2, degree) + self.whim / 2


def test_a_rule_on_weighted_arcs_in_every_kind_of_parameter():
    given = {"fitness": FITNESS, "weights": WEIGHTS, "rule": Restless(0.7, 0.1), "noise": 0.2}
    given["initial"] = np.linspace(0.1, 0.8, 5)

    def mean(given, key):
        net = NET.with_weights(given["weights"])
        how = {name: given[name] for name in ("rule", "noise", "initial")}
        model = jv.PerNode(fitness=given["fitness"])
        return jv.expectation(lambda s: s[0] * s[3], net, model, key=key, max_time=1.5, **how)

    def exact_mean(given):
        rule = given["rule"]

        def chances(i, own, x, k):
            return (1 - rule.whim) * x**2 / (x @ x + rule.pull / k) + rule.whim / 2

        c = rate_matrix(given["fitness"], given["weights"])
        chain = Chain(c, noise=given["noise"], rule=chances)
        return chain.at(given["initial"], 1.5) @ [s[0] * s[3] for s in chain.states]

    slopes = jax.jit(jax.grad(mean))
    assert_slopes(slopes, exact_mean, given)
    with pytest.raises(Exception, match="the rule gives a change a chance of exactly zero"):
        jax.block_until_ready(slopes(given | {"rule": Restless(0.7, 0.0)}, jax.random.key(0)))


@pytest.mark.unoptimised
def test_both_schedules_agree_on_a_rule_if_the_nodes_outnumber_a_block_of_events():
    net = jv.ucm(5000, 2.5)

    def mean(q, schedule):
        how = {"key": 0, "chains": 4, "max_time": 2.0, "initial": 0.3, "schedule": schedule}
        return jv.expectation(share, net, jv.Weighted(1.0), rule=jv.QVoter(q), **how)

    slope = jax.jit(jax.grad(mean), static_argnums=1)
    np.testing.assert_allclose(slope(2.5, "sequential"), slope(2.5, "lockstep"), rtol=0.01)


def test_a_rule_that_jumps_has_a_gradient_in_the_fitness():
    rule, chances = RULES["threshold"]

    def mean(fitness, key):
        model = jv.PerNode(fitness=fitness)
        how = {"rule": rule, "max_time": 1.5, "initial": jv.Seeds([1])}
        return jv.expectation(share, network("directed"), model, key=key, **how)

    def exact_mean(fitness):
        chain = Chain(rate_matrix(fitness, 1), rule=chances)
        return chain.at([0, 1, 0, 0, 0], 1.5) @ np.mean(chain.states, axis=1)

    with jax.enable_x64(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        slopes = jax.jit(jax.jacfwd(mean)).lower(FITNESS, jax.random.key(0)).compile()
    with jax.enable_x64():
        assert_slopes(slopes, exact_mean, FITNESS)


class Stepwise(jv.AbstractRule):
    limit: float
    height: float

    def probabilities(self, own, shares, degree):
        chance = jnp.where(shares[1] > self.limit, self.height, 0.1)
        return jnp.stack([1 - chance, chance])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda x: {"rule": jv.Threshold(x, 0.5)}, "no gradient in up, since Threshold jumps"),
        (lambda x: {"rule": Stepwise(x, x)}, "no gradient in limit, since Stepwise jumps"),
        (lambda x: {"max_time": x}, "no gradient in max_time"),
        (lambda x: {"initial": jv.Exactly(2 * x)}, "no gradient in the count of Exactly"),
        (lambda x: {"noise": x, "chains": 1}, "chains >= 2"),
        (lambda x: {"noise": x, "max_time": None}, "needs a time"),
    ],
)
def test_what_has_no_gradient_is_refused_by_name(arguments, message):
    def mean(x):
        how = {"key": 0, "max_time": 1.0} | arguments(x)
        return jv.expectation(share, network("directed"), jv.Voter(), **how)

    with pytest.raises(ValueError, match=message):
        jax.eval_shape(jax.grad(mean), 0.5)


class Hill(jv.AbstractRule):
    power: float

    def probabilities(self, own, shares, degree):
        return jax.nn.softmax(self.power * jnp.log(shares))


DEAF = jv.Network.from_edges([(0, 1), (1, 2), (2, 1), (0, 2)], directed=True)


@pytest.mark.parametrize(
    ("net", "arguments", "message"),
    [
        (
            NET,
            lambda x: {"model": jv.Weighted(x), "rule": jv.Majority()},
            "Majority jumps as their",
        ),
        (DEAF, lambda x: {"model": jv.Voter(), "rule": Hill(x + 1)}, "rule is not finite"),
        (DEAF, lambda x: {"model": jv.Fitness(x)}, "the model's rates jump"),
    ],
)
@pytest.mark.unoptimised
def test_a_value_without_a_slope_is_refused(net, arguments, message):
    def mean(x, key):
        return jv.expectation(share, net, key=key, max_time=1.0, **arguments(x))

    with pytest.raises(ValueError, match=f"^expectation has no gradient.*{message}"):
        jv.gradient(mean, 0.0, key=0)


def test_an_objective_that_ignores_its_key_is_warned_of():
    with pytest.warns(UserWarning, match="use its key"):
        jv.gradient(lambda x, key: x**2, 1.0, key=0)


def test_a_second_derivative_is_refused():
    def mean(x):
        return jv.expectation(share, NET, jv.Voter(), key=0, max_time=1.0, initial=x)

    with pytest.raises(TypeError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(mean), 0.5)


@pytest.mark.unoptimised
def test_the_value_is_the_mean_of_the_chains_that_simulate_runs():
    def watch(state):
        return {"agree": state[0] == state[1], "state": state}

    how = {"key": 3, "chains": 300, "save_at": [0, 1, 1, 30], "initial": jv.Exactly(2)}
    means = jv.expectation(watch, NET, jv.Moran(), **how)
    seen = jv.simulate(NET, jv.Moran(), observe=watch, **how).trajectory.observed
    for name, values in seen.items():
        np.testing.assert_allclose(means[name], values.mean(axis=0), atol=1e-5)


@pytest.mark.unoptimised
def test_events_that_cannot_matter_add_no_variance():
    """Far from one seed nothing can change, so the slopes there are zero without any error."""
    ring = jv.Network.from_networkx(nx.cycle_graph(300))

    def spread(fitness):
        model = jv.PerNode(fitness=jnp.ones(300), accept=fitness[ring.arcs[0]])
        return jv.expectation(jnp.sum, ring, model, key=0, max_time=1.0, initial=jv.Seeds([0]))

    slopes = np.asarray(jax.jit(jax.vmap(jax.grad(spread)))(np.ones((2, 300))))[0]
    assert slopes[0] < 0 < slopes[1]
    assert not slopes[20:-20].any()
