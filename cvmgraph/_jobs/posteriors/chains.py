"""Exact passes forward and backward in time, along an edge or along a node.

Write h for a node's history, s for its next state and h+ for the history that results; g, r and g+
are those of a neighbour, whose latest state is x. Each arc keeps a message M[t, (h, s), x], whose
row 0 begins with the weights of the start. To update a node:

1. `receive` runs the chain on (h, g) whose step is the product of an edge's two messages, forward
   (alpha) and backward (beta), and finds what the neighbour says of each move of the node:

       C[t, (h, s), x] = sum over r, and over the g that end in x, of
                         alpha[t - 1](g | h) * M_theirs[t, (g, r), latest of h] * beta[t](h+, g+)
                         / sum over g+ of alpha[t](g+ | h+) * beta[t](h+, g+)

2. The engine contracts the node's rule with all C, and with all but one.
3. `send` makes the messages from the partial sums, and `smooth` the marginals from the total.

Each kernel takes eight arcs or nodes at a time, in the numbers of `lanes`. These are only added,
multiplied, divided and compared, so they may be floats or logarithms.
"""

from typing import Any

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.posteriors.lanes import (
    LANES,
    all_above,
    gather,
    larger,
    masked,
    rows_in,
    scatter,
    starts,
)
from cvmgraph._support.arrays import Floats, Integers

Rows = Any
Number = Any

# The first rows of the scratch. LEAST keeps a reciprocal finite. A scaled number that is not 0
# stays above FLOOR, so no product underflows. Where a chain's past and future agree by less than
# STRAIN, that floor could show in the result. OLD and NEW are the shares of a damped message.
ZERO, ONE, LEAST, FLOOR, STRAIN, OLD, NEW, CONSTANTS = range(8)
# The columns of `moves`, as in `Moves.table`.
BEFORE, AFTER, OWN, NEXT = range(4)


def scratch_rows(times: int, histories: int, width: int) -> int:
    """Enough for any kernel here, if a message has `width` entries at each time."""
    return CONSTANTS + (times + 3) * (3 * width + histories**2 + histories + 2)


@kernel
def _sum(rows: Rows, count: int) -> Number:
    total = rows[0]
    for row in range(1, count):
        total += rows[row]
    return total


@kernel
def _fill(rows: Rows, count: int, value: Number) -> None:
    for row in range(count):
        rows[row] = value


@kernel
def _divide(rows: Rows, count: int, by: Number, constants: Rows) -> None:
    factor, floor = constants[ONE] / (by + constants[LEAST]), constants[FLOOR]
    for row in range(count):
        rows[row] = masked(larger(rows[row] * factor, floor), rows[row])


@kernel
def _normalize(rows: Rows, count: int, constants: Rows) -> Number:
    total = _sum(rows, count)
    _divide(rows, count, total, constants)
    return total


