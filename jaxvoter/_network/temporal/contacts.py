"""Contacts as arrays: who meets whom, and from when until when.

A *link* is a pair of nodes that has any contact. Times are float64, and count from the start of
their network, so that a large origin such as a Unix time costs them no digits.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import ranges
from ..._base.machine import require_memory
from ..._pickles import pickled_part

MAX_CONTACTS = 2**27
_BYTES_A_CONTACT = 120  # at the peak of sorting them
# Two contacts count as touching if they overlap or part by at most this share of the shortest of
# all. In a unit such as hours, that much comes from rounding.
_TOUCHING = 1e-3


@pickled_part
class Contacts(NamedTuple):
    """Each field has an entry for each contact. A contact lasts through `start <= t < end`."""

    tail: np.ndarray  # the node that is copied, if the contacts are directed
    head: np.ndarray  # the node that copies
    start: np.ndarray
    end: np.ndarray
    weight: np.ndarray | None

    @property
    def length(self) -> np.ndarray:
        return self.end - self.start

    def select(self, chosen: np.ndarray) -> "Contacts":
        """The contacts that `chosen` marks, or whose numbers it lists."""
        weight = None if self.weight is None else self.weight[chosen]
        ends = (self.tail[chosen], self.head[chosen])
        return Contacts(*ends, self.start[chosen], self.end[chosen], weight)

    def links(self) -> np.ndarray:
        """The number of each contact's link. The contacts must be in the order of `tidied`."""
        is_new = np.ones(len(self.tail), bool)
        is_new[1:] = (self.tail[1:] != self.tail[:-1]) | (self.head[1:] != self.head[:-1])
        return np.cumsum(is_new, dtype=np.int32) - 1


def check_count(number: float, what: str, remedy: str) -> None:
    """Refuses more contacts than the limit, or than this machine can hold."""
    if number > MAX_CONTACTS:
        raise ValueError(
            f"{what} would have {number:,.0f} contacts, and the limit is {MAX_CONTACTS:,}. {remedy}"
        )
    require_memory(_BYTES_A_CONTACT * int(number), what, remedy)


def link_keys(tail: np.ndarray, head: np.ndarray, directed: bool) -> np.ndarray:
    """A number for each contact that is the same for all of one link, and sorts as the links do."""
    if not directed:
        return link_keys(np.minimum(tail, head), np.maximum(tail, head), directed=True)
    return tail.astype(np.int64) << 32 | head


def tidied(contacts: Contacts, directed: bool) -> Contacts:
    """The contacts in order of link and then of time, with the lower node first if undirected.

    Without weights a link is either there or not, so its contacts that overlap become one. With
    weights they are kept, and their weights add up for as long as they overlap.
    """
    if not directed:
        lower = np.minimum(contacts.tail, contacts.head)
        contacts = contacts._replace(tail=lower, head=np.maximum(contacts.tail, contacts.head))
    link = link_keys(contacts.tail, contacts.head, directed=True)  # they have been turned above
    contacts = contacts.select(np.lexsort((contacts.start, link)))
    return contacts if contacts.weight is not None else _merged(contacts)


def _merged(contacts: Contacts) -> Contacts:
    link = contacts.links()
    continues = link[1:] == link[:-1]
    if not np.any(continues & (contacts.start[1:] < contacts.end[:-1])):
        return contacts

    latest_end = _running_maximum(contacts.end, link)
    overlaps = continues & (contacts.start[1:] < latest_end[:-1] - _slack(contacts))
    # One that only touches the next stops where that starts.
    next_start = np.append(np.where(continues, contacts.start[1:], np.inf), [np.inf])
    return _chained(contacts._replace(end=np.minimum(latest_end, next_start)), overlaps)


def joined(contacts: Contacts) -> Contacts:
    """The `tidied` contacts, where those of a link that touch are one if they weigh the same."""
    if not len(contacts.start):
        return contacts
    touches = np.abs(contacts.start[1:] - contacts.end[:-1]) <= _slack(contacts)
    touches &= np.diff(contacts.links()) == 0
    if contacts.weight is not None:
        touches &= np.diff(contacts.weight) == 0
    return _chained(contacts, touches)


def _slack(contacts: Contacts) -> float:
    return _TOUCHING * contacts.length.min()


def _chained(contacts: Contacts, goes_on: np.ndarray) -> Contacts:
    """Makes one contact of each run in which every one but the last `goes_on` into the next."""
    first = np.flatnonzero(np.append([True], ~goes_on))
    last = np.append(first[1:], [len(contacts.start)]) - 1
    return contacts.select(first)._replace(end=contacts.end[last])


def _running_maximum(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The largest of the values so far, which begins anew in each of the rising `group`s."""
    # NumPy orders complex numbers by their real part first, and adding the two would round.
    return np.maximum.accumulate(group + 1j * values).imag


def within(contacts: Contacts, start: float, end: float, period: float, repeat: bool) -> Contacts:
    """The parts of the contacts from `start` to `end`. They may `repeat` in each later `period`.

    Their times count from `start`, and they are in the order of the given ones.
    """
    first_lap = np.maximum(np.floor((start - contacts.end) / period) + 1, 0)
    last_lap = np.minimum(np.ceil((end - contacts.start) / period) - 1, np.inf if repeat else 0)
    laps = np.maximum(last_lap - first_lap + 1, 0)
    remedy = "Take a shorter time, or use aggregate() if the contacts change very fast."
    check_count(laps.sum(), f"A stretch of {(end - start) / period:,.4g} periods", remedy)

    laps = laps.astype(np.int64)
    parts = contacts.select(np.repeat(np.arange(len(laps)), laps))
    lap = ranges(first_lap.astype(np.int64), laps)

    def moved(times: np.ndarray) -> np.ndarray:
        # The end of one lap must round as the start of the next does, or they would overlap.
        ends_lap = times == period
        shift = (lap + ends_lap) * period - start
        return np.clip(np.where(ends_lap, 0, times) + shift, 0, end - start)

    parts = parts._replace(start=moved(parts.start), end=moved(parts.end))
    return parts.select(parts.length > 0)
