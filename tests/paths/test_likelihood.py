"""`log_likelihood`, against a walk through the full chain's generator."""

import pickle

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import GRAPHS, MODELS, RULES, Chain, network, rates

import jaxvoter as jv
from jaxvoter._fit.logs import rows

PATH = jv.Network.from_edges([("ann", "bo"), ("bo", "cy"), ("cy", "dee")])


def walked(chain, initial, changes, until):
    """The log-likelihood, one change at a time."""
    state, before, total = list(initial), 0, 0
    for time, node, opinion in zip(*changes):
        old = chain.number[tuple(state)]
        state[node] = opinion
        rate = chain.generator[old, chain.number[tuple(state)]]
        total += np.log(rate) + chain.generator[old, old] * (time - before)
        before = time
    last = chain.number[tuple(state)]
    return total + chain.generator[last, last] * (until - before)


def random_log(seed, opinions=2, length=40, free=5):
    rng = np.random.default_rng(seed)
    initial = np.append(rng.integers(opinions, size=free), np.ones(5 - free, int))
    state, nodes, new = initial.copy(), rng.integers(free, size=length), []
    for node in nodes:
        state[node] = (state[node] + rng.integers(1, opinions)) % opinions
        new.append(state[node])
    return initial, (np.sort(rng.uniform(0, 9, length)), nodes, new), 10.0


def observed(net, initial, changes, until, **options):
    return jv.Observation(net, initial=initial, changes=changes, until=until, **options)


@pytest.mark.unoptimised
def test_the_reference_value_in_every_way_of_calling():
    net = jv.Network.from_networkx(nx.lollipop_graph(4, 3))
    seen = observed(net, jv.Seeds([3, 6]), ([0.4, 0.9, 1.5], [5, 4, 3], [1, 1, 0]), 2)

    def value(alpha):
        return jv.log_likelihood(jv.Fitness(alpha), seen, rule=jv.QVoter(2), noise=0.1)

    assert value(0.5) == pytest.approx(-5.583165, abs=1e-6)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(jnp.array([0.5, -1.0]))
    np.testing.assert_allclose(values, [value(0.5), value(-1.0)], rtol=1e-5)
    assert slopes[0] == pytest.approx((value(0.501) - value(0.499)) / 0.002, rel=1e-4)


@settings(max_examples=60)
@given(
    st.sampled_from(list(GRAPHS)),
    st.sampled_from(list(MODELS)),
    st.integers(0, 40),
    st.integers(0, 2**32),
)
def test_copying_with_every_option(graph, model, length, seed):
    options = {"noise": 0.3, "noise_shares": [0.2, 0.3, 0.5], "zealots": {4: 1}}
    options["adoption"] = [[1, 2, 0], [0.5, 1, 1], [3, 1, 1]]
    log = random_log(seed, opinions=3, length=length, free=4)
    chain = Chain(rates(*GRAPHS[graph], model), opinions=3, **options)
    seen = observed(network(graph), *log, opinions=range(3))
    assert jv.log_likelihood(MODELS[model], seen, **options) == pytest.approx(walked(chain, *log))


@pytest.mark.parametrize("graph", ["directed", "weighted"])
@pytest.mark.parametrize("name", RULES)
def test_every_rule(graph, name):
    rule, chances = RULES[name]
    log = random_log(1)
    chain = Chain(rates(*GRAPHS[graph], "fitness"), noise=0.2, rule=chances)
    value = jv.log_likelihood(
        MODELS["fitness"], observed(network(graph), *log), rule=rule, noise=0.2
    )
    assert value == pytest.approx(walked(chain, *log))


