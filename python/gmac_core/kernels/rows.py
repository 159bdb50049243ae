"""One frame's part of a named tuple whose arrays hold many frames, as views."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def row_of(arrays: Any, row: int) -> Any:
    """Return the tuple of each array's `row`, in Python or in a kernel. None stays None."""
    return arrays and type(arrays)(*(array[row] for array in arrays))


@intrinsic
def _indexed(typing_context: Any, arrays: Any, row: Any) -> Any:
    kinds = [whole.copy(ndim=whole.ndim - 1) for whole in arrays]
    result = types.BaseTuple.from_types(kinds, arrays.instance_class)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[0])
        views = [
            context.get_function(operator.getitem, kind(whole, row))(builder, [value, args[1]])
            for kind, whole, value in zip(kinds, arrays, values, strict=True)
        ]
        return context.make_tuple(builder, result, views)

    return result(arrays, row), generate


@overload(row_of, jit_options={"forceinline": True}, strict=False)
def _compiled(arrays: Any, row: Any) -> Any:
    if isinstance(arrays, types.NoneType):
        return lambda arrays, row: None
    return lambda arrays, row: _indexed(arrays, row)
