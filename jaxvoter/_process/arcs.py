"""A network as a model sees it: its arcs, and the sums over them that rates are made of."""

from collections.abc import Callable
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from .._base.arrays import floats, gather, group_shares, logsumexp, namespace, padded, safe_log
from .._base.checks import choice, is_concrete
from .._base.types import RealLike, Values
from .._network.adjacency import Adjacency
from .._pickles import public

ByArc = Float[Values, " arcs"]
ByNode = Float[Values, " nodes"]


@public
class Arcs:
    """Arc a is the chance for node `copier[a]` to copy node `source[a]`, as in `Network.arcs`.

    An undirected edge gives two arcs. The methods work in logarithms, since powers of the degree
    overflow float32. The arrays are NumPy's, unless the network is traced.
    """

    def __init__(self, adjacency: Adjacency, decoy: bool = False) -> None:
        """A trace hides where the padding begins. With `decoy`, it then shows other values."""
        self._adjacency, self._decoy = adjacency, decoy
        self._used = slice(None)
        if is_concrete(adjacency.indptr):
            self._used = slice(int(adjacency.indptr[-1]))
        self._ends = adjacency.copier[self._used], adjacency.source[self._used]

    @property
    def copier(self) -> Int[Values, " arcs"]:
        return self._shown(self._ends[0], 0)

    @property
    def source(self) -> Int[Values, " arcs"]:
        return self._shown(self._ends[1], 0)

    @property
    def weight(self) -> ByArc:
        """w, which is 1 on a network without weights."""
        weight = self._adjacency.weight
        return self._shown(
            floats((self._adjacency.present if weight is None else weight)[self._used]), 7
        )

    @cached_property
    def degrees(self) -> ByNode:
        """k, the number of nodes that each can copy."""
        degrees = floats(self._adjacency.degrees)
        return jnp.where(self._adjacency.real, degrees, 7) if self._decoy else degrees

    @property
    def num_nodes(self) -> int | Values:
        return self._adjacency.count

    def log_power(self, exponent: RealLike) -> ByNode:
        """log k^exponent, with 0^0 = 1."""
        exponent, k = floats(exponent), self.degrees
        xp = namespace(exponent, k)
        at_zero = xp.where(exponent == 0, 0, xp.where(exponent > 0, -np.inf, np.inf))
        return xp.where(k > 0, exponent * safe_log(k + floats(k == 0)), at_zero)

    def log_shares(self, logs: ByArc | None = None, *, by: str | None = "copier") -> ByArc:
        """The log of each arc's share of w exp(`logs`), among the arcs of its "copier", of its
        "source", or (None) of the network. With no arguments this is the voter rate."""
        choice(by, "by", ("copier", "source", None))
        if by is not None and logs is None and self._adjacency.weight is None:
            return gather(-self._log_counts(by), self._ends[by == "source"])
        terms, size = self._log_terms(logs), self._adjacency.size
        if by is None:
            totals = logsumexp(terms)
        else:
            group = self._ends[by == "source"]
            totals = gather(group_shares(terms, group, size)[1], group)
        return namespace(terms).where(terms == -np.inf, -np.inf, terms - totals)

    def log_strengths(self, logs: ByArc | None = None) -> ByNode:
        """The log of the sum of w exp(`logs`) over each copier's arcs."""
        if logs is None and self._adjacency.weight is None:
            return self._log_counts("copier")
        return group_shares(self._log_terms(logs), self._ends[0], self._adjacency.size)[1]

    def log_mean(self, logs: ByNode) -> Float[Values, ""]:
        """The log of the mean of exp(`logs`) over the nodes, less any infinite ones with k = 0."""
        counted = ((self.degrees > 0) | ((logs := floats(logs)) < np.inf)) & self._adjacency.real
        kept = namespace(counted, logs).where(counted, logs, -np.inf)
        return logsumexp(kept) - safe_log(counted.sum())

    def per_arc(self, values: Values, name: str = "values") -> ByArc:
        """One value an arc, from a matrix [copier, source] or a list in the order of `net.arcs`."""
        values, size, slots = floats(values), self._adjacency.size, len(self.copier)
        xp = namespace(values, self._ends)
        if values.shape == (size, size):
            return xp.asarray(values)[self._ends]
        if values.shape != (slots if is_concrete(self._ends) else min(values.size, slots),):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one value for each of the {slots} arcs in "
                f"net.arcs, or a {size} x {size} matrix indexed [copier, source]."
            )
        # NaN marks the arcs that a traced network has and `values` lacks.
        return xp.pad(values, (0, slots - values.size), constant_values=np.nan)

    def _shown(self, values: Values, decoy: int) -> Values:
        return jnp.where(self._ends[0] == self._ends[1], decoy, values) if self._decoy else values

    def _log_terms(self, logs: ByArc | None) -> ByArc:
        weight = self._adjacency.weight
        terms = safe_log((self._adjacency.present if weight is None else weight)[self._used])
        if logs is None:
            return terms
        return namespace(terms, logs).where(terms == -np.inf, -np.inf, terms + floats(logs))

    def _log_counts(self, by: str) -> ByNode:
        if by == "copier":
            return safe_log(self._adjacency.degrees)
        if is_concrete(self._ends):
            return safe_log(np.bincount(self._ends[1], minlength=self._adjacency.size))
        return group_shares(self._log_terms(None), self._ends[1], self._adjacency.size)[1]


def padded_rates(log_rates: Callable[[Arcs], ByArc], adjacency: Adjacency) -> ByArc:
    """A model's rates on all the slots of `adjacency`: -inf on padding and on zero weights."""
    arcs = Arcs(adjacency)
    logs, length = floats(log_rates(arcs)), len(arcs.copier)
    if logs.shape not in ((), (length,)):
        raise ValueError(
            f"log_rates returned shape {logs.shape}, but must give one value for each of the "
            f"{length} arcs. Index values of the nodes by arcs.copier or arcs.source."
        )
    xp = namespace(logs, adjacency)
    if not is_concrete(adjacency.indptr):  # rates that depend on the padding are not to be run
        other = lax.stop_gradient(floats(log_rates(Arcs(adjacency, decoy=True))))
        logs = jnp.where(jnp.isclose(logs, other, 1e-5, 1e-5), logs, jnp.nan)
    logs = padded(xp.broadcast_to(logs, (length,)), len(adjacency.copier))
    if xp is np and adjacency.weight is None:
        logs[length:] = -np.inf
        return logs
    return xp.where(adjacency.present, logs, -np.inf)
