"""Surveys and logs on temporal networks."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from reference import ALL_MODELS, RULES, SIGMAS, SNAPSHOT_SWEEPS, periodic_chain, temporal

import jaxvoter as jv

UNIX = 1.7e9


def walked(chain, state, changes, until):
    """The log-likelihood, from the generator at each moment between two of any kind of event."""
    ends = np.cumsum(SNAPSHOT_SWEEPS * 4)
    moments = np.unique([0, *ends[ends < until], *(time for time, _, _ in changes), until])
    state = list(state)
    total = 0.0
    for start, end in zip(moments, [*moments[1:], until]):
        generator = chain.generators[np.searchsorted(ends, start, "right") % 4]
        for _, node, opinion in (change for change in changes if change[0] == start):
            before = chain.number[tuple(state)]
            state[node] = opinion
            total += np.log(generator[before, chain.number[tuple(state)]])
        total += (end - start) * np.diag(generator)[chain.number[tuple(state)]]
    return total


@pytest.mark.parametrize(
    ("name", "model", "rule"),
    [
        ("undirected", "fitness", None),
        ("undirected", "link", "threshold"),
        ("weighted", "pernode", "glauber"),
        ("directed-weighted", "moran", "user"),
    ],
)
def test_the_likelihood_is_that_of_the_full_chain(name, model, rule):
    rule, chances = RULES.get(rule, (None, None))
    chain = periodic_chain(name, model, noise=0.2, zealots={1: 0}, rule=chances)
    start = [1, 0, 0, 1, 0]
    # One change falls at the very start of an interval, and one where nobody has a contact.
    changes = [(0.3, 2, 1), (0.6, 0, 0), (1.1, 4, 1), (1.7, 3, 0), (2.5, 0, 1), (4.4, 2, 0)]
    times, nodes, opinions = zip(*changes)
    log = (60 * np.array(times), nodes, opinions)
    seen = jv.Observation(temporal(name, unit=60), initial=start, changes=log, until=60 * 5.2)

    options = {"noise": 0.2, "zealots": {1: 0}, "rule": rule, "time_unit": 60}
    found = jv.log_likelihood(ALL_MODELS[model], pickle.loads(pickle.dumps(seen)), **options)
    assert found + 6 * np.log(60) == pytest.approx(walked(chain, start, changes, 5.2))


def meetings(seed=0, nodes=60, number=1500):
    """Groups of two to four, each of which stays together for a few steps of 20 seconds."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(number):
        host, *guests = rng.choice(nodes, rng.integers(2, 5), replace=False)
        first = rng.integers(400) + 600 * rng.integers(2)
        steps = range(first, first + rng.geometric(0.3))
        rows += [(UNIX + 20 * step, host, guest) for step in steps for guest in guests]
    return jv.read_contacts(pd.DataFrame(rows, columns=["t", "i", "j"]), quiet=True)


CONTACTS = meetings()
TRUTH = {"rule": jv.QVoter(2.0), "noise": 0.03, "time_unit": 150}


def assert_finds(result, truth):
    assert set(result.value) == set(truth)
    for name, value in truth.items():
        assert abs(result.value[name] - value) < SIGMAS * result.stderr[name], result
        assert result.stderr[name] < value / 4


def simulated(chains):
    setting = {"save_at": [0, 600, 1200], "observe": lambda state: state, "changes": True}
    return jv.simulate(CONTACTS, jv.Voter(), key=0, chains=chains, **setting, **TRUTH)


@pytest.fixture(scope="module")
def runs():
    return simulated(chains=60)


FREE = {"rule": jv.QVoter(1.0), "fixed": ["rule.epsilon"], "noise": "fit", "time_unit": "fit"}


