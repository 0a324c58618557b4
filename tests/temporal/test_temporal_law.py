"""The event loop on temporal networks, against the plain periodic chain."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import (
    ALL_MODELS,
    RULES,
    SNAPSHOT_SWEEPS,
    Chain,
    PeriodicChain,
    assert_close,
    assert_frequencies,
    assert_joint_law,
    assert_mean,
    interval_rates,
    network,
    periodic_chain,
    snapshots,
    temporal,
)

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

CHAINS = 10_000
START = np.array([1, 0, 0, 1, 0])
TIMES = [0.4, 1.15, 1.7, 2.5, 4.0]


def assert_states(states, chain, initial, times):
    """The law of `states` [chain, time, node] at each time."""
    for at_time, time in zip(np.swapaxes(states, 0, 1), times):
        numbers = [chain.number[tuple(state)] for state in at_time.tolist()]
        counts = np.bincount(numbers, minlength=len(chain.states))
        assert_frequencies(counts, chain.at(initial, time))


def whole(state):
    return state


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("name", ["undirected", "weighted"])
@pytest.mark.optimised
def test_times_and_winners_follow_the_full_chain(name, model):
    runs = jv.simulate(temporal(name), ALL_MODELS[model], key=1, chains=CHAINS, initial=0.3)
    assert_joint_law(runs, periodic_chain(name, model), 0.3)


ADOPTION = [[1, 2, 0.5], [1, 1, 0], [0.3, 1, 1]]
NOISE = {"noise": 0.3, "zealots": {1: 0}}


@pytest.mark.parametrize(
    ("name", "model", "rule", "options", "schedule"),
    [
        ("directed", "voter", None, NOISE, "parallel"),
        ("directed-weighted", "moran", None, NOISE | {"adoption": ADOPTION}, "sequential"),
        ("undirected", "fitness", "q-voter", {}, "sequential"),
        ("undirected", "exposure", "threshold", NOISE, "sequential"),
        ("weighted", "moran", "glauber", NOISE, "lockstep"),
        ("weighted", "link", "user", NOISE | {"noise_shares": [0.2, 0.3, 0.5]}, "sequential"),
    ],
)
def test_states_follow_the_full_chain_under_every_option(name, model, rule, options, schedule):
    opinions = 3 if {"adoption", "noise_shares"} & set(options) else 2
    rule, chances = RULES.get(rule, (None, None))

    def trajectory(chains, schedule):
        return jv.simulate(
            temporal(name, unit=60),
            ALL_MODELS[model],
            key=2,
            chains=chains,
            initial=START,
            time_unit=60,
            save_at=60 * np.array(TIMES),
            observe=whole,
            rule=rule,
            schedule=schedule,
            **options,
        ).trajectory

    found = trajectory(2000, "sequential")
    truth = periodic_chain(name, model, opinions=opinions, rule=chances, **options)
    assert_states(found.observed, truth, START, TIMES)
    assert found.conserved is None
    if schedule != "sequential":  # the others are slow on a CPU, and must give the same chains
        assert np.array_equal(trajectory(32, schedule).observed, found.observed[:32])


@pytest.mark.parametrize("unit", [1e-13, 1e-7, 1e-3])
def test_very_short_snapshots_give_the_law_of_their_mean_rates(unit):
    matrices = [interval_rates(graph, "voter") for graph in snapshots("undirected")]
    truth = Chain(np.average(matrices, axis=0, weights=SNAPSHOT_SWEEPS))
    runs = jv.simulate(temporal("undirected", unit), jv.Voter(), key=3, chains=CHAINS, initial=0.3)
    assert_joint_law(runs, truth, 0.3)


@pytest.mark.parametrize("length", [0.01, 1e12])
@pytest.mark.lightly_optimised
def test_one_snapshot_gives_the_static_law_from_any_moment(length):
    net = jv.TemporalNetwork.from_snapshots([network("undirected")], length).starting_at("random")
    truth = Chain(interval_rates(network("undirected").to_networkx(), "voter"))
    assert_joint_law(jv.simulate(net, jv.Voter(), key=4, chains=CHAINS, initial=0.3), truth, 0.3)
    cut = jv.simulate(net, jv.Voter(), key=4, chains=CHAINS, initial=0.3, max_time=2)
    assert_mean(cut.finished, truth.won_by(0.3, 2).sum())


@pytest.mark.lightly_optimised
def test_a_run_starts_at_a_given_moment_or_at_a_random_one():
    matrices = [interval_rates(graph, "voter") for graph in snapshots("undirected")]
    ends = np.cumsum(SNAPSHOT_SWEEPS)

    def chain_from(moment):
        before = np.clip(moment - (ends - SNAPSHOT_SWEEPS), 0, SNAPSHOT_SWEEPS)
        return PeriodicChain(2 * matrices, [*(SNAPSHOT_SWEEPS - before), *before])

    def run(moment, **options):
        net = temporal("undirected").starting_at(moment)
        return jv.simulate(net, jv.Voter(), key=5, chains=4 * CHAINS, initial=0.3, **options)

    assert_joint_law(run(1.5), chain_from(1.5), 0.3)
    chains = [chain_from(moment) for moment in np.arange(0.05, 2.5, 0.1)]
    assert_close(run("random").consensus_time, np.mean([one.mean_time(0.3) for one in chains]))
    early = np.mean([one.won_by(0.3, 1.2).sum() for one in chains])
    assert_mean(run("random", max_time=1.2).finished, early)


def test_a_random_start_waits_for_the_next_contact():
    """Two nodes meet for 1 in every 10, and then agree at rate 100."""
    net = jv.TemporalNetwork.from_contacts([(0, 1)], [0], duration=1, period=10)
    setting = {"key": 5, "chains": CHAINS, "initial": jv.Exactly(1), "time_unit": 0.02}
    times = jv.simulate(net.starting_at("random"), jv.Voter(), **setting).time
    # A start just before the contact's end may miss it, which has a chance of 0.01 in 10.
    assert_mean(times, 0.9 * 4.5 + 0.01 + 0.001 * 9)
    assert_mean(times > 3.01, 0.6 + 0.001)


def test_contacts_that_run_once_cut_the_chains_off_at_their_end():
    net = temporal("undirected", unit=60, repeat=False)
    runs = jv.simulate(net, jv.Voter(), key=6, chains=CHAINS, initial=0.3, time_unit=60)
    assert np.all(runs.time[~runs.finished] == 150)
    left = jv.exact.survival(net, jv.Voter(), 150, 0.3, time_unit=60)
    assert left == pytest.approx(1 - periodic_chain("undirected", "voter").won_by(0.3, 2.5).sum())
    assert_mean(~runs.finished, left)
    with pytest.raises(ValueError, match="end 150 after their start"):
        jv.simulate(net, jv.Voter(), key=6, max_time=151)
    with pytest.raises(ValueError, match="Let the contacts repeat"):
        _ = runs.consensus_time
    early = jv.simulate(net, jv.Voter(), key=6, chains=100, time_unit=60, save_at=[30])
    with pytest.raises(ValueError, match="Raise max_time"):
        _ = early.consensus_time


def test_a_time_on_the_contacts_clock_is_not_silently_taken_for_one_of_the_run():
    net = jv.TemporalNetwork.from_contacts([(0, 1)], [1.7e9], duration=20)
    with pytest.warns(UserWarning, match="max_time counts from the start of the run"):
        jv.simulate(net, jv.Voter(), key=0, chains=2, max_time=net.start + 10)


def test_a_window_without_contacts_stands_still():
    empty = temporal("undirected").window(1.1, 1.2)
    runs = jv.simulate(empty, jv.Voter(), key=0, chains=50, initial=0.5, max_time=1e6)
    assert set(runs.time.tolist()) == {0, 1e6}
    with pytest.raises(ValueError, match="Consensus is not certain.*max_time"):
        jv.simulate(empty, jv.Voter(), key=0)
    with pytest.raises(ValueError, match="One period would have"):
        jv.simulate(temporal("undirected", unit=1e16), jv.Voter(), key=0)


def test_changes_keep_their_seconds_years_into_the_contacts():
    # In float32 the times near 2e8 are 16 apart.
    seconds = 1.5e9 + np.array([0, 2e8 + 1, 2e8 + 3, 2e8 + 6])
    net = jv.TemporalNetwork.from_contacts([(3, 4), (0, 1), (1, 2), (2, 3)], seconds, duration=1)
    times = 2e8 + np.arange(8)
    runs = jv.simulate(
        net,
        jv.Exposure(),
        key=7,
        chains=2000,
        initial=jv.Seeds([0]),
        save_at=times,
        max_time=times[-1],
        observe=whole,
        changes=True,
    )
    assert set(np.floor(runs.changes.time - 2e8)) == {1, 3, 6}
    assert np.array_equal(runs.changes.states_at(times), runs.trajectory.observed)
    taken = (1 - np.exp(-2)) / 2
    assert_mean(runs.trajectory.observed[:, -1, 3], taken**3)
    assert len(runs.changes.to_pandas(net)) == len(runs.changes) + 2000 * 5


KIND = np.array([0, 0, 1, 1, 0, 1, 0, 1])


class Homophily(jv.AbstractModel):
    """It reads a node's number, its degree, the mean over all nodes, and data by arc."""

    strength: float
    kind: np.ndarray
    by_arc: np.ndarray

    def log_rates(self, arcs):
        alike = self.kind[arcs.copier] == self.kind[arcs.source]
        appeal = self.strength * alike + arcs.log_power(1.0)[arcs.source]
        return arcs.log_shares(appeal) - arcs.log_mean(arcs.degrees) + arcs.per_arc(self.by_arc)