@pytest.mark.parametrize("model", ["fitness", "moran"])
def test_several_runs_in_many_parts_add_up(model, monkeypatch):
    monkeypatch.setattr(rows, "_LEAST_ROWS", 8)
    monkeypatch.setattr(rows, "_MOST_CELLS", 16)
    logs = [random_log(seed, length=3 * seed) for seed in range(5)]
    frame = pd.concat(
        pd.DataFrame(
            {
                "run": f"run {run}",
                "time": np.append(np.zeros(5), times),
                "node": np.append(range(5), nodes),
                "opinion": np.append(initial, new),
            }
        )
        for run, (initial, (times, nodes, new), _) in enumerate(logs)
    )
    seen = jv.Observation(
        network("directed"), changes=frame.sample(frac=1, random_state=0), until=10
    )
    chain = Chain(rates(*GRAPHS["directed"], model), noise=0.2)
    truth = sum(walked(chain, *log) for log in logs)
    assert jv.log_likelihood(MODELS[model], seen, noise=0.2) == pytest.approx(truth)
    assert all(len(part.node) > 1 for *_, part in seen.reductions.values())


class Root(jv.AbstractRule):
    """Its slope in a share of zero is infinite."""

    power: float

    def probabilities(self, own, shares, degree):
        return shares**self.power / jnp.sum(shares**self.power)


@pytest.mark.parametrize("differentiate", [jax.jacrev, jax.jacfwd])
@pytest.mark.unoptimised
def test_slopes_in_the_weights_and_in_a_rule_that_is_steep_at_zero(differentiate):
    net = network("directed-weighted")
    log = random_log(2)

    def value(vector):
        seen = observed(net.with_weights(vector[3:]), *log)
        how = {"rule": Root(vector[0]), "noise": vector[1], "time_unit": vector[2]}
        return jv.log_likelihood(jv.Moran(), seen, **how)

    vector = np.append([0.5, 0.2, 2.0], np.linspace(0.5, 3, net.num_edges))
    truth = [(value(vector + h) - value(vector - h)) / 2e-6 for h in 1e-6 * np.eye(len(vector))]
    np.testing.assert_allclose(jax.jit(differentiate(value))(vector), truth, rtol=2e-3, atol=1e-4)


def test_a_change_that_is_ruled_out_gives_minus_infinity_and_is_named():
    seen = observed(PATH, ["yes", "no", "no", "no"], ([0.5, 1], ["bo", "dee"], "yes"), 2)
    with pytest.warns(UserWarning, match="'dee' changes to 'yes' at time 1, but none of those"):
        assert jv.log_likelihood(jv.Voter(), seen) == -np.inf


def test_a_traced_parameter_out_of_range_gives_minus_infinity():
    seen = observed(network("directed"), *random_log(3))

    @jax.jit
    def value(q, noise, time_unit):
        return jv.log_likelihood(
            jv.Voter(), seen, rule=jv.QVoter(q), noise=noise, time_unit=time_unit
        )

    assert np.isfinite(value(2.0, 0.1, 1.0))
    for wrong in [(0.0, 0.1, 1.0), (2.0, np.inf, 1.0), (2.0, -0.001, 1.0), (2.0, 0.1, -1.0)]:
        assert value(*wrong) == -np.inf


