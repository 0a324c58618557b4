"""Means over networks, and scaling exponents."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from .._base.extras import import_extra
from .._pickles import public
from .._results.estimates import Estimate
from .._results.runs import Ensemble
from .._simulate.record import digest
from .study import Cell

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]
MEASURED = (
    "networks",
    "chains",
    "cut_off",
    "time",
    "time_stderr",
    "exit_probability",
    "exit_stderr",
)


@public
class SweepResult(eqx.Module):
    """`summary` has a row for each point of the grid, and `exponents` one for each series in N.

    `failures` has a row, with its "error", for each cell that has no result. `computed` counts
    the cells that this call ran.
    """

    summary: list[Row]
    exponents: list[Row]
    failures: list[Row]
    cells: int
    computed: int

    def to_pandas(self) -> "pandas.DataFrame":
        return import_extra("pandas", "pandas").DataFrame(self.summary)

    def __repr__(self) -> str:
        counts = (
            f"{self.cells:,} cells, {self.computed:,} computed now, {len(self.failures):,} failed"
        )
        return f"SweepResult({counts})"


def summarise(cells: Sequence[Cell], runs: Mapping[str, Ensemble]) -> list[Row]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        if cell.id in runs:
            groups.setdefault(digest({**cell.spec, "realisation": 0}), []).append(cell)
    return [
        {**group[0].columns(), **_measured([runs[cell.id] for cell in group])}
        for group in groups.values()
    ]


def _measured(ensembles: list[Ensemble]) -> Row:
    """A mean that cut-off chains or missing winners leave unknown is None."""
    cut_off = sum(int(np.sum(~runs.finished)) for runs in ensembles)
    time = exit_ = (None, None)
    if not cut_off:
        time = _over_networks([runs.consensus_time for runs in ensembles])
        if all(np.all(runs.winner >= 0) for runs in ensembles):
            exit_ = _over_networks([runs.exit_probability for runs in ensembles])
    return dict(zip(MEASURED, (len(ensembles), sum(map(len, ensembles)), cut_off, *time, *exit_)))


def _over_networks(estimates: list[Estimate]) -> Any:
    """The spread of the networks' means holds both sources of error, but with few networks it
    can be small by chance. So the error is never less than what the chains alone imply."""
    between = Estimate.of_mean([estimate.value for estimate in estimates])
    within = np.linalg.norm([estimate.stderr for estimate in estimates]) / len(estimates)
    error = (
        max(between.stderr, within)
        if len(estimates) > 1 and np.isfinite(within)
        else min(between.stderr, within)
    )
    return float(between.value), float(error)


def series(summary: Sequence[Row]) -> list[tuple[Row, list[Row]]]:
    """Rows that differ only in the number of nodes, under what they have in common."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in summary:
        if row["time"]:
            common = tuple(item for item in row.items() if item[0] not in (*MEASURED, "nodes"))
            groups.setdefault(common, []).append(row)
    return [
        (dict(common), sorted(rows, key=lambda row: row["nodes"]))
        for common, rows in groups.items()
    ]


def exponents(summary: Sequence[Row]) -> list[Row]:
    found = []
    for common, rows in series(summary):
        sizes, times, errors = np.array([[r["nodes"], r["time"], r["time_stderr"]] for r in rows]).T
        if len(set(sizes)) > 1 and np.all(np.isfinite(errors) & (errors > 0)):
            beta = slope(sizes, Estimate(times, errors))[0]
            found.append(
                {**common, "sizes": len(rows), "beta": beta.value, "beta_stderr": beta.stderr}
            )
    return found


def slope(sizes: Any, times: Estimate) -> tuple[Estimate, float]:
    """beta and ln A in T = A N^beta, by weighted least squares on the logarithms.

    If the points scatter more than their errors allow, the error is scaled up to match.
    """
    x, y, weights = np.log(sizes), np.log(times.value), np.asarray(times.value) / times.stderr
    (beta, intercept), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    misfit = np.sum(((y - beta * x - intercept) * weights) ** 2) / max(len(x) - 2, 1)
    return Estimate(float(beta), float(np.sqrt(covariance[0, 0] * max(misfit, 1)))), float(
        intercept
    )
