"""Encode a program as calls of kernels. Registers become offsets in the scratch.

A kernel is compiled when a program first needs it, and then serves all others. Thousands of
programs may be encoded for one plan, so they share their loop nests, and nothing else uses NumPy.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from itertools import chain

import attrs
import numpy as np

from cvmgraph._backends.compiled.assembly import WORD, Code
from cvmgraph._backends.compiled.factors import Outline
from cvmgraph._backends.compiled.loops import algebra, contraction, products, transfer
from cvmgraph._backends.compiled.native import address_of
from cvmgraph._backends.compiled.storage import RowAccess
from cvmgraph._backends.compiled.tasks import VECTOR, address
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.costs import workspace
from cvmgraph._factors.forms import IntegerSum, Table
from cvmgraph._support.arrays import Integers

# Sums of up to so many terms are written out. A loop of this length has no overhead to speak of.
_SHORT_SUM, _LONG_LOOP = 4, 16


@attrs.frozen(eq=False)
class Encoded:
    function: int
    instructions: Integers
    scratch: int  # vectors
    nests: Sequence[Integers]  # kept alive for their addresses


@functools.lru_cache(maxsize=16384)
def encode(program: ops.Program, outline: Outline | None, ports: tuple[RowAccess, ...]) -> Encoded:
    encoder = _Encoder(program, outline, ports)
    words = [*chain.from_iterable(map(encoder.words, program.operations)), 0]
    scratch = program.scratch + encoder.room
    return Encoded(_over_blocks(), np.array(words, np.int64), scratch, encoder.nests)


@functools.cache
def _over_blocks() -> int:
    return address_of(transfer.over_blocks())


@functools.cache
def _kernel(write: Callable[..., None], *variant: object) -> int:
    code = Code(WORD, VECTOR, WORD)
    write(code, *variant)
    return address_of(code)


def _call(kernel: int, *arguments: int) -> list[int]:
    return [kernel, len(arguments) + 2, *arguments]


def _bits(*numbers: float) -> list[int]:
    return list(np.array(numbers, float).view(np.int64).tolist())


class _Encoder:
    def __init__(
        self, program: ops.Program, outline: Outline | None, ports: Sequence[RowAccess]
    ) -> None:
        self._at, self._sizes, self._free = program.offsets, program.sizes, program.scratch
        self._outline, self._ports = outline, ports
        self.room = 0  # after the registers
        self.nests: list[Integers] = []

    def words(self, operation: ops.Operation) -> list[int]:
        at, sizes = self._at, self._sizes
        match operation:
            case ops.Read(register, port) | ops.Write(register, port):
                return self._transfer(register, port, isinstance(operation, ops.Write))
            case ops.Contract(out, ()):
                return self._fill(out, 1.0)
            case ops.Contract(out, operands, extents, operand_axes, out_axes):
                terms, nest = self._nest(extents, (out_axes, *operand_axes), out_axes)
                kernel = _kernel(algebra.contract, len(operands), terms)
                return _call(kernel, at[out], *(at[each] for each in operands), nest)
            case ops.Normalize(out, source, extents, source_axes, out_axes, over):
                given = tuple(axis for axis in out_axes if axis not in over)
                terms, nest = self._nest(extents, (out_axes, source_axes), given)
                return _call(_kernel(algebra.normalize, terms), at[out], at[source], nest)
            case ops.Divide(out, first, second):
                kernel = _kernel(algebra.entrywise, algebra.ratio)
                return _call(kernel, at[out], at[first], at[second], sizes[out])
            case ops.Add(out, first, second, subtract):
                kernel = _kernel(algebra.entrywise, operator.sub if subtract else operator.add)
                return _call(kernel, at[out], at[first], at[second], sizes[out])
            case ops.Distance(out, first, second):
                kernel = _kernel(algebra.distance)
                return _call(kernel, at[out], at[first], at[second], sizes[first])
            case ops.Constant(out, values):
                return self._fill(out, *values)
            case ops.Join():
                return self._join(operation)
            case ops.Transition(out):
                assert self._outline is not None
                kernel = _kernel(transfer.load_table, self._outline.shared)
                return _call(kernel, at[out], sizes[out])
            case ops.LeaveOneOut():
                return self._leave_one_out(operation)
            case ops.ProportionalFit():
                return self._fit(operation)

    def _spare(self, vectors: int) -> int:
        self.room = max(self.room, vectors)
        return self._free

    def _nest(self, *structure: object) -> tuple[int, int]:
        terms, words = _nest(*structure)
        self.nests.append(words)
        return terms, address(words)

    def _fill(self, out: int, *values: float) -> list[int]:
        head = self._at[out], self._sizes[out], len(values) > 1
        return _call(_kernel(algebra.fill), *head, *_bits(*values))

    def _transfer(self, register: int, number: int, writes: bool) -> list[int]:
        port, at = self._ports[number], self._at[register]
        kernel, repeats = _kernel(transfer.transfer, writes, port.distant), port.repeats
        if port.entries is None:
            return _call(kernel, at, number, repeats, port.width)
        spare, pick = self._spare(repeats * port.stride), _kernel(algebra.pick)
        move = _call(kernel, spare, number, repeats, port.stride)
        if writes:
            return _call(pick, spare, at, repeats, port.width, port.stride, *port.entries) + move
        places = {entry: place for place, entry in enumerate(port.entries)}
        found = (places.get(entry, -1) for entry in range(port.width))
        return move + _call(pick, at, spare, repeats, port.stride, port.width, *found)

    def _join(self, operation: ops.Join) -> list[int]:
        words, out, first = [], self._at[operation.out], -operation.start
        for source in operation.sources:
            low, high = max(first, 0), min(first + self._sizes[source], self._sizes[operation.out])
            if low < high:
                taken = self._at[source] + low - first
                words += _call(_kernel(algebra.copy), out + low, taken, high - low)
            first += self._sizes[source]
        return words

    def _fit(self, operation: ops.ProportionalFit) -> list[int]:
        out, targets, extents, target_axes, start, sweeps, _ = attrs.astuple(operation)
        table, size, whole = self._at[out], self._sizes[out], tuple(range(len(extents)))
        if start is None:
            words = self._fill(out, 1 / size)
        else:
            words = _call(_kernel(algebra.copy), table, self._at[start], size)
        sweep = []
        for target, axes in zip(targets, target_axes, strict=True):
            terms, nest = self._nest(extents, (whole, whole, axes), axes)
            sweep += _call(_kernel(algebra.scale, terms), table, self._at[target], nest)
        if sweeps:
            return words + _call(_kernel(algebra.repeat), sweeps, *sweep, 0)
        return words + _call(_kernel(algebra.settle), table, self._spare(size), size, *sweep, 0)

    def _leave_one_out(self, operation: ops.LeaveOneOut) -> list[int]:
        assert self._outline is not None
        form, owns, length, shared, lanes, square = attrs.astuple(self._outline)
        degree, states, words = operation.degree, operation.states, []
        loaded = owns * states * length if form is Table and not shared else 0
        work = self._spare(workspace(form, length, degree, states) + loaded)
        if form is Table:
            kernel = _kernel(contraction.table, states, shared, operation.with_partial)
            if loaded:
                words = _call(_kernel(transfer.load_table, False), work + 2 * length, loaded)
        elif form is IntegerSum:
            kernel = _kernel(contraction.integer_sum, states)
        elif lanes == "members":
            kernel = _kernel(products.of_members, states, operation.with_partial)
        else:
            kernel = _kernel(products.of_terms, states, operation.with_partial, lanes == "waves")
            length = -(-length // ops.LANES)
        registers = (self._at[each] for each in ops.registers(operation))
        counts = degree, operation.contexts, owns, length
        return words + _call(kernel, *registers, work, *counts, *_bits(*square))


@functools.lru_cache(maxsize=16384)
def _nest(
    extents: tuple[int, ...], tables: tuple[ops.Axes, ...], kept: ops.Axes
) -> tuple[int, Integers]:
    """The terms of a short sum or else 0, and the words of `algebra.Nest`.

    Of the kept axes and of the others, a long one of least stride is a loop. The rest are listed.
    """
    strides = np.zeros((len(extents), 3), np.int64)
    for column, own in enumerate(tables):
        for position, axis in enumerate(own):
            strides[axis, column] = math.prod(extents[later] for later in own[position + 1 :])
    over = [axis for axis in range(len(extents)) if axis not in kept]
    terms = math.prod(extents[axis] for axis in over)
    terms *= terms <= _SHORT_SUM
    header, lists = [], []
    for axes, looped in (kept, True), (over, not terms):
        near = sorted(axes, key=strides.max(axis=1).__getitem__) if looped else []
        inner = max(near, key=lambda axis: min(extents[axis], _LONG_LOOP), default=None)
        points = np.zeros((1, 3), np.int64)
        for axis in axes:
            if axis != inner:
                steps = np.arange(extents[axis])[:, None] * strides[axis]
                points = (points[:, None] + steps).reshape(-1, 3)
        loop = [1, 0, 0, 0] if inner is None else [extents[inner], *strides[inner]]
        header += [len(points), *loop]
        lists.append(points.ravel())
    return terms, np.concatenate([np.array(header, np.int64), *lists])
