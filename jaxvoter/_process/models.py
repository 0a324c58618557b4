"""The models. Each gives c[i,j], the rate at which node i copies node j.

Rates are handled as logarithms throughout, because k^alpha overflows float32.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from .._base.checks import is_concrete, real, renewed
from .._network.adjacency import Adjacency, safe_log
from .._network.degrees import DegreeDistribution, check_dense
from .formulas import invasion_rates, link_rates, log_power, scaled_voter, voter_rates


class MeanField(NamedTuple):
    """Logs of the factors in C(k,k') = copier(k) P(k'|k) source(k') pair(k,k')."""

    copier: Array
    source: Array
    pair: Array | None = None


class AbstractModel(eqx.Module):
    """A rule for copying. A new model needs only `log_rates`; the rest are shortcuts."""

    # Every node with a neighbour updates at rate 1.
    unit_rates: ClassVar[bool] = False
    # Without weights, a node copies each of its neighbours equally often.
    impartial: ClassVar[bool] = False

    @abc.abstractmethod
    def log_rates(self, arcs: Adjacency) -> Array:
        """log c[i,j] for each arc, and -inf on the padding."""

    def log_conserved(self, arcs: Adjacency) -> Array | None:
        """Logs of weights with z_i c[i,j] = z_j c[j,i] on an undirected network, if known."""
        return None

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        raise ValueError(f"{type(self).__name__} needs a real network, not degrees alone.")

    def hides_tracers(self) -> bool:
        """Whether the rates depend on a traced value that is not one of the model's leaves."""
        return False

    def __repr__(self) -> str:
        parts = (f"{name}={_brief(v)}" for name, v in vars(self).items() if v is not None)
        return f"{type(self).__name__}({', '.join(parts)})"


class Voter(AbstractModel):
    """Each node, at rate 1, copies a neighbour: c[i,j] = w_ij / sum_l w_il."""

    unit_rates = impartial = True

    def log_rates(self, arcs: Adjacency) -> Array:
        return voter_rates(arcs)[0]

    def log_conserved(self, arcs: Adjacency) -> Array:
        return voter_rates(arcs)[1]

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        flat = jnp.zeros(classes.degrees.shape)
        return MeanField(flat, flat)


class Moran(AbstractModel):
    """Each node, at rate 1, invades one that listens to it: c[i,j] = w_ij / sum_l w_lj."""

    def log_rates(self, arcs: Adjacency) -> Array:
        return invasion_rates(arcs)

    def log_conserved(self, arcs: Adjacency) -> Array:
        return -voter_rates(arcs)[1]

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        return MeanField(jnp.log(classes.degrees), -jnp.log(classes.degrees))


class LinkUpdate(AbstractModel):
    """Arcs fire N times a sweep in all: c[i,j] = N w_ij / (the sum of w over all arcs)."""

    impartial = True

    def log_rates(self, arcs: Adjacency) -> Array:
        return link_rates(arcs)

    def log_conserved(self, arcs: Adjacency) -> Array:
        return jnp.zeros(arcs.size)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        return Fitness(1.0).mean_field(classes)


class Fitness(AbstractModel):
    """The voter rate times k_i^alpha / mean(k^alpha).

    For alpha < 0, nodes that have no neighbour to copy are left out of the mean.
    """

    alpha: Array
    impartial = True

    def __init__(self, alpha: Any) -> None:
        self.alpha = real(alpha, "alpha")

    def log_rates(self, arcs: Adjacency) -> Array:
        return scaled_voter(arcs, log_power(arcs.degrees, self.alpha), 0.0)

    def log_conserved(self, arcs: Adjacency) -> Array:
        return voter_rates(arcs)[1] - log_power(arcs.degrees, self.alpha)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        fitness = self.alpha * jnp.log(classes.degrees)
        return MeanField(fitness - log_mean(classes, fitness), jnp.zeros_like(fitness))


