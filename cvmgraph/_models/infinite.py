"""Infinite trees and lattices, at the cost of one node of each kind."""

import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._models.wiring import Wiring, index_type
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory

_BYTES_PER_NEIGHBOUR = 1000  # in the smallest plan, whose program has steps for each neighbour

# The cells of a lattice are numbered along rows of this length, which no cluster spans.
_ROW = 256
_X, _Y, _Z = 1, _ROW, _ROW**2
# For each kind of node, how the number of each neighbour differs from its own.
_LATTICES = {
    "chain": [[-_X, _X]],
    "square": [[-_Y, -_X, _X, _Y]],
    "triangular": [[-_X - _Y, -_Y, -_X, _X, _Y, _X + _Y]],
    "honeycomb": [[1 - 2 * _Y, 1 - 2 * _X, 1], [-1, 2 * _X - 1, 2 * _Y - 1]],
    "cubic": [[-_Z, -_Y, -_X, _X, _Y, _Z]],
}


def infinite_regular(degree: int) -> Wiring:
    """The infinite tree on which every node has `degree` neighbours, as a model's `graph`.

    One node, labelled 0, stands for all. Its edge `(0, 0)` joins two nodes; it is no self-loop.
    """
    degree = whole_number("degree", degree)
    return _tree((0,), [degree], far_kinds=[0])


def infinite_biregular(degree_a: int, degree_b: int) -> Wiring:
    """The infinite tree of two alternating kinds of node, as a model's `graph`.

    Each node "A" has `degree_a` neighbours "B", and each "B" has `degree_b` neighbours "A". In a
    mapping over edges, `("B", "A")` is the action of a B on an A.
    """
    degrees = [
        whole_number("degree_a", degree_a, least=1),
        whole_number("degree_b", degree_b, least=1),
    ]
    return _tree(("A", "B"), degrees, far_kinds=[1, 0])


def infinite_lattice(name: str) -> Wiring:
    """An infinite lattice, as a model's `graph`. Clusters such as `loops(4)` find its loops.

    One node, labelled 0, stands for all. The honeycomb has two, "A" and "B", as in
    `infinite_biregular`.

    Args:
        name: "chain", "square", "triangular", "honeycomb" or "cubic".
    """
    if not isinstance(name, str) or name not in _LATTICES:
        raise InvalidValueError(
            f"there is no lattice {name!r}; give one of {', '.join(map(repr, _LATTICES))}"
        )
    kinds, degree = np.shape(_LATTICES[name])
    moves = np.ravel(_LATTICES[name])
    start = degree * np.arange(kinds + 1, dtype=np.int32)
    neighbours = ((np.repeat(np.arange(kinds), degree) + moves) % kinds).astype(np.int32)
    reverse = np.arange(len(moves), dtype=np.int32)[::-1].copy()  # the lists mirror each other
    labels = (0,) if kinds == 1 else ("A", "B")
    acts = np.ones(len(moves), dtype=bool)
    return Wiring(Network(labels, start, neighbours, reverse, acts, infinite=True, moves=moves))


def _tree(labels: tuple[int | str, ...], degrees: list[int], far_kinds: list[int]) -> Wiring:
    size = _BYTES_PER_NEIGHBOUR * sum(degrees)
    require_memory(size, f"a node of degree {max(degrees):,}", "lower the degree")
    index = index_type(sum(degrees))
    start = np.cumsum([0, *degrees], dtype=index)
    neighbours = np.repeat(np.array(far_kinds, dtype=index), degrees)
    acts = np.ones(len(neighbours), dtype=bool)
    return Wiring(Network(labels, start, neighbours, start[neighbours], acts, infinite=True))
