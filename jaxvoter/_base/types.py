"""What the public functions accept and return. Networks and starts add their own aliases."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from jax import Array
from jaxtyping import PyTree

Values: TypeAlias = Array | np.ndarray  # NumPy on the host, and JAX under a trace
RealLike: TypeAlias = float | np.number | Values  # one number, which may be traced
Flag: TypeAlias = bool | np.bool_ | Values  # one truth value, which may be traced
RealsLike: TypeAlias = Sequence[float] | Values  # a flat sequence of numbers
MatrixLike: TypeAlias = Sequence[Sequence[float]] | Values  # rows of numbers
KeyLike: TypeAlias = int | np.integer | Values  # a JAX key, typed or raw, or an integer seed
Observe: TypeAlias = Callable[[Array], PyTree[Array]]  # a function of the nodes' opinions
Method: TypeAlias = Literal["auto", "forward", "dual", "active", "switching"]  # which loop runs
METHODS = get_args(Method)
Update: TypeAlias = Literal["asynchronous", "synchronous"]  # whether the nodes act all at once
Schedule: TypeAlias = Literal["auto", "sequential", "lockstep", "parallel"]  # how a device runs it