class Weighted(AbstractModel):
    """The voter model with weights w_ij (k_i k_j)^theta, normalised on each node's neighbours."""

    theta: Array
    unit_rates = True

    def __init__(self, theta: Any) -> None:
        self.theta = real(theta, "theta")

    def log_rates(self, arcs: Adjacency) -> Array:
        return voter_rates(arcs, log_power(arcs.degrees, self.theta))[0]

    def log_conserved(self, arcs: Adjacency) -> Array:
        appeal = log_power(arcs.degrees, self.theta)
        return appeal + voter_rates(arcs, appeal)[1]

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        log_k = jnp.log(classes.degrees)
        scale = log_mean(classes, log_k) - log_mean(classes, (1 + self.theta) * log_k)
        return MeanField(jnp.zeros_like(log_k), self.theta * log_k + scale)


class Generalized(AbstractModel):
    """The voter rate times f(k_i)/mean(f) a(k_i) b(k_j) s(k_i, k_j); each defaults to 1.

    The functions take arrays of degrees as floats. To give one parameters that `jit`, `vmap`,
    `grad` and `fit` can see, make it an Equinox module or a `jax.tree_util.Partial`.
    """

    f: Callable[..., Any] | None
    a: Callable[..., Any] | None
    b: Callable[..., Any] | None
    s: Callable[..., Any] | None

    def __init__(self, *, f: Any = None, a: Any = None, b: Any = None, s: Any = None) -> None:
        self.f, self.a, self.b, self.s = map(_as_pytree, (f, a, b, s), "fabs")

    @property
    def impartial(self) -> bool:  # type: ignore[override]
        return self.b is None and self.s is None

    def hides_tracers(self) -> bool:
        k = jnp.ones(1)
        calls = ((self.f, [k]), (self.a, [k]), (self.b, [k]), (self.s, [k, k]))
        return not is_concrete([function(*ks) for function, ks in calls if function is not None])

    def _log(self, name: str, *degrees: Any) -> Array:
        shape = np.broadcast_shapes(*(k.shape for k in degrees))
        if (function := getattr(self, name)) is None:
            return jnp.zeros(shape)
        ks = [jnp.broadcast_to(jnp.asarray(k, float), shape) for k in degrees]
        values = jnp.broadcast_to(jnp.asarray(function(*ks), float), shape)
        if is_concrete(values):
            bad = ~(np.isfinite(values) & (np.asarray(values) >= 0)) & (np.asarray(ks[0]) > 0)
            if bad.any():
                at = ", ".join(f"{np.asarray(k)[bad][0]:g}" for k in ks)
                raise ValueError(
                    f"{name}({at}) is {np.asarray(values)[bad][0]:g}, but a rate must be finite "
                    f"and not negative. If it overflows, rescale {name} or turn on jax_enable_x64."
                )
        return safe_log(values)

    def _log_pair(self, arcs: Adjacency) -> Array:
        k = jnp.asarray(arcs.degrees)
        return self._log("s", k[arcs.copier], k[arcs.source])

    def log_rates(self, arcs: Adjacency) -> Array:
        k = arcs.degrees
        factor = self._log("a", k)[arcs.copier] + self._log("b", k)[arcs.source]
        return scaled_voter(arcs, self._log("f", k), factor + self._log_pair(arcs))

    def log_conserved(self, arcs: Adjacency) -> Array | None:
        k = arcs.degrees
        if self.s is not None:
            pair = self._log_pair(arcs)
            if not is_concrete(pair):
                return None
            mirror = self._log("s", k[arcs.source], k[arcs.copier])
            if not np.allclose(pair, mirror, rtol=0, atol=100 * np.finfo(pair.dtype).eps):
                return None
        return voter_rates(arcs)[1] + self._log("b", k) - self._log("f", k) - self._log("a", k)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        k, pair = classes.degrees, None
        if self.s is not None:
            check_dense(len(k))
            pair = self._log("s", k[:, None], k[None, :])
        fitness = self._log("f", k)
        copier = fitness - log_mean(classes, fitness) + self._log("a", k)
        return MeanField(copier, self._log("b", k), pair)


