"""The mean of a function over many chains, and its slopes, as one pure function.

For parameters θ of the process, the slope of the mean of f is a covariance with the score S of the
path (the likelihood-ratio method of Glynn, and of Reiman and Weiss):

    d E[f] / dθ = cov(f, S).

The sample covariance estimates that without bias. It sets each chain against the mean of the
others, which is the baseline that keeps its variance down. The value at each time is paired with
the score up to that time alone, since later events cannot matter to it.

The chains add to running sums in turn, so the memory does not grow with their number.
"""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._base.arrays import opaque
from ..._base.bits import Words, chain_words
from ..._base.traced import Leaves, TracedFunction, leaves_at, with_leaves
from ..._base.types import Flag, Values
from ..forward.chain import ForwardChain
from ..forward.forward import ForwardLoop
from ..xla.control import step_while
from ..xla.indexing import chunk_indices
from .scores import ArcTables, Scores, scored_step


class Task(eqx.Module):
    """What is to be averaged.

    Attributes:
        loop: Runs the process. It has no observer, and its checkpoint is replaced by each time.
        tables: What the scores of single arcs need.
        function: From the opinions of the nodes to a vector of values.
        times: When to evaluate it, in increasing order.
        key: Chain c draws from `fold_in(key, c)`.
        chains: How many chains to run.
        width: How many of them run together in lockstep. It is 1 on the sequential schedule.
    """

    loop: ForwardLoop
    tables: ArcTables
    function: TracedFunction
    times: Values
    key: Array
    chains: int = eqx.field(static=True)
    width: int = eqx.field(static=True)


class Wanted(NamedTuple):
    """Zeros in the shape of whatever slopes are wanted."""

    scores: Scores  # the factors of `scores.py`, and "start" for the log chances of the start
    function: Leaves  # the arrays that the function reads


class Means(NamedTuple):
    """Each array of slopes begins with the axes [time, value]."""

    values: Array  # [time, value]
    slopes: Wanted
    sound: Array  # false if some chain could not be run


class _Sample(NamedTuple):
    """What one chain gives at each time."""

    values: Array
    scores: Scores
    direct: Leaves  # the slopes of the values in the arrays that the function reads
    sound: Array


class _Sums(NamedTuple):
    """Sums over chains. The values are counted from `origin`, so that little cancels in the end."""

    origin: Array  # the values of the first chain
    sample: _Sample  # in which `sound` counts the sound chains
    products: Scores  # of each value with each score


@jax.jit
def means_of(task: Task, wanted: Wanted) -> Means:
    """The means, and the slopes that are `wanted`. Those need two chains or more."""
    if task.loop.lockstep:
        return _means(task, wanted)
    # Scalar loops must not be batched, so a vmap by the caller becomes a loop.
    return jax.custom_batching.sequential_vmap(_means)(task, wanted)


def _means(task: Task, wanted: Wanted) -> Means:
    # In the caller's jit the tables may be constants, which XLA is very slow to fold.
    task = opaque(task)
    batches = math.ceil(task.chains / task.width)
    numbers = chunk_indices(0, batches * task.width)
    keys = chain_words(task.key, numbers).reshape(batches, task.width, 2)
    counted = numbers.reshape(batches, task.width) < task.chains

    @jax.jit  # so that one trace gives both the shapes and the loop
    def run_batch(keys: Array) -> _Sample:
        if task.loop.lockstep:
            return jax.vmap(lambda key: _run(task, wanted, tuple(key)))(keys)
        return jax.tree.map(lambda leaf: leaf[None], _run(task, wanted, tuple(keys[0])))

    def add_batch(batch: Array, sums: _Sums) -> _Sums:
        samples = run_batch(keys[batch])
        origin = jnp.where(batch == 0, samples.values[0], sums.origin)
        batch_sums = _summed(samples, origin, counted[batch])
        return jax.tree.map(jnp.add, sums, batch_sums)._replace(origin=origin)

    shapes = run_batch.eval_shape(keys[0])
    sum_shapes = jax.eval_shape(lambda one: _summed(one, one.values[0], counted[0]), shapes)
    zeros = jax.tree.map(jnp.zeros_like, sum_shapes)
    return _concluded(lax.fori_loop(0, batches, add_batch, zeros), task.chains)


