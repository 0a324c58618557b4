"""The cores and memory that this process may use, within any limits of a container."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([found or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def memory() -> float:
    """The most bytes that could be allocated, or infinity if the system does not say."""
    limits: list[float] = [math.inf]
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        limits += (limit for (limit,) in _limits(controller, name))
    with contextlib.suppress(ImportError, OSError):  # only Linux has all of these
        import resource

        lines = Path("/proc/meminfo").read_text().splitlines()
        totals = (line for line in lines if line.startswith(("MemTotal:", "SwapTotal:")))
        limits.append(sum(1024 * int(line.split()[1]) for line in totals))
        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(max(space - pages * resource.getpagesize(), 0))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse at once what is sure to run out of memory. `needed` should be a lower bound."""
    if needed > 2**26 and needed > (available := memory()):
        raise MemoryError(
            f"{what} needs at least {needed / 2**30:,.1f} GiB of memory, and this process can "
            f"have {available / 2**30:,.1f}. {remedy}"
        )


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for this process's control group and each one above it.

    Version 2 of control groups has the empty `controller`. "max" and -1 mean no limit.
    """
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    with contextlib.suppress(OSError, ValueError):
                        texts = ((_GROUPS / controller / group / n).read_text() for n in names)
                        if min(numbers := [int(n) for text in texts for n in text.split()]) > 0:
                            yield numbers
