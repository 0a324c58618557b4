"""Monte Carlo estimates, and how far their errors can be trusted."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import floats, namespace
from .._base.checks import is_concrete
from .._base.text import counted
from .._base.types import RealLike
from .._pickles import pickled_part, public

Z95 = 1.959964  # A normal variable lies within this many standard deviations 95% of the time.
_TAIL = 0.025  # the chance that a 95% interval leaves out on each side
_HANDFUL = 10  # With fewer chains that count, a standard error is itself a guess.
_PADDING = re.compile(r"(.?[<>^])?\d*")  # a format that says nothing of digits, such as ">20"
# Past these, a number written out in full would be mostly zeros.
_LARGEST_IN_FULL = 1e9
_MOST_DECIMALS = 8

# A number or an array of them. No one static type allows both `float` and indexing, as users do.
Quantity: TypeAlias = Any


@public
class Estimate(eqx.Module):
    """A Monte Carlo estimate, with its standard error.

    It prints with two digits of the error, and a format such as `.2f` applies to both parts. It can
    be scaled or shifted by a number, and `float` gives its value. Two estimates cannot be combined,
    since the error would depend on their correlation.

    Attributes:
        value: The estimate: a number, or an array of them.
        stderr: Its standard error, in the same shape. It is infinite for a single sample.

    Example:
        ```python
        mean = jv.Estimate.of_mean([2.1, 1.7, 2.4, 1.9])
        print(f"{mean / 2:.2f}", mean.interval)
        ```
    """

    value: Quantity
    stderr: Quantity
    __array_ufunc__ = None  # so that NumPy's numbers leave arithmetic to the methods below

    @classmethod
    def of_mean(cls, samples: ArrayLike) -> "Estimate":
        """Estimates a mean.

        Args:
            samples: Independent samples, along the first axis.

        Returns:
            Their mean, and its standard error.
        """
        samples = np.asarray(samples, float)
        mean = samples.mean(axis=0)
        if len(samples) < 2:
            return Estimate(mean, mean * 0 + np.inf)
        return Estimate(mean, samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))

    @property
    def interval(self) -> tuple[Quantity, Quantity]:
        """The ends of the 95% confidence interval."""
        return self.value - Z95 * self.stderr, self.value + Z95 * self.stderr

    @property
    def note(self) -> str | None:
        """Why the standard error should not be trusted, if it should not."""
        return None

    def __float__(self) -> float:
        return float(self.value)

    def __str__(self) -> str:
        if not is_concrete(self):
            return f"{self.value} ± {self.stderr}"
        if np.ndim(self.value):
            return self._with_note(f"{self.value} ± {self.stderr}")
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
    return np.array2string(np.asarray(values), formatter={"all": lambda value: format(value, spec)})


def _exact(number: RealLike) -> RealLike:
    """`number`, which must have no error of its own."""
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
    """A mean of consensus times, which a few long chains may dominate.

    `support` is the number of chains that carry the mean: (sum of T)^2 / sum of T^2. The interval
    is Student's, as if there were only that many.
    """

    support: float

    @classmethod
    def of_times(cls, times: np.ndarray, certain: bool = False) -> "MeanTime":
        """Times that are all zero bound nothing, unless they were `certain` to be."""
        times = np.asarray(times, float)
        mean = Estimate.of_mean(times)
        if times.any():
            support = 1 / np.sum((times / times.sum()) ** 2)
            return cls(mean.value, mean.stderr, support)
        if certain:
            return cls(mean.value, stderr=0.0, support=math.inf)
        return cls(mean.value, stderr=math.inf, support=0.0)

    @property
    def interval(self) -> tuple[float, float]:
        reach = _students_reach(self.support) * self.stderr
        return max(self.value - reach, 0.0), self.value + reach

    @property
    def note(self) -> str | None:
        if self.support == 0:
            return "every chain began in consensus; run more"
        if self.support >= _HANDFUL:
            return None
        return f"rests on about {counted(round(self.support), 'chain')}; run more"


@pickled_part
class OverChains(Estimate):
    """A function of time averages, with an error from a few `chains`. Its interval is Student's.

    `doubt` says why it cannot be trusted, if it cannot.
    """

    chains: int
    doubt: str | None = eqx.field(static=True, default=None)

    @classmethod
    def of_chains(cls, means: np.ndarray) -> "OverChains":
        """The mean of one value for each chain."""
        mean = Estimate.of_mean(means)
        return cls(mean.value, mean.stderr, len(means))

    @classmethod
    def by_jackknife(cls, function: Callable[..., np.ndarray], *means: np.ndarray) -> "OverChains":
        """A `function` of several such means. Its error shows in leaving out each chain in turn."""
        chains = len(means[0])
        value = float(function(*(values.mean() for values in means)))
        if chains < 2:
            return cls(value, math.inf, chains)
        without_one = function(*((values.sum() - values) / (chains - 1) for values in means))
        stderr = float(np.std(without_one) * math.sqrt(chains - 1))
        return cls(value, stderr, chains)

    @property
    def interval(self) -> tuple[Quantity, Quantity]:
        reach = _students_reach(self.chains) * self.stderr
        return self.value - reach, self.value + reach

    @property
    def note(self) -> str | None:
        return self.doubt


def _students_reach(samples: float) -> float:
    """How many standard errors a 95% interval reaches, if they come from so many `samples`."""
    from scipy.special import stdtrit

    return stdtrit(max(samples - 1, 1), 1 - _TAIL)


@pickled_part
class Probability(Estimate):
    """A share of `trials`. Its interval is Clopper and Pearson's, which holds at any count."""

    trials: int

    @classmethod
    def of_outcomes(cls, happened: np.ndarray) -> "Probability":
        share = Estimate.of_mean(happened)
        trials = len(happened)
        # If all outcomes are alike, the error is the one that a single exception would give.
        return cls(share.value, np.maximum(share.stderr, 1 / trials), trials)

    @property
    def _successes(self) -> int:
        return round(self.value * self.trials)

    @property
    def interval(self) -> tuple[float, float]:
        from scipy.special import betaincinv

        successes = self._successes
        failures = self.trials - successes
        low = betaincinv(successes, failures + 1, _TAIL) if successes else 0
        high = betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1
        return float(low), float(high)

    @property
    def note(self) -> str | None:
        if min(self._successes, self.trials - self._successes) >= _HANDFUL:
            return None
        # Near 1, two digits would round both ends of the interval to 1.
        digits = 2 if self.value <= 1 / 2 else len(str(self.trials)) + 1
        low, high = (f"{end:.{digits}g}" for end in self.interval)
        return f"{self._successes:,} of {self.trials:,} chains; 95% interval {low} to {high}"


def with_error(value: float, error: float) -> str:
    """Both numbers, rounded to two digits of the error, as in 50.66 ± 0.12."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    decimals = 1 - math.floor(math.log10(error))  # negative for an error of 100 or more
    if abs(value) >= _LARGEST_IN_FULL or decimals > _MOST_DECIMALS:
        return f"{value:.5g} ± {error:.2g}"
    shown = max(decimals, 0)
    return f"{round(value, decimals):.{shown}f} ± {round(error, decimals):.{shown}f}"
