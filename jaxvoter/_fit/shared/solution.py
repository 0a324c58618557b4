"""One optimum of a fit with its errors, in the form that the user sees."""

import math

import equinox as eqx

from ..._pickles import public
from ..._process.abstract_model import AbstractModel
from ..._process.options import OptionArguments
from ..._process.rules import AbstractRule
from ..._results.estimates import with_error

# If one arm of an interval is this many times the other, "value ± error" would mislead.
_LOPSIDED = 2


@public
class Solution(eqx.Module):
    """One optimum of a fit: its values, their errors, and how well it reproduces the data.

    `fit` makes these, as the `best` and the `alternatives` of its result. The three dictionaries
    are keyed by the names of the free parameters, such as `"alpha"`, `"f.power"` or `"rule.q"`.
    They also hold any option that was fitted, as `"time_unit"`, `"noise"`, `"selection"`,
    `"adoption[0][1]"` or `"noise_shares[1]"`.

    Attributes:
        model: The model with the fitted values in place, ready for `simulate`.
        value: The estimate of each parameter.
        stderr: Its standard error, which is the normal error that matches the width of the
            interval unless a bound cuts that short. It is infinite if the parameter is not
            identifiable.
        interval: Its 95% interval as `(low, high)`, which stops at the bounds. It follows the
            profile of the likelihood. With more than five unknowns, or more than 30 for surveys,
            it is a normal interval.
        time_unit: The length of a sweep in the data's unit, whether it was given or fitted.
        converged: Whether the optimiser reached the optimum.
        misfit: How far the data lie from the predictions, as a roughly chi-squared statistic. Of
            several tests, it is that of the one with the least p-value.
        p_value: The chance of a misfit at least this large in any of the tests, if the model is
            right.
        options: The rule, noise, adoption and zealots, whether given or fitted, so that
            `simulate(net, solution.model, **solution.options)` runs the fitted process.
    """

    model: AbstractModel
    value: dict[str, float]
    stderr: dict[str, float]
    interval: dict[str, tuple[float, float]]
    time_unit: float
    converged: bool
    misfit: float
    p_value: float
    options: OptionArguments = eqx.field(default_factory=OptionArguments)

    @property
    def rule(self) -> AbstractRule | None:
        """The rule with the fitted values in place, or None under plain copying."""
        return self.options.get("rule")

    def __repr__(self) -> str:
        return f"Solution({'; '.join(self.lines())})"

    def lines(self) -> list[str]:
        """A line of text for each parameter. For the printed reports' own use."""
        return [self._line(name) for name in self.value]

    def _line(self, name: str) -> str:
        value = self.value[name]
        low, high = self.interval[name]
        interval = f"[{low:.4g}, {high:.4g}]"

        if math.isinf(self.stderr[name]):
            return f"{name} is not determined: all of {interval} fits"

        short_arm, long_arm = sorted((value - low, high - value))
        if long_arm > _LOPSIDED * short_arm:
            return f"{name} in {interval} (95% interval), best at {value:.4g}"
        return f"{name} = {with_error(value, self.stderr[name])}, 95% interval {interval}"
