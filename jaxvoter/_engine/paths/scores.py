"""Adds up the score of a chain: the gradient of the log-likelihood of its path.

Every change comes through a channel, such as one arc or the noise towards one opinion. Its rate is
a product of factors, and the score in the log of one factor is

    (the changes that came through it) - (the integral over time of its rate of change).

So the loop need only keep a sum for each entry of each factor. An event adds 1 to its entries if it
changed an opinion. A probe (see `probes.py`) takes away its chance of having done so, times the
number of events that its stretch of time would hold on average. An event or a probe that cannot
change anything adds nothing, and so adds no variance either.

    factor      its entries
    copying     the rate of each arc; or of each node, if its arcs are alike or a rule applies
    adoption    the matrix, flattened
    noise       the rate towards each opinion
    table       the chances of change of a rule that is tabulated

A rule that is not tabulated has no entries, and is differentiated at each event instead. That gives
the score in its own numbers, as "rule", and in the log of each arc's share of its copier's rate, as
"shares".
"""

from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..._base.bits import below
from ..._base.traced import Leaves, leaves_at, with_leaves
from ..._base.types import Flag, Values
from ..draws.tables import ROW_WORDS
from ..forward.chain import ForwardChain, Leg
from ..forward.copying import opinion_after
from ..forward.events import CERTAIN, Events
from ..forward.forward import ForwardLoop
from ..forward.notes import Moment
from ..forward.tallies import Applied, Evaluated, Tabulated
from ..xla.control import added_at, in_shared_chunks
from ..xla.indexing import ONE, ZERO, as_count, chunk_indices, get, take
from ..xla.kernels import as_one_kernel, can_be_native
from .probes import SPARE_STREAM, EvenWords, probe_starts

Scores: TypeAlias = dict[str, PyTree[Array]]  # by factor; only those that are wanted are there


class ArcTables(eqx.Module):
    """What the scores of single arcs need, beyond the loop's own tables.

    Attributes:
        numbers: In plain copying at unequal rates, the arc that each entry of `Sources.arcs` is.
        shares: Under a rule that is not tabulated, each arc's share of its copier's rate.
    """

    numbers: Values | None = None
    shares: Values | None = None


class _Seen(NamedTuple):
    """What an event or a probe found. A field is None unless its kind of loop needs it."""

    old: Array  # the opinion of its node
    new: Array | None = None  # the opinion that it would leave; a probe of a tally draws none
    row: Array | None = None  # its entry in the table of a rule
    shares: Array | None = None  # of the opinions that its node heard
    spoken: Array | None = None  # the opinion of the source of its `_Cases.arc`


class _Cases(NamedTuple):
    """A chunk of events, or one of probes."""

    events: Events
    arc: Array | None  # one of its node's arcs, chosen uniformly, if "shares" are wanted
    weight: Values | None  # of each probe; None for events


class _Scoring(NamedTuple):
    """The state of a step between two chunks."""

    outcome: Applied
    scores: Scores


def scored_step(
    loop: ForwardLoop,
    tables: ArcTables,
    chain: ForwardChain,
    scores: Scores,
    since: Values,
    live: Flag,
) -> tuple[ForwardChain, Scores]:
    """`loop.step`, adding to the `scores`. The chain's last pause was at the time `since`."""
    leg = loop.next_leg(chain, live)
    probes_stop, weight = _probes_of(loop, chain, leg, since)
    starts = probe_starts(leg.key)
    process = loop.event_process

    # A loop that calls the rule is not a native kernel as a whole. XLA would make one of its scalar
    # loop, but not once that has grown by taking notes. So we make it. The state is copied into and
    # out of that kernel, so a long state goes in once for the whole block.
    has_own_kernel = _calls_a_plain_rule(loop) and not loop.lockstep

    def score_chunk(offset: Values, width: int, before: _Scoring) -> _Scoring:
        place = chunk_indices(offset, width)
        is_probed = (place >= leg.first) & (place < probes_stop)
        even = EvenWords(leg.key, starts, offset, is_probed, loop.lockstep)
        events = process.draw(leg.key, offset, due=is_probed & (place < leg.stop))
        probes = process.draw_from(even)

        # An event and its probe are of unrelated nodes, so one word can pick an arc for both.
        word, _ = even.words(SPARE_STREAM)
        real = _Cases(events, _any_arc(loop, events, word, scores), weight=None)
        probed = _Cases(probes, _any_arc(loop, probes, word, scores), weight)

        if has_own_kernel:
            outcome = as_one_kernel(_applied, loop, before.outcome, real, probed)
        else:
            outcome = _applied(loop, before.outcome, real, probed)
        after = before.scores
        for cases, seen in zip((real, probed), outcome.notes):
            after = _added(loop, tables, after, cases, seen)
        return _Scoring(outcome._replace(notes=None), after)

    start = _Scoring(Applied(chain.state, chain.tally, jnp.uint32(0), chain.sound), scores)
    if has_own_kernel and loop.capacity > loop.block_length:
        end = score_chunk(jnp.uint32(0), loop.block_length, start)
    else:
        end = in_shared_chunks(probes_stop, score_chunk, start, loop.lockstep, leg.first)
    return loop.after_leg(chain, leg, end.outcome), end.scores


