"""One run, many runs, and their trajectories."""

import dataclasses
import json
import os
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from .._base.checks import count, is_concrete
from .._base.extras import import_extra
from .._base.text import counted, in_short
from .._base.types import Values
from .._io.stored.archive import is_archive, pack, read_archive, unpack, write_archive
from .._io.stored.runs import StoredRuns, read_runs, write_runs
from .._pickles import public
from .changes import Changes
from .estimates import Estimate, MeanTime, Probability

if TYPE_CHECKING:
    import pandas


# The fields of an ensemble that are arrays of one entry a chain, and a trajectory's plain arrays.
BY_CHAIN = ("time", "winner", "finished", "events", "final_state", "final_shares", "frozen_at")
_TRAJECTORY_ARRAYS = ("times", "degrees", "shares", "conserved", "by_degree", "active_links")
_CHANGES_ARRAYS = ("initial", "until", "run", "time", "node", "opinion")


@public
class Trajectory(eqx.Module):
    """What was recorded at each time in `save_at`.

    In an `Ensemble`, every array but `times` and `degrees` has the chain as a further, first axis.

    Attributes:
        times: The times of `save_at`.
        degrees: The degree of each class of `by_degree`.
        shares: `[time, opinion]`: the fraction of the nodes that hold the opinion.
        conserved: `[time, opinion]`: the sum of the conserved weights of those nodes. It is None if
            the network has several source components.
        by_degree: `[time, class, opinion]`: the fraction within each class of degree.
        active_links: `[time]`: the fraction of the arcs whose ends differ.
        observed: What `observe` returned, with the time before each array's own axes; or None.

    Example:
        ```python
        runs = jv.simulate(jv.ucm(100, 2.5), jv.Voter(), key=0, save_at=[0, 1, 10])
        print(runs.trajectory.active_links.mean(axis=0))
        ```
    """

    times: Values
    degrees: Values
    shares: Values
    conserved: Values | None
    by_degree: Values
    active_links: Values
    observed: PyTree[Values] = None

    def __repr__(self) -> str:
        return f"Trajectory({_fields_in_short(self, (*_TRAJECTORY_ARRAYS, 'observed'))})"

    def to_pandas(self) -> "pandas.DataFrame":
        """A table with a row for each chain and time. It leaves out `by_degree` and `observed`."""
        active = np.atleast_2d(self.active_links)
        chain, time = np.meshgrid(np.arange(len(active)), self.times, indexing="ij")
        columns = {"chain": chain.ravel(), "time": time.ravel(), "active_links": active.ravel()}
        for name, values in (("share", self.shares), ("conserved", self.conserved)):
            if values is None:
                continue
            by_opinion = np.reshape(values, (active.size, -1)).T
            for opinion, column in enumerate(by_opinion):
                columns[f"{name}_{opinion}"] = column
        return import_extra("pandas", "pandas").DataFrame(columns)


@public
class Chain(eqx.Module):
    """One run, as `jv.run_chain` returns it.

    Under a trace, bad input cannot raise an error. A chain that could not be run for that reason
    has an infinite `time` and `frozen_at`, a `final_state` of -1 and a `trajectory` of NaN.

    Attributes:
        time: The time of consensus, or else the horizon. It is infinite if the chain froze short of
            consensus and had no horizon.
        winner: The opinion that won. It is -1 if the chain did not finish, or if the dual ran from
            `AllDifferent()`.
        finished: Whether the chain reached consensus.
        events: The number of events of the loop, as a float. Those that changed nothing count too,
            unless the loop skipped them.
        trajectory: What was recorded at the times in `save_at`, or None.
        final_state: Each node's opinion at the end, or None if it was not asked for.
        method: Which loop ran: "forward", "dual", "active" or "switching".
        frozen_at: The time of the last change, if no other can come, and otherwise infinity. It is
            None where the loop cannot tell, as in `Ensemble`.
        final_shares: `[opinion]`: the fraction of the nodes that hold it at the end. It is None
            where that of an `Ensemble` is, and if a traced start hides the number of opinions.
    """

    time: Values
    winner: Values
    finished: Values
    events: Values
    trajectory: Trajectory | None
    final_state: Values | None
    method: str = eqx.field(static=True)
    frozen_at: Values | None = None
    final_shares: Values | None = None

    def __repr__(self) -> str:
        names = ("time", "winner", "finished", "frozen_at", "final_state", "trajectory")
        return f"Chain({self.method}, {_fields_in_short(self, names)})"


