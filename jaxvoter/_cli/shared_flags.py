"""The flags that several commands have: for the network, the model, the start and the output.

Most are stored under the key that they have in `_io/specs.py`, and are None if they were not given.
That is how `inputs` collects them.
"""

from argparse import ArgumentParser, BooleanOptionalAction

_MODELS = ["voter", "moran", "invasion", "link", "exposure", "fitness", "weighted"]
_SHUFFLES = ["none", "times", "uniform", "gaps", "links"]
_GENERATORS = {
    "ucm": "the uncorrelated configuration model; needs --gamma",
    "ring": "a ring; --mean-degree widens it",
    "lattice": "a periodic square or cubic lattice; see --dimensions",
    "complete": "every pair joined",
    "star": "node 0 joined to the rest",
    "erdos-renyi": "independent edges; needs --mean-degree",
    "barabasi-albert": "preferential attachment; needs an even --mean-degree",
}
_FORMATS = [
    "edgelist",
    "adjacency",
    "biadjacency",
    "adjlist",
    "mtx",
    "gml",
    "graphml",
    "gexf",
    "pajek",
    "json",
    "metis",
    "sif",
    "lgl",
    "dl",
    "dimacs",
    "graph6",
]


def add_setting_flags(parser: ArgumentParser) -> None:
    """Add what `simulate` and `theory` both need: a network, a model and a start."""
    parser.add_argument("network", nargs="?", help="a network file, in any common format")
    add_model_flags(parser)
    add_network_flags(parser)
    # `fit` has a flag of this name for its observations, which then serves the contacts too.
    parser.add_argument(
        "--dates", choices=["ymd", "dmy", "mdy", "none"], help="their order in a file of contacts"
    )
    add_initial_flags(parser)


def add_model_flags(parser: ArgumentParser, description: str | None = None) -> None:
    group = parser.add_argument_group("the model", description)
    group.add_argument(
        "--model", choices=_MODELS, default="voter", help="invasion is another name for moran"
    )
    group.add_argument("--alpha", type=float, help="for fitness: nodes act at rate k^alpha")
    group.add_argument("--theta", type=float, help="for weighted: edges weigh (k k')^theta")


def add_network_flags(parser: ArgumentParser) -> None:
    """Add the flags that generate a network, cut it down, or say how its file is read."""
    _add_generator_flags(parser)
    _add_shape_flags(parser)
    _add_file_flags(parser)
    _add_contact_flags(parser)


def _add_generator_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("in place of a file, a network of N nodes")
    one_of = group.add_mutually_exclusive_group()
    for name, meaning in _GENERATORS.items():
        # Without `dest`, argparse would turn the hyphen in a generator's name into an underscore.
        one_of.add_argument(f"--{name}", type=float, dest=name, metavar="N", help=meaning)

    group.add_argument("--gamma", type=float, help="the degree exponent")
    group.add_argument("--k-min", type=int, metavar="K", help="the least degree (default 3)")
    group.add_argument(
        "--k-max", type=int, metavar="K", help="the greatest degree (default sqrt N)"
    )
    group.add_argument(
        "--mean-degree", type=float, metavar="K", help="the mean number of neighbours"
    )
    group.add_argument("--dimensions", type=int, metavar="D", help="of the lattice (default 2)")
    group.add_argument(
        "--network-seed", type=int, metavar="SEED", help="of a random network (default 0)"
    )


def _add_shape_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the network")
    group.add_argument(
        "--reverse", action="store_true", help="turn each edge round, so that u -> v has u copy v"
    )
    group.add_argument(
        "--largest-component", action="store_true", help="keep the largest connected part"
    )
    group.add_argument(
        "--largest-strong-component", action="store_true", help="the same, respecting direction"
    )
    group.add_argument(
        "--annealed", action="store_true", help="draw neighbours afresh by degree at each event"
    )


