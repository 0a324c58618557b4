"""Reads the flags that spell out a process: zealots, adoption, and numbers that may be "fit"."""

from collections.abc import Hashable, Sequence

from .._io.opinions.states import find_labels
from .._network.degrees import Population

FIT = "fit"
ZEALOTS_ADVICE = "--zealots takes LABEL=OPINION, as in --zealots 12=1 40=0."
_ADOPTION_ADVICE = "--adoption takes a square matrix with ; between rows, as in '1,2;1,1'."


def number_or_fit(text: str, flag: str) -> float | str:
    if text == FIT:
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} takes a number or 'fit', not {text!r}.") from None


def parse_zealots(pairs: Sequence[str], net: Population) -> dict[Hashable, str]:
    """The text of each zealot's opinion, by label, from texts such as "12=1"."""
    labels = []
    opinions = []
    for pair in pairs:
        label, _, opinion = pair.rpartition("=")  # A label may itself hold an equals sign.
        if not label or not opinion:
            raise ValueError(ZEALOTS_ADVICE)
        labels.append(label)
        opinions.append(opinion)

    if len(set(labels)) < len(labels):
        raise ValueError("--zealots names a node twice.")
    return dict(zip(find_labels(net, labels), opinions))


def parse_adoption(text: str, may_fit: bool = False) -> list[list[float | str]]:
    """The matrix that a text such as "1,2;1,1" spells. If `may_fit`, an entry may be "fit"."""

    def entry(word: str) -> float | str:
        return FIT if may_fit and word.strip() == FIT else float(word)

    try:
        rows = [list(map(entry, row.split(","))) for row in text.split(";")]
    except ValueError:
        raise ValueError(_ADOPTION_ADVICE) from None
    if any(len(row) != len(rows) for row in rows):
        raise ValueError(_ADOPTION_ADVICE)
    return rows
