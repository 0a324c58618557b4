"""Sets up the dual's estimators of the mean consensus time, and runs them through the driver.

A genealogy is one history of the coalescing walkers. `_engine/dual/estimators.py` explains how each
gives an unbiased sample of the mean. `jaxvoter.dual` and the fit by simulation both come here.
"""

from collections.abc import Iterable, Sequence
from typing import TypedDict, Unpack

import jax
import numpy as np

from .._base.arrays import capacity, padded, quietly
from .._base.checks import as_key
from .._base.types import KeyLike, RealsLike, Schedule, Values
from .._engine.draws.starts import Given, build_sampler
from .._engine.draws.tables import (
    Capacity,
    build_sources,
    log_row_rates,
    machine_floats,
    unsigned,
)
from .._engine.dual.estimators import AbstractMeanLoop, FixedStartLoop, RandomStartLoop
from .._engine.running.division import Resources
from .._engine.running.driver import checked_chains, run_chains
from .._process.options import OPTION_NAMES
from .._process.process import Process
from .._process.starts import AbstractStart, Exactly, Shares, StartLike, State, as_start
from .placement import Demand, Placement, dual_work, place_ensemble
from .refusals import refuse_if_hopeless

# A chain runs its ending this many times. More would lower its variance and raise its cost.
_ENDINGS = 8
_SHARED_FROM_NODES = 1000  # on fewer nodes a beginning is too cheap to be worth sharing

_LEAST_STEPS = 2048  # rows in the table of steps, so that most starts share one compiled program
_NEGLIGIBLE_LOG = 40  # exp(-40) is lost beside 1, even in float64
_TINY = 1e-300  # a divisor in place of zero


class RunArguments(TypedDict, total=False):
    """How to run the chains, as in `simulate`."""

    schedule: Schedule
    threads: int | None
    devices: Sequence[jax.Device] | None
    memory: int | None
    chunk_size: int | None
    progress: bool | None


