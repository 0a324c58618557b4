"""Refuses a gradient that the scores of simulated paths cannot give.

A score says how the chances of the paths that did happen move with the parameters. So it misses two
things, and would give a wrong number for either without any sign of it.

- A rate of exactly zero that the parameters would raise. No path ever shows that change.
- A rule or a rate that jumps. No slope on either side shows what the jump does.

A zero that the parameters leave alone does no harm, as in one-way adoption. To tell the two apart,
the rates are traced as a function of whatever the user's code has put into them, and that function
is tried in one direction that is unlikely to be special.
"""

from collections.abc import Callable, Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, Var

from .._base.arrays import opaque
from .._base.checks import require
from .._base.traced import Leaves, TracedFunction, leaves_at, with_leaves
from .._base.types import Values
from .._process.process import Process
from .._process.responses import Response
from .._process.starts import Chances
from .factors import arc_shares, plain_factors

# The parameters are moved by this part of themselves, or by this much from zero, to see whether an
# arc comes to life or its rate jumps.
_NUDGE = 1e-5
_LEAST_JUMP = 0.01  # in the log of a rate, beyond twice what its slope accounts for
_LEAST_SLOPE = 1e-4  # a smaller one is taken for the rounding of a slope of zero

_HOLD = (
    "Keep it above zero. jnp.maximum(values, 1e-9) holds such entries where they are, and so gives "
    "them a slope of 0."
)
_SMOOTH_IT = "Use a smooth rule, such as a sigmoid, or hold that with jax.lax.stop_gradient."
_FAULTS = {
    "arcs": f"an arc has a rate of exactly zero, as under a fitness or a weight of zero. {_HOLD}",
    "noise": f"the noise, or one of its shares, is exactly zero. {_HOLD}",
    "adoption": (
        "selection, or an entry of adoption, is exactly zero. Keep it above zero. To hold an entry "
        "at zero, give the matrix as lists with a plain 0 in them, as in [[1, rate], [0, 1]]."
    ),
    "start": (
        "a chance in initial is exactly 0 or 1. Keep it between them. jnp.clip(chances, 1e-6, "
        "1 - 1e-6) holds such entries where they are, and so gives them a slope of 0."
    ),
    "rule": (
        "the rule gives a change a chance of exactly zero, which a parameter would raise. Move "
        "that parameter off its limit, or hold it with jax.lax.stop_gradient."
    ),
    "jump": (
        "the model's rates jump, as those of Fitness(0) do if some node hears nobody. Move its "
        "parameter off that value."
    ),
    "undefined": (
        "the derivative of the model or of the rule is not finite. Keep zeros out of logarithms "
        "and roots, as in jnp.log(jnp.where(x > 0, x, 1))."
    ),
}


def rates_to_watch(process: Process) -> dict[str, Values]:
    """What must not leave zero, by the names of `_FAULTS`; and the "shares" of the arcs."""
    rates = process.rates
    is_padding = np.arange(len(rates.log_rate), dtype=np.int32) >= rates.arcs.indptr[-1]
    watched = plain_factors(process) | {"arcs": jnp.where(is_padding, 0, rates.log_rate)}
    if isinstance(process.start, Chances) and process.zealots is not None:
        watched["start"] = jnp.where(process.zealots[:, None], 1, watched["start"])
    if process.options.response is not None:
        watched["rule"] = _chances_of_change(process, process.options.response)
        watched["shares"] = arc_shares(rates)
    return watched


def _chances_of_change(process: Process, response: Response) -> Values:
    """The rule's chances in a few neighbourhoods, with 1 wherever they are not of a change."""
    kinds = process.kinds
    is_own = np.eye(response.opinions, dtype=bool)
    all_agree = is_own.astype(float)
    none_agree = np.roll(all_agree, 1, axis=1)
    evenly = np.full(is_own.shape, 1 / response.opinions)

    # The axes are the kind, the neighbourhood, the own opinion, and that which is heard or taken.
    shares = np.stack([all_agree, none_agree, (all_agree + none_agree) / 2, evenly])[None]
    own = np.arange(response.opinions)[None, None]
    chances = response(kinds.nodes[:, None, None], own, shares, kinds.degrees[:, None, None])
    return jnp.where(kinds.active[:, None, None, None] & ~is_own[None, None], chances, 1)


def checked_for_faults(
    value: Values, watched: TracedFunction, moving: Collection[int], response: Response | None
) -> Values:
    """`value`, which raises an error if the `moving` leaves of `watched` make a slope invalid."""
    faults = _faults(watched, leaves_at(watched, moving))
    for name in filter(faults.__contains__, _FAULTS):
        value = require(value, ~faults[name], f"expectation has no gradient where {_FAULTS[name]}")

    if response is not None and _jumps_in_shares(response):
        message = (
            f"expectation has no gradient in whatever weighs a node's sources, since "
            f"{type(response.rule).__name__} jumps as their shares move. {_SMOOTH_IT}"
        )
        value = require(value, ~faults["shares"], message)
    return value


