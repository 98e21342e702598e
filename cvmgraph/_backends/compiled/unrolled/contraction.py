"""`LeaveOneOut` on symbols, for each form of a factor."""

from collections.abc import Sequence

import numpy as np

from cvmgraph._backends.compiled.factors import FactorStructure
from cvmgraph._backends.compiled.unrolled.expressions import ONE, ZERO, Expression, Expressions
from cvmgraph._engine.lowering.program import LeaveOneOut
from cvmgraph._support.arrays import Integers

Terms = Sequence[Expression]
Pair = tuple[Expression, Expression]
# For one context: the total by next state, and the partial sums by neighbour, next state and state.
Result = tuple[Terms, Sequence[Sequence[Terms]]]


def leave_one_out(
    make: Expressions,
    operation: LeaveOneOut,
    pattern: FactorStructure,
    arrays: Sequence[Integers],
    flat: Terms,
) -> tuple[list[Expression], list[Expression]]:
    degree, contexts, states = operation.degree, operation.contexts, operation.states
    messages = np.array(flat, int).reshape(degree, contexts, states)
    total, partial = np.empty((contexts, states), int), np.empty((*messages.shape, states), int)
    of_table = [[state * states**at for state in range(states)] for at in reversed(range(degree))]
    for context in range(contexts):
        rule, given = arrays[0][context * len(arrays[0]) // contexts], messages[:, context].tolist()
        if pattern.square:
            found = _products(make, rule, arrays[1], pattern, given)
        else:
            found = _diagram(make, rule, pattern.increments or of_table, given)
        total[context], partial[:, context] = found[0], np.reshape(found[1], (-1, states, states))
    return total.ravel().tolist(), partial.ravel().tolist()


def _diagram(
    make: Expressions,
    response: Integers,
    increments: Sequence[Sequence[int]],
    messages: Sequence[Terms],
) -> Result:
    """Go through the neighbours, and merge all their states that leave the same rest of the rule.

    A table is a response to the number whose digits are the states. One that only counts has few
    different rests, so it costs the square of the degree, and one that is constant the degree.
    """
    outcomes = range(len(response))
    kinds, leaves = np.unique(response.T, axis=0, return_inverse=True)
    length = 1 + sum(map(max, increments))
    rests = [tuple(leaves.ravel()[:length].tolist())]
    chances: list[Terms] = [[ONE]]  # of reaching each rest
    children: list[list[list[int]]] = []  # for each neighbour, rest and state, the next rest
    for steps, message in zip(increments, messages, strict=True):
        length -= max(steps)
        found: dict[tuple[int, ...], int] = {}
        children.append(
            [[found.setdefault(x[at : at + length], len(found)) for at in steps] for x in rests]
        )
        rests, following = list(found), [ZERO] * len(found)
        for chance, row in zip(chances[-1], children[-1], strict=True):
            for child in dict.fromkeys(row):
                share = make.sum(m for m, to in zip(message, row, strict=True) if to == child)
                following[child] = make.add(following[child], make.multiply(chance, share))
        chances.append(following)
    values = [[int(kinds[rest[0], outcome]) for rest in rests] for outcome in outcomes]
    partial = []
    for message, rows, reached in zip(messages[::-1], children[::-1], chances[-2::-1], strict=True):
        ahead = [[[value[child] for child in row] for row in rows] for value in values]
        partial.append([[make.dot(reached, x) for x in zip(*each, strict=True)] for each in ahead])
        values = [[make.dot(message, row) for row in each] for each in ahead]
    return [value[0] for value in values], partial[::-1]


def _products(
    make: Expressions,
    weights: Integers,
    factors: Integers,
    pattern: FactorStructure,
    messages: Sequence[Terms],
) -> Result:
    """Carry the product forward and the weights backward, so that nothing is divided."""
    unit, mixed = map(make.number, pattern.square)
    (degree, states, terms, _), outcomes = factors.shape, range(len(weights))

    def times(first: Pair, second: Pair) -> Pair:
        (a, b), (c, d) = first, second
        low = make.dot((c, make.multiply(unit, d)), (a, b))
        return low, make.dot((d, make.add(c, make.multiply(mixed, d))), (a, b))

    def pulled(weight: Pair, pair: Pair) -> Pair:
        """The weight on any x that equals `weight` on x times `pair`."""
        c, d = pair
        turned = make.multiply(unit, d), make.add(c, make.multiply(mixed, d))
        return make.dot(pair, weight), make.dot(turned, weight)

    partial = np.zeros((degree, len(weights), states), int).tolist()
    for term in range(terms):
        pairs = factors[:, :, term].tolist()
        means = [
            (make.dot(message, (x[0] for x in own)), make.dot(message, (x[1] for x in own)))
            for message, own in zip(messages, pairs, strict=True)
        ]
        before = [(ONE, ZERO)]
        for mean in means[:-1]:
            before.append(times(before[-1], mean))
        for outcome in outcomes:
            weight = weights[outcome, term].tolist()
            for neighbour in reversed(range(degree)):
                others, sums = pulled(weight, before[neighbour]), partial[neighbour][outcome]
                for state, pair in enumerate(pairs[neighbour]):
                    sums[state] = make.add(sums[state], make.dot(pair, others))
                weight = pulled(weight, means[neighbour])
    if pattern.signed:  # rounding can take the sum just below zero
        partial = [[[make.larger(x, ZERO) for x in row] for row in rows] for rows in partial]
    return [make.dot(messages[0], row) for row in partial[0]], partial
