"""Short tables for a terminal."""

import math
from collections.abc import Iterable, Sequence

import cvmgraph as cvm

MOST_ROWS = 12
# The exit status when the results are out, but did not converge or are not complete.
INCOMPLETE = 3


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(headings), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.rjust, line, widths)).rstrip())


def print_first_rows(headings: Sequence[str], rows: Sequence[Sequence[object]], count: int) -> None:
    """`rows` are the first of `count`."""
    print_table(headings, rows)
    if count > len(rows):
        print(f"and {count - len(rows):,} more; --output writes them all")


def spread_out(count: int) -> list[int]:
    """Round positions below `count`, with the first and the last: few enough for a short table."""
    strides = (digit * 10**power for power in range(count.bit_length() + 1) for digit in (1, 2, 5))
    stride = next(stride for stride in strides if math.ceil((count - 1) / stride) < MOST_ROWS)
    return sorted({*range(0, count, stride), count - 1})


def subject(model: cvm.Model) -> str:
    """The model and its network, in a few words."""
    network = model._network
    size = len(network.nodes)
    infinite = "an infinite tree" if network.moves is None else "an infinite lattice"
    place = infinite if network.infinite else f"{size:,} node{'s' * (size != 1)}"
    return f"{type(model).__name__} on {place}{' in continuous time' * model.continuous}"


def _cell(value: object) -> str:
    if not isinstance(value, float):
        text = str(value)
        return text if text.isprintable() else repr(text)
    if math.isnan(value):
        return "-"
    return f"{value + 0.0:.6f}" if value == 0 or 1e-4 <= abs(value) < 1e7 else f"{value:.2e}"
