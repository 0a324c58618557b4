"""Says how a fit read its surveys, where another reading would have given other numbers."""

from collections import defaultdict

import numpy as np

from ..._base.text import counted
from ..shared.unknowns import Unknowns
from ..surveys.steps import Surveys
from .objective import Objective

_UNLIKE_GAPS = 3  # a ratio; it is that of a quarter to a month


def on_assumptions(objective: Objective, surveys: Surveys) -> list[str]:
    unknowns = objective.unknowns
    notes = []
    if _tells_opinions_apart(unknowns) and surveys.opinions != tuple(range(len(surveys.opinions))):
        numbered = ", ".join(f"{i} is {code!r}" for i, code in enumerate(surveys.opinions))
        notes.append(f"The opinions are numbered: {numbered:.300}.")

    has_noise = "noise" in unknowns.names or unknowns.blocks["noise"].template
    if objective.times is not None and has_noise:
        notes.append("The noise acts in the surveys alone: the other runs are taken to have none.")
    return [*notes, *_on_units(surveys), *_on_direction(surveys)]


def _tells_opinions_apart(unknowns: Unknowns) -> bool:
    """Whether the process may treat one opinion otherwise than another."""
    shares = unknowns.blocks["noise_shares"]
    has_uneven_noise = shares.size > 0 or np.ptp(shares.template) > 0
    return has_uneven_noise or not unknowns.only_copies


def _on_units(surveys: Surveys) -> list[str]:
    """One file may count months and another days, which nothing else would show."""
    spans: dict[int, list[float]] = defaultdict(list)
    for stretch in surveys.stretches:
        spans[stretch.observation] += stretch.steps.spans.tolist()
    gaps = [np.median(own) for own in spans.values()]
    if max(gaps) < _UNLIKE_GAPS * min(gaps):
        return []
    return [
        f"The surveys are about {min(gaps):g} apart in one observation and {max(gaps):g} in "
        "another. All those times were taken to be in the same unit."
    ]


def _on_direction(surveys: Surveys) -> list[str]:
    directed = [stretch for stretch in surveys.stretches if stretch.net.directed]
    if not any(stretch.net.num_edges for stretch in directed):
        return []

    deaf = {
        (stretch.observation, node)
        for stretch in directed
        for node in np.flatnonzero(stretch.net.degrees == 0).tolist()
    }
    has_waves = len(directed) > len({stretch.observation for stretch in directed})
    when = " in one wave or more" if has_waves else ""
    effect = f", which leaves {counted(len(deaf), 'node')} hearing nobody{when}" if deaf else ""
    return [
        f"Influence was taken to run along the arcs: u → v means that v copies u{effect}. To run "
        "it the other way, use net.reversed() (--reverse)."
    ]
