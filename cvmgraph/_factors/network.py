"""A network as flat arrays."""

import functools
import zlib
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from cvmgraph._support.arrays import Booleans, Integers
from cvmgraph._support.errors import UnknownLabelError


@attrs.frozen(eq=False, slots=False, repr=False)
class Network:
    """Who neighbours whom, in compressed rows.

    Node `i` has one *slot* for each other node that acts on it or that it acts on: the slots
    `start[i]:start[i + 1]`. A node is never its own neighbour; a self-loop belongs to the rule.

    In an `infinite` network each node stands for all nodes of one kind on an infinite tree. Its
    slots may then repeat a neighbour or name the node itself, and `reverse` is any like slot.

    An infinite lattice also has `moves`. All its nodes are then numbered by integers, so that node
    `n` is of the kind `n % len(nodes)` and has the neighbours `n + moves[slot]`.
    """

    nodes: Sequence[Hashable]
    start: Integers
    neighbours: Integers  # the node at the far end of each slot
    reverse: Integers  # the neighbour's slot for the same edge
    acts: Booleans  # whether that neighbour acts on the slot's node
    infinite: bool = False
    moves: Integers | None = None

    @functools.cached_property
    def degrees(self) -> Integers:
        return np.diff(self.start)

    @functools.cached_property
    def owners(self) -> Integers:
        """The node that each slot belongs to."""
        return np.repeat(np.arange(len(self.nodes), dtype=self.neighbours.dtype), self.degrees)

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    @functools.cached_property
    def fingerprint(self) -> int:
        """Equal for networks with the same slots, in any process."""
        far = self.neighbours if self.moves is None else self.moves
        arrays = (np.ascontiguousarray(array, np.int64) for array in (self.start, far))
        return functools.reduce(lambda check, array: zlib.crc32(array.data, check), arrays, 0)

    def equals(self, other: "Network") -> bool:
        """Whether both have the same labels and slots."""
        if self is other:
            return True
        names = "start", "neighbours", "reverse", "acts", "infinite", "moves"
        slots = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
        return slots and self.has_labels(other.nodes)

    def has_labels(self, nodes: Sequence[Hashable]) -> bool:
        """Whether these are its labels, in its order."""
        return self.nodes is nodes or self.nodes == nodes or list(self.nodes) == list(nodes)

    def position(self, node: Hashable) -> int:
        """Where the node with this label stands in `nodes`."""
        if (
            isinstance(self.nodes, range)
            and isinstance(node, int | np.integer)
            and int(node) in self.nodes
        ):
            return self.nodes.index(int(node))  # with no table of ten million labels
        try:
            return self._positions[node]
        except (KeyError, TypeError):
            raise unknown_node(node, self.nodes) from None

    def slots(self, nodes: Integers) -> Integers:
        """The slots of nodes of one degree, a row for each node."""
        first = self.start[nodes]
        return first[:, None] + np.arange(self.degrees[nodes[0]], dtype=first.dtype)


def unknown_node(node: object, nodes: Sequence[Hashable]) -> UnknownLabelError:
    """The error for a label that is not among `nodes`. It points out one that looks the same."""
    for known in nodes:
        if str(known) == str(node):
            return UnknownLabelError(
                f"there is no node {node!r} ({type(node).__name__}); "
                f"did you mean {known!r} ({type(known).__name__})?"
            )
    examples = ", ".join(repr(known) for known in nodes[:3])
    return UnknownLabelError(f"there is no node {node!r}; use a label such as {examples}")
