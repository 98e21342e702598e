"""The regions of a factor graph, and their layout as flat arrays for message passing."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, gather, like_shapes, scatter, spread_over
from cvmgraph._factors.labels import label_sets
from cvmgraph._jobs.equilibrium.triangulation import Clique, table_entries
from cvmgraph._regions.counting import SetIndex, maximal_sets
from cvmgraph._regions.graph import Constraint, Region, RegionGraph
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.memory import require_memory

# What message passing holds at once for an entry of a table, and for each link to it.
BYTES_PER_ENTRY = 48


def outer_sets(model: Reduced, clusters: Iterable[Iterable[Hashable]]) -> list[Clique]:
    """The largest among a user's clusters, the factors and the variables, by position."""
    given = [
        frozenset(place for place in map(model.position, cluster) if model.observed[place] < 0)
        for cluster in label_sets("clusters", clusters)
    ]
    scopes = [frozenset(scope) for block in model.blocks for scope in block.scopes.tolist()]
    singles = [frozenset([place]) for place in range(len(model.sizes))]
    return maximal_sets([*given, *scopes, *singles])


def cluster_region_graph(model: Reduced, outer: Sequence[Clique]) -> RegionGraph:
    return RegionGraph.from_clusters([model.labels(members) for members in outer])


def bethe_region_graph(model: Reduced) -> RegionGraph:
    """A region for each factor of two or more variables, and one for each variable."""
    scopes = [scope for block in _couplings(model) for scope in block.scopes.tolist()]
    degrees = np.bincount([place for scope in scopes for place in scope], None, len(model.sizes))
    singles = [
        Region([label], 1 - degree)
        for label, degree in zip(model.graph.variables, degrees.tolist(), strict=True)
    ]
    copies: defaultdict[Clique, int] = defaultdict(int)
    outer, constraints = [], []
    for scope in scopes:
        # Factors on the same variables each have a region.
        outer.append(Region(model.labels(scope), 1, role=copies[frozenset(scope)] or None))
        copies[frozenset(scope)] += 1
        constraints += [Constraint(outer[-1], singles[place]) for place in scope]
    return RegionGraph([*outer, *singles], constraints)


def _couplings(model: Reduced) -> tuple[Block, ...]:
    return tuple(block for block in model.blocks if len(block.shape) > 1)


def cluster_tables(model: Reduced, scopes: Sequence[Sequence[int]]) -> list[Floats]:
    """The logarithm of the factors in each cluster. A factor goes to the smallest that holds it."""
    tables = [np.zeros(model.sizes[list(scope)]) for scope in scopes]
    index = SetIndex([frozenset(scope) for scope in scopes])
    first: dict[Clique, int] = {}
    for scope, table in scatter(model.blocks):
        members = frozenset(scope)
        if members not in first:
            first[members] = min(index.holding(members), key=lambda place: tables[place].size)
        tables[first[members]] += spread_over(table, scope, scopes[first[members]])
    return tables


@attrs.frozen(eq=False)
class Tier:
    """The tables of many regions, end to end. Region `r` has the entries `start[r]:start[r+1]`."""

    scopes: tuple[Integers, ...]  # for each block of one shape
    shapes: tuple[tuple[int, ...], ...]
    start: Integers
    log_factors: Floats

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Tier":
        sizes = [np.full(len(block.scopes), math.prod(block.shape)) for block in blocks]
        return cls(
            tuple(block.scopes for block in blocks),
            tuple(block.shape for block in blocks),
            offsets(_joined(sizes)),
            np.concatenate([np.zeros(0), *(block.tables.ravel() for block in blocks)]),
        )

    def blocks(self, entries: Floats) -> list[Block]:
        """Views of a flat array as tables."""
        blocks, end = [], 0
        for scopes, shape in zip(self.scopes, self.shapes, strict=True):
            begin, end = end, end + len(scopes) * math.prod(shape)
            blocks.append(Block(scopes, entries[begin:end].reshape(-1, *shape)))
        return blocks

    def scope(self, region: int) -> list[int]:
        return list([scope for scopes in self.scopes for scope in scopes.tolist()][region])


@attrs.frozen(eq=False)
class Layout:
    """Outer regions, whose counting number is 1, and a link to each inner region within them.

    Inner region `r` has the links `link_start[r]:link_start[r + 1]`. Their messages, each as long
    as its table, lie end to end from `message_start[r]`. Entry `e` of the outer table of link `l`
    sums into entry `projections[link_projection[l] + e]` of the inner one.
    """

    outer: Tier
    inner: Tier
    counting_numbers: Floats  # of the inner regions
    link_start: Integers
    message_start: Integers
    link_outer: Integers
    link_projection: Integers
    projections: Integers


# Links from outer tables of one shape to the same axes: (shape, axes, outer regions, inner ones).
_Links = tuple[tuple[int, ...], tuple[int, ...], Any, Any]


