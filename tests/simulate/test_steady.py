"""Time averages against exact laws, and the verdicts on runs that cannot be trusted."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import reference
from reference import LEVEL, SIGMAS
from scipy import stats

import jaxvoter as jv
from jaxvoter._process.process import Process
from jaxvoter._results import mixing
from jaxvoter._results.steady import means_of

LOLLIPOP = jv.Network.from_networkx(nx.lollipop_graph(4, 3))
PANEL = {"rule": jv.QVoter(2), "noise": 0.2}


def complete(nodes):
    return jv.Network.from_networkx(nx.complete_graph(nodes))


def assert_close(estimate, truth):
    """With errors from 32 chains, the tails are Student's."""
    reach = stats.t.isf(LEVEL / 2, 31) * estimate.stderr + 1e-6
    assert np.all(np.abs(estimate.value - truth) <= reach), (estimate, truth)
    assert estimate.note is None


def exact(generator, order, nodes):
    """The stationary law, and the averages of the order under it."""
    equations = np.vstack([generator.T, np.ones(len(generator))])
    law = np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]
    deviation = order - law @ order
    variance = law @ deviation**2
    integral = np.linalg.solve(law[None] - generator, deviation)
    return law, {
        "order": law @ order,
        "susceptibility": nodes * variance,
        "binder": 1 - law @ order**4 / (3 * (law @ order**2) ** 2),
        "correlation_time": law @ (deviation * integral) / variance,
    }


def exact_on_complete(nodes, noise, others=None):
    """For plain copying, where each node copies one of so many `others`."""
    ones = np.arange(nodes + 1)
    up = (nodes - ones) * (ones / (others or nodes - 1) + noise / 2)
    generator = np.diag(up[:-1], 1) + np.diag(up[::-1][1:], -1) - np.diag(up + up[::-1])
    return exact(generator, abs(2 * ones / nodes - 1), nodes)


@pytest.mark.parametrize(
    ("model", "options", "truths"),
    [
        (jv.Voter(), PANEL, (0.601749, 0.799714, 0.430609)),
        (jv.Fitness(1.0), {"noise": 0.2}, (0.580867, 0.761073, 0.412997)),
    ],
    ids=["q-voter", "fitness"],
)
def test_the_published_values_are_met_to_the_error_asked_for(model, options, truths):
    steady = jv.steady_state(LOLLIPOP, model, key=0, error=0.002, **options)
    assert steady.verdict == "steady"
    assert 0.0005 < steady.order.stderr <= 0.002
    for estimate, truth in zip((steady.order, steady.susceptibility, steady.binder), truths):
        assert_close(estimate, truth)


def pairs(state):
    return {"same": state[0] == state[2], "ones": (state[:2] == 1).astype(int)}


@pytest.mark.parametrize(
    ("graph", "rule", "options", "how"),
    [
        ("undirected", "glauber", {}, {}),
        ("directed-weighted", "user", {"noise": 0.3, "noise_shares": [0.2, 0.3, 0.5]}, {}),
        (
            "directed",
            None,
            {"zealots": {1: 0, 4: 1}, "adoption": [[1, 2], [1, 1]]},
            {"observe": pairs},
        ),
        pytest.param(
            "undirected",
            None,
            {"noise": 0.5},
            {"schedule": "lockstep", "length": 100},
            marks=pytest.mark.unoptimised,
        ),
    ],
    ids=["glauber", "three opinions", "zealots and observe", "lockstep"],
)
def test_every_average_is_that_of_the_full_chain(graph, rule, options, how):
    net = reference.network(graph)
    ours, theirs = reference.RULES.get(rule, (None, None))
    opinions = len(options.get("noise_shares", "01"))
    rates = reference.rates(*reference.GRAPHS[graph], "voter")
    chain = reference.Chain(rates, opinions, rule=theirs, **options)
    states = np.array(chain.states)
    holds = states[:, :, None] == np.arange(opinions)
    # The length of the mean of unit vectors that point to the corners of a regular polygon.
    order = abs(np.exp(2j * np.pi * states / opinions).mean(axis=1))
    law, truths = exact(chain.generator, order, 5)

    steady = jv.steady_state(net, jv.Voter(), key=1, rule=ours, **options, **how)
    assert_close(steady.order, truths["order"])
    assert_close(steady.susceptibility, truths["susceptibility"])
    assert_close(steady.binder, truths["binder"])
    time = steady.correlation_time
    assert abs(time.value - truths["correlation_time"]) < SIGMAS * time.stderr
    assert_close(steady.mean_state, np.tensordot(law, holds, 1))
    assert_close(steady.shares, law @ holds.mean(axis=1))
    copier, source = net.arcs
    assert_close(steady.active_links, law @ (states[:, copier] != states[:, source]).mean(axis=1))

    orders, chances = steady.histogram
    assert chances.value.sum() == pytest.approx(1)
    if opinions == 2:
        assert_close(chances, [law[np.isclose(order, one)].sum() for one in orders])
    if "observe" in how:
        assert_close(steady.observed["same"], law @ (states[:, 0] == states[:, 2]))
        assert_close(steady.observed["ones"], law @ (states[:, :2] == 1))


