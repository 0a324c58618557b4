"""From answers in the user's own codes to numbered opinions, and the code of each.

This does for arrays what `_io.opinions.surveys.answers` does for files, and by the same rules. But
an array of whole numbers from -1 to 31 has always had -1 for a missing answer, and has never been
refused for a code such as 9. That stays so.
"""

import math
import numbers
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ..._base.checks import warn
from ..._io.opinions.surveys.answers import (
    NO_ANSWER,
    Answer,
    Opinion,
    as_option,
    doubtful_answers,
    is_blank,
    listed,
    non_answers,
    plain_number,
    usually_missing,
)
from ..._io.text.cells import lookalikes

# A fit to surveys holds a chance for every node, step and opinion, so the opinions must be few.
MAX_OPINIONS = 32
# Beyond this many different cells, no list of missing answers would leave few enough opinions.
_MAX_CODES = 1000

MissingLike: TypeAlias = Collection[Opinion] | Opinion


def as_cells(states: object) -> np.ndarray:
    """`states` as an array, in which no answer has been changed into another type."""
    if isinstance(states, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(states), np.array(None), states.data.astype(object))
    # In a list, NumPy would turn a NaN among words into a word, and True beside NaN into 1.0.
    return np.asarray(states, object if isinstance(states, list | tuple) else None)


def number_answers(
    cells: np.ndarray,
    opinions: Iterable[Opinion] | None,
    missing: MissingLike | None,
    order: Sequence[object] = (),
) -> tuple[np.ndarray, tuple[Opinion, ...]]:
    """The number of each cell's opinion, or `NO_ANSWER`; and the code of each opinion.

    Args:
        cells: The answers, in any shape.
        opinions: All the opinions in order, or None for the answers that occur.
        missing: The answers that are no opinion, or None to judge them from the cells.
        order: The categories of the cells, if they have an order of their own.
    """
    answers, answer_of_cell = _distinct_answers(cells)
    filled_in = {answer for answer in answers if answer is not None}
    absent = None if missing is None else _listed_as_missing(missing)

    if opinions is None:
        codes = _opinions_that_occur(filled_in, absent, order)
        number_of = {code: number for number, code in enumerate(codes)}
    else:
        codes = checked_opinions(opinions)
        number_of = {_as_answer(code): number for number, code in enumerate(codes)}  # type: ignore[misc]
        _refuse_unlisted(filled_in, set(number_of), absent)

    numbered = [
        NO_ANSWER if answer is None else number_of.get(answer, NO_ANSWER) for answer in answers
    ]
    return np.array(numbered, np.int8)[answer_of_cell].reshape(cells.shape), codes


def checked_opinions(opinions: Iterable[Opinion]) -> tuple[Opinion, ...]:
    """The argument `opinions` as plain Python values."""
    if isinstance(opinions, str | set | frozenset) or not isinstance(opinions, Iterable):
        raise TypeError(
            f"opinions must list the opinions in order, as in ['no', 'yes'], not {opinions!r:.60}."
        )
    given = list(opinions)
    answers = [_as_answer(opinion) for opinion in given]
    if None in answers or len(set(answers)) < len(answers):
        raise ValueError(
            f"opinions must name each opinion once, and no missing answer, but is {given!r:.200}."
        )
    if len(answers) > MAX_OPINIONS:
        raise ValueError(
            f"opinions lists {len(answers):,}, and a fit takes at most {MAX_OPINIONS}. Group them."
        )
    return tuple(answer for answer in answers if answer is not None)


def _distinct_answers(cells: np.ndarray) -> tuple[list[Opinion | None], np.ndarray]:
    """The different answers, with None for a blank; and the place among them of each flat cell."""
    if cells.dtype != object:
        values, places = np.unique(cells.ravel(), return_inverse=True)
        if len(values) > _MAX_CODES:
            raise _too_many(f"{len(values):,}")
        return [_as_answer(value) for value in values], places

    # Objects of several types cannot be sorted, so they are numbered as they come.
    place_of: dict[Opinion | None, int] = {}
    places = np.empty(cells.size, np.int32)
    for i, cell in enumerate(cells.flat):
        places[i] = place_of.setdefault(_as_answer(cell), len(place_of))
        if len(place_of) > _MAX_CODES:
            raise _too_many(f"over {_MAX_CODES:,}")
    return list(place_of), places


def _as_answer(cell: object) -> Opinion | None:
    """A cell as a plain Python value, or None if it is blank. The text "7" is the number 7."""
    if getattr(cell, "shape", None) == () and hasattr(cell, "item"):
        cell = cell.item()
    if isinstance(cell, int):
        return cell
    if isinstance(cell, bytes):
        cell = cell.decode()
    if isinstance(cell, str):
        word = cell.strip()
        try:
            cell = float(word)
        except ValueError:
            return None if is_blank(word.casefold()) else word

    if is_absent(cell):
        return None
    if isinstance(cell, numbers.Real) and math.isfinite(cell):
        return plain_number(float(cell))
    raise ValueError(
        f"{cell!r:.40} is not an answer. Give each node one word, boolean or finite number in each "
        "survey, with None or NaN where it did not answer."
    )


