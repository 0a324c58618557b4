"""Fits to data from the forward loop. experiments/fit_coverage.py measures the coverage."""

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest
from reference import SIGMAS

import jaxvoter as jv
from jaxvoter._fit.times.statistics import kaplan_meier

CAVES = jv.Network.from_networkx(nx.powerlaw_cluster_graph(60, 2, 0.9, seed=0))
TABLES = [
    jv.DegreeDistribution.power_law(n, gamma) for n, gamma in ((1e4, 2.2), (1e6, 2.5), (1e5, 3.2))
]


def forward(net, model, chains=1500, **options):
    return jv.simulate(net, model, key=0, chains=chains, method="forward", **options)


def means(model, unit=1.0):
    times = [unit * jv.hmf.consensus_time(table, model) for table in TABLES]
    return [
        jv.Observation(table, mean=time, stderr=time / 50) for table, time in zip(TABLES, times)
    ]


def found(result, name, truth):
    return any(
        abs(s.value[name] - truth) < SIGMAS * s.stderr[name]
        for s in (result.best, *result.alternatives)
    )


@pytest.mark.optimised
def test_simulation_finds_both_solutions_where_hmf_is_biased():
    seen = [jv.Observation(CAVES, forward(CAVES, jv.Fitness(1.0)))]
    result = jv.fit(jv.Fitness(0.0), seen, key=1, effort=0.2)
    assert (result.using, result.converged, result.identifiable) == ("simulation", True, True)
    assert found(result, "alpha", 1.0)
    assert sorted(np.sign(s.model.alpha) for s in (result.best, *result.alternatives)) == [-1, 1]
    assert "or: alpha" in repr(result)
    assert len(result.to_pandas()) == 2
    assert not found(jv.fit(jv.Fitness(0.0), seen, using="hmf"), "alpha", 1.0)
    cheap = jv.fit(jv.Fitness(0.0), seen, key=1, effort=1e-4)
    assert found(cheap, "alpha", 1.0)
    widths = [
        max((r.best, *r.alternatives), key=lambda s: s.value["alpha"]).stderr["alpha"]
        for r in (result, cheap)
    ]
    assert widths[1] > 1.5 * widths[0]  # the Monte Carlo error reaches the interval


def test_runs_cut_off_and_an_unknown_unit():
    hubs = (CAVES.degrees > 5).astype(int)
    cut, seeded = (
        forward(CAVES, jv.Fitness(1.0), max_time=60.0),
        forward(CAVES, jv.Fitness(1.0), initial=hubs),
    )
    assert 0.2 < cut.finished.mean() < 0.8
    seen = [
        jv.Observation(CAVES, 7 * cut.time, finished=cut.finished),
        jv.Observation(CAVES, 7 * seeded.time, winners=seeded.winner, initial=hubs),
    ]
    result = jv.fit(jv.Fitness(0.0), seen, key=2, time_unit="fit", effort=0.2)
    assert found(result, "alpha", 1.0)
    assert found(result, "time_unit", 7.0)
    assert not result.alternatives
    assert result.stderr["alpha"] < 0.1
    assert result.stderr["time_unit"] < 0.7
    assert result.p_value > 1e-6


def test_an_ensemble_brings_its_own_start_and_network():
    runs = forward(CAVES, jv.Fitness(1.0), 2, initial=0.1)
    assert (
        jv.Observation(CAVES, runs).initial
        == jv.Observation(CAVES, runs, initial=0.1).initial
        == 0.1
    )
    with pytest.raises(ValueError, match="began from"):
        jv.Observation(CAVES, runs, initial=0.5)
    with pytest.raises(ValueError, match="another network"):
        jv.Observation(nx.path_graph(60), runs)


@pytest.mark.unoptimised
def test_pair_theory_on_a_tree_like_network():
    net = jv.ucm(600, 3.0)
    result = jv.fit(
        jv.Weighted(0.0),
        [jv.Observation(net, forward(net, jv.Weighted(1.0), 300).time)],
        using="pair",
    )
    assert found(result, "theta", 1.0)
    assert result.stderr["theta"] < 0.15


