"""Says how a fit read its surveys or logs, where another reading would have given other numbers."""

import numpy as np

from ..._base.text import counted
from ..nodes.evidence import NodeEvidence
from ..shared.unknowns import Unknowns
from .objective import Objective

_ROUNDING = 1e-6  # of a simulated time, relative to the period


def on_assumptions(objective: Objective, evidence: NodeEvidence) -> list[str]:
    unknowns = objective.unknowns
    notes = []
    are_numbers = evidence.opinions == tuple(range(len(evidence.opinions)))
    if _tells_opinions_apart(unknowns) and not are_numbers:
        numbered = ", ".join(f"{i} is {code!r}" for i, code in enumerate(evidence.opinions))
        notes.append(f"The opinions are numbered: {numbered:.300}.")

    has_noise = "noise" in unknowns.names or unknowns.blocks["noise"].template
    if objective.times is not None and has_noise:
        notes.append(
            f"The noise acts in the {evidence.kind} alone: the other runs are taken to have none."
        )
    return [*notes, *evidence.assumptions(), *_on_direction(evidence), *_on_contacts(evidence)]


def _tells_opinions_apart(unknowns: Unknowns) -> bool:
    """Whether the process may treat one opinion otherwise than another."""
    shares = unknowns.blocks["noise_shares"]
    has_uneven_noise = shares.size > 0 or np.ptp(shares.template) > 0
    return has_uneven_noise or not unknowns.only_copies


def _on_contacts(evidence: NodeEvidence) -> list[str]:
    """Data that outlast their contacts may have been meant for another clock."""
    notes = []
    for contacts, last_time in evidence.contacts:
        end = contacts.start + contacts.period
        if last_time > end + _ROUNDING * contacts.period:
            after = "they repeat" if contacts.repeat else "nobody has any"
            notes.append(
                f"The data go on until {last_time:.15g}, but the contacts end at {end:.15g} on "
                f"the same clock. It was assumed that {after} from then on (repeat= or --once)."
            )
    return list(dict.fromkeys(notes))


def _on_direction(evidence: NodeEvidence) -> list[str]:
    directed = [(observation, net) for observation, net in evidence.nets if net.directed]
    if not any(net.num_edges for _, net in directed):
        return []

    deaf = {
        (observation, node)
        for observation, net in directed
        for node in np.flatnonzero(net.degrees == 0).tolist()
    }
    has_waves = len(directed) > len({observation for observation, _ in directed})
    when = " in one wave or more" if has_waves else ""
    effect = f", which leaves {counted(len(deaf), 'node')} hearing nobody{when}" if deaf else ""
    return [
        f"Influence was taken to run along the arcs: u → v means that v copies u{effect}. To run "
        "it the other way, use net.reversed() (--reverse)."
    ]
