"""A counter that the threads of a kernel share."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def claim(typing_context: Any, counter: Any) -> Any:
    """Return counter[0], an int64, and add one to it. No two threads get the same number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate
