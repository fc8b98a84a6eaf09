"""Stand-ins for the few numpy and built-in functions that nearly every kernel calls.

numba writes its own in Python, and runs its whole compiler on them for each new type. These are a few instructions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np import arrayobj


def _allocation(*, zeroed: bool) -> Any:
    @intrinsic
    def allocate(_context: Any, shape: Any, dtype: Any) -> Any:
        array = types.Array(arrayobj.ty_parse_dtype(dtype), arrayobj.ty_parse_shape(shape), "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            lengths = arrayobj._parse_shape(context, builder, signature.args[0], arguments[0])
            strides = [context.get_constant(types.intp, arrayobj.get_itemsize(context, array))]
            for length in reversed(lengths):
                strides.insert(0, builder.mul(strides[0], length))
            size = strides.pop(0)
            memory = context.nrt.meminfo_alloc_aligned(builder, size, 64)
            data, made = context.nrt.meminfo_data(builder, memory), context.make_array(array)(context, builder)
            if zeroed:
                cgutils.memset(builder, data, size, 0)
            arrayobj.populate_array(made, builder.bitcast(data, made.data.type), lengths, strides, strides[-1], memory)
            return made._getvalue()

        return array(shape, dtype), generate

    return allocate


def _choice(prefers_second: Callable[[Any, Any], bool]) -> Any:
    @intrinsic
    def choose(typing: Any, first: Any, second: Any) -> Any:
        common = typing.unify_types(first, second)

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            compare = context.get_function(prefers_second, types.boolean(common, common))
            return builder.select(compare(builder, values[::-1]), values[1], values[0])

        return common(common, common), generate

    return choose


@intrinsic
def _int(_context: Any, number: Any) -> Any:
    """As in numba, an integer keeps its type."""
    whole = number if isinstance(number, types.Integer) else types.int64
    return whole(number), lambda context, builder, _, values: context.cast(builder, values[0], number, whole)


STAND_INS = {
    (np.empty, 2): _allocation(zeroed=False),
    (np.zeros, 2): _allocation(zeroed=True),
    (min, 2): _choice(operator.lt),
    (max, 2): _choice(operator.gt),
    (int, 1): _int,
    (np.sqrt, 1): math.sqrt,
}
"""By the function and its number of arguments."""
