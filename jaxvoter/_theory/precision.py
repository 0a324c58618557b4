"""Theory called outside any trace is evaluated in float64, whatever JAX's setting."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import is_concrete
from .._process.models import AbstractModel

P = ParamSpec("P")
T = TypeVar("T")


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """x64 for this thread alone, on the CPU, since not every accelerator has float64."""
    with jax.enable_x64(True), jax.default_device("cpu"):
        yield


def precisely(function: Callable[P, T]) -> Callable[P, T]:
    """Untraced calls run in float64, and return NumPy values."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        values = list(signature.bind(*args, **kwargs).arguments.values())
        models = [value for value in values if isinstance(value, AbstractModel)]
        # Labels used as keys need not be sortable, which JAX asks of a dictionary's keys.
        values += [v for group in values if isinstance(group, dict) for v in group.values()]
        values = [value for value in values if not isinstance(value, dict)]
        under_jit = not is_concrete(jnp.add(0, 0))
        if under_jit or not is_concrete(values) or any(m.hides_tracers() for m in models):
            return function(*args, **kwargs)
        with float64():
            return jax.tree.map(lambda part: np.asarray(part)[()], function(*args, **kwargs))

    return wrapper
