"""`jaxvoter simulate`: run an ensemble and store it. `report` prints and draws what it found."""

import functools
import math
import os
import sys
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.types import RealsLike
from .._io.specs import make_initial, make_network
from .._network.degrees import Population
from .._network.temporal.network import TemporalNetwork, nodes_of
from .._process.abstract_model import AbstractModel
from .._process.rules import AbstractRule
from .._process.starts import StartLike
from .._results.runs import Ensemble, annotated
from .._simulate.record import (
    describe_initial,
    describe_model,
    describe_network,
    seed_from,
    unit_name,
)
from .._simulate.refusals import HorizonNeeded
from .._simulate.simulate import simulate
from .inputs import check_outputs, even_times, initial_spec, model_of, network_spec, rule_of
from .output import print_json
from .predictions import Prediction, predictions
from .process_flags import ZEALOTS_ADVICE, parse_adoption, parse_zealots
from .report import describe_runs, draw_runs, print_predictions, print_summary, print_trajectory

if TYPE_CHECKING:
    from .._results.steady import SteadyState

_PLOTTED_TIMES = 41  # for a trajectory that is only drawn: 40 steps make a smooth enough curve
_USUAL_CHAINS = 1000
_PACE = ("burn_in", "length", "every", "error")


def run(args: Namespace) -> int:
    check_outputs([args.network, args.state_file], args.out, args.plot)
    if args.final_state and not (args.out and _is_archive_name(args.out)):
        raise ValueError("--final-state needs --out FILE.npz to hold the states.")
    if args.changes and not (args.out and _is_archive_name(args.out)):
        raise ValueError("--changes needs --out FILE.npz to hold them.")
    is_steady = args.steady or any(getattr(args, name) is not None for name in _PACE)
    obstacle = _not_for_a_steady_state(args)
    if is_steady and obstacle:
        raise ValueError(f"A steady state has time averages, and no use for {obstacle}.")

    source = network_spec(args)
    model = model_of(args)
    rule = rule_of(args)
    net = make_network(source, quiet=False)
    if args.animate:
        from . import animate  # Only a command that draws pays for this import.

        animate.check(args, net)
    initial = make_initial(initial_spec(args) or {"fraction": 0.5}, net)
    arguments = _arguments(args, net, model, rule, initial)

    horizon = args.max_time
    try:
        if not is_steady:
            _run_ensemble(args, source, arguments)
    except HorizonNeeded as refusal:
        if isinstance(net, TemporalNetwork):
            raise
        if obstacle:
            raise ValueError(f"{refusal} For that, leave out {obstacle}.") from None
        is_steady = True
    if is_steady:
        steady = _run_steady_state(args, arguments)
        horizon = steady.burn_in or steady.length

    if args.animate:
        animate.save(args, net, functools.partial(simulate, **arguments), horizon)
    return 0


def _not_for_a_steady_state(args: Namespace) -> str | None:
    """A flag that only an ensemble can honour, if any was given."""
    if args.save_at is not None:
        return "--save-at"
    if args.out and _is_archive_name(args.out):
        return "--out FILE.npz"
    return None if args.method in ("auto", "forward") else f"--method {args.method}"


def _chains(args: Namespace, usual: int) -> int:
    return usual if args.chains is None else args.chains


def _arguments(
    args: Namespace,
    net: Population | TemporalNetwork,
    model: AbstractModel,
    rule: AbstractRule | None,
    initial: StartLike,
) -> dict[str, Any]:
    """Those that `simulate` and `steady_state` share, apart from the chains and the horizon."""
    options = {
        "noise": args.noise,
        "noise_shares": args.noise_shares,
        "selection": args.selection,
        "adoption": None if args.adoption is None else parse_adoption(args.adoption),
    }

    # Without --seed, the seed is a digest of this request. What is recorded, and how the work is
    # divided, stay out of it. Any change to its form changes the numbers that users get.
    request: list[object] = [
        describe_network(net),
        describe_model(model),
        describe_initial(initial, nodes_of(net)),
    ]
    if rule is not None:
        request.append({"rule": repr(rule)})
    if args.time_unit != 1:
        request.append({"time_unit": args.time_unit})
    if args.update == "synchronous":
        request.append({"update": args.update})
    runs = {
        "chains": _chains(args, _USUAL_CHAINS),
        "method": args.method,
        "max_time": args.max_time,
    }
    request += [runs | options, args.zealots]

    return {
        "net": net,
        "model": model,
        "key": seed_from(request) if args.seed is None else args.seed,
        "initial": initial,
        "rule": rule,
        "update": args.update,
        "time_unit": args.time_unit,
        "zealots": _parse_zealots(args.zealots, nodes_of(net)),
        "threads": args.threads,
        "memory": args.memory,
        **options,
    }


