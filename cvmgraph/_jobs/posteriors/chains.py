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

The innermost loops run over *lanes*, which are arcs side by side, and become vector instructions.
Numbers are only added, multiplied, divided and compared, so they may be floats or logarithms.
"""

from typing import Any

import numpy as np

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.posteriors.histories import Moves
from cvmgraph._support.arrays import Integers

Numbers = Any  # an array of floats or of logarithms

# The entries of `constants`. LEAST keeps a reciprocal finite. A scaled number that is not 0 stays
# above FLOOR, so no product underflows. Where a chain's past and future agree by less than STRAIN,
# that floor could show in the result. OLD and NEW are the shares of a damped message.
ZERO, ONE, LEAST, FLOOR, STRAIN, OLD, NEW = range(7)


@kernel
def _rescale(rows: Numbers, first: int, last: int, by: Numbers, constants: Numbers) -> None:
    """Divide some rows by a number for each lane, and leave its reciprocal in `by`."""
    zero, one, least, floor = constants[ZERO], constants[ONE], constants[LEAST], constants[FLOOR]
    for lane in range(len(by)):
        by[lane] = one / (by[lane] + least)
    for row in range(first, last):
        for lane in range(len(by)):
            value = rows[row, lane]
            scaled = value * by[lane]
            rows[row, lane] = (scaled if scaled > floor else floor) if value > zero else zero


@kernel
def _sum(rows: Numbers, first: int, last: int, out: Numbers) -> None:
    for lane in range(len(out)):
        out[lane] = rows[first, lane]
    for row in range(first + 1, last):
        for lane in range(len(out)):
            out[lane] += rows[row, lane]


@kernel
def _fill(rows: Numbers, value: Any) -> None:
    flat = rows.reshape(-1)
    for entry in range(len(flat)):
        flat[entry] = value


@kernel
def receive(
    messages: Numbers,  # (arcs, time, move and x)
    our_arcs: Integers,
    their_arcs: Integers,
    moves: Moves,
    constants: Numbers,
    first: int,
    vectors: Numbers,  # out: C, (step, first + lane, move and x)
    scales: Numbers,  # out: (2, time, first + lane), the edge's Z by step, and the divisor of C
) -> bool:
    """Find C for some arcs. Return whether every chain was free of strain."""
    before, after, latest, _ = moves
    zero, lanes, (_, times, width) = constants[ZERO], len(our_arcs), messages.shape
    size, states, kind = len(latest), width // len(before), messages.dtype
    ours, theirs = np.empty((times, width, lanes), kind), np.empty((times, width, lanes), kind)
    given = np.empty((times, size * size, lanes), kind)  # alpha(g | h)
    mass = np.empty((times, size, lanes), kind)  # alpha(h)
    alpha, beta = np.empty((size * size, lanes), kind), np.empty((size * size, lanes), kind)
    cavity, future = np.empty((width, lanes), kind), np.empty((size, lanes), kind)
    total, part = np.empty(lanes, kind), np.empty(lanes, kind)

    for lane in range(lanes):
        our_arc, their_arc = our_arcs[lane], their_arcs[lane]
        for t in range(times):
            for entry in range(width):
                ours[t, entry, lane] = messages[our_arc, t, entry]
                theirs[t, entry, lane] = messages[their_arc, t, entry]

    for t in range(times):
        now, our, their = given[t], ours[t], theirs[t]
        _fill(now, zero)
        if t == 0:
            for h in range(states):
                for g in range(states):
                    for lane in range(lanes):
                        now[h * size + g, lane] = our[h, lane] * their[g, lane]
        else:
            for m in range(len(before)):
                for n in range(len(before)):
                    old, new = before[m] * size + before[n], after[m] * size + after[n]
                    mine, yours = m * states + latest[before[n]], n * states + latest[before[m]]
                    for lane in range(lanes):
                        now[new, lane] += alpha[old, lane] * our[mine, lane] * their[yours, lane]
        _sum(now, 0, size * size, total)
        for lane in range(lanes):
            scales[0, t, first + lane] = total[lane]
        _rescale(now, 0, size * size, total, constants)
        for h in range(size):
            _sum(now, h * size, (h + 1) * size, part)
            for lane in range(lanes):
                mass[t, h, lane] = part[lane]
            for pair in range(h * size, (h + 1) * size):
                for lane in range(lanes):
                    alpha[pair, lane] = now[pair, lane]
            _rescale(now, h * size, (h + 1) * size, part, constants)

    relaxed, earlier = True, alpha
    _fill(beta, constants[ONE])
    for t in range(times - 1, -1, -1):
        our, their, now = ours[t], theirs[t], given[t]
        _fill(future, zero)
        for h in range(size):
            for pair in range(h * size, (h + 1) * size):
                for lane in range(lanes):
                    future[h, lane] += now[pair, lane] * beta[pair, lane]
        for lane in range(lanes):
            total[lane] = zero
        for h in range(size):
            for lane in range(lanes):
                total[lane] += mass[t, h, lane] * future[h, lane]
                future[h, lane] = constants[ONE] / (future[h, lane] + constants[LEAST])
        for lane in range(lanes):
            relaxed &= total[lane] * scales[0, t, first + lane] > constants[STRAIN]
        if t == 0:
            _sum(their, 0, states, total)
            for lane in range(lanes):
                scales[1, 0, first + lane] = total[lane]
            break

        now = given[t - 1]
        _fill(earlier, zero)
        _fill(cavity, zero)
        for m in range(len(before)):
            for n in range(len(before)):
                old, new = before[m] * size + before[n], after[m] * size + after[n]
                mine, yours = m * states + latest[before[n]], n * states + latest[before[m]]
                for lane in range(lanes):
                    ahead = their[yours, lane] * beta[new, lane]
                    earlier[old, lane] += our[mine, lane] * ahead
                    cavity[mine, lane] += now[old, lane] * ahead
        beta, earlier = earlier, beta
        _sum(beta, 0, size * size, total)
        _rescale(beta, 0, size * size, total, constants)

        # The likeliest move gets the weight 1, so that the product at a hub cannot overflow.
        for m in range(len(before)):
            reached = after[m]
            for entry in range(m * states, (m + 1) * states):
                for lane in range(lanes):
                    value = cavity[entry, lane] * future[reached, lane]
                    cavity[entry, lane] = value if mass[t, reached, lane] > zero else zero
            _sum(cavity, m * states, (m + 1) * states, part)
            for lane in range(lanes):
                total[lane] = part[lane] if m == 0 or part[lane] > total[lane] else total[lane]
        for lane in range(lanes):
            scales[1, t, first + lane] = total[lane]
        _rescale(cavity, 0, width, total, constants)
        for lane in range(lanes):
            for entry in range(width):
                vectors[t - 1, first + lane, entry] = cavity[entry, lane]
    return relaxed


@kernel
def send(
    partials: Numbers,  # (step, first + lane, move and x)
    first: int,
    likelihoods: Numbers,  # (nodes, time, state), with the start in that of time 0
    senders: Integers,
    arcs: Integers,
    moves: Moves,
    constants: Numbers,
    messages: Numbers,  # in and out
) -> None:
    """Replace some messages.

    A message is fixed only up to factors a(h+) / a(h) that cancel along time, and two of them can
    be mixed only if they agree on those. So each is scaled to sum to 1 over (s, x), for every h.
    """
    before, after, latest, _ = moves
    zero, lanes, (_, times, width) = constants[ZERO], len(arcs), messages.shape
    size, states, kind = len(latest), width // len(before), messages.dtype
    fresh, seen = np.empty((width, lanes), kind), np.empty((states, lanes), kind)
    beta, earlier = np.empty((size, lanes), kind), np.empty((size, lanes), kind)
    total = np.empty(lanes, kind)
    _fill(beta, constants[ONE])
    for t in range(times - 1, -1, -1):
        for lane in range(lanes):
            for state in range(states):
                seen[state, lane] = likelihoods[senders[lane], t, state]
        if t == 0:
            _fill(fresh, zero)
            for state in range(states):
                for lane in range(lanes):
                    fresh[state, lane] = seen[state, lane] * beta[state, lane]
            _sum(fresh, 0, states, total)
            _rescale(fresh, 0, states, total, constants)
        else:
            for lane in range(lanes):
                for entry in range(width):
                    fresh[entry, lane] = partials[t - 1, first + lane, entry]
            m = 0
            for h in range(size):
                begin = m * states
                while m < len(before) and before[m] == h:
                    reached, state = after[m], latest[after[m]]
                    for entry in range(m * states, (m + 1) * states):
                        for lane in range(lanes):
                            fresh[entry, lane] *= seen[state, lane] * beta[reached, lane]
                    m += 1
                _sum(fresh, begin, m * states, total)
                for lane in range(lanes):
                    earlier[h, lane] = total[lane]
                _rescale(fresh, begin, m * states, total, constants)
            beta, earlier = earlier, beta
            _sum(beta, 0, size, total)
            _rescale(beta, 0, size, total, constants)
        old, new = constants[OLD], constants[NEW]
        for lane in range(lanes):
            arc = arcs[lane]
            for entry in range(width):
                value = fresh[entry, lane]
                mixed = new * value + old * messages[arc, t, entry]
                # What has become impossible must not linger.
                messages[arc, t, entry] = mixed if value > zero else zero


@kernel
def smooth(
    totals: Numbers,  # (step, row, move)
    likelihoods: Numbers,  # as for `send`
    nodes: Integers,
    moves: Moves,
    constants: Numbers,
    marginals: Numbers,  # out: (nodes, time, state)
    scales: Numbers,  # out: (time, row), the node's Z by step
    weights: Numbers,  # out: (step, row, move), the derivative of log Z by each total
) -> bool:
    """Run the chain of some nodes by themselves. Return whether each was free of strain."""
    before, after, latest, _ = moves
    zero, lanes, (_, times, states) = constants[ZERO], len(nodes), likelihoods.shape
    size, kind = len(latest), likelihoods.dtype
    alpha, seen = np.empty((times, size, lanes), kind), np.empty((times, states, lanes), kind)
    beta, earlier = np.empty((size, lanes), kind), np.empty((size, lanes), kind)
    shares, total = np.empty((states, lanes), kind), np.empty(lanes, kind)
    _fill(alpha, zero)
    for t in range(times):
        for lane in range(lanes):
            for state in range(states):
                seen[t, state, lane] = likelihoods[nodes[lane], t, state]
        if t == 0:
            for state in range(states):
                for lane in range(lanes):
                    alpha[0, state, lane] = seen[0, state, lane]
        else:
            for m in range(len(before)):
                left, reached, state = before[m], after[m], latest[after[m]]
                for lane in range(lanes):
                    step = totals[t - 1, lane, m] * seen[t, state, lane]
                    alpha[t, reached, lane] += alpha[t - 1, left, lane] * step
        _sum(alpha[t], 0, size, total)
        for lane in range(lanes):
            scales[t, lane] = total[lane]
        _rescale(alpha[t], 0, size, total, constants)

    relaxed = True
    _fill(beta, constants[ONE])
    for t in range(times - 1, -1, -1):
        _fill(shares, zero)
        for h in range(size):
            state = latest[h]
            for lane in range(lanes):
                shares[state, lane] += alpha[t, h, lane] * beta[h, lane]
        _sum(shares, 0, states, total)
        for lane in range(lanes):
            for state in range(states):
                marginals[nodes[lane], t, state] = shares[state, lane] / total[lane]
            total[lane] *= scales[t, lane]
            relaxed &= total[lane] > constants[STRAIN]
        if t == 0:
            break
        _fill(earlier, zero)
        for m in range(len(before)):
            left, reached, state = before[m], after[m], latest[after[m]]
            for lane in range(lanes):
                ahead = seen[t, state, lane] * beta[reached, lane]
                earlier[left, lane] += totals[t - 1, lane, m] * ahead
                weights[t - 1, lane, m] = alpha[t - 1, left, lane] * ahead / total[lane]
        beta, earlier = earlier, beta
        _sum(beta, 0, size, total)
        _rescale(beta, 0, size, total, constants)
    return relaxed
