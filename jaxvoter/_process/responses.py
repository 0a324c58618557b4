"""A rule as the nodes of one network apply it.

A rule is a user's object, with a method written for one node. A `Response` holds its numbers apart
from that method, so that they can be arguments of compiled code, and evaluates it for many nodes
at once. The functions after it check the chances that come out, and find which consensus lasts.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from .._base.arrays import floats, gather, group_sum, namespace, padded
from .._base.checks import float_type, is_concrete, renewed, require
from .._base.traced import TracedFunction
from .._base.types import Flag, Values
from .rates import Rates
from .rules import AbstractRule

# The most opinions that a rule takes. Each node keeps a tally of every opinion, and each event
# evaluates the chance of every opinion, so this rule of thumb bounds both memory and time.
MAX_OPINIONS = 256

# How many chances are worked out in one call on the host. The number is fixed so that one compiled
# program serves every network.
_BATCH = 2**15

# Room for rounding in float32: how far a chance may lie below 0, and a sum of chances from 1.
_CHANCE_TOLERANCE = 1e-5
_SUM_TOLERANCE = 10 * _CHANCE_TOLERANCE

Numbers = Sequence[Values | None]


class Response(eqx.Module):
    """A rule taken apart, so that its numbers can be arguments of compiled code.

    Attributes:
        numbers: For each leaf of the rule, its value if that is a float or an array, or else None.
        probabilities: The rule's method, as a function of one node's `numbers` and then of the
            method's own arguments.
        constants: For each leaf, its value if that is not in `numbers`, or else None.
        by_node: For each leaf, whether it holds one value a node.
        structure: How the leaves make up the rule.
        opinions: How many opinions are in play.
    """

    numbers: tuple[Values | None, ...]
    probabilities: TracedFunction
    constants: tuple[object, ...] = eqx.field(static=True)
    by_node: tuple[bool, ...] = eqx.field(static=True)
    structure: PyTreeDef = eqx.field(static=True)
    opinions: int = eqx.field(static=True)

    @classmethod
    def of(cls, rule: object, size: int | None, opinions: int) -> "Response":
        """Checks a user's `rule` for `size` nodes, or for None if nodes are not told apart."""
        rule = as_rule(rule, opinions)
        leaves, structure = jax.tree.flatten_with_path(renewed(rule))
        numbers = []
        constants = []
        by_node = []
        for (field, *_), leaf in leaves:
            number = _as_number(leaf)
            varies = field.name in rule.by_node and np.ndim(leaf) > 0
            if varies:
                _check_length(field.name, len(leaf), size)
            numbers.append(number)
            constants.append(leaf if number is None else None)
            by_node.append(varies)

        def probabilities(node_numbers: Numbers, *arguments: Array) -> Array:
            node_rule = _assembled(structure, node_numbers, constants)
            return jnp.asarray(node_rule.probabilities(*arguments), float)

        # The first node stands for all, since their numbers have the same shapes.
        first_numbers = _numbers_at(numbers, by_node, np.zeros((), int))
        _check_shape(_assembled(structure, first_numbers, constants), size, opinions)
        number_shapes = jax.eval_shape(lambda: first_numbers)
        traced = TracedFunction.of(probabilities, number_shapes, *_argument_shapes(opinions))
        return cls(tuple(numbers), traced, tuple(constants), tuple(by_node), structure, opinions)

    @property
    def rule(self) -> AbstractRule:
        """The rule, put together again."""
        return _assembled(self.structure, self.numbers, self.constants)

    def at(self, nodes: Values) -> "Response":
        """The response of `nodes` alone: numbers that vary by node keep only their entries."""
        return dataclasses.replace(self, numbers=_numbers_at(self.numbers, self.by_node, nodes))

    def chances(self, own: Values, shares: Values, degree: Values) -> Array:
        """The chance of each opinion for one node, which has been chosen with `at`."""
        return self.probabilities(
            self.numbers,
            jnp.asarray(own, jnp.int32),
            jnp.asarray(shares, float),
            jnp.asarray(degree, float),
        )

    def __call__(self, nodes: Values, own: Values, shares: Values, degrees: Values) -> Values:
        """The chances [..., opinion] of many nodes.

        The arguments broadcast together, apart from the last axis of `shares`, which is by opinion.
        """
        xp = namespace(self, nodes, own, shares, degrees)
        shape = np.broadcast_shapes(nodes.shape, own.shape, shares.shape[:-1], degrees.shape)
        nodes = xp.broadcast_to(nodes, shape).ravel()
        own = xp.broadcast_to(own, shape).ravel()
        degrees = xp.broadcast_to(degrees, shape).ravel()
        shares = xp.broadcast_to(shares, (*shape, self.opinions)).reshape(-1, self.opinions)

        if xp is jnp:
            chances: Values = _chances_by_row(self.at(nodes), own, shares, degrees)
        else:
            chances = self._in_batches(nodes, own, shares, degrees)
        return chances.reshape(*shape, self.opinions)

    def _in_batches(self, nodes: Values, own: Values, shares: Values, degrees: Values) -> Values:
        """The chances [row, opinion] for concrete arguments, from calls that all have one shape."""
        chances = np.empty(shares.shape, float_type())
        own = own.astype(np.int32)
        shares = shares.astype(chances.dtype)
        degrees = degrees.astype(chances.dtype)
        rows = _BATCH // self.opinions

        # The results are needed as values, even if the caller is being traced.
        with jax.core.eval_context():
            for first in range(0, len(chances), rows):
                batch = slice(first, first + rows)
                response = renewed(self.at(padded(nodes[batch], rows, "edge")))
                arguments = [padded(each[batch], rows, "edge") for each in (own, shares, degrees)]
                found = np.asarray(_chances_by_row(response, *arguments))
                chances[batch] = found[: len(chances) - first]
        return chances


