"""From the unknowns to the rates on one network, with their derivatives.

This is the only part of such a fit that runs the user's model. The network is concrete here,
so the model sees NumPy arrays without padding. What comes out is arrays alone. The far larger
programs that predict the data are thus compiled once for all models and all networks of one size.
"""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jax import Array

from ..._base.arrays import floats, quietly
from ..._base.checks import NOT_TRACEABLE, renewed
from ..._base.types import Values
from ..._network.network import Network
from ..._network.temporal.network import TemporalNetwork
from ..._process.flips import flip_rates
from ..._process.options import Options
from ..._process.process import Process
from ..._process.starts import Shares
from ..._process.temporal import TemporalProcess, process_on
from ..shared.unknowns import Conditions, Unknowns

Zealots: TypeAlias = tuple[tuple[int, int], ...]  # the number of each such node, and its opinion

RealNetwork: TypeAlias = Network | TemporalNetwork

ALLOW_NOISE = 'Allow for noise, with noise="fit" (--noise fit).'

_NUDGE = 1e-6  # the step of a finite difference, on the search's scale


class Dynamics(NamedTuple):
    """All that the unknowns decide about the changes on one network."""

    log_rate: Values  # of each arc; on a temporal network, of each arc of the unfolded graph
    options: Options
    sweeps: Values  # the length of each span of time


def process_of(
    net: RealNetwork, zealots: Zealots, conditions: Conditions, num_opinions: int
) -> Process:
    """The checked process. Its start serves only to give the number of opinions."""
    start = Shares(np.full(num_opinions, 1 / num_opinions))
    by_label = {net.labels[node]: opinion for node, opinion in zealots}
    options = conditions.options() | {"zealots": by_label}
    return process_on(net, conditions.model, start, time_unit=conditions.time_unit, **options)


def checked_process(
    net: RealNetwork, zealots: Zealots, conditions: Conditions, num_opinions: int
) -> Process:
    """`process_of`, with a `ValueError` for a covariate that is too short."""
    try:
        return process_of(net, zealots, conditions, num_opinions)
    except IndexError as error:
        raise ValueError(
            f"{type(conditions.model).__name__} reads past the end of an array ({error}). A "
            f"covariate needs a value for each of the {net.num_nodes:,} nodes."
        ) from error


def try_rule(process: Process, usual: np.ndarray, num_opinions: int) -> None:
    """Raises a `ValueError` if the chances of the process's rule, if any, are not sound."""
    if process.options.response is not None:
        # A `usual` state shows the usual neighbourhoods, and a random one the others.
        scrambled = np.random.default_rng(0).integers(num_opinions, size=len(usual))
        states = np.stack([usual, scrambled])
        if isinstance(process, TemporalProcess):
            states = states[:, process.graphs.node]
            flip_rates(process.slot_rates, process.slot_options, states, num_opinions)
        else:
            flip_rates(process.rates, process.options, states, num_opinions)


def log_rate_of(process: Process) -> Values:
    """`Dynamics.log_rate`."""
    return (process.slot_rates if isinstance(process, TemporalProcess) else process.rates).log_rate


def dynamics_of(process: Process, conditions: Conditions, spans: Values) -> Dynamics:
    # A process drops a noise of zero, whose derivative is still wanted.
    options = dataclasses.replace(
        process.options, noise=conditions.noise, noise_shares=conditions.noise_shares
    )
    return Dynamics(log_rate_of(process), options, floats(spans) / conditions.time_unit)


class Linearised:
    """The `Dynamics` on one network at a vector of unknowns, and the slopes of its float arrays.

    Each slope has a last axis by unknown. They are automatic derivatives, unless the model is
    written with NumPy's functions. Then there are none to be had, and differences take their place.
    """

    def __init__(
        self,
        net: RealNetwork,
        zealots: Zealots,
        num_opinions: int,
        spans: np.ndarray,
        unknowns: Unknowns,
    ) -> None:
        self._net = renewed(net)
        self._zealots = zealots
        self._num_opinions = num_opinions
        self._spans = spans
        self._unknowns = unknowns
        self._evaluate: Callable[[np.ndarray], tuple[Dynamics, Dynamics]] = jax.jit(self._by_jax)

    def __call__(self, vector: np.ndarray) -> tuple[Dynamics, Dynamics]:
        try:
            return self._evaluate(vector)
        except NOT_TRACEABLE:
            self._evaluate = self._by_differences
            return self._evaluate(vector)

    def _dynamics(self, vector: Values) -> Dynamics:
        conditions = renewed(self._unknowns.conditions(vector))
        process = process_of(self._net, self._zealots, conditions, self._num_opinions)
        return dynamics_of(process, conditions, self._spans)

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


def not_differentiable(conditions: Conditions) -> ValueError:
    """The error for rates that are finite, but whose derivatives are not."""
    return ValueError(
        f"At {conditions.description} the rates are finite, but their derivatives are not. Keep "
        "zeros out of logarithms and roots, as in jnp.log(jnp.where(x > 0, x, 1)), or narrow the "
        "bounds."
    )


def how_to_allow(options: Options, opinions: Sequence[Hashable]) -> str:
    """The remedy for a change that the process rules out."""
    has_noise = options.noise is not None  # if so, it cannot lead to the new opinion
    remedy = "Give that opinion a share in noise_shares." if has_noise else ALLOW_NOISE
    if not has_noise and options.adoption is None:
        return remedy

    # Words are sorted unless they are listed, which puts "adopted" before "waiting".
    return (
        f"{remedy} Or, if the options are not meant for the opinions in the order "
        f"{list(opinions)!r:.200}, list those in the right one with opinions= (--opinions)."
    )
