"""The results of a sweep: means over networks, and the exponent beta in T ~ N^beta."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from .._base.extras import import_extra
from .._base.types import RealsLike
from .._pickles import public
from .._results.estimates import Estimate
from .._results.runs import Ensemble, stalled
from . import curves
from .averages import AVERAGES, BY_START, FINALS, Averages, stored_finals
from .cell import Cell, Row
from .columns import FITTED, MEASURED, OF_CONSENSUS, error_column
from .store import Outcome

if TYPE_CHECKING:
    import pandas


@public
class SweepResult(eqx.Module):
    """The tables that `sweep` and `read_sweep` return.

    Each table is a list of rows, and each row a dictionary. A row begins with its coordinates:
    `network` and its parameters, `model` and its parameter, `initial`, and any `rule`,
    `selection`, `time_unit`, `noise`, `zealots`, `adoption`, `update` or `measure`.
    `jv.plot.scaling` and `jv.plot.averages` draw the result.

    Attributes:
        summary: A row for each point of the grid that has any results. It counts the `networks`,
            the `chains` and those that were `cut_off`. It has the mean consensus `time`
            with `time_stderr`, and the `exit_probability` with `exit_stderr`. An error is the
            standard error of the networks' means, and never less than the chains alone imply. With
            one network it is that of the chains. The means are None if any chain was cut off, and
            the exit probability also if no winners were drawn. If any chain of the study ended
            without a consensus, the rows also have the `final_share` of opinion 1, its
            `final_spread` among the chains, and the `final_order`. The row of a steady state has
            instead its `verdict`, `burn_in` and `length`, and the `order`, `susceptibility`,
            `binder`, `share` of opinion 1, `active_links` and `correlation_time`. Those are None
            where they cannot be trusted, and columns such as `order_from_disorder` and
            `share_from_1` then give the averages from each start. Each average has its `_stderr`.
        exponents: A row for each series of points that differ only in the number of nodes N. It has
            the number of `sizes`, and `beta` in `T ~ N^beta` with `beta_stderr`. A series needs a
            known time at two sizes or more, and errors that are finite and above zero.
        failures: A row for each cell that has no result, with its `realisation` and its `error`.
        cells: The number of cells in the study. A cell is one ensemble on one network.
        computed: The number of cells that this call computed. Those that were stored already or
            that failed do not count.
    """

    summary: list[Row]
    exponents: list[Row]
    failures: list[Row]
    cells: int
    computed: int

    @property
    def crossings(self) -> list[Row]:
        """A row for each two successive sizes whose Binder cumulants cross.

        It has the coordinates of the smaller, the `larger_nodes`, the `parameter` that varies, and
        its value at the `crossing` with `crossing_stderr`. The error allows for the noise and for
        the spacing of the grid, but not for the drift of the crossing with the size.
        """
        return curves.crossings(self.summary)

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert the summary to a pandas table.

        Returns:
            A `DataFrame` with the rows and the columns of `summary`.

        Raises:
            ImportError: If pandas is not installed.
        """
        return import_extra("pandas", "pandas").DataFrame(self.summary)

    def __repr__(self) -> str:
        return (
            f"SweepResult({self.cells:,} cells, {self.computed:,} computed now, "
            f"{len(self.failures):,} failed)"
        )


def summarise(cells: Sequence[Cell], runs: Mapping[str, Outcome]) -> list[Row]:
    """A row for each point of the grid that has some `runs`, which are keyed by the cells' ids."""
    cells_at_point = defaultdict(list)
    for cell in cells:
        if cell.id in runs:
            cells_at_point[cell.point].append(cell)

    # A cell without noise has no such key, but lies at zero on that axis.
    with_noise = any("noise" in cell.spec for cell in cells)
    with_update = any("update" in cell.spec for cell in cells)
    with_finals = any(isinstance(one, Ensemble) and "final" in one.record for one in runs.values())

    rows = []
    for realisations in cells_at_point.values():
        row = realisations[0].coordinates()
        if with_noise:
            row.setdefault("noise", 0.0)
        if with_update:
            row.setdefault("update", "asynchronous")
        outcomes = [runs[cell.id] for cell in realisations]
        ensembles = [one for one in outcomes if isinstance(one, Ensemble)]
        if ensembles:
            row |= _measure(ensembles) | (_finals(ensembles) if with_finals else {})
        else:
            row |= _steady([one for one in outcomes if isinstance(one, Averages)])
        rows.append(row)
    return rows


def _finals(ensembles: list[Ensemble]) -> Row:
    """The columns for where the chains ended."""
    kept = [stored_finals(runs) for runs in ensembles]
    finals = [one for one in kept if one is not None]
    if len(finals) < len(kept):
        return {}

    row: Row = {}
    chains = len(ensembles[0])
    to_error = 1 / math.sqrt(chains - 1) if chains > 1 else None
    for name in FINALS:
        pairs = [one[name] for one in finals]
        means = [
            Estimate(mean, spread * to_error if to_error else math.inf) for mean, spread in pairs
        ]
        row[name], row[error_column(name)] = _over_networks(means)

    shares, spreads = np.array([one["final_share"] for one in finals]).T
    return row | {"final_spread": float(np.sqrt(shares.var() + np.mean(spreads**2)))}