def as_rule(rule: object, opinions: int) -> AbstractRule:
    """A user's `rule` argument, checked."""
    if isinstance(rule, type) and issubclass(rule, AbstractRule):
        raise TypeError(f"Pass an instance of the rule, as in {rule.__name__}(...).")
    if not isinstance(rule, AbstractRule):
        raise TypeError(f"rule must be a rule such as QVoter(2), not {rule!r:.60}.")
    if opinions > MAX_OPINIONS:
        raise ValueError(f"A rule takes at most {MAX_OPINIONS} opinions, not {opinions:,}.")

    unknown = set(rule.by_node) - set(vars(rule))
    if unknown:
        raise ValueError(
            f"by_node names {unknown.pop()!r}, which is no field of {type(rule).__name__}."
        )
    return rule


def _as_number(leaf: object) -> Values | None:
    """A leaf of a rule as an array, or None if it is neither a float nor an array."""
    if isinstance(leaf, jax.core.Tracer):
        return leaf
    if isinstance(leaf, float) or eqx.is_array(leaf):
        return np.asarray(leaf)
    return None


def _check_length(name: str, length: int, size: int | None) -> None:
    if length != size:
        wanted = "here" if size is None else f"or one for each of the {size:,} nodes"
        raise ValueError(f"{name} has {length:,} values: give one number {wanted}.")


def _assembled(structure: PyTreeDef, numbers: Numbers, constants: Sequence[object]) -> AbstractRule:
    leaves = [
        constant if number is None else number for number, constant in zip(numbers, constants)
    ]
    return jax.tree.unflatten(structure, leaves)


def _numbers_at(
    numbers: Numbers, by_node: Sequence[bool], nodes: Values
) -> tuple[Values | None, ...]:
    return tuple(
        gather(values, nodes) if varies and values is not None else values
        for values, varies in zip(numbers, by_node)
    )


def _argument_shapes(opinions: int) -> tuple[jax.ShapeDtypeStruct, ...]:
    """The shapes and types of the arguments of a rule's `probabilities`."""
    own = jax.ShapeDtypeStruct((), np.int32)
    shares = jax.ShapeDtypeStruct((opinions,), float_type())
    degree = jax.ShapeDtypeStruct((), float_type())
    return own, shares, degree


def _check_shape(rule: AbstractRule, size: int | None, opinions: int) -> None:
    """Tries one node's rule. Concrete parameters stay so here, and its own checks can raise."""

    def probabilities(*arguments: Array) -> Array:
        return jnp.asarray(rule.probabilities(*arguments))

    try:
        shape = jax.eval_shape(probabilities, *_argument_shapes(opinions)).shape
    except (TypeError, ValueError) as error:
        if any(np.shape(leaf) == (size,) for leaf in jax.tree.leaves(rule)):
            error.add_note("A field with one value for each node must be named in by_node.")
        raise
    if shape != (opinions,):
        raise ValueError(
            f"{type(rule).__name__}.probabilities returned shape {shape}, but must give one "
            f"number for each of the {opinions} opinions."
        )


@jax.jit
def _chances_by_row(response: Response, own: Values, shares: Values, degrees: Values) -> Array:
    """The chances [row, opinion]. Numbers that vary by node must have one entry a row."""

    def of_one_node(numbers: Numbers, *arguments: Values) -> Array:
        return dataclasses.replace(response, numbers=tuple(numbers)).chances(*arguments)

    number_axes = tuple(0 if varies else None for varies in response.by_node)
    return jax.vmap(of_one_node, (number_axes, 0, 0, 0))(response.numbers, own, shares, degrees)


