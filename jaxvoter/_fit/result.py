"""What `fit` returns."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from .._base.extras import import_extra
from .._pickles import public
from .._process.models import AbstractModel
from .._results.estimates import with_error
from .loss import Loss

if TYPE_CHECKING:
    import pandas


_LOPSIDED = 2  # the ratio of an interval's two arms


@public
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

    def lines(self) -> list[str]:
        return [self._line(name) for name in self.value]

    def _line(self, name: str) -> str:
        value, (low, high) = self.value[name], self.interval[name]
        near, far = sorted((value - low, high - value))
        if far > _LOPSIDED * near:  # then value ± error would mislead
            return f"{name} in [{low:.4g}, {high:.4g}] (95% interval), best at {value:.4g}"
        return (
            f"{name} = {with_error(value, self.stderr[name])}, 95% interval [{low:.4g}, {high:.4g}]"
        )

    def __repr__(self) -> str:
        return f"Solution({'; '.join(self.lines())})"


@public
class FitResult(eqx.Module):
    """The fields of the best `Solution`, and the `alternatives` that the data cannot rule out.

    `tested` is false if no data are left over to check the model against. `notes` says in words
    whatever makes the answer doubtful. `observed` and `predicted` are the
    mean times (restricted ones, for runs cut off) of the observations that have times. For
    surveys they are the shares of nodes that changed, in classes whose mean degrees are `degrees`.
    """

    best: Solution
    alternatives: tuple[Solution, ...]
    identifiable: bool
    reproduces_data: bool
    tested: bool
    degrees_of_freedom: float
    observed: Any
    predicted: Any
    loss: Loss
    scan: Any  # vectors, losses and predicted log means, for plots
    using: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    restricted: tuple[bool, ...] = eqx.field(static=True)
    degrees: np.ndarray | None = None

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
        lines = [f"{type(self.model).__name__} fitted by {self.using}", *self.best.lines()]
        for other in self.alternatives:
            lines += [f"or: {'; '.join(other.lines())}"]
        if self.tested:
            freedom = f"{self.degrees_of_freedom:.3g} degree{'s' * (self.degrees_of_freedom != 1)}"
            lines.append(
                f"chi-squared {self.misfit:.2f} on {freedom} of freedom, p = {self.p_value:.2g}"
            )
        return "\n  ".join([*lines, *self.notes])
