"""Tests and scores a fit to times, winners and trajectories.

The misfit is tested as chi-squared, with

    degrees of freedom = measured quantities - unknowns.

With none to spare, data from a wrong model can fit perfectly, and the fit is called untested.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from ... import hmf
from ..._network.degrees import DegreeDistribution, Population
from ..._process.abstract_model import AbstractModel
from ..._process.rates import rates_of
from ..._results.estimates import Estimate
from ..observation import Observation, has_times
from ..shared.checks import Check
from ..shared.scores import AKAIKE, Score
from .loss import Terms, TimesLoss
from .statistics import Summary

_PROBE = 0.25  # to see whether a parameter matters, it is moved by this share of its bounds
_SAME_LOG_RATE = 1e-5  # a smaller change in a log rate may be rounding


def check_summaries(
    observations: Sequence[Observation], summaries: Sequence[Summary], terms: Terms, spent: int
) -> Check:
    """The test of the fit, which has `spent` degrees of freedom on its unknowns."""
    measured = [summary.times for summary in summaries if summary.times is not None]
    means = np.array([times.mean for times in measured])
    log_variances = np.array([times.variance for times in measured])
    return Check(
        title="runs to consensus",
        misfit=float(terms.misfit),
        degrees_of_freedom=sum(summary.constraints for summary in summaries) - spent,
        groups=tuple(_label(seen) for seen in observations if has_times(seen)),
        observed=Estimate(means, means * np.sqrt(np.expm1(log_variances))),
        predicted=np.exp(terms.predicted),
    )


def akaike_score(observations: Sequence[Observation], misfit: float, num_unknowns: int) -> Score:
    digests = []
    for seen in observations:
        data = (seen.times, seen.finished, seen.mean, seen.winners, seen.trajectory)
        arrays = [np.asarray(part, float) for part in data if part is not None]
        digests.append(hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest())
    digest = hashlib.sha256(b"".join(sorted(digests))).hexdigest()
    return Score(AKAIKE, digest, np.array([misfit, 2.0 * num_unknowns]))


def idle_parameters(loss: TimesLoss) -> list[str]:
    """The parameters that change no rate on any of the networks, as alpha on a regular graph."""
    parameters = loss.parameters
    vector = parameters.generic_vector()
    model = parameters.model(vector)

    idle = []
    for name, move in zip(parameters.names, np.diag(_PROBE * parameters.width)):
        moved = parameters.model(vector + move)
        if all(_have_same_rates(net, model, moved) for net in loss.setting.nets):
            idle.append(name)
    return idle


def _have_same_rates(
    net: Population | DegreeDistribution, first: AbstractModel, second: AbstractModel
) -> bool:
    def fingerprint(model: AbstractModel) -> np.ndarray:
        if not isinstance(net, DegreeDistribution):
            return np.asarray(rates_of(net, model).log_rate)
        # Degrees alone have no arcs, so what the theory makes of the rates stands in for them.
        return np.append(hmf.conserved_weights(net, model), np.log(hmf.effective_size(net, model)))

    return np.allclose(fingerprint(first), fingerprint(second), rtol=0, atol=_SAME_LOG_RATE)


def _label(seen: Observation) -> str:
    return seen.name or f"{float(seen.net.num_nodes):,.0f} nodes"