def are_sound(chances: Values) -> Values:
    """Whether each row is a probability distribution, up to rounding."""
    none_negative = (chances >= -_CHANCE_TOLERANCE).all(axis=-1)
    sum_to_one = namespace(chances).abs(chances.sum(axis=-1) - 1) < _SUM_TOLERANCE
    return none_negative & sum_to_one


def unsound(response: Response) -> str:
    """The start of the message for chances that are not sound."""
    return f"{response.rule!r} gave probabilities that are negative, NaN or do not sum to 1"


def checked(
    response: Response, used: Values, nodes: Values, own: Values, shares: Values, degrees: Values
) -> tuple[Values, Flag]:
    """The chances [..., opinion], and whether they are sound in all the places marked `used`.

    Concrete chances that are not sound raise an error, so only a traced flag can be false.
    """
    chances = response(nodes, own, shares, degrees)
    faulty = used & ~are_sound(chances)
    if is_concrete(faulty) and faulty.any():
        place = tuple(np.argwhere(faulty)[0])
        opinion = np.broadcast_to(own, faulty.shape)[place]
        degree = np.broadcast_to(degrees, faulty.shape)[place]
        heard = np.broadcast_to(shares, chances.shape)[place]
        raise ValueError(
            f"{unsound(response)}: {np.round(chances[place], 6)} for own={opinion}, "
            f"shares={np.round(heard, 6)} and degree={degree:g}. Mend its probabilities method."
        )
    return chances, ~faulty.any()


def sound_chances(
    response: Response, used: Values, nodes: Values, own: Values, shares: Values, degrees: Values
) -> Values:
    """The chances of `checked`, where traced ones that are not sound raise an error at run time."""
    chances, sound = checked(response, used, nodes, own, shares, degrees)
    return require(chances, sound, "The rule's probabilities are negative, NaN or do not sum to 1.")


def keeps_to(response: Response, number: Values) -> Flag:
    """Whether the rule keeps to the first `number` opinions, judged from one neighbourhood.

    In a stack, a small network may have fewer opinions than the rule was set up for. The test is on
    the first node, as it holds 0 and hears one source each of 0 and 1.
    """
    opinions = np.arange(response.opinions, dtype=np.int32)
    zero = np.zeros((), np.int32)
    shares = (opinions < 2) / 2
    chances = response.at(zero).chances(own=zero, shares=shares, degree=np.array(2.0))
    return ((chances == 0) | (opinions < number)).all()


class Kinds(NamedTuple):
    """Sets of nodes that the rule cannot tell apart, so that it is evaluated once for each set.

    Attributes:
        of_node: The kind of each node.
        nodes: One node of each kind.
        degrees: The degree of each kind.
        active: For each kind, whether any of its nodes ever wakes and is free to change.
    """

    of_node: Values
    nodes: Values
    degrees: Values
    active: Values

    @classmethod
    def of(cls, response: Response, rates: Rates, zealots: Values | None) -> "Kinds":
        """A kind for each degree; or for each node, if the rule varies or the arcs are traced."""
        arcs = rates.arcs
        firing = floats(rates.log_rate > -np.inf)
        active = group_sum(firing, arcs.copier, arcs.size) > 0
        if zealots is not None:
            active = active & ~zealots

        if any(response.by_node) or not is_concrete(arcs):
            return cls(np.arange(arcs.size), np.arange(arcs.size), arcs.degrees, active)
        degrees, nodes, of_node = np.unique(arcs.degrees, return_index=True, return_inverse=True)
        any_active = group_sum(floats(active), of_node, len(nodes)) > 0
        return cls(of_node, nodes, degrees, any_active)


def lasting(response: Response, kinds: Kinds) -> tuple[Values, Flag]:
    """For each opinion, whether its consensus lasts; and whether the chances used were sound."""
    # The axes are [kind, opinion of the consensus], and then the opinion that is heard or taken.
    is_own = np.eye(response.opinions, dtype=bool)
    active = kinds.active[:, None]
    chances, sound = checked(
        response,
        used=active,
        nodes=kinds.nodes[:, None],
        own=np.arange(response.opinions)[None],
        shares=floats(is_own),
        degrees=kinds.degrees[:, None],
    )
    leaving = (chances > 0) & ~is_own[None] & active[..., None]
    return ~namespace(leaving).any(leaving, axis=(0, 2)), sound