@jax.jit
def _faults(watched: TracedFunction, moving: Leaves) -> dict[str, Array]:
    """Which of the `_FAULTS` apply, and whether any of the "shares" moves."""

    def rates_at(leaves: Leaves) -> dict[str, Array]:
        return with_leaves(watched, leaves)()

    def uneven(leaf: Array) -> Array:
        places = jnp.arange(leaf.size, dtype=leaf.dtype).reshape(leaf.shape)
        return 1 + jnp.sin(places) / 2

    direction = jax.tree.map(uneven, moving)
    rates, slopes = opaque(jax.jvp(rates_at, (moving,), (direction,)))
    moves = {name: jnp.abs(slope) > _LEAST_SLOPE for name, slope in slopes.items()}
    faults = {name: jnp.any(moves[name] & (rates[name] == 0)) for name in rates}
    if "shares" in rates:
        faults["shares"] = moves["shares"].any()

    def total(leaves: Leaves) -> Array:
        own = [values for name, values in rates_at(leaves).items() if name in ("arcs", "rule")]
        return sum((jnp.where(jnp.isfinite(one), one, 0).sum() for one in own), jnp.zeros(()))

    # A zero in a logarithm may leave every value right, and yet make the user's gradient NaN.
    are_finite = [jnp.isfinite(slope).all() for slope in jax.grad(total)(moving).values()]
    faults["undefined"] = ~jnp.array(are_finite, bool).all()
    return faults | _faults_of_arcs(lambda leaves: rates_at(leaves)["arcs"], moving, direction)


def _faults_of_arcs(
    log_rates_at: Callable[[Leaves], Array], moving: Leaves, direction: Leaves
) -> dict[str, Array]:
    """The rates of arcs are logarithms, which have no slope at zero. So they are really moved."""

    def nudge(leaf: Array, along: Array) -> Array:
        return _NUDGE * along * jnp.where(leaf == 0, 1, jnp.abs(leaf))

    step = jax.tree.map(nudge, moving, direction)
    here, expected = jax.jvp(log_rates_at, (moving,), (step,))
    ways = (jnp.add, jnp.subtract)
    beside = jnp.stack([log_rates_at(jax.tree.map(way, moving, step)) for way in ways])
    here, expected, beside = opaque((here, expected, beside))

    is_alive = jnp.isfinite(beside)
    surprise = jnp.abs(beside - here[None]) - 2 * jnp.abs(expected)[None]
    return {
        "arcs": jnp.any(is_alive & (here == -np.inf)[None]),
        "jump": jnp.any(is_alive & jnp.isfinite(here)[None] & (surprise > _LEAST_JUMP)),
    }


def refuse_jumps(response: Response, moving: Collection[int]) -> None:
    """Raises an error if the rule is a staircase in any of its `moving` leaves."""
    shares = jnp.ones(response.opinions)
    fields = jax.tree.leaves_with_path(response.rule)
    names = [
        jax.tree_util.keystr(path).lstrip(".")
        for (path, _), number in zip(fields, response.numbers)
        if number is not None
    ]

    for place, leaf in leaves_at(response, moving).items():

        def chances(value: Array, place: int = place) -> Array:
            return _of_first_node(with_leaves(response, {place: value}), shares)

        if _is_a_staircase(chances, leaf):
            name = names[place] if place < len(names) else "a value that it reads"
            raise ValueError(
                f"expectation has no gradient in {name}, since {type(response.rule).__name__} "
                f"jumps as that moves. {_SMOOTH_IT}"
            )


def _jumps_in_shares(response: Response) -> bool:
    shares = jnp.ones(response.opinions)
    return _is_a_staircase(lambda shares: _of_first_node(response, shares), shares)


def _of_first_node(response: Response, shares: Array) -> Array:
    zero = np.zeros((), np.int32)
    return response.at(zero).chances(own=zero, shares=shares, degree=np.ones(()))


def _is_a_staircase(function: Callable[[Array], Array], like: Values) -> bool:
    """Whether `function` reads its argument, but only in ways that have no slope."""

    def slope(tangent: Array) -> Array:
        _, found = jax.jvp(function, (jnp.zeros_like(tangent),), (tangent,))
        return found

    return _reads(function, like) and not _reads(slope, like)


def _reads(function: Callable[[Array], Array], like: Values) -> bool:
    """Whether any chain of operations leads from the argument of `function` to its result."""
    program = jax.make_jaxpr(function)(like).jaxpr
    reached = set(program.invars)

    def any_reached(operands: Sequence[Var | Literal]) -> bool:
        return any(not isinstance(one, Literal) and one in reached for one in operands)

    for operation in program.eqns:
        if any_reached(operation.invars):
            reached.update(operation.outvars)
    return any_reached(program.outvars)
