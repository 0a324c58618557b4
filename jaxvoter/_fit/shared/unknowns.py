"""All that a fit estimates, as the one vector on which its search works.

The vector has a block for the model, and one for each option that is in use. A block may be empty,
if all its numbers are given. The search moves some unknowns on a scale other than their own, so
that a step of 1 is large but not huge in each of them:

    the time unit                      log x
    noise, selection and adoption      log(1 + x / knee), which reaches 0
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.arrays import namespace
from ..._base.types import RealLike, Values
from ..._process.abstract_model import AbstractModel
from ..._process.options import OptionArguments
from ..._process.rules import AbstractRule
from .parameters import Parameters

# By the name of a field of `Conditions`. Each holds another type of pytree.
Blocks: TypeAlias = Mapping[str, Parameters[Any]]

RATES = ("selection", "adoption", "noise")  # the blocks that run from 0 up
BEYOND_COPYING = ("rule", "selection", "adoption")  # with any of these, chances must be simulated
_PACE = ("time_unit", "adoption", "noise")
_KNEE = 0.05  # per sweep; below it a rate is searched on its own scale, and above on a log scale


class Conditions(NamedTuple):
    """The process that one value of the unknowns stands for. An option not in use is None.

    The blocks of the vector come in the order of these fields.
    """

    model: AbstractModel
    rule: AbstractRule | None = None
    selection: Values | None = None
    adoption: Values | None = None
    time_unit: RealLike = 1.0  # the length of a sweep in the data's unit
    noise: Values | None = None
    noise_shares: Values | None = None

    @property
    def only_copies(self) -> bool:
        """Whether the mean opinions obey a closed, linear equation."""
        return all(getattr(self, name) is None for name in BEYOND_COPYING)

    @property
    def description(self) -> str:
        """The model and any rule, for messages."""
        return repr(self.model) if self.rule is None else f"{self.model!r} with {self.rule!r}"

    def options(self) -> OptionArguments:
        """The options in use, as `simulate` takes them."""
        fields = {name: value for name, value in self._asdict().items() if value is not None}
        del fields["model"], fields["time_unit"]
        return OptionArguments(**fields)  # type: ignore[typeddict-item]


class Unknowns:
    """Turns a vector into `Conditions`.

    Attributes:
        blocks: The parameters of the model, and of each option that is in use.
        names: The name of each unknown.
        low: The lower bound of each, on the search's scale.
        high: The upper bound of each.
        is_endless: For each, whether its bounds are only there to end the search. That is so of
            those that set the pace, unless the user has given them bounds.
    """

    def __init__(self, blocks: Blocks, bounded: Collection[str]) -> None:
        """`bounded` has the names of the unknowns to which the user has given bounds."""
        self._bounded = bounded
        self.blocks = {name: blocks[name] for name in Conditions._fields if name in blocks}
        self.names = [name for block in self.blocks.values() for name in block.names]
        self._block_of = np.repeat(list(self.blocks), [one.size for one in self.blocks.values()])
        self.low = self.searched(np.concatenate([one.low for one in self.blocks.values()]))
        self.high = self.searched(np.concatenate([one.high for one in self.blocks.values()]))
        self.is_endless = self.mask(*_PACE) & ~np.isin(self.names, list(bounded))

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def only_copies(self) -> bool:
        """Whether the process is plain copying, at every vector."""
        return self.blocks.keys().isdisjoint(BEYOND_COPYING)

    def mask(self, *blocks: str) -> np.ndarray:
        """For each unknown, whether it belongs to one of these blocks."""
        return np.isin(self._block_of, blocks)

    def indices(self, *blocks: str) -> np.ndarray:
        """Where in the vector the unknowns of these blocks are."""
        return np.flatnonzero(self.mask(*blocks))

    def given_vector(self) -> np.ndarray:
        """The values that the user passed, or the default start of an option that is "fit"."""
        return self.searched(np.concatenate([one.given_vector() for one in self.blocks.values()]))

    def searched(self, values: np.ndarray) -> np.ndarray:
        """The vector that stands for the unknowns' own `values`."""
        vector = np.array(values, float)
        rates = self.indices(*RATES)
        unit = self.indices("time_unit")
        vector[rates] = np.log1p(vector[rates] / _KNEE)
        vector[unit] = np.log(vector[unit])
        return vector

    def values(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of `searched`."""
        return np.concatenate([self._values_of(name, vector) for name in self.blocks])

    def conditions(self, vector: Values) -> Conditions:
        """The process at `vector`, which may be traced."""
        fields = {
            name: block.model(self._values_of(name, vector)) for name, block in self.blocks.items()
        }
        if self.indices("noise_shares").size:
            fields["noise_shares"] = _completed(fields["noise_shares"], self.blocks["noise_shares"])
        return Conditions(**fields)

    def at(self, vector: np.ndarray) -> Blocks:
        """The blocks, with the values of `vector` in their templates."""
        conditions = self.conditions(vector)
        return {
            name: dataclasses.replace(block, template=getattr(conditions, name))
            for name, block in self.blocks.items()
        }

    def with_bounds(self, low: np.ndarray, high: np.ndarray) -> "Unknowns":
        """The same unknowns, with other bounds on those of the model and the rule."""
        blocks = dict(self.blocks)
        for name in blocks.keys() & {"model", "rule"}:
            own = self.indices(name)
            blocks[name] = dataclasses.replace(blocks[name], low=low[own], high=high[own])
        return Unknowns(blocks, self._bounded)

    def _values_of(self, block: str, vector: Values) -> Values:
        part = vector[self.indices(block)]
        if block in RATES:
            return _KNEE * namespace(part).expm1(part)
        if block == "time_unit":
            return namespace(part).exp(part)
        return part


def _completed(shares: Values, block: Parameters[Values]) -> Values:
    """`shares`, where the last that is not fitted takes up what the others leave of 1."""
    held = np.setdiff1d(np.arange(len(shares)), block.places)
    takes_the_rest = np.arange(len(shares)) == held[-1]
    return shares + takes_the_rest.astype(float) * (1 - shares.sum())
