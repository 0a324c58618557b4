"""`jaxvoter theory`: each theory's prediction for one network and model, without simulating."""

from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple, cast

from .. import exact, hmf
from .._io.specs import make_initial, make_network
from .._io.text.write import write_table
from .._network.degrees import DegreeDistribution, Population, as_population
from .._network.network import Network, describe
from .._network.reach import require_connected
from .._process.abstract_model import AbstractModel
from .inputs import (
    check_outputs,
    generator_flags,
    initial_spec,
    model_of,
    names_nodes,
    network_spec,
)
from .output import draw, print_json, print_rows
from .predictions import Prediction, predictions

_MEETING_NODES = 1000  # up to which meeting times take about a second, and are shown unasked
_DEFAULT_K_MIN = 3  # the least degree, as for a generated network


class _Results(NamedTuple):
    """All that the command prints."""

    theories: dict[str, Prediction]  # by name, with "hmf" first
    exit_probability: float  # exact on a real network, and by mean field otherwise
    scaling_exponent: float | None  # beta in T ~ N^beta, if --gamma allows one


def run(args: Namespace) -> int:
    """Run the command, and return its exit status."""
    check_outputs([args.network, args.state_file], args.out, args.plot)
    model = model_of(args)
    net = _network_or_degrees(args)
    if isinstance(net, Network):
        require_connected(net)
    elif args.out:
        raise ValueError("--out lists the nodes of a real network, and there is none here.")

    results = _solve(args, net, model)

    if args.out and isinstance(net, Network):
        _write_nodes(args.out, net, model)
    if args.json:
        _print_as_json(model, results)
    else:
        _print_as_table(net, model, results)
    if args.plot:
        _plot(args.plot, net, model, results)
    return 0


def _network_or_degrees(args: Namespace) -> Population | DegreeDistribution:
    """The network that the flags describe, or with --power-law its degrees alone."""
    if args.power_law is None:
        return as_population(make_network(network_spec(args), quiet=False))  # type: ignore[arg-type]

    if args.gamma is None or args.network or generator_flags(args) or names_nodes(args):
        raise ValueError(
            "--power-law N goes with --gamma G, and with no network and no named nodes."
        )
    if args.reverse:
        raise ValueError("--reverse has no effect on --power-law, which has no edges.")
    k_min = _DEFAULT_K_MIN if args.k_min is None else args.k_min
    return DegreeDistribution.power_law(args.power_law, args.gamma, k_min=k_min, k_max=args.k_max)


def _solve(args: Namespace, net: Population | DegreeDistribution, model: AbstractModel) -> _Results:
    """Work out everything that is printed."""
    # Only a start that names nodes needs a network, and --power-law has refused those.
    initial = make_initial(initial_spec(args) or {"fraction": 0.5}, cast(Population, net))

    # This comes first since it raises on a faulty start or model, where a theory only adds a note.
    if isinstance(net, Network):
        exit_probability = exact.exit_probability(net, model, initial)
    else:
        exit_probability = hmf.exit_probability(net, model, initial)

    with_meeting = args.meeting
    if with_meeting is None:
        with_meeting = isinstance(net, Network) and net.num_nodes <= _MEETING_NODES
    theories = predictions(net, model, initial, with_meeting)

    beta = None
    if args.gamma is not None and args.gamma > 1:
        beta = float(hmf.scaling_exponent(model, args.gamma))
    return _Results(theories, float(exit_probability), beta)


def _write_nodes(path: str, net: Network, model: AbstractModel) -> None:
    """Write each node's exact chance of winning as a table."""
    chances = exact.conserved_weights(net, model).tolist()
    rows = [
        {"label": label, "degree": degree, "exit_probability": chance}
        for label, degree, chance in zip(net.labels, net.degrees.tolist(), chances)
    ]
    write_table(path, rows)


def _print_as_json(model: AbstractModel, results: _Results) -> None:
    fields = {
        "model": repr(model),
        **results.theories,
        "exit_probability": results.exit_probability,
    }
    if results.scaling_exponent is not None:
        fields["scaling_exponent"] = results.scaling_exponent
    print_json(fields)


def _print_as_table(
    net: Population | DegreeDistribution, model: AbstractModel, results: _Results
) -> None:
    where = describe(net) if isinstance(net, Network) else f"{float(net.num_nodes):,.0f} nodes"
    print(f"{model!r} on {where}")

    columns = results.theories.values()
    rows: list[Sequence[object]] = [
        ["", *("HMF" if name == "hmf" else name for name in results.theories)],
        ["consensus time", *(column["consensus_time"] for column in columns)],
        ["effective size", *(column["effective_size"] for column in columns)],
    ]
    if results.scaling_exponent is not None:
        rows.append(["beta in T ~ N^beta", results.scaling_exponent])
    print_rows(rows)

    method = "exact" if isinstance(net, Network) else "HMF"
    print(f"exit probability {results.exit_probability:.6g} ({method})")
    for column in columns:
        if column["note"]:
            print(column["note"])


def _plot(
    path: str, net: Population | DegreeDistribution, model: AbstractModel, results: _Results
) -> None:
    """Draw the consensus time against the start, and the exit probability against the degree."""
    from ..plot._theory import draw_time_curves, exit_probability

    # The curves are drawn from the solves that were printed, since another may take minutes.
    effective_sizes = {
        theory: prediction["effective_size"]
        for theory, prediction in results.theories.items()
        if prediction["effective_size"] is not None
    }
    draw(
        path,
        lambda ax: draw_time_curves(ax, effective_sizes),
        lambda ax: exit_probability(net, model, ax=ax),
    )