def test_trajectories_and_censored_times_on_an_annealed_network():
    net = jv.Annealed(jv.ucm(1000, 2.5, k_max=12))
    start = (net.degrees > 4).astype(int)
    path = forward(
        net, jv.Fitness(-0.7), 40, initial=start, save_at=np.linspace(0, 3, 7), max_time=3.0
    ).trajectory
    result = jv.fit(
        jv.Fitness(0.0), [jv.Observation(net, initial=start, trajectory=path)], using="hmf"
    )
    assert found(result, "alpha", -0.7)
    assert result.stderr["alpha"] < 0.1
    cut = jv.simulate(net, jv.Fitness(2.5), key=0, chains=1000, max_time=900.0)
    assert 0.2 < cut.finished.mean() < 0.8
    result = jv.fit(
        jv.Fitness(0.0), [jv.Observation(net, cut)], using="hmf", bounds={"alpha": (0, 5)}
    )
    assert found(result, "alpha", 2.5)
    assert result.stderr["alpha"] < 0.1
    with pytest.raises(TypeError, match=r"runs\.trajectory"):
        jv.Observation(net, trajectory=cut)


class Power(eqx.Module):
    power: jax.Array

    def __call__(self, k):
        return k**self.power


@pytest.mark.unoptimised
def test_two_exponents_with_bounds_and_one_held_fixed():
    def model(f, b):
        return jv.Generalized(
            f=Power(jnp.array(f)), b=jax.tree_util.Partial(lambda p, k: k**p, jnp.array(b))
        )

    seen = means(model(0.8, 0.5))
    both = jv.fit(model(0.0, 0.0), seen)
    assert any(
        s.value == pytest.approx({"f.power": 0.8, "b.0": 0.5}, abs=0.01)
        for s in (both.best, *both.alternatives)
    )
    one = jv.fit(model(0.0, 0.5), seen, fixed=["b.0"], bounds={"f.power": (0, 3)})
    assert one.value == pytest.approx({"f.power": 0.8}, abs=0.01)
    assert one.model.b.args[0] == 0.5


@pytest.mark.unoptimised
def test_the_interval_matches_the_slope_and_any_optimiser_serves():
    seen = means(jv.Fitness(1.2))
    logs = [
        [np.log(jv.hmf.consensus_time(t, jv.Fitness(a))) for t in TABLES] for a in (1.199, 1.201)
    ]
    error = 0.02 / np.linalg.norm(np.diff(logs, axis=0) / 0.002)
    for optimizer in (None, optax.adam(optax.exponential_decay(0.02, 100, 0.5))):
        result = jv.fit(jv.Fitness(0.0), seen, optimizer=optimizer)
        assert result.interval["alpha"] == pytest.approx(
            (1.2 - 1.96 * error, 1.2 + 1.96 * error), abs=0.1 * error
        )
    with pytest.warns(UserWarning, match="did not converge"):
        jv.fit(jv.Fitness(0.0), means(jv.Fitness(1.25)), optimizer=optax.sgd(1e-9), steps=1)


@pytest.mark.unoptimised
def test_the_public_loss_has_gradients():
    loss = jv.Loss(jv.Fitness(0.0), means(jv.Fitness(1.2), 3.0))
    slope = jax.jit(jax.grad(loss))(jv.Fitness(1.0), 3.0).alpha
    rise = float(loss(jv.Fitness(1.01), 3.0) - loss(jv.Fitness(0.99), 3.0))
    assert float(slope) == pytest.approx(rise / 0.02, rel=0.01)
    assert loss(jv.Fitness(1.2), 3.0) < 1e-3 < loss(jv.Fitness(1.2))


@pytest.mark.parametrize(
    ("net", "mean", "options", "message"),
    [
        (jv.DegreeDistribution([4], [1], 100), 69.0, {}, "changes no rate"),
        (TABLES[0], 3000.0, {"time_unit": "fit"}, "more unknowns"),
        (TABLES[0], 3.0, {}, "No value"),
    ],
)
@pytest.mark.unoptimised
def test_hopeless_fits_say_so(net, mean, options, message):
    with pytest.warns(UserWarning, match=message):
        result = jv.fit(
            jv.Fitness(0.0), [jv.Observation(net, mean=mean, stderr=mean / 20)], **options
        )
    assert result.identifiable == (message == "No value") != result.reproduces_data
    assert "degrees of freedom" not in repr(result)
    assert result.identifiable or result.stderr["alpha"] == np.inf


