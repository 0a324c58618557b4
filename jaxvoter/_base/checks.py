"""Checks on values that may or may not be under a JAX trace."""

import inspect
import numbers
import warnings
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .types import Flag

T = TypeVar("T")


def is_concrete(*trees: object) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def renewed(tree: T) -> T:
    """`tree` with new views of its NumPy arrays.

    A trace remembers a 64-bit NumPy array by identity, together with the precision then in
    force. Meeting the same object under the other setting of x64 fails inside JAX.
    """
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def require(value: T, condition: Flag, message: str) -> T:
    """Return `value` if `condition` holds. Under a trace the error is raised at run time."""
    if is_concrete(condition):
        if not np.all(condition):
            raise ValueError(message)
        return value
    value, one = eqx.error_if((value, np.int8(1)), ~jnp.all(condition), message)
    # A check is dropped with a value that goes unused, as many do under grad. A factor is used.
    return jax.tree.map(lambda x: x * one.astype(x.dtype) if eqx.is_inexact_array(x) else x, value)


def real(value: Any, name: str, ndim: int | None = 0) -> Array:
    """`value` as a float array, which must be finite if it is concrete."""
    try:
        concrete = is_concrete(value)
        array: Any = np.asarray(value) if concrete else jnp.asarray(value)
        if np.dtype(array.dtype).kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numeric, not {value!r:.60}.") from None
    if ndim is not None and array.ndim != ndim:
        wanted = {0: "a single number", 1: "a flat sequence", 2: "a matrix"}[ndim]
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}.")
    if not concrete:
        return array.astype(float)
    if not np.all(np.abs(array.astype(float)) <= float(jnp.finfo(float_type()).max)):
        raise ValueError(f"{name} must be finite in {float_type()}, not {value!r:.60}.")
    # A NumPy array stays concrete under the caller's jit, and serves either precision.
    return array.astype(np.float64)


def count(value: Any, name: str, least: int = 1) -> int:
    """`value` as an int. A whole float such as 1e6 is accepted."""
    if isinstance(value, np.ndarray | Array) and value.ndim == 0:
        value = value.item()
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def choice(value: object, name: str, options: tuple[object, ...]) -> None:
    if value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def float_type() -> np.dtype:
    """float32, or float64 when x64 is on."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def as_key(key: Any) -> Array:
    """A typed JAX key from a typed key, a raw uint32 key or an integer seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not 0 <= key < 2**64:
            raise ValueError(f"An integer key must lie in [0, 2**64), not {key}.")
        # jax.random.key drops the high word of a seed unless x64 is on.
        key = np.array(divmod(int(key), 2**32), np.uint32)
    if isinstance(key, Array | np.ndarray):
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jax.device_put(key), impl="threefry2x32")
        if key.dtype == np.uint32 and key.shape == (4,):
            default = jax.config.values["jax_default_prng_impl"]
            return jax.random.wrap_key_data(
                jnp.asarray(key), impl=default if "rbg" in default else "rbg"
            )
        if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            if key.ndim:
                raise ValueError(f"key must be one key, not {key.shape}: vmap over several.")
            return key
    raise TypeError(f"key must be jax.random.key(seed) or an integer, not {key!r:.60}.")


def warn(message: str) -> None:
    """Warn from the first frame outside this package and Equinox."""
    inside = (str(Path(__file__).parents[1]), str(Path(eqx.__file__).parent))
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
