"""`fit`: from observations to every parameter value that explains them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import chdtrc, chdtri

from .._checks import count, warn
from .._engine.driver import progress_bar
from .._models import AbstractModel
from .._precision import float64
from .._results import Estimate
from .loss import Loss, Terms, as_observations
from .observation import Observation
from .predict import Predictor, explaining, has_effect
from .result import FitResult, Solution
from .sampling import Sampler
from .search import Z95, Landscape, Optimum, promising, survey_points
from .summary import reweighted

_RULED_OUT = chdtri(1, 0.01) / 2  # this much more loss than the best optimum
_POOR_FIT = 0.001
_UNIT_REACH = 60.0  # of the log of the time unit
_REFINEMENTS = 2


def fit(
    model: AbstractModel,
    observations: Sequence[Observation],
    *,
    key: Any = None,
    using: str | None = None,
    fixed: Iterable[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    time_unit: float | str = 1.0,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    effort: float = 1.0,
    progress: bool | None = None,
) -> FitResult:
    """Fit the float arrays in `model` to observations, searching the whole of their bounds.

    Args:
        model: Gives the form to fit, and the values of the `fixed` parameters.
        observations: A list of `Observation`.
        key: A JAX key or integer seed, for `using="simulation"`.
        using: "simulation" (the default for networks), "pair" or "hmf".
        fixed: Names of parameters to hold at their values in `model`.
        bounds: `{name: (low, high)}`. The defaults are ±3 for alpha, ±2 for theta, and
            2 either side of the starting value for others.
        time_unit: The length of a sweep in the data's unit, or "fit" if it is unknown.
        optimizer: An optax optimiser, in place of L-BFGS.
        steps: The most steps that `optimizer` takes from each starting point.
        effort: Scales the budget of simulated events. Their error is part of the intervals.
        progress: Show a bar. By default it appears on long fits in a terminal or notebook.
    """
    observations = as_observations(observations)
    timed = [seen for seen in observations if seen.times is not None or seen.mean is not None]
    if time_unit == "fit" and not timed:
        raise ValueError('time_unit="fit" needs some consensus times.')
    if time_unit != "fit" and (isinstance(time_unit, str) or not 0 < time_unit < np.inf):
        raise ValueError(f'time_unit must be a positive number or "fit", not {time_unit!r}.')
    samplers: list[Sampler] = []
    options: dict[str, Any] = {
        "key": key,
        "using": using,
        "fixed": fixed,
        "bounds": bounds,
        "effort": effort,
    }
    loss = Loss(model, observations, progress=progress, _samplers=samplers, **options)
    search = _Search(loss, time_unit, optimizer, count(steps, "steps"), progress)
    optima = search.optima()
    if any(seen.trajectory is not None for seen in observations):
        search.calibrate_paths(observations, optima[0].vector)
        optima = search.optima()
    for done in range(_REFINEMENTS if samplers and timed else 0):
        leading = optima[:3]
        centres = np.array([optimum.vector[: search.size] for optimum in leading])
        if done and samplers[0].is_precise(search.loss._surrogates or (), centres):
            break
        refined = samplers[0].refine(search.around(leading), len(leading))
        search.loss = eqx.tree_at(lambda loss: loss._surrogates, search.loss, refined)
        optima = search.optima()
    names = tuple(seen.name or f"{float(seen.net.num_nodes):,.0f} nodes" for seen in timed)
    result = search.conclude(optima, names)
    if not (result.identifiable and result.reproduces_data and result.converged):
        warn(" ".join(result.notes))
    return result


@eqx.filter_jit
def _evaluate(loss: Loss, vector: Any) -> tuple[Terms, jax.Array]:
    def total(vector: jax.Array) -> tuple[jax.Array, Terms]:
        terms = loss._terms(vector[:-1], vector[-1])
        return terms.loss, terms

    gradient, terms = jax.grad(total, has_aux=True)(vector)
    return terms, gradient


@eqx.filter_jit
def _path(loss: Loss, vector: Any, i: int) -> jax.Array:
    predictor = Predictor(loss._setting, loss._parameters.model(vector[:-1]))
    return predictor.path(i, loss._summaries[i].path.shares, jnp.exp(vector[-1]))  # type: ignore[union-attr]


class _Search:
    """Works on the free parameters, followed by the log of the time unit if that is fitted."""

    def __init__(
        self, loss: Loss, unit: Any, optimizer: Any, steps: int, progress: bool | None
    ) -> None:
        self.loss, self.optimizer, self.steps, self.progress = loss, optimizer, steps, progress
        self.parameters = loss._parameters
        self.size = len(self.parameters.names)
        self.known_unit = np.zeros(0) if unit == "fit" else np.log([float(unit)])
        reach = [_UNIT_REACH] * (unit == "fit")
        low, high = (
            np.append(self.parameters.low, np.negative(reach)),
            np.append(self.parameters.high, reach),
        )
        self.landscape = Landscape(self._value_and_grad, low, high)

    def _terms(self, vector: np.ndarray) -> tuple[Terms, np.ndarray]:
        with float64(), explaining(self._model(vector)):
            return jax.device_get(_evaluate(self.loss, np.append(vector, self.known_unit)))

    def _model(self, vector: np.ndarray) -> AbstractModel:
        return self.parameters.model(vector[: self.size])

    def _value_and_grad(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        terms, gradient = self._terms(vector)
        if not np.all(np.isfinite(np.append(gradient, terms.loss))):
            raise ValueError(
                f"The loss is not finite at {self._model(vector)!r}. Narrow the bounds."
            )
        return float(terms.loss), gradient[: len(vector)]

    def _with_unit(self, point: np.ndarray) -> np.ndarray:
        """`point`, followed by the time unit that suits it best if that is fitted."""
        if self.known_unit.size:
            return point
        # From a tiny unit no run looks cut off, so the first shift has the right size.
        vector = np.append(point, -_UNIT_REACH / 2)
        for _ in range(8):
            vector[-1] += (shift := float(self._terms(vector)[0].shift))
            if abs(shift) < 1e-3:
                break
        return vector

    def optima(self) -> list[Optimum]:
        """The optima that the data do not rule out, best first."""
        points = survey_points(self.parameters.low, self.parameters.high)
        vectors, terms = [], []
        with progress_bar(len(points), "point", self.progress) as bar:
            for point in points:
                vectors.append(self._with_unit(point))
                terms.append(self._terms(vectors[-1])[0])
                bar.update()
        losses = np.array([term.loss for term in terms])
        self.scan = (points, losses, np.array([term.predicted for term in terms]))
        places = promising(points, np.nan_to_num(losses, nan=-np.inf))
        starts = [vectors[i] for i in places]
        if (
            self.size == 1
        ):  # two optima can share a cell of the scan, either side of a turning point
            starts += [vectors[i] for i in (places[0] - 1, places[0] + 1) if 0 <= i < len(points)]
        else:
            starts.append(
                self._with_unit(
                    np.clip(
                        self.parameters.vector(self.parameters.template),
                        self.parameters.low,
                        self.parameters.high,
                    ).astype(float)
                )
            )
        with float64():
            found = list(map(self._descender(), starts))
        least = min(optimum.loss for optimum in found)
        return self.landscape.distinct([one for one in found if one.loss <= least + _RULED_OUT])

    def _descender(self) -> Any:
        if self.optimizer is None:
            return self.landscape.descend
        optimizer = optax.with_extra_args_support(self.optimizer)

        def objective(vector: jax.Array) -> jax.Array:
            whole = jnp.append(vector, self.known_unit)
            return self.loss._terms(whole[:-1], whole[-1]).loss

        @jax.jit
        def step(vector: jax.Array, state: Any) -> tuple[Any, Any]:
            value, grad = jax.value_and_grad(objective)(vector)
            updates, state = optimizer.update(
                grad, state, vector, value=value, grad=grad, value_fn=objective
            )
            return optax.apply_updates(vector, updates), state

        return lambda start: self.landscape.follow(
            start, step, optimizer.init(jnp.asarray(start)), self.steps
        )

    def around(self, optima: list[Optimum]) -> np.ndarray:
        """Each optimum, and points about a standard error and a half to each side of it."""
        points, width = [], self.parameters.high - self.parameters.low
        for optimum in optima:
            errors = self.landscape.curvature_errors(optimum.vector)[: self.size]
            offsets = np.diag(np.clip(1.5 * errors, width / 200, width / 10))
            points += list(optimum.vector[: self.size] + np.vstack([0 * width, offsets, -offsets]))
        return np.array(points)

    def calibrate_paths(self, observations: list[Observation], vector: np.ndarray) -> None:
        whole, summaries = np.append(vector, self.known_unit), list(self.loss._summaries)
        for i, seen in enumerate(observations):
            if seen.trajectory is not None and (path := summaries[i].path) is not None:
                with float64():
                    nudged = [
                        np.asarray(_path(self.loss, whole + step, i))
                        for step in 1e-3 * np.eye(len(whole))[: len(vector)]
                    ]
                    slopes = (np.array(nudged) - np.asarray(_path(self.loss, whole, i))) / 1e-3
                summaries[i] = summaries[i]._replace(path=reweighted(path, seen.trajectory, slopes))
        self.loss = eqx.tree_at(lambda loss: loss._summaries, self.loss, tuple(summaries))

    def conclude(self, optima: list[Optimum], labels: tuple[str, ...]) -> FitResult:
        summaries, names = self.loss._summaries, self.parameters.names
        freedom = sum(summary.constraints for summary in summaries) - len(optima[0].vector)
        best = self._solution(optima[0], freedom, idle := self._idle())
        unknown = [name for name in names if np.isinf(best.stderr[name])]
        notes = []
        if idle:
            notes.append(
                f"{', '.join(idle)} is not identifiable: it changes no rate on these networks (are they regular?)."
            )
        elif unknown:
            cause = (
                "there are more unknowns than measured quantities"
                if freedom < 0
                else "every value within the bounds fits"
            )
            notes.append(
                f"{', '.join(unknown)} is not identifiable: {cause}. Add networks, or initial states that favour hubs."
            )
        if best.p_value < _POOR_FIT:
            notes.append(
                "No value within the bounds reproduces the data, so the estimate and its interval mean little. Check the model, the time unit and the bounds."
            )
        others = (
            () if unknown else tuple(self._solution(other, freedom, idle) for other in optima[1:])
        )
        if others:
            notes.append(
                "The data do not tell these solutions apart. Add networks, or initial states that favour hubs."
            )
        for name, low, high in zip(names, self.parameters.low, self.parameters.high):
            if name not in unknown and {low, high} & set(best.interval[name]):
                notes.append(
                    f"The interval of {name} is cut short by its bounds, {low:g} to {high:g}."
                )
        if not best.converged:
            notes.append("The optimiser did not converge: give it more steps, or use the default.")
        times = [summary.times for summary in summaries if summary.times is not None]
        means = np.array([t.mean for t in times])
        return FitResult(
            best=best,
            alternatives=others,
            identifiable=not unknown,
            reproduces_data=best.p_value >= _POOR_FIT,
            degrees_of_freedom=max(freedom, 0),
            observed=Estimate(means, means * np.sqrt(np.expm1([t.variance for t in times]))),
            predicted=np.exp(self._terms(optima[0].vector)[0].predicted),
            loss=self.loss,
            _scan=self.scan,
            using=self.loss._setting.using,
            notes=tuple(notes),
            _names=labels,
        )

    def _idle(self) -> list[str]:
        """The parameters that change no rate at all."""
        low, high = self.parameters.low, self.parameters.high
        base = low + 0.37 * (high - low)
        moved = (self._model(base + step) for step in np.diag((high - low) / 4))
        effects = (has_effect(self.loss._setting, self._model(base), model) for model in moved)
        return [name for name, effect in zip(self.parameters.names, effects) if not effect]

    def _solution(self, optimum: Optimum, freedom: float, idle: list[str]) -> Solution:
        vector, limits = optimum.vector, np.c_[self.landscape.low, self.landscape.high]
        names = [*self.parameters.names, "time_unit"][: len(vector)]
        with float64():
            edges = limits.copy() if freedom < 0 else self.landscape.intervals(optimum)
        edges[[name in idle for name in names]] = limits[[name in idle for name in names]]
        closed, reach = edges != limits, np.abs(edges - vector[:, None])
        # An edge at a bound says only that the error is at least that large.
        errors = np.where(closed.all(axis=1), reach.mean(axis=1), reach.max(axis=1)) / Z95
        errors[~closed.any(axis=1)] = np.inf
        values, unit = vector.copy(), float(np.exp(np.append(vector, self.known_unit)[-1]))
        if not self.known_unit.size:
            values[-1], errors[-1] = unit, unit * errors[-1]
            edges[-1] = np.where(closed[-1], np.exp(edges[-1]), (0, np.inf))
        misfit = float(self._terms(vector)[0].misfit)
        return Solution(
            model=self._model(vector),
            value=dict(zip(names, values.tolist())),
            stderr=dict(zip(names, errors.tolist())),
            interval={name: (low, high) for name, (low, high) in zip(names, edges.tolist())},
            time_unit=unit,
            converged=bool(optimum.converged),
            misfit=misfit,
            p_value=float(chdtrc(max(freedom, 1), misfit)),
        )
