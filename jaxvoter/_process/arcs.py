"""A network as a model sees it: its arcs, and the sums over them that rates are made of.

An `Adjacency` pads its arrays with spare arcs. `Arcs` cuts those off where it can, and leaves them
out of every sum where it cannot. `padded_rates` calls a model, and puts the padding back.
"""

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

# What a decoy shows in the padding. Any values will do that differ from the usual ones, which are
# the last node for the ends of an arc, and zero for a weight or a degree.
_DECOY_NODE = 0
_DECOY_NUMBER = 7

# How far rounding may move a log rate between two evaluations, relatively and absolutely.
_DECOY_TOLERANCE = 1e-5


@public
class Arcs:
    """The arcs of a network, as a model's `log_rates` receives them.

    Along arc a, node `copier[a]` may copy node `source[a]`. The arcs are in the order of
    `Network.arcs`, and an undirected edge gives two. The methods work in logarithms, since powers
    of the degree overflow float32. The package builds this object; a model only reads it.

    The arrays are NumPy's unless the network is traced, as an argument of `jit` or `vmap`. They
    then end in spare entries, so sum and average through the methods here, and not through
    `jnp.sum` or `jnp.mean`. Rates that are found to depend on the spare entries become NaN.

    Example:
        ```python
        class HubsConvince(jv.AbstractModel):
            def log_rates(self, arcs):
                log_degrees = arcs.log_power(1.0)
                return arcs.log_shares(log_degrees[arcs.source])


        net = jv.read_network("examples/karate.txt")
        chance = jv.exact.exit_probability(net, HubsConvince(), jv.Seeds([33]))
        ```
    """

    def __init__(self, adjacency: Adjacency, decoy: bool = False) -> None:
        # A decoy shows other values in the padding, to expose a model that reads them.
        self._adjacency = adjacency
        self._decoy = decoy

        # A trace hides where the padding begins, so it cannot be cut off then.
        self._used = slice(None)
        if is_concrete(adjacency.indptr):
            self._used = slice(int(adjacency.indptr[-1]))
        self._copier = adjacency.copier[self._used]
        self._source = adjacency.source[self._used]

    @property
    def copier(self) -> Int[Values, " arcs"]:
        """For each arc, the number of the node that copies: the i of `c[i,j]`."""
        return self._with_decoys(self._copier, _DECOY_NODE)

    @property
    def source(self) -> Int[Values, " arcs"]:
        """For each arc, the number of the node that is copied: the j of `c[i,j]`."""
        return self._with_decoys(self._source, _DECOY_NODE)

    @property
    def weight(self) -> ByArc:
        """For each arc, its weight w, which is 1 on a network without weights."""
        return self._with_decoys(floats(self._true_weights()), _DECOY_NUMBER)

    @cached_property
    def degrees(self) -> ByNode:
        """For each node, the number k of nodes that it can copy, as a float."""
        degrees = floats(self._adjacency.degrees)
        if self._decoy:
            return jnp.where(self._adjacency.real, degrees, _DECOY_NUMBER)
        return degrees

    @property
    def num_nodes(self) -> int | Values:
        """The number of nodes N. In a stack of networks it is traced, and leaves out the spares."""
        return self._adjacency.count

    def log_power(self, exponent: RealLike) -> ByNode:
        """The logarithm of a power of each node's degree.

        Args:
            exponent: The power, which may be traced.

        Returns:
            `log(k^exponent)` for each node. Where k is 0, that is `-inf` for a positive exponent,
            `inf` for a negative one, and 0 for an exponent of 0.
        """
        exponent = floats(exponent)
        degrees = self.degrees
        xp = namespace(exponent, degrees)

        at_zero = xp.where(exponent == 0, 0, xp.where(exponent > 0, -np.inf, np.inf))
        # A degree of 0 is taken as 1, or the unused branch would make the gradient NaN.
        log_degrees = safe_log(degrees + floats(degrees == 0))
        return xp.where(degrees > 0, exponent * log_degrees, at_zero)

    def log_shares(self, logs: ByArc | None = None, *, by: str | None = "copier") -> ByArc:
        """The logarithm of each arc's share of `w exp(logs)` within its group of arcs.

        With no arguments this is the voter's rate, `log(w_ij / sum_l w_il)`.

        Args:
            logs: For each arc, the log of a factor on its weight. None leaves the weights alone.
            by: Which arcs form a group: those of one `"copier"`, those of one `"source"`, or, for
                None, all those of the network.

        Returns:
            One value an arc. It is `-inf` for an arc whose own term is zero.

        Raises:
            ValueError: If `by` is none of those three.
        """
        choice(by, "by", ("copier", "source", None))
        group = self._source if by == "source" else self._copier
        terms_are_equal = logs is None and self._adjacency.weight is None
        if by is not None and terms_are_equal:
            return gather(-self._log_counts(by), group)

        terms = self._log_terms(logs)
        if by is None:
            totals = self._log_total(terms)
        else:
            totals = gather(self._log_sums(terms, group), group)
        # In a group of zeros, the difference of the logs would be NaN.
        return namespace(terms).where(terms == -np.inf, -np.inf, terms - totals)

    def log_strengths(self, logs: ByArc | None = None) -> ByNode:
        """The logarithm of the sum of `w exp(logs)` over the arcs along which each node copies.

        Args:
            logs: For each arc, the log of a factor on its weight. None leaves the weights alone.

        Returns:
            One value a node. It is `-inf` for a node that copies nobody.
        """
        if logs is None and self._adjacency.weight is None:
            return self._log_counts("copier")
        return self._log_sums(self._log_terms(logs), self._copier)

    def log_mean(self, logs: ByNode) -> Float[Values, ""]:
        """The logarithm of the mean of `exp(logs)` over the nodes.

        A node of degree 0 is left out if its value is `inf`, as a negative power of its degree is.

        Args:
            logs: One logarithm a node.

        Returns:
            A single number.
        """
        logs = floats(logs)
        counted = ((self.degrees > 0) | (logs < np.inf)) & self._adjacency.real
        kept = namespace(counted, logs).where(counted, logs, -np.inf)
        return logsumexp(kept) - safe_log(counted.sum())

    def per_arc(self, values: Values, name: str = "values") -> ByArc:
        """Lines up a model's own data with the arcs.

        Args:
            values: An N x N matrix indexed `[copier, source]`, or one value an arc in the order of
                `Network.arcs`. On a temporal network, those are the arcs of its `aggregate()`.
            name: What to call `values` in an error message.

        Returns:
            One float an arc.

        Raises:
            ValueError: If `values` has neither shape.
        """
        values = floats(values)
        size = self._adjacency.size
        slots = len(self.copier)
        xp = namespace(values, self._copier, self._source)
        if values.shape == (size, size):
            return xp.asarray(values)[self._copier, self._source]

        # A traced network may have any number of arcs that its slots can hold.
        length = slots if is_concrete(self._copier, self._source) else min(values.size, slots)
        if values.shape != (length,):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one value for each of the {slots} arcs in "
                f"net.arcs, or a {size} x {size} matrix indexed [copier, source]."
            )
        # NaN marks the arcs that a traced network has and `values` lacks.
        return xp.pad(values, (0, slots - values.size), constant_values=np.nan)

    def _with_decoys(self, values: Values, decoy: int) -> Values:
        if not self._decoy:
            return values
        is_padding = self._copier == self._source
        return jnp.where(is_padding, decoy, values)

    def _true_weights(self) -> Values:
        """Each arc's weight, which is zero in the padding even of a decoy."""
        weight = self._adjacency.weight
        return (self._adjacency.present if weight is None else weight)[self._used]

    def _log_terms(self, logs: ByArc | None) -> ByArc:
        """log(w exp(`logs`)), which is -inf wherever w is zero, whatever `logs` holds there."""
        terms = safe_log(self._true_weights())
        if logs is None:
            return terms
        return namespace(terms, logs).where(terms == -np.inf, -np.inf, terms + floats(logs))

    def _log_total(self, terms: ByArc) -> Values:
        """The log of the sum of exp(`terms`) over the whole network."""
        return logsumexp(terms)

    def _log_sums(self, terms: ByArc, node_of_arc: Values) -> ByNode:
        """For each node, the log of the sum of exp(`terms`) over its arcs."""
        _, log_sums = group_shares(terms, node_of_arc, self._adjacency.size)
        return log_sums

    def _log_counts(self, by: str) -> ByNode:
        """The log of how many arcs have each node as their "copier", or as their "source"."""
        if by == "copier":
            return safe_log(self._adjacency.degrees)
        if is_concrete(self._copier, self._source):
            return safe_log(np.bincount(self._source, minlength=self._adjacency.size))
        return self._log_sums(self._log_terms(None), self._source)


