"""The correlation time of the order.

It comes from blocking (Flyvbjerg and Petersen). The mean of a quantity over a time T has a variance
of about 2 τ / T times that of the quantity itself, if T is far beyond τ. All variances are taken
about the mean of all chains, so that chains which stay apart have an endless τ.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from .chain_means import ChainMeans
from .estimates import OverChains

# From a block this long, and one twice as long, an exponential decay gives τ to within 0.5%.
_LEAST_BLOCK = 4
_AMPLE_BLOCK = 100  # is right to 1% on its own, with half the noise
_SIGMAS = 4  # by which longer blocks must exceed τ to show a slower change


class _Blocks(NamedTuple):
    """The means of the order over blocks of one length."""

    time: float  # that a block lasts
    number: int  # in all the chains
    estimates: np.ndarray  # each chain's estimate of τ times the variance of the order


def _all_blocks(means: ChainMeans) -> list[_Blocks]:
    """From single segments up, each twice as long as the last. A lone chain stops at its halves."""
    deviations = means.by_segment - means.order.mean()
    found = []
    while deviations.size > 1:
        time = means.length / deviations.shape[1]
        variances = np.mean(deviations**2, axis=1) * deviations.size / (deviations.size - 1)
        found.append(_Blocks(time, deviations.size, time * variances / 2))
        if deviations.shape[1] == 1:
            break
        deviations = (deviations[:, ::2] + deviations[:, 1::2]) / 2
    return found


def correlation_time(means: ChainMeans) -> OverChains | None:
    """The integral of the order's autocorrelation, or None if the run is too short to show it."""
    spread = means.spread
    if np.count_nonzero(spread) < min(len(means), 2):
        return None

    blocks = _all_blocks(means)
    for place, (short, long) in enumerate(itertools.pairwise(blocks)):
        # Blocks give too little, by a term in 1 / T. It cancels between two lengths.
        extrapolated = 2 * long.estimates - short.estimates
        time = OverChains.by_jackknife(np.divide, extrapolated, spread)
        is_level = all(_agrees(longer, extrapolated.mean()) for longer in blocks[place + 2 :])
        if not is_level or short.time < _LEAST_BLOCK * time.value:
            continue
        if short.time >= _AMPLE_BLOCK * time.value:
            time = OverChains.by_jackknife(np.divide, short.estimates, spread)
        return _between_samples(means, time)
    return None


def least_correlation_time(means: ChainMeans) -> float:
    """What the longest blocks give, which falls short of the true time."""
    if not means.spread.any():
        return 0.0
    return float(_all_blocks(means)[-1].estimates.mean() / means.spread.mean())


def _agrees(blocks: _Blocks, expected: float) -> bool:
    relative_error = math.sqrt(2 / blocks.number)
    return bool(blocks.estimates.mean() <= expected * (1 + _SIGMAS * relative_error))


def _between_samples(means: ChainMeans, time: OverChains) -> OverChains:
    """The `time` of the samples, as that of the process in continuous time.

    Counting events in place of time shortens it by half an event. Summing over samples in place of
    an integral lengthens it by an amount that is known only roughly, and so joins the error.
    """
    of_independent_samples = means.every / 2
    value = max(time.value, of_independent_samples) + means.event_time / 2
    excess = means.every**2 / (12 * value)
    if value >= means.every:
        return dataclasses.replace(time, value=value, stderr=math.hypot(time.stderr, excess))
    doubt = "an upper bound, since it is under the time between samples"
    return dataclasses.replace(time, value=value, stderr=value / 2, doubt=doubt)
