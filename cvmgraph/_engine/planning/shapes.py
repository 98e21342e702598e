"""Sort nodes into shapes, and number the rows in which they keep their tables."""

import functools
from collections import Counter
from typing import Any

import attrs
import numpy as np

from cvmgraph._engine.deriving.by_role import KindAndNeighbours
from cvmgraph._engine.deriving.kinds import count_neighbours, distinct_rows
from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Booleans, Integers


@attrs.frozen(eq=False, slots=False)
class Shape:
    """The nodes of one kind that have equally many neighbours of each kind.

    With cavity messages each node is followed by its copies, one for each absent neighbour.
    """

    kind: int
    counts: tuple[tuple[int, int], ...]  # (kind of neighbour, how many)
    real_nodes: Integers
    real_slots: Integers  # a row for each node, sorted by the kind of neighbour
    first_row: int
    cavity: bool

    @property
    def degree(self) -> int:
        return int(self.real_slots.shape[1])

    @property
    def kinds(self) -> KindAndNeighbours:
        return self.kind, tuple(other for other, _ in self.counts)

    @property
    def copies(self) -> int:
        return 1 + self.degree * self.cavity

    @functools.cached_property
    def nodes(self) -> Integers:
        return np.repeat(self.real_nodes, self.copies) if self.cavity else self.real_nodes

    @functools.cached_property
    def slots(self) -> Integers:
        return np.repeat(self.real_slots, self.copies, axis=0) if self.cavity else self.real_slots

    @functools.cached_property
    def rows(self) -> Integers:
        """The members' rows among all members of their kind."""
        count = len(self.real_nodes) * self.copies
        return np.arange(self.first_row, self.first_row + count, dtype=self.real_slots.dtype)

    @functools.cached_property
    def absent(self) -> Booleans:
        """For each member and slot, whether the member is the copy that lacks that neighbour."""
        return np.tile(np.eye(self.copies, self.degree, -1, dtype=bool), (len(self.real_nodes), 1))

    def columns(self, other: int) -> slice:
        first = sum(count for kind, count in self.counts if kind < other)
        return slice(first, first + dict(self.counts)[other])


@attrs.frozen(eq=False)
class Numbering:
    """Rows follow the order of the shapes, so that a group writes its tables in sequence."""

    shapes: tuple[Shape, ...]
    members: Counter[int]  # of each kind
    arcs: dict[
        tuple[int, int], Integers
    ]  # the slots from one kind to another, in the order of rows
    arc_rows: Integers  # for each slot
    sender_rows: Integers  # for each slot, the row of the member that sends its beliefs along it


def number(network: Network, kinds: Integers, count: int, *, cavity: bool) -> Numbering:
    index: Any = np.int32 if len(network.neighbours) + len(kinds) < 2**31 - 2 else np.int64
    found, labels = distinct_rows(np.column_stack([kinds, count_neighbours(network, kinds, count)]))
    order = np.argsort(labels.astype(np.min_scalar_type(len(found))), kind="stable").astype(index)
    ends = np.cumsum(np.bincount(labels, minlength=len(found)))
    shapes = []
    members: Counter[int] = Counter()
    pieces: dict[tuple[int, int], list[Integers]] = {}
    sender_rows = np.empty(len(network.neighbours), index)
    for (kind, *counts), nodes in zip(found, np.split(order, ends)[:-1], strict=True):
        slots = network.slots(nodes).astype(index, copy=False)
        if count > 1:
            by_kind = np.argsort(kinds[network.neighbours[slots]], axis=1, kind="stable")
            slots = np.take_along_axis(slots, by_kind, axis=1)
        present = tuple((other, many) for other, many in enumerate(counts) if many)
        shape = Shape(kind, present, nodes, slots, members[kind], cavity)
        shapes.append(shape)
        members[kind] += len(shape.rows)
        rows = shape.rows.reshape(len(nodes), shape.copies)
        sender_rows[slots] = rows[:, 1:] if cavity else rows
        for other, _ in present:
            pieces.setdefault((kind, other), []).append(slots[:, shape.columns(other)].ravel())
    arcs = {ends: np.concatenate(slots) for ends, slots in pieces.items()}
    arc_rows = np.empty_like(sender_rows)
    for slots in arcs.values():
        arc_rows[slots] = np.arange(len(slots), dtype=index)
    return Numbering(tuple(shapes), members, arcs, arc_rows, sender_rows)
