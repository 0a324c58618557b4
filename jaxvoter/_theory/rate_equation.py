"""The mean-field rate equation of Moretti et al. (arXiv:1206.3037), integrated with Diffrax:

    dx_k/dt = Σ_k' C(k,k') (x_k' - x_k),    or in short    dx/dt = A x.

The rates of the classes can differ by many orders of magnitude, so the method must be implicit. It
is Hairer and Wanner's L-stable, singly diagonally implicit Runge-Kutta (SDIRK) method of order 4.

Diffrax's own implicit solvers run Newton's method on a dense Jacobian at every stage. This equation
is linear, and A is usually diagonal plus rank one, so the solver here takes O(classes) a step. It
follows x - ω, which decays to zero, in units of time that put the last moment at 1.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve
from jax.typing import ArrayLike

from .._base.checks import is_concrete
from .._base.types import Values
from .class_rates import ClassRates
from .probes import probe, probed_if_differentiated

# The method's Butcher tableau: its constant diagonal, and the rows below that. The last row also
# holds the weights of the solution, so the last stage is the result of the step.
_DIAGONAL = 1 / 4
_LOWER = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
# Those weights minus the weights of the embedded method of order 3.
_ERROR = (-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4)

# The error allowed in a step. That for float32 is about ten roundings.
_TOLERANCE_IN_FLOAT32 = 1e-6
_TOLERANCE_IN_FLOAT64 = 1e-8
# The first step is this fraction of the fastest class's time scale, or of the whole time.
_FIRST_STEP = 0.1
# Diffrax needs a bound on the steps. Each listed time adds two more to this generous allowance.
_BASE_STEPS = 8192
# Stand-ins for a time and for a step of zero, whose logarithms are taken. float32 holds both.
_LEAST_TIME = 1e-30
_LEAST_STEP = 1e-37


def integrate(rates: ClassRates, shares: Values, times: Values) -> Array:
    """x_k at each of the increasing `times`, indexed [time, class], from x_k(0) = `shares`."""
    path = probed_if_differentiated(_integrate, rates, shares, times)
    if is_concrete(times):
        return path
    return differentiable_in_time(path, jnp.asarray(times), lambda x: _drift(None, x, rates))


def differentiable_in_time(path: Array, times: Array, drift: Callable[[Array], Array]) -> Array:
    """`path` [time, class], which was solved with `times` held constant, with its slopes in them.

    Each row takes a classical Runge-Kutta step whose length is zero, but moves with its time. That
    leaves the value alone, and gives derivatives that are exact up to the fourth.
    """

    def step(x: Array, h: Array) -> Array:
        first = drift(x)
        second = drift(x + h / 2 * first)
        third = drift(x + h / 2 * second)
        fourth = drift(x + h * third)
        return x + h / 6 * (first + 2 * second + 2 * third + fourth)

    return jax.vmap(step)(path, times - lax.stop_gradient(times))


@jax.jit(static_argnames="probed")
def _integrate(rates: ClassRates, shares: Array, times: Array, probed: bool) -> Array:
    """`integrate`, without derivatives in the times."""
    times = lax.stop_gradient(times)

    # The equation is linear, so a probe is just a second start.
    starts = jnp.stack([shares, probe(len(shares))] if probed else [shares], dtype=shares.dtype)
    omegas = jnp.sum(jnp.exp(rates.log_weights)[None] * starts, axis=1, keepdims=True)

    last_time = jnp.maximum(times[-1], _LEAST_TIME)
    rates = ClassRates(rates.log_rate + jnp.log(last_time), rates.log_choice, rates.log_weights)
    times = jnp.minimum(times / last_time, 1)

    tolerance = _TOLERANCE_IN_FLOAT32 if shares.dtype == jnp.float32 else _TOLERANCE_IN_FLOAT64
    controller = diffrax.PIDController(
        rtol=tolerance, atol=tolerance, norm=lambda error: jnp.max(jnp.abs(error))
    )
    first_step = jnp.clip(_FIRST_STEP * jnp.exp(-rates.log_rate.max()), _LEAST_TIME, _FIRST_STEP)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(jax.vmap(_drift, in_axes=(None, 0, None))),
        _LinearSdirk(),
        t0=0.0,
        t1=1.0,
        dt0=lax.stop_gradient(first_step),
        y0=starts - omegas,
        args=rates,
        saveat=diffrax.SaveAt(ts=times),
        # The solver interpolates only linearly, so a step must end at each of the times.
        stepsize_controller=diffrax.ClipStepSizeController(controller, step_ts=times),
        max_steps=_BASE_STEPS + 2 * times.size,
        adjoint=diffrax.DirectAdjoint(),  # the default has neither forward mode nor second order
    )
    return (omegas[None] + solution.ys)[:, 0]


def _drift(time: object, x: Array, rates: ClassRates) -> Array:
    """A x: each class moves, at its own rate, toward the mean opinion of those that it copies."""
    rate = jnp.exp(rates.log_rate)
    heard = jnp.sum(jnp.exp(rates.log_choice) * x[None, :], axis=1)
    return rate * (heard - x)


def _resolvent(rates: ClassRates, step: Array) -> Callable[[Array], Array]:
    """A function that solves `(1 - step A) y = b`, for any b with `z · b = 0`.

    With `kept = 1 / (1 + step rate)` and `moved = 1 - kept`, the equation reads
    `y = kept b + moved (choice y)`.
    """
    log_events = rates.log_rate + jnp.log(step)
    moved = jax.nn.sigmoid(log_events)
    kept = jax.nn.sigmoid(-log_events)

    if len(rates.log_choice) == 1:
        # Every class hears the same number, which is the mean of b with weights choice times kept.
        influence = jax.nn.softmax(rates.log_choice[0] + jax.nn.log_sigmoid(-log_events))
        return lambda b: kept * b + moved * jnp.sum(influence * b)

    # Subtracting z from each row changes nothing for such b, and keeps long steps well conditioned.
    deflated = jnp.exp(rates.log_choice) - jnp.exp(rates.log_weights)[None, :]
    factors = lu_factor(jnp.eye(len(log_events)) - moved[:, None] * deflated)
    return lambda b: lu_solve(factors, kept * b)


class _LinearSdirk(diffrax.AbstractAdaptiveSolver):
    """The SDIRK method for this equation alone. Diffrax fixes the methods and their arguments."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 4

    def init(
        self, terms: diffrax.AbstractTerm, t0: ArrayLike, t1: ArrayLike, y0: Array, args: ClassRates
    ) -> None:
        return None

    def func(
        self, terms: diffrax.AbstractTerm, t0: float | Values, y0: Array, args: ClassRates
    ) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: float | Values,
        t1: float | Values,
        y0: Array,
        args: ClassRates,
        solver_state: None,
        made_jump: ArrayLike,
    ) -> tuple[Array, Array, dict[str, Array], None, Any]:
        """The next value, its error, the ends to interpolate, no state, and Diffrax's status."""
        # The values are indexed [start, class].
        resolve = jax.vmap(_resolvent(args, _DIAGONAL * jnp.maximum(t1 - t0, _LEAST_STEP)))

        # A stage solves `stage = explicit + _DIAGONAL increment`, where the increment is the step
        # times A stage. Reading the increment off that equation spares a product with stiff rates.
        increments: list[Array] = []
        for row in _LOWER:
            explicit = y0 + sum(weight * k for weight, k in zip(row, increments))
            stage = resolve(explicit)
            increments.append((stage - explicit) / _DIAGONAL)

        # The embedded method is not L-stable, and overstates the error of the fast classes. One
        # more solve damps that.
        raw_error = sum(weight * k for weight, k in zip(_ERROR, increments))
        error = resolve(jnp.asarray(raw_error))
        return stage, error, {"y0": y0, "y1": stage}, None, diffrax.RESULTS.successful
