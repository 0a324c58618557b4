"""Building a temporal network, its parts, and its null models."""

import collections
import datetime
import pickle

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_frequencies

import jaxvoter as jv
from jaxvoter._network.temporal.network import unfolded

from_contacts = jv.TemporalNetwork.from_contacts
NODES = 4
ROWS = st.lists(
    st.tuples(
        st.permutations(range(NODES)), st.integers(0, 12), st.integers(1, 5), st.integers(1, 3)
    ),
    min_size=1,
    max_size=12,
)


def matrix_at(net, time):
    """The weights [u, v] at a moment on the data's clock, from the public arrays."""
    matrix = np.zeros((net.num_nodes,) * 2)
    for (u, v), (start, end), weight in zip(net.edges, net.times, net.weights):
        matrix[u, v] += weight * (start <= time < end)
    return matrix if net.directed else matrix + matrix.T


@settings(max_examples=60)
@given(ROWS, st.booleans(), st.booleans(), st.integers(0, 40), st.integers(1, 40))
def test_every_view_shows_the_same_graph_at_every_moment(rows, directed, weighted, since, length):
    pairs, times, durations, weights = zip(*rows)
    net = from_contacts(
        [pair[:2] for pair in pairs],
        np.add(times, 1.7e9),
        duration=durations,
        weight=weights if weighted else None,
        directed=directed,
        nodes=NODES,
    )
    assert net.period == max(np.add(times, durations)) - min(times)

    def truth(elapsed):
        matrix = np.zeros((NODES, NODES))
        for (u, v, *_), time, duration, weight in rows:
            matrix[u, v] += weight * (0 <= elapsed % net.period + min(times) - time < duration)
        matrix = matrix if directed else matrix + matrix.T
        return matrix if weighted else (matrix > 0).astype(float)

    moments = np.arange(net.period) + 0.5
    assert np.allclose(net.aggregate().to_scipy().toarray(), np.mean([*map(truth, moments)], 0))

    graphs = unfolded(net)
    copier, source = graphs.ends
    for moment in moments:
        now = graphs.interval_of_arc == np.searchsorted(graphs.bounds, moment) - 1
        matrix = np.zeros((NODES, NODES))
        matrix[source[now], copier[now]] = graphs.arcs.weight[: len(now)][now] if weighted else 1
        assert np.array_equal(matrix, truth(moment))

    window = net.window(net.start + since, net.start + since + length)
    later = net.starting_at(net.start + since)
    assert (window.period, later.period) == (length, net.period)
    for part in (window, later):
        for moment in since + np.arange(part.period) + 0.5:
            assert np.array_equal(matrix_at(part, net.start + moment), truth(moment))
    for moment in moments:
        assert np.array_equal(matrix_at(net.joined(), net.start + moment), truth(moment))
    assert np.array_equal(matrix_at(net.reversed(), net.start), truth(0).T)


def test_snapshots_are_matched_by_label():
    first = jv.Network.from_edges([(2, 3)], weight=[4.0])
    net = jv.TemporalNetwork.from_snapshots(
        [first, None, nx.DiGraph([(1, 0)]), nx.Graph()], [1, 2, 0.5, 0.5]
    )
    assert (list(net.labels), net.period, net.directed) == ([0, 1, 2, 3], 4, True)
    assert net.edges.tolist() == [[1, 0], [2, 3], [3, 2]]
    assert net.times.tolist() == [[3, 3.5], [0, 1], [0, 1]]
    assert net.weights.tolist() == [1, 4, 4]
    assert list(net.largest_component(strong=True).labels) == [2, 3]
    assert repr(pickle.loads(pickle.dumps(net))) == (
        "TemporalNetwork(4 nodes, 3 contacts of 3 pairs, directed, weighted, from 0, "
        "repeating every 4)"
    )


def test_dates_are_seconds_and_keep_them():
    naive = pd.Series(pd.to_datetime(["2024-03-01 12:00:01", "2024-03-01 12:00:04"]))
    zoned = naive.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    for times in (naive, zoned, naive.to_numpy(), list(zoned), [1709294401, 1709294404]):
        net = from_contacts([(0, 1), (1, 2)], times, duration=datetime.timedelta(seconds=1))
        assert net.times.tolist() == [[1709294401, 1709294402], [1709294404, 1709294405]]
    with pytest.warns(UserWarning, match="float32"):
        from_contacts([(0, 1)], np.float32([1709294401]), duration=1)


@pytest.mark.parametrize(
    ("unit", "digits", "duration"), [(1, 0, 20), (3600, 6, 0.005555), (3600, 12, 0.005556)]
)
def test_rows_that_touch_stay_apart_in_any_unit_until_they_are_joined(unit, digits, duration):
    times = np.round(np.append(range(0, 2000, 20), [3000, 3020]) / unit, digits)
    net = from_contacts([(0, 1)] * 101 + [(1, 2)], times, duration=duration)
    assert net.num_contacts == 102
    assert np.all(net.times[1:100, 0] >= net.times[:99, 1])
    for meetings in (net.joined(), net.joined().shuffled("uniform")):
        assert np.sort(np.diff(meetings.times).ravel() * unit) == pytest.approx(
            [20, 20, 2000], 1e-3
        )


def test_a_grid_rounds_outwards():
    net = from_contacts([(0, 1), (0, 1), (1, 2)], [5, 7, 24], ends=[5, 9, 26], grid=10)
    assert net.times.tolist() == [[5, 15], [15, 35]]


PAIR = from_contacts([(0, 1)], [100], duration=10, repeat=False)
SECOND = datetime.timedelta(seconds=1)


