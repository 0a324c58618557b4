"""Which cells of a survey are opinions, and which mean that there was no answer.

Blanks such as NA are always missing answers. The caller may list the others. Without a list, the
usual placeholders are taken as missing, and an answer that could well be either is asked about.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ...text.cells import SPREADSHEET_ERROR, is_number, parse_numbers
from ...text.table import Table

Answer: TypeAlias = float | str  # a number, or a word in lower case
Opinion: TypeAlias = bool | int | float | str  # an answer as the user writes it

NO_ANSWER = -1  # stands for a missing answer among the numbered opinions, as in `Observation`

# Programs write these for an empty cell, and nobody names an opinion so.
BLANKS = frozenset({"", "na", "n/a", "nan"})
# These are missing answers too, unless the caller lists the missing answers.
_PLACEHOLDERS = frozenset({"none", "null", "-", "?", "."})
# A study may count these as an opinion of their own. They stay one, with a note.
_NON_ANSWER = re.compile(
    r"\W+|<na>|n\.a\.?|dk|do(n.?t| not) know|refus(ed|al)|missing|unknown|absent|blank|nil"
    r"|no (answer|response|data)|not (asked|applicable|available)|prefer not.*"
)
# What codebooks reserve for a missing answer: 8, 9, 77, 99, 98, 997, ... and negative numbers.
_RESERVED_NUMBER = re.compile(r"[89]|([6-9])\1+|9+[6-8]|-\d+")


def read_answers(
    table: Table,
    cells: np.ndarray,
    missing: Collection[Answer] | None,
    given: Sequence[Opinion] | None,
    notes: list[str],
) -> tuple[np.ndarray, tuple[Opinion, ...]]:
    """The opinion in each cell, as a number or `NO_ANSWER`; and the code of each opinion.

    Args:
        table: The rows of the survey.
        cells: The codes of its cells that hold answers, indexed `[row, column]`.
        missing: The answers that are no opinion, or None to judge them from the table.
        given: All the opinions in order, or None for the answers that occur.
        notes: Receives what was taken as an opinion, and what as missing.
    """
    # Each different text is judged once.
    codes, first_cell, text_of_cell = np.unique(cells, return_index=True, return_inverse=True)
    lines = table.lines[first_cell // cells.shape[1]]
    answers = _parse_cells(table, codes, lines)

    blanks = {answer for answer in answers if is_blank(answer)}
    filled_in = set(answers) - blanks
    if missing is None:
        absent = usually_missing(filled_in)
    else:
        absent = filled_in & set(map(parse_answer, missing))
    line_of = dict(zip(answers, lines))
    if given is None:
        _refuse_a_mixture(filled_in - absent, absent, line_of)
        opinions = sorted(filled_in - absent)
    else:
        opinions = list(map(parse_answer, given))
        if missing is None:
            absent -= set(opinions)
        _refuse_unlisted(opinions, filled_in, absent, line_of)

    notes.append(f"opinions {listed(opinions):.400}")
    written_as_missing = (absent | blanks) - {""}
    if written_as_missing:
        notes.append(f"{listed(sorted(written_as_missing, key=str))} taken as a missing answer")
    if missing is None and given is None:
        _refuse_doubtful_answers(opinions, absent)
        _note_guesses(opinions, absent, notes)

    number_of = {opinion: number for number, opinion in enumerate(opinions)}
    numbers = np.array([number_of.get(answer, NO_ANSWER) for answer in answers])

    # A word keeps the spelling that it first has.
    code_of: dict[Answer, Opinion] = {}
    for i in np.argsort(first_cell).tolist():
        code_of.setdefault(answers[i], table.texts[codes[i]])
    for opinion, code in zip(opinions, given or ()):
        code_of.setdefault(opinion, code)
    own_codes = [code_of[one] if isinstance(one, str) else plain_number(one) for one in opinions]
    return numbers[text_of_cell.reshape(cells.shape)], tuple(own_codes)


def plain_number(number: float) -> int | float:
    """A whole number as an int, and any other as it is."""
    return int(number) if number.is_integer() else number


def _parse_cells(table: Table, codes: np.ndarray, lines: np.ndarray) -> list[Answer]:
    """The answer that each of `codes` stands for. `lines` says where each is found."""
    answers: list[Answer] = [table.texts[code].casefold() for code in codes]

    numeric = np.flatnonzero(table.numeric[codes])
    values = table.numbers(codes[numeric], "the opinion", lines[numeric])
    for i, value in zip(numeric, values.tolist()):
        answers[i] = value
    return answers


def parse_answer(given: Opinion) -> Answer:
    """An answer that the caller listed, in the form that the cells have: "99" is 99.0."""
    text = str(given).strip().casefold()
    if not is_number(text):
        return text
    (value,) = parse_numbers([text], lambda _: "missing")
    return float(value)


def is_blank(answer: Answer) -> bool:
    if not isinstance(answer, str):
        return False
    return answer in BLANKS or bool(SPREADSHEET_ERROR.fullmatch(answer.upper()))


def usually_missing(answers: set[Answer]) -> set[Answer]:
    """The placeholders among `answers`, and -1 below two or more opinions that count from 0."""
    absent: set[Answer] = {answer for answer in answers if answer in _PLACEHOLDERS}

    numbers = sorted(answer for answer in answers if isinstance(answer, float))
    strays = _stray_numbers(numbers)
    scale = [number for number in numbers if number not in strays]
    if scale[:2] == [NO_ANSWER, 0] and len(scale) > 2:
        absent.add(float(NO_ANSWER))
    return absent


def _stray_numbers(numbers: list[float]) -> list[float]:
    """The reserved numbers that stand apart from the rest, as 99 does from 1 to 5.

    `numbers` must be sorted.
    """
    is_symmetric = numbers == [-number for number in reversed(numbers)]
    if is_symmetric:  # The negative numbers belong to a scale such as -2, -1, 1, 2.
        return []

    scale = [number for number in numbers if not _RESERVED_NUMBER.fullmatch(f"{number:.15g}")]
    if scale == [1] and -1 in numbers:  # With 1 alone, -1 is the other of two opinions.
        scale = [-1, 1]
    if len(scale) < 2:  # The reserved numbers are needed to make two opinions.
        return []

    # The scale takes in the reserved numbers that continue it, as 8 and 9 continue 1 to 7.
    step = np.diff(scale).max()
    high = scale[-1]
    for number in numbers:
        if high < number <= high + step:
            high = number
    low = scale[0]
    for number in reversed(numbers):
        if low - step <= number < low:
            low = number

    return [number for number in numbers if not low <= number <= high]


def _refuse_a_mixture(
    opinions: set[Answer], absent: set[Answer], line_of: Mapping[Answer, int]
) -> None:
    """Refuse words beside numbers. The rarer kind is offered as the missing answers."""
    words: set[Answer] = {opinion for opinion in opinions if isinstance(opinion, str)}
    numbers = opinions - words
    if words and numbers:
        rarer = sorted(words if len(words) <= len(numbers) else numbers)
        raise ValueError(
            f"line {line_of[rarer[0]]}: the opinions mix words and numbers, such as "
            f"{listed(rarer[:1]):.40}. Use one kind, or list the missing answers: "
            f"{as_option([*absent, *rarer]):.200} (--missing-answers)."
        )


def _refuse_unlisted(
    opinions: list[Answer], answers: set[Answer], absent: set[Answer], line_of: Mapping[Answer, int]
) -> None:
    """Refuse answers that are neither among the `opinions` that the caller listed nor missing."""
    if len(set(opinions) - absent) < len(opinions):
        raise ValueError(
            "opinions= (--opinions) must name each opinion once, in whatever case, and no missing "
            f"answer, but is {listed(opinions):.200}."
        )
    unlisted = sorted(answers - absent - set(opinions), key=line_of.__getitem__)
    if unlisted:
        raise ValueError(
            f"line {line_of[unlisted[0]]}: {listed(unlisted[:1]):.40} is not in opinions= "
            "(--opinions). Add it there, or list the missing answers: "
            f"{as_option([*absent, *unlisted]):.200} (--missing-answers)."
        )


def doubtful_answers(opinions: list[Answer], absent: set[Answer]) -> set[Answer]:
    """The answers that are as likely to be opinions as to be missing. `opinions` must be sorted."""
    numbers = [opinion for opinion in opinions if isinstance(opinion, float)]
    if numbers:
        return set(_stray_numbers(numbers))
    # Among words "none" may be a choice, and beside "+" so may "-".
    return absent & ({"none", "-"} if "+" in opinions else {"none"})


def _refuse_doubtful_answers(opinions: list[Answer], absent: set[Answer]) -> None:
    doubtful = doubtful_answers(opinions, absent)
    if doubtful:
        raise ValueError(
            f"{listed(sorted(doubtful))} may be an opinion or a missing answer. List the missing "
            f"answers (--missing-answers): {as_option(absent | doubtful)}, or "
            f"{as_option(absent - doubtful)} if it is an opinion."
        )


def non_answers(opinions: list[Answer]) -> list[str]:
    """The opinions such as "refused", which many studies count as missing answers."""
    words = [opinion for opinion in opinions if isinstance(opinion, str)]
    return [word for word in words if _NON_ANSWER.fullmatch(word)]


def _note_guesses(opinions: list[Answer], absent: set[Answer], notes: list[str]) -> None:
    """Point out opinions such as "refused", and say how any guess can be overruled."""
    unusual = non_answers(opinions)
    if unusual:
        notes.append(f"{listed(unusual)} taken as an opinion")
    if unusual or absent:
        notes.append("missing= (--missing-answers) says otherwise")


def listed(answers: Sequence[Answer]) -> str:
    return ", ".join(
        repr(answer) if isinstance(answer, str | bool) else f"{answer:.15g}" for answer in answers
    )


def as_option(answers: Collection[Answer]) -> str:
    """The argument that makes `answers` the missing ones, ready to be pasted."""
    return f"missing=[{listed(sorted(answers, key=str))}]"
