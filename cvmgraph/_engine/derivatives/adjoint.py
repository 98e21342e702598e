"""The adjoint of a program: from the cotangents of what it writes to those of what it reads.

The cotangent of a table holds the derivatives of one final number by its entries.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence

from cvmgraph._engine.derivatives.drafts import Draft, Key, Phase, Role, results_and_sources
from cvmgraph._engine.derivatives.elementary import Reading, first_table, spell_out
from cvmgraph._engine.derivatives.products import ALGEBRA
from cvmgraph._engine.lowering import program as ops

# For each port that is written and each age at which it is read: (port, age, most readers of a row)
Readers = tuple[tuple[int, int, int], ...]


@functools.lru_cache(maxsize=4096)
def adjoint_of(
    program: ops.Program, reading: Reading, states: int, readers: Readers
) -> tuple[Phase, ...]:
    """It computes the program's registers again, and then goes through it backward."""
    draft = Draft(program.sizes)
    reads, writes = {}, {}
    for operation in program.operations:
        if isinstance(operation, ops.Write):
            writes[operation.port] = operation.source
            continue
        if isinstance(operation, ops.Read):
            reads[operation.out] = operation.port
        spell_out(draft, operation, reading)
    forward, cotangents = list(draft.operations), _Cotangents(draft)
    leads = _Leads(draft, forward, reading, states) if isinstance(reading, int) else None
    for port, age, count in readers:
        size = draft.sizes[writes[port]]
        received = draft.read(Key(Role.RECEIVED, port, age), draft.new(count * size))
        if count > 1:
            received = draft.contract((count, size), (1,), (received, (0, 1)))
        cotangents.add(writes[port], received)
    for operation in reversed(forward):
        given = [cotangents.take(result) for result in results_and_sources(operation)[0]]
        if isinstance(operation, ops.LeaveOneOut):
            _short_form(draft, operation, given, cotangents)
        elif (cotangent := given[0]) is None:
            continue
        elif isinstance(operation, ops.Read):
            draft.write(Key(Role.SENT, reads[operation.out]), cotangent)
        elif isinstance(operation, ops.Transition):
            if leads:
                leads.add_whole(cotangent)
            else:
                _gather(draft, draft.join([cotangent], 0, draft.sizes[cotangent] - ALGEBRA))
        elif not (leads and leads.pull_average(operation, cotangent, cotangents)):
            _pull(draft, operation, cotangent, cotangents)
    if leads and leads.total is not None:
        _gather(draft, leads.total)
    return draft.finish()


@functools.lru_cache(maxsize=4096)
def replay_of(program: ops.Program, ports: frozenset[int]) -> tuple[Phase, ...]:
    """The part of a program that writes these ports."""
    draft = Draft(program.sizes)
    for operation in program.operations:
        if not isinstance(operation, ops.Write) or operation.port in ports:
            spell_out(draft, operation, None)
    return draft.finish()


def _gather(draft: Draft, cotangent: int) -> None:
    """Add the factor's cotangent to those of the later steps."""
    later = draft.read(Key(Role.FACTOR, age=1), draft.new(draft.sizes[cotangent]))
    draft.write(Key(Role.FACTOR), draft.add(later, cotangent))


