"""Say why a call is slow, in one line, where a person is watching."""

import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from tqdm import tqdm

COMPILING = (
    "ssprobit is compiling this method, once for this machine. ssprobit.precompile() does all of "
    "them in advance."
)
COMPILING_AGAIN = (
    "ssprobit is compiling this method, and cannot keep the result. Set NUMBA_CACHE_DIR to a "
    "writable folder."
)
INTERPRETING = (
    "ssprobit is running this method without compiling it first. ssprobit.precompile() makes every "
    "method fast."
)
_PATIENCE = 2.0  # seconds
_PAUSE = 1.0  # seconds without a slow call, after which the next wait is a new one
_PROCESS = os.getpid()

silenced: ContextVar[bool] = ContextVar("silenced", default=False)


class _Wait:
    """Slow calls in close succession, which a user feels as one."""

    def __init__(self) -> None:
        self.start = self.end = time.monotonic()
        self.explained: set[str] = set()

    def explain(self, reason: str, seconds_ahead: float) -> None:
        is_long = time.monotonic() + seconds_ahead - self.start > _PATIENCE
        if is_long and not self.explained & {reason, COMPILING}:
            self.explained.add(reason)
            _tell(reason)


_latest: list[_Wait] = []


@contextmanager
def waiting(reason: str, expected_seconds: float) -> Iterator[None]:
    """Give the reason for the enclosed call, if it makes a wait long."""
    if not _latest or time.monotonic() - _latest[0].end > _PAUSE:
        _latest[:] = [_Wait()]
    wait = _latest[0]
    wait.explain(reason, expected_seconds)
    try:
        yield
    finally:
        wait.end = time.monotonic()


def is_watched() -> bool:
    """Whether standard error leads to a terminal or a notebook, from the user's own process."""
    if os.getpid() != _PROCESS or multiprocessing.current_process().name != "MainProcess":
        return False
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False


def _tell(reason: str) -> None:
    if is_watched() and not silenced.get():
        with suppress(OSError):
            tqdm.write(reason, sys.stderr)  # which leaves any progress bar whole
