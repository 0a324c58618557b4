"""A user's function may read a variable that changes from one call to the next."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import network

import jaxvoter as jv
from jaxvoter._engine.running import programs

pytestmark = pytest.mark.unoptimised

NET = network("undirected")
RUN = {"key": 0, "save_at": [0.0], "max_time": 0.0, "initial": [1, 1, 0, 1, 0]}
SETTING = {}


def observed_by_simulate(watch):
    return jv.simulate(NET, jv.Voter(), chains=1, observe=watch, **RUN).trajectory.observed[0, 0]


def observed_by_run_chain(watch):
    return jv.run_chain(NET, jv.Voter(), observe=watch, **RUN).trajectory.observed[0]


@pytest.mark.parametrize("observed", [observed_by_simulate, observed_by_run_chain])
def test_observe_reads_its_variables_at_each_call(observed):
    weights = np.ones(5)

    def watch(state):
        return SETTING["scale"] * (state * weights).sum()

    SETTING["scale"] = 1.0
    assert observed(watch) == 3
    SETTING["scale"] = 2.0
    assert observed(watch) == 6
    weights[0] = 11
    assert observed(watch) == 26


def test_so_does_a_branch_inside_it():
    def watch(state):
        inner = jax.jit(lambda: state @ np.array([SETTING["first"], 0, 0, 0, 0]))
        return jax.lax.cond(state[0] > 0, inner, lambda: jnp.int32(0))

    for SETTING["first"] in (4, 5):
        assert observed_by_simulate(watch) == SETTING["first"]


def test_a_function_that_computes_the_same_is_not_compiled_again(monkeypatch):
    def weighted(weights):
        return lambda state: jax.nn.relu(state @ weights)

    assert observed_by_simulate(weighted(np.ones(5))) == 3
    monkeypatch.setattr(programs, "_compile", None)
    assert observed_by_simulate(weighted(np.arange(5.0))) == 4


class Drifting(jv.AbstractRule):
    def probabilities(self, own, shares, degree):
        return (jnp.arange(len(shares)) == SETTING["goal"]).astype(float)


@pytest.mark.parametrize("name", ["undirected", "weighted"], ids=["tabulated", "compiled"])
def test_a_rule_reads_its_variables_at_each_call(name):
    net = network(name)
    run = {"key": 0, "rule": Drifting(), "max_time": 50.0, "initial": [1, 1, 0, 1, 0]}
    for SETTING["goal"] in (0, 1):
        goal = SETTING["goal"]
        assert jv.simulate(net, jv.Voter(), chains=3, **run).winner.tolist() == [goal] * 3
        assert jv.run_chain(net, jv.Voter(), **run).winner == goal
        assert jv.exact.exit_probability(net, jv.Voter(), rule=Drifting()) == pytest.approx(goal)
        late = jv.hmf.solve(network("undirected"), jv.Voter(), [30.0], rule=Drifting())
        np.testing.assert_allclose(late, goal, atol=1e-6)


def test_a_rule_sees_an_array_that_was_changed_in_place():
    chances = np.array([1.0, 0.0])

    class Fixed(jv.AbstractRule):
        def probabilities(self, own, shares, degree):
            return 0 * shares + chances

    for goal in (0, 1):
        chances[:] = np.eye(2)[goal]
        runs = jv.simulate(NET, jv.Voter(), key=0, chains=3, rule=Fixed(), max_time=50.0)
        assert runs.winner.tolist() == [goal] * 3


def test_a_rule_may_close_over_a_traced_value():
    def chance(advantage):
        class Favouring(jv.AbstractRule):
            def probabilities(self, own, shares, degree):
                weights = shares * jnp.stack([1.0, advantage])
                return weights / weights.sum()

        return jv.exact.exit_probability(NET, jv.Voter(), rule=Favouring())

    def built_in(advantage):
        return jv.exact.exit_probability(NET, jv.Voter(), rule=jv.DeathBirth(advantage))

    assert jax.grad(chance)(1.5) == pytest.approx(float(jax.grad(built_in)(1.5)), rel=1e-4)


def slowed(exponent, k):
    return SETTING["speed"] * k**exponent


def test_a_model_reads_its_variables_in_each_run_and_each_fit():
    net = jv.ucm(60, 2.5)
    model = jv.Generalized(a=jax.tree_util.Partial(slowed, np.array(0.0)))
    usual = float(jv.hmf.consensus_time(net, jv.Voter()))
    seen = [jv.Observation(net, mean=usual, stderr=usual / 100)]
    times = []
    losses = []
    for SETTING["speed"] in (1.0, 0.5):
        times.append(jv.simulate(net, model, key=0, chains=4).time)
        losses.append(float(jv.Loss(model, seen, using="hmf")(model)))
    np.testing.assert_allclose(times[1], 2 * times[0], rtol=1e-4)
    # A mean that is twice as long lies log 2 away, in units of a relative error of 1%.
    np.testing.assert_allclose(losses, [0, (100 * np.log(2)) ** 2 / 2], rtol=1e-3, atol=1e-3)