def bethe_layout(model: Reduced) -> Layout:
    """Belief propagation. The factors of one variable stay with that variable."""
    outer = _couplings(model)
    entries = sum(block.tables.size for block in outer) + sum(model.sizes.tolist())
    require_memory(BYTES_PER_ENTRY * entries, "belief propagation", "use a smaller model")
    region = np.empty(len(model.sizes), dtype=np.int64)
    inner, count = [], 0
    for size in np.unique(model.sizes).tolist():
        variables = np.flatnonzero(model.sizes == size)
        region[variables] = np.arange(len(variables)) + count
        fields = np.zeros((len(variables), size))
        for block in model.blocks:
            if block.shape == (size,):
                np.add.at(fields, region[block.scopes[:, 0]] - count, block.tables)
        inner.append(Block(variables[:, None], fields))
        count += len(variables)
    links: list[_Links] = []
    count = 0
    for block in outer:
        rows = np.arange(len(block.scopes)) + count
        links += [(block.shape, (a,), rows, region[ends]) for a, ends in enumerate(block.scopes.T)]
        count += len(rows)
    degrees = np.bincount(_joined([link[3] for link in links]), minlength=len(region))
    return _layout(outer, inner, (1 - degrees).astype(np.float64), links)


def cluster_layout(model: Reduced, outer: Sequence[Clique]) -> Layout:
    """The cluster variational method on sets that hold every factor."""
    sizes = model.sizes.tolist()
    entries = table_entries(sizes, outer)
    work = f"inference on clusters of up to {max(map(len, outer), default=0)} variables"
    require_memory(BYTES_PER_ENTRY * sum(entries), work, "use smaller clusters")
    numbers = {
        cast(Clique, region.variables): region.counting_number
        for region in RegionGraph.from_clusters(outer).regions
    }
    largest = set(outer)
    outer_scopes = _by_shape(sizes, outer)
    inner_scopes = _by_shape(sizes, [members for members in numbers if members not in largest])
    index = SetIndex([frozenset(scope) for scope in outer_scopes])
    like = defaultdict(list)
    for inner, scope in enumerate(inner_scopes):
        for holder in index.holding(frozenset(scope)):
            wider = outer_scopes[holder]
            shape = tuple(sizes[variable] for variable in wider)
            like[shape, tuple(map(wider.index, scope))].append((holder, inner))
    linked = sum(math.prod(shape) * len(pairs) for (shape, _), pairs in like.items())
    require_memory(BYTES_PER_ENTRY * (sum(entries) + linked), work, "use smaller clusters")
    return _layout(
        gather(outer_scopes, cluster_tables(model, outer_scopes)),
        gather(inner_scopes, [np.zeros(model.sizes[scope]) for scope in inner_scopes]),
        np.array([numbers[frozenset(scope)] for scope in inner_scopes], dtype=np.float64),
        [(*key, np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for key, pairs in like.items()],
    )


def _by_shape(sizes: Sequence[int], sets: Sequence[Clique]) -> list[list[int]]:
    """The sets as scopes, in the order that `gather` gives them."""
    scopes = [sorted(members) for members in sets]
    groups = like_shapes(tuple(sizes[variable] for variable in scope) for scope in scopes)
    return [scopes[position] for group in groups for position in group]


def _layout(
    outer: Sequence[Block], inner: Sequence[Block], counting_numbers: Floats, links: list[_Links]
) -> Layout:
    projections = []
    for shape, axes, _, _ in links:
        kept = [shape[axis] for axis in axes]
        places: Any = np.arange(math.prod(kept)).reshape(kept)
        spread = spread_over(places, axes, range(len(shape)))
        projections.append(np.broadcast_to(spread, shape).ravel())
    first = offsets(_joined([[len(projection) for projection in projections]]))[:-1]
    link_inner = _joined([link[3] for link in links])
    order = np.argsort(link_inner, kind="stable")
    degrees = np.bincount(link_inner, minlength=len(counting_numbers))
    inner_tier = Tier.of(inner)
    return Layout(
        outer=Tier.of(outer),
        inner=inner_tier,
        counting_numbers=counting_numbers,
        link_start=offsets(degrees),
        message_start=offsets(degrees * np.diff(inner_tier.start)),
        link_outer=_joined([link[2] for link in links])[order],
        link_projection=np.repeat(first, _joined([[len(link[2]) for link in links]]))[order],
        projections=_joined(projections),
    )


def _joined(parts: Sequence[Any]) -> Integers:
    return np.concatenate([np.asarray(part, dtype=np.int64) for part in parts or [()]])


def offsets(lengths: Integers) -> Integers:
    """Where each of some runs begins if they lie end to end, and then where the last one ends."""
    return _joined([[0], np.cumsum(lengths)])


def runs(begins: Integers, lengths: Integers) -> Integers:
    """The ranges from each begin, of these lengths, end to end."""
    return np.arange(lengths.sum()) + np.repeat(begins - offsets(lengths)[:-1], lengths)


def independent_groups(layout: Layout) -> list[Integers]:
    """Split the inner regions into few groups, in which no two share an outer region."""
    start, link_outer = layout.link_start.tolist(), layout.link_outer.tolist()
    taken = [0] * len(layout.outer.start)  # a bit for each group
    groups = defaultdict(list)
    for region in range(len(start) - 1):
        holders = link_outer[start[region] : start[region + 1]]
        busy = 0
        for holder in holders:
            busy |= taken[holder]
        free = ~busy & (busy + 1)
        groups[free].append(region)
        for holder in holders:
            taken[holder] |= free
    return [np.array(group) for group in groups.values()]
