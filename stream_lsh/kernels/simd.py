"""Steps on a block of 64 elements that LLVM cannot find in a loop. It gives each CPU its own instructions for them.

They are for use inside kernels. The arrays must have room for the whole block.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from stream_lsh.kernels.primitives import address_of

BLOCK = 64
HALF_BLOCK = BLOCK // 2
_LANES = 8
_WORD = ir.IntType(64)


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    element = address_of(context, builder, kind, array, index, lanes)
    return builder.bitcast(element, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _WORD(0))
    return _pick(builder, one, one, [0] * lanes)


def _bits_of(_context: Any, values: Any, start: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        block = builder.load(_vector_at(context, builder, values, arguments[0], arguments[1], BLOCK), align=1)
        flagged = builder.and_(block, _spread(builder, arguments[2], BLOCK))
        return builder.bitcast(builder.icmp_unsigned("!=", flagged, block.type(None)), _WORD)

    return types.uint64(values, types.int64, values.dtype), generate


def _running_sums(_context: Any, values: Any, start: Any, factors: Any, initial: Any, sums: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        def lanes(kind: Any, array: Any, index: Any, offset: int) -> Any:
            return _vector_at(context, builder, kind, array, builder.add(index, _WORD(offset)), _LANES)

        total = _spread(builder, arguments[3], _LANES)
        for offset in range(0, BLOCK, _LANES):
            terms = builder.zext(builder.load(lanes(values, arguments[0], arguments[1], offset), align=1), total.type)
            terms = builder.mul(terms, builder.load(lanes(factors, arguments[2], _WORD(0), offset), align=1))
            for shift in (1, 2, 4):
                moved = [_LANES - shift + lane for lane in range(_LANES)]
                terms = builder.add(terms, _pick(builder, total.type(None), terms, moved))
            builder.store(builder.add(total, terms), lanes(sums, arguments[4], arguments[5], offset), align=1)
            total = builder.add(total, _pick(builder, terms, terms, [_LANES - 1] * _LANES))

    return types.void(values, types.int64, factors, types.uint64, sums, types.uint64), generate


def _least_products(_context: Any, values: Any, factors: Any, start: Any, least: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        given = context.make_array(values)(context, builder, arguments[0])
        multipliers = builder.load(
            _vector_at(context, builder, factors, arguments[1], arguments[2], HALF_BLOCK), align=1
        )
        so_far = cgutils.alloca_once_value(builder, multipliers.type([-1] * HALF_BLOCK))

        def products(place: Any) -> Any:
            value = builder.load(builder.gep(given.data, [place]))
            return builder.mul(multipliers, _spread(builder, value, HALF_BLOCK))

        def lesser(first: Any, second: Any) -> Any:
            return builder.select(builder.icmp_unsigned("<", first, second), first, second)

        last = builder.sub(given.nitems, _WORD(1))
        pairs = builder.lshr(builder.add(given.nitems, _WORD(1)), _WORD(1))
        with cgutils.for_range(builder, pairs) as loop:  # from both ends, so that two minima are under way at once
            of_pair = lesser(products(loop.index), products(builder.sub(last, loop.index)))
            builder.store(lesser(builder.load(so_far), of_pair), so_far)
        place = _vector_at(context, builder, least, arguments[3], arguments[2], HALF_BLOCK)
        builder.store(builder.load(so_far), place, align=1)

    return types.void(values, factors, types.int64, least), generate


def _trailing_zeros(_context: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, arguments: builder.cttz(arguments[0], ir.IntType(1)(0))


bits_of: Any = intrinsic(_bits_of)
"""`bits_of(values, start, flag)`: a uint64 whose bit `i` says whether `values[start + i]` has the flag."""
running_sums: Any = intrinsic(_running_sums)
"""`running_sums(values, start, factors, initial, sums, at)`, from uint32 values to uint64 sums:

`sums[at + i]` is `initial`, plus `values[start + j] * factors[j]` for each `j` up to and including `i`.
"""
least_products: Any = intrinsic(_least_products)
"""`least_products(values, factors, start, least)`, all of uint32, for half a block of places from `start` on:

`least[i]` is the least of `factors[i]` times each value, modulo 2³².
"""
trailing_zeros: Any = intrinsic(_trailing_zeros)
"""`trailing_zeros(word)`: the place of its lowest bit."""
