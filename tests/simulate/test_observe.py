"""The user's own function of the state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

NET = jv.ucm(30, 2.5)
RUN = {"key": 0, "chains": 20, "save_at": [0, 1, 5], "max_time": 5}


def summary(state):
    return {
        "states": state,
        "more": (state @ jnp.asarray(NET.degrees), [state.all(), None]),
        "few bits": state.astype(jnp.bfloat16),
    }


@pytest.mark.parametrize("schedule", ["sequential", "lockstep"])
def test_a_pytree_is_recorded_and_stored(schedule, tmp_path):
    runs = jv.simulate(NET, jv.Voter(), observe=summary, final_state=True, schedule=schedule, **RUN)
    seen = runs.trajectory.observed
    np.testing.assert_array_equal(seen["states"][:, -1], runs.final_state)
    np.testing.assert_allclose(seen["states"].mean(axis=2), runs.trajectory.shares[..., 1], 1e-6)
    np.testing.assert_array_equal(seen["more"][0], seen["states"] @ NET.degrees)
    runs.save(tmp_path / "runs.npz")
    loaded = jv.Ensemble.load(tmp_path / "runs.npz").trajectory.observed
    assert jax.tree.all(jax.tree.map(np.array_equal, loaded, seen))


def test_it_may_close_over_traced_values():
    def observed(scale):
        run = {"key": 0, "save_at": [1, 2], "rule": jv.Majority()}
        path = jv.run_chain(NET, jv.Voter(), observe=lambda s: scale * s.mean(), **run).trajectory
        return path.observed, scale * path.shares[:, 1]

    np.testing.assert_allclose(*jax.jit(jax.vmap(observed))(jnp.array([1.0, 3.0])), rtol=1e-6)


def test_what_cannot_be_observed():
    with pytest.raises(ValueError, match="needs save_at"):
        jv.simulate(NET, jv.Voter(), key=0, observe=summary)
    with pytest.raises(TypeError, match="jax.numpy"):
        jv.simulate(NET, jv.Voter(), observe=np.bincount, **RUN)
    with pytest.raises(ValueError, match="GiB"):
        jv.simulate(NET, jv.Voter(), observe=summary, final_state=True, **RUN | {"chains": 10**7})
