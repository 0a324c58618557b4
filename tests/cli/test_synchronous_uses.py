"""Synchronous updates in fits, plots, the command and studies. Their law is tested elsewhere."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import GRAPHS, SynchronousChain, assert_close, assert_mean, network, rates

import jaxvoter as jv

AT_ONCE = {"update": "synchronous"}


@pytest.mark.parametrize("kind", ["times", "trajectory", "states"])
def test_a_fit_refuses_the_runs(kind):
    net = network("undirected")
    surveys = {"save_at": [0, 1, 2], "observe": lambda state: state}
    runs = jv.simulate(net, jv.Voter(), key=0, **surveys, **AT_ONCE)
    with pytest.raises(ValueError, match="synchronous"):
        jv.Observation(net, **{kind: runs})


def test_a_histogram_has_even_bins_of_whole_steps_and_no_theory():
    net = jv.ucm(300, 2.5)
    runs = jv.simulate(net, jv.Voter(), key=0, **AT_ONCE)
    ax = jv.plot.consensus_times(runs, net, jv.Voter(), ax=Figure().subplots())
    assert not ax.lines
    edges = ax.patches[0].get_data().edges
    np.testing.assert_array_equal(edges % 1, 0.5)
    assert np.ptp(np.diff(edges)) <= 2


def test_the_command(command, tmp_path):
    (tmp_path / "edges.txt").write_text("0 1\n0 2\n0 3\n1 2\n3 4\n")
    line = "simulate edges.txt --update synchronous --chains 4000 --json --out runs.npz"
    line += " --max-time 333 --time-unit 0.5 --plot runs.png"
    printed, _ = command(line).communicate()
    runs = jv.Ensemble.load(tmp_path / "runs.npz")
    assert runs.record["options"] == {"update": "synchronous"}
    assert_mean(
        runs.time / 0.5, SynchronousChain(rates(*GRAPHS["undirected"], "voter")).mean_time(0.5)
    )
    assert not np.any(runs.trajectory.times % 0.5)
    assert not json.loads(printed).get("theory")


def test_a_study_has_an_axis_of_updates(tmp_path):
    (tmp_path / "edges.txt").write_text("0 1\n0 2\n0 3\n1 2\n3 4\n")
    study = {"network": {"file": str(tmp_path / "edges.txt")}, "model": {"name": "voter"}}
    study |= {"chains": 2000, "update": ["asynchronous", "synchronous"]}
    rows = jv.sweep(study, tmp_path / "out", progress=False).summary
    assert [row["update"] for row in rows] == study["update"]
    for row in rows:
        truth = jv.exact.consensus_time(network("undirected"), jv.Voter(), update=row["update"])
        assert_close(jv.Estimate(row["time"], row["time_stderr"]), truth)

    del study["update"]
    assert jv.sweep(study, tmp_path / "out", progress=False).computed == 0
