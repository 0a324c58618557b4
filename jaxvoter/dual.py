"""Estimates from the genealogy of the coalescing dual.

These average over the initial opinions analytically, so they need fewer chains than
`simulate` for the same error. They hold without zealots, noise and selection. Every function
also takes `schedule`, `threads`, `devices`, `memory`, `chunk_size` and `progress`, as
`simulate` does.
"""

import math
from typing import Unpack

import numpy as np

from ._base.checks import real
from ._base.types import KeyLike, RealsLike
from ._network.degrees import PopulationLike
from ._process.models import AbstractModel
from ._process.process import Process
from ._process.starts import AllDifferent, StartLike
from ._results.estimates import Estimate, MeanTime
from ._simulate.genealogy import Genealogies, RunArguments

__all__ = ["consensus_curve", "consensus_time", "effective_size", "fixation_time"]


def consensus_time(
    net: PopulationLike,
    model: AbstractModel,
    initial: StartLike = 0.5,
    *,
    key: KeyLike,
    chains: int = 1000,
    **run: Unpack[RunArguments],
) -> Estimate:
    """The mean consensus time from any initial condition, fixed states included."""
    source = Genealogies(Process(net, model, initial, ""))
    return MeanTime.of_times(source.run(key, chains, **run)[0][:, 0, 0], certain=True)


def consensus_curve(
    net: PopulationLike,
    model: AbstractModel,
    fractions: RealsLike,
    *,
    key: KeyLike,
    chains: int = 1000,
    **run: Unpack[RunArguments],
) -> Estimate:
    """T(x) at each of `fractions`, as arrays.

    All points come from one set of genealogies, so their errors are correlated.
    """
    starts = np.asarray(real(fractions, "fractions", 1)).tolist()
    if not starts:
        raise ValueError("fractions is empty: list the values of x, each in [0, 1].")
    return Estimate.of_mean(
        Genealogies(Process(net, model, starts[0], ""), starts).run(key, chains, **run)[0][:, :, 0]
    )


def fixation_time(
    net: PopulationLike,
    model: AbstractModel,
    *,
    key: KeyLike,
    chains: int = 1000,
    **run: Unpack[RunArguments],
) -> Estimate:
    """The mean time that a single, uniformly placed mutant takes to win, given that it does."""
    return consensus_time(net, model, AllDifferent(), key=key, chains=chains, **run)


def effective_size(
    net: PopulationLike,
    model: AbstractModel,
    *,
    key: KeyLike,
    chains: int = 1000,
    **run: Unpack[RunArguments],
) -> Estimate:
    """The quenched N_eff, defined by T(1/2) = N_eff ln 2 as in mean-field theory."""
    time = consensus_time(net, model, 0.5, key=key, chains=chains, **run)
    return Estimate(time.value / math.log(2), time.stderr / math.log(2))
