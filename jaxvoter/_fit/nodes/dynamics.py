"""From the unknowns to the rates on one network, with their derivatives.

This is the only part of a fit to surveys that runs the user's model. The network is concrete here,
so the model sees NumPy arrays without padding. What comes out is arrays alone. The far larger
program in `approximation.py` is thus compiled once for all models and all networks of one size.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from ..._base.arrays import floats, quietly
from ..._base.checks import renewed
from ..._base.types import Values
from ..._network.network import Network
from ..._process.options import Options
from ..._process.process import Process
from ..._process.starts import Shares
from ..shared.unknowns import Conditions, Unknowns
from ..surveys.steps import Stretch, Zealots

_NUDGE = 1e-6  # the step of a finite difference, on the search's scale
# What JAX raises if a model does to a traced parameter what only a concrete one allows.
_NOT_TRACEABLE = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)


class Dynamics(NamedTuple):
    """All that the unknowns decide about the steps on one network."""

    log_rate: Values  # of each arc
    options: Options
    sweeps: Values  # the length of each step


def process_of(
    net: Network, zealots: Zealots, conditions: Conditions, num_opinions: int
) -> Process:
    """The checked process. Its start serves only to give the number of opinions."""
    start = Shares(np.full(num_opinions, 1 / num_opinions))
    by_label = {net.labels[node]: opinion for node, opinion in zealots}
    return Process(net, conditions.model, start, **conditions.options() | {"zealots": by_label})


def dynamics_of(process: Process, conditions: Conditions, spans: Values) -> Dynamics:
    # A process drops a noise of zero, whose derivative is still wanted.
    options = dataclasses.replace(
        process.options, noise=conditions.noise, noise_shares=conditions.noise_shares
    )
    return Dynamics(process.rates.log_rate, options, floats(spans) / conditions.time_unit)


class Linearised:
    """The `Dynamics` of one stretch at a vector of unknowns, and the slopes of its float arrays.

    Each slope has a last axis by unknown. They are automatic derivatives, unless the model is
    written with NumPy's functions. Then there are none to be had, and differences take their place.
    """

    def __init__(self, stretch: Stretch, unknowns: Unknowns) -> None:
        self._stretch = stretch._replace(net=renewed(stretch.net))
        self._unknowns = unknowns
        self._evaluate: Callable[[np.ndarray], tuple[Dynamics, Dynamics]] = jax.jit(self._by_jax)

    def __call__(self, vector: np.ndarray) -> tuple[Dynamics, Dynamics]:
        try:
            return self._evaluate(vector)
        except _NOT_TRACEABLE:
            self._evaluate = self._by_differences
            return self._evaluate(vector)

    def _dynamics(self, vector: Values) -> Dynamics:
        stretch = self._stretch
        conditions = renewed(self._unknowns.conditions(vector))
        process = process_of(stretch.net, stretch.zealots, conditions, stretch.steps.num_opinions)
        return dynamics_of(process, conditions, stretch.steps.spans)

    def _by_jax(self, vector: Array) -> tuple[Dynamics, Dynamics]:
        def floats_and_all(vector: Array) -> tuple[Dynamics, Dynamics]:
            dynamics = self._dynamics(vector)
            return eqx.filter(dynamics, eqx.is_inexact_array), dynamics

        slopes, dynamics = jax.jacfwd(floats_and_all, has_aux=True)(vector)
        return dynamics, slopes

    @quietly
    def _by_differences(self, vector: np.ndarray) -> tuple[Dynamics, Dynamics]:
        # Each nudge points towards the middle, so that it stays within the bounds.
        middle = (self._unknowns.low + self._unknowns.high) / 2
        nudges = np.where(vector > middle, -_NUDGE, _NUDGE)
        dynamics = jax.tree.map(np.asarray, self._dynamics(vector))
        nudged = [self._dynamics(vector + nudge) for nudge in np.diag(nudges)]

        def slope(value: np.ndarray, *others: np.ndarray) -> np.ndarray | None:
            if not eqx.is_inexact_array(value):
                return None
            differences = np.stack(others, axis=-1) - value[..., None]
            return np.where(np.isfinite(differences), differences, 0) / nudges

        return dynamics, jax.tree.map(slope, dynamics, *nudged)
