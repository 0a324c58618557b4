"""Checks the fields of a model or a rule that have a value for each node.

Those are plain arrays, which go by position. So nothing else would notice that one is misplaced.
"""

from collections.abc import Mapping

import equinox as eqx
import numpy as np

from ..._base.checks import warn
from ..._process.abstract_model import AbstractModel
from ..._process.models import has_user_code
from .parameters import Parameters

_NEARLY_ALL_NODES = 0.3  # an array whose length is off by a smaller share was meant for the nodes


def refuse_labelled_fields(fields: Mapping[str, object]) -> None:
    for name, value in fields.items():
        if hasattr(value, "loc"):
            raise TypeError(
                f"{name} is a {type(value).__name__}, but a model or a rule needs an array in the "
                "network's order of nodes. Give it as values.loc[list(net.labels)].to_numpy()."
            )


def check_covariates(model: Parameters[AbstractModel], num_nodes: int) -> None:
    """Warns of the arrays in a user's model that look like covariates of the nodes gone wrong."""
    if not has_user_code(model.template):
        return
    for name, value in vars(model.template).items():
        length = len(value) if eqx.is_array(value) and np.ndim(value) == 1 else 0
        if length == num_nodes and f"{name}[0]" in model.names:
            warn(
                f"{name} has a value for each node, and all of them will be fitted. If they are "
                f"data, hold them with fixed={[name]}."
            )
        elif 0 < abs(length - num_nodes) < _NEARLY_ALL_NODES * num_nodes:
            warn(
                f"{name} has {length:,} values, and the network {num_nodes:,} nodes. If it is "
                "meant to have one for each node, list them in the order of net.labels."
            )
