"""`simulate` and `run_chain`."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._base.checks import as_key, is_concrete
from .._engine.driver import Resources, run_chains
from .._engine.forward import ForwardLoop
from .._engine.gradient import without_gradient
from .._engine.loop import AbstractLoop, Outcome, run_to_end
from .._engine.mesh import on_each_device
from .._network.degrees import as_population, group_by_degree
from .._network.network import Network
from .._network.reach import require_connected
from .._process.models import AbstractModel
from .._results.runs import Chain, Ensemble, Trajectory
from . import record
from .problem import Problem


def simulate(
    net: Any,
    model: AbstractModel,
    *,
    key: Any,
    chains: int = 1000,
    initial: Any = 0.5,
    method: str = "auto",
    max_time: float | None = None,
    save_at: Any = None,
    final_state: bool = False,
    zealots: Mapping[Hashable, int] | None = None,
    noise: float | None = None,
    noise_shares: Sequence[float] | None = None,
    adoption: Any = None,
    selection: float | None = None,
    schedule: str = "auto",
    threads: int | None = None,
    devices: Sequence[Any] | None = None,
    memory: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Ensemble:
    """Run independent chains to consensus, on all cores or devices.

    Chain c is `run_chain(key=jax.random.fold_in(key, c))` with the same method, however the
    work is divided. Time is in sweeps. After Ctrl-C, the `KeyboardInterrupt` has in `runs` an
    `Ensemble` of the chains up to the first that was still running, or None.

    Args:
        net: A `Network`, an `Annealed` network or a networkx graph.
        model: The copying rule, such as `Voter()` or `Fitness(1.0)`.
        key: A JAX key, or an integer seed.
        chains: How many runs.
        initial: The probability that a node holds 1; or `Exactly`, `Seeds`, `Shares`,
            `AllDifferent`, or one opinion for each node.
        method: "forward", "dual", or "auto" for the dual wherever it is exact and faster.
        max_time: Cut chains off at this time. They are marked in `finished`.
        save_at: Increasing times at which to record `trajectory`.
        final_state: Whether to return each chain's last state.
        zealots: Labels of nodes that never change, with their opinions.
        noise: The rate at which each node takes a random opinion.
        noise_shares: The probabilities of those opinions; equal by default.
        adoption: A matrix whose entry [own, other] multiplies the rate of that copy.
        selection: Short for `adoption=[[1, r], [1, 1]]`: opinion 1 is copied r times as fast.
        schedule: "sequential" (for CPU), "lockstep" (for accelerators) or "auto".
        threads: Worker threads; by default one for each CPU core or accelerator.
        devices: The JAX devices to use; by default all local ones.
        memory: Bytes for the chains in flight (1 GiB by default). One chain always runs.
        chunk_size: The most chains in one compiled call.
        progress: Show a bar. By default it appears on long runs in a terminal or notebook.
    """
    options: dict[str, Any] = {"zealots": zealots, "noise": noise, "noise_shares": noise_shares}
    net = as_population(net)
    sparse = isinstance(net, Network) and is_concrete(net) and net.num_nodes > net.num_edges + 1
    if sparse and max_time is None and not zealots and noise is None:
        require_connected(net, ", or give max_time to cut the chains off")
    problem = Problem(net, model, initial, adoption=adoption, selection=selection, **options)
    key = as_key(key)
    if not (problem.strict and is_concrete(key, max_time, save_at)):
        raise TypeError("simulate runs on the host. Inside jit, vmap or grad, use run_chain.")
    loop = problem.loop(method, schedule, max_time, save_at, final_state)

    def ensemble(runs: Any) -> Ensemble:
        made = {
            "network": record.describe_network(problem.net),
            "model": record.describe_model(model),
            "initial": record.describe_initial(initial, problem.net),
            "options": record.describe_options(problem.options),
            "max_time": None if max_time is None or np.isinf(max_time) else float(max_time),
            "method": _method(loop),
            "chains": len(runs.time),
            "key": record.describe_key(key),
            "versions": record.describe_software(),
        }
        path = _trajectory(problem, runs, None if save_at is None else np.asarray(save_at, float))
        return Ensemble(
            runs.time,
            runs.winner,
            runs.finished,
            runs.events,
            path,
            runs.final_state,
            json.dumps(made),
        )

    resources, kept = Resources(threads, devices, memory, chunk_size, progress), list[Outcome]()
    try:
        return ensemble(run_chains(loop, key, chains, resources, kept.append))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["runs"] = ensemble(kept[0]) if kept else None
        raise


def run_chain(
    net: Any,
    model: AbstractModel,
    *,
    key: Any,
    initial: Any = 0.5,
    method: str = "auto",
    max_time: Any = None,
    save_at: Any = None,
    final_state: bool = False,
    zealots: Mapping[Hashable, int] | None = None,
    noise: Any = None,
    noise_shares: Any = None,
    adoption: Any = None,
    selection: Any = None,
    schedule: str = "auto",
) -> Chain:
    """Run one chain as a pure function, for use inside `jax.jit` and `jax.vmap`.

    The arguments are those of `simulate`. The key, the model's parameters, `initial`,
    `max_time` and the rates of noise and selection may be traced. Under a trace, input that
    `simulate` would refuse gives `finished=False` and an infinite time instead of an error.
    """

    def run(arguments: Any) -> Chain:
        net, model, key, initial, max_time, save_at, options = arguments
        strict = is_concrete(key, max_time, save_at)
        problem = Problem(net, model, initial, strict=strict, zealots=zealots, **options)
        loop = problem.loop(method, schedule, max_time, save_at, final_state)
        end = without_gradient(lambda loop: run_to_end(loop, key), loop)
        times = None if save_at is None else jax.numpy.asarray(save_at, float)
        path = _trajectory(problem, end, times)
        return Chain(
            end.time, end.winner, end.finished, end.events, path, end.final_state, _method(loop)
        )

    options = {"noise": noise, "noise_shares": noise_shares, "adoption": adoption}
    options["selection"] = selection
    return on_each_device(run, (net, model, as_key(key), initial, max_time, save_at, options))


def _method(loop: AbstractLoop) -> str:
    return "forward" if isinstance(loop, ForwardLoop) else "dual"


def _trajectory(problem: Problem, outcome: Outcome, times: Any) -> Trajectory | None:
    if outcome.snapshots is None:
        return None
    return Trajectory(times, group_by_degree(problem.net)[0], *outcome.snapshots)
