"""The commands, their output and their messages."""

import csv
import importlib.metadata
import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import networkx as nx
import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from reference import SIGMAS

import jaxvoter as jv
from jaxvoter._base.extras import import_extra
from jaxvoter._cli import main
from jaxvoter._cli.spelling import with_flags
from jaxvoter._engine.running import driver
from jaxvoter._io.text.write import write_table

pytestmark = pytest.mark.unoptimised


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nx.write_edgelist(nx.lollipop_graph(4, 3), "lollipop.txt", data=False)

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        if status:
            return err
        return json.loads(out) if "--json" in line else out

    return run


def test_help_does_not_import_jax():
    told = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxvoter", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "simulate" in told.stdout
    assert not {line.split("|")[-1].strip() for line in told.stderr.splitlines()} & {"jax", "numpy"}


def test_every_export_resolves():
    assert all(getattr(jv, name) is not None for name in jv.__all__)


def test_simulate_then_fit(run):
    told = run(
        "simulate lollipop.txt --model fitness --alpha 1.5 --seeds 6 --chains 4000 --seed 0 "
        "--json --out runs.csv --plot runs.png"
    )
    for name, truth in (("consensus_time", 9.067130), ("exit_probability", 0.215227)):
        assert abs(told[name]["value"] - truth) < SIGMAS * told[name]["stderr"]
    assert told["theory"]["hmf"]["consensus_time"] > 0
    table = pandas.read_csv("runs.csv", comment="#")
    runs = jv.Ensemble.from_csv("runs.csv")
    assert list(table) == ["chain", "time", "winner", "finished"]
    assert (
        table.time.mean()
        == pytest.approx(runs.consensus_time.value)
        == told["consensus_time"]["value"]
    )
    assert (runs.record["model"]["alpha"], runs.record["key"]["data"]) == (1.5, [0, 0])

    fitted = run("fit runs.csv --model fitness --effort 0.02 --json --plot fit.svg")
    assert abs(fitted["value"]["alpha"] - 1.5) < SIGMAS * fitted["stderr"]["alpha"] < 1
    assert Path("runs.png").stat().st_size and Path("fit.svg").stat().st_size
    Path("lollipop.txt").write_text("0 1\n")
    assert "another network" in run("fit runs.csv --model fitness", 2)


