"""Matching the people in surveys to the nodes of one network or several, in files and frames."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

STREET = jv.Network.from_edges([(0, 1), (1, 2), (2, 3)])
PEOPLE = jv.Network.from_edges([("ann", "bo"), ("bo", "cy"), ("cy", "dee")])
ANSWERS = [[0, 1, 1, 0], [1, 1, 0, 0]]


def table(ids, answers=ANSWERS):
    """A wide table, in which any ids beyond the answers say 1 and then 0."""
    rows = [*zip(*answers), *[(1, 0)] * len(ids)]
    header = ",".join(["node", *map(str, range(len(answers)))])
    return "\n".join([header, *(",".join(map(str, [id, *row])) for id, row in zip(ids, rows))])


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path):
    def from_file(text, net, **options):
        (tmp_path / "polls.csv").write_text(text)
        return jv.read_observations(tmp_path / "polls.csv", net, quiet=True, **options)[0]

    def from_frame(text, net, **options):
        return jv.Observation(net, states=pd.read_csv(io.StringIO(text)), **options)

    return from_file if request.param == "file" else from_frame


def test_strangers_are_counted_and_then_dropped_or_kept(read):
    text = table([0, 1, 2, 3, 901, 900])
    with pytest.raises(ValueError, match='2 ids are not in the network: 901, 900.*"drop".*"keep"'):
        read(text, STREET)
    assert read(text, STREET, strangers="drop").states.tolist() == [ANSWERS]

    kept = read(text, STREET, strangers="keep")
    assert list(kept.net.labels) == [0, 1, 2, 3, 901, 900]
    assert kept.net.degrees.tolist() == [1, 2, 2, 1, 0, 0]
    assert kept.states.tolist() == [[[0, 1, 1, 0, 1, 1], [1, 1, 0, 0, 0, 0]]]
    assert kept.nets[0] is kept.net


def test_the_answers_of_a_dropped_stranger_are_no_opinions(read):
    assert read(table(range(4)) + "\n900,5,99", STREET, strangers="drop").opinions == (0, 1)


@pytest.mark.parametrize("first", [0, 1])
def test_ids_that_count_from_the_other_number(read, first):
    net = nx.path_graph(range(1 - first, 5 - first))
    text = table(range(first, first + 4))
    message = f"ids run from {first} to {first + 3}, but.*labels from {1 - first}.*ids_from={first}"
    with pytest.raises(ValueError, match=message):
        read(text, net)
    with pytest.warns(UserWarning, match=f"ids_from={first}"):
        read(text, net, strangers="drop")
    assert read(text, net, ids_from=first).states.tolist() == [ANSWERS]
    assert read(text, PEOPLE, ids_from=first).states.tolist() == [ANSWERS]


def test_positions_are_not_advised_where_the_labels_are_out_of_order(read):
    with pytest.raises(ValueError, match="subtract 1 from each id"):
        read(table([1, 2, 3, 4]), nx.path_graph([2, 0, 1, 3]))


def test_a_table_that_lacks_only_node_0_is_warned_of(read):
    with pytest.warns(UserWarning, match="Node 0 is not in the surveys.*ids_from=1"):
        read(table([1, 2, 3]), STREET)
    assert read(table([1, 2, 3]), STREET, ids_from=0).states[0, 0].tolist() == [-1, 0, 1, 1]
    read(table([1, 2]), STREET)


def test_a_kept_stranger_does_not_take_the_label_of_a_node(read):
    seen = read(table([1, 2, 3, 4, 0]), STREET, ids_from=1, strangers="keep")
    assert list(seen.net.labels) == [0, 1, 2, 3, "id 0"]


@pytest.mark.parametrize(
    ("ids", "options", "message"),
    [
        (["x", "y"], {"strangers": "keep"}, "No id names a node"),
        ([1, 2, 5], {"ids_from": 1}, "no node 5. Its positions run from 1 to 4"),
        ([0, 1, ""], {"strangers": "keep"}, "have no id"),
        ([0, 1, 1], {}, "node 1 answers one survey twice"),
        ([0, 1], {"strangers": "ignore"}, "strangers must be one of"),
        ([0, 1], {"ids_from": 2}, "ids_from must be one of"),
        ([0, 1], {"opinions": [0, 2]}, r"missing=\[1\]"),
        ([0, 1], {"opinions": [0, 1], "missing": [1]}, "missing"),
    ],
)
def test_faulty_tables_and_options(read, ids, options, message):
    with pytest.raises(ValueError, match=message):
        read(table(ids), STREET, **options)


def test_opinions_may_be_listed(read):
    seen = read(table([0, 1], [["no", "yes"], ["yes", "?"]]), STREET, opinions=["yes", "Hm", "no"])
    assert seen.opinions == ("yes", "Hm", "no")
    assert seen.states.tolist() == [[[2, 0, -1, -1], [0, -1, -1, -1]]]


def test_the_options_for_ids_need_ids():
    with pytest.raises(ValueError, match="an array has none"):
        jv.Observation(STREET, states=ANSWERS, save_at=[0, 1], ids_from=1)
    with pytest.raises(ValueError, match="only with states"):
        jv.Observation(STREET, [3.0], missing=[9])


@settings(max_examples=40)
@given(st.data())
def test_every_answer_reaches_its_own_node(tmp_path_factory, data):
    label = st.integers(10, 99) | st.text("xyz", min_size=1, max_size=3)
    people = data.draw(st.lists(label, min_size=3, max_size=9, unique=True))
    num_nodes = data.draw(st.integers(2, len(people)))
    net = jv.Network.from_edges([tuple(people[:2])], nodes=people[:num_nodes])
    # The first two always answer, and each person's answer is their own place in the list.
    asked = [0, 1, *data.draw(st.sets(st.integers(2, len(people) - 1)))]
    rows = [(str(people[i]), time, i) for i in asked for time in (0, 1)]
    frame = pd.DataFrame(data.draw(st.permutations(rows)), columns=["node", "time", "opinion"])
    path = tmp_path_factory.mktemp("matching") / "polls.csv"
    frame.to_csv(path, index=False)
    wide = frame.pivot(index="node", columns="time", values="opinion")

    strangers = data.draw(st.sampled_from(["drop", "keep"]))
    options = {"strangers": strangers, "opinions": range(len(people))}
    expected = {str(people[i]): i if i in asked else -1 for i in range(num_nodes)}
    if strangers == "keep":
        expected |= {str(people[i]): i for i in asked}
    for seen in (
        *jv.read_observations(path, net, quiet=True, **options),
        *(jv.Observation(net, states=states, **options) for states in (frame, wide, wide.T)),
    ):
        assert list(seen.net.labels[:num_nodes]) == people[:num_nodes]
        for answers in seen.states[0].tolist():
            assert dict(zip(map(str, seen.net.labels), answers)) == expected


def named_edges(net):
    return {(u, v): data.get("weight") for u, v, data in net.to_networkx().edges(data=True)}


def test_the_networks_of_the_waves_are_aligned_by_label(read):
    first = jv.Network.from_edges([("ann", "bo"), ("bo", "cy")], directed=True)
    second = jv.Network.from_edges([("dee", "bo"), ("bo", "ann")], weight=[2, 3], directed=True)
    text = table(["ann", "bo", "cy", "dee"], [*ANSWERS, [1, 1, 1, 0]])
    for nets in ([first, second], [first, second, first]):
        seen = read(text, nets)
        assert [net.labels for net in seen.nets] == [("ann", "bo", "cy", "dee")] * 2
        assert list(map(named_edges, seen.nets)) == [named_edges(first), named_edges(second)]
        assert seen.net is seen.nets[0]
    repeated = read(text, [first, first, second])
    assert repeated.nets[0] is repeated.nets[1]
    with pytest.raises(ValueError, match="4 networks for 3 surveys"):
        read(text, [first, second] * 2)


def test_numbered_nodes_stay_in_order_when_a_wave_lacks_some():
    nets = [jv.Network.from_edges([(0, 2), (2, 3)]), jv.Network.from_edges([(0, 1), (1, 2)])]
    seen = jv.Observation(nets, states=ANSWERS, save_at=[0, 1])
    assert list(seen.net.labels) == [0, 1, 2, 3]
    assert seen.net.degrees.tolist() == [1, 0, 2, 1]


def test_a_label_may_be_a_number_in_one_wave_and_text_in_another():
    nets = [jv.Network.from_edges([(0, 1), (1, 2)]), jv.Network.from_edges([("2", "new")])]
    seen = jv.Observation(nets, states=np.array(ANSWERS), save_at=[0, 1])
    assert list(seen.net.labels) == [0, 1, 2, "new"]


def test_networks_that_cannot_go_together(tmp_path):
    with pytest.raises(ValueError, match="shares none"):
        jv.Observation([STREET, PEOPLE], states=ANSWERS, save_at=[0, 1])
    with pytest.raises(ValueError, match="list of networks is empty"):
        jv.Observation([], states=ANSWERS, save_at=[0, 1])
    with pytest.raises(ValueError, match="only surveys"):
        jv.Observation([STREET, STREET], [3.0])
    (tmp_path / "times.csv").write_text("time\n3.5\n1.2\n")
    with pytest.raises(ValueError, match="only surveys"):
        jv.read_observations(tmp_path / "times.csv", [STREET, STREET])


def test_the_command_takes_a_network_for_each_wave(command, tmp_path):
    (tmp_path / "a.txt").write_text("0 1\n1 2\n2 3\n")
    (tmp_path / "b.txt").write_text("0 2\n1 3\n")
    (tmp_path / "polls.csv").write_text(table([1, 2, 3, 4, 9]))
    flags = "--ids-from 1 --strangers keep --opinions 1 0 --model fitness"
    process = command(f"fit {flags} --network a.txt --network b.txt --network a.txt polls.csv")
    _, err = process.communicate()
    # The networks are counted last, so all the other flags have done their work by then.
    assert process.returncode == 2
    assert "3 networks for 2 surveys" in err
