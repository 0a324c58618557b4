"""What the shared path may ask of surveys and of logs, beyond what it asks of any data."""

import abc
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..._network.network import Network
from ..._network.temporal.network import TemporalNetwork
from ..shared.evidence import Evidence
from ..shared.scores import Scores
from .groups import Groups


class Steadfast(NamedTuple):
    """A node that always held one opinion."""

    label: Hashable
    opinion: Hashable  # in the user's code
    chance: float  # that it would, if it were no zealot


class NodeEvidence(Evidence):
    """Evidence that follows single nodes. Its methods take a vector that has been appraised.

    Attributes:
        kind: "surveys" or "logs", for messages.
        opinions: The user's code for each opinion.
        zealots: The number of each one's opinion, by label.
        nets: Each network, after the number of the observation that it belongs to. A temporal
            one stands here as its aggregate.
        contacts: Each temporal network, with the time at which its data end.
        groups: Those of the tests.
    """

    kind: str
    opinions: tuple[Hashable, ...]
    zealots: dict[Hashable, int]
    nets: list[tuple[int, Network]]
    contacts: Sequence[tuple[TemporalNetwork, float]]
    groups: Groups

    @abc.abstractmethod
    def scores(self, vector: np.ndarray) -> Scores:
        """The score of the fit, and that of the baseline."""

    @abc.abstractmethod
    def steadfast_nodes(self, vector: np.ndarray) -> list[Steadfast]:
        """The nodes that never changed."""

    @abc.abstractmethod
    def doubts(self, vector: np.ndarray) -> list[str]:
        """Whatever makes the predictions doubtful, in words."""

    @abc.abstractmethod
    def assumptions(self) -> list[str]:
        """How these data were read, where another reading would have given other numbers."""
