"""The tangent of a program: from small changes of what it reads to those of what it writes."""

import functools

from cvmgraph._engine.derivatives.drafts import Draft, Key, Phase, Role, results_and_sources
from cvmgraph._engine.derivatives.elementary import first_table, spell_out
from cvmgraph._engine.lowering import program as ops


@functools.lru_cache(maxsize=4096)
def tangent_of(program: ops.Program, owns: int | None) -> tuple[Phase, ...]:
    """It writes the program's own results too. The factor is held still."""
    draft = Draft(program.sizes)
    changes = Changes(draft)
    for operation in program.operations:
        if isinstance(operation, ops.ProportionalFit) and operation.sweeps is None:
            _settle(draft, changes, operation)
            continue
        done = len(draft.operations)
        spell_out(draft, operation, owns)
        if isinstance(operation, ops.Read):
            changes.read(operation.port, operation.out)
        elif isinstance(operation, ops.Write):
            changes.write(operation.port, operation.source)
        else:
            for step in draft.operations[done:]:
                changes.follow(step)
    return draft.finish()


def _settle(draft: Draft, changes: "Changes", fit: ops.ProportionalFit) -> None:
    """The table comes from the kernel too, which sweeps on until its smallest entries are right."""
    tables = [first_table(draft, fit), *fit.targets]
    arguments = [*tables, *(changes[table] for table in tables)]
    table, changes[fit.out] = draft.call(fit, arguments, like=[fit.out, fit.out])
    draft.operations.append(ops.Join(fit.out, (table,)))


class Changes:
    """The chain rule. For each register of a draft, the register that holds its change."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._known: dict[int, int] = {}  # the others do not change

    def __contains__(self, register: int) -> bool:
        return register in self._known

    def __getitem__(self, register: int) -> int:
        if register in self._known:
            return self._known[register]
        return self._draft.filled(self._draft.sizes[register], 0.0)

    def __setitem__(self, register: int, change: int) -> None:
        self._known[register] = change

    def read(self, port: int, register: int) -> None:
        draft = self._draft
        self[register] = draft.read(Key(Role.TANGENT, port), draft.new(draft.sizes[register]))

    def write(self, port: int, register: int) -> None:
        self._draft.write(Key(Role.TANGENT, port), self[register])

    def reach(self, operation: ops.Operation) -> bool:
        """Whether any table that the operation reads changes."""
        return any(source in self for source in results_and_sources(operation)[1])

    def follow(self, operation: ops.Operation) -> None:
        """Add the change of the results of an operation that stands in the draft."""
        if not self.reach(operation) or isinstance(operation, ops.Distance):
            return
        if isinstance(operation, ops.LeaveOneOut):
            self[operation.total], self[operation.partial] = self._of_short_form(operation)
        else:
            self[ops.registers(operation)[0]] = self._of(operation)

    def _of(self, operation: ops.Operation) -> int:
        draft = self._draft
        match operation:
            case ops.Contract(_, registers, extents, operand_axes, out_axes):
                operands = list(zip(registers, operand_axes, strict=True))
                terms = [
                    draft.contract(
                        extents, out_axes, *operands[:at], (self[each], axes), *operands[at + 1 :]
                    )
                    for at, (each, axes) in enumerate(operands)
                    if each in self
                ]
                return functools.reduce(draft.add, terms)
            case ops.Normalize(out, source, extents, source_axes, out_axes, over):
                given = tuple(axis for axis in out_axes if axis not in over)
                gain = draft.contract(extents, given, (self[source], source_axes))
                share = draft.contract(extents, source_axes, (out, out_axes), (gain, given))
                centred = draft.add(self[source], share, subtract=True)
                scale = draft.inverse(draft.contract(extents, given, (source, source_axes)))
                return draft.contract(extents, out_axes, (centred, source_axes), (scale, given))
            case ops.Divide(out, numerator, denominator):
                change = self[numerator]
                if denominator in self:
                    share = draft.multiply(out, self[denominator])
                    change = draft.add(change, share, subtract=True)
                return draft.divide(change, denominator)
            case ops.Add(_, first, second, subtract):
                return draft.add(self._known.get(first), self[second], subtract=subtract)
            case ops.Join(out, sources, start):
                return draft.join([self[source] for source in sources], start, draft.sizes[out])
        raise AssertionError(operation)

    def _of_short_form(self, operation: ops.LeaveOneOut) -> list[int]:
        draft, total, messages = self._draft, operation.total, operation.messages
        extents = operation.degree * operation.contexts, operation.states, operation.states
        directions = draft.contract(extents, (0, 1, 2), (self[messages], (0, 2)))
        arguments = [messages, draft.filled(draft.sizes[total], 0.0), directions]
        return draft.call(operation, arguments, like=[total, operation.partial])
