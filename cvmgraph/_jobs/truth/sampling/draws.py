"""Kernels that draw the next state of some nodes in some batches of runs, one for each form.

States are arrays (batch, node, q - 1, WORDS) of words: a bit is set in plane `s - 1` for a run in
state `s`, and in none for state 0. A rule's arrays run over all slots or all nodes of the network.

The random numbers are the SplitMix64 sequence (Steele, Lea and Flood, 2014), which can be read at
any position. Each time, node and run has its own position, so no split of the work changes a draw.
"""

from typing import Any

import numpy as np

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.truth.sampling.lanes import (
    RUNS_AT_ONCE,
    WIDTH,
    WORDS,
    above,
    add_where,
    count_bits,
    float_from_bits,
    set_where,
)

Array = Any  # what Numba sees

STRIDE = 2 * RUNS_AT_ONCE  # positions for each node and batch
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
LOG2_E = 1.4426950408889634

# How far the rough comparison in `draw_two_states` can be off, but for the rounding of the field:
# 2 ** -16 from the 16 random bits, and a quarter of the cubic's relative error of 7.6e-5.
ROUGH_ERROR = 4e-5
_CUBIC = tuple(np.float32(c) for c in (0.99992522, 0.69583356, 0.22606716, 0.07802452))


@kernel
def random_bits(position: Any) -> Any:
    mixed = np.uint64(position) * _GAMMA
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def uniform(position: Any) -> Any:
    return np.int64(random_bits(position) >> np.uint64(11)) * 2.0**-53


@kernel
def rough_logistic(exponent: Any) -> Any:
    """1 / (1 + 2 ** exponent) in single precision, in operations that vectorize."""
    exponent = min(max(exponent, np.float32(-30)), np.float32(30))
    whole = np.floor(exponent)
    part = exponent - whole
    power = _CUBIC[0] + part * (_CUBIC[1] + part * (_CUBIC[2] + part * _CUBIC[3]))
    power *= float_from_bits((np.int32(whole) + 127) << 23)
    return np.float32(1) / (np.float32(1) + power)


