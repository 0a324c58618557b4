"""Fits to surveys under rules, adoption and zealots, with their tests, baseline and ranking.

experiments/surveys.py measures the coverage. The data here share a few shapes, and so their code.
"""

import functools
import json
import pickle
import warnings

import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pandas
import pytest
from matplotlib.figure import Figure
from reference import SIGMAS

import jaxvoter as jv
from jaxvoter._cli.arguments import build_parser
from jaxvoter._cli.fit_process import process_arguments

NET = jv.Network.from_networkx(nx.powerlaw_cluster_graph(1000, 3, 0.5, seed=1))
TIMES = np.arange(5.0)
TRAIT = np.random.default_rng(0).normal(size=1000)
ONE_WAY = [[1, 1], [0, 1]]
VOTER = jv.Voter()

pytestmark = pytest.mark.filterwarnings("ignore:.*(reproduces|identifiable)")


class ByTrait(jv.AbstractModel):
    beta: float
    trait: np.ndarray

    def log_rates(self, arcs):
        return arcs.log_shares() + self.beta * self.trait[arcs.copier]


def whole(state):
    return state


def answers(model, net=NET, times=TIMES, chains=1, **options):
    run = {"key": 0, "chains": chains, "save_at": times, "max_time": times[-1], "observe": whole}
    return jv.simulate(net, model, **run, **options).trajectory.observed


def surveys(model, net=NET, times=TIMES, **options):
    return [jv.Observation(net, states=answers(model, net, times, **options), save_at=times)]


def assert_found(result, truths):
    assert result.value.keys() == truths.keys()
    for name, truth in truths.items():
        assert abs(result.value[name] - truth) < SIGMAS * result.stderr[name] < np.inf, result
    assert result.p_value > 1e-6
    assert result.converged


@functools.cache
def adopters():
    states = answers(ByTrait(0.5, TRAIT), adoption=ONE_WAY, initial=0.05)
    return [jv.Observation(NET, states=np.where(states, "yes", "no"), save_at=TIMES)]


@functools.cache
def fits_to_adopters():
    by_trait = {"adoption": [[1, "fit"], [0, 1]], "fixed": ["trait"]}
    return {
        "copying": jv.fit(VOTER, adopters(), noise="fit", time_unit="fit"),
        "trait": jv.fit(ByTrait(0.0, TRAIT), adopters(), **by_trait),
    }


@pytest.mark.optimised
def test_the_q_of_a_q_voter_is_found_where_plain_copying_is_rejected():
    seen = surveys(VOTER, rule=jv.QVoter(3), noise=0.1)
    ruled = jv.fit(VOTER, seen, rule=jv.QVoter(1.0), fixed=["rule.epsilon"], noise="fit")
    assert_found(ruled, {"rule.q": 3, "noise": 0.1})
    assert ruled.stderr["rule.q"] < 0.25
    assert ruled.rule.q == ruled.value["rule.q"]
    assert ruled.beats_baseline

    copying = jv.fit(VOTER, seen, noise="fit", time_unit="fit")
    assert copying.checks["disagreement"].p_value < 0.001
    ranking = jv.compare({"copying": copying, "ruled": ruled})
    assert ranking.best == "ruled"
    assert "copying" in str(ranking)

    # The loss of the fit has been corrected, and has its optimum at the estimate.
    sides = ruled.value["rule.q"] + ruled.stderr["rule.q"] * np.array([-1, 1])
    least = ruled.loss(VOTER, rule=ruled.rule)
    assert all(ruled.loss(VOTER, rule=jv.QVoter(q)) > least + 0.1 for q in sides)


def test_the_simulation_removes_the_bias_of_the_approximation():
    """On a ring, a node that adopts at once pulls back on the neighbour that it adopted from."""
    ring = jv.Network.from_networkx(nx.cycle_graph(20_000))
    seen = surveys(VOTER, ring, np.array([0.0, 4.0]), adoption=ONE_WAY, initial=0.1)
    result = jv.fit(VOTER, seen, adoption=ONE_WAY, time_unit="fit")
    assert_found(result, {"time_unit": 1})
    uncorrected = jv.Loss(VOTER, seen, adoption=ONE_WAY)
    far_off = 1 + 2 * SIGMAS * result.stderr["time_unit"]
    assert uncorrected(VOTER, far_off) < uncorrected(VOTER, 1.0)


