"""The program by which the engine contracts a node's rule with what its neighbours say."""

import functools
from collections.abc import Sequence

from cvmgraph._engine.lowering import program as ops


@functools.lru_cache(maxsize=4096)
def contraction(
    degree: int, states: int, reads_own_state: bool, own: tuple[int, ...], next: tuple[int, ...]
) -> ops.Program:
    """`LeaveOneOut` with one context for each move, which leads from `own` to `next`.

    The ports are the total (move), and with any neighbour the vectors and the partial sums, both
    (neighbour, move, state).
    """
    writer, count = _Writer(), len(own)
    if degree == 0:
        table = writer.new(states ** (1 + reads_own_state))
        writer.operations.append(ops.Transition(table))
        entries = [h * states * reads_own_state + s for h, s in zip(own, next, strict=True)]
        writer.operations.append(ops.Write(writer.take(table, entries), 0))
        return writer.finish()

    contexts = list(range(count))
    if reads_own_state:
        # Each own state needs equally many contexts, so some moves are repeated.
        by_state = [[move for move in contexts if own[move] == state] for state in range(states)]
        most = max(map(len, by_state))
        contexts = [moves[place % len(moves)] for moves in by_state for place in range(most)]
    entries = [contexts.index(move) * states + next[move] for move in range(count)]

    read = writer.new(degree * count * states)
    writer.operations.append(ops.Read(read, 1))
    vectors = writer.take(read, contexts, degree, states)
    total = writer.new(len(contexts) * states)
    partial = writer.new(degree * len(contexts) * states**2)
    writer.operations.append(
        ops.LeaveOneOut(total, partial, vectors, degree, len(contexts), states, True)
    )
    writer.operations.append(ops.Write(writer.take(total, entries), 0))
    writer.operations.append(ops.Write(writer.take(partial, entries, degree, states), 2))
    return writer.finish()


class _Writer:
    def __init__(self) -> None:
        self.sizes: list[int] = []
        self.operations: list[ops.Operation] = []

    def finish(self) -> ops.Program:
        return ops.Program.of(tuple(self.sizes), (0,) * len(self.sizes), tuple(self.operations))

    def new(self, size: int) -> int:
        self.sizes.append(size)
        return len(self.sizes) - 1

    def take(self, source: int, entries: Sequence[int], outer: int = 1, inner: int = 1) -> int:
        """`source[:, entries, :]`, where the first and last axes have these lengths."""
        length = self.sizes[source] // (outer * inner)
        if list(entries) == list(range(length)):
            return source
        source = self._swapped(source, outer, length, inner)
        slices = tuple(self._joined(outer * inner, (source,), entry) for entry in entries)
        joined = self._joined(outer * inner * len(entries), slices, 0)
        return self._swapped(joined, len(entries), outer, inner)

    def _joined(self, size: int, sources: tuple[int, ...], skipped: int) -> int:
        out = self.new(size)
        self.operations.append(ops.Join(out, sources, skipped * size))
        return out

    def _swapped(self, source: int, *extents: int) -> int:
        if 1 in extents[:2]:
            return source
        out = self.new(self.sizes[source])
        self.operations.append(ops.Contract(out, (source,), extents, ((0, 1, 2),), (1, 0, 2)))
        return out
