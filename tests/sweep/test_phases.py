"""Studies with noise, zealots and adoption, their steady states, and where curves cross."""

import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from reference import SIGMAS

import jaxvoter as jv
from jaxvoter._cli import main
from jaxvoter._sweep.curves import zero_of
from jaxvoter._sweep.study import Study

PLAIN = {"network": {"generator": "complete", "nodes": 8}, "model": {"name": "voter"}}
STORED = PLAIN | {
    "noise": [0, 0.5],
    "max_time": 2000,
    "measure": ["consensus", "steady"],
    "chains": 8,
}
COMPLETE = nx.complete_graph(8)


def assert_column(row, name, truth):
    assert abs(row[name] - truth) < (SIGMAS + 1) * row[f"{name}_stderr"], row  # for 32 chains


def ids(study):
    return {cell.id for cell in Study(study).cells}


def test_new_axes_leave_the_ids_of_old_cells_alone():
    grown = {"noise": [0, 0.1], "zealots": [{}, {"0": 1}], "measure": ["consensus", "steady"]}
    assert len(ids(PLAIN | grown)) == 8
    assert ids(PLAIN) < ids(PLAIN | grown)
    assert ids(PLAIN | {"zealots": {0: 1, 3: 0}}) == ids(PLAIN | {"zealots": {"3": 0.0, "0": 1}})
    assert ids(PLAIN | {"adoption": np.ones((1, 2, 2))}) == ids(PLAIN | {"adoption": [[1, 1]] * 2})
    # Only random zealots give a fixed network several realisations.
    assert len(ids(PLAIN | {"realisations": 3, "zealots": [{"0": 1}, {"random": [1, 1]}]})) == 4


@pytest.mark.parametrize(
    ("keys", "is_steady"),
    [
        ({"noise": 0.1}, True),
        ({"noise": 0.1, "max_time": 9}, False),
        ({"noise": 0.1, "noise_shares": [1, 0]}, False),
        ({"rule": {"name": "glauber", "beta": 0.3}}, True),
        ({"rule": {"name": "glauber", "beta": np.inf}}, False),
        ({"zealots": {"random": [1, 1]}}, True),
        ({"zealots": {"0": 1, "1": 0}, "rule": {"name": "majority"}}, False),
        ({"zealots": {"0": 1, "1": 1}}, False),
        ({"length": 100, "max_time": 200}, True),
    ],
)
def test_what_is_measured_by_default(keys, is_steady):
    (cell,) = Study(PLAIN | keys).cells
    assert cell.is_steady == is_steady
    assert jv.sweep_cost(PLAIN | keys)["events"] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": range(2000), "zealots": [{}] * 2000}, "the limit is"),
        ({"noise": -1}, "noise must be"),
        ({"noise_shares": [0.5, 0.5]}, "without noise"),
        ({"noise": 1, "noise_shares": [0.5, 0.6]}, "add up to 1"),
        ({"zealots": 3}, "table of labels"),
        ({"zealots": {"hubs": [1, 1]}}, "table of labels"),
        ({"adoption": [1, 2]}, "square matrix"),
        ({"adoption": [[1, 2], [1, 1]], "selection": 2}, "neither selection"),
        ({"measure": "order"}, "one of 'consensus', 'steady'"),
        ({"measure": "consensus", "length": 10}, "no effect without"),
        ({"length": 10, "error": 0.1}, "not both"),
        ({"measure": "steady", "chains": 2}, "at least 4"),
    ],
)
def test_mistakes_show_before_any_cell_runs(keys, message):
    with pytest.raises(ValueError, match=message):
        Study(PLAIN | keys)


