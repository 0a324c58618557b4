"""Running a study, reading its results, and forecasting its cost."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from .._base.checks import warn
from .._base.progress import Progress
from .._simulate.steady import NotSteady
from .cell import Cell
from .cost import Cost, forecast
from .store import Outcome, Store
from .study import Study, StudyLike
from .summary import SweepResult, exponents, summarise
from .work import run_here, run_on_cluster

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run the cells of a study that `out` does not hold yet, and summarise them all.

    A study is a grid of networks, models and starts, and a cell is one ensemble on one network.
    Each cell is stored as soon as it is done, so a sweep that was stopped, or whose grid has grown,
    computes only what is missing. A cell's random numbers follow from its description, and so do
    not depend on when or where it runs. If a cell fails, the others go on, and a warning follows.

    A study has these keys, of which `network` and `model` are required:

    - `network`: a `generator` with `nodes` and its parameters, or a `file` with the options of
      `read_network`. Either takes `largest_component`, `largest_strong_component` and `annealed`.
      A directed file also takes `reverse`. With `temporal`, a file has the options of
      `read_contacts`, and `joined`, `window`, `start`, `shuffle` and `aggregate`.
    - `model`: a `name`, with `alpha` or `theta`.
    - `rule`: a `name`, with the rule's parameters. The name `"copy"` stands for no rule.
    - `initial`: a fraction (0.5 by default), or a table with one of the keys `exactly`, `shares`,
      `seeds`, `hubs` and `all_different`.
    - `noise`, `noise_shares`, `adoption`, `selection`, `update`, `time_unit`, `method` and
      `max_time`: as in `simulate`.
    - `zealots`: a table of labels and opinions, or `{"random": [5, 5]}` for so many random nodes
      of each opinion.
    - `measure`: `"consensus"` for how the chains end, or `"steady"` for `steady_state`. The default
      is `"steady"` for a process that never comes to rest, unless there is a `max_time`.
    - `burn_in`, `length`, `every` and `error`: as in `steady_state`. They imply `"steady"`.
    - `realisations`: the draws of each random network or shuffle (1 by default).
    - `chains`: the runs on each network (100 by default, and 32 for a steady state).
    - `seed` (0 by default), and `x64` for double precision (false by default).

    `network`, `model`, `rule`, `initial`, `noise`, `noise_shares`, `zealots`, `adoption`,
    `selection`, `update`, `time_unit` and `measure` may be lists of their values, and so may the
    values in the first three. Every combination is run. Only for the options `columns`, `missing`,
    `time_columns` and `window` of a file is a list one value.

    Args:
        study: A TOML file, or a dictionary with the same content. The files of networks are
            relative to the TOML file, or else to the current folder.
        out: The folder for the results, which is made if need be. It gets a file for each cell,
            the list of cells in `sweep.json`, `summary.csv`, `exponents.csv` and any
            `crossings.csv`.
        client: A `distributed.Client`. Without one, the cells run on this machine.
        progress: Whether to show a bar. By default it appears on long runs in a terminal or
            notebook.

    Returns:
        The means at each point of the grid, the scaling exponents, and the cells that failed.

    Raises:
        ValueError: If the study has a mistake, or the list of cells in `out` is damaged or from a
            later release. Nothing has been written then. A setting that does not suit its network,
            such as a seed that names no node, shows only as a cell that fails.
        OSError: If a result cannot be written. The cells stored so far are kept.

    Example:
        ```python
        study = {
            "chains": 20,
            "network": {"generator": "complete", "nodes": [16, 32]},
            "model": {"name": "voter"},
        }
        result = jv.sweep(study, "results")
        beta = result.exponents[0]["beta"]
        ```
    """
    plan = Study(study)
    store = Store(out)
    store.begin(plan.cells)

    runs = store.load_all(plan.cells)
    missing = [cell for cell in plan.cells if cell.id not in runs]
    num_damaged = sum(map(store.is_damaged, missing))
    if num_damaged:
        warn(f"Computing again {num_damaged:,} of the cells, whose files are damaged.")

    errors: dict[str, str] = {}
    outcomes = run_here(plan, missing) if client is None else run_on_cluster(client, plan, missing)
    # Closing cancels the cells in flight if the loop ends early, as on Ctrl-C or a full disk.
    with closing(outcomes), Progress(len(missing), "cell", progress) as bar:
        for cell, outcome in outcomes:
            if isinstance(outcome, str):
                errors[cell.id] = outcome
            else:
                store.save(cell, outcome)
                runs[cell.id] = outcome
            bar.update()

    result = _result(plan.cells, runs, errors, computed=len(missing) - len(errors))
    store.save_table("summary", result.summary)
    store.save_table("exponents", result.exponents)
    store.save_crossings(result.crossings)
    _warn_of_verdicts(result)
    if errors:
        first_error = next(iter(errors.values()))
        warn(
            f"{len(errors):,} of {len(plan.cells):,} cells failed; see .failures. The first: "
            f"{first_error}"
        )
    return result


