"""The models. Each gives c[i,j], the rate at which node i copies node j.

Rates are handled as logarithms throughout, because k^alpha overflows float32.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeGuard, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import floats, gather, log_softmax, logsumexp, namespace, safe_log
from .._base.checks import float_type, is_concrete, real, renewed
from .._base.types import MatrixLike, RealLike, RealsLike, Values
from .._network.degrees import DegreeDistribution, check_dense
from .._pickles import public
from .arcs import Arcs, ByArc, ByNode

M = TypeVar("M", bound="AbstractModel")
OfDegree = Callable[[Values], RealLike]
OfTwoDegrees = Callable[[Values, Values], RealLike]
_SHORTCUTS = ("unit_rates", "impartial", "log_conserved", "mean_field")
CLAIM_TOLERANCE = 1e-3  # of a log rate: far above the rounding of a model written in float32


class MeanField(NamedTuple):
    """Logs of the factors in C(k,k') = copier(k) P(k'|k) source(k') pair(k,k')."""

    copier: Values
    source: Values
    pair: Values | None = None


@public
class AbstractModel(eqx.Module):
    """Who copies whom, and how often. A new model needs only `log_rates`.

    Its float fields are the parameters that `jit`, `vmap`, `grad` and `fit` see. The other
    members are optional: `mean_field` opens up `jaxvoter.hmf`, and the rest only save time.
    They describe one `log_rates`, so a subclass that replaces that method does not inherit them.

    Attributes:
        unit_rates: Every node with a neighbour updates at rate 1.
        impartial: Without weights, a node copies each of its neighbours equally often.
    """

    unit_rates: ClassVar[bool] = False
    impartial: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        for name in _SHORTCUTS:
            owner = next(base for base in cls.__mro__ if name in vars(base))
            owners_rates = getattr(owner, "log_rates", AbstractModel.log_rates)
            # A base without rates of its own speaks for those of its subclasses.
            if owners_rates not in (cls.log_rates, AbstractModel.log_rates):
                setattr(cls, name, vars(AbstractModel)[name])

    @abc.abstractmethod
    def log_rates(self, arcs: Arcs) -> ByArc:
        """log c[i,j] for each arc, where i is `arcs.copier` and j is `arcs.source`."""

    def log_conserved(self, arcs: Arcs) -> ByNode | None:
        """Logs of weights with z_i c[i,j] = z_j c[j,i] on an undirected network, if known."""
        return None

    def mean_field(self, classes: DegreeDistribution) -> MeanField | None:
        """The rates between degree classes, if they follow from the degrees alone."""
        return None

    def __repr__(self) -> str:
        return described(self)


@public
class Voter(AbstractModel):
    """Each node, at rate 1, copies a neighbour: c[i,j] = w_ij / sum_l w_il."""

    unit_rates = impartial = True

    def log_rates(self, arcs: Arcs) -> ByArc:
        return arcs.log_shares()

    def log_conserved(self, arcs: Arcs) -> ByNode:
        return arcs.log_strengths()

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        flat = np.zeros(classes.degrees.shape)
        return MeanField(flat, flat)


@public
class Moran(AbstractModel):
    """Each node, at rate 1, invades one that listens to it: c[i,j] = w_ij / sum_l w_lj."""

    def log_rates(self, arcs: Arcs) -> ByArc:
        return arcs.log_shares(by="source")

    def log_conserved(self, arcs: Arcs) -> ByNode:
        return -arcs.log_strengths()

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        return MeanField(safe_log(classes.degrees), -safe_log(classes.degrees))


@public
class LinkUpdate(AbstractModel):
    """Arcs fire N times a sweep in all: c[i,j] = N w_ij / (the sum of w over all arcs)."""

    impartial = True

    def log_rates(self, arcs: Arcs) -> ByArc:
        return arcs.log_shares(by=None) + safe_log(arcs.num_nodes)

    def log_conserved(self, arcs: Arcs) -> ByNode:
        return 0 * arcs.degrees

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        return Fitness(1.0).mean_field(classes)


@public
class Fitness(AbstractModel):
    """The voter rate times k_i^alpha / mean(k^alpha).

    For alpha < 0, nodes that have no neighbour to copy are left out of the mean.
    """

    alpha: Values
    impartial = True

    def __init__(self, alpha: RealLike) -> None:
        self.alpha = real(alpha, "alpha")

    def log_rates(self, arcs: Arcs) -> ByArc:
        return _scaled_voter(arcs, arcs.log_power(self.alpha))

    def log_conserved(self, arcs: Arcs) -> ByNode:
        return arcs.log_strengths() - arcs.log_power(self.alpha)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        fitness = floats(self.alpha) * safe_log(classes.degrees)
        return MeanField(fitness - log_mean(classes, fitness), np.zeros(fitness.shape))


@public
class Weighted(AbstractModel):
    """The voter model with weights w_ij (k_i k_j)^theta, normalised on each node's neighbours."""

    theta: Values
    unit_rates = True

    def __init__(self, theta: RealLike) -> None:
        self.theta = real(theta, "theta")

    def log_rates(self, arcs: Arcs) -> ByArc:
        return arcs.log_shares(gather(arcs.log_power(self.theta), arcs.source))

    def log_conserved(self, arcs: Arcs) -> ByNode:
        appeal = arcs.log_power(self.theta)
        return appeal + arcs.log_strengths(gather(appeal, arcs.source))

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        log_k, theta = safe_log(classes.degrees), floats(self.theta)
        scale = log_mean(classes, log_k) - log_mean(classes, (1 + theta) * log_k)
        return MeanField(np.zeros(log_k.shape), theta * log_k + scale)


