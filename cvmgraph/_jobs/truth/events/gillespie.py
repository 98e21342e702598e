"""The kernel: Gillespie's direct method (J. Phys. Chem. 81, 2340, 1977), with a tree of sums.

Each node has a *clock*, whose rate is that of all its changes. It keeps whole-number sums over its
neighbours, from which its rates follow, so that an event costs one addition for each neighbour and
rounding never builds up. The tree has its root at 1, and the four children of i from 4 i on.

Rates that move linearly from those of one time to those of another have two *layers* of clocks, one
for each time. An event is then kept with the weight that its layer has at that moment.
"""

from typing import Any, NamedTuple

import numpy as np

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.truth.sampling.draws import random_bits, uniform
from cvmgraph._jobs.truth.sampling.lanes import WIDTH, WORDS

Array = Any  # what Numba sees

# Numba tests a signed index for being negative, which doubles the work in the tree.
_index = np.uint64
_ONE, _TWO, _THREE = map(_index, (1, 2, 3))

# How a clock's rates follow from its sums, and what `numbers` holds for it. In the first two, the
# place of the own state holds the total.
LOOKUP = 0  # rates (sum, own, next)
LINEAR = 1  # (own, next, a constant and then the weight of each sum)
HEAT_BATH = 2  # the unit of the sums, beta, the tie, the rate of redrawing, and bias (own, next)
PRODUCTS = 3  # the square, the number of terms, and then the weights and factors of `Products`


class Clocks(NamedTuple):
    start: Array  # the slots of each node
    neighbours: Array
    kinds: Array  # (clock,), layer after layer
    places: Array  # (clock,): where its numbers begin
    numbers: Array
    pushes: Array  # (layer * slots + slot, state, sum): what a node adds to that neighbour's sums
    resting: Array  # (clock, sum): the sums if all neighbours are in state 0


@kernel
def _simple_rate(
    numbers: Array, kind: int, place: int, sums: Array, clock: int, own: int, to: int, count: int
) -> Any:
    if kind == LOOKUP:
        return numbers[_index(place + (sums[_index(clock), 0] * count + own) * count + to)]
    place += (own * count + to) * (sums.shape[1] + 1)
    rate = numbers[place]
    for k in range(sums.shape[1]):
        rate += numbers[place + 1 + k] * sums[clock, k]
    return max(rate, 0.0)


@kernel
def _heat_bath(numbers: Array, place: int, sums: Array, clock: int, own: int, rates: Array) -> None:
    count, best, total = len(rates), -np.inf, 0.0
    for to in range(count):
        rates[to] = numbers[place + 4 + own * count + to] + numbers[place] * sums[clock, to]
        best = max(best, rates[to])
    for to in range(count):
        behind = best - rates[to]
        rates[to] = np.exp(-numbers[place + 1] * behind) if behind > numbers[place + 2] else 1.0
        total += rates[to]
    for to in range(count):
        rates[to] *= numbers[place + 3] / total


@kernel
def _products(clocks: Any, clock: int, states: Array, rates: Array) -> None:
    numbers, place, node = clocks.numbers, clocks.places[clock], clock % len(states)
    count, terms, first = len(rates), int(numbers[place + 2]), clocks.start[node]
    rates[:] = 0.0
    for term in range(terms):
        a, b = 1.0, 0.0
        for slot in range(first, clocks.start[node + 1]):
            row = count * count + (slot - first) * count + states[clocks.neighbours[slot]]
            at = place + 3 + 2 * (row * terms + term)
            c, d = numbers[at], numbers[at + 1]
            a, b = a * c + numbers[place] * b * d, a * d + b * c + numbers[place + 1] * b * d
        for to in range(count):
            at = place + 3 + 2 * ((states[node] * count + to) * terms + term)
            rates[to] += numbers[at] * a + numbers[at + 1] * b


@kernel
def _rates(clocks: Any, clock: int, own: int, states: Array, sums: Array, rates: Array) -> Any:
    """Fill in the rate of the change to each state, and return their sum."""
    kind, place, count = clocks.kinds[clock], clocks.places[clock], len(rates)
    if kind == HEAT_BATH:
        _heat_bath(clocks.numbers, place, sums, clock, own, rates)
    elif kind == PRODUCTS:
        _products(clocks, clock, states, rates)
    else:
        for to in range(count):
            rates[to] = _simple_rate(clocks.numbers, kind, place, sums, clock, own, to, count)
    rates[own], total = 0.0, 0.0
    for to in range(count):
        rates[to] = max(rates[to], 0.0)
        total += rates[to]
    return total