def test_one_way_adoption_with_a_covariate():
    fits = fits_to_adopters()
    assert_found(fits["trait"], {"beta": 0.5, "adoption[0][1]": 1})
    assert fits["trait"].stderr["beta"] < 0.1
    assert "0 is 'no', 1 is 'yes'" in str(fits["trait"])
    assert "numbered" not in str(fits["copying"])
    assert jv.compare(fits).best == "trait"

    again = jv.simulate(NET, fits["trait"].model, key=0, max_time=0.0, **fits["trait"].options)
    assert again.record["options"]["adoption"] == [
        [0, fits["trait"].value["adoption[0][1]"]],
        [0, 0],
    ]


def test_a_fit_says_in_words_that_nobody_goes_back():
    copying = fits_to_adopters()["copying"]
    transitions = copying.checks["transitions"]
    assert not copying.reproduces_data
    assert transitions.groups == ("no → yes", "yes → no")
    assert transitions.observed.value[1] == 0 < transitions.predicted[1]
    assert "transitions between opinions: FAILED" in str(copying)
    assert "changes from yes to no number 0," in str(copying)
    assert str(pickle.loads(pickle.dumps(copying))) == str(copying)


def test_the_plot_shows_all_three_tests():
    copying = fits_to_adopters()["copying"]
    given = Figure().subplots()
    assert jv.plot.fit(copying, ax=given) is given
    panels = {ax.get_xlabel(): ax for ax in given.figure.axes}
    assert panels.keys() == {"transition", "neighbours who disagree", "degree"}
    assert "FAILED" in panels["transition"].get_title()
    states = adopters()[0].states[0]
    adopting = (states[1:] > states[:-1]).sum() / (states[:-1] == 0).sum()
    assert panels["transition"].lines[-1].get_ydata() == pytest.approx([adopting, 0])

    values, rises = jv.plot.loss_profile(copying, ax=Figure().subplots()).lines[0].get_data()
    at_the_ends = np.interp(copying.interval["time_unit"], values, rises)
    assert at_the_ends == pytest.approx(1.92, abs=0.1)


def test_a_bound_on_the_time_unit_cannot_close_the_interval_of_a_covariate():
    """Years of birth scale all the rates by exp(2000 beta), which no unit can make up for."""
    options = {"adoption": ONE_WAY, "time_unit": "fit", "fixed": ["trait"]}
    with pytest.warns(UserWarning, match="left open.*take its mean"):
        result = jv.fit(ByTrait(0.0, 2000 + 10 * TRAIT), adopters(), **options)
    low, high = result.interval["beta"]
    assert low < 0.05 < high
    assert "nobody ever copies" not in str(result)


@pytest.mark.parametrize("side", [0, 1], ids=["lower", "upper"])
def test_a_bound_that_the_user_gives_the_time_unit_is_kept(side):
    options = {"time_unit": "fit", "noise": "fit"}
    free = fits_to_adopters()["copying"]
    bounds = [1e-3, 1e3]
    bounds[side] = (free.time_unit + free.interval["time_unit"][side]) / 2
    result = jv.fit(VOTER, adopters(), **options, bounds={"time_unit": bounds})
    expected = list(free.interval["time_unit"])
    expected[side] = bounds[side]
    assert result.interval["time_unit"] == pytest.approx(expected, rel=0.05)
    assert result.interval["noise"][1] < 1.05 * free.interval["noise"][1]
    assert "The interval of time_unit is cut short by its bounds" in str(result)
    assert "limit" not in str(result)


def test_covariates_that_are_not_by_node_are_questioned():
    with pytest.raises(TypeError, match="trait is a Series.*net.labels"):
        jv.Loss(ByTrait(0.0, pandas.Series(TRAIT)), adopters())
    with pytest.warns(UserWarning, match="trait has 1,001 values, and the network 1,000"):
        jv.Loss(ByTrait(0.0, np.append(TRAIT, 1)), adopters(), fixed=["trait"])
    with pytest.warns(UserWarning, match="trait has 2,000 values"):
        jv.Loss(ByTrait(0.0, np.tile(TRAIT, 2)), adopters(), fixed=["trait"])
    with pytest.raises(ValueError, match="reads past the end.*each of the 1,000 nodes"):
        jv.Loss(ByTrait(0.0, TRAIT[:100]), adopters(), fixed=["trait"])


