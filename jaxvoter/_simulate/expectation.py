"""`expectation`: a simulated mean that can be differentiated."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from .._base.arrays import namespace
from .._base.checks import as_key, is_concrete, real
from .._base.traced import TracedFunction
from .._base.types import KeyLike, MatrixLike, Observe, RealLike, RealsLike, Schedule, Values
from .._engine.draws.tables import machine_floats
from .._engine.forward.forward import ForwardLoop
from .._engine.forward.observe import UserObserver
from .._engine.paths.means import Task
from .._engine.running.driver import checked_chains
from .._engine.xla.gradient import held_constant
from .._network.degrees import PopulationLike, as_population
from .._process.abstract_model import AbstractModel
from .._process.options import OptionArguments
from .._process.process import Process
from .._process.rules import AbstractRule
from .._process.starts import AbstractStart, Chances, Exactly, StartLike, State, as_start
from .factors import arc_tables, log_factors
from .loops import build_plain_forward
from .placement import Demand, forward_work, place_within_a_trace
from .request import parse_request
from .slopes import Causes, simulated_mean
from .validity import rates_to_watch


def expectation(
    function: Observe,
    net: PopulationLike,
    model: AbstractModel,
    *,
    key: KeyLike,
    chains: int = 1000,
    max_time: RealLike | None = None,
    save_at: RealsLike | None = None,
    initial: StartLike = 0.5,
    zealots: Mapping[Hashable, int] | None = None,
    noise: RealLike | None = None,
    noise_shares: RealsLike | None = None,
    adoption: MatrixLike | None = None,
    selection: RealLike | None = None,
    rule: AbstractRule | None = None,
    schedule: Schedule = "auto",
    opinions: int | None = None,
) -> PyTree[Array]:
    """The mean of a function of the opinions over simulated chains, with an unbiased gradient.

    `jax.grad` reaches the parameters of the model and the rule, the weights of the edges, the
    noise and its shares, adoption or selection, the chances in `initial`, and any array that
    `function` reads. Its cost does not depend on how many parameters there are. It is itself a
    random estimate, and `gradient` gives its standard error.

    It is a pure function, for use under `jax.jit` and `jax.vmap`. On a CPU it uses one core, and
    cannot be interrupted.

    Args:
        function: A function of the N opinions, written with `jax.numpy`. It may return any pytree
            of arrays. It need not be smooth, and may return booleans.
        net: A `Network`, an `Annealed` network or a networkx graph.
        model: Who copies whom and how often.
        key: A JAX key, which may be traced, or an integer seed, which may not. Use a new one at
            each step of an optimiser.
        chains: How many runs to average over. A gradient needs at least two.
        max_time: The time at which `function` is evaluated, in sweeps.
        save_at: Several increasing times, in place of `max_time`.
        initial: Any start that `simulate` takes. A traced array of floats has each node's chance of
            holding 1.
        zealots: The labels of nodes that never change, each with its opinion.
        noise: The rate at which each node takes a random opinion.
        noise_shares: The probabilities of those random opinions. They are equal by default.
        adoption: A matrix whose entry `[own, other]` multiplies the rate at which a node that holds
            `own` copies one that holds `other`.
        selection: How many times as fast opinion 1 is copied as opinion 0.
        rule: What a node does in place of copying when it acts, such as `QVoter(2.0)`.
        schedule: `"sequential"`, `"lockstep"` or `"auto"`, as in `simulate`.
        opinions: At least this many opinions are in play, as in `run_chain`.

    Returns:
        The mean of each array that `function` returns, as floats. With `save_at` they have a first
        axis by time.

    Raises:
        ValueError: If an argument is invalid. Under `jax.grad`, also if a rule jumps in what is
            differentiated, or if that would raise a rate or a chance from exactly zero. An error
            that depends on a value which `jax.jit` traces is raised when the code runs.
        TypeError: If a second derivative is asked for.

    Example:
        ```python
        import jax

        net = jv.read_network("examples/karate.txt")


        def mean_share(initial):
            share = lambda state: state.mean()
            return jv.expectation(share, net, jv.Voter(), key=0, max_time=2.0, initial=initial)


        value, slope = jax.value_and_grad(mean_share)(0.3)
        ```
    """
    options = OptionArguments(
        zealots=zealots,
        noise=noise,
        noise_shares=noise_shares,
        adoption=adoption,
        selection=selection,
        rule=rule,
    )
    net = as_population(net)

    def make_process() -> Process:
        start = _with_floats_as_chances(as_start(initial, net))
        return Process(net, model, start, least_opinions=opinions, **options)

    process = make_process()
    times = _times(process, max_time, save_at)
    chains = checked_chains(chains)
    loop = _loop(process, times, schedule, chains)
    flat = _Flattened.of(function, process.size)

    steps = {"max_time" if save_at is None else "save_at": times}
    if isinstance(process.start, Exactly):
        steps["the count of Exactly"] = process.start.count
    watched = None
    if not process.concrete:
        watched = TracedFunction.of(lambda: rates_to_watch(make_process()))
    causes = Causes(
        log_factors(process, loop), flat.function, process.options.response, watched, steps
    )

    tables = arc_tables(process, loop)
    task = Task(loop, tables, flat.function, machine_floats(times), as_key(key), chains, width=1)
    means = simulated_mean(held_constant(task), causes)
    return flat.rebuild(means[0]) if save_at is None else jax.vmap(flat.rebuild)(means)


def _with_floats_as_chances(start: AbstractStart) -> AbstractStart:
    """A trace hides whether floats are opinions or chances, and only chances have a gradient."""
    if isinstance(start, State) and eqx.is_inexact_array(start.opinions):
        return Chances(start.opinions)
    return start


def _times(process: Process, max_time: RealLike | None, save_at: RealsLike | None) -> Values:
    """The times at which the function is evaluated."""
    if save_at is None:
        if max_time is None:
            raise ValueError("expectation needs a time: give max_time, or several in save_at.")
        save_at = real(max_time, "max_time")[None]
    times = parse_request(process, "forward", max_time, save_at).times
    assert times is not None
    return times


def _loop(process: Process, times: Values, schedule: Schedule, chains: int) -> ForwardLoop:
    demand = Demand(forward_work(process.options), process.size, chains)
    placement = place_within_a_trace(schedule, demand)

    # Any horizon that is known to be finite spares the search for whether consensus is certain.
    is_timed = is_concrete(times)
    request = parse_request(process, "forward", times[-1] if is_timed else 0.0)
    strict = process.concrete and is_timed
    loop = build_plain_forward(process, request, placement, strict, shared=False)

    waits = namespace(times).diff(times, prepend=0.0)
    in_order = ((waits >= 0) & (waits < np.inf)).all()
    return dataclasses.replace(loop, runnable=loop.runnable & in_order)


class _Flattened(NamedTuple):
    """The user's function with its result as one vector of floats, and the way back."""

    function: TracedFunction
    rebuild: Callable[[Array], PyTree[Array]]

    @classmethod
    def of(cls, function: Observe, size: int) -> "_Flattened":
        traced = UserObserver.of(function, size, name="function").function
        state = jax.ShapeDtypeStruct((size,), np.int32)
        shapes = jax.eval_shape(traced.__call__, state)
        if not sum(leaf.size for leaf in jax.tree.leaves(shapes)):
            raise ValueError("function must return a number, or some arrays, to be averaged.")
        _, rebuild = ravel_pytree(jax.tree.map(lambda like: jnp.zeros(like.shape), shapes))

        def as_vector(state: Array) -> Array:
            leaves = jax.tree.leaves(traced(state))
            return jnp.concatenate([leaf.astype(float).ravel() for leaf in leaves])

        return cls(TracedFunction.of(as_vector, state), rebuild)
