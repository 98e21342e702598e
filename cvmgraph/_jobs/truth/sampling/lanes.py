"""Operations between a word of 64 bits and 64 consecutive numbers, one for each run.

They are LLVM vector instructions, which Numba's loops do not reach: with AVX-512 a word is a mask
register, and on other processors LLVM expands them. Arrays are contiguous, and offsets are flat.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WIDTH = 64
WORDS = 4
RUNS_AT_ONCE = WIDTH * WORDS  # the runs in a batch


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, zeros)


def _masked(combine: Any) -> Any:
    """An operation (array, offset, word, value) on the entries whose bit is set in the word."""

    def typer(typing: Any, array: Any, offset: Any, word: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            place = _vector_at(context, builder, array, *arguments[:2])
            mask = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), WIDTH))
            old = builder.load(place, align=1)
            new = combine(builder, array.dtype, old, _repeated(builder, arguments[3]))
            builder.store(builder.select(mask, new, old), place, align=1)

        return types.void(array, types.intp, types.uint64, array.dtype), generate

    return intrinsic(typer)


def _add(builder: Any, dtype: Any, old: Any, value: Any) -> Any:
    return (builder.fadd if isinstance(dtype, types.Float) else builder.add)(old, value)


def _above(typing: Any, array: Any, offset: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = builder.load(_vector_at(context, builder, array, *arguments[:2]), align=1)
        mask = builder.fcmp_ordered(">", numbers, _repeated(builder, arguments[2]))
        return builder.bitcast(mask, ir.IntType(WIDTH))

    return types.uint64(array, types.intp, array.dtype), generate


def _count_bits(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _float_from_bits(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate


add_where = _masked(_add)
set_where = _masked(lambda builder, dtype, old, value: value)
above = intrinsic(_above)  # (array, offset, bound): the word of the entries above the bound
count_bits = intrinsic(_count_bits)
float_from_bits = intrinsic(_float_from_bits)
