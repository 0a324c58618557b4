"""The arguments of `fit` and `Loss` that describe the process, before they are checked."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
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
    zealots: Mapping[Hashable, Hashable]  # by label, with the user's codes
    fixed: tuple[str, ...]
    bounds: Bounds | None


def is_fit(value: object) -> bool:
    return isinstance(value, str) and value == "fit"


def as_names(fixed: Iterable[str]) -> tuple[str, ...]:
    return (fixed,) if isinstance(fixed, str) else tuple(fixed)


def as_zealots(zealots: object) -> Mapping[Hashable, Hashable]:
    if zealots is None:
        return {}
    if not isinstance(zealots, Mapping):
        raise TypeError(
            f"zealots must map labels to opinions, as in {{'hub': 1}}, not {zealots!r:.60}. In "
            'jv.fit it may also be "fit".'
        )
    return zealots
