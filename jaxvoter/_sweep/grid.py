"""The axes of a study once they are checked, and the cells that they span."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._io.specs import NO_SHUFFLE
from .._network.degrees import Population
from .._network.generators import GENERATORS
from .._network.temporal.network import TemporalNetwork
from .cell import Cell, Spec


class NetworkChoice(NamedTuple):
    """One network along the grid's axis of networks.

    Attributes:
        label: As in `Cell`.
        spec: Its description in a cell.
        from_file: The network itself if it was read from a file, and None if it is to be generated.
            Contacts are kept as they are before any shuffle, and before they are aggregated.
    """

    label: str
    spec: Spec
    from_file: Population | TemporalNetwork | None


class Grid(NamedTuple):
    """The axes of a study. There is a cell for every combination of their values.

    Attributes:
        settings: What all the cells share.
        realisations: How often a random network is drawn.
        networks: The networks.
        rules: The rules, with None for plain copying.
        models: The models.
        initials: The initial conditions.
        selections: The values of the fitness r, with None for no selection.
        time_units: The lengths of a sweep.
    """

    settings: Spec
    realisations: int
    networks: list[NetworkChoice]
    rules: list[Spec | None]
    models: list[Spec]
    initials: list[Spec]
    selections: list[float | None]
    time_units: list[float]

    def draws(self, network: NetworkChoice) -> int:
        """The number of realisations of `network`. One that is not random counts once."""
        is_random = "generator" in network.spec and GENERATORS[network.spec["generator"]].random
        is_shuffled = network.spec.get("shuffle", NO_SHUFFLE) != NO_SHUFFLE
        return self.realisations if is_random or is_shuffled else 1

    def size(self) -> int:
        """The number of cells, with any repeats."""
        return math.prod(map(len, self._axes())) * sum(map(self.draws, self.networks))

    def _axes(self) -> tuple[Sequence[Any], ...]:
        """Those besides the networks."""
        return self.models, self.rules, self.initials, self.selections, self.time_units

    def cells(self) -> Iterator[Cell]:
        """The cells. Those on one draw of a network come together, so that it is generated once."""
        for network in self.networks:
            combinations = itertools.product(range(self.draws(network)), *self._axes())
            for realisation, model, rule, initial, selection, time_unit in combinations:
                spec = {
                    **self.settings,
                    "network": network.spec,
                    "realisation": realisation,
                    "model": model,
                    "initial": initial,
                    "selection": selection,
                }
                # A cell has these keys only if it uses them, which keeps the ids of stored cells.
                if rule is not None:
                    spec["rule"] = rule
                if time_unit != 1:
                    spec["time_unit"] = time_unit
                yield Cell(spec, network.label)
