"""Keep BLAS to one thread while threads of our own are at work.

After each product, OpenBLAS's threads spin for a while and take the cores from ours. On two cores,
that makes a large panel's fit nearly three times as slow.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_LARGE_MATRIX = 2000  # rows, whose Cholesky factor then takes most of the time

# The setting belongs to the whole process, so the last caller to leave restores it.
_callers = 0
_limit, _lock = ExitStack(), threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def one_thread() -> Iterator[None]:
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_libraries().limit(limits=1))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()


def for_matrices_of(size: int) -> AbstractContextManager[None]:
    """Like `one_thread`, unless BLAS has more use for the cores."""
    return one_thread() if size < _LARGE_MATRIX else nullcontext()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
