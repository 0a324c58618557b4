"""A log as a user gives it, brought into the one form that an `Observation` keeps."""

import itertools
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..._base.checks import is_concrete, warn
from ..._base.types import RealsLike, Values
from ..._io.opinions.logs.adoption import codes_for_never
from ..._io.opinions.logs.entries import Entries, seeded_opinions, with_both_of_two
from ..._io.opinions.respondents import DROPPED, find_nodes
from ..._io.opinions.surveys.answers import NO_ANSWER, Opinion
from ..._io.text.source import naming
from ..._network.network import Network
from ..._process.starts import Seeds, StartLike
from ..._results.changes import Changes
from ..._results.runs import Ensemble
from ..._simulate.record import describe_network
from .coding import MAX_OPINIONS, as_cells, checked_opinions, number_answers
from .moments import Span, on_one_scale
from .timeline import Timeline, arrange, first_time, may_not_begin_at_zero, repeats

if TYPE_CHECKING:
    from pandas import DataFrame

Columns: TypeAlias = tuple[
    RealsLike, Sequence[Hashable] | Values, Sequence[Opinion] | Values | Opinion
]
ChangesLike: TypeAlias = "Columns | DataFrame | Ensemble | Changes"
InitialLike: TypeAlias = StartLike | Sequence[Opinion] | Mapping[Hashable, Opinion]

_COLUMNS = ("time", "node", "opinion")
_UNLIKELY = 1e-3  # a chance; that of ten changes all in the second half of the time
_FORMS = (
    "changes must be (times, nodes, opinions), with an entry in each for every change; or a "
    "DataFrame with the columns time, node and opinion; or runs from simulate(changes=True)."
)


def build_log(
    net: Network,
    changes: ChangesLike,
    initial: InitialLike | None,
    span: Span,
    opinions: Iterable[Opinion] | None,
) -> Timeline:
    """The log that these arguments of `Observation` describe."""
    listed = None if opinions is None else checked_opinions(opinions)
    if isinstance(changes, Ensemble | Changes):
        if initial is not None or span.is_given:
            raise ValueError("Recorded changes have their own initial, since and until.")
        return _recorded(net, changes, listed)

    table = _table(changes, span)
    has_own_start = initial is not None
    if table.is_adoption:
        table = _adopters(table, net)
    if table.is_adoption and initial is None:
        initial = np.full(net.num_nodes, _not_adopted(table, listed))

    with naming("changes"):
        _check_times(table)
        entries, first_state = _entries(table, net, initial, listed)
        origin = _origin(table, entries, has_own_start)
        timeline = arrange(entries, net, first_state, origin, table.until)
        _refuse_repeats(timeline, net)
    return timeline


def _origin(table: "_Table", entries: Entries, has_own_start: bool) -> float:
    """When the log begins."""
    if table.since is not None:
        return table.since
    if not has_own_start:
        return first_time(entries, table.until)

    first = float(entries.time.min(initial=table.until))
    if table.is_dated or first < 0:
        raise ValueError("say when the nodes held their initial opinions, with since=.")

    # A file is refused in this case, but `Observation` has 0 as its stated default. So it warns,
    # and only if changes at random times would hardly all come so late.
    if not may_not_begin_at_zero(entries, table.until):
        return 0.0
    chance_of_all_so_late = (1 - first / table.until) ** len(entries.time)
    if chance_of_all_so_late < _UNLIKELY:
        warn(
            f"The log is taken to begin at time 0, though its first change is at {first:g}. Say "
            "when the nodes held their initial opinions, with since=."
        )
    return 0.0