def test_each_axis_reaches_the_process(tmp_path):
    adoptions = [[[1, 2], [1, 1]], [[1, 1], [3, 1]]]
    study = PLAIN | {"noise": [0.2, 0.6], "noise_shares": [0.7, 0.3], "adoption": adoptions}
    result = jv.sweep(study | {"zealots": {"random": [0, 2]}}, tmp_path)
    assert [row["adoption"] for row in result.summary] == ["1,2;1,1", "1,1;3,1"] * 2
    for row, adoption in zip(result.summary, adoptions * 2):
        options = {"noise": row["noise"], "noise_shares": [0.7, 0.3], "adoption": adoption}
        truth = jv.exact.stationary(COMPLETE, jv.Voter(), zealots={0: 1, 1: 1}, **options)
        assert_column(row, "share", truth[:, 1].mean())

    ax = jv.plot.averages(result, "share", ax=Figure().subplots())
    assert ax.get_xlabel() == "noise"
    assert ax.get_legend_handles_labels()[1] == ["1,2;1,1", "1,1;3,1"]
    assert list(ax.lines[0].get_ydata()) == [row["share"] for row in result.summary[::2]]
    ax = jv.plot.averages(result, "share", against="adoption", ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1,2;1,1", "1,1;3,1"]


def test_a_curve_without_zealots_is_named_and_runs_along_its_axis():
    points = [(0.1, "a=1"), (0.2, None), (0.2, "a=1"), (0.1, None)]
    rows = [{"noise": noise, "order": noise, "order_stderr": 0.01} for noise, _ in points]
    rows = [row | ({"zealots": held} if held else {}) for row, (_, held) in zip(rows, points)]
    result = jv.SweepResult(rows, [], [], 4, 4)
    ax = jv.plot.averages(result, ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["a=1", "no zealots"]
    ax = jv.plot.averages(result, against="zealots", ax=Figure().subplots())
    assert [list(line.get_xdata()) for line in ax.lines] == [[0, 1], [0, 1]]
    with pytest.raises(TypeError, match="result of jv.steady_state"):
        jv.plot.order_histogram(result)


def test_chains_that_are_cut_off_give_their_final_shares(tmp_path):
    study = PLAIN | {"noise": [0, 1], "initial": 1.0, "max_time": 1, "chains": 2000}
    still, noisy = jv.sweep(study, tmp_path).summary
    assert (still["noise"], still["final_share"], still["final_spread"]) == (0, 1, 0)
    assert_column(noisy, "final_share", (1 + np.exp(-1)) / 2)
    assert noisy["final_spread"] == pytest.approx(noisy["final_share_stderr"] * 2000**0.5, rel=0.01)


def test_format_2_opens_and_resumes_and_a_damaged_cell_is_computed_again(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "data" / "sweep-format-2", tmp_path / "out")
    stored = pandas.read_csv(out / "summary.csv", comment="#")
    assert jv.read_sweep(out).summary[-1]["order"] == pytest.approx(stored.order.iloc[-1])
    with pytest.warns(UserWarning, match="1 absorbed"):
        result = jv.sweep(STORED, out)
    assert result.computed == 0
    (absorbed,) = (row for row in result.summary if row.get("verdict") == "absorbed")
    assert (absorbed["noise"], absorbed["order"], absorbed["order_from_1"]) == (0, None, None)

    path = min(out.glob("cells/*.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"estimates": {}}))
    with pytest.warns(UserWarning, match="damaged|absorbed"):
        assert jv.sweep(STORED, out).computed == 1


def test_a_study_without_the_new_keys_keeps_to_format_1(tmp_path):
    jv.sweep(PLAIN, tmp_path)
    assert json.loads((tmp_path / "sweep.json").read_text())["format"] == 1


def test_the_command_finds_where_two_binder_cumulants_cross(tmp_path, command):
    noises = [0.3, 0.36, 0.42, 0.48, 0.54, 0.6]
    (tmp_path / "study.toml").write_text(
        f"noise = {noises}\n"
        'network = {generator = "complete", nodes = [16, 128]}\n'
        'model = {name = "voter"}\nrule = {name = "qvoter", q = 2}\n'
    )
    process = command("sweep study.toml --out results --plot picture.png")
    printed, complaints = process.communicate()
    assert process.returncode == 0, complaints
    assert "crossing" in printed
    assert (tmp_path / "picture.png").stat().st_size > 10_000

    def binder(nodes, noise):
        ones = np.arange(nodes + 1)
        up = (nodes - ones) * ((ones / (nodes - 1)) ** 2 + noise / 2)
        law = np.cumprod(np.append(1, up[:-1] / up[::-1][1:]))
        order = 2 * ones / nodes - 1
        return 1 - law.sum() * (law @ order**4) / (3 * (law @ order**2) ** 2)

    truth = min(np.arange(0.3, 0.6, 1e-3), key=lambda x: abs(binder(16, x) - binder(128, x)))
    (row,) = pandas.read_csv(tmp_path / "results" / "crossings.csv", comment="#").to_dict("records")
    assert (row["nodes"], row["larger_nodes"], row["parameter"]) == (16, 128, "noise")
    assert_column(row, "crossing", truth)
    assert row["crossing_stderr"] < 0.03

    result = jv.read_sweep(tmp_path / "results")
    ax = jv.plot.averages(result, "binder", ax=Figure().subplots())
    assert any("16 and 128 cross at 0." in label for label in ax.get_legend_handles_labels()[1])


@pytest.mark.parametrize("error", [0.02, 0.0001])
def test_the_error_of_a_crossing_allows_for_noise_and_for_a_coarse_grid(error):
    random = np.random.default_rng(0)
    places = np.linspace(-1, 1, 7)
    held = []
    for truth in random.uniform(-0.4, 0.4, 300):
        gaps = 0.3 * (1 - np.exp(places - truth)) + error * random.normal(size=7)
        zero = zero_of(places, jv.Estimate(gaps, np.full(7, error)))
        held.append(zero.interval[0] < truth < zero.interval[1] and zero.stderr < 0.15)
    assert np.mean(held) > 0.85


def test_curves_that_merely_merge_do_not_cross():
    random = np.random.default_rng(0)
    gaps = np.append([30, 10], np.zeros(8)) + random.normal(size=(500, 10))
    zeros = [zero_of(np.arange(10.0), jv.Estimate(one, np.ones(10))) for one in gaps]
    assert sum(zero is not None for zero in zeros) < 20


@given(st.lists(st.floats(-50, 50), max_size=8))
def test_a_crossing_lies_within_the_grid_and_has_an_error(gaps):
    places = np.arange(len(gaps), dtype=float)
    zero = zero_of(places, jv.Estimate(np.array(gaps), np.ones(len(gaps))))
    assert zero is None or (0 <= zero.value <= places[-1] and 0 < zero.stderr < np.inf)


def test_a_plot_with_nothing_to_draw_is_an_error(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = 'max_time = 0.1\nmethod = "dual"\nnetwork = {generator = "ring", nodes = 99}\n'
    Path("study.toml").write_text(study + 'model = {name = "voter"}\n')
    assert main(["sweep", "study.toml", "--out", "results", "--plot", "empty.png"]) == 2
    assert "nothing to draw" in capsys.readouterr().err
    assert not Path("empty.png").exists()
    with pytest.raises(ValueError, match="nothing to draw"):
        jv.plot.averages(jv.read_sweep("results"))
