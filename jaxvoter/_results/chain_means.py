"""The time averages of each chain, from which all of a `SteadyState` is worked out."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._pickles import pickled_part

DISORDERED = -1  # in place of the opinion that all the nodes began with


@pickled_part
class ChainMeans(eqx.Module):
    """Every array has the chain as its first axis. Times are in the user's unit.

    Attributes:
        start: The opinion that all the nodes began with, or `DISORDERED`.
        frozen: Whether the chain ended in a state that it cannot leave.
        order: The mean of the order m.
        variance: The variance of m about that mean.
        second_moment: The mean of m².
        fourth_moment: The mean of m⁴.
        active_links: The mean share of the links whose ends differ.
        by_segment: `[chain, segment]`: the mean of m in each equal part of the measured time.
        histogram: `[chain, bin]`: the share of the samples whose order is in each bin.
        held: `[chain, opinion - 1, node]`: in how many samples the node held the opinion.
        observed: The means of what the user's function returned, or None.
        bin_levels: How many of the N // 2 + 1 levels of the order make a bin.
        samples: How many each chain gave.
        every: The mean time from one sample to the next.
        event_time: The mean time from one event of the loop to the next; 0 if all come at once.
        burn_in: The time before the measured one.
        is_symmetric: Whether the process treats all opinions alike.
        has_nodes_out_of_reach: Whether some nodes can never forget how they began.
    """

    start: np.ndarray
    frozen: np.ndarray
    order: np.ndarray
    variance: np.ndarray
    second_moment: np.ndarray
    fourth_moment: np.ndarray
    active_links: np.ndarray
    by_segment: np.ndarray
    histogram: np.ndarray
    held: np.ndarray
    observed: PyTree[np.ndarray]
    bin_levels: int = eqx.field(static=True)
    samples: int = eqx.field(static=True)
    every: float = eqx.field(static=True)
    event_time: float = eqx.field(static=True)
    burn_in: float = eqx.field(static=True)
    is_symmetric: bool = eqx.field(static=True)
    has_nodes_out_of_reach: bool = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def nodes(self) -> int:
        return self.held.shape[2]

    @property
    def opinions(self) -> int:
        return self.held.shape[1] + 1

    @property
    def length(self) -> float:
        """The time that was measured in each chain."""
        return self.samples * self.every

    @property
    def spread(self) -> np.ndarray:
        """Each chain's mean squared distance of m from the mean of all chains."""
        return self.variance + (self.order - self.order.mean()) ** 2

    @property
    def shares(self) -> np.ndarray:
        """`[chain, opinion]`: the mean share of the nodes that hold it."""
        others = self.held.mean(axis=2) / self.samples
        return np.column_stack([1 - others.sum(axis=1), others])

    def node_shares(self, opinion: int) -> np.ndarray:
        """`[chain, node]`: the share of the time for which the node holds `opinion`."""
        held = self.held[:, opinion - 1] if opinion else self.samples - self.held.sum(axis=1)
        return held / self.samples

    def only(self, chosen: np.ndarray) -> "ChainMeans":
        """The chains that are marked as `chosen`."""
        if chosen.all():
            return self  # without copying the arrays
        return jax.tree.map(lambda values: values[chosen], self)

    def groups(self) -> dict[str, np.ndarray]:
        """Which chains began in each way, by the words for that start."""
        return {name_of_start(start): self.start == start for start in np.unique(self.start)}


def name_of_start(start: int) -> str:
    return "disorder" if start == DISORDERED else f"all {start}"
