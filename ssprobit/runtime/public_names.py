"""Make pickles name a class as ``ssprobit.<Name>``, so that they outlive the private layout.

Setting each class's `__module__` would do the same, but `inspect.getsource` reads that too.
"""

import copyreg
import importlib
from collections.abc import Callable
from typing import Any


class _Call:
    """Pickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._function, self._arguments


class _Public(_Call):
    """Pickles as an attribute of the package, and can be called in its place by `copy`."""

    def __init__(self, cls: type) -> None:
        super().__init__(getattr, _Call(importlib.import_module, "ssprobit"), cls.__name__)
        self._cls = cls

    def __call__(self, *arguments: Any) -> Any:
        return self._cls(*arguments)


class _Allocator(_Call):
    """Pickles as the `__new__` of a public class."""

    def __init__(self, cls: Any) -> None:
        super().__init__(getattr, _Public(cls), "__new__")
        self._cls = cls

    def __call__(self, _: _Public, *arguments: Any) -> Any:
        return self._cls.__new__(self._cls, *arguments)


def pickle_by_public_name(cls: type) -> None:
    """Register a class that the package exports. Subclasses keep their own names."""
    copyreg.pickle(cls, _reduce)


def _reduce(instance: Any) -> Any:
    cls = type(instance)
    function, arguments, *state = instance.__reduce_ex__(2)
    if function is cls:
        return _Public(cls), arguments, *state
    return _Allocator(cls), (_Public(cls), *arguments[1:]), *state
