"""`jaxvoter sweep`."""

import contextlib
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.extras import import_extra
from .._sweep.summary import MEASURED
from .._sweep.sweep import sweep, sweep_cost
from .inputs import check_outputs
from .output import draw, print_json, print_rows


def run(given: Namespace) -> int:
    if given.dry_run:
        cost = sweep_cost(given.study, given.out)
        if given.json:
            print_json(cost)
        else:
            seconds = cost["core_seconds"]
            size, unit = next(
                ((s, u) for s, u in ((3600, "hours"), (60, "minutes")) if seconds > 2 * s),
                (1, "seconds"),
            )
            print(
                f"{cost['cells']:,} cells, {cost['stored']:,} already stored. The rest need "
                f"roughly {cost['events']:.0e} events: {seconds / size:,.1f} core-{unit}, plus a "
                "few seconds of compilation."
            )
        return 0
    if given.out is None:
        raise ValueError("Give a folder for the results with --out DIR.")
    if given.plot and Path(given.plot).parent == Path(given.out):
        Path(given.out).mkdir(parents=True, exist_ok=True)
    check_outputs([given.study], None, given.plot)
    cluster = contextlib.nullcontext()
    if given.scheduler:
        cluster = import_extra("distributed", "cluster").Client(
            given.scheduler, set_as_default=False
        )
    with cluster as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cells failed")  # listed below
        result = sweep(given.study, given.out, client=client)
    if given.json:
        print_json(
            {
                key: getattr(result, key)
                for key in ("cells", "computed", "summary", "exponents", "failures")
            }
        )
    else:
        print(f"{result.cells:,} cells, {result.computed:,} computed now, in {given.out}")
        for rows in filter(None, (result.summary, result.exponents)):
            print()
            _print_table(rows)
    for failure in result.failures:
        where = ", ".join(f"{key}={value!r}" for key, value in failure.items() if key != "error")
        print(f"failed: {where}: {failure['error']}", file=sys.stderr)
    if given.plot:
        from .. import plot

        draw(given.plot, lambda ax: plot.scaling(result, ax=ax))
    return 1 if result.failures else 0


def _print_table(rows: list[dict[str, Any]]) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=lambda name: name in (*MEASURED, "sizes", "beta", "beta_stderr"))
    print_rows([names, *([row.get(name) for name in names] for row in rows)])
