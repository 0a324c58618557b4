"""Numbers as they are shown in messages, and in the `repr` of a public object."""

import numpy as np

from .checks import is_concrete

_MAX_LISTED = 8  # entries, past which an array is shown by its shape to keep a repr on one line


def in_short(values: object) -> str:
    """A number or a short array in full, a long array by its shape, or "<traced>"."""
    if not is_concrete(values):
        return "<traced>"

    array = np.asarray(values)
    if array.size > _MAX_LISTED:
        return f"<array {array.shape}>"
    if array.ndim:
        return f"[{', '.join(map(in_short, array))}]"
    return f"{array:g}" if array.dtype.kind == "f" else str(array)


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in "1 zealot" and "1,200 zealots"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(value: object) -> str:
    """A user's name or code as text, quoted if it has characters that must not reach a terminal."""
    text = str(value)
    return text if text.isprintable() else repr(text)
