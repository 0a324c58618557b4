"""Fits to logs: their estimates, their tests, the baseline, and the refusals."""

import pickle

import numpy as np
import pytest
import scipy.stats
from reference import SIGMAS

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

NET = jv.ucm(400, 2.5)
ONE_WAY = [[1, 1], [0, 1]]
PATH = jv.Network.from_edges([("ann", "bo"), ("bo", "cy"), ("cy", "dee")])


def log_of(model, key=0, chains=1, **options):
    runs = jv.simulate(NET, model, key=key, chains=chains, max_time=15, changes=True, **options)
    return jv.Observation(NET, changes=runs)


def assert_near(fit, truth):
    for name, value in truth.items():
        assert abs(fit.value[name] - value) < SIGMAS * fit.stderr[name], fit


@pytest.fixture(scope="module")
def seen():
    return log_of(jv.Fitness(0.5), chains=2, rule=jv.QVoter(2), noise=0.1)


@pytest.fixture(scope="module")
def fit(seen):
    free = {"rule": jv.QVoter(1.0), "noise": "fit", "time_unit": "fit"}
    return jv.fit(jv.Fitness(0.0), [seen], **free, fixed=["rule.epsilon"])


@pytest.mark.optimised
def test_the_process_is_found_and_plain_copying_is_rejected(seen, fit):
    assert_near(fit, {"alpha": 0.5, "rule.q": 2, "noise": 0.1, "time_unit": 1})
    assert fit.p_value > 1e-6
    assert fit.beats_baseline
    with pytest.warns(UserWarning, match="reproduces the .*neighbours who disagree"):
        copying = jv.fit(jv.Fitness(0.0), [seen], noise="fit", time_unit="fit")
    ranking = jv.compare({"copying": copying, "rule": fit})
    assert (ranking.best, ranking.tied) == ("rule", ())
    assert "per node" in jv.plot.fit(copying).get_ylabel()
    assert jv.plot.loss_profile(fit).get_xlabel() == "alpha"


def test_the_errors_are_those_of_the_likelihoods_own_curvature(seen, fit):
    def loss(vector):
        alpha, q, time_unit, noise = vector
        how = {"rule": jv.QVoter(q), "noise": noise, "time_unit": time_unit}
        return -jv.log_likelihood(jv.Fitness(alpha), seen, **how)

    best = np.array(list(fit.value.values()))
    steps = 1e-3 * np.eye(4)
    hessian = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
    np.testing.assert_allclose(list(fit.stderr.values()), errors, rtol=0.04)

    stored = pickle.loads(pickle.dumps(fit))
    assert stored.loss(fit.model, fit.time_unit) == pytest.approx(loss(best), rel=1e-5)


def test_the_tests_have_the_law_that_they_claim():
    """Under the true process, each statistic averages its degrees of freedom."""
    runs = jv.simulate(NET, jv.Voter(), key=1, chains=30, max_time=3, noise=0.1, changes=True)
    frame = runs.changes.to_pandas(NET)
    fits = [
        jv.fit(
            jv.Voter(), [jv.Observation(NET, changes=one, until=3)], noise="fit", time_unit="fit"
        )
        for _, one in frame.groupby("run")
    ]
    for name in ("transitions", "disagreement", "degree", "period"):
        misfit = sum(one.checks[name].misfit for one in fits)
        freedom = sum(one.checks[name].degrees_of_freedom for one in fits)
        assert 1e-6 < scipy.stats.chi2.sf(misfit, freedom) < 1 - 1e-6, (name, misfit, freedom)

    # Of the two transitions, the fitted time unit uses up the total.
    assert np.mean([one.checks["transitions"].degrees_of_freedom for one in fits]) < 1.5


