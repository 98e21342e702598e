"""`LeaveOneOut` in loops, for each form of a factor.

All kernels have the arguments (total, partial, messages, workspace, degree, contexts, own states,
length). Those of `Products` are followed by its square.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence

from cvmgraph._backends.compiled.assembly import NUMBER, WORD, Code, Pointer, Value, Variable
from cvmgraph._backends.compiled.loops.transfer import Block, factor_row, members_of
from cvmgraph._backends.compiled.rows import gather
from cvmgraph._backends.compiled.tasks import VECTOR, Bound
from cvmgraph._engine.lowering.program import LANES

Pair = Sequence[Value]

# With more states, the sums for all next states would not fit in the registers at once.
_FEW_STATES = 3


def _dot(first: Iterable[Value], second: Iterable[Value]) -> Value:
    return functools.reduce(operator.add, (a * b for a, b in zip(first, second, strict=True)))


class _Contraction:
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

    def one_by_one(self) -> Iterator[tuple[Value, Value]]:
        """Each member with its lane. Idle lanes write to the last one's rows, so they copy it."""
        code, first = self.code, self.block[Block.FIRST]
        count = (self.block[Block.MEMBERS] - first).smaller(LANES)
        for lane in code.range(count):
            yield first + lane, lane
        for entry in code.range(self.degree * self._contexts * self.states**2):
            lanes = (self._partial + entry).of(NUMBER)
            for lane in code.range(LANES, count):
                lanes[lane] = lanes[count - 1]

    def add_up(self) -> None:
        """The total, from the partial sums of the first neighbour."""
        for context in self.code.range(self._contexts):
            message = self.message(0, context).first(self.states)
            for outcome in self.code.range(self.states):
                partial = self.partial(0, context, outcome).first(self.states)
                self.total(context)[outcome] = _dot(message, partial)


def _in_lane(vectors: Pointer, lane: Value, count: int) -> list[Value]:
    return [(vectors + entry).of(NUMBER)[lane] for entry in range(count)]


def table(code: Code, states: int, shared: bool, with_partial: bool) -> None:
    """Multiply the messages out from the first, and sum the table down from the last.

    A table that differs by member has been loaded into the workspace, after twice its length.
    """
    self = _Contraction(code, states)
    size, rest, before = self.length, self.work, self.work + self.length
    values = factor_row(self.block, Bound.RULE, 0) if shared else before + size
    together, gap = states if states <= _FEW_STATES else 1, size / states

    def fold(source: Pointer, stride: Value, neighbour: Value, count: Value) -> None:
        # Level n of `before` has states ** n entries, and starts at that number.
        message, weights = self.message(neighbour, context).first(states), before + count
        sums = [[code.variable(0.0, VECTOR) for _ in message] for _ in range(together)]
        for entry in code.range(count):
            weight = weights[entry]
            for outcome, row in enumerate(sums):
                given = (source + (stride * outcome + entry * states)).first(states)
                rest[gap * outcome + entry] = _dot(message, given)
                for total, value in zip(row, given, strict=True) if with_partial else ():
                    total += weight * value
        for outcome, row in enumerate(sums if with_partial else ()):
            for state, total in enumerate(row):
                self.partial(neighbour, context, first + outcome)[state] = total

    before = before + -1
    for context, own in self.contexts():
        count = code.variable(1)
        before[1] = 1.0
        for neighbour in code.range(self.degree - 1) if with_partial else ():
            message = self.message(neighbour, context).first(states)
            for entry in code.range(count):
                weight = before[count + entry]
                for state, chance in enumerate(message):
                    before[(count + entry) * states + state] = weight * chance
            count.set(count * states)
        for first in code.range(states, step=together):
            source = values + (own * states + first) * size
            for outcome in range(together):
                self.total(context)[first + outcome] = source[size * outcome]
            with code.when(self.degree > 0):
                fold(source, size, self.degree - 1, gap)
                count.set(gap)
                for neighbour in code.range(-1, self.degree - 2, -1):
                    count.set(count / states)
                    fold(rest, gap, neighbour, count.now())
                for outcome in range(together):
                    self.total(context)[first + outcome] = rest[gap * outcome]


