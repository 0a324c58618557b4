"""From the user's arguments to the unknowns: which numbers are fitted, and within what bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from ..._base.checks import real, warn
from ..._base.text import counted
from ..._network.network import Network
from ..._process.abstract_model import AbstractModel
from ..._process.responses import as_rule
from .arguments import Arguments, Bounds, Range, is_fit
from .bounds import model_bounds, rule_bounds
from .covariates import check_covariates, refuse_labelled_fields
from .parameters import (
    Number,
    Parameters,
    Tree,
    integers_among_floats,
    numbers_of,
    with_floats_as_arrays,
)
from .unknowns import Unknowns

# Where neighbours have no influence a sweep is very long, and the noise per sweep very large.
_NOISE_BOUNDS = (0.0, 1e8)
_FACTOR_BOUNDS = (0.0, 100.0)  # of selection, and of an entry of adoption
# With fewer changes of opinion for each fitted entry of a large adoption, some entries run off to
# their bounds, and the search wanders for minutes. It is the rule of thumb for logistic regression.
_CHANGES_AN_ENTRY = 5
_FIRST_NOISE = 0.05  # a small rate to start from, since at 0 some answers may be impossible


class Scales(NamedTuple):
    """What the data say about the unknowns before any fit."""

    unit_bounds: Range  # wide enough for any time unit that could suit them
    nets: Sequence[Network] = ()  # those of the surveys or logs, if there are any
    arrivals: np.ndarray = np.zeros(2)  # how often nodes changed to each opinion


def choose_unknowns(given: Arguments, scales: Scales) -> Unknowns:
    """The unknowns, once the options and the names in `fixed` and `bounds` have been checked."""
    chooser = _Chooser(given.fixed, given.bounds)
    model = with_floats_as_arrays(given.model)
    blocks: dict[str, Parameters] = {"model": chooser.block(model, model_bounds(model))}
    if given.rule is not None:
        rule = with_floats_as_arrays(as_rule(given.rule, len(scales.arrivals)))
        blocks["rule"] = chooser.block(rule, rule_bounds(rule, chooser.bounds), "rule")

    blocks["time_unit"] = chooser.option(
        "time_unit", _checked_unit(given.time_unit), 1.0, scales.unit_bounds
    )
    if given.selection is not None:
        blocks["selection"] = chooser.option("selection", given.selection, 1.0, _FACTOR_BOUNDS)
    if given.adoption is not None:
        entries = _adoption_entries(given, len(scales.arrivals))
        blocks["adoption"] = chooser.option("adoption", entries, 1.0, _FACTOR_BOUNDS, ndim=2)
        _refuse_too_many_entries(blocks["adoption"].size, int(scales.arrivals.sum()))

    if scales.nets:
        blocks["noise"] = chooser.option("noise", given.noise, _FIRST_NOISE, _NOISE_BOUNDS)
        shares = _share_entries(given, scales.arrivals)
        even = 1 / len(scales.arrivals)
        blocks["noise_shares"] = chooser.option("noise_shares", shares, even, (0.0, 1.0), ndim=1)
        if 0 < blocks["noise_shares"].size < len(shares) - 1:
            raise ValueError("The noise shares are fitted all together or not at all. Hold none.")
        for name in blocks.keys() & {"model", "rule"}:
            check_covariates(blocks[name], scales.nets)

    chooser.refuse_unknown_names(model)
    return Unknowns(blocks, chooser.bounded)


class _Chooser:
    """Applies `fixed` and `bounds` to each block, and keeps the names that it has met."""

    def __init__(self, fixed: Sequence[str], bounds: Bounds | None) -> None:
        self.fixed = fixed
        self.bounds = dict(bounds or {})
        self.bounded: set[str] = set()  # the names of the numbers that `bounds` covers
        self._can_be_held: set[str] = set()
        self._can_be_bounded: set[str] = set()

    def block(self, tree: Tree, defaults: Mapping[Number, Range], prefix: str = "") -> Parameters:
        """The parameters of `tree`. Only the numbers that have `defaults` can be free."""
        if isinstance(tree, eqx.Module):
            self._check_fields(tree, prefix)

        free = {}
        for number in numbers_of(tree, prefix):
            path = number.array_name.split(".")
            names = {number.name, *(".".join(path[: end + 1]) for end in range(len(path)))}
            self._can_be_held |= names
            self._can_be_bounded |= {number.name, number.array_name}
            if number in defaults and names.isdisjoint(self.fixed):
                free[number] = self._bounds_of(number, defaults[number])
        return Parameters.of(tree, free)

    def option(
        self, name: str, value: object, start: float, default: Range, ndim: int = 0
    ) -> Parameters:
        """The parameters of an option, each of whose entries is a number or "fit"."""
        entries = np.array(value, object)
        words = [entry for entry in entries.flat if isinstance(entry, str) and not is_fit(entry)]
        if words:
            raise ValueError(f'{name} takes numbers or "fit", not {words[0]!r}.')

        if value is True:
            warn(f'{name}=True holds it at 1. To fit it, give {name}="fit".')

        is_free = entries == "fit"
        values = np.asarray(real(np.where(is_free, start, entries).tolist(), name, ndim))
        if (values < 0).any():
            raise ValueError(f"{name} must be zero or more, not {value!r:.60}.")

        fitted = [number for number in numbers_of(values, name) if is_free.flat[number.place]]
        block = self.block(values, dict.fromkeys(fitted, default), name)
        below_zero = block.low <= 0 if name == "time_unit" else block.low < 0
        if below_zero.any():
            raise ValueError(f"The bounds of {name} must not reach below its least value, 0.")
        return block

    def refuse_unknown_names(self, model: AbstractModel) -> None:
        unknown = [name for name in self.fixed if name not in self._can_be_held]
        unknown += [name for name in self.bounds if name not in self._can_be_bounded]
        if unknown:
            listed = sorted(self._can_be_bounded, key=lambda name: ("[" in name, name))
            raise ValueError(
                f"The fit of {model!r} has no parameter {unknown[0]!r}. It has {listed!r:.300}."
            )

    def _check_fields(self, module: eqx.Module, prefix: str) -> None:
        refuse_labelled_fields(vars(module))
        # A field of integers is never fitted, but it does no harm to hold it.
        name_of = {field: f"{prefix}.{field}" if prefix else field for field in vars(module)}
        self._can_be_held |= set(name_of.values())

        for field in integers_among_floats(module):
            if name_of[field] not in self.fixed and prefix not in self.fixed:
                warn(
                    f"{name_of[field]} is an integer, so it is not fitted. Start it at "
                    f"{float(getattr(module, field))}, or hold it with fixed={[name_of[field]]}."
                )

    def _bounds_of(self, number: Number, default: Range) -> Range:
        """The bounds given for this number, or else for its whole array, or else the default."""
        if number.name in self.bounds or number.array_name in self.bounds:
            self.bounded.add(number.name)
        low, high = self.bounds.get(number.name, self.bounds.get(number.array_name, default))
        if not -np.inf < low < high < np.inf:
            raise ValueError(
                f"The bounds of {number.name} must be finite and increasing, not {low}, {high}."
            )
        return low, high


def _checked_unit(time_unit: float | str) -> float | str:
    if not is_fit(time_unit) and (isinstance(time_unit, str) or not 0 < time_unit < np.inf):
        raise ValueError(f'time_unit must be a positive number or "fit", not {time_unit!r}.')
    return time_unit


def _adoption_entries(given: Arguments, num_opinions: int) -> np.ndarray:
    """The matrix of numbers and of "fit" that the argument stands for."""
    if not is_fit(given.adoption):
        entries = np.array(given.adoption, object)
    else:
        entries = np.full((num_opinions, num_opinions), "fit", object)
        if is_fit(given.time_unit):
            entries[0, 1] = 1.0  # a common factor on all the entries is a change of the time unit

    if entries.ndim == 2:
        np.fill_diagonal(entries, 1.0)  # which has no effect, and so cannot be fitted
    return entries


def _refuse_too_many_entries(num_entries: int, num_changes: int) -> None:
    most = max(num_changes // _CHANGES_AN_ENTRY, 2)  # those of two opinions can always be tried
    if num_entries > most:
        raise ValueError(
            f"adoption has {num_entries:,} entries to fit, but the data show only "
            f"{counted(num_changes, 'change')} of opinion, which can bear {most:,}. Group the "
            'answers into fewer opinions, or give numbers in place of "fit".'
        )


def _share_entries(given: Arguments, arrivals: np.ndarray) -> np.ndarray:
    """The numbers and "fit" that `noise_shares` stands for. By default the shares are equal."""
    even = np.full(len(arrivals), 1 / len(arrivals), object)
    if given.noise_shares is None:
        return even
    if not isinstance(given.noise, str) and not given.noise:
        raise ValueError('noise_shares has no effect without noise. Give its rate, or "fit".')
    if not isinstance(given.noise_shares, str):
        return np.asarray(real(given.noise_shares, "noise_shares", 1))

    # One share is what the others leave. A search cannot follow the limit at which that is zero, so
    # of more than two it is the one that is least likely to be.
    entries = np.full(len(arrivals), given.noise_shares, object)
    rest = 0 if len(arrivals) == 2 else int(arrivals.argmax())
    entries[rest] = even[rest]
    return entries