class Genealogies:
    """Estimates mean times from the start of a process, or from several random `starts`."""

    @quietly
    def __init__(self, process: Process, starts: Sequence[StartLike] = ()) -> None:
        if not process.concrete:
            raise TypeError("The estimators run on the host, outside jit, vmap and grad.")
        self.process = process
        self.by_row = log_row_rates(process.rates)
        self.starts = [as_start(start, process.net) for start in starts or [process.start]]
        refuse_if_hopeless(process, self.by_row, "dual", horizon=np.inf, otherwise="")

    def run(
        self,
        key: KeyLike,
        chains: int,
        horizons: RealsLike | None = None,
        **how: Unpack[RunArguments],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased samples of the mean of min(T, horizon), and the events that each chain took.

        The samples are indexed [chain, start, horizon]. Without `horizons` there is one, infinite.
        """
        _refuse_unknown_arguments(how)
        chains = checked_chains(chains)
        placement, devices = place_ensemble(
            how.get("schedule", "auto"),
            demand=Demand(dual_work(self.process.rates), self.process.size, chains),
            memory=how.get("memory"),
            devices=how.get("devices"),
        )
        resources = Resources(
            devices,
            threads=how.get("threads"),
            memory=how.get("memory"),
            chunk_size=how.get("chunk_size"),
            progress=how.get("progress"),
        )

        loop = self._loop(placement, horizons)
        shapes = {"time": (len(self.starts), 1 if horizons is None else len(horizons))}
        runs = run_chains(loop, as_key(key), chains, resources, shapes)
        return runs["time"], runs["events"]

    @quietly
    def _loop(self, placement: Placement, horizons: RealsLike | None) -> AbstractMeanLoop:
        size = self.process.size
        rates = self.process.rates
        lengths = placement.lengths(size, shared=True)
        lockstep = placement.lockstep

        sources = build_sources(rates, lengths, None if rates.unit else self.by_row)
        limits = None if horizons is None else machine_floats(np.asarray(horizons))
        endings = unsigned(_ENDINGS if size >= _SHARED_FROM_NODES else 1)

        if self.starts[0].exchangeable:
            steps, rows = _steps_of_disagreement(self.starts, size)
            return RandomStartLoop(
                sources, limits, endings, steps, rows, capacity=lengths.nodes, lockstep=lockstep
            )
        sampler, digits = _fixed_opinions(self.starts[0], lengths)
        return FixedStartLoop(
            sources, limits, endings, sampler, digits, capacity=lengths.nodes, lockstep=lockstep
        )


def _refuse_unknown_arguments(names: Iterable[str]) -> None:
    for name in names:
        if name in OPTION_NAMES:
            raise TypeError(
                f"The dual does not hold under {name}. Use simulate, whose result has "
                "consensus_time and fixation_time(), or jaxvoter.exact."
            )
        if name not in RunArguments.__annotations__:
            raise TypeError(f"The dual's estimators take no argument {name!r}.")


def _fixed_opinions(start: AbstractStart, lengths: Capacity) -> tuple[Given, int]:
    """The sampler of a start that is given node by node, and the binary digits of its opinions."""
    digits = 1
    if isinstance(start, State):
        # Only agreement matters, so the opinions are renumbered to need as few digits as they can.
        present, renumbered = np.unique(start.opinions, return_inverse=True)
        start = State(renumbered, None)
        digits = max(1, (len(present) - 1).bit_length())

    sampler = build_sampler(start, lengths)
    assert isinstance(sampler, Given)
    return sampler, digits


def _steps_of_disagreement(starts: Sequence[AbstractStart], size: int) -> tuple[Values, Values]:
    """The `steps` and `rows` of a `RandomStartLoop`. The table is padded along both axes."""
    by_start = [np.diff(_disagreement(start, size)) for start in starts]
    rows = max(len(steps) for steps in by_start)

    table = np.stack([padded(steps, capacity(rows, _LEAST_STEPS)) for steps in by_start])
    transposed = padded(table, capacity(len(starts), 1)).T
    return machine_floats(np.ascontiguousarray(transposed)), unsigned(rows)


def _disagreement(start: AbstractStart, size: int) -> np.ndarray:
    """The chance that n distinct nodes disagree, for n = 0, 1, ... until it stops growing."""
    if isinstance(start, Shares):
        agreement = _agreement_with_replacement(start, size)
    elif isinstance(start, Exactly):
        agreement = _agreement_without_replacement(start, size)
    else:  # all are different, so any two disagree
        agreement = np.zeros(min(size, 2) + 1, int)

    nodes = np.arange(len(agreement))
    chance = np.where(nodes > 1, 1 - agreement, 0)
    last_growth = np.argmax(chance == chance[-1])
    return chance[: last_growth + 1]


def _agreement_with_replacement(start: Shares, size: int) -> np.ndarray:
    """The sum of `share**n` over the opinions, for each n until that is negligible."""
    shares = np.asarray(start.shares, float) / np.sum(start.shares)
    # The largest term is at most exp(-n * (1 - the largest share)).
    negligible_from = _NEGLIGIBLE_LOG / max(1 - shares.max(), _TINY)
    most_nodes = min(size, 2 + int(min(size, negligible_from)))

    nodes = np.arange(most_nodes + 1)
    agreement = np.zeros(len(nodes))
    for share in shares:
        agreement += share**nodes
    return agreement


def _agreement_without_replacement(start: Exactly, size: int) -> np.ndarray:
    """The chance that n nodes, drawn in turn, all hold 1 or all hold 0, for n up to `size`."""
    drawn = np.arange(size)

    def all_among(holders: int) -> np.ndarray:
        next_holds_too = np.maximum(holders - drawn, 0) / (size - drawn)
        return np.append(1, np.cumprod(next_holds_too))

    return all_among(int(start.count)) + all_among(size - int(start.count))
