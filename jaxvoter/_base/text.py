"""Numbers as they are shown in the `repr` of a public object."""

import numpy as np

from .checks import is_concrete

_LISTED = 8  # entries, past which an array is shown by its shape


def in_short(values: object) -> str:
    if not is_concrete(values):
        return "<traced>"
    array = np.asarray(values)
    if array.size > _LISTED:
        return f"<array {array.shape}>"
    if array.ndim:
        return f"[{', '.join(map(in_short, array))}]"
    return f"{array:g}" if array.dtype.kind == "f" else str(array)
