"""Networks, models, rules and initial conditions from plain data.

Flags of the command line, the tables of a study and the records of stored runs all describe these
things by small dictionaries, called specs:

    {"file": "karate.txt", "largest_component": True}     a network
    {"file": "tij.dat", "temporal": True}                 a temporal network
    {"name": "fitness", "alpha": 0.5}                     a model
    {"name": "qvoter", "q": 2}                            a rule
    {"hubs": 3}                                           an initial condition
"""

import contextlib
import dataclasses
import datetime
import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._base.checks import choice, count
from .._network.degrees import Annealed, Population
from .._network.generators import GENERATORS, generate
from .._network.network import Network
from .._network.temporal.network import TemporalNetwork
from .._process.abstract_model import AbstractModel
from .._process.models import Exposure, Fitness, LinkUpdate, Moran, Voter, Weighted
from .._process.rules import AbstractRule, DeathBirth, Glauber, Majority, QVoter, Threshold
from .._process.starts import AllDifferent, Exactly, Seeds, Shares, StartLike
from .networks.contacts.read import read_contacts
from .networks.read import read_network
from .opinions.states import find_labels, read_state

Spec: TypeAlias = Mapping[str, Any]  # the values are whatever TOML, JSON or a flag gave
N = TypeVar("N", Network, TemporalNetwork)

MODELS: dict[str, Callable[..., AbstractModel]] = {
    "voter": Voter,
    "moran": Moran,
    "link": LinkUpdate,
    "exposure": Exposure,
    "fitness": Fitness,
    "weighted": Weighted,
}
SYNONYMS = {"invasion": "moran"}  # other names for models
PARAMETERS = {"fitness": "alpha", "weighted": "theta"}  # of the models that take one

RULES: dict[str, type[AbstractRule]] = {
    "qvoter": QVoter,
    "majority": Majority,
    "threshold": Threshold,
    "glauber": Glauber,
    "death-birth": DeathBirth,
}
# The parameters of all the rules.
RULE_KEYS = [field.name for rule in RULES.values() for field in dataclasses.fields(rule)]

# The keys of a network's spec that say how to read its file.
READ_KEYS = [
    name for name in inspect.signature(read_network).parameters if name not in ("path", "quiet")
]
# Those of a spec that has "temporal", and so a file of contacts.
CONTACT_KEYS = [
    name for name in inspect.signature(read_contacts).parameters if name not in ("path", "quiet")
]
# The keys that change such contacts once they have been read. The last three make their variants.
TIME_KEYS = ["joined", "window", "start", "shuffle", "shuffle_seed", "aggregate"]
# The keys that only a temporal network takes. Any of them implies "temporal".
TEMPORAL_KEYS = ["temporal", *(key for key in CONTACT_KEYS if key not in READ_KEYS), *TIME_KEYS]
NO_SHUFFLE = "none"
# The keys that change a network once it has been read or generated.
SHAPE_KEYS = ["reverse", "largest_component", "largest_strong_component", "annealed"]
NOTHING_TO_REVERSE = (
    "The network is undirected, so it cannot be reversed. Read it from a file as directed "
    "(--directed), or leave out reverse (--reverse)."
)


def check_keys(keys: Collection[str], known: Collection[str], where: str) -> None:
    """Refuse the first key that is not known, and suggest what may have been meant."""
    for key in keys:
        if key in known:
            continue
        similar = difflib.get_close_matches(str(key), known, n=1)
        if similar:
            hint = f"Did you mean {similar[0]!r}?"
        else:
            hint = f"It may be one of: {', '.join(known)}."
        raise ValueError(f"{where}: {key!r} is not known. {hint}")


def make_network(
    spec: Spec, folder: Path = Path(), quiet: bool = True
) -> Population | TemporalNetwork:
    """The network that a spec describes.

    Args:
        spec: Has "file" and the options of `read_network`, or a "generator" and its parameters.
            Either may come with any of `SHAPE_KEYS`. With any of `TEMPORAL_KEYS`, the options are
            those of `read_contacts`.
        folder: Where a relative path starts.
        quiet: Whether to leave out the report on a file.
    """
    if is_temporal(spec):
        return variant(_make_contacts(spec, folder, quiet), spec)
    if "file" in spec:
        options = {key: spec[key] for key in READ_KEYS if key in spec}
        net = read_network(folder / spec["file"], quiet=quiet, **options)
    else:
        generator = spec.get("generator", "ucm")
        check_keys([generator], GENERATORS, "generator")
        net = generate(generator, spec)
    net = _shaped(net, spec)
    return Annealed(net) if spec.get("annealed") else net


def is_temporal(spec: Spec) -> bool:
    return any(key in spec for key in TEMPORAL_KEYS) and spec.get("temporal") is not False