@kernel
def draw_two_states(
    old: Array, new: Array, links: Any, nodes: Array, batches: Any, origin: int, rule: Any
) -> None:
    """A heat bath with two states, whose odds against state 1 are 2 ** (a sum over neighbours).

    Sixteen random bits and single precision settle nearly every run. The few that fall within
    the node's margin of error are settled in double precision, with 53 further bits.
    """
    start, neighbours = links
    increments, base, own_increment, keep, margins = rule
    gap = np.empty(RUNS_AT_ONCE, np.float32)
    noise = np.empty(RUNS_AT_ONCE // 4, np.uint64)
    coarse = noise.view(np.uint16)
    for batch in range(*batches):
        for node in nodes:
            position = origin + (node * len(old) + batch) * STRIDE
            for k in range(RUNS_AT_ONCE // 4):
                noise[k] = random_bits(position + k)
            level, moves = np.float32(base[node]), np.float32(1 - keep[node])
            for lane in range(RUNS_AT_ONCE):
                gap[lane] = level
            for slot in range(start[node], start[node + 1]):
                other, increment = neighbours[slot], increments[slot]
                for word in range(WORDS):
                    add_where(gap, word * WIDTH, old[batch, other, 0, word], increment)
            if own_increment[node] != 0:
                for word in range(WORDS):
                    add_where(gap, word * WIDTH, old[batch, node, 0, word], own_increment[node])
            for lane in range(RUNS_AT_ONCE):
                rough = np.float32(coarse[lane]) * np.float32(2.0**-16)
                gap[lane] = moves * rough_logistic(gap[lane]) - rough
            if keep[node] != 0:
                for word in range(WORDS):
                    add_where(gap, word * WIDTH, old[batch, node, 0, word], keep[node])
            margin = margins[node]
            for word in range(WORDS):
                drawn = above(gap, word * WIDTH, margin)
                unsure = above(gap, word * WIDTH, -margin) ^ drawn
                while unsure:
                    bit = unsure & (~unsure + np.uint64(1))
                    unsure ^= bit
                    lane = word * WIDTH + count_bits(bit - np.uint64(1))
                    own = (old[batch, node, 0, word] & bit) != 0
                    exponent = base[node] + own * own_increment[node]
                    for slot in range(start[node], start[node + 1]):
                        if old[batch, neighbours[slot], 0, word] & bit:
                            exponent += increments[slot]
                    chance = own * keep[node] + (1 - keep[node]) / (1 + np.exp2(exponent))
                    if uniform(position + RUNS_AT_ONCE + lane) < chance * 2.0**16 - coarse[lane]:
                        drawn |= bit
                new[batch, node, 0, word] = drawn


@kernel
def _choose(weights: Array, new: Array, batch: int, node: int, position: int) -> None:
    """Draw each run's state in proportion to its column of `weights`, which are used up."""
    last = len(weights) - 1
    for state in range(last):
        for lane in range(RUNS_AT_ONCE):
            weights[state + 1, lane] += weights[state, lane]
    for lane in range(RUNS_AT_ONCE):
        weights[last, lane] *= uniform(position + lane)
    for state in range(last):
        for lane in range(RUNS_AT_ONCE):
            weights[state, lane] -= weights[last, lane]
    for word in range(WORDS):
        undecided = ~above(weights, word * WIDTH, 0.0)
        for state in range(1, last):
            reached = above(weights, state * RUNS_AT_ONCE + word * WIDTH, 0.0)
            new[batch, node, state - 1, word] = undecided & reached
            undecided &= ~reached
        if last:
            new[batch, node, last - 1, word] = undecided


@kernel
def draw_sums(
    old: Array, new: Array, links: Any, nodes: Array, batches: Any, origin: int, rule: Any
) -> None:
    """Look up the probabilities at an index that is a sum over the neighbours and the own state."""
    start, neighbours = links
    increments, base, own_stride, responses = rule
    planes = old.shape[2]
    index = np.empty(RUNS_AT_ONCE, np.int64)
    weights = np.empty((planes + 1, RUNS_AT_ONCE))
    for batch in range(*batches):
        for node in nodes:
            for lane in range(RUNS_AT_ONCE):
                index[lane] = base[node]
            for plane in range(planes):
                for slot in range(start[node], start[node + 1]):
                    other, increment = neighbours[slot], increments[slot, plane]
                    for word in range(WORDS):
                        add_where(index, word * WIDTH, old[batch, other, plane, word], increment)
                increment = (plane + 1) * own_stride[node]
                for word in range(WORDS):
                    add_where(index, word * WIDTH, old[batch, node, plane, word], increment)
            for state in range(planes + 1):
                for lane in range(RUNS_AT_ONCE):
                    weights[state, lane] = responses[np.uint64(index[lane]), state]
            _choose(weights, new, batch, node, origin + (node * len(old) + batch) * STRIDE)


@kernel
def _by_state(target: Array, row: int, choices: Array, old: Array, batch: int, node: int) -> None:
    """Fill a row of `target` with the choice for the state of `node` in each run."""
    for lane in range(RUNS_AT_ONCE):
        target[row, lane] = choices[0]
    for plane in range(old.shape[2]):
        for word in range(WORDS):
            offset = row * RUNS_AT_ONCE + word * WIDTH
            set_where(target, offset, old[batch, node, plane, word], choices[plane + 1])


@kernel
def draw_products(
    old: Array, new: Array, links: Any, nodes: Array, batches: Any, origin: int, rule: Any
) -> None:
    """Sum products of pairs over the neighbours. The last axis of both arrays is the state."""
    start, neighbours = links
    factors, coefficients, (real, mixed) = rule
    count = old.shape[2] + 1
    weights = np.empty((count, RUNS_AT_ONCE))
    product, pair = np.empty((2, RUNS_AT_ONCE)), np.empty((2, RUNS_AT_ONCE))
    for batch in range(*batches):
        for node in nodes:
            weights.fill(0.0)
            for term in range(factors.shape[1]):
                for lane in range(RUNS_AT_ONCE):
                    product[0, lane], product[1, lane] = 1.0, 0.0
                for slot in range(start[node], start[node + 1]):
                    for part in range(2):
                        _by_state(
                            pair, part, factors[slot, term, part], old, batch, neighbours[slot]
                        )
                    for lane in range(RUNS_AT_ONCE):
                        a, b, c, d = (
                            product[0, lane],
                            product[1, lane],
                            pair[0, lane],
                            pair[1, lane],
                        )
                        product[0, lane] = a * c + real * (b * d)
                        product[1, lane] = a * d + b * c + mixed * (b * d)
                for state in range(count):
                    for part in range(2):
                        _by_state(pair, 0, coefficients[node, term, part, state], old, batch, node)
                        for lane in range(RUNS_AT_ONCE):
                            weights[state, lane] += pair[0, lane] * product[part, lane]
            for state in range(count):
                for lane in range(RUNS_AT_ONCE):
                    weights[state, lane] = max(weights[state, lane], 0.0)
            _choose(weights, new, batch, node, origin + (node * len(old) + batch) * STRIDE)


@kernel
def draw_log_linear(
    old: Array, new: Array, links: Any, nodes: Array, batches: Any, origin: int, rule: Any
) -> None:
    """A heat bath with any number of states, at any temperature."""
    start, neighbours = links
    couplings, changes, bias, beta, tie, keep = rule
    count = old.shape[2] + 1
    weights = np.empty((count, RUNS_AT_ONCE))
    best, total = np.empty(RUNS_AT_ONCE), np.empty(RUNS_AT_ONCE)
    for batch in range(*batches):
        for node in nodes:
            best.fill(-np.inf)
            total.fill(0.0)
            for state in range(count):
                row = state * RUNS_AT_ONCE
                _by_state(weights, state, bias[node, state], old, batch, node)
                for plane in range(count - 1):
                    if changes[plane, state] == 0:
                        continue
                    for slot in range(start[node], start[node + 1]):
                        other, change = neighbours[slot], couplings[slot] * changes[plane, state]
                        for word in range(WORDS):
                            bits = old[batch, other, plane, word]
                            add_where(weights, row + word * WIDTH, bits, change)
                for lane in range(RUNS_AT_ONCE):
                    best[lane] = max(best[lane], weights[state, lane])
            cold, slack, stays = beta[node], tie[node], keep[node]
            for state in range(count):
                if cold == np.inf:
                    for lane in range(RUNS_AT_ONCE):
                        weights[state, lane] = best[lane] - weights[state, lane] <= slack
                else:
                    for lane in range(RUNS_AT_ONCE):
                        behind = best[lane] - weights[state, lane]
                        weights[state, lane] = np.exp(-cold * behind) if behind > slack else 1.0
                for lane in range(RUNS_AT_ONCE):
                    total[lane] += weights[state, lane]
            if stays != 0:
                for state in range(count):
                    for lane in range(RUNS_AT_ONCE):
                        weights[state, lane] *= (1 - stays) / total[lane]
                for word in range(WORDS):
                    others = np.uint64(0)
                    for state in range(1, count):
                        bits = old[batch, node, state - 1, word]
                        add_where(weights, state * RUNS_AT_ONCE + word * WIDTH, bits, stays)
                        others |= bits
                    add_where(weights, word * WIDTH, ~others, stays)
            _choose(weights, new, batch, node, origin + (node * len(old) + batch) * STRIDE)
