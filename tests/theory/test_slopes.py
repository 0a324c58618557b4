"""Derivatives of the equations that are solved in adaptive steps.

The hard starts are the fixed points. Their values are right after steps of any length.
"""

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