def test_without_a_seed_different_requests_are_independent(run):
    def winners(flags):
        run(f"simulate --ucm 64 --gamma 2.5 --chains 400 --no-theory --out runs.csv {flags}")
        return jv.Ensemble.load("runs.csv").winner

    first = winners("--network-seed 1")
    assert np.array_equal(winners("--network-seed 1 --threads 1"), first)
    assert abs(np.mean(winners("--network-seed 2") == first) - 0.5) < SIGMAS * 0.5 / np.sqrt(400)
    assert np.array_equal(winners("--network-seed 1 --seed 5"), winners("--seed 5"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_chains_before_the_first_unfinished_one(run, monkeypatch):
    line = "simulate --ucm 64 --gamma 2.5 --seed 0 --no-theory --out runs.npz --chains"
    run(f"{line} 4000")
    whole = jv.Ensemble.load("runs.npz")
    chain_words = driver.chain_words
    later_batch_began = threading.Event()

    def hold_up_the_third_batch(key, chains):
        if chains[0] == 1000:
            assert later_batch_began.wait(60)
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(1)
            raise RuntimeError("it never finishes")
        if chains[0] > 2000:
            later_batch_began.set()
        return chain_words(key, chains)

    monkeypatch.setattr(driver, "chain_words", hold_up_the_third_batch)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert "Kept the first 1,000 of 4,000 chains" in run(f"{line} 4000 --threads 2", 130)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert np.array_equal(jv.Ensemble.load("runs.npz").time, whole.time[:1000])


def test_every_command_runs_as_its_own_process(command, tmp_path):
    study = Path(__file__).parents[2] / "examples" / "study.toml"
    for line, wanted in (
        ("simulate --ucm 64 --gamma 2.5 --chains 50 --out runs.npz", "fixation time"),
        ("fit runs.npz --model fitness --using hmf", "alpha"),
        ("theory --ucm 64 --gamma 2.5", "exit probability 0.5"),
        (f"sweep {study} --dry-run", "cells"),
    ):
        process = command(line)
        told, errors = process.communicate()
        assert (process.returncode, wanted in told, "Traceback" in errors) == (0, True, False)


@pytest.mark.parametrize(
    ("flags", "graph"),
    [
        ("--ring 9 --mean-degree 4", nx.circulant_graph(9, [1, 2])),
        ("--lattice 27 --dimensions 3", nx.grid_graph([3, 3, 3], periodic=True)),
        ("--complete 5", nx.complete_graph(5)),
        ("--star 6", nx.star_graph(5)),
        ("--erdos-renyi 21 --mean-degree 8 --network-seed 3", nx.fast_gnp_random_graph(21, 0.4, 3)),
        ("--barabasi-albert 20 --mean-degree 4", nx.barabasi_albert_graph(20, 2, 0)),
    ],
)
def test_generators_hubs_and_invasion(run, flags, graph):
    told = run(f"theory {flags} --model invasion --hubs 2 --json --out z.csv")
    degrees = np.sort([k for _, k in graph.degree])
    assert sorted(pandas.read_csv("z.csv").degree) == degrees.tolist()
    assert told["exit_probability"] == pytest.approx(sum(1 / degrees[-2:]) / sum(1 / degrees))


def test_a_chance_for_each_node_from_a_file(run):
    Path("start.csv").write_text("node,probability\n" + "".join(f"{i},0.{i}\n" for i in range(7)))
    told = run("simulate lollipop.txt --initial-file start.csv --no-theory --json")
    truth = np.dot([3, 3, 3, 4, 2, 2, 1], np.arange(7) / 10) / 18
    assert told["initial"] == {"chances": [i / 10 for i in range(7)]}
    found = told["exit_probability"]
    assert abs(found["value"] - truth) < SIGMAS * found["stderr"]


def test_simulate_with_options(run):
    told = run(
        "simulate lollipop.txt --zealots 0=1 6=0 --noise 0.1 --adoption 1,2;1,1 --save-at 0 1 2 "
        "--chains 50 --plot path.png"
    )
    assert "50 cut off" in told
    assert "share of 1" in told


def test_theory_and_labels_that_stay_text(run):
    Path("odd.csv").write_text('source,target\n=1+1,b\nb,007\n007,=1+1\n007,"$x, #y"\n')
    told = run("theory odd.csv --json --out z.csv --plot theory.png")
    assert told["hmf"]["effective_size"] == pytest.approx(4 * 2**2 / 4.5)
    assert "ring" in told["pair"]["note"]
    with open("z.csv") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "b", "'007", "$x, #y"]
    assert float(rows[3][2]) == pytest.approx(3 / 8)
    assert (
        run("theory --power-law 1e9 --gamma 2.5 --model weighted --theta 1 --json")[
            "scaling_exponent"
        ]
        == 0.25
    )


def test_whatever_a_spreadsheet_would_convert_gets_an_apostrophe(tmp_path):
    risky = [".5", "MARCH1", "Jan-5", "$5", "(1)", "SEPT2", "€ 3", "1e3", "TRUE", "#N/A", "@x"]
    plain = ["ann", "TP53", "Mary", "(ann)", "true north", "#cats"]
    write_table(tmp_path / "t.csv", [{"label": label} for label in risky + plain])
    written = pandas.read_csv(tmp_path / "t.csv").label.tolist()
    assert written == [f"'{label}" for label in risky] + plain


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate missing.txt", "missing.txt: No such file"),
        ("simulate", "--ucm N"),
        ("simulate --ucm 100", "needs gamma (--gamma)"),
        ("simulate --lattice 50", "Try 49"),
        ("simulate --star 9 --gamma 2", "takes no gamma"),
        ("simulate --ring 9 --network-seed 1", "no effect on --ring"),
        ("simulate --barabasi-albert 9 --mean-degree 3", "even"),
        ("simulate --complete 1e6", "too large"),
        ("simulate --star 9 --hubs 10", "no 10 hubs"),
        ("simulate lollipop.txt --alpha 1", "belongs to the fitness model"),
        ("simulate lollipop.txt --model fitness", "needs alpha"),
        ("simulate lollipop.txt --out no/where.csv", "cannot be written"),
        ("simulate lollipop.txt --out lollipop.txt", "one of the inputs"),
        ("simulate lollipop.txt --plot x.docx", "ending of a picture"),
        ("simulate lollipop.txt --seeds 9", "no node labelled"),
        ("simulate --ucm 500 --gamma 3 --k-min 1", "--largest-component"),
    ],
)
def test_errors_are_one_clear_line(run, line, message):
    assert message in run(line, 2).splitlines()[-1]


@pytest.mark.parametrize(
    ("origin", "wanted"),
    [
        ({"dir_info": {"editable": True}}, ["-e", "/my clone[plot]"]),
        ({"dir_info": {}}, ["/my clone[plot]"]),
        (
            {"vcs_info": {"vcs": "git", "commit_id": "abc"}},
            ["jaxvoter[plot] @ git+file://localhost/my%20clone@abc"],
        ),
    ],
)
def test_install_commands_have_forms_that_old_pip_takes(origin, wanted, monkeypatch):
    text = json.dumps({"url": "file:///my%20clone", **origin})
    found = types.SimpleNamespace(read_text=lambda _: text)
    monkeypatch.setattr(importlib.metadata, "distribution", lambda _: found)
    with pytest.raises(ImportError) as error:
        import_extra("no_such_module", "plot")
    assert shlex.split(str(error.value).partition("pip install ")[2]) == wanted


def test_a_missing_extra_gives_the_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    told = run("simulate lollipop.txt --plot x.png", 2)
    assert "pip install" in told
    assert "[plot]" in told


