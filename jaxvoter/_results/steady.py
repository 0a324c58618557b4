"""The time averages of a process, and whether they can be trusted."""

import dataclasses
import json
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._base.checks import count
from .._pickles import public
from . import mixing
from .chain_means import DISORDERED, ChainMeans
from .correlation import correlation_time, least_correlation_time
from .estimates import Estimate, OverChains

_MOST_STARTS_QUOTED = 4
_RECALLS_START = "the chains recall their start"


@public
class SteadyState(eqx.Module):
    """The time averages that `jv.steady_state` returns. `len` gives the number of chains.

    With shares x of K opinions, the *order* is `m = sqrt((K sum(x²) - 1) / (K - 1))`. It is 0 at
    equal shares and 1 in a consensus, and for two opinions it is `|2x - 1|`.

    Each average is an `Estimate`, whose error comes from the scatter of the independent chains.
    Unless `verdict` is `"steady"`, that error is widened to reach the value from every start, and
    the estimate's `note` quotes those values. The same is done for any one average that depends on
    the start, as the shares do in an ordered phase. `ordered`, `disordered` and `began_in` give the
    averages from each start on their own.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        steady = jv.steady_state(net, jv.Voter(), key=0, noise=0.1)
        print(steady.verdict, steady.order, steady.ordered.order, steady.disordered.order)
        ```
    """

    _means: ChainMeans
    _record: str = eqx.field(static=True)

    @property
    def record(self) -> dict[str, Any]:
        """What was run: network, model, options, disordered start, key and versions."""
        return json.loads(self._record)

    @property
    def verdict(self) -> str:
        """`"steady"`, or else why the averages cannot be trusted.

        `"unmet"` means that they differ between the starts. `"too short"` means that the run could
        not show that they have settled. `"absorbed"` means that some chain came to rest for good.
        """
        return mixing.judge(self._means).verdict

    @property
    def note(self) -> str | None:
        """The reason for the verdict, or None if that is `"steady"`."""
        return mixing.judge(self._means).reason

    @property
    def burn_in(self) -> float:
        """For how long each chain ran before it was measured."""
        return self._means.burn_in

    @property
    def length(self) -> float:
        """For how long each chain was measured."""
        return self._means.length

    @property
    def every(self) -> float:
        """The mean time between two samples."""
        return self._means.every

    @property
    def order(self) -> Estimate:
        """The mean of the order m."""
        return self._estimate(lambda means: OverChains.of_chains(means.order))

    @property
    def susceptibility(self) -> Estimate:
        """The number of nodes times the variance of m."""
        return self._estimate(_susceptibility)

    @property
    def binder(self) -> Estimate:
        """The Binder cumulant, `1 - <m⁴> / (3 <m²>²)`. It is 2/3 deep in an ordered phase."""
        return self._estimate(_binder)

    @property
    def active_links(self) -> Estimate:
        """The mean share of the links whose ends differ."""
        return self._estimate(lambda means: OverChains.of_chains(means.active_links))

    @property
    def shares(self) -> Estimate:
        """`[opinion]`: the mean share of the nodes that hold it."""
        recalls_start = mixing.opinions_recall_start(self._means)
        return self._estimate(lambda means: OverChains.of_chains(means.shares), recalls_start)

    @property
    def mean_state(self) -> Estimate:
        """`[node, opinion]`: the share of the time for which the node holds it.

        With two opinions, `mean_state.value[:, 1]` is each node's mean opinion.
        """
        return self._estimate(_mean_state, mixing.opinions_recall_start(self._means))

    @property
    def observed(self) -> PyTree[Estimate]:
        """The mean of each array that `observe` returned, in the same structure; or None."""
        leaves, structure = jax.tree.flatten(self._means.observed)

        def estimate(place: int) -> Estimate:
            return self._estimate(
                lambda means: OverChains.of_chains(jax.tree.leaves(means.observed)[place]),
                recalls_start=mixing.depends_on_start(self._means, leaves[place]),
            )

        return jax.tree.unflatten(structure, map(estimate, range(len(leaves))))

    @property
    def correlation_time(self) -> Estimate:
        """The integral of the autocorrelation of m. Samples twice that far apart count as new.

        If the run is too short to show it, the value is a lower bound and the error is infinite.
        """
        time = correlation_time(self._means)
        if time is not None:
            return dataclasses.replace(time, doubt=self.note or time.doubt)
        bound = least_correlation_time(self._means)
        return OverChains(bound, math.inf, len(self), "a lower bound")

    @property
    def histogram(self) -> tuple[np.ndarray, Estimate]:
        """The law of m, as the order at the middle of each bin and the chance of that bin.

        With two opinions and up to 1,023 nodes there is a bin for each value that m can take.
        """
        means = self._means
        first_levels = np.arange(means.histogram.shape[1]) * means.bin_levels
        last_levels = np.minimum(first_levels + means.bin_levels - 1, means.nodes // 2)
        # With two opinions a level is one value of N m. With more it is a range of width 2.
        above_level = means.nodes % 2 if means.opinions == 2 else 0.5
        orders = np.minimum((first_levels + last_levels + above_level) / means.nodes, 1)
        return orders, self._estimate(lambda means: OverChains.of_chains(means.histogram))

    @property
    def ordered(self) -> "SteadyState":
        """The averages of the chains that began in a consensus, on any opinion."""
        return self._only(self._means.start != DISORDERED, "began in order")

    @property
    def disordered(self) -> "SteadyState":
        """The averages of the chains that began in disorder."""
        return self._only(self._means.start == DISORDERED, "began in disorder")

    def began_in(self, opinion: int) -> "SteadyState":
        """The averages of the chains that began in a consensus on one opinion.

        Args:
            opinion: The opinion.

        Raises:
            ValueError: If no chain did.
        """
        chosen = self._means.start == count(opinion, "opinion", least=0)
        return self._only(chosen, f"began in a consensus on {opinion}")

    @property
    def surviving(self) -> "SteadyState":
        """The averages of the chains that were not absorbed: the quasi-stationary state.

        Raises:
            ValueError: If all of them were absorbed.
        """
        return self._only(~self._means.frozen, "escaped being absorbed")

    def _only(self, chosen: np.ndarray, description: str) -> "SteadyState":
        if not chosen.any():
            raise ValueError(f"None of these {len(self):,} chains {description}.")
        return SteadyState(self._means.only(chosen), self._record)

    def _estimate(
        self, of: Callable[[ChainMeans], OverChains], recalls_start: bool = False
    ) -> Estimate:
        """What `of` gives for all the chains, with room for every start if it is in doubt."""
        means = self._means
        pooled = of(means)
        reason = self.note or (_RECALLS_START if recalls_start else None)
        if reason is None:
            return pooled

        by_start = {name: of(means.only(chosen)).value for name, chosen in means.groups().items()}
        reach = np.abs(np.array(list(by_start.values())) - pooled.value).max(axis=0)
        if np.ndim(pooled.value) == 0 and 1 < len(by_start) <= _MOST_STARTS_QUOTED:
            reason += ": " + ", ".join(f"{one:.3g} from {name}" for name, one in by_start.items())
        return dataclasses.replace(pooled, stderr=np.hypot(pooled.stderr, reach), doubt=reason)

    def __len__(self) -> int:
        return len(self._means)

    def __repr__(self) -> str:
        chains = f"{len(self):,} chains of {self.record['model']['text']}"
        return f"SteadyState({chains}, {self.verdict}, order={self.order})"


def means_of(steady: SteadyState) -> ChainMeans:
    """The averages of each chain."""
    return steady._means  # noqa: SLF001


def by_start(steady: SteadyState) -> dict[str, SteadyState]:
    """The averages from each start, by the words for it."""
    means = means_of(steady)
    return {
        name: dataclasses.replace(steady, _means=means.only(chosen))
        for name, chosen in means.groups().items()
    }


def by_few_starts(steady: SteadyState, most: int) -> dict[str, SteadyState]:
    """`by_start`, but with all the ordered starts as one if there would be over `most`."""
    branches = by_start(steady)
    if len(branches) > most:
        return {"disorder": steady.disordered, "order": steady.ordered}
    return branches


def share_of_one(steady: SteadyState) -> Estimate:
    """The entry of `shares` for opinion 1, without any note."""
    shares = steady.shares
    return Estimate(shares.value[1], shares.stderr[1])


def _susceptibility(means: ChainMeans) -> OverChains:
    def of_moments(deviation: np.ndarray, squared_deviation: np.ndarray) -> np.ndarray:
        return means.nodes * (squared_deviation - deviation**2)

    return OverChains.by_jackknife(of_moments, means.order - means.order.mean(), means.spread)


def _binder(means: ChainMeans) -> OverChains:
    if np.count_nonzero(means.second_moment) < min(len(means), 2):
        return OverChains(0.0, math.inf, len(means), "undefined, since the order is always 0")

    def of_moments(second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
        return 1 - fourth / (3 * second**2)

    return OverChains.by_jackknife(of_moments, means.second_moment, means.fourth_moment)


def _mean_state(means: ChainMeans) -> OverChains:
    # One opinion at a time, since the floats of all chains, nodes and opinions may not fit.
    columns = [OverChains.of_chains(means.node_shares(one)) for one in range(means.opinions)]
    value = np.column_stack([column.value for column in columns])
    return OverChains(value, np.column_stack([column.stderr for column in columns]), len(means))
