"""Computing cells, here or on a Dask cluster."""

import functools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from .._degrees import Population
from .._extras import import_extra
from .._results import Ensemble
from .._simulate import simulate
from .._specs import make_initial, make_model, make_network
from .study import Cell, Study, digest

Outcome = tuple[Cell, Ensemble | str]  # the runs, or what went wrong


def compute(spec: dict[str, Any], net: Population | None) -> Ensemble:
    if net is None:
        # Every model, and the annealed version, sees the same draw.
        drawn = {key: value for key, value in spec["network"].items() if key != "annealed"}
        seed = int(digest([spec["seed"], drawn, spec["realisation"]])[:13], 16)
        net = _generated(json.dumps({**spec["network"], "seed": seed}))
    options = {key: spec[key] for key in ("chains", "method", "max_time", "selection")}
    initial, key = make_initial(spec["initial"], net), int(digest(spec)[:16], 16)
    with jax.enable_x64(spec["x64"]):
        return simulate(
            net, make_model(spec["model"]), key=key, initial=initial, progress=False, **options
        )


@functools.lru_cache(maxsize=1)
def _generated(spec: str) -> Population:
    return make_network(json.loads(spec))


def run_here(study: Study, cells: Sequence[Cell]) -> Iterator[Outcome]:
    try:
        for cell in cells:
            try:
                runs: Ensemble | str = compute(cell.spec, study.file_of(cell))
            except Exception as error:  # one cell must not lose the rest
                runs = f"{type(error).__name__}: {error}"
            yield cell, runs
    finally:
        _generated.cache_clear()


class _Parcel:
    """Dask looks inside dataclasses and lists for tasks; it leaves this alone."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _keep(parcel: _Parcel) -> _Parcel:
    return parcel


def _compute_remotely(spec: _Parcel, net: _Parcel | None) -> _Parcel:
    return _Parcel(compute(spec.content, None if net is None else net.content))


def run_on(client: Any, study: Study, cells: Sequence[Cell]) -> Iterator[Outcome]:
    """Networks and results travel through the scheduler, so workers need no shared files."""
    distributed = import_extra("distributed", "cluster")
    # Submitted, not scattered: scattered data is lost for good with the worker that held it.
    nets = {id(net): client.submit(_keep, _Parcel(net), pure=False) for net in study.files.values()}
    pending = {
        client.submit(
            _compute_remotely, _Parcel(cell.spec), nets.get(id(study.file_of(cell))), pure=False
        ): cell
        for cell in cells
    }
    try:
        for future in distributed.as_completed(list(pending)):
            try:
                runs = future.result().content
            except Exception as error:
                runs = f"{type(error).__name__}: {error}"
            yield pending.pop(future), runs
            future.release()
    finally:
        if client.status == "running":
            client.cancel([*pending, *nets.values()])
