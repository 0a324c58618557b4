"""The Wright-Fisher diffusion that the conserved quantity follows. Time is in units of N_eff."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import floats, group_sum, namespace, safe_log
from .._base.checks import require
from .._base.types import Values
from .._process.starts import AbstractStart, AllDifferent, Shares, State

_EARLY = 5e-3  # before this the series needs too many terms, and the short-time form is good
_TERMS = 80


def opinion_weights(start: AbstractStart, weights: Values, size: int) -> Values:
    """The conserved quantity of each opinion, given the `weights` of the nodes or classes."""
    valid = start.valid(size)
    if isinstance(start, Shares):
        omega = floats(start.shares)
    elif isinstance(start, AllDifferent):
        omega = weights
    elif isinstance(start, State):
        omega = group_sum(weights, start.opinions, start.number or 2)
    else:
        means = (start.chance(size, opinion) for opinion in (0, 1))
        parts = [mean if mean.ndim == 0 else (weights * mean).sum() for mean in means]
        omega = namespace(parts).stack(parts)
    return require(omega, valid, "initial is out of range: a fraction must lie in [0, 1].")


def mean_time(omega: Values) -> Values:
    """-sum_q (1 - omega_q) ln(1 - omega_q): the paper's entropy for two opinions (Littler 1975)."""
    xp = namespace(omega)
    minor = xp.where(xp.arange(omega.size) == xp.argmax(omega), 0, omega)
    rest = xp.sum(minor)  # 1 - the largest, without the cancellation
    negative = xp.sum((1 - minor) * xp.log1p(-minor)) + rest * xp.where(rest > 0, safe_log(rest), 0)
    return xp.where(rest > 0, -negative, 0)


@jax.jit
def survival(time: Values, omega: Values) -> Values:
    """P(T > time) for two opinions, of which the rarer has conserved quantity `omega`."""
    x = jnp.clip(omega, 1e-35, 0.5)
    late = jnp.maximum(time, _EARLY)

    def add(carry: Any, n: Values) -> tuple[Any, None]:
        # Kimura (1955). `slope` is the derivative of the Legendre polynomial P_n at 1 - 2x.
        total, previous, slope = carry
        total += n % 2 * (2 * n + 1) / (n * (n + 1)) * slope * jnp.exp(-n * (n + 1) * late)
        return (total, slope, ((2 * n + 1) * (1 - 2 * x) * slope - (n + 1) * previous) / n), None

    orders = jnp.arange(1, _TERMS, dtype=float)
    series = lax.scan(add, (jnp.zeros_like(late), jnp.zeros_like(x), jnp.ones_like(x)), orders)[0][
        0
    ]

    def log_lost(share: Values, other: Values) -> Values:
        """For short times, the log of the chance that an opinion has died out."""
        angle = jnp.arctan2(jnp.sqrt(share), jnp.sqrt(other))
        spread = jnp.log(other * share / angle**2) / 4
        barrier = jnp.exp(2 * jnp.log(angle) - jnp.log(jnp.maximum(time, angle**2 / 200)))
        return jnp.where(share < 1e-3, -share / 3, spread) - barrier

    first = log_lost(x, 1 - x)
    short = -jnp.expm1(first) - jnp.exp(log_lost(1 - x, x))
    # Where almost nothing has been absorbed, the series is rounding noise.
    early = (time < _EARLY) | (first < 0.6 * np.log(jnp.finfo(x.dtype).eps))
    return jnp.where(omega > 0, jnp.where(early, short, 4 * x * (1 - x) * series), 0)


@jax.jit
def density(time: Values, omega: Values) -> Values:
    return -jax.jvp(lambda t: survival(t, omega), (time,), (jnp.ones_like(time),))[1]


@jax.jit
def restricted_moments(horizon: Values, omega: Values) -> tuple[Values, Values]:
    """The mean of min(T, horizon) and of its square, by quadrature in log time."""
    nodes, weights = (jnp.asarray(part, float) for part in np.polynomial.legendre.leggauss(64))
    high = jnp.log(jnp.minimum(horizon, 12.0))
    low = jnp.minimum(high, jnp.log(jnp.maximum(omega, 1e-30))) - 3
    time = jnp.exp(low + (nodes + 1) / 2 * (high - low))
    mass = weights * (high - low) / 2 * time * survival(time, omega)
    return jnp.exp(low) + mass.sum(), jnp.exp(2 * low) + 2 * jnp.sum(mass * time)
