"""`LeaveOneOut` in loops, for a table and for a sum.

All kernels have the arguments (total, partial, messages, workspace, degree, contexts, own states,
length). Those of `Products` are followed by its square.
"""

import functools
import operator
from collections.abc import Iterable, Iterator

from cvmgraph._backends.compiled.assembly import NUMBER, WORD, Code, Pointer, Value
from cvmgraph._backends.compiled.loops.transfer import MemberBlock, factor_row
from cvmgraph._backends.compiled.tasks import VECTOR, Bound
from cvmgraph._engine.lowering.program import LANES

# With more states, the sums for all next states would not fit in the registers at once.
FEW_STATES = 3


def dot(first: Iterable[Value], second: Iterable[Value]) -> Value:
    return functools.reduce(operator.add, (a * b for a, b in zip(first, second, strict=True)))


class Contraction:
    def __init__(self, code: Code, states: int) -> None:
        arguments, scratch, self.block = code.arguments
        self.code, self.states = code, states
        self._total, self._partial, self._messages, self.work = (
            scratch + offset for offset in arguments.first(4)
        )
        self.degree, self._contexts, self._owns, self.length = (arguments + 4).first(4)
        self.square = (arguments + 8).of(NUMBER)

    def contexts(self) -> Iterator[tuple[Value, Value]]:
        """Each with its own state."""
        each = self._contexts / self._owns
        for own in self.code.range(self._owns):
            for context in self.code.range(own * each + each, own * each):
                yield context, own

    def message(self, neighbour: Value | int, context: Value) -> Pointer:
        return self._messages + (self._contexts * neighbour + context) * self.states

    def partial(self, neighbour: Value | int, context: Value, outcome: Value | int) -> Pointer:
        first = (self._contexts * neighbour + context) * self.states
        return self._partial + (first + outcome) * self.states

    def total(self, context: Value) -> Pointer:
        return self._total + context * self.states

    def one_by_one(self, with_partial: bool = True) -> Iterator[tuple[Value, Value]]:
        """Each member with its lane. Idle lanes write to the last one's rows, so they copy it."""
        code, first = self.code, self.block[MemberBlock.FIRST]
        count = (self.block[MemberBlock.MEMBERS] - first).smaller(LANES)
        for lane in code.range(count):
            yield first + lane, lane
        size = self._contexts * self.states
        result = self._partial if with_partial else self._total
        for entry in code.range(size * self.degree * self.states if with_partial else size):
            lanes = (result + entry).of(NUMBER)
            for lane in code.range(LANES, count):
                lanes[lane] = lanes[count - 1]

    def add_up(self) -> None:
        """The total, from the partial sums of the first neighbour."""
        for context in self.code.range(self._contexts):
            message = self.message(0, context).first(self.states)
            for outcome in self.code.range(self.states):
                partial = self.partial(0, context, outcome).first(self.states)
                self.total(context)[outcome] = dot(message, partial)


def in_lane(vectors: Pointer, lane: Value, count: int) -> list[Value]:
    return [(vectors + entry).of(NUMBER)[lane] for entry in range(count)]


def table(code: Code, states: int, shared: bool, with_partial: bool) -> None:
    """Multiply the messages out from the first, and sum the table down from the last.

    A table that differs by member has been loaded into the workspace, after twice its length.
    """
    call = Contraction(code, states)
    size, rest, before = call.length, call.work, call.work + call.length
    values = factor_row(call.block, Bound.RULE, 0) if shared else before + size
    together, gap = states if states <= FEW_STATES else 1, size / states

    def fold(source: Pointer, stride: Value, neighbour: Value, count: Value) -> None:
        # Level n of `before` has states ** n entries, and starts at that number.
        message, weights = call.message(neighbour, context).first(states), before + count
        sums = [[code.variable(0.0, VECTOR) for _ in message] for _ in range(together)]
        for entry in code.range(count):
            weight = weights[entry]
            for outcome, row in enumerate(sums):
                given = (source + (stride * outcome + entry * states)).first(states)
                rest[gap * outcome + entry] = dot(message, given)
                for total, value in zip(row, given, strict=True) if with_partial else ():
                    total += weight * value
        for outcome, row in enumerate(sums if with_partial else ()):
            for state, total in enumerate(row):
                call.partial(neighbour, context, first + outcome)[state] = total

    before = before + -1
    for context, own in call.contexts():
        count = code.variable(1)
        before[1] = 1.0
        for neighbour in code.range(call.degree - 1) if with_partial else ():
            message = call.message(neighbour, context).first(states)
            for entry in code.range(count):
                weight = before[count + entry]
                for state, chance in enumerate(message):
                    before[(count + entry) * states + state] = weight * chance
            count.set(count * states)
        for first in code.range(states, step=together):
            source = values + (own * states + first) * size
            for outcome in range(together):
                call.total(context)[first + outcome] = source[size * outcome]
            with code.when(call.degree > 0):
                fold(source, size, call.degree - 1, gap)
                count.set(gap)
                for neighbour in code.range(-1, call.degree - 2, -1):
                    count.set(count / states)
                    fold(rest, gap, neighbour, count.now())
                for outcome in range(together):
                    call.total(context)[first + outcome] = rest[gap * outcome]


def integer_sum(code: Code, states: int) -> None:
    """Average the response over half of the neighbours, and then halve the rest.

    Hubs are few, so the lanes run along the sum. Each neighbour is reached from the top by halving.
    Level n of the workspace holds the response that remains after n halvings, so the next neighbour
    redoes only the levels that differ.
    """
    call = Contraction(code, states)
    level = (call.length / LANES + 2) * LANES

    def steps(neighbour: Value) -> list[Value]:
        return (increments + neighbour * states).first(states)

    def average(first: Value, last: Value, source: Pointer) -> None:
        length, values = code.variable(1), code.variable(source.address())
        for neighbour in code.range(high, low):
            length += functools.reduce(Value.larger, steps(neighbour))
        for neighbour in code.range(last, first):
            length.set(length - functools.reduce(Value.larger, steps(neighbour)))
            message = in_lane(call.message(neighbour, context), lane, states)
            shifted = [values.pointer(NUMBER) + step for step in steps(neighbour)]
            # Lanes past the end hold leftovers, which no later entry reads.
            for entry in code.range(length, step=LANES):
                given = [(each + entry).of(VECTOR)[0] for each in shifted]
                (source + (level + entry)).of(VECTOR)[0] = dot(given, message)
            values.set((source + level).address())

    top = call.work.of(NUMBER)
    for member, lane in call.one_by_one():
        increments = factor_row(call.block, Bound.EXTRA, member).of(WORD)
        responses = factor_row(call.block, Bound.RULE, member)
        for context, own in call.contexts():
            for outcome in code.range(states):
                for entry in code.range(call.length):
                    top[entry] = responses[(own * states + outcome) * call.length + entry]
                for target in code.range(call.degree):
                    low, high, at = code.variable(0), code.variable(call.degree), code.variable(0)
                    with code.as_long_as(lambda: high - low > 1):  # noqa: B023
                        middle = (low + high) / 2
                        left = target < middle
                        with code.when(target.equals(left.choose(low, middle))):
                            average(left.choose(middle, low), left.choose(high, middle), top + at)
                        low.set(left.choose(low, middle))
                        high.set(left.choose(middle, high))
                        at += level
                    for state, step in enumerate(steps(target)):
                        out = call.partial(target, context, outcome) + state
                        out.of(NUMBER)[lane] = top[at + step]
    call.add_up()
