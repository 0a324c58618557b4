"""Runs one process onward from many states, each for a time of its own.

A fit to surveys simulates every step from one survey to the next. The steps on one network differ
only in their start and their length, so they share one set of tables.
"""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np
from jax import Array

from .._engine.draws.starts import Uncertain
from .._engine.draws.tables import machine_floats
from .._engine.running.division import Resources
from .._engine.running.driver import run_chains
from .._process.process import Process
from .._process.temporal import TemporalProcess
from .loops import build_plain_forward
from .placement import Demand, forward_work, place_ensemble
from .refusals import refuse_if_failed
from .request import parse_request
from .results import unpadded_shapes


def states_after(
    process: Process, starts: np.ndarray, spans: np.ndarray, key: Array, chains: int
) -> Iterator[np.ndarray]:
    """For each step in turn, the final states [chain, node].

    Args:
        process: What is run. Its own start serves only to give the number of opinions.
        starts: The chances [node, step, opinion] from which each chain draws its first state.
        spans: The length of each step, in the unit of the process. On a temporal network they must
            all be the same.
        key: Seeds the steps, which are independent of each other.
        chains: How many runs to make of each step.
    """
    request = parse_request(process, "forward", float(spans.max()), final_state=True)
    demand = Demand(forward_work(process.options), process.size, chains)
    placement, devices = place_ensemble("auto", demand, devices=None, memory=None)
    loop = build_plain_forward(process, request, placement, strict=True, shared=True)
    assert not isinstance(process, TemporalProcess) or np.ptp(spans) == 0

    lengths = placement.lengths(process.size, shared=True)
    shapes = unpadded_shapes(process, request)
    resources = Resources(devices, threads=None, memory=None, chunk_size=None, progress=False)
    for step, length in enumerate(spans / process.time_unit):
        loop = dataclasses.replace(
            loop,
            sampler=Uncertain.of(starts[:, step], lengths),
            checkpoints=machine_floats(length)[None],
        )
        runs = run_chains(loop, jax.random.fold_in(key, step), chains, resources, shapes)
        refuse_if_failed(process, runs)
        yield runs["final_state"]
