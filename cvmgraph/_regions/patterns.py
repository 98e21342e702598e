"""Clusters that name no graph: one stands on each loop, clique, ball or block that it has."""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from cvmgraph._regions.adjacency import Adjacency, Stride
from cvmgraph._regions.clusters import Cluster, EdgeCluster, NodeCluster, checked_lags
from cvmgraph._regions.loops import loops_of
from cvmgraph._support.arrays import Booleans, Integers
from cvmgraph._support.checks import require_switch, whole_number
from cvmgraph._support.errors import InvalidValueError

# The bytes of one node's table. With two states, that allows about 12 neighbours.
USUAL_MEMORY = 2**18
_BATCH = 256

# A row of nodes for each place where a pattern stands, and which of them form its second half.
Found = tuple[Integers, Integers]


def _memory(memory: float | None) -> int:
    if isinstance(memory, float) and memory.is_integer():
        memory = int(memory)
    return USUAL_MEMORY if memory is None else whole_number("memory", memory, least=1)


def _flag(_: object, field: Any, value: object) -> None:
    require_switch(field.name, value)


@attrs.frozen(kw_only=True, repr=False)
class Pattern(ABC):
    """A cluster on each set of nodes of one form. The directions of edges do not matter."""

    lags: tuple[int, ...] = attrs.field(default=(0, 1), converter=checked_lags)
    alternating: bool = attrs.field(default=False, validator=_flag)
    memory: int = attrs.field(default=None, converter=_memory)

    def _check_lags(self) -> None:
        if not self.lags:
            raise InvalidValueError(f"a {type(self).__name__} is empty; give lags, such as (0, 1)")
        if self.alternating and len({lag % 2 for lag in self.lags}) < 2:
            raise InvalidValueError(
                f"lags is {self.lags}; to alternate, give even and odd ones, such as (0, 1)"
            )

    @abstractmethod
    def _find(self, adjacency: Adjacency, allowed: Booleans) -> Iterator[Found]:
        """Where it stands on the allowed nodes alone, in batches. Some may come twice."""

    def __repr__(self) -> str:
        fields = attrs.fields(type(self))
        words = [repr(getattr(self, field.name)) for field in fields if not field.kw_only]
        words += [
            f"{field.name}={value!r}"
            for field in fields
            if field.kw_only
            and (value := getattr(self, field.name)) not in (field.default, USUAL_MEMORY)
        ]
        return f"{type(self).__name__}({', '.join(words)})"


@attrs.frozen(repr=False)
class LoopCluster(Pattern):
    """On each loop of exactly `length` nodes, and at each time: its nodes at some lags.

    Args:
        length: 3 for triangles, 4 for squares, and so on.
        lags: Lag k means time t - k.
        alternating: Whether every second node has only the even lags and the others only the odd
            ones, in both ways. That suits rules that ignore the own state, at far less cost.
        chords: Whether to take the loops that an edge cuts across, too.
        memory: The most bytes for the table of one node with its neighbours; by default 256 KiB.
            A loop through a node that needs more is left out, with a warning.
    """

    length: int
    chords: bool = attrs.field(default=True, kw_only=True, validator=_flag)

    def __attrs_post_init__(self) -> None:
        self._check_lags()
        if whole_number("length", self.length, least=3) % 2 and self.alternating:
            raise InvalidValueError(
                f"a loop of {self.length} nodes cannot alternate; give an even length, "
                "or leave out `alternating`"
            )

    def _find(self, adjacency: Adjacency, allowed: Booleans) -> Iterator[Found]:
        for loops in loops_of(adjacency.among(allowed), self.length, chords=self.chords):
            yield loops, np.arange(self.length) % 2


