"""Fits to surveys and through the exact theories of a real network."""

import json

import jax
import networkx as nx
import numpy as np
import pytest
from reference import SIGMAS

import jaxvoter as jv

NET = jv.Network.from_networkx(nx.powerlaw_cluster_graph(300, 3, 0.9, seed=1))
TIMES = np.array([1.0, 2.0, 2.5, 4.0])


def whole(state):
    return state


def surveys(model, chains, missing=0.0, **options):
    run = {"key": 0, "chains": chains, "save_at": TIMES, "max_time": 4, "observe": whole}
    states = jv.simulate(NET, model, **run, **options).trajectory.observed
    return np.where(np.random.default_rng(0).random(states.shape) < missing, -1, states)


def assert_found(result, **truths):
    for name, truth in truths.items():
        assert abs(result.value[name] - truth) < SIGMAS * result.stderr[name] < np.inf, result


def test_noise_and_the_unit_with_three_opinions_and_missing_answers():
    states = surveys(jv.Weighted(1.0), 12, 0.1, noise=0.2, initial=jv.Shares([0.2, 0.3, 0.5]))
    seen = [jv.Observation(NET, states=states, save_at=7 * TIMES)]
    result = jv.fit(jv.Weighted(0.0), seen, time_unit="fit", noise="fit")
    assert_found(result, theta=1, time_unit=7, noise=0.2)
    assert result.stderr["noise"] < 0.05
    assert result.p_value > 1e-6
    slope = jax.grad(result.loss)(result.model, result.time_unit).theta
    assert abs(slope) * result.stderr["theta"] < 0.3


def test_a_wrong_model_and_an_idle_parameter_are_reported():
    seen = [jv.Observation(NET, states=surveys(jv.Fitness(1.5), 10), save_at=TIMES)]
    with pytest.warns(UserWarning, match="reproduces the changes"):
        jv.fit(jv.Weighted(0.0), seen)
    ring = jv.Observation(nx.cycle_graph(300), states=seen[0].states[0], save_at=TIMES)
    with pytest.warns(UserWarning, match="alpha is not identifiable"):
        jv.fit(jv.Fitness(0.0), [ring])


def test_what_cannot_be_fitted():
    chain = jv.Network.from_edges([("a", "b"), ("b", "c")], directed=True)
    seen = [jv.Observation(chain, states=[[0, 0, 1], [0, 1, 1]], save_at=[0, 1])]
    with pytest.raises(ValueError, match="Node 'b' holds opinion 1 at time 1.*noise"):
        jv.fit(jv.Fitness(0.5), seen, bounds={"alpha": (0.1, 1)})
    with pytest.raises(ValueError, match="not pair"):
        jv.fit(jv.Fitness(0.0), seen, using="pair")
    with pytest.raises(TypeError, match="Give it as rule="):
        jv.fit(jv.QVoter(2), seen)


PEOPLE = jv.Network.from_edges([("ann", "bo"), ("bo", "cy")])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("node,time,opinion\nbo,2.5,Yes\nann,0,no\nbo,0,yes\nann,2.5,YES\ncy,2.5,no\n", [0, 2.5]),
        ("Poll\nid;wave 3;age;wave 1\nann;1;30;-1\nbo;1;31;1\ncy;-1;32;NA\n", [1, 3]),
        ("name\t2020-01-01\t2020-02-01\nann\t0\t1\nbo\t1\t1\ncy\t-1\t0\n", [0, 31]),
        ("node;0,5;1,5\nann;a;b\nbo;b;b\ncy;;a\n", [0.5, 1.5]),
    ],
)
def test_tables_long_and_wide(text, times, tmp_path):
    (path := tmp_path / "surveys.csv").write_text(text)
    (seen,) = jv.read_observations(path, PEOPLE)
    assert (seen.states.tolist(), seen.save_at.tolist()) == ([[[0, 1, -1], [1, 1, 0]]], times)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,0,1\nann,0,1\ndee,1,1\n", "line 3: the network has no node 'dee'"),
        ("node,0,1\nann,0,1\nbo,1,1\nann,1,1\n", "line 4: node 'ann' answers one survey twice"),
        ("node,0,1\nann,0,1\nbo,refused,1\n", "line 3: the opinions mix words and numbers"),
        ("node,age1,vote2\nann,30,1\n", "names that differ only in the time"),
        ("node,2020-12,2020-13\nann,0,1\n", "'2020-13' is not a time"),
        ("node,2020-02-30,2020-03-01\nann,0,1\n", "'2020-02-30' is not a time"),
        ("node,1,1.0\nann,0,1\n", "same time"),
        ("node,wave,opinion\nann,0,1\nbo,,0\n", "line 3: '' is not a time"),
    ],
)
def test_faulty_tables(text, message, tmp_path):
    (path := tmp_path / "surveys.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        jv.read_observations(path, PEOPLE)


@pytest.mark.parametrize(
    "text", ["id,time,value\n1,5,0\n2,7,1\n", "name,time,a1,a2\nx,5,0,0\ny,7,1,1\n"]
)
def test_a_table_of_times_is_not_taken_for_surveys(text, tmp_path):
    (path := tmp_path / "times.csv").write_text(text)
    assert jv.read_observations(path, PEOPLE)[0].times.tolist() == [5, 7]


@pytest.mark.unoptimised
def test_the_command(command, tmp_path):
    np.savetxt(tmp_path / "net.txt", NET.edges, "%d")
    table = np.c_[np.arange(300), surveys(jv.Fitness(1.0), 1)[0].T]
    np.savetxt(tmp_path / "polls.csv", table, "%d", ",", header="node,1,2,2.5,4", comments="")
    out, err = command(
        "fit polls.csv --network net.txt --model fitness --noise fit --json --plot fit.png"
    ).communicate()
    found = json.loads(out)
    assert abs(found["value"]["alpha"] - 1) < SIGMAS * found["stderr"]["alpha"]
    assert "4 surveys" in err
    assert (tmp_path / "fit.png").exists()


def test_trajectories_on_a_clustered_network_are_fitted_without_bias():
    run = {"key": 0, "chains": 3000, "save_at": [0, 1, 4], "max_time": 4}
    runs = jv.simulate(NET, jv.Fitness(0.5), initial=(start := 1 * (NET.degrees > 8)), **run)
    result = jv.fit(
        jv.Fitness(0.0), [jv.Observation(NET, trajectory=runs.trajectory, initial=start)], key=0
    )
    assert_found(result, alpha=0.5)
    assert result.stderr["alpha"] < 0.02


def test_times_through_the_meeting_theory():
    mean = jv.meeting.consensus_time(NET, jv.Fitness(1.2))
    seen = [jv.Observation(NET, mean=mean, stderr=mean / 50)]
    result = jv.fit(jv.Fitness(0.5), seen, using="meeting")
    assert result.value["alpha"] == pytest.approx(1.2, abs=0.02)
    assert not any("meeting theory" in note for note in result.notes)


def test_the_meeting_theory_is_judged_at_the_best_fit_as_well_as_at_the_start():
    mean = jv.dual.consensus_time(NET, jv.Weighted(1.0), key=0, chains=1000)
    seen = [jv.Observation(NET, mean=mean.value, stderr=mean.stderr)]
    slower = jv.Weighted(0.0)  # at which the theory is sound
    with pytest.warns(UserWarning, match="At the best fit: .* meeting theory") as warned:
        result = jv.fit(slower, seen, using="meeting", bounds={"theta": (0, 1.5)})
    assert [str(warning.message) for warning in warned] == [result.notes[-1]]
