"""The .npz format of an ensemble. docs/simulation.md lists its entries.

    jaxvoter_runs_format      1, or 2 if the runs have changes or some froze short of consensus
    record                    '{"network": {...}, "model": {...}, "chains": 2, ...}'
    time, winner, finished    one value a chain
    trajectory.times, ...     only if the runs have a trajectory
    trajectory.observed       '{"dict": [["mean", "trajectory.observed.0"]]}'
    trajectory.observed.0     the array that this layout refers to
    changes.time, ...         only if the runs have changes

Every entry is a plain array, and text is JSON, so nothing is pickled.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from ..text.packing import ZIP_MARK
from ..text.source import naming
from ..text.write import replacing
from .runs import Record, parse_record

# Releases that know only format 1 would drop the changes without a word, and take frozen chains for
# ones that were cut off. Other runs are still written in that format, for those releases to read.
_PLAIN_VERSION = 1
_LATEST_VERSION = 2
_VERSION_ENTRY = "jaxvoter_runs_format"
# A zip file names its first member from byte 30 on, so this takes in any name of ours.
_HEAD_BYTES = 80


class _Entry(NamedTuple):
    """What an array in the archive must be like."""

    kinds: str  # the kinds of number that it may hold, as letters of `dtype.kind`
    axes: tuple[str, ...]  # axes of one name have one length throughout the archive
    optional: bool = False


_CHAIN_ENTRIES = {
    "time": _Entry("f", ("chains",)),
    "winner": _Entry("i", ("chains",)),
    "finished": _Entry("b", ("chains",)),
    "events": _Entry("f", ("chains",), optional=True),
    "final_state": _Entry("i", ("chains", "nodes"), optional=True),
    "final_shares": _Entry("f", ("chains", "opinions"), optional=True),
    "frozen_at": _Entry("f", ("chains",), optional=True),
}
_TRAJECTORY_ENTRIES = {
    "trajectory.times": _Entry("f", ("times",)),
    "trajectory.degrees": _Entry("iuf", ("degrees",)),
    "trajectory.shares": _Entry("f", ("chains", "times", "opinions")),
    "trajectory.conserved": _Entry("f", ("chains", "times", "opinions"), optional=True),
    "trajectory.by_degree": _Entry("f", ("chains", "times", "degrees", "opinions")),
    "trajectory.active_links": _Entry("f", ("chains", "times")),
}
_CHANGES_ENTRIES = {
    "changes.initial": _Entry("i", ("chains", "nodes")),
    "changes.until": _Entry("f", ("chains",)),
    "changes.run": _Entry("i", ("changes",)),
    "changes.time": _Entry("f", ("changes",)),
    "changes.node": _Entry("i", ("changes",)),
    "changes.opinion": _Entry("i", ("changes",)),
    "changes.num_opinions": _Entry("i", ()),
}


def write_archive(
    path: str | os.PathLike[str],
    record: Record,
    arrays: Mapping[str, np.ndarray | None],
    has_frozen: bool,
) -> None:
    """Write the record, and those of the `arrays` that are not None."""
    entries = {name: values for name, values in arrays.items() if values is not None}
    is_plain = not (has_frozen or _has_part(entries, "changes"))
    entries[_VERSION_ENTRY] = np.array(_PLAIN_VERSION if is_plain else _LATEST_VERSION)
    entries["record"] = np.array(json.dumps(record))
    with replacing(path) as file:
        np.savez_compressed(file.buffer, **entries)  # type: ignore[arg-type]


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as NumPy's archives do."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    # A workbook is a zip file too, so the name of the first member must tell them apart.
    return head.startswith(ZIP_MARK) and b".npy" in head


def read_archive(path: str | os.PathLike[str]) -> tuple[Record, dict[str, np.ndarray]]:
    """The record and all entries of an archive, once they are known to fit each other."""
    with naming(path):
        arrays = _load_entries(path)
        record = parse_record(str(arrays.get("record")), "its record")
        _check_entries(arrays, record["chains"])
        if _has_part(arrays, "changes"):
            _check_changes(arrays)
        return record, arrays


def _load_entries(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The entries of an archive in a known version of the format."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            version = int(archive[_VERSION_ENTRY]) if _VERSION_ENTRY in archive else None
            if version in (_PLAIN_VERSION, _LATEST_VERSION):
                return dict(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, TypeError):
        raise ValueError("it is damaged or cut short.") from None

    if version is None:
        raise ValueError("it was not written by Ensemble.save or jaxvoter simulate --out.")
    raise ValueError(f"it has format {version}, from a later jaxvoter. Upgrade to read it.")


def _has_part(arrays: Mapping[str, np.ndarray], part: str) -> bool:
    return any(name.startswith(f"{part}.") for name in arrays)


def _check_entries(arrays: Mapping[str, np.ndarray], chains: int) -> None:
    expected = dict(_CHAIN_ENTRIES)
    if _has_part(arrays, "trajectory"):
        expected |= _TRAJECTORY_ENTRIES
    if _has_part(arrays, "changes"):
        expected |= _CHANGES_ENTRIES

    lengths = {"chains": chains}
    for name, entry in expected.items():
        if name not in arrays:
            if entry.optional:
                continue
            raise ValueError(f"it lacks the entry {name}.")

        values = arrays[name]
        # The first entry that has an axis settles its length for the others.
        for axis, length in zip(entry.axes, values.shape):
            lengths.setdefault(axis, length)
        shape = tuple(lengths.get(axis) for axis in entry.axes)
        if values.dtype.kind not in entry.kinds or values.shape != shape:
            raise ValueError(f"its entry {name} does not fit the others.")


def _check_changes(arrays: Mapping[str, np.ndarray]) -> None:
    """Some entries are indices, and NumPy would take a negative one without complaint."""
    chains, nodes = arrays["changes.initial"].shape
    opinions = arrays["changes.num_opinions"]
    limits = {"run": chains, "node": nodes, "opinion": opinions, "initial": opinions}
    for name, limit in limits.items():
        values = arrays[f"changes.{name}"]
        if np.any((values < 0) | (values >= limit)):
            raise ValueError(f"its entry changes.{name} does not fit the others.")


def pack(name: str, tree: PyTree[np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of `tree` as entries name.0, name.1, ..., and its layout in JSON as `name`.

    In the layout an array is the name of its entry, and a container is `{"list": [...]}`,
    `{"tuple": [...]}` or `{"dict": [[key, child], ...]}`. Containers other than lists and tuples
    become dictionaries of their fields.
    """
    if tree is None:
        return {}
    leaves: dict[str, np.ndarray] = {}

    def layout_of(node: object) -> object:
        if node is None:
            return None
        if jax.tree_util.all_leaves([node]):
            entry = f"{name}.{len(leaves)}"
            leaves[entry] = _storable(node)
            return entry

        # With everything below the node taken for a leaf, flattening goes one level down.
        children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
        if type(node) in (list, tuple):
            return {type(node).__name__: [layout_of(child) for _, child in children]}
        return {"dict": [[_plain_key(step), layout_of(child)] for (step,), child in children]}

    layout = json.dumps(layout_of(tree))
    return {name: np.array(layout), **leaves}


def _storable(leaf: object) -> np.ndarray:
    """The leaf as an array. NumPy would store bfloat16 and the like as raw bytes."""
    values = np.asarray(leaf)
    return values.astype(np.float32) if values.dtype.kind == "V" else values


def _plain_key(step: object) -> str | int:
    """The key, or the name of the field, that one step of a path in a pytree stands for."""
    key = getattr(step, "key", str(step).lstrip("."))
    return key if isinstance(key, str | int) else str(key)


def unpack(name: str, arrays: Mapping[str, np.ndarray]) -> PyTree[np.ndarray]:
    """The tree that `pack` stored as `name`, or None if there is none."""

    def build(layout: object) -> object:
        match layout:
            case None:
                return None
            case str() if layout in arrays:
                return arrays[layout]
            case {"list": list() as children}:
                return list(map(build, children))
            case {"tuple": list() as children}:
                return tuple(map(build, children))
            case {"dict": list() as pairs}:
                return {key: build(child) for key, child in pairs}
        raise ValueError

    if name not in arrays:
        return None
    try:
        return build(json.loads(str(arrays[name])))
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"The archive's entry {name} is damaged.") from None