class PerNode(AbstractModel):
    """The paper's microscopic form: the voter rate times f_i/mean(f) Q(i,j).

    `fitness` has one f_i for each node. `accept` has one Q(i,j) for each arc, in the order
    of `net.arcs`, or is an N x N matrix indexed [copier, source]. Q may exceed 1.
    """

    fitness: Array | None
    accept: Array | None

    def __init__(self, *, fitness: Any = None, accept: Any = None) -> None:
        self.fitness = None if fitness is None else real(fitness, "fitness", 1)
        self.accept = None if accept is None else real(accept, "accept", None)
        for name, values in (("fitness", self.fitness), ("accept", self.accept)):
            if values is not None and is_concrete(values) and np.any(values < 0):
                at = np.argwhere(values < 0)[0].tolist()
                raise ValueError(f"{name}{at} is negative; a rate must be zero or more.")

    @property
    def impartial(self) -> bool:  # type: ignore[override]
        return self.accept is None

    def node_fitness(self, arcs: Adjacency) -> Array:
        if self.fitness is None:
            return jnp.ones(arcs.size)
        if self.fitness.shape != (arcs.size,):
            raise ValueError(f"fitness has {len(self.fitness)} entries for {arcs.size} nodes.")
        return jnp.asarray(self.fitness, float)

    def arc_accept(self, arcs: Adjacency) -> Array:
        slots = arcs.source.shape[0]
        if self.accept is None:
            return jnp.ones(slots)
        accept = jnp.asarray(self.accept, float)
        if accept.shape == (arcs.size, arcs.size):
            return accept[arcs.copier, arcs.source]
        used = int(arcs.indptr[-1]) if is_concrete(arcs) else min(accept.size, slots)
        if accept.shape != (used,):
            raise ValueError(
                f"accept has shape {accept.shape}. Give one value for each of the {used} arcs in "
                f"net.arcs, or a {arcs.size} x {arcs.size} matrix indexed [copier, source]."
            )
        # NaN marks the arcs that a traced network has and `accept` lacks.
        return jnp.pad(accept, (0, slots - used), constant_values=jnp.nan)

    def log_rates(self, arcs: Adjacency) -> Array:
        accept = jnp.where(arcs.copier != arcs.source, self.arc_accept(arcs), 1)
        return scaled_voter(arcs, safe_log(self.node_fitness(arcs)), safe_log(accept))

    def log_conserved(self, arcs: Adjacency) -> Array | None:
        if self.accept is not None:
            return None
        return voter_rates(arcs)[1] - safe_log(self.node_fitness(arcs))


def as_model(model: Any) -> AbstractModel:
    if isinstance(model, type) and issubclass(model, AbstractModel):
        raise TypeError(f"Pass an instance of the model, as in {model.__name__}(...).")
    if not isinstance(model, AbstractModel):
        raise TypeError(f"Expected a model such as Voter() or Fitness(1.0), not {model!r:.60}.")
    return renewed(model)


def log_mean(classes: DegreeDistribution, logs: Array) -> Array:
    """The log of the mean of exp(`logs`) over the degree distribution."""
    return logsumexp(jnp.asarray(classes.log_probabilities, float) + logs)


def _as_pytree(function: Any, name: str) -> Callable[..., Any] | None:
    if function is not None and not callable(function):
        raise TypeError(f"{name} must be a function of the degree, such as lambda k: k**2.")
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    bare = function is not None and is_leaf and not isinstance(function, eqx.Module)
    return jax.tree_util.Partial(function) if bare else function


def _brief(value: Any) -> str:
    if isinstance(value, jax.tree_util.Partial):
        return getattr(value.func, "__name__", "function")
    if eqx.is_array(value) and is_concrete(value):
        return f"{float(value):g}" if value.ndim == 0 else f"<array {value.shape}>"
    return " ".join(repr(value).split())
