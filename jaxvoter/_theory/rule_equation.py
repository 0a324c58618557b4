"""The mean-field rate equation of a two-opinion rule, whose drift is in `rule_drift.py`.

It is integrated with Diffrax, by Tsitouras's explicit Runge-Kutta method.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.checks import is_concrete, require
from .._base.types import Values
from .._process.responses import Response
from .class_rates import ClassRates
from .probes import probe, probed_if_differentiated
from .rate_equation import differentiable_in_time
from .rule_drift import Neighbourhoods, drift_of, fastest_decay, tabulate

# These are rules of thumb. The first bounds the table, all of which is read at each step, and the
# second ends a solve that is too long or too stiff for an explicit method.
_MAX_TERMS = 10**7
_MAX_STEPS = 16**4

# The error allowed in a step, relative and absolute. float32 cannot give much more than this.
_TOLERANCE_IN_FLOAT32 = 1e-6
_TOLERANCE_IN_FLOAT64 = 1e-9

# The first step, as a fraction of the mean time between the events of the fastest class.
_FIRST_STEP = 0.1

# The method is stable up to a step of 3.5 over the rate of decay. Steps that only the error limits
# stray past that, which does the shares no harm but lets rounding in a derivative grow without end.
_STABLE_STEP = 3.0

# A rule may amplify a small share, so the absolute error is a part of the share at the start, if
# that is above this. A rule of thumb.
_LEAST_SHARE = 1e-12

# A derivative is refused if one rounding of the start would move a share by more than this.
_MAX_SENSITIVITY = 0.01

# It stands in for zero where a positive number is needed, and is a normal number in float32.
_TINY = 1e-30


class _State(NamedTuple):
    """What the solver follows."""

    shares: Array  # x_k
    probe: Array | None  # a small change in x_k, if there is to be a derivative (`probes.py`)


class _Solution(NamedTuple):
    """What the solver found."""

    path: Array  # x_k [time, class]
    complete: Array  # whether it reached the last time
    too_sensitive: Array  # whether it stopped since the probe had grown too much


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
    integrate = functools.partial(_integrate, times_are_traced=not is_concrete(times))
    solution = probed_if_differentiated(integrate, rates, table, noise, start, times)

    unstable = (
        "The start is so near an unstable fixed point that rounding would decide the derivative. "
        "Use earlier times, another start, or float64."
    )
    too_long = "The rate equation needs too many steps. Use earlier times or milder rates."
    path = require(solution.path, ~solution.too_sensitive, unstable)
    return require(path, solution.complete | solution.too_sensitive, too_long)


@jax.jit(static_argnames=("times_are_traced", "probed"))
def _integrate(
    rates: ClassRates,
    table: Neighbourhoods,
    noise: Array,
    start: Array,
    times: Array,
    times_are_traced: bool,
    probed: bool,
) -> _Solution:
    choice = jnp.exp(rates.log_choice)
    wake_rate = jnp.exp(rates.log_rate)

    def drift(x: Array) -> Array:
        return drift_of(x, choice, wake_rate, table, noise)

    # Errors are measured against the share of 1 that is heard at the start. The probe is a change
    # in the start of about that size.
    heard_at_first = jnp.sum(choice * start[None], axis=1).max()
    scale = lax.stop_gradient(jnp.maximum(heard_at_first, _LEAST_SHARE))
    first_probe = scale * probe(len(start)).astype(start.dtype) if probed else None

    tolerance = _TOLERANCE_IN_FLOAT32 if start.dtype == jnp.float32 else _TOLERANCE_IN_FLOAT64
    decay = lax.stop_gradient(fastest_decay(choice, wake_rate, table, noise))
    controller = diffrax.PIDController(
        rtol=tolerance, atol=tolerance * scale, dtmax=_STABLE_STEP / decay if probed else None
    )
    fixed_times = lax.stop_gradient(times)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, state, args: _motion(drift, state)),
        diffrax.Tsit5(),
        t0=0.0,
        t1=jnp.maximum(fixed_times[-1], _TINY),
        dt0=lax.stop_gradient(_FIRST_STEP / (wake_rate.max() + noise.sum())),
        y0=_State(start, first_probe),
        saveat=diffrax.SaveAt(ts=fixed_times),
        stepsize_controller=controller,
        event=diffrax.Event(_is_too_sensitive) if probed else None,
        max_steps=_MAX_STEPS,
        adjoint=diffrax.DirectAdjoint(),  # which allows both forward and reverse mode
        throw=False,
    )

    # Rounding past 0 or 1 is removed, and the gradient kept.
    path = solution.ys.shares
    path += lax.stop_gradient(jnp.clip(path, 0, 1) - path)
    if times_are_traced:
        path = differentiable_in_time(path, times, drift)
    return _Solution(
        path,
        complete=solution.result == diffrax.RESULTS.successful,
        too_sensitive=solution.result == diffrax.RESULTS.event_occurred,
    )


def _motion(drift: Callable[[Array], Array], state: _State) -> _State:
    """The derivative of `state` in time."""
    if state.probe is None:
        return _State(drift(state.shares), None)
    of_shares, of_probe = jax.jvp(drift, (state.shares,), (state.probe,))
    return _State(of_shares, lax.stop_gradient(of_probe))


def _is_too_sensitive(t: Array, y: _State, args: None, **others: object) -> Array:
    """Whether to stop since the probe has grown too much. Diffrax passes the arguments by name."""
    assert y.probe is not None
    return jnp.abs(y.probe).max() * jnp.finfo(y.probe.dtype).eps > _MAX_SENSITIVITY