def integer_sum(code: Code, states: int) -> None:
    """Average the response over half of the neighbours, and then halve the rest.

    Hubs are few, so the lanes run along the sum. Each neighbour is reached from the top by halving.
    Level n of the workspace holds the response that remains after n halvings, so the next neighbour
    redoes only the levels that differ.
    """
    self = _Contraction(code, states)
    level = (self.length / LANES + 2) * LANES

    def steps(neighbour: Value) -> list[Value]:
        return (increments + neighbour * states).first(states)

    def average(first: Value, last: Value, source: Pointer) -> None:
        length, values = code.variable(1), code.variable(source.address())
        for neighbour in code.range(high, low):
            length += functools.reduce(Value.larger, steps(neighbour))
        for neighbour in code.range(last, first):
            length.set(length - functools.reduce(Value.larger, steps(neighbour)))
            message = _in_lane(self.message(neighbour, context), lane, states)
            shifted = [values.pointer(NUMBER) + step for step in steps(neighbour)]
            # Lanes past the end hold leftovers, which no later entry reads.
            for entry in code.range(length, step=LANES):
                given = [(each + entry).of(VECTOR)[0] for each in shifted]
                (source + (level + entry)).of(VECTOR)[0] = _dot(given, message)
            values.set((source + level).address())

    top = self.work.of(NUMBER)
    for member, lane in self.one_by_one():
        increments = factor_row(self.block, Bound.EXTRA, member).of(WORD)
        responses = factor_row(self.block, Bound.RULE, member)
        for context, own in self.contexts():
            for outcome in code.range(states):
                for entry in code.range(self.length):
                    top[entry] = responses[(own * states + outcome) * self.length + entry]
                for target in code.range(self.degree):
                    low, high, at = code.variable(0), code.variable(self.degree), code.variable(0)
                    with code.as_long_as(lambda: high - low > 1):  # noqa: B023
                        middle = (low + high) / 2
                        left = target < middle
                        with code.when(target.equals(left.choose(low, middle))):
                            average(left.choose(middle, low), left.choose(high, middle), top + at)
                        low.set(left.choose(low, middle))
                        high.set(left.choose(middle, high))
                        at += level
                    for state, step in enumerate(steps(target)):
                        out = self.partial(target, context, outcome) + state
                        out.of(NUMBER)[lane] = top[at + step]
    self.add_up()


def few_products(code: Code, states: int) -> None:
    """`Products` with a member in each lane."""
    self = _Contraction(code, states)
    members, terms = members_of(self.block), self.length
    factors, weights = (
        [factor_row(self.block, array, member) for member in members]
        for array in (Bound.EXTRA, Bound.RULE)
    )
    for context, own in self.contexts():
        sums = _leave_out(
            self,
            lambda neighbour: self.message(neighbour, context).first(states),  # noqa: B023
            lambda term, case: gather(factors, (case * terms + term) * 2, 2),
            lambda term, outcome: gather(weights, ((own * states + outcome) * terms + term) * 2, 2),  # noqa: B023
        )
        for neighbour in code.range(self.degree):
            for entry in code.range(states**2):
                value = sums[neighbour * states**2 + entry]
                self.partial(neighbour, context, 0)[entry] = value.larger(0.0)
    self.add_up()


def many_products(code: Code, states: int) -> None:
    """`Products` with a term in each lane. The length counts blocks of terms."""
    self = _Contraction(code, states)
    blocks, cases = self.length, self.degree * states
    for member, lane in self.one_by_one():
        factors, weights = (
            factor_row(self.block, array, member).of(VECTOR) for array in (Bound.EXTRA, Bound.RULE)
        )
        for context, own in self.contexts():
            sums = _leave_out(
                self,
                lambda neighbour: _in_lane(self.message(neighbour, context), lane, states),  # noqa: B023
                lambda term, case: (factors + (term * cases + case) * 2).first(2),  # noqa: B023
                lambda term, to: (weights + ((own * blocks + term) * states + to) * 2).first(2),  # noqa: B023
            )
            for neighbour in code.range(self.degree):
                for entry in code.range(states**2):
                    value = sums[neighbour * states**2 + entry].across(operator.add)
                    out = self.partial(neighbour, context, 0) + entry
                    out.of(NUMBER)[lane] = value.larger(0.0)  # a quadrature can fall just below
    self.add_up()


def _leave_out(
    self: _Contraction,
    message: Callable[[Value], Sequence[Value]],
    factor: Callable[[Value, Value], Pair],
    weight: Callable[[Value, Value], Pair],
) -> Pointer:
    """Sums (neighbour, next, state), by prefix and suffix products and never by division."""
    code, states = self.code, self.states
    (unit, mixed), sums = self.square.first(2), self.work + 4 * self.degree

    def times(first: Pair, second: Pair) -> Pair:
        (a, b), (c, d) = first, second
        both = b * d
        return a * c + both * unit, a * d + (b * c + both * mixed)

    def multiply(product: Sequence[Variable], by: Pair) -> None:
        for part, value in zip(product, times(product, by), strict=True):
            part.set(value)

    for entry in code.range(self.degree * states**2):
        sums[entry] = 0.0
    for term in code.range(self.length):
        before, after = ([code.variable(x, VECTOR) for x in (1.0, 0.0)] for _ in range(2))
        for neighbour in code.range(self.degree):
            pairs = [factor(term, neighbour * states + state) for state in range(states)]
            mean = [_dot(part, message(neighbour)) for part in zip(*pairs, strict=True)]
            for at, value in enumerate([*before, *mean]):
                self.work[4 * neighbour + at] = value
            multiply(before, mean)
        weights = self.work + (4 + states**2) * self.degree
        for outcome in code.range(states):
            weights[2 * outcome], weights[2 * outcome + 1] = weight(term, outcome)
        for neighbour in code.range(-1, self.degree - 1, -1):
            kept = (self.work + 4 * neighbour).first(4)
            others = times(kept[:2], after)
            for state in _states(code, states):
                first, second = times(others, factor(term, neighbour * states + state))
                for to in _states(code, states):
                    u, v = (weights + 2 * to).first(2)
                    cell = sums + ((neighbour * states + to) * states + state)
                    cell[0] = u * first + (v * second + cell[0])
            multiply(after, kept[2:])
    return sums


def _states(code: Code, states: int) -> Iterable[Value | int]:
    return range(states) if states <= _FEW_STATES else code.range(states)
