"""The parts of a fit to surveys that stand in for the true process, against the full chain."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import SIGMAS, network

import jaxvoter as jv
from jaxvoter._fit.surveys.shares import likely_shares
from jaxvoter._process.process import Process
from jaxvoter._simulate.onward import states_after

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize("num_opinions", [2, 3, 5])
@given(data=st.data(), degree=st.integers(1, 9))
@settings(max_examples=40)
def test_the_cases_are_shares_that_can_occur_and_have_the_right_mean(num_opinions, data, degree):
    votes = st.lists(st.integers(0, 4), min_size=num_opinions, max_size=num_opinions).filter(any)
    sources = np.array(data.draw(st.lists(votes, min_size=degree, max_size=degree)), float)
    sources /= sources.sum(axis=1, keepdims=True)
    mean = sources.mean(axis=0)
    variance = (sources * (1 - sources)).sum() / degree**2

    arguments = (mean[None, None], np.full((1, 1), variance), np.full(1, float(degree)))
    chances, shares = (np.asarray(part[0, 0]) for part in jax.jit(likely_shares)(*arguments))
    assert chances.min() > -1e-5
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert chances @ shares == pytest.approx(mean, abs=1e-5)
    assert shares * degree == pytest.approx(np.round(shares * degree), abs=1e-4)


class Cautious(jv.AbstractRule):
    """Its slope in the shares is infinite at 0, if the power is below 1."""

    power: float

    def probabilities(self, own, shares, degree):
        weights = shares**self.power
        return weights / weights.sum()


@pytest.mark.parametrize(
    ("num_opinions", "options"),
    [
        (3, {"rule": Cautious(0.5)}),
        (3, {"adoption": [[0, 1, 3]] * 3}),
    ],
)
@pytest.mark.filterwarnings("ignore:The bounds of rule.power")
def test_over_a_short_step_the_loss_and_its_slope_are_those_of_the_full_chain(
    num_opinions, options
):
    arcs = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 0), (2, 3), (4, 0)]
    net = jv.Network.from_edges(arcs, directed=True)  # in which node 4 hears nobody
    first = np.array([0, 1, 2, 0, 1]) % num_opinions
    second = np.array([1, 1, 2, 2, 0]) % num_opinions
    process = {"noise_shares": np.arange(1, num_opinions + 1) / sum(range(num_opinions + 1))}
    process |= options

    def exact(noise):
        states, law = jv.exact.distribution(net, jv.Moran(), 0.05, first, noise=noise, **process)
        return -np.log(law @ (states == second)).sum()

    seen = [jv.Observation(net, states=[first, second], save_at=[0, 0.05])]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        loss = jv.Loss(jv.Moran(), seen, noise="fit", **process)
        value, slope = jax.value_and_grad(loss, 2)(jv.Moran(), 1.0, 0.7)
    assert value == pytest.approx(exact(0.7), abs=0.1)
    assert slope == pytest.approx((exact(0.701) - exact(0.699)) / 0.002, rel=0.1)


def test_the_loss_takes_the_noise_as_an_argument():
    net = network("weighted")
    seen = [jv.Observation(net, states=[[0, 1, 1, 0, 1], [1, 1, 0, 0, 1]], save_at=[0, 2])]
    loss = jv.Loss(jv.Fitness(0.0), seen, noise="fit")

    def exact(noise):
        chances = jv.exact.mean_state(net, jv.Fitness(1.0), 0.5, seen[0].states[0, 0], noise=noise)
        return -np.log(chances[range(5), seen[0].states[0, 1]]).sum()

    value, slope = jax.value_and_grad(loss, 2)(jv.Fitness(1.0), 4.0, jnp.array(0.3))
    assert value == pytest.approx(exact(0.3), rel=1e-4)
    assert slope == pytest.approx((exact(0.301) - exact(0.299)) / 0.002, rel=1e-2)
    with pytest.raises(ValueError, match="no rule"):
        loss(jv.Fitness(1.0), rule=jv.QVoter(2))
    with pytest.raises(ValueError, match="noise must not be negative"):
        loss(jv.Fitness(1.0), noise=-0.1)


def test_each_replicate_draws_its_own_start():
    starts = np.random.default_rng(0).dirichlet(np.ones(3), size=(5, 2))
    starts[0] = [0, 1, 0]
    process = Process(network("undirected"), jv.Voter(), jv.Shares([0.2, 0.3, 0.5]))
    runs = states_after(process, starts, np.zeros(2), jax.random.key(0), 10_000)
    frequencies = np.stack([np.eye(3)[states].mean(axis=0) for states in runs], axis=1)
    assert np.all(np.abs(frequencies - starts) <= SIGMAS * np.sqrt(starts * (1 - starts) / 10_000))
