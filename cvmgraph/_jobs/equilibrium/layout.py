"""Regions as flat arrays for message passing."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, gather, like_shapes, spread_over
from cvmgraph._jobs.equilibrium.regions import Regions, couplings
from cvmgraph._support.arrays import Floats, Integers, offsets
from cvmgraph._support.memory import require_memory

# What message passing holds at once for an entry of a table, and for each link to it.
BYTES_PER_ENTRY = 48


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
    """Outer regions, and a link to each inner region under them.

    The factors of an outer region with counting number c are kept to the power 1 / c.

    Inner region `r` has the links `link_start[r]:link_start[r + 1]`. Their messages, each as long
    as its table, lie end to end from `message_start[r]`. Entry `e` of the outer table of link `l`
    sums into entry `projections[link_projection[l] + e]` of the inner one.
    """

    outer: Tier
    inner: Tier
    outer_numbers: Floats  # the counting numbers of the outer regions, which are above 0
    counting_numbers: Floats  # of the inner regions
    link_start: Integers
    message_start: Integers
    link_outer: Integers
    link_projection: Integers
    projections: Integers

    @property
    def link_weights(self) -> Floats:
        return self.outer_numbers[self.link_outer]

    def sum_over_links(self, values: Floats) -> Floats:
        """For each inner region, the sum of a value of each of its links."""
        degrees = np.diff(self.link_start)
        owners = np.arange(len(degrees)).repeat(degrees)
        return np.bincount(owners, values, len(degrees)).astype(np.float64)


# Links from outer tables of one shape to the same axes: (shape, axes, outer regions, inner ones).
_Links = tuple[tuple[int, ...], tuple[int, ...], Any, Any]


def bethe_layout(model: Reduced) -> Layout:
    """Belief propagation. The factors of one variable stay with that variable."""
    outer = couplings(model)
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
    return _layout(outer, inner, np.ones(count), (1 - degrees).astype(np.float64), links)


def table_work(model: Reduced, regions: Regions) -> tuple[int, int]:
    """The entries of all outer tables, and the same with each counted once for each link."""
    sizes = model.sizes.tolist()
    entries = {
        region: math.prod(sizes[variable] for variable in regions.scopes[region])
        for region in regions.outer
    }
    linked = sum(entries[outer] for region in regions.inner for outer in regions.above[region])
    return sum(entries.values()), linked


def require_room(entries: int, variables: int) -> None:
    work = f"inference on clusters of up to {variables} variables"
    require_memory(BYTES_PER_ENTRY * entries, work, "use smaller clusters")


def table_order(model: Reduced, regions: Regions) -> tuple[list[int], list[int]]:
    """The outer regions and the inner ones, in the order in which `gather` gives their tables."""
    sizes = model.sizes.tolist()

    def by_shape(chosen: list[int]) -> list[int]:
        shapes = (tuple(sizes[variable] for variable in regions.scopes[each]) for each in chosen)
        return [chosen[position] for group in like_shapes(shapes) for position in group]

    return by_shape(regions.outer), by_shape(regions.inner)


def region_layout(model: Reduced, regions: Regions) -> Layout:
    """The cluster variational method on any regions."""
    sizes, scopes = model.sizes.tolist(), regions.scopes
    require_room(sum(table_work(model, regions)), max(map(len, scopes), default=0))
    outer, inner = table_order(model, regions)
    row = {region: position for position, region in enumerate(outer)}
    like = defaultdict(list)
    for position, region in enumerate(inner):
        for holder in regions.above[region]:
            shape = tuple(sizes[variable] for variable in scopes[holder])
            axes = tuple(map(scopes[holder].index, scopes[region]))
            like[shape, axes].append((row[holder], position))
    tables, numbers = regions.log_tables(model), regions.counting_numbers(outer)
    for region, number in zip(outer, numbers, strict=True):
        tables[region] /= number
    inner_scopes = [scopes[region] for region in inner]
    return _layout(
        gather([scopes[region] for region in outer], [tables[region] for region in outer]),
        gather(inner_scopes, [np.zeros(model.sizes[scope]) for scope in inner_scopes]),
        numbers,
        regions.counting_numbers(inner),
        [(*key, np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for key, pairs in like.items()],
    )


def _layout(
    outer: Sequence[Block],
    inner: Sequence[Block],
    outer_numbers: Floats,
    counting_numbers: Floats,
    links: list[_Links],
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
        outer_numbers=outer_numbers,
        counting_numbers=counting_numbers,
        link_start=offsets(degrees),
        message_start=offsets(degrees * np.diff(inner_tier.start)),
        link_outer=_joined([link[2] for link in links])[order],
        link_projection=np.repeat(first, _joined([[len(link[2]) for link in links]]))[order],
        projections=_joined(projections),
    )


def _joined(parts: Sequence[Any]) -> Integers:
    return np.concatenate([np.asarray(part, dtype=np.int64) for part in parts or [()]])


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
