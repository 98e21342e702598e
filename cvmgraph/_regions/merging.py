"""One region graph from regions by role and literal sets."""

import graphlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import attrs

from cvmgraph._regions.counting import close_under_intersection, direct_containments

Timed = frozenset[tuple[int, int]]  # pairs (place, t)


@attrs.frozen
class Named:
    """A region's variables, and by role its node or the two ends of its edge."""

    variables: Timed
    role: tuple[int, ...] = ()


Containments = Sequence[tuple[Named, Named]]  # pairs (outer, inner)


def merge(
    by_role: Iterable[Named], links: Containments, sets: Sequence[Timed]
) -> tuple[dict[Named, int], Containments]:
    """The regions with their counting numbers, and the constraints.

    A set meets the other sets, and the regions of its own nodes. A region within a set has no role.
    """
    roles, at_node = list(by_role), defaultdict(list)
    for region in roles:
        for node in region.role:
            at_node[node].append(region)
    met = [
        (region, overlap)
        for variables in sets
        for node in sorted({node for node, _ in variables})
        for region in at_node[node]
        if (overlap := variables & region.variables)
    ]
    literal = close_under_intersection([*sets, *(overlap for _, overlap in met)])
    names = {region: region for region in roles}
    names |= {region: Named(overlap) for region, overlap in met if overlap == region.variables}
    parents: dict[Named, dict[Named, None]] = {
        region: {} for region in (*names.values(), *map(Named, literal))
    }
    pairs = [(names[outer], names[inner]) for outer, inner in links]
    pairs += [(names[region], Named(overlap)) for region, overlap in met]
    pairs += [(Named(literal[a]), Named(literal[b])) for a, b in direct_containments(literal)]
    for outer, inner in pairs:
        if outer != inner:
            parents[inner][outer] = None
    return _counted(parents)


def _counted(parents: Mapping[Named, Iterable[Named]]) -> tuple[dict[Named, int], Containments]:
    above: dict[Named, set[Named]] = {}
    numbers: dict[Named, int] = {}
    links = []
    for region in graphlib.TopologicalSorter(parents).static_order():
        higher = set[Named]().union(*(above[outer] for outer in parents[region]))
        above[region] = higher.union(parents[region])
        numbers[region] = 1 - sum(numbers[outer] for outer in above[region])
        links += [(outer, region) for outer in parents[region] if outer not in higher]
    return numbers, links
