"""The layouts in which a DataFrame may hold surveys."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

STREET = jv.Network.from_edges([(0, 1), (1, 2), (2, 3)])
PEOPLE = jv.Network.from_edges([("ann", "bo"), ("bo", "cy"), ("cy", "dee")])
ANSWERS = [[0, 1, -1, 0], [1, 1, -1, 0]]
ARRAY = np.array([[0, 1, 1, 0], [1, 1, 0, 0]])


def long(wide):
    return wide.reset_index(names="node").melt("node", var_name="time", value_name="opinion")[::-1]


LAYOUTS = {
    "index": lambda wide: wide,
    "columns": lambda wide: wide.T,
    "texts": lambda wide: wide.rename(index=str, columns=str),
    "named index": lambda wide: wide.rename_axis("ID"),
    "column": lambda wide: wide.reset_index(names="id"),
    "with an age": lambda wide: wide.add_prefix("wave").assign(age=[30, 41, 52]),
    "newest first": lambda wide: wide.iloc[:, ::-1],
    "column of times": lambda wide: wide.T.reset_index(names="wave")[::-1],
    "long": long,
    "long, by another name": lambda wide: long(wide).rename(columns={"opinion": "smokes"}),
    "long, with an age": lambda wide: long(wide).assign(age=30),
    "two levels": lambda wide: long(wide).set_index(["time", "node"]),
    "nullable": lambda wide: wide.astype("Int64"),
}


@pytest.mark.parametrize("net", [STREET, PEOPLE], ids=["numbers", "names"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_matched_by_label(net, layout):
    shuffled = [net.labels[node] for node in (3, 0, 1)]
    frame = LAYOUTS[layout](pd.DataFrame({1: [1, 1, 2], 3: [1, 2, 2]}, index=shuffled))
    for save_at in (None, [0, 5]):
        seen = jv.Observation(net, states=frame, save_at=save_at)
        assert seen.states.tolist() == [ANSWERS]
        assert seen.save_at.tolist() == (save_at or [1, 3])
        assert seen.opinions == (1, 2)


@pytest.mark.parametrize("convert", [list, pd.to_datetime, lambda days: pd.to_datetime(days).date])
def test_dates_are_counted_in_days(convert):
    days = convert(["2020-01-01", "2020-02-01"])
    wide = pd.DataFrame(ARRAY.T, index=PEOPLE.labels, columns=days)
    for frame in (wide, wide.T, long(wide)):
        seen = jv.Observation(PEOPLE, states=frame)
        assert (seen.save_at.tolist(), seen.states.tolist()) == ([0, 31], [ARRAY.tolist()])


def test_runs_are_told_apart():
    first = long(pd.DataFrame(ARRAY.T, index=PEOPLE.labels))
    second = first.assign(opinion=1 - first.opinion)
    frame = pd.concat([second.assign(run="b"), first.assign(run="a")])
    by_node = frame.pivot(index=["run", "time"], columns="node", values="opinion")
    for states in (frame, by_node):
        seen = jv.Observation(PEOPLE, states=states)
        assert seen.states.tolist() == [ARRAY.tolist(), (1 - ARRAY).tolist()]


def test_categories_keep_their_order():
    scale = pd.CategoricalDtype(["low", "middling", "high"])
    wide = pd.DataFrame({0: ["high", "low", None], 1: ["low", "low", "high"]}).astype(scale)
    seen = jv.Observation(STREET, states=wide.assign(node=[0, 1, 2]))
    assert seen.opinions == ("low", "high")
    assert seen.states.tolist() == [[[1, 0, -1, -1], [0, 0, 1, -1]]]


def test_times_in_words_need_an_order():
    frame = long(pd.DataFrame(ARRAY.T, index=PEOPLE.labels, columns=["before", "after"]))
    with pytest.raises(ValueError, match="ordered Categorical"):
        jv.Observation(PEOPLE, states=frame, save_at=[0, 1])
    frame["time"] = pd.Categorical(frame.time, ["before", "after"], ordered=True)
    assert jv.Observation(PEOPLE, states=frame, save_at=[0, 1]).states.tolist() == [ARRAY.tolist()]


@pytest.mark.parametrize("net", [STREET, PEOPLE, nx.path_graph([1, 2, 3, 4])])
def test_a_frame_without_labels_goes_by_position(net):
    for frame in (pd.DataFrame(ARRAY), pd.DataFrame(ARRAY.T)):
        assert jv.Observation(net, states=frame, save_at=[0, 1]).states.tolist() == [ARRAY.tolist()]


@pytest.mark.parametrize(
    ("net", "frame", "message"),
    [
        (STREET, pd.DataFrame(ARRAY, columns=list("abcd")), "No label in states"),
        (nx.path_graph([2, 0, 1, 3]), pd.DataFrame(ARRAY), "in another order"),
        (STREET, [pd.Series(row, [2, 0, 1, 3]) for row in ARRAY], "read by position"),
        (STREET, pd.DataFrame(ARRAY, index=[7, 3]), "does not increase"),
    ],
)
def test_labels_that_are_passed_over_are_warned_of(net, frame, message):
    with pytest.warns(UserWarning, match=message):
        assert jv.Observation(net, states=frame, save_at=[0, 1]).states.tolist() == [ARRAY.tolist()]


def test_labels_may_be_tuples():
    grid = nx.grid_2d_graph(2, 2)
    frame = pd.DataFrame(ARRAY.T, index=pd.MultiIndex.from_tuples(grid))[::-1]
    for layout in (frame, frame.T):
        assert jv.Observation(grid, states=layout).states.tolist() == [ARRAY.tolist()]


def test_too_few_nodes_without_labels_are_warned_of():
    with pytest.warns(UserWarning, match="3 nodes with pandas' default labels"):
        jv.Observation(STREET, states=pd.DataFrame(ARRAY[:, :3]), save_at=[0, 1])


def test_a_square_frame_has_its_nodes_where_the_labels_are():
    states = np.triu(np.ones((4, 4), int))
    for net in (STREET, PEOPLE):
        frame = pd.DataFrame(states, columns=net.labels)
        for layout in (frame, frame.T.iloc[[2, 0, 3, 1]]):
            seen = jv.Observation(net, states=layout, save_at=range(4))
            assert seen.states.tolist() == [states.tolist()]


def by_node(**columns):
    return pd.DataFrame({"node": [0, 1], **columns})


@pytest.mark.parametrize(
    ("frame", "save_at", "message"),
    [
        (pd.DataFrame(), None, "empty"),
        (pd.DataFrame(ARRAY), None, "no times of its own"),
        (by_node(), None, "no columns of answers"),
        (by_node(before=[0, 1], after=[1, 1]), None, "Give the times in save_at"),
        (by_node(w1=[0, 1], w2=[1, 1]), [0, 1, 2], "2 surveys.*save_at has 3"),
        (by_node(a1=0, a2=1, b1=0, b2=1), None, "both.*may be the surveys"),
        (by_node(baseline=[0, 1], w1=[0, 1], w2=[1, 1]), None, "'baseline' may be a survey"),
        (by_node(id=[1, 0], w1=0, w2=1), None, "both give the node"),
        (by_node(time=[0, 1], drinks=0, smokes=1), None, "exactly one of answers"),
        (pd.DataFrame({"pupil": [3, 1, 0, 2], "w1": 0, "w2": 1}), [0, 1], "'pupil' seems to hold"),
        (by_node(time=[0, None], opinion=1), None, "no time"),
    ],
)
def test_frames_that_cannot_be_read_for_certain(frame, save_at, message):
    with pytest.raises(ValueError, match=f"states: .*{message}"):
        jv.Observation(STREET, states=frame, save_at=save_at)


def test_an_array_needs_no_pandas():
    program = (
        "import sys, jaxvoter as jv\n"
        "net = jv.Network.from_edges([(0, 1)])\n"
        "jv.Observation(net, states=[['a', None], ['a', 'b']], save_at=[0, 1])\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
