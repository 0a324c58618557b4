"""`Observation`s from a file: a table of consensus times, surveys or changes, or stored runs.

The tables are parsed in `_io.opinions`. This module opens the networks and starts that they name.
"""

import functools
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

from .._base.checks import choice
from .._io.opinions.consensus_times import Sample, read_consensus_times
from .._io.opinions.kind import ends_in_empty_column, find_surveys, read_either_kind
from .._io.opinions.logs.kind import LOG_KINDS, find_log
from .._io.opinions.respondents import Matching
from .._io.opinions.states import read_state
from .._io.opinions.surveys.answers import Opinion
from .._io.opinions.surveys.read import SurveyOptions, Surveys, read_surveys
from .._io.opinions.surveys.times import DATE_OPTIONS
from .._io.specs import is_temporal, make_initial, make_network
from .._io.stored.archive import is_archive
from .._io.stored.runs import recorded
from .._io.text.source import Source, naming
from .._io.text.table import Table
from .._network.align import aligned
from .._network.degrees import Population, PopulationLike, as_population
from .._network.network import Network, NetworkLike
from .._network.temporal.network import TemporalNetwork
from .._process.starts import StartLike
from .._results.runs import Ensemble
from .observation import Observation, attach_contacts
from .panels.build import only_network, survey_networks
from .panels.coding import MAX_OPINIONS, checked_opinions
from .panels.contacts import split_contacts
from .panels.logs import InitialLike
from .read_logs import LogOptions, StateFile, from_log


