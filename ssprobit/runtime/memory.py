"""Refuse an allocation before the operating system has to."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ssprobit.exceptions import BudgetError


@cache
def memory_limit() -> float:
    """Return the bytes that one request may take: half the machine's or the container's."""
    total = psutil.virtual_memory().total
    return min([total, *cgroup_limits(Path("/")), *_address_limits()]) / 2


def _address_limits() -> list[int]:
    try:
        import resource
    except ImportError:  # on Windows
        return []
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control groups and their parents, in either version."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    own = {fields[1]: Path(fields[2].lstrip("/")) for fields in (x.split(":", 2) for x in lines)}
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = own.get(controller, Path())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())


def check_memory(floats: float, what: str, cure: str) -> None:
    """Raise unless this many 8-byte numbers fit in memory."""
    if 8 * floats > memory_limit():
        raise BudgetError(
            f"{what} would need about {8 * floats / 2**30:,.1f} GB of memory, and the limit on "
            f"this machine is {memory_limit() / 2**30:,.1f} GB. {cure}"
        )
