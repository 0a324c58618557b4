"""How the mean-field consensus time grows with N, when P(k) ~ k^-gamma.

Moretti et al. (arXiv:1206.3037) give N_eff / N for three models as a product of moments:

    Fitness(alpha)     <k^alpha> <k^(1 - alpha)>² / <k^(2 - alpha)>
    Weighted(theta)    <k^(1 + theta)>² / <k^(2 + 2 theta)>
    Moran()            <k> <1 / k>

Up to a cutoff k_c, a moment <k^m> grows as `k_c^(m + 1 - gamma)` if that exponent is positive, as
`ln k_c` if it is zero, and not at all otherwise. The paper's cutoff is `N^(1/2)` up to gamma = 3,
and `N^(1 / (gamma - 1))` above. Adding up the exponents gives `T ~ N^beta (ln N)^p`.
"""

from typing import NamedTuple

from .._base.arrays import floats, namespace
from .._base.checks import real, require
from .._base.types import RealLike, RealsLike, Values
from .._process.abstract_model import AbstractModel, as_model, has_rates_of
from .._process.models import Exposure, Fitness, LinkUpdate, Moran, Voter, Weighted

# An exponent this close to zero counts as zero, since the parameters that make it are rounded.
_BORDER_WIDTH = 1e-6


class Exponents(NamedTuple):
    """The exponents in `T ~ N^beta (ln N)^log_power`."""

    beta: Values
    log_power: Values


class _Moment(NamedTuple):
    """The factor `<k^order>^power`."""

    order: RealLike
    power: int


def exponents(model: AbstractModel, gamma: RealLike | RealsLike) -> Exponents:
    """The exponents of `model`, in the shape of `gamma`."""
    gamma = real(gamma, "gamma", None)
    xp = namespace(gamma, model)
    gamma = require(gamma, gamma > 1, "gamma must be above 1.")
    moments = _moments(as_model(model))

    cutoff_power = sum(power * xp.maximum(order + 1 - gamma, 0) for order, power in moments)
    log_power = sum(
        power * floats(abs(order + 1 - gamma) < _BORDER_WIDTH) for order, power in moments
    )
    beta = 1 + cutoff_power / xp.maximum(gamma - 1, 2)
    return Exponents(beta, floats(log_power))


def _moments(model: AbstractModel) -> list[_Moment]:
    """The factors of N_eff / N."""
    # In mean field, these two models are special cases of Fitness.
    if has_rates_of(model, Voter):
        model = Fitness(0.0)
    elif has_rates_of(model, LinkUpdate):
        model = Fitness(1.0)

    if has_rates_of(model, Fitness):
        alpha = floats(model.alpha)
        return [_Moment(alpha, 1), _Moment(1 - alpha, 2), _Moment(2 - alpha, -1)]
    if has_rates_of(model, Weighted):
        return [_Moment(1 + model.theta, 2), _Moment(2 + 2 * model.theta, -1)]
    if has_rates_of(model, Exposure):  # which is LinkUpdate, <k> times as fast
        return [_Moment(1, -1)]
    if has_rates_of(model, Moran):
        return [_Moment(1, 1), _Moment(-1, 1)]
    raise ValueError(
        f"{type(model).__name__} has no closed-form exponent. Take the slope of "
        "consensus_time on DegreeDistribution.power_law at two large sizes."
    )
