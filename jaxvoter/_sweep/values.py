"""Checks the values of a study, and gives them one form so that two spellings name one cell."""

import math
from typing import Any

MAX_CELLS = 10**6  # All the cells are held in memory, and each gets a file.
_MAX_NUMBER = 1e38  # about the most that float32 can hold


def as_list(value: object, key: str) -> list[Any]:
    """The values along one axis, from a sequence, an array or a single value."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise ValueError(f"{key} is an empty list, which leaves nothing to run.")
    return values


def as_number(value: object, key: str, least: float = -math.inf) -> float:
    """`value` as a float, so that 1 and 1.0 name the same cell."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not least <= value < _MAX_NUMBER
    ):
        bound = ", zero or more" if least == 0 else ""
        raise ValueError(f"{key} must be a finite number{bound}, not {value!r}.")
    return float(value) + 0.0  # The sum turns -0.0 into 0.0.


def optional_number(value: object, key: str) -> float | None:
    """None, or a number that is zero or more."""
    return None if value is None else as_number(value, key, least=0)


def check_size(num_cells: int) -> None:
    if num_cells > MAX_CELLS:
        raise ValueError(f"The study has {num_cells:,} cells or more; the limit is {MAX_CELLS:,}.")
