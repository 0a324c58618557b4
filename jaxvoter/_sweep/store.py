"""A sweep's folder. docs/sweeps.md describes the format.

Every file is replaced atomically and a cell's content follows from its name, so several runs
can share a folder without locks.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from .._io.text.write import replacing, write_table
from .._results.runs import Ensemble, annotated
from .averages import Averages, read_averages, write_averages
from .cell import Cell, Row
from .influences import INFLUENCE_KEYS

VERSION = 2  # of the format
# A study without these keys is written in the first format, which earlier releases can read.
_KEYS_OF_VERSION_2 = ("measure", *INFLUENCE_KEYS)

Outcome: TypeAlias = Ensemble | Averages  # what a cell holds


class Store:
    """The files of a sweep.

    Attributes:
        folder: Where they are. It need not exist before `begin`.
        manifest: The file that lists the cells of the study that last ran here.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest = self.folder / "sweep.json"
        self._version = VERSION

    def listed_cells(self) -> list[Cell]:
        """The cells of the study that last ran here."""
        try:
            manifest = json.loads(self.manifest.read_text(encoding="utf-8"))
            is_later_format = manifest["format"] > VERSION
            if not is_later_format:
                return [Cell(cell["spec"], cell["label"]) for cell in manifest["cells"]]
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self.manifest} is damaged. Delete it and run the study again: its cells are "
                "kept."
            ) from None
        raise ValueError(f"{self.folder} was written by a later jaxvoter. Upgrade to use it.")

    def begin(self, cells: Sequence[Cell]) -> None:
        """Make the folder if need be, and list `cells` as those of its study."""
        if self.manifest.exists():
            self.listed_cells()  # This refuses a manifest that is damaged or of a later format.
        (self.folder / "cells").mkdir(parents=True, exist_ok=True)

        is_new = any(key in cell.spec for cell in cells for key in _KEYS_OF_VERSION_2)
        self._version = VERSION if is_new else 1
        entries = [{"id": cell.id, "label": cell.label, "spec": cell.spec} for cell in cells]
        with replacing(self.manifest) as file:
            json.dump({"format": self._version, "cells": entries}, file, indent=1)
            file.write("\n")

    def path(self, cell: Cell) -> Path:
        return self.folder / "cells" / f"{cell.id}.{'json' if cell.is_steady else 'csv'}"

    def load(self, cell: Cell) -> Outcome | None:
        """The cell's result, or None if its file is absent, damaged or another cell's."""
        read = read_averages if cell.is_steady else Ensemble.from_csv
        try:
            runs = read(self.path(cell))
        except (FileNotFoundError, ValueError):
            return None
        return runs if runs.record.get("cell") == cell.spec else None

    def load_all(self, cells: Sequence[Cell]) -> dict[str, Outcome]:
        """The runs of those of `cells` that are stored, by their ids."""
        stored = {}
        for cell in cells:
            runs = self.load(cell)
            if runs is not None:
                stored[cell.id] = runs
        return stored

    def is_damaged(self, cell: Cell) -> bool:
        """Whether the cell has a file that does not hold its runs."""
        return self.path(cell).exists() and self.load(cell) is None

    def save(self, cell: Cell, runs: Outcome) -> None:
        """Store the cell's runs, with its description for `load` to check."""
        try:
            if isinstance(runs, Averages):
                write_averages(
                    self.path(cell), runs._replace(record=runs.record | {"cell": cell.spec})
                )
            else:
                annotated(runs, cell=cell.spec).to_csv(self.path(cell))
        except OSError as error:
            advice = "The cells stored so far are kept: mend this and run again to resume"
            raise OSError(error.errno, f"{error.strerror}. {advice}", error.filename) from None

    def save_table(self, name: str, rows: Sequence[Row]) -> None:
        """Write one of the tables of a `SweepResult`."""
        title = f"jaxvoter sweep {name}, format {self._version}"
        write_table(self.folder / f"{name}.csv", rows, title, empty_header=["network", "model"])

    def save_crossings(self, rows: Sequence[Row]) -> None:
        """Write them if there are any, and else remove those of an earlier study."""
        if rows:
            self.save_table("crossings", rows)
        else:
            (self.folder / "crossings.csv").unlink(missing_ok=True)
