"""`jv.exact` on temporal networks, against the plain periodic chain and published values."""

import jax
import networkx as nx
import numpy as np
import pytest
from reference import ALL_MODELS, RULES, network, periodic_chain, temporal

import jaxvoter as jv
from jaxvoter import exact

START = np.array([0.9, 0.1, 0.4, 0.0, 0.7])
TIMES = np.array([2.6, 0, 0.4, 1.3, 9.0, 5.0])


@pytest.mark.parametrize(
    ("model", "order", "time", "chance"),
    [
        (jv.Voter(), 1, 1.823317, 0.162644),
        (jv.Voter(), -1, 1.874556, 0.181336),
        (jv.Exposure(), 1, 2.156171, 0.25),
        (jv.Exposure(), -1, 2.094878, 0.25),
    ],
)
def test_reference_values(model, order, time, chance):
    graphs = [nx.Graph(edges) for edges in ([(0, 1), (1, 2)], [(2, 3)], [(0, 3), (1, 3)])]
    net = jv.TemporalNetwork.from_snapshots(graphs[::order], [1, 0.5, 2][::order])
    assert exact.consensus_time(net, model, jv.Seeds([0])) == pytest.approx(time, abs=1e-6)
    assert exact.exit_probability(net, model, jv.Seeds([0])) == pytest.approx(chance, abs=1e-6)


CASES = [(name, model) for name in ("undirected", "weighted") for model in ALL_MODELS]
CASES += [("directed-weighted", model) for model in ("voter", "moran", "fitness", "reticent")]


@pytest.mark.parametrize(("name", "model"), CASES)
def test_every_model_has_its_static_rates_in_each_interval(name, model):
    setting = (temporal(name, unit=60), ALL_MODELS[model])
    truth = periodic_chain(name, model)
    time = exact.consensus_time(*setting, START, time_unit=60)
    assert time == pytest.approx(60 * truth.mean_time(START), rel=1e-7)
    chance = exact.exit_probability(*setting, START, time_unit=60)
    assert chance == pytest.approx(truth.won_by(START, np.inf)[1])

    means = exact.mean_state(*setting, 60 * TIMES, START, time_unit=60)[..., 1]
    laws = np.array([truth.at(START, time) for time in TIMES])
    np.testing.assert_allclose(means, laws @ np.array(truth.states), atol=1e-10)


@pytest.mark.parametrize("rule", ["power", "death-birth", "user"])
def test_the_full_chain_under_a_rule(rule):
    setting = (temporal("weighted"), jv.Moran())
    truth = periodic_chain("weighted", "moran", rule=RULES[rule][1])
    options = {"initial": START, "rule": RULES[rule][0]}
    wins = truth.won_by(START, np.inf)
    assert exact.exit_probability(*setting, **options) == pytest.approx(wins[1])
    assert exact.consensus_time(*setting, **options) == pytest.approx(truth.mean_time(START))

    to_win = [wins[1] - truth.won_by(START, time)[1] for time in TIMES]
    np.testing.assert_allclose(exact.survival(*setting, TIMES, winner=1, **options), to_win)
    by_winner = [exact.consensus_time(*setting, winner=winner, **options) for winner in (0, 1)]
    assert wins @ by_winner == pytest.approx(truth.mean_time(START))
    grid = np.linspace(0, 250, 2501)
    area = np.trapezoid(exact.survival(*setting, grid, winner=1, **options), grid)
    assert by_winner[1] == pytest.approx(area / wins[1], rel=1e-3)


def test_three_opinions_with_noise_and_a_zealot():
    options = {"zealots": {1: 2}, "noise": 0.3, "noise_shares": [0.5, 0.2, 0.3]}
    start = jv.Shares([0.2, 0.3, 0.5])
    setting = (temporal("directed-weighted"), jv.Voter(), TIMES, start)
    truth = periodic_chain("directed-weighted", "voter", opinions=3, **options)
    laws = np.array([truth.at(start, time) for time in TIMES])

    states, found = exact.distribution(*setting, **options)
    order = [truth.number[tuple(state)] for state in states]
    np.testing.assert_allclose(found, laws[:, order], atol=1e-12)
    means = np.einsum("ts,snq->tnq", laws, np.eye(3)[np.array(truth.states)])
    np.testing.assert_allclose(exact.mean_state(*setting, **options), means, atol=1e-10)


