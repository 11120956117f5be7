"""Work space that the compiler can keep in registers."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def local_work(work: Any) -> Any:
    """Inside a kernel, return work space like `work`, with undefined contents.

    `work` is a named tuple of an axis and then vectors and square matrices. The caller's arrays
    might overlap any other, so that each step of a recursion would wait for memory. For an axis
    of a fixed length they are replaced by arrays on the stack; otherwise `work` itself is returned.
    """
    return work  # only with NUMBA_DISABLE_JIT


@overload(local_work, inline="always")
def _compiled(work: Any) -> Any:
    def replace(work: Any) -> Any:
        return _replace_arrays(work)

    def keep(work: Any) -> Any:
        return work

    is_fixed = isinstance(work, types.BaseTuple) and isinstance(work[0], types.UniTuple)
    return replace if is_fixed else keep


@intrinsic
def _replace_arrays(_: Any, work: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (result,), axis = arguments, work[0]
        for position, kind in list(enumerate(work))[1:]:
            array = _on_stack(context, builder, kind, len(axis))
            result = builder.insert_value(result, array, position)
        return result

    return work(work), generate


def _on_stack(context: Any, builder: Any, kind: Any, length: int) -> Any:
    element = context.get_data_type(kind.dtype)
    itemsize = context.get_abi_sizeof(element)
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=cgutils.alloca_once(builder, element, size=length**kind.ndim),
        shape=[cgutils.intp_t(length)] * kind.ndim,
        strides=[cgutils.intp_t(itemsize * length**k) for k in reversed(range(kind.ndim))],
        itemsize=itemsize,
        meminfo=None,
    )
    return array._getvalue()
