"""The axes of a study once they are checked, and the cells that they span."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._io.specs import NO_SHUFFLE
from .._network.degrees import Population
from .._network.generators import GENERATORS
from .._network.temporal.network import TemporalNetwork
from .cell import RANDOM, STEADY, Cell, Spec
from .influences import has_no_end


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
        influences: The combinations of noise, zealots, adoption and updates, as parts of a cell.
        measures: What is measured, with None where the process decides.
        steady_settings: What a cell has instead of `settings` if it measures a steady state.
    """

    settings: Spec
    realisations: int
    networks: list[NetworkChoice]
    rules: list[Spec | None]
    models: list[Spec]
    initials: list[Spec]
    selections: list[float | None]
    time_units: list[float]
    influences: list[Spec]
    measures: list[str | None]
    steady_settings: Spec

    def draws(self, network: NetworkChoice, influence: Spec) -> int:
        """The number of realisations of `network` and its zealots. If neither is random, one."""
        is_random = "generator" in network.spec and GENERATORS[network.spec["generator"]].random
        is_shuffled = network.spec.get("shuffle", NO_SHUFFLE) != NO_SHUFFLE
        has_random_zealots = RANDOM in influence.get("zealots", {})
        return self.realisations if is_random or is_shuffled or has_random_zealots else 1

    def size(self) -> int:
        """The number of cells, with any repeats."""
        pairs = itertools.product(self.networks, self.influences)
        return math.prod(map(len, self._axes())) * sum(itertools.starmap(self.draws, pairs))

    def _axes(self) -> tuple[Sequence[Any], ...]:
        """Those besides the networks and the influences."""
        return (
            self.models,
            self.rules,
            self.initials,
            self.selections,
            self.time_units,
            self.measures,
        )

    def cells(self) -> Iterator[Cell]:
        """The cells. Those on one draw of a network come together, so that it is generated once."""
        for network in self.networks:
            draws = [self.draws(network, influence) for influence in self.influences]
            for realisation in range(max(draws)):
                drawn = [one for one, most in zip(self.influences, draws) if realisation < most]
                for values, influence in itertools.product(itertools.product(*self._axes()), drawn):
                    shared = {"network": network.spec, "realisation": realisation, **influence}
                    yield Cell(self._spec(shared, *values), network.label)

    def _spec(
        self,
        shared: Spec,
        model: Spec,
        rule: Spec | None,
        initial: Spec,
        selection: float | None,
        time_unit: float,
        measure: str | None,
    ) -> Spec:
        spec = self.settings | shared | {"model": model, "initial": initial, "selection": selection}
        # A cell has these keys only if it uses them, which keeps the ids of stored cells.
        if rule is not None:
            spec["rule"] = rule
        if time_unit != 1:
            spec["time_unit"] = time_unit
        if measure == STEADY or (measure is None and has_no_end(spec)):
            spec |= self.steady_settings
        return spec
