"""Checks a request to simulate, and turns it into an event loop."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._base.checks import choice, is_concrete, real
from .._engine.dual import DrawLoop
from .._engine.forward import ForwardLoop
from .._engine.loop import AbstractLoop, is_lockstep
from .._engine.observe import Observer
from .._engine.tables import (
    RESOLUTION,
    build_copiers,
    build_sources,
    rate_limit,
    rates_in_range,
    resolved_arcs,
)
from .._network.degrees import Annealed, Population, as_population, group_by_degree
from .._network.reach import common_source, require_one_source, source_nodes
from .._process.conserved import conserved_weights, traced_weights
from .._process.models import as_model
from .._process.options import parse_options
from .._process.rates import rates_of
from .._process.starts import AllDifferent, State, as_start
from .traps import least_events

MAX_FORCED_EVENTS = 1e14  # in a chain that only its horizon can end: about a week of a core
MAX_TRAPPED_EVENTS = 2e7  # of the dual; forward events are about ten times cheaper
_DUAL_FROM_NODES = 48  # below this the forward loop is faster, unless the rates are uneven
_DUAL_FROM_SWEEPS = 20


class Problem:
    """A network, a model and a start. Unless `strict`, faults clear `runnable`, not raise."""

    def __init__(
        self, net: Any, model: Any, initial: Any, *, strict: bool = True, **options: Any
    ) -> None:
        self.net: Population = as_population(net)
        self.model = as_model(model)
        self.initial = as_start(initial, self.net)
        self.options = parse_options(self.net, self.initial, **options)
        self.rates = rates_of(self.net, self.model)
        self.strict = strict and is_concrete(self.rates, self.initial, self.options)
        if not is_concrete(self.rates):
            self.rates = lax.optimization_barrier(self.rates)  # as in Adjacency.opaque
        self.sources = build_sources(self.rates)

    def loop(
        self, method: str, schedule: str, max_time: Any, save_at: Any, final_state: bool
    ) -> AbstractLoop:
        choice(method, "method", ("auto", "forward", "dual"))
        times, horizon = self._checkpoints(save_at, max_time)
        obstacle = self._dual_obstacle(times is not None, final_state)
        if method == "dual" and obstacle:
            raise ValueError(f"The dual cannot give {obstacle}")
        if method == "auto":
            exact = not obstacle and not isinstance(self.initial, AllDifferent)
            method = "dual" if exact and self._dual_is_faster(horizon) else "forward"
        lockstep, runnable = is_lockstep(schedule), self.runnable(method, horizon)
        horizon = jnp.asarray(horizon, float)
        if method == "dual":
            return DrawLoop(self.sources, self.initial, horizon, runnable, lockstep=lockstep)
        checkpoints, observer = horizon[None], None
        if times is not None:
            checkpoints, observer = jnp.append(jnp.asarray(times, float), horizon), self._observer()
            runnable &= jnp.all(jnp.diff(checkpoints) >= 0) & (checkpoints[0] >= 0)
        number = self.options.num_opinions if observer is None else observer.num_opinions
        if isinstance(self.initial, State) and self.initial.number is None and number is not None:
            runnable &= jnp.all(self.initial.opinions < number)
        copiers = build_copiers(self.sources)
        parts = (self.sources, copiers, self.initial, self.options, checkpoints, observer)
        return ForwardLoop(*parts, runnable, bool(final_state), lockstep=lockstep)

    def runnable(self, method: str, horizon: Any, can_cut_off: bool = True) -> Array:
        """Whether a chain is sure to end, and to be right."""
        in_range = rates_in_range(self.rates, self.sources)
        if self.strict and not in_range:
            limit = math.exp(rate_limit())
            raise ValueError(
                f"Under {self.model!r} some node's rate is not between {1 / limit:.0e} and "
                f"{limit:.0e}. Use milder parameters, or turn on jax_enable_x64 for a wider range."
            )
        if self.strict and is_concrete(horizon):
            self._check_ends(method, float(horizon), can_cut_off)
            return jnp.array(True)
        valid = in_range & self.initial.valid(self.net.num_nodes) & self.options.valid()
        if is_concrete(horizon) and np.isfinite(horizon):
            return valid
        bounded = jnp.isfinite(horizon)
        ends = lax.cond(bounded, lambda: jnp.array(True), lambda: self._reaches_consensus(method))
        return valid & (horizon >= 0) & ends

    def _reaches_consensus(self, method: str) -> Array:
        if self.options.endless():
            return jnp.array(False)
        firing = resolved_arcs(self.rates, self.sources, method == "forward")
        if isinstance(self.net, Annealed):
            joined = common_source(self.rates.arcs, firing)[1] & self._classes_all_mix()
        else:
            joined = common_source(self.rates.arcs, firing, self._zealots())[1]
        return joined & self.options.all_adoptable()

    def _check_ends(self, method: str, horizon: float, can_cut_off: bool) -> None:
        endless = self.options.endless()
        if math.isfinite(horizon):
            if endless or not self._has_one_source():
                self._check_work(horizon)
            return
        if endless:
            raise ValueError(f"A horizon is needed, since {endless}. Give max_time or save_at.")
        or_cut = ", or give max_time to cut the chains off" if can_cut_off else ""
        firing = np.asarray(self.rates.log_rate) > -np.inf
        if not isinstance(self.net, Annealed):
            require_one_source(self.net, firing, self._zealots(), or_cut)
        elif not self._classes_all_mix():
            raise ValueError(f"On an annealed network every rate must be positive{or_cut}.")
        resolved = np.asarray(resolved_arcs(self.rates, self.sources, method == "forward"))
        if (resolved != firing).any() and len(self._sources_of(resolved)) > 1:
            other = 'Try method="dual" or' if method == "forward" else "Use"
            raise ValueError(
                f"Under {self.model!r} consensus hangs on arcs that fire under {RESOLUTION:.0e} "
                f"times as often as the others, so a run would not end. {other} milder "
                f"parameters{or_cut}."
            )
        self._check_traps(method, or_cut)

    def _check_traps(self, method: str, remedy: str) -> None:
        if isinstance(self.net, Annealed) or self.net.directed or self.rates.impartial:
            return
        logs = self.model.log_conserved(self.rates.arcs)
        if self.options.used or logs is None or not np.all(np.isfinite(logs)):
            return
        forward = method == "forward"
        events = least_events(
            self.rates.arcs, np.asarray(self.rates.log_rate), np.asarray(logs), forward
        )
        if events > max(MAX_TRAPPED_EVENTS, 1000 * self.net.num_nodes) * (10 if forward else 1):
            raise ValueError(
                f"Under {self.model!r} some groups of nodes hardly ever copy from outside, so a "
                f"chain would take over {events:.0e} events. Use milder parameters{remedy}."
            )

    def _check_work(self, horizon: float) -> None:
        rate = float(build_copiers(self.sources).rate)
        if self.options.adoption is not None:
            rate *= float(self.options.adoption.max())
        if self.options.noise is not None:
            rate += float(self.options.noise) * self.net.num_nodes
        if rate * horizon > MAX_FORCED_EVENTS:
            raise ValueError(
                f"Reaching time {horizon:g} would take {rate * horizon:.0e} events a chain; the "
                f"limit is {MAX_FORCED_EVENTS:.0e}. Use a shorter max_time."
            )

    def _zealots(self) -> np.ndarray | None:
        held = self.options.zealots
        return None if held is None or isinstance(self.net, Annealed) else held >= 0

    def _sources_of(self, firing: np.ndarray) -> np.ndarray:
        return source_nodes(self.rates.arcs, firing, self._zealots())

    def _has_one_source(self) -> bool:
        return len(source_nodes(self.rates.arcs, np.asarray(self.rates.log_rate) > -np.inf)) == 1

    def _classes_all_mix(self) -> Array:
        return jnp.all(self.rates.log_rate[: self.rates.arcs.size**2] > -jnp.inf)

    def _checkpoints(self, save_at: Any, max_time: Any) -> tuple[Array | None, Any]:
        horizon: Any = np.inf
        if max_time is not None and not (is_concrete(max_time) and np.all(max_time == np.inf)):
            horizon = real(max_time, "max_time")
            if is_concrete(horizon) and horizon < 0:
                raise ValueError(f"max_time must not be negative, but is {max_time}.")
        if save_at is None:
            return None, horizon
        times = real(save_at, "save_at", 1)
        if not times.size:
            raise ValueError("save_at is empty: list some times, or leave it out.")
        if is_concrete(times) and (times[0] < 0 or np.any(np.diff(times) < 0)):
            raise ValueError("save_at must be times from 0 up, in increasing order.")
        if is_concrete(times, horizon) and np.float32(times[-1]) > np.float32(horizon):
            raise ValueError(f"save_at reaches {times[-1]:g}, which is past max_time={horizon:g}.")
        if is_concrete(times, horizon):
            times = np.minimum(times, horizon)  # float32 rounding
        return times, times[-1] if max_time is None and self.options.endless() else horizon

    def _dual_obstacle(self, trajectories: bool, final_state: bool) -> str | None:
        forward = 'Use method="forward"'
        if self.options.used:
            return f"runs with {self.options.used[0]}. {forward}."
        if trajectories or final_state:
            return f"{'trajectories' if trajectories else 'final states'}. {forward}."
        if not self.initial.exchangeable:
            return (
                f"draws from a fixed initial state, or from a chance for each node. {forward}, or "
                "jaxvoter.dual.consensus_time for the mean alone."
            )
        return None

    def _dual_is_faster(self, horizon: Any) -> bool:
        if is_concrete(horizon) and horizon < _DUAL_FROM_SWEEPS:
            return False
        if self.net.num_nodes >= _DUAL_FROM_NODES:
            return True
        if self.rates.unit or not is_concrete(self.sources):
            return not self.rates.unit
        logs = np.asarray(self.sources.log_rate)
        return bool(np.any(logs > -np.inf) and np.ptp(logs[logs > -np.inf]) > math.log(30))

    def _observer(self) -> Observer:
        degrees, node_class, sizes = group_by_degree(self.net)
        weights = None
        if not is_concrete(self.rates):
            weights = traced_weights(self.net, self.model, self.rates)
        elif self._has_one_source():
            weights = conserved_weights(self.net, self.model, self.rates)
        return Observer(
            None if isinstance(self.net, Annealed) else self.rates.arcs,
            None if weights is None else lax.stop_gradient(weights),
            jnp.asarray(node_class, jnp.int32),
            jnp.asarray(sizes, float),
            jnp.asarray(degrees, float),
            self.options.num_opinions or 2,
        )