@pytest.mark.filterwarnings("ignore:No value within")
def test_a_trend_in_time_does_not_pass_for_influence():
    """Everybody adopts alone, but ever faster, as if the adopters drew them in."""
    times = np.random.default_rng(0).logistic(5, 1, NET.num_nodes)
    seen = jv.Observation(NET, changes=(times, NET.labels, 1), until=9)
    alone = {"noise": "fit", "noise_shares": [0, 1]}
    fit = jv.fit(jv.Voter(), [seen], adoption=ONE_WAY, time_unit="fit", **alone)
    assert np.isfinite(fit.interval["time_unit"][1])  # so the fit itself is taken in
    assert fit.checks["period"].p_value < 1e-6
    assert fit.baseline_gain.value < -SIGMAS * fit.baseline_gain.stderr


def test_zealots_are_found():
    zealots = dict.fromkeys(NET.labels[:4], 1)
    runs = jv.simulate(
        NET, jv.Voter(), key=0, chains=1, max_time=60, noise=0.5, zealots=zealots, changes=True
    )
    fit = jv.fit(jv.Voter(), [jv.Observation(NET, changes=runs)], noise="fit", zealots="fit")
    assert fit.options["zealots"] == zealots
    assert_near(fit, {"noise": 0.5})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            ([0.5, 1, 1.5], ["bo", "dee", "ann"], [1, 1, 0]),
            {},
            "'dee' changes to 1 at time 1, but none of those whom it hears.*other change.*noise=",
        ),
        (([0.5], ["ann"], [0]), {"adoption": ONE_WAY}, "'ann' changes to 0 at time 0.5.*adoption"),
        (
            ([0.5], ["bo"], [1]),
            {"rule": jv.Threshold(0.7), "fixed": ["rule"]},
            "Threshold.*no chance",
        ),
        (([0.5], ["bo"], [1]), {"zealots": {"bo": 0}}, "at time 0.5, but is a zealot"),
        (([0.5], ["bo"], [1]), {"zealots": {"cy": 1}}, "another opinion at the start"),
        (([1, 1], ["cy", "bo"], [1, 1]), {}, "If the times are rounded"),
        (([], [], []), {}, "Nobody changed"),
    ],
)
def test_a_change_that_cannot_happen_is_named(changes, options, message):
    seen = jv.Observation(PATH, initial=[1, 0, 0, 0], changes=changes, until=2)
    with pytest.raises(ValueError, match=message):
        jv.fit(jv.Voter(), [seen], **options)


def test_rounded_times_are_warned_of(seen):
    frame = seen.changes.to_pandas(NET)
    rounded = jv.Observation(NET, changes=frame.assign(time=np.ceil(frame.time)), until=15)
    with pytest.warns(UserWarning, match=r"\d+% of the changes have the same time.*save_at="):
        jv.fit(jv.Voter(), [rounded], noise="fit", time_unit="fit")


def test_logs_do_not_mix_with_surveys_nor_rank_beside_other_logs(seen, fit):
    surveys = jv.Observation(NET, changes=seen.changes, save_at=[0, 1])
    with pytest.raises(ValueError, match="cannot share a fit"):
        jv.fit(jv.Voter(), [seen, surveys])

    longer = jv.Observation(NET, changes=seen.changes.to_pandas(NET), until=15.01)
    other = jv.fit(fit.model, [longer], **fit.options, fixed=["alpha", "rule"])
    with pytest.raises(ValueError, match="different data"):
        jv.compare({"one": fit, "other": other})


@pytest.mark.parametrize("save_at", [None, [0, 1, 2]], ids=["log", "surveys"])
def test_a_change_that_even_the_noise_rules_out_shows_the_order_of_the_opinions(save_at):
    data = {"initial": ["adopted"] + ["waiting"] * 3, "changes": ([1], ["bo"], ["adopted"])}
    seen = jv.Observation(PATH, **data, until=2, save_at=save_at)
    remedy = r"a share in noise_shares.*order \['adopted', 'waiting'\].*opinions="
    with pytest.raises(ValueError, match=remedy):
        jv.fit(jv.Voter(), [seen], adoption=ONE_WAY, noise="fit", noise_shares=[0, 1])
