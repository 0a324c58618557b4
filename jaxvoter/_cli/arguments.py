"""The flags of every command."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction

from .._version import __version__

_MODELS = ["voter", "moran", "invasion", "link", "fitness", "weighted"]
_FORMATS = [
    *("edgelist", "adjacency", "biadjacency", "adjlist", "mtx", "gml", "graphml", "gexf", "pajek"),
    *("json", "metis", "sif", "lgl", "dl", "dimacs", "graph6"),
]


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="jaxvoter",
        description="Voter-like dynamics on networks. Time is in sweeps.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxvoter {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add, purpose in (
        ("simulate", _simulate, "run an ensemble to consensus"),
        ("theory", _theory, "print the predictions of each theory"),
        ("fit", _fit, "fit alpha or theta to consensus times or surveys"),
        ("sweep", _sweep, "run a grid of ensembles, resuming where it stopped"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add(command)
        command.add_argument(
            "--no-cache", action="store_true", help="keep no compiled code on disk"
        )
        command.add_argument("--json", action="store_true", help="print the results as JSON")
        command.add_argument(
            "--plot", metavar="FILE", help="draw them in a .png, .pdf or .svg file"
        )
        command.set_defaults(flags=set(re.findall(r"--[\w-]+", command.format_usage())))
    return parser


def _size(text: str) -> int:
    """Bytes, from a number with an optional K, M, G or T for a power of 1024."""
    if not (match := re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?) ?(?:([KMGT])i?)?B?", text, re.I)):
        raise ArgumentTypeError(f"{text!r} is not a size such as 500M or 8G")
    return int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper()))


def _simulate(parser: ArgumentParser) -> None:
    _setting(parser)
    add = parser.add_argument_group("the runs").add_argument
    add("--chains", type=float, default=1000, metavar="N", help="how many (default 1000)")
    add("--seed", type=int, help="of the random numbers (default: derived from the request)")
    add("--method", choices=["auto", "forward", "dual"], default="auto")
    add("--max-time", type=float, metavar="T", help="cut chains off at this time")
    add("--save-at", type=float, nargs="+", metavar="T", help="record trajectories at these times")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add(
        "--memory", type=_size, metavar="SIZE", help="for the chains, as in 500M or 8G (default 1G)"
    )
    add("--no-theory", action="store_true", help="leave out the predictions")
    add("--out", metavar="FILE", help="keep the runs: everything in a .npz, or one CSV row a chain")
    add("--final-state", action="store_true", help="also keep each chain's last state, in a .npz")
    add = parser.add_argument_group("zealots, noise and selection").add_argument
    add(
        "--zealots",
        nargs="+",
        action="extend",
        metavar="LABEL=OPINION",
        help="nodes that never change",
    )
    add("--noise", type=float, metavar="RATE", help="at which a node takes a random opinion")
    add("--noise-shares", type=float, nargs="+", metavar="P", help="the chances of those opinions")
    add("--selection", type=float, metavar="R", help="opinion 1 is copied R times as readily")
    add("--adoption", metavar="ROWS", help="factors [own, other] on copying, as in '1,2;1,1'")
    add = parser.add_argument_group("a rule in place of copying").add_argument
    add("--rule", choices=["qvoter", "majority", "threshold", "glauber", "death-birth"])
    for flag, meaning in (
        ("q", "for qvoter: the sources that must agree"),
        ("epsilon", "for qvoter: the chance of a change if they do not (default 0)"),
        ("up", "for threshold: the share of 1 at which 0 becomes 1"),
        ("down", "for threshold: the reverse (default: as --up; inf for never)"),
        ("beta", "for glauber: the inverse temperature"),
        ("field", "for glauber: the pull toward 1 (default 0)"),
        ("r", "for death-birth: the fitness of opinion 1"),
    ):
        add(f"--{flag}", type=float, help=meaning)


def _theory(parser: ArgumentParser) -> None:
    _setting(parser)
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


def _fit(parser: ArgumentParser) -> None:
    add = parser.add_argument
    parser.epilog = "Here --decimal, --encoding and --sheet are for the observations."
    add(
        "observations", nargs="+", help="tables of times or surveys, or files from `simulate --out`"
    )
    add("--model", choices=["fitness", "weighted"], required=True)
    add("--using", choices=["simulation", "meeting", "pair", "hmf"], default="simulation")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of alpha or theta")
    add("--time-unit", default="1", metavar="U", help="a sweep in the data's unit, or 'fit'")
    add("--noise", default="0", metavar="RATE", help="for surveys: the rate of noise, or 'fit'")
    add("--effort", type=float, default=1.0, help="scales the amount of simulation (default 1)")
    add("--seed", type=int, help="of the random numbers (default: derived from the request)")
    add("--network", metavar="FILE", help="for rows that name none")
    add = parser.add_argument_group("observations that can be read in two ways").add_argument
    add("--kind", choices=["surveys", "times"], help="what their rows hold")
    add("--answers", nargs="+", metavar="COLUMN", help="the columns of opinions, in order of time")
    add(
        "--dates",
        choices=["ymd", "dmy", "mdy", "ym", "my", "none"],
        help="the order of day, month and year, or none for plain numbers",
    )
    add("--missing-answers", nargs="*", metavar="ANSWER", help="those that are no opinion, if any")
    _network(parser)
    _initial(parser)


def _sweep(parser: ArgumentParser) -> None:
    parser.add_argument("study", help="a TOML file")
    parser.add_argument("--out", metavar="DIR", help="the folder for results")
    parser.add_argument(
        "--dry-run", action="store_true", help="check the study and estimate its cost"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _setting(parser: ArgumentParser) -> None:
    parser.add_argument("network", nargs="?", help="a network file, in any common format")
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=_MODELS, default="voter", help="invasion is another name for moran")
    add("--alpha", type=float, help="for fitness: nodes act at rate k^alpha")
    add("--theta", type=float, help="for weighted: edges weigh (k k')^theta")
    _network(parser)
    _initial(parser)


def _network(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("in place of a file, a network of N nodes")
    add = group.add_mutually_exclusive_group().add_argument
    for name, kind in (
        ("ucm", "the uncorrelated configuration model; needs --gamma"),
        ("ring", "a ring; --mean-degree widens it"),
        ("lattice", "a periodic square or cubic lattice; see --dimensions"),
        ("complete", "every pair joined"),
        ("star", "node 0 joined to the rest"),
        ("erdos-renyi", "independent edges; needs --mean-degree"),
        ("barabasi-albert", "preferential attachment; needs an even --mean-degree"),
    ):
        add(f"--{name}", type=float, dest=name, metavar="N", help=kind)
    add = group.add_argument
    add("--gamma", type=float, help="the degree exponent")
    add("--k-min", type=int, metavar="K", help="the least degree (default 3)")
    add("--k-max", type=int, metavar="K", help="the greatest degree (default sqrt N)")
    add("--mean-degree", type=float, metavar="K", help="the mean number of neighbours")
    add("--dimensions", type=int, metavar="D", help="of the lattice (default 2)")
    add("--network-seed", type=int, metavar="SEED", help="of a random network (default 0)")
    add = parser.add_argument_group("the network").add_argument
    add("--largest-component", action="store_true", help="keep the largest connected part")
    add("--largest-strong-component", action="store_true", help="the same, respecting direction")
    add("--annealed", action="store_true", help="draw neighbours afresh by degree at each event")
    add = parser.add_argument_group("reading files").add_argument
    add("--format", choices=_FORMATS, metavar="NAME", help=f"one of {', '.join(_FORMATS)}")
    add("--directed", action="store_true", default=None, help="u -> v means that v copies u")
    add("--undirected", action="store_false", dest="directed", default=None)
    add("--weight", nargs="?", const=True, metavar="NAME", help="use weights, from this column")
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="of the two nodes (and weight): names, or from 0",
    )
    add("--header", action=BooleanOptionalAction, help="whether the first row names the columns")
    add("--comments", metavar="CHARACTERS", help="that start a comment line")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="if neither Unicode nor Windows-1252")
    add("--sheet", help="of a workbook; or an archive's array, or a Pajek project's network")
    add("--layer", help="the one layer or relation to read")
    add("--zeros", choices=["drop", "keep"], help="the rows that have 0 for their tie or weight")
    add("--negative", choices=["drop", "keep"], help="the edges with a negative weight or sign")
    add("--missing", type=float, nargs="+", metavar="CODE", help="values that stand for no tie")
    add("--no-missing", action="store_const", const=[], dest="missing", help="every value is a tie")


def _initial(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the initial state").add_mutually_exclusive_group().add_argument
    add(
        "--initial",
        type=float,
        dest="fraction",
        metavar="X",
        help="each node's chance of holding 1 (default 0.5)",
    )
    add("--exactly", type=int, metavar="M", help="M random nodes hold 1")
    add("--seeds", nargs="+", metavar="LABEL", help="these nodes hold 1")
    add("--hubs", type=int, metavar="M", help="the M nodes of largest degree hold 1")
    add("--shares", type=float, nargs="+", metavar="P", help="the chances of several opinions")
    add("--all-different", action="store_true", default=None, help="each node has its own opinion")
    add(
        "--initial-file",
        dest="state_file",
        metavar="FILE",
        help="a table of label and opinion (or chance)",
    )
