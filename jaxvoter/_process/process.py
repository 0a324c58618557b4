"""The one checked description of what is run, which simulation, theory and fitting all take.

A `Process` also answers the two questions that they all ask: whether consensus is certain, and
with what chance each node's opinion wins.
"""

import functools
from typing import Unpack

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import floats, log_softmax, namespace, opaque, quietly
from .._base.checks import as_time_unit, is_concrete, require
from .._base.types import Flag, RealLike, Values
from .._network.degrees import Annealed, Population, PopulationLike, as_population
from .._network.network import Network
from .._network.reach import (
    common_source,
    is_symmetric,
    period_of_source,
    require_connected,
    require_one_source,
    source_nodes,
    traced_period,
)
from .abstract_model import AbstractModel, as_model
from .arcs import Arcs, ByNode
from .linear import invariant, iterated_invariant
from .options import OptionArguments, parse_options
from .rates import Rates, rates_of
from .responses import Kinds
from .settling import PLAIN_COPYING, Verdict, judge
from .starts import StartLike, as_start
from .synchronous import at_unit_rates


class Process:
    """A network, the rates of a model on it, a start and options. Any of them may be traced.

    Args:
        net: The network, in any form that users may pass.
        model: Who copies whom.
        initial: The start, in any form that users may pass.
        to_consensus: If it is given, the run must reach consensus, and a network with too few edges
            to be connected is refused before its rates are worked out. The text, which may be
            empty, ends that message with a further remedy.
        least_opinions: A lower bound on the number of opinions in play.
        time_unit: The length of a sweep in the user's unit of time.
        **options: The zealots, noise, adoption and rule.

    Attributes:
        net: The network, real or annealed.
        model: The model.
        start: The law of the initial state.
        options: The checked options.
        zealots: Which rows of `rates.arcs` never change, or None if there are no such rows.
        rates: The model's rates on the network. Like the options', they are per sweep.
        time_unit: As given.
    """

    @quietly
    def __init__(
        self,
        net: PopulationLike,
        model: AbstractModel,
        initial: StartLike = 0.5,
        to_consensus: str | None = None,
        least_opinions: int | None = None,
        time_unit: RealLike = 1.0,
        **options: Unpack[OptionArguments],
    ) -> None:
        self.net = as_population(net)
        self.model = as_model(model)
        self.time_unit: Values = as_time_unit(time_unit)
        self.start = as_start(initial, self.net)
        self.options = parse_options(self.net, self.start, least_opinions, **options)

        # The rows of an annealed network are degree classes, which no zealot freezes.
        held = self.options.zealots
        self.zealots = None if held is None or isinstance(self.net, Annealed) else held >= 0

        # Zealots in every component can bring consensus to a disconnected network. With noise the
        # fault is another one, which has its own message. Other options may let a chain freeze.
        if to_consensus is not None and not self.options.used:
            _refuse_too_few_edges(self.net, to_consensus)

        self.rates = self._rates()
        if not is_concrete(self.rates):
            self.rates = opaque(self.rates)

    def _rates(self) -> Rates:
        rates = rates_of(self.net, self.model)
        if not self.options.synchronous:
            return rates
        assert isinstance(self.net, Network)
        return at_unit_rates(rates, self.net, self.model)

    @property
    def last_time(self) -> float:
        """When the network ends, in the user's unit. A static one never does."""
        return np.inf

    def check_clock(self, times: RealLike, name: str) -> None:
        """Warns if `times` of a run seem to be on the network's own clock, should it have one."""

    @property
    def size(self) -> int:
        """The length of an array with one entry a node: N, unless the network is in a stack."""
        return len(self.net.labels)

    @property
    def concrete(self) -> bool:
        """Whether nothing is traced."""
        return is_concrete(self.rates, self.start, self.options, self.time_unit)

    @property
    def firing(self) -> Values:
        """Which arcs have a positive rate."""
        log_rate = self.rates.log_rate
        if is_concrete(log_rate):
            # Comparing a JAX array would give a traced result inside the caller's jit.
            log_rate = np.asarray(log_rate)
        return log_rate > -np.inf

    def valid(self) -> Values:
        """Whether traced values would have passed the checks made on concrete ones."""
        valid = self.start.valid(self.net.num_nodes) & self.options.valid()
        valid &= (self.time_unit > 0) & (self.time_unit < np.inf)
        if self.zealots is not None:
            # In a stack, a small network may lack a node that was named as a zealot.
            valid &= (self.rates.arcs.real | ~self.zealots).all()
        return valid & (self.rates.log_rate < np.inf).all()

    @functools.cached_property
    def kinds(self) -> Kinds:
        """The sets of nodes that the rule cannot tell apart. There must be a rule."""
        assert self.options.response is not None
        return Kinds.of(self.options.response, self.rates, self.zealots)

    @functools.cached_property
    @quietly
    def verdict(self) -> Verdict:
        """Whether the rule, if any, is as sure of consensus as plain copying, or can freeze."""
        response = self.options.response
        if response is None:
            return PLAIN_COPYING
        return judge(response, self.kinds, self.rates, self.rates.arcs.count)

    def tends_to_freeze(self) -> Flag:
        """Whether a chain can be expected to come to rest, if not in a consensus."""
        options = self.options
        if options.synchronous:
            return np.False_ if options.noise is not None else self.verdict.is_one_way
        if options.response is None:
            return options.is_one_way()
        return np.False_ if options.noise is not None else self.verdict.stalls

    def treats_opinions_alike(self) -> bool:
        """Whether nothing changes if each opinion gives way to the next. Nothing may be traced."""
        options = self.options
        shares = options.noise_shares
        adoption = options.adoption
        is_noise_even = shares is None or np.allclose(shares, np.roll(shares, 1), atol=0)
        is_adoption_even = adoption is None or np.all(adoption == np.roll(adoption, 1, (0, 1)))
        is_rule_even = self.verdict.is_even_handed
        return bool(options.zealots is None and is_noise_even and is_adoption_even and is_rule_even)

    def has_nodes_out_of_reach(self) -> bool:
        """Whether some nodes are sure never to forget their start. Nothing may be traced."""
        if self.options.noise is not None:
            return False
        if self.options.response is None:
            return not self.has_one_source()

        # A rule may bring any opinion, but only to a node that wakes.
        arcs = self.rates.arcs
        is_reached = np.bincount(arcs.copier[self.firing], minlength=arcs.size) > 0
        return not np.all(is_reached if self.zealots is None else is_reached | self.zealots)

    def reaches_consensus(self, firing: Values | None = None) -> Flag:
        """Whether consensus is certain by way of the arcs in `firing`, or else of all that fire."""
        if self.options.endless():
            return np.False_
        joined = self.has_one_source(firing) & self._classes_mix()
        settles = self.verdict.settles
        if self.options.synchronous:
            settles = settles & self.verdict.may_stay & (self.cycle_length(firing) == 1)
        return settles & joined & self.options.all_adoptable()

    def cycle_length(self, firing: Values | None = None) -> int | Values:
        """After how many synchronous steps copying can bring back a state that is no consensus.

        It is 1 if it never can. It presumes one source, and counts the arcs in `firing`, or else
        all that fire.
        """
        assert isinstance(self.net, Network)
        arcs = self.net.adjacency
        firing = self.firing if firing is None else firing
        if self.zealots is not None:
            return 1
        if not is_concrete(arcs.indptr):
            return traced_period(arcs, firing)
        if is_concrete(firing):
            return period_of_source(arcs, np.asarray(firing))

        # The network's own period holds as long as traced rates leave out none of its arcs. The
        # search, which is slow on a long network, is then given no arcs to follow.
        possible = arcs.possible
        all_fire = (firing == possible).all()
        searched = traced_period(arcs, firing & ~all_fire)
        return jnp.where(all_fire, period_of_source(arcs, possible), searched)

    def has_one_source(self, firing: Values | None = None, zealots: bool = True) -> bool | Values:
        """Whether a single set of nodes, which copies nobody outside it, reaches all the others.

        Args:
            firing: The arcs that count. By default they are all that fire.
            zealots: Whether to heed any zealots, who together count as one such set.
        """
        held = self.zealots if zealots else None
        if firing is None and held is None and is_concrete(self.rates):
            return self._is_joined
        return self._has_one_source(self.firing if firing is None else firing, held)

    @functools.cached_property
    def _is_joined(self) -> bool | Values:
        """The usual case of `has_one_source`, which a run asks for several times."""
        return self._has_one_source(self.firing, None)

    def _has_one_source(self, firing: Values, held: np.ndarray | None) -> bool | Values:
        arcs = self.rates.arcs
        if is_concrete(arcs, firing):
            firing = np.asarray(firing)
            return len(source_nodes(arcs, firing, held, is_symmetric(self.net, firing))) == 1
        _, reaches_all = common_source(arcs, firing, held)
        return reaches_all

    def require_one_source(self, otherwise: str = "") -> None:
        """Raises an error that says why, if the arcs do not make consensus certain.

        Under traced rates only the network is checked, and a traced network is not checked at all.
        `otherwise` ends the message with a further remedy.
        """
        if isinstance(self.net, Annealed):
            if is_concrete(self.rates) and not self._classes_mix():
                raise ValueError(f"On an annealed network every rate must be positive{otherwise}.")
        elif is_concrete(self.rates) and self.has_one_source():
            return
        elif is_concrete(self.net.adjacency.indptr):
            firing = self.firing if is_concrete(self.firing) else self.net.adjacency.possible
            require_one_source(self.net, np.asarray(firing), self.zealots, otherwise)

    def with_checked_weights(self, value: Values) -> Values:
        """`value`, once traced edge weights have passed the checks made on concrete ones."""
        weight = self.rates.arcs.weight
        if weight is None or is_concrete(weight):
            return value

        # `Network.with_weights` marks a traced weight that is out of range as infinite. Such a
        # weight is to fail the first check alone.
        value = require(value, weight < np.inf, "A traced edge weight is negative or not finite.")
        message = "Consensus is not certain: traced weights of zero cut the network apart."
        return require(value, self.has_one_source() | (weight == np.inf).any(), message)

    @quietly
    def log_reversible_weights(self) -> ByNode | None:
        """The model's own closed form for log z, up to a constant, if it has one that applies."""
        if isinstance(self.net, Annealed) or self.net.directed:
            return None
        arcs = self.net.adjacency
        logs = self.model.log_conserved(Arcs(arcs))
        if logs is None:
            return None
        return namespace(logs, arcs).where(arcs.real, floats(logs), -np.inf)

    @quietly
    def conserved_weights(self, portable: bool = False) -> ByNode:
        """z, the chance that each node's opinion wins. It needs one source, zealots apart.

        z is the stationary law of a walk from copier to source at the rates c[i,j]. Without a
        closed form, that is found by a call back to SciPy.

        Args:
            portable: Whether to call back only on a CPU, so that code for an accelerator can be
                exported. There is then no gradient through the solve.
        """
        if self.size == 1:
            return np.ones(1)
        logs = self.log_reversible_weights()
        if logs is not None:
            return self._normalised(logs)

        rate = namespace(self.rates).exp(self.rates.log_rate)
        if portable and not is_concrete(rate):
            return self._portable_weights(rate)
        return _solved_weights(self.rates, rate)

    def _classes_mix(self) -> Flag:
        """Whether every degree class copies every class. It is true of any real network."""
        return isinstance(self.net, Network) or self.firing[: self.rates.arcs.size**2].all()

    def _normalised(self, log_weights: ByNode) -> ByNode:
        """exp(`log_weights`), scaled to sum to 1."""
        xp = namespace(log_weights)

        # A node that copies nobody wins. Its weight is infinite, unless it is the only node of a
        # network in a stack.
        only_node = self.rates.arcs.real & (self.net.num_nodes == 1)
        wins = (log_weights == np.inf) | only_node
        log_weights = xp.where(wins.any(), xp.where(wins, 0, -np.inf), log_weights)
        return xp.exp(log_softmax(log_weights))

    def _portable_weights(self, rate: Values) -> ByNode:
        """z for a traced `rate`, by SciPy on a CPU and by iteration elsewhere."""
        rates, rate = lax.stop_gradient((self.rates, rate))

        # The solver must not raise, so rates that it cannot solve give way to a rate of 1 an arc.
        solvable = self.has_one_source(zealots=False) & jnp.all(jnp.isfinite(rate))
        is_arc = jnp.arange(rate.size) < rates.arcs.indptr[-1]
        rate = jnp.where(solvable, rate, is_arc.astype(rate.dtype))
        return lax.platform_dependent(rates, rate, cpu=_solved_weights, default=_iterated_weights)


def _refuse_too_few_edges(net: Population, otherwise: str) -> None:
    """A connected network of N nodes has at least N - 1 edges."""
    if isinstance(net, Network) and is_concrete(net) and net.num_edges < net.num_nodes - 1:
        require_connected(net, otherwise)


def _solved_weights(rates: Rates, rate: Values) -> ByNode:
    if is_concrete(rates, rate):
        root = source_nodes(rates.arcs, np.asarray(rate) > 0)[0]
    else:
        root, _ = common_source(rates.arcs, rate > 0)
    return _by_node(rates, invariant(rates.arcs, rate, root))


def _iterated_weights(rates: Rates, rate: Values) -> ByNode:
    return _by_node(rates, iterated_invariant(rates.arcs, rate))


def _by_node(rates: Rates, weights: Values) -> ByNode:
    """On an annealed network, shares the weight of each degree class equally among its nodes."""
    members = rates.members
    if members is None:
        return weights
    return (weights / members.sizes.astype(float))[members.node_class]