def _steady(states: list[Averages]) -> Row:
    """The columns of a steady state, from one for each network."""
    doubts = [state.verdict for state in states if state.verdict != "steady"]
    row: Row = {
        "networks": len(states),
        "chains": sum(state.chains for state in states),
        "verdict": doubts[0] if doubts else "steady",
        "burn_in": max(state.burn_in for state in states),
        "length": max(state.length for state in states),
    }

    def columns(name: str) -> Row:
        pairs = [state.estimates[name] for state in states]
        known = [Estimate(*pair) for pair in pairs if pair is not None]
        values = _over_networks(known) if len(known) == len(pairs) else (None, None)
        return dict(zip((name, error_column(name)), values))

    for name in AVERAGES:
        row |= columns(name)
    for name in BY_START:
        if row[name.partition("_from_")[0]] is None:
            row |= columns(name)
    return row


def _measure(ensembles: list[Ensemble]) -> Row:
    """The columns `OF_CONSENSUS`, from an ensemble for each network. An unknown mean is None."""
    row: Row = dict.fromkeys(OF_CONSENSUS)
    row["networks"] = len(ensembles)
    row["chains"] = sum(map(len, ensembles))
    row["cut_off"] = sum(int(np.sum(~runs.finished)) for runs in ensembles)
    if not row["cut_off"]:
        times = [runs.consensus_time for runs in ensembles]
        row["time"], row["time_stderr"] = _over_networks(times)

    has_outcomes = all(np.all((runs.winner >= 0) | stalled(runs)) for runs in ensembles)
    if has_outcomes:
        chances = [runs.exit_probability for runs in ensembles]
        row["exit_probability"], row["exit_stderr"] = _over_networks(chances)
    return row


def _over_networks(estimates: list[Estimate]) -> tuple[float, float]:
    """The mean of an estimate for each network, and its standard error.

    The spread of the networks' means holds both sources of error, the network and the chains. But
    with few networks it can be small by chance, so the error is never less than the chains imply.
    """
    mean = Estimate.of_mean([estimate.value for estimate in estimates])
    from_chains = np.linalg.norm([estimate.stderr for estimate in estimates]) / len(estimates)

    if len(estimates) > 1 and np.isfinite(from_chains):
        error = max(mean.stderr, from_chains)
    else:
        # With one network, or one chain on each, one of the errors is infinite. Take the other.
        error = min(mean.stderr, from_chains)
    return float(mean.value), float(error)


def series(summary: Sequence[Row]) -> list[tuple[Row, list[Row]]]:
    """The groups of rows that differ only in the number of nodes.

    Each is a pair: the coordinates that its rows share, and the rows in order of size. Rows whose
    time is unknown or zero are left out, since it has no logarithm.
    """
    varying = {*MEASURED, "nodes"}
    groups = defaultdict(list)
    for row in summary:
        if row.get("time"):
            shared = tuple((name, value) for name, value in row.items() if name not in varying)
            groups[shared].append(row)

    return [
        (dict(shared), sorted(rows, key=lambda row: row["nodes"]))
        for shared, rows in groups.items()
    ]


def exponents(summary: Sequence[Row]) -> list[Row]:
    """A row for each series that has at least two sizes, and errors to weight them by."""
    fits = []
    for shared, rows in series(summary):
        points = [[row["nodes"], row["time"], row["time_stderr"]] for row in rows]
        sizes, times, errors = np.array(points).T
        if len(set(sizes)) > 1 and np.all(np.isfinite(errors) & (errors > 0)):
            beta, _ = slope(sizes, Estimate(times, errors))
            fits.append(shared | dict(zip(FITTED, (len(rows), beta.value, beta.stderr))))
    return fits


def slope(sizes: RealsLike, times: Estimate) -> tuple[Estimate, float]:
    """beta and ln A in T = A N^beta, by weighted least squares on the logarithms.

    If the points scatter more than their errors allow, the error of beta is scaled up to match.
    """
    log_sizes = np.log(sizes)
    log_times = np.log(times.value)
    weights = np.asarray(times.value) / times.stderr  # one over the error of each logarithm
    (beta, intercept), covariance = np.polyfit(log_sizes, log_times, 1, w=weights, cov="unscaled")

    residuals = (log_times - beta * log_sizes - intercept) * weights
    degrees_of_freedom = max(len(log_sizes) - 2, 1)
    reduced_chi_squared = np.sum(residuals**2) / degrees_of_freedom
    stderr = np.sqrt(covariance[0, 0] * max(reduced_chi_squared, 1))
    return Estimate(float(beta), float(stderr)), float(intercept)
