"""The times of the surveys in a DataFrame, from its own labels or from `save_at`."""

import datetime
import numbers
from collections.abc import Hashable, Sequence

import numpy as np

from ..._io.opinions.surveys.times import read_times, stem
from ..._io.text.table import Table

_DAY = datetime.timedelta(days=1)


def own_times(labels: Sequence[Hashable], *, in_header: bool) -> np.ndarray | None:
    """The time that each label stands for, or None if that is not certain. Dates count in days."""
    import pandas

    if not len(labels) or any(label is pandas.NaT for label in labels):
        return None
    if all(isinstance(label, numbers.Real) for label in labels):
        times = np.array(labels, float)
        return times if np.isfinite(times).all() else None
    if all(isinstance(label, datetime.date | np.datetime64) for label in labels):
        dates = pandas.to_datetime(list(labels))
        return np.asarray((dates - dates.min()) / _DAY, float)
    if all(isinstance(label, datetime.timedelta) for label in labels):
        return np.array([label / _DAY for label in labels])  # type: ignore[operator]

    # Any other labels are read as those of a file are, such as "wave2" or "2020-01-31".
    texts = [str(label) for label in labels]
    no_file = Table(iter(()), [], None)
    try:
        return read_times(no_file, texts, [0] * len(texts), None, [], in_header=in_header)
    except ValueError:
        return None


def families(labels: Sequence[Hashable]) -> list[list[int]]:
    """The groups of two or more places whose labels differ only in a time, as wave1 and wave2."""
    places_by_stem: dict[str | None, list[int]] = {}
    for place, label in enumerate(labels):
        places_by_stem.setdefault(stem(str(label)), []).append(place)
    places_by_stem.pop(None, None)
    return [places for places in places_by_stem.values() if len(places) > 1]


def order_surveys(
    labels: Sequence[Hashable], times: np.ndarray | None, save_at: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The number of each label's survey, and the time of each survey.

    Args:
        labels: The different labels of the surveys. Without `times` they must be in order.
        times: The time that each label stands for, if that is known.
        save_at: The caller's times for the surveys, from the first to the last.
    """
    if times is None:
        survey = np.arange(len(labels))
        in_order = None
    else:
        in_order, survey = np.unique(times, return_inverse=True)

    if save_at is None:
        if in_order is None:
            raise ValueError(
                f"its surveys have labels such as {labels[0]!r:.40}, which do not give their "
                "times for certain. Give the times in save_at."
            )
        return survey, in_order

    num_surveys = survey.max() + 1
    if num_surveys != len(save_at):
        shown = ", ".join(map(str, labels))
        raise ValueError(
            f"it has {num_surveys:,} surveys ({shown:.200}), but save_at has {len(save_at):,} "
            "times. Give one time for each survey, and leave out any other columns."
        )
    return survey, save_at
