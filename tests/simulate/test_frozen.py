"""Chains that come to rest short of consensus, in every loop that can tell."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest
from reference import GRAPHS, RULES, Chain, assert_close, assert_frequencies, network, rates

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

DATA = Path(__file__).parents[1] / "data"
CHAINS = 6000
ONE_WAY = [[1, 1], [0, 1]]
CASCADE = jv.Threshold(0.5, down=np.inf)
# The pairs 0-1 and 3-4 each keep their opinion, and node 2 hears all four.
BLINKER = nx.DiGraph([(0, 1), (1, 0), (0, 2), (1, 2), (3, 4), (4, 3), (3, 2), (4, 2)])


def cold(i, own, x, k):
    tie = 1 / (1 + np.exp([0.6, -0.6]))
    return tie if np.isclose(x[0], x[1]) else (x > 0.5).astype(float)


def assert_law_of_freezing(runs, chain, initial, horizon=np.inf):
    """The joint law of when a chain froze and in which state, or that it did not."""
    edges = np.array([0, 0.3, 1, 2, 4, min(horizon, 1e4)])
    is_frozen = np.diag(chain.generator) == 0
    by_then = np.array([chain.at(initial, time) * is_frozen for time in edges])
    chances = np.diff(by_then, axis=0, prepend=0)

    froze = np.isfinite(runs.frozen_at)
    states = [chain.number[tuple(state)] for state in runs.final_state[froze]]
    counts = np.zeros(chances.shape)
    np.add.at(counts, (np.searchsorted(edges, runs.frozen_at[froze]), states), 1)
    assert_frequencies([*counts.ravel(), np.sum(~froze)], [*chances.ravel(), 1 - chances.sum()])

    assert np.array_equal(runs.time, np.where(runs.finished, runs.frozen_at, horizon))
    assert np.array_equal(runs.finished, runs.winner >= 0)
    np.testing.assert_allclose(runs.final_shares[:, 1], np.mean(runs.final_state == 1, axis=1))


@pytest.mark.parametrize("method", ["forward", "active", "switching"])
@pytest.mark.parametrize("horizon", [np.inf, 5.0])
def test_when_and_where_a_threshold_freezes(method, horizon):
    ours, plain = RULES["threshold"]
    run = {"key": 1, "chains": CHAINS, "initial": 0.3, "final_state": True, "max_time": horizon}
    runs = jv.simulate(network("undirected"), jv.Moran(), rule=ours, method=method, **run)
    chain = Chain(rates(*GRAPHS["undirected"], "moran"), rule=plain)
    assert_law_of_freezing(runs, chain, 0.3, horizon)
    assert 0 < runs.finished.sum() < np.isfinite(runs.frozen_at).sum()


@pytest.mark.parametrize("method", ["forward", "active"])
@pytest.mark.parametrize(
    "options",
    [
        {"zealots": {0: 1, 3: 0}},
        {"adoption": [[1, 1, 0], [1, 1, 0], [0, 0, 1]]},
        {"adoption": ONE_WAY, "noise": 0.3, "noise_shares": [0, 1]},
    ],
    ids=["zealots", "adoption", "one-way noise"],
)
def test_copying_freezes_too(options, method):
    opinions = len(options.get("adoption", ONE_WAY))
    # With noise, a start at which no arc can fire shows that the test looks at the nodes too.
    start = [0] * 5 if "noise" in options else [0, 1, 0, opinions - 1, 1]
    run = {"key": 2, "chains": CHAINS, "initial": start, "final_state": True, "max_time": 5.0}
    runs = jv.simulate(network("weighted"), jv.Voter(), method=method, **run, **options)
    chain = Chain(rates(*GRAPHS["weighted"], "voter"), opinions, **options)
    assert_law_of_freezing(runs, chain, start, 5.0)
    assert np.isfinite(runs.frozen_at).mean() > 0.3
    assert not runs.finished.any()


@pytest.mark.parametrize("graph", ["undirected", "weighted"])
def test_glauber_at_zero_temperature(graph):
    rule = jv.Glauber(np.inf, field=0.3)
    run = {"key": 3, "chains": CHAINS, "final_state": True}
    runs = jv.simulate(network(graph), jv.Voter(), rule=rule, **run)
    chain = Chain(rates(*GRAPHS[graph], "voter"), rule=cold)
    assert runs.method == "active"
    assert_law_of_freezing(runs, chain, 0.5)
    ones_win = chain.at(0.5, 1e4)[-1]
    assert_close(runs.exit_probability, ones_win)
    assert jv.exact.exit_probability(network(graph), jv.Voter(), rule=rule) == pytest.approx(
        ones_win
    )


@pytest.mark.parametrize(
    ("beta", "shares", "chance"),
    [(np.inf, [0.4, 0.6], 1), (-np.inf, [0.4, 0.6], 0), (np.inf, [0.5, 0.5000001], 0.5)],
)
def test_an_infinite_beta_has_no_nan(beta, shares, chance):
    def of_one(field):
        return jv.Glauber(beta, field).probabilities(0, jax.numpy.array(shares), 4.0)[1]

    value, slope = jax.value_and_grad(of_one)(0.0)
    assert value == chance
    assert slope == 2 * chance * (1 - chance)


@pytest.mark.parametrize("method", ["forward", "active"])
def test_a_very_cold_chain_is_not_frozen(method):
    run = {"key": 0, "chains": 3, "initial": 1.0, "max_time": 10.0, "method": method}
    runs = jv.simulate(network("undirected"), jv.Voter(), rule=jv.Glauber(50.0), **run)
    assert np.all(runs.frozen_at == np.inf)


@pytest.mark.parametrize(("method", "horizon"), [("forward", None), ("auto", None), ("auto", 1e20)])
def test_a_chain_that_never_freezes_is_given_up(method, horizon):
    run = {"key": 0, "initial": [1, 1, 0, 0, 0], "rule": jv.Majority(), "method": method}
    with pytest.raises(ValueError, match="no sign of freezing.*max_time"):
        jv.simulate(BLINKER, jv.Voter(), chains=100_000, threads=1, max_time=horizon, **run)


def test_a_far_horizon_counts_as_none_although_few_nodes_blink():
    """It is 5e11 changes away, which would take hours."""
    graph = nx.disjoint_union(BLINKER, nx.empty_graph(195, nx.DiGraph))
    run = {"key": 0, "chains": 1, "initial": np.arange(200) < 2, "rule": jv.Majority()}
    with pytest.raises(ValueError, match="no sign of freezing"):
        jv.simulate(graph, jv.Voter(), max_time=1e12, method="active", **run)


def test_the_active_loop_gives_up_only_on_a_horizon_that_is_out_of_reach():
    run = {"key": 0, "chains": 1, "zealots": {0: 0, 4: 1}, "method": "active"}
    runs = jv.simulate(nx.path_graph(5), jv.Voter(), max_time=5e6, **run)
    assert runs.time == 5e6
    assert runs.events > 2**21
    with pytest.raises(ValueError, match="horizon within reach"):
        jv.simulate(nx.path_graph(5), jv.Voter(), max_time=1e14, **run)


def test_the_forward_loops_events_do_not_count_as_changes_that_lead_nowhere():
    """A cascade whose nodes change one at a time, after a stint of ten million events."""
    size = 200_000
    path = jv.Network.from_edges(np.column_stack([np.arange(size - 1), np.arange(1, size)]))
    start = np.arange(size) < size / 2
    run = {"key": 0, "chains": 1, "initial": start, "rule": CASCADE, "method": "switching"}
    runs = jv.simulate(path, jv.Voter(), **run)
    assert runs.finished.all()
    assert runs.events.min() > 1e7


def test_under_a_trace_it_comes_back_void():
    def chain(start):
        run = {"key": 0, "initial": start, "rule": jv.Majority(), "final_state": True}
        return jv.run_chain(BLINKER, jv.Voter(), **run)

    ends = jax.vmap(chain)(np.array([[1, 1, 0, 0, 0], [1, 1, 0, 1, 1]]))
    assert np.isfinite(ends.frozen_at).tolist() == [False, True]
    assert ends.final_state.tolist() == [[-1] * 5, [1] * 5]


def test_cascades_over_traced_thresholds_on_a_network_in_pieces():
    graph = nx.disjoint_union(nx.path_graph(4), nx.empty_graph(3))

    def chain(up):
        rule = jv.Threshold(up, down=np.inf)
        return jv.run_chain(graph, jv.Voter(), key=0, initial=jv.Seeds([0]), rule=rule)

    ends = jax.vmap(chain)(np.array([0.5, 0.6]))
    np.testing.assert_allclose(ends.final_shares[:, 1], [4 / 7, 1 / 7])
    assert ends.frozen_at[1] == 0 < ends.frozen_at[0] < np.inf
    assert np.all(ends.time == np.inf)
    assert ends.events.tolist() == [3, 0]


@pytest.mark.parametrize("options", [{"rule": CASCADE}, {"zealots": {0: 1, 3: 0}}])
def test_lockstep_finds_the_same_frozen_states(options):
    run = {"key": 4, "chains": 30, "max_time": 6.0, "method": "forward", **options}
    one, other = (
        jv.simulate(network("undirected"), jv.Voter(), schedule=schedule, **run)
        for schedule in ("sequential", "lockstep")
    )
    assert np.isfinite(one.frozen_at[~one.finished]).any()
    np.testing.assert_allclose(one.frozen_at, other.frozen_at, rtol=1e-5)
    np.testing.assert_array_equal(one.final_shares, other.final_shares)


def test_a_loop_that_cannot_tell_says_nothing():
    pieces = nx.disjoint_union(nx.path_graph(2), nx.path_graph(2))
    run = {"key": 0, "chains": 20, "method": "dual"}
    assert jv.simulate(pieces, jv.Voter(), max_time=50.0, **run).frozen_at is None
    joined = jv.simulate(nx.path_graph(4), jv.Voter(), max_time=2.0, **run)
    assert np.array_equal(joined.frozen_at, np.where(joined.finished, joined.time, np.inf))


def cascades(**arguments):
    run = {"key": 5, "chains": 50, "initial": jv.Exactly(1), "rule": CASCADE, "time_unit": 60}
    return jv.simulate(network("undirected"), jv.Voter(), **run, **arguments)


def test_the_last_change_in_a_log_is_when_it_froze():
    runs = cascades(changes=True)
    last = np.zeros(len(runs))
    np.maximum.at(last, runs.changes.run, runs.changes.time)
    np.testing.assert_allclose(runs.frozen_at, last, rtol=1e-5)
    np.testing.assert_array_equal(runs.changes.until, last)


def test_estimates_of_frozen_runs():
    runs = cascades()
    assert runs.exit_probability.value == runs.finished.mean() < 1
    assert runs.fixation_time().value == pytest.approx(runs.time[runs.finished].mean())
    assert f"{np.sum(~runs.finished)} frozen" in repr(runs)
    for name in ("consensus_time", "restricted_time"):
        with pytest.raises(ValueError, match="froze short of consensus"):
            getattr(runs, name)
    with pytest.raises(ValueError, match="froze short of consensus"):
        jv.Observation(network("undirected"), runs)


def test_a_sweep_gives_the_chance_of_a_full_cascade(tmp_path):
    (tmp_path / "net.txt").write_text("a b\nb c\nc d\nd e\nd f\n")
    study = 'chains = 600\n[[network]]\nfile = "net.txt"\n[[model]]\nname = "voter"\n'
    study += '[[rule]]\nname = "threshold"\nup = 0.5\ndown = inf\n[[initial]]\nexactly = 1\n'
    (tmp_path / "study.toml").write_text(study)
    (row,) = jv.sweep(tmp_path / "study.toml", tmp_path / "out").summary
    # Only a cascade from node d reaches all.
    assert row["time"] is None
    assert abs(row["exit_probability"] - 1 / 6) < 5 * row["exit_stderr"]


def test_frozen_runs_are_stored_whole(tmp_path):
    runs = cascades()
    runs.save(tmp_path / "runs.npz")
    runs.to_csv(tmp_path / "runs.csv")
    assert np.load(tmp_path / "runs.npz")["jaxvoter_runs_format"] == 2
    archived = jv.Ensemble.load(tmp_path / "runs.npz")
    np.testing.assert_array_equal(archived.final_shares, runs.final_shares)
    for stored in (
        archived,
        jv.Ensemble.load(tmp_path / "runs.csv"),
        pickle.loads(pickle.dumps(runs)),
    ):
        np.testing.assert_array_equal(stored.time, runs.time)
        np.testing.assert_array_equal(stored.frozen_at, runs.frozen_at)


def test_the_sample_of_the_second_csv_format_opens():
    runs = jv.Ensemble.load(DATA / "runs-format-2.csv")
    assert runs.time.tolist() == [np.inf, 1.5, np.inf]
    assert runs.frozen_at.tolist() == [0, 1.5, 0.25]
    assert runs.exit_probability.value == 1 / 3


def test_the_command_reports_how_many_froze_and_with_what_shares(tmp_path):
    (tmp_path / "net.txt").write_text("a b\nb c\nc d\nd e\nd f\n")
    command = [sys.executable, "-m", "jaxvoter", "simulate", str(tmp_path / "net.txt")]
    command += ["--rule", "threshold", "--up", "0.5", "--down", "inf", "--seeds", "a"]

    def printed(*flags):
        return subprocess.run([*command, *flags], capture_output=True, text=True, check=True).stdout

    text = printed()
    assert "1,000 frozen short of consensus" in text
    assert "0.5 ± 0 hold 0, 0.5 ± 0 hold 1" in text
    report = json.loads(printed("--json"))
    assert report["frozen"] == 1000
    assert report["final_shares"]["value"] == [0.5, 0.5]
    # Nodes b and c change in turn, each after a mean time of 1.
    assert abs(report["frozen_at"]["value"] - 2) < 5 * report["frozen_at"]["stderr"]
