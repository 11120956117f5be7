"""Refuse an allocation before the operating system has to."""

import os
from functools import cache
from pathlib import Path

from ssprobit.exceptions import BudgetError

_ASSUMED_BYTES = 16 * 2**30  # where the platform does not say


@cache
def memory_limit() -> float:
    """Return the bytes that one request may take: half the machine's or the container's."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_BYTES
    try:
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total / 2
    return total / 2


def check_memory(floats: float, what: str, cure: str) -> None:
    """Raise unless this many 8-byte numbers fit in memory."""
    if 8 * floats > memory_limit():
        raise BudgetError(
            f"{what} would need about {8 * floats / 2**30:,.1f} GB of memory, and the limit on "
            f"this machine is {memory_limit() / 2**30:,.1f} GB. {cure}"
        )