def test_a_window_may_open_before_the_first_contact():
    window = from_contacts([(0, 1)], [20], duration=30).window(0, 40)
    assert (window.start, window.period, window.times.tolist()) == (0, 40, [[20, 40]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_contacts([(0, 1)], [0]), "needs a length"),
        (lambda: from_contacts([(0, 1)], [0, 1], duration=1), "shape"),
        (lambda: from_contacts([(0, 1)], [np.nan], duration=1), r"times\[0\] is nan"),
        (lambda: from_contacts([(0, 1)], [2], ends=[1]), "ends before it starts"),
        (lambda: from_contacts([(0, 1)], [2], ends=[2]), "lasts for no time"),
        (lambda: from_contacts([(0, 1)], [2], duration=-1), "negative duration"),
        (lambda: from_contacts([(0, 1)], [2], duration=3, period=2), "the contacts span 3"),
        (lambda: from_contacts([(0, 0)], [2], duration=3), "with itself"),
        (lambda: from_contacts([], [], duration=3), "no contacts"),
        (lambda: jv.TemporalNetwork.from_snapshots([nx.path_graph(2)], [1, 2]), "one for each"),
        (lambda: PAIR.window(0, 5), "run from 100 to 110"),
        (lambda: PAIR.window(105, 120), "run from 100 to 110"),
        (lambda: from_contacts([(0, 1)], [1.7e12], duration=SECOND), "something finer"),
        (lambda: from_contacts([(0, 1)], [1.7e12], grid=SECOND), "something finer"),
        (lambda: PAIR.starting_at(np.datetime64("2024-01-31")), "has no dates"),
        (lambda: PAIR.shuffled("gaps", jax.random.key(0)), "seed must be a whole number"),
        (lambda: PAIR.starting_at("random"), "contacts that repeat"),
        (lambda: PAIR.shuffled("all"), "'times', 'uniform', 'gaps', 'links'"),
        (lambda: from_contacts([(0, 1)], [0], duration=1).window(0, 1e12), "the limit is"),
    ],
)
def test_bad_contacts_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_contacts_that_cut_each_other_too_often_are_refused_before_they_are_cut():
    number = np.arange(20_000)
    net = from_contacts(np.column_stack([number, number + 1]), number, duration=1e5)
    with pytest.raises(ValueError, match="800,000,000 arcs.*grid="):
        unfolded(net)


def bursty(tick):
    """Trains of contacts, with one pair that is together for a third of the time."""
    rng = np.random.default_rng(0)
    rows = [(0, 1, time) for time in range(100, 200)]
    for _ in range(40):
        u, v = np.sort(rng.choice(np.arange(1, 9), 2, replace=False))
        first = rng.integers(280)
        rows += [(u, v, first + step) for step in range(rng.geometric(0.3) % 20)]
    rows = np.unique(rows, axis=0)
    if tick is not None:
        return from_contacts(rows[:, :2], rows[:, 2] * tick, duration=tick)
    return from_contacts(rows[:, :2], rows[:, 2] + rng.random(len(rows)) / 2, duration=0.4)


def timelines(net):
    by_link = collections.defaultdict(list)
    for link, (start, _) in zip(net.edges.tolist(), net.times):
        by_link[tuple(link)].append(start)
    return by_link


@pytest.mark.parametrize("tick", [20, 0.1, None])
@pytest.mark.parametrize("kind", ["times", "uniform", "gaps", "links"])
def test_each_null_model_keeps_what_it_must_and_nothing_more(kind, tick):
    def features(net):
        lines = timelines(net)
        return {
            "aggregate": net.aggregate().to_scipy().toarray().round(9).tolist(),
            "stamps": sorted(net.times[:, 0].round(6)),
            "gaps": {
                link: (line[0].round(6), sorted(np.diff(line).round(6)))
                for link, line in lines.items()
            },
            "timelines": sorted(np.round(line, 6).tolist() for line in lines.values()),
            "links": sorted(lines),
            "lengths": sorted(np.diff(net.times).round(6).ravel()),
            "setting": (net.start, net.period, net.labels),
        }

    net = bursty(tick)
    shuffled = net.shuffled(kind, seed=1)
    before = features(net)
    after = features(shuffled)
    kept = {name for name in before if before[name] == after[name]}
    assert (
        kept - {"links", "lengths", "setting"}
        == {
            "times": {"aggregate", "stamps"},
            "uniform": {"aggregate"},
            "gaps": {"aggregate", "gaps"},
            "links": {"stamps", "timelines"},
        }[kind]
    )
    assert kept >= {"links", "lengths", "setting"}
    assert net.start <= shuffled.times.min() <= shuffled.times.max() <= net.start + net.period
    assert np.array_equal(net.shuffled(kind, seed=1).times, shuffled.times)
    assert not np.array_equal(net.shuffled(kind, seed=2).times, shuffled.times)


@pytest.mark.parametrize(("kind", "outcomes"), [("times", 10), ("uniform", 10), ("gaps", 2)])
def test_a_null_model_draws_each_arrangement_equally_often(kind, outcomes):
    net = from_contacts([(0, 1)] * 3 + [(1, 2)] * 2, [0, 1, 4, 2, 3], duration=1)
    drawn = [tuple(timelines(net.shuffled(kind, seed))[0, 1]) for seed in range(400)]
    counts = list(collections.Counter(drawn).values())
    assert len(counts) == outcomes
    assert_frequencies(counts, np.full(outcomes, 1 / outcomes))
