"""Sweeps give the same cells however they are stopped, resumed, grown or distributed."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import distributed
import numpy as np
import pandas
import pytest

import jaxvoter as jv
from jaxvoter._sweep import summary, work

pytestmark = pytest.mark.unoptimised

TEXT = """
seed = 3
realisations = 20
chains = 400
[[network]]
generator = "ucm"
nodes = 64
gamma = 2.5
[[network]]
file = "ring.txt"
[[model]]
name = "voter"
"""
SMALL = {
    "chains": 50,
    "realisations": 2,
    "network": {"generator": "ucm", "nodes": 64, "gamma": 2.5},
    "model": {"name": "voter"},
}
RING = "".join(f"{i} {(i + 1) % 64}\n{i} {(i + 2) % 64}\n" for i in range(64))


def cells(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("cells/*.csv")}


def wait_for_a_cell(folder):
    deadline = time.monotonic() + 240
    while not cells(folder):
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "ring.txt").write_text(RING)
    (folder / "study.toml").write_text(TEXT)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def undisturbed(study):
    result = jv.sweep(study, study.parent / "out")
    assert (result.cells, result.computed, result.failures) == (21, 21, [])
    return study.parent / "out"


def test_summary_includes_the_variation_between_networks(undisturbed):
    means = []
    for cell in json.loads((undisturbed / "sweep.json").read_text())["cells"][:20]:
        means.append(
            pandas.read_csv(undisturbed / "cells" / f"{cell['id']}.csv", comment="#").time.mean()
        )
    row = pandas.read_csv(undisturbed / "summary.csv", comment="#").iloc[0]
    assert len(set(means)) == row.networks == 20
    assert row.time == pytest.approx(np.mean(means))
    assert row.time_stderr >= np.std(means, ddof=1) / np.sqrt(20) * (1 - 1e-9)
    assert jv.read_sweep(undisturbed).to_pandas().time[0] == pytest.approx(row.time)
    apart = [jv.Estimate(10.0, 0.01), jv.Estimate(20.0, 0.01)]
    assert summary._over_networks(apart) == pytest.approx((15, 5))


def test_exponent_and_its_error():
    rng = np.random.default_rng(0)
    sizes = np.array([1e2, 1e3, 1e4])
    scores = []
    for _ in range(500):
        times = sizes**0.7 * rng.lognormal(0, 0.05, 3)
        beta, _ = summary.slope(sizes, jv.Estimate(times, 0.05 * times))
        scores.append((beta.value - 0.7) / beta.stderr)
    assert abs(np.mean(scores)) < 5 / np.sqrt(500)
    assert 0.7 < np.std(scores) < 1.1  # a little under 1, as the error is only ever scaled up


LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "threads_per_worker": 1,
}


def test_the_command_waits_for_workers_and_survives_losing_one(
    study, undisturbed, tmp_path, command
):
    with distributed.LocalCluster(n_workers=0, processes=True, **LOCAL) as cluster:
        driver = command(f"sweep {study} --out . --scheduler {cluster.scheduler_address}")
        assert "no workers" in driver.stderr.readline()
        cluster.scale(2)
        wait_for_a_cell(tmp_path)
        os.kill(next(worker.pid for worker in cluster.workers.values() if worker.pid), 9)
        assert len(cells(tmp_path)) < 21
        assert driver.wait(240) == 0
    assert cells(tmp_path) == cells(undisturbed)


def test_only_a_window_of_cells_is_in_flight(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_WINDOW", 5)
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        submit = client.submit
        stored = []  # how many cells were stored when each was submitted

        def count_and_submit(*args, **kwargs):
            stored.append(len(cells(tmp_path)))
            return submit(*args, **kwargs)

        client.submit = count_and_submit
        assert jv.sweep(SMALL | {"realisations": 20}, tmp_path, client=client).computed == 20
    assert max(i + 1 - done for i, done in enumerate(stored)) == 5


def test_a_killed_driver_resumes_even_twice_at_once(study, undisturbed, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-m", "jaxvoter", "sweep", study, "--out", tmp_path]
    ) as driver:
        wait_for_a_cell(tmp_path)
        driver.kill()
    assert 0 < len(cells(tmp_path)) < 21
    runs = [threading.Thread(target=jv.sweep, args=(study, tmp_path)) for _ in range(2)]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert cells(tmp_path) == cells(undisturbed)
    assert (tmp_path / "summary.csv").read_text() == (undisturbed / "summary.csv").read_text()


def test_growing_reuses_cells_and_changing_does_not(study, undisturbed, tmp_path):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    plan = tomllib.loads(TEXT)
    plan["network"][1]["file"] = shutil.copy(study.parent / "ring.txt", tmp_path / "moved.txt")
    assert jv.sweep(plan, out).computed == 0
    assert jv.sweep_cost(plan | {"realisations": 22}, out)["stored"] == 21
    assert jv.sweep(plan | {"realisations": 22}, out).computed == 2
    (tmp_path / "moved.txt").write_text(RING + "0 32\n")
    changed = jv.sweep(plan, out)
    assert changed.computed == 1
    assert [row["chains"] for row in changed.summary] == [8000, 400]
    assert jv.sweep(plan | {"seed": 4, "realisations": 1}, out).computed == 2


@pytest.mark.parametrize("lost", [3, 300, 10**6])
def test_a_truncated_cell_is_computed_again(study, undisturbed, tmp_path, lost):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    path = min(out.glob("cells/*"))
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(UserWarning, match="damaged"):
        assert jv.sweep(study, out).computed == 1
    assert cells(out) == cells(undisturbed)


def test_a_full_disk_keeps_what_was_stored(tmp_path, monkeypatch):
    sync = os.fsync
    calls = []

    def fill_up(descriptor):
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        calls.append(sync(descriptor))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*run again"):
        patch.setattr(os, "fsync", fill_up)
        jv.sweep(SMALL, tmp_path)
    assert len(list((tmp_path / "cells").iterdir())) == 1
    assert jv.sweep(SMALL, tmp_path).computed == 1


def test_a_failing_cell_loses_nothing_else(tmp_path):
    with pytest.warns(UserWarning, match="2 of 4 cells failed"):
        result = jv.sweep(SMALL | {"initial": [{"exactly": 1000}, 0.5]}, tmp_path)
    assert "more than the 64 nodes" in result.failures[0]["error"]
    assert [row["networks"] for row in result.summary] == [2]


def test_other_generators_count_once_unless_random(tmp_path):
    networks = [
        {"generator": ["complete", "lattice"], "nodes": 64},
        {"generator": "barabasi-albert", "nodes": 64, "mean_degree": 4},
    ]
    plan = SMALL | {"network": networks, "initial": {"hubs": 9}, "model": {"name": "invasion"}}
    assert jv.sweep_cost(plan)["events"] > 0
    rows = jv.sweep(plan, tmp_path).summary
    assert [(row["network"], row["networks"]) for row in rows] == [
        ("complete", 1),
        ("lattice", 1),
        ("barabasi-albert", 2),
    ]
    assert jv.sweep(plan | {"model": {"name": "moran"}}, tmp_path).computed == 0


def test_cut_off_chains_leave_the_mean_unknown(tmp_path):
    (row,) = jv.sweep(SMALL | {"max_time": 25}, tmp_path).summary
    assert row["cut_off"] > 0
    assert row["time"] is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"realizations": 2}, "Did you mean 'realisations'"),
        ({"model": {"name": "fitness", "alpah": 1}}, "Did you mean 'alpha'"),
        ({"model": {"name": "fitnes", "alpha": 1}}, "Did you mean 'fitness'"),
        ({"model": {"name": "voter", "alpha": 1}}, "belongs to the fitness model"),
        ({"network": {"generator": "ucm", "nodes": 100}}, "needs gamma"),
        ({"chains": "many"}, "whole number"),
        ({"initial": 2}, "not a fraction"),
        ({"realisations": 10**9}, "limit"),
    ],
)
def test_mistakes_in_a_study(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        jv.sweep(SMALL | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_format_1_still_opens_and_resumes(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "data" / "sweep-format-1", tmp_path / "out")
    stored = pandas.read_csv(out / "summary.csv", comment="#")
    assert jv.read_sweep(out).summary[0]["time"] == pytest.approx(stored.time[0])
    assert jv.sweep(SMALL | {"chains": 4}, out).computed == 0
    (out / "sweep.json").write_text('{"format": 3}')
    with pytest.raises(ValueError, match="later jaxvoter"):
        jv.sweep(SMALL, out)


def test_rules_join_a_study_whose_cells_are_kept(tmp_path):
    study = SMALL | {"max_time": 50, "initial": 0.3}
    plain = jv.sweep(study, tmp_path)
    rules = [
        {"name": "copy"},
        {"name": "qvoter", "q": [2, 3]},
        {"name": "threshold", "up": 0, "down": np.inf},
    ]
    result = jv.sweep(study | {"rule": rules}, tmp_path)
    assert (result.computed, result.summary[0]) == (6, plain.summary[0])
    assert [row.get("q") for row in result.summary] == [None, 2, 3, None]
    assert result.summary[3]["exit_probability"] == 1
    assert jv.read_sweep(tmp_path).summary == result.summary
    with pytest.raises(ValueError, match="needs beta"):
        jv.sweep(study | {"rule": {"name": "glauber"}}, tmp_path)


def test_a_study_lists_the_codes_for_missing_as_one_value(tmp_path):
    (tmp_path / "class.dat").write_text("0 1 9 10\n1 0 1 9\n9 1 0 1\n10 9 1 0\n")
    network = {"file": str(tmp_path / "class.dat"), "missing": [9, 10]}
    result = jv.sweep({"chains": 2, "network": [network], "model": [{"name": "voter"}]}, tmp_path)
    assert (result.cells, result.failures) == (1, [])
