"""The networks and starts of the observations: the part of a loss that is compiled into it."""

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._network.degrees import DegreeDistribution, Population
from ..._network.temporal.network import TemporalNetwork, temporal_fingerprint
from ..._pickles import pickled_part
from ..._process.starts import AbstractStart


@pickled_part
class Setting:
    """A static field of a loss. Settings with equal contents share their compiled code.

    Args:
        nets: The network of each observation, or of each stretch of surveys.
        using: The name of the forward model.
        has_user_code: Whether the user wrote any of the model or the rule.
        starts: Each observation's start. Surveys have none.
        save_at: The times of each observation's trajectory, or None.

    Attributes:
        nets: As given, but equal networks are one object, so that what is worked out for a network
            can be kept under its `id`. The other arguments are kept as they are.
    """

    def __init__(
        self,
        nets: Sequence[Population | DegreeDistribution | TemporalNetwork],
        using: str,
        has_user_code: bool,
        starts: Sequence[AbstractStart | np.ndarray] = (),
        save_at: Sequence[np.ndarray | None] = (),
    ) -> None:
        digests = [_digest(net) for net in nets]
        distinct: dict[str, Any] = {}
        for digest, net in zip(digests, nets):
            distinct.setdefault(digest, net)

        self.using = using
        self.nets = [distinct[digest] for digest in digests]
        self.starts = list(starts)
        self.save_at = list(save_at)

        # A user's code may read a variable that has changed since an equal setting was compiled.
        unshared = uuid.uuid4().hex if has_user_code else None
        self._key = (using, *digests, _digest((self.starts, self.save_at)), unshared)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and self._key == other._key


def _digest(tree: object) -> str:
    """A hash of a pytree's type and arrays, and of a network's direction, which is not a leaf."""
    if isinstance(tree, TemporalNetwork):  # which has no leaves
        return temporal_fingerprint(tree)
    digest = hashlib.sha256(repr([type(tree), getattr(tree, "directed", None)]).encode())
    for path, leaf in jax.tree.leaves_with_path(tree):
        array = np.ascontiguousarray(leaf)
        digest.update(f"{path}{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
