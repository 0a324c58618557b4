"""Says at which parameters a model failed, since the search chose them and the user did not."""

import contextlib
from collections.abc import Iterator

import equinox as eqx

from ..._base.checks import cause_of


@contextlib.contextmanager
def explaining(*parts: object) -> Iterator[None]:
    """Adds a model, and any rule, to the message of an error on the host or in compiled code."""
    try:
        yield
    except (ValueError, eqx.EquinoxRuntimeError) as error:
        cause = cause_of(error) or str(error)
        advice = "If that holds only for some values, narrow the bounds."
        place = " and ".join(repr(part) for part in parts if part is not None)
        raise ValueError(f"At {place}: {cause} {advice}") from None
