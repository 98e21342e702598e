"""The derivative of a program by the length of its step, as a program.

The factor is identity + `INSTANT` * rates. Its entries that change a state are then `INSTANT` times
their own derivatives, and the others follow because each row sums to 1. From there the chain rule
runs through the operations. Nothing is subtracted from a belief, so no digit is lost; and since the
step is not 0, a conditional on a state that has just been entered has its true limit.
"""

import functools
import math
from collections.abc import Sequence

import attrs

from cvmgraph._engine.lowering import program as ops

# Far below the rounding of any product with a rate, and far above underflow.
INSTANT = 2.0**-133

# The flows between states settle in the first sweep of a fit, and what stays put in the second.
_SWEEPS = 2


@attrs.frozen(eq=False)
class Tangent:
    """A program that gives both the results of another and their derivatives."""

    program: ops.Program
    ports: tuple[tuple[int, bool], ...]  # the port of the other, and whether it is its derivative


@functools.lru_cache(maxsize=4096)
def tangent(program: ops.Program, states: int, moving: frozenset[int]) -> Tangent:
    """`moving` are the ports whose derivatives are read or written. The others have none."""
    writer = _Writer(program, states, moving)
    for operation in program.operations:
        writer.differentiate(operation)
    return writer.finish()


class _Writer:
    def __init__(self, program: ops.Program, states: int, moving: frozenset[int]) -> None:
        self._states, self._moving = states, moving
        self._sizes, self._repeats = list(program.sizes), list(program.repeats)
        self._operations: list[ops.Operation] = []
        self._ports: list[tuple[int, bool]] = []
        self._slopes: dict[int, int] = {}  # for each register whose derivative is not 0

    def finish(self) -> Tangent:
        parts = tuple(self._sizes), tuple(self._repeats), tuple(self._operations)
        return Tangent(ops.Program.of(*parts), tuple(self._ports))

    def differentiate(self, operation: ops.Operation) -> None:
        """Add the operation and its derivative."""
        slopes = self._slopes
        if isinstance(operation, ops.Read | ops.Write):
            self._transfer(operation)
            return
        self._operations.append(operation)
        out, *operands = ops.registers(operation)
        if isinstance(operation, ops.Transition):
            slopes[out] = self._of_factor(out, 1, 1)
        elif isinstance(operation, ops.LeaveOneOut):
            assert operation.messages not in slopes, "a factor reads only the past"
            others = operation.contexts // self._states
            slopes[out] = self._of_factor(out, 1, others)
            if operation.with_partial:
                partial = operation.partial
                slopes[partial] = self._of_factor(partial, operation.degree, others)
        elif not isinstance(operation, ops.Distance) and any(each in slopes for each in operands):
            slopes[out] = self._chain_rule(operation)

    def _transfer(self, operation: ops.Read | ops.Write) -> None:
        (register,), kind = ops.registers(operation), type(operation)
        moved = [register]
        if operation.port in self._moving:
            if kind is ops.Read:
                self._slopes[register] = self._like(register)
            moved += [self._slopes[register]] if register in self._slopes else []
        for each in moved:
            self._operations.append(kind(each, len(self._ports)))
            self._ports.append((operation.port, each != register))

    def _chain_rule(self, operation: ops.Operation) -> int:
        slopes = self._slopes
        match operation:
            case ops.Contract(out, operands):
                terms = [
                    self._again(
                        operation, operands=(*operands[:k], slopes[each], *operands[k + 1 :])
                    )
                    for k, each in enumerate(operands)
                    if each in slopes
                ]
                return functools.reduce(self._add, terms)
            case ops.Join(out, sources):
                return self._again(operation, sources=tuple(map(self._slope, sources)))
            case ops.Add(out, first, second):
                return self._again(operation, first=self._slope(first), second=self._slope(second))
            case ops.Divide(out, numerator, denominator):
                change = self._slope(numerator)
                if denominator in slopes:
                    change = self._add(change, self._times(out, slopes[denominator]), subtract=True)
                return self._divide(change, denominator)
            case ops.Normalize():
                return self._of_conditional(operation)
            case ops.Fit():
                return self._of_fit(operation)
        raise AssertionError(operation)

    def _of_factor(self, register: int, leading: int, between: int) -> int:
        """Of a table that is linear in the factor, with axes (leading, own, between, next, ...)."""
        states = range(self._states)
        flows = tuple(
            (entered != own) * ((state == entered) - (state == own)) / INSTANT
            for own in states
            for state in states
            for entered in states
        )
        constant = self._new(len(flows), 0)
        self._operations.append(ops.Constant(constant, flows))
        count = self._states
        trailing = self._sizes[register] // (leading * between * count**2)
        extents = leading, count, between, count, trailing, count
        operands = (register, (0, 1, 2, 5, 4)), (constant, (1, 3, 5))
        return self._contract(self._like(register), extents, (0, 1, 2, 3, 4), *operands)

    def _of_conditional(self, operation: ops.Normalize) -> int:
        out, source, extents, axes, out_axes, over = attrs.astuple(operation, recurse=False)
        given = tuple(axis for axis in out_axes if axis not in over)
        slope = self._slopes[source]
        total, its_slope = (self._sum(each, extents, axes, given) for each in (source, slope))
        share = self._contract(
            self._like(out), extents, out_axes, (out, out_axes), (its_slope, given)
        )
        if axes != out_axes:
            slope = self._contract(self._like(out), extents, out_axes, (slope, axes))
        change = self._add(slope, share, subtract=True)
        operands = (change, out_axes), (self._inverse(total), given)
        return self._contract(self._like(out), extents, out_axes, *operands)

    def _of_fit(self, operation: ops.Fit) -> int:
        """Proportional fitting, linearized at the fitted table."""
        table, start, extents = operation.out, operation.start, operation.extents
        whole = tuple(range(len(extents)))
        if start in self._slopes:
            slope = self._times(table, self._divide(self._slopes[start], start))
        else:
            slope = self._slope(table)
        goals = [
            (self._slope(target), self._sum(table, extents, whole, axes), axes)
            for target, axes in zip(operation.targets, operation.target_axes, strict=True)
        ]
        for goal, marginal, axes in goals * _SWEEPS:
            miss = self._add(goal, self._sum(slope, extents, whole, axes), subtract=True)
            operands = (table, whole), (self._divide(miss, marginal), axes)
            slope = self._add(slope, self._contract(self._like(table), extents, whole, *operands))
        return slope

    def _slope(self, register: int) -> int:
        """The derivative, also where it is 0."""
        if register in self._slopes:
            return self._slopes[register]
        return self._add(register, register, subtract=True)

    def _new(self, size: int, repeats: int) -> int:
        self._sizes.append(size)
        self._repeats.append(repeats)
        return len(self._sizes) - 1

    def _like(self, register: int) -> int:
        return self._new(self._sizes[register], self._repeats[register])

    def _again(self, operation: ops.Contract | ops.Join | ops.Add, **changes: object) -> int:
        out = self._like(operation.out)
        self._operations.append(attrs.evolve(operation, out=out, **changes))  # type: ignore[arg-type]
        return out

    def _add(self, first: int, second: int, subtract: bool = False) -> int:
        self._operations.append(ops.Add(out := self._like(first), first, second, subtract))
        return out

    def _divide(self, numerator: int, denominator: int) -> int:
        self._operations.append(ops.Divide(out := self._like(numerator), numerator, denominator))
        return out

    def _inverse(self, register: int) -> int:
        return self._divide(self._times(like=register), register)

    def _times(self, *operands: int, like: int | None = None) -> int:
        """Entry by entry. With no operand, a table of ones."""
        out = self._like(operands[0] if like is None else like)
        repeats = self._repeats[out] or 1
        extents = repeats, self._sizes[out] // repeats
        return self._contract(out, extents, (0, 1), *((each, (0, 1)) for each in operands))

    def _sum(self, source: int, extents: Sequence[int], axes: ops.Axes, kept: ops.Axes) -> int:
        repeats = self._repeats[source] if kept[:1] == axes[:1] else 0
        out = self._new(math.prod(extents[axis] for axis in kept), repeats)
        return self._contract(out, extents, kept, (source, axes))

    def _contract(
        self, out: int, extents: Sequence[int], axes: ops.Axes, *operands: tuple[int, ops.Axes]
    ) -> int:
        registers, their_axes = tuple(r for r, _ in operands), tuple(a for _, a in operands)
        self._operations.append(ops.Contract(out, registers, tuple(extents), their_axes, axes))
        return out
