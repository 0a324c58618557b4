"""The programs that jaxvoter is compared with, each set up for one network."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from versions import both_trees

import jaxvoter as jv

if TYPE_CHECKING:
    import sponet


Call = Callable[..., Any]


@contextmanager
def _worker(python: str, script: str, argument: object, **environment: str) -> Iterator[Call]:
    """Calls into a script beside this one, as lines of JSON."""
    command = [python, "-W", "ignore", str(Path(__file__).with_name(script)), str(argument)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=os.environ | environment, **pipes) as worker:

        def call(*request: Any) -> Any:
            print(json.dumps(request), file=worker.stdin, flush=True)
            if not (answer := worker.stdout.readline()):
                raise SystemExit(f"{python} cannot run {script}: see docs/performance.md.")
            return json.loads(answer)

        yield call


@contextmanager
def graph_tool(net: jv.Network) -> Iterator[Call]:
    """Calls into graph_tool_worker.py, in the Python named by GRAPH_TOOL_PYTHON."""
    python = os.environ.get("GRAPH_TOOL_PYTHON", "/usr/bin/python3")
    with tempfile.TemporaryDirectory() as folder:
        edges = np.column_stack(net.arcs)
        np.save(path := Path(folder) / "edges.npy", edges[edges[:, 0] < edges[:, 1]])
        with _worker(python, "graph_tool_worker.py", path) as call:
            yield call


@contextmanager
def versions(commit: str, size: int) -> Iterator[tuple[Call, Call]]:
    """Calls into version_worker.py, on the working tree and on `commit`."""
    with (
        both_trees(commit) as (our_tree, their_tree),
        _worker(sys.executable, "version_worker.py", size, PYTHONPATH=our_tree) as ours,
        _worker(sys.executable, "version_worker.py", size, PYTHONPATH=their_tree) as theirs,
    ):
        yield ours, theirs


def ndlib_cascade(
    graph: object, thresholds: np.ndarray, seeds: list[int], steps: int
) -> np.ndarray:
    """The opinions [step, node] under NDlib's threshold model, from the start on."""
    from ndlib.models.epidemics import ThresholdModel
    from ndlib.models.ModelConfig import Configuration

    configuration = Configuration()
    configuration.add_model_initial_configuration("Infected", seeds)
    for node, threshold in enumerate(thresholds):
        configuration.add_node_configuration("threshold", node, threshold)
    model = ThresholdModel(graph)
    model.set_initial_status(configuration)

    states = []
    for _ in range(steps + 1):  # the first iteration makes no update
        model.iteration()
        states.append([model.status[node] for node in range(len(thresholds))])
    return np.array(states)


def sponet_model(
    net: jv.Network, alpha: float, noise: float = 0, selection: float = 1
) -> "sponet.CNVM":
    """SPoNet's form of Fitness(alpha): its own alpha is 1 minus ours, and it does not normalise."""
    import sponet

    neighbours = np.split(net.arcs[1].copy(), np.cumsum(net.degrees)[:-1])
    rates = np.array([[0, selection], [1, 0]]) / np.mean(net.degrees.astype(float) ** alpha)
    return sponet.CNVM(
        sponet.CNVMParameters(2, network=neighbours, alpha=1 - alpha, r=rates, r_tilde=noise / 2)
    )


def sponet_threshold(net: jv.Network, up: float, down: float, noise: float) -> "sponet.CNTM":
    import sponet

    return sponet.CNTM(sponet.CNTMParameters(net.to_networkx(), 1, noise, up, down))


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


@numba.njit
def _mixed(counter: np.uint64) -> np.uint64:
    word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@numba.njit
def plain_dual(first: np.ndarray, neighbours: np.ndarray, samples: int) -> int:
    """Walkers of equal rates, with no clock, until three are left. Returns the hops made."""
    size, half, counter, hops = first.size - 1, np.uint64(32), np.uint64(1), 0
    for _ in range(samples):
        position, occupied, count = np.arange(size, dtype=np.int32), np.ones(size, np.bool_), size
        while count > 3:
            counter += np.uint64(0x9E3779B97F4A7C15)
            word = _mixed(counter)
            slot = (word >> half) * np.uint64(count) >> half
            node = position[slot]
            degree = np.uint64(first[node + 1] - first[node])
            target = neighbours[first[node] + np.int64((word << half >> half) * degree >> half)]
            occupied[node], hops = False, hops + 1
            if occupied[target]:
                count -= 1
                position[slot] = position[count]
            else:
                occupied[target], position[slot] = True, target
    return hops


