"""The default bounds, within which the numbers of a model or a rule are sought."""

import numpy as np

from ..._process.abstract_model import AbstractModel
from ..._process.generalized import PerNode
from ..._process.models import Fitness, Weighted
from ..._process.rules import AbstractRule, DeathBirth, QVoter, Threshold
from .arguments import Bounds, Range
from .parameters import Number, numbers_of

# The default bounds reach this far either side of zero for alpha and theta, and this far either
# side of the starting value for a parameter that is not listed here.
_REACH_FROM_ZERO = {Fitness: 3.0, Weighted: 2.0}
_REACH_FROM_START = 2.0
# A node's own factor must not turn negative, so its bounds are a ratio of the starting value.
_PER_NODE_RATIO = 10
# These are widened if need be to hold the starting value.
_RULE_BOUNDS: dict[tuple[type, str], Range] = {
    (QVoter, "rule.q"): (0.1, 8.0),
    (QVoter, "rule.epsilon"): (0.0, 1.0),
    (Threshold, "rule.up"): (0.0, 1.0),
    (Threshold, "rule.down"): (0.0, 1.0),
    (DeathBirth, "rule.r"): (0.02, 20.0),
}


def model_bounds(model: AbstractModel) -> dict[Number, Range]:
    """The default bounds of each of the model's numbers."""

    def bounds_around(value: float) -> Range:
        if isinstance(model, PerNode):
            high = _PER_NODE_RATIO * value if value else 1.0
            return value / _PER_NODE_RATIO, high
        if type(model) in _REACH_FROM_ZERO:
            reach = _REACH_FROM_ZERO[type(model)]
            return min(-reach, value - 1), max(reach, value + 1)
        return value - _REACH_FROM_START, value + _REACH_FROM_START

    return {number: bounds_around(number.value) for number in numbers_of(model)}


def rule_bounds(rule: AbstractRule, asked: Bounds) -> dict[Number, Range]:
    """The default bounds of those of the rule's numbers that can be fitted.

    A field with a value for each node is data, such as a covariate, unless it is given bounds. An
    infinite number, such as a threshold that means never, cannot be varied.
    """
    by_node = {f"rule.{name}" for name in rule.by_node if np.ndim(getattr(rule, name))}
    defaults = {}
    for number in numbers_of(rule, "rule"):
        has_bounds = number.name in asked or number.array_name in asked
        is_data = number.array_name in by_node and not has_bounds
        if is_data or not np.isfinite(number.value):
            continue

        around = (number.value - _REACH_FROM_START, number.value + _REACH_FROM_START)
        low, high = _RULE_BOUNDS.get((type(rule), number.name), around)
        defaults[number] = (min(low, number.value), max(high, number.value))
    return defaults