def padded_rates(
    log_rates: Callable[[Arcs], ByArc], adjacency: Adjacency, view: Callable[..., Arcs] = Arcs
) -> ByArc:
    """A model's log rates on all the slots of `adjacency`: -inf on padding and on zero weights.

    `view` takes the arguments of `Arcs`, and makes what the model is shown.
    """
    arcs = view(adjacency)
    logs = floats(log_rates(arcs))
    length = len(arcs.copier)
    if logs.shape not in ((), (length,)):
        raise ValueError(
            f"log_rates returned shape {logs.shape}, but must give one value for each of the "
            f"{length} arcs. Index values of the nodes by arcs.copier or arcs.source."
        )
    xp = namespace(logs, adjacency)

    if not is_concrete(adjacency.indptr):
        # The model saw the padding. A rate that changes with it is wrong, and NaN stops the run.
        decoy_logs = lax.stop_gradient(floats(log_rates(view(adjacency, decoy=True))))
        unmoved = jnp.isclose(logs, decoy_logs, rtol=_DECOY_TOLERANCE, atol=_DECOY_TOLERANCE)
        logs = jnp.where(unmoved, logs, jnp.nan)

    logs = padded(xp.broadcast_to(logs, (length,)), len(adjacency.copier))
    if xp is np and adjacency.weight is None:
        # Only the padding is absent, and writing in place spares a copy of all the rates.
        logs[length:] = -np.inf
        return logs
    return xp.where(adjacency.present, logs, -np.inf)
