"""Zealots, noise, selection and rules: what may be added to any model.

`parse_options` checks them against each other and against the start, and settles how many opinions
are in play. `flips` has the formula by which they act.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypedDict, Unpack, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.arrays import floats, gather, namespace
from .._base.checks import choice, count, is_concrete, real
from .._base.types import Flag, MatrixLike, RealLike, RealsLike, Update, Values
from .._network.degrees import Annealed, Population
from .._network.stack import is_stacked
from .responses import Response, keeps_to
from .rules import AbstractRule
from .starts import MAX_OPINION, AbstractStart, as_shares, opinions_on, valid_shares


class OptionArguments(TypedDict, total=False):
    """The options as users give them. `simulate` says what each means."""

    zealots: Mapping[Hashable, int] | None
    noise: RealLike | None
    noise_shares: RealsLike | None
    adoption: MatrixLike | None
    selection: RealLike | None
    rule: AbstractRule | None
    update: Update


OPTION_NAMES = tuple(OptionArguments.__annotations__)


class Options(eqx.Module):
    """The checked options. Each is None when it is not in use.

    Attributes:
        zealots: The opinion that each node is held to, or -1 if it is free to change.
        noise: The rate at which each free node takes a random opinion, which may be its own.
        noise_shares: The chance of each opinion in that draw. It is set whenever `noise` is.
        adoption: The factor [own, other] on the rate of each copy, with a zero diagonal.
        response: The rule, as this network's nodes apply it.
        num_opinions: How many opinions are in play. It is None if the start is traced and nothing
            else needs the number.
        in_play: For one network of a stack, how many of those opinions it has.
        synchronous: Whether all nodes act at once, at each whole time.
    """

    zealots: np.ndarray | None = None
    noise: Values | None = None
    noise_shares: Any = None  # an array if `noise` is, which a type cannot say
    adoption: Values | None = None
    response: Response | None = None
    num_opinions: int | None = eqx.field(static=True, default=None)
    in_play: Values | None = None
    synchronous: bool = eqx.field(static=True, default=False)

    @property
    def used(self) -> list[str]:
        """The options in use, by the names that messages give them."""
        by_name = {
            "zealots": self.zealots,
            "noise": self.noise,
            "selection or adoption": self.adoption,
            "a rule": self.response,
            "synchronous updates": self.synchronous or None,
        }
        return [name for name, value in by_name.items() if value is not None]

    @property
    def only_copies(self) -> bool:
        """Whether what an event does is known without the state."""
        return self.adoption is None and self.response is None

    @property
    def may_miss_consensus(self) -> bool:
        """Whether a chain might freeze or cycle where plain copying is sure to agree."""
        return self.response is not None or self.synchronous

    def at(self, nodes: Values) -> "Options":
        """The options on a graph each of whose nodes stands for one of these `nodes`."""
        zealots = None if self.zealots is None else gather(self.zealots, nodes)
        response = None if self.response is None else self.response.at(nodes)
        return dataclasses.replace(self, zealots=zealots, response=response)  # type: ignore[arg-type]

    def endless(self) -> str | None:
        """Why consensus may never come, as far as the options alone can tell."""
        if self.noise is not None:
            return "with noise there is no lasting consensus"
        if self.zealots is not None and len(np.unique(self.zealots[self.zealots >= 0])) > 1:
            return "zealots who disagree rule out consensus"
        if is_concrete(self.adoption) and not self.all_adoptable():
            return "with a zero in the adoption matrix consensus is not certain"
        return None

    def all_adoptable(self) -> Flag:
        """Whether the holder of any opinion may copy any other."""
        if self.adoption is None:
            return True
        diagonal = np.eye(len(self.adoption), dtype=bool)
        return ((self.adoption > 0) | diagonal).all()

    def is_one_way(self) -> Flag:
        """Whether adoption and noise never let a node return to an opinion that it has left."""
        if self.adoption is None:
            return np.False_
        leads_to = self.adoption > 0
        if self.noise is not None:
            is_other = ~np.eye(len(self.adoption), dtype=bool)
            leads_to = leads_to | (is_other & (self.noise * self.noise_shares > 0)[None])

        # Without a circle, no path has as many steps as there are opinions.
        for _ in range(len(self.adoption).bit_length()):
            leads_to = floats(leads_to) @ floats(leads_to) > 0
        return ~leads_to.any()

    def is_restless(self) -> bool:
        """Whether it is known that noise can always change some node."""
        if self.noise is None or not is_concrete(self.noise, self.noise_shares):
            return False
        anyone_is_free = self.zealots is None or bool((self.zealots < 0).any())
        return anyone_is_free and bool(np.count_nonzero(self.noise_shares) > 1)

    def valid(self) -> Array:
        """Whether traced values would have passed the checks made on concrete ones."""
        checks: list[Flag] = []
        for rate in (self.noise, self.adoption):
            if rate is not None:
                checks.append(((rate >= 0) & (rate < np.inf)).all())
        if self.noise_shares is not None:
            checks.append(valid_shares(self.noise_shares))
        if self.response is not None and self.in_play is not None:
            checks.append(keeps_to(self.response, self.in_play))
        return namespace(checks).array(checks, bool).all()


def check_option_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in OPTION_NAMES:
            raise TypeError(f"{name} is not an option here. They are {OPTION_NAMES}.")


def parse_options(
    net: Population,
    start: AbstractStart,
    opinions: int | None,
    **arguments: Unpack[OptionArguments],
) -> Options:
    """Checks a user's options. At least `opinions` are in play, if that is given."""
    check_option_names(arguments)
    zealots = _zealot_opinions(net, arguments.get("zealots"))
    adoption = _adoption_matrix(arguments.get("adoption"), arguments.get("selection"))
    noise, noise_shares = _noise(arguments.get("noise"), arguments.get("noise_shares"))
    rule = arguments.get("rule")
    synchronous = _is_synchronous(arguments.get("update", "asynchronous"), net, adoption)

    in_start = start.num_opinions(len(net.labels))
    in_options = _opinions_named(opinions, zealots, noise_shares, adoption)
    number = max(in_options, in_start or 0)
    _check_covers(noise_shares, "noise_shares", number)
    _check_covers(adoption, "adoption (or selection)", number)

    # In a stack, the last opinions of a start may be held by spare nodes alone.
    in_play = jnp.maximum(in_options, opinions_on(start, net)) if is_stacked(net) else None

    if noise is not None and is_concrete(noise) and noise == 0:
        noise = None
        noise_shares = None
    if noise is not None and noise_shares is None:
        noise_shares = _equal_shares(number, number if in_play is None else in_play)

    response = None
    if rule is not None:
        _check_rule_applies(net, adoption)
        response = Response.of(rule, len(net.labels), number)

    # Plain copying can run from a traced state without knowing how many opinions it holds.
    is_fixed = any(value is not None for value in (in_start, opinions, noise, adoption, rule))
    num_opinions = number if is_fixed else None
    return Options(
        zealots, noise, noise_shares, adoption, response, num_opinions, in_play, synchronous
    )


