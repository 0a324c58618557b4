"""From the flags of `jaxvoter fit` to the arguments of `fit` that describe the process.

A flag with a number holds its parameter at that value, and one with the word fit frees it. The
parameter of the model, and one that a rule cannot do without, are free unless they are given.
"""

import inspect
import sys
from argparse import Namespace
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._base.arrays import gather
from .._base.types import Values
from .._fit.observation import Observation
from .._fit.shared.bounds import model_bounds
from .._io.opinions.covariates import read_covariates
from .._io.specs import PARAMETERS, RULE_KEYS, RULES, make_model
from .._network.network import Network
from .._process.abstract_model import AbstractModel
from .._process.arcs import Arcs, ByArc
from .inputs import rule_of
from .process_flags import FIT, number_or_fit, parse_adoption, parse_zealots

# Where the search for a rule's parameter starts: at plain copying, where the rule has it.
_RULE_STARTS = {"q": 1, "epsilon": 0, "up": 0.5, "down": 0.5, "beta": 0, "field": 0, "r": 1}
# The bounds of beta let it change a node's log rate by this much, at the covariate's largest value.
_MOST_LOG_FACTOR = 12.0
_FAR_FROM_ZERO = 5  # in standard deviations; beta then trades off against the time unit


def process_arguments(args: Namespace, observations: Sequence[Observation]) -> dict[str, Any]:
    """The model, the options, `fixed` and `bounds`, by their names in `fit`."""
    arguments = _model_arguments(args)
    if args.covariate:
        _add_covariates(arguments, _read_covariates(args, observations))
    elif args.node_table:
        raise ValueError("--node-table has no effect without --covariate COLUMN.")
    _add_rule(arguments, args)

    arguments["time_unit"] = number_or_fit(args.time_unit, "--time-unit")
    arguments["noise"] = number_or_fit(args.noise, "--noise")
    if args.noise_shares:
        shares = [number_or_fit(text, "--noise-shares") for text in args.noise_shares]
        if FIT in shares and len(shares) > 1:
            raise ValueError("--noise-shares takes a number for each opinion, or 'fit' alone.")
        arguments["noise_shares"] = FIT if FIT in shares else shares
    if args.selection:
        arguments["selection"] = number_or_fit(args.selection, "--selection")
    if args.adoption:
        is_whole = args.adoption == FIT
        arguments["adoption"] = FIT if is_whole else parse_adoption(args.adoption, may_fit=True)
    if args.zealots:
        arguments["zealots"] = FIT if args.zealots == [FIT] else _zealots(args, observations)
    return arguments


def _model_arguments(args: Namespace) -> dict[str, Any]:
    values = {name: getattr(args, name) for name in PARAMETERS.values()}
    held = {name: value for name, value in values.items() if value is not None}
    free = {PARAMETERS[args.model]: 0.0} if args.model in PARAMETERS else {}
    model = make_model({"name": args.model, **free, **held})

    if args.bounds and (held or not free):
        raise ValueError("--bounds is for a fitted alpha or theta, and this fit has neither.")
    bounds = dict.fromkeys(free, args.bounds) if args.bounds else {}
    return {"model": model, "fixed": list(held), "bounds": bounds}


def _add_rule(arguments: dict[str, Any], args: Namespace) -> None:
    texts = {name: getattr(args, name) for name in RULE_KEYS}
    values = {name: number_or_fit(text, f"--{name}") for name, text in texts.items() if text}
    accepted = inspect.signature(RULES[args.rule]).parameters if args.rule else {}
    for name, parameter in accepted.items():
        if parameter.default is inspect.Parameter.empty:
            values.setdefault(name, FIT)
    if values.get("up") == FIT:
        values.setdefault("down", FIT)  # it is --up by default, and would be held at the start

    starts = {name: _RULE_STARTS[name] if value == FIT else value for name, value in values.items()}
    arguments["rule"] = rule_of(Namespace(rule=args.rule, **dict.fromkeys(RULE_KEYS) | starts))
    arguments["fixed"] += [f"rule.{name}" for name in accepted if values.get(name) != FIT]