class _Cotangents:
    """What each register is owed so far. A slice is kept apart, so that no zeros are added."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._slices: defaultdict[int, dict[tuple[int, int], int]] = defaultdict(dict)

    def add(self, register: int, term: int, *, start: int = 0, subtract: bool = False) -> None:
        slices, span = self._slices[register], (start, start + self._draft.sizes[term])
        slices[span] = self._draft.add(slices.get(span), term, subtract=subtract)

    def take(self, register: int) -> int | None:
        """The sum of all that was added, or None for nothing."""
        draft, slices, total = self._draft, self._slices.pop(register, {}), None
        while slices:
            row, end = [], 0
            for start, stop in sorted(slices):
                if start >= end:
                    row += [draft.filled(start - end, 0.0)] if start > end else []
                    row.append(slices.pop((start, stop)))
                    end = stop
            if end < draft.sizes[register]:
                row.append(draft.filled(draft.sizes[register] - end, 0.0))
            total = draft.add(total, draft.join(row))
        return total


class _Leads:
    """The cotangent of the factor's table.

    The chances of the next states sum to 1, so only the lead of each over the first is kept.
    """

    def __init__(
        self, draft: Draft, forward: Sequence[ops.Operation], owns: int, states: int
    ) -> None:
        self._draft, self._shape = draft, (owns, states)
        self._tables = {each.out for each in forward if isinstance(each, ops.Transition)}
        self.total: int | None = None

    def add_whole(self, cotangent: int) -> None:
        owns, states = self._shape
        if states > 1:
            self.total = self._draft.add(self.total, self._of(cotangent, owns))

    def pull_average(self, operation: ops.Operation, cotangent: int, owed: _Cotangents) -> bool:
        """Pull back an average of the table over some neighbours, if the operation is one.

        The leads are taken of the average, which is much smaller than the table.
        """
        match operation:
            case ops.Contract(_, (table, other), extents, (axes, other_axes), out_axes) if (
                table in self._tables
                and tuple(extents[axis] for axis in axes[:2]) == self._shape
                and (following := axes[1]) in set(out_axes) - set(other_axes)
                and extents[following] > 1
            ):
                draft = self._draft
                owed.add(
                    other, draft.contract(extents, other_axes, (cotangent, out_axes), (table, axes))
                )
                before = math.prod(extents[axis] for axis in out_axes[: out_axes.index(following)])
                fewer = [extent - (axis == following) for axis, extent in enumerate(extents)]
                operands = (self._of(cotangent, before), out_axes), (other, other_axes)
                self.total = draft.add(self.total, draft.contract(fewer, axes, *operands))
                return True
        return False

    def _of(self, cotangent: int, before: int) -> int:
        """The leads of a register with the axes (`before`, next, ...)."""
        draft, states = self._draft, self._shape[1]
        length = draft.sizes[cotangent] // (before * states)
        rows = [draft.join([cotangent], at * length, length) for at in range(before * states)]
        return draft.join(
            [
                draft.add(rows[first + state], rows[first], subtract=True)
                for first in range(0, len(rows), states)
                for state in range(1, states)
            ]
        )


def _pull(draft: Draft, operation: ops.Operation, cotangent: int, owed: _Cotangents) -> None:
    match operation:
        case ops.Contract(_, registers, extents, operand_axes, out_axes):
            operands = list(zip(registers, operand_axes, strict=True))
            for at, (register, axes) in enumerate(operands):
                others = operands[:at] + operands[at + 1 :]
                owed.add(register, draft.contract(extents, axes, (cotangent, out_axes), *others))
        case ops.Normalize(out, source, extents, source_axes, out_axes, over):
            # The mean is taken with the result, since products of tiny sources would underflow.
            given = tuple(axis for axis in out_axes if axis not in over)
            mean = draft.contract(extents, given, (cotangent, out_axes), (out, out_axes))
            spread = draft.contract(extents, out_axes, (mean, given))
            centred = draft.add(cotangent, spread, subtract=True)
            scale = draft.inverse(draft.contract(extents, given, (source, source_axes)))
            owed.add(
                source, draft.contract(extents, source_axes, (centred, out_axes), (scale, given))
            )
        case ops.Divide(out, numerator, denominator):
            share = draft.divide(cotangent, denominator)
            owed.add(numerator, share)
            owed.add(denominator, draft.multiply(share, out), subtract=True)
        case ops.Add(_, first, second, subtract):
            owed.add(first, cotangent)
            owed.add(second, cotangent, subtract=subtract)
        case ops.Join(out, sources, start):
            # Places are counted from the first number of the result.
            place = -start
            for source in sources:
                low, high = max(place, 0), min(place + draft.sizes[source], draft.sizes[out])
                if low < high:
                    owed.add(source, draft.join([cotangent], low, high - low), start=low - place)
                place += draft.sizes[source]
        case ops.ProportionalFit(_, targets):
            tables = [first_table(draft, operation), *targets]
            found = draft.call(operation, [*tables, cotangent], like=tables)
            for table, term in zip(tables, found, strict=True):
                owed.add(table, term)
        case _:
            assert isinstance(operation, ops.Constant | ops.Distance), operation


def _short_form(
    draft: Draft, operation: ops.LeaveOneOut, given: list[int | None], owed: _Cotangents
) -> None:
    if given == [None, None]:
        return
    results = operation.total, operation.partial
    cotangents = [
        draft.filled(draft.sizes[result], 0.0) if cotangent is None else cotangent
        for result, cotangent in zip(results, given, strict=True)
    ]
    _, by_next = draft.call(operation, [operation.messages, *cotangents], like=results)
    extents = operation.degree * operation.contexts, operation.states, operation.states
    owed.add(operation.messages, draft.contract(extents, (0, 2), (by_next, (0, 1, 2))))
