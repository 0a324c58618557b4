"""Draws the events of the forward loop, a chunk at a time and without looking at the state.

Which arc fires next does not depend on the opinions, so the draws can be vectorised. Whatever does
depend on them is handled by thinning (Lewis and Shedler): events are drawn at the greatest rate
that they could have, and each carries a random word by which it may be declined when it is applied.

Copying and noise together form one Poisson process, of total rate

    (rate of all copies) * (largest adoption rate) + (noise) * N

with an allowance for null events. Each event is one of noise with that term's share of the rate.

Noise is written as copying too. The state holds one unchanging node for each opinion q, at index
N + 1 + q after the spare, and an event of noise copies one of these holders.

Every random word is fixed by the block's key, a stream and the event's place in the block. So an
event is the same whenever it is drawn, which lets the loop resume a block or replay it.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..._base.arrays import namespace
from ..._base.bits import Words, acceptance, below, uniform
from ..._base.checks import is_concrete
from ..._base.types import Values
from ..._process.options import Options
from ..._process.rules import QVoter
from ..draws.categorical import Categorical
from ..draws.tables import (
    COPIER_WORDS,
    ROW_WORDS,
    Capacity,
    Copiers,
    Sources,
    machine_floats,
    unsigned,
)
from ..xla.indexing import ONE, ZERO, take
from ..xla.kernels import both_words, unfused

# A chance is stored as a whole number out of this, so that certainty too fits in an unsigned word.
CERTAIN = 2.0**31

# The random streams of a block. Each gives two words for every event. The clock has 100 and 101.
ARC_STREAM = 0  # the copier; and its source, or else a rule's outcome or the opinion of noise
ALIAS_STREAM = 1  # the coin of the copier's alias table, and that of the source's
_MEMBER_STREAM = 2  # on an annealed network, the copier within its class, and the source
_NOISE_STREAM = 3  # whether the event is one of noise, and the node that it then strikes
_TOSS_STREAM = 4  # the toss for adoption or doubt; the second word is not used
_PANEL_STREAM = 5  # 5 to 7, for the largest of `_PANEL_SIZES`: a panel's sources after its first
NUM_STREAMS = 8

# The values of q for which drawing a q-voter's sources is faster than keeping tallies.
_PANEL_SIZES = range(1, 7)

# A divisor in place of an adoption rate of zero. It is a little above the least normal float32.
_TINY_RATE = 1e-37


class Events(NamedTuple):
    """A chunk of events in order of time. Each array has one entry for each event."""

    # The node that acts. It is the spare if the event is null.
    copier: Values
    # The nodes that it hears: one in plain copying, and q in a panel. With tallies there are none,
    # unless there is noise. Then there is one, which is a holder or else the spare.
    sources: tuple[Values, ...]
    # A random word for what depends on the state, or None if nothing does. With tallies it has 32
    # bits. Otherwise it lies in 1 to 2^31, so that `toss <= limit` has the chance limit / CERTAIN;
    # and it is 0 for noise, which is never declined.
    toss: Values | None
    # Where in `Sources.arcs` the first source was read, or None with tallies.
    entry: Values | None
    # The copier's row in the tables, which on a temporal network is a slot.
    row: Values | None = None


class Influences(eqx.Module):
    """The options of a process, as tables. Each is None when its option is not in use.

    Attributes:
        zealots: For each zealot, one more than its opinion. It is 0 for a free node.
        noise: The rate at which each node takes a random opinion.
        noise_opinions: The law of that opinion.
        adoption: At [own, other], the chance that a copy is accepted, out of `CERTAIN`.
        top_adoption_rate: The largest rate in the adoption matrix. Copies are drawn at this
            multiple of their rates, and the chances in `adoption` are relative to it.
        panel: How many sources an event draws. The copier follows them only if they all agree. It
            is 1 in plain copying, and 0 if a rule is applied by tallies instead.
        doubt: The chance that the copier changes although its panel disagrees, out of `CERTAIN`.
    """

    zealots: Values | None
    noise: Values | None
    noise_opinions: Categorical | None
    adoption: Values | None
    top_adoption_rate: Values | None
    panel: int = eqx.field(static=True)
    doubt: Values | None

    @classmethod
    def of(cls, options: Options, impartial: bool, lengths: Capacity) -> "Influences":
        """The tables of `options`. If `impartial`, all the arcs of a node have one rate."""
        panel, doubt = _panel_and_doubt(options, impartial)

        zealots = None
        if options.zealots is not None:
            zealots = lengths.by_node(unsigned(options.zealots + 1))

        noise = None
        noise_opinions = None
        if options.noise is not None:
            noise = machine_floats(options.noise)
            noise_opinions = Categorical.of(options.noise_shares)

        adoption = None
        top_adoption_rate = None
        if options.adoption is not None:
            top = options.adoption.max()
            top_adoption_rate = machine_floats(top)
            chances = options.adoption / namespace(top).maximum(top, _TINY_RATE)
            adoption = unsigned(chances * CERTAIN)

        return cls(zealots, noise, noise_opinions, adoption, top_adoption_rate, panel, doubt)


def _panel_and_doubt(options: Options, impartial: bool) -> tuple[int, Values | None]:
    """`Influences.panel` and `Influences.doubt`. Only a simple q-voter can do without tallies."""
    if options.response is None:
        return 1, None

    if options.synchronous:  # whose loop has no panels
        return 0, None

    # A subclass may have other probabilities, a traced q cannot set the number of draws, and an
    # event has only one coin for its sources' alias table.
    rule = options.response.rule
    if not (type(rule) is QVoter and is_concrete(rule) and impartial and rule.q in _PANEL_SIZES):
        return 0, None

    if rule.epsilon == 0:
        return int(rule.q), None
    if options.num_opinions == 2:  # a doubter then has only one opinion to turn to
        return int(rule.q), unsigned(rule.epsilon * CERTAIN)
    return 0, None


class Randomness:
    """The random words of one chunk of events, of which only those that are `due` may happen."""

    def __init__(self, key: Words, offset: Values, due: Array, lockstep: bool) -> None:
        self.key = key
        self._offset = offset
        self._due = due
        self._lockstep = lockstep
        self._drawn: dict[int, Words] = {}

    def words(self, stream: int) -> Words:
        """Two words for each event, drawn when the stream is first asked for and then kept.

        That first call must be outside any `unfused`, or a tracer of its branch would be kept.
        """
        if stream not in self._drawn:
            width = len(self._due)
            self._drawn[stream] = both_words(self.key, stream, self._offset, width, self._lockstep)
        return self._drawn[stream]

    def index_under(self, bound: Values, word: Values) -> Array:
        """A uniform index under `bound`, or the spare `bound` if it is rejected or is not due."""

        def draw() -> Array:
            index, accepted = below(word, bound)
            return jnp.where(accepted & self._due, index, bound)

        return unfused(self.key, draw)


class EventProcess(eqx.Module):
    """The Poisson process of all events: copies, noise and null events.

    The draws are cut into stages, each of which runs over the whole chunk before the next begins.
    Besides what `unfused` itself is for, that lets the cache misses of many events overlap.
    """

    sources: Sources
    copiers: Copiers
    influences: Influences
    lockstep: bool = eqx.field(static=True)

    @property
    def spare(self) -> Values:
        """The index of the spare node, which is also the number of nodes."""
        return self.sources.size

    def rates(self) -> tuple[Values, Values]:
        """The rate of copying events and that of noise events, null ones included.

        `below` rejects a few words so as to be exactly uniform. Those events are null, and dividing
        by its `acceptance` makes up for them.
        """
        influences = self.influences
        size = self.sources.size
        speed = 1 if influences.top_adoption_rate is None else influences.top_adoption_rate
        noise = 0 if influences.noise is None else influences.noise

        copying_rate = self.copiers.rate / acceptance(self.copiers.choices) * speed
        noise_rate = noise * size.astype(float) / acceptance(size)
        return copying_rate, noise_rate

    def draw(self, key: Words, offset: Values, due: Array) -> Events:
        """The events of the block with `key`, from `offset` on. Those not `due` are made null."""
        return self.draw_from(Randomness(key, offset, due, self.lockstep))

    def draw_from(self, random: Randomness) -> Events:
        """The events that some random words stand for."""
        influences = self.influences
        rows = self.sources.rows.reshape(-1, ROW_WORDS)

        copier, row = self._draw_copiers(random)
        row_arcs = unfused(random.key, lambda: take(rows, row))
        entries = [self._draw_entry(random, row_arcs, word) for word in self._panel_words(random)]
        sources = tuple(self._source_at(random, entry) for entry in entries)

        if sources:
            # Only an alias table can draw the spare, and a panel of several sources never uses
            # one. So it is enough to test the first source.
            degree = row_arcs[:, 1]
            found_nobody = (degree == 0) | (sources[0] == self.spare)
            copier = jnp.where(found_nobody, self.spare, copier)

        entry = entries[0] if entries else None
        events = Events(copier, sources, self._draw_tosses(random), entry, row)
        if influences.noise_opinions is not None:
            events = self._with_noise(random, events, influences.noise_opinions)
        if influences.zealots is not None:
            events = self._without_zealots(random, events, influences.zealots)
        return events

    def _draw_copiers(self, random: Randomness) -> tuple[Values, Values]:
        """The node that acts in each event, and its row in the tables."""
        table = self.copiers.table
        choices = self.copiers.choices
        drawn = random.index_under(choices, random.words(ARC_STREAM)[0])
        if table is None:
            return drawn, self.sources.row_of(drawn)

        coin = random.words(ALIAS_STREAM)[0]

        def follow_alias() -> Array:
            coin_bits = coin >> 1
            entry = COPIER_WORDS * drawn
            keeps = (coin_bits < take(table, entry)) | (drawn == choices)  # the spare has no alias
            return jnp.where(keeps, drawn, take(table, entry + ONE))

        row = unfused(random.key, follow_alias)
        if self.sources.members is None:
            return row, row
        return self.sources.member(row, random.words(_MEMBER_STREAM)[0]), row

    def _panel_words(self, random: Randomness) -> list[Values]:
        """One array of words for each source that an event draws. With tallies there are none."""
        words = [random.words(ARC_STREAM)[1]]
        for extra in range(self.influences.panel - 1):
            pair, half = divmod(extra, 2)
            words.append(random.words(_PANEL_STREAM + pair)[half])
        return words[: self.influences.panel]

    def _draw_entry(self, random: Randomness, row_arcs: Array, word: Values) -> Values:
        """Where `Sources.draw` would read, given each event's first arc and number of arcs."""

        def uniform_arc() -> Array:
            first_arc = row_arcs[:, 0]
            rank, _ = below(word, row_arcs[:, 1])
            return first_arc + rank

        arc = unfused(random.key, uniform_arc)
        if self.sources.impartial:
            return arc
        coin = random.words(ALIAS_STREAM)[1]
        return unfused(random.key, lambda: self.sources.entry_by_coin(arc, coin))

    def _source_at(self, random: Randomness, entry: Values) -> Values:
        source_row = take(self.sources.arcs, entry)
        if self.sources.members is None:
            return source_row
        return self.sources.member(source_row, random.words(_MEMBER_STREAM)[1])

    def _draw_tosses(self, random: Randomness) -> Values | None:
        """`Events.toss`, as it is before any noise."""
        influences = self.influences
        if influences.adoption is not None or influences.doubt is not None:
            return (random.words(_TOSS_STREAM)[0] >> 1) + ONE
        if influences.panel == 0:  # no source is drawn, so its word is free
            return random.words(ARC_STREAM)[1]
        return None

    def _with_noise(self, random: Randomness, events: Events, opinions: Categorical) -> Events:
        """`events`, with noise's share of them replaced by a uniform node copying a holder."""
        kind_word, node_word = random.words(_NOISE_STREAM)
        is_noise = uniform(kind_word) <= self._noise_chance()
        copier = jnp.where(is_noise, random.index_under(self.spare, node_word), events.copier)

        # An event of noise has no use for the word that chose a source, so it chooses the opinion.
        first_holder = self.spare + ONE
        holder = first_holder + opinions.draw(random.words(ARC_STREAM)[1])
        copied = events.sources or (self.spare,)
        sources = tuple(jnp.where(is_noise, holder, source) for source in copied)

        toss = None if events.toss is None else jnp.where(is_noise, ZERO, events.toss)
        return events._replace(copier=copier, sources=sources, toss=toss)

    def _noise_chance(self) -> Values:
        """The share of the events that are noise."""
        copying_rate, noise_rate = self.rates()
        return noise_rate / (copying_rate + noise_rate)

    def _without_zealots(self, random: Randomness, events: Events, zealots: Values) -> Events:
        """`events`, with those in which a zealot would act made null."""
        copier = unfused(random.key, lambda: events.copier)
        is_zealot = take(zealots, copier) > 0
        return events._replace(copier=jnp.where(is_zealot, self.spare, copier))
