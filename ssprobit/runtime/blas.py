"""Keep BLAS to one thread while threads of our own are at work.

After each product, OpenBLAS's threads spin for a while and take the cores from ours. On two cores,
that makes a large panel's fit nearly three times as slow.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_LARGE_MATRIX = 2000  # rows, whose Cholesky factor then takes most of the time

# The setting belongs to the whole process, and only the thread that changed it can restore it. So
# the first caller alone does both.
_in_charge = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    with ExitStack() as held:
        if _in_charge.acquire(blocking=False):
            held.callback(_in_charge.release)
            held.enter_context(_libraries().limit(limits=1))
        yield


def for_matrices_of(size: int) -> AbstractContextManager[None]:
    """Like `one_thread`, unless BLAS has more use for the cores."""
    return one_thread() if size < _LARGE_MATRIX else nullcontext()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