def noise_rates(noise: RealLike | None, shares: RealsLike | None) -> Values:
    """The rates at which noise sets a node to each of two opinions."""
    rate, shares = _noise(noise, shares)
    _check_covers(shares, "noise_shares", 2)
    if shares is None:
        shares = np.full(2, 0.5)
    return (0 if rate is None else rate) * shares


def _opinions_named(
    opinions: int | None,
    zealots: np.ndarray | None,
    noise_shares: Values | None,
    adoption: Values | None,
) -> int:
    """How many opinions the options call for, whatever the start."""
    number = 2 if opinions is None else count(opinions, "opinions", least=2)
    if zealots is not None:
        number = max(number, int(zealots.max()) + 1)
    for by_opinion in (noise_shares, adoption):
        if by_opinion is not None:
            number = max(number, len(by_opinion))
    return number


def _check_covers(by_opinion: Values | None, name: str, number: int) -> None:
    if by_opinion is not None and len(by_opinion) != number:
        raise ValueError(f"{name} covers {len(by_opinion)} opinions, but {number} are in play.")


def _equal_shares(length: int, opinions: int | Values) -> Values:
    """`length` shares, of which the first `opinions` are equal and any others are zero."""
    return floats(np.arange(length, dtype=np.int32) < opinions) / floats(opinions)


