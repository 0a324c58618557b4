"""What `jaxvoter simulate` shows of an ensemble: as text, as data for JSON, or as a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._network.degrees import Population
from .._network.network import Network, describe
from .._network.temporal.network import TemporalNetwork, describe_temporal
from .._process.abstract_model import AbstractModel
from .._results.estimates import Estimate, with_error
from .._results.runs import Ensemble, num_cut_off, num_frozen, stalled
from .._simulate.record import unit_name
from .output import draw, print_rows
from .predictions import Prediction

_NAME_WIDTH = len("exit probability")  # the longest name in the summary
_MOST_SHARES = 4  # that fit on a line


def _estimates(runs: Ensemble) -> dict[str, Estimate | None]:
    """The estimates by name, with None for those that these runs leave unknown."""
    estimates: dict[str, Estimate | None] = {
        "consensus_time": None,
        "exit_probability": None,
        "fixation_time": None,
    }
    frozen = stalled(runs)
    if runs.frozen_at is not None and frozen.any():
        estimates["frozen_at"] = Estimate.of_mean(runs.frozen_at[frozen])
    if runs.final_shares is not None and frozen.any():
        estimates["frozen_shares"] = Estimate.of_mean(runs.final_shares[frozen])

    if runs.finished.all():
        estimates["consensus_time"] = runs.consensus_time
    elif np.isfinite(runs.time).all():
        estimates["restricted_time"] = runs.restricted_time
    if not np.all(runs.finished | frozen):
        return estimates

    # The dual draws no winner if all opinions differ at the start.
    if np.all(runs.winner[runs.finished] >= 0):
        estimates["exit_probability"] = runs.exit_probability
    if np.any(runs.winner == 1):
        estimates["fixation_time"] = runs.fixation_time()
    return estimates


def describe_runs(runs: Ensemble, theory: Mapping[str, object]) -> dict[str, object]:
    """All that --json prints: the record, the estimates, the `theory` and the mean trajectory."""
    estimates = {name: _describe_estimate(value) for name, value in _estimates(runs).items()}
    return {
        **runs.record,
        "finished": runs.finished.sum(),
        "frozen": None if runs.frozen_at is None else num_frozen(runs),
        **estimates,
        "theory": theory,
        "trajectory": _mean_trajectory(runs),
    }


def _describe_estimate(estimate: Estimate | None) -> dict[str, object] | None:
    if estimate is None:
        return None
    return {
        "value": estimate.value,
        "stderr": estimate.stderr,
        "interval": estimate.interval,
        "note": estimate.note,
    }


def _mean_trajectory(runs: Ensemble) -> dict[str, Any] | None:
    """The means over the chains at each saved time, and their errors. None if none were saved."""
    trajectory = runs.trajectory
    if trajectory is None:
        return None

    shares = Estimate.of_mean(trajectory.shares)
    active_links = Estimate.of_mean(trajectory.active_links)
    return {
        "times": trajectory.times,
        "shares": shares.value,
        "shares_stderr": shares.stderr,
        "active_links": active_links.value,
        "active_links_stderr": active_links.stderr,
    }


def print_summary(runs: Ensemble, net: Population | TemporalNetwork) -> None:
    """Print a line for each part of what was run, and one for each estimate."""
    estimates = _estimates(runs)
    unit = unit_name(runs.record)
    _print_setting(runs, net)

    consensus_time = estimates["consensus_time"]
    if "frozen_at" in estimates:
        _print_line("consensus time", "infinite, since some chains froze short of consensus")
    elif consensus_time is None:
        _print_line(
            "consensus time", f"unknown; the mean of min(T, horizon) is {runs.restricted_time}"
        )
    else:
        _print_line("consensus time", _with_unit(consensus_time, unit))

    if estimates["exit_probability"] is not None:
        _print_line("exit probability", estimates["exit_probability"])
    if estimates["fixation_time"] is not None:
        _print_line(
            "fixation time", _with_unit(estimates["fixation_time"], f"{unit}, given that 1 wins")
        )

    frozen_at = estimates.get("frozen_at")
    if frozen_at is not None:
        _print_line("frozen at", _with_unit(frozen_at, f"{unit}, in the chains without consensus"))
    frozen_shares = estimates.get("frozen_shares")
    if frozen_shares is not None:
        _print_line("frozen shares", _shares_in_words(frozen_shares))


def _shares_in_words(shares: Estimate) -> str:
    """The largest shares, in the order of their opinions."""
    values = np.asarray(shares.value)
    errors = np.asarray(shares.stderr)
    shown = np.sort(np.argsort(-values, kind="stable")[:_MOST_SHARES])
    parts = [f"{with_error(values[opinion], errors[opinion])} hold {opinion}" for opinion in shown]
    return ", ".join(parts) + (", ..." if len(values) > len(shown) else "")


def _print_setting(runs: Ensemble, net: Population | TemporalNetwork) -> None:
    if isinstance(net, Network):
        _print_line("network", describe(net))
    elif isinstance(net, TemporalNetwork):
        _print_line("network", describe_temporal(net))
    else:
        _print_line("network", f"{net.num_nodes:,} nodes, annealed")

    _print_line("model", runs.record["model"]["text"])
    if "rule" in runs.record["options"]:
        _print_line("rule", runs.record["options"]["rule"])
    if "time_unit" in runs.record:
        _print_line("sweep", f"{runs.record['time_unit']:g} time units")
    elif isinstance(net, TemporalNetwork):
        _print_line("sweep", "1 time unit of the contacts (--time-unit says otherwise)")

    chains = f"{len(runs):,} by the {runs.method} method"
    if num_frozen(runs):
        chains += f", {num_frozen(runs):,} frozen short of consensus"
    if num_cut_off(runs):
        chains += f", {num_cut_off(runs):,} cut off"
    _print_line("chains", chains)


def print_predictions(predicted: Mapping[str, Prediction], unit: str) -> None:
    """Continue the summary with the consensus time of each theory, as `predictions` gives them."""
    for name, prediction in predicted.items():
        title = "HMF" if name == "hmf" else name
        time = prediction["consensus_time"]
        value = "-" if time is None else f"{time:.5g} {unit}"
        _print_line(f"{title} theory", f"{value}  {prediction['note'] or ''}")


def _print_line(name: str, value: object) -> None:
    print(f"{name:{_NAME_WIDTH}}  {value}".rstrip())


def _with_unit(time: Estimate, unit: str) -> str:
    text = f"{with_error(time.value, time.stderr)} {unit}"
    return f"{text} ({time.note})" if time.note else text


def print_trajectory(runs: Ensemble) -> None:
    """Print the mean share of opinion 1 and of active links at each saved time, if any were."""
    mean = _mean_trajectory(runs)
    if mean is None:
        return

    shares_of_1 = map(Estimate, mean["shares"][:, 1], mean["shares_stderr"][:, 1])
    active_links = map(Estimate, mean["active_links"], mean["active_links_stderr"])
    header = ("time", "share of 1", "active links")
    print()
    print_rows([header, *zip(mean["times"], shares_of_1, active_links)])


def draw_runs(
    path: str, runs: Ensemble, net: Population | None = None, model: AbstractModel | None = None
) -> None:
    """Draw the consensus times and any trajectories. With `net` and `model`, draw theory too."""
    from .. import plot  # Only a command that draws pays for this import.

    panels = []
    has_trajectory = runs.trajectory is not None
    if runs.finished.any() or not has_trajectory:
        panels.append(lambda ax: plot.consensus_times(runs, net, model, ax=ax))
    if has_trajectory:
        panels.append(lambda ax: plot.trajectories(runs, net, model, ax=ax))
    draw(path, *panels)
