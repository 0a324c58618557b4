"""Keeps the derivatives of an adaptive solver as accurate as its values.

A solver chooses its steps by the error of the value, and the derivative takes the same steps. At a
fixed point, such as a flat start, the value is right after a step of any length, but the derivative
is not. So while it is differentiated, a solver also follows a *probe*: an uneven vector that obeys
the linearised equation, as every derivative does, and whose error counts in the choice of steps.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import numpy as np

T = TypeVar("T")


def probe(size: int) -> np.ndarray:
    """Fixed numbers between 0 and 1, with no pattern that a network's modes could share."""
    return np.random.default_rng(0).random(size)


def probed_if_differentiated(solve: Callable[..., T], *arguments: object) -> T:
    """`solve(*arguments, probed=False)`, whose derivatives are those with `probed=True`.

    `solve` must not close over traced values.
    """

    @eqx.filter_custom_jvp
    def plain(*arguments: object) -> T:
        return solve(*arguments, probed=False)

    @plain.def_jvp
    def with_tangents(primals: tuple[object, ...], tangents: tuple[object, ...]) -> tuple[T, T]:
        return eqx.filter_jvp(functools.partial(solve, probed=True), primals, tangents)

    return plain(*arguments)
