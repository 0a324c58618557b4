"""Null models, each of which destroys some of the order in contacts and keeps the rest.

They are the four usual ones of Gauvin et al. (arXiv:1806.04032). In all of them a contact keeps its
length and its weight, and stays within the period.

Two of them move single contacts, which may then land on another of their own link. Merging those
would take weight from the busiest links. So the contacts move in rounds, as in a Markov chain, and
a move that would make an overlap is declined.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .contacts import Contacts

# The rounds go on until every contact has moved, within these limits. Both are rules of thumb. A
# contact on a link that is nearly always there may have nowhere to go.
_FEWEST_ROUNDS = 8
_MOST_ROUNDS = 40
_ON_GRID = 1e-6  # how far from a whole number of ticks a time may be


class _Proposal(NamedTuple):
    start: np.ndarray  # a new one for each contact
    partner: np.ndarray  # the contact that must move too if it does, which may be itself


def shuffle(contacts: Contacts, period: float, kind: str, rng: np.random.Generator) -> Contacts:
    """One draw from the null model `kind`. `contacts` must be `tidied`, and the result is not."""
    if not len(contacts.start):
        return contacts
    tick = _tick(contacts, period)
    if tick is None:
        return SHUFFLES[kind](contacts, period, rng, False)

    # Whole numbers add up without rounding, so contacts that touched do not come to overlap.
    start = np.rint(contacts.start / tick)
    in_ticks = contacts._replace(start=start, end=np.rint(contacts.end / tick))
    moved = SHUFFLES[kind](in_ticks, np.rint(period / tick), rng, True)
    return moved._replace(start=moved.start * tick, end=np.minimum(moved.end * tick, period))


def _tick(contacts: Contacts, period: float) -> float | None:
    """The shortest step between any two times, if all are multiples of it."""
    times = np.unique(np.concatenate([[0, period], contacts.start, contacts.end]))
    steps = np.diff(times)
    shortest = steps[steps > _ON_GRID * contacts.length.min()].min()
    tick = period / np.rint(period / shortest)
    ticks = times / tick
    return float(tick) if np.all(np.abs(ticks - np.rint(ticks)) < _ON_GRID) else None


def _times(contacts: Contacts, period: float, rng: np.random.Generator, _: bool) -> Contacts:
    """Permutes the time stamps among all the contacts."""

    def swap(start: np.ndarray) -> _Proposal:
        order = rng.permutation(len(start))
        partner = np.empty_like(order)
        partner[order] = order[::-1]
        return _Proposal(start[partner], partner)

    return _in_rounds(contacts, period, swap, rng)


def _uniform(contacts: Contacts, period: float, rng: np.random.Generator, whole: bool) -> Contacts:
    """Draws each contact's time anew, and uniformly. If the times are `whole`, so are the new."""
    room = period - contacts.length

    def redraw(start: np.ndarray) -> _Proposal:
        place = rng.random(len(start))
        moved = np.floor(place * (room + 1)) if whole else place * room
        return _Proposal(moved, np.arange(len(start)))

    return _in_rounds(contacts, period, redraw, rng)


def _in_rounds(
    contacts: Contacts,
    period: float,
    propose: Callable[[np.ndarray], _Proposal],
    rng: np.random.Generator,
) -> Contacts:
    link = contacts.links()
    length = contacts.length
    has_moved = np.zeros(len(link), bool)
    for number in range(_MOST_ROUNDS):
        if number >= _FEWEST_ROUNDS and has_moved.all():
            break
        start, partner = propose(contacts.start)
        # If all tried at once, the contacts of a crowded link would keep blocking each other.
        tries = (rng.random(len(link)) < 0.5)[np.minimum(partner, np.arange(len(link)))]
        moves = (tries | (number % 2 == 0)) & (start + length <= period)
        moves &= moves[partner]

        wanted = contacts._replace(start=start, end=start + length)
        moves[moves] = _are_free(contacts, link, wanted.select(moves), link[moves])
        moves &= moves[partner]
        contacts = contacts._replace(
            start=np.where(moves, wanted.start, contacts.start),
            end=np.where(moves, wanted.end, contacts.end),
        )
        has_moved |= moves
    return contacts


def _are_free(
    held: Contacts, held_links: np.ndarray, wanted: Contacts, wanted_links: np.ndarray
) -> np.ndarray:
    """For each `wanted` stretch, whether it overlaps no other of its link, held or wanted."""
    # NumPy orders complex numbers by their real part first, which here is the link.
    link = np.append(held_links, wanted_links)
    starts = link + 1j * np.append(held.start, wanted.start)
    ends = link + 1j * np.append(held.end, wanted.end)
    order = np.argsort(starts)
    starts = starts[order]
    ends = ends[order]

    overlaps = np.zeros(len(link), bool)
    overlaps[order[1:]] = starts[1:] < np.maximum.accumulate(ends)[:-1]
    overlaps[order[:-1]] |= starts[1:] < ends[:-1]
    return ~overlaps[len(held_links) :]


def _gaps(contacts: Contacts, period: float, rng: np.random.Generator, _: bool) -> Contacts:
    """Permutes each link's contacts, each with the gap that follows it. The last one stays."""
    link = contacts.links()
    is_last = np.append(link[1:] != link[:-1], [True])
    step = np.where(is_last, 0, np.roll(contacts.start, -1) - contacts.start)
    order = np.lexsort((np.where(is_last, 1, rng.random(len(link))), link))

    first = np.searchsorted(link, link)
    elapsed = np.cumsum(step[order]) - step[order]
    start = contacts.start[first] + (elapsed - elapsed[first])
    moved = contacts.select(order)
    # Only with weights, where contacts may overlap, can a long one come to outlast the period.
    start = np.minimum(start, period - moved.length)
    return moved._replace(start=start, end=np.minimum(start + moved.length, period))


def _links(contacts: Contacts, _: float, rng: np.random.Generator, __: bool) -> Contacts:
    """Hands the whole timeline of each link to another link."""
    link = contacts.links()
    first = np.flatnonzero(np.diff(link, prepend=-1))
    heir = rng.permutation(first)[link]
    return contacts._replace(tail=contacts.tail[heir], head=contacts.head[heir])


SHUFFLES: dict[str, Callable[[Contacts, float, np.random.Generator, bool], Contacts]] = {
    "times": _times,
    "uniform": _uniform,
    "gaps": _gaps,
    "links": _links,
}
