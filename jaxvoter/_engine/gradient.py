"""A chain has no gradient. This says so wherever one is used, and nowhere else.

A `custom_jvp` that raises would also refuse `stop_gradient(chain.time)`. So the tangents pass
through a primitive of their own, which raises only if it is compiled, transposed or run.
"""

import inspect
from collections.abc import Callable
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
R = TypeVar("R")

_MESSAGE = (
    "A simulated chain has no gradient. Differentiate jaxvoter.hmf, jaxvoter.pair, jaxvoter.exact "
    "or jaxvoter.Loss instead. To hold the chain constant, give run_chain its arguments through "
    "jax.lax.stop_gradient."
)


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError(_MESSAGE)


def _run_eagerly(tangent: Array) -> Array:
    # Outside jit, forward mode cannot wait to see whether the tangent is used. Callers that may
    # go on to discard it get NaN and a warning.
    frame = inspect.currentframe()
    while frame is not None and not (
        "stop_gradient" in frame.f_code.co_names
        and frame.f_globals.get("__name__", "").partition(".")[0] not in ("jax", "jaxvoter")
    ):
        frame = frame.f_back
    if frame is None:
        _refuse()
    warn(f"{_MESSAGE} Its tangents are NaN.")
    return tangent * jnp.nan


_undefined = Primitive("no_gradient")
_undefined.def_abstract_eval(lambda tangent: tangent)
_undefined.def_impl(_run_eagerly)
ad.deflinear2(_undefined, _refuse)
batching.defvectorized(_undefined)
mlir.register_lowering(_undefined, _refuse)


@jax.custom_jvp
def _marked(results: list[Array], causes: list[Array]) -> list[Array]:
    return results


def _marked_jvp(
    primals: tuple[list[Array], list[Array]], tangents: tuple[list[Array], list[Array]]
) -> tuple[list[Array], list[Array]]:
    moved = [t.sum().astype(float) for t in tangents[1] if not isinstance(t, SymbolicZero)]
    undefined = _undefined.bind(sum(moved))
    return primals[0], [jnp.broadcast_to(undefined, np.shape(result)) for result in primals[0]]


_marked.defjvp(_marked_jvp, symbolic_zeros=True)


def without_gradient(function: Callable[[T], R], argument: T) -> R:
    """`function(argument)`, whose derivative in the floats of `argument` is an error."""
    leaves, structure = jax.tree.flatten(argument)
    traced = [eqx.is_inexact_array(leaf) and not is_concrete(leaf) for leaf in leaves]
    held = [lax.stop_gradient(leaf) if moves else leaf for leaf, moves in zip(leaves, traced)]
    result = function(jax.tree.unflatten(structure, held))
    if not any(traced):
        return result
    floats, rest = eqx.partition(result, eqx.is_inexact_array)
    outputs, shape = jax.tree.flatten(floats)
    outputs = _marked(outputs, [leaf for leaf, moves in zip(leaves, traced) if moves])
    return eqx.combine(jax.tree.unflatten(shape, outputs), rest)
