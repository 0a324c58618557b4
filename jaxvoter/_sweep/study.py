"""A study, checked and expanded into cells. docs/sweeps.md describes its keys.

Values are brought into one form before they enter a cell: numbers become floats or counts, and
synonyms are resolved. Two spellings of one setting thus give the same id.
"""

import itertools
import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .._base.checks import as_time_unit, choice, count
from .._base.types import METHODS
from .._io.specs import (
    NO_SHUFFLE,
    NOTHING_TO_REVERSE,
    PARAMETERS,
    READ_KEYS,
    RULE_KEYS,
    SHAPE_KEYS,
    SYNONYMS,
    TEMPORAL_KEYS,
    check_keys,
    is_temporal,
    make_model,
    make_network,
    make_rule,
)
from .._io.text.source import Source, naming
from .._network.degrees import Population
from .._network.generators import GENERATOR_KEYS, GENERATORS, generator_parameters
from .._network.temporal.network import TemporalNetwork
from .._network.temporal.shuffles import SHUFFLES
from .._simulate.record import describe_network, digest
from .cell import CONTACT_COORDINATES, Cell, Spec
from .grid import Grid, NetworkChoice
from .influences import INFLUENCE_KEYS, PACE_KEYS, influences, measures, steady_settings
from .values import as_list, as_number, check_size, optional_number

_Table: TypeAlias = Mapping[str, Any]  # a TOML table as the user wrote it, not yet checked
StudyLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]

_LABELS_DIGITS = 16  # of the digest of a network's labels; as many as its fingerprint has

_STUDY_KEYS = [
    "seed",
    "realisations",
    "chains",
    "method",
    "max_time",
    "x64",
    "initial",
    "selection",
    "time_unit",
    "network",
    "model",
    "rule",
    "measure",
    *INFLUENCE_KEYS,
    *PACE_KEYS,
]
_INITIAL_KEYS = ["fraction", "exactly", "shares", "seeds", "hubs", "all_different"]
# For these options of a file a list is one value, and not an axis of the grid.
_LIST_VALUED = ("columns", "missing", "time_columns", "window")


class Study:
    """The cells that a TOML file describes, or a dictionary with the same content.

    Attributes:
        cells: The different cells, in the order in which they are run.
        files: The networks that were read from files, by the digest of their description.
    """

    def __init__(self, study: StudyLike) -> None:
        grid = _read_grid(study, Path()) if isinstance(study, Mapping) else _load_grid(study)

        # A study may list one cell twice, as "moran" and as "invasion" for instance.
        self.cells = list({cell.id: cell for cell in grid.cells()}.values())
        self.files = {
            digest(network.spec): network.from_file
            for network in grid.networks
            if network.from_file is not None
        }

    def network_from_file(self, cell: Cell) -> Population | TemporalNetwork | None:
        """The cell's network if it was read from a file, and None if it is to be generated."""
        return self.files.get(digest(cell.spec["network"]))


def _load_grid(path: str | os.PathLike[str]) -> Grid:
    with naming(path):
        try:
            return _read_grid(tomllib.loads(Source(path).text), Path(path).parent)
        except RecursionError:
            raise ValueError("it is nested too deeply.") from None


def _read_grid(study: _Table, folder: Path) -> Grid:
    """Check `study`, and read the networks that it names relative to `folder`."""
    check_keys(study, _STUDY_KEYS, "study")
    grid = Grid(
        settings=_settings(study),
        realisations=count(study.get("realisations", 1), "realisations"),
        networks=_networks(study, folder),
        rules=_rules(study),
        models=_models(study),
        initials=[_initial(value) for value in as_list(study.get("initial", 0.5), "initial")],
        selections=[
            optional_number(value, "selection")
            for value in as_list(study.get("selection"), "selection")
        ],
        time_units=[
            float(as_time_unit(as_number(value, "time_unit")))
            for value in as_list(study.get("time_unit", 1), "time_unit")
        ],
        influences=influences(study),
        measures=measures(study),
        steady_settings=steady_settings(study),
    )

    has_rule = any(rule is not None for rule in grid.rules)
    if has_rule and (grid.selections != [None] or grid.settings["method"] == "dual"):
        raise ValueError('A [[rule]] goes with neither selection nor method = "dual".')
    if "adoption" in study and (has_rule or grid.selections != [None]):
        raise ValueError("adoption goes with neither selection nor a [[rule]].")
    if any("update" in influence for influence in grid.influences):
        _check_synchronous(study, grid)
    check_size(len(grid.networks) * len(grid.influences))  # which `size` goes through
    check_size(grid.size())
    return grid


