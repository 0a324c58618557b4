"""A shortcut never outlives the rates that it describes."""

import jax.numpy as jnp
import numpy as np
import pytest
from reference import GRAPHS, MODELS, Chain, assert_joint_law, network, rates

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

NET = network("undirected")
# A factor for each pair of nodes, which spoils unit rates, impartiality and any known weights.
FACTOR = 0.1 + np.arange(25).reshape(5, 5) ** 2 % 7 / 4


class Skewing:
    def log_rates(self, arcs):
        return super().log_rates(arcs) + np.log(FACTOR)[arcs.copier, arcs.source]


def skewed(model):
    """`model`, as an instance of a subclass with other rates."""
    kind = type("Skewed", (Skewing, type(model)), {})
    return kind(**vars(model))


def test_a_slower_voter_is_slower():
    class Slow(jv.Voter):
        def log_rates(self, arcs):
            return super().log_rates(arcs) + np.log(0.1)

    class Grandchild(Slow):
        pass

    chain = Chain(0.1 * rates(*GRAPHS["undirected"], "voter"))
    for model in (Slow(), Grandchild()):
        assert_joint_law(jv.simulate(NET, model, key=0, chains=5000), chain, 0.5)


@pytest.mark.parametrize("name", MODELS)
def test_a_subclass_with_other_rates_follows_them(name):
    model = skewed(MODELS[name])
    chain = Chain(FACTOR * rates(*GRAPHS["undirected"], name))
    for method in ("forward", "dual"):
        assert_joint_law(jv.simulate(NET, model, key=0, chains=5000, method=method), chain, 0.5)
    start = [1, 0, 0, 1, 0]
    expected = chain.won_by(start, np.inf)[1]
    assert jv.exact.exit_probability(NET, model, start) == pytest.approx(expected)


@pytest.mark.parametrize("name", MODELS)
def test_mean_field_does_not_answer_for_its_parent(name):
    model = skewed(MODELS[name])
    with pytest.raises(ValueError, match="its own mean_field"):
        jv.hmf.consensus_time(NET, model)
    with pytest.raises(ValueError, match="its own mean_field"):
        jv.simulate(jv.Annealed(NET), model, key=0)
    with pytest.raises(ValueError, match="no closed-form exponent"):
        jv.hmf.scaling_exponent(model, 2.5)


def test_shortcuts_stay_with_the_rates_that_they_describe():
    class Renamed(jv.Voter):
        pass

    class Restated(jv.Voter):
        def log_rates(self, arcs):
            return arcs.log_shares()

        mean_field = jv.Voter.mean_field

    class Family(jv.AbstractModel):
        mean_field = jv.Voter.mean_field

    class Member(Family):
        def log_rates(self, arcs):
            return arcs.log_shares()

    expected = jv.hmf.consensus_time(NET, jv.Voter())
    for model in (Renamed(), Restated(), Member()):
        assert jv.hmf.consensus_time(NET, model) == pytest.approx(expected)
    assert jv.hmf.scaling_exponent(Renamed(), 2.5) == jv.hmf.scaling_exponent(jv.Voter(), 2.5)


@pytest.mark.parametrize("claim", ["unit_rates", "impartial", "log_conserved"])
def test_a_false_shortcut_is_refused(claim):
    kind = type("Boastful", (Skewing, jv.Voter), {claim: getattr(jv.Voter, claim)})
    with pytest.raises(ValueError, match=f"Boastful.{claim} does not hold"):
        jv.simulate(NET, kind(), key=0)


def test_unit_rates_are_held_to_the_mean_field_too():
    class Hasty(jv.Voter):
        def mean_field(self, classes):
            return jv.Fitness(2.0).mean_field(classes)

    class Renamed(jv.Weighted):
        pass

    with pytest.raises(ValueError, match="Hasty.unit_rates does not hold"):
        jv.hmf.consensus_time(NET, Hasty())
    with pytest.raises(ValueError, match="Hasty.unit_rates does not hold"):
        jv.simulate(jv.Annealed(NET), Hasty(), key=0)
    assert jv.hmf.effective_size(NET, Renamed(2.0)) == jv.hmf.effective_size(NET, jv.Weighted(2.0))


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", MODELS)
def test_the_shortcuts_of_the_built_in_models_pass_that_check(name, graph):
    model = MODELS[name]
    own = type("Own", (type(model),), {})(**vars(model))
    np.testing.assert_allclose(
        jv.exact.conserved_weights(network(graph), own),
        jv.exact.conserved_weights(network(graph), model),
    )


def test_a_subclass_of_the_q_voter_is_not_run_as_one():
    class Lazy(jv.QVoter):
        def probabilities(self, own, shares, degree):
            staying = jnp.arange(len(shares)) == own
            return 0.1 * super().probabilities(own, shares, degree) + 0.9 * staying

    chain = Chain(rates(*GRAPHS["undirected"], "voter"), rule=lambda i, own, x, k: 0.1 * x**2)
    assert_joint_law(jv.simulate(NET, jv.Voter(), key=0, chains=5000, rule=Lazy(2)), chain, 0.5)
