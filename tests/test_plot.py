"""What the pictures show. The tests read it back from the axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import network

import jaxvoter as jv
from jaxvoter._cli import main

pytestmark = pytest.mark.unoptimised

NET = network("undirected")


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_flat_curve_looks_flat(ax):
    low, high = jv.plot.exit_probability(NET, jv.Fitness(1.0), ax=ax).get_ylim()
    assert low < 0.2 / 1.4
    assert high > 0.2 * 1.4


def test_under_selection_each_winner_has_its_own_histogram(ax):
    runs = jv.simulate(NET, jv.Moran(), key=0, initial=jv.Exactly(1), selection=2.0)
    patches = jv.plot.consensus_times(runs, ax=ax).patches
    assert len(patches) == 2
    for opinion, patch in enumerate(patches):
        heights, edges, _ = patch.get_data()
        middle = (heights * np.diff(np.log10(edges))) @ np.log10(edges[1:] * edges[:-1]) / 2
        assert middle == pytest.approx(np.log10(runs.time[runs.winner == opinion]).mean(), abs=0.05)


def test_trajectories_have_bands_and_runs_cut_off_are_explained(ax):
    runs = jv.simulate(NET, jv.Voter(), key=0, chains=100, noise=1.0, save_at=[0, 1])
    band = jv.plot.trajectories(runs, ax=ax).collections[-2].get_paths()[0].vertices
    error = runs.trajectory.conserved[:, 1, 1].std(ddof=1) / 10
    assert np.ptp(band[band[:, 0] == 1, 1]) == pytest.approx(4 * error, rel=1e-4)
    assert "100 runs were cut off" in jv.plot.consensus_times(runs, ax=ax).texts[0].get_text()


def test_a_noisy_run_is_drawn_as_a_trajectory(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    line = "simulate --star 5 --noise 0.01 --max-time 100 --chains 20 --plot"
    assert main([*line.split(), str(tmp_path / "noise.png")]) == 0
    _, ax = figures[0].axes
    assert ax.lines[0].get_xdata()[[0, -1]].tolist() == [0, 100]


def test_two_starts_on_one_network_are_told_apart_in_the_legend(ax):
    table = jv.DegreeDistribution.power_law(1e4, 2.2)
    seen = []
    for share in (0.5, 0.1):
        mean = jv.hmf.consensus_time(table, jv.Fitness(1.0), share)
        seen.append(jv.Observation(table, mean=mean, stderr=mean / 20, initial=share))
    _, labels = jv.plot.fit(jv.fit(jv.Fitness(0.0), seen), ax=ax).get_legend_handles_labels()
    assert labels[:2] == ["observation 1: 10,000 nodes", "observation 2: 10,000 nodes"]


def test_a_restricted_mean_is_labelled_as_one(ax):
    table = jv.DegreeDistribution.power_law(1e4, 2.2)
    seen = jv.Observation(table, [900, 2000, 3000, 3000], finished=[1, 1, 0, 0])
    assert "min(T, deadline)" in jv.plot.fit(jv.fit(jv.Fitness(0.0), [seen]), ax=ax).get_ylabel()


def test_the_axes_of_a_narrow_series_grow_for_the_next(ax):
    for size, time in ((100, 300.0), (2000, 10.0)):
        jv.plot.scaling([size], jv.Estimate(np.array([time]), np.ones(1)), ax=ax)
    assert ax.get_xlim()[0] < 100 < 2000 < ax.get_xlim()[1]
    assert ax.get_ylim()[0] < 10 < 300 < ax.get_ylim()[1]


def test_times_in_the_users_unit_are_not_called_sweeps(ax):
    runs = jv.simulate(NET, jv.Voter(), key=0, chains=20, time_unit=64, save_at=[64, 128])
    assert "time units" in jv.plot.trajectories(runs, ax=ax).get_xlabel()