def test_a_log_gives_its_process_and_tells_the_true_order_from_a_shuffle(runs):
    def fitted(net, **free):
        return jv.fit(jv.Voter(), jv.Observation(net, changes=runs.changes), key=0, **free)

    result = fitted(CONTACTS, **FREE)
    assert_finds(result, {"rule.q": 2, "noise": 0.03, "time_unit": 150})
    assert result.beats_baseline
    assert result.p_value > 1e-4
    with pytest.warns(UserWarning, match="No value within the bounds reproduces"):
        static = fitted(CONTACTS.aggregate(), time_unit="fit", noise="fit")
    assert jv.compare({"static": static, "temporal": result}).best == "temporal"

    def likelihood(unit, net=CONTACTS):
        seen = jv.Observation(net, changes=runs.changes)
        return jv.log_likelihood(jv.Voter(), seen, **TRUTH | {"time_unit": unit})

    assert likelihood(150) > likelihood(150, CONTACTS.shuffled("times")) + 100
    slope = (likelihood(100.01) - likelihood(99.99)) / 0.02
    assert jax.grad(likelihood)(100.0) == pytest.approx(slope, rel=1e-3)


def test_surveys_give_their_process():
    seen = jv.Observation(CONTACTS, states=simulated(chains=20))
    result = jv.fit(jv.Voter(), seen, key=0, effort=0.2, **FREE | {"noise": 0.03})
    assert_finds(result, {"rule.q": 2, "time_unit": 150})
    assert result.p_value > 1e-4


def test_surveys_under_plain_copying_have_their_exact_loss(tmp_path):
    times = np.array([0.0, 1500, 3000])
    setting = {"time_unit": 150, "save_at": times, "observe": lambda state: state}
    states = jv.simulate(CONTACTS, jv.Exposure(), key=1, chains=1, **setting).trajectory.observed[0]
    table = pd.DataFrame(states.T, columns=(CONTACTS.start + times).astype(int))
    table.rename_axis("node").to_csv(tmp_path / "polls.csv")
    (seen,) = jv.read_observations(tmp_path / "polls.csv", CONTACTS)

    truth = 0.0
    for step, time in enumerate(times[:2]):
        net = CONTACTS.starting_at(CONTACTS.start + time)
        chances = jv.exact.mean_state(
            net, jv.Exposure(), 1500, states[step], time_unit=150, noise=0.01
        )
        truth -= np.log(chances[np.arange(60), states[step + 1]]).sum()
    loss = jv.Loss(jv.Exposure(), [seen], noise=0.01)
    assert loss(jv.Exposure(), time_unit=150) == pytest.approx(truth, rel=1e-3)


def test_times_that_are_not_on_the_contacts_clock_are_noticed(runs):
    states = runs.trajectory.observed[:, :2]
    with pytest.raises(ValueError, match="contacts' clock"):
        jv.Observation(CONTACTS, states=states, save_at=[0, 1000])
    with pytest.warns(UserWarning, match="any contact before those"):
        jv.Observation(CONTACTS, states=states, save_at=CONTACTS.start + np.array([-50, 1000]))
    dated = pd.DataFrame(states[0].T, columns=pd.to_datetime(["2024-01-01", "2024-01-04"]))
    from_zero = jv.TemporalNetwork.from_snapshots([CONTACTS.aggregate()], 4 * 86_400)
    with pytest.warns(UserWarning, match="same unit.*counted in days"):
        jv.Observation(from_zero, states=dated)
    with pytest.raises(ValueError, match="random start"):
        jv.Observation(CONTACTS.starting_at("random"), states=states, save_at=[UNIX, UNIX + 1e3])
    with pytest.raises(ValueError, match="made on other contacts"):
        jv.Observation(CONTACTS.shuffled("gaps"), changes=runs)
    with pytest.raises(ValueError, match="with another start"):
        jv.Observation(CONTACTS.starting_at(UNIX + 500), states=runs)
    with pytest.raises(ValueError, match="Only surveys and logs.*aggregate"):
        jv.Observation(CONTACTS, [10.0, 20.0])


def test_a_change_between_two_contacts_needs_noise():
    log = ([1.1], [3], [1])
    seen = jv.Observation(temporal("undirected"), initial=jv.Seeds([0]), changes=log, until=3)
    with pytest.raises(ValueError, match="Node 3 changes to 1 at time 1.1, but it hears nobody"):
        jv.fit(jv.Voter(), seen, time_unit="fit", key=0)
    result = jv.fit(jv.Voter(), seen, noise="fit", key=0)
    assert any("contacts end at 2.5" in note and "they repeat" in note for note in result.notes)
