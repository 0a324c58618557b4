"""Two ways to apply a chunk of copies to a state, which give the same result.

`in_order` makes the copies one after another, as suits a CPU or many chains in lockstep.
`in_parallel` makes them all at once by sorting and pointer jumping (Wyllie), as suits an
accelerator that has few chains.

Each returns the new state and the number of events up to and including the last that changed an
opinion. That number is worked out only with `track`, and is otherwise 0. `in_order` can also take
notes on each event.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import opaque
from ..._base.types import Values
from ..xla.batch import UNROLLED_TURNS
from ..xla.indexing import ONE, ZERO, chunk_indices, get, put, take
from .events import Events, Influences
from .notes import Look, Moment, Notes, blank_notes, noted

# Plain copies in each turn of the compiled loop. Unrolling pays on jax 0.10, but any longer body
# that is unrolled stops updating the state in place.
_UNROLLED_COPIES = 4


class _Copying(NamedTuple):
    """The state of `in_order` between two events."""

    state: Array  # without the latest event's write
    copier: Array  # where that write goes
    opinion: Array  # what it writes
    last_change: Array  # the events up to and including the last that changed an opinion
    notes: Notes  # on the events so far


def in_order(
    state: Array,
    events: Events,
    spare: Values,
    influences: Influences,
    lockstep: bool,
    track: bool,
    look: Look | None = None,
) -> tuple[Array, Array, Notes]:
    """Apply the events one at a time, with any adoption matrix or panel."""

    def apply_event(i: Array, before: _Copying) -> _Copying:
        # Each write waits for the next turn, so that it comes before that turn's reads. If a turn
        # read first and wrote last, XLA could copy the whole state at every event.
        state = put(before.state, before.copier, before.opinion)

        copier = get(events.copier, i)
        opinion = opinion_after(state, events, i, copier, influences)

        last_change = before.last_change
        if track:
            changes = (opinion != get(state, copier)) & (copier != spare)
            last_change = jnp.where(changes, i + 1, last_change)
        notes = noted(before.notes, look, Moment(i, state, None, opinion))
        if lockstep:  # a read that was put off until after the next write would need a copy
            opinion, last_change, notes = opaque((opinion, last_change, notes))
        return _Copying(state, copier, opinion, last_change, notes)

    is_plain = influences.adoption is None and len(events.sources) == 1
    is_watched = track or look is not None
    unroll = _UNROLLED_COPIES if is_plain and not is_watched else 1
    if lockstep:
        unroll = UNROLLED_TURNS

    # The first turn has no write waiting for it, and makes a harmless one to the spare.
    notes = blank_notes(look, len(events.copier), state, None)
    start = _Copying(state, jnp.asarray(spare), jnp.zeros((), state.dtype), jnp.uint32(0), notes)
    with jax.named_scope(f"per_event_x{unroll}"):  # by which the tests find the compiled loop
        end = lax.fori_loop(ZERO, np.uint32(len(events.copier)), apply_event, start, unroll=unroll)
    return put(end.state, end.copier, end.opinion), end.last_change, end.notes


def opinion_after(
    state: Array, events: Events, i: Array, copier: Array, influences: Influences
) -> Array:
    """The opinion that event i would leave its `copier` with, if it happened in `state`."""
    opinion = _verdict_of_panel(state, events, i, copier, influences.doubt)
    if influences.adoption is None:
        return opinion
    return _if_adopted(state, events, i, copier, opinion, influences.adoption)


def _verdict_of_panel(
    state: Array, events: Events, i: Array, copier: Array, doubt: Values | None
) -> Array:
    """The opinion of event i's sources if they agree. Otherwise the copier's, unless it doubts."""
    first, *others = (get(state, get(source, i)) for source in events.sources)
    if not others:
        return first

    if_split = get(state, copier)
    if doubt is not None:
        assert events.toss is not None
        doubts = get(events.toss, i) <= doubt
        if_split ^= doubts.astype(state.dtype)  # with doubt, the opinions are only 0 and 1

    differences = functools.reduce(jnp.bitwise_or, (first ^ other for other in others))
    return jnp.where(differences == 0, first, if_split)


def _if_adopted(
    state: Array, events: Events, i: Array, copier: Array, offered: Array, adoption: Values
) -> Array:
    """The opinion `offered` if event i's toss accepts it, and otherwise the copier's own."""
    assert events.toss is not None
    own = get(state, copier)
    entry = own.astype(jnp.uint32) * len(adoption) + offered.astype(jnp.uint32)
    accepts = get(events.toss, i) <= get(adoption.ravel(), entry)
    return jnp.where(accepts, offered, own)


def in_parallel(state: Array, events: Events, spare: Values, track: bool) -> tuple[Array, Array]:
    """Apply plain copies in a number of steps that grows as the logarithm of their number.

    An event copies either an opinion from the old state, or one that an earlier event wrote. Link
    it to that earlier event, and the links lead back to an event that read the old state. Following
    each link's own link halves the way there.
    """
    (source,) = events.sources
    num_events = len(events.copier)

    def jump(_: Array, links: Array) -> Array:
        return take(links, links)

    reads_from, overwrites = _earlier_writes(source, events.copier)
    origin = lax.fori_loop(0, num_events.bit_length(), jump, reads_from)
    written = take(take(state, source), origin)

    # A scatter leaves it open which of several writes to one node wins. So every write that a later
    # one overwrites is sent to the spare. A write that overwrites none marks the extra entry.
    event = chunk_indices(ZERO, num_events)
    unmarked = jnp.zeros(num_events + 1, bool)
    is_first_write = overwrites == event
    is_overwritten = unmarked.at[jnp.where(is_first_write, num_events, overwrites)].set(True)[:-1]
    target = jnp.where(is_overwritten, spare, events.copier)

    last_change = jnp.uint32(0)
    if track:
        replaced = jnp.where(is_first_write, take(state, events.copier), take(written, overwrites))
        changes = (replaced != written) & (events.copier != spare)
        last_change = jnp.where(changes, event + ONE, ZERO).max()
    return state.at[target].set(written), last_change


def _earlier_writes(source: Values, copier: Values) -> tuple[Array, Array]:
    """For each event, the latest earlier one that wrote to its source, and the same for its copier.

    Where there is none, the event itself is given.
    """
    # Event e reads its source at moment 2e, and writes its copier at moment 2e + 1. Sorted by node
    # and then by moment, each access comes after the write that it sees, with no write between.
    num_accesses = 2 * len(copier)
    nodes = jnp.stack([source, copier], axis=1).ravel()
    nodes, moments = lax.sort((nodes, chunk_indices(ZERO, num_accesses)), num_keys=2)

    is_write = moments % 2 == 1
    position = jnp.arange(num_accesses, dtype=jnp.int32)
    write_so_far = lax.cummax(jnp.where(is_write, position, -1))
    write_before = jnp.append(np.int32(-1), write_so_far[:-1])
    is_same_node = (write_before >= 0) & (nodes[write_before] == nodes)

    # Back from the sorted order to that of the moments, and from moments to events.
    blank = jnp.zeros_like(moments)
    writer = jnp.where(is_same_node, moments[write_before], moments) >> 1
    of_source, of_copier = blank.at[moments].set(writer).reshape(-1, 2).T
    return of_source, of_copier