def test_links_that_are_read_in_turn_and_bins_of_several_levels():
    nodes = 1100
    net = jv.Network.from_networkx(nx.barbell_graph(40, nodes - 80))
    steady = jv.steady_state(net, jv.Voter(), key=2, noise=0.5, time_unit=60)
    assert 30 < steady.every <= 60

    runs = jv.simulate(net, jv.Voter(), key=2, noise=0.5, save_at=[20], chains=300)
    at_one_time = jv.Estimate.of_mean(runs.trajectory.active_links[:, 0])
    reference.assert_close(steady.active_links, at_one_time.value, at_one_time.stderr)

    orders, chances = steady.histogram
    assert orders[:2] * nodes == pytest.approx([1, 5])  # the middles of 0 and 2, and of 4 and 6
    assert orders @ chances.value == pytest.approx(steady.order.value, abs=1 / nodes)


def test_an_annealed_network_in_double_precision():
    law, truths = exact_on_complete(20, 0.1, others=20)
    with jax.enable_x64(True):
        steady = jv.steady_state(jv.Annealed(np.full(20, 3)), jv.Voter(), key=3, noise=0.1)
    shares = np.arange(21) / 20
    assert_close(steady.binder, truths["binder"])
    assert_close(steady.active_links, law @ (2 * shares * (1 - shares)))


def test_the_errors_are_the_scatter_of_whole_runs():
    _, truths = exact_on_complete(64, 0.05)
    net = complete(64)
    how = {"noise": 0.05, "burn_in": 100, "length": 600, "every": 4}
    runs = [jv.steady_state(net, jv.Voter(), key=key, **how) for key in range(60)]
    for name, truth in truths.items():
        estimates = [getattr(run, name) for run in runs]
        scores = [(one.value - truth) / one.stderr for one in estimates]
        assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7, name


def test_a_long_correlation_time_is_waited_for():
    _, truths = exact_on_complete(40, 0.05)
    slow = jv.Generalized(a=lambda k: 0.02 + 0 * k)
    steady = jv.steady_state(complete(40), slow, key=4, noise=0.001)
    assert_close(steady.correlation_time, 50 * truths["correlation_time"])
    assert steady.length > 50 * steady.correlation_time.value > 50 * 100
    assert_close(steady.order, truths["order"])


def test_a_rare_phase_is_visited_often_enough():
    # These chains spend a few percent of their time in disorder, in visits that are far apart.
    steady = jv.steady_state(complete(20), jv.Voter(), key=4, rule=jv.QVoter(12), noise=0.02)
    assert steady.susceptibility.stderr < 0.085 * steady.susceptibility.value


def test_a_rule_under_which_every_event_is_a_change_visits_both_parities():
    class Contrary(jv.AbstractRule):
        def probabilities(self, own, shares, degree):
            return 1.0 * (jnp.arange(2) != own)

    steady = jv.steady_state(
        complete(4), jv.Voter(), key=5, rule=Contrary(), length=1024, burn_in=9
    )
    assert_close(steady.ordered.histogram[1], [6 / 16, 8 / 16, 2 / 16])