def _run_ensemble(args: Namespace, source: dict[str, Any], arguments: dict[str, Any]) -> None:
    try:
        runs = simulate(
            chains=_chains(args, _USUAL_CHAINS),
            method=args.method,
            max_time=args.max_time,
            save_at=_times_to_save(args),
            final_state=args.final_state,
            changes=args.changes,
            **arguments,
        )
    except KeyboardInterrupt as interrupt:
        if args.out:
            _store_first_chains(interrupt, source, args)
        raise
    if args.out:
        _store(runs, source, args.out)

    net = arguments["net"]
    _print_results(args, runs, net, arguments["model"], arguments["initial"])
    if args.plot and (args.no_theory or isinstance(net, TemporalNetwork)):
        draw_runs(args.plot, runs)
    elif args.plot:
        draw_runs(args.plot, runs, nodes_of(net), arguments["model"])


def _run_steady_state(args: Namespace, arguments: dict[str, Any]) -> "SteadyState":
    from .._simulate.steady import DEFAULT_CHAINS, steady_state  # Other runs need not load these.
    from .steady import report

    if not initial_spec(args):  # Disorder is then an equal chance of every opinion in play.
        arguments = arguments | {"initial": None}
    pace = {name: getattr(args, name) for name in (*_PACE, "max_time")}
    steady = steady_state(chains=_chains(args, DEFAULT_CHAINS), **pace, **arguments)
    report(args, steady, arguments["net"])
    return steady


def _times_to_save(args: Namespace) -> RealsLike | None:
    """The times of --save-at, or else some for a plot that may have no consensus times to show."""
    if args.save_at is not None:
        return args.save_at

    has_horizon = args.max_time is not None and 0 < args.max_time < math.inf
    may_never_finish = args.noise or args.zealots or args.rule or args.update == "synchronous"
    if args.plot and has_horizon and may_never_finish:
        return even_times(args, args.max_time, _PLOTTED_TIMES)
    return None


def _parse_zealots(pairs: list[str] | None, net: Population) -> dict[Hashable, int] | None:
    """The opinion of each zealot, from texts such as "12=1"."""
    if not pairs:
        return None
    texts = parse_zealots(pairs, net)
    if not all(text.isdecimal() for text in texts.values()):
        raise ValueError(ZEALOTS_ADVICE)
    return {label: int(text) for label, text in texts.items()}


def _is_archive_name(out: str) -> bool:
    return Path(out).suffix.lower() == ".npz"


def _store(runs: Ensemble, source: dict[str, Any], out: str) -> None:
    """Write the runs with the description of their network, so that `fit` can find it again."""
    if "file" in source:
        # The path starts from the stored runs, so that both files can be moved together.
        relative = os.path.relpath(Path(source["file"]).resolve(), Path(out).resolve().parent)
        source = source | {"file": Path(relative).as_posix()}

    runs = annotated(runs, source=source)
    if _is_archive_name(out):
        runs.save(out)
    else:
        runs.to_csv(out)


def _store_first_chains(
    interrupt: KeyboardInterrupt, source: dict[str, Any], args: Namespace
) -> None:
    """Store the finished chains that `simulate` attaches to an interrupt, if it has any."""
    runs = getattr(interrupt, "runs", None)
    if runs is None:
        message = f"The first chains had not finished, so {args.out} is left alone."
    else:
        _store(runs, source, args.out)
        chains = _chains(args, _USUAL_CHAINS)
        message = f"Kept the first {len(runs):,} of {chains:,.0f} chains in {args.out}."
    print(message, file=sys.stderr)


def _print_results(
    args: Namespace,
    runs: Ensemble,
    net: Population | TemporalNetwork,
    model: AbstractModel,
    initial: StartLike,
) -> None:
    # The theories are for plain copying on a static network, without zealots, noise or selection.
    is_plain = not runs.record["options"] and not isinstance(net, TemporalNetwork)
    with_theory = is_plain and not args.no_theory

    def theory() -> dict[str, Prediction]:
        predicted = predictions(nodes_of(net), model, initial) if with_theory else {}
        for one in predicted.values():
            if one["consensus_time"] is not None:
                one["consensus_time"] *= args.time_unit
        return predicted

    if args.json:
        print_json(describe_runs(runs, theory()))
        return

    print_summary(runs, net)
    sys.stdout.flush()  # Theory on a large network takes a while.
    print_predictions(theory(), unit_name(runs.record))
    if args.save_at is not None:
        print_trajectory(runs)
