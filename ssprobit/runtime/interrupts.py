"""Let Ctrl-C through while compiled code runs, which Python would otherwise wait for."""

import threading
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_LARGE, _LARGE_CHAIN = 2**19, 2**24  # numbers, and operations. Less ends well within a second.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def stop_if_abandoned() -> None:
    """In a worker thread, stop if nobody waits for its result any more."""
    if (event := abandoned.get()) is not None and event.is_set():
        raise KeyboardInterrupt


def is_large(arguments: tuple[Any, ...]) -> bool:
    """A tuple is as large as its first array, or as the operations that it states."""
    for each in arguments:
        if isinstance(each, tuple):
            if getattr(each, "operations", 0) > _LARGE_CHAIN:
                return True
            each = each[0] if each else None
        if type(each) is np.ndarray and each.size > _LARGE:
            return True
    return False


def aside(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function so that Ctrl-C, which only the main thread receives, ends the wait."""
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    return in_background(function, *arguments)


def in_background(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on another thread and wait. If the wait ends, that thread delays no exit."""
    results: list[Any] = []
    errors: list[BaseException] = []
    done = threading.Event()

    def work() -> None:
        try:
            results.append(function(*arguments))
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    while not done.wait(0.2):  # on Windows, an endless wait cannot be interrupted
        stop_if_abandoned()
    if errors:
        raise errors[0]
    return results[0]


def interruptible(function: Function) -> Function:
    """Run a function `aside` whenever its arguments are large."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return aside(function, *arguments) if is_large(arguments) else function(*arguments)

    return cast(Function, call)
