"""Computing cells, on this machine or on a Dask cluster.

Both ways yield each cell with its outcome as soon as it is done, and leave the storing to the
caller. A cell that fails yields its error as text, so that it does not cost the other cells.
"""

import contextlib
import functools
import itertools
import json
import math
import queue
import time
import warnings
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import jax

from .._base.checks import warn
from .._engine.running.cache import is_turned_off, on_by_default
from .._io.specs import NO_SHUFFLE, make_initial, make_model, make_network, make_rule, variant
from .._network.degrees import Population
from .._network.temporal.network import TemporalNetwork, nodes_of
from .._results.runs import annotated
from .._simulate.record import digest, seed_from
from .._simulate.simulate import simulate
from .._simulate.steady import NotSteady, steady_state
from .averages import Averages, final_averages
from .cell import STEADY, Cell, Spec
from .influences import INFLUENCE_KEYS, PACE_KEYS, make_zealots
from .store import Outcome
from .study import Study

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Outcomes: TypeAlias = Generator[tuple[Cell, Outcome | str], None, None]  # text says what went wrong

# The hexadecimal digits of a digest that seed a network. Another number would draw other networks
# for cells that users have stored.
_SEED_DIGITS = 13
# The cells in flight are limited to the greater of these: enough for an adaptive cluster to see the
# demand, and few enough to submit fast.
_WINDOW = 256
_WINDOW_PER_THREAD = 4
_POLL_SECONDS = 2.0  # between looks at the workers


def compute(spec: Spec, net: Population | TemporalNetwork | None) -> Outcome:
    """The result of one cell. `net` is its network if that is from a file, and otherwise None."""
    if net is None:
        net = _generate(json.dumps({**spec["network"], "seed": _network_seed(spec)}))
    elif isinstance(net, TemporalNetwork):
        is_shuffled = spec["network"]["shuffle"] != NO_SHUFFLE
        seed = {"shuffle_seed": _network_seed(spec)} if is_shuffled else {}
        net = variant(net, spec["network"] | seed)

    given = ("chains", "time_unit", "max_time", "selection", *INFLUENCE_KEYS, *PACE_KEYS)
    arguments = {key: spec[key] for key in given if key in spec}
    arguments |= {"model": make_model(spec["model"]), "key": seed_from(spec), "progress": False}
    if "rule" in spec:
        arguments["rule"] = make_rule(spec["rule"])
    if "zealots" in spec:
        # The same seed would tie their places to the draw of the network.
        placing = _network_seed(spec) + 1
        arguments["zealots"] = make_zealots(spec["zealots"], nodes_of(net), placing)
    if spec["initial"] is not None:
        arguments["initial"] = make_initial(spec["initial"], net)

    with jax.enable_x64(spec["x64"]):
        if spec.get("measure") == STEADY:
            return Averages.of(steady_state(net, **arguments))  # type: ignore[arg-type]
        runs = simulate(net, method=spec["method"], **arguments)
    if runs.finished.all() or runs.final_shares is None:
        return runs
    return annotated(runs, final=final_averages(runs.final_shares))  # which CSV has no column for


def _network_seed(spec: Spec) -> int:
    """A seed that gives every model, and any annealed or aggregated version, the same draw."""
    versions = ("annealed", "aggregate")
    quenched = {key: value for key, value in spec["network"].items() if key not in versions}
    return int(digest([spec["seed"], quenched, spec["realisation"]])[:_SEED_DIGITS], 16)


@functools.lru_cache(maxsize=1)
def _generate(network_json: str) -> Population | TemporalNetwork:
    """The network, which is kept for the next cell. JSON serves as a key that can be hashed."""
    return make_network(json.loads(network_json))


def _as_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def run_here(study: Study, cells: Sequence[Cell]) -> Outcomes:
    """Compute `cells` in this process, one after another."""
    try:
        for cell in cells:
            try:
                with warnings.catch_warnings(
                    action="ignore", category=NotSteady
                ):  # see the summary
                    outcome: Outcome | str = compute(cell.spec, study.network_from_file(cell))
            except Exception as error:
                outcome = _as_text(error)
            yield cell, outcome
    finally:
        _generate.cache_clear()


class _Parcel(Generic[T]):
    """A wrapper that Dask leaves alone. It would search a dataclass or a list for tasks."""

    def __init__(self, content: T) -> None:
        self.content = content


def _keep(parcel: _Parcel[T]) -> _Parcel[T]:
    """The task that puts `parcel` on a worker."""
    return parcel


def _compute_remotely(
    spec: _Parcel[Spec], net: _Parcel[Population | TemporalNetwork] | None, use_cache: bool
) -> _Parcel[Outcome]:
    # A worker may be a thread of the user's own process, whose choice of cache must stand.
    with on_by_default() if use_cache else contextlib.nullcontext():
        return _Parcel(compute(spec.content, None if net is None else net.content))


class _Workers:
    """Follows the size of a cluster, and warns once each time that it is left without workers."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._threads = 0
        self._last_look = -math.inf
        self._has_warned = False

    @property
    def window(self) -> int:
        """How many cells may be in flight."""
        return max(_WINDOW, _WINDOW_PER_THREAD * self._threads)

    def poll(self) -> None:
        """Count the workers' threads again, unless that was done a moment ago."""
        if time.monotonic() <= self._last_look + _POLL_SECONDS:
            return
        self._threads = sum(self._client.nthreads().values())
        self._last_look = time.monotonic()

        if not self._threads and not self._has_warned:
            warn("The cluster has no workers. The sweep waits for one; Ctrl-C stops it.")
        self._has_warned = not self._threads


def run_on_cluster(client: "Client", study: Study, cells: Sequence[Cell]) -> Outcomes:
    """Compute `cells` on a cluster, a window of them at a time.

    Networks and results travel through the scheduler, so the workers need no shared files.
    """
    # Networks are submitted and not scattered: scattered data is lost for good with its worker.
    remote_nets = {
        id(net): client.submit(_keep, _Parcel(net), pure=False) for net in study.files.values()
    }
    use_cache = not is_turned_off()
    workers = _Workers(client)

    waiting = iter(cells)
    in_flight: dict[Future, Cell] = {}
    # `distributed.as_completed` will not do: it wants a default client, and cannot time out twice.
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def submit(cell: Cell) -> None:
        net = remote_nets.get(id(study.network_from_file(cell)))
        future = client.submit(_compute_remotely, _Parcel(cell.spec), net, use_cache, pure=False)
        in_flight[future] = cell
        future.add_done_callback(finished.put)

    try:
        while True:
            room = max(workers.window - len(in_flight), 0)
            for cell in itertools.islice(waiting, room):
                submit(cell)
            if not in_flight:
                return

            workers.poll()
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            outcome = _outcome_of(future)
            yield in_flight.pop(future), outcome
            future.release()
    finally:
        if client.status == "running":
            client.cancel([*in_flight, *remote_nets.values()])


def _outcome_of(future: "Future") -> Outcome | str:
    try:
        return future.result().content
    except Exception as error:
        return _as_text(error)