def test_a_value_that_was_meant_to_be_fitted_is_not_held_quietly():
    with pytest.warns(UserWarning, match=r"beta is an integer.*Start it at 0.0"):
        jv.Loss(ByTrait(0, TRAIT), adopters(), fixed=["trait"])
    with pytest.warns(UserWarning, match=r"rule.pull is an integer.*fixed=\['rule.pull'\]"):
        jv.Loss(VOTER, adopters(), rule=Leaning(1, TRAIT))
    with pytest.warns(UserWarning, match='noise=True holds it at 1.*noise="fit"'):
        jv.Loss(VOTER, adopters(), noise=True)
    with warnings.catch_warnings(action="error"):
        held = {"rule": Leaning(1, TRAIT), "fixed": ["beta", "trait", "rule"]}
        jv.Loss(ByTrait(0, TRAIT), adopters(), **held)


@pytest.mark.parametrize(("size", "length"), [(600, 1000), (600, 1600), (1000, 1000)])
def test_a_covariate_cannot_pass_quietly_from_one_town_to_another(size, length):
    town = jv.Network.from_networkx(nx.cycle_graph(range(1000, 1000 + size)))
    states = np.where(adopters()[0].states[0, :, :size], "yes", "no")
    both = [*adopters(), jv.Observation(town, states=states, save_at=TIMES)]
    with pytest.warns(UserWarning, match="trait .* different nodes.*Join the networks"):
        jv.Loss(ByTrait(0.0, np.resize(TRAIT, length)), both, fixed=["trait"])


def test_a_covariate_or_a_trend_does_not_pass_for_influence():
    """The data are made on one network, and fitted on another that has nothing to do with them."""
    order = np.random.default_rng(1).permutation(1000)
    unrelated = jv.Network.from_edges(order[NET.edges], nodes=1000)
    seen = [jv.Observation(unrelated, states=adopters()[0].states, save_at=TIMES)]
    options = {"adoption": [[1, "fit"], [0, 1]], "fixed": ["trait"]}
    wrong = jv.fit(ByTrait(0.0, TRAIT), seen, **options)
    assert not wrong.beats_baseline
    assert fits_to_adopters()["trait"].beats_baseline
    # The baseline knows the covariate, and so is far harder to beat than one that does not.
    assert wrong.scores.baseline.value < 0.97 * fits_to_adopters()["copying"].scores.baseline.value
    assert jv.compare({"wrong": wrong, "right": fits_to_adopters()["trait"]}).best == "right"


def test_noise_alone_does_not_pass_for_influence():
    seen = surveys(VOTER, adoption=np.zeros((2, 2)), noise=0.5)
    result = jv.fit(VOTER, seen, noise="fit", time_unit="fit")
    assert not result.beats_baseline
    assert result.interval["time_unit"][0] > 5
    assert not any("left open" in note for note in result.notes)


def test_a_threshold_is_placed_on_its_step():
    rule = jv.Threshold(0.45, down=np.inf)
    seen = surveys(VOTER, rule=rule, noise=0.2, initial=0.2)
    result = jv.fit(VOTER, seen, rule=jv.Threshold(0.9, down=np.inf), noise="fit")
    low, high = result.interval["rule.up"]
    # Between 2 in 5 and 1 in 2, only the few nodes of high degree tell thresholds apart.
    assert 1 / 3 - 0.01 < low < 0.45 < high < 0.6 + 0.01
    assert abs(result.value["noise"] - 0.2) < SIGMAS * result.stderr["noise"]


class Leaning(jv.AbstractRule):
    pull: float
    trait: np.ndarray
    by_node = ("trait",)

    def probabilities(self, own, shares, degree):
        weights = shares * jnp.exp(self.pull * self.trait * jnp.arange(2.0))
        return weights / weights.sum()


def test_a_rule_of_ones_own_takes_its_covariate_as_data():
    seen = surveys(VOTER, rule=Leaning(1.0, TRAIT), noise=0.2, noise_shares=[0.2, 0.8])
    result = jv.fit(VOTER, seen, rule=Leaning(0.0, TRAIT), noise=0.2, noise_shares="fit")
    assert_found(result, {"rule.pull": 1, "noise_shares[1]": 0.8})
    assert result.options["noise_shares"].sum() == pytest.approx(1)


