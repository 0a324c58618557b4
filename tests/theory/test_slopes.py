"""Derivatives of the equations that are solved in adaptive steps.

The hard starts are the fixed points. Their values are right after steps of any length.
"""

import math

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from reference import rates

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize(
    ("graph", "differentiate", "short", "long"),
    [
        (nx.cycle_graph(20, nx.DiGraph), jax.grad, [10.0, 100.0], 1e5),
        (nx.barabasi_albert_graph(20, 2, seed=0), jax.jacfwd, [10.0], 1e10),
    ],
)
def test_the_slope_in_a_flat_start_is_right_or_refused(graph, differentiate, short, long):
    """A flat start stays flat under steps of any length, but its derivative does not."""
    c = rates(graph, None, "fitness", 2.0)

    def chance(start, time):
        return jv.exact.mean_state(graph, jv.Fitness(2.0), time, start)[0, 1]

    slopes = jax.jit(differentiate(chance))
    for time in (*short, long):
        truth = scipy.linalg.expm(time * (c - np.diag(c.sum(axis=1))))[0]
        try:
            found = np.asarray(slopes(jnp.full(20, 0.5), time))
        except Exception as error:
            assert "could not be followed" in str(error)
            assert time == long
        else:
            np.testing.assert_allclose(found, truth, atol=1e-4)


def test_the_mean_state_has_second_derivatives_in_a_batch():
    ring = nx.cycle_graph(8, nx.DiGraph)
    start = np.arange(8) / 8
    noises = np.array([0.1, 0.5])

    def chance(noise):
        return jv.exact.mean_state(ring, jv.Voter(), 3.0, start, noise=noise)[0, 1]

    # Noise multiplies the excess over a half by exp(-3 noise).
    truth = 9 * np.exp(-3 * noises) * (chance(None) - 0.5)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(jax.grad(chance))))(noises), truth, 2e-3)


def test_the_rate_equation_has_second_derivatives():
    table = jv.DegreeDistribution([2, 6], [3, 1], 100)

    def gap(alpha):
        return jnp.diff(jv.hmf.solve(table, jv.Fitness(alpha), [0.7], [0.0, 1.0]))[0, 0]

    def truth(alpha):  # both classes hold half of the edges' ends
        return jnp.exp(-0.7 * (2**alpha + 6**alpha) / (3 * 2**alpha + 6**alpha) * 2)

    expected = float(jax.jit(jax.grad(jax.grad(truth)))(0.5))
    assert jax.jit(jax.grad(jax.grad(gap)))(0.5) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("noise", [None, 0.4])
def test_the_rate_equation_has_slopes_in_each_time_and_in_a_flat_start(noise):
    table = jv.DegreeDistribution([2, 6], [3, 1], 100)
    times = np.array([0.0, 0.7, 2.0, 9.0])

    def gaps(times, start):
        return jnp.diff(jv.hmf.solve(table, jv.Voter(), times, start, noise=noise)).sum()

    slopes = jax.jit(jax.grad(gaps, (0, 1)))
    decay = 1 + (noise or 0)
    left = np.exp(-decay * times)
    by_time, _ = slopes(times, jnp.array([0.0, 1.0]))
    np.testing.assert_allclose(by_time[:-1], -decay * left[:-1], rtol=1e-3)
    # By the last time the gap is near the rounding of float32.
    np.testing.assert_allclose(by_time[-1], -decay * left[-1], rtol=1e-3, atol=1e-5)
    _, by_start = slopes(times, jnp.array([0.5, 0.5]))
    np.testing.assert_allclose(by_start, [-left.sum(), left.sum()], atol=2e-5)


DEGREES = np.array([2, 3, 7])
CHANCES = np.array([0.5, 0.3, 0.2])


def q_voter_shares(q, start, noise, time):
    """Of each class, under `Fitness(1.0)`. The other arguments may be complex."""

    def drift(t, x):
        y = (DEGREES * CHANCES) @ x / (DEGREES @ CHANCES)
        up, down = np.zeros((2, 3), complex)
        for i, k in enumerate(DEGREES.tolist()):
            for m in range(1, k + 1):
                up[i] += math.comb(k, m) * y**m * (1 - y) ** (k - m) * (m / k) ** q
                down[i] += math.comb(k, m) * (1 - y) ** m * y ** (k - m) * (m / k) ** q
        return DEGREES / (DEGREES @ CHANCES) * ((1 - x) * up - x * down) + noise * (0.5 - x)

    x = np.full(3, start, complex)
    return scipy.integrate.solve_ivp(drift, (0, time), x, "DOP853", max_step=0.2).y[:, -1]


