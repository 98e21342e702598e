"""Who neighbours whom, for walks from many nodes at once."""

import functools
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Booleans, Integers, offsets, runs

# Walks grow in batches of about this many, which bounds the memory and lets a search stop early.
_BATCH = 2**17

# A walk's next node neighbours the one in this column, and must pass this test of whole walks.
Stride = tuple[int, Callable[[Integers], Booleans]]


@attrs.frozen(eq=False, slots=False)
class Adjacency:
    """Node `n` has the neighbours `n + moves[start[k]:start[k + 1]]`, where `k = n % size`.

    So the nodes of an infinite lattice are integers too, and 0 to `size` - 1 stand for all.
    """

    start: Integers
    moves: Integers

    @staticmethod
    def of(network: Network) -> "Adjacency":
        moves = network.neighbours - network.owners if network.moves is None else network.moves
        return Adjacency(network.start.astype(np.int64), moves.astype(np.int64))

    @property
    def size(self) -> int:
        return len(self.start) - 1

    @functools.cached_property
    def degrees(self) -> Integers:
        return np.diff(self.start)

    @functools.cached_property
    def _owners(self) -> Integers:
        return np.repeat(np.arange(self.size), self.degrees)

    @functools.cached_property
    def _arcs(self) -> Integers:
        return np.sort(self.moves * self.size + self._owners)

    def among(self, kept: Booleans) -> "Adjacency":
        """Without the edges of the other nodes."""
        both = kept[self._owners] & kept[(self._owners + self.moves) % self.size]
        degrees = np.bincount(self._owners[both], minlength=self.size)
        return Adjacency(offsets(degrees), self.moves[both])

    def around(self, nodes: Integers) -> tuple[Integers, Integers]:
        """Every neighbour of these nodes: the position of its node among them, and itself."""
        kinds = nodes % self.size
        positions = np.repeat(np.arange(len(nodes)), self.degrees[kinds])
        return positions, nodes[positions] + self.moves[
            runs(self.start[kinds], self.degrees[kinds])
        ]

    def joins(self, first: Integers, second: Integers) -> Booleans:
        """Whether each two nodes are neighbours."""
        if not len(self.moves):
            return np.zeros(len(first), bool)
        arcs = (second - first) * self.size + first % self.size
        found = np.searchsorted(self._arcs, arcs).clip(max=len(self._arcs) - 1)
        return np.asarray(self._arcs[found] == arcs)

    def hubs_first(self) -> Integers:
        return np.argsort(-self.degrees, kind="stable")

    def follows(self, first: Integers, second: Integers) -> Booleans:
        """Whether each second node comes after the first, in the order of `hubs_first`."""
        more = self.degrees[first % self.size] - self.degrees[second % self.size]
        return np.asarray((more > 0) | ((more == 0) & (first < second)))

    def walks(self, steps: Sequence[Stride]) -> Iterator[Integers]:
        """Batches of all the walks that take these steps and meet no node twice, a row for each."""
        waiting = [self.hubs_first()[:, None]]
        while waiting:
            walks = waiting.pop()
            if not len(walks):
                continue
            if walks.shape[1] > len(steps):
                yield walks
                continue
            column, allows = steps[walks.shape[1] - 1]
            if len(walks) > 1 and self.degrees[walks[:, column] % self.size].sum() > _BATCH:
                waiting += np.array_split(walks, 2)[::-1]
                continue
            rows, ends = self.around(walks[:, column])
            walks = np.column_stack([walks[rows], ends])
            walks = walks[(walks[:, :-1] != ends[:, None]).all(axis=1)]
            waiting.append(walks[allows(walks)])