@numba.njit
def calendar_dual(first: np.ndarray, neighbours: np.ndarray, wait: np.ndarray, samples: int) -> int:
    """The same with a mean `wait` for each node, through a calendar queue (Brown 1988)."""
    size, half, counter, hops = first.size - 1, np.uint64(32), np.uint64(1), 0
    for _ in range(samples):
        node, due = np.arange(size, dtype=np.int32), np.random.exponential(1.0, size) * wait
        occupied, after, count, now = np.ones(size, np.bool_), np.empty(size, np.int32), size, 0.0
        alive, width = node.copy(), 1 / np.sum(1 / wait)
        while count > 3:  # a new calendar each time that half of the walkers have merged
            alive = alive[node[alive] >= 0]
            days = 1 << int(np.log2(4 * count))
            heads, day, goal = np.full(days, -1, np.int32), int(now / width), max(count // 2, 3)
            for walker in alive:
                page = int(due[walker] / width) & (days - 1)
                after[walker], heads[page] = heads[page], walker
            began, before = now, hops
            while count > goal:
                page, best, ahead, previous = day & (days - 1), -1, -1, -1
                walker = heads[page]
                while walker >= 0:
                    if best < 0 or due[walker] < due[best]:
                        best, ahead = walker, previous
                    previous, walker = walker, after[walker]
                if best < 0 or int(due[best] / width) > day:
                    day += 1
                    continue
                if ahead < 0:
                    heads[page] = after[best]
                else:
                    after[ahead] = after[best]
                counter += np.uint64(0x9E3779B97F4A7C15)
                word, left, now, hops = _mixed(counter), node[best], due[best], hops + 1
                degree = np.uint64(first[left + 1] - first[left])
                target = neighbours[first[left] + np.int64((word >> half) * degree >> half)]
                occupied[left] = False
                if occupied[target]:
                    node[best], count = -1, count - 1
                    continue
                occupied[target], node[best] = True, target
                due[best] -= np.log(((word << half >> half) + 0.5) / 2**32) * wait[target]
                page = int(due[best] / width) & (days - 1)
                after[best], heads[page] = heads[page], best
            width = 2 * (now - began) / (hops - before) if hops > before + 20 else 2 * width
    return hops


@numba.njit
def plain_temporal(
    work: np.ndarray, first: np.ndarray, ends: np.ndarray, nodes: int, chains: int
) -> int:
    """`Exposure()` on contacts until consensus, as one would write it in C. It counts the events.

    `work` has the events expected by the end of each interval, `first` where each interval's arcs
    begin, and `ends` the copier and the source of each arc.
    """
    counter = np.uint64(1)
    events = 0
    for _ in range(chains):
        state = (np.random.random(nodes) < 0.5).astype(np.int8)
        ones = np.int64(state.sum())
        position = 0.0
        interval = 0
        while 0 < ones < nodes:
            counter += np.uint64(0x9E3779B97F4A7C15)
            word = _mixed(counter)
            position -= np.log(((word >> np.uint64(32)) + 0.5) / 2.0**32)
            if position >= work[interval]:
                position %= work[-1]
                interval = np.searchsorted(work, position, side="right")
            arcs = np.uint64(first[interval + 1] - first[interval])
            arc = first[interval] + np.int64((word & np.uint64(0xFFFFFFFF)) * arcs >> np.uint64(32))
            ones += state[ends[arc, 1]] - state[ends[arc, 0]]
            state[ends[arc, 0]] = state[ends[arc, 1]]
            events += 1
    return events


@numba.njit(inline="always")
def _set_rate(tree: np.ndarray, node: int, rate: float) -> None:
    entry = np.uint64(tree.size // 2 + node)
    one = np.uint64(1)
    while entry > one:
        tree[entry] = rate
        rate += tree[entry ^ one]
        entry >>= one
    tree[1] = rate


@numba.njit
def plain_active(first: np.ndarray, neighbours: np.ndarray, r: float, chains: int) -> int:
    """One mutant under the Moran process, by a binary tree of sums. It counts the changes."""
    size = first.size - 1
    weight = (2**30 // (first[1:] - first[:-1])).astype(np.int64)  # of each of a node's arcs
    total = np.zeros(size, np.int64)
    for node in range(size):
        total[node] = weight[neighbours[first[node] : first[node + 1]]].sum()
    tree = np.zeros(2 << int(np.ceil(np.log2(size))))
    state = np.zeros(size, np.bool_)
    heard = np.zeros(size, np.int64)

    counter = np.uint64(1)
    changes = 0
    for _ in range(chains):
        node = np.random.randint(size)
        now = 0.0
        while True:
            state[node] = not state[node]
            gain = weight[node] if state[node] else -weight[node]
            for other in neighbours[first[node] : first[node + 1]]:
                heard[other] += gain
                _set_rate(
                    tree, other, total[other] - heard[other] if state[other] else r * heard[other]
                )
            _set_rate(tree, node, total[node] - heard[node] if state[node] else r * heard[node])
            if tree[1] == 0:
                break

            counter += np.uint64(0x9E3779B97F4A7C15)
            word = _mixed(counter)
            now -= np.log(((word >> np.uint64(32)) + 0.5) / 2.0**32) / tree[1]
            point = ((word & np.uint64(0xFFFFFFFF)) + 0.5) / 2.0**32 * tree[1]
            entry = np.uint64(1)
            while entry < tree.size // 2:
                left = tree[entry + entry]
                goes_right = point >= left
                point -= left * goes_right
                entry += entry + np.uint64(goes_right)
            node = np.int64(entry) - tree.size // 2
            changes += 1
        if state[0]:
            state[:] = False
            heard[:] = 0
    return changes + int(now < 0)  # so that the clock is not optimised away
