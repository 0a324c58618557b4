"""`simulate(changes=True)`: the log is that of the very chains which the ensemble describes."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from reference import GRAPHS, LEVEL, network, rates

import jaxvoter as jv

DATA = Path(__file__).parents[1] / "data"
TIMES = [0.5, 2.0]


@pytest.fixture(scope="module")
def runs():
    net = network("directed-weighted")
    return jv.simulate(net, jv.Moran(), key=0, chains=2000, changes=True, final_state=True)


@pytest.mark.parametrize(
    "options",
    [
        {"rule": jv.QVoter(1.5), "noise": 0.2, "zealots": {3: 1}},
        {"initial": jv.Shares([0.2, 0.3, 0.5]), "schedule": "parallel"},
    ],
    ids=["rule", "parallel"],
)
@pytest.mark.unoptimised
def test_the_changes_lead_through_the_states_that_were_observed(options):
    net = jv.ucm(200, 2.5)
    how = {"key": 1, "chains": 40, "save_at": TIMES, "max_time": 30.0, "observe": lambda s: s}
    runs = jv.simulate(net, jv.Voter(), changes=True, final_state=True, **how, **options)
    changes = runs.changes
    assert len(changes) > 2**15  # so that chains run on from one compiled call into the next
    np.testing.assert_array_equal(changes.states_at(TIMES), runs.trajectory.observed)
    np.testing.assert_array_equal(changes.states_at([30])[:, 0], runs.final_state)
    np.testing.assert_allclose(changes.until, runs.time, rtol=1e-5)
    assert np.all(np.diff(changes.time)[np.diff(changes.run) == 0] > 0)


def test_a_chain_ends_with_the_change_that_brings_consensus(runs):
    assert runs.method == "forward"
    assert (runs.time == 0).any()  # these began in consensus, and have no change
    np.testing.assert_allclose(runs.changes.until, runs.time, rtol=1e-5)
    np.testing.assert_array_equal(runs.changes.states_at([1e9])[:, 0], runs.final_state)


def test_the_waits_between_changes_have_the_rate_of_their_state(runs):
    c = rates(*GRAPHS["directed-weighted"], "moran")
    changes = runs.changes
    scaled = []
    for run, state in enumerate(changes.initial.copy()):
        before = 0
        for i in np.flatnonzero(changes.run == run):
            scaled.append((changes.time[i] - before) * c[state[:, None] != state].sum())
            before = changes.time[i]
            state[changes.node[i]] = changes.opinion[i]
    assert scipy.stats.kstest(scaled, "expon").pvalue > LEVEL


@pytest.mark.parametrize("chains", [2000, 10**9])
def test_changes_that_exceed_the_memory_are_refused(chains):
    net = network("directed-weighted")
    with pytest.raises(ValueError, match="The changes need more than .* memory="):
        jv.simulate(net, jv.Moran(), key=0, chains=chains, changes=True, memory=100_000)


def test_the_dual_has_no_changes():
    with pytest.raises(ValueError, match="dual cannot give the changes"):
        jv.simulate(network("undirected"), jv.Voter(), key=0, changes=True, method="dual")


def test_stored_changes_come_back_whole(runs, tmp_path):
    runs.save(tmp_path / "runs.npz")
    for again in (jv.Ensemble.load(tmp_path / "runs.npz"), pickle.loads(pickle.dumps(runs))):
        for name, values in vars(runs.changes).items():
            np.testing.assert_array_equal(getattr(again.changes, name), values, strict=True)

    with np.load(tmp_path / "runs.npz") as archive:
        entries = dict(archive)
    assert entries["jaxvoter_runs_format"] == 2
    np.savez(tmp_path / "bad.npz", **entries | {"changes.node": -entries["changes.node"]})
    with pytest.raises(ValueError, match="changes.node does not fit"):
        jv.Ensemble.load(tmp_path / "bad.npz")


def test_archive_format_2_still_opens():
    runs = jv.Ensemble.load(DATA / "runs-format-2.npz")
    assert runs.changes.initial.shape == (3, 20)
    np.testing.assert_array_equal(runs.changes.states_at([2.0])[:, 0], runs.final_state)
