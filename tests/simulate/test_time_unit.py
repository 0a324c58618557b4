"""`time_unit` on a static network changes the unit of every time, and nothing else."""

import jax
import numpy as np
import pytest
from reference import network

import jaxvoter as jv

NET = network("undirected")


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_times_are_scaled_and_a_cut_off_is_exact(method):
    def run(unit):
        setting = {"method": method, "time_unit": unit, "max_time": 3 * unit}
        return jv.simulate(NET, jv.Voter(), key=0, initial=0.3, **setting)

    in_sweeps = run(1)
    scaled = run(0.7)
    assert 0 < scaled.finished.mean() < 1
    assert np.array_equal(scaled.winner, in_sweeps.winner)
    np.testing.assert_allclose(scaled.time, 0.7 * in_sweeps.time, rtol=1e-6)
    assert np.all(scaled.time[~scaled.finished] == np.float32(3 * 0.7))
    assert (scaled.record["time_unit"], "time_unit" in in_sweeps.record) == (0.7, False)


@pytest.mark.unoptimised
def test_trajectories_and_changes_are_in_the_unit_and_noise_stays_per_sweep():
    def run(unit):
        setting = {"time_unit": unit, "save_at": [unit, 2 * unit], "changes": True}
        return jv.simulate(NET, jv.Voter(), key=0, chains=20, noise=0.5, **setting)

    in_sweeps = run(1)
    scaled = run(64)
    assert scaled.trajectory.times.tolist() == [64, 128]
    assert np.array_equal(scaled.trajectory.shares, in_sweeps.trajectory.shares)
    assert np.array_equal(scaled.changes.time, 64 * in_sweeps.changes.time)
    assert np.all(scaled.changes.until == 128)

    seen = jv.Observation(NET, changes=scaled)
    right = jv.log_likelihood(jv.Voter(), seen, noise=0.5, time_unit=64)
    with pytest.warns(UserWarning, match="made with time_unit=64"):
        assert jv.log_likelihood(jv.Voter(), seen, noise=0.5) < right


@pytest.mark.unoptimised
def test_a_traced_unit_scales_a_chain_and_a_bad_one_is_not_run():
    def time(unit):
        return jv.run_chain(NET, jv.Voter(), key=0, initial=jv.Seeds([0]), time_unit=unit).time

    one, sixty, negative = jax.vmap(time)(np.array([1.0, 60, -1]))
    assert (sixty, negative) == (pytest.approx(60 * one), np.inf)
    with pytest.raises(ValueError, match="time_unit must be positive"):
        time(0)