@public
class Generalized(AbstractModel):
    """The voter rate times f(k_i)/mean(f) a(k_i) b(k_j) s(k_i, k_j); each defaults to 1.

    The functions take arrays of degrees as floats. To give one parameters that `jit`, `vmap`,
    `grad` and `fit` can see, make it an Equinox module or a `jax.tree_util.Partial`.
    """

    f: OfDegree | None
    a: OfDegree | None
    b: OfDegree | None
    s: OfTwoDegrees | None

    def __init__(
        self,
        *,
        f: OfDegree | None = None,
        a: OfDegree | None = None,
        b: OfDegree | None = None,
        s: OfTwoDegrees | None = None,
    ) -> None:
        self.f, self.a, self.b, self.s = map(_as_pytree, (f, a, b, s), "fabs")

    @property
    def impartial(self) -> bool:  # type: ignore[override]
        return self.b is None and self.s is None

    def _log(self, name: str, *degrees: Values) -> Values:
        shape = np.broadcast_shapes(*(k.shape for k in degrees))
        if (function := getattr(self, name)) is None:
            return np.zeros(shape)
        ks = [namespace(k).broadcast_to(floats(k), shape) for k in degrees]
        try:
            values = floats(function(*ks))
        except (AttributeError, TypeError, IndexError):  # it uses what only JAX's arrays can do
            values = floats(function(*map(jnp.asarray, ks)))
        values = namespace(values).broadcast_to(values, shape)
        if is_concrete(values, ks):
            bad = ~(np.isfinite(values) & (np.asarray(values) >= 0)) & (np.asarray(ks[0]) > 0)
            if bad.any():
                at = ", ".join(f"{np.asarray(k)[bad][0]:g}" for k in ks)
                raise ValueError(
                    f"{name}({at}) is {np.asarray(values)[bad][0]:g}, but a rate must be finite "
                    f"and not negative. If it overflows, rescale {name} or turn on jax_enable_x64."
                )
        return safe_log(values)

    def _log_pair(self, arcs: Arcs) -> ByArc:
        return self._log("s", arcs.degrees[arcs.copier], arcs.degrees[arcs.source])

    def log_rates(self, arcs: Arcs) -> ByArc:
        k = arcs.degrees
        factor = gather(self._log("a", k), arcs.copier) + gather(self._log("b", k), arcs.source)
        return _scaled_voter(arcs, self._log("f", k)) + (factor + self._log_pair(arcs))

    def log_conserved(self, arcs: Arcs) -> ByNode | None:
        k = arcs.degrees
        if self.s is not None:
            pair = self._log_pair(arcs)
            if not is_concrete(pair):
                return None
            mirror = self._log("s", k[arcs.source], k[arcs.copier])
            if not np.allclose(pair, mirror, rtol=0, atol=100 * np.finfo(float_type()).eps):
                return None
        return arcs.log_strengths() + self._log("b", k) - self._log("f", k) - self._log("a", k)

    def mean_field(self, classes: DegreeDistribution) -> MeanField:
        k, pair = classes.degrees, None
        if self.s is not None:
            check_dense(len(k))
            pair = self._log("s", k[:, None], k[None, :])
        fitness = self._log("f", k)
        copier = fitness - log_mean(classes, fitness) + self._log("a", k)
        return MeanField(copier, self._log("b", k), pair)