def _summed(samples: _Sample, origin: Array, counted: Array) -> _Sums:
    """The sums over those of a batch's chains that are `counted`."""

    def total(by_chain: Array) -> Array:
        is_counted = jnp.expand_dims(counted, range(1, by_chain.ndim))
        return jnp.where(is_counted, by_chain, 0).sum(axis=0)

    values = samples.values - origin[None]
    centred = samples._replace(values=values, sound=samples.sound.astype(jnp.int32))
    products = jax.tree.map(lambda scores: total(jax.vmap(_outer)(values, scores)), samples.scores)
    return _Sums(origin, jax.tree.map(total, centred), products)


def _outer(values: Array, scores: Array) -> Array:
    """From [time, value] and [time, ...] to [time, value, ...]."""
    return jnp.expand_dims(values, range(2, scores.ndim + 1)) * scores[:, None]


def _concluded(sums: _Sums, chains: int) -> Means:
    mean = sums.sample.values / chains

    def covariance(products: Array, scores: Array) -> Array:
        return (products - _outer(mean, scores)) / (chains - 1)

    slopes = Wanted(
        scores=jax.tree.map(covariance, sums.products, sums.sample.scores),
        function=jax.tree.map(lambda total: total / chains, sums.sample.direct),
    )
    return Means(sums.origin + mean, slopes, sound=(sums.sample.sound == chains).all())


class _Running(NamedTuple):
    """A chain, and its scores so far."""

    chain: ForwardChain
    scores: Scores


def _run(task: Task, wanted: Wanted, key: Words) -> _Sample:
    """One chain."""
    loop = task.loop
    chain = loop.kernel(type(loop).start, loop.blank(), key)

    of_path = dict(wanted.scores)
    of_start = {}
    if "start" in of_path:
        of_start["start"] = _start_score(loop, chain.state, like=of_path.pop("start"))

    def to_next_time(running: _Running, leg: tuple[Array, Values]) -> tuple[_Running, _Sample]:
        since, until = leg
        onward = dataclasses.replace(loop, checkpoints=until[None])
        running = onward.kernel(_to_checkpoint, task.tables, running, since)
        values, direct = _evaluated(task, wanted, running.chain.state)
        return running, _Sample(values, running.scores | of_start, direct, running.chain.sound)

    legs = (jnp.append(0.0, task.times[:-1]), task.times)
    _, samples = lax.scan(to_next_time, _Running(chain, of_path), legs)
    return samples


def _to_checkpoint(
    loop: ForwardLoop, tables: ArcTables, running: _Running, since: Array
) -> _Running:
    """Takes a chain that paused at `since` on to the loop's one checkpoint."""

    def step(running: _Running, live: Flag) -> _Running:
        if running.scores:
            return _Running(*scored_step(loop, tables, running.chain, running.scores, since, live))
        chain, _ = loop.step(running.chain, live)
        return running._replace(chain=chain)

    chain = running.chain
    chain = dataclasses.replace(chain, reached=jnp.uint32(0), done=chain.agreed | ~chain.sound)
    start = running._replace(chain=chain)
    return step_while(lambda running: ~running.chain.done, step, start, loop.lockstep)


def _start_score(loop: ForwardLoop, state: Array, like: Array) -> Array:
    """How often each opinion was drawn: [opinion] in all, or [node, opinion] by each node."""
    opinions = chunk_indices(0, like.shape[-1])
    is_node = chunk_indices(0, loop.capacity) < loop.size
    drawn = (state[: loop.capacity, None].astype(jnp.uint32) == opinions[None]) & is_node[:, None]
    return (drawn if like.ndim == 2 else drawn.sum(axis=0)).astype(float)


def _evaluated(task: Task, wanted: Wanted, state: Array) -> tuple[Array, Leaves]:
    """The values of the function in `state`, and their slopes in the arrays that it reads."""
    loop = task.loop
    is_node = chunk_indices(0, loop.capacity) < loop.size  # a stack may have spare nodes
    opinions = jnp.where(is_node, state[: loop.capacity].astype(jnp.int32), 0)

    def values_of(moving: Leaves) -> Array:
        return with_leaves(task.function, moving)(opinions)

    moving = leaves_at(task.function, wanted.function)
    return values_of(moving), jax.jacrev(values_of)(moving) if moving else {}
