"""Traces a user's function afresh for every run, so that no stale compiled code is used for it.

JAX keeps what it compiles under the identity of a function. A function that reads a global variable
would then go on giving the results of its first call, even after the variable has changed. So a
user's function is traced afresh for every run, into a jaxpr (JAX's list of operations). The arrays
that it reads become arguments, and jaxprs are compared by content. Code is then compiled again
only if the operations have changed.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, subjaxprs
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from .types import Values

T = TypeVar("T")
Leaves: TypeAlias = dict[int, Values]  # some leaves of a pytree, by their places among all


class _Program:
    """A jaxpr that equals any other which computes the same, whichever trace made it.

    Attributes:
        operations: The names of its primitives.
        longest: The most entries in any of its arrays.
    """

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr = jaxpr
        digest = hashlib.sha256(str(jaxpr).encode())
        # The text of a jaxpr rounds some of its numbers and leaves others out.
        for value in _embedded_values(jaxpr):
            digest.update(_as_bytes(value))
        self.digest = digest.digest()

        equations = list(_equations(jaxpr))
        self.operations = frozenset(equation.primitive.name for equation in equations)
        operands = [operand for one in equations for operand in (*one.invars, *one.outvars)]
        self.longest = max((getattr(one.aval, "size", 1) for one in operands), default=1)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self.digest == other.digest


class TracedFunction(eqx.Module):
    """Call it like the function, with arguments of the shapes that it was traced for.

    Attributes:
        constants: The arrays that the function read. They may themselves be traced.
        program: Its operations, which take the constants and then the arguments.
        output: The structure of its result.
    """

    constants: list[Values]
    program: _Program = eqx.field(static=True)
    output: PyTreeDef = eqx.field(static=True)

    @classmethod
    def of(
        cls, function: Callable[..., PyTree[Array]], *shapes: PyTree[jax.ShapeDtypeStruct]
    ) -> "TracedFunction":
        """Trace `function` as it behaves at this moment, for arguments of these `shapes`."""

        def unseen(*arguments: PyTree[Array]) -> PyTree[Array]:
            """A new function, for which JAX can have no earlier trace."""
            return function(*arguments)

        traced, results = jax.make_jaxpr(unseen, return_shape=True)(*shapes)

        # Neither the program nor its arguments may keep JAX's own copy of a NumPy array. While
        # that lives, jax 0.12 hands it to every trace, even if the array has been changed.
        constants = [
            value if isinstance(value, Array) else np.array(value) for value in traced.consts
        ]
        inputs = [*traced.jaxpr.constvars, *traced.jaxpr.invars]
        program = _Program(traced.jaxpr.replace(constvars=[], invars=inputs))
        return cls(constants, program, jax.tree.structure(results))

    def __call__(self, *arguments: PyTree[Values]) -> PyTree[Array]:
        inputs = map(jnp.asarray, jax.tree.leaves((self.constants, arguments)))
        results = jax.core.eval_jaxpr(self.program.jaxpr, [], *inputs)
        return jax.tree.unflatten(self.output, list(map(jnp.asarray, results)))


def leaves_at(tree: object, places: Iterable[int]) -> Leaves:
    """Some leaves of `tree`, so that it can be differentiated in those alone."""
    leaves = jax.tree.leaves(tree)
    return {place: leaves[place] for place in places}


def with_leaves(tree: T, new: Leaves) -> T:
    """`tree`, with some of its leaves replaced."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [new.get(i, leaf) for i, leaf in enumerate(leaves)])


def _embedded_values(jaxpr: Jaxpr) -> Iterator[Values]:
    """The numbers written into `jaxpr`, and into its loops, branches and inner calls."""
    operands = [operand for equation in jaxpr.eqns for operand in equation.invars]
    for operand in (*operands, *jaxpr.outvars):
        if isinstance(operand, Literal):
            yield operand.val

    for equation in jaxpr.eqns:
        for parameter in jax.tree.leaves(equation.params):
            if isinstance(parameter, ClosedJaxpr):
                yield from parameter.consts
                yield from _embedded_values(parameter.jaxpr)
            elif isinstance(parameter, Jaxpr):
                yield from _embedded_values(parameter)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """The operations of `jaxpr`, and those of its loops, branches and inner calls."""
    yield from jaxpr.eqns
    for inner in subjaxprs(jaxpr):
        yield from _equations(inner)


def _as_bytes(value: Values) -> bytes:
    """The contents of an array, which may be an array of keys."""
    if isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()
