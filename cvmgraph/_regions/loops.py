"""Short loops of a graph, as clusters."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._support.arrays import Booleans, Integers, offsets
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError


@runtime_checkable
class _HasGraph(Protocol):
    def to_networkx(self) -> Any: ...


def short_loops(graph: Any, *, length: int = 3) -> list[frozenset[Hashable]]:
    """The sets of nodes on loops of at most `length` nodes, shortest first, each once.

    A loop with a chord is listed too. Directions, self-loops and repeated edges are ignored.

    Args:
        graph: A networkx graph, or a `FactorGraph`, in which variables that share a factor are
            neighbours.
        length: The most nodes on a loop: 3 for triangles, 4 for squares as well.
    """
    length = whole_number("length", length, least=3)
    nodes, adjacency = _for_walks(graph)
    found = {
        tuple(sorted(loop))
        for size in range(3, min(length, len(nodes)) + 1)
        for batch in loops_of(adjacency, size)
        for loop in batch.tolist()
    }
    loops = sorted(found, key=lambda loop: (len(loop), loop))
    return [frozenset(nodes[position] for position in loop) for loop in loops]


def plaquettes(graph: Any) -> list[frozenset[Hashable]]:
    """The faces of a lattice: for each edge, the sets of nodes on the shortest loops through it.

    These are the squares of a square or cubic lattice, the triangles of a triangular one and the
    hexagons of a honeycomb. Loops of more than six nodes are not sought. On a torus that is no
    wider than a face is long, the loops around the torus are found too.

    Args:
        graph: A networkx graph or a `FactorGraph`, as for `short_loops`.
    """
    nodes, neighbours = _adjacency(graph)
    faces = {
        face
        for first, around in enumerate(neighbours)
        for last in around
        if first < last
        for face in _shortest_loops(neighbours, first, last)
    }
    ordered = sorted(faces, key=lambda face: (len(face), face))
    return [frozenset(nodes[position] for position in face) for face in ordered]


def _for_walks(graph: Any) -> tuple[Sequence[Hashable], Adjacency]:
    nodes, neighbours = _adjacency(graph)
    moves = [far - node for node, around in enumerate(neighbours) for far in sorted(around)]
    degrees = np.array([len(around) for around in neighbours], int)
    return nodes, Adjacency(offsets(degrees), np.array(moves, int))


def _adjacency(graph: Any) -> tuple[Sequence[Hashable], list[set[int]]]:
    if isinstance(graph, Network):
        far, start = graph.neighbours.tolist(), graph.start.tolist()
        rows = range(len(graph.nodes))
        return graph.nodes, [set(far[start[row] : start[row + 1]]) - {row} for row in rows]
    import networkx as nx

    if isinstance(graph, _HasGraph):
        graph = graph.to_networkx()
    if not isinstance(graph, nx.Graph):
        raise InvalidTypeError(
            f"graph is a {type(graph).__name__}; give a networkx graph or a FactorGraph"
        )
    positions = {node: position for position, node in enumerate(graph)}
    neighbours: list[set[int]] = [set() for _ in positions]
    for source, target in graph.edges():
        if source != target:
            neighbours[positions[source]].add(positions[target])
            neighbours[positions[target]].add(positions[source])
    return list(positions), neighbours


def loops_of(adjacency: Adjacency, length: int, *, chords: bool = True) -> Iterator[Integers]:
    """Batches of the loops of exactly `length` nodes, each once, as a row that goes around it."""

    def allows(walks: Integers) -> Booleans:
        # A loop starts at its widest node, so that few walks pass through hubs.
        new, closes = walks[:, -1], walks.shape[1] == length
        fits = adjacency.follows(walks[:, 0], new)
        if closes:
            fits &= (walks[:, 1] < new) & adjacency.joins(walks[:, 0], new)
        for column in () if chords else range(closes, walks.shape[1] - 2):
            fits &= ~adjacency.joins(walks[:, column], new)
        return fits

    return adjacency.walks([(column, allows) for column in range(length - 1)])


_LARGEST_FACE = 6


def _shortest_loops(neighbours: list[set[int]], first: int, last: int) -> list[tuple[int, ...]]:
    """Grow paths from both ends of an edge until they meet, always on the side with fewer links."""
    fronts: list[dict[int, list[tuple[int, ...]]]] = [{first: [(first,)]}, {last: [(last,)]}]
    seen = {first, last}
    for _ in range(_LARGEST_FACE - 2):
        near, far = sorted(fronts, key=lambda front: sum(len(neighbours[end]) for end in front))
        grown: dict[int, list[tuple[int, ...]]] = {}
        for end, paths in near.items():
            for step in neighbours[end] - seen:
                grown.setdefault(step, []).extend((*path, step) for path in paths)
        ends = set(far)
        loops = [
            tuple(sorted(path + rest))
            for end, paths in grown.items()
            for meeting in neighbours[end] & ends
            for path, rest in itertools.product(paths, far[meeting])
        ]
        if loops:
            return loops
        fronts = [grown, far]
        seen.update(grown)
    return []
