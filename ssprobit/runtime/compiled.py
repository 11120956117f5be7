"""Numba settings shared by every hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from ssprobit.runtime import interrupts
from ssprobit.runtime.cache import KernelCache
from ssprobit.runtime.helpers import HelperCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz"},
    # No reference counts: slicing is free, and a kernel cannot allocate.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_HELPER = {**_SETTINGS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}


class _Kernel(CPUDispatcher):
    def __call__(self, *arguments: Any) -> Any:
        if interrupts.is_large(arguments) or not self.overloads:  # compiling is slow too
            return interrupts.aside(super().__call__, *arguments)
        return super().__call__(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The caller supplies outputs and work space."""
    dispatcher = numba.njit(**_SETTINGS)(function)
    if isinstance(dispatcher, CPUDispatcher):  # as it is unless NUMBA_DISABLE_JIT is set
        dispatcher.__class__, dispatcher._cache = _Kernel, KernelCache(function)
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
