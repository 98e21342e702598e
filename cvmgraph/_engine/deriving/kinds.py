"""The regions by role around each kind of node. Nodes with other regions are of another kind."""

import functools
from itertools import combinations

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._regions.parts import Part, Scope, intersections, overlaps
from cvmgraph._regions.placing import Kind, Placement
from cvmgraph._support.arrays import Integers


@functools.cache
def node_regions(kind: Kind) -> frozenset[Part]:
    """The intersections of a node's own clusters."""
    own = [part for part in kind.clusters if part.scope is not Scope.EDGE]
    return intersections(own, own)


@functools.cache
def edge_regions(near: Kind, far: Kind) -> frozenset[Part]:
    """The intersections of the clusters of two neighbours, as the near one sees them."""
    seen = [part.flipped() for part in far.clusters]
    seeds = [shared for own in near.clusters for other in seen for shared in overlaps(own, other)]
    seeds += near.clusters if near.leaf else []
    seeds += seen if far.leaf else []
    return intersections(seeds, [*near.clusters, *seen])


def classify(
    placement: Placement, network: Network, *, leaves: bool
) -> tuple[tuple[Kind, ...], Integers]:
    """Split the placed kinds by their regions: the kinds, and the number of each node's kind.

    With `leaves`, the nodes with one neighbour are set apart.
    """
    kinds, kind_of = placement.kinds, placement.kind_of
    if leaves:
        is_leaf = (network.degrees == 1) & ~placement.looped
        found, kind_of = distinct_rows(np.column_stack([kind_of, is_leaf]))
        kinds = tuple(_at_leaf(kinds[kind]) if leaf else kinds[kind] for kind, leaf in found)
    kinds, kind_of = _by_neighbours(kinds, kind_of, network)
    if len(placement.sets):
        found, kind_of = distinct_rows(np.column_stack([kind_of, placement.looped]))
        kinds = tuple(attrs.evolve(kinds[kind], looped=bool(looped)) for kind, looped in found)
    return kinds, kind_of


def _at_leaf(kind: Kind) -> Kind:
    """With one neighbour, each cluster lies on the one edge."""
    clusters = (Part.of(Scope.EDGE, part.centre, part.neighbour) for part in kind.clusters)
    return attrs.evolve(kind, clusters=frozenset(clusters), leaf=True)


def _by_neighbours(
    kinds: tuple[Kind, ...], kind_of: Integers, network: Network
) -> tuple[tuple[Kind, ...], Integers]:
    if len(kinds) == 1:
        # By role every node has further neighbours, so that one rule serves all degrees.
        return (_among(kinds[0], kinds * 2),), kind_of
    # A third neighbour of one kind overlaps in no way that the first two do not.
    counts = np.minimum(count_neighbours(network, kind_of, len(kinds)), 2)
    rows, numbers = distinct_rows(np.column_stack([kind_of, counts]))
    found = [
        _among(kinds[own], tuple(kinds[far] for far, count in enumerate(row) for _ in range(count)))
        for own, *row in rows
    ]
    distinct = tuple(dict.fromkeys(found))
    return distinct, np.array([distinct.index(kind) for kind in found], np.int32)[numbers]


@functools.cache
def _among(kind: Kind, around: tuple[Kind, ...]) -> Kind:
    """The kind with the regions that these neighbours leave on the centre alone."""
    if kind.leaf:
        return kind  # its edge holds all its regions
    seen = [
        [part.flipped().of_centre() for part in far.clusters if part.neighbour] for far in around
    ]
    regions = node_regions(kind).union(*(edge_regions(kind, far) for far in around))
    seeds = [part for part in regions if part.scope is Scope.CENTRE]
    for first, second in combinations(seen, 2):
        seeds += [shared for one in first for other in second for shared in overlaps(one, other)]
    found = intersections(seeds, [*kind.clusters, *(part for parts in seen for part in parts)])
    beyond_owner = frozenset(part for part in found if not part <= kind.owner)
    return attrs.evolve(kind, centre_regions=beyond_owner)


def count_neighbours(network: Network, kind_of: Integers, count: int) -> Integers:
    """For each node, its number of neighbours of each of `count` kinds."""
    if count == 1:
        return network.degrees[:, None]
    cells = network.owners.astype(np.int64) * count + kind_of[network.neighbours]
    return np.bincount(cells, minlength=len(kind_of) * count).reshape(-1, count)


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