def read_observations(
    path: str | os.PathLike[str],
    network: PopulationLike | Sequence[NetworkLike] | TemporalNetwork | None = None,
    *,
    initial: InitialLike | StateFile | None = None,
    kind: str | None = None,
    answers: Sequence[str] | None = None,
    dates: str | None = None,
    missing: Collection[float | str] | float | None = None,
    opinions: Iterable[Opinion] | None = None,
    strangers: str | None = None,
    ids_from: int | None = None,
    since: float | str | None = None,
    until: float | str | None = None,
    resolution: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    network_options: Mapping[str, object] | None = None,
    quiet: bool = False,
) -> list[Observation]:
    """Read the data for a fit from a table of consensus times, surveys or changes, or stored runs.

    A table of **consensus times** has a row for each run, or for each published mean:

    - `time`, or `mean` and `stderr`, is required.
    - `network` names a file, relative to the table.
    - `finished` or `censored` says which runs were cut off, with 1 and 0 or true and false.
    - `winner` is the winning opinion.
    - The start is one of `initial` (a fraction), `exactly` (a count), `seeds` (labels joined by
      `|`) and `state` (a file for `read_state`).

    A table of **surveys** is long, with the columns `node`, `time` and `opinion`; or wide, with
    `node` and a column for each survey that is named for its time, such as `wave2` or `2020-01-31`.
    An optional column `run` separates independent runs. Opinions are words or numbers, and keep
    their codes. Dates count from the first survey, in the finest unit that is written.

    A **log** has the columns of a long table of surveys, and a row for each change of opinion. Its
    rows at the earliest time give the initial state, unless `initial` does.

    A table of **adoption** times has `node`, and a column such as `adopted` or `toa` with the time
    at which that node went from 0 to 1. A node with an empty cell, or with no row, never did.

    **Stored runs** are what `jaxvoter simulate --out`, `Ensemble.save` or `Ensemble.to_csv` wrote.
    Those that hold changes are read as a log, unless `kind` is `"times"`.

    What had to be assumed is reported on standard error. Where a table can be read in two ways, the
    error names the option that settles the matter.

    Args:
        path: A delimited text file, which may be compressed; a workbook; or a file of stored runs.
        network: The network of the surveys, or of the rows that name none. Stored runs need it
            unless the command line wrote them. Surveys may have a list of networks, one for each
            survey or for each step between two, as in `Observation`. Surveys and logs may have
            a `TemporalNetwork`, and their times must then be numbers on its clock.
        initial: The start of the rows that give none, as in `simulate`. By default it is 0.5, or
            what stored runs recorded. For a log it is `Seeds`, or each node's opinion in the
            table's own codes, in the order of the nodes or by label. It may also be the path of a
            table like that of `read_state`, which for a log is in those codes too.
        kind: `"times"`, `"surveys"`, `"log"` or `"adoption"`, for a table that may be several.
        answers: The column of opinions in a long table, or the columns of a wide one in order of
            time. It implies that the table holds surveys or a log. With `kind="adoption"` it is
            the column of the times of adoption.
        dates: The order of day, month and year, where the table leaves it open: `"dmy"`, `"mdy"`,
            `"ymd"`, `"ym"` or `"my"`; or `"none"` for times that are plain numbers.
        missing: The answers that are no opinion, such as `[9, 99]`, besides empty cells and NA. By
            default they are the usual placeholders, such as `?`, and -1 below opinions from 0 up.
            Among times of adoption, they are the codes for never.
        opinions: All the opinions in order, even those that nobody gave. By default they are the
            answers that occur, sorted. Like the next two, it rules out consensus times.
        strangers: For the people who are not in the network: `"drop"` to leave them out, or
            `"keep"` to add them as isolated nodes at the end. By default they are refused.
        ids_from: 0 or 1, if the ids are not labels, but positions in the network's order that count
            from this number.
        since: When a log begins, written as the table's times are. Rows up to then make its initial
            state. By default it is the first time in the table, or 0 if there is an `initial`.
        until: When it ends. Later rows are left out. By default it is the last time in the table.
        resolution: The step to which the times of a log were rounded. It is then read as surveys
            about that far apart. By default that is done if many neighbours have the same time and
            there are few steps. With 0 the times are taken as exact.
        decimal: The decimal mark, `"."` or `","`, where the table leaves it open.
        encoding: The encoding of the text, if it is neither Unicode nor Windows-1252.
        sheet: The sheet to read, if a workbook has several.
        network_options: For the networks that the table names: arguments of `read_network`, and
            `"reverse"`, `"largest_component"`, `"largest_strong_component"` or `"annealed"`.
        quiet: Whether to leave out the reports on the table and on those networks.

    Returns:
        A list to pass to `fit`. The runs that share a network and a start make one `Observation`,
        and so does each mean. Any other file makes one in all.

    Raises:
        ValueError: If the file has a mistake, or can be read in two ways. The message names the
            file and, where it can, the line.

    Example:
        ```python
        from pathlib import Path

        street = jv.Network.from_edges([(0, 1), (1, 2), (2, 3)])

        Path("times.csv").write_text("time,finished\\n3.5,1\\n1.2,1\\n10,0\\n")
        (runs,) = jv.read_observations("times.csv", street)

        Path("polls.csv").write_text("node,wave1,wave2\\n0,no,no\\n1,yes,no\\n2,yes,yes\\n3,NA,yes\\n")
        (polls,) = jv.read_observations("polls.csv", street, quiet=True)
        ```
    """
    choice(kind, "kind", (None, "surveys", "times", *LOG_KINDS))
    options = _survey_options(answers, dates, missing, opinions, Matching(ids_from, strangers))
    log_options = LogOptions.checked(since, until, resolution)
    network, contacts = split_contacts(network, has_runs=False)
    nets = _networks(network)

    def stored_runs() -> list[Observation]:
        net = contacts or _only(nets)
        return [_from_stored_runs(path, net, _start(initial, nets), kind, log_options)]

    if is_archive(path):
        return stored_runs()
    with naming(path):
        source = Source(path, encoding)
        table = read_either_kind(source, decimal, sheet)
        holds_stored_runs = recorded(table) is not None
    if holds_stored_runs:
        return stored_runs()

    notes = source.notes
    with naming(path):
        log = find_log(table, nets[0] if nets else None, kind, options, log_options.are_given)
        kind = kind or ("surveys" if options.imply_surveys else None)
        if log is not None:
            observations = [from_log(log, _only(nets), initial, options, log_options, notes)]
        else:
            observations = _read_surveys(source, table, nets, kind, options)
            if observations and initial is not None:
                notes.append("initial not used, since the first survey is the start")
        if not observations:
            folder = Path(path).parent
            load_network = _network_loader(folder, _only(nets), network_options, quiet)
            samples = read_consensus_times(table, notes)
            start = _start(initial, nets)
            observations = [_from_sample(sample, load_network, start, folder) for sample in samples]
        attach_contacts(observations[0], contacts, simulated=False)

    if notes and not quiet:
        print(f"{Path(path).name}: {'; '.join(notes)}", file=sys.stderr)
    return observations


def _read_surveys(
    source: Source,
    table: Table,
    nets: Sequence[Population],
    kind: str | None,
    options: SurveyOptions,
) -> list[Observation]:
    """The one observation in a table of surveys, or none if it holds consensus times."""
    notes = source.notes
    surveys = find_surveys(table, nets[0] if nets else None, kind, notes)
    if surveys is None:
        return []
    if not nets:
        raise ValueError("it holds surveys, which need their network (--network).")
    if ends_in_empty_column(source, surveys):
        notes.append("empty column at the end not used")
    waves = survey_networks(nets)  # type: ignore[arg-type]
    return [_from_surveys(waves, read_surveys(surveys, waves[0], notes, options))]


