"""The sum of the losses of all the kinds of data, as a function of the unknowns."""

import numpy as np

from ..._base.checks import as_key
from ..._base.progress import Progress
from ..logs.objective import LogEvidence
from ..nodes.evidence import NodeEvidence
from ..search.landscape import Landscape
from ..shared.evidence import Evidence
from ..surveys.objective import SurveyEvidence
from ..times.objective import TimesEvidence
from .problem import Method, Problem


class Objective:
    """What a fit minimises.

    Attributes:
        unknowns: What is fitted.
        times: The evidence of times, winners and trajectories, or None.
        surveys: That of surveys, or None.
        logs: That of logs, or None. It is never there beside that of surveys.
        nodes: Whichever of those two there is, or None.
        parts: Those of `nodes` and `times` that there are.
        landscape: The sum of their losses, within the bounds.
        progress: The bar, on which the stages of the fit are counted.
    """

    def __init__(self, problem: Problem, method: Method, progress: Progress) -> None:
        self.unknowns = problem.unknowns
        self.progress = progress

        self.times = None
        if problem.times_loss is not None:
            self.times = TimesEvidence(
                problem.runs, problem.times_loss, self.unknowns, problem.sampler
            )
        key = as_key(0 if method.key is None else method.key)
        self.logs = None
        if problem.logs is not None and problem.log_loss is not None:
            self.logs = LogEvidence(problem.logs, problem.log_loss, self.unknowns, key)
        self.surveys = None
        if problem.surveys is not None and problem.survey_loss is not None:
            self.surveys = SurveyEvidence(
                problem.surveys, problem.survey_loss, self.unknowns, key, method.effort
            )
        self.nodes: NodeEvidence | None = self.surveys or self.logs
        self.parts: list[Evidence] = [part for part in (self.nodes, self.times) if part]

        # The loss of single nodes is costly, and its curvature comes free. For times it is the
        # reverse.
        curvature = self.curvature if self.nodes else None
        self.landscape = Landscape(
            self._value_and_grad, self.unknowns.low, self.unknowns.high, curvature
        )

    def curvature(self, vector: np.ndarray) -> np.ndarray:
        return np.sum([part.curvature(vector) for part in self.parts], axis=0)

    def completed(self, vector: np.ndarray) -> np.ndarray:
        """`vector`, with a guess at the unknowns that set the pace. `nodes` guess more of them."""
        return self.parts[0].completed(vector)

    def _value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        self.progress.update(0)  # so that the bar appears, and its clock runs, within a long stage
        values, gradients = zip(*(part.value_and_grad(vector) for part in self.parts))
        return sum(values), np.sum(gradients, axis=0)
