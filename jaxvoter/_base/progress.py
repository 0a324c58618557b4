"""Progress on stderr. By default it shows only in a terminal or notebook."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 2.0  # seconds before a bar appears unasked


def _in_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class Progress:
    def __init__(self, total: int, unit: str, wanted: bool | None) -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._bar: tqdm | None = None
        watched = "ipykernel" in sys.modules or _in_a_terminal()
        delay = 0.0 if wanted else _DELAY if wanted is None and watched else float("inf")
        self._due = time.monotonic() + delay

    def update(self, count: int = 1, note: str | None = None) -> None:
        self._done += count
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm  # slow to import, and most runs are over by now

            done, count = self._done, 0
            self._bar = tqdm(
                total=self._total, initial=done, unit=self._unit, leave=False, miniters=0
            )
        if self._bar is not None:
            if note:
                self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def saying(text: str, wanted: bool | None) -> Iterator[None]:
    """Show `text` in a terminal for as long as the block lasts."""
    shown = wanted is not False and _in_a_terminal()
    if shown:
        print(text, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shown:
            print(" " * len(text), end="\r", file=sys.stderr, flush=True)
