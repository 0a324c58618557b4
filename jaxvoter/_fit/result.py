"""What `fit` returns."""

from typing import TYPE_CHECKING, Any

import equinox as eqx

from .._estimates import with_error
from .._extras import import_extra
from .._models import AbstractModel
from .loss import Loss

if TYPE_CHECKING:
    import pandas


class Solution(eqx.Module):
    """One optimum. The dictionaries are keyed by parameter name, with "time_unit" if fitted.

    `interval` is the 95% profile-likelihood interval, and `stderr` the normal error that matches
    its width. `p_value` is the chance of a misfit at least this large if the model is right.
    """

    model: AbstractModel
    value: dict[str, float]
    stderr: dict[str, float]
    interval: dict[str, tuple[float, float]]
    time_unit: float
    converged: bool
    misfit: float
    p_value: float

    def _lines(self) -> list[str]:
        return [
            f"{name} = {with_error(value, self.stderr[name])}, "
            f"95% interval [{self.interval[name][0]:.4g}, {self.interval[name][1]:.4g}]"
            for name, value in self.value.items()
        ]

    def __repr__(self) -> str:
        return f"Solution({'; '.join(self._lines())})"


class FitResult(eqx.Module):
    """The fields of the best `Solution`, and the `alternatives` that the data cannot rule out.

    `notes` says in words whatever makes the answer doubtful. `observed` and `predicted` are the
    mean times (restricted ones, for runs cut off) of the observations that have times.
    """

    best: Solution
    alternatives: tuple[Solution, ...]
    identifiable: bool
    reproduces_data: bool
    degrees_of_freedom: float
    observed: Any
    predicted: Any
    loss: Loss
    _scan: Any  # vectors, losses and predicted log means, for plots
    using: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    _names: tuple[str, ...] = eqx.field(static=True)

    model = property(lambda self: self.best.model)
    value = property(lambda self: self.best.value)
    stderr = property(lambda self: self.best.stderr)
    interval = property(lambda self: self.best.interval)
    time_unit = property(lambda self: self.best.time_unit)
    converged = property(lambda self: self.best.converged)
    misfit = property(lambda self: self.best.misfit)
    p_value = property(lambda self: self.best.p_value)

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each solution (0 is the best) and parameter."""
        rows = [
            (rank, name, value, one.stderr[name], *one.interval[name], one.p_value)
            for rank, one in enumerate((self.best, *self.alternatives))
            for name, value in one.value.items()
        ]
        columns = ["solution", "parameter", "value", "stderr", "low", "high", "p_value"]
        return import_extra("pandas", "pandas").DataFrame(rows, columns=columns)

    def __repr__(self) -> str:
        lines = [f"{type(self.model).__name__} fitted by {self.using}", *self.best._lines()]
        for other in self.alternatives:
            lines += [f"or: {'; '.join(other._lines())}"]
        check = f"chi-squared {self.misfit:.2f} on {self.degrees_of_freedom:.3g} degrees of freedom"
        untested = self.degrees_of_freedom <= 0 and self.reproduces_data
        lines.append(
            "no data are left over to test the fit"
            if untested
            else f"{check}, p = {self.p_value:.2g}"
        )
        return "\n  ".join([*lines, *self.notes])