def _add_file_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    group.add_argument(
        "--format", choices=_FORMATS, metavar="NAME", help=f"one of {', '.join(_FORMATS)}"
    )
    group.add_argument(
        "--directed", action="store_true", default=None, help="u -> v means that v copies u"
    )
    group.add_argument("--undirected", action="store_false", dest="directed", default=None)
    group.add_argument(
        "--weight", nargs="?", const=True, metavar="NAME", help="use weights, from this column"
    )
    group.add_argument(
        "--no-weight", action="store_false", dest="weight", default=None, help="ignore any weights"
    )
    group.add_argument(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="of the two nodes (and weight): names, or from 0",
    )
    group.add_argument(
        "--header", action=BooleanOptionalAction, help="whether the first row names the columns"
    )
    group.add_argument("--comments", metavar="CHARACTERS", help="that start a comment line")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument("--encoding", help="if neither Unicode nor Windows-1252")
    group.add_argument(
        "--sheet", help="of a workbook; or an archive's array, or a Pajek project's network"
    )
    group.add_argument("--layer", help="the one layer or relation to read")
    group.add_argument(
        "--zeros", choices=["drop", "keep"], help="the rows that have 0 for their tie or weight"
    )
    group.add_argument(
        "--negative", choices=["drop", "keep"], help="the edges with a negative weight or sign"
    )
    group.add_argument(
        "--missing", type=float, nargs="+", metavar="CODE", help="values that stand for no tie"
    )
    group.add_argument(
        "--no-missing", action="store_const", const=[], dest="missing", help="every value is a tie"
    )


def _add_contact_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("contacts in time", "Each of these implies --temporal.")
    group.add_argument(
        "--temporal", action="store_true", default=None, help="read the file as timed contacts"
    )
    group.add_argument(
        "--time-columns", nargs="+", metavar="COLUMN", help="of the time, or of the start and end"
    )
    group.add_argument("--duration", metavar="D", help="of each contact, or the name of a column")
    group.add_argument("--grid", type=float, metavar="D", help="round the times outwards to this")
    group.add_argument("--period", type=float, metavar="D", help="after which the contacts repeat")
    group.add_argument(
        "--once", action="store_false", dest="repeat", default=None, help="do not repeat them"
    )
    group.add_argument(
        "--window", nargs=2, metavar=("START", "END"), help="keep this part, by the file's clock"
    )
    group.add_argument("--start", metavar="TIME", help="of each run, by that clock; or 'random'")
    group.add_argument(
        "--joined", action="store_true", default=None, help="shuffle whole meetings, not rows"
    )
    group.add_argument("--shuffle", choices=_SHUFFLES, help="replace them by a null model")
    group.add_argument("--shuffle-seed", type=int, metavar="SEED", help="of that (default 0)")
    group.add_argument(
        "--aggregate", action="store_true", default=None, help="use their mean weights instead"
    )


def add_initial_flags(parser: ArgumentParser) -> None:
    """Add the ways to give a start, of which one at most may be used."""
    one_of = parser.add_argument_group("the initial state").add_mutually_exclusive_group()
    one_of.add_argument(
        "--initial",
        type=float,
        dest="fraction",
        metavar="X",
        help="each node's chance of holding 1 (default 0.5)",
    )
    one_of.add_argument("--exactly", type=int, metavar="M", help="M random nodes hold 1")
    one_of.add_argument("--seeds", nargs="+", metavar="LABEL", help="these nodes hold 1")
    one_of.add_argument(
        "--hubs", type=int, metavar="M", help="the M nodes of largest degree hold 1"
    )
    one_of.add_argument(
        "--shares", type=float, nargs="+", metavar="P", help="the chances of several opinions"
    )
    one_of.add_argument(
        "--all-different", action="store_true", default=None, help="each node has its own opinion"
    )
    one_of.add_argument(
        "--initial-file",
        dest="state_file",
        metavar="FILE",
        help="a table of label and opinion (or chance)",
    )


def add_output_flags(parser: ArgumentParser) -> None:
    """Add the flags that every command has."""
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--plot", metavar="FILE", help="draw them in a .png, .pdf or .svg file")