def _warn_of_verdicts(result: SweepResult) -> None:
    verdicts = Counter(row["verdict"] for row in result.summary if "verdict" in row)
    doubts = [
        f"{number:,} {verdict}" for verdict, number in verdicts.items() if verdict != "steady"
    ]
    if doubts:
        warn(
            f"Some points have no steady state ({', '.join(doubts)}). Their averages are left "
            "empty, and those from each start are given instead.",
            NotSteady,
        )


def read_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Summarise the results so far of the study that last ran in `folder`.

    Nothing is computed or written, so it is safe to call while the sweep is running.

    Args:
        folder: The folder that was given to `sweep` as `out`.

    Returns:
        The same tables as from `sweep`. Each cell without a result is among the `failures`, with
        the error "not computed yet".

    Raises:
        FileNotFoundError: If no sweep has run in the folder.
        ValueError: If its list of cells is damaged, or is from a later release.

    Example:
        ```python
        study = {"network": {"generator": "complete", "nodes": 16}, "model": {"name": "voter"}}
        jv.sweep(study, "results")
        time = jv.read_sweep("results").summary[0]["time"]
        ```
    """
    store = Store(folder)
    cells = store.listed_cells()
    return _result(cells, store.load_all(cells), errors={}, computed=0)


def sweep_cost(study: StudyLike, out: str | os.PathLike[str] | None = None) -> dict[str, float]:
    """Check a study, and forecast the work that it needs without running it.

    The forecast is from mean-field theory, and is good to a factor of a few on networks that mix
    well. It leaves out the time to compile and to draw the networks.

    Args:
        study: A TOML file or a dictionary, as for `sweep`.
        out: A folder of earlier results. The cells that it holds cost nothing.

    Returns:
        A dictionary with the number of `cells`, how many of them are `stored`, and the `events`
        and `core_seconds` that the rest need.

    Raises:
        ValueError: If the study has a mistake. Starts are not checked against the networks.

    Example:
        ```python
        study = {
            "realisations": 10,
            "network": {"generator": "ucm", "nodes": [10_000, 100_000], "gamma": 2.5},
            "model": {"name": "fitness", "alpha": [-1, 0, 1]},
        }
        hours = jv.sweep_cost(study)["core_seconds"] / 3600
        ```
    """
    plan = Study(study)
    stored = {} if out is None else Store(out).load_all(plan.cells)
    missing = [cell for cell in plan.cells if cell.id not in stored]

    # One forecast serves all the realisations at a point.
    cost_at_point: dict[str, Cost] = {}
    events = 0.0
    core_seconds = 0.0
    for cell in missing:
        point = cell.point
        if point not in cost_at_point:
            cost_at_point[point] = forecast(plan, cell)
        events += cost_at_point[point].events
        core_seconds += cost_at_point[point].core_seconds

    return {
        "cells": len(plan.cells),
        "stored": len(stored),
        "events": events,
        "core_seconds": core_seconds,
    }


def _result(
    cells: Sequence[Cell], runs: Mapping[str, Outcome], errors: Mapping[str, str], computed: int
) -> SweepResult:
    """The tables of a sweep. `runs` and `errors` are keyed by the ids of the cells."""
    summary = summarise(cells, runs)
    failures = [
        {
            **cell.coordinates(),
            "realisation": cell.spec["realisation"],
            "error": errors.get(cell.id, "not computed yet"),
        }
        for cell in cells
        if cell.id not in runs
    ]
    return SweepResult(summary, exponents(summary), failures, len(cells), computed)