def test_the_error_allows_for_neighbours_who_change_together():
    """Each chance is linear in the noise share, so its estimate is nearly a weighted mean."""
    times = np.array([0.0, 3.0])
    runs = answers(VOTER, NET, times, chains=2000, noise=0.2, initial=np.arange(1000) % 2)
    chances = runs[:, 1].mean(axis=0)
    weights = 1 / (chances * (1 - chances))
    slope = 1 - np.exp(-0.2 * 3)
    spread = np.std(runs[:, 1] @ weights) / weights.sum() / slope
    if_independent = weights.sum() ** -0.5 / slope

    seen = [jv.Observation(NET, states=runs[0], save_at=times)]
    result = jv.fit(VOTER, seen, noise=0.2, noise_shares="fit")
    tolerance = SIGMAS * np.sqrt(1 / (2 * 2000) + 1 / (2 * 1000))  # the fit has 1,000 replicates
    assert result.stderr["noise_shares[1]"] == pytest.approx(spread, rel=tolerance)
    assert if_independent < (1 - 2 * tolerance) * spread


def test_a_drift_is_no_surer_a_sign_of_uneven_noise_if_the_noise_is_fitted():
    """The share is best at its bound, where less noise makes up for it as far as it can."""
    seen = surveys(VOTER, noise=0.05, noise_shares=[0, 1])
    free = jv.fit(VOTER, seen, noise="fit", noise_shares="fit")
    held = jv.fit(VOTER, seen, noise=free.value["noise"], noise_shares="fit")
    assert free.interval["noise_shares[1]"][0] < held.interval["noise_shares[1]"][0] + 0.01


@pytest.mark.unoptimised
def test_zealots_are_given_in_the_surveys_codes_or_found():
    net = jv.Network.from_networkx(nx.powerlaw_cluster_graph(40, 3, 0.5, seed=1))
    times = np.arange(0.0, 120, 2)
    zealots = {0: 0, 7: 1, 30: 1}
    states = answers(VOTER, net, times, zealots=zealots, noise=0.5)
    seen = [jv.Observation(net, states=states + 1, save_at=times)]
    found = jv.fit(VOTER, seen, zealots="fit", noise="fit", effort=0.2)
    assert found.options["zealots"] == zealots
    assert_found(found, {"noise": 0.5})
    with pytest.raises(ValueError, match="Zealot 7 never changes from 1, but answers 2 at time 0"):
        jv.fit(VOTER, seen, zealots={7: 1})


def test_each_step_runs_on_the_network_of_its_wave():
    other = jv.Network.from_networkx(nx.powerlaw_cluster_graph(1000, 3, 0.5, seed=2))
    other = jv.Network.from_edges(999 - other.edges, nodes=1000)
    early = answers(VOTER, NET, TIMES[:3], noise=0.1)[0]
    late = answers(VOTER, other, TIMES[:3], noise=0.1, initial=early[-1])[0]

    def fit_on(nets):
        seen = jv.Observation(nets, states=np.vstack([early, late[1:]]), save_at=TIMES)
        return jv.fit(VOTER, [seen], noise=0.1)

    fits = {"changing": fit_on([NET, NET, other, other]), "frozen": fit_on(NET)}
    assert_found(fits["changing"], {})
    ranking = jv.compare(fits)
    assert (ranking.best, ranking.tied) == ("changing", ())
    with pytest.raises(ValueError, match="different data"):
        jv.compare({"one": fits["frozen"], "other": fits_to_adopters()["trait"]})


@functools.cache
def copiers():
    seen = surveys(jv.Fitness(0.5), noise=0.2)
    return seen, jv.fit(jv.Fitness(0.0), seen, noise="fit")


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optimiser_serves(optimizer):
    seen, usual = copiers()
    result = jv.fit(jv.Fitness(0.0), seen, noise="fit", optimizer=optimizer)
    for name, value in usual.value.items():
        assert result.value[name] == pytest.approx(value, abs=0.2 * usual.stderr[name])


def test_a_bar_counts_the_stages_and_the_fitted_options_can_be_given_back(capsys):
    seen, usual = copiers()
    again = jv.fit(jv.Fitness(0.0), seen, **usual.options, progress=True)
    assert "stage" in capsys.readouterr().err
    assert again.value == pytest.approx({"alpha": usual.value["alpha"]}, abs=0.02)


