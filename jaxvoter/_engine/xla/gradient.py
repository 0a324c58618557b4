"""Makes sure that nobody takes the gradient of a chain, which does not exist, for zero.

A chain is drawn from tables of integers. JAX takes integers for constants, so it would report a
derivative of zero without complaint. Two guards prevent that.

Differentiating anything that a chain depends on gives a warning. That is all that can be done for
its integer results, such as the winner, since JAX gives no way to see whether they are used.

Using the derivative of one of its float results is an error. A `custom_jvp` that raised would also
refuse `stop_gradient(chain.time)`, which is legitimate. So the tangents pass through a primitive of
their own, which raises only if it is transposed or compiled. Where forward mode must compute a
tangent before it can know whether that is used, the tangent is NaN.
"""

from collections.abc import Sequence
from typing import NoReturn, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..._base.checks import is_concrete, warn

T = TypeVar("T")
_Pair = tuple[list[Array], list[Array]]

_REMEDY = (
    "For the gradient of a mean over chains, use jaxvoter.expectation. For that of a consensus "
    "time, use jaxvoter.hmf, jaxvoter.pair, jaxvoter.meeting or jaxvoter.exact. To hold the chain "
    "constant, give run_chain its arguments through jax.lax.stop_gradient."
)


def held_constant(tree: T) -> T:
    """`lax.stop_gradient` on the traced floats alone, so that concrete values stay concrete."""

    def held(leaf: Array) -> Array:
        return lax.stop_gradient(leaf) if _is_traced_float(leaf) else leaf

    return jax.tree.map(held, tree)


def without_gradient(results: T, causes: object) -> T:
    """`results` unchanged, but guarded against a derivative in any float of the pytree `causes`."""
    traced_causes = [leaf for leaf in jax.tree.leaves(causes) if _is_traced_float(leaf)]
    if not traced_causes:
        return results

    has_returned = False

    @jax.custom_jvp
    def guarded(floats: list[Array], traced_causes: list[Array]) -> list[Array]:
        return floats

    def guarded_jvp(primals: _Pair, tangents: _Pair) -> _Pair:
        # If JAX calls this after `guarded` has returned, it is differentiating a jit or a loop
        # around the chain. It compiles their tangents before it sees any stop_gradient on their
        # result, so compiling the tangent must then be allowed.
        return _undefined_jvp(primals, tangents, may_compile=has_returned)

    guarded.defjvp(guarded_jvp, symbolic_zeros=True)

    float_results, other_results = eqx.partition(results, eqx.is_inexact_array)
    floats, structure = jax.tree.flatten(float_results)
    floats = guarded(floats, traced_causes)
    has_returned = True
    return eqx.combine(jax.tree.unflatten(structure, floats), other_results)


def _is_traced_float(leaf: object) -> bool:
    return eqx.is_inexact_array(leaf) and not is_concrete(leaf)


def _undefined_jvp(primals: _Pair, tangents: _Pair, may_compile: bool) -> _Pair:
    """Warn, and return the results with tangents that cannot be used."""
    warn(
        "A simulated chain has no gradient, but what it depends on is being differentiated. Its "
        f"times would give NaN or an error, and its winner or states a false zero. {_REMEDY}"
    )
    results, _ = primals
    _, cause_tangents = tangents

    # The new tangent is made from all the old ones, so that reverse mode must pass through it to
    # reach any of them.
    nonzero = [tangent for tangent in cause_tangents if not isinstance(tangent, SymbolicZero)]
    totals = [tangent.sum().astype(float) for tangent in nonzero]
    undefined = _undefined.bind(sum(totals), may_compile=may_compile)
    return results, [jnp.full(np.shape(result), undefined, result.dtype) for result in results]


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError(f"A simulated chain has no gradient. {_REMEDY}")


def _not_a_number(tangent: Array, may_compile: bool) -> Array:
    return tangent * jnp.nan


def _lower_undefined(
    context: mlir.LoweringRuleContext, tangent: mlir.ir.Value, may_compile: bool
) -> Sequence[mlir.ir.Value]:
    if not may_compile:
        _refuse()
    return mlir.lower_fun(_not_a_number, multiple_results=False)(context, tangent, may_compile=True)


# A tangent that does not exist. Evaluated eagerly, it is NaN. Transposing it, as reverse mode does,
# is an error, and so is compiling it unless `may_compile`.
_undefined = Primitive("no_gradient")
_undefined.def_abstract_eval(lambda tangent, may_compile: tangent)
_undefined.def_impl(_not_a_number)
ad.deflinear2(_undefined, _refuse)
batching.defvectorized(_undefined)
mlir.register_lowering(_undefined, _lower_undefined)
