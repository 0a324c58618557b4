"""Judges whether chains have forgotten their starts, and have run long enough to show it."""

import itertools
import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .chain_means import DISORDERED, ChainMeans
from .correlation import correlation_time
from .estimates import OverChains

Verdict: TypeAlias = Literal["steady", "unmet", "too short", "absorbed"]

# These are in correlation times, and are rules of thumb. With less, a run is too short.
LEAST_LENGTH = 20
LEAST_BURN_IN = 5
# Chains that differ, though each has run for this many of its own, are taken to stay apart.
_LENGTH_WHEN_STUCK = 1000

# The chances that a test finds a gap between the starts where there is none.
_CERTAIN = 3e-4  # which is enough for a verdict
SUSPICIOUS = 0.02  # which is enough to make a longer run
_ROUNDING = 1e-6  # of a mean in float32, which is no gap
# If the variance of the order rests on a smaller share of the chains, it comes from rare events.
_LEAST_SUPPORT = 1 / 3
# Nodes are many, and their counts too coarse for the test, so it heeds only a gap of this size.
_LEAST_GAP_AT_A_NODE = 0.1


class Judgement(NamedTuple):
    """A verdict, and for any but "steady" its reason in a few words."""

    verdict: Verdict
    reason: str | None = None


def judge(means: ChainMeans) -> Judgement:
    if means.frozen.any():
        reason = f"{means.frozen.sum():,} of {len(means):,} chains were absorbed"
        return Judgement("absorbed", reason)
    if means.has_nodes_out_of_reach and np.any(means.start != means.start.max()):
        return Judgement("unmet", "some nodes never forget their start")

    shortfall = _shortfall(means)
    # A run that has failed anyway needs less evidence, since this only decides what to call it.
    if starts_are_apart(means, SUSPICIOUS if shortfall else _CERTAIN):
        return Judgement("unmet", "the starts have not met")
    if shortfall and is_stuck(means):
        return Judgement("unmet", "the chains stay apart")
    return Judgement("too short", shortfall) if shortfall else Judgement("steady")


def _shortfall(means: ChainMeans) -> str | None:
    """In what way the run is too short, if it is."""
    if not means.spread.any():
        return "the order never changed"
    if len(means) < 2 or rests_on_few(means):
        return "the order's variance rests on a few chains"
    time = correlation_time(means)
    if time is None or means.length < LEAST_LENGTH * time.value:
        return f"the length is under {LEAST_LENGTH} correlation times"
    if means.burn_in < LEAST_BURN_IN * time.value:
        return f"the burn-in is under {LEAST_BURN_IN} correlation times"
    return None


def starts_are_apart(means: ChainMeans, false_alarms: float) -> bool:
    """Whether the averages show how a chain began.

    The phases of a symmetric process all have one order, so it does not matter to that which of
    them a chain is in. In any other process, the chains must forget their first opinions too.
    """
    values = np.column_stack([means.order, means.variance, means.active_links])
    if depends_on_start(means, values, false_alarms / 2):
        return True
    if _ranks_depend_on_start(means, values, false_alarms / 2):
        return True
    return not means.is_symmetric and opinions_recall_start(means)


def rests_on_few(means: ChainMeans) -> bool:
    """Whether a few chains have most of the variance of the order, or none has any."""
    spread = means.spread
    return bool(spread.sum() ** 2 <= _LEAST_SUPPORT * len(means) * np.sum(spread**2))


def _pairs_of_starts(means: ChainMeans) -> list[tuple[np.ndarray, np.ndarray]]:
    """The sets of chains to compare, each of which has at least two."""
    ordered = means.start != DISORDERED
    groups = [chosen for chosen in means.groups().values() if chosen.sum() > 1]
    pairs = list(itertools.combinations(groups, 2))
    if 1 < ordered.sum() < len(means) - 1:  # with many opinions, each may have just one chain
        pairs.append((ordered, ~ordered))
    return pairs


def _ranks_depend_on_start(means: ChainMeans, values: np.ndarray, false_alarms: float) -> bool:
    """Whether the ranks of any entry of `values` [chain, entry] differ between two starts.

    Chains that are still on their way scatter widely, which hides them from a test of the means.
    """
    pairs = _pairs_of_starts(means)
    chances = [_rank_test(entry[one], entry[other]) for one, other in pairs for entry in values.T]
    return any(chance * len(chances) < false_alarms for chance in chances)


def _rank_test(first: np.ndarray, second: np.ndarray) -> float:
    """Mann and Whitney's p-value, in which values that differ only by rounding are ties.

    It is written out here since `scipy.stats` is slow to import.
    """
    from scipy.special import ndtr

    second = np.sort(second)
    margin = _ROUNDING * np.abs(first)
    wins = np.searchsorted(second, first - margin).sum()
    losses = (len(second) - np.searchsorted(second, first + margin, "right")).sum()
    contests = len(first) * len(second)
    chains = len(first) + len(second)
    if max(wins, losses) == contests:  # where the normal approximation is far too cautious
        return 2 / math.comb(chains, len(first))
    return 2 * ndtr(-abs(wins - losses) / math.sqrt(contests * (chains + 1) / 3))


def depends_on_start(
    means: ChainMeans, values: np.ndarray, false_alarms: float = _CERTAIN, least_gap: float = 0
) -> bool:
    """Whether any entry of `values` [chain, ...] differs between two starts, by Welch's test."""
    from scipy.special import stdtr

    pairs = _pairs_of_starts(means)
    level = false_alarms / max(len(pairs) * values[0].size, 1)
    for pair in pairs:
        one, other = (OverChains.of_chains(values[chosen]) for chosen in pair)
        gap = np.abs(one.value - other.value)
        variance = one.stderr**2 + other.stderr**2
        # Satterthwaite's degrees of freedom are the squared variance over this.
        doubt = one.stderr**4 / (one.chains - 1) + other.stderr**4 / (other.chains - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = 2 * stdtr(variance**2 / doubt, -gap / np.sqrt(variance))
        is_sure = (variance == 0) | (chance < level)
        if np.any(is_sure & (gap > least_gap + _ROUNDING * np.abs(one.value))):
            return True
    return False


def opinions_recall_start(means: ChainMeans) -> bool:
    """Whether it depends on the start who holds which opinion, as it does in an ordered phase."""
    shares = means.shares
    if depends_on_start(means, shares):
        return True

    # The variances of all the shares add up to this, by the definition of the order.
    even = 1 / means.opinions
    total = (1 - even) * means.second_moment.mean() - np.sum((shares.mean(axis=0) - even) ** 2)
    if shares.var(axis=0).sum() > 2 / LEAST_LENGTH * total + _ROUNDING:
        return True
    by_opinion = map(means.node_shares, range(1, means.opinions))
    return any(
        depends_on_start(means, values, least_gap=_LEAST_GAP_AT_A_NODE) for values in by_opinion
    )


def is_stuck(means: ChainMeans) -> bool:
    """Whether the chains differ, while each alone has long been steady."""
    if not means.spread.any():
        return False
    is_apart = means.has_nodes_out_of_reach or starts_are_apart(means, _CERTAIN)
    if not is_apart and correlation_time(means) is not None:
        return False
    segments = means.by_segment.shape[1]
    among_segments = means.by_segment.var(axis=1).mean()
    # That is, the time from blocks of one segment, about each chain's own mean, is short enough.
    return bool(_LENGTH_WHEN_STUCK * among_segments <= 2 * segments * means.variance.mean())
