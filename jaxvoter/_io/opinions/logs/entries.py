"""What a log holds, in the order of its rows; and what its two kinds of table have in common."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...text.cells import is_number, parse_numbers
from ...text.dates import has_zone
from ...text.table import Table
from ..consensus_times import TRUTH
from ..surveys.answers import Opinion, listed
from ..surveys.times import read_times


class Entries(NamedTuple):
    """Each says that a node held an opinion from some time on."""

    run: np.ndarray  # counted from 0
    time: np.ndarray
    node: np.ndarray  # by number
    opinion: np.ndarray  # a place in `codes`
    codes: tuple[Opinion, ...]  # the user's own for each opinion

    def only(self, is_kept: np.ndarray) -> "Entries":
        by_entry = (self.run, self.time, self.node, self.opinion)
        run, time, node, opinion = (values[is_kept] for values in by_entry)
        return Entries(run, time, node, opinion, self.codes)


class Window(NamedTuple):
    """The caller's times for the beginning and the end of a log, written as its own are."""

    since: float | str | None = None
    until: float | str | None = None


class Times(NamedTuple):
    """The times of a table and of the caller's `Window`, on one scale."""

    of_rows: np.ndarray
    since: float | None
    until: float | None
    are_dates: bool  # if so they count from the earliest row, and 0 means nothing of its own


class LogTable(NamedTuple):
    """What a table of either kind holds."""

    entries: Entries
    times: Times
    added: list[Hashable]  # the labels of the strangers that follow the network's nodes


def seeded_opinions(codes: tuple[Opinion, ...], are_listed: bool) -> tuple[Opinion, ...]:
    """What the nodes that are no seeds hold, and what the seeds hold.

    Those are the first two of `codes`. Words that the caller has not listed are in alphabetical
    order, which says nothing unless they are the like of no and yes.
    """
    truths = [TRUTH.get(str(code).casefold()) for code in codes]
    if not are_listed and isinstance(codes[0], str) and truths != [False, True]:
        raise ValueError(
            f"it is not clear which of {listed(codes):.200} the initial state means by 0 and 1. "
            "List the opinions in that order, with opinions= (--opinions)."
        )
    return codes[:2]


def with_both_of_two(
    numbers: np.ndarray, codes: tuple[Opinion, ...]
) -> tuple[np.ndarray, tuple[Opinion, ...]]:
    """The numbers and the codes of the opinions, where 0 or 1 alone implies the other."""
    if len(codes) > 1:
        return numbers, codes
    (only,) = codes or (0,)
    if only not in (0, 1):
        raise ValueError(
            f"the only opinion in it is {only!r}. List all of them in opinions= (--opinions)."
        )
    both: tuple[Opinion, ...] = (False, True) if isinstance(only, bool) else (0, 1)
    return numbers + int(only), both


def times_of_rows(
    table: Table, column: int, window: Window, dates: str | None, notes: list[str]
) -> Times:
    codes, first_row, text_of_row = np.unique(
        table.column(column), return_index=True, return_inverse=True
    )
    texts = table.texts_of(codes)
    lines = table.lines[first_row].tolist()
    times = read_times(table, texts, lines, dates, notes, in_header=False, in_any_order=True)
    are_dates = not _are_plain_numbers(texts, times)

    def on_their_scale(name: str, given: float | str | None) -> float | None:
        if given is None:
            return None
        text = str(given).strip()
        if not are_dates:
            return float(parse_numbers([text], lambda _: name)[0])

        # Dates count from the earliest, so it is read among them.
        try:
            both = read_times(table, [*texts, text], [*lines, 0], dates, [], in_header=False)
        except ValueError:
            raise ValueError(
                f"{name}={given!r:.40} is not a time like {texts[0]!r:.40}. Write it as the table "
                "does."
            ) from None
        return float(both[-1] - both[0] + times[0])

    since = on_their_scale("since", window.since)
    return Times(times[text_of_row], since, on_their_scale("until", window.until), are_dates)


def refuse_mixed_zones(table: Table, column: int, window: Window) -> None:
    """A guess at the missing zones would shift some changes, or the end, by hours."""
    ends = [str(end).strip() for end in window if end is not None]
    texts = [*table.texts_of(np.unique(table.column(column))), *ends]
    example = {has_zone(text): text for text in texts}
    if len(example) > 1:
        raise ValueError(
            f"{example[True]!r:.40} has a time zone, but {example[False]!r:.40} has none. Write "
            "one in all of its times, and in since and until, or in none."
        )


def _are_plain_numbers(texts: Sequence[str], times: np.ndarray) -> bool:
    """A date may be written as a number too, but the earliest one is then read as 0."""
    earliest = texts[int(times.argmin())]
    is_written_as_zero = not earliest.strip("+-0.,eE")
    return is_number(earliest) and (times.min() != 0 or is_written_as_zero)
