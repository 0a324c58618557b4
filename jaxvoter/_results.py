"""What simulation returns."""

import json
import math
import os
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from ._checks import is_concrete
from ._extras import import_extra
from ._io.runs import read_runs, write_runs

if TYPE_CHECKING:
    import pandas


class Estimate(eqx.Module):
    """A Monte Carlo estimate and its standard error, which is infinite for one sample."""

    value: Any
    stderr: Any

    @classmethod
    def of_mean(cls, samples: Any) -> "Estimate":
        """The mean of independent `samples`, taken along the first axis."""
        samples = np.asarray(samples, float)
        mean = samples.mean(axis=0)
        if len(samples) < 2:
            return cls(mean, mean * 0 + np.inf)
        return cls(mean, samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))

    def __float__(self) -> float:
        return float(self.value)

    def __str__(self) -> str:
        if not is_concrete(self) or np.ndim(self.value):
            return f"{self.value} ± {self.stderr}"
        return with_error(float(self.value), float(self.stderr))

    def __repr__(self) -> str:
        return f"Estimate({self})"


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error, as in 50.66 ± 0.12."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    places = 1 - math.floor(math.log10(error))
    if abs(value) >= 1e9 or places > 8:
        return f"{value:.5g} ± {error:.2g}"
    return " ± ".join(f"{round(x, places):.{max(places, 0)}f}" for x in (value, error))


class Trajectory(eqx.Module):
    """The state at each time in `save_at`. In an ensemble the first axis is the chain.

    `shares` and `conserved` are indexed [time, opinion], `by_degree` [time, class, opinion]
    with the classes in `degrees`, and `active_links` [time]: the fraction of arcs whose ends
    differ. `conserved` is None if the network has several source components.
    """

    times: Any
    degrees: Any
    shares: Any
    conserved: Any
    by_degree: Any
    active_links: Any

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each chain and time. `by_degree` is left out."""
        active = np.atleast_2d(self.active_links)
        chain, time = np.meshgrid(np.arange(len(active)), self.times, indexing="ij")
        columns = {"chain": chain.ravel(), "time": time.ravel(), "active_links": active.ravel()}
        for name, values in (("share", self.shares), ("conserved", self.conserved)):
            if values is not None:
                by_opinion = np.reshape(values, (active.size, -1)).T
                columns |= {f"{name}_{q}": column for q, column in enumerate(by_opinion)}
        return import_extra("pandas", "pandas").DataFrame(columns)


class Chain(eqx.Module):
    """One run. If it did not finish, `winner` is -1 and `time` is when it was cut off.

    A chain that could not be run at all (bad input under a trace) has an infinite `time`.
    `events` counts the loop's events, null ones included, as a float.
    """

    time: Any
    winner: Any
    finished: Any
    events: Any
    trajectory: Trajectory | None
    final_state: Any
    method: str = eqx.field(static=True)


class Ensemble(eqx.Module):
    """Independent runs, with the fields of `Chain` as arrays of one entry a chain."""

    time: np.ndarray
    winner: np.ndarray
    finished: np.ndarray
    events: np.ndarray | None
    trajectory: Trajectory | None
    final_state: np.ndarray | None
    _record: str = eqx.field(static=True)

    @property
    def record(self) -> dict[str, Any]:
        """How the runs were made: network, model, initial condition, key, method, versions."""
        return json.loads(self._record)

    @property
    def method(self) -> str:
        """Which loop ran: "forward" or "dual"."""
        return self.record["method"]

    @property
    def consensus_time(self) -> Estimate:
        """The mean time. An error if any chain was cut off, since the mean is then unknown."""
        self._require_finished("mean consensus time")
        return Estimate.of_mean(self.time)

    @property
    def restricted_time(self) -> Estimate:
        """The mean of min(T, max_time), a lower bound on the mean consensus time."""
        return Estimate.of_mean(self.time)

    @property
    def exit_probability(self) -> Estimate:
        """The probability that opinion 1 wins."""
        return self.win_probability(1)

    def win_probability(self, opinion: int) -> Estimate:
        self._require_finished("exit probability")
        if np.any(self.winner < 0):
            raise ValueError(
                'The dual draws no winner for AllDifferent(). Use method="forward", or '
                "jaxvoter.exact.conserved_weights for each node's chance of winning."
            )
        return Estimate.of_mean(self.winner == opinion)

    def _require_finished(self, quantity: str) -> None:
        if cut := int(np.sum(~self.finished)):
            raise ValueError(
                f"{cut:,} of {len(self):,} chains were cut off before consensus, so the {quantity} "
                "is unknown. Raise max_time, or use .restricted_time, or select with .finished."
            )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write chain, time, winner and finished, under a header that holds `record`."""
        write_runs(path, self.record, self.time, self.winner, self.finished)

    @classmethod
    def from_csv(cls, path: str | os.PathLike[str]) -> "Ensemble":
        record, time, winner, finished = read_runs(path)
        return cls(time, winner, finished, None, None, None, json.dumps(record))

    def to_pandas(self) -> "pandas.DataFrame":
        columns = {"time": self.time, "winner": self.winner, "finished": self.finished}
        return import_extra("pandas", "pandas").DataFrame(columns).rename_axis("chain")

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        if not is_concrete(self):
            return "Ensemble(traced)"
        parts = [f"{len(self):,} chains of {self.record['model']['text']}", self.method]
        if cut := int(np.sum(~self.finished)):
            parts += [f"{cut:,} cut off", f"restricted_time={self.restricted_time}"]
        else:
            parts.append(f"consensus_time={self.consensus_time}")
            if np.all(self.winner >= 0):
                parts.append(f"exit_probability={self.exit_probability}")
        return f"Ensemble({', '.join(parts)})"