def is_absent(cell: object) -> bool:
    """Whether a cell is None, NaN, or what pandas has in their place."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return True
    pandas = sys.modules.get("pandas")
    return pandas is not None and (cell is pandas.NA or cell is pandas.NaT)


def _listed_as_missing(missing: MissingLike) -> set[Opinion]:
    is_single = isinstance(missing, str) or not isinstance(missing, Iterable)
    answers = map(_as_answer, [missing] if is_single else missing)  # type: ignore[arg-type]
    return {answer for answer in answers if answer is not None}


def _opinions_that_occur(
    answers: set[Opinion], absent: set[Opinion] | None, order: Sequence[object]
) -> tuple[Opinion, ...]:
    is_guessed = absent is None
    if absent is None:
        absent = _missing_by_default(answers)
    opinions = answers - absent
    if len(opinions) > MAX_OPINIONS:
        raise _too_many(f"{len(opinions):,}")
    _refuse_a_mixture(opinions, absent)

    codes = sorted(opinions, key=_as_in_a_file)
    if is_guessed:
        _question_doubtful_codes(codes, absent)
    _warn_of_two_spellings(codes)

    place_of = {_as_answer(category): place for place, category in enumerate(order)}
    return tuple(sorted(codes, key=lambda code: place_of.get(code, len(order))))


def _as_in_a_file(code: Opinion) -> Answer:
    """The form in which the rules for files take an answer."""
    return code.casefold() if isinstance(code, str) else float(code)


def _are_numbered_from_zero(answers: set[Opinion]) -> bool:
    """Whether the answers are two or more of the numbers from 0 to 31, and perhaps -1."""
    return answers <= set(range(NO_ANSWER, MAX_OPINIONS)) and len(answers - {NO_ANSWER}) > 1


def _missing_by_default(answers: set[Opinion]) -> set[Opinion]:
    if _are_numbered_from_zero(answers):
        return answers & {NO_ANSWER}
    usual = usually_missing(set(map(_as_in_a_file, answers)))
    return {answer for answer in answers if _as_in_a_file(answer) in usual}


def _question_doubtful_codes(codes: list[Opinion], absent: set[Opinion]) -> None:
    """Ask about the answers that may be opinions or missing, such as 99 beside 1 and 2."""
    answers = {*codes, *absent}
    opinions = [_as_in_a_file(code) for code in codes]
    unusual = non_answers(opinions)
    if unusual:
        words = [code for code in codes if _as_in_a_file(code) in unusual]
        warn(
            f"{listed(words)} in states is taken as an opinion. List the missing answers: "
            f"{as_option([*absent, *words])}, or {as_option(absent)} if it is an opinion."
        )

    in_doubt = doubtful_answers(opinions, set(map(_as_in_a_file, absent)))
    # -1 makes a scale with 1. Beside any other single answer it is as likely to mean no answer.
    if len(answers) == 2 and NO_ANSWER in answers and 1 not in answers:
        in_doubt.add(NO_ANSWER)
    # Beside 1 and a stray code, -1 may be an opinion after all. The question must then be put
    # with -1 among the opinions, since one other answer and the stray alone make no scale.
    if answers >= {NO_ANSWER, 1} and not in_doubt and _are_numbered_from_zero(answers):
        in_doubt = doubtful_answers(sorted(map(_as_in_a_file, answers)), set()) - {NO_ANSWER}
        absent = set()
    doubtful = {answer for answer in answers if _as_in_a_file(answer) in in_doubt}
    if not doubtful:
        return

    question = (
        f"{listed(sorted(doubtful, key=_as_in_a_file))} in states may be an opinion or a missing "
        f"answer. List the missing answers: {as_option(absent | doubtful)}, or "
        f"{as_option(absent - doubtful)} if it is an opinion."
    )
    if not _are_numbered_from_zero(answers):
        raise ValueError(question)
    besides = ", and -1 as a missing answer" if NO_ANSWER in answers else ""
    warn(f"{question} For now it is taken as an opinion{besides}.")


def _warn_of_two_spellings(codes: list[Opinion]) -> None:
    """Unlike a file, an array keeps "A" and "a" apart, since they may be two alleles."""
    pair = lookalikes(codes)
    if pair:
        warn(
            f"{pair[0]!r} and {pair[1]!r} in states are taken as two opinions. Spell them alike if "
            "they are one, or list the opinions in opinions= if they are two."
        )


def _refuse_a_mixture(opinions: set[Opinion], absent: set[Opinion]) -> None:
    words: set[Opinion] = {opinion for opinion in opinions if isinstance(opinion, str)}
    figures = opinions - words
    if words and figures:
        rarer = sorted(words if len(words) <= len(figures) else figures, key=_as_in_a_file)
        raise ValueError(
            f"The answers in states mix words and numbers, such as {listed(rarer[:1]):.40}. Use "
            f"one kind, or list the missing answers: {as_option([*absent, *rarer]):.200}."
        )


def _refuse_unlisted(
    answers: set[Opinion], opinions: set[Opinion], absent: set[Opinion] | None
) -> None:
    """Refuse answers that are neither among the listed `opinions` nor missing."""
    if absent is None:
        absent = (_missing_by_default(answers) | (answers & {NO_ANSWER})) - opinions
    if absent & opinions:
        both = sorted(absent & opinions, key=str)
        raise ValueError(f"{listed(both)} is in both opinions and missing. Take it out of one.")

    unlisted = sorted(answers - opinions - absent, key=str)
    if unlisted:
        raise ValueError(
            f"states holds {listed(unlisted):.200}, which opinions does not list. Add it there, or "
            f"list the missing answers: {as_option([*absent, *unlisted]):.200}."
        )


def _too_many(number: str) -> ValueError:
    return ValueError(
        f"states has {number} different answers, and a fit takes at most {MAX_OPINIONS}. Group "
        "them into fewer opinions."
    )
