"""`Loss`: one public face for the losses of the several kinds of data.

The formulas are in `times/loss.py`, `surveys/loss.py` and `logs/loss.py`. This module adds them up,
and keeps the outcome in a form that pickles.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.checks import renewed, require, warn
from .._base.types import KeyLike, MatrixLike, RealLike, RealsLike
from .._pickles import public
from .._process.abstract_model import AbstractModel
from .._process.rules import AbstractRule
from .logs.loss import LogLoss
from .observation import Observation, as_observations
from .shared.arguments import Adoption, Arguments, Bounds, Fit, as_names, as_zealots
from .shared.parameters import Parameters
from .shared.unknowns import BEYOND_COPYING, Blocks, Conditions
from .solve.problem import Method, prepare
from .surveys.loss import SurveyLoss
from .times.loss import Terms, TimesLoss
from .times.prepare import Using


class Kinds(NamedTuple):
    """The loss of each kind of data that there is."""

    times: TimesLoss | None
    surveys: SurveyLoss | None = None
    logs: LogLoss | None = None


@public
class Loss(eqx.Module):
    """What `fit` minimises, for use in your own optax loop or sampler.

    Call it with a model, and with a time unit if that is not 1. For surveys and logs it also
    takes the noise, the rule and the other options. `exp(-loss)` is proportional to the likelihood,
    and `jax.grad` and `jax.jit` work on it. To choose between models, use `compare` and not the
    loss.

    A new `Loss` is not quite the `loss` of a `FitResult`:

    - With `using="simulation"` it has simulated evenly over the bounds. That of a fit has also been
      refined around the optima.
    - With "meeting" or "pair" it solves the theory at each call. That of a fit of one parameter
      interpolates the theory.
    - It gives the trajectories of several runs a provisional weight, which a fit replaces.
    - For surveys it treats the answers as independent, and so is too sharp. That of a fit is
      flattened about its optimum to match the errors, and holds the fitted options.
    - For surveys under a rule or adoption it is approximate, and its optimum is biased by some
      percent. That of a fit has been corrected by simulation at the estimate.

    A loss keeps what it has simulated and compiled. If the model's code reads a variable and that
    changes, build a new one.

    Args:
        model: Gives the form to fit, and the values of the `fixed` parameters.
        observations: A list of `Observation`, of one kind or of several.
        key: A JAX key or an integer seed, which `using="simulation"` needs.
        using: What predicts the consensus times: "simulation", "meeting", "pair" or "hmf". The
            default is "simulation", or "hmf" if any observation has only a degree distribution.
        fixed: The names of parameters to hold at their values in `model` or `rule`.
        bounds: `{name: (low, high)}`, with the same defaults as in `fit`.
        noise: For surveys and logs, the rate per sweep at which a node takes a random opinion. This
            and the next five are as in `fit`. Their values serve any call that leaves them out.
        noise_shares: The chance of each opinion in that draw.
        rule: What a node does in place of copying.
        adoption: The factor `[own, other]` on the rate of each copy.
        selection: How many times as fast opinion 1 is copied as opinion 0.
        zealots: The labels of nodes that never change, each with its opinion.
        effort: Scales the budget of simulated events.
        progress: Whether to show a bar while simulating. By default one appears on long runs in a
            terminal or a notebook.

    Raises:
        ValueError: If the observations do not suit `using` or the options.
        TypeError: If `using="simulation"` has no `key`.

    Example:
        ```python
        import jax

        degrees = jv.DegreeDistribution.power_law(1000, 2.5)
        seen = jv.Observation(degrees, mean=400.0, stderr=20.0)
        loss = jv.Loss(jv.Fitness(0.0), [seen])
        slope = jax.grad(loss)(jv.Fitness(0.5)).alpha
        ```
    """

    parameters: Parameters[AbstractModel]
    options: Blocks  # the parameters of each option that is in use
    times: TimesLoss | None
    surveys: SurveyLoss | None
    logs: LogLoss | None
    weight: np.ndarray  # the factor by which a fit has flattened the loss,
    least: np.ndarray  # and the value about which it has done so

    def __init__(
        self,
        model: AbstractModel,
        observations: Sequence[Observation],
        *,
        key: KeyLike | None = None,
        using: Using | None = None,
        fixed: Iterable[str] = (),
        bounds: Bounds | None = None,
        noise: float | Fit = 0.0,
        noise_shares: RealsLike | Fit | None = None,
        rule: AbstractRule | None = None,
        adoption: Adoption | None = None,
        selection: float | Fit | None = None,
        zealots: Mapping[Hashable, Hashable] | None = None,
        effort: float = 1.0,
        progress: bool | None = None,
    ) -> None:
        given = Arguments(
            model=model,
            rule=rule,
            selection=selection,
            adoption=adoption,
            time_unit=1.0,  # each call gives its own
            noise=noise,
            noise_shares=noise_shares,
            zealots=as_zealots(zealots),
            fixed=as_names(fixed),
            bounds=bounds,
        )
        method = Method(key, using, effort, progress)
        problem = prepare(as_observations(observations), given, method, for_search=False)
        for note in problem.notes:
            warn(note)
        kinds = Kinds(problem.times_loss, problem.survey_loss, problem.log_loss)
        vars(self).update(_fields(problem.unknowns.blocks, kinds))

    def __call__(
        self,
        model: AbstractModel,
        time_unit: RealLike = 1.0,
        noise: RealLike | None = None,
        *,
        noise_shares: RealsLike | None = None,
        rule: AbstractRule | None = None,
        adoption: MatrixLike | None = None,
        selection: RealLike | None = None,
    ) -> Array:
        """The loss of a model. An option that is left out has the value that the loss holds.

        Args:
            model: A model of the same form as the one that the loss was built with. Only its free
                parameters are read. Outside their bounds the loss rises steeply.
            time_unit: The length of a sweep in the unit of the data.
            noise: For surveys and logs, the rate at which a node takes a random opinion.
            noise_shares: The chance of each opinion in that draw.
            rule: A rule of the same form as the one that the loss was built with. It is read as
                `model` is.
            adoption: The factor `[own, other]` on the rate of each copy.
            selection: How many times as fast opinion 1 is copied as opinion 0.

        Returns:
            The negative log-likelihood up to a constant, as a scalar.

        Raises:
            ValueError: If `model` or `rule` has another form, if the loss was built without an
                option that is given here, or if a rate is negative.
        """
        numbers = {
            "noise": noise,
            "noise_shares": noise_shares,
            "adoption": adoption,
            "selection": selection,
        }
        for name, value in (numbers | {"rule": rule}).items():
            if value is not None and name not in self.options:
                raise ValueError(
                    f"This loss has no {name}. Build it from surveys or logs, with {name}=."
                )

        values = {name: _rate(value, name) for name, value in numbers.items() if value is not None}
        if rule is not None:
            values["rule"] = self.options["rule"].vector(rule)
        log_unit = jnp.log(jnp.asarray(time_unit, float))
        return _total(renewed(self), self.parameters.vector(model), log_unit, values)

    @property
    def noise(self) -> np.ndarray:
        """The rate of noise that serves a call which gives none."""
        return self.options["noise"].template if "noise" in self.options else np.zeros(())

    def terms(self, vector: Array, log_unit: Array) -> Terms:
        """The loss at a vector of parameters, with what else the same evaluation gives.

        Args:
            vector: The values of the model's free parameters, in the order in which `repr` names
                them.
            log_unit: The logarithm of the time unit.

        Returns:
            The `loss`; the `misfit`, which is roughly chi-squared; the `predicted` log mean time of
            each observation that has times; and the `shift` of `log_unit` that would fit those
            best. Surveys and logs add nothing to the last three.
        """
        zero = jnp.zeros(())
        terms = Terms(zero, misfit=zero, predicted=jnp.zeros(0), shift=zero)
        if self.times is not None:
            terms = self.times.terms(vector, log_unit)
        if self.surveys is None and self.logs is None:
            return terms
        return terms._replace(loss=_total(renewed(self), vector, log_unit, {}))

    def __repr__(self) -> str:
        names = [
            name for block in (self.parameters, *self.options.values()) for name in block.names
        ]
        return f"Loss({', '.join(names)}; using={forward_models(self)!r})"


def fitted_loss(blocks: Blocks, kinds: Kinds, weight: float = 1.0, least: float = 0.0) -> Loss:
    """The `Loss` that stands for those which a fit has prepared and refined."""
    loss = object.__new__(Loss)  # its constructor would prepare everything again
    flattening = {"weight": np.asarray(weight), "least": np.asarray(least)}
    vars(loss).update(_fields(blocks, kinds) | flattening)
    return loss


def forward_models(loss: Loss) -> str:
    """What predicts each kind of data, in words."""
    names = [] if loss.times is None else [loss.times.setting.using]
    if loss.surveys is not None:
        only_copies = loss.options.keys().isdisjoint(BEYOND_COPYING)
        names.append("mean states" if only_copies else "simulation")
    if loss.logs is not None:
        names.append("likelihood")
    return " and ".join(names)


def _fields(blocks: Blocks, kinds: Kinds) -> dict[str, object]:
    return {
        "parameters": blocks["model"],
        "options": {
            name: one for name, one in blocks.items() if name not in ("model", "time_unit")
        },
        **kinds._asdict(),
        "weight": np.ones(()),
        "least": np.zeros(()),
    }


def _rate(value: RealLike | RealsLike | MatrixLike, name: str) -> Array:
    rate = jnp.asarray(value, float)
    return require(rate, rate >= 0, f"{name} must not be negative. Clip it, or fit its logarithm.")


@eqx.filter_jit
def _total(loss: Loss, vector: Array, log_unit: Array, values: dict[str, Array]) -> Array:
    """The loss at the model's free parameters. `values` has those of the rule, and the options."""
    total = jnp.zeros(()) if loss.times is None else loss.times(vector, log_unit)
    of_nodes = loss.surveys or loss.logs
    if of_nodes is None:
        return total

    blocks = {"model": loss.parameters, **loss.options}
    fields: dict[str, Any] = {
        name: values.get(name, block.template) for name, block in blocks.items()
    }
    wall = jnp.zeros(())
    for name, free in ({"model": vector} | values).items():
        if name in ("model", "rule"):
            inside = blocks[name].clipped(free)
            fields[name] = blocks[name].model(inside)
            wall += blocks[name].wall(free, inside)

    total += of_nodes(Conditions(**fields, time_unit=jnp.exp(log_unit)))
    return wall + loss.least + loss.weight * (total - loss.least)