@public
class PerNode(AbstractModel):
    """The paper's microscopic form: the voter rate times f_i/mean(f) Q(i,j).

    `fitness` has one f_i for each node. `accept` has one Q(i,j) for each arc, in the order
    of `net.arcs`, or is an N x N matrix indexed [copier, source]. Q may exceed 1.
    """

    fitness: Values | None
    accept: Values | None

    def __init__(
        self, *, fitness: RealsLike | None = None, accept: RealsLike | MatrixLike | None = None
    ) -> None:
        self.fitness = None if fitness is None else real(fitness, "fitness", 1)
        self.accept = None if accept is None else real(accept, "accept", None)
        for name, values in (("fitness", self.fitness), ("accept", self.accept)):
            if values is not None and is_concrete(values) and np.any(values < 0):
                at = np.argwhere(values < 0)[0].tolist()
                raise ValueError(f"{name}{at} is negative; a rate must be zero or more.")

    @property
    def impartial(self) -> bool:  # type: ignore[override]
        return self.accept is None

    def node_fitness(self, arcs: Arcs) -> ByNode:
        if self.fitness is None:
            return np.ones(arcs.degrees.shape)
        if self.fitness.shape != arcs.degrees.shape:
            raise ValueError(
                f"fitness has {len(self.fitness)} entries for {len(arcs.degrees)} nodes."
            )
        return floats(self.fitness)

    def log_rates(self, arcs: Arcs) -> ByArc:
        logs = _scaled_voter(arcs, safe_log(self.node_fitness(arcs)))
        return logs if self.accept is None else logs + safe_log(arcs.per_arc(self.accept, "accept"))

    def log_conserved(self, arcs: Arcs) -> ByNode | None:
        if self.accept is not None:
            return None
        return arcs.log_strengths() - safe_log(self.node_fitness(arcs))


def _scaled_voter(arcs: Arcs, fitness: ByNode) -> ByArc:
    """The voter rate times f_i / mean(f), where `fitness` is log f."""
    return arcs.log_shares() + gather(fitness - arcs.log_mean(fitness), arcs.copier)


def class_factors(model: AbstractModel, classes: DegreeDistribution) -> MeanField:
    if (factors := model.mean_field(classes)) is None:
        raise ValueError(
            f"{type(model).__name__} needs a real network: degrees alone do not give its rates."
            " Use jaxvoter.pair, jaxvoter.dual or simulate, or give the class its own mean_field."
        )
    factors = MeanField(*factors)
    if model.unit_rates and has_user_code(model) and is_concrete(classes, factors):
        _check_unit_classes(model, classes, factors)
    return factors


def _check_unit_classes(
    model: AbstractModel, classes: DegreeDistribution, factors: MeanField
) -> None:
    """With `unit_rates`, each class is run at rate 1 whatever the factors say."""
    heard = (log_neighbour_chances(classes) + floats(factors.source))[None, :]
    pair = 0 if factors.pair is None else floats(factors.pair)
    log_rates = floats(factors.copier) + logsumexp(heard + pair, axis=1)
    if np.any(np.abs(log_rates) > CLAIM_TOLERANCE):
        raise ValueError(
            f"{type(model).__name__}.unit_rates does not hold of its mean_field, under which some "
            "degree class does not copy at rate 1. Correct one of them, or set unit_rates = False."
        )


def has_rates_of(model: AbstractModel, kind: type[M]) -> TypeGuard[M]:
    """Like `isinstance`, but false for a subclass that has replaced the rates."""
    return isinstance(model, kind) and type(model).log_rates is kind.log_rates


def has_user_code(model: AbstractModel) -> bool:
    """Whether the rates may depend on more than the model's fields, such as a global variable."""
    return type(model) not in (Voter, Moran, LinkUpdate, Fitness, Weighted, PerNode)


def as_model(model: object) -> AbstractModel:
    if isinstance(model, type) and issubclass(model, AbstractModel):
        raise TypeError(f"Pass an instance of the model, as in {model.__name__}(...).")
    if hasattr(model, "probabilities"):
        raise TypeError(
            f"{model!r:.60} is a rule and not a model. Give it to simulate as rule=, beside a "
            "model such as Voter(). Nonlinear rules cannot be fitted."
        )
    if not isinstance(model, AbstractModel):
        raise TypeError(f"Expected a model such as Voter() or Fitness(1.0), not {model!r:.60}.")
    return renewed(model)


def log_mean(classes: DegreeDistribution, logs: Values) -> Values:
    """The log of the mean of exp(`logs`) over the degree distribution."""
    return logsumexp(classes.log_probabilities + logs)


def log_neighbour_chances(classes: DegreeDistribution) -> Values:
    """log P(k'|k) = log(k' P(k') / <k>), as on an uncorrelated network."""
    return log_softmax(classes.log_probabilities + safe_log(classes.degrees))


def _as_pytree(
    function: Callable[..., RealLike] | None, name: str
) -> Callable[..., RealLike] | None:
    if function is not None and not callable(function):
        raise TypeError(f"{name} must be a function of the degree, such as lambda k: k**2.")
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    bare = function is not None and is_leaf and not isinstance(function, eqx.Module)
    return jax.tree_util.Partial(function) if bare else function


def described(module: eqx.Module) -> str:
    parts = (f"{name}={_brief(v)}" for name, v in vars(module).items() if v is not None)
    return f"{type(module).__name__}({', '.join(parts)})"


def _brief(value: Any) -> str:
    if isinstance(value, jax.tree_util.Partial):
        return getattr(value.func, "__name__", "function")
    if eqx.is_array(value) and is_concrete(value):
        return f"{float(value):g}" if value.ndim == 0 else f"<array {value.shape}>"
    return " ".join(repr(value).split())
