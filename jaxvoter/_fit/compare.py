"""`compare`: ranks fits to the same data by how well they would predict more of it."""

from collections.abc import Mapping

import equinox as eqx

from .._base.text import printable
from .._pickles import public
from .._results.estimates import Estimate
from .result import FitResult
from .shared.checks import POOR_FIT
from .shared.scores import WITHOUT_INFLUENCE, Scores, excess, is_clear

_BASELINE = "(no influence)"


@public
class Ranking(eqx.Module):
    """Fits to the same data, best first. `compare` makes it, and printing it gives the table.

    Attributes:
        names: The names of the fits, best first.
        score: The score of each, by name. The lower the better.
        excess: How far each score lies above the best one, as an `Estimate` with its error.
        p_value: That of each fit's own test. The best of several wrong models is still wrong.
        scale: What the scores are, in words.
        baseline: How far the score without any influence from neighbours lies above the best fit's.
            It is negative if no fit reaches it. Each fit has a baseline of its own, and this is the
            best of them. It is None except for surveys and logs.

    Example:
        ```python
        degrees = [jv.DegreeDistribution.power_law(1e5, gamma) for gamma in (2.2, 2.6, 3.4)]
        means = [jv.hmf.consensus_time(one, jv.Fitness(1.5)) for one in degrees]
        seen = [jv.Observation(one, mean=m, stderr=m / 20) for one, m in zip(degrees, means)]
        free = jv.fit(jv.Fitness(0.0), seen)
        known = jv.fit(jv.Fitness(1.5), seen, fixed=["alpha"])
        print(jv.compare({"free": free, "known": known}).names)
        ```
    """

    names: tuple[str, ...] = eqx.field(static=True)
    score: dict[str, float]
    excess: dict[str, Estimate]
    p_value: dict[str, float]
    scale: str = eqx.field(static=True)
    baseline: Estimate | None

    @property
    def best(self) -> str:
        """The name of the fit with the lowest score."""
        return self.names[0]

    @property
    def tied(self) -> tuple[str, ...]:
        """The names of the other fits that the data cannot tell from the best, at the 5% level."""
        return tuple(name for name in self.names[1:] if not is_clear(self.excess[name]))

    def __repr__(self) -> str:
        rows = [("fit", self.scale, "above the best", "p of its test")]
        for name in self.names:
            above = "" if name == self.best else str(self.excess[name])
            rows.append(
                (printable(name), f"{self.score[name]:.5g}", above, f"{self.p_value[name]:.2g}")
            )
        if self.baseline is not None:
            score = self.score[self.best] + self.baseline.value
            rows.append((_BASELINE, f"{score:.5g}", str(self.baseline), ""))

        widths = [max(map(len, column)) for column in zip(*rows)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*table, *self._verdicts()])

    def _verdicts(self) -> list[str]:
        best = repr(self.best)
        verdicts = [f"{best} predicts best."]
        if self.tied:
            others = " or ".join(map(repr, self.tied))
            verdicts = [f"{best} predicts best, but the data cannot tell it from {others}."]
        if self.p_value[self.best] < POOR_FIT:
            verdicts.append("It fails its own test, so it is not the process that made the data.")
        if self.baseline is not None and not is_clear(self.baseline):
            verdicts.append(f"It does not clearly beat the baseline, {WITHOUT_INFLUENCE}.")
        return verdicts


def compare(fits: Mapping[str, FitResult]) -> Ranking:
    """Rank fits to the same data on one scale, with the error of each difference.

    Fits to surveys are scored by the squared error of the chances that they give to the answers,
    and fits to logs by minus their log-likelihood per change. They may differ in their model, their
    options and their network. Fits to other data are scored by Akaike's criterion, and those to
    several kinds by their surveys or logs alone. Each score has a penalty for the fitted
    parameters, so one that is not needed tends to make it worse.

    Args:
        fits: Results of `fit`, each under a name of your choice.

    Returns:
        The ranking. Its `best` is a name, and printing it gives the table.

    Raises:
        TypeError: If `fits` is not a dictionary of results.
        ValueError: If the fits were not made to the same data.

    Example:
        ```python
        net = jv.ucm(300, 2.5)
        runs = jv.simulate(
            net, jv.Fitness(1.0), key=0, chains=1, save_at=[0, 1, 2], observe=lambda state: state
        )
        seen = [jv.Observation(net, states=runs)]
        fits = {"voter": jv.fit(jv.Voter(), seen), "hubs": jv.fit(jv.Fitness(0.0), seen)}
        print(jv.compare(fits))
        ```
    """
    kept = _checked_scores(fits)
    scores = {name: both.own for name, both in kept.items()}
    names = tuple(sorted(scores, key=lambda name: scores[name].value))
    best = scores[names[0]]

    # Each fit has its own form of the baseline, and the best of those is the one to beat.
    baselines = [both.baseline for both in kept.values() if both.baseline is not None]
    baseline = min(baselines, key=lambda score: score.value, default=None)
    return Ranking(
        names=names,
        score={name: scores[name].value for name in names},
        excess={name: excess(scores[name], best) for name in names},
        p_value={name: fits[name].p_value for name in names},
        scale=best.scale,
        baseline=None if baseline is None else excess(baseline, best),
    )


def _checked_scores(fits: Mapping[str, FitResult]) -> dict[str, Scores]:
    is_mapping = isinstance(fits, Mapping) and len(fits) > 0
    if not is_mapping or not all(isinstance(fit, FitResult) for fit in fits.values()):
        raise TypeError('compare takes results of fit by name, as in {"one": fit, "other": fit}.')

    scores = {}
    for name, fit in fits.items():
        if fit.scores is None:
            raise ValueError(
                f"The fit {name!r} is from a release that kept no score. Fit it again."
            )
        scores[name] = fit.scores

    first, *others = scores
    for name in others:
        if scores[name].own.data != scores[first].own.data:
            raise ValueError(
                f"The fits {first!r} and {name!r} were made to different data, so their scores "
                "cannot be compared. Fit both to the same observations."
            )
    return scores
