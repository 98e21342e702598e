"""The arithmetic of one member as a graph, in which zeros, ones and repeated work vanish."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from cvmgraph._engine.lowering.program import NEGLIGIBLE

Expression = int  # the number of a node
Node = tuple[str, Any, Any]

ZERO, ONE = 0, 1
# ("number", value, None), ("read", port, entry) and ("factor", array, column). The operands of
# any other node are terms.
LEAVES = "number", "read", "factor"


class TooLongError(Exception):
    """The code would take longer to compile than it is worth."""


class Expressions:
    def __init__(self, limit: int) -> None:
        self.nodes: list[Node] = []
        self._terms: dict[Node, Expression] = {}
        self._limit = limit
        self.number(0.0)
        self.number(1.0)

    def term(self, *node: Any) -> Expression:
        term = self._terms.get(node)
        if term is None:
            term = self._terms[node] = len(self.nodes)
            if term > self._limit:
                raise TooLongError
            self.nodes.append(node)
        return term

    def number(self, value: float) -> Expression:
        return self.term("number", float(value), None)

    def add(self, first: Expression, second: Expression) -> Expression:
        low, high = (first, second) if first < second else (second, first)
        return high if low == ZERO else self.term("add", low, high)

    def multiply(self, first: Expression, second: Expression) -> Expression:
        low, high = (first, second) if first < second else (second, first)
        return ZERO if low == ZERO else high if low == ONE else self.term("multiply", low, high)

    def subtract(self, first: Expression, second: Expression) -> Expression:
        if second == ZERO:
            return first
        return ZERO if first == second else self.term("subtract", first, second)

    def larger(self, first: Expression, second: Expression) -> Expression:
        return first if first == second else self.term("larger", first, second)

    def ratio(self, numerator: Expression, denominator: Expression) -> Expression:
        """0 where the denominator is `NEGLIGIBLE`."""
        if ZERO in (numerator, denominator):
            return ZERO
        if denominator == ONE:
            return numerator
        if numerator == denominator:
            return self.term("exceeds", numerator, self.number(NEGLIGIBLE))
        return self.term("ratio", numerator, denominator)

    def sum(self, terms: Iterable[Expression]) -> Expression:
        return functools.reduce(self.add, terms, ZERO)

    def dot(self, weights: Iterable[Expression], values: Iterable[Expression]) -> Expression:
        """The weights of equal values are added first."""
        sums: dict[Expression, Expression] = {}
        for weight, value in zip(weights, values, strict=True):
            if value != ZERO:
                sums[value] = self.add(sums.get(value, ZERO), weight)
        return self.sum(self.multiply(weight, value) for value, weight in sums.items())

    def needed(self, terms: Iterable[Expression], done: set[Expression]) -> Iterator[Expression]:
        """What these terms need beyond those that are `done`, each after its operands."""
        waiting = list(terms)[::-1]
        while waiting:
            term = waiting[-1]
            kind, *operands = self.nodes[term]
            if kind not in LEAVES and (missing := [each for each in operands if each not in done]):
                waiting += missing[::-1]
            elif waiting.pop() not in done:
                done.add(term)
                yield term