def _make_contacts(spec: Spec, folder: Path, quiet: bool) -> TemporalNetwork:
    for key in (*READ_KEYS, "annealed"):
        if key not in CONTACT_KEYS and spec.get(key):
            raise ValueError(f"{key}= is for static networks, and has no effect on contacts.")
    options = {key: spec[key] for key in CONTACT_KEYS if key in spec}
    net = read_contacts(folder / spec["file"], quiet=quiet, **options)
    choice(spec.get("joined", False), "joined", (False, True))
    if spec.get("joined"):
        net = net.joined()
    if "window" in spec:
        if np.shape(spec["window"]) != (2,):
            raise ValueError(f"window must be a start and an end, not {spec['window']!r:.60}.")
        net = net.window(*map(_moment, spec["window"]))
    net = _shaped(net, spec)
    return net.starting_at(_moment(spec["start"])) if "start" in spec else net


def _moment(value: Any) -> Any:
    """A time on the data's clock, from a number, a date, or the text of either."""
    if value == "random" or not isinstance(value, str | datetime.date):
        return value
    for parse in (float, datetime.datetime.fromisoformat):
        with contextlib.suppress(ValueError):
            return parse(str(value))
    raise ValueError(f"{value!r:.40} is not a time. Give a number, or a date such as 2024-01-31.")


def variant(net: TemporalNetwork, spec: Spec) -> Network | TemporalNetwork:
    """The contacts as they are, or shuffled, or as their aggregate."""
    if spec.get("shuffle", NO_SHUFFLE) != NO_SHUFFLE:
        net = net.shuffled(spec["shuffle"], spec.get("shuffle_seed", 0))
    elif "shuffle_seed" in spec:
        raise ValueError("shuffle_seed has no effect without shuffle=.")
    return net.aggregate() if spec.get("aggregate") else net


def _shaped(net: N, spec: Spec) -> N:
    """`net` reversed or cut down, as the spec asks."""
    if spec.get("reverse"):
        if not net.directed:
            raise ValueError(NOTHING_TO_REVERSE)
        net = net.reversed()

    strong = bool(spec.get("largest_strong_component"))
    if strong or spec.get("largest_component"):
        net = net.largest_component(strong=strong)
    return net


def make_model(spec: Spec) -> AbstractModel:
    """The model whose spec has "name", and "alpha" or "theta" if the model takes one."""
    name: str = spec["name"]
    name = SYNONYMS.get(name, name)
    check_keys([name], MODELS, "model")

    needed = [PARAMETERS[name]] if name in PARAMETERS else []
    supplied = [key for key in spec if key != "name"]
    if supplied != needed:
        listed = ", ".join(supplied) or "no parameter"
        problem = _parameter_problem(name, supplied)
        raise ValueError(f"The {name} model was given {listed}, but {problem}.")
    return MODELS[name](*(spec[key] for key in needed))


def _parameter_problem(name: str, supplied: list[str]) -> str:
    """Why the model `name` cannot take the parameters that were supplied."""
    for model, parameter in PARAMETERS.items():
        if parameter in supplied and model != name:
            return f"{parameter} belongs to the {model} model"
    return f"it needs {PARAMETERS.get(name, 'nothing')}"


def make_rule(spec: Spec) -> AbstractRule:
    """The rule whose spec has "name", and the rule's parameters under their own names."""
    name = spec["name"]
    check_keys([name], RULES, "rule")
    accepted = inspect.signature(RULES[name].__init__).parameters
    arguments = {key: value for key, value in spec.items() if key != "name"}

    unknown = arguments.keys() - accepted.keys()
    if unknown:
        raise ValueError(
            f"The {name} rule takes no {unknown.pop()}. Leave it out, or name another rule."
        )
    for key in RULE_KEYS:
        is_required = key in accepted and accepted[key].default is inspect.Parameter.empty
        if is_required and key not in arguments:
            raise ValueError(f"The {name} rule needs {key}.")
    return RULES[name](**arguments)


def make_initial(spec: Spec, net: Population | TemporalNetwork, folder: Path = Path()) -> StartLike:
    """The initial condition that a spec describes, on the network `net`.

    This is the inverse of `describe_initial`. It also takes what only a user writes: seeds by
    label, a number of hubs, and a file of states, whose path starts from `folder`.
    """
    if isinstance(net, TemporalNetwork):
        net = net.aggregate()
    match spec:
        case {"exactly": number}:
            return Exactly(number)
        case {"shares": shares}:
            return Shares(shares)
        case {"all_different": True}:
            return AllDifferent()
        case {"seeds": list() as labels}:
            return Seeds(find_labels(net, [str(label) for label in labels]))
        case {"seed_nodes": list() as nodes} if all(i in range(net.num_nodes) for i in nodes):
            return Seeds([net.labels[i] for i in nodes])
        case {"hubs": number}:
            return _hubs(net, number)
        case {"state_file": str() as name}:
            return read_state(folder / name, net)
        case {"fraction": value} | {"state": value} | {"chances": value}:
            return value
    raise ValueError(f"{spec!r:.80} is not an initial condition.")


def _hubs(net: Population, number: int) -> Seeds:
    """The nodes of highest degree as seeds. Among equals, the earlier nodes are taken."""
    if count(number, "hubs", 0) > net.num_nodes:
        raise ValueError(f"There are no {number:,} hubs among {net.num_nodes:,} nodes.")
    by_falling_degree = np.argsort(-np.asarray(net.degrees), kind="stable")
    return Seeds([net.labels[i] for i in by_falling_degree[:number]])
