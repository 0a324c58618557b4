"""`jaxvoter simulate`: run an ensemble and store it. `report` prints and draws what it found."""

import math
import os
import sys
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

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
from .._simulate.simulate import simulate
from .inputs import check_outputs, initial_spec, model_of, network_spec, rule_of
from .output import print_json
from .predictions import Prediction, predictions
from .process_flags import ZEALOTS_ADVICE, parse_adoption, parse_zealots
from .report import describe_runs, draw_runs, print_predictions, print_summary, print_trajectory

_PLOTTED_TIMES = 41  # for a trajectory that is only drawn: 40 steps make a smooth enough curve


def run(args: Namespace) -> int:
    check_outputs([args.network, args.state_file], args.out, args.plot)
    if args.final_state and not (args.out and _is_archive_name(args.out)):
        raise ValueError("--final-state needs --out FILE.npz to hold the states.")
    if args.changes and not (args.out and _is_archive_name(args.out)):
        raise ValueError("--changes needs --out FILE.npz to hold them.")

    source = network_spec(args)
    model = model_of(args)
    rule = rule_of(args)
    net = make_network(source, quiet=False)
    initial = make_initial(initial_spec(args) or {"fraction": 0.5}, net)

    try:
        runs = _simulate(args, net, model, rule, initial)
    except KeyboardInterrupt as interrupt:
        if args.out:
            _store_first_chains(interrupt, source, args)
        raise
    if args.out:
        _store(runs, source, args.out)

    _print_results(args, runs, net, model, initial)
    if args.plot and (args.no_theory or isinstance(net, TemporalNetwork)):
        draw_runs(args.plot, runs)
    elif args.plot:
        draw_runs(args.plot, runs, nodes_of(net), model)
    return 0


def _simulate(
    args: Namespace,
    net: Population | TemporalNetwork,
    model: AbstractModel,
    rule: AbstractRule | None,
    initial: StartLike,
) -> Ensemble:
    process = {
        "chains": args.chains,
        "method": args.method,
        "max_time": args.max_time,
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
    request += [process, args.zealots]

    return simulate(
        net,
        model,
        key=seed_from(request) if args.seed is None else args.seed,
        initial=initial,
        rule=rule,
        time_unit=args.time_unit,
        zealots=_parse_zealots(args.zealots, nodes_of(net)),
        save_at=_times_to_save(args),
        final_state=args.final_state,
        changes=args.changes,
        threads=args.threads,
        memory=args.memory,
        **process,
    )


def _times_to_save(args: Namespace) -> RealsLike | None:
    """The times of --save-at, or else some for a plot that may have no consensus times to show."""
    if args.save_at is not None:
        return args.save_at

    has_horizon = args.max_time is not None and 0 < args.max_time < math.inf
    may_never_finish = args.noise or args.zealots or args.rule
    if args.plot and has_horizon and may_never_finish:
        return np.linspace(0, args.max_time, _PLOTTED_TIMES)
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
        message = f"Kept the first {len(runs):,} of {args.chains:,.0f} chains in {args.out}."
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
