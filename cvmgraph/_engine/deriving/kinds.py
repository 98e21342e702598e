"""The regions by role around each kind of node, and the order in which a step builds them."""

import functools
from collections.abc import Iterable
from itertools import combinations

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._regions.parts import Part, Scope, intersections, overlaps
from cvmgraph._regions.placing import Declaration, Placement
from cvmgraph._support.arrays import Integers

Rank = tuple[object, ...]
OWNER_RANK: Rank = (0,)


@attrs.frozen(cache_hash=True)
class Kind:
    """Nodes with the same clusters, and the same further regions on the node alone."""

    declaration: Declaration
    sites: frozenset[Part]
    looped: bool = False  # whether they lie in a literal set


@functools.cache
def node_regions(declaration: Declaration) -> frozenset[Part]:
    """The intersections of a node's own clusters."""
    own = [part for part in declaration.clusters if part.scope is not Scope.EDGE]
    return intersections(own, own)


@functools.cache
def edge_regions(near: Declaration, far: Declaration) -> frozenset[Part]:
    """The intersections of the clusters of two neighbours, as the near one sees them."""
    seen = [part.flipped() for part in far.clusters]
    seeds = [shared for own in near.clusters for other in seen for shared in overlaps(own, other)]
    seeds += near.clusters if near.leaf else []
    seeds += seen if far.leaf else []
    return intersections(seeds, [*near.clusters, *seen])


@functools.cache
def _kind(declaration: Declaration, around: tuple[Declaration, ...]) -> Kind:
    if declaration.leaf:
        return Kind(declaration, frozenset())  # its edge holds all its regions
    seen = [[part.flipped().site() for part in far.clusters if part.neighbour] for far in around]
    seeds = [part for part in node_regions(declaration) if part.scope is Scope.SITE]
    on_edges = (part for far in around for part in edge_regions(declaration, far))
    seeds += [part for part in on_edges if part.scope is Scope.SITE]
    for first, second in combinations(seen, 2):
        seeds += [shared for one in first for other in second for shared in overlaps(one, other)]
    sites = intersections(
        seeds, [*declaration.clusters, *(part for parts in seen for part in parts)]
    )
    return Kind(declaration, frozenset(site for site in sites if not site <= declaration.owner))


def classify(
    placement: Placement, network: Network, *, leaves: bool
) -> tuple[tuple[Kind, ...], Integers]:
    """The kinds of node, and the number of each node's kind. `leaves` sets those apart."""
    kinds, numbers = _kinds_by_role(placement, network, leaves)
    if not len(placement.sets):
        return kinds, numbers
    found, numbers = distinct_rows(np.column_stack([numbers, placement.looped]))
    return tuple(attrs.evolve(kinds[kind], looped=bool(looped)) for kind, looped in found), numbers


def _kinds_by_role(
    placement: Placement, network: Network, leaves: bool
) -> tuple[tuple[Kind, ...], Integers]:
    declarations, declared = placement.declarations, placement.declared
    if leaves:
        ends = (network.degrees == 1) & ~placement.looped
        found_pairs, declared = distinct_rows(np.column_stack([declared, ends]))
        declarations = tuple(
            declarations[number].at_leaf() if leaf else declarations[number]
            for number, leaf in found_pairs
        )
    if len(declarations) == 1:
        # By role every node has further neighbours, so that one rule serves all degrees.
        return (_kind(declarations[0], declarations * 2),), declared
    counts = count_neighbours(network, declared, len(declarations))
    surroundings, numbers = distinct_rows(np.column_stack([declared, np.minimum(counts, 2)]))
    found = [
        _kind(
            declarations[own],
            tuple(far for far, count in zip(declarations, row, strict=True) for _ in range(count)),
        )
        for own, *row in surroundings
    ]
    kinds = tuple(dict.fromkeys(found))
    return kinds, np.array([kinds.index(kind) for kind in found], np.int32)[numbers]


def count_neighbours(network: Network, classes: Integers, count: int) -> Integers:
    """For each node, its number of neighbours in each class."""
    if count == 1:
        return network.degrees[:, None]
    cells = network.owners.astype(np.int64) * count + classes[network.neighbours]
    return np.bincount(cells, minlength=len(classes) * count).reshape(-1, count)


def distinct_rows(table: Integers) -> tuple[list[tuple[int, ...]], Integers]:
    """As `numpy.unique` over rows of small counts, in linear time."""
    rows: list[tuple[int, ...]] = [()]
    numbers = np.zeros(len(table), np.int64)
    for column in table.T:
        base = int(column.max(initial=0)) + 1
        codes = numbers * base + column
        present = np.bincount(codes) > 0
        numbers = (np.cumsum(present) - 1)[codes]
        rows = [(*rows[code // base], code % base) for code in np.flatnonzero(present).tolist()]
    return rows, numbers


def _size_order(part: Part) -> Rank:
    """Fewest variables at the latest time first, and among those the largest first."""
    wide = part.scope is Scope.NODE  # "all neighbours" outnumber any fixed count
    latest = (wide and 0 in part.neighbour, (0 in part.centre) + (0 in part.neighbour))
    size = (-wide * len(part.neighbour), -len(part.centre) - len(part.neighbour))
    either_way = min(part.key, part.flipped().key) if not wide else part.key
    return latest, size, either_way


def rank(part: Part, edges: Iterable[Part]) -> Rank:
    """The place of a region within a step, after the owners of the factors.

    Copies of one region are built at once: those on the several edges of a node, or the two
    mirror images on one edge. So what they share goes before them. `edges` lists such regions.
    """
    before = [(1, _size_order(edge), 0, _size_order(part)) for edge in edges]
    return min([(1, _size_order(part), 1), *before])


def shared_rank(size: int) -> Rank:
    """Shared regions follow those on an edge, smallest first. Size 0 stands for their estimates."""
    return 1, ((False, 3),), int(size)