@kernel
def receive(
    messages: Floats,  # (arcs, time, move and x)
    arcs: Integers,  # (3, count): each arc, its reverse, and its row
    moves: Integers,
    scratch: Any,
    vectors: Floats,  # out: C, (step, row, move and x)
    scales: Floats,  # out: (row, 2, time), the edge's Z by step, and the divisor of C
) -> bool:
    """Find C for some arcs. Return whether every chain was free of strain."""
    _, times, width = messages.shape
    count = len(moves)
    size, states = moves[count - 1, BEFORE] + 1, width // count
    pairs, constants = size * size, rows_in(scratch)
    ours = constants + CONSTANTS
    theirs = ours + times * width
    given = theirs + times * width  # alpha(g | h), by time
    masses = given + times * pairs  # alpha(h), by time
    sums = masses + times * size  # as `scales`
    cavity = sums + 2 * times
    future = cavity + width
    alpha = future + size
    beta = alpha + pairs
    zero, one, relaxed = constants[ZERO], constants[ONE], True

    for first in range(0, arcs.shape[1], LANES):
        gather(messages, starts(arcs[0], first, times * width), 0, times * width, ours)
        gather(messages, starts(arcs[1], first, times * width), 0, times * width, theirs)
        for t in range(times):
            now, our, their = given + t * pairs, ours + t * width, theirs + t * width
            _fill(now, pairs, zero)
            if t == 0:
                for h in range(states):
                    for g in range(states):
                        now[h * size + g] = our[h] * their[g]
            else:
                for m in range(count):
                    old, new = alpha + moves[m, BEFORE] * size, now + moves[m, AFTER] * size
                    mine, yours = our + m * states, their + moves[m, OWN]
                    for n in range(count):
                        step = mine[moves[n, OWN]] * yours[n * states]
                        new[moves[n, AFTER]] += old[moves[n, BEFORE]] * step
            sums[t] = _normalize(now, pairs, constants)
            for pair in range(pairs):
                alpha[pair] = now[pair]
            for h in range(size):
                masses[t * size + h] = _normalize(now + h * size, size, constants)

        rows = starts(arcs[2], first, width)
        _fill(beta, pairs, one)
        for t in range(times - 1, -1, -1):
            now, our, their = given + t * pairs, ours + t * width, theirs + t * width
            mass, agreement = masses + t * size, zero
            for h in range(size):
                ahead = zero
                for pair in range(h * size, (h + 1) * size):
                    ahead += now[pair] * beta[pair]
                agreement += mass[h] * ahead
                future[h] = masked(one / (ahead + constants[LEAST]), ahead)
            relaxed &= all_above(agreement * sums[t], constants[STRAIN])
            if t == 0:
                sums[times] = _sum(their, states)
                break

            past, earlier = given + (t - 1) * pairs, alpha
            _fill(earlier, pairs, zero)
            _fill(cavity, width, zero)
            likeliest = zero
            for m in range(count):
                old, new = moves[m, BEFORE] * size, beta + moves[m, AFTER] * size
                mine, yours, said = our + m * states, their + moves[m, OWN], cavity + m * states
                for n in range(count):
                    pair, x = old + moves[n, BEFORE], moves[n, OWN]
                    ahead = yours[n * states] * new[moves[n, AFTER]]
                    earlier[pair] += mine[x] * ahead
                    said[x] += past[pair] * ahead
                for x in range(states):
                    said[x] *= future[moves[m, AFTER]]
                likeliest = larger(likeliest, _sum(said, states))
            alpha, beta = beta, earlier
            _normalize(beta, pairs, constants)
            # The likeliest move gets the weight 1, so that the product at a hub cannot overflow.
            sums[times + t] = likeliest
            _divide(cavity, width, likeliest, constants)
            scatter(vectors, rows, (t - 1) * vectors.shape[1] * width, width, cavity)
        scatter(scales, starts(arcs[2], first, 2 * times), 0, 2 * times, sums)
    return relaxed


@kernel
def send(
    partials: Floats,  # (step, row, move and x)
    likelihoods: Floats,  # (nodes, time, state), with the start in that of time 0
    senders: Integers,
    arcs: Integers,  # as for `receive`
    moves: Integers,
    scratch: Any,
    messages: Floats,  # in and out
) -> None:
    """Replace some messages.

    A message is fixed only up to factors a(h+) / a(h) that cancel along time, and two of them can
    be mixed only if they agree on those. So each is scaled to sum to 1 over (s, x), for every h.
    """
    _, times, width = messages.shape
    count = len(moves)
    size, states = moves[count - 1, BEFORE] + 1, width // count
    constants = rows_in(scratch)
    sent = constants + CONSTANTS
    seen = sent + times * width
    fresh = seen + times * states
    beta = fresh + width
    earlier = beta + size

    for first in range(0, len(senders), LANES):
        places, rows = starts(arcs[0], first, times * width), starts(arcs[2], first, width)
        gather(messages, places, 0, times * width, sent)
        gather(likelihoods, starts(senders, first, times * states), 0, times * states, seen)
        _fill(beta, size, constants[ONE])
        for t in range(times - 1, -1, -1):
            if t == 0:
                _fill(fresh, width, constants[ZERO])
                for state in range(states):
                    fresh[state] = seen[state] * beta[state]
                _normalize(fresh, states, constants)
            else:
                gather(partials, rows, (t - 1) * partials.shape[1] * width, width, fresh)
                begin = 0
                for m in range(count):
                    ahead, end = seen[t * states + moves[m, NEXT]], (m + 1) * states
                    ahead *= beta[moves[m, AFTER]]
                    for entry in range(m * states, end):
                        fresh[entry] *= ahead
                    h = moves[m, BEFORE]
                    if m + 1 == count or moves[m + 1, BEFORE] != h:
                        earlier[h] = _normalize(fresh + begin, end - begin, constants)
                        begin = end
                beta, earlier = earlier, beta
                _normalize(beta, size, constants)
            message = sent + t * width
            for entry in range(width):
                mixed = constants[NEW] * fresh[entry] + constants[OLD] * message[entry]
                # What has become impossible must not linger.
                message[entry] = masked(mixed, fresh[entry])
        scatter(messages, places, 0, times * width, sent)


