"""Spell out the compound operations of a program, so that few need a rule for their derivative."""

import functools

from cvmgraph._engine.derivatives.drafts import Draft, Key, Operand, Role
from cvmgraph._engine.derivatives.products import Packing, spell_out_products
from cvmgraph._engine.lowering import program as ops

# The axes of a contraction: the own state, the rest of the context, the next state, and the joint
# states of two runs of neighbours.
_OWN, _REST, _NEXT, _FIRST, _SECOND = range(5)
_CONTEXT = (_OWN, _REST)

# How a program reads its factor: as a table with an own axis of this length, as packed `Products`,
# or not at all, so that a kernel must.
Reading = int | Packing | None


def spell_out(draft: Draft, operation: ops.Operation, reading: Reading) -> None:
    """Add an operation to a draft.

    A `LeaveOneOut` stays only with no `reading`, and a `Fit` only if it runs until it settles.
    """
    match operation:
        case ops.Read(out, port):
            draft.read(Key(Role.VALUE, port), out)
        case ops.Write(source, port):
            draft.write(Key(Role.VALUE, port), source)
        case ops.LeaveOneOut() if isinstance(reading, int):
            _leave_one_out(draft, operation, reading)
        case ops.LeaveOneOut() if isinstance(reading, Packing):
            spell_out_products(draft, operation, reading)
        case ops.ProportionalFit(sweeps=int()):
            _fit(draft, operation)
        case _:
            draft.operations.append(operation)


def first_table(draft: Draft, fit: ops.ProportionalFit) -> int:
    """The table from which a fit starts."""
    size = draft.sizes[fit.out]
    return draft.filled(size, 1 / size) if fit.start is None else fit.start


def _fit(draft: Draft, fit: ops.ProportionalFit) -> None:
    assert fit.sweeps is not None
    table, whole = first_table(draft, fit), tuple(range(len(fit.extents)))
    for target, axes in fit.sweeps * list(zip(fit.targets, fit.target_axes, strict=True)):
        ratio = draft.divide(target, draft.contract(fit.extents, axes, (table, whole)))
        table = draft.contract(fit.extents, whole, (table, whole), (ratio, axes))
    draft.operations.append(ops.Join(fit.out, (table,)))


def _leave_one_out(draft: Draft, operation: ops.LeaveOneOut, owns: int) -> None:
    """Average the table over one half of the neighbours, and go on with the other half."""
    degree, states, width = (
        operation.degree,
        operation.states,
        operation.contexts * operation.states,
    )

    def extents(first: int, second: int) -> tuple[int, ...]:
        return owns, operation.contexts // owns, states, states**first, states**second

    @functools.cache
    def product(span: range) -> int:
        if len(span) == 1:
            return draft.join([operation.messages], span[0] * width, width)
        first, second = _halves(span)
        return draft.contract(
            extents(len(first), len(second)),
            (*_CONTEXT, _FIRST, _SECOND),
            (product(first), (*_CONTEXT, _FIRST)),
            (product(second), (*_CONTEXT, _SECOND)),
        )

    def partials(table: Operand, span: range) -> list[int]:
        register, axes = table
        if len(span) == 1:
            whole = (*_CONTEXT, _NEXT, _FIRST)
            spread = axes == whole[:-1]
            rest = register, (*axes, _FIRST)
            return [register if spread else draft.contract(extents(1, 0), whole, rest)]
        first, second = _halves(span)
        found = []
        for kept, axis, averaged, other in (
            (first, _FIRST, second, _SECOND),
            (second, _SECOND, first, _FIRST),
        ):
            averages = draft.contract(
                extents(len(first), len(second)),
                (*_CONTEXT, _NEXT, axis),
                (register, (*axes, _FIRST, _SECOND)),
                (product(averaged), (*_CONTEXT, other)),
            )
            found += partials((averages, (*_CONTEXT, _NEXT)), kept)
        return found

    table = draft.new(owns * states ** (degree + 1))
    draft.operations.append(ops.Transition(table))
    operands: list[Operand] = [(table, (_OWN, _NEXT))]
    if degree:
        sums = partials(operands[0], range(degree))
        draft.operations.append(ops.Join(operation.partial, tuple(sums)))
        operands = [(sums[0], (*_CONTEXT, _NEXT, _FIRST)), (product(range(1)), (*_CONTEXT, _FIRST))]
    draft.contract(extents(1, 0), (*_CONTEXT, _NEXT), *operands, out=operation.total)


def _halves(span: range) -> tuple[range, range]:
    return span[: len(span) // 2], span[len(span) // 2 :]
