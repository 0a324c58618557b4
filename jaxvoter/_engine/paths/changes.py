"""Lists the changes of opinion in some chains of a forward loop.

A compiled program has arrays of a fixed length, and nobody knows how many changes a chain will
have. So each call runs chain after chain, until a buffer is full of whole blocks of events. The
host then picks out the events that changed an opinion, and works out their times in float64 from
the gaps of their block (see `draws/clock.py`), or on a temporal network from their spots.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._base.arrays import padded
from ..._base.bits import chain_words
from ..._base.types import Values
from ..draws.clock import Clock
from ..draws.timeline import Spot
from ..forward.chain import ForwardChain
from ..forward.forward import ForwardLoop
from ..forward.notes import Moment
from ..forward.tallies import Applied
from ..forward.temporal import TemporalLoop
from ..xla.control import in_chunks, update_if
from ..xla.indexing import CHUNK, ONE, as_count, chunk_indices, get, put, write_chunk

T = TypeVar("T")

# The sizes of one call, by rules of thumb. It should be long beside the cost of calling it.
_LEAST_EVENTS = 2**17
_MOST_CHAINS = 512
_MOST_OPINIONS = 2**20  # in all the initial states of a call


class Found(NamedTuple):
    """What one call has brought. The changes are in order of chain, and then of time."""

    initial: np.ndarray  # the first state of each chain that began in it, [chain, node]
    chain: np.ndarray  # this and the rest have an entry for each change
    time: np.ndarray  # in sweeps; on a temporal network in periods, which float32 has not rounded
    node: np.ndarray
    opinion: np.ndarray


class _Events(NamedTuple):
    """The events of some blocks, laid end to end."""

    node: Array  # the node that changed, or the spare if none did
    opinion: Array  # its new opinion
    when: Array | Spot  # the wait before it, in a unit of its block's own; or else its spot


class _Blocks(NamedTuple):
    """An entry for each of those blocks."""

    begun: Array  # how many chains the call had begun, which is 0 for one that it took over
    clock: Clock  # as the block starts
    span: Values


class _Filling(NamedTuple):
    """The state of a call between two blocks."""

    chain: ForwardChain
    begun: Array  # the number of rows of `initial` in use
    initial: Array
    filled: Array  # the number of blocks
    blocks: _Blocks
    events: _Events


def list_changes(loop: ForwardLoop, key: Array, chains: int) -> Iterator[Found]:
    """The changes of chains 0 to `chains - 1`, in portions."""
    loop = loop.unobserved()  # Observing a chain does not change it, so it need not pause.
    tables = jax.device_put(loop)
    chain = dataclasses.replace(tables.blank(), done=jnp.array(True))

    begun = 0
    while begun < chains or not chain.done:
        waiting = np.arange(begun, min(begun + _chains_in_a_call(loop), chains))
        keys = padded(chain_words(key, waiting), _chains_in_a_call(loop))
        call = _fill(tables, chain, keys, np.uint32(len(waiting)))
        yield _found(loop, call, begun)
        chain = call.chain
        begun += int(call.begun)


def _chains_in_a_call(loop: ForwardLoop) -> int:
    return int(np.clip(_MOST_OPINIONS // loop.capacity, 1, _MOST_CHAINS))


@jax.jit
def _fill(loop: ForwardLoop, chain: ForwardChain, keys: Array, waiting: Array) -> _Filling:
    """Goes on with `chain`, and then with the first `waiting` of `keys`, while there is room."""
    room = max(_LEAST_EVENTS, loop.block_length)

    def can_go_on(call: _Filling) -> Array:
        has_work = ~call.chain.done | (call.begun < waiting)
        return has_work & (call.filled * loop.block_size + loop.block_length <= room)

    def begin_a_chain(call: _Filling) -> _Filling:
        chain = loop.kernel(type(loop).start, call.chain, tuple(get(keys, call.begun)))
        initial = put(call.initial, call.begun, chain.state[: loop.capacity])
        return call._replace(chain=chain, begun=call.begun + ONE, initial=initial)

    def turn(call: _Filling) -> _Filling:
        call = update_if(call.chain.done, begin_a_chain, call)
        return loop.kernel(_add_block, call)

    def blank(one: T, length: int) -> T:
        return jax.tree.map(lambda like: jnp.zeros(length, like.dtype), one)

    when = Spot.of(jnp.zeros(())) if isinstance(loop, TemporalLoop) else jnp.zeros(())
    start = _Filling(
        chain,
        begun=jnp.uint32(0),
        initial=jnp.zeros((len(keys), loop.capacity), chain.state.dtype),
        filled=jnp.uint32(0),
        blocks=blank(_Blocks(jnp.uint32(0), chain.clock, jnp.zeros(())), room // CHUNK),
        events=blank(_Events(jnp.uint32(0), jnp.uint32(0), when), room),
    )
    return lax.while_loop(can_go_on, turn, start)


def _add_block(loop: ForwardLoop, call: _Filling) -> _Filling:
    """Runs a block, unless the chain began in consensus. Only the horizon can cut it short."""
    chain = call.chain
    leg = loop.next_leg(chain)
    stop = jnp.where(chain.done, 0, leg.stop)

    def add_chunk(
        offset: Values, width: int, before: tuple[Applied, _Events]
    ) -> tuple[Applied, _Events]:
        outcome, stored = before
        events = loop.draw(leg, offset, chunk_indices(offset, width) < stop)

        def look(moment: Moment) -> tuple[Array, Array]:
            return get(moment.state, get(events.copier, moment.place)), moment.new

        outcome = loop.apply_events(outcome, events, track=False, look=look)
        old, new = outcome.notes
        node = jnp.where(old != new, events.copier, loop.size)
        if isinstance(loop, TemporalLoop):
            chunk = _Events(node, new, loop.spots(leg, offset, width))
        else:
            chunk = _Events(node, new, loop.gaps(leg.key).chunk(offset, width))

        place = call.filled * loop.block_size + offset
        stored = jax.tree.map(lambda whole, part: write_chunk(whole, place, part), stored, chunk)
        return outcome._replace(notes=None), stored

    start = (Applied(chain.state, chain.tally, jnp.uint32(0), chain.sound), call.events)
    outcome, events = in_chunks(loop.block_size, add_chunk, start, loop.block_length, loop.lockstep)

    block = _Blocks(call.begun, chain.clock, leg.span)
    return call._replace(
        chain=loop.after_leg(chain, leg, outcome),
        filled=call.filled + as_count(~chain.done),
        blocks=jax.tree.map(lambda whole, one: put(whole, call.filled, one), call.blocks, block),
        events=events,
    )


def _found(loop: ForwardLoop, call: _Filling, begun_before: int) -> Found:
    """The changes in the buffers of a call."""
    shape = (int(call.filled), loop.block_size_on_host)
    node, opinion, when = jax.tree.map(
        lambda values: np.asarray(values)[: np.prod(shape)].reshape(shape), call.events
    )
    block, place = np.nonzero(node != int(loop.size))
    begun, clock, span = jax.tree.map(lambda values: np.asarray(values)[block], call.blocks)

    start = clock.time.astype(float) + clock.residue
    if isinstance(loop, TemporalLoop):
        spots = jax.tree.map(lambda values: values[block, place], when)
        time = loop.timeline.laps_to(spots._replace(laps=start + spots.laps), clock.began)
    else:
        elapsed = when.cumsum(axis=1, dtype=float)
        time = start + span * (elapsed[block, place] / elapsed[block, -1])
    return Found(
        initial=np.asarray(call.initial)[: int(call.begun), : int(loop.size)].astype(np.int32),
        chain=begun.astype(np.int32) + np.int32(begun_before - 1),
        time=np.asarray(time),
        node=node[block, place].astype(np.int32),
        opinion=opinion[block, place].astype(np.int32),
    )