def test_runs_format_1_still_opens(tmp_path):
    sample = Path(__file__).parents[1] / "data" / "runs-format-1.csv"
    runs = jv.Ensemble.from_csv(sample)
    pandas.testing.assert_frame_equal(
        runs.to_pandas(),
        pandas.read_csv(sample, comment="#", index_col=0).astype({"finished": bool}),
        check_dtype=False,
        check_index_type=False,
    )
    (seen,) = jv.read_observations(sample)
    assert (seen.net.num_nodes, len(seen.times), seen.finished.all()) == (64, 6, False)
    later = tmp_path / "later.csv"
    later.write_text(sample.read_text().replace("format 1", "format 3"))
    with pytest.raises(ValueError, match="later jaxvoter"):
        jv.Ensemble.from_csv(later)


def test_plots_draw_the_right_numbers_and_leave_labels_alone():
    axes = Figure().subplots(3)
    sizes = np.array([10.0, 100, 1000])
    assert (
        jv.plot.scaling(
            sizes, jv.Estimate(sizes**0.5, sizes**0.5 / 100), label=r"_$\oops$", ax=axes[0]
        )
        is axes[0]
    )
    assert "0.500" in axes[0].get_legend().get_texts()[0].get_text()
    table = jv.DegreeDistribution([4], [1], 100)
    assert jv.plot.consensus_curve(table, jv.Voter(), ax=axes[1]).lines[
        0
    ].get_ydata().max() == pytest.approx(100 * np.log(2))
    beta = jv.plot.phase_diagram(jv.Weighted, ax=axes[2]).collections[0].get_array()
    assert (beta.min(), beta.max()) == pytest.approx((0, 1), abs=1e-5)
    axes[0].figure.draw_without_rendering()


def test_a_rule_from_flags(run, command):
    flags = "simulate lollipop.txt --rule threshold --up 0.5 --down 0.75 --initial 0.3"
    found = json.loads(command(f"{flags} --save-at 2 --json --plot rule.png").communicate()[0])
    path = found["trajectory"]
    assert abs(path["shares"][0][1] - 0.433972) < SIGMAS * path["shares_stderr"][0][1]
    assert found["options"]["rule"] == "Threshold(up=0.5, down=0.75)"
    assert "--max-time" in run("simulate lollipop.txt --rule glauber --beta 1 --out runs.npz", 2)
    assert "needs q" in run("simulate lollipop.txt --rule qvoter", 2)
    assert "takes no q" in run("simulate lollipop.txt --rule majority --q 2", 2)
    assert "add --rule" in run("simulate lollipop.txt --beta 2", 2)


def test_the_options_of_a_table_of_surveys_are_flags(command, tmp_path):
    (tmp_path / "net.txt").write_text("0 1\n1 2\n2 3\n1 3\n")
    (tmp_path / "polls.csv").write_text(
        "id,t,x1,x2,01/02/2020,01/03/2020\n0,5,0,0,1,2\n1,6,0,0,2,2\n2,7,0,0,-9,1\n3,8,0,0,1,1\n"
    )
    flags = "--kind surveys --answers 01/02/2020 01/03/2020 --dates dmy --missing-answers -9 99"
    fitting = command(f"fit polls.csv --network net.txt --model fitness --noise 0.1 {flags}")
    _, report = fitting.communicate()
    assert fitting.returncode == 0
    assert "opinions 1, 2; -9 taken as a missing answer; 2 surveys from time 0 to 29" in report


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("simulate --ring 9 --noise 0.1 --out runs.npz", "Give --max-time or --save-at,"),
        ("simulate --ring 9 --save-at 5 --max-time 2", "past --max-time 2."),
        ("simulate --ring 9 --method dual --selection 2", "Use --method forward."),
        ("simulate --ring 9 --chains 0", "--chains must be"),
        ("simulate --ring 9 --model moran --r 1.1", "use --selection 1.1."),
    ],
)  # fmt: skip
def test_errors_name_flags(command, line, advice):
    assert advice in command(line).communicate()[1]


@pytest.mark.parametrize(
    "message",
    [
        "max_time.csv: No such file",
        "data/max_time: no node 'max_time' or \"noise=2\"",
        "Under QVoter(q=2, epsilon=0) with noise there is no consensus",
        'Use zeros="drop" (--zeros drop).',
    ],
)
def test_names_that_are_not_arguments_stay_as_they_are(message):
    assert with_flags(message, {"--max-time", "--noise", "--q", "--epsilon", "--zeros"}) == message


def test_the_values_of_arguments_are_spelled_as_a_shell_takes_them():
    told = with_flags(
        "Give columns=(0, 1), header=False or header=True.", {"--columns", "--header"}
    )
    assert told == "Give --columns 0 1, --no-header or --header."


def test_the_theory_plot_has_each_curve_that_is_printed(tmp_path, monkeypatch, capsys):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    main(["theory", "--ucm", "60", "--gamma", "2.5", "--json", "--plot", str(tmp_path / "a.png")])
    printed = json.loads(capsys.readouterr().out)
    peaks = {line.get_label(): max(line.get_ydata()) for line in figures[0].axes[0].lines}
    names = {"HMF": "hmf", "pair theory": "pair", "meeting times": "meeting"}
    assert peaks == pytest.approx({k: printed[name]["consensus_time"] for k, name in names.items()})
