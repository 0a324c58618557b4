"""Checks the fields of a model or a rule that have a value for each node.

Those are plain arrays, which go by position. So nothing else would notice that one is misplaced.
"""

from collections.abc import Mapping, Sequence

import equinox as eqx
import numpy as np

from ..._base.checks import warn
from ..._network.network import Network
from ..._process.abstract_model import AbstractModel
from ..._process.models import has_user_code
from .parameters import Parameters, Tree

# An array shorter than this share of the nodes is more likely a table, such as one by degree.
_NEARLY_ALL_NODES = 0.7


def refuse_labelled_fields(fields: Mapping[str, object]) -> None:
    for name, value in fields.items():
        if hasattr(value, "loc"):
            raise TypeError(
                f"{name} is a {type(value).__name__}, but a model or a rule needs an array in the "
                "network's order of nodes. Give it as values.loc[list(net.labels)].to_numpy()."
            )


def check_covariates(block: Parameters[Tree], nets: Sequence[Network]) -> None:
    """Warns of the arrays in a model or a rule that look like covariates gone wrong."""
    sizes = [len(labels) for labels in {tuple(net.labels) for net in nets}]
    share_their_nodes = len(sizes) == 1
    is_users_model = isinstance(block.template, AbstractModel) and has_user_code(block.template)

    for name, value in vars(block.template).items():
        if not eqx.is_array(value) or np.ndim(value) != 1:
            continue
        if not share_their_nodes and len(value) in (*sizes, sum(sizes)):
            warn(
                f"{name} seems to have a value for each node, but the observations are on "
                "different nodes, and each network would read it from its start. Join the networks "
                "into one, and their surveys too."
            )
        elif is_users_model and share_their_nodes:
            _check_length(name, len(value), nets, f"{name}[0]" in block.names)


def _check_length(name: str, length: int, nets: Sequence[Network], is_fitted: bool) -> None:
    num_nodes = nets[0].num_nodes
    by_tie = {size for net in nets for size in (net.num_edges, len(net.arcs[0]))}
    if length == num_nodes and is_fitted:
        warn(
            f"{name} has a value for each node, and all of them will be fitted. If they are "
            f"data, hold them with fixed={[name]}."
        )
    elif length > _NEARLY_ALL_NODES * num_nodes and length not in (num_nodes, *by_tie):
        warn(
            f"{name} has {length:,} values, and the network {num_nodes:,} nodes. If it is "
            "meant to have one for each node, list them in the order of net.labels."
        )
