"""The tangent of a program: from small changes of what it reads to those of what it writes."""

import functools

from cvmgraph._engine.derivatives.drafts import Draft, Key, Phase, Role, results_and_sources
from cvmgraph._engine.derivatives.elementary import first_table, spell_out
from cvmgraph._engine.lowering import program as ops


@functools.lru_cache(maxsize=4096)
def tangent_of(program: ops.Program, owns: int | None) -> tuple[Phase, ...]:
    """It writes the program's own results too. The factor is held still."""
    draft = Draft(program.sizes)
    changes: dict[int, int] = {}
    for operation in program.operations:
        done = len(draft.operations)
        spell_out(draft, operation, owns)
        if isinstance(operation, ops.Read):
            size = draft.sizes[operation.out]
            changes[operation.out] = draft.read(Key(Role.TANGENT, operation.port), draft.new(size))
        elif isinstance(operation, ops.Write):
            draft.write(
                Key(Role.TANGENT, operation.port), _change(draft, changes, operation.source)
            )
        else:
            for step in draft.operations[done:]:
                results, sources = results_and_sources(step)
                if changes.keys() & sources and not isinstance(step, ops.Distance):
                    changes.update(zip(results, _push(draft, step, changes), strict=True))
    return draft.finish()


def _change(draft: Draft, changes: dict[int, int], register: int) -> int:
    return changes[register] if register in changes else draft.filled(draft.sizes[register], 0.0)


def _push(draft: Draft, operation: ops.Operation, changes: dict[int, int]) -> list[int]:
    change = functools.partial(_change, draft, changes)
    match operation:
        case ops.Contract(_, registers, extents, operand_axes, out_axes):
            operands = list(zip(registers, operand_axes, strict=True))
            terms = [
                draft.contract(
                    extents,
                    out_axes,
                    (changes[register], axes),
                    *operands[:at],
                    *operands[at + 1 :],
                )
                for at, (register, axes) in enumerate(operands)
                if register in changes
            ]
            return [functools.reduce(draft.add, terms)]
        case ops.Normalize(out, source, extents, source_axes, out_axes, over):
            given = tuple(axis for axis in out_axes if axis not in over)
            gain = draft.contract(extents, given, (changes[source], source_axes))
            share = draft.contract(extents, source_axes, (out, out_axes), (gain, given))
            centred = draft.add(changes[source], share, subtract=True)
            total = draft.contract(extents, given, (source, source_axes))
            scale = draft.divide(draft.filled(draft.sizes[total], 1.0), total)
            return [draft.contract(extents, out_axes, (centred, source_axes), (scale, given))]
        case ops.Divide(out, numerator, denominator):
            share = draft.multiply(out, change(denominator))
            return [draft.divide(draft.add(change(numerator), share, subtract=True), denominator)]
        case ops.Add(_, first, second, subtract):
            return [draft.add(changes.get(first), change(second), subtract=subtract)]
        case ops.Join(out, sources, start):
            return [draft.join([change(source) for source in sources], start, draft.sizes[out])]
        case ops.Fit(out, targets):
            tables = [first_table(draft, operation), *targets]
            return draft.call(operation, [*tables, *map(change, tables)], like=[out])
        case ops.LeaveOneOut(total, partial, messages, degree, contexts, states):
            extents = degree * contexts, states, states
            directions = draft.contract(extents, (0, 1, 2), (changes[messages], (0, 2)))
            arguments = [messages, draft.filled(draft.sizes[total], 0.0), directions]
            return draft.call(operation, arguments, like=[total, partial])
    raise AssertionError(operation)