def test_hysteresis_is_flagged_with_both_branches():
    with pytest.warns(UserWarning, match="have not met.*from disorder.*from all 0"):
        steady = jv.steady_state(
            complete(300), jv.Voter(), key=6, rule=jv.QVoter(12), noise=0.04, max_time=1000
        )
    assert steady.verdict == "unmet"
    low, high = steady.order.interval
    assert low < steady.disordered.order.value < 0.2 < 0.9 < steady.ordered.order.value < high
    assert steady.ordered.verdict == "steady"
    assert steady.correlation_time.stderr == np.inf


def test_in_an_ordered_phase_only_the_shares_are_in_doubt():
    steady = jv.steady_state(complete(300), jv.Voter(), key=7, **PANEL)
    assert steady.verdict == "steady"
    assert steady.order.note is None
    for estimate in (steady.shares, steady.mean_state):
        assert "recall their start" in str(estimate)
        assert np.all(estimate.stderr > 0.3)
    assert steady.began_in(1).shares.value[1] == pytest.approx(
        0.5 + steady.order.value / 2, abs=0.02
    )
    assert steady.began_in(1).shares.note is None


@pytest.mark.parametrize(
    "options",
    [{"noise_shares": [0.502, 0.498]}, {"rule": jv.Glauber(0.02, 0.002), "noise": None}],
    ids=["noise", "field"],
)
def test_under_a_faint_bias_the_chains_must_forget_their_first_opinion(options):
    # The phases differ too little in their order for a test, but only one of them is stable.
    with pytest.warns(UserWarning, match="starts have not met"):
        jv.steady_state(complete(100), jv.Voter(), key=7, max_time=300, **PANEL | options)


class Rounded(jv.AbstractRule):
    def probabilities(self, own, shares, degree):
        one = jax.nn.sigmoid(12 * (2 * shares[1] - 1))
        return jnp.stack([1 - one, one])


@pytest.mark.parametrize(
    ("options", "is_alike"),
    [
        ({"rule": jv.Glauber(2.0)}, True),
        ({"rule": Rounded()}, True),
        ({"rule": jv.Threshold(0.5)}, True),
        ({"rule": jv.Majority(), "noise": 1, "noise_shares": [1 / 3] * 3}, True),
        ({"adoption": [[1, 2, 0], [0, 1, 2], [2, 0, 1]]}, True),
        ({"rule": jv.Threshold(0.5, 0.75)}, False),
        ({"rule": jv.DeathBirth(1.01)}, False),
        ({"selection": 1.01}, False),
        ({"zealots": {0: 0, 1: 1}}, False),
    ],
)
def test_which_processes_treat_all_opinions_alike(options, is_alike):
    assert Process(LOLLIPOP, jv.Voter(), **options).treats_opinions_alike() == is_alike


def test_chains_that_are_still_on_their_way_are_noticed():
    means = means_of(jv.steady_state(LOLLIPOP, jv.Voter(), key=0, **PANEL))
    excess = np.zeros(32)
    excess[means.start == 0] = 0.1 * 3.0 ** np.arange(8)  # so scattered that their mean is unsure
    late = dataclasses.replace(means, active_links=means.active_links + excess)
    assert not mixing.depends_on_start(late, late.active_links, 0.02)
    assert mixing.starts_are_apart(late, 3e-4)


@pytest.mark.parametrize("options", [{"zealots": {0: 0, 6: 1}}, {"rule": jv.Glauber(0.1)}])
def test_a_node_that_nothing_reaches_is_named_as_the_cause(options):
    graph = nx.lollipop_graph(4, 3)
    graph.add_node(7)
    with pytest.warns(UserWarning, match="never forget their start.*largest component"):
        assert jv.steady_state(graph, jv.Voter(), key=0, chains=4, **options).verdict == "unmet"


