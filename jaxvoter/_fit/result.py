"""What `fit` returns, and how it is printed."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from .._base.extras import import_extra
from .._pickles import public
from .._process.abstract_model import AbstractModel
from .._process.options import OptionArguments
from .._process.rules import AbstractRule
from .._results.estimates import Estimate, with_error
from .loss import Loss
from .shared.checks import DOUBTFUL_FIT, Check, corrected_p_value, outcome_of
from .shared.scores import LOG_LOSS, WITHOUT_INFLUENCE, Scores, excess, is_clear
from .shared.solution import Solution as Solution  # old pickles look for it here

if TYPE_CHECKING:
    import pandas

# In standard errors. A process with an idle parameter lies just below the baseline, and the noise
# of its simulation would often carry it past two.
_ALARMING_LOSS = 3


@public
class FitResult(eqx.Module):
    """The outcome of `fit`: the best solution, its rivals, and whether to trust them.

    The fields of the best `Solution` can be read directly, as in `result.value["alpha"]`. Printing
    the result gives the estimates with their intervals, the tests of the fit, and the notes.

    Attributes:
        best: The solution with the least loss. In a tie it is the one nearest the given model.
        alternatives: The other solutions that the data do not rule out at the 1% level, best first.
            One that lies inside the intervals of a better one is left out.
        identifiable: False if the data do not determine some parameter, as on a regular graph or
            with more unknowns than measured quantities. Its `stderr` is then infinite.
        reproduces_data: False if the `p_value` is below 0.001.
        tested: False if no data are left over to check the model against. Data from the wrong model
            or in the wrong unit can then fit perfectly.
        degrees_of_freedom: Those of the `misfit`. Trajectories give fractions of a degree.
        observed: An `Estimate` of the mean time of each observation that has times, in the data's
            unit. Where runs were cut off, it is the mean of `min(T, longest time given)`. For
            surveys alone it is the share of nodes that changed their opinion from one survey to
            the next, for each class of degrees. For logs it is their rate of change.
        predicted: The same quantities at the best solution, as an array.
        loss: The `Loss` that was minimised.
        scan: For plots, the scan with which the search began: the parameters `[point, parameter]`,
            the losses `[point]`, and the predicted log mean times `[point, observation]` of the
            observations that have times.
        using: The forward model: "simulation", "meeting", "pair" or "hmf". For surveys it is "mean
            states" under plain copying, and otherwise "simulation". For logs it is "likelihood".
        notes: Whatever makes the answer doubtful, and what was assumed, in words.
        names: A label for each of the mean times in `observed`.
        restricted: For each of those, whether runs were cut off.
        degrees: For surveys and logs, the mean degree of each class in `observed`, or else None.
        checks: The tests of the fit, by name. Surveys and logs have "transitions", "disagreement"
            and "degree", logs also "period", and other data "times". Each has a `p_value` of its
            own, a `misfit` with its `degrees_of_freedom`, and the `observed` and `predicted` values
            of its `groups`.
        opinions: For surveys and logs, the code of each opinion, in the order in which the options
            number them. Otherwise it is None.
        scores: For `compare`, the fit's `own` score, and that of any `baseline`.
        profile: For plots of surveys and logs, some values of the first unknown, and how far the
            profile of the loss lies above its minimum at each.

    Example:
        ```python
        degrees = jv.DegreeDistribution.power_law(1000, 2.5)
        seen = jv.Observation(degrees, mean=900.0, stderr=30.0)
        result = jv.fit(jv.Fitness(0.0), [seen])
        alphas = [one.value["alpha"] for one in (result.best, *result.alternatives)]
        ```
    """

    best: Solution
    alternatives: tuple[Solution, ...]
    identifiable: bool
    reproduces_data: bool
    tested: bool
    degrees_of_freedom: float
    observed: Estimate
    predicted: np.ndarray
    loss: Loss
    scan: tuple[np.ndarray, np.ndarray, np.ndarray]
    using: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    restricted: tuple[bool, ...] = eqx.field(static=True)
    degrees: np.ndarray | None = None
    checks: dict[str, Check] = eqx.field(default_factory=dict)
    opinions: tuple[Hashable, ...] | None = eqx.field(static=True, default=None)
    scores: Scores | None = None
    profile: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def model(self) -> AbstractModel:
        """The model with the best values in place, ready for `simulate`."""
        return self.best.model

    @property
    def rule(self) -> AbstractRule | None:
        """The rule with the best values in place, or None under plain copying."""
        return self.best.rule

    @property
    def options(self) -> OptionArguments:
        """The rule, noise, adoption and zealots, for `simulate(net, model, **options)`."""
        return self.best.options

    @property
    def value(self) -> dict[str, float]:
        """The best estimate of each parameter, by name."""
        return self.best.value

    @property
    def stderr(self) -> dict[str, float]:
        """The standard error of each estimate, which is infinite if it is not identifiable."""
        return self.best.stderr

    @property
    def interval(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each estimate, as `(low, high)`."""
        return self.best.interval

    @property
    def time_unit(self) -> float:
        """The length of a sweep in the data's unit, whether it was given or fitted."""
        return self.best.time_unit

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached the best optimum."""
        return self.best.converged

    @property
    def misfit(self) -> float:
        """How far the data lie from the best solution, as a roughly chi-squared statistic."""
        return self.best.misfit

    @property
    def p_value(self) -> float:
        """The chance of a misfit at least this large in any test, if the model is right."""
        return self.best.p_value

    @property
    def baseline_gain(self) -> Estimate | None:
        """How much better the fit predicts than a baseline in which neighbours have no influence.

        For surveys it is the share of the baseline's squared error that is saved, and for logs the
        log-likelihood that is gained per change. It is negative if the baseline predicts better.
        """
        if self.scores is None or self.scores.baseline is None:
            return None
        baseline = self.scores.baseline
        saved = excess(baseline, self.scores.own)
        if baseline.scale == LOG_LOSS:
            return saved
        whole = max(baseline.value, 1 / baseline.num_answers)  # it is zero if nobody ever changes
        return Estimate(saved.value / whole, saved.stderr / whole)

    @property
    def beats_baseline(self) -> bool | None:
        """Whether the whole 95% interval of `baseline_gain` lies above zero."""
        gain = self.baseline_gain
        return None if gain is None else is_clear(gain)

    def to_pandas(self) -> "pandas.DataFrame":
        """All the solutions as a table.

        Returns:
            One row for each solution and parameter, with the columns `solution` (0 is the best),
                `parameter`, `value`, `stderr`, `low`, `high` and `p_value`.
        """
        rows = []
        for rank, solution in enumerate((self.best, *self.alternatives)):
            for name, value in solution.value.items():
                low, high = solution.interval[name]
                rows.append((rank, name, value, solution.stderr[name], low, high, solution.p_value))

        columns = ["solution", "parameter", "value", "stderr", "low", "high", "p_value"]
        return import_extra("pandas", "pandas").DataFrame(rows, columns=columns)

    def __repr__(self) -> str:
        with_rule = "" if self.rule is None else f" with {type(self.rule).__name__}"
        lines = [f"{type(self.model).__name__}{with_rule} fitted by {self.using}"]
        lines += self.best.lines()
        for other in self.alternatives:
            lines.append(f"or: {'; '.join(other.lines())}")

        if len(self.checks) > 1:
            lines += [self._verdict(check) for check in self.checks.values()]
        elif self.tested:
            noun = "degree" if self.degrees_of_freedom == 1 else "degrees"
            freedom = f"{self.degrees_of_freedom:.3g} {noun} of freedom"
            lines.append(f"chi-squared {self.misfit:.2f} on {freedom}, p = {self.p_value:.2g}")

        gain = self.baseline_gain
        if gain is not None and self.scores is not None:
            lines.append(_against_the_baseline(gain, self.scores.own.scale))
        return "\n  ".join([*lines, *self.notes])

    def _verdict(self, check: Check) -> str:
        """A line on one of several tests. Its p-value allows for the others."""
        checks = self.checks.values()
        line = f"{check.title}: {outcome_of(check, checks)}"
        is_doubtful = corrected_p_value(check, checks) < DOUBTFUL_FIT
        return f"{line}; {check.worst}" if is_doubtful and check.worst else line


def _against_the_baseline(gain: Estimate, scale: str) -> str:
    verdict = "does not clearly beat"
    caveat = ""
    if is_clear(gain):
        verdict = "beats"
        caveat = ", which is no proof of influence"
    elif gain.value < -_ALARMING_LOSS * gain.stderr:
        verdict = "predicts WORSE than"

    direction = "less" if gain.value > 0 else "more"
    change = f"{abs(gain.value):.1%} ± {gain.stderr:.1%} {direction} squared error"
    if scale == LOG_LOSS:
        change = f"{with_error(abs(gain.value), gain.stderr)} {direction} {LOG_LOSS}"
    return f"It {verdict} the baseline, {WITHOUT_INFLUENCE} ({change}){caveat}."