def test_a_fit_with_no_data_to_spare_says_so_and_more_networks_test_it():
    alone = jv.fit(jv.Fitness(0.0), means(jv.Fitness(1.0), unit=7.0)[:1])
    assert not alone.tested
    assert "UNTESTED" in repr(alone)
    with pytest.warns(UserWarning, match="No value"):
        several = jv.fit(jv.Fitness(0.0), means(jv.Fitness(1.0), unit=7.0))
    assert several.tested
    assert "UNTESTED" not in repr(several)


def test_two_dips_in_one_interval_are_one_solution_that_leads_with_the_interval():
    mean = jv.hmf.consensus_time(TABLES[0], jv.Fitness(0.5))
    result = jv.fit(jv.Fitness(1.0), [jv.Observation(TABLES[0], mean=mean, stderr=0.4 * mean)])
    assert result.interval["alpha"][0] < -1
    assert not result.alternatives
    assert repr(result).splitlines()[1].startswith("  alpha in [-")


def test_kaplan_meier_error_is_honest_under_staggered_deadlines():
    rng = np.random.default_rng(0)
    times, deadlines = rng.exponential(size=(2000, 200)), rng.choice([0.5, 1.5], size=(2000, 200))
    estimates = np.array([kaplan_meier(np.minimum(t, d), t < d) for t, d in zip(times, deadlines)])
    scores = (estimates[:, 0] - (1 - np.exp(-1.5))) / np.sqrt(estimates[:, 1])
    assert abs(scores.mean()) < SIGMAS / np.sqrt(2000)
    assert abs(scores.std() - 1) < SIGMAS / np.sqrt(4000)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: jv.Observation(CAVES, [1, -2]), r"times\[1\] is -2"),
        (lambda: jv.Observation(CAVES, [1, np.nan]), r"times\[1\] is nan"),
        (lambda: jv.Observation(CAVES, mean=3), "stderr"),
        (lambda: jv.Observation(CAVES, [1], initial=1.0), "already a consensus"),
        (lambda: jv.Observation(CAVES, [1], initial=jv.Seeds([0]), winners=[2]), "no node holds"),
        (
            lambda: jv.Observation(CAVES, forward(CAVES, jv.Voter(), 2, max_time=0.0, selection=2)),
            "selection",
        ),
        (lambda: jv.fit(jv.Voter(), means(jv.Voter()), rule=jv.QVoter(2)), "only for surveys"),
        (lambda: jv.fit(jv.Voter(), means(jv.Voter()), noise="fit"), "only for fitting surveys"),
        (lambda: jv.fit(jv.Fitness(0), means(jv.Voter()), fixed=["theta"]), "no parameter 'theta'"),
        (lambda: jv.fit(jv.Fitness(0), means(jv.Voter()), using="pair"), "real networks"),
        (
            lambda: jv.fit(jv.Fitness(0), [jv.Observation(nx.path_graph(9), [5])], using="pair"),
            "tree",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The network is nearly")
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_the_terms_of_a_loss_hold_its_value_and_its_prediction():
    table = jv.DegreeDistribution.power_law(1e4, 2.5)
    loss = jv.Loss(jv.Fitness(0.0), [jv.Observation(table, mean=5000.0, stderr=100.0)])
    terms = loss.terms(jnp.array([0.5]), jnp.log(2.0))
    expected = 2 * jv.hmf.consensus_time(table, jv.Fitness(0.5))
    assert terms.loss == pytest.approx(float(loss(jv.Fitness(0.5), 2.0)), rel=1e-3)
    assert np.exp(terms.predicted[0]) == pytest.approx(expected, rel=1e-4)
    assert np.exp(terms.shift) == pytest.approx(5000 / expected, rel=1e-2)


@pytest.mark.unoptimised
def test_fits_to_times_are_ranked_even_if_they_have_nothing_to_fit():
    seen = means(jv.Fitness(1.2))
    with pytest.warns(UserWarning, match="No value"):
        voter = jv.fit(jv.Voter(), seen)
    free = jv.fit(jv.Fitness(0.0), seen)
    known = jv.fit(jv.Fitness(1.2), seen, fixed=["alpha"])
    ranking = jv.compare({"voter": voter, "free": free, "known": known})
    assert ranking.names == ("known", "free", "voter")
    assert ranking.tied == ("free",)
    assert ranking.excess["free"].value == pytest.approx(2, abs=0.01)  # the price of a parameter
    with pytest.raises(ValueError, match="different data"):
        jv.compare({"all": free, "two": jv.fit(jv.Fitness(0.0), seen[:2])})
