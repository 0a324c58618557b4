"""The sort of a window's hops, on times that are far from evenly spread."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvoter._engine.dual.sorting import sort_by_time
from jaxvoter._engine.xla.kernels import as_one_kernel

LENGTH = 1024
RANDOM = np.random.default_rng(0).random(LENGTH, np.float32)
TIMES = {
    "even": RANDOM,
    "in one bucket": RANDOM * 1e-6,
    "tied": np.round(RANDOM * 5) * 1e-6,
    "reversed": np.sort(RANDOM)[::-1] * 1e-6,
    "bunched": RANDOM**8,
}


@jax.jit
def sorted_log(times, count):
    arrays = {name: jnp.zeros(LENGTH, jnp.uint32) for name in ("order", "bucket", "bucket_of")}
    arrays |= {"time": times, "elapsed": jnp.zeros(LENGTH)}
    return as_one_kernel(lambda *given: sort_by_time(*given, False), arrays, count, jnp.ones(()))


@pytest.mark.parametrize("name", TIMES)
def test_the_sort_is_stable_for_any_count(name):
    times = TIMES[name]
    for count in [*range(100), 255, 256, 257, 511]:
        log = jax.device_get(sorted_log(times, np.uint32(count)))
        order = np.argsort(times[:count], kind="stable")
        np.testing.assert_array_equal(log["order"][:count], order)
        np.testing.assert_array_equal(log["elapsed"][:count], times[order])
