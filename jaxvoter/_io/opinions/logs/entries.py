"""What a log holds, in the order of its rows; and what its two kinds of table have in common."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...text.cells import is_number, parse_numbers
from ...text.table import Table
from ..surveys.answers import Opinion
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


class LogTable(NamedTuple):
    """What a table of either kind holds."""

    entries: Entries
    until: float | None  # the caller's end of the log, in the unit of the entries
    added: list[Hashable]  # the labels of the strangers that follow the network's nodes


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
    table: Table, column: int, until: float | str | None, dates: str | None, notes: list[str]
) -> tuple[np.ndarray, float | None]:
    """The time in each row, and `until` in the same unit. Dates count from the earliest."""
    codes, first_row, text_of_row = np.unique(
        table.column(column), return_index=True, return_inverse=True
    )
    texts = table.texts_of(codes)
    lines = table.lines[first_row].tolist()
    times = read_times(table, texts, lines, dates, notes, in_header=False, in_any_order=True)
    if until is None:
        return times[text_of_row], None
    return times[text_of_row], _on_the_same_scale(until, table, texts, times, dates)


def _on_the_same_scale(
    until: float | str, table: Table, texts: Sequence[str], times: np.ndarray, dates: str | None
) -> float:
    text = str(until).strip()
    if _are_plain_numbers(texts, times):
        (value,) = parse_numbers([text], lambda _: "until")
        return float(value)

    # Dates count from the earliest, so it is read among them.
    lines = [0] * (len(texts) + 1)
    try:
        both = read_times(table, [*texts, text], lines, dates, [], in_header=False)
    except ValueError:
        raise ValueError(
            f"until={until!r:.40} is not a time like {texts[0]!r:.40}. Write it as the table does."
        ) from None
    return float(both[-1] - both[0] + times[0])


def _are_plain_numbers(texts: Sequence[str], times: np.ndarray) -> bool:
    """A date may be written as a number too, but the earliest one is then read as 0."""
    earliest = texts[int(times.argmin())]
    is_written_as_zero = not earliest.strip("+-0.,eE")
    return is_number(earliest) and (times.min() != 0 or is_written_as_zero)
