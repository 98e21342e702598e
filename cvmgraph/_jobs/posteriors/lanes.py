"""A number for Numba that holds eight lanes, as floats or as their logarithms.

Kernels are then written for one arc, and run for eight in vector instructions. They work in
*rows*, which are such numbers one after another in a scratch array; `rows + k` starts `k` later.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from cvmgraph._backends.compiling import kernel

LANES = 8
# A scratch array of this type holds logarithms.
LOGARITHM = np.dtype([("logarithm", np.float64)])

_DOUBLE, _INDEX, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_TILE = 4  # so many neighbouring entries of each lane move in one instruction

intrinsic: Callable[[Any], Any] = extending.intrinsic


class _Number(types.Type):  # type: ignore[misc]
    def __init__(self, logarithmic: bool) -> None:
        self.logarithmic = logarithmic
        super().__init__("logarithms" if logarithmic else "floats")


class _Rows(types.Type):  # type: ignore[misc]
    def __init__(self, number: _Number) -> None:
        self.number = number
        super().__init__(f"rows of {number}")


def _register(kind: type, value: Any) -> None:
    model = extending.models.PrimitiveModel
    extending.register_model(kind)(lambda manager, numba_type: model(manager, numba_type, value))


_register(_Number, _VECTOR)
_register(_Rows, _VECTOR.as_pointer())


def _lowered(signature: Any, body: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: body(builder, *arguments)


def _every(value: float) -> Any:
    return ir.Constant(_VECTOR, [value] * LANES)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _add_logarithms(builder: Any, *terms: Any) -> Any:
    """By a call, since each copy would hold sixteen calls of its own."""
    module, unary = builder.module, ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(
        module, ir.FunctionType(_VECTOR, [_VECTOR] * 2), "add_logarithms"
    )
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        exp, log = (
            cgutils.get_or_insert_function(module, unary, f"llvm.{name}.v{LANES}f64")
            for name in ("exp", "log")
        )
        body, (first, second) = ir.IRBuilder(function.append_basic_block()), function.args
        large = _larger(body, first, second)
        small = body.select(body.fcmp_ordered(">", first, second), second, first)
        gap = _larger(body, body.fsub(small, large), _every(-40.0))  # two zeros give NaN
        body.ret(body.fadd(large, body.call(log, [body.fadd(_every(1.0), body.call(exp, [gap]))])))
    return builder.call(function, terms)


def _operation(on_floats: Callable[..., Any], on_logarithms: Callable[..., Any]) -> Any:
    def typed(context: Any, first: Any, second: Any) -> Any:
        return _lowered(first(first, first), on_logarithms if first.logarithmic else on_floats)

    return intrinsic(typed)


_add = _operation(lambda builder, *pair: builder.fadd(*pair, flags=["contract"]), _add_logarithms)
_multiply = _operation(
    lambda builder, *pair: builder.fmul(*pair, flags=["contract"]), ir.IRBuilder.fadd
)
_divide = _operation(ir.IRBuilder.fdiv, ir.IRBuilder.fsub)
larger = _operation(_larger, _larger)


@intrinsic
def masked(context: Any, value: Any, mask: Any) -> Any:
    """The value, but 0 in the lanes in which the mask is not above 0."""
    zero = _every(-np.inf if value.logarithmic else 0.0)
    return _lowered(
        value(value, value),
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, zero), a, zero),
    )


@intrinsic
def all_above(context: Any, first: Any, second: Any) -> Any:
    def body(builder: Any, first: Any, second: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", first, second), ir.IntType(LANES))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return _lowered(types.boolean(first, first), body)


@intrinsic
def rows_in(context: Any, scratch: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(scratch)(context, builder, arguments[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return _Rows(_Number(scratch.dtype != types.float64))(scratch), lower


@intrinsic
def _later(context: Any, rows: Any, count: Any) -> Any:
    return _lowered(rows(rows, types.int64), lambda builder, at, count: builder.gep(at, [count]))


@intrinsic
def _load(context: Any, rows: Any) -> Any:
    return _lowered(rows.number(rows), lambda builder, at: builder.load(at, align=8))


@intrinsic
def _store(context: Any, rows: Any, value: Any) -> Any:
    def body(builder: Any, at: Any, value: Any) -> None:
        builder.store(value, at, align=8)

    return _lowered(types.void(rows, rows.number), body)


def _define(kind: type, operations: Sequence[Any], body: Any) -> None:
    for operation in operations:
        choose = lambda first, *others: body if isinstance(first, kind) else None  # noqa: E731
        extending.overload(operation, strict=False)(choose)


_define(_Number, (operator.add, operator.iadd), lambda a, b: _add(a, b))
_define(_Number, (operator.mul, operator.imul), lambda a, b: _multiply(a, b))
_define(_Number, (operator.truediv,), lambda a, b: _divide(a, b))
_define(_Rows, (operator.add,), lambda rows, count: _later(rows, count))
_define(_Rows, (operator.getitem,), lambda rows, at: _load(_later(rows, at)))
_define(_Rows, (operator.setitem,), lambda rows, at, value: _store(_later(rows, at), value))


def _shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    mask = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(mask))(mask))


def _transposer(width: int, inward: bool) -> Any:
    """Moves `width` entries of each lane between an array of floats and as many rows."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, starts, offset, rows = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        data, piece = builder.gep(data, [offset]), ir.VectorType(_DOUBLE, width).as_pointer()
        in_array = [
            builder.bitcast(builder.gep(data, [start]), piece)
            for start in cgutils.unpack_tuple(builder, starts)
        ]
        in_rows = [builder.gep(rows, [_WORD(entry)]) for entry in range(width)]
        sources, targets = (in_array, in_rows) if inward else (in_rows, in_array)
        parts = [builder.load(source, align=8) for source in sources]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        for first, target in enumerate(targets):
            picks = range(first, width * LANES, len(targets))
            builder.store(_shuffle(builder, parts[0], parts[0], picks), target, align=8)

    def typed(context: Any, array: Any, starts: Any, offset: Any, rows: Any) -> Any:
        return types.void(array, starts, types.int64, rows), lower

    return intrinsic(typed)


def _mover(inward: bool) -> Any:
    tile, single = _transposer(_TILE, inward), _transposer(1, inward)

    @kernel
    def move(array: Any, starts: Any, offset: int, count: int, rows: Any) -> None:
        if count < _TILE:
            for entry in range(count):
                single(array, starts, offset + entry, rows + entry)
            return
        for first in range(0, count, _TILE):
            entry = min(first, count - _TILE)
            tile(array, starts, offset + entry, rows + entry)

    return move


# Copy `count` entries of each lane, which begin at `array.flat[starts[lane] + offset]`.
gather, scatter = _mover(inward=True), _mover(inward=False)


@intrinsic
def starts(context: Any, chosen: Any, first: Any, length: Any) -> Any:
    """`chosen[first + lane] * length` for each lane. Lanes past the end repeat the last one."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(chosen)(context, builder, arguments[0])
        last, found = builder.sub(array.nitems, _WORD(1)), []
        for lane in range(LANES):
            place = builder.add(arguments[1], _WORD(lane))
            place = builder.select(builder.icmp_signed("<", place, last), place, last)
            found.append(builder.mul(builder.load(builder.gep(array.data, [place])), arguments[2]))
        return cgutils.pack_array(builder, found)

    return types.UniTuple(types.int64, LANES)(chosen, types.int64, types.int64), lower
