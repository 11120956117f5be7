"""The general variant of a kernel, which serves every model and is quick to compile.

1. A named tuple with a method `in_general` spells out the features that it lacks, so that they are
   no part of its type.
2. Numba would pass a named tuple as every number that describes its arrays: a hundred for a chain.
   Here it is passed by reference, so a kernel must take its fields by name.
3. Functions that take such a reference are optimised for size, so no loop is unrolled.

All of this goes through Numba's public interface for extensions.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate


def arguments_of(value: Any) -> Any:
    """Return the arguments of a call as the general variant takes them."""
    if not isinstance(value, tuple):
        return value
    if hasattr(value, "in_general"):
        value = value.in_general()
    make: Callable[..., Any] = getattr(type(value), "_make", tuple)
    return make([arguments_of(each) if isinstance(each, tuple) else each for each in value])


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the general variant's signature for the arguments of a call."""
    return tuple(_general(numba.typeof(each)) for each in arguments_of(arguments))


def _general(kind: Any) -> Any:
    if not isinstance(kind, types.BaseNamedTuple):
        return kind
    # Helpers would compile again for an array that is read-only.
    members = [x.copy(readonly=False) if isinstance(x, types.Array) else _general(x) for x in kind]
    record = types.BaseTuple.from_types(members, kind.instance_class)
    return record if all(isinstance(x, Reference) for x in members) else Reference(record)


class Reference(types.Type):
    """The address of a named tuple, which lives for as long as the kernel's call."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"&{record}")

    @property
    def key(self) -> Any:
        return self.record

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return self.record.instance_class.__name__, ()


@extending.register_model(Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.discard("alwaysinline")
        return value


@extending.unbox(Reference)
def _unbox(kind: Reference, value: Any, unboxer: Any) -> Any:
    record = unboxer.unbox(kind.record, value)
    address = cgutils.alloca_once_value(unboxer.builder, record.value)
    return extending.NativeValue(address, record.is_error, record.cleanup)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, field: str) -> Any:
        return dict(zip(kind.record.fields, kind.record, strict=True)).get(field)


@extending.lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, address: Any, field: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.record.fields.index(field)))
