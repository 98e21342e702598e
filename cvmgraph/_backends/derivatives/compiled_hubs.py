"""The kernels of `numpy_hubs` as loops, for one member, context and next state at a time."""

import numpy as np

from cvmgraph._backends.compiling import kernel
from cvmgraph._backends.derivatives.numpy_hubs import Duals
from cvmgraph._factors.forms import Cotangent, IntegerSum, Products
from cvmgraph._support.arrays import Floats, Integers

Dual = tuple[float, float, float, float]  # a pair, and the pair that goes with e


def products(form: Products, duals: Duals, cotangent: Cotangent) -> None:
    assert cotangent.factors is not None
    factors, rule = np.ascontiguousarray(form.factors), np.ascontiguousarray(form.weights)
    unit, mixed = map(float, form.square)
    _products(factors, rule, unit, mixed, *duals, cotangent.rule, cotangent.factors)


def integer_sum(form: IntegerSum, slopes: Floats, duals: Duals, cotangent: Cotangent) -> None:
    assert cotangent.by_neighbour is not None
    increments = np.ascontiguousarray(form.increments, np.int64)
    response, slopes = np.ascontiguousarray(form.response), np.ascontiguousarray(slopes)
    _integer_sum(increments, response, slopes, *duals, cotangent.rule, cotangent.by_neighbour)


@kernel
def _times(first: Dual, second: Dual, unit: float, mixed: float) -> Dual:
    (a, b, da, db), (c, d, dc, dd) = first, second
    both, change = b * d, b * dd + db * d
    return (
        a * c + unit * both,
        a * d + b * c + mixed * both,
        a * dc + da * c + unit * change,
        a * dd + da * d + b * dc + db * c + mixed * change,
    )


@kernel
def _products(
    factors: Floats,
    rule: Floats,
    unit: float,
    mixed: float,
    messages: Floats,
    weights: Floats,
    directions: Floats,
    total: Floats,
    partial: Floats,
    by_rule: Floats,
    by_factors: Floats,
) -> None:
    members, degree, contexts, states = messages.shape
    kept = np.empty((degree, 8))  # the product before each neighbour, and its own mean
    for member, context, state in np.ndindex(members, contexts, states):
        row, own = member % len(factors), context * rule.shape[1] // contexts
        total[member, context, state] = 0.0
        for j, x in np.ndindex(degree, states):
            partial[member, j, context, state, x] = 0.0
        for k in range(rule.shape[3]):
            product: Dual = (1.0, 0.0, float(weights[member, context, state]), 0.0)
            for j in range(degree):
                a = b = da = db = 0.0
                for x in range(states):
                    first, second = factors[row, j, x, k, 0], factors[row, j, x, k, 1]
                    chance = messages[member, j, context, x]
                    change = directions[member, j, context, state, x]
                    a, b = a + chance * first, b + chance * second
                    da, db = da + change * first, db + change * second
                kept[j, 0], kept[j, 1], kept[j, 2], kept[j, 3] = product
                kept[j, 4], kept[j, 5], kept[j, 6], kept[j, 7] = a, b, da, db
                product = _times(product, (a, b, da, db), unit, mixed)
            u = rule[member % len(rule), own, state, k, 0]
            v = rule[member % len(rule), own, state, k, 1]
            total[member, context, state] += u * product[2] + v * product[3]
            by_rule[member, own, state, k, 0] += product[2]
            by_rule[member, own, state, k, 1] += product[3]
            if u == v == 0.0:
                continue
            product = (1.0, 0.0, 0.0, 0.0)
            for j in range(degree - 1, -1, -1):
                before = kept[j, 0], kept[j, 1], kept[j, 2], kept[j, 3]
                a, b, da, db = _times(before, product, unit, mixed)
                a, b = u * a + v * b, u * unit * b + v * (a + mixed * b)
                da, db = u * da + v * db, u * unit * db + v * (da + mixed * db)
                for x in range(states):
                    chance = messages[member, j, context, x]
                    change = directions[member, j, context, state, x]
                    gain = da * factors[row, j, x, k, 0] + db * factors[row, j, x, k, 1]
                    partial[member, j, context, state, x] += gain
                    by_factors[member, j, x, k, 0] += da * chance + a * change
                    by_factors[member, j, x, k, 1] += db * chance + b * change
                mean = kept[j, 4], kept[j, 5], kept[j, 6], kept[j, 7]
                product = _times(product, mean, unit, mixed)


@kernel
def _integer_sum(
    increments: Integers,
    response: Floats,
    slopes: Floats,
    messages: Floats,
    weights: Floats,
    directions: Floats,
    total: Floats,
    partial: Floats,
    by_rule: Floats,
    by_neighbour: Floats,
) -> None:
    members, degree, contexts, states = messages.shape
    length = response.shape[3]
    before = np.empty((degree + 1, 2, length))  # the distribution of the sum before each neighbour
    reach = np.ones(degree + 1, np.int64)  # how many of its entries are in use
    rest = np.empty((2, 2, length))  # the response, averaged over the later neighbours, by turns
    for member, context, state in np.ndindex(members, contexts, states):
        row, own = member % len(increments), context * response.shape[1] // contexts
        before[0, 0, 0], before[0, 1, 0] = 1.0, weights[member, context, state]
        for j in range(degree):
            for x in range(states):
                most = reach[j] + increments[row, j, x]
                reach[j + 1] = max(most, reach[j + 1]) if x else most
            for part, u in np.ndindex(2, reach[j + 1]):
                before[j + 1, part, u] = 0.0
            for x in range(states):
                chance = messages[member, j, context, x]
                change, step = directions[member, j, context, state, x], increments[row, j, x]
                plain, dual = before[j + 1, 0, step:], before[j + 1, 1, step:]
                for u in range(reach[j]):
                    plain[u] += chance * before[j, 0, u]
                    dual[u] += chance * before[j, 1, u] + change * before[j, 0, u]
        values = response[member % len(response), own, state]
        total[member, context, state] = 0.0
        for u in range(reach[degree]):
            total[member, context, state] += before[degree, 1, u] * values[u]
            by_rule[member, own, state, u] += before[degree, 1, u]
        for k in range(len(slopes) + 1):
            if k:
                values = slopes[k - 1, member % slopes.shape[1], own, state]
            for u in range(length):
                rest[degree & 1, 0, u], rest[degree & 1, 1, u] = values[u], 0.0
            for j in range(degree - 1, -1, -1):
                out = rest[j & 1]
                for part, u in np.ndindex(2, reach[j]):
                    out[part, u] = 0.0
                for x in range(states):
                    chance = messages[member, j, context, x]
                    change, step = directions[member, j, context, state, x], increments[row, j, x]
                    plain, dual = rest[~j & 1, 0, step:], rest[~j & 1, 1, step:]
                    mean = gain = 0.0
                    for u in range(reach[j]):
                        mean += before[j, 0, u] * plain[u]
                        gain += before[j, 0, u] * dual[u] + before[j, 1, u] * plain[u]
                        out[0, u] += chance * plain[u]
                        out[1, u] += chance * dual[u] + change * plain[u]
                    if k:
                        by_neighbour[k - 1, member, j, x] += chance * gain + change * mean
                    else:
                        partial[member, j, context, state, x] = gain
