"""Sorts the rows of a summary into curves against one parameter, and finds where they cross."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._results.estimates import Estimate
from .cell import Row
from .columns import MEASURED

CROSSED = ("larger_nodes", "parameter", "crossing", "crossing_stderr")

# In standard errors. Two curves cross only if each lies above the other on one side, by the first
# of these at some point, and by the second in all its points there together.
_APART_AT_A_POINT = 2
_APART_ON_A_SIDE = 3


class Curve(NamedTuple):
    """Rows that differ only in one parameter."""

    settings: Row  # the coordinates that they share
    rows: list[Row]


def coordinates_of(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row if name not in MEASURED))


def is_numeric(rows: Sequence[Row], name: str) -> bool:
    """Whether every row has a finite number for this coordinate."""
    values = [row.get(name) for row in rows]
    return all(type(value) in (int, float) and math.isfinite(value or 0) for value in values)


def varying_parameter(rows: Sequence[Row]) -> str:
    """The coordinate with the most values, a number if possible. The size is the last resort."""

    def num_values(name: str) -> int:
        return len({row.get(name) for row in rows})

    others = [name for name in coordinates_of(rows) if name not in ("nodes", "network")]
    varying = [name for name in others if num_values(name) > 1]
    numeric = [name for name in varying if is_numeric(rows, name)]
    return max(numeric or varying, key=num_values, default="nodes")


def curves(rows: Sequence[Row], against: str) -> list[Curve]:
    """The curves along the coordinate `against`, each in order of that if it is a number."""
    if is_numeric(rows, against):
        rows = sorted(rows, key=lambda row: row[against])
    shared = [name for name in coordinates_of(rows) if name != against]
    groups = defaultdict(list)
    for row in rows:
        groups[tuple((name, row[name]) for name in shared if name in row)].append(row)
    return [Curve(dict(settings), members) for settings, members in groups.items()]


def crossings(summary: Sequence[Row], against: str | None = None) -> list[Row]:
    """A row for each pair of successive sizes whose Binder cumulants cross."""
    rows = [row for row in summary if "binder" in row]
    against = against or varying_parameter(rows)
    if against == "nodes" or not is_numeric(rows, against):
        return []

    families = defaultdict(list)
    for curve in curves([row for row in rows if row["binder"] is not None], against):
        families[tuple((curve.settings | {"nodes": None}).items())].append(curve)

    found = []
    for family in families.values():
        family.sort(key=lambda curve: curve.settings["nodes"])
        for small, large in itertools.pairwise(family):
            point = _crossing_of(small, large, against)
            if point is not None:
                values = (large.settings["nodes"], against, point.value, point.stderr)
                found.append(small.settings | dict(zip(CROSSED, values)))
    return found


def _crossing_of(small: Curve, large: Curve, against: str) -> Estimate | None:
    of_large = {row[against]: row for row in large.rows}
    pairs = [(row, of_large[row[against]]) for row in small.rows if row[against] in of_large]
    places = np.array([one[against] for one, _ in pairs], float)
    gaps = np.array([other["binder"] - one["binder"] for one, other in pairs])
    errors = np.array([math.hypot(*(row["binder_stderr"] for row in pair)) for pair in pairs])
    usable = errors > 0
    return zero_of(places[usable], Estimate(gaps[usable], errors[usable]))


def zero_of(places: np.ndarray, values: Estimate) -> Estimate | None:
    """Where `values` at increasing `places` clearly change sign, or None if they do not.

    A line is fitted from the last point that is clearly on one side to the first that is clearly on
    the other. The error also allows for the bend of the curve, which shows in how far the zero of a
    parabola through one more point lies from that of the line.
    """
    bracket = _bracket(values.value / values.stderr)
    if bracket is None:
        return None
    first, last = bracket
    low = places[first]
    width = places[last] - low
    scaled = (places - low) / width  # so that the bracket runs from 0 to 1

    def fit(begin: int, end: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
        part = slice(begin, end + 1)
        weights = 1 / values.stderr[part]
        return np.polyfit(scaled[part], values.value[part], degree, w=weights, cov="unscaled")

    (slope, intercept), covariance = fit(first, last, 1)
    zero = float(np.clip(-intercept / slope, 0, 1))
    sensitivity = np.array([zero, 1]) / slope
    variance = sensitivity @ covariance @ sensitivity

    bends = []
    for begin, end in ((first - 1, last), (first, last + 1)):
        if begin >= 0 and end < len(places):
            parabola, _ = fit(begin, end, 2)
            bends.append(min(np.abs(np.roots(parabola) - zero), default=0))
    anywhere = 1 / math.sqrt(12)  # the spread of a point that may lie anywhere in the bracket
    bend = min(max(bends, default=anywhere), anywhere)
    return Estimate(float(low + width * zero), float(width * math.sqrt(variance + bend**2)))


def _bracket(scores: np.ndarray) -> tuple[int, int] | None:
    """The points on either side of the clearest change of sign in `scores`, in standard errors."""

    def evidence(split: int, sign: int) -> float:
        sides = (sign * scores[:split], -sign * scores[split:])
        return min(side.sum() / math.sqrt(len(side)) for side in sides)

    # Far from the crossing a gap may be hundreds of errors wide, and would outvote those near it.
    scores = np.clip(scores, -2 * _APART_ON_A_SIDE, 2 * _APART_ON_A_SIDE)
    splits = list(itertools.product(range(1, len(scores)), (1, -1)))
    if not splits:
        return None
    split, sign = max(splits, key=lambda choice: evidence(*choice))
    before = np.flatnonzero(sign * scores[:split] > _APART_AT_A_POINT)
    after = np.flatnonzero(-sign * scores[split:] > _APART_AT_A_POINT)
    if evidence(split, sign) < _APART_ON_A_SIDE or not (before.size and after.size):
        return None
    return int(before[-1]), split + int(after[0])
