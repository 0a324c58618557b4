"""Numbers the opinions of several observations alike, since one process serves them all.

Noise draws from all the opinions on every network. So if "yes" in one observation and 1 in another
were taken for two opinions, the noise would seem to be absent, and no test would show it.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence, Sized
from typing import NamedTuple, TypeAlias

from ..._base.checks import warn
from ..._network.network import Network
from ..shared.arguments import Arguments

Codes: TypeAlias = tuple[Hashable, ...]

_REMEDY = "recode them alike, and list all the opinions in each with opinions= (--opinions)"


class Coding(NamedTuple):
    opinions: Codes  # those of the whole fit
    numbers: list[list[int]]  # for each observation, the place among those of each of its own


def common_coding(listed: Sequence[Codes], given: Arguments, kind: str) -> Coding:
    """The coding, from the opinions that each observation has. `kind` names them in errors."""
    matched = _matched(_spelt_alike(listed))
    opinions = _with_unseen_opinions(_union(matched), given, kind)
    return Coding(opinions, [list(map(opinions.index, codes)) for codes in matched])


def numbered_zealots(
    nets: Sequence[Network], opinions: Codes, zealots: Mapping[Hashable, Hashable], kind: str
) -> dict[Hashable, int]:
    """The number of each zealot's opinion, once all of them are known to be on some network."""
    labels = {label for net in nets for label in net.labels} if zealots else set()
    for label, opinion in zealots.items():
        if label not in labels:
            nets[0].index([label])  # which raises an error with a hint
        if opinion not in opinions:
            raise ValueError(
                f"Zealot {label!r} is given the opinion {opinion!r}, but the {kind}' opinions are "
                f"{list(opinions)!r:.200}."
            )
    return {label: opinions.index(code) for label, code in zealots.items()}


def _spelt_alike(listed: Sequence[Codes]) -> Sequence[Codes]:
    """Words that differ only in case get their first spelling, unless some are kept apart."""

    def folded(code: Hashable) -> Hashable:
        return code.casefold() if isinstance(code, str) else code

    if any(len(set(map(folded, codes))) < len(codes) for codes in listed):
        return listed  # they may be two alleles

    spellings: dict[Hashable, str] = {}
    for code in itertools.chain(*listed):
        if isinstance(code, str):
            spellings.setdefault(folded(code), code)
    return [tuple(spellings.get(folded(code), code) for code in codes) for codes in listed]


def _matched(listed: Sequence[Codes]) -> Sequence[Codes]:
    """If the observations differ only in their codes, they all get those of the first."""
    distinct = list(dict.fromkeys(listed))
    pairs = list(itertools.combinations(distinct, 2))
    if not pairs or not all(_is_recoding(one, other) for one, other in pairs):
        return listed

    warn(
        f"The observations code their opinions in different ways, which were matched in this "
        f"order: {' = '.join(map(repr, distinct)):.200}. If that is wrong, {_REMEDY}."
    )
    return [listed[0]] * len(listed)


def _is_recoding(one: Codes, other: Codes) -> bool:
    """Whether as many opinions have wholly other words, or count from 1 in place of 0."""
    size = len(one)
    if size < 2 or len(other) != size:
        return False
    if any(isinstance(code, str) for code in (*one, *other)):
        return set(one).isdisjoint(other)
    return {one, other} == {tuple(range(size)), tuple(range(1, size + 1))}


def _union(listed: Sequence[Codes]) -> Codes:
    """All the opinions, in the order of an observation that has them all if there is one."""
    union = list(dict.fromkeys(itertools.chain(*listed)))
    longest = max(listed, key=len)
    if len(longest) == len(union):
        return longest

    distinct = f"{list(dict.fromkeys(listed))!r:.200}"
    if len({isinstance(code, str) for code in union}) > 1:
        raise ValueError(
            f"Some observations have words and some numbers: {distinct}. So {_REMEDY}."
        )
    warn(
        f"The observations have different opinions, {distinct}, which were taken as {len(union)} "
        f"in all. If that is wrong, {_REMEDY}."
    )
    return tuple(sorted(union))  # type: ignore[type-var]


def _has_entries(value: object) -> bool:
    """Whether it is a list or an array, which may be traced, and not a single number."""
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


def _with_unseen_opinions(opinions: Codes, given: Arguments, kind: str) -> Codes:
    """An option with an entry for each opinion may cover some that nobody gave."""
    for name in ("adoption", "noise_shares"):
        value = getattr(given, name)
        if value is None or isinstance(value, str) or not _has_entries(value):
            continue
        # Beside the codes 1 and 2, a third entry could stand for 0 as well as for 3.
        count_from_zero = 0 in opinions and set(opinions) <= set(range(len(value)))
        if len(value) > len(opinions) and count_from_zero:
            opinions = tuple(range(len(value)))
        elif len(value) != len(opinions):
            raise ValueError(
                f"{name} covers {len(value)} opinions, but the {kind} have {len(opinions)}: "
                f"{list(opinions)!r:.200}. Give an entry for each, in that order, or list all the "
                "opinions with Observation(..., opinions=)."
            )
    return opinions
