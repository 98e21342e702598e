"""How a setting was given, so that numbers for each node or contact go back in that shape."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np

from cvmgraph._models.wiring import Wiring
from cvmgraph._support.arrays import Floats, Integers


class ValueLayout:
    """One number for all."""

    def restore(self, numbers: Floats, wiring: Wiring, *, on_edges: bool) -> Any:
        """Add up the numbers that one given value stands for."""
        return float(numbers.sum()) if numbers.ndim == 1 else numbers.sum(axis=0)


class Labelled(ValueLayout):
    """An attribute of the graph."""

    def restore(self, numbers: Floats, wiring: Wiring, *, on_edges: bool) -> Any:
        if on_edges and wiring.matrix:
            return Array(2, wiring.matrix == "sparse").restore(numbers, wiring, on_edges=True)
        return by_label(numbers, wiring, on_edges=on_edges)


@attrs.frozen
class Array(ValueLayout):
    dimensions: int
    sparse: bool = False

    def restore(self, numbers: Floats, wiring: Wiring, *, on_edges: bool) -> Any:
        if not on_edges:
            return numbers.copy() if numbers.ndim == self.dimensions else numbers.sum(axis=0)
        from scipy.sparse import csr_matrix

        matrix = csr_matrix((numbers, wiring.ends()), shape=(wiring.size, wiring.size))
        return matrix if self.sparse else matrix.toarray()


@attrs.frozen(eq=False, slots=False)
class Keyed(ValueLayout):
    given: Mapping[Any, Any]
    wiring: Wiring

    @functools.cached_property
    def key_of(self) -> Integers:
        """For each contact, the number of the key that gives its value, or one past the last."""
        wiring, nodes = self.wiring, self.wiring.network.nodes
        number, found = {key: index for index, key in enumerate(self.given)}, []
        for contact, ends in enumerate(zip(*(x.tolist() for x in wiring.ends()), strict=True)):
            pairs: list[tuple[Hashable, ...]] = [(nodes[ends[0]], nodes[ends[1]])]
            if not wiring.directed:
                pairs.append(pairs[0][::-1])
            if wiring.keys is not None:
                pairs = [(*pair, wiring.keys[contact]) for pair in pairs] + pairs
            found.append(next((number[pair] for pair in pairs if pair in number), len(number)))
        return np.array(found, dtype=np.int64)

    def restore(self, numbers: Floats, wiring: Wiring, *, on_edges: bool) -> Any:
        if not on_edges:
            return {node: numbers[wiring.position(node)].tolist() for node in self.given}
        sums = np.bincount(self.key_of, numbers, len(self.given))
        return dict(zip(self.given, sums.tolist(), strict=False))


def flat(numbers: Floats, wiring: Wiring, *, on_edges: bool) -> Floats:
    """A fresh array over the nodes or the edges. An edge has the sum of its contacts."""
    if not on_edges:
        return numbers.copy()
    return np.bincount(wiring.edge_of, numbers).astype(float, copy=False)


def by_label(numbers: Floats, wiring: Wiring, *, on_edges: bool) -> dict[Hashable, Any]:
    labels = wiring.edges if on_edges else wiring.network.nodes
    return dict(zip(labels, flat(numbers, wiring, on_edges=on_edges).tolist(), strict=True))
