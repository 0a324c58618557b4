"""`jaxvoter sweep`: run a study or forecast its cost, and print or draw the result."""

import contextlib
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING

from .._base.extras import import_extra
from .._results.estimates import with_error
from .._sweep.averages import AVERAGES, BY_START, FINALS
from .._sweep.cell import Row
from .._sweep.columns import FITTED, MEASURED, error_column
from .._sweep.curves import CROSSED
from .._sweep.summary import SweepResult, series
from .._sweep.sweep import sweep, sweep_cost
from .inputs import check_outputs
from .output import draw, print_json, print_rows

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes

_SOME_CELLS_FAILED = 1  # the exit status
_SECONDS_IN = {"hours": 3600, "minutes": 60}
_DRAWN = ("order", "susceptibility", "binder", *FINALS)
_WITH_ERRORS = (*FINALS, *AVERAGES, *BY_START, "crossing")  # printed as one column each
_NO_CONSENSUS = (
    "No point reached consensus in all its chains. If the process never comes to rest, set "
    'measure = "steady" for its time averages.'
)


def run(args: Namespace) -> int:
    if args.dry_run:
        _print_cost(sweep_cost(args.study, args.out), args.json)
        return 0

    if args.out is None:
        raise ValueError("Give a folder for the results with --out DIR.")
    # The picture may be meant for that folder, which must then exist for the check to pass.
    if args.plot and Path(args.plot).parent == Path(args.out):
        Path(args.out).mkdir(parents=True, exist_ok=True)
    check_outputs([args.study], None, args.plot)

    with _connect(args.scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cells failed")  # They are listed below.
        result = sweep(args.study, args.out, client=client)

    if args.json:
        print_json(_describe_result(result))
    else:
        _print_result(result, args.out)
    _print_failures(result.failures)

    if args.plot:
        _draw_result(args.plot, result)
    return _SOME_CELLS_FAILED if result.failures else 0


def _draw_result(path: str, result: SweepResult) -> None:
    """A panel for each kind of result that the summary has."""
    from .. import plot  # Only a command that draws pays for these imports.
    from ..plot._steady import quantities_in

    def panel(name: str) -> Callable[["Axes"], object]:
        return lambda ax: plot.averages(result, name, ax=ax)

    panels = [panel(name) for name in _DRAWN if name in quantities_in(result)]
    if series(result.summary) or not panels:  # With nothing to draw, this raises the error.
        panels.insert(0, lambda ax: plot.scaling(result, ax=ax))
    draw(path, *panels)


def _connect(scheduler: str | None) -> "contextlib.AbstractContextManager[Client | None]":
    """A context that gives a client of `scheduler`, or None if there is no scheduler."""
    if not scheduler:
        return contextlib.nullcontext()
    return import_extra("distributed", "cluster").Client(scheduler, set_as_default=False)


def _print_cost(cost: dict[str, float], as_json: bool) -> None:
    if as_json:
        print_json(cost)
        return
    print(
        f"{cost['cells']:,} cells, {cost['stored']:,} already stored. The rest need roughly "
        f"{cost['events']:.0e} events: {_core_time(cost['core_seconds'])}, plus a few seconds of "
        "compilation."
    )


def _core_time(seconds: float) -> str:
    """The time in the longest unit of which it has more than two."""
    for unit, length in _SECONDS_IN.items():
        if seconds > 2 * length:
            return f"{seconds / length:,.1f} core-{unit}"
    return f"{seconds:,.1f} core-seconds"


def _describe_result(result: SweepResult) -> dict[str, object]:
    return {
        "cells": result.cells,
        "computed": result.computed,
        "summary": result.summary,
        "exponents": result.exponents,
        "crossings": result.crossings,
        "failures": result.failures,
    }


def _print_result(result: SweepResult, folder: str) -> None:
    print(f"{result.cells:,} cells, {result.computed:,} computed now, in {folder}")
    ends = [row for row in result.summary if "verdict" not in row]
    steady = [row for row in result.summary if "verdict" in row]
    tables = (
        (ends, MEASURED),
        (result.exponents, FITTED),
        (steady, MEASURED),
        (result.crossings, CROSSED),
    )
    for rows, results in tables:
        if rows:
            print()
            _print_table(list(map(_with_errors_joined, rows)), results)
    if ends and not steady and all(row["time"] is None for row in ends):
        print(f"\n{_NO_CONSENSUS}")


def _with_errors_joined(row: Row) -> Row:
    joined = dict(row)
    for name in _WITH_ERRORS:
        if row.get(name) is not None:
            joined[name] = with_error(row[name], joined.pop(error_column(name)))
    return joined


def _print_table(rows: list[Row], of_results: Collection[str]) -> None:
    """Print every column in which any row has a value, with the coordinates before the results."""
    names = dict.fromkeys(name for row in rows for name in row)
    names = {name: None for name in names if any(row.get(name) is not None for row in rows)}
    results = [name for name in names if name in of_results]
    coordinates = [name for name in names if name not in results]

    header = coordinates + results
    body = [[row.get(name) for name in header] for row in rows]
    print_rows([header, *body])


def _print_failures(failures: list[Row]) -> None:
    for failure in failures:
        cell = ", ".join(f"{key}={value!r}" for key, value in failure.items() if key != "error")
        print(f"failed: {cell}: {failure['error']}", file=sys.stderr)
