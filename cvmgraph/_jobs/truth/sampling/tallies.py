"""Kernels that count over runs, and that sum over nodes within each run."""

from typing import Any

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.truth.sampling.lanes import RUNS_AT_ONCE, WIDTH, WORDS, add_where, count_bits

Array = Any  # what Numba sees


@kernel
def count_states(now: Array, nodes: Any, batches: Any, counts: Array, populations: Array) -> None:
    """Add to `counts` (node, plane) and to `populations` (batch, plane, lane)."""
    planes = now.shape[2]
    for batch in range(*batches):
        for plane in range(planes):
            row = (batch * planes + plane) * RUNS_AT_ONCE
            for node in range(*nodes):
                total = 0
                for word in range(WORDS):
                    bits = now[batch, node, plane, word]
                    total += count_bits(bits)
                    add_where(populations, row + word * WIDTH, bits, 1)
                counts[node, plane] += total


@kernel
def count_groups(now: Array, nodes: Any, masks: Array, counts: Array) -> None:
    """Add to `counts` (group, node, plane). The masks cut words into parts, dealt out in turn."""
    groups = len(counts)
    for batch in range(len(now)):
        for word in range(WORDS):
            for part in range(len(masks)):
                group = ((batch * WORDS + word) * len(masks) + part) % groups
                for node in range(*nodes):
                    for plane in range(now.shape[2]):
                        bits = now[batch, node, plane, word] & masks[part]
                        counts[group, node, plane] += count_bits(bits)


@kernel
def count_pairs(now: Array, then: Array, ends: Any, batches: Any, counts: Array) -> None:
    """Add to `counts` (pair, plane now, plane then) for the pairs of nodes in `ends`."""
    first, second = ends
    for batch in range(*batches):
        for later in range(now.shape[2]):
            for earlier in range(now.shape[2]):
                for pair in range(len(first)):
                    i, j, total = first[pair], second[pair], 0
                    for word in range(WORDS):
                        both = now[batch, i, later, word] & then[batch, j, earlier, word]
                        total += count_bits(both)
                    counts[pair, later, earlier] += total


@kernel
def sum_pairs(
    now: Array, then: Array, ends: Any, batches: Any, weights: Array, scales: Array, sums: Array
) -> None:
    """Add each pair's weight, times `scales` (plane now, plane then), to `sums` (batch, lane)."""
    first, second = ends
    for batch in range(*batches):
        for later in range(now.shape[2]):
            for earlier in range(now.shape[2]):
                scale = scales[later, earlier]
                for pair in range(len(first)):
                    i, j, weight = first[pair], second[pair], scale * weights[pair]
                    for word in range(WORDS):
                        both = now[batch, i, later, word] & then[batch, j, earlier, word]
                        add_where(sums, batch * RUNS_AT_ONCE + word * WIDTH, both, weight)
