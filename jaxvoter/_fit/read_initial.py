"""Matches the initial state that a caller gives with the opinions of a log that was read."""

import numpy as np

from .._io.opinions.logs.entries import Entries, seeded_opinions, with_both_of_two
from .._io.opinions.respondents import find_nodes
from .._io.opinions.surveys.answers import Opinion, is_blank, listed, parse_answer
from .._network.network import Network
from .._process.starts import AbstractStart, Seeds, State, as_start
from .panels.coding import is_absent
from .panels.logs import InitialLike, initial_cells


def known_state(initial: InitialLike, net: Network) -> list[Opinion]:
    """Each node's opinion, in the caller's codes. `net` has any strangers that were kept."""
    if isinstance(initial, Seeds):  # the command gives a stranger's label as text
        initial = Seeds(find_nodes(net, initial.labels).ids)

    if not isinstance(initial, AbstractStart | Seeds | int | float):
        return _without_gaps(initial_cells(initial, net).tolist(), net)
    start = as_start(initial, net)
    if not isinstance(start, State):
        raise ValueError(
            "a log begins in a known state, so initial must be seeds or an opinion for each node "
            "(--seeds or --initial-file)."
        )
    return np.asarray(start.opinions).tolist()


def _without_gaps(cells: list[Opinion], net: Network) -> list[Opinion]:
    gaps = {cell for cell in set(cells) if is_absent(cell) or is_blank(parse_answer(cell))}
    for label, cell in zip(net.labels, cells):
        if cell in gaps:
            raise ValueError(f"the initial state lacks the opinion of node {label!r}. Give it one.")
    return cells


def with_two_opinions(entries: Entries, initial: list[Opinion]) -> Entries:
    """If all the changes go one way, the opinion that they leave is only in the `initial` state.

    Any further opinion there must be listed by the caller, since it is more often a slip.
    """
    if len(entries.codes) == 1:
        (new,) = entries.codes
        code_of = {parse_answer(code): code for code in set(initial) - {new}}
        code_of[parse_answer(new)] = new  # of Yes and yes, the log's spelling is kept
        are_words = all(isinstance(answer, str) for answer in code_of)
        are_whole = all(isinstance(answer, float) and answer.is_integer() for answer in code_of)
        if len(code_of) == 2 and (are_words or are_whole):  # a fraction would be a chance
            codes = tuple(code_of[answer] for answer in sorted(code_of))
            return entries._replace(opinion=entries.opinion + codes.index(new), codes=codes)

    opinion, codes = with_both_of_two(entries.opinion, entries.codes)
    return entries._replace(opinion=opinion, codes=codes)


def initial_state(
    cells: list[Opinion],
    codes: tuple[Opinion, ...],
    *,
    are_seeds: bool,
    are_listed: bool,
    notes: list[str],
) -> np.ndarray:
    """The opinion in each of the `cells`, as its place in `codes`."""
    number_of = {parse_answer(code): number for number, code in enumerate(codes)}

    # A cell is first tried as it is, since True equals the code 1, but would be parsed as a word.
    held = set(cells)
    answer_of = {cell: cell if cell in number_of else parse_answer(cell) for cell in held}
    if set(answer_of.values()) <= number_of.keys():
        return np.array([number_of[answer_of[cell]] for cell in cells])

    # Otherwise 0, 1 and so on may count the log's words, and seeds hold its second opinion.
    may_count = are_seeds or isinstance(codes[0], str)
    if not may_count or not held <= set(range(len(codes))):
        raise ValueError(
            f"the initial state has the opinions {listed(sorted(held, key=str)):.200}, and the log "
            f"{listed(codes)}. Give each node one of the log's own. Only if some opinion never "
            "occurs in the log, list them all in opinions= (--opinions)."
        )
    notes.append(
        f"0 and 1 in the initial state taken as {listed(seeded_opinions(codes, are_listed))}"
    )
    return np.array(cells, int)
