"""What `jaxvoter simulate` shows of an ensemble: as text, as data for JSON, or as a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._network.degrees import Population
from .._network.network import Network, describe
from .._network.temporal.network import TemporalNetwork, describe_temporal
from .._process.abstract_model import AbstractModel
from .._results.estimates import Estimate, Probability, with_error
from .._results.runs import Ensemble, final_holders, num_cut_off, num_frozen, order_of, stalled
from .._simulate.record import unit_name
from .output import draw, print_rows
from .predictions import Prediction

_NAME_WIDTH = len("exit probability")  # the longest name in the summary
_MOST_SHARES = 4  # that fit on a line
_QUANTILES = {"least": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95, "most": 1}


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
    if runs.final_shares is not None and not runs.finished.all():
        estimates["final_shares"] = Estimate.of_mean(runs.final_shares)
        estimates["final_order"] = Estimate.of_mean(order_of(runs.final_shares))
        estimates["majority_for_1"] = Probability.of_outcomes(runs.final_shares[:, 1] > 1 / 2)

    if runs.finished.all():
        estimates["consensus_time"] = runs.consensus_time
    elif np.isfinite(runs.time).all():  # This is for programs, and may be just the horizon.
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
    estimates = {name: describe_estimate(value) for name, value in _estimates(runs).items()}
    return {
        **runs.record,
        "finished": runs.finished.sum(),
        "frozen": None if runs.frozen_at is None else num_frozen(runs),
        **estimates,
        "holders_of_1": _quantiles_of_holders(runs) if "final_shares" in estimates else None,
        "theory": theory,
        "trajectory": _mean_trajectory(runs),
    }


def _quantiles_of_holders(runs: Ensemble) -> dict[str, int]:
    """How the number of nodes that end with opinion 1 is spread over the chains."""
    numbers = np.quantile(final_holders(runs, 1), list(_QUANTILES.values()), method="inverted_cdf")
    return dict(zip(_QUANTILES, map(int, numbers)))


def describe_estimate(estimate: Estimate | None) -> dict[str, object] | None:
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
    order = Estimate.of_mean(order_of(trajectory.shares))
    return {
        "times": trajectory.times,
        "shares": shares.value,
        "shares_stderr": shares.stderr,
        "active_links": active_links.value,
        "active_links_stderr": active_links.stderr,
        "order": order.value,
        "order_stderr": order.stderr,
    }


def print_summary(runs: Ensemble, net: Population | TemporalNetwork) -> None:
    """Print a line for each part of what was run, and one for each estimate."""
    estimates = _estimates(runs)
    unit = unit_name(runs.record)
    print_setting(runs.record, net)
    _print_chains(runs)

    consensus_time = estimates["consensus_time"]
    if "frozen_at" in estimates:
        print_line("consensus time", "infinite, since some chains froze short of consensus")
    elif consensus_time is None:
        print_line("consensus time", _why_unknown(runs, unit))
    else:
        print_line("consensus time", _with_unit(consensus_time, unit))

    if estimates["exit_probability"] is not None:
        print_line("exit probability", estimates["exit_probability"])
    if estimates["fixation_time"] is not None:
        print_line(
            "fixation time", _with_unit(estimates["fixation_time"], f"{unit}, given that 1 wins")
        )

    frozen_at = estimates.get("frozen_at")
    if frozen_at is not None:
        print_line(
            "frozen at", _with_unit(frozen_at, f"{unit}, in those that froze short of consensus")
        )
    _print_ends(runs, estimates)


def _why_unknown(runs: Ensemble, unit: str) -> str:
    """What can be said of the consensus time of chains that were cut off."""
    finished = int(runs.finished.sum())
    if finished > len(runs) / 2:
        median = np.quantile(runs.time, 1 / 2, method="inverted_cdf")
        return f"unknown, since some chains were cut off; the median is {median:.4g} {unit}"
    if finished:
        return f"unknown, since only {finished:,} of the chains reached a consensus"
    is_influenced = runs.record["options"].keys() - {"update"}
    could_be_steady = is_influenced and "contacts" not in runs.record["network"]
    advice = "; --steady takes time averages" if could_be_steady else ""
    return f"unknown, since no chain reached a lasting consensus{advice}"


def _print_ends(runs: Ensemble, estimates: Mapping[str, Estimate | None]) -> None:
    """Where the chains stood when they froze or were cut off, unless all reached a consensus."""
    shares = estimates.get("final_shares")
    if shares is None:
        return
    print_line("final shares", shares_in_words(shares))
    print_line("final order", estimates["final_order"])
    quantiles = ", ".join(f"{name} {size:,}" for name, size in _quantiles_of_holders(runs).items())
    print_line("cascade sizes" if _is_a_cascade(runs) else "holders of 1", quantiles)
    print_line("majority for 1", f"in a share {estimates['majority_for_1']} of the chains")


def _is_a_cascade(runs: Ensemble) -> bool:
    """Whether opinion 1 spread from a few nodes until every chain came to rest."""
    start = runs.record["initial"]
    is_seeded = "exactly" in start or "seed_nodes" in start or start.get("fraction", 1) < 1 / 2
    return is_seeded and not num_cut_off(runs)


def shares_in_words(shares: Estimate) -> str:
    """The largest shares, in the order of their opinions."""
    values = np.asarray(shares.value)
    errors = np.asarray(shares.stderr)
    shown = np.sort(np.argsort(-values, kind="stable")[:_MOST_SHARES])
    parts = [f"{with_error(values[opinion], errors[opinion])} hold {opinion}" for opinion in shown]
    return ", ".join(parts) + (", ..." if len(values) > len(shown) else "")


def print_setting(record: Mapping[str, Any], net: Population | TemporalNetwork) -> None:
    if isinstance(net, Network):
        print_line("network", describe(net))
    elif isinstance(net, TemporalNetwork):
        print_line("network", describe_temporal(net))
    else:
        print_line("network", f"{net.num_nodes:,} nodes, annealed")

    print_line("model", record["model"]["text"])
    if "rule" in record["options"]:
        print_line("rule", record["options"]["rule"])
    if "update" in record["options"]:
        print_line("update", record["options"]["update"])
    if "time_unit" in record:
        print_line("sweep", f"{record['time_unit']:g} time units")
    elif isinstance(net, TemporalNetwork):
        print_line("sweep", "1 time unit of the contacts (--time-unit says otherwise)")


def _print_chains(runs: Ensemble) -> None:
    chains = f"{len(runs):,} by the {runs.method} method"
    if num_frozen(runs):
        chains += f", {num_frozen(runs):,} frozen short of consensus"
    if num_cut_off(runs):
        chains += f", {num_cut_off(runs):,} cut off"
    print_line("chains", chains)


def print_predictions(predicted: Mapping[str, Prediction], unit: str) -> None:
    """Continue the summary with the consensus time of each theory, as `predictions` gives them."""
    for name, prediction in predicted.items():
        title = "HMF" if name == "hmf" else name
        time = prediction["consensus_time"]
        value = "-" if time is None else f"{time:.5g} {unit}"
        print_line(f"{title} theory", f"{value}  {prediction['note'] or ''}")


def print_line(name: str, value: object) -> None:
    print(f"{name:{_NAME_WIDTH}}  {value}".rstrip())


def _with_unit(time: Estimate, unit: str) -> str:
    text = f"{with_error(time.value, time.stderr)} {unit}"
    return f"{text} ({time.note})" if time.note else text


def print_trajectory(runs: Ensemble) -> None:
    """Print the mean share of opinion 1, of active links and the order at any saved times."""
    mean = _mean_trajectory(runs)
    if mean is None:
        return

    shares_of_1 = map(Estimate, mean["shares"][:, 1], mean["shares_stderr"][:, 1])
    active_links = map(Estimate, mean["active_links"], mean["active_links_stderr"])
    orders = map(Estimate, mean["order"], mean["order_stderr"])
    header = ("time", "share of 1", "active links", "order")
    print()
    print_rows([header, *zip(mean["times"], shares_of_1, active_links, orders)])


def draw_runs(
    path: str, runs: Ensemble, net: Population | None = None, model: AbstractModel | None = None
) -> None:
    """Draw the times, any other ends and trajectories. With `net` and `model`, draw theory too."""
    from .. import plot  # Only a command that draws pays for this import.

    panels = []
    has_trajectory = runs.trajectory is not None
    has_other_ends = runs.final_shares is not None and not runs.finished.all()
    if runs.finished.any() or not (has_trajectory or has_other_ends):
        panels.append(lambda ax: plot.consensus_times(runs, net, model, ax=ax))
    if has_other_ends:
        panels.append(lambda ax: plot.final_shares(runs, ax=ax))
    if has_trajectory:
        panels.append(lambda ax: plot.trajectories(runs, net, model, ax=ax))
    draw(path, *panels)
