"""A network as a model sees it: its arcs, and the sums over them that rates are made of."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float, Int

from .._base.checks import choice, is_concrete
from .._base.types import RealLike, Values
from .._network.adjacency import Adjacency, group_shares, safe_log

ByArc = Float[Values, " arcs"]
ByNode = Float[Values, " nodes"]


class Arcs(eqx.Module):
    """Arc a is the chance for node `copier[a]` to copy node `source[a]`, as in `Network.arcs`.

    An undirected edge gives two arcs. The methods work in logarithms, since powers of the degree
    overflow float32.
    """

    _adjacency: Adjacency
    _length: int | None = eqx.field(static=True)  # None if a trace hides it

    @property
    def copier(self) -> Int[Values, " arcs"]:
        return self._visible(self._adjacency.copier)

    @property
    def source(self) -> Int[Values, " arcs"]:
        return self._visible(self._adjacency.source)

    @property
    def weight(self) -> ByArc:
        """w, which is 1 on a network without weights."""
        weight = self._adjacency.weight
        return jnp.ones(len(self.copier)) if weight is None else self._visible(weight).astype(float)

    @property
    def degrees(self) -> ByNode:
        """k, the number of nodes that each can copy."""
        return jnp.asarray(self._adjacency.degrees, float)

    @property
    def num_nodes(self) -> int:
        return self._adjacency.size

    def log_power(self, exponent: RealLike) -> ByNode:
        """log k^exponent, with 0^0 = 1."""
        return _log_power(self._adjacency.degrees, exponent)

    def log_shares(self, logs: ByArc | None = None, *, by: str | None = "copier") -> ByArc:
        """The log of each arc's share of w exp(`logs`), among the arcs of its "copier", of its
        "source", or (None) of the network. With no arguments this is the voter rate."""
        choice(by, "by", ("copier", "source", None))
        return self._visible(_log_shares(self._adjacency, self._padded(logs), by)[0])

    def log_strengths(self, logs: ByArc | None = None) -> ByNode:
        """The log of the sum of w exp(`logs`) over each copier's arcs."""
        return _log_shares(self._adjacency, self._padded(logs), "copier")[1]

    def log_mean(self, logs: ByNode) -> Float[Values, ""]:
        """The log of the mean of exp(`logs`) over the nodes, less any infinite ones with k = 0."""
        return _log_mean(self._adjacency, logs)

    def per_arc(self, values: Values, name: str = "values") -> ByArc:
        """One value an arc, from a matrix [copier, source] or a list in the order of `net.arcs`."""
        values, size, slots = jnp.asarray(values, float), self.num_nodes, len(self.copier)
        if values.shape == (size, size):
            return values[self.copier, self.source]
        if values.shape != (min(values.size, slots) if self._length is None else slots,):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one value for each of the {slots} arcs in "
                f"net.arcs, or a {size} x {size} matrix indexed [copier, source]."
            )
        # NaN marks the arcs that a traced network has and `values` lacks.
        return jnp.pad(values, (0, slots - values.size), constant_values=jnp.nan)

    def _visible(self, padded: Values) -> Values:
        return padded[: self._length]

    def _padded(self, values: Values | None) -> Values | None:
        spare = len(self._adjacency.copier) - len(self.copier)
        return None if values is None else jnp.pad(values, (0, spare))


def arcs_of(adjacency: Adjacency, traced_model: bool) -> Arcs:
    length = int(adjacency.indptr[-1]) if is_concrete(adjacency) else None
    return Arcs(adjacency.opaque() if traced_model else adjacency, length)


def padded_rates(log_rates: Callable[[Arcs], ByArc], arcs: Arcs, adjacency: Adjacency) -> ByArc:
    """A model's rates on all the slots of `adjacency`: -inf on padding and on zero weights."""
    logs, length = jnp.asarray(log_rates(arcs), float), len(arcs.copier)
    if logs.shape not in ((), (length,)):
        raise ValueError(
            f"log_rates returned shape {logs.shape}, but must give one value for each of the "
            f"{length} arcs. Index values of the nodes by arcs.copier or arcs.source."
        )
    logs = jnp.pad(jnp.broadcast_to(logs, (length,)), (0, len(adjacency.copier) - length))
    return jnp.where(adjacency.present, logs, -np.inf)


@jax.jit
def _log_power(degrees: Values, exponent: Values) -> Values:
    at_zero = jnp.where(exponent == 0, 0, jnp.where(exponent > 0, -jnp.inf, jnp.inf))
    logs = exponent * jnp.log(jnp.maximum(degrees, 1).astype(float))
    return jnp.where(degrees > 0, logs, at_zero)


@jax.jit(static_argnums=2)
def _log_shares(arcs: Adjacency, extra: Values | None, by: str | None) -> tuple[Values, Values]:
    """Each arc's log share of its group, and the log of each group's sum."""
    arcs = arcs.opaque()
    if arcs.weight is None:
        logs = jnp.where(arcs.copier != arcs.source, jnp.zeros(()), -jnp.inf)
    else:
        logs = safe_log(jnp.asarray(arcs.weight, float))
    absent = logs == -jnp.inf
    if extra is not None:
        logs = jnp.where(absent, -jnp.inf, logs + extra)
    if by is None:
        total = below = logsumexp(logs)
    elif by == "copier" and extra is None and arcs.weight is None:
        below = (total := safe_log(arcs.degrees.astype(float)))[arcs.copier]
    else:
        below = (total := group_shares(logs, getattr(arcs, by), arcs.size)[1])[getattr(arcs, by)]
    return jnp.where(logs == -jnp.inf, -jnp.inf, logs - below), total


@jax.jit
def _log_mean(arcs: Adjacency, logs: Values) -> Values:
    counted = (arcs.opaque().degrees > 0) | (logs < jnp.inf)
    return logsumexp(jnp.where(counted, logs, -jnp.inf)) - jnp.log(counted.sum(dtype=float))
