"""Options and output that the experiments share."""

import argparse
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

Timer = Callable[[], float]


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    default = Path(__file__).parent / "output"
    parser.add_argument("--out", type=Path, default=default, help="folder for figures and sweeps")
    return parser


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def in_turns(timers: dict[str, Timer], rounds: int, warm: bool = False) -> dict[str, float]:
    """The median of each timer. Unless they are `warm`, a first call is thrown away."""
    results = [{name: timer() for name, timer in timers.items()} for _ in range(rounds + 1 - warm)]
    return {name: statistics.median(row[name] for row in results[-rounds:]) for name in timers}


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    print(f"{processor}; Python {platform.python_version()}; jax {jax.__version__}")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, printed row by row as it is computed."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def save(figure: Any, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=100)
    print(f"wrote {folder / name}.png")
