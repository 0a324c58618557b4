"""The parser, and the flags of each command. Those that commands share are in `shared_flags`.

Both modules spell out choices that the library also lists, such as the names of the models. To
import those lists would make `--help` wait for JAX.
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction

from .._version import __version__
from .shared_flags import (
    add_initial_flags,
    add_model_flags,
    add_network_flags,
    add_output_flags,
    add_setting_flags,
)

_SIZE = re.compile(r"(?P<number>\d+\.?\d*(?:e\d\d?)?) ?(?:(?P<prefix>[KMGT])i?)?B?", re.I)
_PREFIXES = ("", "K", "M", "G", "T")  # for each power of 1024

_METHODS = ["auto", "forward", "dual", "active", "switching"]
_RULES = ["qvoter", "majority", "threshold", "glauber", "death-birth"]
_RULE_PARAMETERS = {
    "--q": "for qvoter: the sources that must agree",
    "--epsilon": "for qvoter: the chance of a change if they do not (default 0)",
    "--up": "for threshold: the share of 1 at which 0 becomes 1",
    "--down": "for threshold: the reverse (default: as --up; inf for never)",
    "--beta": "for glauber: the inverse temperature, which may be inf",
    "--field": "for glauber: the pull toward 1 (default 0)",
    "--r": "for death-birth: the fitness of opinion 1",
}
_SEED_HELP = "of the random numbers (default: derived from the request)"


def build_parser() -> ArgumentParser:
    """The parser. Besides the values, its result has the `command` and the set of its `flags`."""
    parser = ArgumentParser(
        prog="jaxvoter",
        description="Voter-like dynamics on networks. Time is in sweeps, but see --time-unit.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxvoter {__version__}")

    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_flags, purpose in (
        (
            "simulate",
            _add_simulate_flags,
            "run chains to their end, or take the averages of a steady state",
        ),
        ("theory", _add_theory_flags, "print the predictions of each theory"),
        ("fit", _add_fit_flags, "fit a process to consensus times, surveys or logs of changes"),
        ("sweep", _add_sweep_flags, "run a grid of ensembles, resuming where it stopped"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add_flags(command)
        add_output_flags(command)
        # Messages may name only this command's flags. argparse has no public list but the usage.
        command.set_defaults(flags=set(re.findall(r"--[\w-]+", command.format_usage())))
    return parser


def _add_simulate_flags(parser: ArgumentParser) -> None:
    add_setting_flags(parser)
    _add_run_flags(parser)
    _add_steady_flags(parser)
    _add_process_flags(parser)

    group = parser.add_argument_group("a rule in place of copying")
    group.add_argument("--rule", choices=_RULES)
    for flag, meaning in _RULE_PARAMETERS.items():
        group.add_argument(flag, type=float, help=meaning)


def _add_run_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the runs")
    # Counts that may be large are parsed as floats, so that 1e6 is accepted.
    group.add_argument(
        "--chains", type=float, metavar="N", help="how many (default 1000; 32 for a steady state)"
    )
    group.add_argument("--seed", type=int, help=_SEED_HELP)
    group.add_argument("--method", choices=_METHODS, default="auto")
    group.add_argument(
        "--update",
        choices=["asynchronous", "synchronous"],
        default="asynchronous",
        help="whether nodes act one at a time (the default), or all at once in each sweep",
    )
    group.add_argument(
        "--time-unit", type=float, default=1.0, metavar="U", help="a sweep in your unit of time"
    )
    group.add_argument("--max-time", type=float, metavar="T", help="cut chains off at this time")
    group.add_argument(
        "--save-at", type=float, nargs="+", metavar="T", help="record trajectories at these times"
    )
    group.add_argument("--threads", type=int, metavar="N", help="default: one for each core")
    group.add_argument(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="for the chains, as in 500M or 8G (1G on a CPU)",
    )
    group.add_argument("--no-theory", action="store_true", help="leave out the predictions")
    group.add_argument(
        "--out", metavar="FILE", help="keep the runs: everything in a .npz, or one CSV row a chain"
    )
    group.add_argument(
        "--final-state", action="store_true", help="also keep each chain's last state, in a .npz"
    )
    group.add_argument(
        "--changes", action="store_true", help="also keep who changed when, in a .npz"
    )
    group.add_argument("--animate", metavar="FILE", help="show one chain on the network, in a .gif")


def _add_steady_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a steady state",
        "It is measured if a process never comes to rest and has no horizon, or with any of these "
        "flags. Then --max-time limits each run, and --out writes each node's mean opinion as CSV.",
    )
    group.add_argument("--steady", action="store_true", help="take time averages")
    for flag, metavar, meaning in (
        ("--burn-in", "T", "the time before a chain is measured (default: chosen)"),
        ("--length", "T", "the time for which it is measured (default: chosen)"),
        ("--every", "T", "the longest time between samples (default: about a sweep)"),
        ("--error", "E", "the standard error of the order to aim for"),
    ):
        group.add_argument(flag, type=float, metavar=metavar, help=meaning)


def _size(text: str) -> int:
    """Bytes, from a number with an optional K, M, G or T for a power of 1024."""
    size = _SIZE.fullmatch(text)
    if not size:
        raise ArgumentTypeError(f"{text!r} is not a size such as 500M or 8G")
    power = _PREFIXES.index((size["prefix"] or "").upper())
    return int(float(size["number"]) * 1024**power)


def _add_process_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("zealots, noise and selection")
    group.add_argument(
        "--zealots",
        nargs="+",
        action="extend",
        metavar="LABEL=OPINION",
        help="nodes that never change",
    )
    group.add_argument(
        "--noise", type=float, metavar="RATE", help="at which a node takes a random opinion"
    )
    group.add_argument(
        "--noise-shares", type=float, nargs="+", metavar="P", help="the chances of those opinions"
    )
    group.add_argument(
        "--selection", type=float, metavar="R", help="opinion 1 is copied R times as readily"
    )
    group.add_argument(
        "--adoption", metavar="ROWS", help="factors [own, other] on copying, as in '1,2;1,1'"
    )


def _add_theory_flags(parser: ArgumentParser) -> None:
    add_setting_flags(parser)
    parser.add_argument(
        "--power-law", type=float, metavar="N", help="use P(k) ~ k^-gamma alone, with no graph"
    )
    parser.add_argument(
        "--meeting",
        action=BooleanOptionalAction,
        help="use meeting times (default: up to 1,000 nodes)",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="write each node's exact chance of winning as CSV"
    )


def _add_fit_flags(parser: ArgumentParser) -> None:
    parser.epilog = "Here --decimal, --encoding and --sheet are for the observations."
    parser.add_argument(
        "observations",
        nargs="+",
        help="tables of times, surveys or changes, or files from `simulate --out`",
    )
    add_model_flags(parser, "Its parameter is fitted, unless it is given.")
    parser.add_argument(
        "--using", choices=["simulation", "meeting", "pair", "hmf"], default="simulation"
    )
    parser.add_argument(
        "--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of alpha or theta"
    )
    parser.add_argument(
        "--time-unit", default="1", metavar="U", help="a sweep in the data's unit, or 'fit'"
    )
    parser.add_argument(
        "--effort", type=float, default=1.0, help="scales the amount of simulation (default 1)"
    )
    parser.add_argument("--seed", type=int, help=_SEED_HELP)
    parser.add_argument(
        "--network",
        action="append",
        metavar="FILE",
        help="for surveys, logs, or rows that name none; repeat it for each wave",
    )

    _add_fitted_process_flags(parser)
    _add_observation_flags(parser)
    add_network_flags(parser)
    add_initial_flags(parser)


def _add_fitted_process_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("covariates of the nodes")
    group.add_argument(
        "--covariate",
        action="append",
        metavar="COLUMN",
        help="fit beta, where a node's log rate gains beta times this; may be repeated",
    )
    group.add_argument(
        "--node-table", metavar="FILE", help="has those columns (default: the surveys' table)"
    )

    group = parser.add_argument_group(
        "the process behind surveys or logs", "Each value may be 'fit'."
    )
    group.add_argument(
        "--noise", default="0", metavar="RATE", help="at which a node takes a random opinion"
    )
    group.add_argument("--noise-shares", nargs="+", metavar="P", help="the chances of those")
    group.add_argument(
        "--selection", metavar="R", help="the second opinion is copied R times as readily"
    )
    group.add_argument(
        "--adoption", metavar="ROWS", help="factors [own, other] on copying; '1,1;0,1' is one-way"
    )
    group.add_argument(
        "--zealots",
        nargs="+",
        action="extend",
        metavar="LABEL=ANSWER",
        help="nodes that never change",
    )
    group.add_argument(
        "--rule", choices=_RULES, help="its --q, --up, --beta or --r is fitted unless given"
    )
    for flag, meaning in _RULE_PARAMETERS.items():
        group.add_argument(flag, help=meaning)


def _add_observation_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("observations that can be read in two ways")
    group.add_argument(
        "--kind", choices=["surveys", "times", "log", "adoption"], help="what their rows hold"
    )
    group.add_argument(
        "--answers",
        nargs="+",
        metavar="COLUMN",
        help="the columns of opinions, in order of time; or that of the times of adoption",
    )
    group.add_argument(
        "--dates",
        choices=["ymd", "dmy", "mdy", "ym", "my", "none"],
        help="the order of day, month and year, or none for plain numbers",
    )
    group.add_argument(
        "--missing-answers", nargs="*", metavar="ANSWER", help="those that are no opinion, if any"
    )
    group.add_argument(
        "--opinions", nargs="+", metavar="ANSWER", help="all of them in order, even if never given"
    )
    group.add_argument(
        "--strangers", choices=["drop", "keep"], help="the people who are not in the network"
    )
    group.add_argument(
        "--ids-from", type=int, choices=[0, 1], help="the ids are positions, counted from this"
    )
    group.add_argument("--since", metavar="TIME", help="when a log begins, in its initial state")
    group.add_argument("--until", metavar="TIME", help="when a log ends (default: at its last row)")
    group.add_argument(
        "--resolution",
        type=float,
        metavar="STEP",
        help="to which a log's times were rounded; 0 takes them as exact",
    )


def _add_sweep_flags(parser: ArgumentParser) -> None:
    parser.add_argument("study", help="a TOML file")
    parser.add_argument("--out", metavar="DIR", help="the folder for results")
    parser.add_argument(
        "--dry-run", action="store_true", help="check the study and estimate its cost"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
