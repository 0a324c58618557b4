"""The loss of surveys: minus the log of the product of the answers' chances.

Each chance is that of one answer, given the whole of the survey before. Their product is a
composite likelihood, which ignores that neighbours change together. Its optimum is still
consistent, but its curvature does not give the error: see `errors.py`.

Under plain copying the chances are exact, for they obey the closed linear equation of `Flow`. Under
a rule or adoption they come from `approximation.py`, with a correction that a fit has simulated.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.arrays import namespace
from ..._base.checks import renewed
from ..._base.types import Values
from ..._pickles import pickled_part
from ..._process.process import Process
from ..._process.temporal import TemporalProcess
from ..._theory.interval_flow import mean_path
from ..._theory.node_equation import Flow
from ..nodes.dynamics import Zealots, dynamics_of, process_of
from ..shared.setting import Setting
from ..shared.unknowns import Conditions
from .approximation import approximate_chances, graphs_of
from .steps import Steps

LEAST_CHANCE = 1e-6  # about what the solver resolves; it keeps every logarithm finite


@pickled_part
class Correction(NamedTuple):
    """What turns the approximate chances into the true ones at one value of the unknowns.

    Both fields are indexed [node, step, opinion].
    """

    factors: np.ndarray  # on each approximate chance
    missed: np.ndarray  # added for an answer that the approximation all but rules out

    @classmethod
    def between(cls, rough: np.ndarray, true: np.ndarray, least: float) -> "Correction":
        """From the `rough` chances to the `true` ones, which resolve nothing below `least`.

        A factor is better than a sum, since the noise of the replicates then leaves the slopes of
        the log chances alone. But between chances near zero it would be arbitrary, and would make
        an answer that needs noise stay impossible when there is some.
        """
        factors = (true + least) / (rough + least)
        return cls(factors, np.maximum(true - factors * rough, 0))


@pickled_part
class SurveyLoss(eqx.Module):
    """The loss of one or more observations of surveys. Each field has an entry for each stretch.

    Attributes:
        steps: The steps.
        corrections: Those of the approximate chances, or None until a fit has made them.
        zealots: The nodes that never change.
        setting: The networks.
    """

    steps: tuple[Steps, ...]
    corrections: tuple[Correction | None, ...]
    zealots: tuple[Zealots, ...] = eqx.field(static=True)
    setting: Setting = eqx.field(static=True)

    def __call__(self, conditions: Conditions) -> Array:
        total = jnp.zeros(())
        for index, steps in enumerate(self.steps):
            net = renewed(self.setting.nets[index])
            process = process_of(net, self.zealots[index], conditions, steps.num_opinions)
            if conditions.only_copies:
                chances = exact_chances(process, conditions, steps)
            else:
                dynamics = renewed(dynamics_of(process, conditions, steps.spans))
                rough = approximate_chances(graphs_of(net), dynamics, steps.start)
                chances = corrected(floored(rough), self.corrections[index])
            total += total_surprise(chances, steps.second)
        return total


def exact_chances(process: Process, conditions: Conditions, steps: Steps) -> Values:
    """The chance [node, step, opinion] of each second answer, under plain copying."""
    num_nodes, num_steps, num_opinions = steps.start.shape
    assert conditions.noise_shares is not None
    from_noise = conditions.noise_shares[None, None, 1:]

    # The flow carries the excess over what noise gives, in one column for each step and opinion.
    # Opinion 0 needs no column, since the chances add up to 1.
    excess = (steps.start[..., 1:] - from_noise).reshape(num_nodes, -1)
    if isinstance(process, TemporalProcess):
        (later,) = mean_path(process, excess, steps.spans[:1])
    else:
        sweeps = steps.spans.repeat(num_opinions - 1) / conditions.time_unit
        later = Flow(process, rough=True)(excess, sweeps)
    others = later.reshape(num_nodes, num_steps, -1) + from_noise

    xp = namespace(others)
    return floored(xp.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1))


def floored(chances: Values) -> Values:
    """`chances`, with none below `LEAST_CHANCE`."""
    # `maximum` would halve the slope of a chance that is exactly zero, as it is without noise.
    not_negative = namespace(chances).where(chances < 0, 0, chances)
    return (not_negative + LEAST_CHANCE) / (1 + chances.shape[-1] * LEAST_CHANCE)


def corrected(chances: Values, correction: Correction | None) -> Values:
    if correction is None:
        return chances
    weights = chances * correction.factors + correction.missed
    return weights / weights.sum(axis=-1, keepdims=True)


def total_surprise(chances: Values, answers: Values) -> Values:
    """Minus the sum of the logs of the answers' chances. A missing answer adds nothing."""
    xp = namespace(chances, answers)
    opinions = np.arange(chances.shape[-1], dtype=np.int8)
    is_answer = answers[..., None] == opinions[None, None]
    return -xp.where(is_answer, xp.log(chances), 0).sum()
