"""The programs that jaxvoter is compared with, each set up for one network."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np
import sponet

import jaxvoter as jv


@contextmanager
def graph_tool(net: jv.Network) -> Iterator[Callable[..., Any]]:
    """Calls into graph_tool_worker.py, in the Python named by GRAPH_TOOL_PYTHON."""
    python = os.environ.get("GRAPH_TOOL_PYTHON", "/usr/bin/python3")
    with tempfile.TemporaryDirectory() as folder:
        edges = np.column_stack(net.arcs)
        np.save(path := Path(folder) / "edges.npy", edges[edges[:, 0] < edges[:, 1]])
        command = [python, "-W", "ignore", Path(__file__).with_name("graph_tool_worker.py"), path]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as worker:

            def call(*request: Any) -> Any:
                print(json.dumps(request), file=worker.stdin, flush=True)
                if not (answer := worker.stdout.readline()):
                    raise SystemExit(
                        f"{python} cannot run graph-tool: apt-get install python3-graph-tool"
                    )
                return json.loads(answer)

            yield call


def sponet_model(
    net: jv.Network, alpha: float, noise: float = 0, selection: float = 1
) -> sponet.CNVM:
    """SPoNet's form of Fitness(alpha): its own alpha is 1 minus ours, and it does not normalise."""
    neighbours = np.split(net.arcs[1].copy(), np.cumsum(net.degrees)[:-1])
    rates = np.array([[0, selection], [1, 0]]) / np.mean(net.degrees.astype(float) ** alpha)
    return sponet.CNVM(
        sponet.CNVMParameters(2, network=neighbours, alpha=1 - alpha, r=rates, r_tilde=noise / 2)
    )


@numba.njit
def plain_loop(first: np.ndarray, neighbours: np.ndarray, state: np.ndarray, updates: int) -> None:
    """The voter model as one would write it in C, with a SplitMix64 generator and no clock."""
    counter, size, half = np.uint64(1), np.uint64(state.size), np.uint64(32)
    for _ in range(updates):
        counter += np.uint64(0x9E3779B97F4A7C15)
        word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        node = (word >> half) * size >> half
        degree = np.uint64(first[node + np.uint64(1)] - first[node])
        offset = (word & np.uint64(0xFFFFFFFF)) * degree >> half
        state[node] = state[neighbours[np.uint64(first[node]) + offset]]
