"""A derivative's program while it is written, and the phases into which its calls cut it."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import attrs

from cvmgraph._engine.lowering import program as ops

Operand = tuple[int, ops.Axes]  # a register and its axes


class Role(Enum):
    """What a port of a derivative holds."""

    VALUE = auto()  # what the original port holds
    TANGENT = auto()  # the change of that
    SENT = auto()  # the cotangent that this reader owes to the rows that it read
    RECEIVED = auto()  # the cotangents of the rows written, from all readers of one age
    FACTOR = auto()  # the cotangent of the member's table, summed over the steps
    EXCHANGE = auto()  # an argument or a result of a call


class Key(NamedTuple):
    role: Role
    number: int = 0  # of the original port; for an exchange, of the register
    age: int = 0


@attrs.frozen
class Call:
    """The derivative of an operation that has no short program, which a kernel must supply."""

    operation: ops.LeaveOneOut | ops.ProportionalFit
    arguments: tuple[Key, ...]
    results: tuple[Key, ...]


@attrs.frozen(eq=False)
class Phase:
    """A program, what each of its ports holds, and the call that follows it."""

    program: ops.Program
    keys: tuple[Key, ...]
    call: Call | None


class Draft:
    """Collects operations on numbered registers. Each register is filled once."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = list(sizes)
        self.operations: list[ops.Operation] = []
        self._keys: list[Key] = []
        self._calls: list[tuple[int, Call]] = []  # each with the number of operations before it

    def new(self, size: int) -> int:
        self.sizes.append(size)
        return len(self.sizes) - 1

    def read(self, key: Key, out: int) -> int:
        self.operations.append(ops.Read(out, len(self._keys)))
        self._keys.append(key)
        return out

    def write(self, key: Key, source: int) -> None:
        self.operations.append(ops.Write(source, len(self._keys)))
        self._keys.append(key)

    def contract(
        self, extents: Sequence[int], axes: ops.Axes, *operands: Operand, out: int | None = None
    ) -> int:
        """As `Contract`. Extents that no table has are left out."""
        used = sorted({*axes, *(axis for _, each in operands for axis in each)})
        if out is None:
            out = self.new(math.prod(extents[axis] for axis in axes))
        self.operations.append(
            ops.Contract(
                out,
                tuple(register for register, _ in operands),
                tuple(extents[axis] for axis in used),
                tuple(tuple(map(used.index, each)) for _, each in operands),
                tuple(map(used.index, axes)),
            )
        )
        return out

    def multiply(self, first: int, second: int) -> int:
        return self.contract([self.sizes[first]], (0,), (first, (0,)), (second, (0,)))

    def divide(self, numerator: int, denominator: int) -> int:
        out = self.new(self.sizes[numerator])
        self.operations.append(ops.Divide(out, numerator, denominator))
        return out

    def inverse(self, register: int) -> int:
        return self.divide(self.filled(self.sizes[register], 1.0), register)

    def add(self, first: int | None, second: int, *, subtract: bool = False) -> int:
        """None stands for zeros."""
        if first is None:
            if not subtract:
                return second
            first = self.filled(self.sizes[second], 0.0)
        out = self.new(self.sizes[second])
        self.operations.append(ops.Add(out, first, second, subtract))
        return out

    def filled(self, size: int, value: float) -> int:
        number = self.new(1)
        self.operations.append(ops.Constant(number, (value,)))
        return self.contract([size], (0,), (number, ())) if size > 1 else number

    def join(self, sources: Sequence[int], start: int = 0, size: int | None = None) -> int:
        """The tables end to end, or `size` of their numbers from `start` on."""
        size = sum(self.sizes[source] for source in sources) if size is None else size
        if len(sources) == 1 and size == self.sizes[sources[0]]:
            return sources[0]
        out = self.new(size)
        self.operations.append(ops.Join(out, tuple(sources), start))
        return out

    def call(
        self,
        operation: ops.LeaveOneOut | ops.ProportionalFit,
        arguments: Sequence[int],
        like: Sequence[int],
    ) -> list[int]:
        """Hand registers to a kernel, and take back results of the sizes of those in `like`."""
        results = [self.new(self.sizes[register]) for register in like]
        given, taken = (
            tuple(Key(Role.EXCHANGE, register) for register in registers)
            for registers in (arguments, results)
        )
        for key in dict.fromkeys(given):
            self.write(key, key.number)
        self._calls.append((len(self.operations), Call(operation, given, taken)))
        return [self.read(key, key.number) for key in taken]

    def finish(self) -> tuple[Phase, ...]:
        """Registers do not outlast a call, so each phase computes again what it needs."""
        phases, first = [], 0
        for last, call in [*self._calls, (len(self.operations), None)]:
            earlier = (each for each in self.operations[:first] if not isinstance(each, ops.Write))
            kept, keys = [], []
            for operation in _needed([*earlier, *self.operations[first:last]]):
                if isinstance(operation, ops.Read | ops.Write):
                    keys.append(self._keys[operation.port])
                    operation = attrs.evolve(operation, port=len(keys) - 1)
                kept.append(operation)
            if kept:
                sizes = tuple(self.sizes)
                program = ops.Program.of(sizes, (0,) * len(sizes), tuple(kept))
                phases.append(Phase(program, tuple(keys), call))
            first = last
        return tuple(phases)


def results_and_sources(operation: ops.Operation) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The registers that an operation fills, and those that it reads."""
    count = 2 if isinstance(operation, ops.LeaveOneOut) else not isinstance(operation, ops.Write)
    registers = ops.registers(operation)
    return registers[:count], registers[count:]


def _needed(operations: Sequence[ops.Operation]) -> list[ops.Operation]:
    """The operations on which something that is written depends."""
    wanted: set[int] = set()
    kept = []
    for operation in reversed(operations):
        results, sources = results_and_sources(operation)
        if isinstance(operation, ops.Write) or wanted.intersection(results):
            wanted.update(sources)
            kept.append(operation)
    return kept[::-1]
