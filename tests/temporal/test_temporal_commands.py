"""Temporal networks on the command line and in studies."""

import json

import pytest
from reference import SIGMAS

import jaxvoter as jv
from jaxvoter._cli import main

# The network of the reference values, in which a sweep lasts for 20.
CALLS = "u,v,start,end\n0,1,100,120\n1,2,100,120\n2,3,120,130\n0,3,130,170\n1,3,130,170\n"


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    (tmp_path / "calls.csv").write_text(CALLS)
    monkeypatch.chdir(tmp_path)
    return jv.read_contacts("calls.csv", quiet=True)


@pytest.mark.unoptimised
def test_the_commands_simulate_and_fit_as_their_own_processes(command):
    setting = "calls.csv --temporal --time-unit 20 --seeds 0 --chains 2000"
    out, err = command(f"simulate {setting} --changes --out runs.npz --plot a.png").communicate()
    assert "4 nodes, 5 contacts of 5 pairs" in err
    assert "sweep             20 time units" in out
    assert "theory" not in out
    time = jv.Ensemble.load("runs.npz").consensus_time
    assert abs(time.value - 20 * 1.823317) < SIGMAS * time.stderr

    out, _ = command("fit runs.npz --time-unit fit --json").communicate()
    found = json.loads(out)
    assert abs(found["value"]["time_unit"] - 20) < SIGMAS * found["stderr"]["time_unit"] < 4


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--period 100", lambda _: jv.read_contacts("calls.csv", period=100)),
        ("--duration 5 --once", lambda _: jv.read_contacts("calls.csv", duration=5, repeat=False)),
        (
            "--time-columns 2 --grid 20",
            lambda _: jv.read_contacts("calls.csv", time_columns=2, grid=20),
        ),
        ("--window 110 160 --start 125", lambda net: net.window(110, 160).starting_at(125)),
        ("--start 1970-01-01T00:02:05", lambda net: net.starting_at(125)),
        ("--start random", lambda net: net.starting_at("random")),
        ("--shuffle links --shuffle-seed 3", lambda net: net.shuffled("links", 3)),
        (
            "--window 100 120 --largest-component",
            lambda net: net.window(100, 120).largest_component(),
        ),
        ("--grid 20 --joined", lambda _: jv.read_contacts("calls.csv", grid=20).joined()),
        ("--aggregate --no-theory", lambda net: net.aggregate()),
    ],
)
def test_each_flag_makes_the_network_that_python_does(calls, flags, expected, capsys):
    run = ["--chains", "2", "--max-time", "1", "--method", "forward", "--json"]
    assert main(["simulate", "calls.csv", *flags.split(), *run]) == 0
    truth = jv.simulate(expected(calls), jv.Voter(), key=0, chains=2, max_time=1, method="forward")
    assert json.loads(capsys.readouterr().out)["network"] == truth.record["network"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "theory calls.csv --temporal",
            "not a TemporalNetwork. Pass its aggregate() (--aggregate)",
        ),
        ("simulate calls.csv --temporal --annealed", "--annealed is for static networks"),
        ("simulate --ring 10 --once", "--once has no effect on --ring"),
        ("simulate calls.csv --start noon", "'noon' is not a time"),
        ("simulate calls.csv --window 0 50", "run from 100 to 170"),
        ("simulate calls.csv --shuffle-seed 1", "no effect without --shuffle"),
        ("simulate calls.csv --temporal --time-unit 0", "--time-unit must be positive"),
    ],
)
def test_flags_that_make_no_sense_are_refused(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_a_study_has_the_shuffle_as_an_axis(calls):
    study = {
        "chains": 2000,
        "realisations": 2,
        "time_unit": 20,
        "initial": {"seeds": [0]},
        "network": [
            {"file": "calls.csv", "shuffle": ["none", "links"]},
            {"file": "calls.csv", "aggregate": True},
        ],
        "model": {"name": "exposure"},
    }
    assert jv.sweep_cost(study)["cells"] == 4
    real, shuffled, static = jv.sweep(study, "out").summary
    assert [
        (row["shuffle"], row["aggregate"], row["networks"]) for row in (real, shuffled, static)
    ] == [
        ("none", False, 1),
        ("links", False, 2),
        ("none", True, 1),
    ]
    on_aggregate = jv.exact.consensus_time(calls.aggregate(), jv.Exposure(), jv.Seeds([0]))
    for row, sweeps in ((real, 2.156171), (static, on_aggregate)):
        assert abs(row["time"] - row["time_unit"] * sweeps) < SIGMAS * row["time_stderr"]

    study["network"][0]["shuffle"].append("gaps")
    assert jv.sweep(study, "out").computed == 2
    assert jv.read_sweep("out").summary[0] == real
    with pytest.raises(ValueError, match="shuffle must be one of"):
        jv.sweep(study | {"network": {"file": "calls.csv", "shuffle": "all"}}, "out")
