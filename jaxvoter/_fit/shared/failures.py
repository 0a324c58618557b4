"""Says at which parameters a model failed, since the search chose them and the user did not."""

import contextlib
import re
from collections.abc import Iterator

import equinox as eqx


@contextlib.contextmanager
def explaining(*parts: object) -> Iterator[None]:
    """Adds a model, and any rule, to the message of an error on the host or in compiled code."""
    try:
        yield
    except (ValueError, eqx.EquinoxRuntimeError) as error:
        # An error from compiled code has its own message buried in a long trace.
        buried = re.search(r"EquinoxRuntimeError: (.*)", str(error))
        cause = buried[1] if buried else str(error)
        advice = "If that holds only for some values, narrow the bounds."
        place = " and ".join(repr(part) for part in parts if part is not None)
        raise ValueError(f"At {place}: {cause} {advice}") from None
