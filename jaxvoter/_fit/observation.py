"""What was observed on one network from one initial condition.

An `Observation` only checks its data and keeps them. `times/`, `surveys/` and `logs/` each reduce
their own kind of data to what their loss needs.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from .._base.checks import is_concrete, warn
from .._base.text import counted
from .._base.types import MatrixLike, RealLike, RealsLike
from .._io.opinions.respondents import Matching
from .._io.opinions.surveys.answers import Opinion
from .._network.degrees import (
    DegreeDistribution,
    DegreesLike,
    Population,
    as_population,
    group_by_degree,
)
from .._network.network import Network, NetworkLike, as_network
from .._network.temporal.network import TemporalNetwork
from .._pickles import public
from .._process.starts import AbstractStart, AllDifferent, Shares, StartLike, State, as_start
from .._results.changes import Changes
from .._results.runs import Ensemble, Trajectory
from .panels.build import Panel, StatesLike, build_panel, log_network, only_network, surveys_of_log
from .panels.coding import MissingLike
from .panels.contacts import NOT_ON_CONTACTS, beside_the_data, check_made_on, split_contacts
from .panels.logs import ChangesLike, InitialLike, build_log
from .panels.moments import Span, TimeLike
from .panels.timeline import Timeline
from .validation import (
    check_continuous_time,
    checked_finished,
    checked_numbers,
    checked_trajectory,
    recorded_start,
)

# The attributes that stay None unless the kind of data has them.
_OF_SOME_KINDS = ("nets", "contacts", "states", "save_at", "opinions", "changes", "trajectory")


@public
class Observation:
    """Data from independent runs on one network, all from one initial condition.

    Give `states` alone, `changes` alone, or any of `times` (or their `mean`), `winners` and
    `trajectory`.
    All times are in the data's own unit, which `fit` relates to sweeps through its `time_unit`.

    Args:
        net: A `Network`, `Annealed` network, networkx graph or `DegreeDistribution`. Surveys may
            have a list of networks, one for each survey or for each step between two. A step uses
            the network of its first survey. The networks are matched by label. Surveys and logs
            may also have a `TemporalNetwork`. Their times are then on its clock, unless they are
            simulated runs.
        times: Consensus times, one for each run; or an `Ensemble` that was made on `net`, which
            also supplies `initial`, `finished` and `winners`.
        initial: The start, as in `simulate`, or the share of opinion 1 in each degree class. The
            default is 0.5, or what an `Ensemble` recorded. For `changes` it is the state at the
            time `since`: `Seeds`, an opinion for each node in the order of `net.labels`, or a
            dictionary or Series by label. Without it, the entries up to then must give the state.
        finished: False for each run that was cut off at its time.
        winners: The winning opinion of each run. The fit counts how often opinion 1 won. It uses
            them only if no run was cut off, and the start is `Seeds` or an array by node or class.
        mean: A published mean time, in place of `times`.
        stderr: The standard error of `mean`, or of the entries of a single `trajectory`.
        trajectory: The share of opinion 1 in each degree class, indexed `[run, time, class]` or
            `[time, class]`; or a `Trajectory`, which also supplies `save_at`.
        states: Surveys of the nodes' opinions, indexed `[time, node]` or `[run, time, node]`; or
            a long or wide DataFrame, which is matched to the nodes by label; or an `Ensemble` that
            was made with `save_at` and `observe=lambda state: state`. The answers are words,
            booleans or numbers, with None or NaN for a missing one.
        changes: A log of who changed when, as `(times, nodes, opinions)` with the nodes' labels
            and their new opinions; or a DataFrame with the columns `time`, `node`, `opinion` and
            perhaps `run`; or an `Ensemble` that was made with `changes=True`. With one opinion for
            all, the times are those of adoption, and one that is missing or past `until` means
            never. Durations are counted in days, and dates in days from the earliest.
        since: The time at which the log begins. By default it is 0 if there is an `initial`, and
            otherwise the earliest time in `changes`.
        until: The time at which the log ends, however long after its last change.
        save_at: The times of `trajectory` or `states`. A DataFrame may have its own instead, as
            numbers or as dates, which are counted in days. With `changes`, it turns the log into
            surveys at these times, as suits times that are rounded.
        opinions: All the opinions in order, even those that nobody gave. There may be up to 32. By
            default they are the answers that occur, sorted or in the order of their Categorical.
        missing: The answers that are no opinion, such as `[9, 99]`. By default -1 is one, if the
            other answers are two or more whole numbers from 0 to 31.
        strangers: For the people in a DataFrame who are not in the network: `"drop"` to leave them
            out, or `"keep"` to add them as isolated nodes at the end. By default they are refused.
        ids_from: 0 or 1, if the ids in a DataFrame are not labels, but positions in the network's
            order that count from this number.
        name: A label for plots.

    Attributes:
        net: The network or degree distribution. A networkx graph has become a `Network`. For
            surveys it is the first of `nets`. For a temporal network it is the aggregate.
        contacts: The temporal network, if there is one, on the clock of the data.
        initial: The start, as it was given or recorded.
        name: The label, or None.
        times: The times, indexed `[run]`. Like all that follow, it is None if it does not apply.
        finished: Whether each run reached consensus.
        mean: The published mean time.
        winners: The winning opinion of each run, if the fit can use them.
        trajectory: The shares of opinion 1, indexed `[run, time, class]`.
        save_at: The times of `trajectory` or `states`.
        states: The answers, indexed `[run, time, node]`. Each is a place in `opinions`, or -1 if
            it is missing.
        changes: The log, in which nodes and opinions go by their numbers.
        origin: The time at which the log begins, from which `changes` counts its own.
        opinions: The opinions of the surveys or the log, in the data's own codes.
        nets: The network of each step from one survey to the next. All have the same nodes.
        stderr: The standard error of `mean` or of a single `trajectory`.
        time_unit: The one that the data were simulated with, if they are an `Ensemble` and it was
            not 1. A fit that takes their times for sweeps warns of it.

    Raises:
        ValueError: If the data do not fit together, or can say nothing about the model.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        cut_off = jv.Observation(net, [12.5, 30.1, 40.0], finished=[True, True, False])
        published = jv.Observation(net, mean=21.0, stderr=1.5, initial=0.3)

        street = jv.Network.from_edges([("ann", "bo"), ("bo", "cy")])
        answers = [["no", "yes", None], ["yes", "yes", "no"]]
        polls = jv.Observation(street, states=answers, save_at=[0, 1])

        changes = ([0.4, 1.1], ["bo", "cy"], ["yes", "yes"])
        log = jv.Observation(street, initial=["yes", "no", "no"], changes=changes, until=2.0)
        ```
    """

    net: Population | DegreeDistribution
    nets: tuple[Network, ...] | None
    contacts: TemporalNetwork | None
    states: np.ndarray | None
    save_at: np.ndarray | None
    opinions: tuple[Opinion, ...] | None
    changes: Changes | None
    trajectory: np.ndarray | None

    def __init__(
        self,
        net: DegreesLike | Sequence[NetworkLike] | TemporalNetwork,
        times: RealsLike | Ensemble | None = None,
        *,
        initial: InitialLike | None = None,
        finished: RealsLike | None = None,
        winners: RealsLike | None = None,
        mean: float | None = None,
        stderr: RealLike | MatrixLike | None = None,
        trajectory: Trajectory | MatrixLike | None = None,
        states: "StatesLike | None" = None,
        changes: "ChangesLike | None" = None,
        since: TimeLike | None = None,
        until: TimeLike | None = None,
        save_at: RealsLike | None = None,
        opinions: Iterable[Opinion] | None = None,
        missing: MissingLike | None = None,
        strangers: str | None = None,
        ids_from: int | None = None,
        name: str | None = None,
    ) -> None:
        if times is not None and mean is not None:
            raise ValueError("Give times or their mean, not both.")
        has_runs = any(data is not None for data in (times, mean, winners, trajectory))
        span = Span(since, until)
        _check_one_kind(has_runs, states is not None, changes is not None, span)

        vars(self).update(dict.fromkeys(_OF_SOME_KINDS))
        self.origin = 0.0
        given = (times, trajectory, states, changes)
        records = [runs.record for runs in given if isinstance(runs, Ensemble)]
        check_continuous_time(records)
        self.time_unit = records[0].get("time_unit") if records else None
        net, contacts = split_contacts(net, has_runs)
        if contacts is not None:
            check_made_on(contacts, changes if states is None else states)
            if isinstance(changes, Ensemble) and changes.changes is not None:
                changes = changes.changes  # or it would be checked against the aggregate

        matching = Matching(ids_from, strangers)
        if states is not None:
            self._keep_panel(build_panel(net, states, save_at, opinions, missing, matching))
        elif missing is not None or matching.is_given or (opinions is not None and has_runs):
            raise ValueError(
                "opinions, missing, strangers and ids_from go only with states, except that "
                "changes takes opinions. There a time of NaN means never."
            )
        elif changes is not None:
            self.net = log_network(net)
            self._keep_log(build_log(self.net, changes, initial, span, opinions), save_at)
            initial = None  # which the log now holds
        else:
            only = only_network(net)
            self.net = only if isinstance(only, DegreeDistribution) else as_population(only)
        is_simulated = isinstance(states, Ensemble) or isinstance(changes, Changes)
        attach_contacts(self, contacts, is_simulated)

        self.name = name
        self._keep_runs(times, cast(StartLike | None, initial), finished, mean, winners)
        if trajectory is not None:
            self.trajectory, self.save_at = self._trajectory_and_times(trajectory, save_at)
        self.stderr = self._checked_stderr(stderr)
        self._refuse_the_uninformative()

    @cached_property
    def reductions(self) -> dict[Hashable, object]:
        """What has been worked out from the log, and is worth keeping. For the fit's own use."""
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "reductions"}

    def _keep_runs(
        self,
        times: RealsLike | Ensemble | None,
        start: StartLike | None,
        finished: RealsLike | None,
        mean: float | None,
        winners: RealsLike | None,
    ) -> None:
        if isinstance(times, Ensemble):
            if np.isinf(times.time).any():
                raise ValueError(
                    "Some of these chains froze short of consensus, and have no time to fit. "
                    "Simulate with changes=True, and pass the runs as changes=."
                )
            start = recorded_start(times.record, self.net, start)
            finished = times.finished if finished is None else finished
            winners = times.winner if winners is None else winners
            times = times.time

        self.initial = 0.5 if start is None else start
        self.start = self._as_start(self.initial)
        self.times = None if times is None else checked_numbers(times, "times")
        self.finished = checked_finished(finished, self.times)
        self.mean = None if mean is None else float(checked_numbers(mean, "mean", positive=True)[0])
        self.winners = None if winners is None else self._usable_winners(winners)

    def _keep_panel(self, panel: Panel) -> None:
        self.nets, self.states, self.save_at, self.opinions = panel
        self.net = panel.nets[0]

    def _keep_log(self, timeline: Timeline, save_at: RealsLike | None) -> None:
        if save_at is None:
            self.changes, self.opinions, self.origin = timeline
        else:
            self._keep_panel(surveys_of_log(as_network(self.net), timeline, save_at))

    def __repr__(self) -> str:
        by_run = {"times": self.times, "winners": self.winners, "trajectories": self.trajectory}
        contents = [f"{len(data):,} {name}" for name, data in by_run.items() if data is not None]
        if self.states is not None:
            num_runs, num_times, _ = self.states.shape
            contents.append(f"{num_runs * num_times:,} surveys")
        if self.changes is not None:
            contents.append(counted(len(self.changes), "change"))
        if self.mean is not None:
            contents.append(f"mean {self.mean:g}")
        return f"Observation({float(self.net.num_nodes):,.0f} nodes, {', '.join(contents)})"

    def start_shares(self) -> np.ndarray:
        """Roughly the expected share of each opinion at the start. For the fit's own use."""
        start = self.start
        num_nodes = self.net.num_nodes
        if isinstance(start, State):
            _, counts = np.unique(start.opinions, return_counts=True)
            return counts / num_nodes
        if isinstance(start, Shares):
            return np.asarray(start.shares)
        if isinstance(start, AllDifferent):
            return np.full(2, 0.5)

        chances = start if isinstance(start, np.ndarray) else start.chance(num_nodes)
        share = float(np.mean(chances))
        return np.array([1 - share, share])

    def _refuse_the_uninformative(self) -> None:
        if self.times is not None and not self.times.any():
            raise ValueError("All the times are zero, which says nothing about the model.")
        if self.start_shares().max() == 1:
            raise ValueError("initial is already a consensus, which says nothing about the model.")

    def _num_classes(self) -> int:
        if isinstance(self.net, DegreeDistribution):
            return len(self.net.degrees)
        degrees, _, _ = group_by_degree(self.net)
        return len(degrees)

    def _as_start(self, initial: StartLike) -> AbstractStart | np.ndarray:
        """A start as `simulate` knows it, or an array of one share for each degree class."""
        num_classes = self._num_classes()
        one_for_each_class = np.shape(initial) == (num_classes,)  # type: ignore[arg-type]
        if one_for_each_class and num_classes != self.net.num_nodes:
            return np.asarray(initial, float)
        return as_start(initial, self.net)

    def _usable_winners(self, winners: RealsLike) -> np.ndarray | None:
        """The checked winners, or None if the fit cannot learn from them."""
        # If all nodes start alike, an opinion wins with its initial share under every model. Under
        # `AllDifferent` the winners do depend on the model, but the fit does not use them.
        if isinstance(self.start, AbstractStart) and self.start.exchangeable:
            if not has_times(self):
                raise ValueError("Winners are used only from a fixed initial state. Give times.")
            return None
        if self.finished is not None and not self.finished.all():
            warn(
                "The winners are left out: with runs cut off, the quick winners are "
                "over-represented."
            )
            return None

        opinions = checked_numbers(winners, "winners")
        held = np.unique(self.start.opinions) if isinstance(self.start, State) else (0, 1)
        bad = np.flatnonzero(~np.isin(opinions, held))
        if bad.size:
            raise ValueError(
                f"winners[{bad[0]}] is {opinions[bad[0]]:g}, which no node holds at the start."
            )
        if self.times is not None and len(opinions) != len(self.times):
            raise ValueError(f"There are {len(opinions)} winners for {len(self.times)} times.")
        return opinions.astype(int)

    def _trajectory_and_times(
        self, trajectory: Trajectory | MatrixLike, save_at: RealsLike | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(trajectory, Ensemble):
            raise TypeError("trajectory takes runs.trajectory, and not the whole Ensemble.")
        if isinstance(trajectory, Trajectory):
            save_at = trajectory.times
            trajectory = np.asarray(trajectory.by_degree)[..., 1]
        if save_at is None:
            raise ValueError("A trajectory needs its times in save_at.")

        times = checked_numbers(save_at, "save_at")
        return checked_trajectory(trajectory, times, self._num_classes()), times

    def _checked_stderr(self, stderr: RealLike | MatrixLike | None) -> np.ndarray | None:
        """Several runs show their own spread. A mean or a single trajectory needs it given."""
        has_mean = self.mean is not None
        has_single_trajectory = self.trajectory is not None and len(self.trajectory) == 1
        errors_needed = has_mean + has_single_trajectory
        errors_given = 0 if stderr is None else 1
        if errors_needed != errors_given:
            raise ValueError(
                "stderr goes with a mean or with a single trajectory, and each needs it."
            )

        if stderr is None:
            return None
        errors = checked_numbers(stderr, "stderr", positive=True, flat=False)
        return errors.reshape(np.shape(stderr))


def attach_contacts(seen: Observation, contacts: TemporalNetwork | None, simulated: bool) -> None:
    """Gives any `contacts` to an observation that was made on their aggregate."""
    if contacts is None:
        return
    if not follows_nodes(seen):
        raise ValueError(NOT_ON_CONTACTS)
    seen.contacts = beside_the_data(contacts, as_network(seen.net), _watched(seen), simulated)


def contacts_and_ends(observations: Iterable[Observation]) -> list[tuple[TemporalNetwork, float]]:
    """The contacts of those that have any, each with the time at which its data end."""
    return [(seen.contacts, _watched(seen)[-1]) for seen in observations if seen.contacts]


def _watched(seen: Observation) -> np.ndarray:
    """The times of the surveys, or those at which the log begins and ends."""
    if seen.changes is not None:
        return seen.origin + np.array([0, seen.changes.until.max()])
    assert seen.save_at is not None
    return seen.save_at


def warn_of_another_unit(observations: Iterable[Observation], time_unit: object) -> None:
    """Warns if runs that were simulated with a `time_unit` are taken to be in sweeps."""
    if not is_concrete(time_unit) or np.any(time_unit != 1):
        return
    for unit in {seen.time_unit for seen in observations} - {None}:
        warn(
            f"The runs were made with time_unit={unit:g}, but their times are taken to be in "
            "sweeps. Give the same time_unit (--time-unit)."
        )


def _check_one_kind(has_runs: bool, has_states: bool, has_changes: bool, span: Span) -> None:
    if has_runs + has_states + has_changes != 1:
        raise ValueError(
            "An Observation needs times, a mean, winners or a trajectory; or else states alone, or "
            "changes alone."
        )
    if span.is_given and not has_changes:
        raise ValueError("since and until go only with changes.")


def follows_nodes(observation: Observation) -> bool:
    """Whether it holds surveys or a log, and not consensus times, winners or trajectories."""
    return observation.states is not None or observation.changes is not None


def has_times(observation: Observation) -> bool:
    """Whether there are consensus times, either run by run or as their mean."""
    return observation.times is not None or observation.mean is not None


def as_observations(observations: Observation | Iterable[Observation]) -> list[Observation]:
    listed = [observations] if isinstance(observations, Observation) else list(observations)
    if not listed or not all(isinstance(seen, Observation) for seen in listed):
        raise TypeError("observations must be a non-empty list of Observation(net, times).")
    return listed
