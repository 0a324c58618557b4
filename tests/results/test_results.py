"""Estimates that own up to few samples, and ensembles on disk."""

import pickle
import re
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.stats
from reference import GRAPHS, Chain, assert_close, assert_joint_law, network, rates

import jaxvoter as jv
from jaxvoter._results.estimates import Probability

pytestmark = pytest.mark.unoptimised

NET, DATA = network("undirected"), Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("chance", [1e-4, 0.002, 0.02, 0.5, 0.995])
def test_the_interval_of_a_probability_holds_at_any_count(chance):
    intervals = np.array([Probability.of_outcomes(np.arange(200) < k).interval for k in range(201)])
    covers = (intervals[:, 0] <= chance) & (chance <= intervals[:, 1])
    assert scipy.stats.binom.pmf(np.arange(201), 200, chance) @ covers >= 0.95
    assert intervals[0] == pytest.approx((0, 1 - 0.025 ** (1 / 200)))


def test_rare_starts_give_no_false_certainty():
    def run(initial, chains):
        return jv.simulate(NET, jv.Voter(), key=0, initial=initial, chains=chains)

    none = run(1e-12, 1000)
    assert "0 of 1,000 chains; 95% interval 0 to 0.0037" in str(none.exit_probability)
    assert none.exit_probability.stderr > 0
    assert none.consensus_time.stderr == np.inf
    assert "began in consensus" in repr(none)
    assert str(run(0.0, 10).consensus_time) == "0 ± 0"
    assert re.search(r"rests on about \d chain", str(run(jv.Exactly(2), 8).consensus_time))
    assert run(0.5, 1000).consensus_time.note is None


@pytest.mark.parametrize(
    ("initial", "options"), [([1, 0, 0, 0, 0], {"selection": 2.0}), ([0, 1, 2, 2, 0], {})]
)
def test_fixation_times_match_the_full_chain(initial, options):
    adoption = [[1, 2], [1, 1]] if options else None
    chain = Chain(rates(*GRAPHS["undirected"], "moran"), max(initial) + 1, adoption=adoption)
    runs = jv.simulate(NET, jv.Moran(), key=0, chains=20_000, initial=initial, **options)
    for opinion in set(initial):
        wins = chain._solve(chain.generator[chain.open, chain.number[(opinion,) * 5]])
        law = chain.law(initial)[chain.open]
        truth = law @ chain._solve(wins) / (law @ wins)
        exact = jv.exact.consensus_time(NET, jv.Moran(), initial, winner=opinion, **options)
        assert exact == pytest.approx(truth)
        assert_close(runs.fixation_time(opinion), truth)
    with pytest.raises(ValueError, match="won none"):
        runs.fixation_time(7)
    with pytest.raises(ValueError, match="cannot win"):
        jv.exact.consensus_time(NET, jv.Moran(), initial, winner=7, **options)


def test_a_chance_for_each_node():
    chances, chain = np.array([0.9, 0, 0.2, 1, 0.1]), Chain(rates(*GRAPHS["undirected"], "moran"))
    runs = jv.simulate(NET, jv.Moran(), key=0, chains=20_000, initial=chances)
    assert_joint_law(runs, chain, chances)
    assert np.array_equal(jv.Observation(NET, runs).initial, chances)
    mean = jv.dual.consensus_time(NET, jv.Moran(), chances, key=0, chains=20_000)
    assert_close(mean, chain.mean_time(chances))
    key = jax.random.fold_in(jax.random.key(0), 3)
    traced = jax.jit(lambda x: jv.run_chain(NET, jv.Moran(), key=key, initial=x))
    assert float(traced(chances).time) == pytest.approx(runs.time[3], rel=1e-5)
    assert not traced(2 * chances).finished


def assert_same(first, second):
    assert first.record == second.record
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second)):
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("options", [{}, {"save_at": [0, 1], "final_state": True, "max_time": 2}])
def test_everything_is_saved(options, tmp_path):
    runs = jv.simulate(NET, jv.Voter(), key=0, chains=5, **options)
    runs.save(tmp_path / "runs")
    assert_same(jv.Ensemble.load(tmp_path / "runs"), runs)
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


def test_archive_format_1_still_opens():
    runs = jv.Ensemble.load(DATA / "runs-format-1.npz")
    assert runs.trajectory.by_degree.shape[:2] == (4, 3)
    np.testing.assert_allclose(runs.trajectory.shares[:, -1, 1], runs.final_state.mean(axis=1))
    (seen,) = jv.read_observations(DATA / "runs-format-1.npz")
    assert (seen.net.num_nodes, seen.times.tolist()) == (64, runs.time.tolist())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"jaxvoter_runs_format": 3}, "later jaxvoter"),
        ({"jaxvoter_runs_format": None}, "not written by"),
        ({"time": np.array([{}] * 4)}, "damaged"),
        ({"time": np.ones(3)}, "time does not fit"),
        ({"trajectory.shares": None}, "lacks the entry"),
        ({"record": "[]"}, "record is damaged"),
    ],
)
def test_other_archives_are_refused(change, message, tmp_path):
    with np.load(DATA / "runs-format-1.npz") as sample:
        entries = {k: v for k, v in (dict(sample) | change).items() if v is not None}
    np.savez(tmp_path / "runs.npz", **entries)
    with pytest.raises(ValueError, match=f"runs.npz: .*{message}"):
        jv.Ensemble.load(tmp_path / "runs.npz")


