"""Encode a program as the integers that the kernel reads.

An instruction is its code, its length and its arguments. Registers become offsets in the scratch.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from cvmgraph._backends.compiled.fusion import address_of
from cvmgraph._backends.compiled.segments import Segment
from cvmgraph._engine.lowering import program as ops
from cvmgraph._support.arrays import Integers

Instruction = Sequence[int | Sequence[int] | Integers]

END, READ, WRITE, CONTRACT, NORMALIZE, TRANSITION, LEAVE_ONE_OUT, FIT, DISTANCE, FUSED = range(10)
DIVIDE, ADD, CONSTANT = 10, 11, 12

# The first vector of the scratch holds ones, to stand for a missing operand.
_ONES, RESERVED = 0, 1


@functools.lru_cache(maxsize=4096)
def encode(program: ops.Program, fused: tuple[Segment, ...]) -> Integers:
    """The instructions of a program, with a call of compiled code for each of `fused`."""
    offsets = [RESERVED + offset for offset in program.offsets]
    starts = {segment.first: segment for segment in fused}
    instructions: list[Instruction] = []
    position = 0
    while position < len(program.operations):
        if segment := starts.get(position):
            registers = [offsets[register] for register in segment.registers]
            function = address_of(segment.pattern)
            instructions.append([FUSED, function, segment.repeats, *registers, *segment.ports])
        else:
            instructions += _instructions(program.operations[position], offsets, program)
        position = segment.last if segment else position + 1
    flat = [_flat(instruction) for instruction in instructions]
    return _flat([*(part for words in flat for part in (words[0], len(words) + 1, words[1:])), END])


def count_instructions(code: Integers) -> int:
    count = position = 0
    while code[position] != END:
        count, position = count + 1, position + code[position + 1]
    return count


def _flat(parts: Instruction) -> Integers:
    return np.concatenate([np.ravel(np.asarray(part, np.int64)) for part in parts])


def _instructions(
    operation: ops.Operation, at: Sequence[int], program: ops.Program
) -> list[Instruction]:
    sizes, free = program.sizes, RESERVED + program.scratch
    match operation:
        case ops.Read(out, port):
            return [[READ, at[out], port]]
        case ops.Write(source, port):
            return [[WRITE, at[source], port]]
        case ops.Contract(out, operands, extents, operand_axes, out_axes):
            tables = [(at[each], axes) for each, axes in zip(operands, operand_axes, strict=True)]
            # The larger operand is streamed, and the smaller held in registers where possible.
            tables.sort(key=lambda table: -math.prod(extents[axis] for axis in table[1]))
            tables = [(at[out], out_axes), *tables, (_ONES, ()), (_ONES, ())][:3]
            over = [axis for axis in range(len(extents)) if axis not in out_axes]
            return [[CONTRACT, *_nest(extents, tables, out_axes, over)]]
        case ops.Normalize(out, source, extents, source_axes, out_axes, over):
            tables = [(at[out], out_axes), (at[source], source_axes), (_ONES, ())]
            given = [axis for axis in out_axes if axis not in over]
            return [[NORMALIZE, *_nest(extents, tables, given, over)]]
        case ops.Join(out, sources, start):
            copies: list[Instruction] = []
            filled = 0
            for source in sources:
                length = min(sizes[source] - start, sizes[out] - filled)
                tables = [(at[out] + filled, (0,)), (at[source] + start, (0,)), (_ONES, ())]
                copies.append([CONTRACT, *_nest([length], tables, [0], [])])
                filled, start = filled + length, 0
            return copies
        case ops.Transition(out):
            return [[TRANSITION, at[out], sizes[out]]]
        case ops.LeaveOneOut(total, partial, messages, degree, contexts, states, with_partial):
            places = at[total], at[partial], at[messages], free
            return [[LEAVE_ONE_OUT, *places, degree, contexts, states, with_partial]]
        case ops.Fit(out, targets, extents, target_axes, first, sweeps):
            whole = tuple(range(len(extents)))
            nests = [
                _flat(nest)
                for target, axes in zip(targets, target_axes, strict=True)
                for tables in [[(at[out], whole), (at[target], axes), (_ONES, ())]]
                for nest in [_nest(extents, tables, axes, [a for a in whole if a not in axes])]
            ]
            head = [at[out], sizes[out], free, len(targets), -1 if first is None else at[first]]
            return [[FIT, *head, sweeps or 0, *([len(n), *n] for n in nests)]]
        case ops.Divide(out, numerator, denominator):
            return [[DIVIDE, at[out], at[numerator], at[denominator], sizes[out]]]
        case ops.Add(out, first, second, subtract):
            return [[ADD, at[out], at[first], at[second], sizes[out], -1 if subtract else 1]]
        case ops.Constant(out, values):
            return [[CONSTANT, at[out], sizes[out], np.array(values, float).view(np.int64)]]
        case ops.Distance(out, first, second):
            return [[DISTANCE, at[out], at[first], at[second], sizes[first]]]


# A loop nest is ten words, then three offsets for each outer point and for each summed point.
# The words: outer points, inner length, its three strides; then the same for the sum.
NEST = 10


def _nest(
    extents: Sequence[int],
    tables: Sequence[tuple[int, ops.Axes]],
    kept: Sequence[int],
    over: Sequence[int],
) -> Instruction:
    """Loops over three tables. The long axis of least stride is a loop; the others are listed."""
    strides = np.zeros((len(extents), 3), np.int64)
    for column, (_, own) in enumerate(tables):
        for position, axis in enumerate(own):
            strides[axis, column] = math.prod(extents[later] for later in own[position + 1 :])
    header, lists = [], []
    short = math.prod(extents[axis] for axis in over) <= _SHORT_SUM
    for axes, first, looped in (
        (list(kept), [start for start, _ in tables], True),
        (list(over), [0] * 3, not short),
    ):
        near = sorted(axes, key=lambda axis: strides[axis].max())
        inner = (
            max(near, key=lambda axis: min(extents[axis], _LONG_LOOP)) if looped and axes else None
        )
        points = np.array([first])
        for axis in axes:
            if axis != inner:
                steps = np.arange(extents[axis])[:, None] * strides[axis]
                points = (points[:, None] + steps).reshape(-1, 3)
        header += [
            len(points),
            *([1, 0, 0, 0] if inner is None else [extents[inner], *strides[inner]]),
        ]
        lists.append(points)
    return [header, *lists]


_SHORT_SUM, _LONG_LOOP = 4, 16
