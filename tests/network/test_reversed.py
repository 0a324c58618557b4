"""Turning the edges of a network round, in the library and wherever a network is described."""

import json

import pytest

import jaxvoter as jv
from jaxvoter._cli import main
from jaxvoter._network.network import fingerprint
from jaxvoter._sweep.study import Study

pytestmark = pytest.mark.unoptimised

EDGES = [("ann", "bo"), ("cy", "bo"), ("cy", "ann")]


@pytest.fixture
def names(tmp_path):
    (tmp_path / "names.txt").write_text("ann bo\ncy bo\ncy ann\ndee eve\n")
    return tmp_path / "names.txt"


@pytest.mark.parametrize("weight", [None, [2.0, 0.0, 5.0]])
def test_reversing_keeps_labels_and_weights(weight):
    net = jv.Network.from_edges(EDGES, weight=weight, directed=True)
    turned = [(head, tail) for tail, head in EDGES]
    expected = jv.Network.from_edges(turned, weight=weight, directed=True, nodes=net.labels)
    assert net.reversed().labels == net.labels
    assert fingerprint(net.reversed()) == fingerprint(expected)
    assert fingerprint(net.reversed().reversed()) == fingerprint(net)


def test_an_undirected_network_is_its_own_reverse():
    net = jv.Network.from_edges(EDGES)
    assert net.reversed() is net


def test_stored_runs_remember_the_reversal(names, command):
    flags = "--directed --reverse --largest-component --seeds ann --no-theory --json"
    process = command(f"simulate names.txt {flags} --chains 4 --out runs.npz")
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert json.loads(out)
    (seen,) = jv.read_observations(names.parent / "runs.npz")
    assert dict(zip(seen.net.labels, seen.net.degrees)) == {"ann": 1, "bo": 0, "cy": 2}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("theory names.txt --reverse", "--directed"),
        ("fit polls.csv --model fitness --network names.txt --reverse", "--directed"),
        ("simulate --ring 5 --reverse", "undirected"),
        ("theory --power-law 100 --gamma 2.5 --reverse", "no effect"),
    ],
)
def test_the_flag_needs_a_directed_network(line, message, names, monkeypatch, capsys):
    monkeypatch.chdir(names.parent)
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_a_study_reverses_only_the_cells_that_ask_for_it(names):
    def study(**network):
        return Study({"network": network, "model": {"name": "voter"}})

    file = {"file": str(names), "directed": True}
    both = study(**file, reverse=[False, True])
    plain, turned = both.cells
    assert plain.id == study(**file).cells[0].id
    assert "reverse" not in plain.spec["network"]
    assert turned.coordinates()["reverse"]
    assert both.network_from_file(turned).degrees.tolist() == [1, 0, 2, 1, 0]
    with pytest.raises(ValueError, match="undirected"):
        study(generator="ring", nodes=5, reverse=True)
