"""Kernels on registers. Each is written for the arguments that `encoding` gives it."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence

from cvmgraph._backends.compiled.assembly import NUMBER, WORD, Code, Pointer, Value
from cvmgraph._backends.compiled.tasks import VECTOR
from cvmgraph._engine.lowering.program import MOST_SWEEPS, NEGLIGIBLE, SETTLED

# A loop nest is ten words, then three offsets for each outer point and for each summed point.
# The words: outer points, inner length, its three strides; then the same for the sum.
NEST = 10


class Nest:
    """Loops over three tables. A sum of so many `terms` is written out; 0 stands for any."""

    def __init__(self, address: Value, terms: int) -> None:
        words = address.pointer(WORD)
        self._code, self._points = words.code, words + NEST
        head = words.first(NEST)
        self._count, self._length, *self._steps = head[:5]
        self._terms, self._run, *self._run_steps = head[5:]
        self._sums = self._points + 3 * self._count
        self._listed = [(self._sums + 3 * term).first(3) for term in range(terms)]

    def points(self, *tables: Pointer) -> Iterator[list[Pointer]]:
        for point in self._code.range(self._count):
            starts = _moved(tables, (self._points + 3 * point).first(3))
            for step in self._code.range(self._length):
                yield _moved(starts, [step * stride for stride in self._steps])

    def terms(self, *tables: Pointer) -> Iterator[list[Pointer]]:
        if self._listed:
            yield list(tables)
            yield from (_moved(tables, offsets) for offsets in self._listed[1:])
            return
        for term in self._code.range(self._terms):
            starts = _moved(tables, (self._sums + 3 * term).first(3))
            for step in self._code.range(self._run):
                yield _moved(starts, [step * stride for stride in self._run_steps])

    def total(self, tables: Sequence[Pointer], term: Callable[[list[Pointer]], Value]) -> Value:
        if self._listed:
            return functools.reduce(operator.add, map(term, self.terms(*tables)))
        # Two sums by turns, so that one addition need not wait for the last.
        total, other = (self._code.variable(0.0, VECTOR) for _ in range(2))
        for places in self.terms(*tables):
            following = term(places) + total
            total.set(other)
            other.set(following)
        return total + other


def _moved(tables: Sequence[Pointer], offsets: Sequence[Value]) -> list[Pointer]:
    return [table + offset for table, offset in zip(tables, offsets, strict=False)]


def ratio(numerator: Value, denominator: Value) -> Value:
    return (denominator > NEGLIGIBLE).choose(numerator / denominator, 0.0)


def _registers(arguments: Pointer, scratch: Pointer, count: int) -> list[Pointer]:
    return [scratch + offset for offset in arguments.first(count)]


def contract(code: Code, operands: int, terms: int) -> None:
    """(out, operands..., nest)"""
    arguments, scratch, _ = code.arguments
    nest = Nest(arguments[1 + operands], terms)
    for tables in nest.points(*_registers(arguments, scratch, 1 + operands)):
        tables[0][0] = nest.total(
            tables, lambda at: functools.reduce(operator.mul, (each[0] for each in at[1:]))
        )


def _rescale(nest: Nest, out: Pointer, source: Pointer, goal: Value) -> None:
    scale = ratio(goal, nest.total([out, source], lambda at: at[1][0]))
    for here, there in nest.terms(out, source):
        here[0] = there[0] * scale


def normalize(code: Code, terms: int) -> None:
    """(out, source, nest)"""
    arguments, scratch, _ = code.arguments
    nest = Nest(arguments[2], terms)
    for out, source in nest.points(*_registers(arguments, scratch, 2)):
        _rescale(nest, out, source, code.value(1.0, VECTOR))


def scale(code: Code, terms: int) -> None:
    """(table, target, nest): scale a table to one marginal."""
    arguments, scratch, _ = code.arguments
    nest, (table, target) = Nest(arguments[2], terms), _registers(arguments, scratch, 2)
    for out, _, goal in nest.points(table, table, target):
        _rescale(nest, out, out, goal[0])


def run(code: Code, instructions: Pointer, scratch: Pointer, block: Pointer) -> None:
    """Call kernels in turn. An instruction is a kernel, its length and its arguments; 0 ends."""
    at = code.variable(0)
    with code.as_long_as(lambda: instructions[at] > 0):
        code.call(instructions[at], [instructions + (at + 2), scratch, block])
        at += instructions[at + 1]


def repeat(code: Code) -> None:
    """(count, instructions...)"""
    arguments, scratch, block = code.arguments
    for _ in code.range(arguments[0]):
        run(code, arguments + 1, scratch, block)


def settle(code: Code) -> None:
    """(table, spare, size, instructions...): repeat until the table stands still."""
    arguments, scratch, block = code.arguments
    (table, before), size = _registers(arguments, scratch, 2), arguments[2]
    sweeps = code.variable(0)
    with code.as_long_as(lambda: sweeps < MOST_SWEEPS):
        for entry in code.range(size):
            before[entry] = table[entry]
        run(code, arguments + 3, scratch, block)
        moved = _distance(table, before, size).across(Value.larger)
        sweeps.set((moved > SETTLED).choose(sweeps + 1, MOST_SWEEPS))


def _distance(first: Pointer, second: Pointer, size: Value) -> Value:
    most = first.code.variable(0.0, VECTOR)
    for entry in first.code.range(size):
        one, other = first[entry], second[entry]
        most.set(most.larger((one - other).larger(other - one)))
    return most.now()


def distance(code: Code) -> None:
    """(out, first, second, size)"""
    arguments, scratch, _ = code.arguments
    out, first, second = _registers(arguments, scratch, 3)
    out[0] = _distance(first, second, arguments[3])


def entrywise(code: Code, combine: Callable[[Value, Value], Value]) -> None:
    """(out, first, second, size)"""
    arguments, scratch, _ = code.arguments
    out, first, second = _registers(arguments, scratch, 3)
    for entry in code.range(arguments[3]):
        out[entry] = combine(first[entry], second[entry])


def copy(code: Code) -> None:
    """(out, source, size)"""
    arguments, scratch, _ = code.arguments
    out, source = _registers(arguments, scratch, 2)
    for entry in code.range(arguments[2]):
        out[entry] = source[entry]


def fill(code: Code) -> None:
    """(out, size, stride, numbers...)"""
    arguments, scratch, _ = code.arguments
    out, stride, numbers = scratch + arguments[0], arguments[2], (arguments + 3).of(NUMBER)
    for entry in code.range(arguments[1]):
        out[entry] = numbers[entry * stride]


def pick(code: Code) -> None:
    """(out, source, repeats, source's width, width, entries...): a negative entry gives 0."""
    arguments, scratch, _ = code.arguments
    (out, source), (repeats, stride, width) = (
        _registers(arguments, scratch, 2),
        (arguments + 2).first(3),
    )
    for part in code.range(repeats):
        for entry in code.range(width):
            chosen = arguments[5 + entry]
            value = source[part * stride + chosen.larger(0)]
            out[part * width + entry] = (chosen > -1).choose(value, 0.0)