def test_a_model_written_in_numpy_is_fitted_too():
    class ByDegree(jv.AbstractModel):
        alpha: float

        def log_rates(self, arcs):
            rates = np.power(arcs.degrees, np.asarray(self.alpha))
            return arcs.log_shares() + np.log(rates / np.mean(rates))[arcs.copier]

    seen, usual = copiers()
    result = jv.fit(ByDegree(0.0), seen, noise="fit")
    assert result.interval["alpha"] == pytest.approx(usual.interval["alpha"], abs=0.02)


def test_surveys_and_times_share_a_fit():
    seen, alone = copiers()
    table = jv.DegreeDistribution.power_law(1e5, 2.2)

    def with_a_mean(alpha):
        mean = jv.hmf.consensus_time(table, jv.Fitness(alpha))
        both = [*seen, jv.Observation(table, mean=mean, stderr=mean / 200)]
        return jv.fit(jv.Fitness(0.0), both, noise="fit")

    result = with_a_mean(0.5)
    assert_found(result, {"alpha": 0.5, "noise": 0.2})
    assert result.stderr["alpha"] < alone.stderr["alpha"] / 3
    assert not result.alternatives  # the time alone would allow -0.5 too
    assert len(jv.plot.fit(result, ax=Figure().subplots()).figure.axes) == 4
    assert not with_a_mean(2.0).reproduces_data


def classroom():
    rng = np.random.default_rng(0)
    named = [(i, j) for i in range(8, 50) for j in rng.choice(50, 3, replace=False) if i != j]
    net = jv.Network.from_edges(named, directed=True, nodes=50).reversed()
    return surveys(VOTER, net, TIMES[:3], noise=0.3)


@pytest.mark.unoptimised
def test_a_jump_of_the_loss_does_not_shrink_the_interval():
    """Eight pupils hear nobody, so the mean in `Fitness` jumps as alpha passes 0."""
    seen = classroom()
    result = jv.fit(jv.Fitness(0.0), seen, noise=0.3)
    low, high = result.interval["alpha"]
    assert high - low > 1
    assert "8 nodes hearing nobody" in str(result)

    bounded = jv.fit(jv.Weighted(0.0), seen, noise=0.3)
    assert "bounds of theta were narrowed to [0, 2]" in bounded.notes[0]
    assert bounded.interval["theta"][0] >= 0


