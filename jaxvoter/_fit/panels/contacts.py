"""Sets the times of surveys or of a log against those of a temporal network."""

from typing import TypeVar, cast

import numpy as np

from ..._base.checks import warn
from ..._network.network import Network
from ..._network.temporal.network import TemporalNetwork, on_clock_from, with_more_nodes
from ..._results.runs import Ensemble
from ..._simulate.record import describe_network

N = TypeVar("N")

NOT_ON_CONTACTS = (
    "Only surveys and logs can be fitted on a TemporalNetwork. Consensus times, winners and "
    "trajectories need a static network, such as its aggregate() (--aggregate), on which the "
    "process may be very different."
)
_ONE_CLOCK = (
    "The times must be numbers on the contacts' clock, such as seconds since 1970. Dates and "
    "timedeltas here are counted in days, and dates from the earliest, so convert them first. If "
    "the times count from the first contact, add contacts.start to them."
)
# Data that end within this share of the contacts are probably in days, against minutes or seconds.
_SLIVER = 1 / 500


def split_contacts(
    net: N | TemporalNetwork, has_runs: bool
) -> tuple[N | Network, TemporalNetwork | None]:
    """A static network on which to read the data, and the contacts if `net` is temporal."""
    contacts = net[0] if isinstance(net, list | tuple) and len(net) == 1 else net
    if not isinstance(contacts, TemporalNetwork):
        return cast(N, net), None
    if has_runs:
        raise ValueError(NOT_ON_CONTACTS)
    return contacts.aggregate(), contacts


def check_made_on(contacts: TemporalNetwork, runs: object) -> None:
    """Refuses simulated `runs` whose times count from the start of other contacts."""
    if isinstance(runs, Ensemble) and describe_network(contacts) != runs.record["network"]:
        raise ValueError(
            "The runs were made on other contacts, or on these with another start or other "
            "options. To fit them here all the same, pass their .changes or their states alone."
        )


def beside_the_data(
    contacts: TemporalNetwork, net: Network, times: np.ndarray, simulated: bool
) -> TemporalNetwork:
    """The contacts on the nodes of `net`, and on the clock of the data.

    Args:
        contacts: As the user gave them.
        net: Their aggregate, with any strangers that the data have added.
        times: When the data begin, perhaps other times, and when they end.
        simulated: Whether those are the times of a run, which count from its start.
    """
    if contacts.random_start:
        raise ValueError(
            "A fit must know which contacts came when, and these have a random start. Give them a "
            "start with starting_at(moment)."
        )
    contacts = with_more_nodes(contacts, net.labels)
    if simulated:
        return on_clock_from(contacts, 0.0)

    end = contacts.start + contacts.period
    both = (
        f"The data run from {times[0]:.15g} to {times[-1]:.15g}, and the contacts from "
        f"{contacts.start:.15g} to {end:.15g}."
    )
    if times[-1] <= contacts.start or (not contacts.repeat and times[0] >= end):
        raise ValueError(f"{both} {_ONE_CLOCK}")
    if times[0] < contacts.start:
        warn(f"{both} Nobody is taken to have any contact before those. {_ONE_CLOCK}")
    elif 0 < times[-1] < _SLIVER * contacts.period:
        warn(f"{both} Are those in the same unit? {_ONE_CLOCK}")
    return contacts