def _calls_a_plain_rule(loop: ForwardLoop) -> bool:
    return isinstance(loop.tally, Evaluated) and can_be_native(loop.tally.response.probabilities)


def _applied(loop: ForwardLoop, before: Applied, real: _Cases, probed: _Cases) -> Applied:
    """Applies the `real` events. The notes are what they saw, and what the probes saw."""

    def look(moment: Moment) -> tuple[_Seen, _Seen]:
        return _seen(loop, real, moment), _seen(loop, probed, moment)

    return loop.apply_events(before, real.events, track=False, look=look)


def _probes_of(
    loop: ForwardLoop, chain: ForwardChain, leg: Leg, since: Values
) -> tuple[Array, Values]:
    """The place at which the probes of a leg stop, and the weight of each.

    The events cut the leg into waits, and each wait gets a probe. Given their number, they are all
    as long on average. A leg that pauses has one wait more, after its last event.
    """
    stop = leg.stop + as_count(leg.pauses)
    begin = jnp.maximum(chain.clock.until(since), 0)
    end = jnp.minimum(chain.clock.until(get(loop.checkpoints, chain.reached)), leg.span)
    mean_wait = (end - begin) / (stop - leg.first).astype(float)
    return stop, sum(loop.event_process.rates()) * mean_wait


def _any_arc(loop: ForwardLoop, events: Events, word: Values, scores: Scores) -> Array | None:
    if "shares" not in scores:
        return None
    first_arc, degree = take(loop.sources.rows.reshape(-1, ROW_WORDS), events.copier).T
    rank, _ = below(word, degree)
    return first_arc + rank


def _seen(loop: ForwardLoop, cases: _Cases, moment: Moment) -> _Seen:
    """What the case at `moment.place` finds. This runs within the scalar loop."""
    node = get(cases.events.copier, moment.place)
    old = get(moment.state, node)
    new = moment.new if cases.weight is None else None

    if moment.tally is None:
        if new is None:
            new = opinion_after(moment.state, cases.events, moment.place, node, loop.influences)
        return _Seen(old, new)

    assert loop.tally is not None
    heard = loop.tally.heard(node, moment.state, moment.tally)
    if isinstance(loop.tally, Tabulated):
        return _Seen(old, new, row=loop.tally.entry(node, old.astype(jnp.uint32), heard))

    assert isinstance(loop.tally, Evaluated)
    spoken = None
    if cases.arc is not None:
        spoken = get(moment.state, get(loop.sources.arcs, get(cases.arc, moment.place)))
    return _Seen(old, new, shares=loop.tally.shares(node, heard), spoken=spoken)