@public
class Ensemble(eqx.Module):
    """Many independent runs, as `jv.simulate` returns them. `len` gives their number.

    Times are in sweeps, or in the unit that `time_unit` implied.

    Attributes:
        time: For each chain, the time of consensus, or else the horizon. It is infinite if the
            chain froze short of consensus and had no horizon.
        winner: For each chain, the opinion that won. It is -1 if the chain did not finish, or if
            the dual ran from `AllDifferent()`.
        finished: For each chain, whether it reached consensus.
        events: For each chain, the number of events of the loop. It is None in runs read from CSV.
        trajectory: What was recorded at the times in `save_at`, or None.
        final_state: `[chain, node]`: the opinions at the end, or None if they were not asked for.
        changes: Who changed when, or None if that was not asked for.
        frozen_at: For each chain, the time of its last change if no other can come, and otherwise
            infinity. It equals `time` in a chain that finished. It is None if a chain that was cut
            off may have frozen unnoticed, which can happen under the dual and on a temporal or
            annealed network. It is also None in stored runs that lack it.
        final_shares: `[chain, opinion]`: the fraction of the nodes that hold it at the end. It is
            None under the dual, with over 256 opinions, and in stored runs that lack it.

    Example:
        ```python
        runs = jv.simulate(jv.ucm(100, 2.5), jv.Voter(), key=0, initial=0.3)
        print(runs.consensus_time, runs.exit_probability, runs.fixation_time())
        ```
    """

    time: np.ndarray
    winner: np.ndarray
    finished: np.ndarray
    events: np.ndarray | None
    trajectory: Trajectory | None
    final_state: np.ndarray | None
    _record: str = eqx.field(static=True)
    changes: Changes | None = None
    frozen_at: np.ndarray | None = None
    final_shares: np.ndarray | None = None

    @property
    def record(self) -> dict[str, Any]:
        """How the runs were made: network, model, initial condition, key, method, versions."""
        return json.loads(self._record)

    @property
    def method(self) -> str:
        """Which loop ran: "forward", "dual", "active" or "switching"."""
        return self.record["method"]

    @property
    def consensus_time(self) -> Estimate:
        """The mean time to consensus.

        Raises:
            ValueError: If any chain was cut off, since the mean is then unknown; or if any froze
                short of consensus, since it is then infinite.
        """
        frozen = num_frozen(self)
        if frozen:
            raise ValueError(
                f"{frozen:,} of {len(self):,} chains froze short of consensus, so the mean "
                "consensus time is infinite. See .frozen_at and .final_shares, or .fixation_time()."
            )
        self._require_outcomes("mean consensus time")
        return self.restricted_time

    @property
    def restricted_time(self) -> Estimate:
        """The mean of `min(T, max_time)`, which is a lower bound on the mean consensus time.

        Raises:
            ValueError: If there was no horizon and some chain froze short of consensus.
        """
        if np.isinf(self.time).any():
            raise ValueError(
                "Some chains froze short of consensus, and there was no max_time to restrict their "
                "time to. See .frozen_at."
            )
        return MeanTime.of_times(self.time, certain=not self._start_leaves_consensus_to_chance())

    def _start_leaves_consensus_to_chance(self) -> bool:
        """Whether some chains could begin in consensus while others do not."""
        start = self.record["initial"]
        for name in ("fraction", "shares", "chances"):
            if name in start:
                chances = np.asarray(start[name])
                return bool(np.any((chances > 0) & (chances < 1)))
        return False

    @property
    def exit_probability(self) -> Estimate:
        """The probability that opinion 1 wins. It is `win_probability(1)`."""
        return self.win_probability(1)

    def win_probability(self, opinion: int) -> Estimate:
        """The probability that an opinion wins.

        Args:
            opinion: The opinion.

        Returns:
            The share of the chains that it won. One that froze short of consensus is won by none.
            The interval is Clopper and Pearson's, which holds even with few or no successes.

        Raises:
            ValueError: If any chain was cut off, or the winners are not known.
        """
        return Probability.of_outcomes(self._won(opinion, "exit probability"))

    def fixation_time(self, opinion: int = 1) -> Estimate:
        """The mean consensus time, given that an opinion wins.

        Args:
            opinion: The opinion.

        Returns:
            The mean time of the chains that it won.

        Raises:
            ValueError: If it won none, if any chain was cut off, or if the winners are not known.
        """
        won = self._won(count(opinion, "opinion", least=0), "fixation time")
        if not won.any():
            raise ValueError(
                f"Opinion {opinion} won none of the {len(self):,} chains, so its fixation time is "
                "unknown. Run more chains; without selection, see jaxvoter.dual.fixation_time."
            )
        is_certain = bool(np.isfinite(self.time).all()) and self.restricted_time.stderr == 0
        return MeanTime.of_times(self.time[won], certain=is_certain)

    def _won(self, opinion: int, quantity: str) -> np.ndarray:
        self._require_outcomes(quantity)
        if np.any(self.winner[self.finished] < 0):
            raise ValueError(
                'The dual draws no winner for AllDifferent(). Use method="forward", or '
                "jaxvoter.exact.conserved_weights for each node's chance of winning."
            )
        return self.winner == opinion

    @property
    def _telling_frozen_at(self) -> np.ndarray | None:
        """`frozen_at`, if it says more than `time` and `finished` do."""
        return self.frozen_at if stalled(self).any() else None

    def _require_outcomes(self, quantity: str) -> None:
        if not num_cut_off(self):
            return
        network = self.record.get("network", {})
        ran_out = network.get("repeat") is False and np.isclose(self.time.max(), network["period"])
        remedy = "Let the contacts repeat" if ran_out else "Raise max_time"
        raise ValueError(
            f"{num_cut_off(self):,} of {len(self):,} chains were cut off before consensus, so the "
            f"{quantity} is unknown. {remedy}, or use .restricted_time, or select with .finished."
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes everything to a NumPy archive, which holds no pickle.

        Args:
            path: The file to write, whose name usually ends in `.npz`.
        """
        arrays = {name: getattr(self, name) for name in BY_CHAIN}
        if self.trajectory is not None:
            for name in _TRAJECTORY_ARRAYS:
                arrays[f"trajectory.{name}"] = getattr(self.trajectory, name)
            arrays |= pack("trajectory.observed", self.trajectory.observed)
        if self.changes is not None:
            for name in (*_CHANGES_ARRAYS, "num_opinions"):
                arrays[f"changes.{name}"] = np.asarray(getattr(self.changes, name))
        write_archive(path, self.record, arrays, has_frozen=num_frozen(self) > 0)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Ensemble":
        """Reads stored runs of either format.

        Args:
            path: A file that `save`, `to_csv` or `jaxvoter simulate --out` wrote.

        Returns:
            The runs.
        """
        if not is_archive(path):
            return cls.from_csv(path)
        record, arrays = read_archive(path)
        trajectory = None
        if "trajectory.times" in arrays:
            fields = {name: arrays.get(f"trajectory.{name}") for name in _TRAJECTORY_ARRAYS}
            observed = unpack("trajectory.observed", arrays)
            trajectory = Trajectory(**fields, observed=observed)  # type: ignore[arg-type]
        changes = None
        if "changes.time" in arrays:
            of_changes = {name: arrays[f"changes.{name}"] for name in _CHANGES_ARRAYS}
            changes = Changes(**of_changes, num_opinions=int(arrays["changes.num_opinions"]))
        by_chain = {name: arrays.get(name) for name in BY_CHAIN}
        return cls(**by_chain, trajectory=trajectory, changes=changes, _record=json.dumps(record))  # type: ignore[arg-type]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes each chain's time, winner and whether it finished, under a header with `record`.

        If any chain froze short of consensus, `frozen_at` is written too.

        Args:
            path: The file to write.
        """
        write_runs(
            path,
            StoredRuns(self.record, self.time, self.winner, self.finished, self._telling_frozen_at),
        )

    @classmethod
    def from_csv(cls, path: str | os.PathLike[str]) -> "Ensemble":
        """Reads runs that were stored as CSV.

        Args:
            path: A file that `to_csv` wrote.

        Returns:
            The runs. Their `events`, `trajectory`, `final_state`, `final_shares` and `changes` are
            None, and so is `frozen_at` unless some chain froze short of consensus.
        """
        stored = read_runs(path)
        return cls(
            time=stored.time,
            winner=stored.winner,
            finished=stored.finished,
            events=None,
            trajectory=None,
            final_state=None,
            _record=json.dumps(stored.record),
            frozen_at=stored.frozen_at,
        )

    def to_pandas(self) -> "pandas.DataFrame":
        """A table with a row for each chain, and the columns that `to_csv` writes."""
        columns = {"time": self.time, "winner": self.winner, "finished": self.finished}
        if self._telling_frozen_at is not None:
            columns["frozen_at"] = self._telling_frozen_at
        return import_extra("pandas", "pandas").DataFrame(columns).rename_axis("chain")

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        if not is_concrete(self):
            return "Ensemble(traced)"
        record = self.record
        parts = [f"{len(self):,} chains of {record['model']['text']}"]
        parts += [*_options_in_words(record.get("options", {})), self.method]
        frozen = num_frozen(self)
        if frozen:
            parts.append(f"{frozen:,} frozen")
        if num_cut_off(self):
            parts += [f"{num_cut_off(self):,} cut off", f"restricted_time={self.restricted_time}"]
        elif not frozen:
            parts.append(f"consensus_time={self.consensus_time}")
        if not num_cut_off(self) and np.all(self.winner[self.finished] >= 0):
            parts.append(f"exit_probability={self.exit_probability}")
        return f"Ensemble({', '.join(parts)})"


def stalled(runs: Ensemble) -> np.ndarray:
    """Which chains are known to have frozen short of consensus."""
    if runs.frozen_at is None:
        return np.zeros(len(runs), bool)
    return np.isfinite(runs.frozen_at) & ~runs.finished


def order_of(shares: Values) -> np.ndarray:
    """The order, as `SteadyState` defines it, of `shares` whose last axis is the opinion."""
    opinions = shares.shape[-1]
    excess = opinions * np.asarray(shares, float) - 1
    return np.sqrt(np.sum(excess**2, axis=-1) / (opinions * (opinions - 1)))


def final_holders(runs: Ensemble, opinion: int) -> np.ndarray:
    """For each chain, how many nodes hold `opinion` at the end."""
    if runs.final_shares is None:
        raise ValueError('These runs have no final shares. Simulate with method="forward".')
    if count(opinion, "opinion", least=0) >= runs.final_shares.shape[1]:
        raise ValueError(f"These runs have no opinion {opinion}.")
    shares = runs.final_shares[:, int(opinion)].astype(float)
    return np.rint(shares * runs.record["network"]["nodes"]).astype(int)


def num_frozen(runs: Ensemble) -> int:
    """How many chains are `stalled`."""
    return int(stalled(runs).sum())


def num_cut_off(runs: Ensemble) -> int:
    """How many chains reached the horizon, and are not known to have frozen before it."""
    return int(np.sum(~runs.finished)) - num_frozen(runs)


def _fields_in_short(result: Chain | Trajectory, names: tuple[str, ...]) -> str:
    """Arrays with their values, and anything larger by its name alone."""
    parts = []
    for name in names:
        value = getattr(result, name)
        if value is not None:
            shown = in_short(value) if eqx.is_array(value) else "..."
            parts.append(f"{name}={shown}")
    return ", ".join(parts)


def _options_in_words(options: dict[str, Any]) -> list[str]:
    words = []
    if "rule" in options:
        words.append(f"rule={options['rule']}")
    for name in ("noise", "adoption"):
        if name in options:
            words.append(f"{name}={in_short(options[name])}")
    zealots = len(options.get("zealot_nodes", ()))
    if zealots:
        words.append(counted(zealots, "zealot"))
    if "update" in options:
        words.append(options["update"])
    return words


def annotated(runs: Ensemble, **entries: object) -> Ensemble:
    """`runs`, with more entries in its record."""
    return dataclasses.replace(runs, _record=json.dumps({**runs.record, **entries}))