def _zealots(args: Namespace, observations: Sequence[Observation]) -> dict[Hashable, Hashable]:
    """The zealots, with their opinions in the surveys' own codes."""
    codes = {str(code).casefold(): code for seen in observations for code in seen.opinions or ()}
    texts = parse_zealots(args.zealots, _one_network(observations, "--zealots"))
    return {label: codes.get(text.casefold(), text) for label, text in texts.items()}


def _one_network(observations: Sequence[Observation], flag: str) -> Network:
    """A network whose nodes are those of all the observations."""
    first, *others = (seen.net for seen in observations)
    if isinstance(first, Network):
        labels = list(first.labels)
        if all(isinstance(net, Network) and list(net.labels) == labels for net in others):
            return first
    raise ValueError(f"{flag} needs all the observations to be on the nodes of one real network.")


def _read_covariates(args: Namespace, observations: Sequence[Observation]) -> dict[str, np.ndarray]:
    if len(args.observations) > 1 and not args.node_table:
        raise ValueError(
            "A covariate has one value for each node in all the observations, and each file may "
            "have its own. Name the table to take it from with --node-table."
        )
    path = args.node_table or args.observations[0]
    covariates = read_covariates(
        path,
        _one_network(observations, "--covariate"),
        args.covariate,
        ids_from=args.ids_from,
        decimal=args.decimal,
        encoding=args.encoding,
        sheet=None if args.node_table else args.sheet,
    )
    return {
        name: _near_zero(values, name, Path(path).name, args) for name, values in covariates.items()
    }


def _near_zero(values: np.ndarray, name: str, file_name: str, args: Namespace) -> np.ndarray:
    """A covariate, less its mean if that is large. The shift scales all the rates alike."""
    if not np.ptp(values):
        raise ValueError(f"The covariate {name!r} is the same for all nodes. Leave it out.")

    mean = values.mean()
    report = f"column {name!r} taken as a covariate, from {values.min():g} to {values.max():g}"
    fits_pace = args.time_unit == FIT or FIT in (args.adoption or "")
    if abs(mean) > _FAR_FROM_ZERO * values.std():
        if not fits_pace:
            raise ValueError(
                f"The covariate {name!r} lies far from 0, so beta would set the pace of all nodes. "
                f"Take its mean of {mean:.6g} from it, or give --time-unit fit."
            )
        values = values - mean
        report += f", less its mean of {mean:.6g}"
    print(f"{file_name}: {report}", file=sys.stderr)
    return values


def _add_covariates(arguments: dict[str, Any], covariates: Mapping[str, np.ndarray]) -> None:
    # The subclass would otherwise get the default bounds of a user's model.
    usual = {number.name: limits for number, limits in model_bounds(arguments["model"]).items()}
    arguments["bounds"] = usual | arguments["bounds"]
    arguments["model"] = _with_covariates(arguments["model"], covariates)
    arguments["fixed"].append("covariates")

    for column, values in covariates.items():
        reach = _MOST_LOG_FACTOR / np.abs(values).max()
        arguments["bounds"]["beta" if len(covariates) == 1 else f"beta.{column}"] = (-reach, reach)


def _with_covariates(model: AbstractModel, columns: Mapping[str, np.ndarray]) -> AbstractModel:
    """`model`, with beta times each covariate added to the log of a node's rate.

    It is a subclass and not a wrapper, so that the model's own parameter keeps its name.
    """

    class WithCovariates(type(model)):  # type: ignore[misc]
        beta: Values | dict[str, Values]  # one number, or one for each column
        covariates: Values  # [column, node], in the order of the columns' names

        def __init__(self) -> None:
            for name, value in vars(model).items():
                setattr(self, name, value)
            betas: dict[str, Values] = {name: np.zeros(()) for name in columns}
            self.beta = betas if len(betas) > 1 else np.zeros(())
            self.covariates = np.array([columns[name] for name in sorted(columns)])

        def log_rates(self, arcs: Arcs) -> ByArc:
            log_rates = super().log_rates(arcs)
            for beta, values in zip(jax.tree.leaves(self.beta), self.covariates):
                log_rates = log_rates + beta * gather(values, arcs.copier)
            return log_rates

    WithCovariates.__name__ = type(model).__name__
    return WithCovariates()
