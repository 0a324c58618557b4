"""Gives JAX the derivative of a simulated mean.

The chains are drawn from tables of integers, through which nothing can be differentiated. So the
mean is a function of its own, with a rule for its derivative. JAX tells that rule which inputs are
being differentiated. The chains then keep the scores of those alone, and the derivative is their
covariance with the values, times the tangents of the inputs.
"""

import dataclasses
import math
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._base.checks import float_type, require
from .._base.traced import Leaves, TracedFunction, leaves_at
from .._base.types import Values
from .._engine.forward.tallies import Evaluated
from .._engine.paths.means import Means, Task, Wanted, means_of
from .._engine.running.division import width_within_a_trace
from .._process.responses import Response
from .validity import checked_for_faults, refuse_jumps

# The slopes of every value in every entry of the factors are summed over all the chains, so their
# number bounds both the memory and the work for each chain.
_MOST_SLOPES = 2**26

_NOT_RUNNABLE = (
    "expectation was given a traced value that is out of range: a rate that is negative or not "
    "finite, a chance outside [0, 1], more opinions than opinions= says, or times that are "
    "infinite or do not increase from 0."
)
_UNSOUND = "The rule's probabilities are negative, NaN or do not sum to 1."


class Causes(NamedTuple):
    """All that the mean depends on, in the forms in which it can be differentiated."""

    factors: dict[str, Values]  # from `log_factors`
    function: TracedFunction
    response: Response | None
    watched: TracedFunction | None  # gives `rates_to_watch`; None if nothing in those is traced
    steps: dict[str, Values]  # the arguments that have no gradient, by name


@jax.custom_jvp
def simulated_mean(task: Task, causes: Causes) -> Array:
    """The means [time, value]. `task` holds the same process as `causes`, but as constants."""
    return _run(task, Wanted({}, {})).values


def _with_slope(primals: tuple[Task, Causes], tangents: tuple[Task, Causes]) -> tuple[Array, Array]:
    task, causes = _first_order_only(primals)
    _, moved = tangents
    for name, tangent in moved.steps.items():
        if _moving(tangent):
            raise ValueError(
                f"expectation has no gradient in {name}. Hold it with jax.lax.stop_gradient."
            )

    # An entry that is not finite is a rate of zero, whose tangent means nothing.
    of_scores: dict[str, Values | Leaves] = {
        name: jnp.where(jnp.isfinite(causes.factors[name]), tangent, 0)
        for name, tangent in moved.factors.items()
        if _moving(tangent)
    }
    if causes.response is not None:
        of_rule = _moving(moved.response)
        refuse_jumps(causes.response, of_rule)
        if of_rule and isinstance(task.loop.tally, Evaluated):
            of_scores["rule"] = of_rule
    if causes.watched is not None:
        times = checked_for_faults(
            task.times, causes.watched, _moving(moved.watched), causes.response
        )
        task = dataclasses.replace(task, times=times)

    directions = Wanted(of_scores, _moving(moved.function))
    means = _run(task, jax.tree.map(lambda like: np.zeros(like.shape, float_type()), directions))
    parts = jax.tree.leaves(jax.tree.map(_along, means.slopes, directions))
    return means.values, sum(parts, start=jnp.zeros_like(means.values))


simulated_mean.defjvp(_with_slope, symbolic_zeros=True)


def _moving(tangents: object) -> Leaves:
    """Those leaves of `tangents` that JAX does not know to be zero."""
    leaves = jax.tree.leaves(tangents)
    places = [place for place, leaf in enumerate(leaves) if not isinstance(leaf, SymbolicZero)]
    return leaves_at(tangents, [i for i in places if leaves[i].dtype != jax.dtypes.float0])


def _along(slopes: Array, tangent: Array) -> Array:
    """The change [time, value] that `slopes` [time, value, ...] give for a `tangent` [...]."""
    return (slopes * tangent[None, None]).sum(axis=range(2, slopes.ndim))


def _run(task: Task, wanted: Wanted) -> Means:
    """`means_of`, with an error in place of any number that would mean nothing."""
    if wanted.scores and task.chains < 2:
        raise ValueError("A gradient sets each chain against the others, so it needs chains >= 2.")

    num_slopes = _count_slopes(task, wanted)
    if task.loop.lockstep:
        width = width_within_a_trace(task.loop, task.chains, extra_floats=num_slopes)
        task = dataclasses.replace(task, width=width)

    times = require(task.times, task.loop.runnable, _NOT_RUNNABLE)
    means = means_of(dataclasses.replace(task, times=times), wanted)
    values, slopes = require((means.values, means.slopes), means.sound, _UNSOUND)

    are_finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes)]
    message = "A slope of the function, or of the rule's probabilities, is not finite."
    slopes = require(slopes, jnp.array(are_finite, bool), message) if are_finite else slopes
    return Means(values, slopes, means.sound)


def _count_slopes(task: Task, wanted: Wanted) -> int:
    state = jax.ShapeDtypeStruct((task.loop.capacity,), np.int32)
    values = len(task.times) * math.prod(jax.eval_shape(task.function.__call__, state).shape)
    entries = sum(leaf.size for leaf in jax.tree.leaves(wanted))
    if values * entries > _MOST_SLOPES:
        raise ValueError(
            f"The gradient would follow {values:,} values in each of {entries:,} rates, and the "
            f"product is limited to {_MOST_SLOPES:,}. Add up the values within the function, or "
            "ask for fewer times."
        )
    return values * entries


@jax.custom_jvp
def _first_order_only(primals: tuple[Task, Causes]) -> tuple[Task, Causes]:
    """The slopes come from constant tables, so JAX would take their own derivative for zero."""
    return primals


@_first_order_only.defjvp
def _refuse_second_order(*_: object) -> NoReturn:
    raise TypeError(
        "expectation has first derivatives only. For a second, take differences of its gradient."
    )
