"""Theory called outside any trace is evaluated in float64, whatever JAX's setting."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from .._base.arrays import quietly

P = ParamSpec("P")
T = TypeVar("T")


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """x64 for this thread alone, on the CPU, since not every accelerator has float64."""
    with jax.enable_x64(True), jax.default_device("cpu"):
        yield


def under_a_trace() -> bool:
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()


def precisely(function: Callable[P, T]) -> Callable[P, T]:
    """Untraced calls run in float64, and return NumPy values."""

    @functools.wraps(function)
    @quietly
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if under_a_trace():
            return jax.tree.map(jax.numpy.asarray, function(*args, **kwargs))
        with float64():
            return jax.tree.map(lambda part: np.asarray(part)[()], function(*args, **kwargs))

    return wrapper