@pytest.mark.parametrize("length", [1e-9, 1.0, 300.0])
def test_one_snapshot_of_any_length_is_the_static_network(length):
    static = network("directed-weighted")
    net = jv.TemporalNetwork.from_snapshots([static], length)
    for answer in (exact.consensus_time, exact.exit_probability):
        found, truth = (answer(one, jv.Moran(), START, time_unit=2) for one in (net, static))
        assert found == pytest.approx(truth, rel=1e-8)
    found, truth = (exact.survival(one, jv.Moran(), TIMES, time_unit=2) for one in (net, static))
    np.testing.assert_allclose(found, truth, rtol=1e-8)


def test_very_short_snapshots_give_the_mean_rates():
    net = temporal("weighted", unit=1e-10)
    for answer in (exact.consensus_time, exact.exit_probability):
        truth = answer(net.aggregate(), jv.Exposure(), START, selection=1.5)
        assert answer(net, jv.Exposure(), START, selection=1.5) == pytest.approx(truth, rel=1e-7)


ANSWERS = {
    "exit": lambda net, p: exact.exit_probability(
        net, jv.Fitness(p[0]), p[2] * START, time_unit=p[1]
    ),
    "mean": lambda net, p: exact.mean_state(
        net, jv.Fitness(p[0]), 9 * p[2], START, time_unit=p[1], noise=p[2] / 4
    )[0, 1],
    "time": lambda net, p: exact.consensus_time(
        net, jv.Fitness(p[0]), START, time_unit=p[1], selection=2 * p[2], winner=1
    ),
}


@pytest.mark.unoptimised
@pytest.mark.parametrize("name", ANSWERS)
def test_gradients_match_finite_differences(name):
    def answer(parameters):
        return ANSWERS[name](net, parameters)

    net = temporal("undirected")
    at = np.array([0.7, 1.3, 0.8])
    truth = [(answer(at + step) - answer(at - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    value, slopes = jax.jit(jax.value_and_grad(answer))(at)
    assert value == pytest.approx(answer(at), rel=1e-4)
    np.testing.assert_allclose(slopes, truth, rtol=2e-3)


ONCE = temporal("undirected", repeat=False)
LARGE = jv.TemporalNetwork.from_snapshots([nx.path_graph(11)], 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact.consensus_time(ONCE, jv.Voter()), "only once"),
        (lambda: exact.exit_probability(ONCE, jv.Voter()), "only once"),
        (lambda: exact.survival(ONCE, jv.Voter(), 1, winner=1), "only once"),
        (lambda: exact.mean_state(ONCE, jv.Voter(), 2.6), "end 2.5 after"),
        (lambda: exact.mean_state(LARGE, jv.Voter(), 1e7), "too many steps"),
        (lambda: exact.consensus_time(LARGE, jv.Voter()), "1,024 states"),
        (lambda: exact.conserved_weights(LARGE.starting_at("random"), jv.Voter()), "given start"),
        (lambda: exact.exit_probability(temporal("undirected").window(0, 1), jv.Voter()), "isol"),
        (lambda: exact.stationary(LARGE, jv.Voter(), noise=0.1), "TemporalNetwork.*aggregate"),
        (lambda: jv.hmf.consensus_time(LARGE, jv.Voter()), "TemporalNetwork.*aggregate"),
        (lambda: jv.pair.consensus_time(LARGE, jv.Voter()), "TemporalNetwork.*aggregate"),
        (lambda: jv.meeting.times(LARGE, jv.Voter()), "TemporalNetwork.*aggregate"),
        (lambda: jv.dual.consensus_time(LARGE, jv.Voter(), key=0), "TemporalNetwork.*aggregate"),
        (lambda: jv.simulate(LARGE, jv.Voter(), key=0, method="dual"), "Temporal.*aggregate"),
        (lambda: jv.stack([LARGE]), "TemporalNetwork.*aggregate"),
    ],
)
def test_what_has_no_answer_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