@kernel
def smooth(
    totals: Floats,  # (step, row, move)
    likelihoods: Floats,  # as for `send`
    nodes: Integers,  # (2, count): each node, and its row
    moves: Integers,
    scratch: Any,
    marginals: Floats,  # out: (nodes, time, state)
    scales: Floats,  # out: (row, time), the node's Z by step
    weights: Floats,  # out: (row, step, move), the derivative of log Z by each total
) -> bool:
    """Run the chain of some nodes by themselves. Return whether each was free of strain."""
    _, times, states = likelihoods.shape
    count = len(moves)
    size, constants = moves[count - 1, BEFORE] + 1, rows_in(scratch)
    seen = constants + CONSTANTS
    shares = seen + times * states
    steps = shares + times * states  # the totals, and later the weights
    alphas = steps + times * count
    sums = alphas + times * size
    beta = sums + times
    earlier = beta + size
    zero, relaxed = constants[ZERO], True

    for first in range(0, nodes.shape[1], LANES):
        places, rows = starts(nodes[0], first, times * states), starts(nodes[1], first, count)
        gather(likelihoods, places, 0, times * states, seen)
        _fill(alphas, times * size, zero)
        for state in range(states):
            alphas[state] = seen[state]
        sums[0] = _normalize(alphas, size, constants)
        for t in range(1, times):
            past, now, step = alphas + (t - 1) * size, alphas + t * size, steps + (t - 1) * count
            gather(totals, rows, (t - 1) * totals.shape[1] * count, count, step)
            for m in range(count):
                chance = step[m] * seen[t * states + moves[m, NEXT]]
                now[moves[m, AFTER]] += past[moves[m, BEFORE]] * chance
            sums[t] = _normalize(now, size, constants)

        _fill(beta, size, constants[ONE])
        _fill(shares, times * states, zero)
        for t in range(times - 1, 0, -1):
            past, step, share = (
                alphas + (t - 1) * size,
                steps + (t - 1) * count,
                shares + t * states,
            )
            _fill(earlier, size, zero)
            for m in range(count):
                ahead = seen[t * states + moves[m, NEXT]] * beta[moves[m, AFTER]]
                weight = past[moves[m, BEFORE]] * ahead
                earlier[moves[m, BEFORE]] += step[m] * ahead
                share[moves[m, NEXT]] += step[m] * weight
                step[m] = weight
            agreement = _normalize(share, states, constants)
            relaxed &= all_above(agreement, constants[STRAIN])
            factor = constants[ONE] / agreement
            for m in range(count):
                step[m] *= factor
            beta, earlier = earlier, beta
            _normalize(beta, size, constants)
        for state in range(states):
            shares[state] = alphas[state] * beta[state]
        relaxed &= all_above(_normalize(shares, states, constants) * sums[0], constants[STRAIN])
        scatter(marginals, places, 0, times * states, shares)
        scatter(scales, starts(nodes[1], first, times), 0, times, sums)
        entries = (times - 1) * count
        scatter(weights, starts(nodes[1], first, entries), 0, entries, steps)
    return relaxed