def _check_synchronous(study: _Table, grid: Grid) -> None:
    if "adoption" in study or grid.selections != [None]:
        raise ValueError('update = "synchronous" goes with neither selection nor adoption.')
    if grid.settings["method"] not in ("auto", "forward"):
        raise ValueError('update = "synchronous" needs method = "auto" or "forward".')


def _settings(study: _Table) -> Spec:
    method = study.get("method", "auto")
    choice(method, "method", METHODS)
    x64 = study.get("x64", False)
    choice(x64, "x64", (False, True))

    return {
        "seed": count(study.get("seed", 0), "seed", 0),
        "chains": count(study.get("chains", 100), "chains"),
        "method": method,
        "max_time": optional_number(study.get("max_time"), "max_time"),
        "x64": bool(x64),
    }


def _networks(study: _Table, folder: Path) -> list[NetworkChoice]:
    # The variants of one file of contacts share a single reading of it.
    contacts: dict[str, NetworkChoice] = {}
    networks = []
    for table in _tables(study, "network"):
        _check_network_keys(table)
        for options in _combinations(table):
            if is_temporal(options):
                networks.append(_contacts(options, folder, contacts))
            else:
                networks.append(_network(options, folder))
    return networks


def _check_network_keys(table: _Table) -> None:
    # A misspelt key is looked for first, since it may be the reason for the errors below.
    for_files = ["file", *READ_KEYS, *SHAPE_KEYS, *TEMPORAL_KEYS]
    for_files.remove("shuffle_seed")  # each realisation has its own
    check_keys(table, ["generator", *GENERATOR_KEYS, *for_files], "[[network]]")

    if ("file" in table) == ("generator" in table):
        raise ValueError('Each [[network]] needs either file = "..." or generator = "ucm".')
    if "file" in table:
        check_keys(table, for_files, "[[network]] with file")
    else:
        check_keys(table, ["generator", *GENERATOR_KEYS, *SHAPE_KEYS], "[[network]] with generator")


def _network(options: _Table, folder: Path) -> NetworkChoice:
    for key in SHAPE_KEYS:
        choice(options.get(key, False), key, (False, True))
    shape = {key: True for key in SHAPE_KEYS if options.get(key)}

    if "generator" in options:
        if "reverse" in shape:  # Every generator makes undirected networks.
            raise ValueError(NOTHING_TO_REVERSE)
        name = str(options["generator"])
        check_keys([name], GENERATORS, "generator")
        spec = {"generator": name, **generator_parameters(name, options), **shape}
        return NetworkChoice(name, spec, from_file=None)

    file = str(options["file"])
    net = make_network({**options, "file": file}, folder)
    # Seeds are given by label, so the labels are part of what a file says.
    labels = digest([str(label) for label in net.labels])[:_LABELS_DIGITS]
    spec = {**describe_network(net), "labels": labels, **shape}
    return NetworkChoice(file, spec, from_file=net)