def test_the_notes_say_how_all_the_observations_were_read():
    (seen,) = classroom()
    words = np.where(seen.states, "mutant", "resident")
    both = [jv.Observation(seen.net, states=words, save_at=TIMES[:3] * gap) for gap in (1, 30)]
    text = str(jv.fit(VOTER, both, noise=0.3, noise_shares=[0.4, 0.6]))
    assert "0 is 'mutant', 1 is 'resident'" in text
    assert "about 1 apart in one observation and 30 in another" in text
    assert "16 nodes hearing nobody." in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adoption": [[1, 0], [1, 1]]}, "holds opinion 'yes' .* rules out a change from 'no'"),
        ({"adoption": np.ones((3, 3))}, "covers 3 opinions, but the surveys have 2"),
        ({"adoption": [[1, "free"], [0, 1]]}, "takes numbers or \"fit\", not 'free'"),
        ({"adoption": ONE_WAY, "selection": "fit"}, "not both"),
        ({"adoption": ONE_WAY, "rule": jv.QVoter(2)}, "neither selection nor adoption"),
        ({"noise_shares": "fit"}, "no effect without noise"),
        ({"noise": 0.1, "noise_shares": [0.5, 0.6]}, "add up to 1"),
        ({"noise": -1}, "zero or more"),
        ({"noise": "fit", "bounds": {"noise": (-1, 1)}}, "must not reach below"),
        ({"rule": jv.QVoter(2), "fixed": ["q"]}, "no parameter 'q'.*'rule.q'"),
        ({"zealots": {0: 1}}, r"opinions are \['no', 'yes'\]"),
        ({"zealots": {"ann": "no"}}, "no node labelled 'ann'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jv.fit(VOTER, adopters(), **options)


def test_an_option_may_cover_an_unseen_opinion_only_if_its_place_is_certain():
    states = adopters()[0].states
    options = {"noise": 0.1, "noise_shares": [0.2, 0.7, 0.1]}
    from_zero = jv.Loss(VOTER, [jv.Observation(NET, states=states, save_at=TIMES)], **options)
    from_one = {"states": states + 1, "save_at": TIMES}
    with pytest.raises(ValueError, match="covers 3 opinions, but the surveys have 2.*opinions="):
        jv.Loss(VOTER, [jv.Observation(NET, **from_one)], **options)
    listed = jv.Loss(VOTER, [jv.Observation(NET, **from_one, opinions=[1, 2, 3])], **options)
    assert listed(VOTER) == from_zero(VOTER)


def test_noise_shares_are_not_held_one_by_one():
    states = np.random.default_rng(0).integers(3, size=(5, 1000))
    states[:, :500] = [[0], [2], [0], [2], [2]]  # most arrive at 2, whose share is then the rest
    seen = [jv.Observation(NET, states=states, save_at=TIMES)]
    with pytest.raises(ValueError, match="all together or not at all"):
        jv.fit(VOTER, seen, noise=0.1, noise_shares="fit", fixed=["noise_shares[0]"])


def test_a_derivative_that_is_not_a_number_stops_the_fit():
    class ByRoot(ByTrait):
        def log_rates(self, arcs):
            return arcs.log_shares() + jnp.sqrt(self.beta**2 * self.trait[arcs.copier])

    with pytest.raises(ValueError, match="rates are finite, but their derivatives are not"):
        jv.fit(ByRoot(0.5, np.maximum(TRAIT, 0)), copiers()[0], fixed=["trait"], noise=0.2)


def test_a_small_study_cannot_bear_a_rate_for_every_pair_of_five_answers():
    net = classroom()[0].net
    states = np.tile(np.arange(50) % 5, (3, 1))
    states[1, :20] = np.roll(states[1, :20], 1)
    seen = [jv.Observation(net, states=states, save_at=TIMES[:3])]
    with pytest.raises(ValueError, match="20 entries to fit.* 40 changes.* bear 8. Group"):
        jv.fit(VOTER, seen, adoption="fit", noise="fit")


def test_a_q_that_must_be_whole_is_refused_with_a_remedy():
    states = np.random.default_rng(0).integers(3, size=(5, 1000))
    with pytest.raises(ValueError, match="rule.q cannot be fitted.*whole q.*jv.compare"):
        jv.fit(VOTER, [jv.Observation(NET, states=states, save_at=TIMES)], rule=jv.QVoter(2.0))


def test_the_command_takes_a_covariate_and_a_process(command, tmp_path):
    np.savetxt(tmp_path / "net.txt", NET.edges, "%d")
    table = np.c_[np.arange(1000), adopters()[0].states[0].T + 1]
    np.savetxt(tmp_path / "polls.csv", table, "%d", ",", header="node,0,1,2,3,4", comments="")
    rows = [f"{node},{2000 + TRAIT[node]}" for node in reversed(range(1000))]
    (tmp_path / "nodes.csv").write_text("\n".join(["id,trait", *rows]))
    start = "fit polls.csv --network net.txt"
    process = command(
        f"{start} --adoption '1,fit;0,1' --node-table nodes.csv --covariate trait --json"
    )
    refused = command(f"{start} --rule qvoter --q 2 --zealots 0=7")
    ambiguous = command("fit polls.csv polls.csv --network net.txt --covariate trait")

    found = json.loads(process.communicate()[0])
    expected = fits_to_adopters()["trait"]
    for name, value in expected.value.items():
        assert found["value"][name] == pytest.approx(value, abs=expected.stderr[name])
    assert found["beats_baseline"]
    assert found["checks"]["transitions"]["groups"] == ["1 → 2", "2 → 1"]
    assert "the surveys' opinions are [1, 2]" in refused.communicate()[1]
    assert "Name the table to take it from with --node-table" in ambiguous.communicate()[1]


@pytest.mark.parametrize(
    ("flags", "held"),
    [("", []), ("--down inf", ["rule.down"]), ("--up 0.3", ["rule.up", "rule.down"])],
)
def test_the_command_holds_no_threshold_that_it_was_not_given(flags, held):
    args = build_parser().parse_args(f"fit polls.csv --rule threshold {flags}".split())
    assert process_arguments(args, adopters())["fixed"] == held
