"""Monte Carlo estimates, and how far their errors can be trusted."""

import math
import re
from typing import Any

import equinox as eqx
import numpy as np

from .._base.arrays import floats, namespace
from .._base.checks import is_concrete
from .._base.types import RealLike
from .._pickles import pickled_part, public

Z95 = 1.959964
_PADDING = re.compile(r"(.?[<>^])?\d*")  # a format that says nothing of digits
_HANDFUL = 10  # with fewer chains that count, a standard error is itself a guess


@public
class Estimate(eqx.Module):
    """A Monte Carlo estimate and its standard error, which is infinite for one sample.

    It can be scaled or shifted by a number, and a format such as `.2f` applies to both parts.
    """

    value: Any
    stderr: Any
    __array_ufunc__ = None  # so that NumPy's numbers leave arithmetic to the methods below

    @classmethod
    def of_mean(cls, samples: Any) -> "Estimate":
        """The mean of independent `samples`, taken along the first axis."""
        samples = np.asarray(samples, float)
        mean = samples.mean(axis=0)
        if len(samples) < 2:
            return Estimate(mean, mean * 0 + np.inf)
        return Estimate(mean, samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))

    @property
    def interval(self) -> tuple[Any, Any]:
        """The ends of the 95% confidence interval."""
        return self.value - Z95 * self.stderr, self.value + Z95 * self.stderr

    @property
    def note(self) -> str | None:
        """Why the standard error should not be trusted, if it should not."""
        return None

    def __float__(self) -> float:
        return float(self.value)

    def __str__(self) -> str:
        if not is_concrete(self) or np.ndim(self.value):
            return f"{self.value} ± {self.stderr}"
        return self._with_note(with_error(float(self.value), float(self.stderr)))

    def __format__(self, spec: str) -> str:
        if _PADDING.fullmatch(spec):
            return format(str(self), spec)
        error = _formatted(self.stderr, spec.replace("+", ""))
        return self._with_note(f"{_formatted(self.value, spec)} ± {error}")

    def __repr__(self) -> str:
        return f"Estimate({self})"

    def _with_note(self, text: str) -> str:
        return f"{text} ({self.note})" if self.note else text

    def __mul__(self, factor: RealLike) -> "Estimate":
        return Rescaled.of(self, _exact(factor), 0)

    def __truediv__(self, divisor: RealLike) -> "Estimate":
        return self * (1 / _exact(divisor))

    def __add__(self, offset: RealLike) -> "Estimate":
        return Rescaled.of(self, 1, _exact(offset))

    def __sub__(self, offset: RealLike) -> "Estimate":
        return self + -_exact(offset)

    def __rsub__(self, offset: RealLike) -> "Estimate":
        return -self + offset

    def __neg__(self) -> "Estimate":
        return self * -1

    __rmul__ = __mul__
    __radd__ = __add__


def _formatted(values: RealLike, spec: str) -> str:
    return np.array2string(np.asarray(values), formatter={"all": lambda one: format(one, spec)})


def _exact(number: RealLike) -> RealLike:
    if isinstance(number, Estimate):
        raise TypeError(
            "The error of two estimates combined depends on how they are correlated, as those "
            "from one ensemble or one key are. Work with their .value and .stderr."
        )
    return floats(number)


@pickled_part
class Rescaled(Estimate):
    """`factor` times another estimate, plus `offset`. It keeps that one's interval and doubts."""

    original: Estimate
    factor: RealLike
    offset: RealLike

    @classmethod
    def of(cls, original: Estimate, factor: RealLike, offset: RealLike) -> "Rescaled":
        value = factor * original.value + offset
        stderr = abs(factor) * original.stderr + 0 * offset  # in the shape of the value
        return cls(value, stderr, original, factor, offset)

    @property
    def interval(self) -> tuple[RealLike, RealLike]:
        ends = [self.factor * end + self.offset for end in self.original.interval]
        xp = namespace(ends)
        return xp.minimum(*ends), xp.maximum(*ends)

    @property
    def note(self) -> str | None:
        note = self.original.note
        if note is None or isinstance(self.original, Rescaled):
            return note
        return f"before rescaling: {note}"  # since it may quote an interval


@pickled_part
class MeanTime(Estimate):
    """`support` is the number of chains that carry the mean: (sum of T)^2 / sum of T^2."""

    support: Any

    @classmethod
    def of_times(cls, times: np.ndarray, certain: bool = False) -> "MeanTime":
        """Times that are all zero bound nothing, unless they were `certain` to be."""
        times, plain = np.asarray(times, float), Estimate.of_mean(times)
        if not times.any():
            return cls(plain.value, *((0.0, math.inf) if certain else (math.inf, 0.0)))
        return cls(plain.value, plain.stderr, 1 / np.sum((times / times.sum()) ** 2))

    @property
    def interval(self) -> tuple[Any, Any]:
        from scipy.special import stdtrit

        reach = stdtrit(max(self.support - 1, 1), 0.975) * self.stderr
        return max(self.value - reach, 0.0), self.value + reach

    @property
    def note(self) -> str | None:
        if self.support == 0:
            return "every chain began in consensus; run more"
        if self.support >= _HANDFUL:
            return None
        chains = round(self.support)
        return f"rests on about {chains} chain{'s' * (chains > 1)}; run more"


@pickled_part
class Probability(Estimate):
    """A share of `trials`. Its interval is Clopper and Pearson's, which holds at any count."""

    trials: int

    @classmethod
    def of_outcomes(cls, happened: np.ndarray) -> "Probability":
        plain, trials = Estimate.of_mean(happened), len(happened)
        # If all outcomes are alike, the error is the one that a single exception would give.
        return cls(plain.value, np.maximum(plain.stderr, 1 / trials), trials)

    @property
    def _successes(self) -> int:
        return round(self.value * self.trials)

    @property
    def interval(self) -> tuple[Any, Any]:
        from scipy.special import betaincinv

        hits, misses = self._successes, self.trials - self._successes
        return (
            float(betaincinv(hits, misses + 1, 0.025)) if hits else 0.0,
            float(betaincinv(hits + 1, misses, 0.975)) if misses else 1.0,
        )

    @property
    def note(self) -> str | None:
        if min(self._successes, self.trials - self._successes) >= _HANDFUL:
            return None
        digits = 2 if self.value <= 0.5 else len(str(self.trials)) + 1
        low, high = (f"{end:.{digits}g}" for end in self.interval)
        return f"{self._successes:,} of {self.trials:,} chains; 95% interval {low} to {high}"


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error, as in 50.66 ± 0.12."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    places = 1 - math.floor(math.log10(error))
    if abs(value) >= 1e9 or places > 8:
        return f"{value:.5g} ± {error:.2g}"
    return " ± ".join(f"{round(x, places):.{max(places, 0)}f}" for x in (value, error))