def _check_rule_applies(net: Population, adoption: Values | None) -> None:
    if adoption is not None:
        raise ValueError(
            "A rule decides every change by itself, so it takes neither selection nor "
            "adoption. Put the advantage in the rule, as DeathBirth does."
        )
    if isinstance(net, Annealed):
        raise ValueError(
            "A rule needs real neighbours, which an Annealed network lacks. Use a Network, or "
            "hmf.solve(..., rule=) for the mean-field limit."
        )


def _is_synchronous(update: Update, net: Population, adoption: Values | None) -> bool:
    choice(update, "update", get_args(Update))
    if update == "asynchronous":
        return False
    if adoption is not None:
        raise ValueError(
            "Selection and adoption change rates, which synchronous updates do not have. Put the "
            "advantage in a rule, as DeathBirth does."
        )
    if isinstance(net, Annealed):
        raise ValueError(
            "Synchronous updates need real neighbours, which an Annealed network lacks. Use a "
            "Network."
        )
    return True


def _noise(noise: RealLike | None, shares: RealsLike | None) -> tuple[Values | None, Values | None]:
    """The rate and the shares of the noise, each checked if it was given."""
    if noise is None:
        if shares is not None:
            raise ValueError("noise_shares has no effect without noise=rate.")
        return None, None
    rate = _as_rate(noise, "noise", ndim=0)
    return rate, None if shares is None else as_shares(shares, "noise_shares")


def _as_rate(value: RealLike | MatrixLike, name: str, ndim: int) -> Array:
    rate = real(value, name, ndim)
    if is_concrete(rate) and np.any(rate < 0):
        raise ValueError(f"{name} must not be negative, but is {value!r:.60}.")
    return rate


def _zealot_opinions(net: Population, zealots: Mapping[Hashable, int] | None) -> np.ndarray | None:
    """From opinions by label to an opinion for each node, with -1 for the free ones."""
    if zealots is not None and not isinstance(zealots, Mapping):
        raise TypeError("zealots must map labels to opinions, as in {'hub': 1}.")
    if not zealots:
        return None

    opinions = [
        count(opinion, f"The opinion of zealot {label!r}", least=0)
        for label, opinion in zealots.items()
    ]
    if max(opinions) >= MAX_OPINION:
        raise ValueError(f"A zealot's opinion must be below {MAX_OPINION:,}.")

    held = np.full(len(net.labels), -1, np.int32)
    held[net.index(zealots)] = opinions
    return held


def _adoption_matrix(adoption: MatrixLike | None, selection: RealLike | None) -> Values | None:
    """The matrix that either argument stands for, with a zero diagonal."""
    if selection is not None and adoption is not None:
        raise ValueError("Give selection or adoption, not both: selection=r is [[1, r], [1, 1]].")

    if selection is not None:
        # This is [[0, r], [1, 0]], written as arithmetic so that r may be concrete or traced.
        advantage = _as_rate(selection, "selection", ndim=0)
        return advantage * np.array([[0.0, 1], [0, 0]]) + np.array([[0.0, 0], [1, 0]])

    if adoption is None:
        return None
    matrix = _as_rate(adoption, "adoption", ndim=2)
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(f"adoption must be square, one row an opinion, not {matrix.shape}.")
    return matrix * (1 - np.eye(len(matrix)))
