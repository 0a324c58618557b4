"""Pictures of opinions on a network, and what `jaxvoter simulate` shows without a consensus."""

import json

import networkx as nx
import numpy as np
import pandas
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image, ImageSequence
from reference import SIGMAS, network, temporal

import jaxvoter as jv
from jaxvoter._cli import main
from jaxvoter._network.generators import generate

pytestmark = pytest.mark.unoptimised

NET = network("undirected")
BLUE, ORANGE, GREEN = map(to_rgba, ("#0072B2", "#E69F00", "#009E73"))


def drawn(net, state, **options):
    return jv.plot.opinions(net, state, ax=Figure().subplots(), **options)


def test_each_dot_has_its_nodes_place_and_colour():
    places = {label: (label, -label) for label in reversed(NET.labels)}
    edges, dots = drawn(NET, {4: 2, 3: 0, 2: 1, 1: 1, 0: 0}, positions=places).collections
    assert dots.get_offsets().tolist() == [[i, -i] for i in range(5)]
    np.testing.assert_allclose(dots.get_facecolor(), [BLUE, ORANGE, ORANGE, BLUE, GREEN])
    assert [one[:, 0].tolist() for one in edges.get_segments()] == NET.edges.tolist()


def test_mean_opinions_are_paler_where_they_are_undecided():
    means = np.array([0, 0.5, 1, 1, 0.25])
    for state in (means, np.column_stack([1 - means, means])):
        colours = drawn(temporal("undirected"), state).collections[1].get_facecolor()
        np.testing.assert_allclose(colours[[0, 2]], [BLUE, ORANGE])
        assert colours[1].min() > 0.9

    chances = np.array([[0, 0, 1], [0.5, 0.5, 0], *[[1, 0, 0]] * 3])
    colours = drawn(NET, chances).collections[1].get_facecolor()
    np.testing.assert_allclose(colours[0], GREEN)
    assert colours[1].min() > 0.9


def test_a_lattice_is_an_image_whatever_the_order_of_its_nodes():
    grid = nx.grid_2d_graph(4, 6)
    shuffled = jv.Network.from_edges(list(grid.edges)[::-1])
    image = drawn(shuffled, {node: int(node == (1, 4)) for node in grid}).images[0].get_array()
    assert image.shape == (4, 6, 4)
    assert np.argwhere(np.isclose(image, ORANGE).all(axis=2)).tolist() == [[1, 4]]

    assert drawn(generate("lattice", {"nodes": 64}), np.zeros(64)).images
    for other in (nx.cycle_graph(64), nx.complete_graph(9), nx.circulant_graph(64, [1, 2])):
        assert not drawn(other, np.zeros(len(other))).images


@pytest.mark.parametrize(
    ("net", "state", "options", "message"),
    [
        (NET, [0, 1], {}, "each of the 5 nodes"),
        (NET, [0, 1, -1, 1, 0], {}, "an opinion 0, 1"),
        (NET, [0, 1, np.nan, 1, 0], {}, "an opinion 0, 1"),
        (NET, np.ones((5, 5), int), {}, "several chains"),
        (NET, {0: 1}, {}, "no entry for the node 1"),
        (NET, [0] * 5, {"positions": np.zeros((5, 3))}, "two finite coordinates"),
        (jv.Annealed(NET), [0] * 5, {}, "annealed"),
        (nx.path_graph(3001), [0] * 3001, {}, "too large to draw.*3,000 nodes"),
    ],
)
def test_what_cannot_be_drawn_is_refused(net, state, options, message):
    with pytest.raises(ValueError, match=message):
        drawn(net, state, **options)


def test_an_animation_plays_in_a_notebook():
    movie = jv.plot.animation(NET, np.eye(5)[:3], [0, 1, 2], ax=Figure((2, 2)).subplots())
    assert movie._repr_html_().count("data:image/png;base64") == 3
    with pytest.raises(ValueError, match="observe=lambda"):
        jv.plot.animation(NET, jv.simulate(NET, jv.Voter(), key=0, chains=2))
    with pytest.raises(ValueError, match="limited to 500"):
        jv.plot.animation(NET, np.zeros((501, 5)))


