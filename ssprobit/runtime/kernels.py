"""Choose, call by call, between interpreting a kernel and compiling it.

A kernel has a `general` variant, which serves every model, and one for each combination of argument
types, which is faster. A variant in the cache is always used. Otherwise:

1. Work is interpreted, until the time spent or foreseen would pay for compiling the general one.
2. Kernels share most of their helpers, so a long wait also takes in those interpreted so far.
3. A model's own variant follows when it would pay in the same way.

Time spent is tallied beside the cache, so a script that is run again and again ends up compiled.
"""

import gc
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from ssprobit.runtime import cache, general, interrupts, notices
from ssprobit.runtime.options import check_choice

MODES = ("auto", "general", "always", "never")
_SECONDS_PER_OPERATION = 6e-7  # interpreted, until a call has been timed
_WORTH_TIMING = 1e4  # operations. The time of fewer says little about that of more.
_COMPILED_SECONDS_PER_OPERATION = 4e-9  # in the general variant
_SAVED = 0.6  # of the general variant's time, by a model's own
_LONG_WAIT = 4.0  # seconds
_DEARER = 2.0  # the time of compiling that, over the general one's

forced_mode: ContextVar[str | None] = ContextVar("forced_mode", default=None)
_repeats: ContextVar[float] = ContextVar("repeats", default=1.0)

_waiting: dict["_Variant", "Kernel"] = {}  # those that this process has interpreted

# A fork must not copy a compiler that another thread has locked.
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


class Cost(NamedTuple):
    compile_seconds: float
    operations: Callable[..., float]  # of a call, from its arguments


def mode() -> str:
    """Return the setting of SSPROBIT_COMPILE."""
    setting = forced_mode.get() or os.environ.get("SSPROBIT_COMPILE", "").strip().lower()
    return check_choice("SSPROBIT_COMPILE", setting or "auto", MODES)


@contextmanager
def repeating(count: float) -> Iterator[None]:
    """Announce that the kernels called within will each be called about so many times."""
    token = _repeats.set(_repeats.get() * max(count, 1))
    try:
        yield
    finally:
        _repeats.reset(token)


def numbers_in(*arguments: Any) -> float:
    """Count the operations of one pass over some arguments, which may state their own."""
    total = 0.0
    for each in arguments:
        if isinstance(each, np.ndarray):
            total += each.size
        elif hasattr(each, "operations"):
            total += each.operations
        elif isinstance(each, tuple):
            total += numbers_in(*each)
    return total


class _Variant:
    def __init__(self, name: str, signature: tuple[Any, ...], compile_seconds: float) -> None:
        self.signature, self.compile_seconds = signature, compile_seconds
        self.entry = cache.Entry(name, signature)
        self.code: Callable[..., Any] | None = None
        self.seconds_per_operation = _SECONDS_PER_OPERATION

    def would_pay(self, foreseen_seconds: float) -> bool:
        return max(self.entry.tally, foreseen_seconds) > self.compile_seconds


class Kernel(CPUDispatcher):
    """Numba's dispatcher, which on a miss may interpret the function instead of compiling it."""

    _cost: Cost
    _variants: dict[Hashable, _Variant]  # by signature
    _pairs: dict[Hashable, tuple[_Variant, _Variant]]  # the own and the general, by `_types_of`

    @classmethod
    def of(cls, dispatcher: Any, cost: Cost) -> Any:
        if isinstance(dispatcher, CPUDispatcher):  # as it is unless NUMBA_DISABLE_JIT is set
            dispatcher.__class__ = cls
            dispatcher._cost, dispatcher._variants, dispatcher._pairs = cost, {}, {}
            with suppress(ImportError, AttributeError):  # it leans on Numba's private names
                dispatcher._cache = cache.for_numba(dispatcher._name)
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        if interrupts.is_large(arguments):
            return interrupts.aside(super().__call__, *arguments)
        return super().__call__(*arguments)

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        """Numba calls this where no loaded code fits, and then calls the result."""
        return self._run_unloaded

    def _run_unloaded(self, *arguments: Any) -> Any:
        start, setting = time.perf_counter(), mode()
        own, common = self._variants_for(arguments)
        operations = self._cost.operations(*arguments)
        foreseen, is_auto = operations * _repeats.get(), setting == "auto"
        pays = is_auto and own.would_pay(foreseen * _COMPILED_SECONDS_PER_OPERATION * _SAVED)
        if setting == "always" or pays or self._load(own):
            return self._compiled(own)(*arguments)
        if common.code is None:
            pays = is_auto and common.would_pay(foreseen * common.seconds_per_operation)
            if not (setting == "general" or pays or self._load(common)):
                return self._interpreted(common, operations, arguments)
            is_long_wait = common.code is None and common.compile_seconds >= _LONG_WAIT
            self._compiled(common)
            for other, kernel in _waiting.copy().items() if is_long_wait and is_auto else ():
                kernel._compiled(other)
            start = time.perf_counter()
        result = self._compiled(common)(*general.arguments_of(arguments))
        own.entry.add_to_tally(_SAVED * (time.perf_counter() - start))
        return result

    def _interpreted(self, variant: _Variant, operations: float, arguments: tuple[Any, ...]) -> Any:
        start, expected = time.perf_counter(), operations * variant.seconds_per_operation
        with notices.waiting(notices.INTERPRETING, expected), np.errstate(all="ignore"):
            result = self.py_func(*arguments)
        seconds = time.perf_counter() - start
        variant.entry.add_to_tally(seconds)
        _waiting[variant] = self
        if operations >= _WORTH_TIMING:
            variant.seconds_per_operation = seconds / operations
        return _as_python(result)

    @property
    def _name(self) -> str:
        return f"{self.py_func.__module__}.{self.py_func.__qualname__}"

    def _variants_for(self, arguments: tuple[Any, ...]) -> tuple[_Variant, _Variant]:
        """Return the arguments' own variant and the general one, which may be the same."""
        key = _types_of(arguments)
        if key not in self._pairs:
            common = self._variant(general.signature_of(arguments), self._cost.compile_seconds)
            own = self._variant(
                tuple(map(numba.typeof, arguments)), _DEARER * common.compile_seconds
            )
            self._pairs[key] = own, common
        return self._pairs[key]

    def _variant(self, signature: tuple[Any, ...], compile_seconds: float) -> _Variant:
        variant = _Variant(self._name, signature, compile_seconds)
        return self._variants.setdefault(signature, variant)

    def _load(self, variant: _Variant) -> bool:
        """Load a variant from the cache, and return whether its code is at hand."""
        if variant.code is None and variant.entry.read() is not None:
            with _compiling:
                variant.code = self.compile(variant.signature)
        return variant.code is not None

    def _compiled(self, variant: _Variant) -> Callable[..., Any]:
        def compile_once() -> Callable[..., Any]:
            with _compiling, variant.entry.locked(), _without_collections():
                return self.compile(variant.signature)

        if not self._load(variant):
            reason = notices.COMPILING if cache.is_writable() else notices.COMPILING_AGAIN
            with notices.waiting(reason, variant.compile_seconds):
                variant.code = interrupts.in_background(compile_once)
        assert variant.code is not None
        return variant.code


@contextmanager
def _without_collections() -> Iterator[None]:
    """Looking for garbage would take a tenth of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _as_python(result: Any) -> Any:
    """Give an interpreted result the types that a compiled one has."""
    if isinstance(result, tuple):
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


def _types_of(value: Any) -> Any:
    """Return a key that tells apart whatever Numba does, at a fraction of the cost."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_types_of, value)
    return type(value)
