"""Programs: what one member of a group does in one step, as operations on small tables.

A register is a flat table of numbers, one for each member. A port is a place in memory, which
the group binds to rows. Axes are numbers into `extents`; a table is laid out in row-major order.
"""

import functools
import math
from itertools import accumulate

import attrs

Axes = tuple[int, ...]

# How many members a back end may run side by side. Costs are counted for that many.
LANES = 8


@attrs.frozen
class Read:
    """Copy rows from a port, one after the other."""

    out: int
    port: int


@attrs.frozen
class Write:
    source: int
    port: int


@attrs.frozen
class Contract:
    """Multiply up to two tables and sum over the axes that the result lacks, as `einsum` does.

    The result is constant along an axis that no operand has.
    """

    out: int
    operands: tuple[int, ...]
    extents: tuple[int, ...]
    operand_axes: tuple[Axes, ...]
    out_axes: Axes


@attrs.frozen
class Normalize:
    """Divide by the sum over the axes `over`. Where that is below `NEGLIGIBLE`, give 0."""

    out: int
    source: int
    extents: tuple[int, ...]
    source_axes: Axes
    out_axes: Axes
    over: Axes


# The reciprocal of a smaller sum could overflow.
NEGLIGIBLE = 1e-300


@attrs.frozen
class Divide:
    """Entry by entry, of two tables with one layout. Below a `NEGLIGIBLE` denominator, give 0."""

    out: int
    numerator: int
    denominator: int


@attrs.frozen
class Add:
    """Entry by entry, of two tables with one layout: their sum, or the first less the second."""

    out: int
    first: int
    second: int
    subtract: bool = False


@attrs.frozen
class Constant:
    """A small table that is the same for every member."""

    out: int
    values: tuple[float, ...]


@attrs.frozen
class Join:
    """Put tables end to end, and keep as many numbers from `start` on as the result holds."""

    out: int
    sources: tuple[int, ...]
    start: int = 0


@attrs.frozen
class Transition:
    """The member's transition factor as a full table: (own, next, neighbours...)."""

    out: int


@attrs.frozen
class LeaveOneOut:
    """Contract the transition factor with one vector per neighbour, in each context c.

    total[c, s] = sum over x of W(s | own(c), x) * product over j of messages[j, c, x_j], and
    partial[j, c, s, x_j] is the same without the sum and the message of neighbour j. The own state
    is the most significant digit of c, if the factor reads it. `partial` may be left unfilled
    unless `with_partial` is set.
    """

    total: int
    partial: int
    messages: int
    degree: int
    contexts: int
    states: int
    with_partial: bool


@attrs.frozen
class ProportionalFit:
    """The table nearest to `start` with the given marginals, by iterative proportional fitting.

    A sweep scales the table to each target in turn. It does exactly `sweeps` of them. If that is
    None, it stops when a sweep moves no entry by more than `SETTLED`, or after `MOST_SWEEPS`.
    With no `start` it begins with the uniform table, and seeks that of largest entropy.
    """

    out: int
    targets: tuple[int, ...]
    extents: tuple[int, ...]
    target_axes: tuple[Axes, ...]
    start: int | None = None
    sweeps: int | None = None
    past: int | None = None  # the position of a target that holds just the earlier times

    @property
    def scalings(self) -> int:
        """About how often it scales the table."""
        return (self.sweeps or _USUAL_SWEEPS) * len(self.targets)


SETTLED = 1e-15
MOST_SWEEPS = 500


@attrs.frozen
class Distance:
    """The largest absolute difference between two tables."""

    out: int
    first: int
    second: int


Operation = (
    Read
    | Write
    | Contract
    | Normalize
    | Divide
    | Add
    | Constant
    | Join
    | Transition
    | LeaveOneOut
    | ProportionalFit
    | Distance
)


@attrs.frozen(eq=False, slots=False)
class Program:
    sizes: tuple[int, ...]  # of the registers
    repeats: tuple[int, ...]  # the length of a first axis along like neighbours, or 0 for none
    operations: tuple[Operation, ...]
    work: int  # multiplications for one member, but for those of `LeaveOneOut`
    offsets: tuple[int, ...]  # of the registers in a scratch space that reuses the dead ones
    scratch: int

    @staticmethod
    def of(
        sizes: tuple[int, ...], repeats: tuple[int, ...], operations: tuple[Operation, ...]
    ) -> "Program":
        # Without reuse, a back end may run several operations for one neighbour before the next.
        separable = any(repeats) and not any(
            isinstance(each, ProportionalFit) for each in operations
        )
        offsets = (
            tuple(accumulate(sizes[:-1], initial=0)) if separable else _allocate(sizes, operations)
        )
        scratch = max(offset + size for offset, size in zip(offsets, sizes, strict=True))
        work = sum(_work(operation, sizes) for operation in operations)
        return Program(sizes, repeats, operations, work, offsets, scratch)

    def find(self, kind: type) -> Operation | None:
        """The first operation of this kind."""
        return self._firsts.get(kind)

    @functools.cached_property
    def _firsts(self) -> dict[type, Operation]:
        return {type(operation): operation for operation in reversed(self.operations)}


def registers(operation: Operation) -> tuple[int, ...]:
    """All registers that an operation reads or fills."""
    match operation:
        case Read(out=out) | Constant(out=out) | Transition(out=out) | Write(source=out):
            return (out,)
        case Contract(out, others) | Join(out, others) | ProportionalFit(out, others, start=None):
            return (out, *others)
        case ProportionalFit(out, others, start=int(start)):
            return (out, *others, start)
        case Divide(out, first, second) | Add(out, first, second):
            return out, first, second
        case Normalize(out, source):
            return out, source
        case LeaveOneOut(first, second, third) | Distance(first, second, third):
            return first, second, third
    raise AssertionError(operation)


# How many sweeps a fit is taken to need, when costs are estimated.
_USUAL_SWEEPS = 30


def _work(operation: Operation, sizes: tuple[int, ...]) -> int:
    if isinstance(operation, Contract):
        return math.prod(operation.extents)
    if isinstance(operation, ProportionalFit):
        return 2 * operation.scalings * sizes[operation.out]
    return sizes[registers(operation)[0]]


def _allocate(sizes: tuple[int, ...], operations: tuple[Operation, ...]) -> tuple[int, ...]:
    """Give each register the first gap that fits, so that the scratch space stays in the cache."""
    last_use = {
        register: step
        for step, operation in enumerate(operations)
        for register in registers(operation)
    }
    offsets = [0] * len(sizes)
    live: list[int] = []
    for step, operation in enumerate(operations):
        live = [register for register in live if last_use[register] >= step]
        for register in registers(operation):
            if register in live:
                continue
            free = 0
            for other in sorted(live, key=offsets.__getitem__):
                if offsets[other] - free >= sizes[register]:
                    break
                free = offsets[other] + sizes[other]
            offsets[register] = free
            live.append(register)
    return tuple(offsets)
