"""Junction trees: the families of sets whose beliefs multiply to a distribution."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence

from cvmgraph._regions.counting import Member, maximal_sets


def junction_order(
    cliques: Sequence[frozenset[Member]], earlier: Sequence[frozenset[Member]] = ()
) -> list[tuple[int, int]] | None:
    """Pairs (clique, its parent or -1), parents first; or None if there is no junction tree.

    What a clique shares with all before it lies within its parent. The `earlier` sets stand before
    all cliques, and are numbered after them. This is Prim's algorithm: a junction tree, if there is
    one, is a spanning tree of largest overlap.
    """
    sets = [*cliques, *earlier]
    holders = defaultdict(list)
    for position, clique in enumerate(cliques):
        for member in clique:
            holders[member].append(position)
    covered: set[Member] = set()
    overlaps, parents = [0] * len(cliques), [-1] * len(cliques)
    queue = [(0, position) for position in range(len(cliques))]

    def cover(position: int) -> None:
        for other in {other for member in sets[position] - covered for other in holders[member]}:
            overlap = len(sets[position] & sets[other])
            if overlap > overlaps[other]:
                overlaps[other], parents[other] = overlap, position
                heapq.heappush(queue, (-overlap, other))
        covered.update(sets[position])

    for position in range(len(cliques), len(sets)):
        cover(position)
    order: dict[int, int] = {}
    while queue:
        _, position = heapq.heappop(queue)
        if position not in order:
            if len(cliques[position] & covered) > overlaps[position]:
                return None
            order[position] = parents[position]
            cover(position)
    return list(order.items())


def cyclic_core(cliques: Sequence[frozenset[Member]]) -> list[int]:
    """The positions of the cliques that lie on a cycle. The others hang on them as trees.

    This is Graham's reduction: drop what only one set holds, then each set within another.
    """
    left = dict(enumerate(cliques))
    while True:
        counts = Counter(member for clique in left.values() for member in clique)
        shared: dict[frozenset[Member], int] = {}
        for position, clique in left.items():
            shared.setdefault(frozenset(each for each in clique if counts[each] > 1), position)
        reduced = {shared[clique]: clique for clique in maximal_sets(shared)}
        if reduced == left:
            return list(left)
        left = reduced
