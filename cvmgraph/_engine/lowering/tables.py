"""Write a program in terms of tables with named axes."""

import math
from collections.abc import Iterable, Sequence

import attrs

from cvmgraph._engine.lowering import program as ops
from cvmgraph._regions.parts import Variable

# An axis is a variable, or else runs over like neighbours: (ALONG, how many).
Axis = Variable
ALONG = -1


@attrs.frozen
class Tensor:
    register: int
    axes: tuple[Axis, ...]


def in_order(axes: Iterable[Axis]) -> tuple[Axis, ...]:
    """The usual order of axes: place by place, oldest first."""
    return tuple(sorted(set(axes), key=lambda axis: (axis[0], -axis[1])))


class ProgramWriter:
    """Collects operations. Ports are numbered in the order in which they are read or written."""

    def __init__(self, states: int) -> None:
        self.states = states
        self._sizes: list[int] = []
        self._repeats: list[int] = []
        self._operations: list[ops.Operation] = []
        self._ports = 0

    def finish(self) -> ops.Program:
        return ops.Program.of(tuple(self._sizes), tuple(self._repeats), tuple(self._operations))

    def size(self, axes: Iterable[Axis]) -> int:
        return math.prod(count if place == ALONG else self.states for place, count in axes)

    def new(self, axes: Sequence[Axis]) -> Tensor:
        self._sizes.append(self.size(axes))
        self._repeats.append(axes[0][1] if axes and axes[0][0] == ALONG else 0)
        return Tensor(len(self._sizes) - 1, tuple(axes))

    def add(self, operation: ops.Operation) -> None:
        self._operations.append(operation)

    def read(self, axes: Sequence[Axis]) -> Tensor:
        out = self.new(axes)
        self.add(ops.Read(out.register, self._ports))
        self._ports += 1
        return out

    def write(self, source: Tensor) -> None:
        self.add(ops.Write(source.register, self._ports))
        self._ports += 1

    def contract(self, axes: Sequence[Axis], *operands: Tensor | None) -> Tensor:
        """The product of up to two tables, summed down to `axes`. None stands for the number 1."""
        given = [operand for operand in operands if operand is not None]
        if len(given) == 1 and given[0].axes == tuple(axes):
            return given[0]
        out = self.new(axes)
        extents, (out_axes, *rest) = self._merged(axes, *(operand.axes for operand in given))
        registers = tuple(operand.register for operand in given)
        self.add(ops.Contract(out.register, registers, extents, tuple(rest), out_axes))
        return out

    def product(self, operands: Iterable[Tensor]) -> Tensor | None:
        result = None
        for operand in operands:
            axes = in_order(operand.axes + (result.axes if result else ()))
            result = self.contract(axes, result, operand)
        return result

    def conditional(
        self, source: Tensor, given: Iterable[Axis], axes: Sequence[Axis] | None = None
    ) -> Tensor:
        """The table given some of its variables, with `axes` or else with the usual order."""
        out = self.new(in_order(source.axes) if axes is None else axes)
        fixed = set(given)
        over = [axis for axis in source.axes if axis not in fixed and axis[0] != ALONG]
        extents, numbered = self._merged(source.axes, out.axes, over)
        self.add(ops.Normalize(out.register, source.register, extents, *numbered))
        return out

    def join(self, axes: Sequence[Axis], sources: Sequence[Tensor], start: int = 0) -> Tensor:
        if not sources:
            return self.new(axes)
        if len(sources) == 1 and self.size(axes) == self.size(sources[0].axes):
            return Tensor(sources[0].register, tuple(axes))
        out = self.new(axes)
        self.add(ops.Join(out.register, tuple(source.register for source in sources), start))
        return out

    def sum(self, first: Tensor, second: Tensor, *, subtract: bool = False) -> Tensor:
        assert first.axes == second.axes
        out = self.new(first.axes)
        self.add(ops.Add(out.register, first.register, second.register, subtract))
        return out

    def scale(self, table: Tensor, factor: float) -> Tensor:
        if factor == 1:
            return table
        number = self.new(())
        self.add(ops.Constant(number.register, (float(factor),)))
        return self.contract(table.axes, table, number)

    def positive_part(self, table: Tensor) -> Tensor:
        # `Divide` gives 1 for a positive number over itself, and else 0.
        return self.contract(table.axes, table, self.divide(table, table))

    def divide(self, numerator: Tensor, denominator: Tensor) -> Tensor:
        assert numerator.axes == denominator.axes
        out = self.new(numerator.axes)
        self.add(ops.Divide(out.register, numerator.register, denominator.register))
        return out

    def fit(
        self, targets: Sequence[Tensor], start: Tensor | None = None, sweeps: int | None = None
    ) -> Tensor:
        """All tables must have their axes in the usual order."""
        held = (axis for target in targets for axis in target.axes)
        out = self.new(start.axes if start else in_order(held))
        extents, (_, *axes) = self._merged(out.axes, *(target.axes for target in targets))
        registers = tuple(target.register for target in targets)
        first = start.register if start else None
        earlier = tuple(axis for axis in out.axes if axis[1])
        past = next((at for at, target in enumerate(targets) if target.axes == earlier), None)
        self.add(
            ops.ProportionalFit(out.register, registers, extents, tuple(axes), first, sweeps, past)
        )
        return out

    def distance(self, first: Tensor, second: Tensor) -> Tensor:
        out = self.new(())
        self.add(ops.Distance(out.register, first.register, second.register))
        return out

    def _merged(self, *tables: Sequence[Axis]) -> tuple[tuple[int, ...], list[ops.Axes]]:
        """Number the axes, and treat as one those that stand side by side in every table."""
        places = [{axis: position for position, axis in enumerate(table)} for table in tables]
        extents: list[int] = []
        numbers: dict[Axis, int] = {}
        previous: list[int | None] = []
        for axis in dict.fromkeys(axis for table in tables for axis in table):
            positions = [place.get(axis) for place in places]
            if positions == [None if before is None else before + 1 for before in previous]:
                extents[-1] *= self.size([axis])
            else:
                extents.append(self.size([axis]))
            numbers[axis], previous = len(extents) - 1, [] if axis[0] == ALONG else positions
        axes = [tuple(dict.fromkeys(numbers[axis] for axis in table)) for table in tables]
        return tuple(extents), axes
