"""The mean-field rate equation of a two-opinion rule, whose drift is in `rule_drift.py`.

It is integrated with Diffrax, by Tsitouras's explicit Runge-Kutta method.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.checks import is_concrete, require
from .._base.types import Values
from .._process.responses import Response
from .class_rates import ClassRates
from .rate_equation import differentiable_in_time
from .rule_drift import Neighbourhoods, drift_of, tabulate

# These are rules of thumb. The first bounds the table, all of which is read at each step, and the
# second ends a solve that is too long or too stiff for an explicit method.
_MAX_TERMS = 10**7
_MAX_STEPS = 16**4

# The error allowed in a step, relative and absolute. float32 cannot give much more than this.
_TOLERANCE_IN_FLOAT32 = 1e-6
_TOLERANCE_IN_FLOAT64 = 1e-9

# The first step, as a fraction of the mean time between the events of the fastest class.
_FIRST_STEP = 0.1

# It stands in for zero where a positive number is needed, and is a normal number in float32.
_TINY = 1e-30


def solve(
    rates: ClassRates,
    degrees: Values,
    response: Response,
    noise: Values,
    start: Values,
    times: Values,
) -> Array:
    """x_k [time, class], from `start`. `noise` has the rates of being set to 0 and to 1."""
    if not is_concrete(degrees) or np.any(degrees % 1) or degrees.sum() > _MAX_TERMS:
        raise ValueError(
            f"A rule needs whole degrees that are not traced, and the distinct ones may sum to at "
            f"most {_MAX_TERMS:,}. Use a lower k_max."
        )
    table = tabulate(response, degrees)
    path, solved = _integrate(rates, table, noise, start, times, not is_concrete(times))
    message = "The rate equation needs too many steps. Use earlier times or milder rates."
    return require(path, solved, message)


@jax.jit(static_argnames="times_are_traced")
def _integrate(
    rates: ClassRates,
    table: Neighbourhoods,
    noise: Array,
    start: Array,
    times: Array,
    times_are_traced: bool,
) -> tuple[Array, Array]:
    """The path [time, class], and whether the solver reached its end."""
    choice = jnp.exp(rates.log_choice)
    wake_rate = jnp.exp(rates.log_rate)

    def drift(x: Array) -> Array:
        return drift_of(x, choice, wake_rate, table, noise)

    tolerance = _TOLERANCE_IN_FLOAT32 if start.dtype == jnp.float32 else _TOLERANCE_IN_FLOAT64
    fixed_times = lax.stop_gradient(times)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, x, args: drift(x)),
        diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.maximum(fixed_times[-1], _TINY),
        dt0=lax.stop_gradient(_FIRST_STEP / (wake_rate.max() + noise.sum())),
        y0=start,
        saveat=diffrax.SaveAt(ts=fixed_times),
        stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        max_steps=_MAX_STEPS,
        adjoint=diffrax.DirectAdjoint(),  # which allows both forward and reverse mode
        throw=False,
    )

    # Rounding past 0 or 1 is removed, and the gradient kept.
    path = solution.ys + lax.stop_gradient(jnp.clip(solution.ys, 0, 1) - solution.ys)
    if times_are_traced:
        path = differentiable_in_time(path, times, drift)
    return path, solution.result == diffrax.RESULTS.successful