def test_the_command_animates_a_cascade(tmp_path, command):
    line = "simulate --lattice 49 --rule threshold --up 0.25 --down inf --exactly 1 --chains 20"
    process = command(f"{line} --save-at 0 2 1000 --animate cascade.gif")
    assert process.wait() == 0

    def orange_share(frame):
        pixels = np.array(frame.convert("RGB"))[:, :400] / 255  # without the key
        blue, orange = (
            np.isclose(pixels, c[:3], atol=0.05).all(axis=2).sum() for c in (BLUE, ORANGE)
        )
        return orange / (blue + orange)

    with Image.open(tmp_path / "cascade.gif") as movie:
        first, _, last = map(orange_share, ImageSequence.Iterator(movie))
    assert (first, last) == pytest.approx((1 / 49, 1), abs=0.005)


def test_the_sizes_of_cascades_are_printed_and_drawn(tmp_path, monkeypatch, capsys):
    # A seed reaches all of its own part, and the parts have 2 and 8 nodes.
    monkeypatch.chdir(tmp_path)
    nx.write_edgelist(nx.disjoint_union(nx.path_graph(2), nx.path_graph(8)), "net.txt", data=False)
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    line = "simulate net.txt --rule threshold --up 0.5 --down inf --exactly 1 --plot sizes.png"
    assert main(line.split()) == 0
    assert (
        "cascade sizes     least 2, 25% 8, median 8, 75% 8, 95% 8, most 8"
        in capsys.readouterr().out
    )
    heights, edges, _ = figures[0].axes[0].patches[0].get_data()
    assert (edges[:-1] + 0.5)[heights > 0].tolist() == [2, 8]
    assert heights[0] == pytest.approx(0.2, abs=SIGMAS * 0.4 / 1000**0.5)


def test_the_command_takes_steady_averages_where_there_is_no_end(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = ["simulate", "--ring", "6", "--zealots", "0=0", "2=1"]
    assert main([*line, "--json", "--out", "nodes.csv", "--plot", "steady.png"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["verdict"], list(report["starts"])) == ("steady", ["disorder", "all 0", "all 1"])
    nodes = pandas.read_csv("nodes.csv", comment="#")
    gaps = abs(nodes.share_1 - [0, 1 / 2, 1, 3 / 4, 1 / 2, 1 / 4])
    assert (gaps <= (SIGMAS + 1) * nodes.stderr_1).all()

    assert main([*line, "--max-time", "77"]) == 0
    printed = capsys.readouterr().out
    assert "final shares" in printed
    assert "77" not in printed.split("final shares")[0]

    assert main([*line, "--length", "5", "--burn-in", "0"]) == 0
    assert "none found" in capsys.readouterr().out
    assert main([*line, "--steady", "--save-at", "1"]) == 2
    assert main([*line, "--out", "runs.npz"]) == 2
    assert "A horizon is needed" in capsys.readouterr().err


def test_the_order_shows_where_the_mean_share_hides_it():
    runs = jv.simulate(
        nx.complete_graph(21), jv.Voter(), key=0, chains=100, noise=1e-4, save_at=[0, 200]
    )
    ax = jv.plot.trajectories(runs, ax=Figure().subplots())
    (order,) = (line for line in ax.lines if line.get_label() == "order")
    assert order.get_ydata()[0] < 0.3 < 0.95 < order.get_ydata()[1]


def test_the_histograms_of_the_order_are_densities():
    steady = jv.steady_state(nx.cycle_graph(6), jv.Voter(), key=0, zealots={0: 0, 2: 1})
    patches = jv.plot.order_histogram(steady, ax=Figure().subplots()).patches
    assert len(patches) == 3
    for heights, edges, _ in (patch.get_data() for patch in patches):
        assert heights @ np.diff(edges) == pytest.approx(1)
