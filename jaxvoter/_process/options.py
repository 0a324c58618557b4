"""Zealots, noise, selection and rules: what may be added to any model."""

from collections.abc import Hashable, Mapping
from typing import Any, TypedDict, Unpack

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.arrays import floats, namespace
from .._base.checks import count, is_concrete, real
from .._base.types import MatrixLike, RealLike, RealsLike, Values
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


OPTION_NAMES = tuple(OptionArguments.__annotations__)


class Options(eqx.Module):
    """The checked options. Each is None when it is not in use."""

    zealots: Any = None  # an opinion for each node, and -1 for those free to change
    noise: Any = None
    noise_shares: Any = None
    adoption: Any = None  # with a zero diagonal
    response: Response | None = None
    num_opinions: int | None = eqx.field(static=True, default=None)
    in_play: Values | None = None  # how many of those opinions one network of a stack has

    @property
    def used(self) -> list[str]:
        names = {
            "zealots": self.zealots,
            "noise": self.noise,
            "selection or adoption": self.adoption,
            "a rule": self.response,
        }
        return [name for name, value in names.items() if value is not None]

    @property
    def only_copies(self) -> bool:
        """Whether what an event does is known without the state."""
        return self.adoption is None and self.response is None

    def endless(self) -> str | None:
        """Why consensus may never come, as far as the options alone can tell."""
        if self.noise is not None:
            return "with noise there is no lasting consensus"
        if self.zealots is not None and len(np.unique(self.zealots[self.zealots >= 0])) > 1:
            return "zealots who disagree rule out consensus"
        if is_concrete(self.adoption) and not self.all_adoptable():
            return "with a zero in the adoption matrix consensus is not certain"
        return None

    def all_adoptable(self) -> Any:
        if self.adoption is None:
            return True
        return ((self.adoption > 0) | np.eye(len(self.adoption), dtype=bool)).all()

    def valid(self) -> Array:
        """Whether traced values would have passed the checks made on concrete ones."""
        rates = [value for value in (self.noise, self.adoption) if value is not None]
        checks = [((value >= 0) & (value < np.inf)).all() for value in rates]
        if self.noise_shares is not None:
            checks.append(valid_shares(self.noise_shares))
        if self.response is not None and self.in_play is not None:
            checks.append(keeps_to(self.response, self.in_play))
        return namespace(checks).array(checks, bool).all()


def parse_options(
    net: Population, start: AbstractStart, opinions: int | None, **given: Unpack[OptionArguments]
) -> Options:
    """At least `opinions` are in play, if that is given."""
    if unknown := set(given) - set(OPTION_NAMES):
        raise TypeError(f"{unknown.pop()} is not an option here. They are {OPTION_NAMES}.")
    held = _zealot_opinions(net, given.get("zealots"))
    adoption = _adoption_matrix(given.get("adoption"), given.get("selection"))
    noise, noise_shares = _noise(given.get("noise"), given.get("noise_shares"))
    known = start.num_opinions(len(net.labels))
    least = max(
        2 if opinions is None else count(opinions, "opinions", 2),
        0 if held is None else int(held.max()) + 1,
        *(len(value) for value in (noise_shares, adoption) if value is not None),
    )
    number = max(least, known or 0)
    # In a stack, the last opinions of a start may be held by spare nodes alone.
    in_play = jnp.maximum(least, opinions_on(start, net)) if is_stacked(net) else None
    for name, value in (("noise_shares", noise_shares), ("adoption (or selection)", adoption)):
        if value is not None and len(value) != number:
            raise ValueError(f"{name} covers {len(value)} opinions, but {number} are in play.")
    if noise is not None and is_concrete(noise) and noise == 0:
        noise = noise_shares = None
    if noise is not None and noise_shares is None:
        own = number if in_play is None else in_play
        noise_shares = floats(np.arange(number, dtype=np.int32) < own) / floats(own)
    response = None
    if (rule := given.get("rule")) is not None:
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
        response = Response.of(rule, len(net.labels), number)
    needs_number = any(value is not None for value in (known, opinions, noise, adoption, rule))
    stated = number if needs_number else None
    return Options(held, noise, noise_shares, adoption, response, stated, in_play)


def noise_rates(noise: RealLike | None, shares: RealsLike | None) -> Values:
    """The rates at which noise sets a node to each of two opinions."""
    rate, shares = _noise(noise, shares)
    if shares is not None and len(shares) != 2:
        raise ValueError(f"noise_shares covers {len(shares)} opinions, but 2 are in play.")
    return (0 if rate is None else rate) * (np.full(2, 0.5) if shares is None else shares)


def _noise(noise: RealLike | None, shares: RealsLike | None) -> tuple[Values | None, Values | None]:
    if shares is not None and noise is None:
        raise ValueError("noise_shares has no effect without noise=rate.")
    rate = None if noise is None else _rate(noise, "noise", 0)
    return rate, None if shares is None else as_shares(shares, "noise_shares")


def _rate(value: RealLike | MatrixLike, name: str, ndim: int) -> Array:
    rate = real(value, name, ndim)
    if is_concrete(rate) and np.any(rate < 0):
        raise ValueError(f"{name} must not be negative, but is {value!r:.60}.")
    return rate


def _zealot_opinions(net: Population, zealots: Mapping[Hashable, int] | None) -> np.ndarray | None:
    if zealots is not None and not isinstance(zealots, Mapping):
        raise TypeError("zealots must map labels to opinions, as in {'hub': 1}.")
    if not zealots:
        return None
    opinions = [count(opinion, f"The opinion of zealot {z!r}", 0) for z, opinion in zealots.items()]
    if max(opinions) >= MAX_OPINION:
        raise ValueError(f"A zealot's opinion must be below {MAX_OPINION:,}.")
    held = np.full(len(net.labels), -1, np.int32)
    held[net.index(zealots)] = opinions
    return held


def _adoption_matrix(adoption: MatrixLike | None, selection: RealLike | None) -> Values | None:
    if selection is not None:
        if adoption is not None:
            raise ValueError(
                "Give selection or adoption, not both: selection=r is [[1, r], [1, 1]]."
            )
        advantage = _rate(selection, "selection", 0)
        return advantage * np.array([[0.0, 1], [0, 0]]) + np.array([[0.0, 0], [1, 0]])
    if adoption is None:
        return None
    matrix = _rate(adoption, "adoption", 2)
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(f"adoption must be square, one row an opinion, not {matrix.shape}.")
    return matrix * (1 - np.eye(len(matrix)))
