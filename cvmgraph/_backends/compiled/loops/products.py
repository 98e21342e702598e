"""`LeaveOneOut` in loops for `Products`, by prefix and suffix products and never by division."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from cvmgraph._backends.compiled.assembly import NUMBER, Code, Local, Pointer, Value
from cvmgraph._backends.compiled.loops.contraction import FEW_STATES, Contraction, dot, in_lane
from cvmgraph._backends.compiled.loops.transfer import factor_row, members_of
from cvmgraph._backends.compiled.rows import gather
from cvmgraph._backends.compiled.tasks import VECTOR, Bound
from cvmgraph._engine.lowering.program import LANES

Pair = Sequence[Value]


def of_members(code: Code, states: int, with_partial: bool) -> None:
    """With a member in each lane."""
    call = Contraction(code, states)
    for context, own in call.contexts():
        _Members(call, context, own).contract(with_partial)
    if with_partial:
        call.add_up()


def of_terms(code: Code, states: int, with_partial: bool, waves: bool) -> None:
    """With a term in each lane. The length counts blocks of terms."""
    call = Contraction(code, states)
    for member, lane in call.one_by_one(with_partial):
        for context, own in call.contexts():
            (_Waves if waves else _Terms)(call, context, own, member, lane).contract(with_partial)
    if with_partial:
        call.add_up()


def _complex(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    return a * c - b * d, a * d + b * c


class _Layout(ABC):
    """One context. A case is a neighbour with one of its states.

    The workspace holds four vectors for each neighbour, the sums, the weights and any waves.
    """

    def __init__(self, call: Contraction, context: Value, own: Value) -> None:
        self.call, self.context, self.own = call, context, own
        self.code, self.states = call.code, call.states
        self._unit, self._mixed = call.square.first(2)
        self._sums = call.work + 4 * call.degree
        self.weights = self._sums + self.states**2 * call.degree

    @abstractmethod
    def message(self, neighbour: Value) -> Sequence[Value]: ...

    @abstractmethod
    def factor(self, term: Value, case: Value) -> Pair: ...

    @abstractmethod
    def weight(self, term: Value, outcome: Value) -> Pair: ...

    @abstractmethod
    def give(self, out: Pointer, sums: Value) -> None: ...

    def next_factor(self, term: Value, case: Value) -> Pair:
        """The first look at a factor of this term."""
        return self.factor(term, case)

    def times(self, first: Pair, second: Pair) -> Pair:
        (a, b), (c, d) = first, second
        return a * c + b * (d * self._unit), a * d + b * (c + d * self._mixed)

    def contract(self, with_partial: bool) -> None:
        call, code, states, sums = self.call, self.code, self.states, self._sums
        for entry in code.range(call.degree * states**2 if with_partial else states):
            sums[entry] = 0.0
        for term in code.range(call.length):
            product = self._forward(term, with_partial)
            for outcome in code.range(states):
                weight = self.weight(term, outcome)
                self.weights[2 * outcome], self.weights[2 * outcome + 1] = weight
                if not with_partial:
                    sums[outcome] = dot(weight, product) + sums[outcome]
            if with_partial:
                self._backward(term)
        for neighbour in code.range(call.degree) if with_partial else (0,):
            out = call.partial(neighbour, self.context, 0) if with_partial else None
            for entry in code.range(states**2 if with_partial else states):
                place = (out or call.total(self.context)) + entry
                self.give(place, sums[entry + neighbour * states**2])

    def _one(self) -> list[Local]:
        return [self.code.variable(part, VECTOR) for part in (1.0, 0.0)]

    def _multiply(self, product: Sequence[Local], by: Pair) -> None:
        for part, value in zip(product, self.times(product, by), strict=True):
            part.set(value)

    def _forward(self, term: Value, keep: bool) -> Pair:
        before, states = self._one(), self.states
        for neighbour in self.code.range(self.call.degree):
            pairs = [self.next_factor(term, neighbour * states + x) for x in range(states)]
            mean = [dot(part, self.message(neighbour)) for part in zip(*pairs, strict=True)]
            for at, value in enumerate([*before, *mean] if keep else ()):
                self.call.work[4 * neighbour + at] = value
            self._multiply(before, mean)
        return before

    def _backward(self, term: Value) -> None:
        after, states = self._one(), self.states
        for neighbour in self.code.range(-1, self.call.degree - 1, -1):
            kept = (self.call.work + 4 * neighbour).first(4)
            others = self.times(kept[:2], after)
            for state in self._each_state():
                first, second = self.times(others, self.factor(term, neighbour * states + state))
                for outcome in self._each_state():
                    u, v = (self.weights + 2 * outcome).first(2)
                    cell = self._sums + ((neighbour * states + outcome) * states + state)
                    cell[0] = u * first + (v * second + cell[0])
            self._multiply(after, kept[2:])

    def _each_state(self) -> Iterable[Value | int]:
        return range(self.states) if self.states <= FEW_STATES else self.code.range(self.states)


class _Members(_Layout):
    def __init__(self, call: Contraction, context: Value, own: Value) -> None:
        super().__init__(call, context, own)
        self._factors, self._rules = (
            [factor_row(call.block, array, member) for member in members_of(call.block)]
            for array in (Bound.EXTRA, Bound.RULE)
        )

    def message(self, neighbour: Value) -> Sequence[Value]:
        return self.call.message(neighbour, self.context).first(self.states)

    def factor(self, term: Value, case: Value) -> Pair:
        return gather(self._factors, (case * self.call.length + term) * 2, 2)

    def weight(self, term: Value, outcome: Value) -> Pair:
        move = self.own * self.states + outcome
        return gather(self._rules, (move * self.call.length + term) * 2, 2)

    def give(self, out: Pointer, sums: Value) -> None:
        out[0] = sums.larger(0.0)


class _Terms(_Layout):
    def __init__(self, call: Contraction, context: Value, own: Value, member: Value, lane: Value):
        super().__init__(call, context, own)
        self._lane, self.cases = lane, call.degree * call.states
        self.factors, self._rule = (
            factor_row(call.block, array, member).of(VECTOR) for array in (Bound.EXTRA, Bound.RULE)
        )

    def message(self, neighbour: Value) -> Sequence[Value]:
        return in_lane(self.call.message(neighbour, self.context), self._lane, self.states)

    def factor(self, term: Value, case: Value) -> Pair:
        return (self.factors + (term * self.cases + case) * 2).first(2)

    def weight(self, term: Value, outcome: Value) -> Pair:
        move = (self.own * self.call.length + term) * self.states + outcome
        return (self._rule + move * 2).first(2)

    def give(self, out: Pointer, sums: Value) -> None:
        # A quadrature can fall just below zero.
        out.of(NUMBER)[self._lane] = sums.across(operator.add).larger(0.0)


class _Waves(_Terms):
    """The factors of each block of terms are those of the block before, turned by a fixed angle."""

    def __init__(self, call: Contraction, context: Value, own: Value, member: Value, lane: Value):
        super().__init__(call, context, own, member, lane)
        self._given, self._now = self.factors.of(NUMBER), self.weights + 2 * self.states
        for case in self.code.range(self.cases):
            # The powers -1, 1, 3, ..., from doubling the lanes that are known.
            cosine, sine = (self.code.value(x, VECTOR) for x in (self._given + 4 * case).first(2))
            powers: Pair = cosine, sine * -1.0
            turn, known = _complex((cosine, sine), (cosine, sine)), 1
            while known < LANES:
                picks = [lane + LANES * bool(lane & known) for lane in range(LANES)]
                both = zip(powers, _complex(powers, turn), strict=True)
                powers = [old.shuffled(new, picks) for old, new in both]
                turn, known = _complex(turn, turn), 2 * known
            self._now[2 * case], self._now[2 * case + 1] = powers

    def times(self, first: Pair, second: Pair) -> Pair:
        return _complex(first, second)

    def next_factor(self, term: Value, case: Value) -> Pair:
        with self.code.when(term > 0):
            now = self._now + 2 * case
            now[0], now[1] = _complex(now.first(2), (self._given + (4 * case + 2)).first(2))
        return self.factor(term, case)

    def factor(self, term: Value, case: Value) -> Pair:
        """The very first term is the constant."""
        picks = [LANES, *range(1, LANES)]
        return [
            (term > 0).choose(part, part.shuffled(self.code.value(constant, VECTOR), picks))
            for part, constant in zip((self._now + 2 * case).first(2), (1.0, 0.0), strict=True)
        ]