def test_communities_that_lock_are_unmet_and_not_too_short():
    with pytest.warns(UserWarning, match="No steady state"):
        steady = jv.steady_state(
            nx.barbell_graph(30, 0), jv.Voter(), key=0, rule=jv.Majority(), noise=0.1
        )
    assert steady.verdict == steady.disordered.verdict == "unmet"


def test_an_opinion_that_nobody_holds_is_pointed_out():
    with pytest.warns(UserWarning, match="Nobody holds opinion 0"):
        jv.steady_state(LOLLIPOP, jv.Voter(), key=0, zealots={0: 1, 6: 2})


def test_a_run_that_is_too_short_says_so():
    run = {"net": LOLLIPOP, "model": jv.Voter(), "key": 8, **PANEL}
    with pytest.warns(UserWarning, match="No steady state"):
        short = jv.steady_state(burn_in=100, length=20, **run)
    assert short.disordered.note == "the length is under 20 correlation times"
    with pytest.warns(UserWarning, match="No steady state"):
        assert jv.steady_state(burn_in=0, length=1000, **run).order.note
    with pytest.warns(UserWarning, match="misses the error of 1e-05"):
        steady = jv.steady_state(error=1e-5, max_time=1000, **run)
    assert steady.burn_in + steady.length == pytest.approx(1000, rel=0.03)


def test_an_order_that_never_changes_is_not_waited_for_long():
    with pytest.warns(UserWarning, match="order never changed"):
        steady = jv.steady_state(complete(4), jv.Voter(), key=8, chains=4, noise=1e-15, initial=1.0)
    assert steady.length < 1e5


def test_a_process_that_is_absorbed_is_told_apart():
    with pytest.warns(UserWarning, match="32 of 32 chains were absorbed"):
        steady = jv.steady_state(LOLLIPOP, jv.Voter(), key=9)
    with pytest.raises(ValueError, match="None of these 32 chains escaped"):
        _ = steady.surviving

    # An epidemic that is far above its threshold dies out only if nobody has it at the start.
    epidemic = {"adoption": [[1, 1], [0, 1]], "noise": 0.25, "noise_shares": [1, 0]}
    with pytest.warns(UserWarning, match="8 of 32 chains were absorbed"):
        steady = jv.steady_state(complete(200), jv.Voter(), key=9, **epidemic)
    assert steady.verdict == "absorbed"
    assert steady.surviving.verdict == "steady"
    assert steady.surviving.shares.value[1] == pytest.approx(0.75, abs=0.01)


def test_the_result_is_the_same_on_any_threads_and_its_size_at_any_length():
    run = {"net": LOLLIPOP, "model": jv.Voter(), "key": 10, "burn_in": 50, **PANEL}
    one, two = (jv.steady_state(length=200, threads=threads, **run) for threads in (1, 2))
    assert pickle.dumps(one) == pickle.dumps(two)
    assert str(pickle.loads(pickle.dumps(one))) == str(one)
    longer = jv.steady_state(length=2000, **run)
    assert len(pickle.dumps(longer)) == pytest.approx(len(pickle.dumps(one)), abs=16)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chains": 3}, "at least 4"),
        ({"length": 0}, "length must be positive"),
        ({"burn_in": -1}, "burn_in must be positive"),
        ({"error": np.nan}, "error must be finite"),
        ({"length": 10, "error": 0.1}, "not both"),
        ({"burn_in": 10, "max_time": 10}, "must have room"),
        ({"length": 1e20}, "shorter length"),
        ({"initial": jv.Shares(np.full(300, 1 / 300)), "rule": None}, "limited to 256 opinions"),
        ({"net": reference.temporal("undirected")}, "temporal network"),
        ({"observe": lambda state: 1j * state}, "real numbers"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jv.steady_state(**{"net": LOLLIPOP, "model": jv.Voter(), "key": 0, **PANEL} | arguments)


def test_traced_arguments_are_refused():
    with pytest.raises(TypeError, match="runs on the host"):
        jax.jit(lambda noise: jv.steady_state(LOLLIPOP, jv.Voter(), key=0, noise=noise))(0.1)
