"""Serves graph-tool measurements as JSON lines. It runs in the Python that has graph-tool."""

import json
import sys
import time

import graph_tool as gt
import numpy as np
from graph_tool import dynamics


def update_cost(graph: gt.Graph, updates: int, kind: str = "VoterState", noise: float = 0) -> float:
    """Seconds an update, from fresh random states so that none runs at consensus."""
    batch = min(updates, 100 * graph.num_vertices())
    spent = 0.0
    for _ in range(updates // batch):
        state = getattr(dynamics, kind)(graph, q=2, r=noise)
        start = time.perf_counter()
        state.iterate_async(niter=batch)
        spent += time.perf_counter() - start
    return spent / (updates // batch * batch)


def step_cost(graph: gt.Graph, chains: int, steps: int, kind: str, noise: float) -> float:
    """Seconds for one node in a synchronous step, without the making of the states."""
    spent = 0.0
    for _ in range(chains):
        state = getattr(dynamics, kind)(graph, q=2, r=noise)
        start = time.perf_counter()
        state.iterate_sync(niter=steps)
        spent += time.perf_counter() - start
    return spent / (chains * steps * graph.num_vertices())


def consensus_cost(graph: gt.Graph, samples: int) -> float:
    """Seconds a run to consensus, which is tested for every ten sweeps."""
    start = time.perf_counter()
    for _ in range(samples):
        state = dynamics.VoterState(graph, q=2)
        opinions = state.get_state().a
        while opinions.min() != opinions.max():
            state.iterate_async(niter=10 * graph.num_vertices())
    return (time.perf_counter() - start) / samples


def shares(
    graph: gt.Graph,
    kind: str,
    options: dict,
    initial: list[int],
    updates: list[list[int]],
    method: str = "iterate_async",
) -> list:
    """For each run, the share of opinion 1 after each of its batches of updates."""
    runs = []
    for batches in updates:
        state = getattr(dynamics, kind)(graph, **options, s=graph.new_vp("int32_t", vals=initial))
        runs.append([])
        for batch in batches:
            getattr(state, method)(niter=batch)
            runs[-1].append(float(np.mean(state.get_state().a == 1)))
    return runs


if __name__ == "__main__":
    gt.openmp_set_num_threads(1)
    gt.seed_rng(1)
    np.random.seed(1)
    network = gt.Graph(directed=False)
    network.add_edge_list(np.load(sys.argv[1]))
    tasks = {task.__name__: task for task in (update_cost, step_cost, consensus_cost, shares)}
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(tasks[name](network, *arguments)), flush=True)
