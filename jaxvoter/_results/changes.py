"""A log of who changed when, as `simulate` records it and as an `Observation` keeps it."""

import dataclasses
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from .._base.extras import import_extra
from .._base.text import counted
from .._network.degrees import PopulationLike
from .._network.temporal.network import TemporalNetwork, nodes_of
from .._pickles import public

if TYPE_CHECKING:
    import pandas


@public
class Changes(eqx.Module):
    """Every change of opinion in one or more runs. `len` gives their number.

    The changes are in order of run, and then of time. Nodes and opinions go by their numbers, so
    node i is `net.labels[i]`.

    Attributes:
        initial: `[run, node]`: the opinions at time 0.
        until: For each run, the time up to which it was watched.
        run: For each change, the run that it belongs to.
        time: For each change, its time. These are float64 in either precision.
        node: For each change, the number of the node that changed.
        opinion: For each change, the new opinion.
        num_opinions: How many opinions were in play, whether or not anybody held them.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        runs = jv.simulate(net, jv.Voter(), key=0, chains=3, max_time=5, changes=True)
        print(runs.changes, runs.changes.states_at([1.0, 2.0]).mean(axis=2))
        ```
    """

    initial: np.ndarray
    until: np.ndarray
    run: np.ndarray
    time: np.ndarray
    node: np.ndarray
    opinion: np.ndarray
    num_opinions: int = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        runs, nodes = self.initial.shape
        return f"Changes({len(self):,} in {counted(runs, 'run')} on {counted(nodes, 'node')})"

    def states_at(self, times: np.ndarray | list[float]) -> np.ndarray:
        """The opinions at some times, as surveys would have found them.

        Args:
            times: Increasing times. A change at exactly such a time has happened by then. Past the
                end of a run, its last state is given.

        Returns:
            The opinions, indexed `[run, time, node]`.
        """
        times = np.asarray(times, float)
        if times.ndim != 1 or not np.all(np.diff(times, prepend=0) >= 0):
            raise ValueError("times must be a list of times from 0 up, in increasing order.")

        # Each cell gets the number of its node's latest change, or -1 if there has been none.
        runs, nodes = self.initial.shape
        latest = np.full((runs, len(times) + 1, nodes), -1)
        first_seen = np.searchsorted(times, self.time)
        np.maximum.at(latest, (self.run, first_seen, self.node), np.arange(len(self)))
        latest = np.maximum.accumulate(latest[:, :-1], axis=1)
        return np.where(latest < 0, self.initial[:, None], np.append(self.opinion, [-1])[latest])

    def to_pandas(self, net: PopulationLike | TemporalNetwork) -> "pandas.DataFrame":
        """The log as a table, in the form that `Observation` and `read_observations` take.

        Args:
            net: The network, which supplies the labels.

        Returns:
            The columns `run`, `time`, `node` and `opinion`. Each run begins with a row for every
                node at time 0. The table does not hold `until`.
        """
        pandas = import_extra("pandas", "pandas")
        labels = pandas.Index(list(nodes_of(net).labels), tupleize_cols=False)
        if len(labels) != self.initial.shape[1]:
            raise ValueError(f"{self!r} was not made on a network of {len(labels):,} nodes.")

        first_run, first_node = np.indices(self.initial.shape).reshape(2, -1)
        columns = {
            "run": np.append(first_run, self.run),
            "time": np.append(np.zeros(self.initial.size), self.time),
            "node": labels[np.append(first_node, self.node)],
            "opinion": np.append(self.initial, self.opinion),
        }
        return pandas.DataFrame(columns).sort_values("run", kind="stable", ignore_index=True)


def old_opinions(changes: Changes) -> np.ndarray:
    """For each change, the opinion that its node held until then."""
    holder = np.ravel_multi_index((changes.run, changes.node), changes.initial.shape)
    order = np.argsort(holder, kind="stable")
    follows_another = np.diff(holder[order], prepend=-1) == 0

    old = changes.initial.ravel()[holder]
    old[order[follows_another]] = changes.opinion[np.roll(order, 1)[follows_another]]
    return old


def only(changes: Changes, is_kept: np.ndarray | slice) -> Changes:
    """Those of the changes that `is_kept` marks or spans."""
    by_change = ("run", "time", "node", "opinion")
    kept = {name: getattr(changes, name)[is_kept] for name in by_change}
    return dataclasses.replace(changes, **kept)
