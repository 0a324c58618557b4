"""Serves timings of whichever jaxvoter is on the path, as JSON lines, on ucm(N, 2.5)."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import sparse_cases

import jaxvoter as jv

MODELS = {"Voter()": jv.Voter(), "Fitness(1)": jv.Fitness(1.0), "Moran()": jv.Moran()}


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def draws(model: str, chains: int, max_time: float | None = None) -> float:
    """Seconds a chain. With a tiny `max_time`, that is the set-up and one block of events."""
    run = {"key": 0, "chains": chains, "method": "dual", "max_time": max_time}
    return seconds(lambda: jv.simulate(net, MODELS[model], **run)) / chains


def estimate(chains: int) -> float:
    """The seconds that the estimator of the mean would take to reach an error of 1%."""
    found = []
    spent = seconds(
        lambda: found.append(jv.dual.consensus_time(net, jv.Voter(), key=0, chains=chains))
    )
    return spent * float(100 * found[0].stderr / found[0].value) ** 2


def forward(sweeps: float, chains: int, model: str = "Voter()") -> float:
    run = {"key": 0, "chains": chains, "method": "forward", "max_time": sweeps}
    return seconds(lambda: jv.simulate(net, MODELS[model], **run))


def majority(sweeps: float) -> float:
    run = {"key": 0, "chains": 1, "rule": jv.Majority(), "noise": 0.1, "max_time": sweeps}
    return seconds(lambda: jv.simulate(net, jv.Voter(), **run))


def sparse_case(number: int, effort: float) -> float:
    """Seconds for each unit of time that the chains ran."""
    found = []
    spent = seconds(lambda: found.append(sparse_cases.run(number, effort)))
    return spent / float(found[0].time.sum())


def draw_network() -> float:
    return seconds(lambda: jv.ucm(net.num_nodes, 2.5))


def start(warm: bool) -> float:
    """A whole process that simulates on 200 nodes. A `warm` one finds its program on disk."""
    command = [sys.executable, "-m", "jaxvoter", "simulate", "--ucm", "200", "--gamma", "2.5"]
    environment = os.environ | {"JAXVOTER_CACHE": folder if warm else "off"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    # In the checkout, `-m` would find the working tree before the package on the path.
    how = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
    return seconds(lambda: subprocess.run(command, **how))


TASKS = {
    task.__name__: task
    for task in (draws, estimate, forward, majority, sparse_case, draw_network, start)
}

if __name__ == "__main__":
    net = jv.ucm(int(sys.argv[1]), 2.5)
    with tempfile.TemporaryDirectory() as folder:
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            print(json.dumps(TASKS[name](*arguments)), flush=True)