class InNumPy(Homophily):
    def log_rates(self, arcs):
        return super().log_rates(arcs) + 0 * np.sqrt(arcs.degrees).sum()


class OverThePadding(Homophily):
    def log_rates(self, arcs):
        return super().log_rates(arcs) + jnp.sum(arcs.copier) - jnp.sum(arcs.source * arcs.weight)


@pytest.mark.parametrize("kind", [Homophily, InNumPy, OverThePadding])
def test_a_users_model_sees_each_interval_as_a_static_network(kind):
    graphs = [nx.gnm_random_graph(8, 1 + seed % 3, seed=seed) for seed in range(24)]
    net = jv.TemporalNetwork.from_snapshots(graphs, 0.2)
    copier, source = net.aggregate().arcs
    table = np.arange(64).reshape(8, 8) % 5 / 4
    start = np.linspace(0, 1, 8)

    truth = start
    for graph in graphs:
        w = nx.to_numpy_array(graph)
        k = w.sum(axis=1)
        appeal = w * k * np.exp(0.8 * (KIND[:, None] == KIND))
        c = appeal / np.maximum(appeal.sum(axis=1, keepdims=True), 1e-9)
        c *= np.exp(table) / np.exp(k).mean()
        truth = jax.scipy.linalg.expm(0.2 * (c - np.diag(c.sum(axis=1)))) @ truth
    found = jv.exact.mean_state(net, kind(0.8, KIND, table[copier, source]), net.period, start)
    np.testing.assert_allclose(found[:, 1], truth, atol=1e-5)
    with pytest.raises(IndexError):
        jv.simulate(net, kind(0.8, KIND[:5], table), key=0)


