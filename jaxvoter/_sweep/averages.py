"""What a sweep keeps of a steady state, or of how some chains ended, as plain data.

An estimate is kept as its value and its standard error, or as None if it cannot be trusted.
"""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np

from .._io.text.write import replacing
from .._results.estimates import Estimate
from .._results.mixing import Verdict
from .._results.runs import Ensemble, order_of
from .._results.steady import SteadyState, by_start, share_of_one

Pair: TypeAlias = list[float] | None

AVERAGES = ("order", "susceptibility", "binder", "share", "active_links", "correlation_time")
# The starts that are kept apart, by their words in a `SteadyState` and in the name of a column.
STARTS = {"disorder": "disorder", "all 0": "0", "all 1": "1"}
BY_START = tuple(f"{name}_from_{start}" for name in ("order", "share") for start in STARTS.values())
FINALS = ("final_share", "final_order")


class Averages(NamedTuple):
    """A steady state, as it is stored.

    Attributes:
        verdict: As in `SteadyState`.
        chains: How many there were.
        burn_in: As in `SteadyState`.
        length: As in `SteadyState`.
        estimates: The `AVERAGES` and those `BY_START`. "share" is that of opinion 1.
        record: How the runs were made.
    """

    verdict: str
    chains: int
    burn_in: float
    length: float
    estimates: dict[str, Pair]
    record: dict[str, Any]

    @classmethod
    def of(cls, steady: SteadyState) -> "Averages":
        estimates: dict[str, Pair] = dict.fromkeys(AVERAGES + BY_START)
        if steady.verdict == "steady":
            for name in AVERAGES:
                estimates[name] = _pair(
                    share_of_one(steady) if name == "share" else getattr(steady, name)
                )
            if steady.shares.note:
                estimates["share"] = None

        for words, branch in by_start(steady).items():
            if words in STARTS and branch.verdict != "absorbed":
                estimates[f"order_from_{STARTS[words]}"] = _pair(branch.order)
                estimates[f"share_from_{STARTS[words]}"] = _pair(share_of_one(branch))
        lengths = (steady.burn_in, steady.length)
        return cls(steady.verdict, len(steady), *lengths, estimates, steady.record)


def write_averages(path: Path, averages: Averages) -> None:
    with replacing(path) as file:
        json.dump(averages._asdict(), file, indent=1)
        file.write("\n")


def read_averages(path: Path) -> Averages:
    """What `write_averages` wrote. Anything else is a `ValueError`."""
    try:
        stored = Averages(**json.loads(path.read_text("utf-8-sig")))
        pairs = [stored.estimates[name] for name in AVERAGES + BY_START]
        numbers = [stored.chains, stored.burn_in, stored.length]
        numbers += [number for pair in pairs if pair is not None for number in (pair[0], pair[1])]
        is_whole = stored.verdict in get_args(Verdict) and isinstance(stored.record, dict)
        if is_whole and all(map(math.isfinite, numbers)):
            return stored
    except (TypeError, LookupError, RecursionError):
        pass
    raise ValueError(f"{path} does not hold the averages of a steady state.")


def _pair(estimate: Estimate) -> Pair:
    pair = [float(estimate.value), float(estimate.stderr)]
    return pair if all(map(math.isfinite, pair)) else None


def final_averages(shares: np.ndarray) -> dict[str, list[float]]:
    """The mean and standard deviation of each of the `FINALS`, from `shares` [chain, opinion]."""
    by_chain = (shares[:, 1].astype(float), order_of(shares))
    return {name: [values.mean(), values.std()] for name, values in zip(FINALS, by_chain)}


def stored_finals(runs: Ensemble) -> dict[str, list[float]] | None:
    """`final_averages` for the runs of a cell, or None if their ends were not kept."""
    if "final" in runs.record:
        return runs.record["final"]
    if np.any(runs.winner < 0):
        return None
    won = runs.winner == 1
    return final_averages(np.column_stack([~won, won]))