def _added(
    loop: ForwardLoop, tables: ArcTables, scores: Scores, cases: _Cases, seen: _Seen
) -> Scores:
    """`scores`, with what one chunk of cases adds to each factor."""
    scores = dict(scores)
    events = cases.events
    old = seen.old.astype(jnp.uint32)

    def add(factor: str, entries: Values, amounts: Values) -> None:
        if factor in scores:
            # The entry of a case that adds nothing may be anything at all.
            entries = jnp.minimum(entries, len(scores[factor]) - 1)
            scores[factor] = added_at(scores[factor], entries, amounts, loop.lockstep)

    acts = events.copier != loop.size
    if loop.influences.noise is not None:
        is_noise = events.sources[0] > loop.size
        offered = events.sources[0] - loop.size - ONE
        add("noise", offered, _signed(cases, acts & is_noise & (offered != old)))
        acts &= ~is_noise

    if isinstance(loop.tally, Evaluated):
        amounts, slopes = _through_the_rule(loop.tally, scores, cases, seen, acts)
        if "rule" in scores:
            scores["rule"] = jax.tree.map(jnp.add, scores["rule"], slopes.numbers)
        if cases.arc is not None and tables.shares is not None:
            # Any one arc stands in for all those of its node.
            degree = take(loop.tally.degrees, events.copier).astype(float)
            add("shares", cases.arc, degree * take(tables.shares, cases.arc) * slopes.spoken)
    elif seen.new is not None:
        amounts = _signed(cases, acts & (seen.new != seen.old))
    else:
        assert isinstance(loop.tally, Tabulated) and seen.row is not None
        chance = take(loop.tally.limits, seen.row).astype(float) / CERTAIN
        amounts = _signed(cases, acts) * chance

    if tables.numbers is None or events.entry is None:
        add("copying", events.copier, amounts)
    else:
        add("copying", take(tables.numbers, events.entry), amounts)
    if seen.row is not None:
        add("table", seen.row, amounts)
    if loop.influences.adoption is not None and seen.new is not None:
        add("adoption", old * len(loop.influences.adoption) + seen.new.astype(jnp.uint32), amounts)
    return scores


def _signed(cases: _Cases, changes: Values) -> Array:
    """1 for each event that `changes` an opinion, or minus its weight for each such probe."""
    return jnp.where(changes, 1.0 if cases.weight is None else -cases.weight, 0.0)


class _Slopes(NamedTuple):
    """The score of a chunk of cases, in what a rule is given."""

    numbers: Leaves  # in the wanted leaves of the `Response`, summed over the cases
    spoken: Array  # for each case, in the share of the opinion `_Seen.spoken`


def _through_the_rule(
    tally: Evaluated, scores: Scores, cases: _Cases, seen: _Seen, acts: Values
) -> tuple[Array, _Slopes]:
    """What each case adds to the score of its node's rate, and the slopes of the rule's chances."""
    assert seen.shares is not None
    opinions = jnp.arange(tally.columns, dtype=jnp.uint32)[None]
    acts &= take(tally.totals, cases.events.copier) > 0

    # The other cases are shown a node and shares for which the rule is sure to be defined.
    first_to_hear = jnp.argmax(tally.totals > 0).astype(jnp.uint32)
    nodes = jnp.where(acts, cases.events.copier, first_to_hear)
    own = jnp.where(acts, seen.old.astype(jnp.uint32), ZERO)
    shares = jnp.where(acts[:, None], seen.shares, 1 / tally.columns)

    moving = leaves_at(tally.response, scores.get("rule", {}))

    def chances_of(moving: Leaves, shares: Array) -> Values:
        return with_leaves(tally.response, moving)(nodes, own, shares, take(tally.degrees, nodes))

    # The score of an event is that of the log of one chance, and of a probe that of several.
    chances, pull_back = jax.vjp(chances_of, moving, shares)
    weights = _signed(cases, acts[:, None] & (opinions != own[:, None]))
    if seen.new is not None:
        was_taken = (opinions == seen.new.astype(jnp.uint32)[:, None]) & (chances > 0)
        weights = jnp.where(was_taken, weights / chances, 0)
    in_numbers, in_shares = pull_back(weights)

    in_spoken = jnp.zeros(len(nodes))
    if seen.spoken is not None:
        is_spoken = (opinions == seen.spoken.astype(jnp.uint32)[:, None]) & (shares > 0)
        # The shares add up to 1, so their mean slope has no effect but to add variance.
        mean_slope = jnp.where(shares > 0, shares * in_shares, 0).sum(axis=1, keepdims=True)
        in_spoken = jnp.where(is_spoken, in_shares - mean_slope, 0).sum(axis=1)
    return (weights * chances).sum(axis=1), _Slopes(in_numbers, in_spoken)
