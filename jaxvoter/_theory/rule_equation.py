"""The mean-field rate equation of a two-opinion rule, with binomial neighbourhoods."""

import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.checks import is_concrete, require
from .._base.types import Values
from .._process.responses import Response, checked
from .mean_field import ClassRates
from .rate_equation import differentiable_in_time

_MAX_TERMS, _MAX_STEPS = 10**7, 16**4


def solve(
    rates: ClassRates,
    degrees: Values,
    response: Response,
    noise: Values,
    start: Values,
    times: Values,
) -> Array:
    """x_k at each time. `noise` has the rates at which a node is set to 0 and to 1."""
    if not is_concrete(degrees) or np.any(degrees % 1) or degrees.sum() > _MAX_TERMS:
        raise ValueError(
            f"A rule needs whole degrees that are not traced, and the distinct ones may sum to at "
            f"most {_MAX_TERMS:,}. Use a lower k_max."
        )
    kind = np.repeat(np.arange(len(degrees)), np.asarray(degrees, int) + 1)
    k = np.asarray(degrees, float)[kind]
    ones = np.arange(len(kind)) - np.searchsorted(kind, kind)
    counts = np.stack([k - ones, ones], axis=1)
    given = (kind[:, None], np.arange(2)[None], (counts / k[:, None])[:, None], k[:, None])
    chances, sound = checked(response, np.array(True), *given)
    chances = require(
        chances, sound, "The rule's probabilities are negative, NaN or do not sum to 1."
    )
    log_factorial = np.array([math.lgamma(n + 1) for n in range(int(k.max()) + 1)])
    log_ways = log_factorial[k.astype(int)] - log_factorial[counts.astype(int)].sum(axis=1)
    terms = (kind, counts, log_ways, chances[:, 0, 1], chances[:, 1, 0])
    path, solved = _integrate(rates, terms, noise, start, times, not is_concrete(times))
    message = "The rate equation needs too many steps. Use earlier times or milder rates."
    return require(path, solved, message)


@jax.jit(static_argnames="moving")
def _integrate(
    rates: ClassRates,
    terms: tuple[Array, ...],
    noise: Array,
    start: Array,
    times: Array,
    moving: bool,
) -> tuple[Array, Array]:
    """The path and whether it was solved. The `times` are `moving` if they may have a tangent."""
    (kind, counts, log_ways, up, down), classes = terms, len(start)
    choice, rate = jnp.exp(rates.log_choice), jnp.exp(rates.log_rate)

    def drift(time: object, x: Array, args: object) -> Array:
        heard = jnp.sum(choice[:, :, None] * jnp.stack([1 - x, x], axis=1)[None], axis=1)
        logs = jnp.broadcast_to(jnp.log(jnp.maximum(heard, 1e-30)), (classes, 2))
        weights = jnp.exp(log_ways + jnp.sum(counts * logs[kind], axis=1))
        total, gain, loss = (jax.ops.segment_sum(weights * p, kind, classes) for p in (1, up, down))
        return (1 - x) * (rate * gain / total + noise[1]) - x * (rate * loss / total + noise[0])

    tolerance = 1e-6 if start.dtype == jnp.float32 else 1e-9
    held = lax.stop_gradient(times)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(drift),
        diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.maximum(held[-1], 1e-30),
        dt0=lax.stop_gradient(0.1 / (rate.max() + noise.sum())),
        y0=start,
        saveat=diffrax.SaveAt(ts=held),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        max_steps=_MAX_STEPS,
        adjoint=diffrax.DirectAdjoint(),
        throw=False,
    )
    # Rounding past 0 or 1 is removed, and the gradient kept.
    path = solution.ys + lax.stop_gradient(jnp.clip(solution.ys, 0, 1) - solution.ys)
    if moving:
        path = differentiable_in_time(path, times, lambda x: drift(None, x, None))
    return path, solution.result == diffrax.RESULTS.successful