def _recorded(
    net: Network, runs: Ensemble | Changes, opinions: tuple[Opinion, ...] | None
) -> Timeline:
    changes = runs.changes if isinstance(runs, Ensemble) else runs
    if changes is None:
        raise ValueError("These runs hold no changes. Simulate them with changes=True.")

    is_elsewhere = changes.initial.shape[1] != net.num_nodes
    if isinstance(runs, Ensemble) and is_concrete(net):
        is_elsewhere = describe_network(net) != runs.record["network"]
    if is_elsewhere:
        raise ValueError(
            "The runs were made on another network, or on this one read with other options. If it "
            "has the same nodes in the same order, pass their .changes alone."
        )

    codes = opinions or tuple(range(changes.num_opinions))
    if not changes.num_opinions <= len(codes) <= MAX_OPINIONS:
        raise ValueError(
            f"The runs have {changes.num_opinions:,} opinions. A fit takes at most {MAX_OPINIONS}, "
            "and opinions= must list a code for each."
        )
    return Timeline(changes, codes, origin=0.0)


class _Table(NamedTuple):
    """The user's changes, in the user's codes."""

    time: np.ndarray
    labels: list[Hashable]
    opinion: np.ndarray  # one for each change; or a single one, for times of adoption
    run: np.ndarray
    since: float | None
    until: float
    is_dated: bool

    @property
    def is_adoption(self) -> bool:
        return self.opinion.ndim == 0


