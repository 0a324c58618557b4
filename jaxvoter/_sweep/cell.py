"""One ensemble of a sweep, described by plain data."""

import dataclasses
from functools import cached_property
from typing import Any, TypeAlias

from .._io.specs import SHAPE_KEYS
from .._network.generators import GENERATOR_KEYS
from .._simulate.record import digest

Spec: TypeAlias = dict[str, Any]  # a description that JSON can hold
Row: TypeAlias = dict[str, Any]  # a row of a table of results, by the names of its columns

# The options of contacts that a cell's network keeps as the study gave them, to tell rows apart.
CONTACT_COORDINATES = (
    *("duration", "grid", "period", "repeat", "joined"),
    *("window", "start", "shuffle", "aggregate"),
)

STEADY = "steady"  # the "measure" of a cell that takes time averages
RANDOM = "random"  # the key of zealots that are placed at random

# An id has this many hexadecimal digits, so that even a million cells will all have different ones.
_ID_DIGITS = 24


@dataclasses.dataclass(frozen=True)
class Cell:
    """One ensemble on one network.

    The digest of `spec` names the cell's file and seeds its runs. So any change to what a spec
    holds, even 1 for 1.0, makes users compute their stored sweeps again.

    Attributes:
        spec: All that decides the numbers, and nothing else. The keys are "seed", "chains",
            "method", "max_time", "x64", "network", "realisation", "model", "initial" and
            "selection", and any "rule", "time_unit" or keys of `influences.py`. A network from a
            file is described by its content, and not by its path.
        label: The name of the generator, or the file as the study names it.
    """

    spec: Spec
    label: str

    @cached_property
    def id(self) -> str:
        """The name under which the cell is stored."""
        return digest(self.spec)[:_ID_DIGITS]

    @property
    def point(self) -> str:
        """A name for its point of the grid, which all the realisations of the network share."""
        return digest({**self.spec, "realisation": 0})

    @property
    def is_steady(self) -> bool:
        """Whether it takes the averages of a steady state."""
        return self.spec.get("measure") == STEADY

    def coordinates(self) -> Row:
        """Its point of the grid, as the first columns of a table of results."""
        row: Row = {"network": self.label}
        network = self.spec["network"]
        for key in (*GENERATOR_KEYS, *SHAPE_KEYS, *CONTACT_COORDINATES):
            if key in network:
                row[key] = network[key]

        model = self.spec["model"]
        row["model"] = model["name"]
        row |= {key: value for key, value in model.items() if key != "name"}

        for key, value in self.spec.get("rule", {}).items():
            row["rule" if key == "name" else key] = value

        if self.spec["initial"] is not None:
            row["initial"] = _spell_initial(self.spec["initial"])
        if self.spec["selection"] is not None:
            row["selection"] = self.spec["selection"]
        if "time_unit" in self.spec:
            row["time_unit"] = self.spec["time_unit"]
        return row | _influences(self.spec)


def _influences(spec: Spec) -> Row:
    """The coordinates for the noise, zealots, adoption, update and measure that `spec` has."""
    row: Row = {key: spec[key] for key in ("noise", "update", "measure") if key in spec}
    if "noise_shares" in spec:
        row["noise_shares"] = "|".join(f"{share:.12g}" for share in spec["noise_shares"])
    if "adoption" in spec:
        rows = (",".join(f"{rate:.12g}" for rate in rates) for rates in spec["adoption"])
        row["adoption"] = ";".join(rows)

    zealots = spec.get("zealots", {})
    if RANDOM in zealots:
        row["zealots"] = _spell_initial(zealots)
    elif zealots:
        row["zealots"] = "|".join(f"{label}={held}" for label, held in zealots["labels"].items())
    return row


def _spell_initial(initial: Spec) -> str:
    """An initial condition as one cell of a table, such as fraction=0.5 or seeds=ann|bo."""
    ((kind, value),) = initial.items()
    if isinstance(value, list):
        value = "|".join(map(str, value))
    return f"{kind}={value}"
