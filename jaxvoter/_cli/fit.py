"""`jaxvoter fit`: read the observations, fit the process, and print or draw the result."""

import warnings
from argparse import Namespace
from typing import Any

from .._fit.fit import FitWarning, fit
from .._fit.observation import Observation
from .._fit.read import read_observations
from .._fit.result import FitResult
from .._fit.shared.checks import Check
from .._fit.shared.solution import Solution
from .._io.specs import make_initial, make_network
from .._network.degrees import Population
from .._network.temporal.network import TemporalNetwork
from .._simulate.record import seed_from
from .fit_process import process_arguments
from .inputs import (
    check_outputs,
    file_options,
    generator_flags,
    initial_spec,
    names_nodes,
    network_spec,
)
from .output import draw, print_json

# Other commands use these flags for the file of a network. Here they are for the observations.
_FOR_OBSERVATIONS = ("decimal", "encoding", "sheet")


def run(args: Namespace) -> int:
    check_outputs([*(args.network or []), *args.observations, args.node_table], None, args.plot)
    observations = _read_observations(args)
    arguments = process_arguments(args, observations)

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        result = fit(
            observations=observations,
            key=_seed_from_times(observations) if args.seed is None else args.seed,
            using=args.using,
            effort=args.effort,
            **arguments,
        )

    if args.json:
        print_json({"model": args.model, **_describe_result(result)})
    else:
        print(result)
    if args.plot:
        _draw_result(args.plot, result)
    return 0


def _read_observations(args: Namespace) -> list[Observation]:
    network_args = Namespace(**vars(args) | dict.fromkeys(_FOR_OBSERVATIONS))
    # Without a network of its own, the command takes those that the files name.
    nets: Any = None
    if args.network or generator_flags(args):
        nets = _read_networks(network_args)
    elif names_nodes(args):
        raise ValueError(
            "--seeds, --hubs and --initial-file need --network. In a table, use a seeds or state "
            "column."
        )

    # A file is left to the reader, since beside a log it has that log's codes and its strangers.
    initial = args.state_file
    start = initial_spec(args)
    if start and initial is None:
        initial = make_initial(start, nets[0] if nets else nets)

    observations = []
    for path in args.observations:
        observations += read_observations(
            path,
            nets,
            initial=initial,
            kind=args.kind,
            answers=args.answers,
            dates=args.dates,
            missing=args.missing_answers,  # --missing is about the ties of networks.
            opinions=args.opinions,
            strangers=args.strangers,
            ids_from=args.ids_from,
            since=args.since,
            until=args.until,
            resolution=args.resolution,
            decimal=args.decimal,
            encoding=args.encoding,
            sheet=args.sheet,
            network_options=file_options(network_args),
        )
    return observations


def _read_networks(args: Namespace) -> list[Population | TemporalNetwork]:
    """The network of each --network, or the generated one. A file is read only once."""
    files = args.network or [None]
    specs = {file: network_spec(Namespace(**vars(args) | {"network": file})) for file in files}
    nets = {file: make_network(spec, quiet=False) for file, spec in specs.items()}
    return [nets[file] for file in files]


def _seed_from_times(observations: list[Observation]) -> int:
    """A seed that follows from the observed consensus times, so that a fit can be repeated."""
    times = [[seen.mean] if seen.times is None else seen.times.tolist() for seen in observations]
    return seed_from(times)


def _describe_result(result: FitResult) -> dict[str, object]:
    gain = result.baseline_gain
    return {
        **_describe_solution(result.best),
        "alternatives": [_describe_solution(solution) for solution in result.alternatives],
        "using": result.using,
        "identifiable": result.identifiable,
        "reproduces_data": result.reproduces_data,
        "tested": result.tested,
        "degrees_of_freedom": result.degrees_of_freedom,
        "checks": {name: _describe_check(check) for name, check in result.checks.items()},
        "opinions": result.opinions,
        "score": result.scores and result.scores.own.value,
        "baseline_gain": None if gain is None else {"value": gain.value, "stderr": gain.stderr},
        "beats_baseline": result.beats_baseline,
        "notes": result.notes,
    }


def _describe_check(check: Check) -> dict[str, object]:
    return {
        "misfit": check.misfit,
        "degrees_of_freedom": check.degrees_of_freedom,
        "p_value": check.p_value,
        "groups": check.groups,
        "observed": check.observed.value,
        "predicted": check.predicted,
    }


def _describe_solution(solution: Solution) -> dict[str, object]:
    return {
        "value": solution.value,
        "stderr": solution.stderr,
        "interval": solution.interval,
        "converged": solution.converged,
        "misfit": solution.misfit,
        "p_value": solution.p_value,
    }


def _draw_result(path: str, result: FitResult) -> None:
    from .. import plot  # Only a command that draws pays for this import.

    panels = [lambda ax: plot.fit(result, ax=ax)]
    if result.value:
        panels.append(lambda ax: plot.loss_profile(result, ax=ax))
    # The tests of surveys divide their place into a panel for each.
    widths = [len(result.checks), 1][: len(panels)]
    draw(path, *panels, widths=widths)
