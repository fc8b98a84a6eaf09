"""What kernels share: copying, prefetching, bit mixing and search."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from stream_lsh.kernels.compiling import kernel

_WORD = ir.IntType(64)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def address_of(context: Any, builder: Any, kind: Any, array: Any, start: Any, count: Any) -> Any:
    """For an intrinsic: where `count` elements from `start` on begin. NUMBA_BOUNDSCHECK checks these as any others."""
    parts, count = context.make_array(kind)(context, builder, array), _WORD(count) if isinstance(count, int) else count
    if context.enable_boundscheck:
        room = builder.add(parts.nitems, _WORD(1))
        for edge in (start, builder.add(start, count)):
            cgutils.do_boundscheck(context, builder, edge, room)
    return builder.gep(parts.data, [start])


def _copy(_context: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        given = context.make_array(source)(context, builder, arguments[0])
        place = address_of(context, builder, target, arguments[1], _WORD(0), given.nitems)
        cgutils.raw_memmove(builder, place, given.data, given.nitems, given.itemsize)

    is_plain = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (numba.types.void(source, target), generate) if is_plain else None


copy: Any = intrinsic(_copy)
"""Inside a kernel, `copy(source, target)`: `target[:len(source)] = source`, which would compile far more slowly."""


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, numba.types.BaseTuple):
        parts = zip(cast(Any, kind), cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_without_owner(context, builder, *part) for part in parts])
    if not isinstance(kind, numba.types.Array):
        return value
    view = cgutils.create_struct_proxy(kind)(context, builder, value)
    view.meminfo = cgutils.get_null_value(view.meminfo.type)
    return view._getvalue()


def _borrowed(_context: Any, kind: Any) -> Any:
    return kind(kind), lambda context, builder, _, values: _without_owner(context, builder, kind, values[0])


borrowed: Any = intrinsic(_borrowed)
"""Inside a kernel, `borrowed(argument)`: the same array, or tuple of arrays, with its references not counted.

Counting takes a locked instruction each time that a view is made or passed on, which is most of the time of a kernel
with many small callees. Borrow only what Python has passed in, and so keeps alive, and return no view of it.
"""


def _number_at(context: Any, builder: Any, data: Any, arguments: Any, size: Any) -> Any:
    byte = address_of(context, builder, data, arguments[0], arguments[1], size.literal_value)
    return builder.bitcast(byte, ir.IntType(8 * size.literal_value).as_pointer())


def _load(_context: Any, data: Any, at: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.load(_number_at(context, builder, data, arguments, size), align=1), _WORD)

    return numba.int64(data, numba.int64, size), generate


def _store(_context: Any, data: Any, at: Any, value: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        place = _number_at(context, builder, data, arguments, size)
        builder.store(builder.trunc(arguments[2], ir.IntType(8 * size.literal_value)), place, align=1)

    return numba.void(data, numba.int64, numba.int64, size), generate


load: Any = intrinsic(prefer_literal=True)(_load)
"""Inside a kernel, `load(data, at, size)`: the little-endian number in a constant count of bytes of uint8 `data`."""
store: Any = intrinsic(prefer_literal=True)(_store)
"""`store(data, at, value, size)` puts one there."""


def _prefetcher(locality: int) -> Callable[[np.ndarray, Any], None]:
    @intrinsic
    def prefetch(_context: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
            data = context.make_array(array)(context, builder, arguments[0]).data
            address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
            word = ir.IntType(32)
            signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
            builder.call(function, [address, word(0), word(locality), word(1)])

        return numba.types.void(array, index), generate

    return cast(Callable[[np.ndarray, Any], None], prefetch)


prefetch = _prefetcher(locality=3)
"""Inside a kernel: start to load `array[index]`, so that the cache misses of a run of look-ups overlap."""
prefetch_once = _prefetcher(locality=0)
"""The same for a line that is read once, and should not push the batch out of the cache."""
PREFETCH_AHEAD = 32


@kernel
def mix(value: Any) -> Any:
    """The SplitMix64 finaliser: a bijection on uint64 (or an array of them) in which every bit moves every other."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


mix_few: Callable[[np.ndarray], np.ndarray] = cast(Any, mix).py_func
"""`mix` by numpy, for an array so short that compiling would cost more."""


@kernel
def clear(values: np.ndarray) -> None:
    """`values[:] = 0`, which compiles far more slowly."""
    for i in range(len(values)):
        values[i] = 0


@kernel
def doubled(values: np.ndarray) -> np.ndarray:
    """A copy with as much room again after it."""
    larger = np.empty(2 * len(values), values.dtype)
    copy(values, larger)
    return larger


@kernel
def first_at_least(ordered: np.ndarray, value: Any) -> int:
    """`np.searchsorted` for one value, which compiles far more slowly."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


def random_words(count: int, seed: int) -> np.ndarray:
    """uint64[count] from SplitMix64. Unlike numpy's generators it can never change, so stored hashes stay valid."""
    steps = np.arange(1, count + 1, dtype=np.uint64)
    return mix_few(steps * GOLDEN + mix_few(np.array([seed], np.uint64)))
