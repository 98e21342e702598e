"""Between rows of memory, one for each lane, and vectors that hold one entry of every row."""

from collections.abc import Sequence

from cvmgraph._backends.compiled.assembly import Pointer, Value, vector

# Numbers that move together. Four transpose within the halves of a wide register.
RUN = 4
LINE = 8  # numbers in a cache line
AHEAD = 32  # how many members before their turn distant rows are fetched


def gather(starts: Sequence[Pointer], first: Value | int, count: int) -> list[Value]:
    """The entries from `first` on. Their count is a power of two, and at most that of the lanes."""
    pieces = [(start + first).of(vector(count))[0] for start in starts]
    return _transposed([_joined(pieces[row::count]) for row in range(count)])


def scatter(starts: Sequence[Pointer], first: Value | int, entries: Sequence[Value]) -> None:
    """The reverse of `gather`."""
    count, rows = len(entries), _transposed(entries)
    for lane, start in enumerate(starts):
        row, at = rows[lane % count], lane - lane % count
        (start + first).of(vector(count))[0] = row.shuffled(row, range(at, at + count))


def stream(starts: Sequence[Pointer], first: int, entries: Sequence[Value]) -> None:
    """As `scatter`, for a whole line of each of as many rows."""
    for start, line in zip(starts, _transposed(entries), strict=True):
        (start + first).stream(line)


def _joined(vectors: Sequence[Value]) -> Value:
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [low.shuffled(high, range(2 * low.lanes)) for low, high in pairs]
    return vectors[0]


def _transposed(vectors: Sequence[Value]) -> list[Value]:
    """Transpose each square of lanes, by swapping one bit of the row and the column at a time."""
    rows, lanes, bit = list(vectors), vectors[0].lanes, 1
    while bit < len(rows):
        low = [lanes + lane - bit if lane & bit else lane for lane in range(lanes)]
        high = [lanes + lane if lane & bit else lane + bit for lane in range(lanes)]
        for row in (row for row in range(len(rows)) if not row & bit):
            first, second = rows[row], rows[row + bit]
            rows[row], rows[row + bit] = first.shuffled(second, low), first.shuffled(second, high)
        bit *= 2
    return rows
