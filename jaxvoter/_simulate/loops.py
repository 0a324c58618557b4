"""Builds the event loop that runs a process as requested."""

import jax.numpy as jnp
from jax import lax

from .._base.checks import is_concrete
from .._base.types import Values
from .._engine.dual import DrawLoop
from .._engine.forward import ForwardLoop
from .._engine.loop import AbstractLoop
from .._engine.observe import Observer
from .._engine.tables import build_copiers, build_sources
from .._network.degrees import Annealed, group_by_degree
from .._network.reach import source_nodes
from .._process.process import Process
from .._process.starts import State
from .method import uses_dual
from .refusals import is_runnable, refuse_if_hopeless
from .request import Request


def build_loop(process: Process, request: Request, strict: bool) -> AbstractLoop:
    """If `strict`, a hopeless run is an error. Otherwise its chains end at once, unfinished."""
    sources, start = build_sources(process.rates), process.start
    dual, horizon = uses_dual(process, request, sources), jnp.asarray(request.horizon, float)
    runnable: Values = jnp.array(True)
    if strict:
        refuse_if_hopeless(process, sources, dual, float(request.horizon))
    else:
        runnable = is_runnable(process, sources, dual, request.horizon)
    if dual:
        return DrawLoop(sources, start, horizon, runnable, lockstep=request.lockstep)
    checkpoints, observer = horizon[None], None
    if request.times is not None:
        checkpoints = jnp.append(jnp.asarray(request.times, float), horizon)
        runnable &= jnp.all(jnp.diff(checkpoints) >= 0) & (checkpoints[0] >= 0)
        observer = _observer(process)
    number = process.options.num_opinions if observer is None else observer.num_opinions
    if isinstance(start, State) and start.number is None and number is not None:
        runnable &= jnp.all(start.opinions < number)
    parts = (sources, build_copiers(sources), start, process.options, checkpoints, observer)
    return ForwardLoop(*parts, runnable, request.final_state, lockstep=request.lockstep)


def _observer(process: Process) -> Observer:
    degrees, node_class, sizes = group_by_degree(process.net)
    return Observer(
        None if isinstance(process.net, Annealed) else process.rates.arcs,
        _conserved(process),
        jnp.asarray(node_class, jnp.int32),
        jnp.asarray(sizes, float),
        jnp.asarray(degrees, float),
        process.options.num_opinions or 2,
    )


def _conserved(process: Process) -> Values | None:
    """None if there are several source components, and NaN if that is due to traced rates."""
    if is_concrete(process.rates):
        return process.conserved_weights() if process.has_one_source(zealots=False) else None
    net = process.net
    if (
        not isinstance(net, Annealed)
        and len(source_nodes(net.adjacency, net.adjacency.present)) > 1
    ):
        return None
    weights = lax.stop_gradient(process.conserved_weights(portable=True))
    return jnp.where(process.has_one_source(zealots=False), weights, jnp.nan)