def test_an_archive_cut_short_is_refused(tmp_path):
    (tmp_path / "runs.npz").write_bytes((DATA / "runs-format-1.npz").read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut short"):
        jv.Ensemble.load(tmp_path / "runs.npz")


def test_an_ensemble_pickled_by_the_first_release_still_loads(tmp_path):
    runs = pickle.loads((DATA / "ensemble-0.1.0.pickle").read_bytes())
    assert (type(runs), runs.record["versions"]["jaxvoter"]) == (jv.Ensemble, "0.1.0")
    np.testing.assert_allclose(runs.trajectory.shares[:, -1, 1], runs.final_state.mean(axis=1))
    runs.save(tmp_path / "runs.npz")
    assert_same(jv.Ensemble.load(tmp_path / "runs.npz"), runs)


def test_an_estimate_takes_a_format():
    assert f"{jv.Estimate(30.151, 0.744):.2f}" == "30.15 ± 0.74"
    assert f"{jv.Estimate(np.float32(0.25), 0.5):.0%}" == "25% ± 50%"
    assert (
        f"{jv.Estimate(np.array([1.0, 2.0]), np.array([0.1, 0.2])):.1f}" == "[1.0 2.0] ± [0.1 0.2]"
    )
    assert f"{jv.Estimate(30.151, 0.744)}" == "30.15 ± 0.74"
    assert f"{jv.Estimate(30.151, 0.744):>14}" == "  30.15 ± 0.74"
    assert f"{jv.Estimate(30.151, 0.744):+.1f}" == "+30.2 ± 0.7"


def test_an_estimate_can_be_scaled_and_shifted_and_keeps_its_interval_and_note():
    plain = jv.Estimate(3000.0, 20.0)
    for scaled in (plain / 1000, plain * 1e-3, np.float64(1e-3) * plain, (plain + 1000) / 1e3 - 1):
        assert (scaled.value, scaled.stderr) == pytest.approx((3, 0.02))
    assert (plain - np.uint8(3)).value == 2997
    rare = Probability.of_outcomes(np.arange(1000) < 2)
    low, high = rare.interval
    assert (1 - rare).interval == pytest.approx((1 - high, 1 - low))
    assert "2 of 1,000 chains" in f"{100 * rare:.1f}"
    with pytest.raises(TypeError, match="correlated"):
        plain / plain


def test_public_objects_print_their_values():
    net = jv.Network.from_edges([(0, 1), (1, 2)])
    assert repr(jv.Exactly(1)) == "Exactly(1)"
    assert repr(jv.Shares([0.25, 0.75])) == "Shares([0.25, 0.75])"
    assert repr(jv.Seeds(["a", 2])) == "Seeds(['a', 2])"
    table = jv.DegreeDistribution([2, 6], [3, 1], 100)
    assert repr(table) == "DegreeDistribution(degrees=[2, 6], num_nodes=100)"
    options = {"rule": jv.QVoter(2), "noise": 0.1, "zealots": {0: 1}, "max_time": 1.5}
    runs = jv.simulate(net, jv.Voter(), key=0, chains=2, save_at=[0, 1], **options)
    assert "Voter(), rule=QVoter(q=2, epsilon=0), noise=0.1, 1 zealot, forward" in repr(runs)
    assert repr(runs.trajectory).startswith("Trajectory(times=[0, 1], degrees=[1, 2], shares=[[[")

    def chain(key):
        return jv.run_chain(net, jv.Voter(), key=key, final_state=True, **options)

    told = "Chain(forward, time=1.5, winner=-1, finished=False, frozen_at=inf, final_state=[1, "
    assert repr(chain(0)).startswith(told)
    while_traced = []
    jax.eval_shape(lambda key: while_traced.append(repr(chain(key))), jax.random.key(0))
    assert "time=<traced>" in while_traced[0]


def test_the_dual_claims_no_certainty_when_its_starts_agreed_by_chance():
    unlikely = jv.dual.consensus_time(NET, jv.Voter(), np.full(NET.num_nodes, 1e-9), key=0)
    assert unlikely.stderr == np.inf
    assert "began in consensus" in unlikely.note

    certain = jv.dual.consensus_time(NET, jv.Voter(), np.zeros(NET.num_nodes), key=0)
    assert certain.stderr == 0