def test_the_rate_equation_of_a_rule_is_right_for_every_class_and_time():
    classes = jv.DegreeDistribution(DEGREES, CHANCES, 1000)
    times = [0.0, 1.0, 4.0]
    found = jv.hmf.solve(classes, jv.Fitness(1.0), times, 0.3, rule=jv.QVoter(2.5), noise=0.1)
    truth = [q_voter_shares(2.5, 0.3, 0.1, time).real for time in times]
    np.testing.assert_allclose(found, truth, atol=1e-6)


def test_the_rate_equation_of_a_rule_has_the_right_slopes_from_any_start():
    classes = jv.DegreeDistribution(DEGREES, CHANCES, 1000)

    def share(numbers, time):
        q, start, noise = numbers
        path = jv.hmf.solve(classes, jv.Fitness(1.0), [time], start, rule=jv.QVoter(q), noise=noise)
        return path[0, 0], path[0, 0]

    slopes_and_share = jax.jit(jax.jacfwd(share, has_aux=True))
    for *numbers, time in [
        (2.5, 0.3, 0.1, 4.0),
        (2.0, 0.5, 0.3, 10.0),  # an even start
        (1.0, 0.5, 0.0, 30.0),
        (2.0, 0.0, 0.0, 10.0),  # a consensus
        (1.0, 1.0, 0.0, 10.0),
        (0.5, 1e-5, 0.0, 10.0),  # a small share that takes off
    ]:
        # A tiny imaginary step gives a derivative without cancellation.
        stepped = np.array([q_voter_shares(*row, time)[0] for row in numbers + 1e-20j * np.eye(3)])
        slopes, found = slopes_and_share(jnp.array(numbers), time)
        assert found == pytest.approx(stepped[0].real, abs=1e-5)
        np.testing.assert_allclose(slopes, stepped.imag / 1e-20, rtol=1e-3, atol=1e-4)

    (by_q, _, _), _ = slopes_and_share(jnp.array([2.5, 0.3, 0.1]), 4.0)
    truth = q_voter_shares(2.5 + 1e-20j, 0.3, 0.1, 4.0)[0].imag / 1e-20
    assert by_q == pytest.approx(truth, rel=2e-3)

    # Under copying a flat start only relaxes to a half, in steps that stability limits.
    for start in (0.1, 0.3, 0.8):
        (_, *slopes), _ = slopes_and_share(jnp.array([1.0, start, 1e-4]), 1e4)
        np.testing.assert_allclose(slopes, np.exp(-1) * np.array([1, (0.5 - start) * 1e4]), 1e-3)

    with pytest.raises(Exception, match="unstable fixed point"):
        jax.block_until_ready(slopes_and_share(jnp.array([2.0, 0.5, 0.0]), 300.0))


def test_rounding_does_not_push_a_rule_off_an_unstable_fixed_point():
    classes = jv.DegreeDistribution([3, 40, 700], [0.9, 0.09, 0.01], 10_000)

    def late(start, rule):
        return jv.hmf.solve(classes, jv.Voter(), [300.0], start, rule=rule)

    np.testing.assert_allclose(late(0.5, jv.Majority()), 0.5)
    np.testing.assert_allclose(late(0.501, jv.Majority()), 1)
    np.testing.assert_allclose(late(0.0, jv.QVoter(0.5)), 0)


def test_a_rule_amplifies_a_tiny_share_at_the_right_rate():
    classes = jv.DegreeDistribution(DEGREES, CHANCES, 1000)
    found = jv.hmf.solve(classes, jv.Fitness(1.0), [10.0], 1e-10, rule=jv.QVoter(0.5))[0, 0]
    assert found == pytest.approx(q_voter_shares(0.5, 1e-10, 0.0, 10.0)[0].real, rel=1e-5)