@attrs.frozen(repr=False)
class BlockCluster(Pattern):
    """On each block of `rows` by `columns` nodes of a lattice, in every direction.

    On a triangular lattice the blocks are parallelograms. The other arguments are those of
    `LoopCluster`, and `alternating` follows the colours of a chessboard.
    """

    rows: int
    columns: int

    def __attrs_post_init__(self) -> None:
        self._check_lags()
        whole_number("rows", self.rows, least=2)
        whole_number("columns", self.columns, least=2)

    def _find(self, adjacency: Adjacency, allowed: Booleans) -> Iterator[Found]:
        width = self.columns

        def step(row: int, column: int) -> Stride:
            def allows(walks: Integers) -> Booleans:
                new, fits = walks[:, -1], np.ones(len(walks), bool)
                if row and column:
                    fits &= adjacency.joins(walks[:, -1 - width], new)
                # A line is straight if its ends have no other neighbour in common.
                for stride in [1] * (column > 1) + [width] * (row > 1):
                    rows, between = adjacency.around(new)
                    common = rows[adjacency.joins(between, walks[rows, -1 - 2 * stride])]
                    fits &= np.bincount(common, minlength=len(walks)) == 1
                return fits

            return row * width + column - (1 if column else width), allows

        cells = list(itertools.product(range(self.rows), range(width)))
        for blocks in adjacency.among(allowed).walks([step(*cell) for cell in cells[1:]]):
            yield blocks, np.sum(cells, axis=1) % 2


@attrs.frozen(repr=False)
class BallCluster(Pattern):
    """At each node: all the nodes within `radius` edges of it.

    The other arguments are those of `LoopCluster`, and `alternating` follows the distance.
    """

    radius: int

    def __attrs_post_init__(self) -> None:
        self._check_lags()
        whole_number("radius", self.radius, least=1)

    def _find(self, adjacency: Adjacency, allowed: Booleans) -> Iterator[Found]:
        def balls() -> Iterator[dict[int, int]]:
            for centre in adjacency.hubs_first().tolist():
                ball, front = {centre: 0}, np.array([centre])
                for distance in range(1, self.radius + 1):
                    fresh = set(adjacency.around(front)[1].tolist()).difference(ball)
                    ball |= dict.fromkeys(sorted(fresh), distance % 2)
                    front = np.array(list(fresh), int)
                    if not fresh or not allowed[front % adjacency.size].all():
                        break
                if allowed[np.array(list(ball)) % adjacency.size].all():
                    yield ball

        return _batches(balls())


@attrs.frozen(repr=False)
class CliqueCluster(Pattern):
    """On each largest set of three or more nodes that all neighbour each other.

    `lags` and `memory` are those of `LoopCluster`. A clique cannot alternate.
    """

    def __attrs_post_init__(self) -> None:
        if self.alternating:
            raise InvalidValueError("a clique cannot alternate; leave out `alternating`")
        self._check_lags()

    def _find(self, adjacency: Adjacency, allowed: Booleans) -> Iterator[Found]:
        import networkx as nx

        adjacency, nodes = adjacency.among(allowed), np.arange(adjacency.size)
        # On a lattice the neighbours lie beyond the nodes that stand for all.
        nodes = np.union1d(nodes, adjacency.around(nodes)[1])
        rows, far = adjacency.around(nodes)
        graph = nx.Graph(zip(nodes[rows].tolist(), far.tolist(), strict=True))
        return _batches(
            dict.fromkeys(clique, 0)
            for clique in nx.find_cliques(graph)
            if len(clique) > 2 and 0 <= min(clique) < adjacency.size
        )


AnyCluster = NodeCluster | EdgeCluster | Cluster | Pattern


def _batches(places: Iterable[dict[int, int]]) -> Iterator[Found]:
    """Gather places of equal size. Each maps its nodes to their half."""
    waiting = iter(places)
    while batch := list(itertools.islice(waiting, _BATCH)):
        like = defaultdict(list)
        for place in batch:
            like[len(place)].append(list(place.items()))
        for tables in map(np.array, like.values()):
            yield tables[:, :, 0], tables[:, :, 1]
