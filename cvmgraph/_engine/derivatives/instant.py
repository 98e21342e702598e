"""The derivative of a program by the length of its step, as a program.

The factor is identity + `INSTANT` * rates. Its entries that change a state are then `INSTANT` times
their own derivatives, and the others follow because each row sums to 1. From there the chain rule
runs through the operations. Nothing is subtracted from a belief, so no digit is lost; and since the
step is not 0, a conditional on a state that has just been entered has its true limit.
"""

import functools

from cvmgraph._engine.derivatives.drafts import Draft, Key, Phase, Role
from cvmgraph._engine.derivatives.tangent import Changes
from cvmgraph._engine.lowering import program as ops

# Far below the rounding of any product with a rate, and far above underflow.
INSTANT = 2.0**-133

# The flows between states settle in the first sweep of a fit, and what stays put in the second.
_SWEEPS = 2


@functools.lru_cache(maxsize=4096)
def rates_of(
    program: ops.Program, states: int, moving: frozenset[int], unread: frozenset[int]
) -> Phase:
    """It gives the program's own results too, but for those of the ports in `unread`.

    Only the ports in `moving` have derivatives.
    """
    draft = Draft(program.sizes)
    changes = Changes(draft)
    for operation in program.operations:
        match operation:
            case ops.Read(out, port):
                draft.read(Key(Role.VALUE, port), out)
                if port in moving:
                    changes.read(port, out)
            case ops.Write(_, port) if port in unread:
                pass
            case ops.Write(source, port):
                draft.write(Key(Role.VALUE, port), source)
                if port in moving and source in changes:
                    changes.write(port, source)
            case _:
                draft.operations.append(operation)
                _follow(draft, changes, operation, states)
    (phase,) = draft.finish()
    return phase


def _follow(draft: Draft, changes: Changes, operation: ops.Operation, states: int) -> None:
    match operation:
        case ops.Transition(out):
            changes[out] = _of_factor(draft, out, states, 1, 1)
        case ops.LeaveOneOut(total, partial, messages, degree, contexts, _, with_partial):
            assert messages not in changes, "a factor reads only the past"
            changes[total] = _of_factor(draft, total, states, 1, contexts // states)
            if with_partial:
                changes[partial] = _of_factor(draft, partial, states, degree, contexts // states)
        case ops.ProportionalFit(out) if changes.reach(operation):
            changes[out] = _of_fit(draft, changes, operation)
        case _:
            changes.follow(operation)


def _of_factor(draft: Draft, register: int, states: int, leading: int, between: int) -> int:
    """Of a table that is linear in the factor, with axes (leading, own, between, next, ...)."""
    flows = tuple(
        (entered != own) * ((state == entered) - (state == own)) / INSTANT
        for own in range(states)
        for state in range(states)
        for entered in range(states)
    )
    draft.operations.append(ops.Constant(constant := draft.new(len(flows)), flows))
    trailing = draft.sizes[register] // (leading * between * states**2)
    extents = leading, states, between, states, trailing, states
    operands = (register, (0, 1, 2, 5, 4)), (constant, (1, 3, 5))
    return draft.contract(extents, (0, 1, 2, 3, 4), *operands)


def _of_fit(draft: Draft, changes: Changes, fit: ops.ProportionalFit) -> int:
    """Proportional fitting, linearized at the fitted table.

    If it has a start, its flows between states are those of the fitted table, even where the
    targets disagree. Only what stays put is then left to find, from the past, which does not move.
    """
    table, extents, whole = fit.out, fit.extents, tuple(range(len(fit.extents)))
    targets, sweeps = list(zip(fit.targets, fit.target_axes, strict=True)), _SWEEPS
    if fit.start is not None and fit.start in changes:
        slope = draft.multiply(table, draft.divide(changes[fit.start], fit.start))
        if fit.past is not None:
            targets, sweeps = [targets[fit.past]], 1
    else:
        slope = changes[table]
    goals = [
        (changes[target], draft.contract(extents, axes, (table, whole)), axes)
        for target, axes in targets
    ]
    for goal, marginal, axes in goals * sweeps:
        miss = draft.add(goal, draft.contract(extents, axes, (slope, whole)), subtract=True)
        operands = (table, whole), (draft.divide(miss, marginal), axes)
        slope = draft.add(slope, draft.contract(extents, whole, *operands))
    return slope