def _contacts(options: _Table, folder: Path, read: dict[str, NetworkChoice]) -> NetworkChoice:
    """A variant of some contacts. `read` keeps each file, by the options that it was read with."""
    variant = {"shuffle": NO_SHUFFLE, "aggregate": False}
    plain = {key: value for key, value in options.items() if key not in variant}
    variant |= {key: options[key] for key in variant if key in options}
    choice(variant["shuffle"], "shuffle", (NO_SHUFFLE, *SHUFFLES))
    choice(variant["aggregate"], "aggregate", (False, True))

    if repr(plain) not in read:
        read[repr(plain)] = _network(plain | {"temporal": True}, folder)
    network = read[repr(plain)]
    given = {key: _spelt(plain[key], key) for key in CONTACT_COORDINATES if key in plain}
    return network._replace(spec=given | network.spec | variant)


def _spelt(value: object, key: str) -> object:
    """An option of contacts as one cell of a table, with one spelling for each number."""
    if isinstance(value, list | tuple):
        return "|".join(str(_spelt(end, key)) for end in value)
    if isinstance(value, bool):
        return value
    return as_number(value, key) if isinstance(value, int | float) else str(value)


def _models(study: _Table) -> list[Spec]:
    models = []
    for table in _tables(study, "model"):
        check_keys(table, ["name", *PARAMETERS.values()], "[[model]]")
        if "name" not in table:
            raise ValueError('Each [[model]] needs a name, such as name = "voter".')

        specs = [_model(options) for options in _combinations(table)]
        for spec in specs:
            make_model(spec)  # A mistake is to show before any cell runs.
        models += specs
    return models


def _model(options: _Table) -> Spec:
    spec: Spec = {}
    for key, value in options.items():
        if key == "name":
            spec[key] = SYNONYMS.get(str(value), str(value))
        else:
            spec[key] = as_number(value, key)
    return spec


def _rules(study: _Table) -> list[Spec | None]:
    if "rule" not in study:
        return [None]

    rules = []
    for table in _tables(study, "rule"):
        check_keys(table, ["name", *RULE_KEYS], "[[rule]]")
        if "name" not in table:
            raise ValueError('Each [[rule]] needs a name, such as name = "majority".')

        specs = [_rule(options) for options in _combinations(table)]
        for spec in specs:
            if spec is not None:
                make_rule(spec)  # A mistake is to show before any cell runs.
        rules += specs
    return rules


def _rule(options: _Table) -> Spec | None:
    """The description of a rule, or None for the name "copy", which stands for no rule."""
    spec: Spec = {}
    for key, value in options.items():
        if key == "name":
            spec[key] = str(value)
        elif value == math.inf:  # A threshold may be one that is never reached.
            spec[key] = value
        else:
            spec[key] = as_number(value, key)
    return None if spec == {"name": "copy"} else spec


def _initial(initial: object) -> Spec:
    """The description of an initial condition, from a fraction or a table with one key."""
    table = dict(initial) if isinstance(initial, Mapping) else {"fraction": initial}
    check_keys(table, _INITIAL_KEYS, "initial")
    if len(table) != 1:
        raise ValueError("Each initial condition is a fraction, or one key such as {exactly = 1}.")

    ((kind, value),) = table.items()
    match kind:
        case "fraction":
            value = as_number(value, "initial", least=0)
            if value > 1:
                raise ValueError(f"initial = {value:g} is not a fraction in [0, 1].")
        case "exactly" | "hubs":
            value = count(value, kind, 0)
        case "shares":
            value = [as_number(share, kind, least=0) for share in as_list(value, kind)]
        case "seeds":
            value = [str(label) for label in as_list(value, kind)]
        case "all_different":
            choice(value, kind, (True,))
    return {kind: value}


def _tables(study: _Table, key: str) -> list[_Table]:
    tables = as_list(study.get(key), key)
    if not all(isinstance(table, Mapping) for table in tables):
        raise ValueError(f"A study needs at least one [[{key}]] table.")
    return tables


def _combinations(table: _Table) -> list[_Table]:
    """A table for every combination of the values that `table` gives as lists."""
    axes = [[value] if key in _LIST_VALUED else as_list(value, key) for key, value in table.items()]
    check_size(math.prod(map(len, axes)))
    return [dict(zip(table, values)) for values in itertools.product(*axes)]
