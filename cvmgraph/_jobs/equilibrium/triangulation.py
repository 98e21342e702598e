"""Junction trees: the clusters on which the cluster variational method is exact."""

import heapq
import itertools
import math
from collections.abc import Sequence

import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._regions.counting import maximal_sets
from cvmgraph._support.memory import memory_limit, require_memory

Clique = frozenset[int]

NEGLIGIBLE_BYTES = 10**7  # of a junction tree that may be solved unasked, as a check
CHEAP_BYTES = 5 * 10**8  # of one that takes a few seconds at most

_MOST_QUICK_VARIABLES = 2000
_MOST_ATTEMPTS = 64
_SEARCH_BEFORE_REFUSAL = 10_000
# One attempt takes about as long, for each variable, as the passes take for this many entries.
_ENTRIES_PER_VARIABLE = 4000


def table_entries(sizes: Sequence[int], sets: Sequence[Clique]) -> list[int]:
    return [math.prod(sizes[variable] for variable in members) for members in sets]


def junction_bytes(entries: Sequence[int]) -> int:
    """The memory for all tables, and for working copies of the largest."""
    return 8 * (sum(entries) + 2 * max(entries, default=0))


def min_fill_cliques(model: Reduced, clusters: Sequence[Clique] = ()) -> list[Clique]:
    """The cliques of a min-fill triangulation that holds the factors and `clusters`."""
    cliques, needed = triangulate(model, clusters, memory_limit(), _SEARCH_BEFORE_REFUSAL)
    require_memory(
        needed,
        f"exact inference, with a clique of {max(map(len, cliques), default=0)} variables or more,",
        "use belief propagation, or the clusters from `plaquettes` or `short_loops`",
    )
    return cliques


def cheap_cliques(model: Reduced, limit: int) -> list[Clique] | None:
    """The cliques of a junction tree, if one within `limit` bytes is found at once."""
    if len(model.sizes) > _MOST_QUICK_VARIABLES:
        return None
    cliques, needed = triangulate(model, (), limit, 0)
    return cliques if needed <= limit else None


def triangulate(
    model: Reduced, clusters: Sequence[Clique], limit: int, search: int
) -> tuple[list[Clique], float]:
    """Cliques and the bytes that they need. If that is above `limit`, some may be missing.

    Where it pays, ties are broken in several ways, and the smallest tables win. While none fit,
    attempts go on until `search` variables have been eliminated in all.
    """
    sizes = model.sizes.tolist()
    neighbours: list[set[int]] = [set() for _ in sizes]
    for scope in itertools.chain(clusters, *(block.scopes.tolist() for block in model.blocks)):
        for first, second in itertools.permutations(scope, 2):
            neighbours[first].add(second)
    random = np.random.default_rng(0)
    ranks = list(range(len(sizes)))
    best: list[Clique] = []
    least: float = math.inf
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        copy = [set(around) for around in neighbours]
        cliques = maximal_sets(_eliminate(copy, sizes, ranks, limit))
        needed = junction_bytes(table_entries(sizes, cliques))
        if needed < least:
            best, least = cliques, needed
        worth = least / 8 / _ENTRIES_PER_VARIABLE if least <= limit else search
        if attempt * len(sizes) >= worth:
            break
        ranks = random.permutation(len(sizes)).tolist()
    return best, least


def _eliminate(
    neighbours: list[set[int]], sizes: list[int], ranks: list[int], limit: int
) -> list[Clique]:
    """Eliminate the variable that adds the fewest edges, until a clique exceeds `limit` bytes."""
    # The number of edges among each variable's neighbours, kept up to date so that hubs are cheap.
    joined = [sum(len(around & neighbours[far]) for far in around) // 2 for around in neighbours]

    def priority(variable: int) -> tuple[int, int, int]:
        return math.comb(len(neighbours[variable]), 2) - joined[variable], ranks[variable], variable

    remaining = set(range(len(sizes)))
    queue = sorted(map(priority, remaining))
    cliques = []
    while remaining:
        *_, variable = entry = heapq.heappop(queue)
        if variable not in remaining or entry != priority(variable):
            continue
        around = neighbours[variable]
        cliques.append(frozenset({variable, *around}))
        if junction_bytes(table_entries(sizes, cliques[-1:])) > limit:
            break
        changed = set(around)
        for first, second in itertools.combinations(around, 2):
            if second not in neighbours[first]:
                common = neighbours[first] & neighbours[second]
                for third in common:
                    joined[third] += 1
                changed |= common
                for end, other in ((first, second), (second, first)):
                    joined[end] += len(common)
                    neighbours[end].add(other)
        for other in around:
            neighbours[other].remove(variable)
            joined[other] -= len(around) - 1
        remaining.remove(variable)
        for other in changed - {variable}:
            heapq.heappush(queue, priority(other))
    return cliques
