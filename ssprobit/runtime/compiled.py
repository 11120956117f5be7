"""Numba settings shared by every hot loop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.options import DefaultOptions
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from ssprobit.runtime import interrupts

# Both lean on Numba's private names. Without them, compiling is only slower.
_CACHES: list[Any] = []
_PIPELINE: dict[str, Any] = {}
with suppress(ImportError, AttributeError):
    from ssprobit.runtime.cache import KernelCache

    _CACHES.append(KernelCache)
with suppress(ImportError, AttributeError):
    from ssprobit.runtime.helpers import HelperCompiler

    _PIPELINE["pipeline_class"] = HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz"},
    # No reference counts: slicing is free, and a kernel cannot allocate.
    **({"_nrt": False} if hasattr(DefaultOptions, "_nrt") else {}),
    "no_cfunc_wrapper": True,
}
_HELPER = {**_SETTINGS, "no_cpython_wrapper": True, **_PIPELINE}


class _Kernel(CPUDispatcher):
    def __call__(self, *arguments: Any) -> Any:
        if interrupts.is_large(arguments) or not self.overloads:  # compiling is slow too
            return interrupts.aside(super().__call__, *arguments)
        return super().__call__(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The caller supplies outputs and work space."""
    dispatcher = numba.njit(**_SETTINGS)(function)
    if isinstance(dispatcher, CPUDispatcher):  # as it is unless NUMBA_DISABLE_JIT is set
        dispatcher.__class__ = _Kernel
        for cache in _CACHES:
            dispatcher._cache = cache(function)
    return dispatcher


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels may call."""
    return numba.njit(**_HELPER)(function)


def inline(function: Function) -> Function:
    """Like `subroutine`, for a function that is cheaper than a call to it."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns a slice, which needs Numba's own inlining."""
    return numba.njit(inline="always")(function)


def passing_none(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Like `inline`, but return None if the first argument is. The compiler decides which."""

    def either(first: Any, second: Any) -> Any:
        return None if first is None else function(first, second)

    @overload(either, strict=False, jit_options={"forceinline": True, **_SETTINGS})
    def _(first: Any, second: Any) -> Any:
        return (lambda first, second: None) if first is numba.types.none else function

    return either


def optional(function: Callable[..., None]) -> Callable[..., None]:
    """Like `subroutine`, for one that returns nothing, and that most models need not compile.

    Callers put one more argument first. Where that is None, the call does nothing.
    """
    compiled = subroutine(function)

    def either(wanted: Any, *arguments: Any) -> None:
        compiled(*arguments)

    @overload(either, strict=False, jit_options={"forceinline": True, **_SETTINGS})
    def _(wanted: Any, *arguments: Any) -> Any:
        return (lambda wanted, *arguments: None) if wanted is numba.types.none else either

    return either
