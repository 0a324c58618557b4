"""What a model must supply, and what more it may say about its rates.

The built-in models are in `models` and `generalized`. `shortcuts` holds a user's model to what it
says.
"""

import abc
from typing import ClassVar, TypeGuard, TypeVar

import equinox as eqx

from .._base.checks import renewed
from .._network.degrees import DegreeDistribution
from .._pickles import public
from .arcs import Arcs, ByArc, ByNode
from .description import described
from .factors import MeanField

M = TypeVar("M", bound="AbstractModel")

# The optional members, each of which states a fact about one particular `log_rates`.
_SHORTCUTS = ("unit_rates", "impartial", "log_conserved", "mean_field")


@public
class AbstractModel(eqx.Module):
    """Who copies whom, and how often: the base class of every model.

    A model gives `c[i,j]`, the rate at which node i copies node j. Each arc fires as a Poisson
    process, and the unit of time is one sweep. Rates are handled as logarithms throughout, because
    powers of the degree overflow float32.

    A new model must supply only `log_rates`. It is an Equinox module, and its float fields are the
    parameters that `jit`, `vmap`, `grad` and `fit` see.

    The other four members are optional. `mean_field` opens up `jaxvoter.hmf` and annealed networks.
    `unit_rates`, `impartial` and `log_conserved` only save time, and are checked against the rates
    unless those are traced. All four describe one `log_rates`, so a subclass that replaces that
    method does not inherit them. If one still holds, state it again, as in
    `mean_field = jv.Voter.mean_field`.

    Attributes:
        unit_rates: Whether the rates of every node that copies anybody sum to 1.
        impartial: Whether, on a network without weights, a node copies each of its neighbours
            equally often.

    Example:
        Nodes prefer the neighbours whose number is in the same half as their own.

        ```python
        import jax.numpy as jnp


        class Homophily(jv.AbstractModel):
            strength: float

            def log_rates(self, arcs):
                alike = arcs.copier // 17 == arcs.source // 17
                return arcs.log_shares(jnp.where(alike, self.strength, 0.0))


        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, Homophily(2.0), jv.Seeds([0]))
        ```
    """

    unit_rates: ClassVar[bool] = False
    impartial: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: object) -> None:
        """Resets each inherited shortcut that was stated for other rates than those of `cls`."""
        super().__init_subclass__(**kwargs)
        for name in _SHORTCUTS:
            stated_by = next(base for base in cls.__mro__ if name in vars(base))
            stated_for = getattr(stated_by, "log_rates", AbstractModel.log_rates)
            # A base without rates of its own speaks for those of its subclasses.
            if stated_for not in (cls.log_rates, AbstractModel.log_rates):
                setattr(cls, name, vars(AbstractModel)[name])

    @abc.abstractmethod
    def log_rates(self, arcs: Arcs) -> ByArc:
        """The logarithm of the rate at which each arc's copier copies its source.

        Args:
            arcs: The network's arcs, with the sums over them that rates are made of.

        Returns:
            `log c[i,j]` for each arc, where i is `arcs.copier` and j is `arcs.source`. Rates are
            per sweep, and a rate of zero is `-inf`.
        """

    def log_conserved(self, arcs: Arcs) -> ByNode | None:
        """A closed form for the conserved weights, which spares a linear solve.

        The weights z must satisfy `z_i c[i,j] = z_j c[j,i]` on every edge. Scaled to sum to 1, z_i
        is then the chance that the opinion of node i wins.

        Args:
            arcs: The arcs of an undirected network. Directed ones do not use this method.

        Returns:
            `log z_i` for each node, up to a constant, or None if no such weights are known.
        """
        return None

    def mean_field(self, classes: DegreeDistribution) -> MeanField | None:
        """The rates between degree classes, if they follow from the degrees alone.

        A node of degree k copies those of degree k' at the rate

            C(k,k') = copier(k) P(k'|k) source(k') pair(k,k')

        where `P(k'|k)` is the chance that a neighbour has degree k'.

        Args:
            classes: The distinct degrees, and the share of the nodes that has each.

        Returns:
            The logarithms of the factors, as a tuple `(copier, source)` or
            `(copier, source, pair)`. The first two have one entry a class, and the last is a matrix
            `[k, k']`. None means that the model needs a real network.
        """
        return None

    def __repr__(self) -> str:
        return described(self)


def has_rates_of(model: AbstractModel, kind: type[M]) -> TypeGuard[M]:
    """Like `isinstance`, but false for a subclass that has replaced the rates."""
    return isinstance(model, kind) and type(model).log_rates is kind.log_rates


def as_model(model: object) -> AbstractModel:
    """A user's `model` argument, checked and made safe to trace in either precision."""
    if isinstance(model, type) and issubclass(model, AbstractModel):
        raise TypeError(f"Pass an instance of the model, as in {model.__name__}(...).")
    if hasattr(model, "probabilities"):
        raise TypeError(
            f"{model!r:.60} is a rule and not a model. Give it as rule=, beside a model such as "
            "Voter()."
        )
    if not isinstance(model, AbstractModel):
        raise TypeError(f"Expected a model such as Voter() or Fitness(1.0), not {model!r:.60}.")
    return renewed(model)
