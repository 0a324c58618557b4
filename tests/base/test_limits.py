"""Memory and cores: what is refused, how soon, and what a budget holds to."""

import sys

import pytest

import jaxvoter as jv
from jaxvoter._base import machine
from jaxvoter._cli import main
from jaxvoter._engine.running import driver
from jaxvoter._engine.running.runner import size_in_bytes

pytestmark = pytest.mark.unoptimised

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


@linux
@pytest.mark.parametrize(
    ("line", "gigabytes", "message"),
    [
        ("--ucm 1.3e8", 3, "Building this network needs at least"),
        (f"--ucm 1e5 --all-different --chains 2 --save-at {' 1' * 20}", 5, "This run needs"),
    ],
)
def test_what_cannot_fit_is_refused_in_one_line(command, line, gigabytes, message):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (gigabytes * 10**9,) * 2)

    process = command(f"simulate --gamma 2.5 {line}", preexec_fn=limit)
    (told,) = process.communicate()[1].splitlines()
    assert (process.returncode, message in told) == (2, True)


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("RESOURCE_EXHAUSTED: 9 bytes")])
def test_running_out_later_is_one_line_too(error, monkeypatch, capsys):
    def exhaust(*_):
        raise error

    monkeypatch.setattr(driver, "divide", exhaust)
    assert main(["simulate", "--ucm", "64", "--gamma", "2.5"]) == 2
    assert capsys.readouterr().err.startswith("jaxvoter simulate: error: out of memory")


@pytest.mark.parametrize("name", ["simulate", "theory"])
def test_a_disconnected_network_is_refused_before_any_rate(name, tmp_path, monkeypatch, capsys):
    banner = "%%MatrixMarket matrix coordinate pattern symmetric"
    path = tmp_path / "claim.mtx"
    path.write_text(f"{banner}\n10000000 10000000 1\n2 1\n")
    monkeypatch.setattr(jv.Voter, "log_rates", None)
    assert main([name, str(path)]) == 2
    assert "9,999,999 components (9,999,998 of them isolated nodes, such as 3)" in (
        capsys.readouterr().err
    )


def test_the_advice_about_memory_can_be_followed(monkeypatch, capsys):
    monkeypatch.setattr(driver, "MAX_RESULT_BYTES", 0)
    line = ["simulate", "--ucm", "64", "--gamma", "2.5", "--no-theory", "--memory"]
    assert main([*line, "1K"]) == 2
    assert "--memory" in capsys.readouterr().err
    assert main([*line, "0.5MiB"]) == 0


STATIC = jv.ucm(500, 2.5)
TEMPORAL = jv.TemporalNetwork.from_snapshots([STATIC, None], 1.0)


@pytest.mark.parametrize(
    ("net", "model", "options"),
    [
        (STATIC, jv.Weighted(1.0), {"method": "dual"}),
        (STATIC, jv.Weighted(1.0), {"noise": 0.1, "selection": 2.0, "zealots": {0: 1}}),
        (TEMPORAL, jv.Moran(), {"noise": 0.1, "selection": 2.0}),
    ],
)
@pytest.mark.reads_compiled
def test_lockstep_keeps_to_its_budget(net, model, options, monkeypatch):
    sizes = []

    def measure(runner):
        for program in runner.programs.values():
            used = program.memory_analysis()
            kept = size_in_bytes(runner.state_shapes) - used.alias_size_in_bytes
            held = used.temp_size_in_bytes + used.output_size_in_bytes + kept
            sizes.append(held)
        raise KeyError

    monkeypatch.setattr(driver.Runner, "new_state", measure)
    options |= {"chains": 20_000, "memory": 2**24, "threads": 1, "schedule": "lockstep"}
    with pytest.raises(KeyError):
        jv.simulate(net, model, key=0, max_time=1.0, **options)
    assert 2**24 / 8 < max(sizes) <= 2**24


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}),
        ("3:cpu,cpuacct:/gone", {"cpu/cpu.cfs_quota_us": "100", "cpu/cpu.cfs_period_us": "100"}),
    ],
)
def test_a_container_quota_limits_the_threads(membership, files, tmp_path, monkeypatch):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    assert machine.cores() == 64
    for name, text in {"self": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine.cores() == 1