def _survey_options(
    answers: Sequence[str] | None,
    dates: str | None,
    missing: Collection[float | str] | float | None,
    opinions: Iterable[Opinion] | None,
    matching: Matching,
) -> SurveyOptions:
    choice(dates, "dates", (None, *DATE_OPTIONS))
    matching.check()
    if answers is not None:
        answers = [answers] if isinstance(answers, str) else list(map(str, answers))
    if isinstance(missing, str | int | float):
        missing = [missing]
    codes = None if opinions is None else checked_opinions(opinions)
    return SurveyOptions(answers, dates, missing, codes, matching)


def _networks(network: PopulationLike | Sequence[NetworkLike] | None) -> Sequence[Population]:
    """The networks that were given. Several can only be those of surveys, and are aligned."""
    if network is None:
        return []
    if isinstance(network, list | tuple) and len(network) > 1:
        return survey_networks(network)
    return [as_population(only_network(network))]  # type: ignore[arg-type]


def _only(nets: Sequence[Population]) -> Population | None:
    """The one network of data that are not surveys, if it was given."""
    return only_network(nets) if nets else None  # type: ignore[arg-type, return-value]


def _start(initial: InitialLike | StateFile | None, nets: Sequence[Population]) -> StartLike | None:
    """`initial`, for runs that are not a log."""
    if not isinstance(initial, str | os.PathLike):
        return cast(StartLike | None, initial)  # only a log takes the other forms
    if not nets:
        raise ValueError("initial is taken as the path of a table of nodes, which needs a network.")
    return read_state(initial, nets[0])


def _from_stored_runs(
    path: str | os.PathLike[str],
    net: Population | TemporalNetwork | None,
    initial: StartLike | None,
    kind: str | None,
    log_options: LogOptions,
) -> Observation:
    runs = Ensemble.load(path)
    with naming(path):
        if net is None:
            net = _recorded_network(runs, Path(path).parent)
        if log_options.are_given:
            raise ValueError("since, until and resolution are for tables, and not stored runs.")
        if kind in LOG_KINDS or (runs.changes is not None and kind != "times"):
            return Observation(net, changes=runs, initial=initial, name=Path(path).name)
        return Observation(net, runs, initial=initial, name=Path(path).name)


def _recorded_network(runs: Ensemble, folder: Path) -> Population | TemporalNetwork:
    """The network that the command line ran on, read or generated again."""
    if "source" not in runs.record:
        raise ValueError("it does not say where its network is. Give the network (--network).")

    if is_temporal(runs.record["source"]):
        return make_network(runs.record["source"], folder)
    # Earlier releases took every value for a tie, and so recorded neither of these options. If that
    # reading is wrong, `Observation` finds out from the fingerprint of the network.
    every_value_a_tie = {"negative": "keep", "missing": []}
    return make_network(every_value_a_tie | runs.record["source"], folder)


def _from_surveys(nets: list[Network], surveys: Surveys) -> Observation:
    num_opinions = len(surveys.opinions)
    if num_opinions > MAX_OPINIONS:
        raise ValueError(
            f"it has {num_opinions:,} different answers, and a fit takes at most "
            f"{MAX_OPINIONS}. Group them, or name other columns with answers= (--answers)."
        )
    seen = Observation(
        aligned(nets, surveys.added),
        states=surveys.states,
        save_at=surveys.times,
        opinions=range(num_opinions),
    )
    seen.opinions = surveys.opinions  # The states came numbered, and these are the file's codes.
    return seen


def _network_loader(
    folder: Path, default: Population | None, options: Mapping[str, object] | None, quiet: bool
) -> Callable[[str], Population | TemporalNetwork]:
    """A function from a cell of the column `network` to that network. It reads each file once."""

    @functools.cache
    def load(name: str) -> Population | TemporalNetwork:
        if not name:
            if default is None:
                raise ValueError(
                    "it names no network. Add a network column, or give one (--network)."
                )
            return default

        # A table from Windows has backslashes in its paths.
        file = name if (folder / name).exists() else name.replace("\\", "/")
        return make_network({"file": file, **(options or {})}, folder, quiet)

    return load


def _from_sample(
    sample: Sample,
    load_network: Callable[[str], Population | TemporalNetwork],
    default_initial: StartLike | None,
    folder: Path,
) -> Observation:
    """The `Observation` of one sample. Any error names the sample's first line."""
    try:
        if len(sample.start) > 1:
            raise ValueError("it gives two initial conditions.")
        net = load_network(sample.network)
        initial = make_initial(sample.start, net, folder) if sample.start else default_initial
        return Observation(
            net,
            sample.times,
            initial=initial,
            finished=sample.finished,
            winners=sample.winners,
            mean=sample.mean,
            stderr=sample.stderr,
            name=sample.network or None,
        )
    except (ValueError, OSError) as error:
        raise ValueError(f"line {sample.line}: {error}") from None