def _table(changes: "Columns | DataFrame", span: Span) -> _Table:
    if isinstance(changes, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        return _table_of_frame(changes, span)
    if not isinstance(changes, tuple | list) or len(changes) != len(_COLUMNS):
        raise TypeError(_FORMS)

    times, nodes, opinions = changes
    if np.ndim(times) != 1 or not isinstance(nodes, Iterable):
        raise TypeError(_FORMS)
    labels = nodes.tolist() if hasattr(nodes, "tolist") else list(nodes)
    run = np.zeros(len(labels), int)
    clock = on_one_scale(times, span)
    table = _Table(labels=labels, opinion=as_cells(opinions), run=run, **clock._asdict())
    if len(table.time) != len(labels) or table.opinion.shape not in ((), (len(labels),)):
        raise ValueError(
            f"changes has {len(table.time):,} times, {len(labels):,} nodes and "
            f"{table.opinion.size:,} opinions. Give one of each for every change."
        )
    return table


def _table_of_frame(frame: "DataFrame", span: Span) -> _Table:
    if not set(_COLUMNS) <= set(frame.columns):
        raise ValueError(f"{_FORMS} This one has {list(frame.columns)!r:.200}.")
    table = _table(tuple(frame[name] for name in _COLUMNS), span)
    if "run" not in frame.columns:
        return table
    if frame["run"].hasnans:
        raise ValueError("Some of the changes have no run. Fill it in, or remove them.")
    run, _ = frame["run"].factorize(sort=True)
    return table._replace(run=run)


def _adopters(table: _Table, net: Network) -> _Table:
    """Without those who never adopted, whose times are missing or lie beyond the end."""
    doubtful = codes_for_never(table.time, table.until, net.num_nodes)
    for time in set(doubtful) - {table.since}:
        label = table.labels[int(np.argmax(table.time == time))]
        named = f"The date of node {label!r}" if table.is_dated else f"{time:g}"
        warn(
            f"{named} is taken as a time of adoption. If it means never, give None in its place. "
            "If it marks the first adopters, give it as since=, or give those in initial instead."
        )

    has_adopted = table.time <= table.until
    labels = list(itertools.compress(table.labels, has_adopted))
    return table._replace(time=table.time[has_adopted], labels=labels, run=table.run[has_adopted])


def _not_adopted(table: _Table, opinions: tuple[Opinion, ...] | None) -> Opinion:
    """What the nodes hold until they adopt, where no initial state says so."""
    adopted = table.opinion.item()
    others = [code for code in opinions or (type(adopted)(0), 1) if code != adopted]
    if len(others) != 1:
        raise ValueError(
            f"It is not clear what the nodes hold before they adopt {adopted!r}. Give initial, or "
            "list the two opinions in opinions=."
        )
    return others[0]


def _check_times(table: _Table) -> None:
    is_in_time = np.isfinite(table.time) & (table.time <= table.until)
    if not is_in_time.all():
        late = int(is_in_time.argmin())
        raise ValueError(
            f"node {table.labels[late]!r} changes at time {table.time[late]:g}, which is not by "
            f"until={table.until:g}. Leave that change out, or give a later until."
        )


def _entries(
    table: _Table, net: Network, initial: "InitialLike | None", opinions: tuple[Opinion, ...] | None
) -> tuple[Entries, np.ndarray | None]:
    """The entries, and any initial state, with the nodes and the opinions numbered."""
    # One more of the adopted opinion is added, so that it is numbered even if nobody adopts it.
    new = np.broadcast_to(table.opinion, len(table.time) + table.is_adoption)
    if isinstance(initial, Seeds):
        initial = _seeded(initial, net, new, opinions)

    cells = new if initial is None else _joined(new, initial_cells(initial, net))
    numbers, codes = _numbered(cells, opinions)
    nodes = _nodes(table.labels, net)
    entries = Entries(table.run, table.time, nodes, numbers[: len(nodes)], codes)
    return entries, None if initial is None else numbers[len(new) :]


def _seeded(
    seeds: Seeds, net: Network, new: np.ndarray, opinions: tuple[Opinion, ...] | None
) -> np.ndarray:
    """The seeds hold the second opinion and the rest the first. Among numbers those are 1 and 0."""
    _, codes = _numbered(new, opinions)
    if opinions is None and not isinstance(codes[0], str | bool):
        codes = (0, 1)
    is_seed = np.isin(np.arange(net.num_nodes), net.index(seeds.labels))
    return np.array(seeded_opinions(codes, are_listed=opinions is not None))[is_seed.astype(int)]


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One array, in which NumPy has turned no number into a word, nor the reverse."""
    return np.concatenate([first, second], dtype=None if first.dtype == second.dtype else object)


def initial_cells(initial: InitialLike, net: Network) -> np.ndarray:
    """The initial opinion of each node, in the user's codes."""
    if hasattr(initial, "items"):  # a dictionary, or a Series
        by_label = dict(initial.items())  # type: ignore[union-attr]
        cells = np.full(net.num_nodes, None, object)
        cells[_nodes(list(by_label), net)] = list(by_label.values())
        return cells

    cells = as_cells(initial)
    if cells.shape != (net.num_nodes,):
        raise ValueError(
            f"a log begins in a known state, so initial must be Seeds, or an opinion for each of "
            f"the {net.num_nodes:,} nodes in the order of net.labels. It is {initial!r:.60}."
        )
    return cells


def _numbered(
    cells: np.ndarray, opinions: tuple[Opinion, ...] | None
) -> tuple[np.ndarray, tuple[Opinion, ...]]:
    """The number of each cell's opinion, and the code of each opinion."""
    numbers, codes = number_answers(cells, opinions, missing=[])
    if np.any(numbers == NO_ANSWER):
        raise ValueError("some opinions are missing, in it or in initial. A log needs them all.")
    return with_both_of_two(numbers, codes)


def _nodes(labels: list[Hashable], net: Network) -> np.ndarray:
    distinct = list(dict.fromkeys(labels))
    found = find_nodes(net, distinct).nodes
    net.index(itertools.compress(distinct, found == DROPPED))  # which raises an error with a hint
    node_of = dict(zip(distinct, found.tolist()))
    return np.array([node_of[label] for label in labels], np.int64)


def _refuse_repeats(timeline: Timeline, net: Network) -> None:
    changes = timeline.changes
    is_repeat = repeats(changes)
    if is_repeat.any():
        change = is_repeat.argmax()
        raise ValueError(
            f"node {net.labels[int(changes.node[change])]!r} changes to "
            f"{timeline.opinions[changes.opinion[change]]!r} at time "
            f"{timeline.origin + changes.time[change]:.10g}, but holds that already. Leave out the "
            "rows that change nothing, and check that the nodes are labels and that initial "
            "follows the order of net.labels."
        )
