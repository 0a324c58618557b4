"""Narrows the bounds of a model and a rule to where they are defined.

A negative power of the degree, for one, is undefined on a network in which somebody hears nobody.
The default bounds cannot know that. So each parameter is moved towards each of its bounds, with the
others held, and a bound that lies past a failure is brought in by bisection.
"""

from collections.abc import Callable

import numpy as np

from .parameters import GENERIC_FRACTION
from .unknowns import Conditions, Unknowns

# The parts of the way to a bound that are tried. The first catches what is defined only at round
# values, as the q of a q-voter with three opinions is.
_PROBES = (GENERIC_FRACTION, 1.0)
_BISECTIONS = 12
_LEAST_WIDTH = 0.002  # as a share of the bounds; a narrower range is a single value
# If the given values are themselves undefined, these places within the bounds are tried instead.
_OTHER_ANCHORS = (0.5, 0.75, 0.25, 0.95, 0.05)

Trial = Callable[[Conditions], None]  # raises a `ValueError` if the process is undefined


def narrowed(unknowns: Unknowns, trial: Trial) -> tuple[Unknowns, list[str]]:
    """The unknowns within bounds that pass `trial`, and a note on each bound that was moved."""

    def failure(vector: np.ndarray) -> str | None:
        try:
            trial(unknowns.conditions(vector))
        except ValueError as error:
            return str(error)
        return None

    anchor = _anchor(unknowns, failure)
    low = unknowns.low.copy()
    high = unknowns.high.copy()
    notes = []
    for index in unknowns.indices("model", "rule"):
        low[index], cause_below = _limit(anchor, index, low[index], failure)
        high[index], cause_above = _limit(anchor, index, high[index], failure)
        cause = cause_below or cause_above
        if cause is None:
            continue

        name = unknowns.names[index]
        if high[index] - low[index] < _LEAST_WIDTH * (unknowns.high[index] - unknowns.low[index]):
            raise ValueError(
                f"{name} cannot be fitted, since it cannot move from {anchor[index]:g}: {cause} "
                f"Hold it with fixed=[{name!r}], and rank fits at several values with jv.compare."
            )
        notes.append(
            f"The bounds of {name} were narrowed to [{low[index]:.4g}, {high[index]:.4g}], where "
            f"the process is defined. Beyond them: {cause}"
        )
    return unknowns.with_bounds(low, high), notes


def _anchor(unknowns: Unknowns, failure: Callable[[np.ndarray], str | None]) -> np.ndarray:
    """A vector at which the process is defined: the user's own, if possible."""
    given = unknowns.given_vector()
    cause = failure(given)
    if cause is None:
        return given

    shape = unknowns.indices("model", "rule")
    for fraction in _OTHER_ANCHORS:
        other = given.copy()
        other[shape] = (unknowns.low + fraction * (unknowns.high - unknowns.low))[shape]
        if failure(other) is None:
            return other
    raise ValueError(cause)


def _limit(
    anchor: np.ndarray, index: int, bound: float, failure: Callable[[np.ndarray], str | None]
) -> tuple[float, str | None]:
    """How far one unknown can go towards `bound`, and what stops it if anything does."""

    def failure_at(value: float) -> str | None:
        return failure(np.where(np.arange(len(anchor)) == index, value, anchor))

    good = anchor[index]
    for fraction in _PROBES:
        bad = (1 - fraction) * anchor[index] + fraction * bound
        cause = failure_at(bad)
        if cause is not None:
            break
        good = bad
    else:
        return bound, None

    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        if failure_at(middle) is None:
            good = middle
        else:
            bad = middle

    # The true limit is most often a round number, which bisection only approaches.
    rounded = round(bad, 2) + 0.0
    is_between = min(good, bad) <= rounded <= max(good, bad)
    return (rounded if is_between and failure_at(rounded) is None else good), cause