@kernel
def wind_up(clocks: Any, states: Array, sums: Array, totals: Array) -> None:
    """Set the sums and the total rate of every clock from the states."""
    size, slots, pushes = len(states), len(clocks.neighbours), clocks.pushes
    start, neighbours, numbers, count = (
        clocks.start,
        clocks.neighbours,
        clocks.numbers,
        pushes.shape[1],
    )
    rates = np.empty(count)
    for clock in range(len(sums)):
        for k in range(sums.shape[1]):
            sums[clock, k] = clocks.resting[clock, k]
    for layer in range(len(sums) // size):
        for node in range(size):
            if states[node]:
                for slot in range(start[node], start[node + 1]):
                    clock = layer * size + neighbours[slot]
                    for k in range(sums.shape[1]):
                        sums[clock, k] += pushes[layer * slots + slot, states[node], k]
        for node in range(size):
            clock, own = layer * size + node, states[node]
            kind, place = clocks.kinds[clock], clocks.places[clock]
            if kind > LINEAR:
                totals[clock] = _rates(clocks, clock, own, states, sums, rates)
            else:
                totals[clock] = _simple_rate(numbers, kind, place, sums, clock, own, own, count)


@kernel
def _set_leaf(tree: Array, clock: int, rate: float) -> None:
    """Even an unchanged rate is set: asking first would cost more, in mispredicted branches."""
    at = _index(len(tree) // 2 + clock)
    tree[at] = rate
    while at > _ONE:
        rate += tree[at ^ _ONE] + tree[at ^ _TWO] + tree[at ^ _THREE]
        at >>= _TWO
        tree[at] = rate


@kernel
def _pick_leaf(tree: Array, share: float) -> Any:
    """The clock at this share of the total rate. Rounding never leads to one of rate 0."""
    at, rest, leaves = _ONE, share * tree[1], _index(len(tree) // 2)
    while at < leaves:
        at <<= _TWO
        a, b, c, d = tree[at], tree[at + _ONE], tree[at + _TWO], tree[at + _THREE]
        past_a = (rest >= a) & (b + c + d > 0)
        past_b = (rest >= a + b) & (c + d > 0)
        past_c = (rest >= a + b + c) & (d > 0)
        rest -= a * past_a + b * past_b + c * past_c
        at += _index(past_a) + _index(past_b) + _index(past_c)
    return np.int64(at - leaves)


@kernel
def _push(pushes: Array, row: int, old: int, new: int, sums: Array, clock: int, k: int) -> Any:
    change = pushes[_index(row), _index(new), k] - pushes[_index(row), _index(old), k]
    sums[_index(clock), k] += change
    return change != 0


@kernel
def _events(
    clocks: Any, states: Array, sums: Array, tree: Array, span: Any, position: Any, budget: int
) -> Any:
    """Run from `time` to `end`, or for `budget` events. Return the time and the events reached."""
    begin, time, end = span
    size, slots, pushes = len(states), len(clocks.neighbours), clocks.pushes
    start, neighbours, numbers = clocks.start, clocks.neighbours, clocks.numbers
    _, count, width = pushes.shape
    kinds, places, layers, rates = clocks.kinds, clocks.places, len(sums) // size, np.empty(count)
    for event in range(budget):
        draw = position + 4 * event
        if tree[1] > 0:
            time -= np.log(1 - uniform(draw)) / tree[1]
        if tree[1] == 0 or time >= end:
            return end, event
        clock = _pick_leaf(tree, uniform(draw + 1))
        node = clock - size * (clock >= size)
        if layers > 1 and (uniform(draw + 2) * (end - begin) < time - begin) != (clock >= size):
            continue
        old = new = states[node]
        if count == 2:
            new = 1 - old
        else:
            rest = uniform(draw + 3) * _rates(clocks, clock, old, states, sums, rates)
            for to in range(count):
                if rates[to] > 0 and rest >= 0:
                    new, rest = to, rest - rates[to]
        states[node] = new
        for layer in range(layers):
            # The node itself takes the turn after its last neighbour.
            for slot in range(start[node], start[node + 1] + 1):
                other, moved = node, True
                if slot < start[node + 1]:
                    other, row = neighbours[slot], layer * slots + slot
                    moved = _push(pushes, row, old, new, sums, layer * size + other, 0)
                    for k in range(1, width):  # mostly none, and a loop is slow to begin
                        moved |= _push(pushes, row, old, new, sums, layer * size + other, k)
                if not moved:
                    continue
                clock, own = layer * size + other, states[other]
                kind, place = kinds[clock], places[clock]
                if kind > LINEAR:
                    total = _rates(clocks, clock, own, states, sums, rates)
                else:
                    total = _simple_rate(numbers, kind, place, sums, clock, own, own, count)
                _set_leaf(tree, clock, total)
    return time, budget


@kernel
def run_events(
    clocks: Any, bits: Array, runs: Any, span: Any, origin: int, attempt: int, budget: int
) -> Any:
    """Move some runs from `begin` to `end`, in place; the first has already reached `time`.

    It stops after about `budget` units of work, and returns the run and the time at which to go on,
    and how often that run has now been interrupted. Its draws depend on nothing else.
    """
    begin, time, end = span
    size, planes, leaves = bits.shape[1], bits.shape[2], 4
    while leaves < len(clocks.kinds):
        leaves *= 4
    states, sums = np.empty(size, np.int32), np.empty_like(clocks.resting)
    tree, work = np.zeros(2 * leaves), 0
    for run in range(runs[0], runs[1]):
        if work >= budget:
            return run, begin, 0
        batch, word, lane = run // (WORDS * WIDTH), run // WIDTH % WORDS, np.uint64(run % WIDTH)
        bit = np.uint64(1) << lane
        for node in range(size):
            state = 0
            for plane in range(planes):
                state += (plane + 1) * int((bits[batch, node, plane, word] & bit) != 0)
            states[node] = state
        wind_up(clocks, states, sums, tree[leaves:])
        for at in range(leaves // 2 - 1, 0, -1):
            tree[at] = tree[4 * at] + tree[4 * at + 1] + tree[4 * at + 2] + tree[4 * at + 3]
        position = np.int64(random_bits(np.int64(random_bits(origin + run)) + attempt))
        time, events = _events(clocks, states, sums, tree, (begin, time, end), position, budget)
        for node in range(size if events else 0):
            for plane in range(planes):
                others = bits[batch, node, plane, word] & ~bit
                bits[batch, node, plane, word] = (
                    others | np.uint64(states[node] == plane + 1) << lane
                )
        if time < end:
            return run, time, attempt + 1
        time, attempt, work = begin, 0, work + events + size // 4
    return runs[1], begin, 0
