"""Decorators for the hot loops, which are plain Python that Numba can compile.

Python calls a *kernel*, and a kernel calls *helpers*. The same source runs interpreted or
compiled, so it must mean the same both ways: take roots, logs and exponentials from NumPy, since
`math` raises where compiled code gives NaN or infinity.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.options import DefaultOptions
from numba.extending import models, overload, register_model

from ssprobit.runtime.kernels import Cost, Kernel, numbers_in

# It leans on Numba's private names. Without them, compiling is only slower.
_PIPELINE: dict[str, Any] = {}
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
_USUAL_COMPILE_SECONDS = 1.0


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. The caller supplies outputs and work space.

    It is taken to compile in about a second, and to pass once over its arguments.
    """
    return kernel_costing()(function)


def kernel_costing(
    compile_seconds: float = _USUAL_COMPILE_SECONDS, operations: Callable[..., float] = numbers_in
) -> Callable[[Function], Function]:
    """Like `kernel`, with costs of its own. `operations` takes the arguments of a call."""

    def decorate(function: Function) -> Function:
        return Kernel.of(numba.njit(**_SETTINGS)(function), Cost(compile_seconds, operations))

    return decorate


def subroutine(function: Function) -> Function:
    """Mark a helper, which is compiled as a part of each kernel that calls it."""
    return _helper(function, numba.njit(**_HELPER)(function))


def inline(function: Function) -> Function:
    """Like `subroutine`, for a function that is cheaper than a call to it."""
    return _helper(function, numba.njit(forceinline=True, **_HELPER)(function))


class _Helper(numba.types.Dispatcher):
    """Numba would compile a helper once more for each constant that it is passed."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(numba.types.unliteral, args)), kws)


register_model(_Helper)(models.OpaqueModel)


def _helper(function: Any, dispatcher: Any) -> Any:
    """Leave the function as it is for Python, and have Numba see its dispatcher."""
    if dispatcher is not function:  # as it would be with NUMBA_DISABLE_JIT
        function.dispatcher, function._numba_type_ = dispatcher, _Helper(dispatcher)
    return function


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns a slice, which needs Numba's own inlining."""
    dispatcher = numba.njit(inline="always")(function)
    vars(function).update(py_func=function, targetoptions={"inline": "always"})
    return _helper(function, dispatcher)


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
    helper = subroutine(function)

    def call(wanted: Any, *arguments: Any) -> None:
        helper(*arguments)

    def either(wanted: Any, *arguments: Any) -> None:
        if wanted is not None:
            helper(*arguments)

    @overload(either, strict=False, jit_options={"forceinline": True, **_SETTINGS})
    def _(wanted: Any, *arguments: Any) -> Any:
        return (lambda wanted, *arguments: None) if wanted is numba.types.none else call

    return either


def unsigned(index: Any) -> Any:
    """Return an index that spares compiled code the test for a negative one.

    In Python it is an `int`, since NumPy 1 makes a float of an unsigned plus a signed integer.
    """
    return int(index)


unsigned._numba_type_ = numba.typeof(np.uint64)  # type: ignore[attr-defined]
