"""The back end to read: each operation is a few lines of NumPy.

A register is an array with one column for each member of the group.
"""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.interface import Bind, Run, Stages
from cvmgraph._backends.numpy_contraction import leave_one_out
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.plan import Group
from cvmgraph._factors.forms import Form, Products, Table, rows_of
from cvmgraph._support.arrays import Floats

# Members run in batches of about this many numbers, which bounds the memory.
_BATCH = 2**20


@attrs.frozen
class NumpyBackend:
    """The plain back end, on one thread. It compiles nothing, and it checks the others."""

    def prepare(self, stages: Stages, threads: int) -> Bind:
        """See `Backend`."""
        groups = [group for stage in stages for group in stage]

        def bind(factors: Sequence[Form | None]) -> Run:
            return functools.partial(_step, list(zip(groups, factors, strict=True)))

        return bind


def _step(groups: Sequence[tuple[Group, Form | None]], memory: Floats, time: int) -> None:
    for group, factor in groups:
        table = factor.values[0].size if isinstance(factor, Table) else 0
        if isinstance(factor, Products) and group.slots is not None:
            table = factor.weights[0, 0].size * group.slots.shape[1]
        batch = max(1, _BATCH // (group.program.scratch + table))
        for first in range(0, group.members, batch):
            members = slice(first, min(first + batch, group.members))
            _run(group, factor and rows_of(factor, members), members, memory, time)


def _run(group: Group, factor: Form | None, members: slice, memory: Floats, time: int) -> None:
    program, count = group.program, members.stop - members.start
    scratch = np.empty((program.scratch, count))
    registers = [
        scratch[offset : offset + size]
        for offset, size in zip(program.offsets, program.sizes, strict=True)
    ]
    for operation in program.operations:
        match operation:
            case ops.Read(out, number):
                port = group.ports[number]
                tables = port.store.at(memory, time - port.age)
                registers[out][:] = tables[port.rows[members]].reshape(count, -1).T
            case ops.Write(source, number):
                port = group.ports[number]
                tables, rows = port.store.at(memory, time), port.rows[members]
                tables[rows] = registers[source].T.reshape(*rows.shape, -1)
            case ops.Contract(out, operands, extents, _, out_axes):
                product = _contract([registers[each] for each in operands], operation)
                _shaped(registers[out], extents, out_axes)[:] = product
            case ops.Normalize(out, source, extents, source_axes, out_axes, over):
                table = _shaped(registers[source], extents, source_axes)
                total = table.sum(tuple(source_axes.index(axis) for axis in over), keepdims=True)
                order = [*(source_axes.index(axis) for axis in out_axes), -1]
                _shaped(registers[out], extents, out_axes)[:] = _ratio(table, total).transpose(
                    order
                )
            case ops.Divide(out, numerator, denominator):
                registers[out][:] = _ratio(registers[numerator], registers[denominator])
            case ops.Add(out, first, second, subtract):
                (np.subtract if subtract else np.add)(
                    registers[first], registers[second], registers[out]
                )
            case ops.Constant(out, values):
                registers[out][:] = np.array(values)[:, None]
            case ops.Join(out, sources, start):
                joined = np.concatenate([registers[source] for source in sources])
                registers[out][:] = joined[start : start + program.sizes[out]]
            case ops.Transition(out):
                assert isinstance(factor, Table)
                registers[out][:] = factor.values.reshape(len(factor.values), -1).T
            case ops.LeaveOneOut(total_out, partial_out, source, degree, contexts, states):
                assert factor is not None
                messages = registers[source].reshape(degree, contexts, states, count)
                total, partial = leave_one_out(factor, messages)
                registers[total_out][:] = total.reshape(-1, count)
                registers[partial_out][:] = partial.reshape(-1, count)
            case ops.ProportionalFit(out, targets, start=first):
                registers[out][:] = 1 / program.sizes[out] if first is None else registers[first]
                _fit(registers[out], [registers[target] for target in targets], operation)
            case ops.Distance(out, first, second):
                registers[out][:] = np.abs(registers[first] - registers[second]).max(axis=0)


def _shaped(register: Floats, extents: Sequence[int], axes: ops.Axes) -> Floats:
    return register.reshape(*(extents[axis] for axis in axes), -1)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > ops.NEGLIGIBLE, denominator, np.inf)


def _contract(operands: Sequence[Floats], operation: ops.Contract) -> Floats:
    """The result, with length 1 along the axes that no operand has."""
    if not operands:
        return np.ones(1)
    extents, member = operation.extents, len(operation.extents)
    arguments: list[Any] = []
    for operand, axes in zip(operands, operation.operand_axes, strict=True):
        arguments += [_shaped(operand, extents, axes), [*axes, member]]
    present = [
        axis for axis in operation.out_axes if any(axis in each for each in operation.operand_axes)
    ]
    result: Floats = np.einsum(*arguments, [*present, member])
    return result.reshape(
        *(extents[axis] if axis in present else 1 for axis in operation.out_axes), -1
    )


def _fit(out: Floats, targets: Sequence[Floats], operation: ops.ProportionalFit) -> None:
    extents = operation.extents
    table = out.reshape(*extents, -1)
    goals = []
    for target, axes in zip(targets, operation.target_axes, strict=True):
        others = tuple(axis for axis in range(len(extents)) if axis not in axes)
        goals.append((np.expand_dims(_shaped(target, extents, axes), others), others))
    for _ in range(operation.sweeps or ops.MOST_SWEEPS):
        before = table.copy()
        for goal, others in goals:
            table *= _ratio(goal, table.sum(others, keepdims=True))
        if operation.sweeps is None and np.abs(table - before).max() <= ops.SETTLED:
            break
