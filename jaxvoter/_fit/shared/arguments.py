"""The arguments of `fit` and `Loss` that describe the process, before they are checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from ..._base.types import MatrixLike, RealLike, RealsLike
from ..._process.abstract_model import AbstractModel
from ..._process.rules import AbstractRule

Range: TypeAlias = tuple[float, float]
Bounds: TypeAlias = Mapping[str, Range]
Fit: TypeAlias = Literal["fit"]
Adoption: TypeAlias = MatrixLike | Sequence[Sequence[float | Fit]] | Fit


class Arguments(NamedTuple):
    """The arguments of `fit` that describe the process, as the user gave them."""

    model: AbstractModel
    rule: AbstractRule | None
    selection: RealLike | Fit | None
    adoption: Adoption | None
    time_unit: float | str
    noise: float | str
    noise_shares: RealsLike | Fit | None
    fixed: Iterable[str]
    bounds: Bounds | None


def is_fit(value: object) -> bool:
    return isinstance(value, str) and value == "fit"
