"""Checks on values that may or may not be under a JAX trace.

A value is *concrete* if it can be read at once, and *traced* if it stands for an argument of `jit`,
`vmap` or `grad`. A fault in a concrete value raises an ordinary exception. One in a traced value
can only be found when the compiled code runs, and `require` arranges for that.
"""

import inspect
import numbers
import re
import warnings
from pathlib import Path
from typing import TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .types import Flag, Values

T = TypeVar("T")

# What JAX raises if a user's code does to a traced value what only a concrete one allows.
NOT_TRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)

_REAL_KINDS = "biuf"  # NumPy's letters for booleans, signed and unsigned integers, and floats
_SHAPE_NAMES = {0: "a single number", 1: "a flat sequence", 2: "a matrix"}


def is_concrete(*trees: object) -> bool:
    """Whether nothing in `trees` is traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def renewed(tree: T) -> T:
    """`tree` with new views of its NumPy arrays.

    A trace remembers a 64-bit NumPy array by identity, together with the precision then in
    force. Meeting the same object under the other setting of x64 fails inside JAX.
    """
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def require(value: T, condition: Flag, message: str) -> T:
    """Return `value` if all of `condition` holds, and raise an error with `message` otherwise.

    If the condition is traced, the error is raised when the compiled code runs. The check then
    hangs on the returned value, so the caller must go on with that in place of `value`.
    """
    if is_concrete(condition):
        if not np.all(condition):
            raise ValueError(message)
        return value

    # JAX drops a check whose value goes unused, and under `grad` often only the value's derivative
    # is used. Multiplying by a checked 1 makes the derivative depend on the check as well.
    value, checked_one = eqx.error_if((value, np.int8(1)), ~jnp.all(condition), message)

    def tied_to_check(leaf: Array) -> Array:
        return leaf * checked_one.astype(leaf.dtype) if eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(tied_to_check, value)


def cause_of(error: Exception) -> str | None:
    """The message of a `require` that failed in compiled code, which a long trace buries."""
    buried = re.search(r"EquinoxRuntimeError: (.*)", str(error))
    return buried[1] if buried else None


def real(value: object, name: str, ndim: int | None = 0) -> Array:
    """The argument `name` as a float array with `ndim` axes, or with any number for None.

    A concrete value must be finite in the present precision. It is returned as a NumPy array in
    float64, which stays concrete under the caller's `jit` and serves either precision.
    """
    array = _numeric(value, name)
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {_SHAPE_NAMES[ndim]}, but has shape {array.shape}.")
    if not is_concrete(value):
        return cast(Array, array.astype(float))

    largest = float(jnp.finfo(float_type()).max)
    if not np.all(np.abs(array.astype(float)) <= largest):
        raise ValueError(f"{name} must be finite in {float_type()}, not {value!r:.60}.")
    return cast(Array, array.astype(np.float64))


def as_time_unit(value: object) -> Array:
    """The argument `time_unit`, which is the length of a sweep in the user's unit of time."""
    unit = real(value, "time_unit")
    if is_concrete(unit) and unit <= 0:
        raise ValueError(f"time_unit must be positive, not {unit}.")
    return unit


def _numeric(value: object, name: str) -> Values:
    """The argument `name` as an array of booleans, integers or floats."""
    try:
        array: Values = np.asarray(value) if is_concrete(value) else jnp.asarray(value)
        if np.dtype(array.dtype).kind in _REAL_KINDS:
            return array
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be numeric, not {value!r:.60}.") from None


def count(value: object, name: str, least: int = 1) -> int:
    """The argument `name` as an int of at least `least`. A whole float such as 1e6 is accepted."""
    if isinstance(value, np.ndarray | Array) and value.ndim == 0:
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        value = value if is_key else value.item()  # a key has no item, and is refused below

    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = cast(float, value)
    if not is_number or not float(number).is_integer() or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def choice(value: object, name: str, options: tuple[object, ...]) -> None:
    """Refuse the argument `name` unless it is one of `options`."""
    if value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def float_type() -> np.dtype:
    """float32, or float64 when x64 is on."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def as_key(key: object) -> Array:
    """A typed JAX key from a typed key, a raw uint32 key or an integer seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not 0 <= key < 2**64:
            raise ValueError(f"An integer key must lie in [0, 2**64), not {key}.")
        # jax.random.key would drop the high word of the seed unless x64 is on.
        key = np.array(divmod(int(key), 2**32), np.uint32)

    # A raw key is known by its length: two words for Threefry, and four for the "rbg" kinds.
    if isinstance(key, Array | np.ndarray) and key.dtype == np.uint32:
        if key.shape == (2,):
            return jax.random.wrap_key_data(jax.device_put(key), impl="threefry2x32")
        if key.shape == (4,):
            default = jax.config.values["jax_default_prng_impl"]
            implementation = default if "rbg" in default else "rbg"
            return jax.random.wrap_key_data(jnp.asarray(key), impl=implementation)

    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.ndim:
            raise ValueError(f"key must be one key, not {key.shape}: vmap over several.")
        return key
    raise TypeError(f"key must be jax.random.key(seed) or an integer, not {key!r:.60}.")


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Warn at the user's own line: the first frame outside this package and Equinox."""
    library_folders = (str(Path(__file__).parents[1]), str(Path(eqx.__file__).parent))
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(library_folders):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
