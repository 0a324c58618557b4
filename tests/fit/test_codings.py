"""The answers of surveys in any coding, as an `Observation` numbers them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

STREET = jv.Network.from_edges([(0, 1), (1, 2), (2, 3)])
NUMBERED = [[0, 1, -1, 0], [1, 1, 0, 0]]


def coded(low, high, blank):
    return [[low, high, blank, low], [high, high, low, low]]


def observe(states, **options):
    return jv.Observation(STREET, states=states, save_at=[0, 1], **options)


@pytest.mark.parametrize(
    ("states", "opinions"),
    [
        (coded(0, 1, -1), (0, 1)),
        (coded(1, 2, -1), (1, 2)),
        (np.array(coded(1, 2, np.nan)), (1, 2)),
        (coded(-1, 1, None), (-1, 1)),
        (coded(0.5, 2.0, np.nan), (0.5, 2)),
        (coded(False, True, np.nan), (False, True)),
        (coded("no", "yes", pd.NA), ("no", "yes")),
        (np.array(coded("no", "Yes", "NA")), ("no", "Yes")),
        (coded("no", "yes", "?"), ("no", "yes")),
        (coded("0", "1", "-1"), (0, 1)),
        (np.ma.masked_equal(coded(1, 2, 7), 7), (1, 2)),
        (np.array(coded(1, 2, -1)).T, (1, 2)),
    ],
)
def test_any_coding_is_numbered(states, opinions):
    seen = observe(states)
    assert seen.states.tolist() == [NUMBERED]
    assert seen.states.dtype == np.int8
    assert repr(seen.opinions) == repr(opinions)


def test_a_scale_keeps_its_minus_one():
    assert observe([[-2, -1, 0, 1], [2, 1, 0, 0]]).opinions == (-2, -1, 0, 1, 2)
    assert observe(coded(0, 1, -1), missing=[]).opinions == (-1, 0, 1)
    assert observe(coded(0, 1, -1), opinions=[-1, 0, 1]).states.min() == 0


def test_opinions_gives_the_order_and_those_that_nobody_holds():
    seen = observe(coded("no", "yes", 9), opinions=np.array(["yes", "maybe", "no"]), missing=9)
    assert repr(seen.opinions) == "('yes', 'maybe', 'no')"
    assert seen.states.tolist() == [coded(2, 0, -1)]


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        (coded(1, 2, 99), {}, r"99 in states may be.*missing=\[99\], or missing=\[\]"),
        (coded(0, 1, -9), {}, r"missing=\[-9\]"),
        (coded(-1, 1, 99), {}, r"missing=\[99\]"),
        (coded(0, 0, -1), {}, r"missing=\[-1\]"),
        (coded("no", "yes", -1), {}, r"mix words and numbers.*missing=\[-1\]"),
        (coded("no", "yes", "None"), {}, r"missing=\['None'\]"),
        (coded(0, 1, np.inf), {}, "inf is not an answer"),
        (coded(1, 2, 3), {"opinions": [1, 2]}, "holds 3, which opinions does not list"),
        (coded(1, 2, 3), {"opinions": [1, 2, 3], "missing": 3}, "3 is in both"),
        (coded(1, 2, 3), {"opinions": [1, 2, 2.0]}, "each opinion once"),
        (coded(1, 2, 3), {"opinions": range(33)}, "at most 32"),
        (coded("no", "no", None), {}, "alike"),
        ([[0, 1, 0], [1, 1, 0]], {}, r"shape \(2, 3\), but there are 2 times and 4 nodes"),
    ],
)
def test_doubtful_codings_are_refused(states, options, message):
    with pytest.raises(ValueError, match=message):
        observe(states, **options)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (coded(1, 2, 9), r"missing=\[9\].*taken as an opinion"),
        (coded("no", "yes", "Refused"), r"missing=\['Refused'\]"),
        (coded("no", "yes", "Yes"), "taken as two opinions"),
    ],
)
def test_an_odd_opinion_is_kept_with_a_warning(states, message):
    with pytest.warns(UserWarning, match=message):
        assert len(observe(states).opinions) == 3


def test_a_stray_code_beside_plus_and_minus_one_is_pointed_out():
    with pytest.warns(UserWarning, match=r"missing=\[9\]"):
        observe(coded(-1, 1, 9))
    assert observe(coded(-1, 1, 9), missing=[9]).opinions == (-1, 1)


@pytest.mark.parametrize("num_times", [10, 1000])
@pytest.mark.parametrize("dtype", [float, object])
def test_measurements_are_refused(num_times, dtype):
    states = (np.arange(4 * num_times) + 0.5).astype(dtype).reshape(-1, 4)
    with pytest.raises(ValueError, match="different answers, and a fit takes at most 32"):
        jv.Observation(STREET, states=states, save_at=range(num_times))


def test_a_square_array_has_the_times_first():
    states = np.triu(np.ones((4, 4), int))
    seen = jv.Observation(STREET, states=states, save_at=range(4))
    assert seen.states.tolist() == [states.tolist()]


@pytest.mark.parametrize(
    ("rows", "opinions"),
    [("0,YES,No\n1,yes,no\n", ("No", "YES")), ("0,2.0,1\n1,2,2.5\n", (1, 2, 2.5))],
)
def test_a_file_keeps_its_codes(rows, opinions, tmp_path):
    (tmp_path / "polls.csv").write_text("node,wave1,wave2\n" + rows)
    (seen,) = jv.read_observations(tmp_path / "polls.csv", STREET, quiet=True)
    assert repr(seen.opinions) == repr(opinions)
    assert seen.states[0, :, 0].tolist() == [1, 0]


def test_one_network_serves_every_step():
    seen = jv.Observation(STREET, states=[*NUMBERED, [1, 1, 1, 0]], save_at=[0, 1, 3])
    assert [net is seen.net for net in seen.nets] == [True, True]
    times = jv.Observation(STREET, [3.0])
    assert (times.nets, times.opinions) == (None, None)


def test_an_old_pickle_gets_opinions_and_networks():
    surveys = observe(NUMBERED)
    surveys.states = surveys.states + 1
    times = jv.Observation(STREET, [3.0])
    for seen in (surveys, times):
        del seen.opinions, seen.nets
    surveys, times = pickle.loads(pickle.dumps((surveys, times)))
    assert surveys.opinions == (0, 1, 2)
    assert [net is surveys.net for net in surveys.nets] == [True]
    assert (times.nets, times.opinions) == (None, None)


def test_runs_under_any_rule_are_surveys():
    runs = jv.simulate(
        STREET,
        jv.Voter(),
        key=0,
        chains=2,
        initial=[0, 0, 1, 1],
        rule=jv.Majority(),
        save_at=[0, 1],
        observe=lambda state: state,
    )
    assert jv.Observation(STREET, states=runs).states.tolist() == runs.trajectory.observed.tolist()


def loss_of_two(one, other, **options):
    """The loss of the same surveys twice, under two codings."""
    ring = jv.Network.from_edges([(i, (i + 1) % 12) for i in range(12)])
    states = np.random.default_rng(0).integers(2, size=(3, 12))
    both = [
        jv.Observation(ring, states=np.array(codes)[states], save_at=[0, 1, 2], **options)
        for codes in (one, other)
    ]
    return float(jv.Loss(jv.Voter(), both, noise=0.3)(jv.Voter()))


@pytest.mark.filterwarnings("error")
def test_the_case_of_a_word_does_not_make_another_opinion_in_another_observation():
    assert loss_of_two(["no", "yes"], ["No", "YES"]) == loss_of_two([0, 1], [0, 1])


@pytest.mark.parametrize(
    "codings", [(["no", "yes"], [0, 1]), ([False, True], [1, 2]), (["n", "y"], ["no", "yes"])]
)
def test_observations_that_differ_only_in_their_codes_are_matched_with_a_warning(codings):
    with pytest.warns(UserWarning, match="matched in this order") as caught:
        assert loss_of_two(*codings) == loss_of_two([0, 1], [0, 1])
    assert " = ".join(repr(tuple(codes)) for codes in codings) in str(caught[0].message)


def test_observations_that_each_lack_an_opinion_have_them_all_with_a_warning():
    listed = loss_of_two(["a", "b"], ["b", "c"], opinions=["a", "b", "c"])
    with pytest.warns(UserWarning, match="taken as 3 in all"):
        assert loss_of_two(["a", "b"], ["b", "c"]) == listed
    with pytest.warns(UserWarning, match="taken as 4 in all"):
        loss_of_two([0, 1], [2, 3])
    assert listed != loss_of_two([0, 1], [0, 1])