def test_the_forms_of_a_log_agree():
    times, nodes = [0.5, 1.25], ["bo", "cy"]
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, *times, np.nan], "D")
    zoned = pd.Series(dates).dt.tz_localize("Asia/Tokyo")
    masked = np.ma.masked_array([0, *times, 1.5], [0, 0, 0, 1])
    plain = observed(PATH, [1, 0, 0, 0], (times, nodes, [1, 1]), 2)
    others = [
        observed(PATH, {"dee": 0, "ann": 1, "bo": 0, "cy": 0}, (times[::-1], nodes[::-1], 1), 2),
        observed(PATH, None, ([2000, 2000.5, 2001.25, 9999], PATH.labels, 1), 2002),
        observed(PATH, None, (dates, PATH.labels, True), "2020-01-03"),
        observed(PATH, [1, 0, 0, 0], (dates[1:3], nodes, 1), "2020-01-03", since="2020-01-01"),
        observed(PATH, None, ([9.75, 10.5, 11.25], PATH.labels[:3], 1), 12, since=10),
        observed(PATH, None, (list(dates), PATH.labels, 1), np.datetime64("2020-01-03")),
        observed(PATH, None, (dates.strftime("%Y-%m-%d %H:%M"), PATH.labels, 1), "2020-01-03"),
        observed(PATH, None, (zoned, PATH.labels, 1), "2020-01-02T15:00Z"),
        observed(PATH, None, (dates - dates[0], PATH.labels, 1), pd.Timedelta(hours=48)),
        observed(PATH, None, (masked, PATH.labels, 1), jnp.array(2.0)),
        observed(PATH, None, ([0, *times, pd.NA], PATH.labels, 1), 2),
        jv.Observation(PATH, changes=plain.changes.to_pandas(PATH), until=2),
        pickle.loads(pickle.dumps(plain)),
    ]
    with pytest.warns(UserWarning, match="-7 is taken as a time of adoption"):
        others.append(observed(PATH, None, ([-7, 0.5, 1.25], PATH.labels[:3], 1), 2, since=0))

    # Each of the three waits has a total rate of 3/2, 1 and 3/2, and each change one of 1/2.
    truth = 2 * np.log(0.5) - (1.5 * 0.5 + 1 * 0.75 + 1.5 * 0.75)
    for seen in (plain, *others):
        assert jv.log_likelihood(jv.Voter(), seen) == pytest.approx(truth)

    surveys = observed(PATH, [1, 0, 0, 0], (times, nodes, 1), 2, save_at=[0, 0.5, 2])
    assert surveys.states.tolist() == [[[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]]]


def test_years_that_would_be_counted_from_zero_are_warned_of():
    with pytest.warns(UserWarning, match="begin at time 0, though its first change is at 1991"):
        observed(PATH, [1, 0, 0, 0], ([1991, 1992], ["bo", "cy"], 1), 1994)


@pytest.mark.parametrize("since", [None, 1990])
def test_a_time_that_may_mean_never_is_warned_of(since):
    with pytest.warns(UserWarning, match="^0 is taken as a time of adoption"):
        observed(PATH, None, ([1990, 0, 1992, 1995], PATH.labels, 1), 2000, since=since)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"until": None}, "needs until"),
        ({"until": 0.7}, "'cy' changes at time 1, which is not by until=0.7"),
        ({"initial": 0.5}, "begins in a known state"),
        ({"initial": None}, "lacks that of 3 nodes"),
        ({"initial": {"ann": 1}}, "opinions are missing"),
        ({"initial": [1, 1, 0, 0]}, "'bo' changes to 1 at time 0.5, but holds that already"),
        ({"changes": ([0.5], ["bob"], [1])}, "Did you mean 'bo'"),
        ({"changes": ([-1], ["bo"], [1])}, "since="),
        ({"changes": ([np.nan], ["bo"], [1])}, "at time nan"),
        ({"changes": ([0.5, 1], ["bo"], [1])}, "2 times, 1 nodes"),
        ({"changes": (["never"], ["bo"], 1)}, "'never' is not a time.*None means never"),
        ({"until": np.nan}, "must be finite"),
        ({"save_at": [0, 3]}, "within the log"),
        ({"times": [1.0]}, "changes alone"),
    ],
)
def test_a_faulty_log_is_refused(wrong, message):
    right = {"initial": [1, 0, 0, 0], "changes": ([0.5, 1], ["bo", "cy"], [1, 1]), "until": 2}
    with pytest.raises(ValueError, match=message):
        jv.Observation(PATH, **right | wrong)


@pytest.mark.parametrize(
    ("times", "until", "message"),
    [
        (pd.to_timedelta([1], "h"), 2, "mix durations and numbers"),
        (["2020-01-01T00:00Z"], "2021-01", "mix dates with a"),
    ],
)
def test_times_of_two_kinds_are_refused(times, until, message):
    with pytest.raises(TypeError, match=message):
        observed(PATH, [1, 0, 0, 0], (times, ["bo"], 1), until)