def test_a_function_of_the_degrees_is_given_those_of_one_interval():
    net = jv.TemporalNetwork.from_snapshots([nx.star_graph(3), nx.path_graph(2)], [1, 2])
    relative = jv.Generalized(a=lambda k: k / k.max())
    paced = jv.TemporalNetwork.from_snapshots([nx.star_graph(3), nx.path_graph(2)], [1 / 3, 2])
    time = jv.exact.survival(paced, jv.Exposure(), 2 * paced.period)
    assert jv.exact.survival(net, relative, 2 * net.period) == pytest.approx(time)


def test_run_chain_takes_traced_values_and_gives_the_chains_of_simulate():
    net = temporal("undirected", unit=60, repeat=False)

    @jax.jit
    def chains(net, keys, alpha, unit, end):
        def run(key):
            setting = {"initial": 0.3, "time_unit": unit, "max_time": end}
            return jv.run_chain(net, jv.Fitness(alpha), key=key, **setting)

        return jax.vmap(run)(keys)

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(8), np.arange(300))
    traced = chains(net, keys, 1.5, 20.0, 140.0)
    runs = jv.simulate(
        net, jv.Fitness(1.5), key=8, chains=300, initial=0.3, time_unit=20, max_time=140
    )
    # The tables of the two are rounded differently, which may move an event in a few chains.
    assert 0.2 < runs.finished.mean() < 0.9
    assert np.mean(np.isclose(traced.time, runs.time, rtol=1e-4)) > 0.9
    assert np.mean(traced.winner == runs.winner) > 0.9
    assert np.all(np.isinf(chains(net, keys, 1.5, 20.0, 151.0).time))


def test_the_law_holds_in_float64():
    with jax.enable_x64(True):
        runs = jv.simulate(temporal("weighted"), jv.Moran(), key=9, chains=4000, selection=1.5)
    truth = periodic_chain("weighted", "moran", adoption=[[1, 1.5], [1, 1]])
    assert_joint_law(runs, truth, 0.5)


def test_a_rate_that_is_undefined_in_one_interval_is_named():
    with pytest.raises(ValueError, match="At time 0: Under Weighted.*in-degree 0"):
        jv.simulate(temporal("directed"), jv.Weighted(-1.0), key=0)
