"""`gradient`: the slopes of a random objective with their standard errors, from repeats."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .._base.checks import as_key, cause_of, count, warn
from .._base.types import KeyLike, RealLike
from .._results.estimates import Estimate

T = TypeVar("T")


def gradient(
    objective: Callable[[T, Array], RealLike], parameters: T, *, key: KeyLike, repeats: int = 32
) -> tuple[Estimate, PyTree[Estimate]]:
    """The value and the gradient of a random objective, each with its standard error.

    The objective is differentiated with `repeats` independent keys, and the results are averaged.
    So an objective that runs 100 chains gets the precision of 3,200 by default.

    Args:
        objective: A function of the parameters and of a JAX key, which returns one number. It would
            usually call `expectation` with that key. It is compiled.
        parameters: A float, an array or any pytree, such as a rule. Its floats are differentiated.
        key: A JAX key, or an integer seed.
        repeats: How many keys to use. With fewer than about 20, the errors are themselves rough.

    Returns:
        An `Estimate` of the value, and a pytree like `parameters` with an `Estimate` of the slope
        in place of each float or array of floats.

    Raises:
        ValueError: If `expectation` refuses the gradient, or if any number is not finite.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")


        def mean_share(selection, key):
            how = {"key": key, "chains": 100, "max_time": 2.0, "selection": selection}
            return jv.expectation(lambda state: state.mean(), net, jv.Voter(), **how)


        value, slope = jv.gradient(mean_share, 1.5, key=0)
        print(value, slope)
        ```
    """
    repeats = count(repeats, "repeats", least=2)
    floats, others = eqx.partition(parameters, _is_float)
    if not jax.tree.leaves(floats):
        raise TypeError(
            f"There is no float to differentiate in {parameters!r:.60}. Write 2 as 2.0."
        )

    @jax.jit
    @jax.value_and_grad
    def differentiated(floats: T, key: Array) -> RealLike:
        return objective(eqx.combine(floats, others), key)

    # Each repeat is a call of its own, so that Ctrl-C can stop between them.
    keys = jax.random.split(as_key(key), repeats)
    try:
        samples = [jax.device_get(differentiated(floats, own)) for own in keys]
    except (RuntimeError, ValueError) as error:
        if cause_of(error) is None:
            raise
        raise ValueError(cause_of(error)) from None

    by_repeat = jax.tree.map(lambda *values: np.stack(values), *samples)
    _check_samples(jax.tree.leaves(by_repeat))
    return jax.tree.map(Estimate.of_mean, by_repeat)


def _check_samples(leaves: list[np.ndarray]) -> None:
    if not all(np.isfinite(leaf).all() for leaf in leaves):
        raise ValueError(
            "The objective or its gradient is not finite. Keep zeros out of its logarithms, roots "
            "and divisors."
        )
    if all((leaf == leaf[0]).all() for leaf in leaves):
        warn("Every key gave the same result, so the errors are 0. Does the objective use its key?")


def _is_float(leaf: object) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)
