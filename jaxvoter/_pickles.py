"""Keeps pickles loading, wherever the classes in them move and whatever their fields become.

A pickle names each class by its module. So a public class says that its module is `jaxvoter`, and
so does a private class that it holds, under a name with an underscore. Releases 0.1.0 and 0.2.0
wrote the names of private modules instead; those that are gone stand here as aliases.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

C = TypeVar("C", bound=type)
Fields = dict[str, object]

# The private classes that public objects hold, by the module that each is in today.
_PARTS = {
    "_network.adjacency": ["Adjacency"],
    "_network.labels": ["Labels"],
    "_network.temporal.contacts": ["Contacts"],
    "_process.starts": ["Chances", "State"],
    "_results.estimates": ["MeanTime", "OverChains", "Probability", "Rescaled"],
    "_results.chain_means": ["ChainMeans"],
    "_fit.logs.loss": ["LogLoss"],
    "_fit.logs.rows": ["Rows"],
    "_fit.shared.checks": ["Check"],
    "_fit.shared.scores": ["Score", "Scores"],
    "_fit.times.loss": ["TimesLoss"],
    "_fit.surveys.loss": ["Correction", "SurveyLoss"],
    "_fit.shared.parameters": ["Parameters"],
    "_fit.shared.setting": ["Setting"],
    "_fit.times.predictions": ["Coarse"],
    "_fit.times.statistics": ["Path", "Summary", "Times", "Winners"],
    "_fit.times.surrogate": ["Surrogate"],
    "_fit.surveys.steps": ["Steps"],
}
_HOME = {name: module for module, names in _PARTS.items() for name in names}

# Modules that a release named in its pickles, and that no longer exist.
_GONE = (
    "_adjacency",
    "_degrees",
    "_fit.parameters",
    "_fit.predict",
    "_fit.summary",
    "_fit.surrogate",
    "_initial",
    "_labels",
    "_models",
)


def public(cls: C) -> C:
    """Marks a class that `jaxvoter` exports."""
    cls.__module__ = "jaxvoter"
    upgrade = _UPGRADES.get(cls.__name__)
    if upgrade is not None:
        cls.__setstate__ = lambda self, fields: vars(self).update(upgrade(fields))  # type: ignore[attr-defined]
    return cls


def pickled_part(cls: C) -> C:
    """Marks a private class that public objects hold. It must be listed in `_PARTS`."""
    cls.__qualname__ = f"_{cls.__name__}"
    return public(cls)


def is_part(qualified_name: str) -> bool:
    return qualified_name[:1] == "_" and qualified_name[1:] in _HOME


def find_class(name: str) -> type:
    """The class that a pickle calls `name`. As a module's `__getattr__`, it serves old pickles."""
    package = sys.modules["jaxvoter"]
    if name in _HOME:
        return getattr(importlib.import_module(f"jaxvoter.{_HOME[name]}"), name)
    if name[:1].isupper() and name in package.__all__:
        return getattr(package, name)
    raise AttributeError(f"jaxvoter has no class {name!r}")


def alias_gone_modules() -> None:
    for name in _GONE:
        alias = ModuleType(f"jaxvoter.{name}")
        vars(alias)["__getattr__"] = find_class
        sys.modules[alias.__name__] = alias


def _unhidden(fields: Fields, *names: str) -> Fields:
    """`fields`, where these `names` may still begin with an underscore."""
    return {key[1:] if key[1:] in names else key: value for key, value in fields.items()}


def _loss(fields: Fields) -> Fields:
    """Releases 0.1.0 and 0.2.0 held the fields of one kind of data, with no loss of its own."""
    import numpy as np

    if "times" in fields:
        return {"logs": None} | fields
    old: dict[str, Any] = _unhidden(fields, "parameters", "summaries", "surrogates", "setting")
    new: Fields = {"parameters": old["parameters"], "times": None, "surveys": None, "options": {}}
    new |= {"logs": None, "weight": old.get("weight", np.ones(())), "least": np.zeros(())}

    steps = old.get("surveys")
    if not steps:
        coarse = old.get("coarse", (None,) * len(old["summaries"]))
        parts = (old["parameters"], old["summaries"], coarse, old["surrogates"], old["setting"])
        return new | {"times": find_class("TimesLoss")(*parts)}

    num_opinions = steps[0].start.shape[-1]
    given = {"noise": old["noise"], "noise_shares": np.full(num_opinions, 1 / num_opinions)}
    options = {name: find_class("Parameters").of(value, {}) for name, value in given.items()}  # type: ignore[attr-defined]
    parts = (steps, (None,) * len(steps), ((),) * len(steps), old["setting"])  # type: ignore[assignment]
    return new | {"surveys": find_class("SurveyLoss")(*parts), "options": options}


def _observation(fields: Fields) -> Fields:
    added = dict.fromkeys(("states", "changes", "contacts", "time_unit")) | {"origin": 0.0}
    fields = added | _unhidden(fields, "start")
    if fields["states"] is None:
        return {"opinions": None, "nets": None} | fields
    opinions = tuple(range(int(fields["states"].max()) + 1))  # type: ignore[attr-defined]
    nets = (fields["net"],) * (len(fields["save_at"]) - 1)  # type: ignore[arg-type]
    return {"opinions": opinions, "nets": nets} | fields


def _fit_result(fields: Fields) -> Fields:
    fields = _unhidden(fields, "scan", "names")
    if "restricted" not in fields:
        summaries = fields["loss"].times.summaries  # type: ignore[attr-defined]
        times = [one.times for one in summaries if one.times is not None]
        fields["restricted"] = tuple(one.horizon is not None for one in times)
        fields["tested"] = fields["degrees_of_freedom"] != 0
    return {"checks": {}} | dict.fromkeys(("degrees", "opinions", "scores", "profile")) | fields


_WITHOUT_FREEZING: Fields = {"frozen_at": None, "final_shares": None}

# From the fields that a release stored to today's. Each leaves today's fields as they are.
_UPGRADES: dict[str, Callable[[Fields], Fields]] = {
    "Adjacency": lambda fields: {"nodes": None} | fields,
    "Network": lambda fields: _unhidden(fields, "adjacency"),
    "Observation": _observation,
    "Trajectory": lambda fields: {"observed": None} | fields,
    "Ensemble": lambda fields: {"changes": None} | _WITHOUT_FREEZING | fields,
    "Chain": lambda fields: _WITHOUT_FREEZING | fields,
    "Solution": lambda fields: {"options": {}} | fields,
    "Loss": _loss,
    "FitResult": _fit_result,
}
