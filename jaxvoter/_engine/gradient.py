"""A chain has no gradient. This makes sure that nobody takes it for zero.

There is one rule: differentiating what a chain depends on gives a warning, and using the
derivative of one of its floats is an error. The warning is for its integers, such as the winner.
JAX takes those for constants, and gives no way to see whether they are used.

A `custom_jvp` that raises would also refuse `stop_gradient(chain.time)`. So the tangents pass
through a primitive of their own, which raises only if it is compiled or transposed.
"""

from typing import NoReturn, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._base.checks import is_concrete, warn

T = TypeVar("T")

_REMEDY = (
    "Differentiate jaxvoter.hmf, jaxvoter.pair, jaxvoter.exact or jaxvoter.Loss instead. To hold "
    "the chain constant, give run_chain its arguments through jax.lax.stop_gradient."
)


def held_constant(tree: T) -> T:
    """`lax.stop_gradient` on the traced floats alone, so that concrete values stay concrete."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if _may_move(leaf) else leaf, tree)


def without_gradient(results: T, causes: object) -> T:
    """`results`, whose derivative in any float of `causes` is an error."""
    moving = [leaf for leaf in jax.tree.leaves(causes) if _may_move(leaf)]
    if not moving:
        return results
    floats, rest = eqx.partition(results, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    return eqx.combine(jax.tree.unflatten(structure, _marked(leaves, moving)), rest)


def _may_move(leaf: object) -> bool:
    return eqx.is_inexact_array(leaf) and not is_concrete(leaf)


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError(f"A simulated chain has no gradient. {_REMEDY}")


_undefined = Primitive("no_gradient")
_undefined.def_abstract_eval(lambda tangent: tangent)
# Outside jit, forward mode computes a tangent before it is known whether that will be used.
_undefined.def_impl(lambda tangent: tangent * jnp.nan)
ad.deflinear2(_undefined, _refuse)
batching.defvectorized(_undefined)
mlir.register_lowering(_undefined, _refuse)


@jax.custom_jvp
def _marked(results: list[Array], causes: list[Array]) -> list[Array]:
    return results


def _marked_jvp(
    primals: tuple[list[Array], list[Array]], tangents: tuple[list[Array], list[Array]]
) -> tuple[list[Array], list[Array]]:
    warn(
        "A simulated chain has no gradient, but what it depends on is being differentiated. Its "
        f"times would give NaN or an error, and its winner or states a false zero. {_REMEDY}"
    )
    results, _ = primals
    _, of_causes = tangents
    moved = [t.sum().astype(float) for t in of_causes if not isinstance(t, SymbolicZero)]
    undefined = _undefined.bind(sum(moved))
    return results, [jnp.full(np.shape(one), undefined, one.dtype) for one in results]


_marked.defjvp(_marked_jvp, symbolic_zeros=True)
