"""What one kind of data gives to the path that all fits share."""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..search.landscape import Landscape
from .checks import Check


class Appraisal(NamedTuple):
    """How one kind of data bears on an estimate.

    The score is minus the gradient of that kind's loss. If the loss is a true likelihood, both
    matrices equal its curvature, and are not read unless other data share the fit.
    """

    sensitivity: np.ndarray  # how the expected score moves with the true values, [unknown, unknown]
    variance: np.ndarray  # the covariance of the score
    checks: dict[str, Check]  # the tests of the fit, by name


class Evidence(abc.ABC):
    """The loss of one kind of data, as a function of the whole vector of unknowns.

    Every vector is a NumPy array on the search's scale. Call the methods with x64 as the user has
    it: they turn it on where they need it.
    """

    @abc.abstractmethod
    def value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient."""

    @abc.abstractmethod
    def curvature(self, vector: np.ndarray) -> np.ndarray:
        """A stand-in for the Hessian of the loss that has no negative eigenvalue."""

    @abc.abstractmethod
    def completed(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, with a guess at the unknowns that set the pace, such as the time unit."""

    @abc.abstractmethod
    def refine(self, landscape: Landscape, optima: Sequence[np.ndarray]) -> bool:
        """Makes the loss more accurate around `optima`. It returns False if there was no need."""

    @abc.abstractmethod
    def appraise(self, vector: np.ndarray, alone: bool) -> Appraisal:
        """The errors and tests at an optimum, which is of this kind of data `alone` or of all."""
